"""The closest approach of an orbit to a point or to a second orbit.

It tells whether two orbits are on one attractor, and when an orbit arrives on its own.
"""

import functools
import math
from dataclasses import dataclass
from types import SimpleNamespace

from lyapmap.kernels.cell import RUNNING, START, Cell, Setup, kernel
from lyapmap.kernels.language.arithmetic import Vector, dot, select, select_each, sqrt
from lyapmap.kernels.language.fields import GIVEN, PER_VARIABLE, Field
from lyapmap.kernels.language.plan import ALL, INITIALISE, Keep, Plan, Step
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.orbits.iteration import LONGEST_SEGMENT, pause

START_TIME: Field[Value] = Field("start_time", "step number at the start", first=GIVEN)
TARGET: Field[Vector] = Field("target", "the point to come near", PER_VARIABLE, GIVEN)
TARGET_TIME: Field[Value] = Field("target_time", "its phase of the forcing, as a step number", first=GIVEN)
UNIT: Field[Vector] = Field("unit", "of distance, in each variable", PER_VARIABLE, GIVEN)
CLOSEST: Field[Value] = Field("closest", "least distance so far", first=math.inf)
CLOSEST_AT: Field[Value] = Field("closest_at", "the step at which it was reached", first=-1)
BEFORE_CLOSEST: Field[Value] = Field("before_closest", "least distance before that step", first=math.inf)
NEAREST: Field[Vector] = Field("nearest", "the state at that step", PER_VARIABLE, math.nan)
_TAKEN: Field[Value] = Field("taken", "steps taken towards the target")
_IS_OPEN: Field[Value] = Field("is_open", "the orbit has neither come near nor run out of steps", is_flag=True)


@dataclass(frozen=True)
class Approach:
    """An orbit runs until it is within `near` of its target, or has taken `steps` steps."""

    near: float
    steps: int
    unheeded: int = 0  # steps at the beginning that do not count
    target_moves: bool = False  # the target is a second orbit


@kernel()
def begin(cell: Cell) -> None:
    """Put the orbit at its start."""
    cell.stepper().begin(cell.load(START), cell.load(START_TIME))


@kernel(hot=True)
def approach(cell: Cell, target_moves: bool) -> None:
    """Iterate until the orbit comes near its target."""
    stepper, weights, before = cell.stepper(), [1 / unit for unit in cell.load(UNIT)], cell.load(CLOSEST)
    near, unheeded, last, phase = *map(cell.argument, ("near", "unheeded", "last")), cell.load(TARGET_TIME)
    first = {"taken": cell.load(_TAKEN), "square": before * before, "at": cell.load(CLOSEST_AT)}
    first["earlier"] = cell.load(BEFORE_CLOSEST) * cell.load(BEFORE_CLOSEST)
    vectors = {"target": cell.load(TARGET), "nearest": cell.load(NEAREST)}

    def is_done(run: SimpleNamespace) -> Value:
        return ~((run.square > near * near) & (run.taken <= last))

    with stepper.advance(stepper.load(), cell.argument("longest"), is_done, **vectors, **first) as run:
        offsets = [
            a * b for a, b in zip(stepper.equations.difference(run.previous.state, run.target), weights, strict=True)
        ]
        square = dot(offsets, offsets)
        closer = (square < run.square) & (run.taken >= unheeded)
        if target_moves:
            run.target = stepper.step(run.previous._replace(state=run.target)).state
        elif cell.dynamics.forcing_period:
            closer &= run.previous.time.equals(phase)
        run.earlier = select(closer, run.square, run.earlier)
        run.square, run.at = select(closer, square, run.square), select(closer, run.taken, run.at)
        run.nearest = select_each(closer, run.previous.state, run.nearest)
        run.taken += 1
    pause(stepper, run.orbit)
    if target_moves:
        cell.store(TARGET, run.target)
    cell.store(_TAKEN, run.taken)
    cell.store(CLOSEST, sqrt(run.square))
    cell.store(BEFORE_CLOSEST, sqrt(run.earlier))
    cell.store(CLOSEST_AT, run.at)
    cell.store(NEAREST, run.nearest)
    cell.store(_IS_OPEN, ~is_done(run))


@functools.lru_cache(maxsize=64)
def _program(setup: Setup, target_moves: bool) -> Program:
    return Program([begin.build(setup), approach.build(setup, target_moves)])


@functools.lru_cache(maxsize=64)
def approach_plan(setup: Setup, asked: Approach) -> Plan:
    steps: list[Step] = [INITIALISE, begin.on()]
    longest = min(asked.steps + 1, LONGEST_SEGMENT)
    for doubling in range((asked.steps // longest + 1).bit_length()):
        cells = RUNNING if doubling else ALL
        run = approach.on(
            cells, 2**doubling, near=asked.near, unheeded=asked.unheeded, last=asked.steps, longest=longest
        )
        steps += [run, Keep(RUNNING, cells, _IS_OPEN)]
    return Plan(_program(setup, asked.target_moves), tuple(steps))
