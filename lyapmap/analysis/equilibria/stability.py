"""The kind of one fixed point over a grid of parameter values."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lyapmap._version import __version__
from lyapmap.analysis.equilibria.chosen_point import Axes, chunks, point_solver, shape_of
from lyapmap.analysis.equilibria.criteria import criterion_of
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, by_cycle
from lyapmap.analysis.equilibria.fixed_points import FixedPoint
from lyapmap.analysis.equilibria.multipliers import StabilityClass
from lyapmap.analysis.equilibria.search import checked_period, warn_incomplete
from lyapmap.errors import InputError
from lyapmap.formulas.text.numbers import Formula
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import Model, formulas_of, kind_of
from lyapmap.models.values import Given, checked_axes, warn_of_idle_axes, with_values
from lyapmap.sweeps.outputs import flag_attributes
from lyapmap.systems.equilibrium import INTERIOR

if TYPE_CHECKING:
    import xarray as xr

MAX_CELLS = 2**25

Point = str | Mapping[str, Formula] | FixedPoint


def stability(
    model: ModelLike,
    axes: Mapping[str, ArrayLike],
    *,
    params: Given = None,
    initial: Given = None,
    point: Point = INTERIOR,
) -> "xr.Dataset":
    """Classify one fixed point over a grid: a Dataset of `stability_class`, `spectral_radius` and `state`.

    point: "interior"; the label of a closed form in the model; {variable: formula of the parameters}; or a state near
           a fixed point at the model's own parameters, as {variable: number} or a FixedPoint. A state chooses, in each
           cell, the point with the same absent variables and the same sign of det(I - J).

    Where that point does not exist, or has a negative population, the class is `does_not_exist` and the rest is NaN.
    Under periodic forcing the point is a cycle of one forcing period, at n = 0. Where a weighted sum is conserved, the
    point is on the start's level, and the class and the radius leave out that sum's multiplier 1.

    A flow has `spectral_abscissa`, the largest real part of an eigenvalue, in place of the radius, and -J for I - J.
    """
    model = with_values(load_model(model), params, initial)
    grid = checked_axes(
        model, axes, ("stability_class", kind_of(model).terms.leading, "state", "variable"), variables=False
    )
    shape = shape_of(grid)
    if not grid:
        raise InputError("stability needs at least one axis; for one set of parameters use fixed_points.")
    if (count := math.prod(shape)) > MAX_CELLS:
        raise InputError(f"the grid has {count:,} cells; the limit for stability is {MAX_CELLS:,}.")
    slices = list(_slices(model, grid))
    warn_of_idle_axes(model, grid)
    notes: list[str] = []
    results = np.empty(shape, np.int8), np.empty(shape), np.empty((*shape, model.dimension))
    for where, one_model, one_grid in slices:
        _classify(system_over(one_model, one_grid), one_grid, point, notes, *(result[where] for result in results))
    warn_incomplete(notes)
    return _dataset(model, grid, point, *results)


def system_over(model: Model, grid: Axes) -> Derivatives:
    return Derivatives.on_levels(model, {name: (values.min(), values.max()) for name, values in grid.items()})


def _slices(model: Model, grid: Axes) -> Iterator[tuple[tuple[slice, ...], Model, Axes]]:
    """The parts of the grid that have one forcing period each; for most maps, the whole of it."""
    period = formulas_of(model).forcing_period
    cut = [name for name in grid if period and name in period.symbols]
    for index in np.ndindex(*(len(grid[name]) for name in cut)):
        at = dict(zip(cut, index, strict=True))
        where = {name: slice(at[name], at[name] + 1) if name in at else slice(None) for name in grid}
        one_model = with_values(model, {name: grid[name][position] for name, position in at.items()})
        checked_period(one_model, 1)
        yield tuple(where.values()), one_model, {name: grid[name][part] for name, part in where.items()}


@np.errstate(all="ignore")
def _classify(
    system: Derivatives, grid: Axes, point: Point, notes: list[str], classes: Array, leading: Array, states: Array
) -> None:
    solve, criterion = point_solver(system, grid, point, notes), criterion_of(system.model)
    for part, cells in chunks(system.formulas, grid, "classifying the point"):
        state, at = solve(part, cells).T, np.unravel_index(part, classes.shape)
        if system.model.populations and system.forcing_steps > 1:
            state[(system.orbit(state[:, None], by_cycle(cells), system.forcing_steps) < 0).any(axis=(1, 2))] = np.nan
        (kinds, largest), missing = criterion.classify(system, state, cells), np.isnan(state).any(axis=1)
        classes[at] = np.where(missing, StabilityClass.DOES_NOT_EXIST, kinds)
        leading[at] = np.where(missing, np.nan, largest)
        states[at] = state


def _dataset(model: Model, grid: Axes, point: Point, classes: Array, leading: Array, states: Array) -> "xr.Dataset":
    import xarray as xr

    terms = kind_of(model).terms
    names, chosen = tuple(grid), point.state if isinstance(point, FixedPoint) else point
    variables = {
        "stability_class": (names, classes, {"long_name": f"kind of {terms.point}", **flag_attributes(StabilityClass)}),
        terms.leading: (names, leading, {"long_name": terms.leading_meaning}),
        "state": ((*names, "variable"), states, {"long_name": terms.point}),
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
