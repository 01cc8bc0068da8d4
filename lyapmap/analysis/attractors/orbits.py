"""The states that orbits pass through."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lyapmap.errors import InputError, explains_keywords
from lyapmap.formulas.text.numbers import Formula
from lyapmap.kernels.backend import Array
from lyapmap.memory import check_fits_in_memory
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import formulas_of, kind_of, watching
from lyapmap.models.values import time_step_of
from lyapmap.progress import long_work
from lyapmap.sweeps.cells import inputs_of, step_sizes
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.lengths import in_steps
from lyapmap.sweeps.settings import Settings
from lyapmap.sweeps.trajectories import crossing_blocks, trajectories
from lyapmap.systems.flow import SAME_COUNT, USUAL_STEP

_USUAL_UNITS = 0.001, 1  # the time scales of the flows that the usual step shows well
_FEWEST_STATES = 1000


@explains_keywords
def orbit(
    model: ModelLike,
    axes: Mapping[str, ArrayLike] | None = None,
    *,
    transient: int | None = None,
    steps: int | None = None,
    transient_time: Formula | None = None,
    time: Formula | None = None,
    section: str | None = None,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    precision: str = Settings.precision,
) -> xr.Dataset:
    """The states from step `transient` to step `transient + steps`, one variable for each state variable.

    Unless given, the transient is 0, and the steps are 1,000 for a map and 10,000 for a flow. A flow takes them in its
    own time too, and its orbit has the dimension `time`. Where the forcing period, and with it the size of a step,
    varies along an axis, the dimension is `step`, and `time` is a coordinate of both.

    With a `section` such as "z - 27", a flow gives only the points at which that formula rises through zero, along the
    dimension `crossing` and with their `time`. An orbit that has fewer of them than another is filled up with NaN.

    `axes` gives several values of parameters, or several start values, side by side; the coordinate for the start
    values of x is named x_start. Once an orbit has escaped or left the map's domain, its states are NaN.
    """
    model, lengths = load_model(model), (transient, steps, transient_time, time)
    usual = kind_of(model).lengths.orbit
    job = Job.create(model, axes, Settings(**in_steps(model, *lengths, usual), precision=precision), params, initial)
    if not formulas_of(model).has_step and transient is None and steps is None:
        unit = (
            replace(job, settings=Settings(precision=job.settings.precision)).with_one_unit().middle_step or USUAL_STEP
        )
        if (transient_time, time) != (None, None):
            unit = _unit_for_times(unit, (job.settings.given or {}).get("time"))
        job = replace(job, settings=replace(job.settings, **in_steps(model, *lengths, usual, unit=unit)))
    has_time, along = job.middle_step is not None, "step" if section is None else "crossing"
    coordinates = {f"{name}_start" if name in model.variables else name: values for name, values in job.axes.items()}
    names = [*model.variables, *coordinates, along, *(["time"] if has_time else [])]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the name {repeated[0]!r} collides with a coordinate of an orbit; rename it in the model.")
    attributes = {name: value for name, value in job.attributes().items() if name != "settings"} | {"result": "orbit"}
    states = _states(job) if section is None else _crossings(on_a_section(job, section))
    dimensions, rows = (*coordinates, along), states.reshape(len(states), *job.shape, states.shape[-1])
    result = xr.Dataset({x: (dimensions, row) for x, row in zip(model.variables, rows, strict=False)}, coordinates)
    if section is not None:
        along_it = {along: np.arange(1, states.shape[-1] + 1), "time": (dimensions, rows[-1])}
        return result.assign_coords(along_it).assign_attrs(attributes, diverges=0, section=section)
    result = result.assign_coords(step=job.settings.transient + np.arange(states.shape[-1]))
    result.attrs = attributes | {"diverges": int(np.isnan(states[..., -1]).any())}
    return _over_time(result, job, list(coordinates)) if has_time else result


def _unit_for_times(own: float, time: float | None) -> float:
    """The usual step if that suits the flow, and else about its own unit, in a whole part of the time."""
    if _USUAL_UNITS[0] <= own <= _USUAL_UNITS[1]:
        return USUAL_STEP
    return own if time is None else time / max(_FEWEST_STATES, math.ceil(time / own * SAME_COUNT))


def _states(job: Job) -> Array:
    count = job.settings.steps + 1
    check_fits_in_memory(12 * math.prod(job.shape) * count * job.model.dimension, "this orbit", "Ask for fewer steps.")
    states = trajectories(job, inputs_of(job, job.whole), job.settings.transient, count)
    if kind_of(job.model).stepper.adapts and np.isnan(states[..., -1]).any():
        logging.getLogger("lyapmap").warning(
            "An orbit ends in NaN: it escapes, is too stiff or chatters without end. lm.lyapunov says which."
        )
    states[:, np.logical_or.accumulate(~np.isfinite(states).all(0), axis=1)] = np.nan
    return states


def on_a_section(job: Job, section: str) -> Job:
    time_step_of(job.model, "section", "Its orbit is made of points already.")
    model = watching(job.model, section, "section")
    if formulas_of(model).watched[0].symbols.isdisjoint(formulas_of(model).moving):
        raise InputError(f"the section {section!r} uses no variable and not the time, so no orbit can cross it.")
    return replace(job, model=model)


def _crossings(job: Job) -> Array:
    """With the axes (variable, cell, point). The time follows the variables."""
    inputs, blocks = inputs_of(job, job.whole), defaultdict[tuple[int, int], list[Array]](list)
    with long_work("following orbits through the section", 1) as work:
        for cells, block in crossing_blocks(job, inputs, work.advance, job.settings.transient):
            blocks[cells.start, cells.stop].append(block)
            size = block.nbytes * len(blocks[cells.start, cells.stop]) * inputs.start.shape[1] // block.shape[-1]
            check_fits_in_memory(3 * size, "this section", "Ask for a shorter time.")
    parts = {ends: np.concatenate(own, axis=1).mT for ends, own in blocks.items()}
    count = max(int((~np.isnan(part[-1])).sum(1).max()) for part in parts.values())
    points = np.full((job.model.dimension + 1, inputs.start.shape[1], count), np.nan, job.settings.word)
    for (first, last), part in parts.items():
        points[:, first:last, : part.shape[-1]] = part[..., :count]
    return points


def _over_time(result: xr.Dataset, job: Job, dimensions: list[str]) -> xr.Dataset:
    sizes = step_sizes(job)
    if (sizes == sizes.flat[0]).all():
        return result.assign_coords(time=result["step"] * sizes.flat[0]).swap_dims(step="time")
    return result.assign_coords(time=xr.DataArray(sizes, dims=dimensions) * result["step"])
