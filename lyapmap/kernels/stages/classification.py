"""The stages that turn what was measured into the results: for an orbit that ran to the end, died out, or escaped."""

import itertools
import math
from dataclasses import dataclass

from lyapmap.kernels.language.arithmetic import (
    Vector,
    all_of,
    any_of,
    first_that,
    greater,
    is_nan,
    lesser,
    select,
    select_each,
)
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Operand, Precision, Stage, Value
from lyapmap.kernels.stages.fates import SpectrumClass, Status, limits_of, start_scale
from lyapmap.kernels.stages.measurement import Wanted, quarter_peaks, standard_error

_STANDARD_ERRORS = 2.0  # an exponent within this many of zero is zero
_TREND = 1e3  # a change by this factor from the first half of the run to its last quarter is a trend
_GONE, _FADING = 1e-12, 1e-6  # beside the start: a species this rare is extinct; this rare, if still falling
_STATISTICS = ("mean", "min", "max", "final")


@dataclass(frozen=True)
class Verdict:
    steps: int
    error_factor: float
    resolution: float
    fixed_tolerance: float  # negative if each cell has its own

    @property
    def per_step(self) -> float:
        return 1 / self.steps


def descending(entries: list[Vector]) -> list[Vector]:
    """Sort entries by their first value, and return a list for each of their values. Equal ones keep their order."""
    entries = list(entries)
    for last in range(1, len(entries)):
        for k in range(last, 0, -1):
            swap, before, after = entries[k][0] > entries[k - 1][0], entries[k - 1], entries[k]
            entries[k - 1], entries[k] = select_each(swap, after, before), select_each(swap, before, after)
    return [list(values) for values in zip(*entries, strict=True)]


def snapped(exponents: Vector, tolerances: Vector) -> Vector:
    """A descending spectrum in which what counts as zero is zero."""
    zeroed = [select(abs(value) <= width, 0, value) for value, width in zip(exponents, tolerances, strict=True)]
    return list(itertools.accumulate(zeroed, lesser))


def class_of(spectrum: Vector, spirals: Value) -> Value:
    first, second = [*spectrum, spectrum[0].stage.value(-math.inf)][:2]
    rules: list[tuple[Value, Operand]] = [
        (second > 0, SpectrumClass.HYPERCHAOTIC),
        (first > 0, SpectrumClass.CHAOTIC),
        (second.equals(0), SpectrumClass.TORUS),
        (first.equals(0), SpectrumClass.CIRCLE),
        (spirals, SpectrumClass.FOCUS),
    ]
    return first_that(rules, SpectrumClass.NODE)


def kaplan_yorke(spectrum: Vector) -> Value:
    dimension = total = spectrum[0].stage.value(0)
    for exponent in spectrum:
        dimension += select(total + exponent >= 0, 1, select(total > 0, total / -exponent, 0))
        total += exponent
    return dimension


def store_spectrum(stage: Stage, exponents: Vector, error: Operand, dimension: Operand, kind: Operand) -> None:
    stage.store_all("lyapunov", exponents)
    for name, value in (
        ("mle", exponents[0]),
        ("mle_error", error),
        ("kaplan_yorke", dimension),
        ("spectrum_class", kind),
    ):
        stage.store(name, value)


def trends_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    stage = Stage("trends", "Catch an escape or an extinction that was too slow to reach its limit.", precision)
    size = dynamics.dimension
    first, second, _, late = quarter_peaks(stage, size)
    early = list(map(greater, first, second))
    usual = [
        greater(greater(top, abs(start)), stage.value(1))
        for top, start in zip(early, stage.load_all("start", size), strict=True)
    ]
    escapes = any_of(
        (top > before * _TREND) & (abs(value) > before * math.sqrt(_TREND))
        for top, value, before in zip(late, stage.load_all("x", size), usual, strict=True)
    )
    undefined = any_of(map(is_nan, stage.load_all("growth", wanted.exponents)))
    status = select(escapes | undefined, Status.DIVERGED, Status.RUNNING)
    if dynamics.populations:
        lost = list(map(_has_faded, early, late, start_scale(stage, size)))
        stage.store_all("extinct", lost)
        stage.store("lacks_derivative", undefined & any_of(lost) & ~all_of(lost))
        status = select(all_of(lost), Status.EXTINCT, status)
    stage.store("status", status)
    return stage


def _has_faded(early: Value, late: Value, scale: Value) -> Value:
    rarity = lesser(1, late) / scale
    return (rarity < _GONE) | ((rarity < _FADING) & (late * _TREND < early))


def classify_stage(dynamics: Dynamics, precision: Precision, wanted: Wanted) -> Stage:
    stage = Stage("classify", "The results of an orbit that found no cycle.", precision)
    size, per_step = dynamics.dimension, stage.argument("per_step")
    exponents, errors = descending(
        [
            [growth * per_step, select(growth.equals(-math.inf), 0, standard_error(stage, str(k)))]
            for k, growth in enumerate(stage.load_all("growth", wanted.exponents))
        ]
    )
    fixed = stage.argument("fixed_tolerance")
    tolerances = [
        select(fixed < 0, greater(error * _STANDARD_ERRORS, stage.argument("resolution")), fixed) for error in errors
    ]
    spectrum, spirals = snapped(exponents, tolerances), stage.value(False, "mask")
    if wanted.exponents > 1:
        spectrum = _resolved_by_area(stage, spectrum, exponents[0] + exponents[1], fixed < 0)
        spirals = spectrum[0] - spectrum[1] <= tolerances[0] + tolerances[1]
    store_spectrum(stage, exponents, errors[0], kaplan_yorke(spectrum), class_of(spectrum, spirals))
    stage.store("period", 0)
    stage.store_all("final", stage.load_all("x", size))
    if wanted.means:
        stage.store_all("mean", [total / stage.argument("steps") for total in stage.load_all("sum", size)])
    _store_negative(stage, dynamics)
    return stage


def _resolved_by_area(stage: Stage, spectrum: Vector, area: Value, applies: Value) -> Vector:
    """Shear stretches one vector at the cost of the next, but shrinks no area.

    So beside a zero exponent the sum resolves a second one far more finely, and a young invariant circle is no torus.
    """
    shrinks = area < standard_error(stage, "area") * -_STANDARD_ERRORS - limits_of(stage).neutral
    second = select(applies & spectrum[0].equals(0) & spectrum[1].equals(0) & shrinks, area, spectrum[1])
    return list(itertools.accumulate([spectrum[0], second, *spectrum[2:]], lesser))


def _store_negative(stage: Stage, dynamics: Dynamics) -> None:
    if dynamics.populations:
        stage.store_all("negative", [value < 0 for value in stage.load_all("lowest", dynamics.dimension)])


def _store_end(stage: Stage, dynamics: Dynamics, state: float, extinct: bool) -> None:
    stage.store("period", 0)
    for name in _STATISTICS:
        stage.store_all(name, [state] * dynamics.dimension)
    if dynamics.populations:
        stage.store_all("extinct", [extinct] * dynamics.dimension)
    _store_negative(stage, dynamics)


def escape_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("escape", "The results of an orbit that diverged.", precision)
    store_spectrum(stage, [stage.value(math.nan)] * dynamics.dimension, math.nan, math.nan, SpectrumClass.DIVERGED)
    _store_end(stage, dynamics, math.nan, extinct=False)
    return stage


def extinction_stage(dynamics: Dynamics, precision: Precision, toured: bool) -> Stage:
    stage = Stage("extinction", "The results where all die out: the origin's exponents, if it attracts.", precision)
    size = dynamics.dimension
    exponents, attracts = stage.load_all("lyapunov", size), stage.value(False, "mask")
    if toured:
        ends = [*stage.load_all("min", size), *stage.load_all("max", size)]
        attracts = all_of([*(value <= 0 for value in exponents), *(end.equals(0) for end in ends)])
    zero = select(attracts, 0, math.nan)
    store_spectrum(stage, select_each(attracts, exponents, [math.nan] * size), zero, zero, SpectrumClass.EXTINCT)
    _store_end(stage, dynamics, 0, extinct=True)
    return stage
