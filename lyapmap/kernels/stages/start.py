"""The stage that starts a cell: from its start values or, to follow an attractor, where the last cell ended."""

from dataclasses import dataclass

from lyapmap.kernels.language.arithmetic import Vector, all_of, fma, greater, select, select_each
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.statements import Precision, Stage
from lyapmap.kernels.stages.counting import Counted, count_modulo
from lyapmap.kernels.stages.fates import Status, limits_of
from lyapmap.kernels.stages.tangent import generic_frame

_ESCAPED = 1e12  # beside the start values: too far out to hand on
_LOST = 1e-24  # beside the nudge: a species this rare is put back, as if it had died out


@dataclass(frozen=True)
class Begin(Counted):
    count: int = 0  # the step number
    step_share: float = 1  # of a flow's usual step


def start_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("start", "Put the orbit at its start.", precision)
    code, start = MapCode(stage, dynamics), stage.load_all("start", dynamics.dimension)
    stage.store_all("x", start)
    stage.store("status", Status.RUNNING)
    stage.store("stretched", 0)
    if dynamics.populations:
        stage.store_all("lowest", start)
    if dynamics.uses_clock:
        stage.store("time", count_modulo(stage, code.season))
    if dynamics.is_flow:
        stage.store("step_size", code.usual_size * stage.argument("step_share"))
    return stage


def follow_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage(
        "follow", "Replace the start by the state in which the column's last cell ended.", precision, rare=True
    )
    fresh, final = (stage.load_all(name, dynamics.dimension) for name in ("start", "final"))
    bounded = all_of(
        abs(value) < greater(abs(given), stage.value(1)) * _ESCAPED for value, given in zip(final, fresh, strict=True)
    )
    nudged = (_nudged_populations if dynamics.populations else _nudged)(stage, final, fresh)
    stage.store_all("start", select_each(bounded, nudged, fresh))
    return stage


def _nudged(stage: Stage, final: Vector, fresh: Vector) -> Vector:
    """Without a nudge, the orbit would stay on an invariant axis, or on a point that has turned unstable."""
    units = [select(given.equals(0), 1, abs(given)) for given in fresh]
    return [
        fma(greater(abs(value), unit), limits_of(stage).nudge * share, value)
        for value, unit, share in zip(final, units, generic_frame(len(final))[0], strict=True)
    ]


def _nudged_populations(stage: Stage, final: Vector, fresh: Vector) -> Vector:
    nudge, size = limits_of(stage).nudge, len(final)
    seeds = [select(given > 0, given, 1) * nudge for given in fresh]
    return [
        select((extinct > 0) | (abs(value) < seed * _LOST), seed, value * (1 + nudge * share))
        for value, seed, extinct, share in zip(
            final, seeds, stage.load_all("extinct", size), generic_frame(size)[0], strict=True
        )
    ]
