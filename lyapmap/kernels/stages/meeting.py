"""The stages that tell whether two orbits are on one attractor, and when an orbit arrives on its own."""

import functools
import math
from dataclasses import dataclass
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import Vector, dot, select, sqrt
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.plan import ALL, Keep, Plan, Run, Step
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Precision, Stage, Value
from lyapmap.kernels.stages.iteration import store_state
from lyapmap.kernels.stages.steps import LONGEST_SEGMENT

_OPEN = "open"  # the list of the orbits that have not come near enough yet


@dataclass(frozen=True)
class Approach:
    """An orbit runs until it is within `near` of its target, in units of its `unit`, or has taken `longest` steps.

    Its inputs are its constants, `x`, `target` and `unit` and, under forcing, `time` and `target_time`. It gives the
    distance `closest` that it came to, and the step `closest_at` which it did.
    """

    near: float
    longest: int
    unheeded: int = 0  # steps at the beginning that do not count
    target_moves: bool = False  # the target is a second orbit

    @property
    def stretch(self) -> int:
        return min(self.longest + 1, LONGEST_SEGMENT)


def _distance(code: MapCode, state: Vector, target: Vector, weights: Vector) -> Value:
    offsets = [offset * weight for offset, weight in zip(code.difference(state, target), weights, strict=True)]
    return dot(offsets, offsets)


def _begin_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("begin", "No step has been taken towards the target.", precision)
    for name, value in {"taken": 0, "closest": math.inf, "closest_at": -1}.items():
        stage.store(name, value)
    if dynamics.is_flow:
        stage.store("step_size", MapCode(stage, dynamics).usual_size)
    return stage


def _approach_stage(dynamics: Dynamics, precision: Precision, target_moves: bool) -> Stage:
    stage = Stage("approach", "Iterate until the orbit comes near its target.", precision, hot=True)
    code, size, before = MapCode(stage, dynamics), dynamics.dimension, stage.load("closest")
    weights = [1 / unit for unit in stage.load_all("unit", size)]
    near, unheeded, longest = map(stage.argument, ("near", "unheeded", "longest"))
    first = {name: stage.load(name) for name in ("time", "taken", "closest_at")}
    state, target, season = stage.load_all("x", size), stage.load_all("target", size), stage.load("target_time")
    end = first["taken"] + stage.argument("stretch")

    def is_open(run: SimpleNamespace) -> Value:
        return (run.square > near * near) & (run.taken <= longest)

    with stage.repeat_while(
        lambda s: is_open(s) & (s.taken < end), **first, x=state, target=target, square=before * before
    ) as run:
        square = _distance(code, run.x, run.target, weights)
        closer = (square < run.square) & (run.taken >= unheeded)
        if target_moves:
            run.target = code.step(run.target, run.time)
        elif dynamics.forcing_period:
            closer &= run.time.equals(season)
        run.square, run.closest_at = select(closer, square, run.square), select(closer, run.taken, run.closest_at)
        code.advance(run)
        run.taken += 1
    store_state(stage, dynamics, run.x, run.time)
    if target_moves:
        stage.store_all("target", run.target)
    for name, value in {
        "taken": run.taken,
        "closest": sqrt(run.square),
        "closest_at": run.closest_at,
        "is_open": is_open(run),
    }.items():
        stage.store(name, value)
    return stage


@functools.lru_cache(maxsize=64)
def _program(dynamics: Dynamics, precision: str, target_moves: bool) -> Program:
    return Program(
        [_begin_stage(dynamics, PRECISIONS[precision]), _approach_stage(dynamics, PRECISIONS[precision], target_moves)]
    )


@functools.lru_cache(maxsize=64)
def approach_plan(dynamics: Dynamics, precision: str, approach: Approach) -> Plan:
    steps: list[Step] = [Run("begin")]
    for doubling in range((approach.longest // approach.stretch + 1).bit_length()):
        cells = _OPEN if doubling else ALL
        steps += [
            Run("approach", cells, approach, 2**doubling, longest=approach.stretch),
            Keep(_OPEN, cells, "is_open"),
        ]
    return Plan(_program(dynamics, precision, approach.target_moves), tuple(steps))
