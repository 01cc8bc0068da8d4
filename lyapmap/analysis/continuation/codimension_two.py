"""Codimension-two points of a curve: where more multipliers become critical, or the criticality changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from lyapmap.analysis.continuation import conditions
from lyapmap.analysis.continuation.arclength import Path, between
from lyapmap.analysis.continuation.chart import Chart
from lyapmap.analysis.continuation.lyapunov_schmidt import eigenvectors
from lyapmap.analysis.continuation.normal_forms import CentreManifold, Coefficient, Jet
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.multipliers import PAIR, another_pair, critical_pair, other_multipliers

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


def coefficients(chart: Chart, kind: str, u: Array, towards: Array | None = None) -> list[tuple[Coefficient, Array]]:
    """The normal-form coefficient at each point, with its eigenvector, which is kept from turning round."""
    results = []
    towards = ~chart.free[0] * 1.0 if towards is None else towards
    for jet, multipliers in zip(Jet.along(chart, u), conditions.multipliers(chart, u), strict=True):
        if not all(np.isfinite(part).all() for part in (jet.second, jet.third, multipliers)):
            results.append((Coefficient(np.nan, 0), towards))
        elif kind == chart.system.terms.pair:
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


def locate_points(path: Path, kind: str, along: list[tuple[Coefficient, Array]]) -> list[Located]:
    """The codimension-two points of a path, in order. `along` holds its coefficients."""
    chart, multipliers = path.chart, conditions.multipliers(path.chart, path.u)
    tests = chart.criterion.codimension_two[path.condition]
    found = [point for name, test in tests.items() for point in _by_test(path, name, test, multipliers)]
    samples = np.array([coefficient.value if coefficient.sign else 0.0 for coefficient, _ in along])
    if path.condition == PAIR:
        samples[np.abs(critical_pair(multipliers)[0]) >= 1] = 0.0
    else:
        found = [replace(point, kind="double") if _has_two_eigenvectors(chart, point) else point for point in found]
    name = {"fold": "cusp", chart.system.terms.pair: chart.system.terms.pair_degeneracy}.get(kind, "criticality")
    changes = _zeros(path, name, samples, lambda u, at: coefficients(chart, kind, u[None], along[at][1])[0][0].value)
    # At a resonance the coefficient may change sign by its own degeneracy; the resonance is what is marked.
    found += [change for change in changes if all(np.linalg.norm(change.u - one.u) > _SAME_PLACE for one in found)]
    return sorted(found, key=lambda point: point.position)


def _by_test(path: Path, name: str, test: Callable[[str, Array], Array], multipliers: Array) -> list[Located]:
    def at(u: Array) -> tuple[str, Array]:
        return path.condition, conditions.multipliers(path.chart, u[None])

    samples = test(path.condition, multipliers)
    zeros = _zeros(path, name, np.where(np.abs(samples) > _NO_SIGN, samples, 0.0), lambda u, _: float(test(*at(u))[0]))
    # A neutral saddle passes the test for a complex pair too.
    return [one for one in zeros if test is not another_pair or critical_pair(other_multipliers(*at(one.u)))[1].imag]


def _has_two_eigenvectors(chart: Chart, point: Located) -> bool:
    """Where its name promises a Jordan block."""
    if point.kind not in chart.criterion.jordan_blocks:
        return False
    matrix = conditions.monodromies(chart, point.u[None])[0] / chart.rates[:, None]
    return len(eigenvectors(matrix, chart.criterion.jordan_blocks[point.kind], _NEARLY_NULL)[0]) > 1
