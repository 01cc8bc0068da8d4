"""What telling attractors apart costs, beside a plain sweep of the same orbits.

python -m benchmarks.attractors
"""

import statistics
from collections.abc import Callable

import numpy as np

import lyapmap as lm
from benchmarks.planes import hardware, print_table, timed

REPEATS, SAMPLES, SIDE, BASIN_SIDE = 3, 32, 64, 512
CUBIC = lm.Map({"x": "a*x - x^3 + c"}, {"a": 2, "c": 0}, name="cubic", plane={"a": (0.5, 3), "c": (-0.2, 0.2)})
PLANES = [
    ("fear", {"x": (0.01, 2), "y": (0.01, 2)}),
    ("cannibalism", {"x": (0.05, 3.6), "y": (0.01, 1)}),
    ("henon", {"x": (-1, 1), "y": (-0.3, 0.3)}),
    (CUBIC, {"x": (-1.5, 1.5)}),
]


def ratio(plain: Callable[[], object], other: Callable[[], object]) -> list[str]:
    plain(), other()
    rounds = [(timed(plain)[0], timed(other)[0]) for _ in range(REPEATS)]
    return [*(f"{one:.2f}" for one in np.median(rounds, axis=0)), f"{statistics.median(b / a for a, b in rounds):.2f}"]


def multistability(model: str | lm.Map, starts: dict[str, tuple[float, float]]) -> list[object]:
    model = lm.load_model(model)
    axes = {name: np.linspace(*ends, SIDE) for name, ends in model.plane.items()}
    counts = [SAMPLES] if len(starts) == 1 else [8, SAMPLES // 8]
    grid = {
        name: np.linspace(*ends, 2 * count + 1)[1::2]
        for (name, ends), count in zip(starts.items(), counts, strict=True)
    }
    times = ratio(lambda: lm.sweep(model, axes | grid), lambda: lm.multistability(model, axes, starts, samples=SAMPLES))
    return [f"multistability of {model.name}, {SIDE} x {SIDE} x {SAMPLES}", *times]


def basins() -> list[object]:
    starts = {"x": np.linspace(0.01, 4, BASIN_SIDE), "y": np.linspace(0.01, 1, BASIN_SIDE)}
    options = {"params": {"r": 1}, "steps": 2048}
    times = ratio(
        lambda: lm.sweep("cannibalism", starts, **options), lambda: lm.basins("cannibalism", starts, **options)
    )
    return [f"basins of cannibalism, {BASIN_SIDE} x {BASIN_SIDE}", *times]


def main() -> None:
    print(hardware())
    print_table(["Job", "Plain sweep, s", "Job, s", "Ratio"], [*(multistability(*plane) for plane in PLANES), basins()])


if __name__ == "__main__":
    main()
