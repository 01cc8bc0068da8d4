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

from lyapmap.errors import BackendError
from lyapmap.io.grid import slabs
from lyapmap.kernels.backend import Backend, Devices, Piece, Signals, compute_pieces
from lyapmap.kernels.language.plan import Plan
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.orbits.iteration import cut
from lyapmap.kernels.selection import open_backends
from lyapmap.sweeps.cells import Arrays, Inputs, piece_of, plan_for, program_for
from lyapmap.sweeps.job import Job, Region
from lyapmap.sweeps.passes.coexistence import count_attractors
from lyapmap.sweeps.passes.following import follow_pieces
from lyapmap.sweeps.passes.precision import plans_for
from lyapmap.sweeps.passes.referee import compute_orbits

Result = TypeVar("Result")
_TABLES_PER_THREAD = 2  # at least, so that the threads end at about the same time
_EVEN_TABLES = 16  # for each thread; from here on they do so whatever each table costs
_CELLS_AHEAD = 2**17  # finished work that may wait for a slow table before it
_FEWEST_LINES = 32  # followed lines in a table: fewer would leave most lanes empty
_MOST_FOLLOWED_BYTES = 2**27
_POLL_SECONDS = 0.2  # an endless wait would not notice Ctrl-C on Windows


@dataclass
class _Group:
    """Parts of regions that together fill about one table, with their outputs; and the regions that they complete."""

    parts: list[tuple[Region, Arrays]] = field(default_factory=list)
    completed: list[tuple[Region, Arrays]] = field(default_factory=list)
    cells: int = 0


class _Tally:
    """Counts the cells that are done. While tables take long, their steps so far count as parts of cells."""

    def __init__(self, job: Job, signals: Signals, advance: Callable[[float], object]) -> None:
        self._signals, self._advance, self._steps_before = signals, advance, float(signals.steps[0])
        self._cell_steps = job.steps_per_cell
        self.begun = self._finished = self._reported = 0.0

    def finish(self, cells: int) -> None:
        self._finished += cells
        self.report()

    def report(self) -> None:
        by_steps = min((float(self._signals.steps[0]) - self._steps_before) / self._cell_steps, self.begun)
        if (done := max(self._finished, by_steps)) > self._reported:
            self._advance(done - self._reported)
            self._reported = done


def result_of(future: Future[Result], meanwhile: Callable[[], object] = lambda: None) -> Result:
    while not wait([future], _POLL_SECONDS).done:
        meanwhile()
    return future.result()


class Engine:
    """A context manager. Leaving it stops all work promptly. Tables are only ever used on its own threads."""

    def __init__(
        self, backend: str = "auto", device: Devices = None, threads: int | None = None, job: Job | None = None
    ) -> None:
        """A device that cannot run `job` is refused at once. `rates.engine_for` chooses one for "auto"."""
        self._backends = open_backends(backend, device, threads)
        for processor in self._backends if job else ():
            processor.check_precision(job.settings.word)  # type: ignore[union-attr]
        self.name = self._backends[0].name
        self._idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for _ in range(self._backends[0].workers):
            for processor in self._backends:
                self._idle.put(processor)
        self._workers = self._idle.qsize()
        self._pool = ThreadPoolExecutor(self._workers, "lyapmap")
        self._signals = Signals()

    def __enter__(self) -> Engine:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.cancel()
        self._pool.shutdown(cancel_futures=True)
        for processor in self._backends if isinstance(error, BackendError) else ():
            processor.forget()

    def cancel(self) -> None:
        """From any thread: make `compute` raise `Cancelled`."""
        self._signals.cancel()

    def cells_at_once(self, job: Job) -> int:
        return self._workers * self._table_cells(job)

    def compute(
        self,
        job: Job,
        regions: Iterable[Region],
        advance: Callable[[float], object] = lambda cells: None,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> Iterator[tuple[Region, Arrays]]:
        """Yield each region with its variables, in order. `advance` hears of more cells done, on the caller's thread.

        A bounded amount of work runs ahead, so whatever the caller does with one region overlaps computing the next.
        So does `meanwhile`, which is called before each wait.
        """
        plans_for(job)  # or each thread would build one
        size = self._table_cells(job)
        groups = _groups(job, regions, size, self._workers)
        running: deque[tuple[Future[None], _Group]] = deque()
        ahead = self._workers + max(len(self._backends), _CELLS_AHEAD // (size * job.orbits_per_cell))
        tally = _Tally(job, self._signals, advance)
        while True:
            while len(running) < ahead and (group := next(groups, None)):
                running.append((self._submit(functools.partial(self._fill, job, group)), group))
                tally.begun += group.cells
            if not running:
                return
            meanwhile()
            future, group = running.popleft()
            result_of(future, tally.report)
            tally.finish(group.cells)
            yield from group.completed

    def compute_cells(self, job: Job, inputs: Inputs) -> Arrays:
        """The job's variables for cells that need not lie on its axes, with one row for each column of `inputs`."""
        piece = inputs.piece(job.empty_arrays(inputs.start.shape[1:]))
        return self.run(plan_for(job), piece)

    def run(self, plan: Plan, piece: Piece) -> Arrays:
        """Follow any plan on cells in a row, and return their outputs."""
        size = self._orbits_per_table(plan.program, piece.size)
        parts = (piece.part(0, slice(*ends)) for ends in cut(0, piece.size, size))
        for future in [self._submit(functools.partial(compute_pieces, plan, [part])) for part in parts]:
            result_of(future)
        return dict(piece.outputs)

    def _orbits_per_table(self, program: Program, orbits: float = math.inf) -> int:
        largest = min(processor.table_size(program) for processor in self._backends)
        share = orbits / (_TABLES_PER_THREAD * self._workers)
        return math.ceil(min(largest, max(share, self._backends[0].smallest_table)))

    def _table_cells(self, job: Job) -> int:
        cells, program = math.prod(job.shape), program_for(job)
        if job.followed_axis is None:
            return math.ceil(self._orbits_per_table(program, cells * job.orbits_per_cell) / job.orbits_per_cell)
        # A column takes a whole line, so only with many lines do the cells that run longest fill the lanes.
        length = job.shape[job.followed_axis]
        most_lines = min(self._orbits_per_table(program), _MOST_FOLLOWED_BYTES // (job.bytes_per_cell * length))
        return length * max(_FEWEST_LINES, min(most_lines, math.ceil(cells / length / self._workers)))

    def _submit(self, work: Callable[[Backend, Signals], None]) -> Future[None]:
        def on_an_idle_processor() -> None:
            processor = self._idle.get()
            try:
                work(processor, self._signals)
            finally:
                self._idle.put(processor)

        return self._pool.submit(on_an_idle_processor)

    @staticmethod
    def _fill(job: Job, group: _Group, backend: Backend, signals: Signals) -> None:
        pieces: list[Piece] = [piece_of(job, region, outputs, backend, signals) for region, outputs in group.parts]
        if job.sampling:
            count_attractors(job, job.sampling, pieces, backend, signals)
        elif job.followed_axis is None:
            compute_orbits(job, pieces, backend, signals)
        else:
            follow_pieces(job, job.followed_axis, pieces, backend, signals)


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
