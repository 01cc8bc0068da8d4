"""Share the cells of a job among the threads of this machine's processors."""

from __future__ import annotations

import functools
import math
import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from lyapmap.io.grid import slabs
from lyapmap.kernels.backend import Backend, Cancel, Devices, Piece
from lyapmap.kernels.selection import open_backends
from lyapmap.kernels.stages.schedule import cut
from lyapmap.sweeps.cells import Arrays, Inputs, compute_pieces, piece_of, plan_for, program_for
from lyapmap.sweeps.following import follow_pieces
from lyapmap.sweeps.job import Job, Region

Result = TypeVar("Result")
_TABLES_PER_THREAD = 4  # at least, so that the threads end at about the same time
_EVEN_TABLES = 16  # for each thread; from here on they do so whatever each table costs
_CELLS_AHEAD = 2**17  # finished work that may wait for a slow table before it
_FEWEST_LINES = 32  # followed lines in a table: fewer would leave most lanes empty
_MOST_FOLLOWED_BYTES = 2**27
_LINES_FOR_A_GPU = 4096
_POLL_SECONDS = 0.2  # an endless wait would not notice Ctrl-C on Windows


@dataclass
class _Group:
    """Parts of regions that together fill about one table, with their outputs; and the regions that they complete."""

    parts: list[tuple[Region, Arrays]] = field(default_factory=list)
    completed: list[tuple[Region, Arrays]] = field(default_factory=list)
    cells: int = 0


def result_of(future: Future[Result]) -> Result:
    while not wait([future], _POLL_SECONDS).done:
        pass
    return future.result()


def suits_gpu(job: Job) -> bool:
    """The cells of a followed line run one after another."""
    return job.followed_axis is None or math.prod(job.shape) // job.shape[job.followed_axis] >= _LINES_FOR_A_GPU


class Engine:
    """A context manager. Leaving it stops all work promptly. Tables are only ever used on its own threads."""

    def __init__(
        self, backend: str = "auto", device: Devices = None, threads: int | None = None, job: Job | None = None
    ) -> None:
        """With `job`, "auto" considers its shape, and a device that cannot run it is refused at once."""
        self._backends = open_backends(backend, device, threads, job is None or suits_gpu(job))
        for processor in self._backends if job else ():
            processor.check_precision(job.settings.precision)  # type: ignore[union-attr]
        self.name = self._backends[0].name
        self._idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for _ in range(self._backends[0].workers):
            for processor in self._backends:
                self._idle.put(processor)
        self._workers = self._idle.qsize()
        self._pool = ThreadPoolExecutor(self._workers, "lyapmap")
        self._cancel = Cancel()

    def __enter__(self) -> Engine:
        return self

    def __exit__(self, *error: object) -> None:
        self.cancel()
        self._pool.shutdown(cancel_futures=True)

    def cancel(self) -> None:
        """From any thread: make `compute` raise `Cancelled`."""
        self._cancel.set()

    def cells_at_once(self, job: Job) -> int:
        return self._workers * self._table_cells(job, math.prod(job.shape))

    def compute(
        self, job: Job, regions: Iterable[Region], advance: Callable[[int], object] = lambda cells: None
    ) -> Iterator[tuple[Region, Arrays]]:
        """Yield each region with its variables, in order. `advance` hears of finished cells, on the caller's thread.

        A bounded amount of work runs ahead, so whatever the caller does with one region overlaps computing the next.
        """
        plan_for(job)  # or each thread would build one
        size = self._table_cells(job, math.prod(job.shape))
        groups = _groups(job, regions, size, self._workers)
        running: deque[tuple[Future[None], _Group]] = deque()
        ahead = self._workers + max(len(self._backends), _CELLS_AHEAD // size)
        while True:
            while len(running) < ahead and (group := next(groups, None)):
                running.append((self._submit(functools.partial(self._fill, job, group)), group))
            if not running:
                return
            future, group = running.popleft()
            result_of(future)
            advance(group.cells)
            yield from group.completed

    def compute_cells(self, job: Job, inputs: Inputs) -> Arrays:
        """The job's variables for cells that need not lie on its axes, with one row for each column of `inputs`."""
        plan_for(job)
        count = inputs.start.shape[1]
        whole = inputs.piece(job.empty_arrays((count,)))
        parts = (whole.part(0, slice(*ends)) for ends in cut(0, count, self._table_cells(job, count)))
        for future in [self._submit(functools.partial(compute_pieces, job, [part])) for part in parts]:
            result_of(future)
        return dict(whole.outputs)

    def _table_cells(self, job: Job, cells: int) -> int:
        largest = min(processor.table_size(program_for(job)) for processor in self._backends)
        if job.followed_axis is None:
            return min(
                largest, max(math.ceil(cells / (_TABLES_PER_THREAD * self._workers)), self._backends[0].smallest_table)
            )
        # A column takes a whole line, so only with many lines do the cells that run longest fill the lanes.
        length = job.shape[job.followed_axis]
        most_lines = min(largest, _MOST_FOLLOWED_BYTES // (job.bytes_per_cell * length))
        return length * max(_FEWEST_LINES, min(most_lines, math.ceil(cells / length / self._workers)))

    def _submit(self, work: Callable[[Backend, Cancel], None]) -> Future[None]:
        def on_an_idle_processor() -> None:
            processor = self._idle.get()
            try:
                work(processor, self._cancel)
            finally:
                self._idle.put(processor)

        return self._pool.submit(on_an_idle_processor)

    @staticmethod
    def _fill(job: Job, group: _Group, backend: Backend, cancel: Cancel) -> None:
        pieces: list[Piece] = [piece_of(job, region, outputs) for region, outputs in group.parts]
        if job.followed_axis is None:
            compute_pieces(job, pieces, backend, cancel)
        else:
            follow_pieces(job, job.followed_axis, pieces, backend, cancel)


def _groups(job: Job, regions: Iterable[Region], size: int, workers: int) -> Iterator[_Group]:
    group = _Group()
    for region in regions:
        shape = job.region_shape(region)
        arrays = job.empty_arrays(shape)
        for within in _parts(shape, size, job.followed_axis, workers):
            spans = [range(length)[a][b] for length, a, b in zip(job.shape, region, within, strict=True)]
            cells = math.prod(map(len, spans))
            if group.parts and group.cells + cells > size:
                yield group
                group = _Group()
            part = tuple(slice(span.start, span.stop, span.step) for span in spans)
            view: Any = (*within, ...)  # without the dots, one orbit's arrays would give numbers
            group.parts.append((part, {name: array[view] for name, array in arrays.items()}))
            group.cells += cells
        group.completed.append((region, arrays))
    if group.parts:
        yield group


def _parts(shape: tuple[int, ...], size: int, uncut: int | None, workers: int) -> Iterator[Region]:
    """Cut a region into parts of about `size` cells.

    A few parts take every k-th row, and so cost about the same. Many even out anyway, and slabs are quicker to fill.
    """
    wanted, strides = math.ceil(math.prod(shape) / size), []
    if uncut is None and wanted > _EVEN_TABLES * workers:
        return slabs(shape, size)
    for axis, length in enumerate(shape):
        strides.append(1 if axis == uncut else min(length, wanted))
        wanted = math.ceil(wanted / strides[-1])
    return (tuple(map(slice, offsets, shape, strides)) for offsets in np.ndindex(*strides))
