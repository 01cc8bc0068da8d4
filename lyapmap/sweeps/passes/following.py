"""Follow attractors along an axis. All lines move on together, each from where it ended at the value before."""

from collections.abc import Sequence

import numpy as np

from lyapmap.kernels.backend import Array, Backend, Piece, Signals
from lyapmap.kernels.results import EXTINCT, FINAL
from lyapmap.sweeps.cells import Arrays
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.passes.referee import compute_orbits


def follow_pieces(job: Job, axis: int, pieces: Sequence[Piece], backend: Backend, signals: Signals) -> None:
    values = list(job.axes.values())[axis]
    lines = [piece.size // len(values) for piece in pieces]
    shape = len(values), sum(lines)
    inputs = {
        name: np.hstack([_by_line(piece.inputs[name], piece.shape, axis) for piece in pieces])
        for name in pieces[0].inputs
    }
    outputs = {
        name: np.empty(shape + array.shape[len(job.shape) :], array.dtype) for name, array in pieces[0].outputs.items()
    }
    ends: Arrays = {}
    for field in (FINAL, *[EXTINCT] * job.model.populations):
        ends |= field.named(np.empty((job.model.dimension, sum(lines)), job.settings.word))
    for step, position in enumerate(np.argsort(values if job.settings.follow == "up" else -values, kind="stable")):
        given, wanted = ({name: array[position] for name, array in arrays.items()} for arrays in (inputs, outputs))
        row = Piece(shape[1:], given | ends if step else given, wanted | ends)
        compute_orbits(job, [row], backend, signals, follows=step > 0)
    for name, computed in outputs.items():
        for piece, part in zip(pieces, np.split(computed, np.cumsum(lines[:-1], dtype=int), axis=1), strict=True):
            target = np.moveaxis(piece.outputs[name], axis, 0)
            target[...] = part.reshape(target.shape)


def _by_line(values: Array, shape: tuple[int, ...], axis: int) -> Array:
    return np.moveaxis(np.broadcast_to(values, shape), axis, 0).reshape(shape[axis], -1)
