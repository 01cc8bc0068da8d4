"""The cycles of flows: responses to periodic forcing, equilibria, and the closed orbits of an autonomous flow.

The first two are periodic points of the step. For a closed orbit, the Poincaré section is the plane through the present
state that stands across the flow. A close return to it proposes a lap. Newton's method then solves for a point in the
section and for the lap's time, which is cut into a whole number of equal steps.
"""

import math
from collections.abc import Iterator
from functools import reduce
from types import SimpleNamespace
from typing import Any, cast

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import CANDIDATES, RUNNING, STILL_RUNNING, Cell, Setup, kernel
from lyapmap.kernels.cycles.finder import KINK_OFFSET, MOVES, PHASE
from lyapmap.kernels.cycles.newton import (
    HAS_RETURNED,
    LAG,
    Monodromy,
    Neighbourhood,
    laps_left,
    log2_spectral_radius,
    monodromy,
    newton_step,
    store_cycle,
)
from lyapmap.kernels.cycles.periodic_points import (
    AREA_RATE,
    LATELY,
    RATE_TOLERANCE,
    Lately,
    PeriodicPoints,
    Search,
    find_return,
    refine_cycle,
)
from lyapmap.kernels.language.arithmetic import (
    Vector,
    any_of,
    applied,
    dot,
    floor,
    fma,
    greater,
    identity,
    lesser,
    magnitudes,
    nearest_zero,
    power_of_two,
    select,
    select_each,
    sqrt,
    transposed,
)
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.plan import Keep, Step
from lyapmap.kernels.language.statements import Stage, Value
from lyapmap.kernels.orbits.iteration import chosen
from lyapmap.kernels.results import LAP, PERIOD, PERIOD_TIME, Status, with_status
from lyapmap.kernels.steppers.continuous import STEP_SIZE, FlowStepper
from lyapmap.kernels.steppers.stepper import Orbit, Stepper

_EXTENT: Field[Value] = Field("lap_extent", "how far the proposed lap goes from its start")
_CROSSINGS: Field[Value] = Field("crossings", "how often it crosses the section")
_IN_FAMILY: Field[Value] = Field("in_family", "the closed orbit is one of a family", is_flag=True)

_RESTING_LAP = 32  # the steps that count as a lap of an equilibrium; in one, too little would happen


class ForcedResponses(PeriodicPoints):
    """The period counts forcing periods."""

    longest_lap, search_share, expanding = 2**22, 8, thresholds.EXPANDING_FLOW

    @staticmethod
    def loose_lap(time: int) -> int:
        return max(8192, time // 16)

    @classmethod
    def store_period(cls, cell: Cell, stepper: Stepper, lap: SimpleNamespace) -> None:
        least = [
            greater(*pair) * cell.limits.same_point
            for pair in zip(magnitudes(*lap.covered), cell.start_scale(), strict=True)
        ]
        swings = [high - low > width for low, high, width in zip(*lap.covered, least, strict=True)]
        moves, count = any_of(swings), lap.orbit.steps / stepper.equations.forcing_period
        if cls.counts_maxima:
            count = select(chosen(cell, swings), lap.maxima + abs(chosen(cell, lap.winding)), 0)
        cell.store(MOVES, moves)
        cell.store(PERIOD, select(moves, count, 0))
        cell.store(PERIOD_TIME, select(moves, stepper.elapsed(lap.orbit), math.nan))


class LimitCycles(ForcedResponses):
    counts_maxima = True

    @classmethod
    def stages(cls, setup: Setup) -> list[Stage]:
        return [*super().stages(setup), find_section_return.build(setup), refine_limit_cycle.build(setup)]

    def while_measuring(self, time: int, batch: int) -> Iterator[Step]:
        yield from super().while_measuring(time, batch)
        # On a limit cycle the first vector lies along the orbit, and keeps its length.
        yield Keep(CANDIDATES, RUNNING, LATELY, Lately.LEVEL)
        search = self.tight(time, time // (2 * self.search_share))
        yield from self.searching(CANDIDATES, search._replace(finer=batch % 8 == 0))

    def searching(self, cells: str, search: Search) -> Iterator[Step]:
        yield from search._replace(longest=_RESTING_LAP).with_stages(find_return, refine_cycle, cells)
        if search.closeness:
            if not search.from_afar:
                search = search._replace(
                    closeness=thresholds.SECTION_RETURNS[search.finer], reach=thresholds.SECTION_REACH
                )
            if not search.without_remnants:
                yield with_status(Status.RUNNING, cells, cells)
            yield from search.with_stages(find_section_return, refine_limit_cycle, cells)
        yield STILL_RUNNING

    def searching_level(self, search: Search) -> Iterator[Step]:
        for finer in (False, True):
            yield from self.searching(CANDIDATES, search._replace(finer=finer))

    @staticmethod
    def shortest_lap(stepper: Stepper) -> Value:
        return stepper.stage.value(_RESTING_LAP)

    @staticmethod
    def passes_a_maximum(cell: Cell, stepper: Stepper, before: Orbit, after: Orbit) -> Value:
        """A declared angle also has one each time that it is wrapped, and a free one for each turn of the lap."""
        flags, tops = cast(FlowStepper, stepper).maxima(before, after)
        turns = chosen(cell, [select(flag, top, -math.inf) for flag, top in zip(flags, tops, strict=True)])
        turns = turns > cell.argument("level")
        if not any(cell.dynamics.angles):
            return turns
        pairs = enumerate(
            zip(stepper.equations.difference(after.state, before.state), after.state, before.state, strict=True)
        )
        jumps = [cell.value(0) if k in cell.dynamics.free_angles else move - (a - b) for k, (move, a, b) in pairs]
        return turns | ~chosen(cell, jumps).equals(0)

    @staticmethod
    def along_the_orbit(cell: Cell, exponents: Vector) -> tuple[Vector, Vector]:
        """The method's error moves that exponent off zero, and in a family of closed orbits a second one too."""
        moves, lost = cell.load(MOVES), cell.lost_species()
        along = [moves & flag for flag in nearest_zero(exponents, lost)]
        second = nearest_zero(exponents, [a | b for a, b in zip(lost, along, strict=True)])
        zeros = [a | (moves & cell.load(_IN_FAMILY) & b) for a, b in zip(along, second, strict=True)]
        return [select(zero, 0, value) for zero, value in zip(zeros, exponents, strict=True)], along


class _Section(Neighbourhood):
    stepper: FlowStepper

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell)
        self.weights = [1 / fma(unit, thresholds.AT_REST, top) for top, unit in zip(self.peak, self.scale, strict=True)]
        self.velocity = self.rates(self.here)
        normal = [rate * weight * weight for rate, weight in zip(self.velocity, self.weights, strict=True)]
        inverse = 1 / dot(normal, self.velocity)
        self.normal = [entry * inverse for entry in normal]  # times an offset, about the time since the plane

    def rates(self, state: Vector) -> Vector:
        return self.equations.right_sides(state, self.cell.value(0))

    def length(self, offset: Vector) -> Value:
        return reduce(greater, [abs(entry) * weight for entry, weight in zip(offset, self.weights, strict=True)])

    def distance(self, a: Vector, b: Vector) -> Value:
        return self.length(self.equations.difference(a, b))

    def across(self, offset: Vector, velocity: Vector) -> Vector:
        """What is left of an offset once the flow has carried it into the plane."""
        time = -dot(self.normal, offset) / dot(self.normal, velocity)
        return [fma(time, rate, entry) for rate, entry in zip(velocity, offset, strict=True)]


@kernel(hot=True)
def find_section_return(cell: Cell) -> None:
    """Iterate a copy of the state until it comes back through the Poincaré section."""
    section, closeness = _Section(cell), cell.argument("closeness")
    stepper, orbit, difference = section.stepper, section.orbit_from(section.here), section.equations.difference

    def lead_of(point: Orbit) -> Value:
        return dot(section.normal, difference(point.state, section.here))

    first = {"lead": 0, "extent": 0, "crossings": 0, "back": False, "lag": 0}
    with stepper.stride(orbit, cell.argument("longest"), lambda run: run.back, **first) as run:
        distance, lead = section.distance(run.orbit.state, section.here), lead_of(run.orbit)
        crosses = (run.lead < 0) & (lead >= 0)
        run.extent = greater(distance, run.extent)
        within = run.extent * closeness
        is_near = crosses & (distance <= fma(section.distance(run.orbit.state, run.previous.state), 2, within))
        with cell.when(is_near, back=False, lag=run.lag) as met:
            point = stepper.crossing(run.previous, run.orbit, lead_of, is_near)
            met.back, met.lag = section.distance(point.state, section.here) <= within, point.steps
        run.back, run.lag, run.lead, run.crossings = met.back, met.lag, lead, run.crossings + select(crosses, 1, 0)
    # An orbit that spirals into rest has laps too, whose extent is soon that of rounding.
    cell.store(HAS_RETURNED, run.back & (run.extent > cell.limits.reach))
    cell.store(LAG, run.lag * stepper.size)
    cell.store(_EXTENT, run.extent)
    cell.store(_CROSSINGS, run.crossings)


@kernel()
def refine_limit_cycle(cell: Cell) -> None:
    """Solve for the closed orbit, and stop the orbit if that is stable or neutral."""
    # If the orbit closes sooner, it does so at a crossing, which then falls on a whole step. So do the halves and the
    # thirds of the lap, since a crossing that only grazes the plane may be counted on one round and not on the next.
    section, parts = _Section(cell), 6 * cell.load(_CROSSINGS)
    section.stepper = section.stepper.finely(is_closed=True)
    part = floor(cell.load(LAG) / (parts * section.stepper.size)) + 1
    steps = part * parts
    cell.comment("Newton's method on the lap")
    newton = _solve_for_closed_orbit(section, steps)
    cell.comment("stability")
    solved, neutral = newton.converged & newton.near, thresholds.NEUTRAL_DRIFTS * cell.limits.drift
    radius = log2_spectral_radius(cell, newton.matrix, newton.exponent, solved, -math.inf)
    rate = section.stepper.per_step(radius) / newton.lap_time * math.log(2)
    at_its_rate = abs(rate - cell.load(AREA_RATE)) <= cell.load(RATE_TOLERANCE)
    in_family = newton.rests & (abs(radius) <= neutral)
    found = solved & (in_family | ((radius < -neutral) & (~cell.flag("from_afar") | at_its_rate)))
    cell.comment("the least period")
    size = newton.lap_time / steps
    lap = _least_lap(section, newton.point, size, part, select(found, steps, 0), radius)
    ahead = floor(fma(cell.argument("remaining"), section.stepper.usual_size / size, 0.5))
    ahead = select(cell.flag("without_remnants"), cell.load(PHASE), ahead)
    fields: dict[Field[Any], Any] = {LAP: lap, PHASE: fma(-floor(ahead / lap), lap, ahead), STEP_SIZE: size}
    if cell.dynamics.has_kinks:
        fields[KINK_OFFSET] = [0] * cell.dimension
    store_cycle(cell, found, newton.point, fields | {_IN_FAMILY: in_family} | laps_left(cell, ahead, lap))


def _solve_for_closed_orbit(section: _Section, steps: Value) -> SimpleNamespace:
    """The first try corrects only the time, so that an orbit that closes by itself is seen to."""
    cell, limits, difference = section.cell, section.limits, section.equations.difference
    extent, proposed = cell.load(_EXTENT), cell.load(LAG)
    first = {"point": section.here, "lap_time": proposed, "matrix": identity(cell.dimension), "exponent": 0, "tries": 0}
    flags = {"converged": False, "near": True, "rests": False}
    with cell.repeat_while(
        lambda s: s.near & ~s.converged & (s.tries < thresholds.NEWTON_STEPS), **first, **flags
    ) as newton:
        stepper = section.stepper.with_size(newton.lap_time / steps)
        lap = monodromy(stepper, section.orbit_from(newton.point), select(newton.near & ~newton.converged, steps, 0))
        velocity, residual = section.rates(newton.point), difference(lap.end.state, newton.point)
        newton.matrix = transposed([section.across(column, velocity) for column in transposed(lap.matrix)])
        newton.exponent, miss = lap.exponent, section.across(residual, velocity)
        newton.rests = newton.tries.equals(1) & (
            section.length(miss) <= extent * greater(section.stepper.tolerance, cell.value(limits.drift))
        )
        solved = newton_step(section, newton, miss)
        # Where the orbit closes by itself, a step that goes far comes from a multiplier of 1, and is no improvement.
        stays = newton.rests & ~(
            section.distance(solved, newton.point) <= extent * (thresholds.NEUTRAL_DRIFTS * limits.drift)
        )
        moved = select_each(newton.tries.equals(0) | stays, newton.point, solved)
        move = difference(moved, newton.point)
        newton.lap_time -= _overshoot(section, lap, residual, move) / dot(section.normal, velocity)
        is_short = section.length(move) <= greater(extent, cell.value(1)) * greater(
            section.stepper.tolerance, cell.value(limits.same_point)
        )
        newton.converged = (newton.tries > 0) & is_short
        newton.near = section.distance(moved, section.here) <= extent * cell.argument("reach")
        newton.near &= abs(newton.lap_time - proposed) < proposed * thresholds.STRAY_TIME
        newton.point = moved
        newton.tries += 1
    return newton


def _overshoot(section: _Section, lap: Monodromy, residual: Vector, move: Vector) -> Value:
    """By how much the lap from the moved point would overshoot the plane."""
    image = [entry * power_of_two(lap.exponent) for entry in applied(lap.matrix, move)]
    return dot(section.normal, [a + b for a, b in zip(residual, image, strict=True)])


def _least_lap(section: _Section, point: Vector, size: Value, part: Value, steps: Value, radius: Value) -> Value:
    """Across the flow, as the method's error shifts the phase. Near a flip, errors are drawn in slowly and add up."""
    stepper, velocity = section.stepper.with_size(size), section.rates(point)
    pull = greater(thresholds.NEUTRAL_DRIFTS * section.limits.drift, lesser(1, abs(radius)))
    closes = greater(
        max(thresholds.SAME_LAP, section.limits.same_point), section.stepper.tolerance * thresholds.LAP_ERROR
    ) / sqrt(pull)
    with section.cell.repeat_while(
        lambda lap: (lap.steps < steps) & ~lap.back, orbit=section.orbit_from(point), steps=0, back=False
    ) as lap:
        with stepper.stride(lap.orbit, select((lap.steps < steps) & ~lap.back, part, 0)) as run:
            pass
        offset = section.equations.difference(run.orbit.state, point)
        is_near = section.length(offset) <= thresholds.SECTION_REACH
        lap.back = is_near & (section.length(section.across(offset, velocity)) <= closes)
        lap.orbit, lap.steps = run.orbit, lap.steps + part
    return lap.steps
