"""The back end for any device: its compiled kernels, and the streams that tables take turns on."""

import contextlib
import functools
import queue
import threading
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from lyapmap.errors import BackendError
from lyapmap.kernels.backend import Backend, Piece, Signals, Table
from lyapmap.kernels.compiling import in_background
from lyapmap.kernels.gpu.device import Device, Stream
from lyapmap.kernels.gpu.dialects import BLOCK_THREADS, MOVERS
from lyapmap.kernels.gpu.printer import kernel_name
from lyapmap.kernels.gpu.source import device_source
from lyapmap.kernels.gpu.table import DeviceTable, Pace, Workspace
from lyapmap.kernels.language.fields import GIVEN, Field
from lyapmap.kernels.language.plan import Plan, Run
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage, Value

# Three quarters of a typical plane finish early, and the rest should still fill the device.
_WAVES_PER_TABLE = 4
_TABLE_BYTES = 512 * 2**20
_TURN_SECONDS = 0.1
_PROBE: Field[Value] = Field("probe", "a number to try a device on", first=GIVEN)


class DeviceBackend(Backend):
    # While one table is copied, or has only a few long searches left, the kernels of the others fill the device.
    workers = 4
    has_failed = False

    def __init__(self, device: Device) -> None:
        self.device, self.name, self.smallest_table = device, device.dialect.name, device.resident_threads
        self._idle: queue.LifoQueue[Workspace | None] = queue.LifoQueue()
        for _ in range(self.workers):
            self._idle.put(None)
        self._compiling, self._spare_streams = threading.Lock(), threading.Semaphore(self.workers - 1)
        self._kernels: weakref.WeakKeyDictionary[Program, dict[tuple[str, bool], Any]] = weakref.WeakKeyDictionary()
        self._paces: weakref.WeakKeyDictionary[Program, Pace] = weakref.WeakKeyDictionary()

    def table_size(self, program: Program) -> int:
        most_bytes = min(_TABLE_BYTES, self.device.largest_buffer // 2)
        return min(_WAVES_PER_TABLE * self.smallest_table, most_bytes // program.bytes_per_cell)

    @contextlib.contextmanager
    def table(self, program: Program, size: int, signals: Signals | None = None) -> Iterator[Table]:
        """Only for lyapmap's own threads, whose current device it sets."""
        self.check_precision(program.precision.name)
        signals = signals or Signals()
        pace = self._paces.setdefault(program, Pace(self.device.multiprocessors * BLOCK_THREADS))
        with self._workspace(signals) as workspace:
            kernel = functools.partial(self._kernel, program, workspace.stream, signals)
            yield DeviceTable(program, size, workspace, kernel, pace, signals)

    def forget(self) -> None:
        self.has_failed = True

    def make_room(self) -> bool:
        """Give up a stream and its memory, unless it is the last."""
        if (has_spare := self._spare_streams.acquire(blocking=False)) and (workspace := self._idle.get()):
            workspace.release()
        return has_spare

    def check_precision(self, precision: str) -> None:
        if precision == "float64" and not self.device.has_float64:
            raise BackendError(
                f"{self.device.label}, {self.device.description}, has no float64. Ask for --precision float32 "
                '(precision="float32"), or use the cpu back end.'
            )

    @contextlib.contextmanager
    def _workspace(self, signals: Signals) -> Iterator[Workspace]:
        """Several runs in one process, as on a Dask worker, share the same few streams and their memory."""
        while True:
            with contextlib.suppress(queue.Empty):
                workspace = self._idle.get(timeout=_TURN_SECONDS)
                break
            signals.check()
        try:
            with self.device.translated_errors():
                workspace = workspace or Workspace(self.device.stream())
                workspace.stream.activate()
                try:
                    yield workspace
                except BaseException:
                    workspace.stream.wait()
                    raise
        except MemoryError:
            if workspace is not None:
                workspace.release()
            raise
        finally:
            self._idle.put(workspace)

    def _kernel(self, program: Program, stream: Stream, signals: Signals, name: str, pausing: bool = False) -> Any:
        kernels, key = self._kernels.setdefault(program, {}), (name, pausing and name not in program.open_ended)

        def build() -> None:
            with self._compiling:
                if key not in kernels:
                    stream.activate()
                    kernels.update(self._compile(program, *key))

        if key not in kernels:
            in_background(build, signals.check)
        return kernels[key]

    def _compile(self, program: Program, name: str, pausing: bool) -> dict[tuple[str, bool], Any]:
        stages = () if name in MOVERS else (name,) if pausing else program.compiled_with(name)
        names = {kernel_name(stage): stage for stage in stages} or dict(zip(MOVERS, MOVERS, strict=True))
        source = device_source(program, self.device.dialect, stages, movers=not stages, pausing=pausing)
        return {(names[key], pausing): kernel for key, kernel in self.device.compile(source, names).items()}

    def check(self) -> None:
        """Run a tiny kernel, so that a device that would fail later is never picked."""
        stage = Stage("probe", "Show that this device works.", PRECISIONS["float32"])
        stage.store(_PROBE, stage.load(_PROBE) * 3)
        program, result = Program([stage]), np.zeros(1, np.float32)

        def run() -> None:
            with self.table(program, 1) as table:
                table.compute(
                    Plan(program, (Run("probe"),)), [Piece((1,), {"probe": np.array([2])}, {"probe": result})]
                )

        with ThreadPoolExecutor(1, "lyapmap") as thread:
            thread.submit(run).result()
        if result[0] != 6:
            raise BackendError("a test kernel gave a wrong result")


def reopened_after_failure(opened: Any, library: Any, number: int) -> DeviceBackend:
    """`opened` is cached. The streams and kernels of a device that has been reset are of no more use."""
    if opened(library, number).has_failed:
        opened.cache_clear()
    backend: DeviceBackend = opened(library, number)
    return backend
