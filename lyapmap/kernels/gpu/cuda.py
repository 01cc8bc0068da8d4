"""NVIDIA GPUs, through CuPy's RawKernel. Nothing is used that would make CuPy compile kernels of its own."""

import atexit
import contextlib
import functools
import importlib.util
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lyapmap.errors import BackendError
from lyapmap.kernels.backend import Array
from lyapmap.kernels.gpu.device import Device, Stream, failure, one_line
from lyapmap.kernels.gpu.dialects import BLOCK_THREADS, CUDA
from lyapmap.kernels.gpu.driver import DeviceBackend, reopened_after_failure

DIALECT = CUDA
# Contraction would round differently from the CPU. The other two are NVRTC's defaults, on which equal bits depend.
COMPILE_OPTIONS = ("--std=c++17", "--fmad=false", "--prec-div=true", "--prec-sqrt=true")
_INSTALL = "install lyapmap with the extra cuda13, or with cuda12 for a driver before 580 or a GPU before Turing"
_OUT_OF_MEMORY, _STUB_LIBRARY, _INSUFFICIENT_DRIVER, _NO_DEVICE = 2, 34, 35, 100  # cudaError_t
_FAST_IN_FLOAT64 = (60, 70, 80, 90, 100)  # the architectures of P100, V100, A100, H100 and B200


class NoGpu(BackendError):
    """There is no sign of an NVIDIA GPU, so nobody will miss it."""


class _CudaStream(Stream):
    def __init__(self, cupy: Any, number: int) -> None:
        self._cupy, self._device = cupy, cupy.cuda.Device(number)
        self._device.use()
        self._stream = cupy.cuda.Stream(non_blocking=True)
        self._finished = cupy.cuda.Event(block=True, disable_timing=True)  # waiting for a stream would spin a core

    def activate(self) -> None:
        # Not `with`: on leaving that, CuPy makes device 0 current, which opens a context there or fails if it is taken.
        self._device.use()
        self._stream.use()

    def allocate(self, count: int, dtype: np.dtype[Any]) -> Any:
        return self._cupy.empty((count,), dtype)

    def pinned(self, count: int, dtype: np.dtype[Any]) -> Array:
        return np.frombuffer(self._cupy.cuda.alloc_pinned_memory(count * dtype.itemsize), dtype, count)

    def upload(self, buffer: Any, values: Array) -> None:
        buffer[: len(values)].set(values, stream=self._stream)

    def download(self, values: Array, buffer: Any) -> None:
        buffer[: len(values)].get(stream=self._stream, out=values, blocking=False)

    def launch(self, kernel: Any, threads: int, arguments: Sequence[Any]) -> None:
        kernel((-(-threads // BLOCK_THREADS),), (BLOCK_THREADS,), tuple(arguments))

    def wait(self) -> None:
        self._finished.record(self._stream)
        self._finished.synchronize()


class _CudaDevice(Device):
    dialect = DIALECT

    def __init__(self, cupy: Any, number: int) -> None:
        self._cupy, self.number = cupy, number
        properties = cupy.cuda.runtime.getDeviceProperties(number)
        self.architecture = 10 * properties["major"] + properties["minor"]
        self.description = f"{properties['name'].decode()} (sm_{self.architecture})"
        major, minor = divmod(cupy.cuda.runtime.driverGetVersion() // 10, 100)
        self.driver = f"for CUDA {major}.{minor}, with NVRTC {'.'.join(map(str, cupy.cuda.nvrtc.getVersion()))}"
        self.is_slow_in_float64 = self.architecture not in _FAST_IN_FLOAT64
        self.multiprocessors, self.largest_buffer = properties["multiProcessorCount"], properties["totalGlobalMem"] // 4
        self.resident_threads = self.multiprocessors * properties["maxThreadsPerMultiProcessor"]

    def stream(self) -> Stream:
        return _CudaStream(self._cupy, self.number)

    def compile(self, source: str, names: Iterable[str]) -> dict[str, Any]:
        """CuPy compiles the source once, and caches it on disk."""
        kernels = {name: self._cupy.RawKernel(source, name, options=COMPILE_OPTIONS) for name in names}
        for kernel in kernels.values():
            kernel.compile()
        return kernels

    @contextlib.contextmanager
    def translated_errors(self) -> Iterator[None]:
        cuda = self._cupy.cuda
        try:
            yield
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if error.status == _OUT_OF_MEMORY:  # the same number in both interfaces
                raise MemoryError(str(error)) from error
            raise failure(self.label, error) from error
        except (cuda.compiler.CompileException, cuda.nvrtc.NVRTCError) as error:
            raise BackendError(f"NVRTC cannot compile this map for {self.label}: {one_line(error)}") from error


def _spare_an_unwritable_cache() -> None:
    """CuPy makes its cache as it is imported, and fails where it cannot write there."""
    folder = os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache")
    try:
        os.makedirs(folder, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"0")
    except OSError:
        with contextlib.suppress(OSError):
            os.environ["CUPY_CACHE_DIR"] = spare = tempfile.mkdtemp(prefix="lyapmap-")
            atexit.register(shutil.rmtree, spare, ignore_errors=True)


def _import_cupy() -> Any:
    if "cupy" not in sys.modules and importlib.util.find_spec("cupy"):
        _spare_an_unwritable_cache()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what CuPy warns of at import is reported below, if it matters
            import cupy
    except (ImportError, OSError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise _missing(f"the cuda back end needs CuPy, which is not installed: {_INSTALL}.") from None
        raise _missing(f"CuPy is installed but does not load ({one_line(error)}). To mend it, {_INSTALL}.") from None
    return cupy


def _missing(message: str) -> BackendError:
    """NVIDIA's driver brings nvidia-smi, which shows a GPU that CuPy cannot."""
    return (BackendError if shutil.which("nvidia-smi") else NoGpu)(message)


def device_count() -> int:
    if sys.platform == "darwin":
        raise NoGpu("macOS has no CUDA; use the cpu or the opencl back end.")
    runtime = _import_cupy().cuda.runtime
    try:
        count = int(runtime.getDeviceCount())
    except runtime.CUDARuntimeError as error:
        if error.status in (_STUB_LIBRARY, _INSUFFICIENT_DRIVER):
            raise _missing(
                "there is no NVIDIA driver, or it is too old for this CuPy. Install or update the driver; "
                "nvidia-smi then shows the newest CUDA that it serves, and so whether to use cuda12 or cuda13."
            ) from None
        if error.status != _NO_DEVICE:
            raise BackendError(f"the NVIDIA driver failed: {error}.") from None
        count = 0
    if not count:
        raise NoGpu("the NVIDIA driver found no CUDA device. Check nvidia-smi and CUDA_VISIBLE_DEVICES.")
    return count


def open_device(number: int) -> DeviceBackend:
    return reopened_after_failure(_opened, _import_cupy(), number)


@functools.cache
def _opened(cupy: Any, number: int) -> DeviceBackend:
    advice = f"If NVRTC is missing, {_INSTALL}"
    try:
        device, known = _CudaDevice(cupy, number), cupy.cuda.nvrtc.getSupportedArchs()
        if device.architecture > max(known):
            advice = (
                f"{device.description} is newer than this NVRTC, which compiles up to sm_{max(known)}. Upgrade it: "
                "install lyapmap with the extra cuda13, or upgrade nvidia-cuda-nvrtc-cu12"
            )
        if device.architecture >= min(known):
            backend = DeviceBackend(device)
            backend.check()
            return backend
    except Exception as error:  # CuPy has no common base for a missing NVRTC, a busy device and a failed compile
        cause = f"{type(error).__name__}: {one_line(error)}"
        raise BackendError(f"GPU {number} cannot run a kernel ({cause}). {advice}.") from error
    raise BackendError(
        f"GPU {number}, {device.description}, is too old for this NVRTC, which compiles for sm_{min(known)} and later, "
        "whatever CUDA the driver reports. Uninstall cupy-cuda13x, and install lyapmap with the extra cuda12."
    )
