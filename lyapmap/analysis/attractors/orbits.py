"""Orbits, and orbit diagrams as densities."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lyapmap.errors import InputError, check_count
from lyapmap.formulas.numbers import Formula
from lyapmap.maps.loading import ModelLike, load_model
from lyapmap.maps.model import Map
from lyapmap.maps.values import checked_axes, checked_limits, known_name
from lyapmap.memory import check_fits_in_memory
from lyapmap.sweeps.api import run_in_memory
from lyapmap.sweeps.cells import Array, Inputs, inputs_of
from lyapmap.sweeps.job import Job, Settings
from lyapmap.sweeps.outputs import SpectrumClass
from lyapmap.sweeps.trajectories import trajectories, trajectory_blocks


def orbit(
    model: ModelLike,
    axes: Mapping[str, ArrayLike] | None = None,
    *,
    steps: int = 1000,
    transient: int = 0,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    precision: str = Settings.precision,
) -> xr.Dataset:
    """The states from step `transient` to step `transient + steps`, one variable for each state variable.

    `axes` gives several values of parameters, or several start values, side by side; the coordinate for the start
    values of x is named x_start. Once an orbit has escaped or left the map's domain, its states are NaN.
    """
    job = Job.create(model, axes, Settings(transient, steps, precision), params, initial)
    model, count, cells = job.model, job.settings.steps + 1, math.prod(job.shape)
    coordinates = {f"{name}_start" if name in model.variables else name: values for name, values in job.axes.items()}
    names = [*model.variables, *coordinates, "step"]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the name {repeated[0]!r} collides with a coordinate of an orbit; rename it in the model.")
    check_fits_in_memory(12 * cells * count * model.dimension, "this orbit", "Ask for fewer steps.")
    states = trajectories(job, inputs_of(job, job.whole), job.settings.transient, count)
    states[:, np.logical_or.accumulate(~np.isfinite(states).all(0), axis=1)] = np.nan
    attributes = {name: value for name, value in job.attributes().items() if name != "settings"}
    return xr.Dataset(
        {
            name: ((*coordinates, "step"), values.reshape(*job.shape, count))
            for name, values in zip(model.variables, states, strict=True)
        },
        {**coordinates, "step": job.settings.transient + np.arange(count)},
        {**attributes, "result": "orbit"},
    )


def orbit_diagram(
    model: ModelLike,
    axes: Mapping[str, ArrayLike],
    *,
    points: int = 2000,
    bins: int = 800,
    limits: Mapping[str, tuple[float, float]] | None = None,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    transient: int = Settings.transient,
    steps: int = Settings.steps,
    precision: str = Settings.precision,
    follow: str | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """A bifurcation diagram over one axis: the sweep's variables, and `density`.

    After the sweep each orbit runs on for `points` steps. `density` counts them in `bins` bins of each state variable,
    whose centres are `level`. `limits` fixes a variable's range; `follow` is "up" or "down", as in `sweep`.
    """
    model = load_model(model)
    checked = checked_axes(model, axes, ("density", "level", "bin"))
    if len(checked) != 1:
        raise InputError(f"an orbit diagram has one axis, but {len(checked)} were given.")
    points, bins = check_count("points", points, 1, 10**9), check_count("bins", bins, 2, 10**5)
    fixed_ranges = _checked_ranges(model, limits)
    job = Job.create(model, checked, Settings(transient, steps, precision, follow=follow), params, initial)
    ((axis, values),) = checked.items()
    check_fits_in_memory(12 * len(values) * bins * model.dimension, "this diagram", "Ask for fewer bins or values.")
    result = run_in_memory(job, backend)
    ranges = np.array(
        [
            fixed_ranges.get(name) or _range(result["min"].values[:, index], result["max"].values[:, index])
            for index, name in enumerate(model.variables)
        ]
    )
    low, width = ranges[:, :1], (ranges[:, 1:] - ranges[:, :1]) / bins
    unfollowed = replace(job, settings=Settings(precision=job.settings.precision))
    inputs = Inputs(inputs_of(unfollowed, job.whole).constants, result["final"].values.T)
    extinct = result["spectrum_class"].values == SpectrumClass.EXTINCT
    density = np.zeros((len(values), model.dimension, bins), np.uint32)
    for _, cells, block in trajectory_blocks(job, inputs, 0, points, job.settings.transient + job.settings.steps):
        block[..., extinct[cells]] = 0  # the map may be undefined there
        for index, states in enumerate(block):
            density[cells, index] += _column_counts(states, low[index], width[index], bins)
    result["density"] = (axis, "variable", "bin"), density, {"long_name": "points of the orbit in each bin"}
    return result.assign_coords(level=(("variable", "bin"), low + width * (np.arange(bins) + 0.5)))


def _column_counts(states: Array, low: Array, width: Array, bins: int) -> Array:
    with np.errstate(all="ignore"):
        position = (states - low) / width
    inside = (position >= 0) & (position < bins)
    flat = np.nonzero(inside)[1] * bins + position[inside].astype(np.int64)
    return np.bincount(flat, minlength=states.shape[1] * bins).reshape(-1, bins).astype(np.uint32)


def _range(lows: Array, highs: Array) -> tuple[float, float]:
    """The whole range, unless a few columns on their way to infinity would flatten all the others."""
    finite = np.isfinite(lows) & np.isfinite(highs)
    if not finite.any():
        return 0, 1
    lows, highs = lows[finite].astype(float), highs[finite].astype(float)
    usual_low, usual_high = np.quantile(lows, 0.02), np.quantile(highs, 0.98)
    reach = 2 * (usual_high - usual_low) or math.inf
    low, high = max(lows.min(), usual_low - reach), min(highs.max(), usual_high + reach)
    margin = max(0.02 * (high - low), 1e-6 * abs(high)) or 0.5
    return low - margin, high + margin


def _checked_ranges(model: Map, limits: Mapping[str, tuple[float, float]] | None) -> dict[str, tuple[float, float]]:
    if limits is not None and not isinstance(limits, Mapping):
        raise InputError(f"limits must be a dict such as {{{model.variables[0]!r}: (0, 1)}}, not {limits!r}.")
    return {
        known_name(model, name, params=False, variables=True): checked_limits(ends)
        for name, ends in (limits or {}).items()
    }
