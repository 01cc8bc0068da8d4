"""A map or a flow's rates, with exact derivatives, evaluated on arrays whose last axis is the state."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.errors import InputError
from lyapmap.formulas.calculus import differentiate
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import COMPARISONS, ONE, ZERO, Expr, apply, in_order
from lyapmap.formulas.functions import FUNCTIONS
from lyapmap.formulas.rounding import rounding_bounds
from lyapmap.models.model import Model, formulas_of, kind_of
from lyapmap.systems.angles import in_range
from lyapmap.systems.levels import Levels, Ranges
from lyapmap.systems.system import STEP_NUMBER, Formulas

Array = NDArray[Any]
Values = Mapping[str, Any]  # parameters that differ from the model's; each broadcasts against state[..., 0]
_ON_LEVEL = 1e-9  # of the size of a sum's terms


class Table:
    """Formulas laid out as an array, which follows the leading axes of the state.

    Under forcing, the last of those axes runs through successive steps, from the step number `first`.
    """

    def __init__(self, model: Formulas, formulas: Sequence[Expr], shape: tuple[int, ...] | None = None) -> None:
        position = {formula: index for index, formula in enumerate(dict.fromkeys(formulas))}
        self._model, self._evaluate = model, Evaluator(list(position))
        self._layout = np.array([position[formula] for formula in formulas], int).reshape(shape or len(formulas))
        self._forced = model.uses_clock and any(STEP_NUMBER in formula.symbols for formula in position)

    def __call__(self, state: Array, values: Values, first: int = 0) -> Array:
        symbols = {name: state[..., index] for index, name in enumerate(self._model.variables)}
        if self._forced:
            symbols[STEP_NUMBER] = (first + np.arange(state.shape[-2])) % self._model.forcing_steps
        results = self._evaluate({**self._model.params, **values, **symbols})
        table = np.empty((*state.shape[:-1], len(results)))
        for index, result in enumerate(results):
            table[..., index] = result
        return table[..., self._layout]


class Derivatives:
    """`first` and `second` are taken by the variables and then the parameters `names`; `third` by the variables.

    A cycle's first point is always the one at n = 0, and its length is a multiple of `forcing_steps`.
    """

    def __init__(self, model: Model, names: Sequence[str] = (), levels: Levels | None = None) -> None:
        self.labels = dict(model.labels)
        formulas_of(model).check_repeats()
        self.model, self.names = model, tuple(names)
        self.levels = levels or Levels(formulas_of(model))
        self.formulas = formulas = self.levels.held_map()
        self.forcing_steps, self.terms = formulas.forcing_steps, kind_of(model).terms
        self._known: dict[tuple[str, ...], Sequence[Expr]] = {(): formulas.step}
        self.step = Table(formulas, formulas.step)
        self.first = self._tensor((*model.variables, *names), 1)
        self.angles = np.array([angle is not None for angle in formulas.angles])
        self.per_head = model.populations & ~self.angles
        self.turns = Table(formulas, [angle.turn if angle else ONE for angle in formulas.angles])
        self._lows = Table(formulas, [angle.low if angle else ZERO for angle in formulas.angles])
        self.start = Table(formulas, [formulas.start.get(name, ONE) for name in model.variables])
        self.closed_forms = {label: Table(formulas, point) for label, point in formulas.fixed_points.items()}
        nodes = [node for node in in_order(formulas.typed_step) if not node.symbols.isdisjoint(model.variables)]
        calls = [(FUNCTIONS[node.op], node) for node in nodes if node.op in FUNCTIONS]
        kinks = [function.kink(*node.args) for function, node in calls if function.kink]
        kinks += [node.args[0] - node.args[1] for node in nodes if node.op in COMPARISONS]
        jumps = [function.branch(node, *node.args) for function, node in calls if function.branch]
        self.kinks = Table(formulas, kinks)  # zero on a kink
        self.piece = Table(formulas, [*(apply("sign", kink) for kink in kinks), *jumps])  # constant where F is smooth

    @classmethod
    def on_levels(cls, model: Model, varied: Ranges, names: Sequence[str] = ()) -> "Derivatives":
        """Of the map held to the start's level of each sum that it conserves for all the `varied` parameters."""
        formulas = formulas_of(model)
        formulas.check_repeats()
        if formulas.forcing_period and (used := sorted(formulas.forcing_period.symbols.intersection(names))):
            raise InputError(
                f"the forcing period of {model.name} depends on {used[0]}, so no cycle lasts while {used[0]} changes. "
                "Give it one value, and vary another parameter."
            )
        return cls(model, names, Levels.of(formulas, varied))

    @cached_property
    def exponentials(self) -> Table:
        """The terms that are positive, but underflow to 0."""
        nodes = [node for node in in_order(self.formulas.step) if not node.symbols.isdisjoint(self.model.variables)]
        return Table(self.formulas, [node for node in nodes if node.op in FUNCTIONS and FUNCTIONS[node.op].decays])

    @cached_property
    def own_jacobian(self) -> Table:
        """Of the map as it is, not held to any level."""
        rows = self.levels.model.jacobian
        return Table(self.formulas, [entry for row in rows for entry in row], (len(rows), len(rows)))

    @cached_property
    def jacobian_terms(self) -> Table:
        """The size of the terms that make each entry of the Jacobian."""
        entries = [entry for row in self.formulas.jacobian for entry in row]
        sizes = [apply("abs", entry) + bound for entry, bound in zip(entries, rounding_bounds(entries), strict=True)]
        return Table(self.formulas, sizes, (self.model.dimension,) * 2)

    @cached_property
    def projected(self) -> Table:
        """A state on the levels, from any state."""
        return Table(self.formulas, self.levels.projection())

    @cached_property
    def second(self) -> Table:
        return self._tensor((*self.model.variables, *self.names), 2)

    @cached_property
    def third(self) -> Table:
        return self._tensor(self.model.variables, 3)

    @cached_property
    def _moves_and_bounds(self) -> Table:
        return self._with_bounds(self.formulas.displacements())

    @cached_property
    def _steps_and_bounds(self) -> Table:
        return self._with_bounds(self.formulas.step)

    @cached_property
    def _excesses_and_bounds(self) -> Table:
        return self._with_bounds(self.levels.excesses)

    def _with_bounds(self, formulas: Sequence[Expr]) -> Table:
        return Table(self.formulas, [*formulas, *rounding_bounds(formulas)], (2, len(formulas)))

    def _tensor(self, names: Sequence[str], order: int) -> Table:
        columns = [self._derivative(tuple(sorted(by))) for by in itertools.product(names, repeat=order)]
        entries = [column[row] for row in range(self.model.dimension) for column in columns]
        return Table(self.formulas, entries, (self.model.dimension, *[len(names)] * order))

    def _derivative(self, by: tuple[str, ...]) -> Sequence[Expr]:
        if by not in self._known:
            self._known[by] = differentiate(self._derivative(by[:-1]), by[-1])
        return self._known[by]

    def residual(self, cycles: Array, values: Values) -> tuple[Array, Array]:
        """F(x[k]) - x[k + 1] for cycles of shape (..., period, dimension), and its rounding bound in epsilons."""
        if cycles.shape[-2] == 1:
            table = self._moves_and_bounds(cycles, values)
            return table[..., 0, :], table[..., 1, :]
        table, following = self._steps_and_bounds(cycles, values), np.roll(cycles, -1, axis=-2)
        return self.shortest(table[..., 0, :] - following, values), table[..., 1, :] + np.abs(following)

    def is_on_levels(self, cycles: Array, values: Values) -> Array:
        """A sum is found by trial, so there may be a small region in which the map does not conserve it."""
        table = self._excesses_and_bounds(cycles, values)
        return np.asarray((np.abs(table[..., 0, :]) <= _ON_LEVEL * table[..., 1, :]).all(axis=(-2, -1)))

    def orbit(self, state: Array, values: Values, length: int, transient: int = 0) -> Array:
        """`length` points from each state of the shape (count, 1, dimension), after a transient."""
        for step in range(transient):
            state = self.step(state, values, step)
        points = [state]
        for step in range(transient, transient + length - 1):
            points.append(self.step(points[-1], values, step))
        return np.concatenate(points, axis=1)

    def shifts(self, period: int) -> range:
        """The points from which a cycle can be listed as well as from its first."""
        return range(0, period, self.forcing_steps)

    def shortest(self, difference: Array, values: Values) -> Array:
        """A difference of states, with angles taken the short way round."""
        if not self.angles.any():
            return difference
        turn = self.turns(difference, values)
        return np.where(self.angles, difference - turn * np.round(difference / turn), difference)

    def reduced(self, state: Array, values: Values) -> Array:
        """The state with each angle in its own range."""
        if not self.angles.any():
            return state
        return np.where(self.angles, in_range(state, self._lows(state, values), self.turns(state, values)), state)

    def size(self, values: Values, count: int) -> Array:
        """A first idea of each variable's magnitude, from the start, in the shape (count, 1, dimension)."""
        blank = np.zeros((count, 1, self.model.dimension))
        size = np.abs(np.where(self.angles, self.turns(blank, values), self.start(blank, values)))
        return np.where(np.isfinite(size) & (size > 0), size, 1.0)


def monodromy(jacobians: Array) -> Array:
    """The Jacobian of a whole turn of a cycle, from those at its points: (..., period, d, d) to (..., d, d)."""
    product = jacobians[..., 0, :, :]
    for k in range(1, jacobians.shape[-3]):
        product = jacobians[..., k, :, :] @ product
    return product


def shooting_matrix(jacobians: Array, following: Array | float = 1.0) -> Array:
    """The derivative of F(x[k]) - following * x[k + 1] by all points of each cycle in a batch."""
    count, period, dimension, _ = jacobians.shape
    matrix = np.zeros((count, period, dimension, period, dimension))
    point, variable = np.arange(period)[:, None], np.arange(dimension)
    matrix[:, point[..., None], variable[:, None], point[..., None], variable] = jacobians
    matrix[:, point, variable, (point + 1) % period, variable] -= following
    return matrix.reshape(count, period * dimension, period * dimension)


def take(values: Values, which: Any) -> Values:
    return {name: value[which] for name, value in values.items()}


def by_cycle(cells: Values) -> Values:
    """The parameters that vary among `cells`, in the shape that goes with cycles."""
    return {name: value[:, None] for name, value in cells.items() if value.ndim}
