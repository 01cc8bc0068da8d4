"""Compute the cells of some regions of a job on one back end."""

import functools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.errors import BackendError
from lyapmap.formulas.evaluation import REPRODUCIBLE, Evaluator
from lyapmap.kernels.backend import Backend, Table
from lyapmap.kernels.language.lowering import Dynamics, dynamics_of
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.stages.following import followed_starts, following_program
from lyapmap.kernels.stages.lyapunov import LyapunovRun, lyapunov_program
from lyapmap.kernels.stages.rotation import rotation_numbers, rotation_program
from lyapmap.kernels.stages.schedule import cut
from lyapmap.maps.model import formulas_of
from lyapmap.sweeps.classification import finish, lacks_only_a_derivative
from lyapmap.sweeps.job import Job, Region
from lyapmap.sweeps.outputs import OUTPUTS

Array = NDArray[Any]
Arrays = dict[str, Array]


@dataclass
class Inputs:
    """One row for each hoisted constant and each variable, and one column for each cell."""

    constants: Array
    start: Array


def program_for(job: Job, dynamics: Dynamics | None = None) -> Program:
    spectrum = not {"lyapunov", "kaplan_yorke", "spectrum_class"}.isdisjoint(job.variables)
    return lyapunov_program(
        dynamics or dynamics_of(job.model), job.settings.precision, spectrum, "mean" in job.variables
    )


def inputs_of(job: Job, region: Region, cancel: threading.Event | None = None) -> Inputs:
    shape = job.region_shape(region)
    grids = np.meshgrid(
        *(axis[part] for axis, part in zip(job.axes.values(), region, strict=True)), indexing="ij", sparse=True
    )
    values: dict[str, Any] = {**job.model.params, **dict(zip(job.axes, grids, strict=True))}
    formulas = {name: start for name, start in formulas_of(job.model).start.items() if name not in job.axes}
    starts = {**values, **dict(zip(formulas, Evaluator(list(formulas.values()), REPRODUCIBLE)(values), strict=True))}
    constants, start = (
        np.array([np.broadcast_to(row, shape) for row in rows], float).reshape(len(rows), *shape)
        for rows in (dynamics_of(job.model).constant_values(values), [starts[name] for name in job.model.variables])
    )
    if job.followed_axis is not None:
        _follow(job, job.followed_axis, constants, start, cancel)
    return Inputs(constants.reshape(len(constants), math.prod(shape)), start.reshape(len(start), -1))


def _follow(job: Job, axis: int, constants: Array, start: Array, cancel: threading.Event | None) -> None:
    """Replace `start` in place. A line is one long chain of steps, which suits the CPU whatever the back end."""
    from lyapmap.kernels.cpu.backend import CpuBackend

    settings, values = job.settings, list(job.axes.values())[axis]
    order = np.argsort(values if settings.follow == "up" else -values, kind="stable")
    lines = start[0].size // len(values)
    constants, fresh = (np.moveaxis(array, axis + 1, 1)[:, order] for array in (constants, start))
    shape = fresh.shape
    constants, fresh = (array.reshape(len(array), len(values), lines) for array in (constants, fresh))
    program, backend = following_program(dynamics_of(job.model), settings.precision), CpuBackend()
    for first, last in cut(0, lines, backend.table_size(program)):
        with backend.table(program, last - first, cancel) as table:
            part = np.s_[..., first:last]
            fresh[part] = followed_starts(table, constants[part], fresh[part], settings.transient + settings.steps)
    np.moveaxis(start, axis + 1, 1)[:, order] = fresh.reshape(shape)


def in_tables(
    backend: Backend, program: Program, cells: int, work: Callable[[Table, slice], None], cancel: threading.Event | None
) -> None:
    """Call `work` on consecutive parts of `cells`, each with a table of its own. Parts shrink until they fit."""
    done, size = 0, backend.table_size(program)
    while done < cells:
        size = min(size, cells - done)
        try:
            with backend.table(program, size, cancel) as table:
                work(table, slice(done, done + size))
        except MemoryError:
            if size <= 256:
                raise BackendError(f"the {backend.name} back end is out of memory, even for {size} cells.") from None
            size //= 2
        else:
            done += size


def compute_cells(job: Job, inputs: Inputs, backend: Backend, cancel: threading.Event | None = None) -> Arrays:
    """The job's variables, with one row for each column of `inputs`."""
    dynamics, settings = dynamics_of(job.model), job.settings
    constants, start = inputs.constants, inputs.start
    count = start.shape[1]
    turns = "rotation_number" in job.variables
    results = {
        name: np.empty(
            (count, dynamics.dimension) if OUTPUTS[name].extra_dimension else count,
            OUTPUTS[name].storage_type(settings.precision),
        )
        for name in {*job.variables, *(["final", "period"] if turns else [])}
    }

    again = np.zeros(count, bool)

    def measure(table: Table, part: slice, among: Array | None = None) -> None:
        cells = part if among is None else among[part]
        run = LyapunovRun(table, dynamics, settings.transient, settings.steps, settings.early_exit)
        raw = run.run(constants[:, cells], start[:, cells])
        again[cells], finished = lacks_only_a_derivative(raw), finish(raw, settings)
        for name in results.keys() & finished.keys():
            results[name][cells] = finished[name].T

    def rotate(table: Table, part: slice) -> None:
        state, period, end = results["final"][part].T, results["period"][part], settings.transient + settings.steps
        if dynamics.populations:  # nothing turns once all have died out
            state = np.where(state.any(0), state, np.nan)
        numbers = rotation_numbers(table, dynamics, constants[:, part], state, period, end, settings.steps)
        results["rotation_number"][part] = numbers

    in_tables(backend, program_for(job), count, measure, cancel)
    if len(among := np.flatnonzero(again)):  # a second program, so that other cells pay nothing for these
        program = program_for(job, dynamics.beside_zero)
        in_tables(backend, program, len(among), functools.partial(measure, among=among), cancel)
    if turns:
        in_tables(backend, rotation_program(dynamics, settings.precision), count, rotate, cancel)
    return results


def compute_regions(
    job: Job, regions: Sequence[Region], backend: Backend, cancel: threading.Event | None = None
) -> list[Arrays]:
    """The job's variables for each region. A region's slices may have steps."""
    parts = [inputs_of(job, region, cancel) for region in regions]
    inputs = Inputs(np.hstack([part.constants for part in parts]), np.hstack([part.start for part in parts]))
    results = compute_cells(job, inputs, backend, cancel)
    edges = np.cumsum([0, *(part.start.shape[1] for part in parts)])
    return [
        {name: results[name][first:last].reshape(job.variable_shape(name, region)) for name in job.variables}
        for region, first, last in zip(regions, edges, edges[1:], strict=False)
    ]
