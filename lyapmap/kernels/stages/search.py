"""The stages that look whether an orbit has reached a cycle, and prove it before the orbit may stop.

A close return only proposes a period. Newton's method then finds the cycle itself, which settles its least period
and its stability however slowly the orbit converges. The orbit is left untouched unless the cycle is accepted.
"""

import math
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import (
    Vector,
    all_of,
    fma,
    greater,
    identity,
    is_finite,
    lesser,
    power_of_two,
    select,
    select_each,
)
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Precision, Stage, Value, numbered
from lyapmap.kernels.stages.batches import standard_error
from lyapmap.kernels.stages.counting import count_modulo
from lyapmap.kernels.stages.laps import (
    NEWTON_STEPS,
    Orbit,
    go_round,
    log2_spectral_radius,
    newton_step,
    start_of_lap,
    store_cycle,
    within,
)
from lyapmap.kernels.stages.measurement import Wanted

LONGEST_PERIOD, LONGEST_LAP = 4096, 32767  # steps, of a map and of a flow
_PATIENT_STEPS = 64  # at a bifurcation the root is double or triple, and each step gains only a bit
# Growth over the measured steps, in nats, that shows an orbit closing in on a neutral cycle like a power of the time.
_CLOSING_LENGTH, _CLOSING_AREAS = -0.25, (-20, -1)


def scan_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("scan", "Iterate a copy of the state until it comes back.", precision, hot=True)
    orbit = Orbit(stage, dynamics)
    limit = greater(stage.argument("longest"), lesser(LONGEST_LAP, orbit.code.season))
    limit = orbit.shortest_lap if dynamics.is_autonomous_flow else limit
    lag = orbit.first_return(orbit.here, orbit.close_to_here(stage.argument("closeness")), limit)
    stage.store("lag", lag)
    stage.store("returned", lag > 0)
    return stage


def prove_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("prove", "Solve for the cycle, and stop the orbit if that is stable, neutral or exact.", precision)
    orbit, lag = Orbit(stage, dynamics), stage.load("lag")
    stage.comment("Newton's method on the lap")
    newton = _solve_for_cycle(orbit, lag)
    stage.comment("stability")
    found = _is_accepted(orbit, newton, lag)
    stage.comment("the least period")
    period = orbit.first_return(newton.point, orbit.same_point(newton.point), select(found, lag, 0))
    period = select(period > 0, period, lag)
    phase = count_modulo(stage, period, select(stage.flag("without_remnants"), stage.load("phase"), 0))
    leans = (
        zip(numbered("lean", dynamics.dimension), _lean(orbit, newton.point), strict=True) if dynamics.has_kinks else ()
    )
    store_cycle(
        stage, found, orbit.code.wrapped(newton.point, orbit.limits.same_point), lap=period, phase=phase, **dict(leans)
    )
    return stage


def _lean(orbit: Orbit, point: Vector) -> Vector:
    """A very small move from the cycle towards the orbit. On a kink, that is the side whose slope counts."""
    limits = [fma(abs(value), orbit.limits.lean, orbit.noise) for value in point]
    offsets = orbit.code.difference(orbit.here, point)
    return [greater(-limit, lesser(limit, offset)) for offset, limit in zip(offsets, limits, strict=True)]


def _solve_for_cycle(orbit: Orbit, lag: Value) -> SimpleNamespace:
    stage, code, here, size = orbit.stage, orbit.code, orbit.here, len(orbit.here)
    reach = [
        (extent + greater(top, unit)) * stage.argument("reach")
        for extent, top, unit in zip(code.sizes(here), orbit.peak, orbit.scale, strict=True)
    ]
    first = {"point": here, "product": identity(size), "exponent": 0, "area": 0, "tries": 0}
    flags = {"converged": False, "near": True, "exact": False, "rests": False}
    most_tries = select(stage.flag("from_afar"), _PATIENT_STEPS, NEWTON_STEPS)
    with stage.repeat_while(lambda s: s.near & ~s.converged & (s.tries < most_tries), **first, **flags) as newton:
        length, begin = select(newton.near & ~newton.converged, lag, 0), {"x": newton.point, "time": orbit.time}
        with stage.repeat_while(lambda s: s.steps < length, **begin, **start_of_lap(size), steps=0) as lap:
            go_round(code, lap)
            lap.steps += 1
        newton.product, newton.exponent = lap.product, lap.exponent
        newton.area = lap.area * power_of_two(lap.area_exponent)
        residual, is_first = code.difference(lap.x, newton.point), newton.tries.equals(0)
        newton.exact = is_first & all_of(a.equals(b) for a, b in zip(lap.x, here, strict=True))
        newton.rests = is_first & within(residual, orbit.rounding())
        moved = newton_step(orbit, newton, residual)
        # Where the orbit rests, a step that goes far comes from a multiplier of 1, and is no improvement.
        stays = newton.exact | (
            newton.rests & ~within(code.difference(moved, here), orbit.same_point(here, vanishing=True))
        )
        moved = select_each(stays | all_of(miss.equals(0) for miss in residual), newton.point, moved)
        newton.converged = within([a - b for a, b in zip(moved, newton.point, strict=True)], orbit.same_point(moved))
        if code.dynamics.populations:  # beside a huge entry, such as the slope of sqrt(y), a decay can be overlooked
            newton.converged &= stays | within(residual, [a * orbit.limits.reach for a in code.sizes(newton.point)])
        newton.near = within([a - b for a, b in zip(moved, here, strict=True)], reach)
        newton.point = moved
        newton.tries += 1
    return newton


def _is_accepted(orbit: Orbit, newton: SimpleNamespace, lag: Value) -> Value:
    stage, neutral, from_afar = orbit.stage, orbit.limits.neutral, orbit.stage.flag("from_afar")
    solved, seasons = newton.converged & newton.near, lag / orbit.shortest_lap
    enough = select(from_afar, -math.inf, -neutral)
    radius = log2_spectral_radius(stage, newton.product, newton.exponent, solved, enough)
    attracts = radius < -neutral
    if orbit.code.dynamics.has_determinant:
        # Rounding moves a double multiplier by the root of its own size, but an attractor must shrink areas too.
        attracts &= abs(newton.area) < 1 - neutral / 2
    at_its_rate = ~(abs(fma(radius / lag, -math.log(2), stage.load("rate"))) > stage.load("rate_tolerance"))
    reached = newton.rests | (from_afar & at_its_rate & stage.load_flag("closes_in"))
    is_neutral = (radius <= neutral) & (seasons <= orbit.limits.longest_unstable) & reached
    is_exact = newton.exact & (seasons <= stage.argument("longest_unstable"))
    return solved & ((attracts & (~from_afar | at_its_rate)) | is_neutral | is_exact)


def shortlist_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    stage = Stage("shortlist", "Note the orbits whose growth could be that of a slow or a neutral cycle.", precision)
    growth, error = stage.load("growth_0"), standard_error(stage, "0")
    rate = growth * stage.argument("per_step")
    tolerance = select(is_finite(error), error, 0) + stage.argument("resolution")
    closes_in = growth < _CLOSING_LENGTH
    if wanted.exponents > 1:
        # Round a centre the vector's length swings, and round a focus shear may stretch it. An area does neither.
        area = stage.load("growth_area")
        stage.store("area_rate", area * stage.argument("per_step"))
        closes_in = (area < _CLOSING_AREAS[1]) & (closes_in | (area > _CLOSING_AREAS[0]))
    for name, value in {
        "suspect": rate < tolerance,
        "rate": rate,
        "rate_tolerance": tolerance * 2,
        "closes_in": closes_in,
    }.items():
        stage.store(name, value)
    return stage
