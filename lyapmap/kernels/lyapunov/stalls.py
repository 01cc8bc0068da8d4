"""Judge a flow's own steps: what becomes of an orbit whose stepper gave up, and whether stiffness kept it in doubt.

Many escapes grow stiffer as they go, so no explicit method can follow them out. An implicit one then looks ahead, to
tell such an escape from a stiff orbit that stays.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import cast

from lyapmap.kernels import results, thresholds
from lyapmap.kernels.cell import CHOSEN, START, Cell, kernel
from lyapmap.kernels.language.arithmetic import (
    Vector,
    applied,
    dot,
    fma,
    generic_frame,
    greater,
    lesser,
    magnitudes,
    moved,
    select,
    select_each,
    solve,
    sqrt,
)
from lyapmap.kernels.language.math.elementary import log
from lyapmap.kernels.language.plan import ALL, Keep, Step
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.lyapunov.trends import UNDECIDED, store_unknown
from lyapmap.kernels.orbits.iteration import Range
from lyapmap.kernels.results import DoubtReason, SpectrumClass, Status, with_status
from lyapmap.kernels.steppers.adaptive import Adaptive

_GAMMA = 1 + math.sqrt(0.5)  # of the Rosenbrock method of order 2, which makes it L-stable
_ROUGH = 0.03  # its tolerance, which lets it damp a fast swing and follow the trend
_STRETCHES, _STRETCH = 3, 2048  # of its attempts; each can cover some fifty doublings
_CHECKED, _CHECKED_IN_DOUBT = 64, 4096  # attempts


def resolving_stalls() -> Iterator[Step]:
    yield from (with_status(Status.STALLED, CHOSEN), follow_stalled.on(CHOSEN))


def checking_own_steps() -> Iterator[Step]:
    yield from (own_step_error.on(ALL, attempts=_CHECKED), with_status(Status.RUNNING, CHOSEN))
    yield from (Keep(CHOSEN, CHOSEN, UNDECIDED), stiffness.on(CHOSEN, attempts=_CHECKED_IN_DOUBT))


def _size(state: Vector) -> Value:
    return reduce(greater, map(abs, state))


@kernel(rare=True)
def follow_stalled(cell: Cell) -> None:
    """Give a stalled orbit its results, and mark it as escaping if an implicit method shows that it does."""
    stepper = cast(Adaptive, cell.stepper())
    orbit, escapes = stepper.load(), cell.never
    reason = stepper.trouble(orbit)
    if not cell.dynamics.formulas.resets:
        first = {"state": orbit.state, "clock": stepper.clock(orbit), "h": orbit.control["size"] * stepper.size}
        with cell.repeat(_STRETCHES, **first, peaks=[0] * _STRETCHES) as run:
            first = {name: getattr(run, name) for name in first}
            with cell.repeat(_STRETCH, **first, covered=Range(run.state, run.state)) as one:
                # A variable that keeps its sign may be a population in a deep dip, whose digits matter.
                ends = zip(one.state, *one.covered, strict=True)
                sizes = [select(low * high < 0, high - low, abs(value)) for value, low, high in ends]
                state, error = _implicit_step(stepper, one.state, one.clock, one.h, sizes)
                is_taken = (error <= 1) & (_size(one.state) < cell.limits.escape)
                one.state, one.clock = select_each(is_taken, state, one.state), one.clock + select(is_taken, one.h, 0)
                one.h *= lesser(greater(0.8 / sqrt(error), cell.value(0.2)), cell.value(3))
                one.covered = one.covered.including(one.state)
            run.state, run.clock, run.h, run.peaks = (
                one.state,
                one.clock,
                one.h,
                [*run.peaks[1:], _size(magnitudes(*one.covered))],
            )
        *_, early, middle, late = run.peaks
        rises = (middle > early * thresholds.RISING) & (late > middle * thresholds.RISING)
        is_far = late > _size(cell.load(START)) * thresholds.TREND
        escapes = reason.equals(DoubtReason.STIFFNESS) & ((late >= cell.limits.escape) | (rises & is_far))
    store_unknown(cell, SpectrumClass.UNRESOLVED, reason)
    cell.store(results.FINAL, stepper.unwrapped(orbit))
    cell.store(results.STATUS, select(escapes, Status.ESCAPING, Status.STALLED))


def _implicit_step(stepper: Adaptive, state: Vector, clock: Value, h: Value, sizes: Vector) -> tuple[Vector, Value]:
    """The end of the step, and its error beside the bound. It is of order 2 whatever matrix it is given."""
    equations, factor = stepper.equations, h * -_GAMMA
    rows = enumerate(equations.jacobian(state, clock))
    matrix = [[fma(entry, factor, i == j) for j, entry in enumerate(row)] for i, row in rows]
    first = solve(matrix, equations.right_sides(state, clock))
    second = solve(matrix, moved(equations.right_sides(moved(state, h, first), clock + h), -2, first))
    misses = [(a + b) * (h * 0.5) for a, b in zip(first, second, strict=True)]
    least = _size(sizes) * stepper.noise**0.5
    ratios = [miss / ((size + least) * _ROUGH) for miss, size in zip(misses, sizes, strict=True)]
    return [a + b for a, b in zip(moved(state, h, first), misses, strict=True)], sqrt(dot(ratios, ratios))


@kernel()
def own_step_error(cell: Cell) -> None:
    """Note the unit of time, and the largest error that the pair estimates in some steps from the orbit's end."""
    stepper = cast(Adaptive, cell.stepper())
    with cell.repeat("attempts", orbit=stepper.prepared(stepper.load(), math.inf), error=0) as run:
        run.orbit = stepper.attempt(run.orbit)
        run.error = greater(lesser(1, run.orbit.control["error"]), run.error)
    cell.store(results.STEP_ERROR, lesser(thresholds.LARGEST_STEP_ERROR, sqrt(run.error) * stepper.tolerance))
    cell.store(results.TIME_STEP, stepper.usual_size)


@kernel(rare=True, late=True)
def stiffness(cell: Cell) -> None:
    """Blame the doubt on stiffness if the steps are held down by the fastest rate, which the power method finds."""
    stepper = cast(Adaptive, cell.stepper())
    first = {"vector": generic_frame(cell.dimension)[0], "growth": 0, "steps": 0}
    with cell.repeat("attempts", orbit=stepper.prepared(stepper.load(), math.inf), **first) as run:
        run.orbit = orbit = stepper.attempt(run.orbit)
        image = applied(stepper.equations.jacobian(orbit.state, stepper.clock(orbit)), run.vector)
        length, width = sqrt(dot(image, image)), orbit.control["width"]
        run.vector = select_each(length > 0, [entry * (1 / length) for entry in image], run.vector)
        run.growth += select(width > 0, log(length * width * stepper.size), 0)
        run.steps += select(width > 0, 1, 0)
    is_stiff, reason = run.growth > run.steps * math.log(thresholds.STIFF_STEP), cell.load(results.REASON)
    results.store_doubt(cell, [(is_stiff, DoubtReason.STIFFNESS), (reason > 0, reason)])


OWN_STEP_STAGES = [follow_stalled, own_step_error, stiffness]
