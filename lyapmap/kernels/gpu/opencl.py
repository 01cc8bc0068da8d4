"""Any OpenCL device, through PyOpenCL."""

import contextlib
import functools
import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyapmap.errors import BackendError
from lyapmap.kernels.backend import Array
from lyapmap.kernels.gpu.device import Device, Stream, failure, one_line
from lyapmap.kernels.gpu.dialects import BLOCK_THREADS, OPENCL
from lyapmap.kernels.gpu.driver import DeviceBackend, reopened_after_failure

DIALECT = OPENCL
_FAST_IN_FLOAT64 = re.compile(r"\bG?[PVAHB][12]00\b|\bgfx9(0[68a]|[45]\d)|Instinct|GPU Max")  # OpenCL has no query
_RESIDENT_THREADS = 1024  # for each compute unit; OpenCL does not tell


def _translated(cl: Any, status: int, label: str, cause: str) -> Exception:
    """Drivers allocate when a buffer is first used, and differ in what they answer if it does not fit."""
    codes = cl.status_code
    if status in (codes.MEM_OBJECT_ALLOCATION_FAILURE, codes.OUT_OF_RESOURCES, codes.OUT_OF_HOST_MEMORY):
        return MemoryError(cause)
    return failure(label, cause)


@dataclass
class _Kernel:
    function: Any
    group: int
    knows_its_types: bool = False


class _OpenClStream(Stream):
    def __init__(self, cl: Any, context: Any, launching: threading.Lock, label: str) -> None:
        self._cl, self._context, self._launching, self._label = cl, context, launching, label
        self._queue = cl.CommandQueue(context)
        self._events: list[Any] = []  # of all that is queued. PyOpenCL would wait for a copy whose event is dropped.

    def activate(self) -> None:
        """OpenCL has no current device."""

    def allocate(self, count: int, dtype: np.dtype[Any]) -> Any:
        return self._cl.Buffer(self._context, self._cl.mem_flags.READ_WRITE, count * dtype.itemsize)

    def pinned(self, count: int, dtype: np.dtype[Any]) -> Array:
        cl = self._cl
        buffer = cl.Buffer(self._context, cl.mem_flags.ALLOC_HOST_PTR, count * dtype.itemsize)
        return cl.enqueue_map_buffer(self._queue, buffer, cl.map_flags.READ | cl.map_flags.WRITE, 0, (count,), dtype)[0]

    def upload(self, buffer: Any, values: Array) -> None:
        self._events.append(self._cl.enqueue_copy(self._queue, buffer, values, is_blocking=False))

    def download(self, values: Array, buffer: Any) -> None:
        self._events.append(self._cl.enqueue_copy(self._queue, values, buffer, is_blocking=False))

    def launch(self, kernel: Any, threads: int, arguments: Sequence[Any]) -> None:
        size = -(-threads // kernel.group) * kernel.group
        with self._launching:  # a kernel's arguments are shared by all threads
            if not kernel.knows_its_types:  # or PyOpenCL would take many times as long over each launch
                kernel.function.set_scalar_arg_dtypes(
                    [one.dtype if isinstance(one, np.generic) else None for one in arguments]
                )
                kernel.knows_its_types = True
            kernel.function.set_args(*arguments)
            self._events.append(
                self._cl.enqueue_nd_range_kernel(self._queue, kernel.function, (size,), (kernel.group,))
            )
        self._queue.flush()

    def wait(self) -> None:
        events, self._events = self._events, []
        self._queue.finish()
        # A queue also counts as finished when a command was aborted, and the results are then stale memory.
        for event in events:
            if (status := event.command_execution_status) < 0:
                cause = self._cl.status_code.to_string(status, "error %d")
                raise _translated(self._cl, status, self._label, f"a command was aborted ({cause})")


class _OpenClDevice(Device):
    dialect = DIALECT

    def __init__(self, cl: Any, device: Any, number: int) -> None:
        self._cl, self._device, self.number = cl, device, number
        kind = (
            "GPU" if device.type & cl.device_type.GPU else "CPU" if device.type & cl.device_type.CPU else "accelerator"
        )
        self.description = f"{device.name.strip()} ({kind}, {device.platform.name.strip()})"
        self.driver = f"{device.driver_version.strip()}, for {device.version.strip()}"
        self.multiprocessors, self.largest_buffer = device.max_compute_units, device.max_mem_alloc_size
        self.resident_threads = self.multiprocessors * _RESIDENT_THREADS
        self.has_float64 = "cl_khr_fp64" in device.extensions.split()
        self.is_slow_in_float64 = kind == "GPU" and not _FAST_IN_FLOAT64.search(device.name)
        rounds_correctly = device.single_fp_config & cl.device_fp_config.CORRECTLY_ROUNDED_DIVIDE_SQRT
        self._options = ["-w", *(["-cl-fp32-correctly-rounded-divide-sqrt"] if rounds_correctly else [])]
        self._context, self._launching = cl.Context([device]), threading.Lock()

    def stream(self) -> Stream:
        return _OpenClStream(self._cl, self._context, self._launching, self.label)

    def compile(self, source: str, names: Iterable[str]) -> dict[str, Any]:
        cl = self._cl
        # Some compilers print even when they succeed. catch_warnings would disturb other threads, so the filter stays.
        warnings.filterwarnings("ignore", "Non-empty compiler output", cl.CompilerWarning)
        program = cl.Program(self._context, source).build(self._options)
        kernels = {name: cl.Kernel(program, name) for name in names}
        return {name: _Kernel(kernel, self._group_size(kernel)) for name, kernel in kernels.items()}

    def _group_size(self, kernel: Any) -> int:
        largest = kernel.get_work_group_info(self._cl.kernel_work_group_info.WORK_GROUP_SIZE, self._device)
        return int(min(BLOCK_THREADS, largest, self._device.max_work_item_sizes[0]))

    @contextlib.contextmanager
    def translated_errors(self) -> Iterator[None]:
        try:
            yield
        except self._cl.Error as error:
            status = int(getattr(error, "code", 0))  # PyOpenCL's own complaints have none
            raise _translated(self._cl, status, self.label, one_line(error)) from error


def _import_pyopencl() -> Any:
    try:
        import pyopencl
    except (ImportError, OSError) as error:  # importing it also creates a cache in the home folder
        absent = isinstance(error, ModuleNotFoundError) and error.name == "pyopencl"
        cause = "is not installed" if absent else f"does not load ({one_line(error)})"
        raise BackendError(
            f"the opencl back end needs PyOpenCL, which {cause}: pip install pyopencl (the extra opencl)."
        ) from None
    return pyopencl


def _devices(cl: Any) -> list[Any]:
    """GPUs first, and among them those with memory of their own."""
    found = []
    with contextlib.suppress(cl.Error):
        for platform in cl.get_platforms():
            with contextlib.suppress(cl.Error):  # a driver without its hardware
                found += platform.get_devices()
    if not found:
        raise BackendError(
            "there is no OpenCL driver with a device. Install your GPU's driver: ROCm or mesa-opencl-icd for AMD, "
            "intel-opencl-icd for Intel. pocl-opencl-icd runs on the CPU."
        )
    return sorted(found, key=lambda device: (not device.type & cl.device_type.GPU, _shares_memory(cl, device)))


def _shares_memory(cl: Any, device: Any) -> bool:
    with contextlib.suppress(cl.Error):  # the question is deprecated since OpenCL 2.0
        return bool(device.host_unified_memory)
    return False


def device_count() -> int:
    return len(_devices(_import_pyopencl()))


def open_device(number: int) -> DeviceBackend:
    return reopened_after_failure(_opened, _import_pyopencl(), number)


@functools.cache
def _opened(cl: Any, number: int) -> DeviceBackend:
    try:
        backend = DeviceBackend(_OpenClDevice(cl, _devices(cl)[number], number))
        backend.check()
    except (cl.Error, BackendError, MemoryError) as error:
        raise BackendError(f"OpenCL device {number} cannot run a kernel ({one_line(error)}).") from error
    return backend
