"""The pieces of a job as a back end takes them: their inputs and their plan."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyapmap.kernels.backend import Array, Backend, Piece, Signals
from lyapmap.kernels.cell import Request
from lyapmap.kernels.language.plan import Plan
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.life import Method, Timing, lyapunov_plan, lyapunov_program
from lyapmap.kernels.results import OBSERVED, PASSAGE
from lyapmap.models.model import formulas_of, method_of
from lyapmap.sweeps.inputs import Values, as_fields, evaluator, sparse_inputs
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


@dataclass
class Inputs:
    """Cells in a row: one row for each hoisted constant and each variable, and one column for each cell."""

    constants: Array
    start: Array

    def piece(self, outputs: Arrays) -> Piece:
        return Piece(self.start.shape[1:], as_fields(self.constants, self.start), outputs)


def method_for(job: Job) -> Method:
    needs_doubt = bool(job.settings.max_steps) or job.settings.precision == "mixed"
    spectrum = needs_doubt or not _NEED_THE_SPECTRUM.isdisjoint(job.variables)
    request = Request(
        spectrum,
        means="mean" in job.variables,
        rotation="rotation_number" in job.variables,
        observed=tuple(field for field in OBSERVED if field.name in job.variables),
        passage=PASSAGE.name in job.variables,
        only_passage=job.variables == (PASSAGE.name,) and not job.settings.follow,
    )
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


def piece_of(
    job: Job, region: Region, outputs: Arrays, backend: Backend | None = None, signals: Signals | None = None
) -> Piece:
    """A region's slices may have steps. With sampling, the inputs have one more dimension, for the samples."""
    return Piece(job.region_shape(region), as_fields(*_inputs(job, job.values(region, backend, signals))), outputs)


def _inputs(job: Job, values: Values) -> tuple[list[Array], list[Array]]:
    return sparse_inputs(job.model, values, len(job.shape) + bool(job.sampling))


def inputs_of(job: Job, region: Region) -> Inputs:
    shape = job.region_shape(region)
    constants, start = (
        np.array([np.broadcast_to(row, shape) for row in rows], float).reshape(len(rows), math.prod(shape))
        for rows in _inputs(job, job.values(region))
    )
    return Inputs(constants, start)


def constants_of(job: Job) -> Array:
    """The hoisted constants of all the cells, with one column for each."""
    constants, cells = _inputs(job, job.values(job.whole))[0], math.prod(job.shape)
    shape = (*job.shape, *[1] * bool(job.sampling))
    return np.array([np.broadcast_to(row, shape) for row in constants], float).reshape(len(constants), cells)


def step_sizes(job: Job) -> Array:
    """The time of one step in each cell."""
    return np.broadcast_to(evaluator((formulas_of(job.model).step_size,))(job.values(job.whole))[0], job.shape)
