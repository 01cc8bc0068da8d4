"""Tell apart the attractors on which a set of orbits ended.

An attractor is known by its points: all those of a cycle, or else those of one long orbit. An orbit belongs to it if
it ended among them. Averages would not do, as on chaos they are too noisy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from lyapmap.formulas.evaluation import REPRODUCIBLE, Evaluator
from lyapmap.kernels.backend import Array
from lyapmap.maps.model import formulas_of
from lyapmap.sweeps.cells import Arrays, Inputs
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.outputs import SpectrumClass
from lyapmap.sweeps.trajectories import trajectories

MOST_ATTRACTORS = 64
UNDECIDED = -1
_SAMPLE_STEPS = 60_000
_MOST_SAMPLES = 96
_EXTENSIONS = 3
_SAME_CYCLE = {"float64": 1e-6, "float32": 1e-3}


@dataclass
class Attractor:
    """`values` are a sweep's variables for one orbit on it; `points` have the axes (point, variable).

    `scale` is each variable's unit of distance. For those in `angles` it is the full turn.
    """

    values: Arrays
    points: Array
    scale: Array
    angles: list[int]

    def _places(self, states: Array) -> Array:
        """Coordinates to measure distances in. An angle goes round a circle, so that its two ends meet."""
        places = states / self.scale
        turns = 2 * np.pi * places[:, self.angles]
        return np.hstack([np.delete(places, self.angles, 1), np.cos(turns) / (2 * np.pi), np.sin(turns) / (2 * np.pi)])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._places(self.points), balanced_tree=False, compact_nodes=False)

    @cached_property
    def spacing(self) -> float:
        """How far a point of the attractor may lie from the nearest sampled one."""
        if self.values["period"]:
            return 0.0
        half = len(self.points) // 2
        first_half = KDTree(self._places(self.points[:half]))
        return max(1e-5, 2 * float(np.quantile(first_half.query(self._places(self.points[half::16]))[0], 0.99)))

    def is_near(self, states: Array, distance: float = 0) -> Array:
        finite = np.abs(states).max(1).astype(float) < 1e100
        near = np.zeros(len(states), bool)
        bound = max(distance, self.spacing)
        # Any point within the bound will do, and eps lets the search stop at one instead of finding the nearest.
        near[finite] = np.isfinite(
            self._tree.query(self._places(states[finite]), distance_upper_bound=bound, eps=0.25)[0]
        )
        return near

    def nearest_point(self, states: Array) -> Array:
        return np.asarray(self._tree.query(self._places(states))[1])


def has_left(results: Arrays) -> Array:
    return np.isin(results["spectrum_class"], (SpectrumClass.DIVERGED, SpectrumClass.EXTINCT))


def _full_turns(job: Job) -> dict[int, float]:
    """The modulus of each variable that is an angle, by its position."""
    moduli = {index: angle.turn for index, angle in enumerate(formulas_of(job.model).angles) if angle}
    values = Evaluator(list(moduli.values()), REPRODUCIBLE)(job.model.params)
    return {index: float(value) for index, value in zip(moduli, values, strict=True)}


class Census:
    """Labels each orbit with a position in `attractors`, or UNDECIDED. `results` are updated where orbits ran on."""

    def __init__(self, job: Job, inputs: Inputs, results: Arrays) -> None:
        self.job, self.results = job, results
        # In float32, rounding breaks one chaotic attractor into several short loops.
        self._sampling = replace(job, settings=replace(job.settings, precision="float64"))
        self._constants = inputs.constants[:, :1]
        self._start_size = np.where(inputs.start.any(1), np.abs(inputs.start).max(1), 1)
        self._turns = _full_turns(job)
        self.attractors: list[Attractor] = []
        self.labels = np.full(len(results["period"]), UNDECIDED)
        self.steps_taken = np.full(len(self.labels), job.settings.transient + job.settings.steps)
        self._label_aperiodic()
        self._label_cycles()

    def inputs(self, states: Array) -> Inputs:
        return Inputs(np.broadcast_to(self._constants, (len(self._constants), len(states))), states.T)

    def _run_on(self, job: Job, cells: Array, steps: int) -> Arrays:
        job = replace(job, settings=replace(job.settings, transient=0, steps=steps))
        with Engine("cpu") as engine:
            return engine.compute_cells(job, self.inputs(self.results["final"][cells]))

    def _sample(self, job: Job, values: Arrays, state: Array, count: int) -> Attractor:
        points = trajectories(job, self.inputs(state[None]), 0, count)[:, 0].T.astype(float)
        size = np.abs(points).max(0)
        scale, angles = np.where(size > 1e-9 * self._start_size, size, self._start_size), list(self._turns)
        scale[angles] = list(self._turns.values())
        return Attractor(values, points, scale, angles)

    def _label_aperiodic(self) -> None:
        results, extensions = self.results, 0
        waiting = np.flatnonzero(~has_left(results) & (results["period"] == 0))
        for _ in range(_MOST_SAMPLES):
            if not len(waiting) or len(self.attractors) >= MOST_ATTRACTORS // 2:
                return
            cell = waiting[len(waiting) // 2]
            long_run = self._run_on(self._sampling, np.array([cell]), _SAMPLE_STEPS)
            values = {name: rows[0].astype(results[name].dtype) for name, rows in long_run.items()}
            was_transient = bool(values["period"] or has_left(values))
            if was_transient and extensions < _EXTENSIONS:
                steps = max(self.job.settings.steps, 2048) * 2**extensions
                for name, rows in self._run_on(self.job, waiting, steps).items():
                    results[name][waiting] = rows
                self.steps_taken[waiting] += steps
                waiting, extensions = (
                    waiting[~has_left(results)[waiting] & (results["period"][waiting] == 0)],
                    extensions + 1,
                )
                continue
            if was_transient:
                waiting = waiting[waiting != cell]
                continue
            sample = self._sample(self._sampling, values, long_run["final"][0], _SAMPLE_STEPS)
            probes = sample.points[::200]
            known = [label for label, other in enumerate(self.attractors) if other.is_near(probes).mean() > 0.8]
            if not known:
                self.attractors.append(sample)
            label = known[0] if known else len(self.attractors) - 1
            self.labels[cell] = label
            # An orbit that ended in a rarely visited corner is soon back in the middle.
            for skip in (0, 7, 50, 400):
                waiting = waiting[self.labels[waiting] == UNDECIDED]
                later = trajectories(self.job, self.inputs(results["final"][waiting]), skip, 1)[..., 0].T
                self.labels[waiting[sample.is_near(later)]] = label
            waiting = waiting[self.labels[waiting] == UNDECIDED]

    def _label_cycles(self) -> None:
        results = self.results
        waiting = np.flatnonzero(results["period"] > 0)
        while len(waiting) and len(self.attractors) < MOST_ATTRACTORS:
            cell = waiting[len(waiting) // 2]
            values = {name: rows[cell] for name, rows in results.items()}
            cycle = self._sample(self.job, values, values["final"], int(values["period"]))
            # Phase 0 is the point that sorts first, whichever orbit the cycle was taken from.
            cycle.points = np.roll(cycle.points, -np.lexsort(cycle.points.T[::-1].round(9))[0], axis=0)
            near = cycle.is_near(results["final"][waiting], _SAME_CYCLE[self.job.settings.precision])
            same = (near & (results["period"][waiting] == values["period"])) | (waiting == cell)
            self.labels[waiting[same]] = len(self.attractors)
            self.attractors.append(cycle)
            waiting = waiting[~same]
