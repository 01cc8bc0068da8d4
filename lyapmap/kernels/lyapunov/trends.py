"""Catch an escape or an extinction that is too slow to reach its limit within the run."""

import math
from collections.abc import Iterator

from lyapmap.formulas.expression import ZERO
from lyapmap.kernels import results, thresholds
from lyapmap.kernels.cell import CANDIDATES, CHOSEN, RUNNING, STILL_RUNNING, Cell, kernel
from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    all_of,
    any_of,
    greater,
    is_finite,
    lesser,
    magnitudes,
    select,
)
from lyapmap.kernels.language.fields import PER_VARIABLE, Field
from lyapmap.kernels.language.plan import Keep, Step
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.lyapunov.extinction import store_without_attractor
from lyapmap.kernels.lyapunov.spectrum import GROWTH, HIGH, LOW, QUARTERS
from lyapmap.kernels.orbits.iteration import LONGEST_SEGMENT, PEAK, Range, iterating
from lyapmap.kernels.results import DoubtReason, SpectrumClass, Status, store_spectrum
from lyapmap.kernels.steppers.stepper import Checkpoint

END = Checkpoint.declare("end", "at the end of the run")
LATE_RANGE: Field[Vector] = Field("late_range", "width of each variable's range in the last quarter", PER_VARIABLE)
EARLY_GROWTH: Field[Value] = Field("early_growth", "growth of the first vector before the last quarter")
UNDECIDED: Field[Value] = Field("undecided", "the cell is doubtful, and more steps may help", is_flag=True)
GROWING: Field[Value] = Field("growing", "a variable is still growing", is_flag=True)
SOARING: Field[Value] = Field("soaring", "it has grown by more than any swing", is_flag=True)
DWINDLING: Field[Value] = Field("dwindling", "a species may be on its way out", is_flag=True)
NEEDS_ROBUST_PASS: Field[Value] = Field("needs_robust_pass", "a species is lost, or a sum not finite", is_flag=True)
_PEAKS: Field[Matrix] = Field("quarter_peak", "largest size of each variable in each quarter", (QUARTERS, "variable"))
_GROWTH_SO_FAR: Field[Value] = Field("quarter_growth", "growth of the first vector when the last quarter closed")
_RECORD: Field[Vector] = Field("record_size", "largest size of each variable since the last quarter", PER_VARIABLE)

_STRETCHES = 7  # for which a growing orbit is run on, each twice as long as the last


@kernel(late=True)
def close_quarter(cell: Cell) -> None:
    """Close a quarter of the measured steps, keeping the largest size of each variable."""
    stepper = cell.stepper()
    low, high, state = cell.load(LOW), cell.load(HIGH), stepper.unwrapped(stepper.load())
    for field, values in zip(
        (results.MIN, results.MAX),
        Range(cell.load(results.MIN), cell.load(results.MAX)).including(low, high),
        strict=True,
    ):
        cell.store(field, values)
    cell.store(_PEAKS, [*cell.load(_PEAKS)[1:], stepper.equations.within_a_turn(magnitudes(low, high))])
    cell.store(LATE_RANGE, stepper.equations.within_a_turn([b - a for a, b in zip(low, high, strict=True)]))
    cell.store(EARLY_GROWTH, cell.load(_GROWTH_SO_FAR))
    cell.store(_GROWTH_SO_FAR, cell.load(GROWTH.of(0).total))
    cell.store(LOW, state)
    cell.store(HIGH, state)


@kernel(late=True)
def trends(cell: Cell) -> None:
    """Note which species have faded, and whether a variable keeps growing."""
    first, second, third, late = cell.load(_PEAKS)
    early = list(map(greater, first, second))
    rising = [
        (c > b * thresholds.RISING) & (b > a * thresholds.RISING) for a, b, c in zip(second, third, late, strict=True)
    ]
    is_noisy = cell.dynamics.formulas.is_noisy  # then the peaks vary by chance, and only a trend counts
    rising = [cell.never] * cell.dimension if is_noisy else rising
    least_share = 1 / thresholds.TREND if is_noisy else thresholds.DWINDLING
    soaring = [top > before * thresholds.TREND for top, before in zip(late, early, strict=True)]
    cell.store(GROWING, any_of([*rising, *soaring]))
    cell.store(SOARING, any_of(soaring))
    cell.store(_RECORD, late)
    # A product of several Jacobians can leave the range of numbers, though each is in it.
    may_be_singular = cell.dynamics.volumes.determinant in (None, ZERO)
    growth = [cell.load(GROWTH.of(k).total) for k in range(cell.exponents)]
    is_hard = any_of(~(value < math.inf) if may_be_singular else ~is_finite(value) for value in growth)
    if cell.dynamics.populations:
        faded = map(_has_faded, early, late, cell.start_scale())
        lost = [flag & ~rises for flag, rises in zip(faded, rising, strict=True)]
        dwindles = [~flag & (top < before * least_share) for flag, top, before in zip(lost, late, early, strict=True)]
        cell.store(results.EXTINCT, lost)
        cell.store(DWINDLING, any_of(dwindles))
        cell.store(results.STATUS, select(all_of(lost), Status.EXTINCT, Status.RUNNING))
        is_hard |= any_of(lost)
    cell.store(NEEDS_ROBUST_PASS, is_hard)


def _has_faded(early: Value, late: Value, scale: Value) -> Value:
    rarity = lesser(1, late) / scale
    return (rarity < thresholds.GONE) | ((rarity < thresholds.FADING) & (late * thresholds.TREND < early))


def looking_ahead(steps_so_far: int, segment: int) -> Iterator[Step]:
    """A growing orbit is run on without its tangent, in ever longer stretches, to see whether it levels off."""
    yield Keep(CANDIDATES, RUNNING, GROWING, rare=True)
    for stretch in range(_STRETCHES):
        yield Keep(CHOSEN, CHOSEN if stretch else CANDIDATES, GROWING)
        yield from iterating(CHOSEN, max(steps_so_far, LONGEST_SEGMENT) << stretch >> 1, segment)
        yield check_growth.on(CHOSEN, is_last=stretch == _STRETCHES - 1, doubts=stretch > 0)
    yield rewind.on(CANDIDATES)
    yield STILL_RUNNING


@kernel(late=True)
def check_growth(cell: Cell) -> None:
    """After such a stretch: has the orbit escaped, or is it still growing?"""
    pairs = list(zip(cell.load(PEAK), cell.load(_RECORD), strict=True))
    soars = cell.flag("is_last") & any_of(top > before * thresholds.TREND for top, before in pairs)
    escaped = cell.load(results.STATUS).equals(Status.DIVERGED) | soars
    cell.store(results.STATUS, select(escaped, Status.ESCAPING, cell.load(results.STATUS)))
    grows, reason = (
        any_of(top > before * thresholds.RISING for top, before in pairs) & ~escaped,
        cell.load(results.REASON),
    )
    doubts = grows & cell.flag("doubts") & any_of(reason.equals(code) for code in results.SURE_OF_CHAOS)
    results.store_doubt(cell, [(doubts, DoubtReason.GROWING), (reason > 0, reason)])
    cell.store(UNDECIDED, cell.load(UNDECIDED) | doubts)
    cell.store(GROWING, grows)
    cell.store(_RECORD, [greater(top, before) for top, before in pairs])


@kernel(late=True)
def rewind(cell: Cell) -> None:
    """Put an orbit that was only looked ahead along back where its run ended."""
    stepper = cell.stepper()
    stepper.store(stepper.load(END))


@kernel()
def diverged(cell: Cell) -> None:
    """The results of an orbit that diverged."""
    store_unknown(cell, SpectrumClass.DIVERGED, DoubtReason.NONE)


def store_unknown(cell: Cell, kind: SpectrumClass, reason: Operand) -> None:
    unknown, reason = [math.nan] * cell.dimension, cell.value(reason)
    store_spectrum(cell, unknown, unknown, math.nan, kind)
    results.store_doubt(cell, [(reason > 0, reason)])
    if cell.dynamics.populations:
        cell.store(results.INVASION, math.nan)
        cell.store(results.EXTINCT, False)
    store_without_attractor(cell, math.nan)
