"""The stages that describe a cycle: its exact exponents and statistics, and its class."""

import math

from lyapmap.kernels.language.arithmetic import all_of, any_of, is_nan, select, select_each
from lyapmap.kernels.language.lowering import Dynamics, MapCode
from lyapmap.kernels.language.statements import Precision, Stage
from lyapmap.kernels.stages.classification import class_of, descending, snapped, store_spectrum
from lyapmap.kernels.stages.fates import SpectrumClass, Status, limits_of
from lyapmap.kernels.stages.iteration import peaks, widen
from lyapmap.kernels.stages.multipliers import multipliers_of
from lyapmap.kernels.stages.search import remnants


def tour_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("tour", "Go once round a cycle for its range, its mean and its multipliers.", precision)
    size = dynamics.dimension
    code, start, period, phase = (
        MapCode(stage, dynamics),
        stage.load_all("x", size),
        stage.load("period"),
        stage.load("phase"),
    )
    product = multipliers_of(code)
    first = {"x": start, "last": start, "low": [math.inf] * size, "high": [-math.inf] * size, "sum": [0] * size}
    with stage.repeat_while(lambda s: s.steps < period, **first, **product.start, steps=0) as lap:
        lap.last = select_each(lap.steps.equals(phase), lap.x, lap.last)
        product.step(lap)
        stage.comment("bookkeeping")
        lap.low, lap.high = widen(lap.low, lap.high, lap.x)
        lap.sum = [total + value for total, value in zip(lap.sum, lap.x, strict=True)]
        lap.steps += 1
    multipliers, per_step = product.result(lap), 1 / period
    exponents = descending([[value * per_step] for value in multipliers.logs])[0]

    stage.comment("the results; a cycle's exponents are exact, so only rounding can hide a zero")
    signs = snapped(exponents, [per_step * (0.5 * limits_of(stage).neutral)] * size)
    kind = select(signs[0] > 0, SpectrumClass.UNSTABLE_CYCLE, class_of(signs, multipliers.rotates))
    # The attractor of an orbit that sits on a cycle is a few points, whatever its exponents.
    store_spectrum(stage, exponents, error=0, dimension=0, kind=kind)
    for name, values in (("x", lap.last), ("final", lap.last), ("min", lap.low), ("max", lap.high)):
        stage.store_all(name, values)
    stage.store_all("mean", [total / period for total in lap.sum])
    stage.store("phase", 0)
    status = select(any_of(map(is_nan, exponents)), Status.DIVERGED, Status.CYCLE)
    if dynamics.populations:
        peak = peaks(lap.low, lap.high)
        status = select(
            all_of(top.equals(0) for top in peak) | stage.load("status").equals(Status.EXTINCT), Status.EXTINCT, status
        )
        stage.store_all("peak", peak)
        stage.store("has_remnant", any_of(remnants(stage, peak)))
        stage.store_all("extinct", [top.equals(0) for top in peak])
        lowest = stage.load_all("lowest", size)
        stage.store_all("negative", [(a < 0) | (b < 0) for a, b in zip(lowest, lap.low, strict=True)])
    stage.store("status", status)
    return stage


def origin_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("origin", "Where all die out, put the orbit on the origin, to be toured as a fixed point.", precision)
    stage.store_all("x", [0] * dynamics.dimension)
    stage.store("period", 1)
    stage.store("phase", 0)
    return stage
