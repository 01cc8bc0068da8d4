"""Follow attractors along an axis. Each line keeps one column of a table, and all lines move on together."""

from collections.abc import Sequence

import numpy as np

from lyapmap.kernels.backend import Array, Backend, Piece, Signals
from lyapmap.sweeps.cells import in_halves_if_need_be, plan_for
from lyapmap.sweeps.job import Job


def follow_pieces(job: Job, axis: int, pieces: Sequence[Piece], backend: Backend, signals: Signals) -> None:
    values = list(job.axes.values())[axis]
    order = np.argsort(values if job.settings.follow == "up" else -values, kind="stable")
    first_plan, later_plan = plan_for(job), plan_for(job, follows=True)

    def compute(boxes: Sequence[Piece]) -> None:
        (box,) = boxes
        with backend.table(first_plan.program, box.shape[1], signals) as table:
            for position in order:
                inputs, outputs = (
                    {name: array[position] for name, array in arrays.items()} for arrays in (box.inputs, box.outputs)
                )
                table.compute(
                    first_plan if position == order[0] else later_plan, [Piece(box.shape[1:], inputs, outputs)]
                )

    lines = [piece.size // len(values) for piece in pieces]
    shape = len(values), sum(lines)
    inputs = {
        name: np.hstack([_by_line(piece.inputs[name], piece.shape, axis) for piece in pieces])
        for name in pieces[0].inputs
    }
    outputs = {
        name: np.empty(shape + array.shape[len(job.shape) :], array.dtype) for name, array in pieces[0].outputs.items()
    }
    in_halves_if_need_be(compute, [Piece(shape, inputs, outputs)], backend, first_axis=1)
    for name, computed in outputs.items():
        for piece, part in zip(pieces, np.split(computed, np.cumsum(lines[:-1], dtype=int), axis=1), strict=True):
            target = np.moveaxis(piece.outputs[name], axis, 0)
            target[...] = part.reshape(target.shape)


def _by_line(values: Array, shape: tuple[int, ...], axis: int) -> Array:
    return np.moveaxis(np.broadcast_to(values, shape), axis, 0).reshape(shape[axis], -1)
