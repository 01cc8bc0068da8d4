"""Choose the processors that a run uses."""

import logging
from collections.abc import Iterable, Iterator
from types import ModuleType

from lyapmap.errors import BackendError, InputError, check_choice, check_count
from lyapmap.kernels.backend import Backend, Devices
from lyapmap.kernels.gpu import cuda, opencl
from lyapmap.kernels.gpu.driver import DeviceBackend

MAX_THREADS = 1024
MAX_DEVICE = 1023
RUNTIMES: dict[str, ModuleType] = {"cuda": cuda, "opencl": opencl}


def open_backends(backend: str = "auto", device: Devices = None, threads: int | None = None) -> list[Backend]:
    """`device` is a device's number, several of them, or "all". "auto" is CUDA if one is named, and else the CPU."""
    check_choice("backend", backend, ("auto", "cpu", *RUNTIMES))
    if threads is not None:
        threads = check_count("threads", threads, 1, MAX_THREADS)
    if backend == "cpu" and device is not None:
        raise InputError("device picks a GPU, so it cannot go with the cpu backend.")
    if backend in RUNTIMES or device is not None:
        return list(_open_devices(RUNTIMES.get(backend, cuda), device))
    from lyapmap.kernels.cpu.backend import CpuBackend

    return [CpuBackend(threads)]


def is_slow_in_float64(backend: str, device: Devices = None) -> bool:
    """Whether a run on this back end has used such a card."""
    cards = _open_devices(RUNTIMES[backend], device) if backend in RUNTIMES else []
    return any(card.device.is_slow_in_float64 for card in cards)


def each_device(runtime: ModuleType) -> Iterator[DeviceBackend | BackendError]:
    """Each device, or why it cannot be used."""
    for number in range(runtime.device_count()):
        try:
            yield runtime.open_device(number)
        except BackendError as error:
            yield error


def _first_usable(runtime: ModuleType) -> DeviceBackend:
    errors: list[BackendError] = []
    for found in each_device(runtime):
        if isinstance(found, DeviceBackend):
            for error in errors:
                logging.getLogger("lyapmap").info("Using %s: %s", found.device.label, error)
            return found
        errors.append(found)
    raise errors[0]


def _open_devices(runtime: ModuleType, device: Devices) -> list[DeviceBackend]:
    if device is None:
        return [_first_usable(runtime)]
    if isinstance(device, str):
        if device != "all":
            raise InputError(f"device must be a number, a list of numbers or 'all', not {device!r}.")
        return _all_usable(runtime)
    given = device if isinstance(device, Iterable) else [device]
    numbers = list(dict.fromkeys(check_count("device", number, 0, MAX_DEVICE) for number in given))
    if not numbers:
        raise InputError("device is empty: give a number, a list of numbers or 'all'.")
    if max(numbers) >= (count := runtime.device_count()):
        raise InputError(f"there is no device {max(numbers)}; the devices are numbered 0 to {count - 1}.")
    return [runtime.open_device(number) for number in numbers]


def _all_usable(runtime: ModuleType) -> list[DeviceBackend]:
    found = list(each_device(runtime))
    usable = [one for one in found if isinstance(one, DeviceBackend)]
    errors = [one for one in found if isinstance(one, BackendError)]
    if not usable:
        raise errors[0]
    for error in errors:
        logging.getLogger("lyapmap").warning("Leaving out a device: %s", error)
    return usable
