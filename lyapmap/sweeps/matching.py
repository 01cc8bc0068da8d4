"""Whether two orbits ended on the same attractor.

Cycles are exact, so their statistics decide. Averages would not do for other orbits, as on chaos they are too noisy
and on rings round one centre they are equal: two such orbits are on one attractor if one passes where the other ended.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lyapmap.kernels.backend import Array, Piece
from lyapmap.kernels.cell import START
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.plan import Plan
from lyapmap.kernels.orbits.approach import Approach, approach_plan
from lyapmap.kernels.results import SpectrumClass
from lyapmap.kernels.steppers.equations import CONSTANTS
from lyapmap.models.model import method_of
from lyapmap.sweeps.cells import Arrays
from lyapmap.sweeps.job import Job

_SAME_CYCLE = {"float64": 1e-6, "float32": 1e-3}
_SAME_LIMIT_CYCLE, _SAME_REACH_OF_A_LIMIT_CYCLE = 1e-4, 2e-2  # the steps of two orbits fall on different points of it
_LEAST_SIZE = 1e-3  # of the size of the starts; a variable at zero is known only to within rounding


def has_left(orbits: Arrays) -> Array:
    kind = orbits["spectrum_class"]
    return np.asarray((kind == SpectrumClass.DIVERGED) | (kind == SpectrumClass.EXTINCT))


def is_on_cycle(orbits: Arrays) -> Array:
    return np.asarray((orbits["lap"] > 0) & ~has_left(orbits))


def same_cycle(job: Job, orbits: Arrays, one: Arrays, start_size: Array) -> Array:
    """Which of `orbits` are on the cycle of `one`, whose arrays broadcast against theirs."""
    tolerance = _SAME_CYCLE[job.settings.precision]
    reach = tolerance
    if method_of(job.model).cycles.counts_maxima:
        tolerance, reach = max(tolerance, _SAME_LIMIT_CYCLE), _SAME_REACH_OF_A_LIMIT_CYCLE
    size = np.maximum(np.maximum(np.abs(one["min"]), np.abs(one["max"])), _LEAST_SIZE * start_size)
    same = (orbits["period"] == one["period"]) & (np.abs(orbits["reach"] - one["reach"]) <= reach * size.sum(-1))
    for index in range(size.shape[-1]):
        same &= np.abs(orbits["centre"][..., index] - one["centre"][..., index]) <= tolerance * size[..., index]
    return np.asarray(same)


def approach_of(
    job: Job, approach: Approach, constants: Array, vectors: Mapping[Field[Any], Array], times: Arrays
) -> tuple[Plan, Piece]:
    """`vectors` are the start, the target and the unit, with a row for each orbit or one for all."""
    inputs = {"start_time": np.zeros(1), "target_time": np.zeros(1), **times, **CONSTANTS.named(constants)}
    for field, rows in vectors.items():
        inputs |= field.named(np.atleast_2d(rows).T)
    count, precision = len(vectors[START]), job.settings.precision
    outputs = {name: np.empty(count, precision) for name in ("closest", "closest_at")}
    return approach_plan(method_of(job.model, precision).setup, approach), Piece((count,), inputs, outputs)
