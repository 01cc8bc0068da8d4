"""The evidence that a zero exponent is that of an invariant circle or torus.

On a circle, the length of a tangent vector is a function of the place alone. So when the orbit comes back to where it
was half a run ago, the vector must have the length that it had then. A slow cycle, weak chaos or a drift fails this
long before the exponent differs from zero by its error.
"""

import math
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import all_of, dot, fma, greater, select
from lyapmap.kernels.language.elementary import exp
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.fates import SpectrumClass
from lyapmap.kernels.stages.species import CarefulCode, lost_species

_NEAR = 0.02  # of the range that a variable covered in the last quarter
_FLAT = 1e-4  # a variable whose range is this small beside another's has no say
_SAME_LENGTH = 0.05  # nats
_VERY_NEAR = 0.004  # a return this close ends the search, if the length agrees
_SHEAR = 0.8  # on a torus the vector may instead grow like the time, which has about doubled


@dataclass(frozen=True)
class Recur:
    longest: int


def anchor_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("anchor", "Halfway through the measured steps, note the state and the growth so far.", precision)
    stage.store_all("anchor", stage.load_all("x", dynamics.dimension))
    stage.store("anchor_growth", stage.load("growth_0"))
    if dynamics.forcing_period:
        stage.store("anchor_time", stage.load("time"))
    return stage


def recur_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage(
        "recur", "Iterate a copy until both the state and the tangent's length come back.", precision, hot=True
    )
    size, lost = dynamics.dimension, lost_species(stage, dynamics)
    code = CarefulCode(stage, dynamics, lost, invades=False)
    anchor = stage.load_all("anchor", size)
    ranges = stage.load_all("range", size)
    floor = fma(reduce(greater, ranges), _FLAT, precision.tiny)
    weights = [select(flag, 0, 1 / (extent + floor)) for flag, extent in zip(lost, ranges, strict=True)]
    length = exp(stage.load("growth_0") - stage.load("anchor_growth"))
    vector = (
        [length * entry for entry in stage.load_all("tangent_0", size)] if size > 1 or dynamics.is_flow else [length]
    )
    longest = select(
        stage.load("spectrum_class").equals(SpectrumClass.TORUS), math.exp(2 * _SHEAR), math.exp(2 * _SAME_LENGTH)
    )
    first = {"x": stage.load_all("x", size), "time": stage.load("time"), "vector": vector}
    season, limit = stage.load("anchor_time"), stage.argument("longest")

    def goes_on(run: SimpleNamespace) -> Value:
        return ~(run.agrees & (run.closest < _VERY_NEAR)) & (run.steps < limit)

    with stage.repeat_while(goes_on, **first, steps=0, closest=_NEAR, agrees=False) as run:
        (run.vector,) = code.advance(run, [run.vector])
        distance = reduce(greater, [abs(a) * b for a, b in zip(code.difference(run.x, anchor), weights, strict=True)])
        is_closest = all_of([distance <= run.closest, *([run.time.equals(season)] if dynamics.forcing_period else [])])
        square = dot(run.vector, run.vector)
        run.agrees = select(is_closest, (square > math.exp(-2 * _SAME_LENGTH)) & (square < longest), run.agrees)
        run.closest = select(is_closest, distance, run.closest)
        run.steps += 1
    for name in ("doubtful", "undecided"):
        stage.store(name, stage.load_flag(name) | ~run.agrees)
    return stage
