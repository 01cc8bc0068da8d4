"""Orbit diagrams, as densities of points."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lyapmap.analysis.attractors.multistability import tracks_of
from lyapmap.errors import InputError, check_count
from lyapmap.formulas.numbers import Formula
from lyapmap.kernels.backend import Array
from lyapmap.maps.loading import ModelLike, load_model
from lyapmap.maps.model import Map
from lyapmap.maps.values import checked_axes, checked_limits, known_name
from lyapmap.memory import check_fits_in_memory
from lyapmap.sweeps.api import run_job
from lyapmap.sweeps.cells import Inputs, constants_of
from lyapmap.sweeps.job import Job, Settings
from lyapmap.sweeps.outputs import SpectrumClass
from lyapmap.sweeps.runners import Processors
from lyapmap.sweeps.sampling import USUAL_SAMPLES, Sampling
from lyapmap.sweeps.trajectories import trajectory_blocks

_MOST_POINTS, _MOST_BINS = 10**9, 10**5
_BYTES_A_BIN = 12  # the counts, and what it takes to add to them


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
    starts: Mapping[str, ArrayLike] | None = None,
    samples: int = USUAL_SAMPLES,
    seed: int = 0,
    backend: str = "auto",
) -> xr.Dataset:
    """A bifurcation diagram over one axis: the sweep's variables, and `density`.

    After the sweep each orbit runs on for `points` steps. `density` counts them in `bins` bins of each state variable,
    whose centres are `level`. `limits` fixes a variable's range; `follow` is "up" or "down", as in `sweep`.

    With `starts`, the result is that of `multistability`. `density` then has the dimension `rank`, and `track` numbers
    the attractors so that each keeps its number along the axis.
    """
    model = load_model(model)
    checked = checked_axes(model, axes, ("density", "level", "bin", *(["track"] if starts else [])))
    if len(checked) != 1:
        raise InputError(f"an orbit diagram has one axis, but {len(checked)} were given.")
    if starts is not None and follow is not None:
        raise InputError("follow takes each start from the cell before, so it cannot go with starts.")
    points, bins = check_count("points", points, 1, _MOST_POINTS), check_count("bins", bins, 2, _MOST_BINS)
    fixed_ranges, sampling = _checked_ranges(model, limits), None if starts is None else Sampling(starts, samples, seed)
    job = Job.create(
        model, checked, Settings(transient, steps, precision, follow=follow), params, initial, sampling=sampling
    )
    size = _BYTES_A_BIN * job.shape[0] * job.sizes["rank"] * bins * model.dimension
    check_fits_in_memory(size, "this diagram", "Ask for fewer bins or values.")
    result = run_job(job, Processors(backend))
    if sampling:
        (axis,) = checked
        result = result.isel(rank=slice(max(1, int(result["attractors"].max()))))
        result["track"] = (axis, "rank"), tracks_of(result, axis), {"long_name": "number that an attractor keeps"}
    ranges = np.array(
        [
            fixed_ranges.get(name) or _range(result["min"].values[..., index], result["max"].values[..., index])
            for index, name in enumerate(model.variables)
        ]
    )
    low, width = ranges[:, :1], (ranges[:, 1:] - ranges[:, :1]) / bins
    density = _density(job, result, points, low, width, bins)
    result["density"] = (*result["final"].dims, "bin"), density, {"long_name": "points of the orbit in each bin"}
    return result.assign_coords(level=(("variable", "bin"), low + width * (np.arange(bins) + 0.5)))


def _density(job: Job, result: xr.Dataset, points: int, low: Array, width: Array, bins: int) -> Array:
    final, size = result["final"].values, job.model.dimension
    states, extinct = final.reshape(-1, size), result["spectrum_class"].values.ravel() == SpectrumClass.EXTINCT
    drawn = np.flatnonzero(np.isfinite(states).all(1))
    inputs = Inputs(constants_of(job)[:, drawn // (len(states) // len(final))], states[drawn].T)
    density = np.zeros((len(states), size, bins), np.uint32)
    for _, cells, block in trajectory_blocks(job, inputs, 0, points, job.settings.transient + job.settings.steps):
        block[..., extinct[drawn[cells]]] = 0  # the map may be undefined there
        for index, values in enumerate(block):
            density[drawn[cells], index] += _column_counts(values, low[index], width[index], bins)
    return density.reshape(*final.shape, bins)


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
