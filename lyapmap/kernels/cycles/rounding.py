"""Whether rounding decides a cycle: one that touches a jump, or whose points have lost their digits, as in 1 - x."""

from functools import reduce

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import Cell, kernel
from lyapmap.kernels.language.arithmetic import Vector, any_of, fma, generic_frame, greater, magnitudes
from lyapmap.kernels.results import LAP, MAX, MIN, REASON, DoubtReason, store_doubt


@kernel()
def nudge_cycle(cell: Cell) -> None:
    """Go twice round with two copies, which are moved to either side by a few last digits at every step."""
    stepper, dynamics = cell.stepper(), cell.dynamics
    peak = stepper.equations.within_a_turn(magnitudes(cell.load(MIN), cell.load(MAX)))
    least = reduce(greater, peak) * thresholds.FLAT_RANGE
    widths = [(size + least) * cell.limits.fragile for size in stepper.equations.sizes(peak)]

    def nudged(state: Vector, sign: int) -> Vector:
        moved = list(state)
        for k, share in enumerate(generic_frame(cell.dimension)[0]):
            if dynamics.step[k].op not in ("floor", "round", "trunc"):  # a count has no rounding error
                size = abs(state[k]) if dynamics.zero_groups[k] else peak[k]
                moved[k] = fma(size, sign * (1 + share) * thresholds.NUDGE * cell.precision.epsilon, state[k])
        return moved

    orbit = stepper.load()
    copies = [nudged(orbit.state, sign) for sign in (1, -1)]
    with stepper.advance(orbit, cell.load(LAP) * 2, copies=copies, strays=False) as run:
        copies = [stepper.step(run.previous._replace(state=copy)).state for copy in run.copies]
        for gaps in (stepper.equations.difference(copy, run.orbit.state) for copy in copies):
            run.strays |= any_of(abs(gap) > width for gap, width in zip(gaps, widths, strict=True))
        run.copies = list(map(nudged, copies, (1, -1)))
    reason = cell.load(REASON)
    store_doubt(cell, [(reason > 0, reason), (run.strays, DoubtReason.ROUNDING)])
