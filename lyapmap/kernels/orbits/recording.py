"""Record the states that orbits pass through, or the points that an orbit diagram shows of a flow."""

import functools

from lyapmap.kernels.cell import Cell, Kernel, Setup, kernel
from lyapmap.kernels.language.arithmetic import Vector, fma, select
from lyapmap.kernels.language.fields import PER_VARIABLE, Field
from lyapmap.kernels.language.plan import ALL, INITIALISE, Plan
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.orbits.iteration import chosen, iterate, pause, start, starting
from lyapmap.kernels.steppers.stepper import Orbit

RECORD: Field[Vector] = Field("record", "the recorded values", PER_VARIABLE, is_series=True)

_LONGEST_WAIT = 32767  # steps, for the next maximum


@kernel(hot=True)
def record_states(cell: Cell) -> None:
    """Iterate the model, and keep every state."""
    stepper = cell.stepper()
    with stepper.advance(stepper.load(), "steps") as run:
        cell.store(RECORD, stepper.unwrapped(run.previous))
    pause(stepper, run.orbit)


@kernel(hot=True)
def record_maxima(cell: Cell) -> None:
    """Keep a variable's maxima or, under periodic forcing, its value in each period."""
    stepper = cell.stepper()
    strobes = stepper.equations.forcing_period > 0 if cell.dynamics.forcing_period else cell.never

    def rate(orbit: Orbit) -> Value:
        return chosen(cell, stepper.equations.right_sides(orbit.state, stepper.clock(orbit)))

    with cell.repeat("steps", orbit=stepper.load(), longest=_LONGEST_WAIT) as outer:
        first = {"rate": rate(outer.orbit), "value": chosen(cell, stepper.unwrapped(outer.orbit)), "found": False}
        with stepper.advance(outer.orbit, outer.longest, lambda run: run.found, **first) as run:
            rising, run.rate = run.rate, rate(run.orbit)
            turns = ~strobes & (rising > 0) & ~(run.rate > 0)
            # Within one step the rate falls along a straight line, and so the variable follows a parabola.
            top = fma(
                rising * rising / (rising - run.rate), stepper.size * 0.5, chosen(cell, stepper.unwrapped(run.previous))
            )
            run.value = select(turns, top, chosen(cell, stepper.unwrapped(run.orbit)))
            run.found = turns | (strobes & run.orbit.time.equals(0))
        cell.store(RECORD, [run.value])
        # A variable that has stopped turning gives the value that it has come to, with no more steps.
        outer.orbit, outer.longest = run.orbit, select(run.found, outer.longest, 0)
    pause(stepper, outer.orbit)


@functools.lru_cache(maxsize=64)
def recording_program(setup: Setup, record: Kernel) -> Program:
    return Program(one.build(setup) for one in (start, iterate, record))


@functools.lru_cache(maxsize=64)
def starting_plan(program: Program, time: int) -> Plan:
    return Plan(program, (INITIALISE, starting(ALL, time)))


@functools.lru_cache(maxsize=256)
def single_run(program: Program, stage: Kernel, steps: int, variable: int = 0) -> Plan:
    return Plan(program, (stage.on(steps=steps, variable=variable),))
