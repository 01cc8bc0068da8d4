"""The first time at which a condition holds.

It has a run of its own, without tangents, which ends only when the condition is met or the orbit repeats in every bit.
So no early exit can hide a passage, as it would on the way into a cycle.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import cast

from lyapmap.formulas.expression import Expr
from lyapmap.kernels.cell import CHOSEN, Cell, kernel
from lyapmap.kernels.language.arithmetic import all_of, is_nan, lesser, select
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.plan import ALL, Keep, Step
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.orbits.iteration import is_defined, pause, segments
from lyapmap.kernels.results import PASSAGE
from lyapmap.kernels.steppers.continuous import FlowStepper, vertex
from lyapmap.kernels.steppers.stepper import Orbit
from lyapmap.systems.events import depth_of

_SOUGHT: Field[Value] = Field("steps_sought", "steps for which a passage has been sought")
_MAY_PASS: Field[Value] = Field("may_pass", "the passage may be still to come", is_flag=True)

_FIRST_STEPS, _SEGMENT = 24, 1680  # most short periods divide them


@kernel(hot=True)
def seek_passage(cell: Cell) -> None:
    """Iterate the model alone, and note when the condition first holds."""
    stepper, begun, formulas = cell.stepper(), cell.load(_SOUGHT), cell.dynamics.formulas
    start, condition = stepper.load(), formulas.passage
    assert condition is not None

    def value_of(formula: Expr, point: Orbit) -> Value:
        clock = (begun + point.steps) * stepper.usual_size
        return stepper.equations.evaluate([formula], stepper.unwrapped(point), clock)[0]

    def holds(point: Orbit) -> Value:
        return value_of(condition, point) & is_defined(point)

    with stepper.stride(start, "longest", steps=select(holds(start), 0, math.inf)) as run:
        if stepper.order:
            run.steps = _within_the_step(cast(FlowStepper, stepper), run, holds, partial(value_of, depth_of(condition)))
        run.steps = lesser(select(holds(run.orbit), run.orbit.steps, math.inf), run.steps)
    known, end = cell.load(PASSAGE), run.orbit
    time = select(is_nan(known) & (run.steps < math.inf), (begun + run.steps) * stepper.usual_size, known)
    is_over = ~is_nan(time) | ~is_defined(end) | (stepper.trouble(end) > 0)
    if cell.dynamics.repeats and formulas.repeats_in_time([condition]):
        same = (a.equals(b) for a, b in zip([*start.state, *start.turns], [*end.state, *end.turns], strict=True))
        is_over |= all_of(same) & stepper.in_phase(start, end) & (stepper.equations.forcing_period > 0)
    cell.store(PASSAGE, time)
    cell.store(_MAY_PASS, ~is_over)
    cell.store(_SOUGHT, begun + end.steps)
    pause(stepper, end)


def _within_the_step(
    stepper: FlowStepper, run: SimpleNamespace, holds: Callable[[Orbit], Value], depth: Callable[[Orbit], Value]
) -> Value:
    """A flow may meet the condition before a reset, or dip into it and out again."""
    arc, end = stepper.arc(run.previous, run.orbit), stepper.before_jumps(run.previous, run.orbit)
    deepest = vertex(depth(run.previous), depth(arc.at(0.5)), depth(end))
    dips = holds(arc.at(deepest))
    enters = (dips | holds(end)) & run.steps.equals(math.inf)
    with stepper.stage.when(enters, steps=run.steps) as met:
        met.steps = stepper.crossing(run.previous, run.orbit, depth, enters, select(dips, deepest, 1)).steps
    steps: Value = met.steps
    return steps


def seeking_passage(steps: int) -> Iterator[Step]:
    """In stretches that grow, so that cells which pass soon cost little."""
    done, stretch = 0, _FIRST_STEPS
    while done < steps:
        stretch = min(stretch, steps - done)
        for length, repeats in segments(stretch, _SEGMENT):
            yield seek_passage.on(CHOSEN if done else ALL, repeats, longest=length)
        yield Keep(CHOSEN, CHOSEN if done else ALL, _MAY_PASS)
        done, stretch = done + stretch, stretch * 2 if stretch >= _SEGMENT else min(stretch * 4, _SEGMENT)
