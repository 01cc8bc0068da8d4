"""What can become of a cell, and the limits by which the stages judge it."""

import math
from dataclasses import dataclass
from enum import IntEnum

from lyapmap.kernels.language.arithmetic import Vector, select
from lyapmap.kernels.language.statements import Stage


class Status(IntEnum):
    RUNNING = 0
    CYCLE = 1
    EXTINCT = 2
    DIVERGED = 3
    ESCAPING = 4  # it diverges after the run's end


class SpectrumClass(IntEnum):
    """Stores hold these numbers, so they never change."""

    PENDING = 0
    NODE = 1
    FOCUS = 2
    CIRCLE = 3
    TORUS = 4
    CHAOTIC = 5
    HYPERCHAOTIC = 6
    UNSTABLE_CYCLE = 7
    EXTINCT = 8
    DIVERGED = 9
    NEUTRAL_CYCLE = 10
    LIMIT_CYCLE = 11


@dataclass(frozen=True)
class Limits:
    escape: float  # an orbit that passes this size has diverged
    deep: float  # below this a square underflows, so a population can no longer be trusted to recover correctly
    close_return: float  # relative distance that proposes a period
    reach: float  # how far from the orbit the cycle may then lie
    same_point: float  # Newton has converged; two points of a cycle are one
    vanishing: float  # a variable this small beside its start may be on its way to zero
    remnant: float  # a population that a cycle keeps this small beside its start may be held up by rounding alone
    neutral: float  # a multiplier's log2 must be below minus this to count as stable
    squarings: int
    longest_unstable: int  # rounding closes any chaotic orbit in the end, so a long exact cycle is still chaos
    beside_zero: float  # where derivatives are taken in place of zero; its reciprocal can still be squared
    lean: float  # beside a cycle's points: how far towards the orbit its derivatives are taken, if the map has kinks
    drift: float  # of a flow's closed orbit in one lap, beside its extent, from the method's own error
    nudge: float  # how far a followed orbit is moved from where its neighbour ended


LIMITS = {
    "float64": Limits(
        escape=1e100,
        deep=1e-150,
        close_return=1e-7,
        reach=1e-4,
        same_point=1e-9,
        vanishing=1e-12,
        remnant=1e-7,
        neutral=1e-7,
        squarings=30,
        longest_unstable=64,
        beside_zero=1e-100,
        lean=2e-13,
        drift=1e-6,
        nudge=1e-6,
    ),
    "float32": Limits(
        escape=1e30,
        deep=1e-18,
        close_return=1e-5,
        reach=1e-3,
        same_point=5e-5,
        vanishing=1e-8,
        remnant=1e-4,
        neutral=1e-4,
        squarings=20,
        longest_unstable=16,
        beside_zero=1e-18,
        lean=2e-6,
        drift=2e-5,
        nudge=1e-4,
    ),
}


def limits_of(stage: Stage) -> Limits:
    return LIMITS[stage.precision.name]


def start_scale(stage: Stage, size: int) -> Vector:
    """What "small" is measured against, so that a model in tiny units is not taken for extinct."""
    sizes = [abs(start) for start in stage.load_all("start", size)]
    return [select((value > 0) & (value < 1), value, 1) for value in sizes]


def resolution(steps: int) -> float:
    """The smallest exponent that a run can tell from zero: a sheared tangent grows like the number of steps."""
    return math.log(max(steps, 8)) / steps
