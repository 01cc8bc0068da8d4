"""A table in a device's memory, and how its inputs and results cross the bus.

The lists of cells stay on the device too. The host knows only a bound on the size of each, and launches that many
threads; those beyond the list return at once. So it waits only to keep the queue short, and then learns the true sizes.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from lyapmap.kernels.backend import Array, Piece, Signals, Table, columns_of
from lyapmap.kernels.gpu.device import Stream
from lyapmap.kernels.gpu.pausing import saved_numbers
from lyapmap.kernels.language.plan import ALL, Keep, Plan, Run
from lyapmap.kernels.language.program import Program

_HEADROOM = 1.125  # so that a slightly larger table needs no new allocation
_ALIGNMENT = 16

WAIT_SECONDS = 0.1  # far below a display watchdog's 2 s even with several streams, and short enough for Ctrl-C
_FIRST_WORK = 100_000  # statements for each thread of the smallest launch: milliseconds on any device
_GROWTH = 4  # a stretch that was quick may just have had easy cells
# Statements for one thread in one launch. A card with two float64 units to a block of threads takes about 0.1 s.
LONGEST_LAUNCH = 2**20
_SCRATCH_BYTES = 2**26

MOST_LISTS = 7  # with the spare one, into which a list is kept
_WARP = 32


class Workspace:
    """A stream with named buffers, which are used again by table after table. Freeing one could stall other streams."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._held: dict[tuple[str, bool], tuple[Any, int, np.dtype[Any]]] = {}

    def on_device(self, name: str, count: int, dtype: DTypeLike) -> Any:
        return self._reserve(name, count, np.dtype(dtype), pinned=False)

    def on_host(self, name: str, count: int, dtype: DTypeLike) -> Array:
        return self._reserve(name, count, np.dtype(dtype), pinned=True)[:count]

    def _reserve(self, name: str, count: int, dtype: np.dtype[Any], pinned: bool) -> Any:
        key = name, pinned
        if key not in self._held or self._held[key][1] < count or self._held[key][2] != dtype:
            self._held.pop(key, None)
            count = math.ceil(max(count, 1) * _HEADROOM)
            self._held[key] = (self.stream.pinned if pinned else self.stream.allocate)(count, dtype), count, dtype
        return self._held[key][0]

    @np.errstate(over="ignore")
    def send(self, name: str, parts: Sequence[Array], dtype: DTypeLike) -> Any:
        """Queue a copy of the parts, end to end. Wait for the stream before sending under the same name again."""
        count = sum(map(len, parts))
        staged, buffer = self.on_host(name, count, dtype), self.on_device(name, count, dtype)
        if count:
            self.stream.upload(buffer, np.concatenate(parts, out=staged, casting="unsafe"))
        return buffer

    def release(self) -> None:
        self._held.clear()


@dataclass
class _Inputs:
    """What the kernel `spread` reads. `boxes` has its last five arguments for each piece."""

    values: list[Array]
    layout: list[Array]
    boxes: list[tuple[int, ...]]


def _flat_inputs(program: Program, pieces: Sequence[Piece]) -> _Inputs:
    """Each piece becomes a box with two sides, and an input repeats along a side on which it does not vary."""
    flat, offset = _Inputs([], [], []), 0
    for piece, columns in columns_of(pieces):
        shape, first_input = piece.shape, len(flat.layout)
        split = min(range(len(shape) + 1), key=lambda k: math.prod(shape[:k]) + math.prod(shape[k:]))
        for name, values in piece.inputs.items():
            if name in program.rows:
                sides = (slice(split), slice(split, None))
                down, across = (
                    shape[side] if math.prod(values.shape[side]) > 1 else values.shape[side] for side in sides
                )
                steps = math.prod(across) * (math.prod(down) > 1), math.prod(across) > 1
                flat.values.append(np.broadcast_to(values, down + across).ravel())
                flat.layout.append(np.array([program.rows[name].start, offset, *steps]))
                offset += len(flat.values[-1])
        flat.boxes.append((first_input, len(flat.layout), columns.start, piece.size, math.prod(shape[split:])))
    return flat


@dataclass(frozen=True)
class _Result:
    """One output of all the cells, within the bytes that come back."""

    name: str
    dtype: np.dtype[Any]
    members: int
    place: slice

    def deliver(self, received: Array, pieces: Sequence[Piece]) -> None:
        values = received[self.place].view(self.dtype).reshape(-1, self.members)
        for piece, columns in columns_of(pieces):
            output = piece.outputs[self.name]
            output[...] = values[columns].reshape(output.shape)


def _packed_results(pieces: Sequence[Piece]) -> tuple[list[_Result], int]:
    """Also returns the number of bytes."""
    results, offset, cells = [], 0, sum(piece.size for piece in pieces)
    for name, output in pieces[0].outputs.items():
        members = output.size // pieces[0].size
        results.append(_Result(name, output.dtype, members, slice(offset, offset + cells * members * output.itemsize)))
        offset = -(-results[-1].place.stop // _ALIGNMENT) * _ALIGNMENT
    return results, offset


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
        kernel: Callable[..., Any],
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
        inputs = _flat_inputs(self._program, pieces)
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
        # Each `Keep` counts into a size of its own, so that none needs clearing. The last counts the pauses.
        sizes = np.zeros(2 + sum(isinstance(step, Keep) for step in plan.steps), np.int32)
        sizes[0], self._counters, self._last_counter = self._size, len(sizes), 0
        self._pauses = 0
        self._sizes = self._workspace.send("sizes", [sizes], np.int32)
        self._cells = {ALL: _Cells(0, 0, self._size, exact=True)}
        for step in plan.steps:
            self._keep(step) if isinstance(step, Keep) else self._run(plan, step)

    def unload(self, pieces: Sequence[Piece]) -> None:
        results, size = _packed_results(pieces)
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
        turns = math.prod(counts) * run.longest
        statements = self._program.lengths[run.stage] * turns
        pauses = run.stage in self._program.open_ended
        pauses |= self._program.looped_lengths[run.stage] * turns > LONGEST_LAUNCH
        statements = LONGEST_LAUNCH if pauses else statements
        most = self._most_paused(run.stage) if pauses else self._size
        for _ in range(run.repeats):
            done = 0
            while done < cells.bound:
                self._signals.check()
                part = range(done, min(cells.bound, done + min(most, pace.cells(statements))))
                if self._queued and self._work + pace.work(len(part), statements) > pace.allowance:
                    self._wait()
                    continue
                launch = _Launch(cells.counter, part, statements, run.longest == 1 and not pauses)
                if pauses:
                    self._run_in_turns(run.stage, cells, launch, scalars)
                else:
                    self._launch(self._kernel(run.stage), cells, launch, scalars)
                done = part.stop
                self._signals.steps += len(part) * run.steps
            if not cells.bound:
                break

    def _most_paused(self, stage: str) -> int:
        return max(1, _SCRATCH_BYTES // (saved_numbers(self._program.stages[stage]) * self._real.itemsize))

    def _run_in_turns(self, stage: str, cells: _Cells, launch: _Launch, scalars: tuple[Any, ...]) -> None:
        """Launch the kernel that pauses, until none of its threads has."""
        room = saved_numbers(self._program.stages[stage]) * min(self._most_paused(stage), int(self._table[1]))
        scratch, kernel = self._workspace.on_device("scratch", room, self._real), self._kernel(stage, pausing=True)
        for turn in itertools.count():
            self._signals.check()
            before, numbers = self._pauses, (self._counters - 1, LONGEST_LAUNCH, turn == 0)
            self._launch(kernel, cells, launch, (*scalars, scratch, *map(np.int32, numbers)))
            self._wait()
            if self._pauses == before:
                return

    def _launch(self, kernel: Any, cells: _Cells, launch: _Launch, scalars: tuple[Any, ...]) -> None:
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
        self._pauses = int(sizes[-1])
        for cells in self._cells.values():
            cells.bound, cells.exact = int(sizes[cells.counter]), True
        if self._queued:
            ran = [(min(int(sizes[one.counter]), one.part.stop) - one.part.start, one) for one in self._queued]
            work = [(pace.work(cells, one.statements), one.certain) for cells, one in ran if cells > 0]
            at_most, at_least = sum(part for part, _ in work), sum(part for part, certain in work if certain)
            pace.record(at_most, at_least, perf_counter() - self._began)
        self._queued, self._work = [], 0.0
