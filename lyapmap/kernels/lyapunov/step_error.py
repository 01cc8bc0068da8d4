"""The error of a stepper's steps, so that a step that is too large does not pass for dynamics."""

import math
from collections.abc import Iterator
from functools import reduce

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import CHOSEN, RUNNING, START, STILL_RUNNING, Cell, kernel
from lyapmap.kernels.language.arithmetic import Vector, applied, generic_frame, greater, is_nan, magnitudes, select
from lyapmap.kernels.language.plan import Step
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.orbits.iteration import LONGEST_SEGMENT, iterating, starting
from lyapmap.kernels.results import (
    LAP,
    MAX,
    MIN,
    REASON,
    STATUS,
    STEP_ERROR,
    DoubtReason,
    Status,
    store_doubt,
    with_status,
)
from lyapmap.kernels.steppers.stepper import Orbit, Stepper

_LEAST_SIZE = 1e-3  # of the largest variable, unless they are populations
_CHECKED_STEPS, _FIRST_CHECKED_STEPS = 4096, 4
_FINER = 8  # times as many steps, with which an escape is tried again


def checking_the_step(steps: int) -> Iterator[Step]:
    """An orbit that escaped has no attractor to try the step on. It is tried at the start, and run more finely."""
    for status in (Status.RUNNING, Status.CYCLE, Status.EXTINCT, Status.ESCAPING, Status.DIVERGED):
        yield with_status(status, CHOSEN)
        if has_escaped := status in (Status.ESCAPING, Status.DIVERGED):
            yield starting(CHOSEN)
        yield step_error.on(CHOSEN, longest=_FIRST_CHECKED_STEPS if has_escaped else _CHECKED_STEPS)
    yield starting(CHOSEN, step_share=1 / _FINER)
    yield with_status(Status.RUNNING, RUNNING, CHOSEN)
    for doubling in range((_FINER * steps // LONGEST_SEGMENT + 1).bit_length()):
        yield from iterating(RUNNING, LONGEST_SEGMENT << doubling)
        yield STILL_RUNNING
    yield recheck_divergence.on(CHOSEN)


@kernel(hot=True)
def step_error(cell: Cell) -> None:
    """Set each of some steps, or of a cycle's lap, beside two of half its size."""
    stepper, sizes, lap = cell.stepper(cell.blocks()), _sizes(cell), cell.load(LAP)
    halves, weights = stepper.with_size(stepper.size * 0.5), [1 / size for size in sizes]
    vector = [size * entry for size, entry in zip(sizes, generic_frame(len(sizes))[0], strict=True)]
    with stepper.advance(stepper.load(), select(lap > 0, lap, cell.argument("longest")), error=0) as run:
        finer = halves.step(halves.step(run.previous))
        of_state = _largest(stepper.equations.difference(finer.state, run.orbit.state), weights)
        of_tangent = _largest(_first_omitted_term(stepper, run.previous, vector), weights)
        run.error = greater(of_tangent, greater(select(is_nan(of_state), 0, of_state), run.error))
    cell.store(STEP_ERROR, run.error)
    _doubt_if(cell, run.error > thresholds.LARGEST_STEP_ERROR)


def _sizes(cell: Cell) -> Vector:
    sizes = list(map(greater, magnitudes(cell.load(MIN), cell.load(MAX)), map(abs, cell.load(START))))
    sizes = cell.stepper().equations.within_a_turn(sizes)
    if not cell.dynamics.populations:
        sizes = [greater(reduce(greater, sizes) * _LEAST_SIZE, value) for value in sizes]
    return [select(value > 0, value, 1) for value in sizes]


def _largest(offsets: Vector, weights: Vector) -> Value:
    return reduce(greater, [abs(offset) * weight for offset, weight in zip(offsets, weights, strict=True)])


def _first_omitted_term(stepper: Stepper, orbit: Orbit, vector: Vector) -> Vector:
    """Of the series for exp(h J) v. It also sees a fast rate where the state is at rest."""
    jacobian = stepper.equations.jacobian(orbit.state, stepper.clock(orbit))
    for power in range(1, stepper.order + 2):
        vector = [entry * (stepper.size * (1 / power)) for entry in applied(jacobian, vector)]
    return vector


@kernel()
def recheck_divergence(cell: Cell) -> None:
    """An orbit that diverged, but does not with finer steps, did so because of the step."""
    stays = ~cell.load(STATUS).equals(Status.DIVERGED)
    cell.store(STEP_ERROR, select(stays, math.inf, cell.load(STEP_ERROR)))
    _doubt_if(cell, stays)


def _doubt_if(cell: Cell, too_large: Value) -> None:
    """This reason comes first, as no other remedy helps while it holds."""
    reason = cell.load(REASON)
    store_doubt(cell, [(too_large, DoubtReason.STEP_ERROR), (reason > 0, reason)])
