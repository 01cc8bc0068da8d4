"""Whether rounding decides a cycle: one that touches a jump, or whose points have lost their digits, as in 1 - x."""

import math
from functools import reduce

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import Cell, kernel
from lyapmap.kernels.language.arithmetic import Vector, floor, fma, generic_frame, greater, lesser, magnitudes, select
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.results import LAP, MAX, MIN, MLE, REASON, DoubtReason, store_doubt


@kernel()
def nudge_cycle(cell: Cell) -> None:
    """Go twice round with two copies, which are moved to either side by a few last digits at every step."""
    stepper, dynamics = cell.stepper(), cell.dynamics
    peak = stepper.equations.within_a_turn(magnitudes(cell.load(MIN), cell.load(MAX)))
    least = fma(reduce(greater, peak), thresholds.FLAT_RANGE, cell.precision.tiny)
    weights = [1 / (size + least) for size in stepper.equations.sizes(peak)]

    def nudged(state: Vector, sign: int) -> Vector:
        moved = list(state)
        for k, share in enumerate(generic_frame(cell.dimension)[0]):
            if dynamics.step[k].op not in ("floor", "round", "trunc"):  # a count has no rounding error
                size = abs(state[k]) if dynamics.zero_groups[k] else peak[k]
                moved[k] = fma(size, sign * (1 + share) * thresholds.NUDGE * cell.precision.epsilon, state[k])
        return moved

    orbit = stepper.load()
    copies = [nudged(orbit.state, sign) for sign in (1, -1)]
    lap, difference = cell.load(LAP), stepper.equations.difference

    def distance(a: Vector, b: Vector) -> Value:
        return reduce(greater, [abs(gap) * weight for gap, weight in zip(difference(a, b), weights, strict=True)])

    with stepper.advance(orbit, lap * 2, copies=copies, stray=0, part=math.inf) as run:
        copies = [stepper.step(run.previous._replace(state=copy)).state for copy in run.copies]
        gaps = [distance(copy, run.orbit.state) for copy in copies]
        run.stray = greater(gaps[0], greater(gaps[1], run.stray))  # a copy that leaves the domain shows nothing
        run.copies = list(map(nudged, copies, (1, -1)))
        parts = lap / run.orbit.steps
        is_shorter = (parts > 1) & floor(parts).equals(parts) & stepper.in_phase(run.orbit, orbit)
        run.part = select(is_shorter, lesser(distance(run.orbit.state, orbit.state), run.part), run.part)
    # A part of the lap that closes as well as rounding allows may be the true cycle. Errors add up for as many laps as
    # the cycle takes to draw them in.
    pull = lesser(1, greater(cell.limits.reach, cell.load(MLE) * lap * -2))
    is_fragile = (run.stray > cell.limits.fragile) | (run.part * pull < run.stray * thresholds.NUDGE)
    reason = cell.load(REASON)
    store_doubt(cell, [(reason > 0, reason), (is_fragile, DoubtReason.ROUNDING)])
