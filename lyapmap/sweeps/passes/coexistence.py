"""Count the attractors that a sample of starts reaches in each cell. Arrays here have the axes (cell, sample, ...)."""

from collections.abc import Sequence

import numpy as np

from lyapmap.kernels.backend import Array, Backend, Piece, Signals, columns_of, compute_pieces
from lyapmap.kernels.language.plan import Plan
from lyapmap.kernels.results import SpectrumClass
from lyapmap.kernels.steppers.equations import CONSTANTS
from lyapmap.sweeps.cells import Arrays, method_for
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.matching.ends import has_left, is_chaotic, is_on_cycle, is_sure
from lyapmap.sweeps.matching.matcher import Matcher
from lyapmap.sweeps.passes.referee import compute_orbits
from lyapmap.sweeps.sampling import Sampling

_A_WHILE, _LEAST_STRETCH = 0.05, 10  # of the growth of a whole chaotic run; and in nats


def count_attractors(job: Job, sampling: Sampling, pieces: Sequence[Piece], backend: Backend, signals: Signals) -> None:
    """Fill the pieces' outputs. Their inputs have one more dimension, for the samples."""
    cells = sum(piece.size for piece in pieces)
    orbits, tries = job.orbits.empty_arrays((cells, sampling.samples)), []
    for piece, part in columns_of(pieces):
        outputs = {name: array[part].reshape(*piece.shape, *array.shape[1:]) for name, array in orbits.items()}
        tries.append(Piece((*piece.shape, sampling.samples), piece.inputs, outputs))
    compute_orbits(job, tries, backend, signals)

    def run(plan: Plan, piece: Piece) -> Arrays:
        compute_pieces(plan, [piece], backend, signals)
        return dict(piece.outputs)

    doubtful = ~is_sure(orbits) | _is_passing_chaos(orbits)
    matcher = Matcher(job, orbits, _constants(job, pieces), _start_size(job, sampling), run)
    labels = matcher.cycles(is_on_cycle(orbits) & ~doubtful)
    slow = matcher.may_be_slow_circle()
    if (others := ~has_left(orbits) & ~is_on_cycle(orbits) & (~doubtful | slow)).any():
        labels = np.where(others, matcher.confirmed(matcher.others(others)), labels)
        doubtful &= labels < 0
    extinct = (orbits["spectrum_class"] == SpectrumClass.EXTINCT) & ~doubtful

    results = _ranked(job, orbits, np.where(extinct, extinct.argmax(1)[:, None], labels))
    results["doubtful_share"] = doubtful.mean(1)
    if "step_error" in orbits:
        results["step_error"] = orbits["step_error"].max(1)
    results["diverged_share"] = ((orbits["spectrum_class"] == SpectrumClass.DIVERGED) & ~doubtful).mean(1)
    for piece, part in columns_of(pieces):
        for name, output in piece.outputs.items():
            output[...] = results[name][part].reshape(output.shape)


def _is_passing_chaos(orbits: Arrays) -> Array:
    """Chaos that one orbit cannot know to be transient, but on which another has spent a while and then left."""
    stretched = orbits["stretch"]
    longest = np.where(has_left(orbits) | is_on_cycle(orbits), stretched, 0).max(1, keepdims=True)
    return np.asarray(is_chaotic(orbits) & (longest > np.maximum(_A_WHILE * stretched, _LEAST_STRETCH)))


def _start_size(job: Job, sampling: Sampling) -> Array:
    sizes = {name: max(map(abs, ends)) for name, ends in sampling.starts.items()}
    return np.array([sizes.get(name, min(sizes.values())) for name in job.model.variables])


def _constants(job: Job, pieces: Sequence[Piece]) -> Array:
    names = CONSTANTS.named(method_for(job).setup.dynamics.constants)
    rows = [
        np.hstack([np.broadcast_to(piece.inputs[name], (*piece.shape, 1)).ravel() for piece in pieces])
        for name in names
    ]
    return np.array(rows).reshape(len(names), sum(piece.size for piece in pieces))


def _ranked(job: Job, orbits: Arrays, labels: Array) -> Arrays:
    """Each attractor is described by the orbit whose number is its label."""
    cells, samples = labels.shape
    flat = (labels + 1 + (samples + 1) * np.arange(cells)[:, None]).ravel()
    counts = np.bincount(flat, minlength=cells * (samples + 1)).reshape(cells, -1)[:, 1:].astype(np.int16)
    order = np.argsort(-counts, axis=1, kind="stable")[:, : job.sizes["rank"]]
    ranked = np.take_along_axis(counts, order, 1)
    results = {"attractors": np.count_nonzero(counts, axis=1), "share": ranked / samples}
    rows, ranks = np.nonzero(ranked)
    for name in job.variables:
        if name in orbits and job.outputs[name].ranked:
            results[name] = np.full(
                (*order.shape, *orbits[name].shape[2:]), job.outputs[name].pending_value, orbits[name].dtype
            )
            results[name][rows, ranks] = orbits[name][rows, order[rows, ranks]]
    return results
