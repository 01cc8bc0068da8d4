"""Tables in main memory, and plans compiled for this processor."""

import contextlib
import threading
import weakref
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import cast

import numpy as np

from lyapmap.kernels.backend import Array, Backend, Piece, Signals, Table, columns_of
from lyapmap.kernels.compiling import in_background
from lyapmap.kernels.cpu import lanes
from lyapmap.kernels.cpu.compiler import COMPILING, MachineCode, vector_bits, vector_registers
from lyapmap.kernels.cpu.ordering import MOST_COPIES, copies_of
from lyapmap.kernels.cpu.printer import Function, module_source
from lyapmap.kernels.language.plan import ALL, Keep, Plan, Run
from lyapmap.kernels.language.program import Program
from lyapmap.limits import available_threads

_TABLE_CELLS = 8192
_TABLE_BYTES = 32 * 2**20
_CACHE_LINE = 64
_LONG_RUN = 4096  # steps; beside them, compiling once more for the last few cells of a list costs little

_modules: weakref.WeakKeyDictionary[Program, dict[tuple[Function, ...], MachineCode]] = weakref.WeakKeyDictionary()


def _width(program: Program) -> int:
    return vector_bits() // program.precision.width


def _address(program: Program, function: Function, signals: Signals) -> int:
    """Compiling a stage for several vectors takes long, so each such stage waits until a cell needs it."""
    stages, registers = program.stages, vector_registers()
    plain = [name for name in program.compiled_with(function.stage) if copies_of(stages[name], registers) == 1]
    functions = tuple(Function(name, 1) for name in plain) if function.stage in plain else (function,)
    modules = _modules.setdefault(program, {})

    def build() -> int:
        with COMPILING:
            if functions not in modules:
                signals.check()
                modules[functions] = MachineCode(module_source(program, functions, vector_bits()))
            return modules[functions].address(function.name)

    return modules[functions].address(function.name) if functions in modules else in_background(build, signals.check)


def _alike_from_here(plan: Plan) -> Iterator[int]:
    """For each step: how many in a row, beginning with it, run the same stage on the same list."""
    for _, alike in groupby(plan.steps, lambda step: (step.stage, step.cells) if isinstance(step, Run) else object()):
        yield from range(len(list(alike)), 0, -1)


class _CompiledPlan:
    """A plan as the records that lanes.ll takes."""

    def __init__(self, plan: Plan) -> None:
        program, self.lists = plan.program, plan.lists
        self.follow = lanes.plan_follower(program.precision)
        self.steps = np.zeros(len(plan.steps), lanes.STEP)
        self.steps["together"] = list(_alike_from_here(plan))
        self._copies = {name: copies_of(stage, vector_registers()) for name, stage in program.stages.items()}
        self._rows = {
            name: [np.array([row for one in fields for row in program.rows[str(one)]], np.int64) for fields in both]
            for name, both in program.fields.items()
        }
        for step, record in zip(plan.steps, self.steps, strict=True):
            if isinstance(step, Keep):
                record["cells"], record["into"] = self.lists.index(step.among), self.lists.index(step.into)
                record["field"], record["value"] = program.rows[step.field.name].start, step.value
                record["steps"] = step.spared
                continue
            record["cells"], record["into"] = self.lists.index(step.cells), -1
            record["repeats"], record["steps"] = step.repeats, step.steps * (step.steps >= lanes.COUNTED_STEPS)
            record["lanes"] = self._copies[step.stage] * _width(program)
            for side, rows in zip(("load", "store"), self._rows[step.stage], strict=True):
                record[f"{side}s"], record[f"{side}_count"] = rows.ctypes.data, len(rows)
            counts, reals = plan.counts(step), plan.reals(step)
            record["counts"][: len(counts)] = counts
            record["reals"].view(program.precision.name)[: len(reals)] = reals

    def link(self, plan: Plan, stage: str, has_few_cells: bool, signals: Signals) -> None:
        """Give the address of a stage to the steps that run it. A few cells run faster in a single vector."""
        uses = [isinstance(step, Run) and step.stage == stage for step in plan.steps]
        runs = [run for run in plan.steps if isinstance(run, Run) and run.stage == stage]
        if has_few_cells or any(run.longest > 1 or run.steps * run.repeats > _LONG_RUN for run in runs):
            self.steps["narrow"][uses] = _address(plan.program, Function(stage, 1), signals)
        if not has_few_cells:
            self.steps["wide"][uses] = _address(plan.program, Function(stage, self._copies[stage]), signals)


_plans: weakref.WeakKeyDictionary[Plan, _CompiledPlan] = weakref.WeakKeyDictionary()


def _aligned(memory: Array, rows: int, columns: int, dtype: str) -> Array:
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + rows * columns * np.dtype(dtype).itemsize].view(dtype).reshape(rows, columns)


class _CpuTable(Table):
    def __init__(self, program: Program, size: int, signals: Signals, spare: Array) -> None:
        self._rows, self._signals, self._width = program.rows, signals, _width(program)
        height, dtype, item = program.height, program.precision.name, program.precision.width // 8
        # An odd number of cache lines keeps the rows of a cell from falling into one set of the cache.
        stride = (-(-size * item // _CACHE_LINE) | 1) * _CACHE_LINE // item
        most_lanes = MOST_COPIES * self._width
        needed = height * (stride + most_lanes) * item + 2 * _CACHE_LINE
        self.memory = spare if len(spare) >= needed else np.empty(needed, np.uint8)
        self._fields = _aligned(self.memory, height, stride, dtype)
        self._block = _aligned(self.memory[self._fields.nbytes + _CACHE_LINE :], height, most_lanes, dtype)
        self._lists, self._size = np.empty((0, size), np.uint32), 0

    @np.errstate(over="ignore")
    def load(self, pieces: Sequence[Piece]) -> None:
        for piece, columns in columns_of(pieces):
            fields, self._size = self._fields[:, columns].reshape(-1, *piece.shape), columns.stop
            for name, values in piece.inputs.items():
                if name in self._rows:
                    fields[self._rows[name].start] = values

    def execute(self, plan: Plan) -> None:
        compiled = _plans.get(plan) or _plans.setdefault(plan, _CompiledPlan(plan))
        if len(self._lists) < len(compiled.lists):
            self._lists = np.empty((len(compiled.lists), self._lists.shape[1]), np.uint32)
            self._lists[compiled.lists.index(ALL)] = np.arange(self._lists.shape[1], dtype=np.uint32)
        sizes, position, length = np.full(len(compiled.lists), self._size, np.int64), 0, len(plan.steps)
        record = lanes.TableRecord(
            *(self._fields.ctypes.data, self._fields.shape[1], self._lists.ctypes.data, self._lists.shape[1]),
            *(sizes.ctypes.data, self._block.ctypes.data, self._block.shape[1], self._width),
            *(self._signals.cancelled.ctypes.data, self._signals.steps.ctypes.data),
        )
        table = np.array(record, np.uint64)
        while (position := compiled.follow(compiled.steps.ctypes.data, position, length, table.ctypes.data)) < length:
            self._signals.check()
            compiled.link(plan, cast(Run, plan.steps[position]).stage, self._size <= self._width, self._signals)

    def unload(self, pieces: Sequence[Piece]) -> None:
        for piece, columns in columns_of(pieces):
            fields = self._fields[:, columns].reshape(-1, *piece.shape)
            for name, output in piece.outputs.items():
                row = self._rows[name].start
                if output.ndim == len(piece.shape):
                    output[...] = fields[row]
                else:  # one member at a time, as NumPy is slow on a short last dimension
                    for member in range(output.shape[-1]):
                        output[..., member] = fields[row + member]


class CpuBackend(Backend):
    name = "cpu"
    smallest_table = 512

    def __init__(self, threads: int | None = None) -> None:
        self.workers = threads or available_threads()
        self._spare = threading.local()

    @contextlib.contextmanager
    def table(self, program: Program, size: int, signals: Signals | None = None) -> Iterator[Table]:
        table = _CpuTable(program, size, signals or Signals(), vars(self._spare).pop("memory", np.empty(0, np.uint8)))
        yield table
        self._spare.memory = table.memory

    def table_size(self, program: Program) -> int:
        return min(_TABLE_CELLS, _TABLE_BYTES // program.bytes_per_cell)
