"""Find a flow's own time scale, from a short run of its own steps. It becomes the unit that a run's steps count.

The unit is a part of the time in which the slowest variable crosses its range, so that a run holds many bursts and not
merely many spikes. It is kept within reach of the mean step, so that no run is far dearer than another.
"""

import functools
import math
from functools import reduce
from typing import cast

from lyapmap.kernels.cell import Cell, Setup, kernel
from lyapmap.kernels.language.arithmetic import all_of, generic_frame, greater, lesser, magnitudes, rescale, select
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.plan import ALL, INITIALISE, Plan
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.orbits.iteration import Range, start, starting
from lyapmap.kernels.steppers.adaptive import Adaptive
from lyapmap.kernels.steppers.stepper import Orbit

TIME_SCALE: Field[Value] = Field("time_scale", "the unit of time that suits the orbit; NaN if nothing sets one")
STAYS: Field[Value] = Field("stays", "the orbit was not escaping when that was found", is_flag=True)

_EARLY, _LATE = 512, 1536  # attempts; the early ones let the orbit settle
_UNITS_IN_A_CROSSING = 128
_FEWEST_STEPS, _MOST_STEPS = 1 / 3, 3  # in a unit
_LEAST_RANGE = 1e-3  # of its size; a variable that moves less has come to rest
_GROWTH = 2  # an orbit that grows by this may be escaping, with ever shorter steps, so the long early ones count too
_COLLAPSE = 1e-3  # likewise if the late steps cover less than this part of the early time, as when a bounce dies out


@kernel(hot=True)
def time_scale(cell: Cell) -> None:
    """Take some steps with one tangent vector, which gives a time scale to an equilibrium too."""
    stepper = cast(Adaptive, cell.stepper()).without_a_unit()
    orbit = stepper.prepared(stepper.load()._replace(tangents=cell.values(generic_frame(cell.dimension)[:1])), math.inf)
    fresh = {"covered": Range(orbit.state, orbit.state), "travel": [0] * cell.dimension, "time": 0, "steps": 0}
    with cell.repeat_while(
        lambda run: run.part < 2, orbit=orbit, part=0, early=[0, 0], peak=[0] * cell.dimension, **fresh
    ) as run:
        run.early, run.peak = [run.time, run.steps], magnitudes(*run.covered)
        state, limit = stepper.unwrapped(run.orbit), select(run.part > 0, _LATE, _EARLY)
        with cell.repeat_while(
            lambda one: (one.tries < limit) & _is_sound(cell, one.orbit),
            orbit=run.orbit,
            tries=0,
            **fresh | {"covered": Range(state, state)},
        ) as one:
            orbit = stepper.attempt(one.orbit)
            one.orbit, one.tries = orbit._replace(tangents=[rescale(orbit.tangents[0])[0]]), one.tries + 1
            one.covered = one.covered.including(stepper.unwrapped(orbit))
            one.travel = [total + abs(move) for total, move in zip(one.travel, orbit.control["chord"], strict=True)]
            one.time, one.steps = (
                one.time + orbit.control["width"],
                one.steps + select(orbit.control["width"] > 0, 1, 0),
            )
        vars(run).update({name: getattr(one, name) for name in ("orbit", *fresh)}, part=run.part + 1)
    within_a_turn = stepper.equations.within_a_turn
    early, late = within_a_turn(run.peak), within_a_turn(magnitudes(*run.covered))
    widths = within_a_turn([high - low for low, high in zip(*run.covered, strict=True)])
    crossings = [
        select(width > greater(*sizes) * _LEAST_RANGE, width / travel, 0)
        for width, travel, *sizes in zip(widths, run.travel, early, late, strict=True)
    ]
    wanted = reduce(greater, crossings, cell.value(0)) * run.time * (1 / _UNITS_IN_A_CROSSING)
    stays = _is_sound(cell, run.orbit) & (reduce(greater, late) <= reduce(greater, early) * _GROWTH)
    stays &= run.time > run.early[0] * _COLLAPSE
    step = select(stays, run.time / run.steps, (run.early[0] + run.time) / (run.early[1] + run.steps))
    unit = greater(lesser(wanted, step * _MOST_STEPS), step * _FEWEST_STEPS) * stepper.size
    cell.store(TIME_SCALE, select(step < 1 / cell.precision.epsilon**2, unit, math.nan))
    cell.store(STAYS, stays)


def _is_sound(cell: Cell, orbit: Orbit) -> Value:
    return all_of(abs(value) < cell.limits.escape for value in [*orbit.state, orbit.control["size"]])


@functools.lru_cache(maxsize=64)
def time_scale_plan(setup: Setup) -> Plan:
    program = Program(one.build(setup) for one in (start, time_scale))
    return Plan(program, (INITIALISE, starting(ALL), time_scale.on(longest=_EARLY + _LATE)))
