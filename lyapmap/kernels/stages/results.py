"""The fields that hold a cell's results, and the stages that fill them where the orbit has escaped or died out."""

import math
from collections.abc import Sequence
from functools import reduce

from lyapmap.kernels.language.arithmetic import Vector, all_of, lesser, select, select_each
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Operand, Precision, Stage
from lyapmap.kernels.stages.fates import SpectrumClass, limits_of
from lyapmap.kernels.stages.species import could_return


def store_exponents(stage: Stage, exponents: Sequence[Operand], errors: Sequence[Operand]) -> None:
    stage.store_all("lyapunov", exponents)
    stage.store_all("lyapunov_error", errors)
    stage.store("mle", exponents[0])
    stage.store("mle_error", errors[0])


def store_spectrum(
    stage: Stage, exponents: Sequence[Operand], errors: Sequence[Operand], dimension: Operand, kind: Operand
) -> None:
    store_exponents(stage, exponents, errors)
    stage.store("kaplan_yorke", dimension)
    stage.store("spectrum_class", kind)


def nearest_zero(exponents: Vector, excluded: Vector) -> Vector:
    """True for the first of the exponents, of those not excluded, that is nearest to zero."""
    sizes = [select(flag, math.inf, abs(value)) for flag, value in zip(excluded, exponents, strict=True)]
    least, seen, flags = reduce(lesser, sizes), exponents[0].stage.value(False, "mask"), []
    for size in sizes:
        flags.append(size.equals(least) & (size < math.inf) & ~seen)
        seen |= flags[-1]
    return flags


def store_no_cycle(stage: Stage, dynamics: Dynamics) -> None:
    stage.store("period", 0)
    stage.store("lap", 0)
    if dynamics.is_flow:
        stage.store("period_time", math.nan)


def store_negative(stage: Stage, dynamics: Dynamics) -> None:
    if dynamics.populations:
        stage.store_all("negative", [value < 0 for value in stage.load_all("lowest", dynamics.dimension)])


def _store_end(stage: Stage, dynamics: Dynamics, state: float, extinct: bool) -> None:
    store_no_cycle(stage, dynamics)
    for name in ("mean", "min", "max", "final"):
        stage.store_all(name, [state] * dynamics.dimension)
    if dynamics.populations:
        stage.store_all("extinct", [extinct] * dynamics.dimension)
    store_negative(stage, dynamics)


def escape_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("escape", "The results of an orbit that diverged.", precision)
    unknown = [math.nan] * dynamics.dimension
    store_spectrum(stage, unknown, unknown, math.nan, SpectrumClass.DIVERGED)
    stage.store("doubtful", 0)
    if dynamics.populations:
        stage.store_all("invasion_rate", unknown)
    _store_end(stage, dynamics, math.nan, extinct=False)
    return stage


def extinction_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("extinction", "The results where all die out: the origin's exponents, if it attracts.", precision)
    size, unknown = dynamics.dimension, [math.nan] * dynamics.dimension
    exponents = stage.load_all("lyapunov", size)
    rates = stage.load_all("invasion_rate", size)
    is_fixed = stage.value(False, "mask")
    if dynamics.has_cycles:
        is_fixed = all_of(end.equals(0) for name in ("min", "max") for end in stage.load_all(name, size))
    attracts = all_of([is_fixed, *(value <= 0 for value in exponents)])
    zero, rates = select(attracts, 0, math.nan), select_each(is_fixed, rates, unknown)
    store_spectrum(stage, select_each(attracts, exponents, unknown), [zero] * size, zero, SpectrumClass.EXTINCT)
    stage.store_all("invasion_rate", rates)
    # From a neutral origin a population may creep away too slowly for any run to see.
    stage.store("doubtful", could_return(stage, rates, -limits_of(stage).neutral))
    _store_end(stage, dynamics, 0, extinct=True)
    return stage
