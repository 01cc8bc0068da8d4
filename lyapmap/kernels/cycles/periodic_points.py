"""Find the cycle that an orbit has reached, where a lap is a whole number of steps.

A close return only proposes a period. Newton's method then finds the cycle itself, which settles its least period
and its stability however slowly the orbit converges. The orbit is left untouched unless the cycle is accepted.
"""

import math
from collections.abc import Iterator
from enum import IntEnum
from types import SimpleNamespace
from typing import Any, NamedTuple

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import CANDIDATES, CHOSEN, RETURNED, RUNNING, STILL_RUNNING, Cell, Kernel, Setup, kernel
from lyapmap.kernels.cycles.finder import KINK_OFFSET, PHASE, CycleFinder
from lyapmap.kernels.cycles.floquet import floquet
from lyapmap.kernels.cycles.newton import (
    HAS_RETURNED,
    LAG,
    Neighbourhood,
    laps_left,
    log2_spectral_radius,
    monodromy,
    newton_step,
    store_cycle,
    within,
)
from lyapmap.kernels.cycles.rounding import nudge_cycle
from lyapmap.kernels.cycles.statistics import HAS_REMNANT, cycle_statistics, move_to_origin
from lyapmap.kernels.language.arithmetic import (
    Vector,
    all_of,
    first_that,
    fma,
    greater,
    identity,
    is_finite,
    lesser,
    power_of_two,
    select,
    select_each,
)
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.plan import Keep, Step
from lyapmap.kernels.language.statements import Stage, Value
from lyapmap.kernels.lyapunov.spectrum import AREA, GROWTH, RECENT, standard_error
from lyapmap.kernels.lyapunov.trends import LATE_RANGE
from lyapmap.kernels.orbits.iteration import count_modulo, digits_of
from lyapmap.kernels.results import LAP, PERIOD, Status, with_status
from lyapmap.kernels.steppers.stepper import Stepper

LATELY: Field[Value] = Field("lately", "what the first tangent vector did since the last look: a Lately")
AREA_RATE: Field[Value] = Field("area_rate", "measured rate of growth of an area, per step", first=math.nan)
RATE_TOLERANCE: Field[Value] = Field("rate_tolerance", "by which a cycle's rate may differ from the measured one")
_RATE: Field[Value] = Field("rate", "measured rate of growth of the first vector, per step")
_IS_SLOW: Field[Value] = Field("is_slow", "the orbit may be approaching a cycle slowly", is_flag=True)
_CLOSES_IN: Field[Value] = Field("closes_in", "it nears a neutral cycle like a power of the time", is_flag=True)

_LONGEST_PERIOD = 32767  # that the output holds
_SHORTEST_SEARCH = 1024  # steps, at the end of a run


class Lately(IntEnum):
    CONTRACTING = 0  # the orbit is worth searching for a cycle
    LEVEL = 1
    EXPANDING = 2


class Search(NamedTuple):
    longest: int
    closeness: float  # of a return; 0 asks for the same bits
    reach: float
    longest_unstable: int
    remaining: int  # steps to the end of the run
    without_remnants: bool = False
    from_afar: bool = False  # the cycle is taken only if the orbit has been contracting at that cycle's own rate
    finer: bool = False  # a second try, where returns are judged less finely

    def with_stages(self, find: Kernel, refine: Kernel, cells: str) -> Iterator[Step]:
        arguments = self._asdict() | digits_of(self.remaining)
        yield from (find.on(cells, **arguments), Keep(RETURNED, cells, HAS_RETURNED), refine.on(RETURNED, **arguments))


class PeriodicPoints(CycleFinder):
    """The cycles of a map. The lengths are in steps."""

    longest_lap = 4096
    search_share = 16  # an orbit that does not contract is searched for this part of its steps
    expanding = thresholds.EXPANDING  # nats between two looks, above which an orbit is not searched before the end

    @classmethod
    def stages(cls, setup: Setup) -> list[Stage]:
        own = [find_return, refine_cycle, cycle_statistics, floquet, *[move_to_origin] * setup.dynamics.populations]
        plain = [recent_growth, shortlist, *[nudge_cycle] * (not setup.stepper.order)]
        return [*(one.build(setup) for one in plain), *(one.build(setup, cls) for one in own)]

    @staticmethod
    def loose_lap(time: int) -> int:
        """The longest that is sought from afar."""
        return 128

    def in_transient(self, time: int) -> Iterator[Step]:
        search = self.tight(time, longest=max(4, time // 8))
        yield from self.searching(RUNNING, search._replace(closeness=self.limits.early_return))

    def while_measuring(self, time: int, batch: int) -> Iterator[Step]:
        yield from self._searching_contracting(time, self.expanding)

    def _searching_contracting(self, time: int, expanding: float) -> Iterator[Step]:
        yield recent_growth.on(RUNNING, expanding=expanding)
        yield Keep(CANDIDATES, RUNNING, LATELY, Lately.CONTRACTING)
        yield from self.searching(CANDIDATES, self.tight(time, max(time // 2, self.limits.longest_unstable)))

    def at_end(self, time: int, run: dict[str, float]) -> Iterator[Step]:
        yield from self._searching_contracting(time, thresholds.EXPANDING)
        longest = max(min(time, _SHORTEST_SEARCH), time // self.search_share, self.limits.longest_unstable)
        yield Keep(CANDIDATES, RUNNING, LATELY, Lately.LEVEL)
        yield from self.searching_level(self.tight(time, longest))
        yield from self.searching(RUNNING, self.tight(time, self.limits.longest_unstable)._replace(closeness=0))
        yield shortlist.on(RUNNING, **run)
        loose = self.tight(time, self.loose_lap(time))._replace(reach=thresholds.LOOSE_REACH, from_afar=True)
        for closeness in thresholds.LOOSE_RETURNS:
            yield Keep(CANDIDATES, RUNNING, _IS_SLOW)
            yield from self.searching(CANDIDATES, loose._replace(closeness=closeness))

    @property
    def longest_described(self) -> int:
        return min(self.longest_lap, max(self.last_step, _LONGEST_PERIOD))

    def describing(self, setup: Setup, maxima_of: int, maxima_above: float) -> Iterator[Step]:
        populations, longest = setup.dynamics.populations, self.longest_described
        lap = {"variable": maxima_of, "level": maxima_above, "longest": longest}
        yield from (with_status(Status.CYCLE, CANDIDATES), cycle_statistics.on(CANDIDATES, **lap))
        if populations:  # move to a stable cycle close by that lacks a very rare species
            search = self.tight(self.last_step, longest)._replace(closeness=self.limits.remnant)
            yield Keep(CHOSEN, CANDIDATES, HAS_REMNANT)
            yield from self.searching(CHOSEN, search._replace(longest_unstable=0, without_remnants=True))
            yield cycle_statistics.on(CHOSEN, **lap)
        yield floquet.on(CANDIDATES, **lap)
        if not setup.stepper.order:  # or the error of a step is far larger than rounding
            yield nudge_cycle.on(CANDIDATES, **lap)
        if populations:
            yield with_status(Status.EXTINCT, CHOSEN)
            yield from (stage.on(CHOSEN, variable=0, level=0) for stage in (move_to_origin, cycle_statistics, floquet))

    def tight(self, time: int, longest: int) -> Search:
        limits, longest = self.limits, min(longest, self.longest_lap)
        return Search(longest, limits.close_return, limits.reach, limits.longest_unstable, self.last_step - time)

    def searching(self, cells: str, search: Search) -> Iterator[Step]:
        yield from search.with_stages(find_return, refine_cycle, cells)
        yield STILL_RUNNING

    def searching_level(self, search: Search) -> Iterator[Step]:
        yield from self.searching(CANDIDATES, search)

    @classmethod
    def store_period(cls, cell: Cell, stepper: Stepper, lap: SimpleNamespace) -> None:
        cell.store(PERIOD, lap.orbit.steps)


@kernel(late=True)
def recent_growth(cell: Cell) -> None:
    """Note what the first tangent vector has done since the last look."""
    recent = cell.load(RECENT)
    rules = [(recent >= cell.argument("expanding"), Lately.EXPANDING), (recent >= thresholds.CONTRACTING, Lately.LEVEL)]
    cell.store(LATELY, first_that(rules, Lately.CONTRACTING))  # NaN too: that is a derivative that does not exist


@kernel(late=True)
def shortlist(cell: Cell) -> None:
    """Note the orbits whose growth could be that of a slow or a neutral cycle."""
    growth, error = cell.load(GROWTH.of(0).total), standard_error(cell, GROWTH.of(0))
    rate = growth * cell.argument("per_step")
    tolerance = select(is_finite(error), error, 0) + cell.argument("resolution")
    closes_in = growth < thresholds.CLOSING_LENGTH
    if cell.exponents > 1:
        # Round a centre the vector's length swings, and round a focus shear may stretch it. An area does neither.
        area = cell.load(AREA.total)
        cell.store(AREA_RATE, area * cell.argument("per_step"))
        closes_in = (area < thresholds.CLOSING_AREAS[1]) & (closes_in | (area > thresholds.CLOSING_AREAS[0]))
    for field, value in {
        _IS_SLOW: rate < tolerance,
        _RATE: rate,
        RATE_TOLERANCE: tolerance * 2,
        _CLOSES_IN: closes_in,
    }.items():
        cell.store(field, value)


@kernel(hot=True)
def find_return(cell: Cell, cycles: type[PeriodicPoints]) -> None:
    """Iterate a copy of the state until it comes back."""
    around, longest_period = Neighbourhood(cell), max(_LONGEST_PERIOD, cycles.longest_lap)
    limit = greater(cell.argument("longest"), lesser(longest_period, around.equations.forcing_period))
    lag = _first_return(around, cycles, around.here, around.close_to_here(cell.argument("closeness")), limit)
    cell.store(LAG, lag)
    cell.store(HAS_RETURNED, lag > 0)


def _first_return(
    around: Neighbourhood, cycles: type[CycleFinder], start: Vector, widths: Vector, limit: Value
) -> Value:
    """The first number of steps, up to `limit`, that leads back to `start`; or 0."""
    stepper, orbit = around.stepper, around.orbit_from(start)
    shortest = cycles.shortest_lap(stepper)
    with stepper.stride(orbit, limit, lambda run: run.back, stepper.until_phase(orbit, orbit), back=False) as run:
        run.back = within(around.equations.difference(run.orbit.state, start), widths) & stepper.in_phase(
            run.orbit, orbit
        )
        if not shortest.is_literal(1):
            run.back &= run.orbit.steps >= shortest
    return select(run.back, run.orbit.steps, 0)


@kernel()
def refine_cycle(cell: Cell, cycles: type[CycleFinder]) -> None:
    """Solve for the cycle, and stop the orbit if that is stable, neutral or exact."""
    around, lag = Neighbourhood(cell), cell.load(LAG)
    around.stepper = around.stepper.finely()
    cell.comment("Newton's method on the lap")
    newton = _solve_for_cycle(around, lag)
    cell.comment("stability")
    found = _is_accepted(around, newton, lag, lag / cycles.shortest_lap(around.stepper))
    cell.comment("the least period")
    period = _first_return(around, cycles, newton.point, around.same_point(newton.point), select(found, lag, 0))
    period = select(period > 0, period, lag)
    phase = count_modulo(cell, period, select(cell.flag("without_remnants"), cell.load(PHASE), 0))
    fields: dict[Field[Any], Any] = {LAP: period, PHASE: phase} | laps_left(cell, cell.argument("remaining"), period)
    if cell.dynamics.has_kinks:
        fields[KINK_OFFSET] = _towards_the_orbit(around, newton.point)
    store_cycle(cell, found, around.equations.off_the_seam(newton.point, cell.limits.same_point), fields)


def _towards_the_orbit(around: Neighbourhood, point: Vector) -> Vector:
    """A very small move from the cycle. On a kink, the slope that counts is that of the side which the orbit is on."""
    limits = [
        fma(abs(value), around.limits.kink_offset, noise)
        for value, noise in zip(point, around.noise(point), strict=True)
    ]
    offsets = around.equations.difference(around.here, point)
    return [greater(-limit, lesser(limit, offset)) for offset, limit in zip(offsets, limits, strict=True)]


def _solve_for_cycle(around: Neighbourhood, lag: Value) -> SimpleNamespace:
    cell, equations, here = around.cell, around.equations, around.here
    reach = [
        (extent + greater(top, unit)) * cell.argument("reach")
        for extent, top, unit in zip(equations.sizes(here), around.peak, around.scale, strict=True)
    ]
    first = {"point": here, "matrix": identity(cell.dimension), "exponent": 0, "area": 0, "tries": 0}
    flags = {"converged": False, "near": True, "exact": False, "rests": False}
    most_tries = select(cell.flag("from_afar"), thresholds.PATIENT_STEPS, thresholds.NEWTON_STEPS)
    with cell.repeat_while(lambda s: s.near & ~s.converged & (s.tries < most_tries), **first, **flags) as newton:
        lap = monodromy(
            around.stepper, around.orbit_from(newton.point), select(newton.near & ~newton.converged, lag, 0)
        )
        newton.matrix, newton.exponent = lap.matrix, lap.exponent
        newton.area = lap.determinant.rest * power_of_two(lap.determinant.exponent)
        residual, is_first = equations.difference(lap.end.state, newton.point), newton.tries.equals(0)
        newton.exact = is_first & all_of(a.equals(b) for a, b in zip(lap.end.state, here, strict=True))
        newton.rests = is_first & within(residual, around.rounding())
        moved = newton_step(around, newton, residual)
        # Where the orbit rests, a step that goes far comes from a multiplier of 1, and is no improvement.
        goes_far = ~within(equations.difference(moved, here), around.uncertainty())
        stays = newton.exact | (newton.rests & goes_far)
        moved = select_each(stays | all_of(miss.equals(0) for miss in residual), newton.point, moved)
        move = [a - b for a, b in zip(moved, newton.point, strict=True)]
        # A short step is not enough: beside a huge slope, such as that of sqrt(y), a decay could be overlooked.
        closes = stays | within(residual, around.widths(newton.point, cell.limits.reach))
        newton.converged = closes & within(move, around.widths(moved, cell.limits.same_point))
        newton.near = within([a - b for a, b in zip(moved, here, strict=True)], reach)
        newton.point = moved
        newton.tries += 1
    return newton


def _is_accepted(around: Neighbourhood, newton: SimpleNamespace, lag: Value, period: Value) -> Value:
    cell, neutral, from_afar = around.cell, around.limits.neutral, around.cell.flag("from_afar")
    solved = newton.converged & newton.near
    radius = log2_spectral_radius(cell, newton.matrix, newton.exponent, solved, select(from_afar, -math.inf, -neutral))
    attracts = radius < -neutral
    if cell.dynamics.volumes.determinant:
        # Rounding moves a double multiplier by the root of its own size, but an attractor must shrink areas too.
        attracts &= abs(newton.area) < 1 - neutral / 2
    at_its_rate = ~(abs(fma(radius / lag, -math.log(2), cell.load(_RATE))) > cell.load(RATE_TOLERANCE))
    # On a line of fixed points Newton's method may slide anywhere, so the orbit must have been covering such distances.
    pairs = zip(cell.load(LATE_RANGE), around.same_point(newton.point), strict=True)
    widths = [fma(late, thresholds.QUARTERS_TO_GO, least) for late, least in pairs]
    is_heading_there = within(around.equations.difference(newton.point, around.here), widths)
    reached = newton.rests | (from_afar & at_its_rate & cell.load(_CLOSES_IN) & is_heading_there)
    is_neutral = (radius <= neutral) & (period <= cell.limits.longest_unstable) & reached
    is_exact = newton.exact & (period <= cell.argument("longest_unstable"))
    return solved & ((attracts & (~from_afar | at_its_rate)) | is_neutral | is_exact)
