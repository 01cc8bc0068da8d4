"""Run tiles on dask.distributed. A task depends on no other tile, so Dask can repeat it when a worker dies."""

from __future__ import annotations

import itertools
import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lyapmap.errors import BackendError, InputError
from lyapmap.io.grid import Grid, Tile
from lyapmap.io.store import Store
from lyapmap.kernels.selection import open_backends
from lyapmap.sweeps import revision
from lyapmap.sweeps.cells import Arrays, program_for
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job, Region
from lyapmap.sweeps.outputs import OUTPUTS
from lyapmap.sweeps.runners import Advance, LocalRunner, Processors

TASKS_PER_THREAD = 3  # one running, and enough waiting to hide the round trip to the client
_CONNECT_SECONDS = 20
_building = threading.Lock()


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise BackendError("a cluster needs Dask: pip install 'dask[distributed]' (the dask extra).") from None
    return distributed


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    try:
        client = _distributed().Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendError(f"cannot reach a Dask scheduler at {address}: {error}.") from None
    with client:
        yield client


@dataclass(frozen=True)
class _Plan:
    """What all the tasks of a run share. It travels to each worker once."""

    job: Job
    grid: Grid
    processors: Processors
    engine_revision: int
    store: Store | None = None


def _check_worker(plan: _Plan) -> None:
    if plan.engine_revision != revision.ENGINE_REVISION:
        raise BackendError(
            f"a worker has engine revision {revision.ENGINE_REVISION}, and the client {plan.engine_revision}. Install "
            "the same version of lyapmap on both."
        )
    with _building:  # threads that built a program each would compile it each
        program_for(plan.job)


def _describe_worker(plan: _Plan) -> tuple[str, int]:
    """The back end's name, and the cells that keep it busy."""
    _check_worker(plan)
    backends = open_backends(plan.processors.backend, plan.processors.device, plan.processors.threads)
    on_gpus = backends[0].name == "cuda"
    return backends[0].name, sum(backend.table_size(program_for(plan.job)) for backend in backends) if on_gpus else 0


def _run_tiles(plan: _Plan, tiles: list[Tile]) -> list[tuple[Region, Arrays]]:
    """Write the tiles to the store or, if there is none, return them."""
    _check_worker(plan)
    with Engine(plan.processors.backend, plan.processors.device, plan.processors.threads) as engine:
        if plan.store is None:
            return list(engine.compute(plan.job, map(plan.grid.region, tiles)))
        LocalRunner(engine).write(plan.job, plan.store, tiles, lambda cells: None)
    return []


def _share(plan: _Plan) -> _Plan:
    """As the result of a task, unlike scattered data, the plan outlives the workers that hold it."""
    return plan


class ClusterRunner:
    def __init__(self, job: Job, processors: Processors) -> None:
        self._client, self._news = processors.client, threading.Event()
        if not isinstance(self._client, _distributed().Client) or self._client.asynchronous:
            raise InputError(f"client must be a synchronous dask.distributed.Client, not {self._client!r}.")
        # Dask runs a task on each of a worker's threads, so a task needs only one.
        threads = 1 if processors.threads is None else processors.threads
        on_workers = replace(processors, client=None, threads=threads)
        self._plan = _Plan(job, Grid(job.shape, job.shape), on_workers, revision.ENGINE_REVISION)
        with self._explained():
            if not self._client.nthreads():
                logging.getLogger("lyapmap").info("Waiting for the cluster's first worker.")
            probe = self._submit(_describe_worker, self._plan)
            try:
                while not self._finished({probe}):
                    pass
                self.backend, self._task_cells = probe.result()
            finally:
                self._cancel([probe])

    def write(self, job: Job, store: Store, tiles: Iterable[Tile], advance: Advance) -> None:
        plan = replace(self._plan, job=job, grid=store.layout.grid, store=store)
        self._run(plan, tiles, advance, lambda region, arrays: None)

    def gather(self, grid: Grid, advance: Advance) -> Arrays:
        """The whole job's variables, in the client's memory."""
        job = self._plan.job
        whole = {
            name: np.empty(job.variable_shape(name), OUTPUTS[name].storage_type(job.settings.precision))
            for name in job.variables
        }

        def keep(region: Region, arrays: Arrays) -> None:
            for name, values in arrays.items():
                whole[name][region] = values

        self._run(replace(self._plan, grid=grid), grid, advance, keep)
        return whole

    def _run(
        self, plan: _Plan, tiles: Iterable[Tile], advance: Advance, keep: Callable[[Region, Arrays], None]
    ) -> None:
        waiting = iter(tiles)
        running: dict[Any, list[Tile]] = {}
        threads, counted = 1, -math.inf
        with self._explained():
            shared = self._submit(_share, plan)
            try:
                while True:
                    if time.monotonic() - counted > 2:  # workers come and go
                        threads, counted = max(1, sum(self._client.nthreads().values())), time.monotonic()
                    limit = TASKS_PER_THREAD * threads
                    # A GPU wants several tiles at once, but not so many that another GPU gets none.
                    size = max(1, min(self._task_cells // math.prod(plan.grid.tile_shape), len(plan.grid) // limit))
                    while len(running) < limit and (batch := list(itertools.islice(waiting, size))):
                        running[self._submit(_run_tiles, shared, batch)] = batch
                    if not running:
                        return
                    for future in self._finished(set(running)):
                        for region, arrays in future.result():
                            keep(region, arrays)
                        advance(sum(map(plan.grid.cells, running.pop(future))))
            finally:
                self._cancel([*running, shared])

    def _submit(self, task: Callable[..., object], *arguments: object) -> Any:
        future = self._client.submit(task, *arguments, pure=False)
        future.add_done_callback(lambda _: self._news.set())  # distributed.wait works only with the default client
        return future

    def _finished(self, futures: set[Any]) -> set[Any]:
        """Returns soon even if nothing has finished, so that new workers and Ctrl-C are noticed."""
        self._news.wait(0.2)
        self._news.clear()
        return {future for future in futures if future.done()}

    def _cancel(self, futures: list[Any]) -> None:
        """Releasing waits for no answer, so it also works when the scheduler is gone."""
        for future in futures:
            future.release()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            yield
        except KilledWorker as error:
            raise BackendError(
                "several Dask workers died on the same tile. If they ran out of memory, choose a smaller tile."
            ) from error
        except (CancelledError, ClosedClientError, OSError) as error:
            raise BackendError(f"the Dask cluster was lost or cancelled the run ({error}).") from error
