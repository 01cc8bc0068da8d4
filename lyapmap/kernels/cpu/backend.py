"""Tables in main memory, and stages compiled for this processor."""

import threading
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.kernels.backend import Backend, Cells, Pace, Table, available_threads
from lyapmap.kernels.cpu.compiler import MachineCode, vector_bits, vector_registers
from lyapmap.kernels.cpu.lanes import run_in_lanes
from lyapmap.kernels.cpu.module import Module
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Stage

_TABLE_CELLS = 16384
_TABLE_BYTES = 32 * 2**20


class _Loaded:
    """A program's machine code. All stages compile together, so no later value of a parameter can start a compile."""

    def __init__(self, program: Program) -> None:
        self.module = Module(program, vector_bits(), vector_registers())
        self.code = MachineCode(self.module.source)
        self.paces = {name: Pace(fewest=64, most=2**20) for name in program.stages}


_loaded: weakref.WeakKeyDictionary[Program, _Loaded] = weakref.WeakKeyDictionary()
_loading = threading.Lock()


class _CpuTable(Table):
    def __init__(self, program: Program, size: int, cancel: threading.Event | None) -> None:
        super().__init__(program, size, cancel)
        with _loading:
            self._loaded = _loaded.get(program) or _loaded.setdefault(program, _Loaded(program))
        # The padding keeps the rows of a cell from falling into one set of the cache.
        self._fields = np.zeros((program.height, size + 24), self.dtype)

    def _write_row(self, row: int, values: NDArray[Any]) -> None:
        self._fields[row, : self.size] = values

    def _read_rows(self, rows: range) -> NDArray[Any]:
        return self._fields[rows.start : rows.stop, : self.size].copy()

    def _pace(self, stage: Stage) -> Pace:
        return self._loaded.paces[stage.name]

    def _select(self, cells: Cells) -> None:
        self._cells = cells

    def _launch(self, stage: Stage, part: range, counts: Sequence[int], arguments: Sequence[float]) -> None:
        layout = self._loaded.module.layouts[stage.name]
        function, lanes = layout.function_for(len(part))
        run_in_lanes(
            self._loaded.code.address(function),
            self._fields,
            self._cells[part.start : part.stop],
            layout.loads,
            layout.stores,
            np.zeros((layout.height, lanes), self.dtype),
            np.array(counts, np.int64),
            np.array(arguments, self.dtype),
        )


class CpuBackend(Backend):
    name = "cpu"
    smallest_table = 512

    def __init__(self, threads: int | None = None) -> None:
        self.workers = threads or available_threads()

    def table(self, program: Program, size: int, cancel: threading.Event | None = None) -> Table:
        return _CpuTable(program, size, cancel)

    def table_size(self, program: Program) -> int:
        return min(_TABLE_CELLS, _TABLE_BYTES // program.bytes_per_cell)
