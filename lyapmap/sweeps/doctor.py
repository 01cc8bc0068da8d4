"""What `lyapmap doctor` finds out: the processors, and how a small fear plane comes out on each."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lyapmap.errors import BackendError
from lyapmap.kernels.backend import available_threads
from lyapmap.kernels.cpu.compiler import cache_directory, lacks_fma, processor_name, vector_bits
from lyapmap.kernels.gpu.driver import DeviceBackend
from lyapmap.kernels.selection import RUNTIMES, each_device
from lyapmap.sweeps.api import sweep
from lyapmap.sweeps.outputs import SpectrumClass

_SIDE = 96
_WAVES = 4  # of the threads that a device holds; a smaller plane would leave most of it idle
_CHAOTIC_SHARE = 0.232  # of these cells, from an independent plain implementation


@dataclass(frozen=True)
class Trial:
    processor: str
    precision: str
    cells: int
    seconds: float
    sound: bool
    finding: str


def _devices() -> Iterator[tuple[str, DeviceBackend | BackendError]]:
    """Each device by its label; or in its place, why it or its whole back end cannot be used."""
    for runtime in RUNTIMES.values():
        try:
            for number, found in enumerate(each_device(runtime)):
                yield f"{runtime.DIALECT.noun} {number}", found
        except BackendError as error:
            yield runtime.DIALECT.noun, error


def _described(found: DeviceBackend | BackendError) -> str:
    if isinstance(found, BackendError):
        return f"none: {found}"
    return found.device.description + ("" if found.device.has_float64 else "; float32 only")


def machine() -> list[tuple[str, str]]:
    bits, cached = vector_bits(), list(cache_directory().glob("*.o"))
    slow = "this processor has no fused multiply-add. Results are right, but sweeps take many times longer."
    return [
        ("CPU", processor_name()),
        *([("warning", slow)] if lacks_fma() else []),
        ("vector width", f"{bits} bits: {bits // 64} float64 or {bits // 32} float32 lanes"),
        ("threads", str(available_threads())),
        (
            "kernel cache",
            f"{cache_directory()} ({len(cached)} files, {sum(f.stat().st_size for f in cached) / 1e6:.1f} MB)",
        ),
        *((label, _described(found)) for label, found in _devices()),
    ]


def _plane(side: int, **options: Any) -> tuple[xr.Dataset, float]:
    centres = (np.arange(side) + 0.5) / side
    began = time.perf_counter()
    result = sweep("fear", {"b": 13 + 12 * centres, "c": 0.5 + 0.5 * centres}, progress=False, **options)
    return result, time.perf_counter() - began


def trials() -> Iterator[Trial]:
    for precision in ("float64", "float32"):
        _plane(2, backend="cpu", precision=precision)  # compiling is not part of the speed
        on_cpu, seconds = _plane(_SIDE, backend="cpu", precision=precision)
        share = float((on_cpu["spectrum_class"] == SpectrumClass.CHAOTIC).mean())
        finding = f"{share:.1%} of the fear plane is chaotic, expected {_CHAOTIC_SHARE:.1%}"
        yield Trial("CPU", precision, _SIDE**2, seconds, abs(share - _CHAOTIC_SHARE) < 0.01, finding)
        for label, found in _devices():
            if isinstance(found, DeviceBackend) and (found.device.has_float64 or precision == "float32"):
                yield _device_trial(label, found, precision, on_cpu)


def _device_trial(label: str, backend: DeviceBackend, precision: str, on_cpu: xr.Dataset) -> Trial:
    options = {"backend": backend.name, "device": backend.device.number, "precision": precision}
    side = math.isqrt(_WAVES * backend.smallest_table)
    try:
        on_device, seconds = _plane(_SIDE, **options)[0], _plane(side, **options)[1]
    except BackendError as error:
        return Trial(label, precision, 0, math.inf, False, str(error))
    return Trial(label, precision, side**2, seconds, *_compare(on_device, on_cpu, precision))


def _compare(on_gpu: xr.Dataset, on_cpu: xr.Dataset, precision: str) -> tuple[bool, str]:
    differing = [str(name) for name in on_cpu.data_vars if not on_gpu[name].equals(on_cpu[name])]
    if not differing:
        return True, "equal to the CPU in every cell"
    changed = float((on_gpu["spectrum_class"] != on_cpu["spectrum_class"]).mean())
    # In float32 a device may flush subnormal numbers and round quotients otherwise, so only float64 must be equal.
    sound = precision == "float32" and changed < 0.02
    return sound, f"differs from the CPU in {', '.join(differing)}; {changed:.2%} of the classes differ"
