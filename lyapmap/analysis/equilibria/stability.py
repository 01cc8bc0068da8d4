"""The kind of one fixed point over a grid of parameter values."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lyapmap._version import __version__
from lyapmap.analysis.equilibria.chosen_point import Axes, PointSolver, chunks, point_solver, shape_of
from lyapmap.analysis.equilibria.continua import free_variables, member
from lyapmap.analysis.equilibria.criteria import criterion_of
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Table, by_cycle
from lyapmap.analysis.equilibria.fixed_points import FixedPoint
from lyapmap.analysis.equilibria.multipliers import StabilityClass
from lyapmap.analysis.equilibria.search import checked_period, warn_incomplete
from lyapmap.errors import ConvergenceError, InputError, check_choice
from lyapmap.formulas.text.numbers import Formula
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import Model, formulas_of, kind_of, model_from_dict
from lyapmap.models.values import Given, checked_axes, warn_of_idle_axes, with_values
from lyapmap.sweeps.outputs import flag_attributes
from lyapmap.systems.equilibrium import INTERIOR, Cells

if TYPE_CHECKING:
    import xarray as xr

MAX_CELLS = 2**25
_NO_HYPERBOLIC_POINT = StabilityClass.DOES_NOT_EXIST, StabilityClass.NON_HYPERBOLIC
_PROBES = 0.29, 0.53, 0.83  # of the way through the cells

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

    On a continuum of fixed points they leave out the multipliers along it, and so say whether it attracts across. A
    variable that is free along it has its value in `point` or else at the start, and may be an axis. Such a result also
    has the flag `continuum`.

    A flow has `spectral_abscissa`, the largest real part of an eigenvalue, in place of the radius, and -J for I - J.
    """
    model = with_values(load_model(model), params, initial)
    names = ("stability_class", kind_of(model).terms.leading, "state", "variable")
    grid = checked_axes(model, axes, names)
    shape = shape_of(grid)
    if not grid:
        raise InputError("stability needs at least one axis; for one set of parameters use fixed_points.")
    if (count := math.prod(shape)) > MAX_CELLS:
        raise InputError(f"the grid has {count:,} cells; the limit for stability is {MAX_CELLS:,}.")
    slices = list(_slices(model, grid))
    warn_of_idle_axes(model, grid)
    notes: list[str] = []
    results = np.empty(shape, np.int8), np.empty(shape), np.empty((*shape, model.dimension))
    failure, is_continuum = None, False
    results[0][...] = StabilityClass.DOES_NOT_EXIST
    try:
        for where, one_model, one_grid in slices if grid.keys() <= model.params.keys() else ():
            with np.errstate(all="ignore"):
                solve = point_solver(system := system_over(one_model, one_grid), one_grid, point, notes)
            _fill(system, one_grid, solve, *(result[where] for result in results))
    except ConvergenceError as error:  # Newton's method has no single point to go to on a continuum
        failure = error
    if np.isin(results[0], _NO_HYPERBOLIC_POINT).all() and not formulas_of(model).uses_clock:
        is_continuum = _classify_across(model, grid, point, *results)
    if not is_continuum:
        checked_axes(model, grid, variables=False)
        if failure:
            raise failure
    warn_incomplete(notes)
    dataset = _dataset(model, grid, point, *results)
    if is_continuum and "continuum" not in grid:
        meaning = {"long_name": "the point is one of a continuum, and is judged across it"}
        dataset["continuum"] = tuple(grid), results[0] != StabilityClass.DOES_NOT_EXIST, meaning
    return dataset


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
def _fill(
    system: Derivatives, grid: Axes, solve: PointSolver, classes: Array, leading: Array, states: Array, *, free: int = 0
) -> None:
    criterion = criterion_of(system.model)
    for part, cells in chunks(system.formulas, grid, "classifying the point"):
        state, at = solve(part, cells).T, np.unravel_index(part, classes.shape)
        if system.model.populations and system.forcing_steps > 1:
            state[(system.orbit(state[:, None], by_cycle(cells), system.forcing_steps) < 0).any(axis=(1, 2))] = np.nan
        (kinds, largest), missing = criterion.classify(system, state, cells, free=free), np.isnan(state).any(axis=1)
        classes[at] = np.where(missing, StabilityClass.DOES_NOT_EXIST, kinds)
        leading[at] = np.where(missing, np.nan, largest)
        states[at] = state


@np.errstate(all="ignore")
def _classify_across(model: Model, grid: Axes, point: Point, classes: Array, leading: Array, states: Array) -> bool:
    """If the point lies on a continuum. Its free variables come from the axes, and else from `point` or the start."""
    point = point.state if isinstance(point, FixedPoint) else point
    swept = [index for index, name in enumerate(model.variables) if name in grid]
    system = Derivatives(model) if swept else system_over(model, grid)  # such an axis leaves a conserved sum's level
    if isinstance(point, str):
        check_choice("point", point, dict.fromkeys([INTERIOR, *model.fixed_points]))
        guess, is_exact = system.closed_forms.get(point, system.start), point in system.closed_forms
    else:
        chosen = formulas_of(model_from_dict(model.to_dict() | {"fixed_points": {"chosen": point}}))
        guess = Table(system.formulas, chosen.fixed_points["chosen"])
        is_exact = any(isinstance(value, str) for value in point.values())

    def guesses(part: Array, cells: Cells) -> Array:
        at = dict(zip(grid, np.unravel_index(part, classes.shape), strict=True))
        result = guess(np.zeros((len(part), 1, model.dimension)), by_cycle(cells))
        for index in swept:
            result[:, 0, index] = grid[model.variables[index]][at[model.variables[index]]]
        return result

    def members(part: Array, cells: Cells) -> Array:
        state = member(system, start := guesses(part, cells), by_cycle(cells), free)[:, 0]
        if is_exact and not swept:
            state[~np.isclose(state, start[:, 0]).all(1)] = np.nan
        if point == INTERIOR and model.populations:
            state[(state == 0).any(1)] = np.nan
        return state.T

    # A continuum at a single value of a parameter is a bifurcation, and no model's usual state.
    ((part, cells),) = chunks(system.formulas, grid, "probing", (classes.size * np.array(_PROBES)).astype(int))
    free = free_variables(system, guesses(part, cells), by_cycle(cells), swept)
    if not {*swept} <= {*free} or not 0 < len(free) < model.dimension - len(system.levels):
        return False
    if not swept and np.isnan(members(part, cells)).all():
        return False
    _fill(system, grid, members, classes, leading, states, free=len(free))
    return True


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
