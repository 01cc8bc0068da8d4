"""When each orbit arrives on its attractor and, on a cycle, in which phase."""

import numpy as np

from lyapmap.analysis.attractors.census import Attractor, Census
from lyapmap.kernels.backend import Array
from lyapmap.kernels.cell import START
from lyapmap.kernels.orbits.approach import TARGET, UNIT, Approach
from lyapmap.sweeps.matching import approach_of
from lyapmap.sweeps.trajectories import trajectories

_ARRIVED = 1e-3  # distance from the attractor, beside its size
_COARSENESS = 16  # away from cycles, the time is looked up at steps that grow by this part of it


def phases_and_times(census: Census) -> tuple[Array, Array]:
    """Both are -1 where they do not apply."""
    phases, times = np.full(len(census.labels), -1, np.int16), np.full(len(census.labels), -1, np.int64)
    for label, attractor in enumerate(census.attractors):
        cells = np.flatnonzero(census.labels == label)
        if attractor.has_phases:
            phase = _phases(census, attractor, cells)
            phases[cells] = phase
            times[cells] = _times_to_a_cycle(census, attractor, cells, phase)
        else:
            times[cells] = _times_to_a_sample(census, attractor, cells)
    return phases, times


def _approach(
    census: Census, approach: Approach, attractor: Attractor, states: Array, targets: Array
) -> dict[str, Array]:
    vectors = {START: states, TARGET: targets, UNIT: attractor.scale}
    return census.engine.run(*approach_of(census.job, approach, census.constants, vectors, {}))


def _phases(census: Census, cycle: Attractor, cells: Array) -> Array:
    """The number of the cycle's point that each orbit would have started from."""
    period = len(cycle.points)
    if period == 1:
        return np.zeros(len(cells), np.int16)
    to_first = _approach(
        census, Approach(0, period - 1), cycle, census.results["final"].take(cells, 0), cycle.points[0]
    )
    return np.asarray(-(to_first["closest_at"].astype(np.int64) + census.steps_taken[cells]) % period)


def _times_to_a_cycle(census: Census, cycle: Attractor, cells: Array, phases: Array) -> Array:
    approach = Approach(_ARRIVED, int(census.steps_taken.max()), target_moves=True)
    met = _approach(census, approach, cycle, census.start.take(cells, 0), cycle.points.take(phases, 0))
    return np.where(met["closest"] <= _ARRIVED, met["closest_at"], -1)


def _times_to_a_sample(census: Census, attractor: Attractor, cells: Array) -> Array:
    times, waiting = np.full(len(cells), -1), np.arange(len(cells))
    states, time, end = census.start[cells], 0, census.steps_taken[cells].max(initial=0)
    while len(waiting) and time <= end:
        arrived = attractor.is_near(states, _ARRIVED)
        times[waiting[arrived]] = time
        waiting, leap = waiting[~arrived], max(1, time // _COARSENESS)
        states = trajectories(census.job, census.inputs(states[~arrived]), leap, 1, time)[..., 0].T
        time += leap
    return times
