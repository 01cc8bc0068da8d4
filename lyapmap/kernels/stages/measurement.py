"""The stages that measure an orbit: the map with its tangent vectors."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import (
    Vector,
    all_of,
    any_of,
    count_to_real,
    dot,
    fma,
    greater,
    is_finite,
    lesser,
    rescale,
    select,
    select_each,
    sqrt,
)
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.math.elementary import log
from lyapmap.kernels.language.statements import Operand, Precision, Stage, Value, numbered
from lyapmap.kernels.stages.batches import add_to_batches, note_lately
from lyapmap.kernels.stages.iteration import end_segment, widen, without_subnormals
from lyapmap.kernels.stages.species import CarefulCode, lost_species, survivors_first
from lyapmap.kernels.stages.tangent import burst_steps, carries_normal, generic_frame, orthogonalise, tangent_vectors


@dataclass(frozen=True)
class Wanted:
    """What is measured. The rest is left out of the loop."""

    exponents: int
    means: bool
    rotation: bool = False
    careful: bool = False  # the second pass, for cells with a lost species or a Jacobian that is hard to multiply up

    def name(self, stage: str) -> str:
        return f"{stage}_carefully" if self.careful else stage

    @property
    def series(self) -> list[str]:
        """The sums of growth that are kept: each exponent's, and that of the first two together."""
        return [*map(str, range(self.exponents)), *(["area"] if self.exponents > 1 else [])]


@dataclass(frozen=True)
class Prepare:
    warmed_up: bool


def _vectors(dynamics: Dynamics, wanted: Wanted) -> int:
    return dynamics.dimension if wanted.careful else tangent_vectors(dynamics, wanted.exponents)


def prepare_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    purpose = "Set the tangent vectors and clear the sums, before and after the warm-up."
    stage = Stage(wanted.name("prepare"), purpose, precision, rare=wanted.careful)
    size, warmed_up = dynamics.dimension, stage.flag("warmed_up")
    frame = [stage.load_all(f"tangent_{k}", size) for k in range(_vectors(dynamics, wanted))]
    fresh: Sequence[Sequence[Operand]] = generic_frame(size)
    if wanted.careful:
        code = CarefulCode(stage, dynamics, lost_species(stage, dynamics))
        fresh = survivors_first(code.lost, code.frame())
    for k, vector in enumerate(frame):
        # A singular point met during the warm-up says nothing about the attractor, so the vector starts again.
        stage.store_all(f"tangent_{k}", select_each(warmed_up & (dot(vector, vector) > 0), vector, fresh[k]))
    state = _warm_up_start(stage, dynamics, warmed_up, rewinds=wanted.careful)
    for name in ("low", "high", "min", "max"):
        stage.store_all(name, state)
    sums = [f"{kind}_{series}" for kind in ("batch", "growth", "scatter") for series in wanted.series]
    for name in (*sums, "recent_growth", *(["skipped"] if wanted.careful else [])):
        stage.store(name, 0)
    if wanted.means:
        stage.store_all("sum", [0] * size)
    return stage


def _warm_up_start(stage: Stage, dynamics: Dynamics, warmed_up: Value, rewinds: bool) -> Vector:
    """Before the warm-up, the first pass notes where the orbit is, and the second goes back there."""
    fields = [*numbered("x", dynamics.dimension), *(["time"] if dynamics.uses_clock else [])]
    now, noted = ([stage.load(prefix + field) for field in fields] for prefix in ("", "noted_"))
    values = select_each(warmed_up, now, noted) if rewinds else select_each(warmed_up, noted, now)
    for field, value in zip(fields, values, strict=True):
        stage.store(field if rewinds else f"noted_{field}", value)
    return (values if rewinds else now)[: dynamics.dimension]


def measure_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    purpose = "Iterate the map with its tangent vectors, and add up their growth."
    stage = Stage(wanted.name("measure"), purpose, precision, hot=True, rare=wanted.careful)
    code = CarefulCode(stage, dynamics, lost_species(stage, dynamics)) if wanted.careful else MapCode(stage, dynamics)
    size, run = dynamics.dimension, _iterate_with_tangent(code, wanted)
    if wanted.careful:
        stage.store("skipped", stage.load_flag("skipped") | run.skipped)
    norms = [sqrt(dot(vector, vector)) for vector in run.frame]
    for k, (vector, norm) in enumerate(zip(run.frame, norms, strict=True)):
        inverse = select(norm.equals(0), 0, 1 / norm)
        stage.store_all(f"tangent_{k}", without_subnormals([entry * inverse for entry in vector]))
    growth = _growth(code, run, norms, wanted)
    stage.store("stretched", greater(stage.load("growth_0"), stage.load("stretched")))
    add_to_batches(stage, dict(zip(wanted.series, [*growth, sum(growth[:2], stage.value(0))], strict=False)))
    note_lately(stage, growth[0])
    stage.store_all("low", list(map(lesser, run.low, stage.load_all("low", size))))
    stage.store_all("high", list(map(greater, run.high, stage.load_all("high", size))))
    if wanted.means:
        stage.store_all("sum", [a + b for a, b in zip(run.sum, stage.load_all("sum", size), strict=True)])
    end_segment(stage, dynamics, run.x, run.time, run.low, run.high)
    return stage


def _has_normal(dynamics: Dynamics, wanted: Wanted) -> bool:
    return carries_normal(dynamics, wanted.exponents) and not wanted.careful


def _iterate_with_tangent(code: MapCode, wanted: Wanted) -> SimpleNamespace:
    stage, size, vectors = code.stage, code.dynamics.dimension, _vectors(code.dynamics, wanted)
    start, no_bits = stage.load_all("x", size), stage.value(0, "bits")
    first = {"x": start, "low": start, "high": start, "sum": [0] * size, "time": stage.load("time"), "skipped": False}
    first |= {"frame": [stage.load_all(f"tangent_{k}", size) for k in range(vectors)], "area": 1, "divergence": 0}
    in_bursts = burst_steps(code.dynamics, stage.precision) > 1 and not wanted.careful
    with stage.repeat("bursts", **first, doublings=[no_bits] * vectors, area_doublings=no_bits) as run:
        carried = {name: getattr(run, name) for name in first}
        with stage.repeat("burst_steps", **carried) if in_bursts else nullcontext(run) as burst:
            _step_with_tangent(code, burst, wanted)
        vars(run).update(vars(burst))
        stage.comment("renormalisation")
        has_normal = _has_normal(code.dynamics, wanted)
        frame, doublings = zip(*map(rescale, run.frame), strict=True) if has_normal else orthogonalise(run.frame)
        run.frame, run.doublings = list(frame), [a + b for a, b in zip(run.doublings, doublings, strict=True)]
        (run.area,), more = rescale([run.area])
        run.area_doublings += more
    return run


def _step_with_tangent(code: MapCode, run: SimpleNamespace, wanted: Wanted) -> None:
    has_normal = _has_normal(code.dynamics, wanted)
    following, frame = code.push(run.x, run.time, run.frame[:1] if has_normal else run.frame)
    if has_normal:
        frame.append([dot(row, run.frame[1]) for row in code.cofactors(run.x, run.time)])
    area = run.area * code.determinant(run.x, run.time)
    if wanted.careful:  # a step that has no derivative is passed over
        sound = all_of(is_finite(entry) for vector in frame for entry in vector)
        frame = [select_each(sound, new, old) for new, old in zip(frame, run.frame, strict=True)]
        area, run.skipped = select(sound, area, run.area), run.skipped | ~sound
    run.frame, run.area = frame, area
    run.divergence += code.divergence(run.x, run.time)
    code.stage.comment("bookkeeping")
    run.x = following
    run.low, run.high = widen(run.low, run.high, run.x)
    run.sum = [total + value for total, value in zip(run.sum, run.x, strict=True)]
    run.time = code.tick(run.time)


def _growth(code: MapCode, run: SimpleNamespace, norms: Vector, wanted: Wanted) -> Vector:
    """The logarithm of each vector's growth over this segment. One that was not carried comes from the volume's."""
    stage = code.stage

    def logarithm(rest: Value, doublings: Value) -> Value:
        unbiased = fma(stage.argument("rescalings"), -stage.precision.bias, count_to_real(doublings))
        return fma(unbiased, math.log(2), log(rest))

    growth = list(map(logarithm, norms, run.doublings))
    if _has_normal(code.dynamics, wanted):
        growth[1] = _less(growth[1], growth[0])
    if len(growth) < wanted.exponents:
        if code.dynamics.is_flow:  # over many steps, the plain sum is as good as any rule of quadrature
            volume = run.divergence * code.size
        elif code.dynamics.is_constant(code.dynamics.determinant):
            volume = stage.argument("length") * log(abs(code.determinant([], run.time)))
        else:
            volume = logarithm(abs(run.area), run.area_doublings)
        growth.append(_less(volume, sum(growth, stage.value(0))))
    elif isinstance(code, CarefulCode) and code.dynamics.has_determinant:
        last = _less(logarithm(abs(run.area), run.area_doublings), sum(growth[:-1], stage.value(0)))
        growth[-1] = select(any_of(code.lost) | ~is_finite(last), growth[-1], last)
    return growth


def _less(whole: Value, part: Value) -> Value:
    return select(part.equals(-math.inf), part, whole - part)
