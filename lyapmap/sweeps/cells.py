"""Compute pieces of a job on one back end: their inputs, their plan, and the table that they share."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyapmap.errors import BackendError
from lyapmap.formulas.evaluation import REPRODUCIBLE, Evaluator
from lyapmap.formulas.expression import Expr, symbol
from lyapmap.kernels.backend import Array, Backend, Piece, Signals
from lyapmap.kernels.cell import START, Request
from lyapmap.kernels.language.plan import Plan
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.life import Method, Timing, lyapunov_plan, lyapunov_program
from lyapmap.kernels.steppers.equations import CONSTANTS
from lyapmap.models.model import formulas_of, method_of
from lyapmap.sweeps.job import Job, Region

Arrays = dict[str, Array]
_NEED_THE_SPECTRUM = {
    "doubt_reason",
    "lyapunov",
    "kaplan_yorke",
    "spectrum_class",
    "lyapunov_error",
    "doubtful",
    "invasion_rate",
}
_FEWEST_CELLS = 256  # a table that does not fit at this size never will


@dataclass
class Inputs:
    """Cells in a row: one row for each hoisted constant and each variable, and one column for each cell."""

    constants: Array
    start: Array

    def piece(self, outputs: Arrays) -> Piece:
        return Piece(self.start.shape[1:], _fields(self.constants, self.start), outputs)


def _fields(constants: Sequence[Array] | Array, start: Sequence[Array] | Array) -> Arrays:
    return CONSTANTS.named(constants) | START.named(start)


def method_for(job: Job) -> Method:
    needs_doubt = bool(job.settings.max_steps) or job.settings.precision == "mixed"
    spectrum = needs_doubt or not _NEED_THE_SPECTRUM.isdisjoint(job.variables)
    request = Request(spectrum, means="mean" in job.variables, rotation="rotation_number" in job.variables)
    return method_of(job.model, job.settings.word, request)


def program_for(job: Job) -> Program:
    return lyapunov_program(method_for(job))


def timing_for(job: Job) -> Timing:
    given: dict[str, Any] = {
        name: getattr(job.settings, name) for name in Timing._fields if hasattr(job.settings, name)
    }
    counted = job.model.variables.index(job.settings.maxima_of) if job.settings.maxima_of else 0
    return Timing(**given)._replace(maxima_of=counted)


def plan_for(job: Job) -> Plan:
    return lyapunov_plan(method_for(job), timing_for(job))


@functools.lru_cache(maxsize=64)
def _evaluator(formulas: tuple[Expr, ...]) -> Evaluator:
    return Evaluator(formulas, REPRODUCIBLE)


def _sparse_inputs(job: Job, region: Region) -> tuple[list[Array], list[Array]]:
    """The hoisted constants and the start, in float64. Each has the length 1 along an axis that it does not use."""
    parts = (axis[part] for axis, part in zip(job.axes.values(), region, strict=True))
    given = dict(zip(job.axes, np.ix_(*parts), strict=True))
    if job.sampling:
        given = {name: values[..., None] for name, values in given.items()} | job.sampling.values()
    values: dict[str, Any] = {**formulas_of(job.model).values, **given}
    formulas = formulas_of(job.model).start
    starts = _evaluator(tuple(symbol(name) if name in given else formulas[name] for name in job.model.variables))
    constants, start = (
        [np.array(row, float, copy=None, ndmin=len(region) + bool(job.sampling)) for row in rows]
        for rows in (method_for(job).setup.dynamics.constant_values(values), starts(values))
    )
    return constants, start


def piece_of(job: Job, region: Region, outputs: Arrays) -> Piece:
    """A region's slices may have steps. With sampling, the inputs have one more dimension, for the samples."""
    return Piece(job.region_shape(region), _fields(*_sparse_inputs(job, region)), outputs)


def inputs_of(job: Job, region: Region) -> Inputs:
    shape = job.region_shape(region)
    constants, start = (
        np.array([np.broadcast_to(row, shape) for row in rows], float).reshape(len(rows), math.prod(shape))
        for rows in _sparse_inputs(job, region)
    )
    return Inputs(constants, start)


def constants_of(job: Job) -> Array:
    """The hoisted constants of all the cells, with one column for each."""
    constants, cells = _sparse_inputs(job, job.whole)[0], math.prod(job.shape)
    shape = (*job.shape, *[1] * bool(job.sampling))
    return np.array([np.broadcast_to(row, shape) for row in constants], float).reshape(len(constants), cells)


def step_sizes(job: Job) -> Array:
    """The time of one step in each cell."""
    formulas = formulas_of(job.model)
    values = formulas.values | dict(zip(job.axes, np.ix_(*job.axes.values()), strict=True))
    return np.broadcast_to(_evaluator((formulas.step_size,))(values)[0], job.shape)


def compute_pieces(plan: Plan, pieces: Sequence[Piece], backend: Backend, signals: Signals) -> None:
    """In ever smaller parts, if they do not fit in memory."""
    cells = sum(piece.size for piece in pieces)

    def compute() -> None:  # in a frame of its own, which lets go of a table that failed
        with backend.table(plan.program, cells, signals) as table:
            table.compute(plan, pieces)

    while True:
        try:
            return compute()
        except MemoryError as error:
            cause = str(error) or "no more is to be had"
        if cells > _FEWEST_CELLS:
            break
        if not backend.make_room():
            raise BackendError(f"the {backend.name} back end is out of memory, even for {cells} cells: {cause}")
    if len(pieces) == 1:
        axis = int(np.argmax(pieces[0].shape))
        pieces = [pieces[0].part(axis, slice(offset, None, 2)) for offset in (0, 1)]
    for half in (pieces[::2], pieces[1::2]):
        compute_pieces(plan, half, backend, signals)
