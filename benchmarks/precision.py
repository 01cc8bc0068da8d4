"""What float32 changes on the built-in planes, beside what a start moved by 1e-9 changes in float64.

python -m benchmarks.precision [--size 128]
"""

import argparse

import numpy as np

import lyapmap as lm
from benchmarks.planes import print_table
from lyapmap.models.loading import builtin_names


def compare(name: str, size: int) -> list[object]:
    model = lm.load_model(name)
    size //= 4 if isinstance(model, lm.Flow) else 1
    axes = {key: np.linspace(*ends, 2 * size + 1)[1::2] for key, ends in model.plane.items()}
    double, single = (lm.sweep(model, axes, precision=precision) for precision in ("float64", "float32"))
    moved = lm.sweep(model, axes, initial={key: float(value) + 1e-9 for key, value in model.initial.items()})
    difference = abs(double.mle - single.mle).values
    cycles, chaos = ((double.period > 0) & (double.period == single.period)).values, (double.mle > 0.02).values
    covered = difference < 2 * np.hypot(double.mle_error, single.mle_error).values
    return [
        name,
        *(f"{(double.spectrum_class != other.spectrum_class).mean().item():.2%}" for other in (single, moved)),
        f"{np.median(difference[cycles]):.0e}" if cycles.any() else "",
        f"{covered[chaos].mean():.0%}" if chaos.any() else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128, help="cells a side; a flow gets a quarter")
    size = parser.parse_args().size
    rows = [compare(name, size) for name in builtin_names()]
    heads = ["Plane", "Classes changed by float32", "by a moved start", "Median MLE error on cycles"]
    print_table([*heads, "Chaos within two errors"], rows)


if __name__ == "__main__":
    main()
