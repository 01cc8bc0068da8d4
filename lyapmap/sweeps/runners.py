"""Where tiles are computed and written: on this machine, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from lyapmap.io.grid import Tile
from lyapmap.io.store import Store
from lyapmap.kernels.backend import Devices
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job

Advance = Callable[[int], object]  # hears how many more cells are finished


@dataclass(frozen=True)
class Processors:
    """With a client, the other fields apply on each worker."""

    backend: str = "auto"
    device: Devices = None
    threads: int | None = None
    client: Any = None


class Runner(Protocol):
    backend: str

    def write(self, job: Job, store: Store, tiles: Iterable[Tile], advance: Advance) -> None: ...


class LocalRunner:
    def __init__(self, engine: Engine) -> None:
        self._engine, self.backend = engine, engine.name

    def write(self, job: Job, store: Store, tiles: Iterable[Tile], advance: Advance) -> None:
        """The engine's threads run ahead while this one compresses and writes."""
        grid = store.layout.grid
        for region, arrays in self._engine.compute(job, map(grid.region, tiles), advance):
            store.write_tile(grid.tile_of(region), arrays, self.backend)
