"""Share the regions of a job among the threads of this machine's processors."""

from __future__ import annotations

import math
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from lyapmap.kernels.backend import Backend, Devices
from lyapmap.kernels.selection import open_backends
from lyapmap.sweeps.cells import Arrays, compute_regions, program_for
from lyapmap.sweeps.job import Job, Region
from lyapmap.sweeps.outputs import OUTPUTS


@dataclass
class _Piece:
    """A part of a region, and the arrays of the whole region that it fills."""

    region: Region
    within: Region
    target: Arrays


class Engine:
    """A context manager. Leaving it stops all work within one launch."""

    def __init__(self, backend: str = "auto", device: Devices = None, threads: int | None = None) -> None:
        self._backends = open_backends(backend, device, threads)
        self.name = self._backends[0].name
        self._idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for turn in range(max(processor.workers for processor in self._backends)):
            for processor in self._backends:
                if turn < processor.workers:
                    self._idle.put(processor)
        self._workers = self._idle.qsize()
        self._pool = ThreadPoolExecutor(self._workers, "lyapmap")
        self._cancel = threading.Event()

    def __enter__(self) -> Engine:
        return self

    def __exit__(self, *error: object) -> None:
        self.cancel()
        self._pool.shutdown(cancel_futures=True)

    def cancel(self) -> None:
        """From any thread: make `compute` raise `Cancelled`."""
        self._cancel.set()

    def compute(
        self, job: Job, regions: Iterable[Region], advance: Callable[[int], object] = lambda cells: None
    ) -> Iterator[tuple[Region, Arrays]]:
        """Yield each region with its variables, in order. `advance` hears of finished cells, on the caller's thread.

        A bounded amount of work runs ahead, so whatever the caller does with one region overlaps computing the next.
        """
        size = self._piece_size(job)
        groups = self._groups(job, regions, size)
        running: deque[tuple[Future[int], list[tuple[Region, Arrays]]]] = deque()
        # Enough to keep every thread busy while the caller writes a tile.
        ahead = 2 * self._workers + 2**17 // size
        while True:
            while len(running) < ahead and (group := next(groups, None)):
                running.append((self._pool.submit(self._fill, job, group[0]), group[1]))
            if not running:
                return
            future, completed = running.popleft()
            while not wait([future], timeout=0.2).done:  # an endless wait would not notice Ctrl-C on Windows
                pass
            advance(future.result())
            yield from completed

    def _piece_size(self, job: Job) -> int:
        program = program_for(job)
        even_share = math.ceil(math.prod(job.shape) / (4 * self._workers))
        largest = min(processor.table_size(program) for processor in self._backends)
        return min(largest, max(even_share, self._backends[0].smallest_table))

    def _groups(
        self, job: Job, regions: Iterable[Region], size: int
    ) -> Iterator[tuple[list[_Piece], list[tuple[Region, Arrays]]]]:
        """Pieces that fill about one table together, with the regions that they complete."""
        pieces: list[_Piece] = []
        completed: list[tuple[Region, Arrays]] = []
        cells = 0
        for region in regions:
            target = {
                name: np.empty(job.variable_shape(name, region), OUTPUTS[name].storage_type(job.settings.precision))
                for name in job.variables
            }
            for within in _interleaved(job.region_shape(region), size, job.followed_axis):
                spans = (range(length)[a][b] for length, a, b in zip(job.shape, region, within, strict=True))
                piece = _Piece(tuple(slice(span.start, span.stop, span.step) for span in spans), within, target)
                more = math.prod(job.region_shape(piece.region))
                if pieces and cells + more > size:
                    yield pieces, completed
                    pieces, completed, cells = [], [], 0
                pieces.append(piece)
                cells += more
            completed.append((region, target))
        if pieces:
            yield pieces, completed

    def _fill(self, job: Job, pieces: list[_Piece]) -> int:
        processor = self._idle.get()
        try:
            results = compute_regions(job, [piece.region for piece in pieces], processor, self._cancel)
        finally:
            self._idle.put(processor)
        for piece, arrays in zip(pieces, results, strict=True):
            for name, values in arrays.items():
                piece.target[name][piece.within] = values
        return sum(math.prod(job.region_shape(piece.region)) for piece in pieces)


def _interleaved(shape: tuple[int, ...], size: int, uncut: int | None) -> Iterator[Region]:
    """Cut a region into pieces of about `size` cells that take every k-th row, and so cost about the same."""
    wanted = math.ceil(math.prod(shape) / size)
    if uncut is not None:  # a followed line fills one lane, so a piece needs several lines
        wanted = min(wanted, math.ceil(math.prod(shape) / shape[uncut] / 16))
    strides = []
    for axis, length in enumerate(shape):
        strides.append(1 if axis == uncut else min(length, wanted))
        wanted = math.ceil(wanted / strides[-1])
    for offsets in np.ndindex(*strides):
        yield tuple(slice(offset, None, stride) for offset, stride in zip(offsets, strides, strict=True))
