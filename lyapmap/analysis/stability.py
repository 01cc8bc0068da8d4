"""The kind of one fixed point over a grid of parameter values."""

import json
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lyapmap._version import __version__
from lyapmap.analysis.derivatives import Array, Derivatives
from lyapmap.analysis.fixed_points import FixedPoint
from lyapmap.analysis.incomplete import warn_incomplete
from lyapmap.analysis.multipliers import StabilityClass, classify, eigenvalues
from lyapmap.errors import ConvergenceError, InputError, check_choice
from lyapmap.maps.equilibrium import CHUNK, INTERIOR, NONE, PREFERRED, Cells, InteriorSolver, flatten, select
from lyapmap.maps.loading import ModelLike, load_model
from lyapmap.maps.model import Formula, Map
from lyapmap.maps.values import checked_axes, with_values
from lyapmap.sweeps.outputs import flag_attributes

if TYPE_CHECKING:
    import xarray as xr

MAX_CELLS = 2**26
_OUTPUTS = ("stability_class", "spectral_radius", "state", "variable")
_STRIDE = 8

Axes = Mapping[str, Array]
Locator = Callable[[tuple[Array, ...], Cells], Array]  # cell indices and their parameters -> (dimension, cells)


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
    shape = tuple(len(values) for values in grid.values())
    if not grid:
        raise InputError("stability needs at least one axis; for one set of parameters use fixed_points.")
    if (count := math.prod(shape)) > MAX_CELLS:
        raise InputError(f"the grid has {count:,} cells; the limit for stability is {MAX_CELLS:,}.")
    notes: list[str] = []
    locate = _locator(system, grid, point, notes)
    classes, radius = np.empty(count, np.int8), np.empty(count)
    states = np.empty((count, model.dimension))
    for first in range(0, count, CHUNK):
        part = slice(first, min(first + CHUNK, count))
        index = np.unravel_index(np.arange(part.start, part.stop), shape)
        cells = flatten(model, {name: values[at] for (name, values), at in zip(grid.items(), index, strict=True)})[0]
        state = locate(index, cells)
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
        return _from_search(model, InteriorSolver(model, reproducible=False), grid, lowest=NONE)
    if not isinstance(point, Mapping):
        raise InputError(f"point must be a label or a dict such as {{{model.variables[0]!r}: 1}}, not {point!r}.")
    chosen = _changed(model, fixed_points={"chosen": point})
    if any(isinstance(value, str) for value in point.values()):
        return _from_formula(chosen, "chosen", notes)
    return _from_state(system, grid, {name: float(value) for name, value in chosen.fixed_points["chosen"].items()})


def _from_formula(model: Map, label: str, notes: list[str]) -> Locator:
    solver = InteriorSolver(model, reproducible=False)

    def locate(index: tuple[Array, ...], cells: Cells) -> Array:
        state, wrong = solver.closed_form(label, cells, len(index[0]))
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
    whole, inner = InteriorSolver(model), None
    if present:
        face = _changed(
            model,
            equations={name: model.equations[name] for name in present},
            params={**model.params, **{name: 0 for name in model.variables if name not in present}},
            initial={name: state[name] for name in present},
            fixed_points={},
            plane={},
        )
        guess = np.array([[state[name]] for name in present])
        rank = InteriorSolver(face).newton(flatten(face, {})[0], guess)[1].item()
        if rank == NONE:
            raise ConvergenceError(
                f"no fixed point of {model.name} was found near {state} at the model's own parameters. "
                "Choose one that fixed_points lists for the same params."
            )
        solver = InteriorSolver(face, 1 if rank == PREFERRED else -1, reproducible=False)
        inner = _from_search(face, solver, grid, lowest=PREFERRED)

    def locate(index: tuple[Array, ...], cells: Cells) -> Array:
        result = np.zeros((model.dimension, len(index[0])))
        if inner:
            result[~zero] = inner(index, {**flatten(face, {})[0], **cells})
        return np.where(whole.is_fixed(cells, result, slack=1e3), result, np.nan)

    return locate


def _from_search(model: Map, solver: InteriorSolver, grid: Axes, lowest: int) -> Locator:
    """The full search runs on a coarse grid, and then only in the cells where that leaves a doubt."""
    from scipy.ndimage import maximum_filter, minimum_filter

    nodes, nearest = {}, []
    for position, (name, values) in enumerate(grid.items()):
        picks = np.linspace(0, len(values) - 1, min(len(values), max(len(values) // _STRIDE, 64))).round().astype(int)
        coarse = np.sort(values)[picks]
        nodes[name] = coarse.reshape(-1, *[1] * (len(grid) - 1 - position))
        nearest.append(np.searchsorted((coarse[1:] + coarse[:-1]) / 2, values))
    node_cells, shape = flatten(model, nodes)
    count = math.prod(shape)
    parts = [slice(first, min(first + CHUNK, count)) for first in range(0, count, CHUNK)]
    results = [solver.search(select(node_cells, part), part.stop - part.start) for part in parts]
    node_state, node_rank = (np.concatenate(arrays, axis=-1) for arrays in zip(*results, strict=True))
    window = [3 if size < len(values) else 1 for size, values in zip(shape, grid.values(), strict=True)]
    ranks = node_rank.reshape(shape)
    on_border = (maximum_filter(ranks, window) != minimum_filter(ranks, window)).ravel()

    def locate(index: tuple[Array, ...], cells: Cells) -> Array:
        node = np.ravel_multi_index([near[at] for near, at in zip(nearest, index, strict=True)], shape)
        state, rank = np.take(node_state, node, axis=1), node_rank[node]
        if max(window) > 1:
            if (rank == NONE).any():
                state = np.where(rank == NONE, next(solver.guesses(cells, len(node))), state)
            state, rank = solver.newton(cells, state, iterations=10)
            doubt = np.flatnonzero((rank < PREFERRED) & (on_border[node] | (rank != node_rank[node])))
            if doubt.size:
                state[:, doubt], rank[doubt] = solver.search(select(cells, doubt), doubt.size)
        return np.where(rank >= lowest, state, np.nan)

    return locate
