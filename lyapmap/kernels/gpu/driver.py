"""Tables in GPU memory. Between launches only one row, or a list of cells, crosses the bus."""

import contextlib
import threading
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.errors import BackendError
from lyapmap.kernels.backend import Backend, Cells, Pace, Table, available_threads
from lyapmap.kernels.gpu.printer import BLOCK_THREADS, COMPILE_OPTIONS, cuda_source
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage

_WARP = 32
# Three quarters of a typical plane finish early, and the rest should still fill the device.
_WAVES_PER_TABLE = 4
_TABLE_BYTES = 256 * 2**20  # the host holds about as much again for each table in flight


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, cupy: Any, number: int) -> None:
        self.cupy, self.number = cupy, number
        properties = cupy.cuda.runtime.getDeviceProperties(number)
        self.description = f"{properties['name'].decode()} (sm_{properties['major']}{properties['minor']})"
        self.multiprocessors: int = properties["multiProcessorCount"]
        self.smallest_table = self.multiprocessors * properties["maxThreadsPerMultiProcessor"]
        # While one thread's table is on the device, the others prepare, classify and copy theirs.
        self.workers = min(4, max(2, available_threads()))
        # One launch at a time: queued launches would share a watchdog's budget, and spoil each other's timing.
        self.launching = threading.RLock()
        self._kernels: weakref.WeakKeyDictionary[Program, dict[str, tuple[Any, Pace]]] = weakref.WeakKeyDictionary()

    def kernels(self, program: Program) -> dict[str, tuple[Any, Pace]]:
        """Call this with the device current. CuPy compiles the source once and caches it on disk."""
        with self.launching:
            if program not in self._kernels:
                source, kernels = cuda_source(program), {}
                for name in program.stages:
                    kernel = self.cupy.RawKernel(source, name, options=COMPILE_OPTIONS)
                    kernel.compile()
                    kernels[name] = kernel, Pace(fewest=self.multiprocessors * BLOCK_THREADS, most=2**24)
                self._kernels[program] = kernels
            return self._kernels[program]

    def check(self) -> None:
        """Run a tiny kernel, so that "auto" never picks a device that would fail later."""
        stage = Stage("probe", "Show that this device works.", PRECISIONS["float64"])
        stage.store("x", stage.load("x") * 3)
        with self.table(Program([stage]), 1) as table:
            table.write("x", 2)
            table.run("probe", np.arange(1))
            if table.read("x")[0] != 6:
                raise BackendError("a test kernel gave a wrong result")

    def table(self, program: Program, size: int, cancel: threading.Event | None = None) -> Table:
        return _CudaTable(self, program, size, cancel)

    def table_size(self, program: Program) -> int:
        return min(_WAVES_PER_TABLE * self.smallest_table, _TABLE_BYTES // program.bytes_per_cell)


class _CudaTable(Table):
    """Only allocation, copies and our own kernels are used, so CuPy never has to compile kernels of its own."""

    def __init__(self, backend: CudaBackend, program: Program, size: int, cancel: threading.Event | None) -> None:
        super().__init__(program, size, cancel)
        self._backend = backend
        self._stride = -(-size // _WARP) * _WARP  # every row starts on a memory segment

    def __enter__(self) -> Table:
        cupy = self._backend.cupy
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._translated_errors())
            stack.enter_context(cupy.cuda.Device(self._backend.number))
            self._kernels = self._backend.kernels(self.program)
            # A stream of its own lets this table's copies overlap another table's kernels.
            self._stream = stack.enter_context(cupy.cuda.Stream(non_blocking=True))
            # CuPy's pool keeps freed memory for the stream that it came from, and this stream is not used again.
            stack.callback(cupy.get_default_memory_pool().free_all_blocks, self._stream)
            stack.callback(self._release)
            self._fields = cupy.zeros((self.program.height, self._stride), self.dtype)
            self._cells = cupy.empty((self.size,), np.int64)
            self._listed: Cells = np.empty(0, np.int64)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def _release(self) -> None:
        self._stream.synchronize()
        self._fields = self._cells = None

    @contextlib.contextmanager
    def _translated_errors(self) -> Iterator[None]:
        cuda = self._backend.cupy.cuda
        try:
            yield
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if error.status == 2:  # out of memory, in both interfaces
                raise MemoryError(str(error)) from error
            raise BackendError(f"GPU {self._backend.number} failed: {error}") from error

    def _upload(self, target: Any, values: NDArray[Any]) -> None:
        values = np.ascontiguousarray(values)
        target.set(values, stream=self._stream)
        self._stream.synchronize()  # the copy is asynchronous, and `values` is about to be freed

    def _write_row(self, row: int, values: NDArray[Any]) -> None:
        self._upload(self._fields[row, : self.size], values)

    def _read_rows(self, rows: range) -> NDArray[Any]:
        return np.asarray(self._fields[rows.start : rows.stop].get(stream=self._stream)[:, : self.size])

    def _pace(self, stage: Stage) -> Pace:
        return self._kernels[stage.name][1]

    def _select(self, cells: Cells) -> None:
        if not np.array_equal(cells, self._listed):
            self._listed = cells.astype(np.int64)
            self._upload(self._cells[: len(cells)], self._listed)

    def _turn(self) -> contextlib.AbstractContextManager[object]:
        return self._backend.launching

    def _launch(self, stage: Stage, part: range, counts: Sequence[int], arguments: Sequence[float]) -> None:
        kernel, cells = self._kernels[stage.name][0], self._cells[part.start : part.stop]
        # CuPy does not check arguments: each scalar must have exactly the size that the kernel declares.
        scalars = (*map(np.int64, (len(part), *counts)), *map(self.dtype.type, arguments))
        blocks = -(-len(part) // BLOCK_THREADS)
        kernel((blocks,), (BLOCK_THREADS,), (self._fields, np.int64(self._stride), cells, *scalars))
        self._stream.synchronize()
