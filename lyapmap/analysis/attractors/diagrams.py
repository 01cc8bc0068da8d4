"""Orbit diagrams, as densities of points."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lyapmap.analysis.attractors.multistability import tracks_of
from lyapmap.analysis.attractors.orbits import on_a_section
from lyapmap.errors import InputError, check_count, explains_keywords
from lyapmap.formulas.text.numbers import Formula
from lyapmap.kernels.backend import Array, Devices
from lyapmap.memory import check_fits_in_memory
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import Model, formulas_of, kind_of
from lyapmap.models.values import checked_axes, checked_limits, known_name
from lyapmap.progress import long_work, part_of
from lyapmap.sweeps.api import run_job
from lyapmap.sweeps.cells import Inputs, constants_of
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.lengths import in_steps
from lyapmap.sweeps.outputs import SpectrumClass
from lyapmap.sweeps.sampling import USUAL_SAMPLES, Sampling
from lyapmap.sweeps.settings import Settings
from lyapmap.sweeps.tiles.runners import Processors
from lyapmap.sweeps.trajectories import crossing_blocks, event_blocks, trajectory_blocks

_MOST_POINTS, _MOST_BINS = 10**9, 10**5
_MOST_KEPT = 2**24  # points; more are computed twice
_BYTES_A_BIN = 12  # the counts, and what it takes to add to them


@explains_keywords
def orbit_diagram(
    model: ModelLike,
    axes: Mapping[str, ArrayLike],
    *,
    points: int | None = None,
    bins: int = 800,
    limits: Mapping[str, tuple[float, float]] | None = None,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    transient: int | None = None,
    steps: int | None = None,
    transient_time: Formula | None = None,
    time: Formula | None = None,
    maxima_of: str | None = None,
    maxima_above: float | None = None,
    section: str | None = None,
    precision: str = Settings.precision,
    follow: str | None = None,
    starts: Mapping[str, ArrayLike] | None = None,
    samples: int = USUAL_SAMPLES,
    seed: int = 0,
    backend: str = "auto",
    device: Devices = None,
    threads: int | None = None,
) -> xr.Dataset:
    """A bifurcation diagram over one axis: the sweep's variables, and `density`.

    After the sweep each orbit runs on for `points` steps. `density` counts them in `bins` bins of each state variable,
    whose centres are `level`. `limits` fixes a variable's range; `follow` is "up" or "down", as in `sweep`.

    The points of a flow are each variable's maxima or, under periodic forcing, its value at the beginning of each
    period. With a `section` such as "z - 27", they are those at which that formula rises through zero.
    Unless given, `points` is 2,000 for a map and 300 for a flow.

    With `starts`, the result is that of `multistability`. `density` then has the dimension `rank`, and `track` numbers
    the attractors so that each keeps its number along the axis.
    """
    model = load_model(model)
    checked = checked_axes(model, axes, ("density", "level", "bin", *(["track"] if starts else [])))
    if len(checked) != 1:
        raise InputError(f"an orbit diagram has one axis, but {len(checked)} were given.")
    if starts is not None and follow is not None:
        raise InputError("follow takes each start from the cell before, so it cannot go with starts.")
    if points is None:
        points = kind_of(model).lengths.diagram_points
    points, bins = check_count("points", points, 1, _MOST_POINTS), check_count("bins", bins, 2, _MOST_BINS)
    fixed_ranges, sampling = _checked_ranges(model, limits), None if starts is None else Sampling(starts, samples, seed)
    lengths = in_steps(model, transient, steps, transient_time, time)
    settings = Settings(**lengths, precision=precision, follow=follow, maxima_of=maxima_of, maxima_above=maxima_above)
    job = Job.create(model, checked, settings, params, initial, sampling=sampling)
    size = _BYTES_A_BIN * job.shape[0] * job.sizes["rank"] * bins * model.dimension
    check_fits_in_memory(size, "this diagram", "Ask for fewer bins or values.")
    drawn = job if section is None else on_a_section(job, section)
    result = run_job(job, Processors(backend, device, threads))
    if sampling:
        (axis,) = checked
        result = result.isel(rank=slice(max(1, int(result["attractors"].max()))))
        result["track"] = (axis, "rank"), tracks_of(result, axis), {"long_name": "number that an attractor keeps"}
    result.attrs |= {} if section is None else {"section": section}
    points_of = _Points(drawn, result, points)
    lows, highs = points_of.ends()
    ranges = np.array(
        [fixed_ranges.get(name) or _range(lows[..., k], highs[..., k]) for k, name in enumerate(model.variables)]
    )
    low, width = ranges[:, :1], (ranges[:, 1:] - ranges[:, :1]) / bins
    density = points_of.density(low, width, bins)
    result["density"] = (*result["final"].dims, "bin"), density, {"long_name": f"{points_of.kind} in each bin"}
    return result.assign_coords(level=(("variable", "bin"), low + width * (np.arange(bins) + 0.5)))


class _Points:
    """Of the orbits that go on from where those of a sweep ended."""

    def __init__(self, job: Job, result: xr.Dataset, points: int) -> None:
        self._points = points
        self._job, self._shape, formulas = job, result["final"].shape, formulas_of(job.model)
        self.kind = "points of the orbit"
        self._result, self._is_section = result, formulas.time_step is not None
        if self._is_section:
            self.kind = (
                "crossings" if formulas.watched else "stroboscopic points" if formulas.forcing_period else "maxima"
            )
        states = result["final"].values.reshape(-1, job.model.dimension)
        self._count, self._drawn = (
            len(states),
            np.flatnonzero(np.isfinite(result["max"].values.reshape(states.shape)).all(1)),
        )
        self._extinct = result["spectrum_class"].values.ravel()[self._drawn] == SpectrumClass.EXTINCT
        cells = self._drawn // (len(states) // job.shape[0])
        self._inputs = Inputs(constants_of(job)[:, cells], states[self._drawn].T)

    def _blocks(self) -> Iterator[tuple[Array, int, Array]]:
        """Some of the orbits, a variable, and its values with the axes (point, orbit)."""
        job = self._job
        for cells, variable, values in self._recorded(job.settings.transient + job.settings.steps):
            is_counted = self.kind == "maxima" and job.model.variables[variable] == job.settings.maxima_of
            if is_counted and job.settings.maxima_above is not None:
                values[values <= job.settings.maxima_above] = np.nan
            values[:, self._extinct[cells]] = 0  # the model may be undefined there
            yield self._drawn[cells], variable, values

    def _recorded(self, time: int) -> Iterator[tuple[slice, int, Array]]:
        job, inputs, size = self._job, self._inputs, self._job.model.dimension
        if not self._is_section:
            blocks = trajectory_blocks(job, inputs, 0, self._points, time)
            yield from ((at, k, rows) for _, at, block in blocks for k, rows in enumerate(block))
            return
        with long_work(f"finding the {self.kind} of {len(self._drawn):,} orbits", 1) as work:
            if formulas_of(job.model).watched:
                crossings = crossing_blocks(job, inputs, work.advance, 0, time, self._points)
                yield from ((at, k, block[k]) for at, block in crossings for k in range(size))
                return
            for k in range(size):
                events = event_blocks(job, inputs, k, self._points, time, part_of(work.advance, 1 / size))
                yield from ((at, k, rows) for at, rows in events)

    def ends(self) -> tuple[Array, Array]:
        """A flow's points fill only a part of each range, so they are kept until that is known, if they fit."""
        self._rest, self._kept = self._blocks(), list[tuple[Array, int, Array]]()
        if not self._is_section:
            return self._result["min"].values, self._result["max"].values
        lows, highs = np.full((2, self._count, self._shape[-1]), np.nan)
        is_small = self._points * lows.size <= _MOST_KEPT
        for orbits, variable, values in self._rest if is_small else self._blocks():
            lows[orbits, variable] = np.fmin(lows[orbits, variable], np.fmin.reduce(values))
            highs[orbits, variable] = np.fmax(highs[orbits, variable], np.fmax.reduce(values))
            self._kept += [(orbits, variable, values)] * is_small
        return lows, highs

    def density(self, low: Array, width: Array, bins: int) -> Array:
        density = np.zeros((self._count, self._shape[-1], bins), np.uint32)
        for orbits, variable, values in itertools.chain(self._kept, self._rest):
            density[orbits, variable] += _column_counts(values, low[variable], width[variable], bins)
        return density.reshape(*self._shape, bins)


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


def _checked_ranges(model: Model, limits: Mapping[str, tuple[float, float]] | None) -> dict[str, tuple[float, float]]:
    if limits is not None and not isinstance(limits, Mapping):
        raise InputError(f"limits must be a dict such as {{{model.variables[0]!r}: (0, 1)}}, not {limits!r}.")
    return {
        known_name(model, name, params=False, variables=True): checked_limits(ends)
        for name, ends in (limits or {}).items()
    }
