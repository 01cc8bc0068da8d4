"""How fast a processor sweeps, and so which one `backend="auto"` takes for a job."""

from __future__ import annotations

import functools
import json
import logging
import math
import time
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lyapmap._version import __version__
from lyapmap.errors import BackendError
from lyapmap.kernels.backend import Devices
from lyapmap.kernels.cache import cached
from lyapmap.kernels.gpu import cuda
from lyapmap.kernels.gpu.driver import DeviceBackend
from lyapmap.kernels.selection import each_device, open_backends
from lyapmap.limits import available_threads
from lyapmap.sweeps.cells import program_for
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

_FEW, _MOST = 16, 1024  # cells a side
_STEADY_SECONDS = 0.3  # a shorter run mostly fills and empties the processor
_SMALL_JOB = 1e12  # statements for each core, which take it about a second; opening a card takes as long
_COMPILING = 5e-4  # seconds for a statement, with NVRTC
_WORTHWHILE = 0.8  # of the CPU's time, as both times are estimates


class Rate(NamedTuple):
    """On the fear plane."""

    cells: int
    seconds: float
    least_seconds: float  # for a few cells, whose steps follow one another
    work: float  # of a cell

    @property
    def per_second(self) -> float:
        return self.cells / self.seconds

    def seconds_for(self, work: float, orbits: int, in_a_row: int) -> float:
        return work / self.work * max(orbits / self.per_second, in_a_row * self.least_seconds)


def _fear_job(side: int, precision: str) -> Job:
    centres = (np.arange(side) + 0.5) / side
    return Job.create("fear", {"b": 13 + 12 * centres, "c": 0.5 + 0.5 * centres}, Settings(precision=precision))


def fear_plane(side: int, precision: str, **where: Any) -> tuple[xr.Dataset, float]:
    job, began = _fear_job(side, precision), time.perf_counter()
    with Engine(job=job, **where) as engine:
        ((_, arrays),) = engine.compute(job, [job.whole])
    seconds = time.perf_counter() - began
    return job.to_dataset(arrays, engine.name), seconds


def _work_of(job: Job) -> float:
    lengths = program_for(job).lengths
    return (job.settings.transient + job.settings.steps) * (lengths.get("measure") or lengths["seek_passage"])


def measured_rate(precision: str, **where: Any) -> Rate:
    """Each size is timed at its second run, when all is compiled and its streams and tables exist."""

    def seconds_for(side: int) -> float:
        return min(fear_plane(side, precision, **where)[1] for _ in range(2))

    side, work = _FEW, _work_of(_fear_job(_FEW, precision))
    seconds = least = seconds_for(side)
    while side < _MOST and seconds < max(_STEADY_SECONDS, 4 * least):
        seconds = seconds_for(side := 2 * side)
    return Rate(side**2, seconds, least, work)


def remembered_rate(card: DeviceBackend | None, precision: str, threads: int | None = None, anew: bool = False) -> Rate:
    """Of a card, or of the CPU. It is measured once for each machine, driver and version."""
    from lyapmap.kernels.cpu.compiler import processor_name

    threads = threads or available_threads()
    where = {"backend": card.name, "device": card.device.number} if card else {"backend": "cpu", "threads": threads}
    identity = (
        __version__,
        processor_name(),
        precision,
        (card.device.description, card.device.driver) if card else threads,
    )
    text = cached(identity, ".rate", lambda: json.dumps(measured_rate(precision=precision, **where)).encode(), anew)
    return Rate(*json.loads(text))


def engine_for(
    job: Job, backend: str, device: Devices = None, threads: int | None = None, orbits: int | None = None
) -> Engine:
    """`orbits` is their number, where it is not that of the job's cells."""
    if backend == "auto" and device is None:
        device = _fastest_card(job, open_backends("cpu", None, threads)[0].workers, orbits)
    return Engine(backend, device, threads, job)


def _fastest_card(job: Job, threads: int, orbits: int | None) -> int | None:
    """The number of the NVIDIA GPU that would end the job clearly sooner than the CPU, if there is one."""
    work, orbits = _work_of(job), orbits or math.prod(job.shape) * job.orbits_per_cell
    if work * orbits < _SMALL_JOB * threads:
        return None
    in_a_row = 1 if job.followed_axis is None else job.shape[job.followed_axis]

    def seconds_on(card: DeviceBackend | None) -> float:
        compiling = _COMPILING * sum(program_for(job).lengths.values()) if card else 0
        return compiling + remembered_rate(card, job.settings.precision, threads).seconds_for(work, orbits, in_a_row)

    try:
        found = list(each_device(cuda))
        if not (cards := [one for one in found if isinstance(one, DeviceBackend)]):
            raise next(one for one in found if isinstance(one, BackendError))
        best, on_cpu = min(cards, key=seconds_on), seconds_on(None)
    except BackendError as error:
        if not isinstance(error, cuda.NoGpu):
            _say_once(logging.WARNING, f"Running on the CPU and not on the GPU: {error}")
        return None
    is_worth_it = seconds_on(best) < _WORTHWHILE * on_cpu
    chosen, card = best.device.label if is_worth_it else "the CPU", best.device.description
    speed = f"{on_cpu / seconds_on(best):.2g} times as fast as the CPU"
    _say_once(logging.INFO, f"Running on {chosen}: by its measured rate, {card} would be {speed} on this job.")
    return best.device.number if is_worth_it else None


@functools.cache
def _say_once(level: int, message: str) -> None:
    logging.getLogger("lyapmap").log(level, "%s", message)
