"""The stages that estimate the error of a flow's step, so that a step that is too large does not pass for dynamics."""

import math
from dataclasses import dataclass
from functools import reduce

from lyapmap.kernels.language.arithmetic import Vector, dot, greater, is_nan, select
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.fates import Status
from lyapmap.kernels.stages.iteration import peaks
from lyapmap.kernels.stages.species import CarefulCode, lost_species
from lyapmap.kernels.stages.tangent import generic_frame

LARGEST_STEP_ERROR = 1e-3
_ORDER = 4
_LEAST_SIZE = 1e-3  # of the largest variable, unless they are populations


@dataclass(frozen=True)
class Audit:
    longest: int  # a cycle takes one lap instead


def _sizes(stage: Stage, dynamics: Dynamics) -> Vector:
    size = dynamics.dimension
    tops = zip(
        peaks(stage.load_all("min", size), stage.load_all("max", size)), stage.load_all("start", size), strict=True
    )
    sizes = [greater(top, abs(start)) for top, start in tops]
    if not dynamics.populations:
        sizes = [greater(reduce(greater, sizes) * _LEAST_SIZE, value) for value in sizes]
    return [select(value > 0, value, 1) for value in sizes]


def _largest(offsets: Vector, weights: Vector) -> Value:
    return reduce(greater, [abs(offset) * weight for offset, weight in zip(offsets, weights, strict=True)])


def _tangent_error(code: MapCode, state: Vector, time: Value, vector: Vector) -> Vector:
    """The first term that the method leaves out of exp(h J) v. It also sees a fast rate where the state is at rest."""
    slopes = code.slopes(state, code.clock(time))
    for power in range(1, _ORDER + 2):
        vector = [dot(row, vector) * (code.size * (1 / power)) for row in slopes]
    return vector


def audit_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("audit", "Set each of some steps beside two of half its size.", precision, hot=True)
    code, sizes = CarefulCode(stage, dynamics, lost_species(stage, dynamics)), _sizes(stage, dynamics)
    halves, weights, lap = code.with_size(code.size * 0.5), [1 / size for size in sizes], stage.load("lap")
    vector = [size * entry for size, entry in zip(sizes, generic_frame(len(sizes))[0], strict=True)]
    length = select(lap > 0, lap, stage.argument("longest"))
    first = {"x": stage.load_all("x", len(sizes)), "time": stage.load("time")}
    with stage.repeat_while(lambda s: s.steps < length, **first, error=0, steps=0) as run:
        finer = halves.step(halves.step(run.x, run.time), halves.tick(run.time))
        of_tangent = _largest(_tangent_error(code, run.x, run.time, vector), weights)
        code.advance(run)
        of_state = _largest(code.difference(finer, run.x), weights)
        run.error = greater(of_tangent, greater(select(is_nan(of_state), 0, of_state), run.error))
        run.steps += 1
    stage.store("step_error", run.error)
    stage.store("doubtful", stage.load_flag("doubtful") | (run.error > LARGEST_STEP_ERROR))
    return stage


def blame_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("blame", "An orbit that diverged, but does not with finer steps, has the step to blame.", precision)
    stays = ~stage.load("status").equals(Status.DIVERGED)
    stage.store("step_error", select(stays, math.inf, stage.load("step_error")))
    stage.store("doubtful", stage.load_flag("doubtful") | stays)
    return stage
