"""lyapmap, an expert's C, the numba baseline, JAX, lyapax and pynamicalsys on the same planes, in one run.

    python -m benchmarks.peers [--size 128] [PLANE ...]

Each measurement has a process of its own with empty caches, held to one core or given all of them.
"""

import argparse
import importlib.metadata
import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.contenders import CONTENDERS, SAMPLE_STRIDE
from benchmarks.memory import peak_bytes
from benchmarks.planes import STEPS, TRANSIENT, agreement, hardware, print_table, timed


class Measurement(NamedTuple):
    first_call: float
    seconds_a_cell: float
    peak_bytes: int
    mle: np.ndarray


def measure_here(contender: str, plane: str, size: int, one_core: bool, cache: str) -> Measurement:
    os.environ.update(LYAPMAP_CACHE=cache, NUMBA_CACHE_DIR=cache)
    if one_core:
        process = psutil.Process()
        process.cpu_affinity(process.cpu_affinity()[:1])
        os.environ["NUMBA_NUM_THREADS"] = "1"
    for module in ("lyapmap.sweeps.api", "xarray"):  # imports are not compile time
        importlib.import_module(module)

    run = CONTENDERS[contender](plane)
    first_call = timed(run.prepare, size)[0] if hasattr(run, "prepare") else timed(run, 16)[0]
    getattr(run, "after_compiling", lambda: None)()
    seconds, mle = min((timed(run, size) for _ in range(2)), key=lambda outcome: outcome[0])
    return Measurement(first_call, seconds / mle.size, peak_bytes(), mle)


def measure(contender: str, plane: str, size: int, one_core: bool) -> Measurement:
    with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure_here, contender, plane, size, one_core, cache).result()


def compare(plane: str, size: int) -> None:
    rows: list[list[object]] = []
    ours = None
    for contender in CONTENDERS:
        result = measure(contender, plane, size, one_core=False)
        ours = ours or result
        is_sample = result.mle.shape != ours.mle.shape  # and it runs on one core
        can_pin = hasattr(psutil.Process, "cpu_affinity") and not is_sample
        alone = measure(contender, plane, size, one_core=True).seconds_a_cell if can_pin else None
        expected = ours.mle[::SAMPLE_STRIDE, ::SAMPLE_STRIDE] if is_sample else ours.mle
        rows.append(
            [
                contender,
                f"{result.seconds_a_cell * 1e6:,.1f}",
                f"{(TRANSIENT + STEPS) / result.seconds_a_cell / 1e6:,.1f}",
                f"{result.seconds_a_cell / ours.seconds_a_cell:,.1f}",
                f"{alone / result.seconds_a_cell:.2f}" if alone else "one core",
                f"{result.peak_bytes / 1e6:,.0f}",
                f"{result.first_call:.1f}",
                f"{agreement(expected, np.where(np.isposinf(result.mle), np.nan, result.mle)):.1%}",
            ]
        )
    heads = [plane, "µs a cell", "Million steps a second", "Time over lyapmap's", "Gain over one core", "Peak MB"]
    print_table([*heads, "Compile, s", "Agrees"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("planes", nargs="*", default=["fear", "ricker_harvest"], metavar="PLANE")
    parser.add_argument("--size", type=int, default=128, help="cells a side")
    options = parser.parse_args()
    versions = ", ".join(
        f"{name} {importlib.metadata.version(name)}" for name in ("numba", "jax", "lyapax", "pynamicalsys")
    )
    print(f"{hardware()}; {versions}; {options.size} x {options.size} cells")
    for plane in options.planes:
        compare(plane, options.size)


if __name__ == "__main__":
    main()
