"""The evidence that a zero exponent is that of an invariant circle or torus.

On a circle, the length of a tangent vector is a function of the place alone. So when the orbit comes back to where it
was half a run ago, the vector must have the length that it had then. A slow cycle, weak chaos or a drift fails this
long before the exponent differs from zero by its error. A flow's first vector lies along the orbit, and would pass
beside any cycle, so there the area of the first two must come back too.
"""

import math
from functools import reduce

from lyapmap.kernels.cell import Cell, kernel
from lyapmap.kernels.language.arithmetic import Vector, dot, fma, greater, select
from lyapmap.kernels.language.fields import PER_EXPONENT, Field
from lyapmap.kernels.language.math.elementary import exp
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.lyapunov.classes import UNDECIDED, Classes
from lyapmap.kernels.lyapunov.spectrum import GROWTH, TANGENTS
from lyapmap.kernels.lyapunov.trends import LATE_RANGE
from lyapmap.kernels.results import CLASS, DIMENSION, DOUBTFUL, SpectrumClass
from lyapmap.kernels.steppers.stepper import Checkpoint

_MIDPOINT = Checkpoint.declare("midpoint", "halfway through the measured steps")
_GROWTH_THEN: Field[Vector] = Field("midpoint_growth", "growth of the vectors up to there", PER_EXPONENT)

_NEAR = 0.02  # of the range that a variable covered in the last quarter
_FLAT = 1e-4  # a variable whose range is this small beside another's has no say
_SAME_SQUARE = math.exp(2 * 0.05)  # lengths within 0.05 nats are the same
_VERY_NEAR = 0.004  # a return this close ends the search, if the length agrees
_SHEAR = 0.8  # on a torus the vector may instead grow like the time, which has about doubled
_SURFACE = 2  # the dimension of a torus on which the first two vectors span all of its area


def _growth(cell: Cell, classes: Classes) -> Vector:
    count = 1 + classes.along_the_orbit if cell.dimension > _SURFACE else 1
    return [cell.load(GROWTH.of(k).total) for k in range(count)]


@kernel(late=True)
def note_midpoint(cell: Cell, classes: Classes) -> None:
    """Halfway through the measured steps, note the state and the growth so far."""
    stepper = cell.stepper()
    stepper.store(stepper.load(), _MIDPOINT)
    cell.store(_GROWTH_THEN, _growth(cell, classes))


@kernel(hot=True, late=True)
def recurrence(cell: Cell, classes: Classes) -> None:
    """Iterate a copy until both the state and the tangent's length come back."""
    stepper, ranges = cell.stepper(cell.blocks(invades=False)), cell.load(LATE_RANGE)
    then, floor = stepper.load(_MIDPOINT), fma(reduce(greater, ranges), _FLAT, cell.precision.tiny)
    weights = [select(flag, 0, 1 / (width + floor)) for flag, width in zip(cell.lost_species(), ranges, strict=True)]
    largest = select(cell.load(CLASS).equals(SpectrumClass.TORUS), math.exp(2 * _SHEAR), _SAME_SQUARE)
    is_surface = cell.load(DIMENSION).equals(_SURFACE)
    # The tangent vectors, as if each had had the length 1 at the midpoint.
    lengths = [exp(now - before) for now, before in zip(_growth(cell, classes), cell.load(_GROWTH_THEN), strict=False)]
    directions = cell.load(TANGENTS) if cell.dimension > 1 else [[cell.value(1)]]
    orbit = stepper.load()._replace(
        tangents=[[a * b for b in row] for a, row in zip(lengths, directions, strict=False)]
    )
    with stepper.advance(
        orbit,
        cell.argument("longest"),
        lambda run: run.agrees & (run.closest < _VERY_NEAR),
        closest=_NEAR,
        agrees=False,
    ) as run:
        frame = run.orbit.tangents
        square = dot(frame[0], frame[0])
        agrees = _is_as_before(square, largest)
        if len(frame) > 1:
            share = -dot(frame[0], frame[1]) / square
            frame[1] = [fma(share, a, b) for a, b in zip(*frame, strict=True)]
            agrees &= ~is_surface | _is_as_before(square * dot(frame[1], frame[1]))
        offsets = stepper.equations.difference(run.orbit.state, then.state)
        distance = reduce(greater, [abs(a) * b for a, b in zip(offsets, weights, strict=True)])
        is_closest = (distance <= run.closest) & stepper.in_phase(run.orbit, then)
        run.agrees, run.closest = select(is_closest, agrees, run.agrees), select(is_closest, distance, run.closest)
    for field in (DOUBTFUL, UNDECIDED):
        cell.store(field, cell.load(field) | ~run.agrees)


def _is_as_before(square: Value, largest: Operand = _SAME_SQUARE) -> Value:
    return (square > 1 / _SAME_SQUARE) & (square < largest)
