"""Follow an attractor along an axis: find where each cell starts, given where the one before it ended."""

import functools
import math

import numpy as np

from lyapmap.kernels.backend import Table
from lyapmap.kernels.language.arithmetic import all_of, fma, greater, select, select_each
from lyapmap.kernels.language.lowering import Dynamics, MapCode
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, SERIES_LENGTH, Stage
from lyapmap.kernels.stages.iteration import generic_frame, without_subnormals
from lyapmap.kernels.stages.lyapunov import Array
from lyapmap.kernels.stages.schedule import cut

_NUDGE = {"float64": 1e-6, "float32": 1e-4}
_ESCAPED = 1e12
_STEPS_PER_LAUNCH = 100_000


@functools.lru_cache(maxsize=64)
def following_program(dynamics: Dynamics, precision: str) -> Program:
    stage = Stage(
        "follow", "Run the cells of one line in turn, noting where each starts.", PRECISIONS[precision], hot=True
    )
    size, nudge = dynamics.dimension, _NUDGE[precision]
    with stage.repeat("positions", x=stage.load_all("x", size), peak=stage.load_all("peak", size)) as line:
        code = MapCode(stage, dynamics, stage.load_all("constant", len(dynamics.constants), series=True))
        fresh = stage.load_all("fresh", size, series=True)
        stage.comment("a nudge, or the orbit would stay on an invariant axis or on a point that has turned unstable")
        start = []
        for value, peak, given, share in zip(line.x, line.peak, fresh, generic_frame(size)[0], strict=True):
            if dynamics.populations:
                seed = select(given > 0, given, 1) * nudge
                lost = (peak <= seed * 2) | (abs(value) < seed * 1e-24)
                start.append(select(lost, seed, value * (1 + nudge * share)))
            else:
                unit = select(given.equals(0), 1, abs(given))
                start.append(fma(greater(abs(value), unit), nudge * share, value))
        bounded = all_of(
            abs(value) < greater(abs(given), stage.value(1)) * _ESCAPED
            for value, given in zip(line.x, fresh, strict=True)
        )
        start = select_each(bounded, start, fresh)
        stage.store_all("start", start, series=True)
        with stage.repeat("steps", x=start, peak=[0] * size, time=0) as run:
            run.x = code.step(run.x, run.time)
            run.peak = [greater(abs(value), peak) for value, peak in zip(run.x, run.peak, strict=True)]
            run.time += 1
        line.x, line.peak = without_subnormals(run.x), run.peak
    stage.store_all("x", line.x)
    stage.store_all("peak", line.peak)
    return Program([stage])


def followed_starts(table: Table, constants: Array, fresh: Array, steps: int) -> Array:
    """The table has a column for each line. The inputs end in the axes (position along the line, line)."""
    size, length, lines = fresh.shape
    starts = np.empty(fresh.shape)
    table.write_all("x", [math.nan] * size)  # like an orbit that diverged, so the first cell starts afresh
    for first, last in cut(0, length, min(SERIES_LENGTH, max(1, _STEPS_PER_LAUNCH // steps))):
        for name, rows in (("constant", constants), ("fresh", fresh)):
            for index, values in enumerate(rows):
                table.write_series(f"{name}_{index}", values[first:last])
        table.run("follow", np.arange(lines), positions=last - first, steps=steps)
        starts[:, first:last] = [table.read_series(f"start_{index}", last - first) for index in range(size)]
    return starts
