"""lyapmap against the hand-written numba baseline: the same planes, steps and threads, in one run.

python -m benchmarks.speed [--size 256] [--backend cuda] [PLANE ...]
"""

import argparse
import statistics

import numba

from benchmarks.planes import PLANES, agreement, baseline_sweep, hardware, lyapmap_sweep, print_table, timed
from lyapmap.kernels.backend import available_threads

VARIANTS = {"default": {}, "all_steps": {"early_exit": False}, "float32": {"precision": "float32"}}


def measure(name: str, size: int, backend: str, repeats: int) -> list[object]:
    baseline = baseline_sweep(name)
    runs = {"baseline": baseline} | {
        variant: lambda side, options=options: lyapmap_sweep(name, side, backend=backend, **options)
        for variant, options in VARIANTS.items()
    }
    for run in runs.values():
        run(2)  # compiling is measured apart
    # The contenders take turns, so that a slow spell of the machine falls on all of them.
    rounds = [{variant: timed(run, size) for variant, run in runs.items()} for _ in range(repeats)]
    seconds = {variant: statistics.median(one[variant][0] for one in rounds) for variant in runs}
    expected, double, single = (rounds[0][variant][1] for variant in ("baseline", "default", "float32"))
    return [
        name,
        *(f"{seconds[variant] / size**2 * 1e6:.1f}" for variant in ("baseline", "default")),
        *(f"{seconds['baseline'] / seconds[variant]:.1f}" for variant in VARIANTS),
        f"{(double.spectrum_class != single.spectrum_class).mean().item():.2%}",
        f"{agreement(double.mle.values, expected.max(-1)):.2%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("planes", nargs="*", default=list(PLANES), metavar="PLANE", help=", ".join(PLANES))
    parser.add_argument("--size", type=int, default=256, help="cells a side; give a GPU 1024 or more")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--backend", choices=["cpu", "cuda", "opencl"], default="cpu")
    options = parser.parse_args()
    numba.set_num_threads(available_threads())
    print(f"{hardware()}; {options.size} x {options.size} cells on the {options.backend} back end")
    heads = ["Plane", "Baseline, µs a cell", "lyapmap, µs a cell", "Ratio", "Ratio, no early exit", "Ratio, float32"]
    rows = [measure(name, options.size, options.backend, options.repeats) for name in options.planes]
    print_table([*heads, "Classes that float32 changes", "Agrees with the baseline"], rows)


if __name__ == "__main__":
    main()
