"""Record orbits of a job's model. They are few and long, so they run on the CPU."""

from collections.abc import Iterator

import numpy as np

from lyapmap.kernels.backend import Array, Piece, Table
from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.language.fields import SERIES_LENGTH
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.orbits.iteration import cut, iterate
from lyapmap.kernels.orbits.recording import (
    RECORD,
    record_maxima,
    record_states,
    recording_program,
    single_run,
    starting_plan,
)
from lyapmap.models.model import method_of
from lyapmap.progress import Work, long_work
from lyapmap.sweeps.cells import Inputs
from lyapmap.sweeps.job import Job

_EVENTS_AT_ONCE = 16


def trajectory_blocks(
    job: Job, inputs: Inputs, skip: int, count: int, time: int = 0
) -> Iterator[tuple[slice, slice, Array]]:
    """Yield some of the `count` steps, some of the cells, and their states with the axes (variable, step, cell).

    The first state is the one `skip` steps after the start; `time` is the step number at the start.
    """
    program = recording_program(method_of(job.model, job.settings.word).setup, record_states)
    for cells, table, work in _started(program, inputs, skip, count, time):
        for first, last in cut(0, count, SERIES_LENGTH):
            table.execute(single_run(program, record_states, last - first))
            work.advance(last - first)
            yield slice(first, last), cells, _series(job, table, job.model.dimension, last - first, cells)


def event_blocks(job: Job, inputs: Inputs, variable: int, count: int, time: int) -> Iterator[tuple[slice, Array]]:
    """Yield some of the cells, and a flow's variable with the axes (event, cell) at some of `count` events.

    These are its maxima or, under periodic forcing, the beginnings of periods.
    """
    program = recording_program(method_of(job.model, job.settings.word).setup, record_maxima)
    for cells, table, work in _started(program, inputs, 0, count, time, "points"):
        for first, last in cut(0, count, _EVENTS_AT_ONCE):
            table.execute(single_run(program, record_maxima, last - first, variable))
            work.advance(last - first)
            yield cells, _series(job, table, 1, last - first, cells)[0]


def _started(
    program: Program, inputs: Inputs, skip: int, count: int, time: int, unit: str = "steps"
) -> Iterator[tuple[slice, Table, Work]]:
    """Each table of the orbits, `skip` steps after their start."""
    backend, whole = CpuBackend(), inputs.piece({})
    for cells in (slice(*ends) for ends in cut(0, whole.size, backend.table_size(program))):
        piece = whole.part(0, cells)
        what = f"iterating {piece.size:,} orbit{'s' * (piece.size != 1)} of {skip + count:,} {unit}"
        with backend.table(program, piece.size) as table, long_work(what, skip + count) as work:
            table.load([piece])
            table.execute(starting_plan(program, time))
            for first, last in cut(0, skip):  # this may be the main thread, which sees Ctrl-C only between plans
                table.execute(single_run(program, iterate, last - first))
                work.advance(last - first)
            yield cells, table, work


def _series(job: Job, table: Table, size: int, length: int, cells: slice) -> Array:
    block = np.empty((size, length, cells.stop - cells.start), job.settings.word)
    table.unload([Piece(block.shape[2:], outputs=RECORD.named(block.mT))])
    return block


def trajectories(job: Job, inputs: Inputs, skip: int, count: int, time: int = 0) -> Array:
    """All the blocks in one array with the axes (variable, cell, step)."""
    states = np.empty((*inputs.start.shape, count), job.settings.word)
    for steps, cells, block in trajectory_blocks(job, inputs, skip, count, time):
        states[:, cells, steps] = block.mT
    return states
