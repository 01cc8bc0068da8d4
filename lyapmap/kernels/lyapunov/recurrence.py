"""The evidence that an orbit with a zero exponent is quasi-periodic, on an invariant circle or a torus.

Such an orbit is recurrent: it comes back among its old points, and never exactly. So its two closest returns to where
it was half a run ago lie about as far from each other as from that place. An orbit that creeps towards a cycle, or
away from one, has left the place behind, and its returns lie side by side.

On a circle, the length of a tangent vector is also a function of the place alone, so at the closest return the vector
must have the length that it had then. Weak chaos and a slow spiral fail this long before an exponent differs from zero
by its error. A flow's first vector lies along the orbit, and would pass anywhere, so there an area must come back too.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import cast

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import Cell, kernel
from lyapmap.kernels.language.arithmetic import Matrix, Vector, dot, fma, greater, moved, select, select_each
from lyapmap.kernels.language.fields import PER_EXPONENT, Field
from lyapmap.kernels.language.math.elementary import exp
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.lyapunov.classes import MUST_RECUR, Classes
from lyapmap.kernels.lyapunov.spectrum import GROWTH, TANGENTS
from lyapmap.kernels.lyapunov.trends import LATE_RANGE, UNDECIDED
from lyapmap.kernels.results import CLASS, DIMENSION, REASON, DoubtReason, SpectrumClass, store_doubt
from lyapmap.kernels.steppers.continuous import FlowStepper
from lyapmap.kernels.steppers.stepper import Checkpoint, Orbit, Stepper

_MIDPOINT = Checkpoint.declare("midpoint", "halfway through the measured steps")
_GROWTH_THEN: Field[Vector] = Field("midpoint_growth", "growth of the vectors up to there", PER_EXPONENT)

_SURFACE = 2  # the dimension of a torus on which the first two vectors span all of its area
Returns = Callable[[Orbit, Orbit], tuple[Value, Vector, Value]]  # does a step return, how far off, and how long ago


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
    """Iterate a copy, and see whether it comes back to the midpoint."""
    stepper, ranges = cell.stepper(cell.blocks(invades=False)), cell.load(LATE_RANGE)
    then, least = stepper.load(_MIDPOINT), fma(reduce(greater, ranges), thresholds.FLAT_RANGE, cell.precision.tiny)
    weights = [select(flag, 0, 1 / (width + least)) for flag, width in zip(cell.lost_species(), ranges, strict=True)]
    returns = _in_phase(stepper, then)
    if classes.along_the_orbit:
        returns = _on_a_section(cast(FlowStepper, stepper), then, weights)
    # The tangent vectors, as if each had had the length 1 at the midpoint.
    lengths = [exp(now - before) for now, before in zip(_growth(cell, classes), cell.load(_GROWTH_THEN), strict=False)]
    directions = cell.load(TANGENTS) if cell.dimension > 1 else [[cell.value(1)]]
    orbit = stepper.load()._replace(
        tangents=[[a * b for b in row] for a, row in zip(lengths, directions, strict=False)]
    )

    def length(offset: Vector) -> Value:
        return reduce(greater, [abs(a) * b for a, b in zip(offset, weights, strict=True)])

    far = [math.inf, 0] + [0] * cell.dimension  # a return's distance, its step and its offset
    first = {"closest": far, "next": far, "squares": [0] * len(lengths)}
    with stepper.stride(orbit, cell.argument("longest"), None, stepper.until_phase(orbit, then), **first) as run:
        is_return, offset, ago = returns(run.previous, run.orbit)
        new = [select(is_return, length(offset), math.inf), run.orbit.steps, *offset]
        is_closest = new[0] < run.closest[0]
        before, after = _squares([*run.previous.tangents]), _squares(run.orbit.tangents)
        squares = [fma(ago, a - b, b) for a, b in zip(before, after, strict=True)]
        run.squares = select_each(is_closest, squares, run.squares)
        run.next = select_each(is_closest, run.closest, select_each(new[0] < run.next[0], new, run.next))
        run.closest = select_each(is_closest, new, run.closest)

    gap, distance = length(stepper.equations.difference(run.closest[2:], run.next[2:])), run.closest[0]
    exact = cell.limits.drift if classes.along_the_orbit else cell.limits.same_point
    is_exact = gap < fma(stepper.tolerance, thresholds.LAP_ERROR, exact)
    # Where no direction contracts there is nothing to creep towards, and a slow drift is one along a resonance.
    is_conservative = cell.load(DIMENSION).equals(cell.dimension) if cell.dimension > 1 else cell.never
    recurs = (
        (distance < thresholds.NEAR_RETURN)
        & (is_conservative | (distance <= gap * thresholds.RETURN_IN_GAPS))
        & ~is_exact
    )
    recurs &= run.next[0] < math.inf
    is_torus = cell.load(CLASS).equals(SpectrumClass.TORUS)
    # On a torus the vector may instead grow like the time, which has at least doubled since the midpoint.
    same, shear = (
        math.exp(2 * thresholds.SAME_LENGTH),
        fma(run.closest[1], cell.argument("per_step"), 1) * thresholds.SHEAR,
    )
    recurs &= (run.squares[0] > 1 / same) & (run.squares[0] < select(is_torus, shear * shear, same))
    for area in run.squares[1:]:
        recurs &= ~cell.load(DIMENSION).equals(_SURFACE) | ((area > 1 / same) & (area < same))
    tries_again = ~recurs & ~cell.flag("is_last")
    fails = ~recurs & ~tries_again
    reason = cell.load(REASON)
    store_doubt(cell, [(reason > 0, reason), (fails, DoubtReason.NO_RECURRENCE)])
    cell.store(UNDECIDED, fails)
    cell.store(MUST_RECUR, tries_again)


def _squares(frame: Matrix) -> Vector:
    """Of the first vector's length and, if there is a second, of their area. That one is made orthogonal in place."""
    square = dot(frame[0], frame[0])
    if len(frame) == 1:
        return [square]
    share = -dot(frame[0], frame[1]) / square
    frame[1] = [fma(share, a, b) for a, b in zip(*frame, strict=True)]
    return [square, square * dot(frame[1], frame[1])]


def _in_phase(stepper: Stepper, then: Orbit) -> Returns:
    difference, now = stepper.equations.difference, stepper.stage.value(0)

    def returns(before: Orbit, after: Orbit) -> tuple[Value, Vector, Value]:
        has_moved = after.steps > before.steps if stepper.adapts else True
        return stepper.in_phase(after, then) & has_moved, difference(after.state, then.state), now

    return returns


def _on_a_section(stepper: FlowStepper, then: Orbit, weights: Vector) -> Returns:
    """The Poincaré section through `then`. What the chord's crossing misses of it is made up along the flow."""
    equations, velocity = stepper.equations, stepper.rates(then)
    normal = [rate * weight * weight for rate, weight in zip(velocity, weights, strict=True)]
    inverse = 1 / dot(normal, velocity)

    def crossing(before: Orbit, after: Orbit) -> tuple[Value, Vector, Value]:
        start, arc = equations.difference(before.state, then.state), stepper.arc(before, after)
        arc, lead = arc._replace(start=before._replace(state=start)), dot(normal, arc.chord)
        s = -dot(normal, start) / lead
        crosses = (lead > 0) & (s > 0) & (s <= 1)
        if stepper.adapts:  # its steps are long
            s -= dot(normal, arc.at(s).state) / lead
        point = arc.at(s).state
        return crosses, moved(point, -dot(normal, point) * inverse, velocity), 1 - s

    return crossing
