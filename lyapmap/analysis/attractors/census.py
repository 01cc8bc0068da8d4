"""Tell apart the attractors on which orbits with the same parameters ended.

A cycle is known by its statistics. Any other attractor is known by the points of one long orbit, and an orbit
belongs to it if it ended among them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lyapmap.formulas.evaluation import REPRODUCIBLE, Evaluator
from lyapmap.kernels.backend import Array
from lyapmap.models.model import formulas_of, kind_of, method_of
from lyapmap.sweeps.cells import Arrays, Inputs, inputs_of, piece_of
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.matching import has_left, is_on_cycle, same_cycle
from lyapmap.sweeps.trajectories import trajectories

if TYPE_CHECKING:
    from scipy.spatial import KDTree

MOST_ATTRACTORS = 64
UNDECIDED = -1
_SAMPLE_RUNS = 6  # an attractor is sampled for this many times a sweep's usual steps
_MOST_SAMPLES, _MOST_FAILURES = 96, 12
_EXTENSIONS, _SHORTEST_EXTENSION = 3, 2048
_LATER = (0, 7, 50, 400)  # an orbit that ended in a rarely visited corner is back in the middle after so many moves
# Two samples are of one attractor if this share of one's probes lie among the other's points.
_PROBES, _SHARED = 300, 0.8
_LAPS_OF_A_LIMIT_CYCLE = 16  # its lap is no whole number of steps, so each one fills in more of it
_LEAST_SPACING, _LEAST_SIZE, _HUGE = 1e-5, 1e-9, 1e100


@dataclass
class Attractor:
    """`values` are a sweep's variables for one orbit on it; `points` have the axes (point, variable).

    `scale` is each variable's unit of distance. For those in `angles` it is the full turn.
    """

    values: Arrays
    points: Array
    scale: Array
    angles: list[int]
    has_phases: bool = False  # the points are one lap of a cycle

    def _places(self, states: Array) -> Array:
        """Coordinates to measure distances in. An angle goes round a circle, so that its two ends meet."""
        places = states / self.scale
        turns = 2 * np.pi * places[:, self.angles]
        return np.hstack([np.delete(places, self.angles, 1), np.cos(turns) / (2 * np.pi), np.sin(turns) / (2 * np.pi)])

    def _tree_of(self, points: Array) -> KDTree:
        from scipy.spatial import KDTree

        return KDTree(self._places(points), balanced_tree=False, compact_nodes=False)

    @cached_property
    def _tree(self) -> KDTree:
        return self._tree_of(self.points)

    @cached_property
    def spacing(self) -> float:
        """How far a point of the attractor may lie from the nearest sampled one."""
        distances = self._tree_of(self.points[: len(self.points) // 2]).query(
            self._places(self.points[len(self.points) // 2 :: 16])
        )[0]
        return max(_LEAST_SPACING, 2 * float(np.quantile(distances, 0.99)))

    def is_near(self, states: Array, distance: float = 0) -> Array:
        finite = np.abs(states).max(1).astype(float) < _HUGE
        near = np.zeros(len(states), bool)
        # Any point within the bound will do, and eps lets the search stop at one instead of finding the nearest.
        bound = max(distance, self.spacing)
        near[finite] = np.isfinite(
            self._tree.query(self._places(states[finite]), distance_upper_bound=bound, eps=0.25, workers=-1)[0]
        )
        return near


class Census:
    """Runs a job whose axes are start values. Each orbit gets a position in `attractors` as its label, or UNDECIDED."""

    def __init__(self, job: Job, engine: Engine) -> None:
        formulas = formulas_of(job.model)
        self.engine, self.forcing_steps = engine, formulas.forcing_steps
        # Every run takes whole forcing periods, so that any state it ends in can start another.
        total = self._whole_periods(job.settings.transient + job.settings.steps)
        self.job = replace(job, settings=replace(job.settings, transient=total - job.settings.steps)).orbits
        with self.job.progress(None) as advance:
            ((_, arrays),) = engine.compute(self.job, [job.whole], advance)
        self.results = {name: array.reshape(-1, *array.shape[len(job.shape) :]) for name, array in arrays.items()}
        corner = tuple(slice(1) for _ in job.shape)
        self.constants = inputs_of(job, corner).constants
        inputs = piece_of(job, job.whole, {}).inputs
        self.start = np.stack(
            [np.broadcast_to(inputs[f"start_{k}"], job.shape).ravel() for k in range(formulas.dimension)], 1
        )
        sizes = np.array([np.abs(inputs[f"start_{k}"]).max() for k in range(formulas.dimension)])
        self._start_size = np.where(sizes > 0, sizes, 1)
        turns = {index: angle.turn for index, angle in enumerate(formulas.angles) if angle}
        self._turns = dict(zip(turns, Evaluator(list(turns.values()), REPRODUCIBLE)(job.model.params), strict=True))
        self.attractors: list[Attractor] = []
        self.labels, self.steps_taken = np.full(len(self.start), UNDECIDED, np.int16), np.full(len(self.start), total)
        self._label_aperiodic()
        self._label_cycles()

    def _whole_periods(self, steps: int) -> int:
        return self.forcing_steps * math.ceil(steps / self.forcing_steps)

    def inputs(self, states: Array) -> Inputs:
        return Inputs(np.broadcast_to(self.constants, (len(self.constants), len(states))), states.T)

    def _sample(self, job: Job, values: Arrays, state: Array, count: int) -> Attractor:
        points = trajectories(job, self.inputs(state[None]), 0, count)[:, 0].T.astype(float)
        size = np.abs(points).max(0)
        scale, angles = np.where(size > _LEAST_SIZE * self._start_size, size, self._start_size), list(self._turns)
        scale[angles] = np.abs(list(self._turns.values()))
        return Attractor(values, points, scale, angles)

    def _is_aperiodic(self, cells: Array | slice = slice(None)) -> Array:
        results = {name: self.results[name][cells] for name in ("spectrum_class", "lap")}
        return np.asarray(~has_left(results) & ~is_on_cycle(results))

    def _label_aperiodic(self) -> None:
        waiting, extensions, failures = np.flatnonzero(self._is_aperiodic()), 0, 0
        for _ in range(_MOST_SAMPLES):
            if not len(waiting) or len(self.attractors) >= MOST_ATTRACTORS // 2 or failures >= _MOST_FAILURES:
                return
            sure = waiting[~self.results["doubtful"][waiting]]
            cell = (sure if len(sure) else waiting)[len(sure if len(sure) else waiting) // 2]
            long_job, values = self._long_run(cell)
            was_transient = bool(has_left(values) | is_on_cycle(values))
            if was_transient and extensions < _EXTENSIONS:
                self._extend(waiting, max(self.job.settings.steps, _SHORTEST_EXTENSION) * 2**extensions)
                waiting, extensions = waiting[self._is_aperiodic(waiting)], extensions + 1
                continue
            if was_transient or values["doubtful"]:
                failures += 1
            else:
                self._label_near(self._sample(long_job, values, values["final"], long_job.settings.steps), waiting)
            waiting = waiting[(self.labels[waiting] == UNDECIDED) & (waiting != cell)]

    def _long_run(self, cell: int) -> tuple[Job, Arrays]:
        """From the start, which says whether a lost species ever lived. In float32, rounding would close chaos up."""
        steps = self._whole_periods(_SAMPLE_RUNS * kind_of(self.job.model).lengths.sweep[1])
        job = replace(
            self.job,
            settings=replace(
                self.job.settings, transient=int(self.steps_taken[cell]), steps=steps, precision="float64"
            ),
        )
        with Engine("cpu") as engine:
            return job, {
                name: rows[0] for name, rows in engine.compute_cells(job, self.inputs(self.start[[cell]])).items()
            }

    def _extend(self, cells: Array, steps: int) -> None:
        """Run these orbits again with a longer transient."""
        total = int(self.steps_taken[cells].max()) + self._whole_periods(steps)
        job = replace(self.job, settings=replace(self.job.settings, transient=total - steps, steps=steps))
        for name, rows in self.engine.compute_cells(job, self.inputs(self.start[cells])).items():
            self.results[name][cells] = rows
        self.steps_taken[cells] = total

    def _label_near(self, sample: Attractor, waiting: Array) -> None:
        probes = sample.points[:: math.ceil(len(sample.points) / _PROBES)]
        known = [label for label, other in enumerate(self.attractors) if other.is_near(probes).mean() > _SHARED]
        if "extinct" in self.results:  # what has lost a species cannot reach an attractor that has it
            waiting = waiting[(self.results["extinct"][waiting] <= sample.values["extinct"]).all(1)]
        label = known[0] if known else len(self.attractors)
        stride = kind_of(self.job.model).lengths.visible_move
        for skip in _LATER:
            later = trajectories(self.job, self.inputs(self.results["final"][waiting]), skip * stride, 1)[..., 0].T
            near = sample.is_near(later)
            self.labels[waiting[near]], waiting = label, waiting[~near]
        if not known and (self.labels == label).any():
            self.attractors.append(sample)

    def _cycle(self, values: Arrays) -> Attractor:
        lap = int(values["lap"])
        if method_of(self.job.model).cycles.counts_maxima:
            if values["period"]:
                return self._sample(self.job, values, values["final"], _LAPS_OF_A_LIMIT_CYCLE * lap)
            lap = 1
        cycle = self._sample(self.job, values, values["final"], lap)
        # Phase 0 is the point that sorts first, whichever orbit the cycle was taken from.
        first = self.forcing_steps * np.lexsort(cycle.points[:: self.forcing_steps].T[::-1].round(9))[0]
        return replace(cycle, points=np.roll(cycle.points, -first, axis=0), has_phases=True)

    def _label_cycles(self) -> None:
        results = self.results
        waiting = np.flatnonzero(is_on_cycle(results) & ~results["doubtful"])
        while len(waiting) and len(self.attractors) < MOST_ATTRACTORS:
            cell = waiting[len(waiting) // 2]
            values = {name: rows[cell] for name, rows in results.items()}
            cycles = {name: results[name].take(waiting, 0) for name in ("period", "reach", "centre")}
            same = same_cycle(self.job, cycles, values, self._start_size) | (waiting == cell)
            self.labels[waiting[same]] = len(self.attractors)
            self.attractors.append(self._cycle(values))
            waiting = waiting[~same]
