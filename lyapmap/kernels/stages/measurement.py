"""The stages that measure an orbit: the map with its tangent vectors, and the sums that the results are made from."""

import math
from contextlib import nullcontext
from dataclasses import dataclass
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import (
    Vector,
    all_of,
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
from lyapmap.kernels.language.lowering import Dynamics, MapCode
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.iteration import end_segment, peaks, widen, without_subnormals
from lyapmap.kernels.stages.tangent import burst_steps, carries_normal, generic_frame, orthogonalise, tangent_vectors

QUARTERS = 4


@dataclass(frozen=True)
class Wanted:
    """What is measured. The rest is left out of the loop."""

    exponents: int
    means: bool
    rotation: bool = False

    @property
    def series(self) -> list[str]:
        """The sums of growth that are kept: each exponent's, and that of the first two together."""
        return [*map(str, range(self.exponents)), *(["area"] if self.exponents > 1 else [])]


@dataclass(frozen=True)
class Prepare:
    warmed_up: bool


@dataclass(frozen=True)
class Segment:
    """A part of the batch that covers the measured steps from `batch_start` to `batch_end`."""

    bursts: int
    burst_steps: int
    batch_start: int
    batch_end: int
    closes_batch: bool
    suspect_below: float = -math.inf  # growth since the last look that makes a cycle worth searching for
    looks: bool = False

    @property
    def length(self) -> int:
        return self.bursts * self.burst_steps

    @property
    def rescalings(self) -> int:
        return self.bursts

    @property
    def per_step(self) -> float:
        return 1 / (self.batch_end - self.batch_start)

    @property
    def per_earlier_step(self) -> float:
        return 1 / max(self.batch_start, 1)

    @property
    def weight(self) -> float:
        return self.batch_start * (self.batch_end - self.batch_start) / self.batch_end


def prepare_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    stage = Stage("prepare", "Set the tangent vectors and clear the sums, before and after the warm-up.", precision)
    size, warmed_up = dynamics.dimension, stage.flag("warmed_up")
    frame = [stage.load_all(f"tangent_{k}", size) for k in range(tangent_vectors(size, wanted.exponents))]
    # A singular point met during the warm-up says nothing about the attractor, so the vectors start again.
    keep = all_of([warmed_up, *(dot(vector, vector) > 0 for vector in frame)])
    for k, (vector, fresh) in enumerate(zip(frame, generic_frame(size), strict=False)):
        stage.store_all(f"tangent_{k}", select_each(keep, vector, fresh))
    state = stage.load_all("x", size)
    for name in ("low", "high", "min", "max"):
        stage.store_all(name, state)
    for name in (f"{kind}_{series}" for kind in ("batch", "growth", "scatter") for series in wanted.series):
        stage.store(name, 0)
    stage.store("recent_growth", 0)
    if wanted.means:
        stage.store_all("sum", [0] * size)
    if dynamics.is_steep_at_zero:
        stage.store_all("origin", select_each(warmed_up, stage.load_all("origin", size), state))
    return stage


def rewind_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("rewind", "Go back to where the warm-up began.", precision, rare=True)
    stage.store_all("x", stage.load_all("origin", dynamics.dimension))
    if dynamics.uses_step_number:
        stage.store("time", stage.argument("time"))
    return stage


def measure_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    purpose = "Iterate the map with its tangent vectors, and add up their growth."
    stage = Stage(
        "remeasure" if dynamics.avoids_zero else "measure", purpose, precision, hot=True, rare=dynamics.avoids_zero
    )
    code, size = MapCode(stage, dynamics), dynamics.dimension
    run = _iterate_with_tangent(code, wanted.exponents)
    norms = [sqrt(dot(vector, vector)) for vector in run.frame]
    for k, (vector, norm) in enumerate(zip(run.frame, norms, strict=True)):
        inverse = select(norm.equals(0), 0, 1 / norm)
        stage.store_all(f"tangent_{k}", without_subnormals([entry * inverse for entry in vector]))
    growth = _growth(code, run, norms, wanted.exponents)
    _add_to_batches(stage, dict(zip(wanted.series, [*growth, sum(growth[:2], stage.value(0))], strict=False)))
    _note_suspects(stage, growth[0])
    stage.store_all("low", list(map(lesser, run.low, stage.load_all("low", size))))
    stage.store_all("high", list(map(greater, run.high, stage.load_all("high", size))))
    if wanted.means:
        stage.store_all("sum", [a + b for a, b in zip(run.sum, stage.load_all("sum", size), strict=True)])
    end_segment(stage, dynamics, run.x, run.time, run.low, run.high)
    return stage


def _iterate_with_tangent(code: MapCode, exponents: int) -> SimpleNamespace:
    stage, size = code.stage, code.dynamics.dimension
    vectors, has_normal = tangent_vectors(size, exponents), carries_normal(size, exponents)
    start, no_bits = stage.load_all("x", size), stage.value(0, "bits")
    first = {"x": start, "low": start, "high": start, "sum": [0] * size, "time": stage.load("time")}
    first |= {"frame": [stage.load_all(f"tangent_{k}", size) for k in range(vectors)], "area": 1}
    in_bursts = burst_steps(code.dynamics, stage.precision) > 1
    with stage.repeat("bursts", **first, doublings=[no_bits] * vectors, area_doublings=no_bits) as run:
        carried = {name: getattr(run, name) for name in first}
        with stage.repeat("burst_steps", **carried) if in_bursts else nullcontext(run) as burst:
            _step_with_tangent(code, burst, has_normal)
        vars(run).update(vars(burst))
        stage.comment("renormalisation")
        run.frame, doublings = zip(*map(rescale, run.frame), strict=True) if has_normal else orthogonalise(run.frame)
        run.frame = list(run.frame)
        run.doublings = [total + more for total, more in zip(run.doublings, doublings, strict=True)]
        (run.area,), more = rescale([run.area])
        run.area_doublings += more
    return run


def _step_with_tangent(code: MapCode, run: SimpleNamespace, has_normal: bool) -> None:
    following, jacobian = code.step(run.x, run.time), code.jacobian(run.x, run.time)
    code.stage.comment("tangent")
    matrices = [jacobian, code.cofactors(run.x, run.time)] if has_normal else [jacobian] * len(run.frame)
    run.frame = [[dot(row, vector) for row in matrix] for matrix, vector in zip(matrices, run.frame, strict=True)]
    run.area *= code.determinant(run.x, run.time)
    code.stage.comment("bookkeeping")
    run.x = following
    run.low, run.high = widen(run.low, run.high, run.x)
    run.sum = [total + value for total, value in zip(run.sum, run.x, strict=True)]
    run.time += 1


def _growth(code: MapCode, run: SimpleNamespace, norms: Vector, exponents: int) -> Vector:
    """The logarithm of each vector's growth over this segment. One that was not carried comes from the determinant."""
    stage = code.stage

    def logarithm(rest: Value, doublings: Value) -> Value:
        unbiased = fma(stage.argument("rescalings"), -stage.precision.bias, count_to_real(doublings))
        return fma(unbiased, math.log(2), log(rest))

    growth = list(map(logarithm, norms, run.doublings))
    if carries_normal(code.dynamics.dimension, exponents):
        growth[1] = _less(growth[1], growth[0])
    if len(growth) < exponents:
        if code.dynamics.is_constant(code.dynamics.determinant):
            volume = stage.argument("length") * log(abs(code.determinant([])))
        else:
            volume = logarithm(abs(run.area), run.area_doublings)
        growth.append(_less(volume, sum(growth, stage.value(0))))
    return growth


def _less(whole: Value, part: Value) -> Value:
    return select(part.equals(-math.inf), part, whole - part)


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


def _note_suspects(stage: Stage, growth: Value) -> None:
    recent = stage.load("recent_growth") + growth
    # NaN is suspect too: that is a derivative that does not exist.
    stage.store("suspect", ~(recent >= stage.argument("suspect_below")))
    stage.store("recent_growth", select(stage.flag("looks"), 0, recent))


def mark_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage(
        "mark", "Close a quarter of the measured steps, keeping the largest size of each variable.", precision
    )
    size = dynamics.dimension
    low, high, state = (stage.load_all(name, size) for name in ("low", "high", "x"))
    stage.store_all("min", list(map(lesser, low, stage.load_all("min", size))))
    stage.store_all("max", list(map(greater, high, stage.load_all("max", size))))
    for quarter, peak in enumerate([*quarter_peaks(stage, size)[1:], peaks(low, high)]):
        stage.store_all(f"quarter_{quarter}", peak)
    stage.store_all("low", state)
    stage.store_all("high", state)
    return stage


def quarter_peaks(stage: Stage, size: int) -> list[Vector]:
    return [stage.load_all(f"quarter_{quarter}", size) for quarter in range(QUARTERS)]


def standard_error(stage: Stage, series: str) -> Value:
    """The stage needs the argument `error_factor`: one over the steps and the batches' degrees of freedom."""
    return sqrt(stage.load(f"scatter_{series}") * stage.argument("error_factor"))
