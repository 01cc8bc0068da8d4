"""Any OpenCL device, through PyOpenCL."""

import contextlib
import functools
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lyapmap.errors import BackendError
from lyapmap.kernels.backend import Array
from lyapmap.kernels.gpu.device import Device, Stream, one_line
from lyapmap.kernels.gpu.dialects import BLOCK_THREADS, OPENCL
from lyapmap.kernels.gpu.driver import DeviceBackend

DIALECT = OPENCL
_RESIDENT_THREADS = 1024  # for each compute unit; OpenCL does not tell


class _OpenClStream(Stream):
    def __init__(self, cl: Any, context: Any, launching: threading.Lock) -> None:
        self._cl, self._context, self._launching = cl, context, launching
        self._queue = cl.CommandQueue(context)
        self._copies: list[Any] = []  # PyOpenCL waits for a copy when its event is dropped

    def activate(self) -> None:
        """OpenCL has no current device."""

    def allocate(self, count: int, dtype: np.dtype[Any]) -> Any:
        return self._cl.Buffer(self._context, self._cl.mem_flags.READ_WRITE, count * dtype.itemsize)

    def pinned(self, count: int, dtype: np.dtype[Any]) -> Array:
        cl = self._cl
        buffer = cl.Buffer(self._context, cl.mem_flags.ALLOC_HOST_PTR, count * dtype.itemsize)
        return cl.enqueue_map_buffer(self._queue, buffer, cl.map_flags.READ | cl.map_flags.WRITE, 0, (count,), dtype)[0]

    def upload(self, buffer: Any, values: Array) -> None:
        self._copies.append(self._cl.enqueue_copy(self._queue, buffer, values, is_blocking=False))

    def download(self, values: Array, buffer: Any) -> None:
        self._copies.append(self._cl.enqueue_copy(self._queue, values, buffer, is_blocking=False))

    def launch(self, kernel: Any, threads: int, arguments: Sequence[Any]) -> None:
        function, group = kernel
        with self._launching:  # a kernel's arguments are shared by all threads
            for position, argument in enumerate(arguments):
                function.set_arg(position, argument)
            self._cl.enqueue_nd_range_kernel(self._queue, function, (-(-threads // group) * group,), (group,))
        self._queue.flush()

    def wait(self) -> None:
        self._queue.finish()
        self._copies.clear()


class _OpenClDevice(Device):
    dialect = DIALECT

    def __init__(self, cl: Any, device: Any, number: int) -> None:
        self._cl, self._device, self.number = cl, device, number
        kind = (
            "GPU" if device.type & cl.device_type.GPU else "CPU" if device.type & cl.device_type.CPU else "accelerator"
        )
        self.description = f"{device.name.strip()} ({kind}, {device.platform.name.strip()})"
        self.multiprocessors, self.largest_buffer = device.max_compute_units, device.max_mem_alloc_size
        self.resident_threads = self.multiprocessors * _RESIDENT_THREADS
        self.has_float64 = "cl_khr_fp64" in device.extensions.split()
        rounds_correctly = device.single_fp_config & cl.device_fp_config.CORRECTLY_ROUNDED_DIVIDE_SQRT
        self._options = ["-w", *(["-cl-fp32-correctly-rounded-divide-sqrt"] if rounds_correctly else [])]
        self._context, self._launching = cl.Context([device]), threading.Lock()

    def stream(self) -> Stream:
        return _OpenClStream(self._cl, self._context, self._launching)

    def compile(self, source: str, names: Iterable[str]) -> dict[str, Any]:
        cl = self._cl
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of what some compilers print even when they succeed
            program = cl.Program(self._context, source).build(self._options)
            kernels = {name: cl.Kernel(program, name) for name in names}
        largest = cl.kernel_work_group_info.WORK_GROUP_SIZE
        return {
            name: (kernel, min(BLOCK_THREADS, kernel.get_work_group_info(largest, self._device)))
            for name, kernel in kernels.items()
        }

    @contextlib.contextmanager
    def translated_errors(self) -> Iterator[None]:
        try:
            yield
        except self._cl.Error as error:
            if isinstance(error, self._cl.MemoryError):
                raise MemoryError(str(error)) from error
            raise BackendError(f"{self.label} failed: {one_line(error)}") from error


def _import_pyopencl() -> Any:
    try:
        import pyopencl
    except ImportError as error:
        cause = "is not installed" if error.name == "pyopencl" else f"does not load ({one_line(error)})"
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
    return sorted(found, key=lambda device: (not device.type & cl.device_type.GPU, bool(device.host_unified_memory)))


def device_count() -> int:
    return len(_devices(_import_pyopencl()))


def open_device(number: int) -> DeviceBackend:
    return _opened(_import_pyopencl(), number)


@functools.cache
def _opened(cl: Any, number: int) -> DeviceBackend:
    try:
        backend = DeviceBackend(_OpenClDevice(cl, _devices(cl)[number], number))
        backend.check()
    except (cl.Error, BackendError, MemoryError) as error:
        raise BackendError(f"OpenCL device {number} cannot run a kernel ({one_line(error)}).") from error
    return backend
