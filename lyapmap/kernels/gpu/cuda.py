"""Find the GPUs that CuPy can use, or say what is missing."""

import functools
import sys
import warnings
from collections.abc import Iterable
from typing import Any

from lyapmap.errors import BackendError, InputError, check_count
from lyapmap.kernels.backend import Backend, Devices

_INSTALL = "pip install 'cupy-cuda13x[ctk]' (the cuda13 extra), or 'cupy-cuda12x[ctk]' (cuda12) for an older driver"
_STUB_LIBRARY, _INSUFFICIENT_DRIVER, _NO_DEVICE = 34, 35, 100  # cudaError_t


def _import_cupy() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what CuPy warns of at import is reported below, if it matters
            import cupy
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise BackendError(f"the cuda back end needs CuPy, which is not installed: {_INSTALL}.") from None
        cause = " ".join(str(error).split())[:300]
        raise BackendError(f"CuPy is installed but does not load ({cause}). Reinstall it: {_INSTALL}.") from None
    return cupy


def _device_count(cupy: Any) -> int:
    runtime = cupy.cuda.runtime
    try:
        count = int(runtime.getDeviceCount())
    except runtime.CUDARuntimeError as error:
        if error.status in (_STUB_LIBRARY, _INSUFFICIENT_DRIVER):
            raise BackendError(
                "there is no NVIDIA driver, or it is too old for this CuPy. Install or update the driver; "
                "nvidia-smi then shows the newest CUDA that it serves, and so whether to use cuda12 or cuda13."
            ) from None
        if error.status != _NO_DEVICE:
            raise BackendError(f"the NVIDIA driver failed: {error}.") from None
        count = 0
    if not count:
        raise BackendError("the NVIDIA driver found no CUDA device. Check nvidia-smi and CUDA_VISIBLE_DEVICES.")
    return count


@functools.cache
def _open_device(cupy: Any, number: int) -> Backend:
    from lyapmap.kernels.gpu.driver import CudaBackend

    try:
        backend = CudaBackend(cupy, number)
        backend.check()
    except Exception as error:  # CuPy has no common base for a missing NVRTC, a busy device and a failed compile
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:400]
        raise BackendError(f"GPU {number} cannot run a kernel ({cause}). If NVRTC is missing: {_INSTALL}.") from error
    return backend


def open_devices(device: Devices) -> list[Backend]:
    """None is the first GPU."""
    every = isinstance(device, str) and device == "all"
    if isinstance(device, str) and not every:
        raise InputError(f"device must be a GPU's number, a list of numbers or 'all', not {device!r}.")
    given = [] if every else list(device) if isinstance(device, Iterable) else [0 if device is None else device]
    numbers = list(dict.fromkeys(check_count("device", number, 0, 1023) for number in given))
    if not numbers and not every:
        raise InputError("device is empty: give a GPU's number, a list of numbers or 'all'.")
    if sys.platform == "darwin":
        raise BackendError("macOS has no CUDA; use the cpu back end.")
    cupy = _import_cupy()
    count = _device_count(cupy)
    if numbers and max(numbers) >= count:
        raise InputError(f"there is no GPU {max(numbers)}; the devices are numbered 0 to {count - 1}.")
    return [_open_device(cupy, number) for number in numbers or range(count)]
