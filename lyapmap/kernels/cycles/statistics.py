"""Go once round a cycle for its statistics: range, mean, period, and what tells it from other cycles."""

import math

from lyapmap.kernels.cell import Cell, kernel
from lyapmap.kernels.cycles.finder import KINK_OFFSET, LAPS_LEFT, PHASE, CycleFinder
from lyapmap.kernels.cycles.newton import remnants
from lyapmap.kernels.language.arithmetic import (
    Vector,
    all_of,
    any_of,
    dot,
    floor,
    fma,
    generic_frame,
    greater,
    magnitudes,
    moved,
    select,
    select_each,
)
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.math.elementary import cos
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.orbits.iteration import LOWEST, PEAK, Range
from lyapmap.kernels.results import CENTRE, EXTINCT, FINAL, LAP, MAX, MEAN, MIN, NEGATIVE, REACH, STATUS, Status
from lyapmap.kernels.steppers.equations import Equations
from lyapmap.kernels.steppers.stepper import NOW

HAS_REMNANT: Field[Value] = Field("has_remnant", "the cycle keeps a species very rare", is_flag=True)

_ARBITRARY_ANGLE = 1 / math.pi  # in turns


@kernel()
def cycle_statistics(cell: Cell, cycles: type[CycleFinder]) -> None:
    """Go once round a cycle for its range, its mean and its point at the end."""
    stepper, size, period, phase = (
        cell.stepper().finely(cycles.counts_maxima),
        cell.dimension,
        cell.load(LAP),
        cell.load(PHASE),
    )
    orbit, empty = stepper.load(), Range(*cell.values([[math.inf] * size, [-math.inf] * size]))
    start = stepper.unwrapped(orbit)
    first = {"last": start, "covered": empty, "total": [0] * size, "places": [0] * size}
    with stepper.stride(orbit, period, None, phase, **first, reach=-math.inf, maxima=0) as lap:
        state, place = stepper.unwrapped(lap.orbit), _place(stepper.equations, lap.orbit.state)
        lap.last = select_each(lap.previous.steps.equals(phase), stepper.unwrapped(lap.previous), lap.last)
        lap.covered = lap.covered.including(state).including(stepper.extremes(lap.previous, lap.orbit))
        for weight, point in stepper.quadrature(lap.previous, lap.orbit, lap.orbit):
            lap.total = moved(lap.total, weight, stepper.unwrapped(point))
            lap.places = moved(lap.places, weight, _place(stepper.equations, point.state))
        lap.reach = greater(dot(place, cell.values(generic_frame(size))[0]), lap.reach)
        lap.maxima += select(cycles.passes_a_maximum(cell, stepper, lap.previous, lap.orbit), 1, 0)
    end, turns, free = stepper.unwrapped(lap.orbit), stepper.equations.sizes(start), cell.dynamics.free_angles
    lap.winding = [floor((end[k] - start[k]) / turns[k] + 0.5) if k in free else cell.value(0) for k in range(size)]
    mean = [total / period for total in lap.total]
    for field, values in ((FINAL, lap.last), (MIN, lap.covered.low), (MAX, lap.covered.high), (MEAN, mean)):
        cell.store(
            field, [fma(a * cell.load(LAPS_LEFT), b, c) for a, b, c in zip(lap.winding, turns, values, strict=True)]
        )
    cell.store(CENTRE, [total / period for total in lap.places])
    cell.store(REACH, lap.reach)
    cycles.store_period(cell, stepper, lap)
    if cell.dynamics.populations:
        peak = magnitudes(*lap.covered)
        cell.store(STATUS, select(all_of(top.equals(0) for top in peak), Status.EXTINCT, cell.load(STATUS)))
        cell.store(PEAK, peak)
        cell.store(HAS_REMNANT, any_of(remnants(cell, peak)))
        cell.store(EXTINCT, [top.equals(0) for top in peak])
        cell.store(NEGATIVE, [(a < 0) | (b < 0) for a, b in zip(cell.load(LOWEST), lap.covered.low, strict=True)])


def _place(equations: Equations, state: Vector) -> Vector:
    """The state with no jump where an angle wraps: an angle counts by the cosine of its distance from a fixed one."""
    return [
        cos((value / turn - _ARBITRARY_ANGLE) * math.tau) * turn * (1 / math.tau) if angle else value
        for value, turn, angle in zip(state, equations.sizes(state), equations.dynamics.angles, strict=True)
    ]


@kernel()
def move_to_origin(cell: Cell, cycles: type[CycleFinder]) -> None:
    """Where all die out, put the orbit on the origin, to be described as a fixed point."""
    for field in (NOW.state, PHASE, *[KINK_OFFSET] * cell.dynamics.has_kinks):
        cell.store(field, 0)
    cell.store(LAP, cycles.shortest_lap(cell.stepper()))
