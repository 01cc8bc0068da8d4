"""Where tiles are computed and written: on this machine, or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from lyapmap.io.grid import Tile
from lyapmap.io.stores.store import Store
from lyapmap.kernels.backend import Devices, available_threads
from lyapmap.sweeps.engine import Engine, result_of
from lyapmap.sweeps.job import Job

Advance = Callable[[float], object]  # hears how many more cells are finished
_TILES_PER_WRITER = 2  # one being written and one waiting; more would only take memory


@dataclass(frozen=True)
class Processors:
    """With a client, the other fields apply on each worker."""

    backend: str = "auto"
    device: Devices = None
    threads: int | None = None
    client: Any = None

    def engine(self, job: Job) -> Engine:
        return Engine(self.backend, self.device, self.threads, job)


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
