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
    fma,
    greater,
    identity,
    is_finite,
    lesser,
    matrix_product,
    power_of_two,
    rescale_counting,
    rescale_matrix,
    select,
    select_each,
    solve,
)
from lyapmap.kernels.language.lowering import LARGEST_DETERMINANT, Dynamics, MapCode
from lyapmap.kernels.language.statements import Operand, Precision, Stage, Value, numbered
from lyapmap.kernels.stages.counting import Counted, count_modulo
from lyapmap.kernels.stages.fates import Status, limits_of, start_scale
from lyapmap.kernels.stages.measurement import Wanted, standard_error
from lyapmap.kernels.stages.species import CarefulCode

LONGEST_PERIOD = 4096
_NEWTON_STEPS = 10
_PATIENT_STEPS = 64  # at a bifurcation the root is double or triple, and each step gains only a bit
_NOISE = 16  # roundings by which a state may be off
# Growth over the measured steps, in nats, that shows an orbit closing in on a neutral cycle like a power of the time.
_CLOSING_LENGTH, _CLOSING_AREAS = -0.25, (-20, -1)


@dataclass(frozen=True)
class Search(Counted):
    longest: int
    closeness: float  # of a return; 0 asks for the same bits
    reach: float
    longest_unstable: int
    count: int = 0  # steps to the end of the run
    without_remnants: bool = False
    from_afar: bool = False  # the cycle is taken only if the orbit has been contracting at that cycle's own rate


def remnants(stage: Stage, peak: Vector) -> Vector:
    """Rounding can hold a dying population up for ever: 1 - exp(-y) is a multiple of 1e-16, however small y is."""
    units = [select(start.equals(0), 1, abs(start)) for start in stage.load_all("start", len(peak))]
    return [(top > 0) & (top < unit * limits_of(stage).remnant) for top, unit in zip(peak, units, strict=True)]


def _within(differences: Vector, widths: Vector) -> Value:
    return all_of(abs(difference) <= width for difference, width in zip(differences, widths, strict=True))


class _Orbit:
    """The state that a search begins from, and the sizes that its distances are measured against."""

    def __init__(self, stage: Stage, dynamics: Dynamics) -> None:
        self.stage, self.limits, self.time, size = stage, limits_of(stage), stage.load("time"), dynamics.dimension
        self.here, self.peak, self.scale = (
            stage.load_all("x", size),
            stage.load_all("peak", size),
            start_scale(stage, size),
        )
        # What stays at exactly zero cannot invade, so it has no say in whether the orbit ends on a cycle.
        absent = [top.equals(0) if dynamics.populations else stage.value(False, "mask") for top in self.peak]
        self.code = CarefulCode(stage, dynamics, absent, invades=False)
        # A population is known to its last digit however small it is. Others may be differences of larger variables.
        self.noise = (
            stage.value(0) if dynamics.populations else reduce(greater, self.peak) * (_NOISE * stage.precision.epsilon)
        )
        if dynamics.populations:
            dropped = [stage.flag("without_remnants") & rare for rare in remnants(stage, self.peak)]
            self.here = [select(drop, 0, value) for drop, value in zip(dropped, self.here, strict=True)]

    def same_point(self, point: Vector, vanishing: bool = False) -> Vector:
        widths = [fma(extent, self.limits.same_point, self.noise) for extent in self.code.sizes(point)]
        return self._or_vanishing(widths) if vanishing else widths

    def rounding(self) -> Vector:
        share = _NOISE * self.stage.precision.epsilon
        return self._or_vanishing([fma(extent, share, self.noise) for extent in self.code.sizes(self.here)])

    def close_to_here(self, closeness: Value) -> Vector:
        widths = self._or_vanishing([fma(extent, closeness, self.noise) for extent in self.code.sizes(self.here)])
        return select_each(closeness > 0, widths, [0] * len(widths))

    def _or_vanishing(self, widths: Vector) -> Vector:
        """A variable on its way to zero is near enough at any size that it has had lately."""
        return [
            select(top < unit * self.limits.vanishing, top + top + self.noise, width)
            for width, top, unit in zip(widths, self.peak, self.scale, strict=True)
        ]

    def first_return(self, start: Vector, widths: Vector, limit: Value) -> Value:
        """The first number of steps, up to `limit`, that leads back to `start`; or 0."""
        first = {"x": start, "time": self.time, "steps": 0, "back": False}
        with self.stage.repeat_while(lambda s: ~s.back & (s.steps < limit), **first) as search:
            self.code.advance(search)
            search.back = _within(self.code.difference(search.x, start), widths)
            if self.code.dynamics.forcing_period:
                search.back &= search.time.equals(self.time)
            search.steps += 1
        return select(search.back, search.steps, 0)


def scan_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("scan", "Iterate a copy of the state until it comes back.", precision, hot=True)
    orbit = _Orbit(stage, dynamics)
    limit = greater(stage.argument("longest"), lesser(LONGEST_PERIOD, orbit.code.season))
    lag = orbit.first_return(orbit.here, orbit.close_to_here(stage.argument("closeness")), limit)
    stage.store("lag", lag)
    stage.store("returned", lag > 0)
    return stage


def prove_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("prove", "Solve for the cycle, and stop the orbit if that is stable, neutral or exact.", precision)
    orbit, lag = _Orbit(stage, dynamics), stage.load("lag")
    stage.comment("Newton's method on the lap")
    newton = _solve_for_cycle(orbit, lag)
    stage.comment("stability")
    found = _is_accepted(orbit, newton, lag)
    stage.comment("the least period")
    period = orbit.first_return(newton.point, orbit.same_point(newton.point), select(found, lag, 0))
    period = select(period > 0, period, lag)
    phase = count_modulo(stage, period, select(stage.flag("without_remnants"), stage.load("phase"), 0))
    results: dict[str, Operand] = {"status": Status.CYCLE, "lap": period, "phase": phase}
    results |= zip(
        numbered("x", dynamics.dimension), orbit.code.wrapped(newton.point, orbit.limits.same_point), strict=True
    )
    if dynamics.has_kinks:
        results |= zip(numbered("lean", dynamics.dimension), _lean(orbit, newton.point), strict=True)
    for name, value in results.items():
        stage.store(name, select(found, value, stage.load(name)))
    return stage


def _lean(orbit: _Orbit, point: Vector) -> Vector:
    """A very small move from the cycle towards the orbit. On a kink, that is the side whose slope counts."""
    limits = [fma(abs(value), orbit.limits.lean, orbit.noise) for value in point]
    offsets = orbit.code.difference(orbit.here, point)
    return [greater(-limit, lesser(limit, offset)) for offset, limit in zip(offsets, limits, strict=True)]


def go_round(code: MapCode, lap: SimpleNamespace) -> None:
    """One step of a lap that multiplies up its Jacobians, and their determinants, each with a power of two apart."""
    product = matrix_product(code.jacobian(lap.x, lap.time), lap.product)
    lap.product, lap.exponent = rescale_matrix(product, lap.exponent)
    add_to_area(code, lap)
    code.advance(lap)


def add_to_area(code: MapCode, lap: SimpleNamespace) -> None:
    (lap.area,), lap.area_exponent = rescale_counting([lap.area * code.determinant(lap.x, lap.time)], lap.area_exponent)


def start_of_lap(size: int) -> dict[str, object]:
    return {"product": identity(size), "exponent": 0, "area": 1, "area_exponent": 0}


def _solve_for_cycle(orbit: _Orbit, lag: Value) -> SimpleNamespace:
    stage, code, here, size = orbit.stage, orbit.code, orbit.here, len(orbit.here)
    reach = [
        (extent + greater(top, unit)) * stage.argument("reach")
        for extent, top, unit in zip(code.sizes(here), orbit.peak, orbit.scale, strict=True)
    ]
    first = {"point": here, "product": identity(size), "exponent": 0, "area": 0, "tries": 0}
    flags = {"converged": False, "near": True, "exact": False, "rests": False}
    most_tries = select(stage.flag("from_afar"), _PATIENT_STEPS, _NEWTON_STEPS)
    with stage.repeat_while(lambda s: s.near & ~s.converged & (s.tries < most_tries), **first, **flags) as newton:
        length, begin = select(newton.near & ~newton.converged, lag, 0), {"x": newton.point, "time": orbit.time}
        with stage.repeat_while(lambda s: s.steps < length, **begin, **start_of_lap(size), steps=0) as lap:
            go_round(code, lap)
            lap.steps += 1
        newton.product, newton.exponent = lap.product, lap.exponent
        newton.area = lap.area * power_of_two(lap.area_exponent)
        residual, is_first = code.difference(lap.x, newton.point), newton.tries.equals(0)
        newton.exact = is_first & all_of(a.equals(b) for a, b in zip(lap.x, here, strict=True))
        newton.rests = is_first & _within(residual, orbit.rounding())
        moved = _newton_step(orbit, newton, residual)
        # Where the orbit rests, a step that goes far comes from a multiplier of 1, and is no improvement.
        stays = newton.exact | (
            newton.rests & ~_within(code.difference(moved, here), orbit.same_point(here, vanishing=True))
        )
        moved = select_each(stays | all_of(miss.equals(0) for miss in residual), newton.point, moved)
        newton.converged = _within([a - b for a, b in zip(moved, newton.point, strict=True)], orbit.same_point(moved))
        if code.dynamics.populations:  # beside a huge entry, such as the slope of sqrt(y), a decay can be overlooked
            newton.converged &= stays | _within(residual, [a * orbit.limits.reach for a in code.sizes(newton.point)])
        newton.near = _within([a - b for a, b in zip(moved, here, strict=True)], reach)
        newton.point = moved
        newton.tries += 1
    return newton


def _newton_step(orbit: _Orbit, newton: SimpleNamespace, residual: Vector) -> Vector:
    factor, limits, is_slow = -power_of_two(newton.exponent), orbit.limits, newton.tries >= _NEWTON_STEPS
    # A dying species ends at exactly zero, and neither rounding nor a multiplier of 1 may move it from there.
    absent = [value.equals(0) & miss.equals(0) for value, miss in zip(newton.point, residual, strict=True)]
    system = [
        [select(absent[i] | absent[j], i == j, fma(a, factor, i == j)) for j, a in enumerate(row)]
        for i, row in enumerate(newton.product)
    ]
    return [
        select(
            abs(value + move) < select(is_slow, unit * limits.same_point, abs(value) * limits.reach), 0, value + move
        )
        for value, move, unit in zip(newton.point, solve(system, residual), orbit.scale, strict=True)
    ]


def _is_accepted(orbit: _Orbit, newton: SimpleNamespace, lag: Value) -> Value:
    stage, neutral, from_afar = orbit.stage, orbit.limits.neutral, orbit.stage.flag("from_afar")
    solved, seasons = newton.converged & newton.near, lag / orbit.code.season
    enough = select(from_afar, -math.inf, -neutral)
    radius = _log2_spectral_radius(stage, newton.product, newton.exponent, solved, enough)
    attracts = radius < -neutral
    if len(newton.product) <= LARGEST_DETERMINANT:
        # Rounding moves a double multiplier by the root of its own size, but an attractor must shrink areas too.
        attracts &= abs(newton.area) < 1 - neutral / 2
    at_its_rate = ~(abs(fma(radius / lag, -math.log(2), stage.load("rate"))) > stage.load("rate_tolerance"))
    reached = newton.rests | (from_afar & at_its_rate & stage.load_flag("closes_in"))
    is_neutral = (radius <= neutral) & (seasons <= orbit.limits.longest_unstable) & reached
    is_exact = newton.exact & (seasons <= stage.argument("longest_unstable"))
    return solved & ((attracts & (~from_afar | at_its_rate)) | is_neutral | is_exact)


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


def shortlist_stage(precision: Precision, wanted: Wanted) -> Stage:
    stage = Stage("shortlist", "Note the orbits whose growth could be that of a slow or a neutral cycle.", precision)
    growth, error = stage.load("growth_0"), standard_error(stage, "0")
    rate, tolerance = (
        growth * stage.argument("per_step"),
        select(is_finite(error), error, 0) + stage.argument("resolution"),
    )
    closes_in = growth < _CLOSING_LENGTH
    if wanted.exponents > 1:
        # Round a centre the vector's length swings, and round a focus shear may stretch it. An area does neither.
        area = stage.load("growth_area")
        closes_in = (area < _CLOSING_AREAS[1]) & (closes_in | (area > _CLOSING_AREAS[0]))
    for name, value in {
        "suspect": rate < tolerance,
        "rate": rate,
        "rate_tolerance": tolerance * 2,
        "closes_in": closes_in,
    }.items():
        stage.store(name, value)
    return stage
