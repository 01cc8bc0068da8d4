"""Where tiles are computed and written: on this machine, or on a Dask cluster."""

import itertools
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from lyapmap.errors import BackendError, InputError
from lyapmap.io.grid import Grid, Tile
from lyapmap.io.stores.store import Store
from lyapmap.kernels.backend import Devices
from lyapmap.limits import available_threads
from lyapmap.progress import Advance, unreported
from lyapmap.sweeps import revision
from lyapmap.sweeps.cells import Arrays
from lyapmap.sweeps.engine import Engine, result_of
from lyapmap.sweeps.job import Job, Region
from lyapmap.sweeps.passes.precision import plans_for
from lyapmap.sweeps.rates import engine_for

_TILES_PER_WRITER = 2  # one being written and one waiting; more would only take memory

TASKS_PER_THREAD = 3  # one running, and enough waiting to hide the round trip to the client
_ROUNDS_PER_TASK = 2  # tables for each stream of a device
_CONNECT_SECONDS = 20
_building = threading.Lock()


@dataclass(frozen=True)
class Processors:
    """With a client, the other fields apply on each worker."""

    backend: str = "auto"
    device: Devices = None
    threads: int | None = None
    client: Any = None

    def engine(self, job: Job) -> Engine:
        return engine_for(job, self.backend, self.device, self.threads)


class LocalRunner:
    def __init__(self, engine: Engine, threads: int | None) -> None:
        self._engine, self.backend, self._writers = engine, engine.name, threads or available_threads()

    def write(self, job: Job, store: Store, tiles: Iterable[Tile], advance: Advance) -> None:
        """The engine's threads run ahead while others compress and write. This one only hands tiles over."""
        grid = store.layout.grid
        writing: deque[Future[None]] = deque()
        with ThreadPoolExecutor(self._writers, "lyapmap-writer") as writers:
            for region, arrays in self._engine.compute(job, map(grid.region, tiles), advance):
                writing.append(writers.submit(store.write_tile, grid.tile_of(region), arrays, self.backend))
                while writing and (writing[0].done() or len(writing) > _TILES_PER_WRITER * self._writers):
                    result_of(writing.popleft())
            for future in writing:
                result_of(future)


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
        plans_for(plan.job)


def _describe_worker(plan: _Plan) -> tuple[str, int]:
    """The back end's name, and the cells that a task needs to keep it busy."""
    _check_worker(plan)
    with plan.processors.engine(plan.job) as engine:
        return engine.name, 0 if engine.name == "cpu" else _ROUNDS_PER_TASK * engine.cells_at_once(plan.job)


def _run_tiles(plan: _Plan, tiles: list[Tile]) -> list[tuple[Region, Arrays]]:
    """Write the tiles to the store or, if there is none, return them."""
    _check_worker(plan)
    with plan.processors.engine(plan.job) as engine:
        waiting = iter(tiles) if engine.name == "cpu" else _then_make_room(tiles)
        if plan.store is None:
            return list(engine.compute(plan.job, map(plan.grid.region, waiting)))
        LocalRunner(engine, plan.processors.threads).write(plan.job, plan.store, waiting, unreported)
    return []


def _then_make_room(tiles: list[Tile]) -> Iterator[Tile]:
    """A GPU worker has one thread. Once the last tile is under way the next task may begin, or it would idle."""
    yield from tiles
    _distributed().secede()


def _share(plan: _Plan) -> _Plan:
    """As the result of a task, unlike scattered data, the plan outlives the workers that hold it."""
    return plan


class ClusterRunner:
    """A task depends on no other tile, so Dask can repeat it when a worker dies."""

    def __init__(self, job: Job, processors: Processors) -> None:
        self._client, self._news = processors.client, threading.Event()
        if not isinstance(self._client, _distributed().Client) or self._client.asynchronous:
            raise InputError(f"client must be a synchronous dask.distributed.Client, not {self._client!r}.")
        on_workers = replace(processors, client=None)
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
        if self.backend == "cpu" and processors.threads is None:  # Dask runs a task on each of a worker's threads
            self._plan = replace(self._plan, processors=replace(on_workers, threads=1))

    def write(self, job: Job, store: Store, tiles: Iterable[Tile], advance: Advance) -> None:
        plan = replace(self._plan, job=job, grid=store.layout.grid, store=store)
        self._run(plan, tiles, advance, lambda region, arrays: None)

    def gather(self, grid: Grid, advance: Advance) -> Arrays:
        """The whole job's variables, in the client's memory."""
        whole = self._plan.job.empty_arrays(self._plan.job.shape)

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
