"""The states that orbits pass through."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lyapmap.errors import InputError
from lyapmap.formulas.text.numbers import Formula
from lyapmap.memory import check_fits_in_memory
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import formulas_of, kind_of
from lyapmap.sweeps.cells import inputs_of, step_sizes
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.settings import Settings, in_steps
from lyapmap.sweeps.trajectories import trajectories


def orbit(
    model: ModelLike,
    axes: Mapping[str, ArrayLike] | None = None,
    *,
    transient: int | None = None,
    steps: int | None = None,
    transient_time: Formula | None = None,
    time: Formula | None = None,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    precision: str = Settings.precision,
) -> xr.Dataset:
    """The states from step `transient` to step `transient + steps`, one variable for each state variable.

    Unless given, the transient is 0, and the steps are 1,000 for a map and 10,000 for a flow. A flow takes them in its
    own time too, and its orbit has the dimension `time`. Where the forcing period, and with it the size of a step,
    varies along an axis, the dimension is `step`, and `time` is a coordinate of both.

    `axes` gives several values of parameters, or several start values, side by side; the coordinate for the start
    values of x is named x_start. Once an orbit has escaped or left the map's domain, its states are NaN.
    """
    model = load_model(model)
    settings = Settings(
        *in_steps(model, transient, steps, transient_time, time, kind_of(model).lengths.orbit), precision
    )
    has_time = formulas_of(model).time_step is not None
    job = Job.create(model, axes, settings, params, initial)
    model, count, cells = job.model, job.settings.steps + 1, math.prod(job.shape)
    coordinates = {f"{name}_start" if name in model.variables else name: values for name, values in job.axes.items()}
    names = [*model.variables, *coordinates, "step", *(["time"] if has_time else [])]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the name {repeated[0]!r} collides with a coordinate of an orbit; rename it in the model.")
    check_fits_in_memory(12 * cells * count * model.dimension, "this orbit", "Ask for fewer steps.")
    states = trajectories(job, inputs_of(job, job.whole), job.settings.transient, count)
    states[:, np.logical_or.accumulate(~np.isfinite(states).all(0), axis=1)] = np.nan
    attributes = {name: value for name, value in job.attributes().items() if name != "settings"}
    result = xr.Dataset(
        {
            name: ((*coordinates, "step"), values.reshape(*job.shape, count))
            for name, values in zip(model.variables, states, strict=True)
        },
        {**coordinates, "step": job.settings.transient + np.arange(count)},
        {**attributes, "result": "orbit", "diverges": int(np.isnan(states[..., -1]).any())},
    )
    return _over_time(result, job, list(coordinates)) if has_time else result


def _over_time(result: xr.Dataset, job: Job, dimensions: list[str]) -> xr.Dataset:
    sizes = step_sizes(job)
    if (sizes == sizes.flat[0]).all():
        return result.assign_coords(time=result["step"] * sizes.flat[0]).swap_dims(step="time")
    return result.assign_coords(time=xr.DataArray(sizes, dims=dimensions) * result["step"])
