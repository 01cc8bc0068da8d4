"""The class and the dimension of an orbit that found no cycle, and whether they are in doubt."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

from lyapmap.kernels import results, thresholds
from lyapmap.kernels.cell import Cell, kernel
from lyapmap.kernels.language.arithmetic import (
    Vector,
    any_of,
    descending,
    first_that,
    fma,
    greater,
    is_finite,
    lesser,
    nearest_zero,
    select,
)
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.lyapunov.extinction import could_return, invasion_rates, owners_of, store_negative, survivors_first
from lyapmap.kernels.lyapunov.invariant_sets import leaves_the_span, loses_its_digits
from lyapmap.kernels.lyapunov.spectrum import (
    AREA,
    BATCHES,
    EXCURSION,
    GROWTH,
    LAST_BATCH,
    QUARTERS,
    SKIPPED,
    STATE_SUM,
    measured_exponents,
    standard_error,
)
from lyapmap.kernels.lyapunov.trends import DWINDLING, EARLY_GROWTH, END, GROWING, SOARING, UNDECIDED
from lyapmap.kernels.results import (
    SURE_OF_CHAOS,
    DoubtReason,
    SpectrumClass,
    store_doubt,
    store_exponents,
    store_spectrum,
)
from lyapmap.kernels.steppers.stepper import Stepper

MUST_RECUR: Field[Value] = Field("must_recur", "a circle or torus has yet to pass `recurrence`", is_flag=True)


class Judgement(NamedTuple):
    code: Value  # a SpectrumClass
    dimension: Value
    doubt: Value  # a DoubtReason
    is_regular: Value  # it rests on a leading exponent of zero


@dataclass(frozen=True)
class Classes:
    """The rules for a map: the signs of the two largest exponents decide."""

    sure_growth: float  # nats; chaos that has stretched the tangent by less than this in all may be a passing phase
    needs_spectrum: bool = False  # also where only the largest exponent is asked for
    along_the_orbit = 0  # exponents that are zero on any attractor that moves

    def judge(self, cell: Cell, exponents: Vector, errors: Vector) -> Judgement:
        """The exponents descend, and are per step."""
        spectrum, tolerances = _snapped_to_zero(cell, exponents, errors)
        first, second = _first_two(spectrum, -math.inf)
        rules: list[tuple[Value, Operand]] = [
            (second > 0, SpectrumClass.HYPERCHAOTIC),
            (first > 0, SpectrumClass.CHAOTIC),
            (second.equals(0), SpectrumClass.TORUS),
            (first.equals(0), SpectrumClass.CIRCLE),  # doubtful, unless it passes the test in recurrence.py
            (first - second <= sum(tolerances[1:2], tolerances[0]), SpectrumClass.FOCUS),
        ]
        doubt = self._doubt(cell, spectrum, exponents, errors)
        return Judgement(first_that(rules, SpectrumClass.NODE), _kaplan_yorke(spectrum), doubt, first.equals(0))

    def _doubt(self, cell: Cell, spectrum: Vector, exponents: Vector, errors: Vector) -> Value:
        (first, second), (first_error, second_error) = _first_two(exponents, -math.inf), _first_two(errors, 0)
        steps, resolution = cell.argument("measured"), cell.argument("resolution")
        late = (cell.load(GROWTH.of(0).total) - cell.load(EARLY_GROWTH)) * QUARTERS / steps
        weak = (
            ~(first > first_error * thresholds.SURE_ERRORS)
            | (first * steps < self.sure_growth)
            | (late < first * thresholds.LATE_SHARE)
        )
        last, deviation = cell.load(LAST_BATCH), first_error * math.sqrt(BATCHES)
        weak |= (last < first * thresholds.LATE_SHARE) & (last < first - deviation * thresholds.LAST_BATCH_DEVIATIONS)
        # A longer run changes the class only by finding the second exponent above zero, or no longer so.
        below, above = (
            second_error * -thresholds.SECOND_ERRORS[0],
            second_error * thresholds.SECOND_ERRORS[1] + resolution,
        )
        unknown = any_of(~is_finite(error) for error in errors[:2])
        second_is_open = ((second > below) & (second < above)) | unknown
        swings = (abs(first + second) * steps > thresholds.BOUNDED_GROWTH) | (
            first_error > resolution * thresholds.STICKY
        )
        torus_in_doubt = _first_two(spectrum, -1)[1].equals(0) & swings
        # Where the model repeats, an orbit that contracts is on its way to a cycle that has not been found yet.
        contraction_in_doubt = (cell.stepper().equations.forcing_period > 0) | ~(
            first < first_error * -thresholds.SURE_ERRORS
        )
        rules: list[tuple[Value, Operand]] = [
            ((spectrum[0] > 0) & weak, DoubtReason.WEAK_CHAOS),
            ((spectrum[0] > 0) & second_is_open, DoubtReason.SECOND_EXPONENT),
            (spectrum[0] > 0, DoubtReason.NONE),
            (spectrum[0] < 0, select(contraction_in_doubt | unknown, DoubtReason.SLOW_CONVERGENCE, DoubtReason.NONE)),
            (torus_in_doubt | unknown, DoubtReason.NO_RECURRENCE),
        ]
        return first_that(rules, DoubtReason.NONE)


class NoisyClasses(Classes):
    """Noise leaves no cycle and no circle, so only the sign of the largest exponent counts."""

    def judge(self, cell: Cell, exponents: Vector, errors: Vector) -> Judgement:
        spectrum, first = _snapped_to_zero(cell, exponents, errors)[0], exponents[0]
        is_sure = (abs(first) > errors[0] * thresholds.SURE_ERRORS) & ~spectrum[0].equals(0)
        code = select(first > 0, SpectrumClass.NOISY_PARTING, SpectrumClass.NOISY_CONVERGING)
        doubt = select(is_sure, DoubtReason.NONE, DoubtReason.OPEN_SIGN)
        return Judgement(code, _kaplan_yorke(spectrum), doubt, cell.never)


class ForcedFlowClasses(Classes):
    """A flow under periodic forcing is judged by its stroboscopic map, and has one more dimension than that."""

    def judge(self, cell: Cell, exponents: Vector, errors: Vector) -> Judgement:
        return _suspended(super().judge(cell, exponents, errors), cell.value(0))


class FlowClasses(Classes):
    """An autonomous flow is judged by its Poincaré map, which lacks the exponent along the orbit."""

    along_the_orbit = 1

    def judge(self, cell: Cell, exponents: Vector, errors: Vector) -> Judgement:
        whole, along = super().judge(cell, exponents, errors), nearest_zero(exponents, [cell.never] * len(exponents))
        rest = [[select(a, -math.inf, b), select(a, 0, c)] for a, b, c in zip(along, exponents, errors, strict=True)]
        area = cell.load(AREA.total) if len(exponents) > 2 else cell.value(0)
        flow = _suspended(super().judge(cell, *descending(rest)), area)
        moves = whole.is_regular | (exponents[0] > 0)  # an orbit whose every exponent is negative is on its way to rest
        code, dimension = select(moves, flow.code, whole.code), select(moves, flow.dimension, 0)
        return Judgement(code, dimension, select(moves, flow.doubt, DoubtReason.SLOW_CONVERGENCE), flow.is_regular)


def _suspended(section: Judgement, area: Value) -> Judgement:
    """From a map to its flow. On a torus an area only swings: if it has grown or shrunk, an exponent is not zero."""
    no_torus = section.code.equals(SpectrumClass.CIRCLE) & (abs(area) > thresholds.BOUNDED_GROWTH)
    is_cycle = (section.code <= SpectrumClass.FOCUS) | (no_torus & (area < 0))
    rules = [
        (is_cycle, SpectrumClass.LIMIT_CYCLE),
        (no_torus, SpectrumClass.CHAOTIC),
        (section.is_regular, SpectrumClass.TORUS),
    ]
    dimension = select(is_cycle, 1, section.dimension + 1)
    doubt = select(no_torus, select(area < 0, DoubtReason.SLOW_CONVERGENCE, DoubtReason.WEAK_CHAOS), section.doubt)
    return Judgement(first_that(rules, section.code), dimension, doubt, section.is_regular)


def _snapped_to_zero(cell: Cell, exponents: Vector, errors: Vector) -> tuple[Vector, Vector]:
    """The descending spectrum in which what counts as zero is zero, and the tolerances that decide it."""
    fixed, resolution = cell.stepper().per_step(cell.argument("zero_tolerance")), cell.argument("resolution")
    tolerances = [select(fixed < 0, greater(error * thresholds.ZERO_ERRORS, resolution), fixed) for error in errors]
    spectrum = [select(abs(value) <= width, 0, value) for value, width in zip(exponents, tolerances, strict=True)]
    if len(spectrum) > 1:
        # Shear stretches one vector at the cost of the next, but shrinks no area. So beside a zero exponent the sum
        # resolves a second one far more finely, and a young invariant circle is not taken for a torus.
        area = exponents[0] + exponents[1]
        shrinks = area < standard_error(cell, AREA) * -thresholds.ZERO_ERRORS - cell.limits.neutral
        spectrum[1] = select((fixed < 0) & spectrum[0].equals(0) & spectrum[1].equals(0) & shrinks, area, spectrum[1])
    return list(itertools.accumulate(spectrum, lesser)), tolerances


def _first_two(values: Vector, missing: float) -> Vector:
    return [*values, values[0].stage.value(missing)][:2]


def _kaplan_yorke(spectrum: Vector) -> Value:
    dimension = total = spectrum[0].stage.value(0)
    for exponent in spectrum:
        dimension += select(total + exponent >= 0, 1, select(total > 0, total / -exponent, 0))
        total += exponent
    return dimension


@kernel(late=True)
def classify(cell: Cell, classes: Classes) -> None:
    """The results of an orbit that found no cycle."""
    stepper, measured = cell.stepper(), measured_exponents(cell)
    surviving, can_return, crashed = measured, cell.never, cell.never
    if cell.dynamics.populations and cell.is_robust:
        surviving, can_return, crashed = _without_invaders(cell, stepper, measured)
    elif cell.dynamics.populations:
        cell.store(results.INVASION, math.nan)
    grows = [rate > greater(error * thresholds.ZERO_ERRORS, cell.argument("resolution")) for rate, error in surviving]
    surviving = _with_exact_zeros(cell, surviving, any_of(grows))
    judged = classes.judge(cell, *descending(surviving))
    whole, errors = ([stepper.per_time(value) for value in row] for row in descending(measured))
    store_spectrum(cell, whole, errors, judged.dimension, judged.code)
    _store_doubt(cell, judged, surviving, grows, can_return, crashed)
    orbit = stepper.load()
    stepper.store(orbit, END)
    cell.store(results.FINAL, stepper.unwrapped(orbit))
    if cell.dynamics.uses_clock:
        cell.store(results.FINAL_TIME, orbit.time)
    if cell.request.means:
        cell.store(results.MEAN, [total / cell.argument("measured") for total in cell.load(STATE_SUM)])
    store_negative(cell)


def _store_doubt(
    cell: Cell, judged: Judgement, measured: list[Vector], grows: Vector, can_return: Value, crashed: Value
) -> None:
    """Of the reasons that apply, one that more steps cannot mend comes first."""
    leaves = leaves_the_span(cell)
    may_grow = [fma(error, thresholds.SURE_ERRORS, rate) > cell.argument("resolution") for rate, error in measured]
    repelled, may_repel = (any_of(a & b for a, b in zip(leaves, flags, strict=True)) for flags in (grows, may_grow))
    is_sure_chaos = any_of(grows) & any_of(judged.doubt.equals(code) for code in SURE_OF_CHAOS)
    rounded = loses_its_digits(cell)
    by_steps: list[tuple[Value, Operand]] = [
        (cell.load(SKIPPED) if cell.is_robust else cell.never, DoubtReason.NO_DERIVATIVE),
        # The largest value of sure chaos may rise twice by chance, so there it is left to `check_growth`.
        (cell.load(SOARING) | (cell.load(GROWING) & ~is_sure_chaos), DoubtReason.GROWING),
        (cell.load(DWINDLING) | crashed if cell.dynamics.populations else cell.never, DoubtReason.DWINDLING),
        (is_sure_chaos & may_repel, DoubtReason.SECOND_EXPONENT),
        (judged.doubt > 0, judged.doubt),
    ]
    lasting = [
        (can_return, DoubtReason.UNDERFLOW),
        (repelled, DoubtReason.REPELLING_SET),
        (rounded, DoubtReason.ROUNDING),
    ]
    store_doubt(cell, [*lasting, *by_steps])
    undecided = any_of(flag for flag, _ in by_steps) & ~repelled & ~rounded
    cell.store(UNDECIDED, undecided)
    cell.store(MUST_RECUR, judged.is_regular & ~undecided)


def _with_exact_zeros(cell: Cell, measured: list[Vector], is_chaotic: Value) -> list[Vector]:
    """Beside chaos, a conserved quantity or a rotation holds an exponent at zero, and then its growth only swings.

    Two such exponents may also shear, so that one gains what the other loses. An exponent that is merely small drifts,
    or makes a random walk, and its sign stays open.
    """
    applies, rows = is_chaotic & (cell.argument("zero_tolerance") < 0), []
    per_step, resolution = cell.argument("per_step"), cell.argument("resolution")
    for k, ((rate, error), excursion) in enumerate(zip(measured, cell.load(EXCURSION), strict=False)):
        swing = lesser(error * thresholds.BOUNDED_ERRORS, resolution * thresholds.WIDEST_SWING)
        swing = fma(per_step, thresholds.SAME_LENGTH, swing)
        neighbours = [measured[other][0] for other in (k - 1, k + 1) if 0 <= other < len(measured)]
        shears = [(abs(rate) <= resolution) & (abs(rate + other) <= swing * 0.5) for other in neighbours]
        is_zero = applies & any_of([greater(excursion * per_step, abs(rate)) <= swing, *shears])
        rows.append([select(is_zero, 0, rate), select(is_zero, 0, error)])
    return rows


def _without_invaders(cell: Cell, stepper: Stepper, measured: list[Vector]) -> tuple[list[Vector], Value, Value]:
    """The survivors' exponents, filled up with minus infinity; whether a lost species may return, or crashed."""
    owners = [owner for (owner,) in survivors_first(cell.lost_species(), [[owner] for owner in owners_of(cell)])]
    cell.store(results.INVASION, invasion_rates(cell, owners, [stepper.per_time(rate) for rate, _ in measured]))
    at_best = invasion_rates(cell, owners, [rate + error * thresholds.SURE_ERRORS for rate, error in measured])
    surviving = [
        [select(owner < 0, rate, -math.inf), select(owner < 0, error, 0)]
        for owner, (rate, error) in zip(owners, measured, strict=True)
    ]
    # A species that underflowed in one of the measured steps took its slope along, so its rate is not known yet.
    crashed = any_of(
        rate.equals(-math.inf) & (top > 0) for rate, top in zip(at_best, cell.load(results.MAX), strict=True)
    )
    return surviving, could_return(cell, at_best, 0), crashed


@kernel(rare=True, late=True)
def finite_time_exponents(cell: Cell) -> None:
    """Give a cycle the exponents that were measured on the way to it."""
    stepper = cell.stepper()
    per_time = stepper.with_size(stepper.usual_size).per_time
    store_exponents(cell, *([per_time(value) for value in row] for row in descending(measured_exponents(cell))))
