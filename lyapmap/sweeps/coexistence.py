"""Count the attractors that a sample of starts reaches in each cell. Arrays here have the axes (cell, sample, ...)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lyapmap.kernels.backend import Array, Backend, Piece, Signals, columns_of
from lyapmap.kernels.cell import START
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.orbits.approach import TARGET, UNIT, Approach
from lyapmap.kernels.results import SpectrumClass
from lyapmap.kernels.steppers.equations import CONSTANTS
from lyapmap.sweeps.cells import Arrays, compute_pieces, method_for, plan_for
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.matching import approach_of, has_left, is_on_cycle, same_cycle
from lyapmap.sweeps.sampling import Sampling

_TOUCH = 0.01  # of an attractor's extent
# A filled attractor is passed less closely than that, so others may miss by this many times what the orbit that ended
# there does itself, up to a limit.
_OWN_MISSES, _WIDEST_TOUCH = 1.5, 0.15
_MARGIN = 0.05  # by which an orbit may end outside the range of another on its attractor
_FLAT = 1e-3  # a variable counts as at least this wide beside its size
_A_WHILE, _LEAST_STRETCH = 0.05, 10  # of the growth of a whole chaotic run; and in nats
_LEAVING_SHARE = 256  # the part of a run's steps in which an orbit gets away from where it ended


def count_attractors(job: Job, sampling: Sampling, pieces: Sequence[Piece], backend: Backend, signals: Signals) -> None:
    """Fill the pieces' outputs. Their inputs have one more dimension, for the samples."""
    cells = sum(piece.size for piece in pieces)
    orbits, tries = job.orbits.empty_arrays((cells, sampling.samples)), []
    for piece, part in columns_of(pieces):
        outputs = {name: array[part].reshape(*piece.shape, *array.shape[1:]) for name, array in orbits.items()}
        tries.append(Piece((*piece.shape, sampling.samples), piece.inputs, outputs))
    compute_pieces(plan_for(job), tries, backend, signals)

    # An orbit that sits on a repeller has not shown where its neighbours go.
    doubtful = (
        orbits["doubtful"] | (orbits["spectrum_class"] == SpectrumClass.UNSTABLE_CYCLE) | _is_passing_chaos(orbits)
    )
    extinct = (orbits["spectrum_class"] == SpectrumClass.EXTINCT) & ~doubtful
    labels = np.where(extinct, extinct.argmax(1)[:, None], -1)
    _label_cycles(job, orbits, is_on_cycle(orbits) & ~doubtful, _start_size(job, sampling), labels)
    if (others := ~has_left(orbits) & ~is_on_cycle(orbits) & ~doubtful).any():
        _Contacts(job, orbits, _constants(job, pieces), backend, signals).label(others, labels)

    results = _ranked(job, orbits, labels)
    results["doubtful_share"] = doubtful.mean(1)
    if "step_error" in orbits:
        results["step_error"] = orbits["step_error"].max(1)
    results["diverged_share"] = ((orbits["spectrum_class"] == SpectrumClass.DIVERGED) & ~doubtful).mean(1)
    for piece, part in columns_of(pieces):
        for name, output in piece.outputs.items():
            output[...] = results[name][part].reshape(output.shape)


def _is_passing_chaos(orbits: Arrays) -> Array:
    """Chaos that one orbit cannot know to be transient, but on which another has spent a while and then left."""
    kind, stretched = orbits["spectrum_class"], orbits["stretch"]
    chaotic = (kind == SpectrumClass.CHAOTIC) | (kind == SpectrumClass.HYPERCHAOTIC)
    longest = np.where(has_left(orbits) | is_on_cycle(orbits), stretched, 0).max(1, keepdims=True)
    return np.asarray(chaotic & (longest > np.maximum(_A_WHILE * stretched, _LEAST_STRETCH)))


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


def _label_cycles(job: Job, orbits: Arrays, waiting: Array, start_size: Array, labels: Array) -> None:
    """An attractor's label is the number of a sample that reached it."""
    while len(cells := np.flatnonzero(waiting.any(1))):
        among = slice(None) if len(cells) == len(waiting) else cells  # a view is quicker than a copy
        leader = waiting[among].argmax(1)
        one = {name: orbits[name][cells, leader, None] for name in ("min", "max", "period", "reach", "centre")}
        with np.errstate(all="ignore"):  # orbits that are not on a cycle have no centre
            same = same_cycle(
                job, {name: orbits[name][among] for name in ("period", "reach", "centre")}, one, start_size
            )
        same[np.arange(len(cells)), leader] = True
        same &= waiting[among]
        labels[among] = np.where(same, leader[:, None], labels[among])
        waiting[among] &= ~same


class _Contacts:
    def __init__(self, job: Job, orbits: Arrays, constants: Array, backend: Backend, signals: Signals) -> None:
        self.job, self.orbits, self.constants, self.backend, self.signals = job, orbits, constants, backend, signals
        steps = job.settings.steps
        self.approach = Approach(_TOUCH, steps // 2, unheeded=1 + steps // _LEAVING_SHARE)

    def label(self, members: Array, labels: Array) -> None:
        """Orbits that have a label try each new leader too, which joins what an unlucky miss has left apart."""
        waiting = members.copy()
        while len(cells := np.flatnonzero(waiting.any(1))):
            leader = waiting[cells].argmax(1)
            touching, known = self._touching(cells, leader, members[cells]), labels[cells]
            joined = np.zeros_like(touching)
            rows, samples = np.nonzero(touching & (known >= 0))
            joined[rows, known[rows, samples]] = True
            touching |= (known >= 0) & np.take_along_axis(joined, np.maximum(known, 0), 1)
            labels[cells] = np.where(touching, leader[:, None], known)
            waiting[cells] &= ~touching

    def _touching(self, cells: Array, leader: Array, members: Array) -> Array:
        """Which orbits pass where their cell's leader ended."""
        orbits, own = self.orbits, (np.arange(len(cells)), leader)
        low, high, final = (orbits[name][cells] for name in ("min", "max", "final"))
        with np.errstate(all="ignore"):
            unit = high - low + _FLAT * np.maximum(np.abs(low), np.abs(high))
            low, high, target = low - _MARGIN * unit, high + _MARGIN * unit, final[own][:, None]
            overlap = (low <= target) & (target <= high) & (low[own][:, None] <= final) & (final <= high[own][:, None])
        lost = orbits["extinct"][cells] if "extinct" in orbits else np.zeros_like(overlap)
        tried = members & (lost == lost[own][:, None]).all(-1) & (overlap | lost).all(-1)
        tried[own] = True
        rows, samples = np.nonzero(tried & (tried.sum(1) > 1)[:, None])
        unit = np.where(lost[own] | (unit[own] == 0), np.inf, unit[own])
        closest = np.full(tried.shape, np.inf)
        if len(rows):
            vectors = {START: final[rows, samples], TARGET: final[own][rows], UNIT: unit[rows]}
            closest[rows, samples] = self._closest(cells[rows], samples, leader[rows], vectors)
        touching = closest <= np.clip(_OWN_MISSES * closest[own], _TOUCH, _WIDEST_TOUCH)[:, None]
        touching[own] = True
        return np.asarray(touching)

    def _closest(self, cells: Array, samples: Array, leaders: Array, vectors: dict[Field[Any], Array]) -> Array:
        times = {}
        if "final_time" in self.orbits:
            times = {
                "start_time": self.orbits["final_time"][cells, samples],
                "target_time": self.orbits["final_time"][cells, leaders],
            }
        plan, piece = approach_of(self.job, self.approach, self.constants[:, cells], vectors, times)
        compute_pieces(plan, [piece], self.backend, self.signals)
        return piece.outputs["closest"]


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
