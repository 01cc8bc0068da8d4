"""What `lyapmap doctor` finds out: the processors, and how a small fear plane comes out on each."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapmap.errors import BackendError
from lyapmap.kernels.backend import available_threads
from lyapmap.kernels.cpu.compiler import cache_directory, processor_name, vector_bits
from lyapmap.kernels.gpu.cuda import open_devices
from lyapmap.sweeps.api import sweep
from lyapmap.sweeps.outputs import SpectrumClass

if TYPE_CHECKING:
    import xarray as xr

_SIDE = 96
_GPU_SIDE = 768  # a smaller plane would leave most of a device idle
_CHAOTIC_SHARE = 0.232  # of these cells, from an independent plain implementation


@dataclass(frozen=True)
class Trial:
    processor: str
    precision: str
    cells: int
    seconds: float
    sound: bool
    finding: str


def _gpus() -> tuple[list[Any], str]:
    """The usable devices, or why there is none."""
    try:
        return open_devices("all"), ""
    except BackendError as error:
        return [], str(error)


def machine() -> list[tuple[str, str]]:
    bits, cached = vector_bits(), list(cache_directory().glob("*.o"))
    gpus, reason = _gpus()
    return [
        ("CPU", processor_name()),
        ("vector width", f"{bits} bits: {bits // 64} float64 or {bits // 32} float32 lanes"),
        ("threads", str(available_threads())),
        (
            "kernel cache",
            f"{cache_directory()} ({len(cached)} files, {sum(f.stat().st_size for f in cached) / 1e6:.1f} MB)",
        ),
        *([(f"GPU {gpu.number}", gpu.description) for gpu in gpus] or [("GPU", f"none: {reason}")]),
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
        for gpu in _gpus()[0]:
            on_gpu, _ = _plane(_SIDE, device=gpu.number, precision=precision)
            _, seconds = _plane(_GPU_SIDE, device=gpu.number, precision=precision)
            yield Trial(f"GPU {gpu.number}", precision, _GPU_SIDE**2, seconds, *_compare(on_gpu, on_cpu, precision))


def _compare(on_gpu: xr.Dataset, on_cpu: xr.Dataset, precision: str) -> tuple[bool, str]:
    differing = [str(name) for name in on_cpu.data_vars if not on_gpu[name].equals(on_cpu[name])]
    if not differing:
        return True, "equal to the CPU in every cell"
    changed = float((on_gpu["spectrum_class"] != on_cpu["spectrum_class"]).mean())
    # In float32 a GPU flushes subnormal numbers to zero, so only float64 must be equal.
    sound = precision == "float32" and changed < 0.02
    return sound, f"differs from the CPU in {', '.join(differing)}; {changed:.2%} of the classes differ"
