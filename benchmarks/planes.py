"""The planes that the benchmarks share, and how results on them are compared."""

import platform
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

TRANSIENT, STEPS = 1024, 10240


@dataclass(frozen=True)
class Plane:
    ranges: dict[str, tuple[float, float]]
    start: dict[str, float]
    equations: dict[str, str] | None = None  # None: the built-in model of this name

    def axes(self, side: int) -> dict[str, np.ndarray]:
        return {name: np.linspace(*ends, side) for name, ends in self.ranges.items()}


PLANES = {
    "fear": Plane({"b": (13, 25), "c": (0.5, 1)}, {"x": 0.9, "y": 0.25}),
    "ricker_harvest": Plane({"r": (1.6, 2.2), "h": (0, 0.5)}, {"x": 0.55, "y": 0.9}),
    "henon": Plane({"a": (0, 2.2), "b": (-0.5, 0.5)}, {"x": 0, "y": 0}),
    "ikeda": Plane(
        {"u": (0.5, 0.95), "w": (3, 9)},
        {"x": 0.1, "y": 0.1},
        {
            "x": "1 + u*(x*cos(0.4 - w/(1 + x^2 + y^2)) - y*sin(0.4 - w/(1 + x^2 + y^2)))",
            "y": "u*(x*sin(0.4 - w/(1 + x^2 + y^2)) + y*cos(0.4 - w/(1 + x^2 + y^2)))",
        },
    ),
    "henon_3d": Plane(
        {"a": (0.5, 1.9), "b": (-0.3, 0.3)}, {"x": 0.1, "y": 0.1, "z": 0.1}, {"x": "a - y^2 - b*z", "y": "x", "z": "y"}
    ),
}


def lyapmap_sweep(name: str, side: int, **options: Any) -> Any:
    import lyapmap as lm

    plane = PLANES[name]
    model = name if plane.equations is None else lm.Map(plane.equations, dict.fromkeys(plane.ranges, 1))
    options = {"transient": TRANSIENT, "steps": STEPS, "backend": "cpu", "progress": False, **options}
    return lm.sweep(model, plane.axes(side), initial=plane.start, **options)


def baseline_sweep(name: str) -> Callable[[int], np.ndarray]:
    from benchmarks import baseline

    plane = PLANES[name]
    compiled = baseline.henon_3d if name == "henon_3d" else baseline.planar(getattr(baseline, name))
    start = np.array(list(plane.start.values()), float)
    return lambda side: compiled(*plane.axes(side).values(), start, TRANSIENT, STEPS)


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - began, result


def seconds_of(runs: list[Callable[[], object]], repeats: int) -> np.ndarray:
    """The least of each, in turns, after a round that compiles."""
    return np.min([[timed(run)[0] for run in runs] for _ in range(repeats + 1)][1:], axis=0)


def processor_time(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[float, Any]:
    """Of all threads together."""
    began = time.process_time()
    result = function(*args, **options)
    return time.process_time() - began, result


def agreement(mle: np.ndarray, other: np.ndarray, noise: float = 0.03) -> float:
    """The share of cells where both diverge, or the largest exponents differ by less than a run's noise on chaos."""
    share = float(np.isclose(mle, other, rtol=0, atol=noise, equal_nan=True).mean())
    if share < 0.97:
        raise SystemExit(f"the answers agree on only {share:.1%} of the cells, so the timings mean nothing")
    return share


def hardware() -> str:
    from lyapmap.kernels.cpu.compiler import processor_name, vector_bits
    from lyapmap.limits import available_threads

    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    brand = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.processor())
    return (
        f"{brand} ({processor_name()}), {available_threads()} threads, {vector_bits()}-bit vectors, "
        f"{platform.system()}, Python {platform.python_version()}"
    )


def print_table(heads: list[str], rows: list[list[object]]) -> None:
    print()
    for row in (heads, ["---"] * len(heads), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
