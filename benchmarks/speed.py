"""lyapmap against an expert's C and a hand-written numba loop: the same planes, steps and threads, in one run.

python -m benchmarks.speed [--size 256] [--threads 1] [--backend cuda] [PLANE ...]

The times are processor time. With a device they are wall time, and the others get all cores.
"""

import argparse
import functools

import numba
import numpy as np

from benchmarks import expert
from benchmarks.planes import (
    PLANES,
    agreement,
    baseline_sweep,
    hardware,
    lyapmap_sweep,
    print_table,
    processor_time,
    timed,
)
from lyapmap.limits import available_threads

VARIANTS = {
    "No early exit": {"early_exit": False},
    "Default": {},
    "Mixed": {"precision": "mixed"},
    "float32": {"precision": "float32"},
}
_NUMBA_STRIDE = 4  # it is so slow that it gets a coarser grid over the same plane


def measure(name: str, size: int, backend: str, threads: int, repeats: int) -> list[object]:
    tuning, by_hand = expert.tuned(name), baseline_sweep(name)
    runs = {"C": expert.compiled(name, tuning, threads), "numba": lambda side: by_hand(side // _NUMBA_STRIDE)}
    for variant, options in VARIANTS.items():
        runs[variant] = functools.partial(lyapmap_sweep, name, backend=backend, threads=threads, **options)
    clock = processor_time if backend == "cpu" else timed
    results = {variant: run(size) for variant, run in runs.items()}  # compiling is measured apart
    cells = dict.fromkeys(runs, size**2) | {"numba": (size // _NUMBA_STRIDE) ** 2}
    # The contenders take turns, so that a slow spell of the machine falls on all of them.
    rounds = [[clock(run, size)[0] / cells[variant] for variant, run in runs.items()] for _ in range(repeats)]
    seconds = dict(zip(runs, np.transpose(rounds), strict=True))
    return [
        name,
        f"{np.median(seconds['C']) * 1e6:.1f}",
        *(f"{np.median(seconds['C'] / seconds[variant]):.2f}" for variant in VARIANTS),
        f"{np.median(seconds['numba'] / seconds['Default']):.0f}",
        f"{agreement(results['Default'].mle.values, results['C'].max(-1)):.2%}",
        f"{tuning.block}, {tuning.burst}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("planes", nargs="*", default=list(PLANES), metavar="PLANE", help=", ".join(PLANES))
    parser.add_argument("--size", type=int, default=256, help="cells a side; give a GPU 1024 or more")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--threads", type=int, default=available_threads())
    parser.add_argument("--backend", choices=["cpu", "cuda", "opencl"], default="cpu")
    given = parser.parse_args()
    numba.set_num_threads(given.threads)
    print(f"{hardware()}; {given.size} x {given.size} cells on the {given.backend} back end, {given.threads} in use")
    rows = [measure(name, given.size, given.backend, given.threads, given.repeats) for name in given.planes]
    print_table(["Plane", "C, µs a cell", *VARIANTS, "Default, over numba", "Agrees", "C's block and burst"], rows)


if __name__ == "__main__":
    main()
