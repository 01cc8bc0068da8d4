"""The stages that describe a cycle: its statistics, its exact exponents and its class."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import (
    Vector,
    all_of,
    any_of,
    descending,
    dot,
    first_that,
    greater,
    is_nan,
    select,
    select_each,
)
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.math.elementary import cos
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.fates import SpectrumClass, Status, limits_of, start_scale
from lyapmap.kernels.stages.iteration import chosen, peaks, widen
from lyapmap.kernels.stages.laps import RESTING_LAP, remnants
from lyapmap.kernels.stages.multipliers import multipliers_of
from lyapmap.kernels.stages.results import nearest_zero, store_spectrum
from lyapmap.kernels.stages.species import CarefulCode, could_return, invasion_rates, lost_species, owners_of
from lyapmap.kernels.stages.tangent import generic_frame

_ARBITRARY_ANGLE = 1 / math.pi  # in turns


@dataclass(frozen=True)
class Tour:
    variable: int = 0  # of a flow, whose maxima are counted


def tour_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("tour", "Go once round a cycle for its range, its mean and its point at the end.", precision)
    size = dynamics.dimension
    code = MapCode(stage, dynamics)
    start = stage.load_all("x", size)
    period = stage.load("lap")
    phase = stage.load("phase")
    first = {"x": start, "last": start, "low": [math.inf] * size, "high": [-math.inf] * size, "sum": [0] * size}
    with stage.repeat_while(
        lambda s: s.steps < period,
        **first,
        time=stage.load("time"),
        signature=[0] * size,
        extent=-math.inf,
        rising=_rises(code, start),
        maxima=0,
        steps=0,
    ) as lap:
        lap.last = select_each(lap.steps.equals(phase), lap.x, lap.last)
        before = lap.x
        code.advance(lap)
        stage.comment("bookkeeping")
        lap.low, lap.high = widen(lap.low, lap.high, lap.x)
        lap.sum = [total + value for total, value in zip(lap.sum, lap.x, strict=True)]
        place = _place(code, lap.x)
        lap.signature = [total + value for total, value in zip(lap.signature, place, strict=True)]
        lap.extent = greater(dot(place, [stage.value(a) for a in generic_frame(size)[0]]), lap.extent)
        rising = _rises(code, lap.x)
        lap.maxima += select((lap.rising & ~rising) | _turns_over(code, before, lap.x), 1, 0)
        lap.rising = rising
        lap.steps += 1
    for name, values in (("final", lap.last), ("min", lap.low), ("max", lap.high)):
        stage.store_all(name, values)
    stage.store_all("mean", [total / period for total in lap.sum])
    stage.comment("what tells this cycle from others: its mean place, and how far it reaches in one oblique direction")
    stage.store_all("signature", [total / period for total in lap.signature])
    _store_period(code, period, lap)
    stage.store("extent", lap.extent)
    if dynamics.populations:
        peak, lowest = peaks(lap.low, lap.high), stage.load_all("lowest", size)
        stage.store("status", select(all_of(top.equals(0) for top in peak), Status.EXTINCT, stage.load("status")))
        stage.store_all("peak", peak)
        stage.store("has_remnant", any_of(remnants(stage, peak)))
        stage.store_all("extinct", [top.equals(0) for top in peak])
        stage.store_all("negative", [(a < 0) | (b < 0) for a, b in zip(lowest, lap.low, strict=True)])
    return stage


def _rises(code: MapCode, state: Vector) -> Value:
    """Whether the variable whose maxima are counted is rising."""
    if not code.dynamics.is_autonomous_flow:
        return code.stage.value(False, "mask")
    return chosen(code.stage, code.formulas(state, code.stage.value(0))) > 0


def _turns_over(code: MapCode, before: Vector, state: Vector) -> Value:
    """Whether that variable is an angle that was wrapped in this step, which also gives it a maximum."""
    if not any(code.dynamics.angles):
        return code.stage.value(False, "mask")
    plain = chosen(code.stage, [a - b for a, b in zip(state, before, strict=True)])
    return ~chosen(code.stage, code.difference(state, before)).equals(plain)


def _store_period(code: MapCode, steps: Value, lap: SimpleNamespace) -> None:
    stage = code.stage
    if not code.dynamics.is_flow:
        return stage.store("period", steps)
    least = [
        greater(top, unit) * limits_of(stage).same_point
        for top, unit in zip(peaks(lap.low, lap.high), start_scale(stage, len(lap.x)), strict=True)
    ]
    swings = [high - low > width for low, high, width in zip(lap.low, lap.high, least, strict=True)]
    moves = any_of(swings)
    count = select(chosen(stage, swings), lap.maxima, 0) if code.dynamics.is_autonomous_flow else steps / code.season
    stage.store("moves", moves)
    stage.store("period", select(moves, count, 0))
    stage.store("period_time", select(moves, steps * code.size, math.nan))


def _place(code: MapCode, state: Vector) -> Vector:
    """The state with no jump where an angle wraps: an angle counts by its distance from an arbitrary one."""
    angles = code.dynamics.angles
    marks = [
        size * _ARBITRARY_ANGLE if angle else code.stage.value(0)
        for size, angle in zip(code.sizes(state), angles, strict=True)
    ]

    def distance(offset: Value, turn: Value) -> Value:
        # The steps of two orbits fall on different points of a flow's lap, and only a smooth function hides that.
        return cos(offset * math.tau / turn) * turn * (1 / math.tau) if code.dynamics.is_flow else abs(offset)

    return [
        distance(offset, size) if angle else offset
        for offset, size, angle in zip(code.difference(state, marks), code.sizes(state), angles, strict=True)
    ]


def multipliers_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("multipliers", "Go round a cycle again for its exponents, and give it its class.", precision)
    size, lost, period = dynamics.dimension, lost_species(stage, dynamics), stage.load("lap")
    code = CarefulCode(stage, dynamics, lost)
    product, start = multipliers_of(code), stage.load_all("x", size)
    if dynamics.has_kinks:
        start = [value + lean for value, lean in zip(start, stage.load_all("lean", size), strict=True)]
    with stage.repeat_while(
        lambda s: s.steps < period, x=start, time=stage.load("time"), **product.start, steps=0
    ) as lap:
        product.step(lap)
        lap.steps += 1
    multipliers, per_step = product.result(lap), 1 / (period * code.size)
    exponents = [value * per_step for value in multipliers.logs]

    stage.comment("the class; a cycle's exponents are exact, so only rounding can hide a zero")
    tolerance = per_step * (0.5 * limits_of(stage).neutral)
    moves = stage.load_flag("moves") if dynamics.is_flow else stage.value(False, "mask")
    along = [stage.value(False, "mask")] * size
    if dynamics.is_autonomous_flow:
        exponents, along = _with_zero_along_the_orbit(stage, exponents, lost, moves)
    across = [select(flag, -math.inf, value) for flag, value in zip(along, exponents, strict=True)]
    surviving = [select(flag, -math.inf, value) for flag, value in zip(lost, across, strict=True)]
    rules = [
        (any_of(~(value <= tolerance) for value in surviving), SpectrumClass.UNSTABLE_CYCLE),
        (any_of(abs(value) <= tolerance for value in across), SpectrumClass.NEUTRAL_CYCLE),
        (moves, SpectrumClass.LIMIT_CYCLE),
        (multipliers.rotates, SpectrumClass.FOCUS),
    ]
    doubtful = any_of(map(is_nan, surviving))
    if dynamics.is_autonomous_flow:  # a closed orbit was accepted as stable, so rounding has misled one of the two
        doubtful |= moves & any_of(value > tolerance for value in surviving)
    if dynamics.populations:
        rates = invasion_rates(dynamics, lost, owners_of(dynamics, lost), exponents)
        stage.store_all("invasion_rate", rates)
        doubtful |= could_return(stage, rates, tolerance)
    (spectrum,) = descending([[value] for value in exponents])
    errors = [select(is_nan(value), value, 0) for value in spectrum]
    # The attractor of an orbit that sits on a cycle is that cycle, whatever its exponents.
    store_spectrum(stage, spectrum, errors, dimension=select(moves, 1, 0), kind=first_that(rules, SpectrumClass.NODE))
    stage.store("doubtful", doubtful)
    return stage


def _with_zero_along_the_orbit(stage: Stage, exponents: Vector, lost: Vector, moves: Value) -> tuple[Vector, Vector]:
    """The method's error moves that exponent off zero, and in a family of closed orbits a second one too.

    Also returns which exponent is the one along the orbit.
    """
    along = [moves & flag for flag in nearest_zero(exponents, lost)]
    in_family = moves & stage.load_flag("in_family")
    second = nearest_zero(exponents, [a | b for a, b in zip(lost, along, strict=True)])
    return [select(a | (in_family & b), 0, value) for a, b, value in zip(along, second, exponents, strict=True)], along


def origin_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("origin", "Where all die out, put the orbit on the origin, to be toured as a fixed point.", precision)
    for name in ("x", *(["lean"] if dynamics.has_kinks else [])):
        stage.store_all(name, [0] * dynamics.dimension)
    stage.store("lap", RESTING_LAP if dynamics.is_autonomous_flow else MapCode(stage, dynamics).season)
    stage.store("phase", 0)
    return stage
