"""Compute pieces of a job in its precision. The mixed one takes three tables, each with fewer cells than the last."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lyapmap.kernels.backend import Array, Backend, Piece, Signals, columns_of, compute_pieces
from lyapmap.kernels.language.plan import Plan
from lyapmap.kernels.life import draft_plan, handed_over, lyapunov_plan, transient_plan
from lyapmap.kernels.results import DOUBTFUL, STATUS, Status
from lyapmap.sweeps.cells import Arrays, method_for, timing_for
from lyapmap.sweeps.job import Job

_MOST_DRAFTED_STEPS = 2**28  # beyond these, sums in float32 would lose more than the run's length gains


def plans_for(job: Job, follows: bool = False) -> list[Plan]:
    """One; or those for the transient, for the draft in float32, and for the cells whose draft does not stand."""
    method, timing = method_for(job), timing_for(job)
    has_witness = timing.transient >= method.schedule.for_run(timing.steps).warm_up
    can_draft = has_witness and method.setup.dynamics.repeats and timing.steps <= _MOST_DRAFTED_STEPS
    request = method.setup.request
    can_draft &= method.setup.stepper.drafts and not (request.observed or request.only_passage)
    if job.settings.precision != "mixed" or not can_draft:
        return [lyapunov_plan(method, timing._replace(follows=follows))]
    return [
        transient_plan(method, timing._replace(follows=follows)),
        draft_plan(method, timing),
        lyapunov_plan(method, timing._replace(early_exit=True)),  # or every cycle would take all its steps twice
    ]


def compute_in_precision(
    job: Job, pieces: Sequence[Piece], backend: Backend, signals: Signals, follows: bool = False
) -> None:
    first, *later = plans_for(job, follows)
    if not later:
        return compute_pieces(first, pieces, backend, signals)
    draft, rerun = later
    handed = [*handed_over(method_for(job)), STATUS.name]
    compute_pieces(first, handing := with_outputs(pieces, handed), backend, signals)
    fields = in_a_row(handing, handed)

    def computed(plan: Plan, chosen: Array, *inner: str) -> Arrays:
        """A table holds numbers of one precision only."""
        real = plan.program.precision.name
        outputs = {name: np.empty(len(chosen), real) for name in inner}
        for name, array in pieces[0].outputs.items():
            if name in plan.program.rows:  # a draft lacks what only cycles have
                shape = len(chosen), *array.shape[len(pieces[0].shape) :]
                outputs[name] = np.empty(shape, real if array.dtype.kind == "f" else array.dtype)
        if len(chosen):
            inputs = {name: values[chosen] for name, values in fields.items() if name != STATUS.name}
            compute_pieces(plan, [Piece(chosen.shape, inputs, outputs)], backend, signals)
            put(outputs, chosen, pieces)
        return outputs

    running = np.flatnonzero(fields[STATUS.name] == Status.SUSPENDED)
    drafts = computed(draft, running, STATUS.name, DOUBTFUL.name)
    computed(rerun, running[(drafts[STATUS.name] != Status.RUNNING) | (drafts[DOUBTFUL.name] > 0)])


def with_outputs(pieces: Sequence[Piece], names: Sequence[str]) -> list[Piece]:
    return [
        replace(piece, outputs={name: np.empty(piece.shape) for name in names} | {**piece.outputs}) for piece in pieces
    ]


def in_a_row(pieces: Sequence[Piece], names: Sequence[str]) -> Arrays:
    return {name: np.concatenate([piece.outputs[name].ravel() for piece in pieces]) for name in names}


def put(results: Arrays, cells: Array, pieces: Sequence[Piece]) -> None:
    """`cells` ascend, and are counted through all the pieces."""
    for piece, columns in columns_of(pieces):
        own = slice(*np.searchsorted(cells, [columns.start, columns.stop]))
        places = np.unravel_index(cells[own] - columns.start, (1, *piece.shape))
        for name in results.keys() & piece.outputs.keys():
            output = piece.outputs[name]
            for member in np.ndindex(output.shape[len(piece.shape) :]):  # NumPy is slow on a short last dimension
                output[(None, ..., *member)][places] = results[name][(own, *member)]
