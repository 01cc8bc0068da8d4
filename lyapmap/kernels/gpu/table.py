"""A table in a device's memory.

The lists of cells stay on the device too. The host knows only a bound on the size of each, and launches that many
threads; those beyond the list return at once. So it waits only to keep the queue short, and then learns the true sizes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from lyapmap.kernels.backend import Piece, Signals, Table
from lyapmap.kernels.gpu.transfer import Workspace, flat_inputs, packed_results
from lyapmap.kernels.language.plan import ALL, Keep, Plan, Run
from lyapmap.kernels.language.program import Program

WAIT_SECONDS = 0.1  # far below a display watchdog's 2 s even with several streams, and short enough for Ctrl-C
_FIRST_WORK = 100_000  # statements for each thread of the smallest launch: milliseconds on any device
_GROWTH = 4  # a stretch that was quick may just have had easy cells

MOST_LISTS = 7  # with the spare one, into which a list is kept
_WARP = 32


class Pace:
    """How much work a device may be given before the host waits for it. How work is split never changes a result.

    Work is counted in statements run. Fewer cells than `fewest` leave the device idle, and take no less time.
    """

    def __init__(self, fewest: int) -> None:
        self.fewest = fewest
        self.allowance = float(fewest * _FIRST_WORK)

    def work(self, cells: int, statements: float) -> float:
        return max(cells, self.fewest) * statements

    def cells(self, statements: float) -> int:
        """The most that one launch may take."""
        return max(1, int(self.allowance / statements / self.fewest)) * self.fewest

    def record(self, at_most: float, at_least: float, seconds: float) -> None:
        """Learn from a stretch, whose work is known only between two bounds."""
        share = WAIT_SECONDS / max(seconds, 1e-6)
        if share < 1:
            self.allowance = min(self.allowance, max(at_most * share, self.allowance / _GROWTH**2))
        else:
            self.allowance = max(self.allowance, at_least * min(share, _GROWTH))


@dataclass
class _Cells:
    place: int  # among the table's lists
    counter: int  # the place of its size among the sizes
    bound: int
    exact: bool = False


@dataclass(frozen=True)
class _Launch:
    counter: int
    part: range
    statements: float
    certain: bool  # every cell runs all of them


class DeviceTable(Table):
    def __init__(
        self,
        program: Program,
        size: int,
        workspace: Workspace,
        kernel: Callable[[str], Any],
        pace: Pace,
        signals: Signals,
    ) -> None:
        self._program = program
        self._workspace = workspace
        self._kernel = kernel
        self._pace = pace
        self._signals = signals
        self._stream, self._real = workspace.stream, np.dtype(program.precision.name)
        stride = -(-size // _WARP) * _WARP  # every row starts on a memory segment
        self._table = workspace.on_device("table", program.height * stride, self._real), np.int64(stride)
        self._lists = workspace.on_device("lists", MOST_LISTS * stride, np.int32)
        self._size, self._began = 0, 0.0
        self._cells: dict[str, _Cells] = {}
        self._queued: list[_Launch] = []
        self._work = 0.0

    def load(self, pieces: Sequence[Piece]) -> None:
        inputs = flat_inputs(self._program, pieces)
        values = self._workspace.send("values", inputs.values, self._real)
        layout = self._workspace.send("layout", inputs.layout, np.int32)
        for piece, box in zip(pieces, inputs.boxes, strict=True):
            self._stream.launch(
                self._kernel("spread"), piece.size, (*self._table, self._lists, values, layout, *map(np.int32, box))
            )
        self._size = sum(piece.size for piece in pieces)

    def execute(self, plan: Plan) -> None:
        if self._queued:
            self._wait()
        # Each `Keep` counts into a size of its own, so that none needs clearing.
        sizes = np.zeros(1 + sum(isinstance(step, Keep) for step in plan.steps), np.int32)
        sizes[0], self._counters, self._last_counter = self._size, len(sizes), 0
        self._sizes = self._workspace.send("sizes", [sizes], np.int32)
        self._cells = {ALL: _Cells(0, 0, self._size, exact=True)}
        for step in plan.steps:
            self._keep(step) if isinstance(step, Keep) else self._run(plan, step)

    def unload(self, pieces: Sequence[Piece]) -> None:
        results, size = packed_results(pieces)
        packed = self._workspace.on_device("results", size, np.int8)
        received = self._workspace.on_host("results", size, np.int8)
        for result in results:
            numbers = self._program.rows[result.name].start, result.members, result.dtype.itemsize, self._size
            self._stream.launch(
                self._kernel("pack"),
                self._size,
                (*self._table, packed, np.int64(result.place.start), *map(np.int32, numbers)),
            )
        self._stream.download(received, packed)
        self._wait()
        for result in results:
            result.deliver(received, pieces)

    def _keep(self, step: Keep) -> None:
        among, taken = self._cells[step.among], {cells.place for cells in self._cells.values()}
        self._last_counter += 1
        into = _Cells(min(set(range(MOST_LISTS)) - taken), self._last_counter, among.bound, exact=not among.bound)
        if among.bound:
            numbers = among.place, among.counter, into.place, into.counter, self._program.rows[step.field.name].start
            arguments = (*self._table, self._lists, self._sizes, *map(np.int32, numbers), self._real.type(step.value))
            self._stream.launch(self._kernel("keep"), among.bound, arguments)
        self._cells[step.into] = into
        if step.rare and among.bound:
            self._wait()

    def _run(self, plan: Plan, run: Run) -> None:
        cells, stage, pace = self._cells[run.cells], self._program.stages[run.stage], self._pace
        if stage.rare and not cells.exact:
            self._wait()
        counts = plan.counts(run)
        with np.errstate(over="ignore"):
            scalars = (*map(np.int32, counts), *map(self._real.type, plan.reals(run)))
        statements = self._program.lengths[run.stage] * math.prod(counts) * run.longest
        for _ in range(run.repeats):
            done = 0
            while done < cells.bound:
                self._signals.check()
                part = range(done, min(cells.bound, done + pace.cells(statements)))
                if self._queued and self._work + pace.work(len(part), statements) > pace.allowance:
                    self._wait()
                    continue
                self._launch(run.stage, cells, _Launch(cells.counter, part, statements, run.longest == 1), scalars)
                done = part.stop
                self._signals.steps += len(part) * run.steps
            if not cells.bound:
                break

    def _launch(self, stage: str, cells: _Cells, launch: _Launch, scalars: tuple[Any, ...]) -> None:
        kernel = self._kernel(stage)
        if not self._queued:
            self._began = perf_counter()
        numbers = map(np.int32, (cells.place, cells.counter, launch.part.start, launch.part.stop))
        self._stream.launch(kernel, len(launch.part), (*self._table, self._lists, self._sizes, *numbers, *scalars))
        self._queued.append(launch)
        self._work += self._pace.work(len(launch.part), launch.statements)

    def _wait(self) -> None:
        sizes, pace = self._workspace.on_host("true sizes", self._counters, np.int32), self._pace
        self._stream.download(sizes, self._sizes)
        self._stream.wait()
        for cells in self._cells.values():
            cells.bound, cells.exact = int(sizes[cells.counter]), True
        if self._queued:
            ran = [(min(int(sizes[one.counter]), one.part.stop) - one.part.start, one) for one in self._queued]
            work = [(pace.work(cells, one.statements), one.certain) for cells, one in ran if cells > 0]
            at_most, at_least = sum(part for part, _ in work), sum(part for part, certain in work if certain)
            pace.record(at_most, at_least, perf_counter() - self._began)
        self._queued, self._work = [], 0.0
