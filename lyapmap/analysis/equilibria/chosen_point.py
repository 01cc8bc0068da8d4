"""Ways to find the one fixed point that a caller means, in every cell of a grid."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives
from lyapmap.analysis.equilibria.fixed_points import FixedPoint
from lyapmap.analysis.equilibria.interior import held, interior_solver, stroboscopic_map
from lyapmap.errors import ConvergenceError, InputError, check_choice
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import number
from lyapmap.models.model import formulas_of, model_from_dict
from lyapmap.progress import long_work
from lyapmap.systems.equilibrium import CHUNK, INTERIOR, NONE, PREFERRED, SOLVED_SLACK, Cells, InteriorSolver, flatten
from lyapmap.systems.system import Formulas

_STRIDE, _FEWEST_NODES = 8, 64  # of the coarse grid
_ITERATIONS = 10  # from the nearest node
_PROBES = (0.37, 1.21)  # times the start: states at which an absent variable must stay absent

Axes = Mapping[str, Array]
PointSolver = Callable[[Array, Cells], Array]  # the numbers of some cells and their parameters -> (dimension, cells)


def shape_of(grid: Axes) -> tuple[int, ...]:
    return tuple(len(values) for values in grid.values())


def chunks(model: Formulas, grid: Axes, what: str, which: Array | None = None) -> Iterator[tuple[Array, Cells]]:
    """The cells numbered `which`, or all, a few at a time and with their parameters. `what` is done to them."""
    which = np.arange(math.prod(shape_of(grid))) if which is None else which
    with long_work(f"{what} in {len(which):,} cells", len(which)) as work:
        for first in range(0, len(which), CHUNK):
            part = which[first : first + CHUNK]
            index = np.unravel_index(part, shape_of(grid))
            yield part, flatten(model, {name: grid[name][at] for name, at in zip(grid, index, strict=True)})[0]
            work.advance(len(part))


def point_solver(system: Derivatives, grid: Axes, point: object, notes: list[str]) -> PointSolver:
    """For the `point` of `stability`."""
    model = system.model
    if isinstance(point, FixedPoint):
        if point.period != system.forcing_steps:
            followed = (
                "fixed points" if system.forcing_steps == 1 else f"cycles of the forcing period, {system.forcing_steps}"
            )
            raise InputError(f"stability follows {followed}, but this is a cycle of period {point.period}.")
        point = point.state
    if isinstance(point, str):
        check_choice("point", point, dict.fromkeys([INTERIOR, *model.fixed_points]))
        if point in model.fixed_points:
            return _from_formula(held(system), point, notes)
        return _from_search(system.formulas, interior_solver(system), grid, lowest=NONE)
    if not isinstance(point, Mapping):
        raise InputError(f"point must be a label or a dict such as {{{model.variables[0]!r}: 1}}, not {point!r}.")
    chosen = model_from_dict(model.to_dict() | {"fixed_points": {"chosen": point}})
    if any(isinstance(value, str) for value in point.values()):
        return _from_formula(replace(held(system), fixed_points=formulas_of(chosen).fixed_points), "chosen", notes)
    return _from_state(system, grid, {name: float(value) for name, value in chosen.fixed_points["chosen"].items()})


def _from_formula(model: Formulas, label: str, notes: list[str]) -> PointSolver:
    solver = InteriorSolver(model, reproducible=False)

    def solve(part: Array, cells: Cells) -> Array:
        state, wrong = solver.closed_form(label, cells, len(part))
        if wrong.any() and not notes:
            where = ", ".join(f"{name}={value[wrong.argmax()]:.6g}" for name, value in cells.items() if value.ndim)
            notes.append(
                f"The formula for the {label} point is not a fixed point at {where}; such cells count as absent."
            )
        return state

    return solve


def _from_state(system: Derivatives, grid: Axes, state: dict[str, float]) -> PointSolver:
    """Hold the absent variables at zero, and search the map of the others."""
    model, absent = held(system), _absent_variables(system, state)
    whole, inner = InteriorSolver(model), None
    if not absent.all():
        face = _face(model, absent, state)
        guess = np.array([[state[name]] for name in face.variables])
        rank = InteriorSolver(face).newton(flatten(face, {})[0], guess)[1].item()
        if rank == NONE:
            raise ConvergenceError(
                f"no fixed point of {model.name} was found near {state} at the model's own parameters. "
                "Choose one that fixed_points lists for the same params."
            )
        solver = InteriorSolver(face, 1 if rank == PREFERRED else -1, reproducible=False)
        inner = _from_search(face, solver, grid, lowest=PREFERRED)

    def solve(part: Array, cells: Cells) -> Array:
        result = np.zeros((model.dimension, len(part)))
        if inner:
            result[~absent] = inner(part, cells)
        return np.where(whole.is_fixed(cells, result, SOLVED_SLACK), result, np.nan)

    return solve


def _absent_variables(system: Derivatives, state: Mapping[str, float]) -> Array:
    """Those that are zero in `state`, if the map keeps them so; else none."""
    model = stroboscopic_map(system.levels.model)
    zero = np.array([state[name] == 0 for name in model.variables])
    probes = np.where(zero[:, None], 0.0, np.outer(system.size({}, 1), _PROBES))
    images = Evaluator(model.step)({**model.params, **dict(zip(model.variables, probes, strict=True))})
    return np.asarray(zero & (not any(np.nan_to_num(images[index]).any() for index in np.flatnonzero(zero))))


def _face(model: Formulas, absent: Array, state: Mapping[str, float]) -> Formulas:
    """The map of the variables that are present, starting from `state`. The others become parameters of 0."""
    step = {name: formula for name, formula, gone in zip(model.variables, model.step, absent, strict=True) if not gone}
    params = {**model.params, **{name: 0.0 for name in model.variables if name not in step}}
    start = {name: number(state[name]) for name in step}
    whole_only: dict[str, Any] = {"fixed_points": {}, "forcing_period": None, "typed_step": (), "declared_angles": ()}
    return replace(model, variables=tuple(step), params=params, step=tuple(step.values()), start=start, **whole_only)


def _from_search(model: Formulas, solver: InteriorSolver, grid: Axes, lowest: int) -> PointSolver:
    """The full search runs on a coarse grid, and then only in the cells where that leaves a doubt."""

    def search(axes: Axes, state: Array, rank: Array, which: Array | None = None) -> None:
        for part, cells in chunks(model, axes, "searching for the point", which):
            state[:, part], rank[part] = solver.search(cells, len(part))

    nodes, node = _coarse_grid(grid)
    count = math.prod(shape_of(nodes))
    node_state, node_rank = np.empty((model.dimension, count)), np.empty(count, np.int8)
    search(nodes, node_state, node_rank)
    state, rank = np.take(node_state, node, axis=1), node_rank[node]
    if shape_of(nodes) != shape_of(grid):
        for part, cells in chunks(model, grid, "solving for the point"):
            guess = np.take(state, part, axis=1)
            if (lost := rank[part] == NONE).any():
                guess = np.where(lost, solver.first_guess(cells, len(part)), guess)
            state[:, part], rank[part] = solver.newton(cells, guess, iterations=_ITERATIONS)
        in_doubt = _on_border(node_rank.reshape(shape_of(nodes)), grid)[node] | (rank != node_rank[node])
        search(grid, state, rank, np.flatnonzero((rank < PREFERRED) & in_doubt))
    state[:, rank < lowest] = np.nan
    return lambda part, cells: np.take(state, part, axis=1)


def _coarse_grid(grid: Axes) -> tuple[Axes, Array]:
    """Its axes, and the number of the node that is nearest to each cell."""
    nodes = {}
    for name, values in grid.items():
        count = min(len(values), max(len(values) // _STRIDE, _FEWEST_NODES))
        nodes[name] = np.sort(values)[np.linspace(0, len(values) - 1, count).round().astype(int)]
    nearest = [np.searchsorted((nodes[name][1:] + nodes[name][:-1]) / 2, values) for name, values in grid.items()]
    return nodes, np.ravel_multi_index(np.ix_(*nearest), shape_of(nodes)).ravel()


def _on_border(ranks: Array, grid: Axes) -> Array:
    """Which nodes differ from a neighbour, along an axis that has cells between the two."""
    from scipy.ndimage import maximum_filter, minimum_filter

    window = [3 if few < many else 1 for few, many in zip(ranks.shape, shape_of(grid), strict=True)]
    return np.asarray(maximum_filter(ranks, window) != minimum_filter(ranks, window)).ravel()
