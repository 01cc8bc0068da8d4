"""Choose the processors that a run uses."""

from lyapmap.errors import BackendError, InputError, check_choice, check_count
from lyapmap.kernels.backend import Backend, Devices

MAX_THREADS = 1024


def open_backends(backend: str = "auto", device: Devices = None, threads: int | None = None) -> list[Backend]:
    """`device` is a GPU's number, several of them, or "all". Naming one insists on CUDA."""
    check_choice("backend", backend, ("auto", "cpu", "cuda"))
    if threads is not None:
        threads = check_count("threads", threads, 1, MAX_THREADS)
    if backend == "cpu" and device is not None:
        raise InputError("device picks a GPU, so it cannot go with the cpu backend.")
    if backend != "cpu":
        from lyapmap.kernels.gpu.cuda import open_devices

        try:
            return open_devices(device)
        except BackendError:
            if backend == "cuda" or device is not None:
                raise
    from lyapmap.kernels.cpu.backend import CpuBackend

    return [CpuBackend(threads)]
