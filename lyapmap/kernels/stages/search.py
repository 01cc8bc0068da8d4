"""The stages that look whether an orbit has reached a cycle, and prove it before the orbit may stop.

A close return only proposes a period. Newton's method then finds the cycle itself, which settles its least period
and its stability however slowly the orbit converges. The orbit is left untouched unless the cycle is accepted.
"""

import math
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    all_of,
    floor,
    fma,
    greater,
    identity,
    is_finite,
    matrix_product,
    power_of_two,
    rescale_counting,
    rescale_matrix,
    select,
    select_each,
    solve,
)
from lyapmap.kernels.language.lowering import LARGEST_DETERMINANT, Dynamics, MapCode
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.fates import Status, limits_of, start_scale
from lyapmap.kernels.stages.measurement import standard_error

NEWTON_STEPS = 10
_NOISE = 16  # roundings by which a state may be off
# Steps to go can be 1e12, so they travel as digits, which times a period are still exact in float32.
_DIGIT_BASE, _DIGITS = 2**11, 4


@dataclass(frozen=True)
class Search:
    longest: int
    closeness: float  # of a return; 0 asks for the same bits
    reach: float
    longest_unstable: int
    remaining: int = 0  # steps to the end of the run
    without_remnants: bool = False
    # A cycle further away is taken only if the orbit has been contracting at that cycle's own rate.
    checks_rate: bool = False
    per_step: float = 0
    error_factor: float = 0
    resolution: float = 0

    def __getattr__(self, name: str) -> int:
        if not name.startswith("digit_"):
            raise AttributeError(name)
        return int(self.remaining // _DIGIT_BASE ** int(name[-1]) % _DIGIT_BASE)


def remnants(stage: Stage, peak: Vector) -> Vector:
    """Rounding can hold a dying population up for ever: 1 - exp(-y) is a multiple of 1e-16, however small y is."""
    units = [select(start.equals(0), 1, abs(start)) for start in stage.load_all("start", len(peak))]
    return [(top > 0) & (top < unit * limits_of(stage).remnant) for top, unit in zip(peak, units, strict=True)]


def _within(differences: Vector, widths: Vector) -> Value:
    return all_of(abs(difference) <= width for difference, width in zip(differences, widths, strict=True))


class _Orbit:
    """The state that a search begins from, and the sizes that its distances are measured against."""

    def __init__(self, stage: Stage, dynamics: Dynamics) -> None:
        self.stage, self.code, self.limits = stage, MapCode(stage, dynamics), limits_of(stage)
        size = dynamics.dimension
        self.here, self.peak, self.scale = (
            stage.load_all("x", size),
            stage.load_all("peak", size),
            start_scale(stage, size),
        )
        # A population is known to its last digit however small it is. Others may be differences of larger variables.
        self.noise = (
            stage.value(0) if dynamics.populations else reduce(greater, self.peak) * (_NOISE * stage.precision.epsilon)
        )
        if dynamics.populations:
            dropped = [stage.flag("without_remnants") & rare for rare in remnants(stage, self.peak)]
            self.here = [select(drop, 0, value) for drop, value in zip(dropped, self.here, strict=True)]

    def same_point(self, point: Vector) -> Vector:
        return [fma(extent, self.limits.same_point, self.noise) for extent in self.code.sizes(point)]

    def close_to_here(self, closeness: Value) -> Vector:
        widths = [
            select(top < unit * self.limits.vanishing, top + top, extent * closeness) + self.noise
            for extent, top, unit in zip(self.code.sizes(self.here), self.peak, self.scale, strict=True)
        ]
        return select_each(closeness > 0, widths, [0] * len(widths))

    def first_return(self, start: Vector, widths: Vector, limit: Value) -> Value:
        """The first number of steps, up to `limit`, that leads back to `start`; or 0."""
        with self.stage.repeat_while(lambda s: ~s.back & (s.steps < limit), x=start, steps=0, back=False) as search:
            search.x = self.code.step(search.x)
            search.back = _within(self.code.difference(search.x, start), widths)
            search.steps += 1
        return select(search.back, search.steps, 0)


def scan_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("scan", "Iterate a copy of the state until it comes back.", precision, hot=True)
    orbit = _Orbit(stage, dynamics)
    lag = orbit.first_return(orbit.here, orbit.close_to_here(stage.argument("closeness")), stage.argument("longest"))
    stage.store("lag", lag)
    stage.store("returned", lag > 0)
    return stage


def prove_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("prove", "Solve for the cycle, and stop the orbit if that is stable or exact.", precision)
    orbit, lag = _Orbit(stage, dynamics), stage.load("lag")
    stage.comment("Newton's method on the lap")
    newton = _solve_for_cycle(orbit, lag)
    found = newton.converged & newton.near
    stage.comment("stability")
    found &= _attracts(orbit, newton, lag, found) | (newton.exact & (lag <= stage.argument("longest_unstable")))
    stage.comment("the least period")
    period = orbit.first_return(newton.point, orbit.same_point(newton.point), select(found, lag, 0))
    period = select(period > 0, period, lag)
    for name, value in (("status", Status.CYCLE), ("period", period), ("phase", _remaining_modulo(stage, period))):
        stage.store(name, select(found, value, stage.load(name)))
    point = orbit.code.wrapped(newton.point, orbit.limits.same_point)
    stage.store_all("x", select_each(found, point, stage.load_all("x", dynamics.dimension)))
    return stage


def go_round(code: MapCode, lap: SimpleNamespace) -> None:
    """One step of a lap that multiplies up its Jacobians, and their determinants, each with a power of two apart."""
    following = code.step(lap.x)
    lap.product, lap.exponent = rescale_matrix(matrix_product(code.jacobian(lap.x), lap.product), lap.exponent)
    (lap.area,), lap.area_exponent = rescale_counting([lap.area * code.determinant(lap.x)], lap.area_exponent)
    lap.x = following


def start_of_lap(size: int) -> dict[str, object]:
    return {"product": identity(size), "exponent": 0, "area": 1, "area_exponent": 0}


def _solve_for_cycle(orbit: _Orbit, lag: Value) -> SimpleNamespace:
    stage, code, here, size = orbit.stage, orbit.code, orbit.here, len(orbit.here)
    reach = [
        (extent + greater(top, unit)) * stage.argument("reach")
        for extent, top, unit in zip(code.sizes(here), orbit.peak, orbit.scale, strict=True)
    ]
    first = {"point": here, "product": identity(size), "exponent": 0, "area": 0, "tries": 0}
    flags = {"converged": False, "near": True, "exact": False}
    with stage.repeat_while(lambda s: s.near & ~s.converged & (s.tries < NEWTON_STEPS), **first, **flags) as newton:
        length = select(newton.near & ~newton.converged, lag, 0)
        with stage.repeat_while(lambda s: s.steps < length, x=newton.point, **start_of_lap(size), steps=0) as lap:
            go_round(code, lap)
            lap.steps += 1
        newton.product, newton.exponent, newton.area = (
            lap.product,
            lap.exponent,
            lap.area * power_of_two(lap.area_exponent),
        )
        newton.exact = newton.tries.equals(0) & all_of(a.equals(b) for a, b in zip(lap.x, here, strict=True))
        residual = code.difference(lap.x, newton.point)
        moved = select_each(newton.exact, here, _newton_step(orbit, newton, residual))
        newton.converged = _within([a - b for a, b in zip(moved, newton.point, strict=True)], orbit.same_point(moved))
        if (
            code.dynamics.populations
        ):  # beside a huge entry, such as the slope of sqrt(y), the solver can overlook y's decay
            newton.converged &= _within(residual, [extent * orbit.limits.reach for extent in code.sizes(newton.point)])
        newton.near = _within([a - b for a, b in zip(moved, here, strict=True)], reach)
        newton.point = moved
        newton.tries += 1
    return newton


def _newton_step(orbit: _Orbit, newton: SimpleNamespace, residual: Vector) -> Vector:
    factor = -power_of_two(newton.exponent)
    system = [[fma(a, factor, i == j) for j, a in enumerate(row)] for i, row in enumerate(newton.product)]
    moved = []
    for value, move, miss, unit in zip(newton.point, solve(system, residual), residual, orbit.scale, strict=True):
        # A dying species ends at exactly zero, and rounding in the solver must not revive it.
        absent = value.equals(0) & miss.equals(0) & (abs(move) < unit * orbit.limits.same_point)
        moved.append(select(absent | (abs(value + move) < abs(value) * orbit.limits.reach), 0, value + move))
    return moved


def _attracts(orbit: _Orbit, newton: SimpleNamespace, lag: Value, found: Value) -> Value:
    stage, neutral, checks_rate = orbit.stage, orbit.limits.neutral, orbit.stage.flag("checks_rate")
    radius = _log2_spectral_radius(
        stage, newton.product, newton.exponent, found, enough=select(checks_rate, -math.inf, -neutral)
    )
    mismatch = fma(stage.load("growth_0"), stage.argument("per_step"), radius / lag * -math.log(2))
    attracts = (radius < -neutral) & ~(checks_rate & (abs(mismatch) > rate_tolerance(stage)))
    if len(newton.product) <= LARGEST_DETERMINANT:
        # Rounding moves a double multiplier by the root of its own size, but an attractor must shrink areas too.
        attracts &= abs(newton.area) < 1 - neutral / 2
    return attracts


def rate_tolerance(stage: Stage) -> Value:
    error = standard_error(stage, "0")
    return (select(is_finite(error), error, 0) + stage.argument("resolution")) * 2


def _log2_spectral_radius(stage: Stage, matrix: Matrix, exponent: Value, wanted: Value, enough: Value) -> Value:
    """Gelfand's formula, by repeated squaring: the same few lines in any dimension. It stops once below `enough`."""
    margin, finest = math.log2(2 * len(matrix)), 2.0 ** -limits_of(stage).squarings  # a rescaled entry is below 2

    def is_open(power: SimpleNamespace) -> Value:
        return wanted & (power.weight > finest) & ~(fma(power.weight, margin, power.total) < enough)

    with stage.repeat_while(is_open, matrix=matrix, total=exponent, weight=1) as power:
        power.matrix, more = rescale_matrix(matrix_product(power.matrix, power.matrix), stage.value(0))
        power.weight *= 0.5
        power.total = fma(more, power.weight, power.total)
    return select(all_of(is_finite(entry) for row in power.matrix for entry in row), power.total, math.nan)


def _remaining_modulo(stage: Stage, period: Value) -> Value:
    rest, inverse = stage.value(0), 1 / period
    for place in reversed(range(_DIGITS)):
        rest = fma(rest, _DIGIT_BASE, stage.argument(f"digit_{place}"))
        rest = fma(-floor(fma(rest, inverse, 0.5)), period, rest)
    return select(rest < 0, rest + period, rest)


def shortlist_stage(precision: Precision) -> Stage:
    stage = Stage("shortlist", "Note the orbits whose growth could be that of a slowly attracting cycle.", precision)
    stage.store("suspect", stage.load("growth_0") * stage.argument("per_step") < rate_tolerance(stage) * 0.5)
    return stage
