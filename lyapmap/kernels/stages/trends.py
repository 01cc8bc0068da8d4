"""The stages that catch an escape or an extinction too slow to reach its limit within the run."""

import math
from dataclasses import dataclass

from lyapmap.kernels.language.arithmetic import all_of, any_of, greater, is_finite, lesser, select
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.batches import quarter_peaks
from lyapmap.kernels.stages.fates import Status, start_scale
from lyapmap.kernels.stages.measurement import Wanted

_TREND = 1e3  # a change by this factor over half a run is a trend
_RISING = 1.1  # a variable grows if its largest size rises by this factor from one stretch to the next
_DWINDLING = 0.03  # a species that falls to this part of its earlier size may be on its way out
_GONE, _FADING = 1e-12, 1e-6  # beside the start: a species this rare is extinct; this rare, if still falling


@dataclass(frozen=True)
class Watch:
    is_last: bool


def trends_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    stage = Stage("trends", "Note which species have faded, and whether a variable keeps growing.", precision)
    first, second, third, late = quarter_peaks(stage, dynamics.dimension)
    early = list(map(greater, first, second))
    rising = [(c > b * _RISING) & (b > a * _RISING) for a, b, c in zip(second, third, late, strict=True)]
    soaring = [top > before * _TREND for top, before in zip(late, early, strict=True)]
    stage.store("growing", any_of([*rising, *soaring]))
    stage.store_all("watched", late)
    growth = stage.load_all("growth", wanted.exponents)
    # A product of several Jacobians can leave the range of numbers, though each is in it.
    needs_care = any_of(~(value < math.inf) if dynamics.is_singular else ~is_finite(value) for value in growth)
    if dynamics.populations:
        faded = map(_has_faded, early, late, start_scale(stage, dynamics.dimension))
        lost = [flag & ~rises for flag, rises in zip(faded, rising, strict=True)]
        stage.store_all("extinct", lost)
        dwindles = [~flag & (top < before * _DWINDLING) for flag, top, before in zip(lost, late, early, strict=True)]
        stage.store("dwindling", any_of(dwindles))
        stage.store("status", select(all_of(lost), Status.EXTINCT, Status.RUNNING))
        needs_care |= any_of(lost)
    stage.store("needs_care", needs_care)
    return stage


def _has_faded(early: Value, late: Value, scale: Value) -> Value:
    rarity = lesser(1, late) / scale
    return (rarity < _GONE) | ((rarity < _FADING) & (late * _TREND < early))


def watch_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    """A growing orbit is run on without its tangent, in ever longer stretches, to see whether it levels off."""
    stage = Stage("watch", "After such a stretch: has the orbit escaped, or is it still growing?", precision)
    size = dynamics.dimension
    pairs = list(zip(stage.load_all("peak", size), stage.load_all("watched", size), strict=True))
    soars = stage.flag("is_last") & any_of(top > before * _TREND for top, before in pairs)
    escaped = stage.load("status").equals(Status.DIVERGED) | soars
    grows = any_of(top > before * _RISING for top, before in pairs)
    stage.store("status", select(escaped, Status.ESCAPING, Status.RUNNING))
    stage.store("growing", grows & ~escaped)
    stage.store_all("watched", [greater(top, before) for top, before in pairs])
    return stage


def back_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("back", "Put an orbit that was only looked ahead along back where its run ended.", precision)
    stage.store_all("x", stage.load_all("final", dynamics.dimension))
    if dynamics.uses_clock:
        stage.store("time", stage.load("final_time"))
    return stage
