"""The best that a user could do by hand: sweep.c, tuned for this machine. It needs x86-64, GCC and libmvec."""

import ctypes
import itertools
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.planes import PLANES, STEPS, TRANSIENT, processor_time
from lyapmap.kernels.cpu.compiler import vector_bits

Sweep = Callable[[int], np.ndarray]

_FLAGS = ["-O3", "-march=native", "-ffast-math", "-fopenmp", "-funroll-loops", "-fPIC"]
_CONSTANT_DETERMINANT = ("henon", "ikeda", "henon_3d")
_TUNING_SIDE = 32


class Tuning(NamedTuple):
    block: int  # cells
    burst: int  # steps between two renormalisations
    vector_bits: int


def compiled(name: str, tuning: Tuning, threads: int) -> Sweep:
    plane = PLANES[name]
    macros = {"PLANE": name, "DIMENSION": len(plane.start), "BLOCK": tuning.block, "BURST": tuning.burst}
    macros["CONSTANT_DETERMINANT"] = int(name in _CONSTANT_DETERMINANT)
    options = [*_FLAGS, f"-mprefer-vector-width={tuning.vector_bits}", *(f"-D{k}={v}" for k, v in macros.items())]
    with tempfile.TemporaryDirectory() as folder:
        # Linking apart keeps -ffast-math from setting flush-to-zero for the whole process, lyapmap included.
        source, code, path = Path(__file__).with_name("sweep.c"), f"{folder}/sweep.o", f"{folder}/sweep.so"
        subprocess.run(["gcc", *options, "-c", source, "-o", code], check=True)
        subprocess.run(["gcc", "-shared", "-fopenmp", code, "-o", path, "-lmvec", "-lm"], check=True)
        library = ctypes.CDLL(path)

    def sweep(side: int) -> np.ndarray:
        cells = -(-side * side // tuning.block) * tuning.block
        p, q = (np.resize(grid, cells) for grid in np.meshgrid(*plane.axes(side).values(), indexing="ij"))
        start, exponents = np.array([*plane.start.values()], float), np.full((cells, len(plane.start)), np.nan)
        library.omp_set_num_threads(threads)
        library.sweep(ctypes.c_long(cells), p.ctypes, q.ctypes, start.ctypes, TRANSIENT, STEPS, exponents.ctypes)
        return exponents[: side * side].reshape(side, side, -1)

    return sweep


def tuned(name: str) -> Tuning:
    """The fastest build of those whose burst is safe: they give the exponents that the shortest burst gives."""
    builds = {}
    for block, bits in itertools.product((16, 32, 64, 128), dict.fromkeys([256, max(256, vector_bits())])):
        expected = None
        for burst in (8, 32, 64, 128):
            sweep = compiled(name, tuning := Tuning(block, burst, bits), threads=1)
            found = sweep(_TUNING_SIDE)
            expected = found if expected is None else expected
            if not np.isclose(found, expected, rtol=0, atol=0.05, equal_nan=True).mean() > 0.995:
                break
            builds[tuning] = sweep
    # The builds take turns, so that a slow spell of the machine falls on all of them.
    rounds = [[processor_time(sweep, _TUNING_SIDE)[0] for sweep in builds.values()] for _ in range(7)]
    return list(builds)[np.median(rounds, axis=0).argmin()]
