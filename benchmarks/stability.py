"""A stability plane against the Lyapunov sweep of the same plane, side by side.

    python -m benchmarks.stability [--size 1024] [MODEL ...]

The sweep runs on the CPU with every core and its default settings, after its kernel is compiled. The stability plane
uses one core. It is timed as the model is, and again without closed forms, as a user's map would be.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import lyapmap as lm


def seconds(function: Callable[..., Any], model: lm.Map, size: int, **options: Any) -> float:
    def axes(count: int) -> dict[str, Any]:
        return {name: np.linspace(*ends, count) for name, ends in model.plane.items()}

    function(model, axes(4), **options)  # imports and compilation
    start = time.perf_counter()
    function(model, axes(size), **options)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=["fear", "leslie_gower", "ricker_harvest", "henon"])
    parser.add_argument("--size", type=int, default=1024, help="cells along each axis")
    arguments = parser.parse_args()
    print(f"{arguments.size} x {arguments.size} cells\n")
    print("| Model | Fixed point from | Stability (s) | Sweep (s) | Sweep / stability |\n|---|---|---|---|---|")
    for model in map(lm.load_model, arguments.models):
        sweep = seconds(lm.sweep, model, arguments.size, backend="cpu", progress=False)
        variants = {"closed form": model} if "interior" in model.fixed_points else {}
        variants["Newton"] = lm.Map.from_dict(model.to_dict() | {"fixed_points": {}})
        for method, variant in variants.items():
            plane = seconds(lm.stability, variant, arguments.size)
            print(f"| {model.name} | {method} | {plane:.2f} | {sweep:.2f} | {sweep / plane:.1f} |", flush=True)


if __name__ == "__main__":
    main()
