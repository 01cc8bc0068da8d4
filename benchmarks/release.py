"""This checkout against an earlier commit, on the benchmark planes. Each has a process, and they take turns.

python -m benchmarks.release COMMIT [--size 256]
"""

import argparse
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.planes import PLANES, agreement, hardware, lyapmap_sweep, print_table, timed

ROOT = Path(__file__).parents[1]
WAYS = {"All threads": None, "One thread": 1}


def import_from(folder: str) -> None:
    sys.path.insert(0, folder)
    import lyapmap

    assert Path(lyapmap.__file__).is_relative_to(folder)


def timed_plane(name: str, size: int, threads: int | None) -> tuple:
    lyapmap_sweep(name, 2)
    seconds, result = timed(lyapmap_sweep, name, size, threads=threads)
    return seconds, result.mle.values


def gain(processes: list[ProcessPoolExecutor], repeats: int, *case: object) -> str:
    rounds = [[process.submit(timed_plane, *case).result() for process in processes] for _ in range(repeats)]
    agreement(rounds[0][0][1], rounds[0][1][1])
    return f"{statistics.median(earlier[0] / now[0] for earlier, now in rounds):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--repeats", type=int, default=5)
    given, spawn = parser.parse_args(), multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "earlier.zip")
        subprocess.run(["git", "archive", "-o", archive, given.commit, "lyapmap"], cwd=ROOT, check=True)
        with zipfile.ZipFile(archive) as files:
            files.extractall(folder)
        processes = [ProcessPoolExecutor(1, spawn, import_from, (str(path),)) for path in (folder, ROOT)]
        rows = [
            [name, *(gain(processes, given.repeats, name, given.size, threads) for threads in WAYS.values())]
            for name in PLANES
        ]
        for process in processes:
            process.shutdown()
    print(f"{hardware()}; {given.size} x {given.size} cells")
    print_table([f"Time of {given.commit} over this checkout's", *WAYS], rows)


if __name__ == "__main__":
    main()
