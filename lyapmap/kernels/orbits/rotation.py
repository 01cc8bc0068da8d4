"""The rotation number, measured from the state in which an orbit ended.

For an angle variable it is the mean advance before that wraps. Otherwise it comes from how the chords of the orbit
turn: along any closed curve that does not cross itself, the chord turns once in each round, so no centre is needed.
"""

import math
from collections.abc import Iterator

from lyapmap.kernels.cell import CHOSEN, Cell, kernel
from lyapmap.kernels.language.arithmetic import Vector, dot, floor, fma, greater, lesser, rescale, select, select_each
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.math.elementary import atan
from lyapmap.kernels.language.plan import Step
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.orbits.iteration import LONGEST_SEGMENT, pause, segments
from lyapmap.kernels.results import LAP, ROTATION, Status, with_status

_CHORD: Field[Vector] = Field("chord", "the last step, in the first two variables", (2,))
_EXTREMES: Field[Vector] = Field("extreme_turn", "largest turn, and largest shortfall from half a turn", (2,))
_TURNS: Field[Vector] = Field("turns", "sum of the turns, how many went backward, and how many there were", (3,))


def measuring_rotation(steps: int) -> Iterator[Step]:
    """Nothing turns once the orbit has escaped or died out, and a cycle takes one lap."""
    first = min(steps, LONGEST_SEGMENT)
    for status in (Status.CYCLE, Status.RUNNING):
        yield with_status(status, CHOSEN)
        yield rotation.on(CHOSEN, longest=first, begins=True)
    for length, repeats in segments(steps - first):
        yield rotation.on(CHOSEN, repeats, longest=length, begins=False)


@kernel()
def rotation(cell: Cell) -> None:
    """Add up the turns that the orbit makes."""
    stepper, period, begins = cell.stepper(), cell.load(LAP), cell.flag("begins")
    # In the plane an angle that the model does not wrap may only swing, so there the chords are followed.
    wraps = [
        angle
        for k, angle in enumerate(cell.dynamics.angles)
        if k not in cell.dynamics.free_angles or cell.dimension == 1
    ]
    angle = next(filter(None, wraps), None)
    index = cell.dynamics.angles.index(angle)
    # The first step only gives a chord to turn from.
    length = select(period > 0, period, cell.argument("longest")) + select(begins, 1, 0)
    first = {"chord": cell.load(_CHORD), "extremes": cell.load(_EXTREMES), "sums": [0, 0, 0]}
    with stepper.advance(stepper.load(), length, **first) as run:
        before = run.previous
        if angle is None:
            moves = [a - b for a, b in zip(stepper.unwrapped(run.orbit), stepper.unwrapped(before), strict=True)]
            chord = rescale([*moves, cell.value(0)][:2])[0]
            turn, run.chord = _turn(run.chord, chord), chord
        else:
            unwrapped, modulus = stepper.equations.evaluate([angle.unwrapped, angle.turn], before.state, before.time)
            turn = (unwrapped - before.state[index]) / abs(modulus)
        counts = ~(begins & before.steps.equals(0))
        more = [run.sums[0] + turn, run.sums[1] + select(turn < 0, 1, 0), run.sums[2] + 1]
        nearness = [greater(abs(turn), run.extremes[0]), greater(0.5 - abs(turn), run.extremes[1])]
        run.sums, run.extremes = select_each(counts, more, run.sums), select_each(counts, nearness, run.extremes)
    sums = [a + b for a, b in zip(cell.load(_TURNS), run.sums, strict=True)]
    for field, values in ((_CHORD, run.chord), (_EXTREMES, run.extremes), (_TURNS, sums)):
        cell.store(field, values)
    pause(stepper, run.orbit)
    mean = sums[0] / sums[2] if angle is not None else _folded_mean(sums, run.extremes, period)
    cell.store(ROTATION, select(period > 0, floor(fma(mean, period, 0.5)) / period, mean))


def _turn(before: Vector, after: Vector) -> Value:
    """The angle from one vector to the next, in turns from -1/2 to 1/2."""
    along, across = dot(before, after), before[0] * after[1] - before[1] * after[0]
    angle = atan(across / along) * (0.5 / math.pi) + select(along < 0, select(across < 0, -0.5, 0.5), 0)
    return select(angle.equals(angle), angle, 0)


def _folded_mean(sums: Vector, extremes: Vector, period: Value) -> Value:
    """A turn is known only up to a whole one. Cut the circle at 0 or 1/2, whichever the turns stayed further from."""
    (turns, backward, count), (near_half, near_zero) = sums, extremes
    mean = abs(select(near_half > near_zero, turns + backward, turns) / count)
    return select(period.equals(1), 0, lesser(mean, 1 - mean))  # a fixed point's chords are rounding noise
