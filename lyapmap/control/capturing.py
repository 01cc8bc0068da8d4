"""How much of the uncontrolled attractor a control brings to its target."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives
from lyapmap.control.gains import switched_on
from lyapmap.control.schemes import uncontrolled
from lyapmap.control.steering import target_state
from lyapmap.errors import InputError, check_count
from lyapmap.formulas.text.numbers import Formula
from lyapmap.kernels.orbits.iteration import cut
from lyapmap.memory import check_fits_in_memory
from lyapmap.models.loading import ModelLike
from lyapmap.models.model import formulas_of
from lyapmap.models.values import checked_axes
from lyapmap.sweeps.cells import Inputs, constants_of, inputs_of
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.outputs import SpectrumClass, flag_attributes
from lyapmap.sweeps.rates import engine_for
from lyapmap.sweeps.settings import Settings
from lyapmap.sweeps.trajectories import trajectories
from lyapmap.systems.equilibrium import interior_fixed_point

if TYPE_CHECKING:
    import xarray as xr

_OUTPUTS = ("share", "outcome", "state", "target", "point", "variable")
_NEAR = 1e-4  # of the size of each variable
_ORBITS_AT_ONCE = 2**17


class Outcome(IntEnum):
    """Saved Datasets hold these numbers, so they never change."""

    UNDEFINED = 0  # there is no target, or the orbit had diverged before the control began
    CAPTURED = 1
    ELSEWHERE = 2
    DIVERGED = 3
    EXTINCT = 4


def capture(
    model: ModelLike,
    axes: Mapping[str, ArrayLike] | None = None,
    *,
    points: int = 1000,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    transient: int = Settings.transient,
    steps: int = Settings.steps,
    backend: str = "auto",
) -> "xr.Dataset":
    """Switch a control on at each of `points` successive states of the uncontrolled orbit, and see where each ends.

    The first of them is the state after `transient` steps, and each then runs for `steps` controlled steps. The Dataset
    has the `share` that is captured and, for each `point`, its `state` and `outcome`: captured, elsewhere, diverged or
    extinct. With `axes`, over gains or other parameters, the share is NaN in cells with no target or no attractor.
    """
    import xarray as xr

    model, points = switched_on(model, params), check_count("points", points, 1, 10**7)
    grid = checked_axes(model, axes, _OUTPUTS, variables=False)
    job = Job.create(model, grid, Settings(transient, steps), None, initial, ["mle", "spectrum_class", "final"])
    model, shape, count = job.model, job.shape, math.prod(job.shape)
    check_fits_in_memory(count * points * (2 + 16 * model.dimension), "this capture", "Ask for fewer points or cells.")
    if not grid:
        target_state(model)
    values = dict(zip(grid, np.meshgrid(*grid.values(), indexing="ij", sparse=True), strict=True))
    target = np.moveaxis(interior_fixed_point(formulas_of(model), values), 0, -1)
    states = _attractor(job, points)
    if not grid and np.isnan(states).any():
        raise InputError(
            f"without control the orbit of {model.name} diverges, so it has no attractor; change the start."
        )
    with engine_for(job, backend, orbits=count * points) as engine:
        outcome = _outcomes(job, states, target.reshape(count, -1), engine).reshape(*shape, points)
    share = np.where((outcome == Outcome.UNDEFINED).any(-1), np.nan, (outcome == Outcome.CAPTURED).mean(-1))
    variables = {
        "share": (tuple(grid), share, {"long_name": "share of the attractor that is captured"}),
        "outcome": (
            (*grid, "point"),
            outcome,
            {"long_name": "end of the controlled orbit", **flag_attributes(Outcome)},
        ),
        "state": ((*grid, "point", "variable"), states, {"long_name": "state at which control is switched on"}),
        "target": ((*grid, "variable"), target, {"long_name": "fixed point"}),
    }
    coordinates = {**grid, "point": job.settings.transient + np.arange(points), "variable": np.array(model.variables)}
    attributes = {name: value for name, value in job.attributes().items() if name != "settings"}
    return xr.Dataset(variables, coordinates, {**attributes, "result": "capture"})


def _attractor(job: Job, points: int) -> Array:
    """Uncontrolled states in the shape (*axes, point, variable). All values of a gain share one orbit."""
    free = uncontrolled(job.model)
    formulas = formulas_of(free)
    used = {name for formula in (*formulas.step, *formulas.start.values()) for name in formula.symbols}
    orbits = Job.create(free, {name: values for name, values in job.axes.items() if name in used}, job.settings)
    states = np.moveaxis(trajectories(orbits, inputs_of(orbits, orbits.whole), job.settings.transient, points), 0, -1)
    states[~np.isfinite(states).all(axis=(1, 2))] = np.nan
    shape = [len(values) if name in used else 1 for name, values in job.axes.items()]
    return np.broadcast_to(states.reshape(*shape, points, -1), (*job.shape, points, free.dimension))


def _outcomes(job: Job, states: Array, targets: Array, engine: Engine) -> Array:
    model, points = job.model, states.shape[-2]
    system = Derivatives(model)
    constants, states = constants_of(job), states.reshape(len(targets), points, -1)
    sizes = np.abs(targets) if model.populations else np.maximum(np.abs(targets), np.abs(states).max(axis=1))
    sizes[sizes == 0] = 1
    outcome = np.full(len(targets) * points, Outcome.UNDEFINED, np.int8)
    defined = np.flatnonzero(np.isfinite(targets).all(axis=1) & np.isfinite(states[:, 0]).all(axis=1))
    for first, last in cut(0, len(defined) * points, _ORBITS_AT_ONCE):
        position, point = np.divmod(np.arange(first, last), points)
        cell = defined[position]
        ends = engine.compute_cells(job, Inputs(constants[:, cell], states[cell, point].T))
        index = np.unravel_index(cell, job.shape) if job.axes else ()
        values = {name: axis[at] for (name, axis), at in zip(job.axes.items(), index, strict=True)}
        near = (np.abs(system.shortest(ends["final"] - targets[cell], values)) <= _NEAR * sizes[cell]).all(axis=1)
        cases = {
            Outcome.DIVERGED: ends["spectrum_class"] == SpectrumClass.DIVERGED,
            Outcome.EXTINCT: ends["spectrum_class"] == SpectrumClass.EXTINCT,
            Outcome.CAPTURED: near & (ends["mle"] < 0),  # an orbit may also sit on a target that repels
        }
        outcome[cell * points + point] = np.select(list(cases.values()), list(cases), Outcome.ELSEWHERE)
    return outcome
