"""Record orbits of a job's model. They are few and long, so they run on the CPU."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lyapmap.kernels.backend import Array, Piece, Table
from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.language.fields import SERIES_LENGTH, Field
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.orbits.iteration import cut
from lyapmap.kernels.orbits.recording import (
    RECORD,
    RECORD_TIME,
    pass_over,
    record_crossings,
    record_maxima,
    record_states,
    recording_program,
    single_run,
    starting_plan,
)
from lyapmap.models.model import method_of
from lyapmap.progress import Advance, long_work, unreported
from lyapmap.sweeps.cells import Inputs
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.settings import MAX_STEPS

_EVENTS_AT_ONCE = 16
_LEAST_WAIT = 32767  # steps, for the next point of a diagram


def trajectory_blocks(
    job: Job, inputs: Inputs, skip: int, count: int, time: int = 0
) -> Iterator[tuple[slice, slice, Array]]:
    """Yield some of the `count` steps, some of the cells, and their states with the axes (variable, step, cell).

    The first state is the one `skip` steps after the start; `time` is the step number at the start.
    """
    program = recording_program(method_of(job.model, job.settings.word).setup, record_states)
    orbits = inputs.start.shape[1]
    with long_work(
        f"iterating {orbits:,} orbit{'s' * (orbits != 1)} of {skip + count:,} steps", orbits * (skip + count)
    ) as work:
        for cells, table in _started(program, inputs, skip, time, work.advance):
            for first, last in cut(0, count, SERIES_LENGTH):
                table.execute(single_run(program, record_states, last - first))
                work.advance((cells.stop - cells.start) * (last - first))
                yield slice(first, last), cells, _series(job, table, job.model.dimension, last - first, cells)


def event_blocks(
    job: Job, inputs: Inputs, variable: int, count: int, time: int, advance: Advance
) -> Iterator[tuple[slice, Array]]:
    """Yield some of the cells, and a flow's variable with the axes (event, cell) at some of `count` events.

    These are its maxima or, under periodic forcing, the beginnings of periods. `advance` counts up to 1.
    """
    program, wait = recording_program(method_of(job.model, job.settings.word).setup, record_maxima), _wait(job)
    for cells, table in _started(program, inputs, 0, time):
        for first, last in cut(0, count, _EVENTS_AT_ONCE):
            table.execute(single_run(program, record_maxima, last - first, variable=variable, wait=wait))
            advance(_share(cells, inputs) * (last - first) / count)
            yield cells, _series(job, table, 1, last - first, cells)[0]


def crossing_blocks(
    job: Job, inputs: Inputs, advance: Advance, skip: int = 0, time: int = 0, count: int | None = None
) -> Iterator[tuple[slice, Array]]:
    """Yield some of the cells, and their next points on the section that the model watches, or NaN.

    The axes are (variable, point, cell), and the time follows the variables. There are `count` points, or else those
    within the job's measured steps.
    """
    program = recording_program(method_of(job.model, job.settings.word).setup, record_crossings)
    steps, step_size = job.settings.steps, job.middle_step or 1
    run = {"begun": time + skip, "last": math.inf if count else steps, "wait": _wait(job) if count else math.inf}
    for cells, table in _started(program, inputs, skip, time):
        done = 0.0
        for first, last in cut(0, count or MAX_STEPS, _EVENTS_AT_ONCE):
            table.execute(single_run(program, record_crossings, last - first, **run))
            block = _series(job, table, job.model.dimension, last - first, cells, RECORD_TIME)
            yield cells, block
            if np.isnan(block[-1, -1]).all():
                break
            share = last / count if count else (np.nanmin(block[-1, -1]) / step_size - run["begun"]) / steps
            advance(_share(cells, inputs) * (share - done))
            done = share


def _wait(job: Job) -> int:
    return max(_LEAST_WAIT, job.settings.steps // 4)


def _share(cells: slice, inputs: Inputs) -> float:
    return float((cells.stop - cells.start) / inputs.start.shape[1])


def _started(
    program: Program, inputs: Inputs, steps: int, time: int, advance: Advance = unreported
) -> Iterator[tuple[slice, Table]]:
    """Each table of the orbits, so many steps after their start. `advance` counts the steps of all orbits."""
    backend, whole = CpuBackend(), inputs.piece({})
    for cells in (slice(*ends) for ends in cut(0, whole.size, backend.table_size(program))):
        piece = whole.part(0, cells)
        with backend.table(program, piece.size) as table:
            table.load([piece])
            table.execute(starting_plan(program, time))
            for first, last in cut(0, steps):  # this may be the main thread, which sees Ctrl-C only between plans
                table.execute(single_run(program, pass_over, last - first))
                advance(piece.size * (last - first))
            yield cells, table


def _series(job: Job, table: Table, size: int, length: int, cells: slice, *more: Field[Any]) -> Array:
    block = np.empty((size + len(more), length, cells.stop - cells.start), job.settings.word)
    names = [*RECORD.named(range(size)), *(field.name for field in more)]
    table.unload([Piece(block.shape[2:], outputs=dict(zip(names, block.mT, strict=True)))])
    return block


def trajectories(job: Job, inputs: Inputs, skip: int, count: int, time: int = 0) -> Array:
    """All the blocks in one array with the axes (variable, cell, step)."""
    states = np.empty((*inputs.start.shape, count), job.settings.word)
    for steps, cells, block in trajectory_blocks(job, inputs, skip, count, time):
        states[:, cells, steps] = block.mT
    return states
