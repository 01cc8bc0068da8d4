"""The stages that measure the rotation number, from the state in which an orbit ended.

For an angle variable they add up its advance before it wraps. Otherwise they add up how the chords of the orbit turn:
along any closed curve that does not cross itself, the chord turns once in each round, so no centre is needed.
"""

import math
from dataclasses import dataclass

from lyapmap.kernels.language.arithmetic import Vector, dot, floor, fma, greater, lesser, rescale, select, select_each
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.math.elementary import atan
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.fates import Status
from lyapmap.kernels.stages.iteration import store_state


@dataclass(frozen=True)
class Turning:
    steps: int  # a cycle takes one lap instead
    begins: bool


def _turn(before: Vector, after: Vector) -> Value:
    """The angle from one vector to the next, in turns from -1/2 to 1/2."""
    along, across = dot(before, after), before[0] * after[1] - before[1] * after[0]
    angle = atan(across / along) * (0.5 / math.pi) + select(along < 0, select(across < 0, -0.5, 0.5), 0)
    return select(angle.equals(angle), angle, 0)


def rotation_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("rotation", "Add up the turns that the orbit makes.", precision)
    code, zero = MapCode(stage, dynamics), stage.value(0)
    index, angle = next(((index, angle) for index, angle in enumerate(dynamics.angles) if angle), (0, None))
    period, begins = stage.load("lap"), stage.flag("begins")
    # The first step only gives a chord to turn from.
    length = select(period > 0, period, stage.argument("steps")) + select(begins, 1, 0)
    chord, extremes, sums = (
        select_each(begins, [0] * size, stage.load_all(name, size))
        for name, size in (("chord", 2), ("extreme", 2), ("turns", 3))
    )
    first = {
        "x": stage.load_all("x", dynamics.dimension),
        "time": stage.load("time"),
        "chord": chord,
        "extremes": extremes,
    }
    with stage.repeat_while(lambda s: s.steps < length, **first, sums=[0, 0, 0], steps=0) as run:
        following = code.step(run.x, run.time)
        if angle is None:
            chord = rescale([*(a - b for a, b in zip(following, run.x, strict=True)), zero][:2])[0]
            turn, run.chord = _turn(run.chord, chord), chord
        else:
            unwrapped, modulus = code.evaluate([angle.unwrapped, angle.turn], run.x, run.time)
            turn = (unwrapped - run.x[index]) / abs(modulus)
        counts = ~(begins & run.steps.equals(0))
        run.sums = select_each(
            counts, [run.sums[0] + turn, run.sums[1] + select(turn < 0, 1, 0), run.sums[2] + 1], run.sums
        )
        nearness = [greater(abs(turn), run.extremes[0]), greater(0.5 - abs(turn), run.extremes[1])]
        run.extremes = select_each(counts, nearness, run.extremes)
        run.x = following
        run.time = code.tick(run.time)
        run.steps += 1
    sums = [a + b for a, b in zip(sums, run.sums, strict=True)]
    for name, values in (("chord", run.chord), ("extreme", run.extremes), ("turns", sums)):
        stage.store_all(name, values)
    store_state(stage, dynamics, run.x, run.time)
    mean = sums[0] / sums[2] if angle is not None else _folded_mean(sums, run.extremes, period)
    stage.store("rotation_number", select(period > 0, floor(fma(mean, period, 0.5)) / period, mean))
    return stage


def _folded_mean(sums: Vector, extremes: Vector, period: Value) -> Value:
    """A turn is known only up to a whole one. Cut the circle at 0 or 1/2, whichever the turns stayed further from."""
    (turns, backward, count), (near_half, near_zero) = sums, extremes
    mean = abs(select(near_half > near_zero, turns + backward, turns) / count)
    return select(period.equals(1), 0, lesser(mean, 1 - mean))  # a fixed point's chords are rounding noise


def stillness_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("stillness", "Nothing turns once the orbit has escaped or died out.", precision)
    status = stage.load("status")
    stage.store("rotation_number", math.nan)
    stage.store("turning", status.equals(Status.RUNNING) | status.equals(Status.CYCLE))
    return stage
