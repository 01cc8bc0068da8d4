"""Record the states that orbits pass through, or the maxima of a flow and its points on a section."""

import functools
import math

from lyapmap.kernels.cell import Cell, Kernel, Setup, kernel
from lyapmap.kernels.language.arithmetic import Vector, lesser, select
from lyapmap.kernels.language.fields import PER_VARIABLE, Field
from lyapmap.kernels.language.plan import ALL, INITIALISE, Plan
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.orbits.iteration import chosen, pause, start, starting
from lyapmap.kernels.steppers.stepper import Orbit, Stepper

RECORD: Field[Vector] = Field("record", "the recorded values", PER_VARIABLE, is_series=True)
RECORD_TIME: Field[Value] = Field("record_time", "the time of a recorded crossing", is_series=True)
_TAKEN: Field[Value] = Field("steps_recorded", "steps since the recording of crossings began")


@kernel(hot=True)
def pass_over(cell: Cell) -> None:
    """Iterate the model, and keep nothing."""
    stepper = cell.stepper().patiently()
    with stepper.stride(stepper.load(), "steps") as run:
        pass
    pause(stepper, run.orbit)


@kernel(hot=True)
def record_states(cell: Cell) -> None:
    """Iterate the model, and keep every state."""
    stepper = cell.stepper().patiently()
    with stepper.advance(stepper.load(), "steps") as run:
        cell.store(RECORD, _unless_given_up(stepper, run.previous, stepper.unwrapped(run.previous)))
    pause(stepper, run.orbit)


def _unless_given_up(stepper: Stepper, orbit: Orbit, values: Vector) -> Vector:
    return [select(stepper.trouble(orbit) > 0, math.nan, value) for value in values] if stepper.adapts else values


@kernel(hot=True)
def record_maxima(cell: Cell) -> None:
    """Keep a variable's maxima or, under periodic forcing, its value in each period."""
    stepper = cell.flow_stepper()
    strobes = stepper.equations.forcing_period > 0 if cell.dynamics.forcing_period else cell.never
    with cell.repeat("steps", orbit=stepper.load(), longest=cell.argument("wait")) as outer:
        first = {"value": chosen(cell, stepper.unwrapped(outer.orbit)), "found": False}
        with stepper.stride(outer.orbit, outer.longest, lambda run: run.found, **first) as run:
            flags, tops = stepper.maxima(run.previous, run.orbit)
            turns = ~strobes & (chosen(cell, [select(flag, 1, 0) for flag in flags]) > 0)
            run.value = select(turns, chosen(cell, tops), chosen(cell, stepper.unwrapped(run.orbit)))
            run.found = turns | (strobes & run.orbit.time.equals(0) & (run.orbit.steps > 0))
        cell.store(RECORD, _unless_given_up(stepper, run.orbit, [run.value]))
        # A variable that has stopped turning gives the value that it has come to, with no more steps.
        outer.orbit, outer.longest = run.orbit, select(run.found, outer.longest, 0)
    pause(stepper, outer.orbit)


@kernel(hot=True)
def record_crossings(cell: Cell) -> None:
    """Keep the points at which the watched formula rises through zero, or NaN if the wait or the run ends first."""
    stepper, begun, last = cell.flow_stepper().patiently(), cell.argument("begun"), cell.argument("last")
    with cell.repeat("steps", orbit=stepper.load(), taken=cell.load(_TAKEN), longest=cell.argument("wait")) as outer:
        taken = outer.taken

        def time_of(point: Orbit) -> Value:
            return (begun + (taken + point.steps)) * stepper.usual_size

        def level_of(point: Orbit) -> Value:
            return stepper.equations.evaluate(cell.dynamics.formulas.watched, stepper.unwrapped(point), time_of(point))[
                0
            ]

        first = {"point": [math.nan] * (cell.dimension + 1), "found": False}
        with stepper.stride(outer.orbit, lesser(last - taken, outer.longest), lambda run: run.found, **first) as run:
            rises = (level_of(run.previous) < 0) & (level_of(stepper.before_jumps(run.previous, run.orbit)) >= 0)
            with cell.when(rises, point=run.point) as met:
                point = stepper.crossing(run.previous, run.orbit, level_of, rises)
                met.point = [time_of(point), *stepper.unwrapped(point._replace(state=stepper.wrapped(point.state)))]
            run.point, run.found = met.point, rises
        cell.store(RECORD_TIME, run.point[0])
        cell.store(RECORD, run.point[1:])
        outer.orbit, outer.taken = run.orbit, taken + run.orbit.steps
        outer.longest = select(run.found, outer.longest, 0)
    cell.store(_TAKEN, outer.taken)
    pause(stepper, outer.orbit)


@functools.lru_cache(maxsize=64)
def recording_program(setup: Setup, record: Kernel) -> Program:
    return Program(one.build(setup) for one in (start, pass_over, record))


@functools.lru_cache(maxsize=64)
def starting_plan(program: Program, time: int) -> Plan:
    return Plan(program, (INITIALISE, starting(ALL, time)))


@functools.lru_cache(maxsize=256)
def single_run(program: Program, stage: Kernel, steps: int, **arguments: float) -> Plan:
    return Plan(program, (stage.on(steps=steps, **arguments),))
