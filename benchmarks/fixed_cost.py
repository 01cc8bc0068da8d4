"""What a cell costs apart from its steps, and what following an attractor costs.

python -m benchmarks.fixed_cost
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import lyapmap as lm
from benchmarks.planes import PLANES, hardware, lyapmap_sweep, print_table, timed

SIDE, FOLLOWED_SIDE, REPEATS = 1024, 256, 7
ESCAPE, REST = {"a": (50, 60), "b": (0.1, 0.3)}, {"a": (0.01, 0.05), "b": (0.01, 0.05)}


def processor_seconds(function: Callable[[], object]) -> float:
    began = time.process_time()
    function()
    return time.process_time() - began


def fixed_cost(label: str, ranges: dict[str, tuple[float, float]], stored: bool) -> list[object]:
    axes = {name: np.linspace(*ends, SIDE) for name, ends in ranges.items()}
    result, rounds = lm.sweep("henon", axes, backend="cpu"), []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder, "plane.zarr") if stored else None
            sweep = processor_seconds(lambda store=store: lm.sweep("henon", axes, backend="cpu", store=store))
        rounds.append((sweep, processor_seconds(lambda: result.copy(deep=True))))
    sweep, copy = np.median(rounds, axis=0)
    return [label, f"{sweep / SIDE**2 * 1e9:.0f}", f"{copy / SIDE**2 * 1e9:.0f}", f"{sweep / copy:.1f}"]


def following(name: str) -> list[object]:
    ways = [{}, *({"follow": "up", "along": axis} for axis in PLANES[name].ranges)]
    for way in ways:
        lyapmap_sweep(name, 2, **way)
    rounds = [[timed(lyapmap_sweep, name, FOLLOWED_SIDE, **way)[0] for way in ways] for _ in range(3)]
    return [name, *(f"{statistics.median(one[way] / one[0] for one in rounds):.2f}" for way in (1, 2))]


def main() -> None:
    print(hardware())
    cases = [("all escape at once", ESCAPE, False), ("all come to rest at once", REST, False)]
    rows = [fixed_cost(*case) for case in [*cases, ("the same, into a store", REST, True)]]
    print_table([f"Henon, {SIDE} x {SIDE}", "Sweep, ns a cell", "Copy, ns a cell", "Ratio"], rows)
    heads = ["Following, over the plain sweep", "Along the first axis", "Along the second"]
    print_table(heads, [following(name) for name in PLANES])


if __name__ == "__main__":
    main()
