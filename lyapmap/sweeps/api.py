"""`sweep` and `lyapunov`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from lyapmap.kernels.selection import Devices
from lyapmap.maps.loading import ModelLike
from lyapmap.maps.model import Formula
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job, Settings
from lyapmap.sweeps.progress import check_fits_in_memory, progress_bar

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    model: ModelLike,
    axes: Mapping[str, ArrayLike],
    *,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    transient: int = Settings.transient,
    steps: int = Settings.steps,
    variables: Iterable[str] | None = None,
    precision: str = Settings.precision,
    early_exit: bool = True,
    zero_tolerance: float | None = None,
    follow: str | None = None,
    along: str | None = None,
    backend: str = "auto",
    device: Devices = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Lyapunov exponents, classes, periods and statistics for every combination of the axes' values.

    model:           a Map, a built-in name, or the path of a model file.
    axes:            name -> values, for parameters or for start values. Dimensions come in this order.
    params, initial: values that replace the model's defaults.
    transient:       steps to discard. `steps` are measured after them.
    variables:       the outputs to compute. The default is all but "rotation_number".
    precision:       "float64" or "float32".
    early_exit:      stop an orbit once it has escaped, died out or reached a stable cycle.
    zero_tolerance:  exponents up to this size count as zero. By default each cell's own uncertainty decides.
    follow:          "up" or "down": start each cell where its neighbour on the axis `along` ended. That axis is by
                     default the first swept parameter.
    backend:         "cpu", "cuda", or "auto" for a usable GPU and else the CPU.
    device:          a GPU's number, a list of them, or "all".
    threads:         CPU threads; by default one for each core.
    progress:        show a bar; by default only on a terminal or in a notebook.
    """
    settings = Settings(transient, steps, precision, early_exit, zero_tolerance, follow, along)
    job = Job.create(model, axes, settings, params, initial, variables)
    return run_in_memory(job, backend, device, threads, progress)


def run_in_memory(
    job: Job, backend: str = "auto", device: Devices = None, threads: int | None = None, progress: bool | None = None
) -> xr.Dataset:
    cells = math.prod(job.shape)
    advice = "Write it to disk with store= (-o on the command line), or ask for fewer variables."
    check_fits_in_memory(cells * job.bytes_per_cell, f"a sweep of {cells:,} cells", advice)
    with Engine(backend, device, threads) as engine, progress_bar(cells, progress) as bar:
        ((_, arrays),) = engine.compute(job, [job.whole], bar.update)
    return job.to_dataset(arrays, engine.name)


def lyapunov(
    model: ModelLike,
    *,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    transient: int = Settings.transient,
    steps: int = Settings.steps,
    variables: Iterable[str] | None = None,
    precision: str = Settings.precision,
    early_exit: bool = True,
    zero_tolerance: float | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """What `sweep` gives, for one orbit: a Dataset with no axes. "auto" is the CPU, as a GPU is slow on one orbit."""
    job = Job.create(
        model, {}, Settings(transient, steps, precision, early_exit, zero_tolerance), params, initial, variables
    )
    return run_in_memory(job, "cpu" if backend == "auto" else backend, threads=1, progress=False)
