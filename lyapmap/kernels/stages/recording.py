"""Record the states that orbits pass through."""

import functools
from collections.abc import Iterator

import numpy as np

from lyapmap.kernels.backend import Table
from lyapmap.kernels.language.lowering import Dynamics, MapCode
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, SERIES_LENGTH, Stage
from lyapmap.kernels.stages.iteration import advance_stage, without_subnormals
from lyapmap.kernels.stages.lyapunov import Array
from lyapmap.kernels.stages.schedule import cut


@functools.lru_cache(maxsize=64)
def recording_program(dynamics: Dynamics, precision: str) -> Program:
    stage = Stage("record", "Iterate the map, and keep every state.", PRECISIONS[precision], hot=True)
    code = MapCode(stage, dynamics)
    with stage.repeat("steps", x=stage.load_all("x", dynamics.dimension), time=stage.argument("time")) as run:
        stage.store_all("state", run.x, series=True)
        run.x = code.step(run.x, run.time)
        run.time += 1
    stage.store_all("x", without_subnormals(run.x))
    return Program([advance_stage(dynamics, stage.precision), stage])


def recorded_states(
    table: Table, constants: Array, start: Array, transient: int, count: int, time: int = 0
) -> Iterator[Array]:
    """The state after the transient and the `count - 1` that follow, in blocks with the axes (variable, step, cell)."""
    cells = np.arange(table.size)
    table.write_all("constant", constants)
    table.write_all("x", start)
    for first, last in cut(time, time + transient):
        table.run("advance", cells, steps=last - first, time=first)
    for first, last in cut(time + transient, time + transient + count, SERIES_LENGTH):
        table.run("record", cells, steps=last - first, time=first)
        yield np.array([table.read_series(f"state_{index}", last - first) for index in range(len(start))])
