"""Label a grid of starts by the attractors that they reach.

One orbit of each attractor that is no cycle runs on for much longer. It describes the attractor, settles the doubt of
the orbits that share its label, and shows whether they were in a transient.
"""

import math
from dataclasses import replace

import numpy as np

from lyapmap.kernels.backend import Array
from lyapmap.kernels.results import DoubtReason
from lyapmap.models.model import formulas_of, kind_of
from lyapmap.sweeps.cells import Arrays, Inputs, inputs_of, piece_of
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.matching.ends import has_left, is_on_cycle, is_sure
from lyapmap.sweeps.matching.matcher import NO_LABEL, Matcher

_MOST_CYCLES, _MOST_OTHERS = 64, 32
_LONG_RUN = 6  # times a sweep's usual steps
_EXTENSIONS, _SHORTEST_EXTENSION = 3, 2048
_LASTING_DOUBTS: tuple[int, ...] = DoubtReason.UNDERFLOW, DoubtReason.REPELLING_SET, DoubtReason.STEP_ERROR
_LASTING_DOUBTS += DoubtReason.STIFFNESS, DoubtReason.SLIDING, DoubtReason.CHATTERING


class Labelling:
    """Runs a job whose axes are start values. Each orbit's label is a position in `attractors`, or NO_LABEL.

    An attractor is given by the results of one orbit on it, whose `final` is at the beginning of a forcing period.
    """

    def __init__(self, job: Job, engine: Engine) -> None:
        self.engine, self.forcing_steps = engine, formulas_of(job.model).forcing_steps
        # Every run takes whole forcing periods, so that any cycle's last state can start another.
        total = self._whole_periods(job.settings.transient + job.settings.steps)
        self.job = replace(job, settings=replace(job.settings, transient=total - job.settings.steps)).orbits
        with self.job.progress(None) as advance:
            ((_, arrays),) = engine.compute(self.job, [job.whole], advance)
        self.results = {name: array.reshape(-1, *array.shape[len(job.shape) :]) for name, array in arrays.items()}
        self.constants = inputs_of(job, tuple(slice(1) for _ in job.shape)).constants
        inputs = piece_of(job, job.whole, {}).inputs
        starts = [inputs[f"start_{k}"] for k in range(job.model.dimension)]
        self.start = np.stack([np.broadcast_to(values, job.shape).ravel() for values in starts], 1)
        sizes = np.array([np.abs(values).max() for values in starts])
        self.start_size, self.steps_taken = np.where(sizes > 0, sizes, 1), np.full(len(self.start), total)
        self._usual_steps = kind_of(job.model).lengths.sweep[1]
        self.long_job = self._lasting(0, self._whole_periods(_LONG_RUN * self._usual_steps), precision="float64")
        self.attractors: list[Arrays] = []
        for extension in range(_EXTENSIONS + 1):
            unsettled = self._label_aperiodic()
            if not len(unsettled) or extension == _EXTENSIONS:
                break
            self._extend(unsettled, max(job.settings.steps, _SHORTEST_EXTENSION) * 2**extension)
        self._label_cycles()

    def inputs(self, states: Array) -> Inputs:
        return Inputs(np.broadcast_to(self.constants, (len(self.constants), len(states))), states.T)

    def _whole_periods(self, steps: int) -> int:
        return self.forcing_steps * math.ceil(steps / self.forcing_steps)

    def _lasting(self, transient: int, steps: int, precision: str | None = None) -> Job:
        settings = replace(self.job.settings, transient=transient, steps=steps, max_steps=None)
        return replace(self.job, settings=replace(settings, precision=precision or settings.precision))

    def end_of(self, cells: Array) -> int:
        """The steps that they may have taken."""
        return self._whole_periods(max(int(self.steps_taken[cells].max()), self.job.settings.max_steps or 0))

    def _matcher(self, job: Job, results: Arrays, engine: Engine, most: int) -> Matcher:
        orbits = {name: rows[None] for name, rows in results.items()}
        return Matcher(job, orbits, self.constants, self.start_size, engine.run, self._usual_steps, most)

    def _label_aperiodic(self) -> Array:
        """Returns the orbits that should run on, if some were in a transient."""
        results, settings, among = self.results, self.job.settings, _may_be_on_an_attractor(self.results)
        self.attractors, self.labels = [], np.full(len(among), NO_LABEL, np.int16)
        if not among.any():
            return np.flatnonzero(among)
        matcher = self._matcher(self.job, results, self.engine, _MOST_OTHERS)
        (groups,) = labels = matcher.others(among[None])
        leaders, counts = np.unique(groups[groups >= 0], return_counts=True)
        leaders = leaders[np.argsort(-counts, kind="stable")[:_MOST_OTHERS]]
        # From the start, which says whether a lost species ever lived. In float32, rounding would close chaos up.
        job = self._lasting(self.end_of(leaders), self.long_job.settings.steps, "float64")
        with Engine("cpu") as engine:
            long = engine.compute_cells(job, self.inputs(self.start[leaders]))
            both = {name: np.concatenate([rows, results[name][leaders]]) for name, rows in long.items()}
            job = self._lasting(settings.transient, settings.steps, "float64")
            again = self._matcher(job, both, engine, 2 * _MOST_OTHERS)
            drifting = leaders[again.may_be_slow_circle()[0, : len(leaders)]]
            circles = matcher.confirmed(np.where(np.isin(labels, drifting), labels, NO_LABEL))[0, leaders] >= 0
            settled = is_sure(long) | circles
            later, earlier = again.others((_may_be_on_an_attractor(both) & np.tile(settled, 2))[None]).reshape(2, -1)
        stays = ((later == earlier) | circles) & (later >= 0)
        for label in np.unique(later[stays]):
            same = stays & (later == label)
            self.labels[np.isin(groups, leaders[same])] = len(self.attractors)
            self.attractors.append({name: rows[same.argmax()] for name, rows in long.items()})
        return np.flatnonzero(among & (self.labels == NO_LABEL) & (settled & ~stays).any())

    def _extend(self, cells: Array, steps: int) -> None:
        """Run these orbits again with a longer transient."""
        total = self.end_of(cells) + self._whole_periods(steps)
        again = self.engine.compute_cells(self._lasting(total - steps, steps), self.inputs(self.start[cells]))
        for name, rows in again.items():
            self.results[name][cells] = rows
        self.steps_taken[cells] = total

    def _label_cycles(self) -> None:
        matcher = self._matcher(self.job, self.results, self.engine, _MOST_CYCLES)
        (groups,) = matcher.cycles((is_on_cycle(self.results) & is_sure(self.results))[None])
        for leader in np.flatnonzero(groups == np.arange(len(groups)))[: _MOST_CYCLES - len(self.attractors)]:
            self.labels[groups == leader] = len(self.attractors)
            self.attractors.append({name: rows[0, leader] for name, rows in matcher.orbits.items()})


def _may_be_on_an_attractor(results: Arrays) -> Array:
    """One that is no cycle."""
    return np.asarray(~has_left(results) & ~is_on_cycle(results) & ~np.isin(results["doubt_reason"], _LASTING_DOUBTS))
