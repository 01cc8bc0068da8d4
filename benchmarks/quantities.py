"""What two observables add to a sweep, and a noisy Ricker plane against parallel numba with its own generator.

python -m benchmarks.quantities [--size 256]
"""

import argparse
import logging
import math
from functools import partial

import numba
import numpy as np

import lyapmap as lm
from benchmarks.planes import hardware, print_table, seconds_of

TRANSIENT, STEPS = 1024, 10240
OBSERVED = {
    "fear": {"total": "x + y", "gap": "abs(x - y)"},
    "ricker_harvest": {"harvest": "h*x", "gap": "abs(x - y)"},
    "henon": {"square": "x^2", "gap": "abs(x - y)"},
    "rossler": {"square": "x^2", "gap": "abs(x - y)"},
}
RICKER = lm.Map({"x": "x*exp(r*(1 - x) + s*randn())"}, {"r": 2, "s": 0.1}, {"x": 0.5})


@numba.njit(parallel=True, fastmath=True)
def noisy_ricker(rs: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    mle = np.empty((len(rs), len(strengths)))
    for cell in numba.prange(mle.size):
        i, j = cell // len(strengths), cell % len(strengths)
        r, s, x, total = rs[i], strengths[j], 0.5, 0.0
        for _ in range(TRANSIENT):
            x *= math.exp(r * (1 - x) + s * np.random.randn())
        for _ in range(STEPS):
            factor = math.exp(r * (1 - x) + s * np.random.randn())
            total += math.log(abs(factor * (1 - r * x)))
            x *= factor
        mle[i, j] = total / STEPS
    return mle


def cost_of_observing(name: str, size: int, repeats: int) -> list[object]:
    model = lm.load_model(name)
    axes = {
        key: np.linspace(*ends, size // 8 if isinstance(model, lm.Flow) else size) for key, ends in model.plane.items()
    }
    sweep, row = partial(lm.sweep, model, axes, backend="cpu", progress=False), [name]
    means = [key for key in sweep(observe=OBSERVED[name]) if not key.endswith(("_std", "_min", "_max"))]
    asked = [{}, {"observe": OBSERVED[name]}, {"observe": OBSERVED[name], "variables": means}]
    plain, *others = seconds_of([partial(sweep, **options) for options in asked], repeats)
    row += [f"{seconds / plain - 1:.0%}" for seconds in others]
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", type=int, default=256, help="cells a side; for a flow an eighth, and for noise half")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    print(hardware())
    rows = [cost_of_observing(name, given.size, given.repeats) for name in OBSERVED]
    print_table(["Plane", "Two observables add", "Their means alone"], rows)
    axes = {"r": np.linspace(1.5, 3.5, given.size // 2), "s": np.linspace(0.01, 0.5, given.size // 2)}
    runs = [partial(lm.sweep, RICKER, axes, backend="cpu", progress=False), partial(noisy_ricker, *axes.values())]
    (ours, theirs), gap = seconds_of(runs, min(given.repeats, 3)), np.abs(runs[0]().mle.values - runs[1]())
    heads = ["Noisy Ricker", "lyapmap, s", "numba, s", "Ratio", "Exponents within 0.05"]
    print_table(
        heads,
        [[f"{gap.size:,} cells", f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", f"{(gap < 0.05).mean():.1%}"]],
    )


if __name__ == "__main__":
    main()
