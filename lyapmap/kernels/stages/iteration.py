"""The two stages that every orbit runs through: `advance` for the transient, and `measure` with the tangent."""

import math
from contextlib import nullcontext
from enum import IntEnum

from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    all_of,
    any_of,
    count_to_real,
    dot,
    fma,
    greater,
    lesser,
    rescale,
    select,
    select_each,
    sqrt,
)
from lyapmap.kernels.language.elementary import log
from lyapmap.kernels.language.lowering import LARGEST_DETERMINANT, Dynamics, MapCode
from lyapmap.kernels.language.statements import Precision, Stage, Value

ESCAPE_RADIUS = {"float64": 1e100, "float32": 1e30}
# Below this a square underflows, so a population this small can no longer be trusted to recover correctly.
_DEEP = {"float64": 1e-150, "float32": 1e-18}


class Status(IntEnum):
    RUNNING = 0
    CYCLE = 1
    EXTINCT = 2
    DIVERGED = 3


def generic_frame(size: int) -> list[list[float]]:
    """Orthonormal vectors along no axis or diagonal, where an invariant subspace could trap them."""
    frame: list[list[float]] = []
    for row in range(size):
        vector = [math.sqrt(2.1 + 7.3 * (row * size + column) ** 3) % 1 + 0.25 for column in range(size)]
        for other in frame * 2:
            overlap = math.fsum(a * b for a, b in zip(vector, other, strict=True))
            vector = [a - overlap * b for a, b in zip(vector, other, strict=True)]
        norm = math.sqrt(math.fsum(a * a for a in vector))
        frame.append([a / norm for a in vector])
    return frame


def tangent_vectors(dimension: int, exponents: int) -> int:
    """How many vectors it takes to measure the leading `exponents`."""
    return exponents - 1 if exponents == dimension <= LARGEST_DETERMINANT else exponents


def burst_steps(dynamics: Dynamics, precision: Precision) -> int:
    """Steps between renormalisations. One vector needs no orthogonalising, and float64 has the range for four steps."""
    return 4 if precision.double and dynamics.dimension <= 2 else 1


def without_subnormals(values: Vector) -> Vector:
    # A decaying value can stick at a subnormal number for ever, which is slow and never equals zero.
    return [select(abs(value) < value.stage.precision.tiny, 0, value) for value in values]


def widen(low: Vector, high: Vector, state: Vector) -> tuple[Vector, Vector]:
    return list(map(lesser, state, low)), list(map(greater, state, high))


def _judge(stage: Stage, dynamics: Dynamics, state: Vector, low: Vector, high: Vector) -> Vector:
    """Store the state at the end of a segment and the orbit's fate. Returns the largest size of each variable."""
    stage.comment("bookkeeping: has the orbit escaped or died out?")
    size, precision = dynamics.dimension, stage.precision
    peak = [greater(abs(a), abs(b)) for a, b in zip(low, high, strict=True)]
    defined = all_of(value.equals(value) for value in state)
    fate = select(
        defined & all_of(top < ESCAPE_RADIUS[precision.name] for top in peak), Status.RUNNING, Status.DIVERGED
    )
    if dynamics.populations:
        deep = [scale * _DEEP[precision.name] for scale in stage.load_all("scale", size)]
        stayed_deep = all_of(top <= depth for top, depth in zip(peak, deep, strict=True))
        # While all decay, the first to underflow frees the others, and their recovery is an artefact.
        went_deep = all_of(abs(bottom) <= depth for bottom, depth in zip(low, deep, strict=True))
        underflowed = any_of(
            (before > 0) & (bottom < precision.tiny)
            for before, bottom in zip(stage.load_all("x", size), low, strict=True)
        )
        fate = select(stayed_deep | (went_deep & (underflowed | ~defined)), Status.EXTINCT, fate)
        stage.store_all("lowest", list(map(lesser, low, stage.load_all("lowest", size))))
    status = stage.load("status")
    stage.store("status", select(status.equals(Status.RUNNING), fate, status))
    stage.store_all("x", without_subnormals(state))
    stage.store_all("peak", peak)
    return peak


def advance_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("advance", "Iterate the map alone.", precision, hot=True)
    code, start = MapCode(stage, dynamics), stage.load_all("x", dynamics.dimension)
    with stage.repeat("steps", x=start, low=start, high=start, time=stage.argument("time")) as run:
        run.x = code.step(run.x, run.time)
        stage.comment("bookkeeping")
        run.low, run.high = widen(run.low, run.high, run.x)
        run.time += 1
    _judge(stage, dynamics, run.x, run.low, run.high)
    return stage


def _orthogonalise(vectors: Matrix) -> tuple[Matrix, Vector]:
    """Modified Gram-Schmidt that leaves lengths near 1, not at 1, and so needs no square root."""
    waiting, done, exponents = list(vectors), [], []
    while waiting:
        vector, exponent = rescale(waiting.pop(0))
        done.append(vector)
        exponents.append(exponent)
        # The tiny term lets a vector that a singular Jacobian wiped out stay zero, without NaN.
        inverse = -1 / dot(vector, vector, start=exponent.stage.precision.tiny)
        shares = [dot(other, vector) * inverse for other in waiting]
        waiting = [
            [fma(share, a, b) for a, b in zip(vector, other, strict=True)]
            for share, other in zip(shares, waiting, strict=True)
        ]
    return done, exponents


def measure_stage(dynamics: Dynamics, precision: Precision, exponents: int, means: bool) -> Stage:
    stage = Stage("measure", "Iterate the map with its tangent vectors, and add up their growth.", precision, hot=True)
    size = dynamics.dimension
    vectors, bursts = tangent_vectors(size, exponents), burst_steps(dynamics, precision) > 1
    code, start = MapCode(stage, dynamics), stage.load_all("x", size)
    frame = [stage.load_all(f"tangent_{k}", size) for k in range(vectors)]
    no_bits = stage.value(0, "bits")
    first = {"x": start, "low": start, "high": start, "sum": [0] * size, "time": stage.argument("time")}
    first |= {"frame": frame, "area": 1}
    with stage.repeat("bursts", **first, doublings=[no_bits] * vectors, area_doublings=no_bits) as run:
        carried = {name: getattr(run, name) for name in first}
        with stage.repeat("burst_steps", **carried) if bursts else nullcontext(run) as burst:
            following = code.step(burst.x, burst.time)
            jacobian = code.jacobian(burst.x, burst.time)
            stage.comment("tangent")
            burst.frame = [[dot(row, vector) for row in jacobian] for vector in burst.frame]
            burst.area *= code.determinant(burst.x, burst.time)
            stage.comment("bookkeeping")
            burst.x = following
            burst.low, burst.high = widen(burst.low, burst.high, burst.x)
            burst.sum = [total + value for total, value in zip(burst.sum, burst.x, strict=True)]
            burst.time += 1
        vars(run).update(vars(burst))
        stage.comment("renormalisation")
        run.frame, doublings = _orthogonalise(run.frame)
        run.doublings = [total + more for total, more in zip(run.doublings, doublings, strict=True)]
        (run.area,), more = rescale([run.area])
        run.area_doublings += more

    stage.comment("growth of each vector over this segment")
    length, counted = stage.argument("length"), stage.flag("counted")

    def growth_of(rest: Value, doublings: Value) -> Value:
        return fma(fma(stage.argument("rescalings"), -precision.bias, count_to_real(doublings)), math.log(2), log(rest))

    norms = [sqrt(dot(vector, vector)) for vector in run.frame]
    growth = list(map(growth_of, norms, run.doublings))
    if vectors < exponents:
        if dynamics.is_constant(dynamics.determinant):
            volume = length * log(abs(code.determinant([])))
        else:
            volume = growth_of(abs(run.area), run.area_doublings)
        others = sum(growth, stage.value(0))
        growth.append(select(others.equals(-math.inf), others, volume - others))
    _store_frame(stage, run.frame, norms, counted)
    series = {str(k): value for k, value in enumerate(growth)}
    if exponents > 1:
        series["area"] = growth[0] + growth[1]
    _add_to_batches(stage, {name: select(counted, value, 0) for name, value in series.items()})

    peak = _judge(stage, dynamics, run.x, run.low, run.high)
    for name, combine, values, applies in (
        ("low", lesser, run.low, counted),
        ("high", greater, run.high, counted),
        ("early_peak", greater, peak, stage.flag("early")),
        ("late_peak", greater, peak, stage.flag("late")),
        *([("sum", Value.__add__, run.sum, counted)] if means else []),
    ):
        before = stage.load_all(name, size)
        stage.store_all(name, select_each(applies, list(map(combine, values, before)), before))
    return stage


def _store_frame(stage: Stage, frame: Matrix, norms: Vector, counted: Value) -> None:
    if not frame:
        return
    # A singular point met during the warm-up says nothing about the attractor, so the vectors start again.
    keep = counted | all_of(norm > 0 for norm in norms)
    for k, (vector, norm, fresh) in enumerate(zip(frame, norms, generic_frame(len(frame[0])), strict=False)):
        inverse = select(norm.equals(0), 0, 1 / norm)
        stage.store_all(f"tangent_{k}", select_each(keep, without_subnormals([a * inverse for a in vector]), fresh))


def _add_to_batches(stage: Stage, growth: dict[str, Value]) -> None:
    """Keep each exponent's total growth and, by Welford's update, the scatter of its batch means."""
    stage.comment("batch means")
    closes = stage.flag("closes_batch")
    per_step, per_earlier_step, weight = map(stage.argument, ("per_step", "per_earlier_step", "weight"))
    for k, more in growth.items():
        batch, total, scatter = stage.load(f"batch_{k}") + more, stage.load(f"growth_{k}"), stage.load(f"scatter_{k}")
        deviation = batch * per_step - total * per_earlier_step
        stage.store(f"batch_{k}", select(closes, 0, batch))
        stage.store(f"growth_{k}", select(closes, total + batch, total))
        stage.store(f"scatter_{k}", select(closes, fma(deviation * weight, deviation, scatter), scatter))
