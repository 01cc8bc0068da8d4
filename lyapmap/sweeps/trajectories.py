"""Record orbits of a job's map. They are few and long, so they run on the CPU."""

from collections.abc import Iterator

import numpy as np

from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.language.lowering import dynamics_of
from lyapmap.kernels.stages.recording import recorded_states, recording_program
from lyapmap.kernels.stages.schedule import cut
from lyapmap.sweeps.cells import Array, Inputs
from lyapmap.sweeps.job import Job


def trajectory_blocks(
    job: Job, inputs: Inputs, skip: int, count: int, time: int = 0
) -> Iterator[tuple[slice, slice, Array]]:
    """Yield some of the `count` steps, some of the cells, and their states with the axes (variable, step, cell).

    The first state is the one `skip` steps after the start; `time` is the step number at the start.
    """
    program, backend = recording_program(dynamics_of(job.model), job.settings.precision), CpuBackend()
    for first, last in cut(0, inputs.start.shape[1], backend.table_size(program)):
        cells, done = slice(first, last), 0
        with backend.table(program, last - first) as table:
            for block in recorded_states(table, inputs.constants[:, cells], inputs.start[:, cells], skip, count, time):
                yield slice(done, done + block.shape[1]), cells, block
                done += block.shape[1]


def trajectories(job: Job, inputs: Inputs, skip: int, count: int) -> Array:
    """All the blocks in one array with the axes (variable, cell, step)."""
    states = np.empty((*inputs.start.shape, count), job.settings.precision)
    for steps, cells, block in trajectory_blocks(job, inputs, skip, count):
        states[:, cells, steps] = block.transpose(0, 2, 1)
    return states
