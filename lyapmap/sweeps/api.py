"""`sweep`, `resume` and `lyapunov`."""

from __future__ import annotations

import importlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from lyapmap.errors import InputError, explains_keywords
from lyapmap.formulas.text.numbers import Formula
from lyapmap.io.stores.folders import Location, folder_at
from lyapmap.kernels.backend import Devices
from lyapmap.memory import check_fits_in_memory
from lyapmap.models.loading import ModelLike, load_model, model_of
from lyapmap.models.values import with_quantities
from lyapmap.sweeps.advice import advise_on_doubt, advise_on_rates, advise_on_step
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.lengths import in_steps
from lyapmap.sweeps.outputs import SpectrumClass
from lyapmap.sweeps.settings import Settings, checked_flag
from lyapmap.sweeps.tiles.runners import ClusterRunner, Processors
from lyapmap.sweeps.tiles.sizes import TileSize, grid_for

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_MOST_CELLS_READ_BACK = 2**24


@explains_keywords
def sweep(
    model: ModelLike,
    axes: Mapping[str, ArrayLike],
    *,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    transient: int | None = None,
    steps: int | None = None,
    transient_time: Formula | None = None,
    time: Formula | None = None,
    maxima_of: str | None = None,
    maxima_above: float | None = None,
    observe: Mapping[str, Formula] | None = None,
    first_passage: str | None = None,
    variables: Iterable[str] | None = None,
    precision: str = Settings.precision,
    early_exit: bool = True,
    zero_tolerance: float | None = None,
    max_steps: int | None = None,
    finite_time: bool = False,
    follow: str | None = None,
    along: str | None = None,
    backend: str = "auto",
    device: Devices = None,
    threads: int | None = None,
    progress: bool | None = None,
    store: Location | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    tile: TileSize = None,
    client: Client | None = None,
) -> xr.Dataset:
    """Lyapunov exponents, classes, periods and statistics for every combination of the axes' values.

    model:           a Map, a Flow, a built-in name, or the path of a model file.
    axes:            name -> values, for parameters or for start values. Dimensions come in this order.
    params, initial: values that replace the model's defaults.
    transient:       steps to discard. `steps` are measured after them. Unless given, they are 1,024 and 10,240 for
                     a map, and 20,000 and 100,000 for a flow.
    transient_time:  with `time`, the same in a flow's own time. A flow with no step and none of these lengths runs for
                     as long as its time scale asks, and the output `time_step` is then each cell's unit of time.
    maxima_of:       the variable whose maxima in one lap are the period of a flow's limit cycle; by default the first.
    maxima_above:    only its maxima above this level count, as the spikes of a burst do.
    observe:         name -> formula, beside the model's own. Each gets an `observed_mean`, `observed_std`,
                     `observed_min` and `observed_max` over the measured run.
    first_passage:   a condition such as "x < 1e-3". The output of this name is the first step, or a flow's time, at
                     which it holds, counted from the start; NaN if it does not within the run.
    variables:       the outputs to compute. The default is all but "rotation_number".
    precision:       "float64"; "mixed", which measures chaos in float32 and all else in float64; or "float32".
    early_exit:      stop an orbit once it has escaped, died out or reached a stable cycle.
    zero_tolerance:  exponents up to this size count as zero. By default each cell's own uncertainty decides.
    max_steps:       run the cells that are in doubt on, until they are decided or have taken this many steps in all.
    finite_time:     give the exponents as the plain mean over `steps`, even on a cycle.
    follow:          "up" or "down": start each cell where its neighbour on the axis `along` ended. That axis is by
                     default the first swept parameter.
    backend:         "cpu", "cuda", "opencl", or "auto" for a usable CUDA GPU and else the CPU.
    device:          a device's number, a list of them, or "all".
    threads:         CPU threads; by default one for each core.
    progress:        show a bar. By default a terminal or a notebook gets one, and else the logger "lyapmap" is told.
    store:           a path or an fsspec URL. Tiles are written there as they finish, and the Dataset is lazy. If the
                     store holds a part of the same sweep, only the rest is computed.
    overwrite:       first delete the lyapmap store that is there. Nothing else is ever deleted.
    storage_options: passed to fsspec with a URL.
    tile:            the cells along each side of a tile: one number, or one for each axis. It changes no result.
    client:          a dask.distributed Client. Its workers compute the tiles; backend, device and threads apply there.
    """
    model = with_quantities(load_model(model), observe, first_passage)
    method = precision, early_exit, zero_tolerance, follow, along, max_steps, finite_time, maxima_of, maxima_above
    settings = replace(
        Settings(0, 0, *method), **in_steps(model, transient, steps, transient_time, time, max_steps=max_steps)
    )
    job = Job.create(model, axes, settings, params, initial, variables)
    destination = Destination(store, overwrite, storage_options, tile)
    return run_job(job, Processors(backend, device, threads, client), destination, progress)


@dataclass(frozen=True)
class Destination:
    """With no store, the results stay in memory."""

    store: Location | None = None
    overwrite: bool = False
    storage_options: Mapping[str, Any] | None = None
    tile: TileSize = None


def run_job(
    job: Job, processors: Processors, to: Destination | None = None, progress: bool | None = None
) -> xr.Dataset:
    return _with_advice(_result_of(job, processors, to or Destination(), progress))


def _with_advice(result: xr.Dataset) -> xr.Dataset:
    if "step_error" in result.data_vars and result["step_error"].size <= _MOST_CELLS_READ_BACK:
        advise_on_step(model_of(result), result["step_error"].values)
    classes = result.get("spectrum_class")
    # The first cell is enough to rule it out for most sweeps, and a store need not be read then.
    if classes is not None and classes.size <= _MOST_CELLS_READ_BACK and "sampling" not in result.attrs:
        parts = classes.variable[(0,) * classes.ndim], classes.variable
        if all((part.values == SpectrumClass.DIVERGED).all() for part in parts):
            advise_on_rates(model_of(result))
    return result


def _result_of(job: Job, processors: Processors, to: Destination, progress: bool | None) -> xr.Dataset:
    overwrite = checked_flag("overwrite", to.overwrite)
    if to.store is not None:
        from lyapmap.sweeps.tiles.stored import run_into_store

        return run_into_store(job, folder_at(to.store, to.storage_options), processors, overwrite, to.tile, progress)
    if overwrite or to.storage_options:
        raise InputError(f"{'overwrite' if overwrite else 'storage_options'} needs a store (-o on the command line).")
    if to.tile is not None:
        grid_for(job, to.tile)  # a mistake should not wait for the day that a store is added
    _check_job_fits(job)
    if processors.client is not None:
        return _gather_from_cluster(job, processors, to.tile, progress)
    with processors.engine(job) as engine, job.progress(progress) as advance:
        ((_, arrays),) = engine.compute(job, [job.whole], advance, lambda: importlib.import_module("xarray"))
    return job.to_dataset(arrays, engine.name)


@explains_keywords
def resume(
    store: Location,
    *,
    verify: bool = True,
    backend: str = "auto",
    device: Devices = None,
    threads: int | None = None,
    progress: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
    client: Client | None = None,
) -> xr.Dataset:
    """Finish the sweep in a store, which holds the model and every setting, and return its lazy Dataset.

    verify: read the finished tiles, and compute damaged ones again. False trusts their records, and starts sooner.

    The other options are those of `sweep`. They need not be the ones that the store was begun with.
    """
    from lyapmap.sweeps.tiles.stored import resume_store

    processors = Processors(backend, device, threads, client)
    return _with_advice(resume_store(folder_at(store, storage_options), processors, verify, progress))


def _check_job_fits(job: Job) -> None:
    cells = math.prod(job.shape)
    advice = "Write it to disk with store= (-o on the command line), or ask for fewer variables."
    check_fits_in_memory(cells * job.bytes_per_cell, f"a sweep of {cells:,} cells", advice)


def _gather_from_cluster(job: Job, processors: Processors, tile: TileSize, progress: bool | None) -> xr.Dataset:
    grid, runner = grid_for(job, tile), ClusterRunner(job, processors)
    with job.progress(progress) as advance:
        return job.to_dataset(runner.gather(grid, advance), runner.backend)


@explains_keywords
def lyapunov(
    model: ModelLike,
    *,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    transient: int | None = None,
    steps: int | None = None,
    transient_time: Formula | None = None,
    time: Formula | None = None,
    maxima_of: str | None = None,
    maxima_above: float | None = None,
    observe: Mapping[str, Formula] | None = None,
    first_passage: str | None = None,
    variables: Iterable[str] | None = None,
    precision: str = Settings.precision,
    early_exit: bool = True,
    zero_tolerance: float | None = None,
    max_steps: int | None = None,
    finite_time: bool = False,
    backend: str = "auto",
    device: Devices = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """What `sweep` gives, for one orbit: a Dataset with no axes. "auto" is the CPU, as a GPU is slow on one orbit.

    If the class is doubtful, a warning to the logger "lyapmap" says why, and what to change.
    """
    model = with_quantities(load_model(model), observe, first_passage)
    method = precision, early_exit, zero_tolerance, None, None, max_steps, finite_time, maxima_of, maxima_above
    settings = replace(
        Settings(0, 0, *method), **in_steps(model, transient, steps, transient_time, time, max_steps=max_steps)
    )
    job = Job.create(model, {}, settings, params, initial, variables)
    processors = Processors(
        "cpu" if backend == "auto" and device is None else backend, device, 1 if threads is None else threads
    )
    result = run_job(job, processors, progress=progress)
    advise_on_doubt(result)
    return result
