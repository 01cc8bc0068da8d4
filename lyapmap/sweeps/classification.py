"""From raw per-cell results to the Dataset's variables. Written once, in NumPy, for every back end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.kernels.stages.cycle_search import TOLERANCES
from lyapmap.kernels.stages.iteration import Status
from lyapmap.kernels.stages.lyapunov import RawCells, resolution, start_scale
from lyapmap.sweeps.job import Settings
from lyapmap.sweeps.outputs import SpectrumClass

Array = NDArray[Any]

_STANDARD_ERRORS = 2.0  # an exponent within this many of zero is zero
_TREND = 1e3  # a change by this factor from the first half of the run to its last quarter is a trend
_GONE, _FADING = 1e-12, 1e-6  # beside the start: a species this rare is extinct; this rare, if still falling


def kaplan_yorke(exponents: Array) -> Array:
    """The dimension from a descending spectrum (first axis) in which zero exponents are exactly zero."""
    dimension, total = np.zeros(exponents.shape[1:]), np.zeros(exponents.shape[1:])
    with np.errstate(all="ignore"):
        for exponent in exponents:
            dimension += np.where(total + exponent >= 0, 1, np.where(total > 0, total / -exponent, 0))
            total = total + exponent
    return dimension


def _sorted(exponents: Array, errors: Array) -> tuple[Array, Array]:
    """Descending, by exchanging rows: several times faster than sorting thousands of short columns."""
    exponents, errors = exponents.copy(), errors.copy()
    for last in range(1, len(exponents)):
        for k in range(last, 0, -1):
            cells = np.flatnonzero(exponents[k] > exponents[k - 1])
            for array in (exponents, errors):
                array[k, cells], array[k - 1, cells] = array[k - 1, cells], array[k, cells]
    return exponents, errors


def _lost(raw: RawCells) -> Array:
    if raw.lowest is None:
        return np.zeros(raw.final.shape, bool)
    rarity = np.minimum(raw.late_peak, 1) / start_scale(raw.start)
    fading = (rarity < _GONE) | ((rarity < _FADING) & (raw.late_peak < raw.early_peak / _TREND))
    absent = (raw.status == Status.CYCLE) & (raw.low == 0) & (raw.high == 0)
    return np.asarray(((raw.status == Status.RUNNING) & fading) | absent | (raw.status == Status.EXTINCT))


def _fates(raw: RawCells) -> tuple[Array, Array, Array]:
    """Which cells diverged, which died out, and which species are lost. Trends catch what is too slow for a limit."""
    running = raw.status == Status.RUNNING
    before = np.maximum(np.maximum(raw.early_peak, np.abs(raw.start)), 1)
    escaping = ((raw.late_peak / _TREND > before) & (np.abs(raw.final) / np.sqrt(_TREND) > before)).any(0)
    lost = _lost(raw)
    extinct = np.asarray(lost.all(0))
    diverged = ~extinct & ((raw.status == Status.DIVERGED) | (running & escaping) | np.isnan(raw.exponents).any(0))
    return diverged, extinct, lost & ~diverged


def lacks_only_a_derivative(raw: RawCells) -> Array:
    """Cells whose orbit is sound, but has lost a species at whose zero the Jacobian is not a number."""
    lost = _lost(raw)
    return np.asarray(np.isnan(raw.exponents).any(0) & lost.any(0) & ~lost.all(0))


def _classes(spectrum: Array, tolerance: Array, on_cycle: Array, rotates: Array) -> Array:
    first = spectrum[0]
    second = spectrum[1] if len(spectrum) > 1 else np.full_like(first, -np.inf)
    with np.errstate(invalid="ignore"):
        spirals = np.where(on_cycle, rotates, first - second <= tolerance[:2].sum(0))
    rules = {
        SpectrumClass.UNSTABLE_CYCLE: on_cycle & (first > 0),
        SpectrumClass.HYPERCHAOTIC: second > 0,
        SpectrumClass.CHAOTIC: first > 0,
        SpectrumClass.TORUS: second == 0,
        SpectrumClass.CIRCLE: first == 0,
        SpectrumClass.FOCUS: spirals,
    }
    return np.select(list(rules.values()), list(rules), SpectrumClass.NODE)


def finish(raw: RawCells, settings: Settings) -> dict[str, Array]:
    """Every variable that `raw` allows. Extra dimensions come first, and cells last."""
    on_cycle = raw.status == Status.CYCLE
    diverged, extinct, lost = _fates(raw)
    exponents, errors = _sorted(raw.exponents, raw.errors)
    at_stable_origin = (raw.period > 0) & (raw.low == 0).all(0) & (raw.high == 0).all(0) & (exponents[0] <= 0)
    undefined = diverged | (extinct & ~at_stable_origin)
    exponents[:, undefined] = errors[:, undefined] = np.nan

    if settings.zero_tolerance is None:
        tolerance = np.fmax(_STANDARD_ERRORS * errors, resolution(settings.steps))
    else:
        tolerance = np.full_like(errors, settings.zero_tolerance)
    period = np.where(on_cycle & ~extinct & ~diverged, raw.period, 0)
    # A cycle's exponents are exact, so only rounding can hide a zero.
    tolerance = np.where(on_cycle, 0.5 * TOLERANCES[settings.precision].neutral / np.maximum(period, 1), tolerance)
    spectrum = np.minimum.accumulate(np.where(np.abs(exponents) <= tolerance, 0, exponents))
    if settings.zero_tolerance is None and raw.area_error is not None:
        # Shear stretches one vector at the cost of the next, but shrinks no area. So beside a zero exponent the sum
        # resolves a second one far more finely, and a young invariant circle is not taken for a torus.
        area = exponents[0] + exponents[1]
        shrinks = area < -_STANDARD_ERRORS * raw.area_error - TOLERANCES[settings.precision].neutral
        spectrum[1] = np.where((spectrum[0] == 0) & (spectrum[1] == 0) & shrinks, area, spectrum[1])
        spectrum = np.minimum.accumulate(spectrum)
    classes = _classes(spectrum, tolerance, on_cycle, raw.rotates)
    classes[extinct], classes[diverged] = SpectrumClass.EXTINCT, SpectrumClass.DIVERGED
    # The attractor of an orbit that sits on a cycle is a few points, whatever its exponents.
    dimension = np.where(undefined, np.nan, np.where(on_cycle, 0, kaplan_yorke(spectrum)))

    results = {"mle": exponents[0], "mle_error": errors[0], "lyapunov": exponents, "period": period}
    results |= {"kaplan_yorke": dimension, "spectrum_class": classes, "extinct": lost}
    for name, values in (("mean", raw.mean), ("min", raw.low), ("max", raw.high), ("final", raw.final)):
        if values is not None:
            results[name] = np.where(diverged, np.nan, np.where(extinct, 0, values))
    if raw.lowest is not None:
        results["negative"] = raw.lowest < 0
    return results
