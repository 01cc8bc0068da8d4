"""Record orbits of a job's map. They are few and long, so they run on the CPU."""

from collections.abc import Iterator

import numpy as np

from lyapmap.kernels.backend import Array, Piece
from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.language.lowering import dynamics_of
from lyapmap.kernels.language.statements import SERIES_LENGTH, numbered
from lyapmap.kernels.stages.iteration import Steps
from lyapmap.kernels.stages.recording import recording_program, single_run
from lyapmap.kernels.stages.schedule import cut
from lyapmap.kernels.stages.start import Begin
from lyapmap.progress import long_work
from lyapmap.sweeps.cells import Inputs
from lyapmap.sweeps.job import Job


def trajectory_blocks(
    job: Job, inputs: Inputs, skip: int, count: int, time: int = 0
) -> Iterator[tuple[slice, slice, Array]]:
    """Yield some of the `count` steps, some of the cells, and their states with the axes (variable, step, cell).

    The first state is the one `skip` steps after the start; `time` is the step number at the start.
    """
    program, backend = recording_program(dynamics_of(job.model), job.settings.precision), CpuBackend()
    whole, size = inputs.piece({}), job.model.dimension
    for cells in (slice(*ends) for ends in cut(0, whole.size, backend.table_size(program))):
        piece = whole.part(0, cells)
        what = f"iterating {piece.size:,} orbit{'s' * (piece.size != 1)} of {skip + count:,} steps"
        with backend.table(program, piece.size) as table, long_work(what, skip + count) as work:
            table.load([piece])
            table.execute(single_run(program, "start", Begin(time)))
            for first, last in cut(0, skip):  # this may be the main thread, which sees Ctrl-C only between plans
                table.execute(single_run(program, "advance", Steps(last - first)))
                work.advance(last - first)
            for first, last in cut(0, count, SERIES_LENGTH):
                table.execute(single_run(program, "record", Steps(last - first)))
                block = np.empty((size, last - first, piece.size), job.settings.precision)
                table.unload([Piece(piece.shape, outputs=dict(zip(numbered("state", size), block.mT, strict=True)))])
                work.advance(last - first)
                yield slice(first, last), cells, block


def trajectories(job: Job, inputs: Inputs, skip: int, count: int, time: int = 0) -> Array:
    """All the blocks in one array with the axes (variable, cell, step)."""
    states = np.empty((*inputs.start.shape, count), job.settings.precision)
    for steps, cells, block in trajectory_blocks(job, inputs, skip, count, time):
        states[:, cells, steps] = block.mT
    return states
