"""The stages that give an orbit with no cycle its exponents and its class, and say whether that is in doubt."""

import itertools
import math
from dataclasses import dataclass

from lyapmap.kernels.language.arithmetic import (
    Vector,
    any_of,
    descending,
    first_that,
    greater,
    is_finite,
    lesser,
    select,
)
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.statements import Operand, Precision, Stage, Value
from lyapmap.kernels.stages.batches import QUARTERS, standard_error
from lyapmap.kernels.stages.fates import SpectrumClass, limits_of
from lyapmap.kernels.stages.measurement import Wanted
from lyapmap.kernels.stages.results import nearest_zero, store_exponents, store_negative, store_no_cycle, store_spectrum
from lyapmap.kernels.stages.species import could_return, invasion_rates, lost_species, owners_of, survivors_first

_ZERO_ERRORS = 2.0  # an exponent within this many standard errors of zero is zero
_SURE_ERRORS = 4  # and beyond this many, its sign is sure
_SECOND_ERRORS = 2.5, 3  # below and above zero, within which the second exponent's sign is open
_BOUNDED_GROWTH = 3  # nats; on a torus an area swings, but by less than this
_STICKY = 0.75  # of the resolution; a regular orbit with a larger error than this lies beside chaos, and may join it
# Nats. Chaos that has stretched less than this in all may be a passing phase. A flow makes far fewer laps than a map.
_SURE_GROWTH, _SURE_GROWTH_OF_A_FLOW = 500, 25
_LATE_SHARE = 0.5  # of the mean rate; chaos that is weaker than this in the last quarter may have ended


@dataclass(frozen=True)
class Verdict:
    steps: int
    error_factor: float
    resolution: float
    fixed_tolerance: float  # negative if each cell has its own

    @property
    def per_step(self) -> float:
        return 1 / self.steps


@dataclass(frozen=True)
class _Judgement:
    kind: Value
    dimension: Value
    undecided: Value  # more steps may change the class
    is_regular: Value  # it rests on a leading exponent of zero, which the stage `recur` must bear out


def _measured(stage: Stage, count: int) -> list[Vector]:
    """Each exponent with its standard error."""
    return [
        [growth * stage.argument("per_step"), select(growth.equals(-math.inf), 0, standard_error(stage, str(k)))]
        for k, growth in enumerate(stage.load_all("growth", count))
    ]


def _in_time(code: MapCode, rows: list[Vector]) -> list[Vector]:
    """From each step to each unit of a flow's time."""
    return [[value / code.size for value in row] for row in rows] if code.dynamics.is_flow else rows


def plain_mean_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    stage = Stage("plain_mean", "Give a cycle the exponents that were measured on the way to it.", precision, rare=True)
    code = MapCode(stage, dynamics)
    store_exponents(stage, *_in_time(code.with_size(code.usual_size), descending(_measured(stage, wanted.exponents))))
    return stage


def classify_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    stage = Stage(
        wanted.name("classify"), "The results of an orbit that found no cycle.", precision, rare=wanted.careful
    )
    code, size, measured = MapCode(stage, dynamics), dynamics.dimension, _measured(stage, wanted.exponents)
    never = stage.value(False, "mask")
    has_invaders = wanted.careful and dynamics.populations
    surviving, can_return, crashed = _without_invaders(code, measured) if has_invaders else (measured, never, never)
    judged = (_judge_flow if dynamics.is_flow else _judge_map)(code, *descending(surviving))
    whole, errors = _in_time(code, descending(measured))
    store_spectrum(stage, whole, errors, judged.dimension, judged.kind)
    flags = ["growing", *(["dwindling"] if dynamics.populations else []), *(["skipped"] if wanted.careful else [])]
    undecided = any_of([judged.undecided, crashed, *map(stage.load_flag, flags)])
    stage.store("undecided", undecided)
    stage.store("doubtful", undecided | can_return)
    stage.store("needs_evidence", judged.is_regular & ~undecided)
    store_no_cycle(stage, dynamics)
    stage.store_all("final", stage.load_all("x", size))
    if dynamics.uses_clock:
        stage.store("final_time", stage.load("time"))
    if wanted.means:
        stage.store_all("mean", [total / stage.argument("steps") for total in stage.load_all("sum", size)])
    if dynamics.populations and not wanted.careful:
        stage.store_all("invasion_rate", [math.nan] * size)
    store_negative(stage, dynamics)
    return stage


def _has_crashed(stage: Stage, rates: Vector) -> Value:
    """A species that underflowed in one of the measured steps took its slope along, so its rate is not known yet."""
    pairs = zip(rates, stage.load_all("max", len(rates)), strict=True)
    return any_of(rate.equals(-math.inf) & (top > 0) for rate, top in pairs)


def _without_invaders(code: MapCode, measured: list[Vector]) -> tuple[list[Vector], Value, Value]:
    """The survivors' exponents, filled up with minus infinity; whether a lost species may return, or crashed."""
    stage, dynamics = code.stage, code.dynamics
    lost = lost_species(stage, dynamics)
    owners = [owner for (owner,) in survivors_first(lost, [[owner] for owner in owners_of(dynamics, lost)])]
    stage.store_all(
        "invasion_rate", invasion_rates(dynamics, lost, owners, [rate for rate, _ in _in_time(code, measured)])
    )
    at_best = invasion_rates(dynamics, lost, owners, [rate + error * _SURE_ERRORS for rate, error in measured])
    surviving = [
        [select(owner < 0, rate, -math.inf), select(owner < 0, error, 0)]
        for owner, (rate, error) in zip(owners, measured, strict=True)
    ]
    return surviving, could_return(stage, at_best, 0), _has_crashed(stage, at_best)


def _judge_map(code: MapCode, exponents: Vector, errors: Vector) -> _Judgement:
    spectrum, tolerances = _snapped(code, exponents, errors)
    undecided = _is_undecided(code, spectrum, exponents, errors)
    return _Judgement(_class_of(spectrum, tolerances), _kaplan_yorke(spectrum), undecided, spectrum[0].equals(0))


def _judge_flow(code: MapCode, exponents: Vector, errors: Vector) -> _Judgement:
    """By its map from lap to lap, or from one forcing period to the next, which lacks the direction along the orbit."""
    stage, plain = code.stage, _judge_map(code, exponents, errors)
    if not code.dynamics.has_cycles:
        return plain
    section, has_laps = plain, stage.value(True, "mask")
    if code.dynamics.is_autonomous_flow:
        along = nearest_zero(exponents, [stage.value(False, "mask")] * len(exponents))
        rest = [
            [select(flag, -math.inf, a), select(flag, 0, b)]
            for flag, a, b in zip(along, exponents, errors, strict=True)
        ]
        section = _judge_map(code, *descending(rest))
        # An orbit whose every exponent is negative is on its way to rest.
        has_laps = plain.is_regular | (exponents[0] > 0)
    # On an attracting torus an area only swings. If it has grown or shrunk, its exponent is small but not zero.
    area = stage.load("growth_area") if len(exponents) > 2 and code.dynamics.is_autonomous_flow else stage.value(0)
    no_torus = section.kind.equals(SpectrumClass.CIRCLE) & (abs(area) > _BOUNDED_GROWTH)
    is_cycle = (section.kind <= SpectrumClass.FOCUS) | (no_torus & (area < 0))
    rules = [
        (is_cycle, SpectrumClass.LIMIT_CYCLE),
        (no_torus, SpectrumClass.CHAOTIC),
        (section.is_regular, SpectrumClass.TORUS),
    ]
    return _Judgement(
        select(has_laps, first_that(rules, section.kind), plain.kind),
        select(has_laps, select(is_cycle, 1, section.dimension + 1), 0),
        ~has_laps | section.undecided | no_torus,
        section.is_regular,
    )


def _snapped(code: MapCode, exponents: Vector, errors: Vector) -> tuple[Vector, Vector]:
    """The descending spectrum in which what counts as zero is zero, and the tolerances that decide it."""
    stage = code.stage
    fixed, resolution = stage.argument("fixed_tolerance") * code.size, stage.argument("resolution")
    tolerances = [select(fixed < 0, greater(error * _ZERO_ERRORS, resolution), fixed) for error in errors]
    spectrum = [select(abs(value) <= width, 0, value) for value, width in zip(exponents, tolerances, strict=True)]
    if len(spectrum) > 1:
        # Shear stretches one vector at the cost of the next, but shrinks no area. So beside a zero exponent the sum
        # resolves a second one far more finely, and a young invariant circle is not taken for a torus.
        area = exponents[0] + exponents[1]
        shrinks = area < standard_error(stage, "area") * -_ZERO_ERRORS - limits_of(stage).neutral
        spectrum[1] = select((fixed < 0) & spectrum[0].equals(0) & spectrum[1].equals(0) & shrinks, area, spectrum[1])
    return list(itertools.accumulate(spectrum, lesser)), tolerances


def _first_two(values: Vector, missing: float) -> Vector:
    return [*values, values[0].stage.value(missing)][:2]


def _class_of(spectrum: Vector, tolerances: Vector) -> Value:
    first, second = _first_two(spectrum, -math.inf)
    rules: list[tuple[Value, Operand]] = [
        (second > 0, SpectrumClass.HYPERCHAOTIC),
        (first > 0, SpectrumClass.CHAOTIC),
        (second.equals(0), SpectrumClass.TORUS),
        (first.equals(0), SpectrumClass.CIRCLE),
        (first - second <= sum(tolerances[1:2], tolerances[0]), SpectrumClass.FOCUS),
    ]
    return first_that(rules, SpectrumClass.NODE)


def _kaplan_yorke(spectrum: Vector) -> Value:
    dimension = total = spectrum[0].stage.value(0)
    for exponent in spectrum:
        dimension += select(total + exponent >= 0, 1, select(total > 0, total / -exponent, 0))
        total += exponent
    return dimension


def _is_undecided(code: MapCode, spectrum: Vector, exponents: Vector, errors: Vector) -> Value:
    stage, sure_growth = code.stage, _SURE_GROWTH_OF_A_FLOW if code.dynamics.is_flow else _SURE_GROWTH
    (first, second), (first_error, second_error) = _first_two(exponents, -math.inf), _first_two(errors, 0)
    steps, resolution = stage.argument("steps"), stage.argument("resolution")
    late = (stage.load("growth_0") - stage.load("quarter_growth")) * QUARTERS / steps
    weak = ~(first > first_error * _SURE_ERRORS) | (first * steps < sure_growth) | (late < first * _LATE_SHARE)
    # A longer run changes the class only by finding the second exponent above zero, or no longer so.
    between = (second > second_error * -_SECOND_ERRORS[0]) & (second < second_error * _SECOND_ERRORS[1] + resolution)
    chaos_in_doubt = weak | between
    swings = (abs(first + second) * steps > _BOUNDED_GROWTH) | (first_error > resolution * _STICKY)
    torus_in_doubt = _first_two(spectrum, -1)[1].equals(0) & swings
    # Where the map repeats, an orbit that contracts is on its way to a cycle that has not been found yet.
    contraction_in_doubt = (code.season > 0) | ~(first < first_error * -_SURE_ERRORS)
    unknown = any_of(~is_finite(error) for error in errors[:2])
    rules = [(spectrum[0] > 0, chaos_in_doubt), (spectrum[0] < 0, contraction_in_doubt)]
    return unknown | first_that(rules, torus_in_doubt)
