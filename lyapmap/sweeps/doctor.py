"""What `lyapmap doctor` finds out: the processors, and how a small fear plane comes out on each."""

import contextlib
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata

import numpy as np
import xarray as xr

from lyapmap.errors import BackendError
from lyapmap.kernels.cache import cache_directory
from lyapmap.kernels.cpu.compiler import lacks_fma, processor_name, vector_bits
from lyapmap.kernels.gpu.driver import DeviceBackend
from lyapmap.kernels.selection import RUNTIMES, each_device
from lyapmap.limits import available_threads
from lyapmap.sweeps.outputs import SpectrumClass
from lyapmap.sweeps.rates import fear_plane, remembered_rate

_SIDE = 96
_CHAOTIC_SHARE = 0.232  # of these cells, from an independent plain implementation
_PACKAGES = ("numpy", "llvmlite", "xarray", "cupy", "cupy-cuda12x", "cupy-cuda13x", "pyopencl")


@dataclass(frozen=True)
class Trial:
    processor: str
    precision: str
    speed: str
    sound: bool
    finding: str

    @property
    def line(self) -> str:
        return f"{self.processor}, {self.precision}: {self.speed}; {'ok' if self.sound else 'WRONG'}: {self.finding}"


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
    device = found.device
    return f"{device.description}{'' if device.has_float64 else '; float32 only'}; driver {device.driver}"


def _versions() -> Iterator[str]:
    yield f"Python {platform.python_version()}"
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            yield f"{name} {metadata.version(name)}"


def _cache() -> str:
    try:
        sizes = [file.stat().st_size for file in cache_directory().glob("*.o")]
    except OSError as error:
        return f"{cache_directory()} ({error.strerror})"
    return f"{cache_directory()} ({len(sizes)} files, {sum(sizes) / 1e6:.1f} MB)"


def machine() -> list[tuple[str, str]]:
    bits = vector_bits()
    slow = "this processor has no fused multiply-add. Results are right, but sweeps take many times longer."
    return [
        ("system", platform.platform()),
        ("versions", ", ".join(_versions())),
        ("CPU", processor_name()),
        *([("warning", slow)] if lacks_fma() else []),
        ("vector width", f"{bits} bits: {bits // 64} float64 or {bits // 32} float32 lanes"),
        ("threads", str(available_threads())),
        ("kernel cache", _cache()),
        *((label, _described(found)) for label, found in _devices()),
    ]


def trials() -> Iterator[Trial]:
    """They also renew the rates by which "auto" chooses."""
    for precision in ("float64", "float32"):
        on_cpu, rate = (
            fear_plane(_SIDE, backend="cpu", precision=precision)[0],
            remembered_rate(None, precision, anew=True),
        )
        share = float((on_cpu["spectrum_class"] == SpectrumClass.CHAOTIC).mean())
        finding = f"{share:.1%} of the fear plane is chaotic, expected {_CHAOTIC_SHARE:.1%}"
        yield Trial("CPU", precision, f"{rate.per_second:,.0f} cells/s", abs(share - _CHAOTIC_SHARE) < 0.01, finding)
        for label, found in _devices():
            if isinstance(found, DeviceBackend) and (found.device.has_float64 or precision == "float32"):
                yield _device_trial(label, found, on_cpu, rate.per_second)


def _device_trial(label: str, card: DeviceBackend, on_cpu: xr.Dataset, cpu_rate: float) -> Trial:
    precision = on_cpu.attrs["precision"]
    try:
        on_device = fear_plane(_SIDE, backend=card.name, device=card.device.number, precision=precision)[0]
        sound, finding = _compare(on_device, on_cpu, precision)
        rate = remembered_rate(card, precision, anew=True).per_second if sound else 0
    except BackendError as error:
        return Trial(label, precision, "not timed", False, str(error))
    speed = f"{rate:,.0f} cells/s, {rate / cpu_rate:.2g} times the CPU" if sound else "not timed"
    return Trial(label, precision, speed, sound, finding)


def _compare(on_gpu: xr.Dataset, on_cpu: xr.Dataset, precision: str) -> tuple[bool, str]:
    differing = [str(name) for name in on_cpu.data_vars if not on_gpu[name].equals(on_cpu[name])]
    if not differing:
        return True, "equal to the CPU in every cell"
    changed = float((on_gpu["spectrum_class"] != on_cpu["spectrum_class"]).mean())
    there, here = on_gpu[differing[0]].values, on_cpu[differing[0]].values
    at = tuple(np.argwhere((there != here) & ((there == there) | (here == here)))[0])
    cell = f"b = {on_cpu['b'].values[at[0]].item()!r}, c = {on_cpu['c'].values[at[1]].item()!r}"
    first = f"first at {cell}, where {differing[0]} is {there[at].item()!r} and not {here[at].item()!r}"
    # In float32 a device may flush subnormal numbers and round quotients otherwise, so only float64 must be equal.
    sound = precision == "float32" and changed < 0.02
    return sound, f"differs from the CPU in {', '.join(differing)}, {first}; {changed:.2%} of the classes differ"
