"""The rotation number, measured from the state in which an orbit ended."""

import functools
import math

import numpy as np

from lyapmap.kernels.backend import Table
from lyapmap.kernels.language.arithmetic import Vector, dot, greater, rescale, select, select_each
from lyapmap.kernels.language.elementary import atan
from lyapmap.kernels.language.lowering import Dynamics, MapCode
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage, Value
from lyapmap.kernels.stages.lyapunov import Array
from lyapmap.kernels.stages.schedule import cut


def _turn(before: Vector, after: Vector) -> Value:
    """The angle from one vector to the next, in turns from -1/2 to 1/2."""
    along, across = dot(before, after), before[0] * after[1] - before[1] * after[0]
    angle = atan(across / along) * (0.5 / math.pi) + select(along < 0, select(across < 0, -0.5, 0.5), 0)
    return select(angle.equals(angle), angle, 0)


@functools.lru_cache(maxsize=64)
def rotation_program(dynamics: Dynamics, precision: str) -> Program:
    """For an angle variable, add up its advance before it wraps. Otherwise add up how the chords of the orbit turn.

    Along any closed curve that does not cross itself, the chord turns once in each round, so no centre is needed.
    """
    stage = Stage("rotation", "Add up the turns that the orbit makes.", PRECISIONS[precision])
    code, zero = MapCode(stage, dynamics), stage.value(0)
    angle = next((index for index, modulus in enumerate(dynamics.moduli) if modulus is not None), None)
    period, first_step = stage.load("period"), stage.flag("first_segment")
    length = select(period > 0, period + 1, stage.argument("longest"))
    first = {"x": stage.load_all("x", dynamics.dimension), "chord": stage.load_all("chord", 2), "sums": [0, 0, 0]}
    extremes = stage.load_all("extreme", 2)
    with stage.repeat_while(lambda s: s.steps < length, **first, extremes=extremes, steps=0) as run:
        time = stage.argument("time") + run.steps
        following = code.step(run.x, time)
        if angle is None:
            chord = rescale([*(a - b for a, b in zip(following, run.x, strict=True)), zero][:2])[0]
            turn, run.chord = _turn(run.chord, chord), chord
        else:
            unwrapped, modulus = code.evaluate(dynamics.step[angle].args, run.x, time)
            turn = (unwrapped - run.x[angle]) / modulus
        counts = ~(first_step & run.steps.equals(0))
        sums = [run.sums[0] + turn, run.sums[1] + select(turn < 0, 1, 0), run.sums[2] + 1]
        run.sums = select_each(counts, sums, run.sums)
        nearness = [greater(abs(turn), run.extremes[0]), greater(0.5 - abs(turn), run.extremes[1])]
        run.extremes = select_each(counts, nearness, run.extremes)
        run.x = following
        run.steps += 1
    for name, values in (("x", run.x), ("chord", run.chord), ("extreme", run.extremes)):
        stage.store_all(name, values)
    stage.store_all("sum", [a + b for a, b in zip(stage.load_all("sum", 3), run.sums, strict=True)])
    return Program([stage])


def rotation_numbers(
    table: Table, dynamics: Dynamics, constants: Array, state: Array, period: Array, time: int, steps: int
) -> Array:
    table.write_all("constant", constants)
    table.write_all("x", state)
    table.write("period", period)
    alive = np.isfinite(state).all(0)
    for first, last in cut(time, time + steps + 1):
        cells = np.flatnonzero(alive & ((period == 0) | (first == time)))
        table.run("rotation", cells, longest=last - first, time=first, first_segment=first == time)
    turns, backward, count = table.read_all("sum", 3).astype(float)
    count[~alive] = np.nan
    mean = turns / count
    if all(modulus is None for modulus in dynamics.moduli):
        # A turn is known only up to a whole one. Cut the circle at 0 or 1/2, whichever the turns stayed further from.
        near_half, near_zero = table.read_all("extreme", 2)
        mean = np.abs(np.where(near_half > near_zero, (turns + backward) / count, mean))
        mean = np.where(period == 1, 0, np.minimum(mean, 1 - mean))  # a fixed point's chords are rounding noise
    laps = np.maximum(period, 1)
    return np.where(period > 0, np.round(mean * laps) / laps, mean)
