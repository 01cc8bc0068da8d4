"""The error of a fixed step, so that a step that is too large does not pass for dynamics."""

from collections.abc import Iterator
from functools import reduce

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import CHOSEN, START, Cell, kernel
from lyapmap.kernels.language.arithmetic import Vector, applied, generic_frame, greater, is_nan, magnitudes, select
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.plan import Keep, Step
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.results import (
    LAP,
    MAX,
    MIN,
    PERIOD,
    REASON,
    STEP_ERROR,
    DoubtReason,
    Status,
    store_doubt,
    with_status,
)
from lyapmap.kernels.steppers.stepper import Orbit, Stepper

EARLY_ERROR: Field[Value] = Field("early_error", "the same in the first steps of an orbit with no period")

_LEAST_SIZE = 1e-3  # of the largest variable, unless they are populations
_CHECKED_STEPS, _FIRST_STEPS, _STEPS_OF_AN_ESCAPE = 4096, 256, 4


def checking_the_step() -> Iterator[Step]:
    """An orbit that escaped has no attractor to try the step on, and one with no period may have been thrown off."""
    for status in (Status.RUNNING, Status.CYCLE, Status.EXTINCT, Status.ESCAPING, Status.DIVERGED):
        has_escaped = status in (Status.ESCAPING, Status.DIVERGED)
        longest = _STEPS_OF_AN_ESCAPE if has_escaped else _CHECKED_STEPS
        yield with_status(status, CHOSEN)
        yield step_error.on(CHOSEN, longest=longest, from_start=has_escaped, is_early=False)
        if not has_escaped:
            yield Keep(CHOSEN, CHOSEN, PERIOD, 0)
            yield step_error.on(CHOSEN, longest=_FIRST_STEPS, from_start=True, is_early=True)


@kernel(hot=True)
def step_error(cell: Cell) -> None:
    """Set each of some steps, or of a cycle's lap, beside two of half its size."""
    stepper, sizes, from_start = cell.stepper(cell.blocks()), _sizes(cell), cell.flag("from_start")
    stepper = stepper.with_size(select(from_start, stepper.usual_size, stepper.size))
    halves, weights = stepper.with_size(stepper.size * 0.5), [1 / size for size in sizes]
    vector = [size * entry for size, entry in zip(sizes, generic_frame(len(sizes))[0], strict=True)]
    orbit, lap = stepper.select(from_start, stepper.at(cell.load(START), cell.value(0)), stepper.load()), cell.load(LAP)
    with stepper.advance(orbit, select((lap > 0) & ~from_start, lap, cell.argument("longest")), error=0) as run:
        finer = halves.step(halves.step(run.previous))
        of_state = _largest(stepper.equations.difference(finer.state, run.orbit.state), weights)
        of_tangent = _largest(_first_omitted_term(stepper, run.previous, vector), weights)
        run.error = greater(of_tangent, greater(select(is_nan(of_state), 0, of_state), run.error))
    is_early, reason = cell.flag("is_early"), cell.load(REASON)
    cell.store(EARLY_ERROR, select(is_early, run.error, 0))
    cell.store(STEP_ERROR, select(is_early, cell.load(STEP_ERROR), run.error))
    # This reason comes first, as no other remedy helps while it holds.
    is_too_large = ~is_early & (run.error > thresholds.LARGEST_STEP_ERROR)
    store_doubt(cell, [(is_too_large, DoubtReason.STEP_ERROR), (reason > 0, reason)])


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
