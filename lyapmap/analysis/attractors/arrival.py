"""When each orbit arrives on its attractor and, on a cycle, in which phase."""

import numpy as np

from lyapmap.analysis.attractors.labelling import Labelling
from lyapmap.kernels.backend import Array
from lyapmap.kernels.cell import START
from lyapmap.kernels.orbits.approach import TARGET, UNIT, Approach
from lyapmap.models.model import method_of
from lyapmap.sweeps.cells import Arrays
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.matching.ends import approach_of, turns_of
from lyapmap.sweeps.trajectories import trajectories

_ARRIVED = 1e-3  # distance from the attractor, beside its size
_COARSENESS = 16  # away from cycles, the time is looked up at steps that grow by this part of it
_LAPS_OF_A_LIMIT_CYCLE = 16  # its lap is no whole number of steps, so each one fills in more of it
_ENDS = 2**14  # of the orbits on an attractor, which fill in what one slow orbit leaves out
_LEAST_SIZE, _HUGE = 1e-9, 1e100


def phases_and_times(found: Labelling) -> tuple[Array, Array]:
    """Both are -1 where they do not apply."""
    phases, times = np.full(len(found.labels), -1, np.int16), np.full(len(found.labels), -1.0)
    counts_maxima = method_of(found.job.model).cycles.counts_maxima
    for label, attractor in enumerate(found.attractors):
        cells, lap = np.flatnonzero(found.labels == label), int(attractor["lap"])
        if attractor.get("continuum"):
            unit = _unit(found, np.stack([attractor["min"], attractor["max"]]))
            times[cells] = _times_to_points(found, cells, found.results["final"][cells], unit, they_move=False)
        elif not lap:
            points = _points(found, found.long_job, attractor, found.long_job.settings.steps)
            times[cells] = _times_to_a_sample(found, cells, points, with_ends=True)
        elif counts_maxima and attractor["period"]:
            points = _points(found, found.job, attractor, _LAPS_OF_A_LIMIT_CYCLE * lap)
            times[cells] = _times_to_a_sample(found, cells, points, with_ends=False)
        else:
            points = _points(found, found.job, attractor, 1 if counts_maxima else lap)
            # Phase 0 is the point that sorts first, whichever orbit the cycle was taken from.
            first = found.forcing_steps * np.lexsort(points[:: found.forcing_steps].T[::-1].round(9))[0]
            points, unit = np.roll(points, -first, axis=0), _unit(found, points)
            phases[cells] = phase = _phases(found, cells, points, unit)
            times[cells] = _times_to_points(found, cells, points.take(phase, 0), unit, they_move=True)
    return phases, times


def _points(found: Labelling, job: Job, attractor: Arrays, count: int) -> Array:
    return trajectories(job, found.inputs(attractor["final"][None]), 0, count)[:, 0].T.astype(float)


def _unit(found: Labelling, points: Array) -> Array:
    """Each variable's size, or its full turn."""
    size, (turns,) = np.abs(points).max(0), turns_of(found.job, found.constants)
    return np.where(turns > 0, turns, np.where(size > _LEAST_SIZE * found.start_size, size, found.start_size))


def _approach(found: Labelling, approach: Approach, states: Array, targets: Array, unit: Array) -> Arrays:
    vectors = {START: states, TARGET: targets, UNIT: unit}
    return found.engine.run(*approach_of(found.job, approach, found.constants, vectors, {}))


def _phases(found: Labelling, cells: Array, cycle: Array, unit: Array) -> Array:
    """The number of the cycle's point that each orbit would have started from."""
    if len(cycle) == 1:
        return np.zeros(len(cells), np.int16)
    to_first = _approach(found, Approach(0, len(cycle) - 1), found.results["final"].take(cells, 0), cycle[0], unit)
    return np.asarray(-(to_first["closest_at"].astype(np.int64) + found.steps_taken[cells]) % len(cycle))


def _times_to_points(found: Labelling, cells: Array, targets: Array, unit: Array, they_move: bool) -> Array:
    approach = Approach(_ARRIVED, found.end_of(cells), target_moves=they_move)
    met = _approach(found, approach, found.start.take(cells, 0), targets, unit)
    steps = met["closest_at"].astype(float)
    if method_of(found.job.model).setup.stepper.adapts:  # a step is a long unit of time, so the decay is interpolated
        with np.errstate(all="ignore"):
            steps -= np.nan_to_num(np.log(_ARRIVED / met["closest"]) / np.log(met["before_closest"] / met["closest"]))
    return np.where(met["closest"] <= _ARRIVED, steps, -1)


def _times_to_a_sample(found: Labelling, cells: Array, points: Array, with_ends: bool) -> Array:
    from scipy.spatial import KDTree

    unit, (angles,) = _unit(found, points), turns_of(found.job, found.constants) > 0

    def places(states: Array) -> Array:
        """An angle goes round a circle, so that its two ends meet."""
        turned = np.exp(2j * np.pi * (states / unit)[:, angles]) / (2 * np.pi)
        return np.hstack([(states / unit)[:, ~angles], turned.real, turned.imag])

    def tree_of(states: Array) -> KDTree:
        return KDTree(places(states), balanced_tree=False, compact_nodes=False)

    # An orbit has arrived once it is as near to the sample as the sample's own points are to each other.
    spacings = tree_of(points[: len(points) // 2]).query(places(points[len(points) // 2 :: 16]))[0]
    bound = max(_ARRIVED, 2 * float(np.quantile(spacings, 0.99)))
    tree = tree_of(
        np.vstack([points, found.results["final"][cells[:: 1 + len(cells) // _ENDS]]]) if with_ends else points
    )
    times, waiting = np.full(len(cells), -1), np.arange(len(cells))
    states, time, end = found.start[cells], 0, found.end_of(cells)
    while len(waiting) and time <= end:
        arrived = np.abs(states).max(1).astype(float) < _HUGE
        # Any point within the bound will do, and eps lets the search stop at one instead of finding the nearest.
        distances = tree.query(places(states[arrived]), distance_upper_bound=bound, eps=0.25, workers=-1)[0]
        arrived[arrived] = np.isfinite(distances)
        times[waiting[arrived]] = time
        waiting, leap = waiting[~arrived], max(1, time // _COARSENESS)
        states = trajectories(found.job, found.inputs(states[~arrived]), leap, 1, time)[..., 0].T
        time += leap
    return times
