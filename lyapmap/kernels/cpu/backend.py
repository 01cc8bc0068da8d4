"""Tables in main memory, and plans compiled for this processor."""

import contextlib
import threading
import weakref
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from lyapmap.kernels.backend import Array, Backend, Piece, Signals, Table, available_threads, columns_of
from lyapmap.kernels.cpu import lanes
from lyapmap.kernels.cpu.compiler import MachineCode, vector_bits, vector_registers
from lyapmap.kernels.cpu.ordering import MOST_COPIES, copies_of
from lyapmap.kernels.cpu.printer import function_name, module_source
from lyapmap.kernels.language.plan import ALL, Keep, Plan, Run
from lyapmap.kernels.language.program import Program, fields_of

_TABLE_CELLS = 8192
_TABLE_BYTES = 32 * 2**20
_CACHE_LINE = 64

_compiling = threading.RLock()
_modules: weakref.WeakKeyDictionary[Program, dict[tuple[str, ...], MachineCode]] = weakref.WeakKeyDictionary()


def _width(program: Program) -> int:
    return vector_bits() // program.precision.width


def _machine_code(program: Program, stage: str) -> MachineCode:
    with _compiling:
        modules, stages = _modules.setdefault(program, {}), program.compiled_with(stage)
        if stages not in modules:
            modules[stages] = MachineCode(module_source(program, stages, vector_bits(), vector_registers()))
        return modules[stages]


def _alike_from_here(plan: Plan) -> Iterator[int]:
    """For each step: how many in a row, beginning with it, run the same stage on the same list."""
    for _, alike in groupby(plan.steps, lambda step: (step.stage, step.cells) if isinstance(step, Run) else object()):
        yield from range(len(list(alike)), 0, -1)


class _CompiledPlan:
    """A plan as the arrays that `lanes.follow_plan` takes."""

    def __init__(self, plan: Plan) -> None:
        program, length = plan.program, len(plan.steps)
        self.lists = plan.lists
        self.steps = np.zeros(length, lanes.STEP)
        self.counts = np.zeros((length, lanes.MOST_COUNTS), np.int64)
        self.reals = np.zeros((length, lanes.MOST_REALS), program.precision.name)
        rows: list[int] = []
        shared = {}
        for name, stage in program.stages.items():
            edges = [len(rows)]
            for fields in fields_of(stage):
                rows += [row for field in fields for row in program.rows[str(field)]]
                edges.append(len(rows))
            shared[name] = (copies_of(stage, vector_registers()) * _width(program), *edges)
        self.rows = np.array(rows, np.uint32)
        self.steps["together"] = list(_alike_from_here(plan))
        for position, step in enumerate(plan.steps):
            record = self.steps[position]
            if isinstance(step, Keep):
                record["cells"], record["into"] = self.lists.index(step.among), self.lists.index(step.into)
                record["field"], record["value"] = program.rows[step.field.name].start, step.value
                continue
            record["cells"], record["into"] = self.lists.index(step.cells), -1
            record["repeats"], record["steps"] = step.repeats, step.steps
            record["lanes"], record["first_load"], record["first_store"], record["end"] = shared[step.stage]
            for array, values in ((self.counts, plan.counts(step)), (self.reals, plan.reals(step))):
                array[position, : len(values)] = values

    def link(self, plan: Plan, stage: str) -> None:
        """Give the addresses of a stage to the steps that run it. `wide` comes last, as other threads go by it."""
        code, copies = _machine_code(plan.program, stage), copies_of(plan.program.stages[stage], vector_registers())
        uses = [isinstance(step, Run) and step.stage == stage for step in plan.steps]
        self.steps["narrow"][uses] = code.address(function_name(stage, 1))
        self.steps["wide"][uses] = code.address(function_name(stage, copies))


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
        sizes = np.full(len(compiled.lists), self._size)
        shared = compiled.counts, compiled.reals, compiled.rows
        own = self._fields, self._lists, sizes, self._block, self._width, self._signals.cancelled, self._signals.steps
        position = 0
        while (position := lanes.follow_plan(compiled.steps, position, *shared, *own)) < len(plan.steps):
            self._signals.check()
            compiled.link(plan, plan.steps[position].stage)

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
