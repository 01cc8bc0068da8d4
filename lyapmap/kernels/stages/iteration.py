"""The stage that iterates the map alone, and how any stretch of an orbit ends."""

from dataclasses import dataclass

from lyapmap.kernels.language.arithmetic import Vector, all_of, any_of, first_that, greater, lesser, select
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.fates import Status, limits_of, start_scale


@dataclass(frozen=True)
class Steps:
    steps: int


def without_subnormals(values: Vector) -> Vector:
    # A decaying value can stick at a subnormal number for ever, which is slow and never equals zero.
    return [select(abs(value) < value.stage.precision.tiny, 0, value) for value in values]


def widen(low: Vector, high: Vector, state: Vector) -> tuple[Vector, Vector]:
    return list(map(lesser, state, low)), list(map(greater, state, high))


def peaks(low: Vector, high: Vector) -> Vector:
    return [greater(abs(a), abs(b)) for a, b in zip(low, high, strict=True)]


def chosen(stage: Stage, values: Vector) -> Value:
    """The value of the variable whose number is the argument `variable`."""
    return first_that([(stage.argument("variable").equals(k), value) for k, value in enumerate(values)], values[0])


def store_state(stage: Stage, dynamics: Dynamics, state: Vector, time: Value) -> None:
    stage.store_all("x", without_subnormals(state))
    if dynamics.uses_clock:
        stage.store("time", time)


def end_segment(stage: Stage, dynamics: Dynamics, state: Vector, time: Value, low: Vector, high: Vector) -> None:
    """Store where the orbit is, the largest size of each variable on the way, and whether it escaped or died out."""
    stage.comment("bookkeeping: has the orbit escaped or died out?")
    peak, defined = peaks(low, high), all_of(value.equals(value) for value in state)
    fate = select(defined & all_of(top < limits_of(stage).escape for top in peak), Status.RUNNING, Status.DIVERGED)
    if dynamics.populations:
        fate = select(_all_died(stage, low, peak, defined), Status.EXTINCT, fate)
        stage.store_all("lowest", list(map(lesser, low, stage.load_all("lowest", len(low)))))
    status = stage.load("status")
    stage.store("status", select(status.equals(Status.RUNNING), fate, status))
    stage.store_all("peak", peak)
    store_state(stage, dynamics, state, time)


def _all_died(stage: Stage, low: Vector, peak: Vector, defined: Value) -> Value:
    deep = [scale * limits_of(stage).deep for scale in start_scale(stage, len(low))]
    stayed_deep = all_of(top <= depth for top, depth in zip(peak, deep, strict=True))
    # While all decay, the first to underflow frees the others, and their recovery is an artefact.
    went_deep = all_of(abs(bottom) <= depth for bottom, depth in zip(low, deep, strict=True))
    underflowed = any_of(
        (before > 0) & (bottom < stage.precision.tiny)
        for before, bottom in zip(stage.load_all("x", len(low)), low, strict=True)
    )
    return stayed_deep | (went_deep & (underflowed | ~defined))


def advance_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("advance", "Iterate the map alone.", precision, hot=True)
    code, start = MapCode(stage, dynamics), stage.load_all("x", dynamics.dimension)
    with stage.repeat("steps", x=start, low=start, high=start, time=stage.load("time")) as run:
        code.advance(run)
        stage.comment("bookkeeping")
        run.low, run.high = widen(run.low, run.high, run.x)
    end_segment(stage, dynamics, run.x, run.time, run.low, run.high)
    return stage
