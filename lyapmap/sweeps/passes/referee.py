"""Whether a fixed step has decided a cell's class: where it may have, the flow's own steps give a second opinion."""

from collections.abc import Sequence

import numpy as np

from lyapmap.kernels import results
from lyapmap.kernels.backend import Array, Backend, Piece, Signals, columns_of, compute_pieces
from lyapmap.kernels.cell import START
from lyapmap.kernels.life import lyapunov_plan
from lyapmap.kernels.lyapunov.step_error import EARLY_ERROR
from lyapmap.kernels.results import DoubtReason, SpectrumClass
from lyapmap.kernels.thresholds import LARGEST_STEP_ERROR, TRUSTED_STEP_ERROR
from lyapmap.sweeps.cells import Arrays, method_for, timing_for
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.passes.precision import compute_in_precision, in_a_row, put, with_outputs

_VERDICT = {results.DOUBTFUL.name: True, results.REASON.name: DoubtReason.STEP_ERROR, results.STEP_ERROR.name: np.inf}
_FIRST_SHARE = 16  # of the measured steps, which is enough to confirm most classes
_SAME_EXPONENT, _LEAST_GROWTH = 0.01, 0.1  # a share of a cycle's exponent, or of so many nats in a lap
_SAME_KIND = {SpectrumClass.FOCUS: SpectrumClass.NODE, SpectrumClass.HYPERCHAOTIC: SpectrumClass.CHAOTIC}


def compute_orbits(
    job: Job, pieces: Sequence[Piece], backend: Backend, signals: Signals, follows: bool = False
) -> None:
    referee, timing = method_for(job).referee, timing_for(job)
    if referee is None or timing.finite_time or _VERDICT.keys().isdisjoint(pieces[0].outputs):
        return compute_in_precision(job, pieces, backend, signals, follows)
    starts, spectrum = [*START.named(job.model.variables)], [*results.SPECTRUM.named(job.model.variables[:2])]
    judged = [*(one.name for one in (results.CLASS, results.PERIOD, results.PERIOD_TIME, results.REASON)), *spectrum]
    needed = [*starts, *judged, results.STEP_ERROR.name, EARLY_ERROR.name]
    compute_in_precision(job, telling := with_outputs(pieces, needed), backend, signals, follows)
    first = in_a_row(telling, needed)
    error, early, kind = (first[one.name] for one in (results.STEP_ERROR, EARLY_ERROR, results.CLASS))
    is_suspect = (error > TRUSTED_STEP_ERROR) | (early > LARGEST_STEP_ERROR) | (error == 0) & (early > 0)
    suspects = np.flatnonzero((is_suspect & (error <= LARGEST_STEP_ERROR)) | (kind == SpectrumClass.DIVERGED))
    for steps in (max(timing.steps // _FIRST_SHARE, 1), timing.steps):
        if not len(suspects):
            return
        is_last = steps == timing.steps
        inputs = _inputs_of(pieces, suspects) | {name: first[name][suspects] for name in starts}
        second = {name: np.empty(len(suspects), job.settings.word) for name in judged}
        plan = lyapunov_plan(
            referee, timing._replace(steps=steps, early_exit=True, max_steps=timing.max_steps if is_last else None)
        )
        compute_pieces(plan, [Piece(suspects.shape, inputs, second)], backend, signals)
        differs = _differ({name: first[name][suspects] for name in judged}, second, spectrum)
        # A second opinion that is in doubt says nothing, unless the orbit stays, or even its steps are too long.
        counts = (second[results.REASON.name] == DoubtReason.NONE) | (kind[suspects] == SpectrumClass.DIVERGED)
        counts |= second[results.CLASS.name] == SpectrumClass.UNRESOLVED
        suspects = suspects[differs & (counts | (not is_last))]
    put({name: np.full(len(suspects), value) for name, value in _VERDICT.items()}, suspects, pieces)


def _inputs_of(pieces: Sequence[Piece], cells: Array) -> Arrays:
    rows = {name: np.empty(len(cells)) for name in pieces[0].inputs}
    for piece, columns in columns_of(pieces):
        own = slice(*np.searchsorted(cells, [columns.start, columns.stop]))
        for name, values in piece.inputs.items():
            rows[name][own] = np.broadcast_to(values, piece.shape).flat[cells[own] - columns.start]
    return rows


def _differ(first: Arrays, second: Arrays, spectrum: Sequence[str]) -> Array:
    kinds = np.array([_SAME_KIND.get(code, code) for code in sorted(SpectrumClass)])
    a, b = (kinds[one[results.CLASS.name].astype(int)] for one in (first, second))
    details = first[results.PERIOD.name] != second[results.PERIOD.name]
    with np.errstate(invalid="ignore"):  # the time of a lap is NaN off a cycle
        for name in spectrum:
            room = _SAME_EXPONENT * (np.abs(second[name]) + _LEAST_GROWTH / second[results.PERIOD_TIME.name])
            details |= np.abs(first[name] - second[name]) > room
    return np.asarray((a != b) | (details & (first[results.REASON.name] == DoubtReason.NONE)))
