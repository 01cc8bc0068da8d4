"""The special points of a bifurcation curve: where more multipliers become critical, or the criticality changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from lyapmap.analysis.continuation import conditions
from lyapmap.analysis.continuation.arclength import Path, between
from lyapmap.analysis.continuation.branching import eigenvectors
from lyapmap.analysis.continuation.chart import Chart
from lyapmap.analysis.continuation.normal_forms import CentreManifold, Coefficient, Jet, critical_pair
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.flows import frequency_of
from lyapmap.analysis.equilibria.terms import PAIR_KINDS

_COSINES = {"1:1": 1.0, "1:2": -1.0, "1:3": -0.5, "1:4": 0.0}
_DOUBLE_MULTIPLIERS = {"1:1": 1.0, "1:2": -1.0, "bogdanov_takens": 1.0}
_ZERO_COEFFICIENTS = {"fold": "cusp", "hopf": "bautin"}  # on any other curve, the mark is "criticality"
_NO_SIGN = 1e-11
_POSITION_TOLERANCE = 1e-11
_ZERO_NOT_POLE = 1e-4  # of the values on either side; a pole changes sign too
_BISECTIONS, _OFF_CENTRE = 45, 0.47  # so as not to land on a symmetric singular point
_SAME_PLACE = 1e-6
_NEARLY_NULL = 1e-3  # a curve's equations are singular at a double multiplier, so its place has few digits


@dataclass(frozen=True)
class Located:
    kind: str
    position: float  # along the path, counted in vertices
    u: Array


def other_multipliers(kind: str, multipliers: Array) -> Array:
    """Each row without its critical multipliers."""
    if kind in PAIR_KINDS:
        upper = critical_pair(multipliers)[1][:, None]
        targets = [upper, 1 / upper]
    else:
        targets = [np.array(-1.0 if kind == "flip" else 1.0)]
    for target in targets:
        order = np.abs(multipliers - target).argsort(axis=1)
        multipliers = np.take_along_axis(multipliers, order[:, 1:], axis=1)
    return multipliers


def frequencies(chart: Chart, multipliers: Array) -> Array:
    """Of the Hopf point of each row, in radians per unit of time."""
    return chart.pace.slowest * np.array([frequency_of(upper) for upper in critical_pair(multipliers)[1]])


def coefficients(chart: Chart, kind: str, u: Array, towards: Array | None = None) -> list[tuple[Coefficient, Array]]:
    """The normal-form coefficient at each point, with its eigenvector, which is kept from turning round."""
    results = []
    towards = ~chart.free[0] * 1.0 if towards is None else towards
    for jet, multipliers in zip(Jet.along(chart, u), conditions.multipliers(chart, u), strict=True):
        if not all(np.isfinite(part).all() for part in (jet.second, jet.third, multipliers)):
            results.append((Coefficient(np.nan, 0), towards))
        elif kind in PAIR_KINDS:
            results.append((CentreManifold(jet, critical_pair(multipliers)[1].item()).first_lyapunov(), towards))
        else:
            centre = CentreManifold(jet, -1 if kind == "flip" else 1, towards)
            towards = centre.q
            results.append((centre.cubic() if kind in ("flip", "pitchfork") else centre.quadratic(), towards))
    return results


def _zeros(path: Path, name: str, samples: Array, function: Callable[[Array, int], float]) -> list[Located]:
    """Where `function` passes through zero. Samples that cannot be told from zero must be given as zero."""
    from scipy.optimize import brentq

    def point(position: float) -> Array:
        index = min(int(position), len(path.u) - 2)
        if position in (index, index + 1):
            return np.asarray(path.u[int(position)])
        return between(path.chart, path.condition, path.u[index], path.u[index + 1], position - index)

    def along(position: float, start: int) -> float:
        return function(point(position), start)

    found, signed = [], np.flatnonzero(np.abs(samples) > 0).tolist()
    for start, stop in pairwise(signed):
        if samples[start] * samples[stop] > 0 or stop - start > 2:
            continue
        try:
            position = brentq(along, start, stop, args=(start,), xtol=_POSITION_TOLERANCE, disp=False)
        except ValueError:  # the curve's equations are singular at the point itself
            position = _closest(partial(along, start=start), start, stop, samples[start])
        u = point(position)
        if abs(function(u, start)) < _ZERO_NOT_POLE * max(abs(samples[start]), abs(samples[stop])):
            found.append(Located(name, position, u))
    return found


def _closest(function: Callable[[float], float], low: float, high: float, at_low: float) -> float:
    """Bisect until the function can no longer be evaluated, and return the best position seen."""
    best, least = low, abs(at_low)
    for _ in range(_BISECTIONS):
        middle = low + _OFF_CENTRE * (high - low)
        value = function(middle)
        if np.isnan(value):
            break
        if abs(value) < least:
            best, least = middle, abs(value)
        low, high = (middle, high) if value * at_low > 0 else (low, middle)
    return best


def locate_marks(path: Path, kind: str, along: list[tuple[Coefficient, Array]]) -> list[Located]:
    """The marks of a path, in order. `along` holds its coefficients."""
    multipliers = conditions.multipliers(path.chart, path.u)
    tests = _tests(kind, path.chart.system.is_flow)
    marks = [mark for name, test in tests.items() for mark in _resonances(path, name, test, multipliers)]
    if kind not in PAIR_KINDS:
        marks = [mark for mark in marks if not _is_neutral_saddle(path.chart, kind, mark)]
        marks = [replace(mark, kind="double") if _has_two_eigenvectors(path.chart, mark) else mark for mark in marks]
    samples = np.array([coefficient.value if coefficient.sign else 0.0 for coefficient, _ in along])
    if kind in PAIR_KINDS:
        samples[np.abs(critical_pair(multipliers)[0]) >= 1] = 0.0
    changes = _zeros(
        path,
        _ZERO_COEFFICIENTS.get(kind, "criticality"),
        samples,
        lambda u, start: coefficients(path.chart, kind, u[None], along[start][1])[0][0].value,
    )
    # At a resonance the coefficient may change sign by its own degeneracy; the resonance is what is marked.
    marks += [change for change in changes if all(np.linalg.norm(change.u - mark.u) > _SAME_PLACE for mark in marks)]
    return sorted(marks, key=lambda mark: mark.position)


def _tests(kind: str, is_flow: bool) -> dict[str, Callable[[Array], Array]]:
    """For each mark that the multipliers decide, a function of them that changes sign there."""

    def pair_at(cosine: float, multipliers: Array) -> Array:
        return np.asarray(critical_pair(multipliers)[0] - cosine)

    def another_at(value: float, multipliers: Array) -> Array:
        return np.asarray((other_multipliers(kind, multipliers) - value).prod(axis=1).real)

    def another_pair(multipliers: Array) -> Array:
        others = other_multipliers(kind, multipliers)
        i, j = np.triu_indices(others.shape[1], 1)
        return np.asarray((others[:, i] * others[:, j] - 1).prod(axis=1).real)

    if kind == "hopf":
        return {"bogdanov_takens": partial(pair_at, 1.0), "fold_hopf": partial(another_at, 1.0)}
    if is_flow:
        return {"bogdanov_takens": partial(another_at, 1.0), "fold_hopf": another_pair}
    if kind == "neimark_sacker":
        return {name: partial(pair_at, cosine) for name, cosine in _COSINES.items()}
    names = {1.0: "fold_flip", -1.0: "1:2"} if kind == "flip" else {1.0: "1:1", -1.0: "fold_flip"}
    return {name: partial(another_at, value) for value, name in names.items()}


def _resonances(path: Path, name: str, test: Callable[[Array], Array], multipliers: Array) -> list[Located]:
    samples = test(multipliers)
    samples = np.where(np.abs(samples) > _NO_SIGN, samples, 0.0)
    return _zeros(path, name, samples, lambda u, _: float(test(conditions.multipliers(path.chart, u[None]))[0]))


def _is_neutral_saddle(chart: Chart, kind: str, mark: Located) -> bool:
    """Two real eigenvalues with the sum 0 pass the test for a Hopf pair too."""
    if mark.kind != "fold_hopf":
        return False
    return not critical_pair(other_multipliers(kind, conditions.multipliers(chart, mark.u[None])))[1].imag.item()


def _has_two_eigenvectors(chart: Chart, mark: Located) -> bool:
    """The resonances 1:1 and 1:2 have only one for their double multiplier, and so has a Bogdanov-Takens point."""
    if mark.kind not in _DOUBLE_MULTIPLIERS:
        return False
    matrix = conditions.monodromies(chart, mark.u[None])[0] / chart.pace.variables[:, None]
    return len(eigenvectors(matrix, _DOUBLE_MULTIPLIERS[mark.kind] * chart.system.terms.neutral, _NEARLY_NULL)[0]) > 1
