"""The states that orbits pass through."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lyapmap.errors import InputError
from lyapmap.formulas.numbers import Formula
from lyapmap.maps.loading import ModelLike
from lyapmap.memory import check_fits_in_memory
from lyapmap.sweeps.cells import inputs_of
from lyapmap.sweeps.job import Job, Settings
from lyapmap.sweeps.trajectories import trajectories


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
