"""Start an orbit, iterate it without its tangent, and notice when it has escaped or died out."""

from collections.abc import Iterator
from typing import NamedTuple

from lyapmap.kernels.cell import START, Cell, kernel
from lyapmap.kernels.language.arithmetic import (
    Vector,
    all_of,
    any_of,
    first_that,
    floor,
    fma,
    generic_frame,
    greater,
    lesser,
    magnitudes,
    select,
    select_each,
)
from lyapmap.kernels.language.fields import PER_VARIABLE, Field
from lyapmap.kernels.language.plan import Run
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.results import EXTINCT, FINAL, STATUS, STRETCH, Status
from lyapmap.kernels.steppers.stepper import NOW, Orbit, Stepper

PEAK: Field[Vector] = Field("peak", "largest size of each variable in the last segment", PER_VARIABLE)
LOWEST: Field[Vector] = Field("lowest", "least value of each population since the start", PER_VARIABLE)

LONGEST_SEGMENT = 1024  # steps in one launch
_BASE, _DIGITS = 2**8, 6
_ESCAPED = 1e12  # beside the start values: too far out to hand on
_LOST = 1e-24  # beside the nudge: a species this rare is put back, as if it had died out


class Range(NamedTuple):
    low: Vector
    high: Vector

    def including(self, low: Vector, high: Vector | None = None) -> "Range":
        return Range(list(map(lesser, low, self.low)), list(map(greater, high or low, self.high)))


@kernel()
def start(cell: Cell) -> None:
    """Put the orbit at its start."""
    stepper, state = cell.stepper(), cell.load(START)
    stepper.begin(state, count_modulo(cell, stepper.equations.forcing_period))
    cell.store(STATUS, Status.RUNNING)
    cell.store(STRETCH, 0)
    if cell.dynamics.populations:
        cell.store(LOWEST, state)


def starting(cells: str, time: int = 0) -> Run:
    return start.on(cells, **digits_of(time))


@kernel(rare=True)
def follow(cell: Cell) -> None:
    """Replace the start by the state in which the cell before ended, which the host gives.

    Without a nudge, the orbit would stay on an invariant axis, or on a point that has turned unstable.
    """
    fresh, final, nudge = cell.load(START), cell.load(FINAL), cell.limits.nudge
    bounded = all_of(abs(a) < greater(abs(b), cell.value(1)) * _ESCAPED for a, b in zip(final, fresh, strict=True))
    nudged = []
    for k, (value, given, share) in enumerate(zip(final, fresh, generic_frame(cell.dimension)[0], strict=True)):
        if cell.dynamics.populations:
            seed = select(given > 0, given, 1) * nudge
            nudged.append(
                select(cell.load(EXTINCT)[k] | (abs(value) < seed * _LOST), seed, value * (1 + nudge * share))
            )
        else:
            nudged.append(fma(greater(abs(value), select(given.equals(0), 1, abs(given))), nudge * share, value))
    cell.store(START, select_each(bounded, nudged, fresh))


@kernel(hot=True)
def iterate(cell: Cell) -> None:
    """Iterate the model alone."""
    stepper = cell.stepper()
    orbit = stepper.load()
    with stepper.stride(orbit, "steps", covered=Range(orbit.state, orbit.state)) as run:
        run.covered = run.covered.including(run.orbit.state)
    end_segment(cell, stepper, run.orbit, run.covered)


def iterating(cells: str, steps: int, longest: int) -> Iterator[Run]:
    return (iterate.on(cells, repeats, steps=length) for length, repeats in segments(steps, longest))


def segments(steps: int, longest: int = LONGEST_SEGMENT) -> list[tuple[int, int]]:
    """Lengths that add up to `steps`, each with how often it is taken. The last is taken once."""
    full, last = divmod(steps - 1, longest)
    return [*([(longest, full)] if full else []), (last + 1, 1)] if steps else []


def cut(start: int, end: int, longest: int = LONGEST_SEGMENT) -> Iterator[tuple[int, int]]:
    return ((first, min(first + longest, end)) for first in range(start, end, longest))


def end_segment(cell: Cell, stepper: Stepper, orbit: Orbit, covered: Range) -> None:
    """Store where the orbit is, the largest size of each variable on the way, and whether it escaped or died out."""
    cell.comment("bookkeeping: has the orbit escaped or died out?")
    peak, defined = stepper.equations.within_a_turn(magnitudes(*covered)), is_defined(orbit)
    outcome = select(stepper.trouble(orbit) > 0, Status.STALLED, Status.RUNNING) if stepper.adapts else Status.RUNNING
    outcome = select(defined & all_of(top < cell.limits.escape for top in peak), outcome, Status.DIVERGED)
    if cell.dynamics.dies_for_good:
        outcome = select(_all_died(cell, covered.low, peak, defined), Status.EXTINCT, outcome)
    if cell.dynamics.populations:
        cell.store(LOWEST, list(map(lesser, covered.low, cell.load(LOWEST))))
    status = cell.load(STATUS)
    cell.store(STATUS, select(status.equals(Status.RUNNING), outcome, status))
    cell.store(PEAK, peak)
    pause(stepper, orbit)


def is_defined(point: Orbit) -> Value:
    return all_of(value.equals(value) for value in point.state)


def _all_died(cell: Cell, low: Vector, peak: Vector, defined: Value) -> Value:
    deep = [scale * cell.limits.deep for scale in cell.start_scale()]
    stayed_deep = all_of(top <= depth for top, depth in zip(peak, deep, strict=True))
    # While all decay, the first to underflow frees the others, and their recovery is an artefact.
    went_deep = all_of(abs(bottom) <= depth for bottom, depth in zip(low, deep, strict=True))
    pairs = zip(cell.load(NOW.state), low, strict=True)
    underflowed = any_of((before > 0) & (bottom < cell.precision.tiny) for before, bottom in pairs)
    return stayed_deep | (went_deep & (underflowed | ~defined))


def pause(stepper: Stepper, orbit: Orbit) -> None:
    stepper.store(orbit._replace(state=without_subnormals(orbit.state)))


def without_subnormals(values: Vector) -> Vector:
    # A decaying value can stick at a subnormal number for ever, which is slow and never equals zero.
    return [select(abs(value) < value.stage.precision.tiny, 0, value) for value in values]


def chosen(cell: Cell, values: Vector) -> Value:
    """The value of the variable whose number is the argument `variable`."""
    return first_that([(cell.argument("variable").equals(k), value) for k, value in enumerate(values)], values[0])


def digits_of(count: int) -> dict[str, int]:
    """A count of up to 1e12 steps, of either sign, as arguments. A digit times a period is still exact in float32."""
    digits = [count // _BASE**place for place in range(_DIGITS)]
    return {f"digit_{place}": digit % _BASE if place < _DIGITS - 1 else digit for place, digit in enumerate(digits)}


def count_modulo(cell: Cell, modulus: Value, more: Operand = 0) -> Value:
    """That count and `more`, modulo a whole number; or with a modulus of 0, the count itself."""
    rest, inverse = cell.value(0), select(modulus > 0, 1 / modulus, 0)
    for place in reversed(range(_DIGITS)):
        rest = fma(rest, _BASE, cell.argument(f"digit_{place}") + (0 if place else more))
        rest = fma(-floor(fma(rest, inverse, 0.5)), modulus, rest)
    return select(rest < 0, rest + modulus, rest)
