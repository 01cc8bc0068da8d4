"""What a store costs on the fear plane: peak memory and time per cell at two sizes, and the overhead of writing.

python -m benchmarks.store
python -m benchmarks.store --sizes 512 1024 --overhead-size 256 --repeats 1
"""

import argparse
import multiprocessing
import shutil
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import lyapmap as lm
from benchmarks.memory import peak_bytes


def timed_sweep(size: int, store: Path | None, **options: Any) -> float:
    axes = {"b": np.linspace(13, 25, size), "c": np.linspace(0.5, 1, size)}
    if store is not None:
        shutil.rmtree(store, ignore_errors=True)
    began = time.perf_counter()
    lm.sweep("fear", axes, params={"a": 0.01, "k": 0.5}, store=store, backend="cpu", progress=False, **options)
    return time.perf_counter() - began


def measure_size(size: int, store: Path, options: dict[str, Any]) -> tuple[float, float, int, int]:
    """Seconds, processor seconds, peak bytes of memory and bytes on disk. Call it in a process of its own."""
    timed_sweep(16, store, **options)  # imports, and loads the kernel
    began = time.process_time()
    seconds = timed_sweep(size, store, **options)
    busy, peak = time.process_time() - began, peak_bytes()
    return seconds, busy, peak, sum(file.stat().st_size for file in store.rglob("*") if file.is_file())


def report_sizes(sizes: list[int], store: Path, options: dict[str, Any]) -> None:
    print(f"\nSize, at {options['transient']} + {options['steps']} steps")
    print(f"{'plane':>15} {'peak RSS, MB':>13} {'ratio':>6} {'us per cell':>12} {'ratio':>6} {'CPU us':>7} {'MB':>6}")
    first = None
    for size in sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, busy, peak, stored = process.submit(measure_size, size, store, options).result()
        pace = 1e6 * seconds / size**2
        first = first or (peak, pace)
        print(
            f"{f'{size} x {size}':>15} {peak / 1e6:13.0f} {peak / first[0]:6.2f} {pace:12.2f} {pace / first[1]:6.2f} "
            f"{1e6 * busy / size**2:7.2f} {stored / 1e6:6.0f}",
            flush=True,
        )


def report_overhead(size: int, repeats: int, store: Path, threads: int | None) -> None:
    """In alternating order, so that a machine whose speed drifts treats both sides alike."""
    seconds: dict[Path | None, list[float]] = {None: [], store: []}
    for turn in range(repeats):
        for target in (None, store) if turn % 2 == 0 else (store, None):
            seconds[target].append(timed_sweep(size, target, threads=threads))
    print(f"\nWriting, on {size} x {size} cells at 1024 + 10240 steps (median and range of {repeats})")
    for label, times in zip(("in memory", "to a store"), seconds.values(), strict=True):
        print(f"{label:>15} {statistics.median(times):7.2f} s  ({min(times):.2f} to {max(times):.2f})")
    # Neighbouring runs share the machine's mood, so their ratio scatters far less than the times do.
    low, middle, high = np.quantile(np.divide(seconds[store], seconds[None]) - 1, [0.25, 0.5, 0.75])
    print(f"{'overhead':>15} {middle:+7.1%}  (median of the pairs; quartiles {low:+.1%} and {high:+.1%})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="*", default=[2560, 8192], help="sides of the planes for memory")
    parser.add_argument("--steps", type=int, default=32, help="transient and measured steps on those planes")
    parser.add_argument("--overhead-size", type=int, default=512, help="side of the plane for the overhead")
    parser.add_argument("--repeats", type=int, default=15, help="runs of each side for the overhead; 0 leaves it out")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--folder", help="where to write; 8192 x 8192 needs about 5 GB")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=given.folder) as folder:
        store = Path(folder) / "benchmark.zarr"
        for target in (None, store):  # so that no measurement compiles or imports
            timed_sweep(16, target)
        if given.sizes:
            options = {"transient": given.steps, "steps": given.steps, "threads": given.threads}
            report_sizes(given.sizes, store, options)
        if given.repeats:
            report_overhead(given.overhead_size, given.repeats, store, given.threads)


if __name__ == "__main__":
    main()
