"""The evidence that a zero exponent is that of an invariant circle or torus.

On a circle, the length of a tangent vector is a function of the place alone. So when the orbit comes back to where it
was half a run ago, the vector must have the length that it had then. A slow cycle, weak chaos or a drift fails this
long before the exponent differs from zero by its error. A flow's first vector lies along the orbit, and would pass
beside any cycle, so there the area of the first two must come back too.
"""

import math
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import Matrix, all_of, dot, fma, greater, select
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.math.elementary import exp
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.fates import SpectrumClass
from lyapmap.kernels.stages.species import CarefulCode, lost_species

_NEAR = 0.02  # of the range that a variable covered in the last quarter
_FLAT = 1e-4  # a variable whose range is this small beside another's has no say
_SAME_SQUARE = math.exp(2 * 0.05)  # lengths within 0.05 nats are the same
_VERY_NEAR = 0.004  # a return this close ends the search, if the length agrees
_SHEAR = 0.8  # on a torus the vector may instead grow like the time, which has about doubled
_SURFACE = 2  # the dimension of a torus on which the first two vectors span all of its area


@dataclass(frozen=True)
class Recur:
    longest: int


def _vectors(dynamics: Dynamics) -> int:
    return 2 if dynamics.is_autonomous_flow and dynamics.dimension > _SURFACE else 1


def anchor_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("anchor", "Halfway through the measured steps, note the state and the growth so far.", precision)
    stage.store_all("anchor", stage.load_all("x", dynamics.dimension))
    stage.store_all("anchor_growth", stage.load_all("growth", _vectors(dynamics)))
    if dynamics.forcing_period:
        stage.store("anchor_time", stage.load("time"))
    return stage


def recur_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage(
        "recur", "Iterate a copy until both the state and the tangent's length come back.", precision, hot=True
    )
    size, lost = dynamics.dimension, lost_species(stage, dynamics)
    code = CarefulCode(stage, dynamics, lost, invades=False)
    anchor, ranges = stage.load_all("anchor", size), stage.load_all("range", size)
    floor = fma(reduce(greater, ranges), _FLAT, precision.tiny)
    weights = [select(flag, 0, 1 / (extent + floor)) for flag, extent in zip(lost, ranges, strict=True)]
    is_torus = stage.load("spectrum_class").equals(SpectrumClass.TORUS)
    longest = select(is_torus, math.exp(2 * _SHEAR), _SAME_SQUARE)
    is_surface = stage.load("kaplan_yorke").equals(_SURFACE)
    first = {"x": stage.load_all("x", size), "time": stage.load("time"), "frame": _grown_since_anchor(stage, dynamics)}
    season, limit = stage.load("anchor_time"), stage.argument("longest")

    def goes_on(run: SimpleNamespace) -> Value:
        return ~(run.agrees & (run.closest < _VERY_NEAR)) & (run.steps < limit)

    with stage.repeat_while(goes_on, **first, steps=0, closest=_NEAR, agrees=False) as run:
        run.frame = frame = code.advance(run, run.frame)
        square = dot(frame[0], frame[0])
        agrees = _is_as_before(square, longest)
        if len(frame) > 1:
            share = -dot(frame[0], frame[1]) / square
            frame[1] = [fma(share, a, b) for a, b in zip(*frame, strict=True)]
            agrees &= ~is_surface | _is_as_before(square * dot(frame[1], frame[1]))
        distance = reduce(greater, [abs(a) * b for a, b in zip(code.difference(run.x, anchor), weights, strict=True)])
        is_closest = all_of([distance <= run.closest, *([run.time.equals(season)] if dynamics.forcing_period else [])])
        run.agrees, run.closest = select(is_closest, agrees, run.agrees), select(is_closest, distance, run.closest)
        run.steps += 1
    for name in ("doubtful", "undecided"):
        stage.store(name, stage.load_flag(name) | ~run.agrees)
    return stage


def _grown_since_anchor(stage: Stage, dynamics: Dynamics) -> Matrix:
    """The tangent vectors, as if each had had the length 1 there."""
    count, size = _vectors(dynamics), dynamics.dimension
    lengths = [exp(stage.load(f"growth_{k}") - stage.load(f"anchor_growth_{k}")) for k in range(count)]
    if size == 1 and not dynamics.is_flow:
        return [lengths]
    return [[length * entry for entry in stage.load_all(f"tangent_{k}", size)] for k, length in enumerate(lengths)]


def _is_as_before(square: Value, largest: Value | float = _SAME_SQUARE) -> Value:
    return (square > 1 / _SAME_SQUARE) & (square < largest)
