"""The mean, the standard deviation and the range of each observable, over the measured run or over a cycle.

The sums are of deviations from a centre, which follows the mean. So a tiny spread beside a large mean keeps its digits.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

from lyapmap.kernels.cell import CHOSEN, Cell, kernel
from lyapmap.kernels.language.arithmetic import Vector, any_of, fma, greater, is_finite, select, sqrt
from lyapmap.kernels.language.fields import PER_OBSERVABLE, Field
from lyapmap.kernels.language.plan import Step
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.orbits.iteration import Range, segments
from lyapmap.kernels.results import LAP, OBSERVED, STATUS, Status, with_status
from lyapmap.kernels.steppers.continuous import FlowStepper, vertex
from lyapmap.kernels.steppers.stepper import Orbit, Stepper

_WEIGHT: Field[Value] = Field("observed_steps", "steps that have been observed")
_BEGUN: Field[Value] = Field("unobserved_steps", "steps before those")
_CENTRE: Field[Vector] = Field("observed_centre", "about the mean so far", PER_OBSERVABLE)
_SUM: Field[Vector] = Field("observed_sum", "sum of the deviations from that", PER_OBSERVABLE)
_SQUARES: Field[Vector] = Field("observed_squares", "sum of their squares", PER_OBSERVABLE)
_DEVIATION, _LOW, _HIGH = OBSERVED[1:]
_NEEDED_BY = {_SQUARES: _DEVIATION, _LOW: _LOW, _HIGH: _HIGH}

_PANELS = 8  # of Simpson's rule in a flow's step on a cycle, as the step suits the state and not the observables


class Tally(NamedTuple):
    """Of one launch."""

    sums: Vector
    squares: Vector
    low: Vector
    high: Vector
    steps: Value


class Observer:
    """Make it outside the loop. That carries `empty`, and hands the last tally to `store`."""

    def __init__(self, cell: Cell, stepper: Stepper, start: Orbit) -> None:
        self.cell, self.stepper, self._weight = cell, stepper, cell.load(_WEIGHT)
        self._begun, zeros = cell.load(_BEGUN) + self._weight, [cell.value(0)] * cell.sizes["observable"]
        first = start if stepper.order else stepper.step(start)  # a map may leap away from its start
        firsts = [select(is_finite(value), value, 0) for value in self.values(first, first.steps)]
        self._centres = [select(self._weight > 0, *pair) for pair in zip(cell.load(_CENTRE), firsts, strict=True)]
        self.empty = Tally(zeros, zeros, cell.load(_LOW), cell.load(_HIGH), cell.value(0))

    def values(self, point: Orbit, steps: Value) -> Vector:
        """At a point so many steps into the launch. The orbit's own clock goes round, or is not kept."""
        stepper, dynamics = self.stepper, self.cell.dynamics
        clock = stepper.clock(point) if dynamics.observables_repeat else (self._begun + steps) * stepper.usual_size
        return stepper.equations.evaluate(dynamics.formulas.observables, stepper.unwrapped(point), clock)

    def added(self, tally: Tally, weight: Operand, values: Vector) -> Tally:
        deviations = [value - centre for value, centre in zip(values, self._centres, strict=True)]
        sums = [fma(a, weight, total) for a, total in zip(deviations, tally.sums, strict=True)]
        squares = [fma(a * weight, a, total) for a, total in zip(deviations, tally.squares, strict=True)]
        return _covering(tally, values)._replace(sums=sums, squares=squares)

    def after_step(self, tally: Tally, before: Orbit, after: Orbit) -> Tally:
        for weight, point in self.stepper.quadrature(before, after, after):
            tally = self.added(tally, weight, self.values(point, tally.steps + (point.steps - before.steps)))
        return tally._replace(steps=tally.steps + (after.steps - before.steps))

    def store(self, tally: Tally, steps: Value) -> None:
        cell, weight, rows = self.cell, self._weight + steps, []
        for k, centre in enumerate(self._centres):
            total, squares = cell.load(_SUM)[k] + tally.sums[k], cell.load(_SQUARES)[k] + tally.squares[k]
            mean = centre + total / weight
            shift = mean - centre
            rest = fma(-shift, weight, total)
            rows.append([mean, rest, fma(-shift, total + rest, squares), tally.low[k], tally.high[k]])
        for field, values in zip((_CENTRE, _SUM, _SQUARES, _LOW, _HIGH), zip(*rows, strict=True), strict=True):
            if _NEEDED_BY.get(field) in (None, *cell.request.observed):  # or the loop is spared that part
                cell.store(field, values)
        cell.store(_WEIGHT, weight)


def _covering(tally: Tally, values: Vector) -> Tally:
    return tally._replace(**Range(tally.low, tally.high).including(values)._asdict())


@kernel()
def begin_observing(cell: Cell) -> None:
    """Forget what has been observed."""
    for field, value in ((_WEIGHT, 0), (_SUM, 0), (_SQUARES, 0), (_LOW, math.inf), (_HIGH, -math.inf)):
        cell.store(field, value)
    cell.store(_BEGUN, cell.argument("begun"))


@kernel()
def observe_cycle(cell: Cell, is_closed: bool) -> None:
    """Go once round a cycle, and observe it."""
    stepper = cell.stepper().finely(is_closed)
    observer = Observer(cell, stepper, stepper.load())
    with stepper.stride(stepper.load(), cell.load(LAP), tally=observer.empty) as lap:
        adding = _along_the_arc if stepper.order else Observer.after_step
        lap.tally = adding(observer, lap.tally, lap.previous, lap.orbit)
    observer.store(lap.tally, cell.load(LAP))


def _along_the_arc(observer: Observer, tally: Tally, before: Orbit, after: Orbit) -> Tally:
    stepper = cast(FlowStepper, observer.stepper)
    arc = stepper.arc(before, after)

    def at(panels: Value) -> Vector:
        point = arc.at(panels * (1 / _PANELS))
        return observer.values(point._replace(state=stepper.wrapped(point.state)), point.steps)

    with observer.cell.repeat(_PANELS, tally=tally, done=0) as run:
        three = [at(run.done + share) for share in (0, 0.5, 1)]
        for weight, values in zip((1, 4, 1), three, strict=True):
            run.tally = observer.added(run.tally, arc.width * (weight / 6 / _PANELS), values)
        turning = [at(run.done + vertex(*own))[k] for k, own in enumerate(zip(*three, strict=True))]
        run.tally, run.done = _covering(run.tally, turning), run.done + 1
    return run.tally


@kernel()
def observe_origin(cell: Cell) -> None:
    """Where all have died out, observe the origin."""
    stepper = cell.stepper()
    origin, begun = stepper.at([cell.value(0)] * cell.dimension, cell.value(0)), cell.load(_BEGUN) + cell.load(_WEIGHT)
    observer = Observer(cell, stepper, origin)
    with cell.repeat("longest", tally=observer.empty) as run:
        steps = run.tally.steps + 1
        values = observer.values(origin._replace(time=begun + steps), steps)
        run.tally = observer.added(run.tally, 1, values)._replace(steps=steps)
    observer.store(run.tally, run.tally.steps)


@kernel()
def observed(cell: Cell) -> None:
    """The statistics, from the sums."""
    weight, rows = cell.load(_WEIGHT), []
    stays = any_of(cell.load(STATUS).equals(status) for status in (Status.RUNNING, Status.CYCLE, Status.EXTINCT))
    for centre, total, squares, low, high in zip(*map(cell.load, (_CENTRE, _SUM, _SQUARES, _LOW, _HIGH)), strict=True):
        variance = greater(0, fma(-total / weight, total, squares) / weight)
        row = [centre + total / weight, sqrt(variance), low, high]
        rows.append([select(stays & is_finite(total), value, math.nan) for value in row])
    for field, values in zip(OBSERVED, zip(*rows, strict=True), strict=True):
        cell.store(field, values)


def observing_cycles(longest: int) -> Iterator[Step]:
    yield with_status(Status.CYCLE, CHOSEN)
    yield from (begin_observing.on(CHOSEN, begun=0), observe_cycle.on(CHOSEN, longest=longest))


def observing_the_origin(begun: int, steps: int) -> Iterator[Step]:
    yield from (with_status(Status.EXTINCT, CHOSEN), begin_observing.on(CHOSEN, begun=begun))
    yield from (observe_origin.on(CHOSEN, repeats, longest=length) for length, repeats in segments(steps))
