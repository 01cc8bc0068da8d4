"""The interior fixed point of a map, for many parameter values at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.formulas.calculus import jacobian
from lyapmap.formulas.evaluation import NUMPY, REPRODUCIBLE, Evaluator, Functions
from lyapmap.formulas.expression import ONE
from lyapmap.formulas.rounding import EPSILON, rounding_bounds
from lyapmap.systems.angles import in_range
from lyapmap.systems.system import Formulas

Array = NDArray[np.float64]
Cells = Mapping[str, Array]  # parameter -> one number, or one for each cell

INTERIOR = "interior"
CHUNK = 16384  # cells at a time, so that the temporaries stay in the cache
NONE, OTHER, PREFERRED = 0, 1, 2  # what a cell has found; see interior_fixed_point
_ITERATIONS = 50
# Guesses, as multiples of the start: of all variables alike, of every other one, of a turn, and with alternating signs.
_FACTORS = (0.3, 3.0, 0.1, 10.0, 1e-2, 1e2, 1e-4, 1e4, 1e-6, 1e6)
_UNEVEN_FACTORS = (0.1, 10.0, 1e-5, 1e5)
_ANGLE_FACTORS, _SIGNED_FACTORS = (0.3, 0.55, 0.15, 1.0), (1.0, 0.55, *_FACTORS)
_ALTERNATING_FACTORS = (0.7, -0.7, 5, -5)
# Rounding bounds that a residual may reach. A closed form has rounding errors of its own.
SOLVED_SLACK, _CLOSED_FORM_SLACK, _GHOST_SLACK = 1e3, 1e6, 16
_CONVERGED = 1e-7  # relative; after a step this short, one more reaches rounding
_NOISE, _ZERO_WITHIN = 1e-13, 10  # of a variable's size; and of that noise
_LEAVING, _SCARCE = 1e-13, 1e-9  # a population, of its guess and of its start
_MOST_SETBACKS = 4
_MOST_RISE, _MOST_FALL = 9, 0.9  # of a population in one step
_MOST_RISE_IN_LINE, _MOST_FALL_IN_LINE = 3, 0.75  # if the step keeps its direction


def interior_fixed_point(model: Formulas, values: Mapping[str, ArrayLike]) -> Array:
    """The interior fixed point, with shape (dimension, *broadcast shape); NaN where none was verified.

    `values` replace parameters by numbers or by arrays that broadcast together. Start values among them add to the
    shape and change nothing else.

    A closed form labelled `interior` decides which point is meant. Without one, the candidates are the fixed points
    with every species present or, if the variables are not populations, all fixed points. Those with
    det(I - J) > 0 come first, as no other can be stable: 1 - 1/r for the logistic map with r > 1, and the point
    on the attractor for the Henon map. Among equals it is the first that Newton's method reaches, from the model's
    start and then from a fixed list of guesses around it.

    A cell's bits depend on that cell's parameters alone.
    """
    return InteriorSolver(model).solve(values)


def flatten(model: Formulas, values: Mapping[str, ArrayLike]) -> tuple[Cells, tuple[int, ...]]:
    arrays = {name: np.asarray(value, float) for name, value in values.items()}
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    cells = {name: arrays.get(name, np.asarray(default)) for name, default in model.params.items()}
    return {name: np.broadcast_to(cell, shape).ravel() if cell.ndim else cell for name, cell in cells.items()}, shape


def select(cells: Cells, which: Any) -> Cells:
    return {name: value[which] if value.ndim else value for name, value in cells.items()}


def stacked(results: Sequence[Array], count: int) -> Array:
    rows = np.empty((len(results), count))
    for row, result in zip(rows, results, strict=True):
        row[...] = result
    return rows


def _scalar_loops() -> Functions:
    """REPRODUCIBLE, but quicker: these ufuncs call the C library for one float64 at a time."""
    from scipy.special import boxcox, inv_boxcox

    def through_complex(function: np.ufunc) -> Callable[..., Any]:
        return lambda x: function(x + 0j).real

    def power(base: Array, exponent: Array) -> Array:
        squares = exponent == 2
        return base * base if squares.all() else np.where(squares, base * base, np.float_power(base, exponent))

    return {
        **REPRODUCIBLE,
        **{name: through_complex(getattr(np, name)) for name in ("sin", "cos", "tan", "atan", "tanh")},
        "exp": lambda x: inv_boxcox(x, 0.0),
        "log": lambda x: boxcox(x, 0.0),
        "pow": power,
    }


class InteriorSolver:
    """States have the shape (dimension, cells). `orientation` is the preferred sign of det(I - J)."""

    def __init__(self, model: Formulas, orientation: int = 1, *, reproducible: bool = True) -> None:
        model.check_autonomous()
        functions = _scalar_loops() if reproducible else NUMPY
        self._model, self._orientation = model, orientation
        moves = model.displacements()
        residuals = model.growth_rates() if model.populations else moves
        slopes = jacobian(residuals, model.variables)
        rows = [entry for row, residual in zip(slopes, residuals, strict=True) for entry in (*row, residual)]
        self._newton_rows = Evaluator(rows, functions)
        self._moves = Evaluator([*moves, *rounding_bounds(moves)], functions)
        self._angles = {
            index: Evaluator([angle.low, angle.turn], functions) for index, angle in enumerate(model.angles) if angle
        }
        self._start = Evaluator([model.start.get(name, ONE) for name in model.variables], functions)
        self._closed_forms = {label: Evaluator(point, functions) for label, point in model.fixed_points.items()}

    def solve(self, values: Mapping[str, ArrayLike]) -> Array:
        """As interior_fixed_point."""
        cells, shape = flatten(self._model, values)
        count = int(np.prod(shape))
        state = np.empty((self._model.dimension, count))
        for first in range(0, count, CHUNK):
            part = slice(first, min(first + CHUNK, count))
            state[:, part] = self.search(select(cells, part), part.stop - first)[0]
        return state.reshape(len(state), *shape)

    def closed_form(self, label: str, cells: Cells, count: int) -> tuple[Array, NDArray[np.bool_]]:
        """The point where it is admissible and verified, else NaN; and where it is admissible but not fixed."""
        state = stacked(self._closed_forms[label](cells), count)
        admissible = np.isfinite(state).all(axis=0)
        if self._model.populations:
            admissible &= (state > 0 if label == INTERIOR else state >= 0).all(axis=0)
        fixed = self.is_fixed(cells, state, _CLOSED_FORM_SLACK)
        return np.where(admissible & fixed, state, np.nan), admissible & ~fixed

    def search(self, cells: Cells, count: int) -> tuple[Array, NDArray[np.int8]]:
        """The best point of each cell, and its rank."""
        if INTERIOR in self._closed_forms:
            state = self.closed_form(INTERIOR, cells, count)[0]
            return state, np.where(np.isnan(state[0]), NONE, PREFERRED).astype(np.int8)
        best, best_rank = np.full((self._model.dimension, count), np.nan), np.zeros(count, np.int8)
        for attempt, guess in enumerate(self.guesses(cells, count)):
            todo = np.flatnonzero(best_rank < PREFERRED)
            if not todo.size:
                break
            state, rank = self.newton(select(cells, todo), guess[:, todo], keep_direction=attempt % 2 == 1)
            better = rank > best_rank[todo]
            best[:, todo[better]], best_rank[todo[better]] = state[:, better], rank[better]
        return best, best_rank

    def first_guess(self, cells: Cells, count: int) -> Array:
        if self._model.populations:
            return self._size(cells, count)
        start = stacked(self._start(cells), count)
        return np.where(np.isfinite(start), start, 1.0)

    def guesses(self, cells: Cells, count: int) -> Iterator[Array]:
        size, odd = self._size(cells, count), np.arange(self._model.dimension)[:, None] % 2 == 1
        yield self.first_guess(cells, count)
        if self._model.populations:
            yield from (size * factor for factor in (1, *_FACTORS))  # the start again, for the other kind of step
            for factor in _UNEVEN_FACTORS:
                yield from (size * np.where(odd, factor, 1), size * np.where(odd, 1, factor))
            return
        for factor in _ANGLE_FACTORS if len(self._angles) == self._model.dimension else _SIGNED_FACTORS:
            yield from (size * factor, -size * factor)
        if odd.any():
            yield from (size * np.where(odd, factor, -factor) for factor in _ALTERNATING_FACTORS)

    def _size(self, cells: Cells, count: int) -> Array:
        size = np.abs(stacked(self._start(cells), count))
        for index, low_and_turn in self._angles.items():
            size[index] = np.abs(low_and_turn(cells)[1])
        return np.where(np.isfinite(size) & (size > 0), size, 1.0)

    @np.errstate(all="ignore")
    def newton(
        self, cells: Cells, guess: Array, *, keep_direction: bool = False, iterations: int = _ITERATIONS
    ) -> tuple[Array, NDArray[np.int8]]:
        """The verified point that each guess leads to, and its rank."""
        populations = self._model.populations
        noise = np.zeros_like(guess) if populations else _NOISE * self._size(cells, guess.shape[1])
        state, orientation = self._polish(cells, self._iterate(cells, guess, noise, keep_direction, iterations), noise)
        fixed = self.is_fixed(cells, state, SOLVED_SLACK)
        if populations:
            fixed &= ~self._has_ghosts(cells, state)
        rank = np.where(fixed, np.where(orientation == self._orientation, PREFERRED, OTHER), NONE)
        return np.where(fixed, state, np.nan), rank.astype(np.int8)

    def _iterate(self, cells: Cells, guess: Array, noise: Array, keep_direction: bool, iterations: int) -> Array:
        """NaN where the steps do not become short. Cells drop out as they finish."""
        count, result, state = guess.shape[1], np.full_like(guess, np.nan), guess
        active, length, setbacks = np.arange(count), np.full(count, np.inf), np.zeros(count, int)
        for _ in range(iterations):
            step = self._step(cells, state)[0]
            converged = _is_short(step, state, noise)
            state = self._advance(cells, state, step, keep_direction)
            going = np.isfinite(state).all(axis=0) & ~converged
            if self._model.populations:  # a species that keeps shrinking is on its way out of the interior
                going &= (state > _LEAVING * guess).all(axis=0)
            else:  # where there is no root, the steps wander
                length, previous = np.abs(step / noise).max(axis=0), length
                setbacks += length >= previous
                going &= setbacks < _MOST_SETBACKS
            if not going.all():
                result[:, active[converged]] = state[:, converged]
                active, cells, length, setbacks = active[going], select(cells, going), length[going], setbacks[going]
                state, guess, noise = (np.compress(going, array, axis=1) for array in (state, guess, noise))
                if not active.size:
                    break
        return result

    def _polish(self, cells: Cells, state: Array, noise: Array) -> tuple[Array, Array]:
        """The state after a last step, made exact within noise of 0 or of an angle's seam; and its orientation."""
        step, orientation = self._step(cells, state)
        state = self._advance(cells, state, np.where(_is_short(step, state, noise), step, 0.0), keep_direction=False)
        state[np.abs(state) < _ZERO_WITHIN * noise] = 0.0
        for index, low_and_turn in self._angles.items():
            low, turn = low_and_turn(cells)
            from_seam = np.minimum(np.abs(state[index] - low), np.abs(state[index] - low - turn))
            state[index] = np.where(from_seam < _ZERO_WITHIN * noise[index], low, state[index])
        return state, orientation

    def _has_ghosts(self, cells: Cells, state: Array) -> NDArray[np.bool_]:
        """At a transcritical point a species of 1e-17 is fixed only because any number so small would be."""
        ghosts, scarce = np.zeros(state.shape[1], bool), state < _SCARCE * self._size(cells, state.shape[1])
        for species in np.eye(len(state), dtype=bool)[:, :, None] if scarce.any() else ():
            halved = np.where(species, state / 2, state)
            ghosts |= (scarce & species).any(axis=0) & self.is_fixed(cells, halved, _GHOST_SLACK)
        return ghosts

    def _advance(self, cells: Cells, state: Array, step: Array, keep_direction: bool) -> Array:
        if self._model.populations:
            if keep_direction:
                excess = np.maximum(step / _MOST_RISE_IN_LINE, -step / _MOST_FALL_IN_LINE) / state
                step = step / np.maximum(excess, 1).max(axis=0)
            return state + np.clip(step, -_MOST_FALL * state, _MOST_RISE * state)
        state = state + step
        for index, low_and_turn in self._angles.items():
            state[index] = in_range(state[index], *low_and_turn(cells))
        return state

    def _step(self, cells: Cells, state: Array) -> tuple[Array, Array]:
        """Newton's step and the sign of det(I - J)."""
        entries = self._newton_rows({**cells, **dict(zip(self._model.variables, state, strict=True))})
        width = len(state) + 1
        return _eliminate([entries[first : first + width] for first in range(0, len(entries), width)], state.shape[1])

    def is_fixed(self, cells: Cells, state: Array, slack: float) -> NDArray[np.bool_]:
        results = self._moves({**cells, **dict(zip(self._model.variables, state, strict=True))})
        moves, bounds = np.split(stacked(results, state.shape[1]), 2)
        bounds[~np.isfinite(state)] = np.nan
        return np.asarray(((np.abs(moves) <= slack * EPSILON * bounds) & np.isfinite(bounds)).all(axis=0))


def _is_short(step: Array, state: Array, noise: Array) -> NDArray[np.bool_]:
    return np.asarray((np.abs(step) <= _CONVERGED * np.abs(state) + noise).all(axis=0))


def _eliminate(rows: list[list[Array]], count: int) -> tuple[Array, Array]:
    """The x of A x + b = 0 and the sign of det(-A), from the rows of (A, b), in `count` cells at once."""
    size, orientation = len(rows), np.ones(count)
    for k in range(size):
        for i in range(k + 1, size):
            swap = np.abs(rows[i][k]) > np.abs(rows[k][k])
            if swap.any():
                for j in range(k, size + 1):
                    upper, lower = rows[k][j], rows[i][j]
                    rows[k][j], rows[i][j] = np.where(swap, lower, upper), np.where(swap, upper, lower)
                orientation = np.where(swap, -orientation, orientation)
        orientation = orientation * -np.sign(rows[k][k])
        for i in range(k + 1, size):
            factor = rows[i][k] / rows[k][k]
            for j in range(k + 1, size + 1):
                rows[i][j] = rows[i][j] - factor * rows[k][j]
    x = np.empty((size, count))
    for k in reversed(range(size)):
        x[k] = -sum((rows[k][j] * x[j] for j in range(k + 1, size)), rows[k][size]) / rows[k][k]
    return x, orientation
