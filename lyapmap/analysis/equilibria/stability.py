"""The kind of one fixed point over a grid of parameter values."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lyapmap._version import __version__
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives
from lyapmap.analysis.equilibria.fixed_points import FixedPoint
from lyapmap.analysis.equilibria.incomplete import warn_incomplete
from lyapmap.analysis.equilibria.multipliers import StabilityClass, classify, eigenvalues
from lyapmap.errors import ConvergenceError, InputError, check_choice
from lyapmap.formulas.expression import number
from lyapmap.formulas.numbers import Formula
from lyapmap.maps.equilibrium import CHUNK, INTERIOR, NONE, PREFERRED, Cells, InteriorSolver, flatten
from lyapmap.maps.loading import ModelLike, load_model
from lyapmap.maps.model import Map, formulas_of
from lyapmap.maps.system import Formulas
from lyapmap.maps.values import checked_axes, warn_of_idle_axes, with_values
from lyapmap.sweeps.outputs import flag_attributes

if TYPE_CHECKING:
    import xarray as xr

MAX_CELLS = 2**25
_OUTPUTS = ("stability_class", "spectral_radius", "state", "variable")
_STRIDE = 8

Axes = Mapping[str, Array]
Locator = Callable[[Array, Cells], Array]  # the numbers of some cells and their parameters -> (dimension, cells)


def stability(
    model: ModelLike,
    axes: Mapping[str, ArrayLike],
    *,
    params: Mapping[str, Formula] | None = None,
    point: str | Mapping[str, Formula] | FixedPoint = INTERIOR,
) -> "xr.Dataset":
    """Classify one fixed point over a grid: a Dataset of `stability_class`, `spectral_radius` and `state`.

    point: "interior"; the label of a closed form in the model; {variable: formula of the parameters}; or a state near
           a fixed point at the model's own parameters, as {variable: number} or a FixedPoint. A state chooses, in each
           cell, the point with the same absent variables and the same sign of det(I - J).

    Where that point does not exist, or has a negative population, the class is `does_not_exist` and the rest is NaN.
    """
    import xarray as xr

    model = with_values(load_model(model), params)
    system = Derivatives(model)
    grid = checked_axes(model, axes, _OUTPUTS, variables=False)
    shape = _shape(grid)
    if not grid:
        raise InputError("stability needs at least one axis; for one set of parameters use fixed_points.")
    if (count := math.prod(shape)) > MAX_CELLS:
        raise InputError(f"the grid has {count:,} cells; the limit for stability is {MAX_CELLS:,}.")
    warn_of_idle_axes(model, grid)
    notes: list[str] = []
    locate = _locator(system, grid, point, notes)
    classes, radius = np.empty(count, np.int8), np.empty(count)
    states = np.empty((count, model.dimension))
    for part, cells in chunks(formulas_of(model), grid, np.arange(count)):
        state = locate(part, cells)
        multipliers, missing = eigenvalues(system.first(state.T, cells)), np.isnan(state).any(axis=0)
        classes[part] = np.where(missing, StabilityClass.DOES_NOT_EXIST, classify(multipliers))
        radius[part] = np.where(missing, np.nan, np.abs(multipliers).max(axis=0))
        states[part] = state.T
    warn_incomplete(notes)
    names, chosen = tuple(grid), point.state if isinstance(point, FixedPoint) else point
    class_attributes = {"long_name": "kind of fixed point", **flag_attributes(StabilityClass)}
    variables = {
        "stability_class": (names, classes.reshape(shape), class_attributes),
        "spectral_radius": (names, radius.reshape(shape), {"long_name": "largest modulus of a multiplier"}),
        "state": ((*names, "variable"), states.reshape(*shape, -1), {"long_name": "fixed point"}),
    }
    tables = {
        "model": model.to_dict(),
        "params": {name: value for name, value in model.params.items() if name not in grid},
        "axes": names,
    }
    attributes = {
        "lyapmap_version": __version__,
        "model_name": model.name,
        "point": chosen if isinstance(chosen, str) else ", ".join(f"{name}={at}" for name, at in chosen.items()),
        **{name: json.dumps(table, ensure_ascii=False) for name, table in tables.items()},
    }
    return xr.Dataset(variables, {**grid, "variable": np.array(model.variables)}, attributes)


def _shape(grid: Axes) -> tuple[int, ...]:
    return tuple(len(values) for values in grid.values())


def chunks(model: Formulas, grid: Axes, which: Array) -> Iterator[tuple[Array, Cells]]:
    """The cells numbered `which`, a few at a time, with their parameters."""
    for first in range(0, len(which), CHUNK):
        part = which[first : first + CHUNK]
        index = np.unravel_index(part, _shape(grid))
        yield part, flatten(model, {name: grid[name][at] for name, at in zip(grid, index, strict=True)})[0]


def _changed(model: Map, **changes: Any) -> Map:
    return Map.from_dict(model.to_dict() | changes)


def _locator(system: Derivatives, grid: Axes, point: object, notes: list[str]) -> Locator:
    model = system.model
    if isinstance(point, FixedPoint):
        if point.period != 1:
            raise InputError(f"stability follows fixed points, but this is a cycle of period {point.period}.")
        point = point.state
    if isinstance(point, str):
        check_choice("point", point, dict.fromkeys([INTERIOR, *model.fixed_points]))
        if point in model.fixed_points:
            return _from_formula(model, point, notes)
        return _from_search(
            formulas_of(model), InteriorSolver(formulas_of(model), reproducible=False), grid, lowest=NONE
        )
    if not isinstance(point, Mapping):
        raise InputError(f"point must be a label or a dict such as {{{model.variables[0]!r}: 1}}, not {point!r}.")
    chosen = _changed(model, fixed_points={"chosen": point})
    if any(isinstance(value, str) for value in point.values()):
        return _from_formula(chosen, "chosen", notes)
    return _from_state(system, grid, {name: float(value) for name, value in chosen.fixed_points["chosen"].items()})


def _from_formula(model: Map, label: str, notes: list[str]) -> Locator:
    solver = InteriorSolver(formulas_of(model), reproducible=False)

    def locate(part: Array, cells: Cells) -> Array:
        state, wrong = solver.closed_form(label, cells, len(part))
        if wrong.any() and not notes:
            where = ", ".join(f"{name}={value[wrong.argmax()]:.6g}" for name, value in cells.items() if value.ndim)
            notes.append(
                f"The formula for the {label} point is not a fixed point at {where}; such cells count as absent."
            )
        return state

    return locate


def _from_state(system: Derivatives, grid: Axes, state: dict[str, float]) -> Locator:
    """Hold the absent variables at zero, and search the map of the others."""
    model = system.model
    zero = np.array([state[name] == 0 for name in model.variables])
    probes = np.where(zero, 0.0, system.size({}, 1)[0] * np.array([[0.37], [1.21]]))
    if (np.nan_to_num(system.step(probes, {})[:, zero]) != 0).any():
        zero[:] = False
    present = [name for name, absent in zip(model.variables, zero, strict=True) if not absent]
    whole, inner = InteriorSolver(formulas_of(model)), None
    if present:
        step = tuple(formula for formula, absent in zip(formulas_of(model).step, zero, strict=True) if not absent)
        params = {**model.params, **{name: 0.0 for name in model.variables if name not in present}}
        start = {name: number(state[name]) for name in present}
        face = Formulas(model.name, tuple(present), params, step, start, model.populations)
        guess = np.array([[state[name]] for name in present])
        rank = InteriorSolver(face).newton(flatten(face, {})[0], guess)[1].item()
        if rank == NONE:
            raise ConvergenceError(
                f"no fixed point of {model.name} was found near {state} at the model's own parameters. "
                "Choose one that fixed_points lists for the same params."
            )
        solver = InteriorSolver(face, 1 if rank == PREFERRED else -1, reproducible=False)
        inner = _from_search(face, solver, grid, lowest=PREFERRED)

    def locate(part: Array, cells: Cells) -> Array:
        result = np.zeros((model.dimension, len(part)))
        if inner:
            result[~zero] = inner(part, cells)
        return np.where(whole.is_fixed(cells, result, slack=1e3), result, np.nan)

    return locate


def _from_search(model: Formulas, solver: InteriorSolver, grid: Axes, lowest: int) -> Locator:
    """The full search runs on a coarse grid, and then only in the cells where that leaves a doubt."""
    from scipy.ndimage import maximum_filter, minimum_filter

    def search(axes: Axes, which: Array, state: Array, rank: Array) -> None:
        for part, cells in chunks(model, axes, which):
            state[:, part], rank[part] = solver.search(cells, len(part))

    nodes = {}
    for name, values in grid.items():
        count = min(len(values), max(len(values) // _STRIDE, 64))
        nodes[name] = np.sort(values)[np.linspace(0, len(values) - 1, count).round().astype(int)]
    shape = _shape(nodes)
    node_state, node_rank = np.empty((model.dimension, math.prod(shape))), np.empty(math.prod(shape), np.int8)
    search(nodes, np.arange(node_rank.size), node_state, node_rank)
    nearest = [np.searchsorted((nodes[name][1:] + nodes[name][:-1]) / 2, values) for name, values in grid.items()]
    node = np.ravel_multi_index(np.ix_(*nearest), shape).ravel()
    state, rank = np.take(node_state, node, axis=1), node_rank[node]
    if shape != _shape(grid):
        for part, cells in chunks(model, grid, np.arange(node.size)):
            guess = np.take(state, part, axis=1)
            if (lost := rank[part] == NONE).any():
                guess = np.where(lost, next(solver.guesses(cells, len(part))), guess)
            state[:, part], rank[part] = solver.newton(cells, guess, iterations=10)
        window = [3 if few < many else 1 for few, many in zip(shape, _shape(grid), strict=True)]
        ranks = node_rank.reshape(shape)
        on_border = (maximum_filter(ranks, window) != minimum_filter(ranks, window)).ravel()
        search(grid, np.flatnonzero((rank < PREFERRED) & (on_border[node] | (rank != node_rank[node]))), state, rank)
    state[:, rank < lowest] = np.nan
    return lambda part, cells: np.take(state, part, axis=1)
