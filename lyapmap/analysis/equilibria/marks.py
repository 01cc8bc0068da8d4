"""The special points of a bifurcation curve: strong resonances, and changes of criticality."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from lyapmap.analysis.equilibria import conditions
from lyapmap.analysis.equilibria.chart import Chart
from lyapmap.analysis.equilibria.continuation import Path, between
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.normal_forms import CentreManifold, Coefficient, Jet, critical_pair

_COSINES = {"1:1": 1.0, "1:2": -1.0, "1:3": -0.5, "1:4": 0.0}


@dataclass(frozen=True)
class Located:
    kind: str
    position: float  # along the path, counted in vertices
    u: Array


def other_multipliers(kind: str, multipliers: Array) -> Array:
    """Each row without its critical multipliers."""
    if kind == "neimark_sacker":
        upper = critical_pair(multipliers)[1][:, None]
        targets = [upper, 1 / upper]
    else:
        targets = [np.array(-1.0 if kind == "flip" else 1.0)]
    for target in targets:
        order = np.abs(multipliers - target).argsort(axis=1)
        multipliers = np.take_along_axis(multipliers, order[:, 1:], axis=1)
    return multipliers


def coefficients(chart: Chart, kind: str, u: Array, towards: Array | None = None) -> list[tuple[Coefficient, Array]]:
    """The normal-form coefficient at each point, with its eigenvector, which is kept from turning round."""
    results = []
    towards = ~chart.free[0] * 1.0 if towards is None else towards
    for jet, multipliers in zip(Jet.along(chart, u), conditions.multipliers(chart, u), strict=True):
        if not all(np.isfinite(part).all() for part in (jet.second, jet.third, multipliers)):
            results.append((Coefficient(np.nan, 0), towards))
        elif kind == "neimark_sacker":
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
            position = brentq(along, start, stop, args=(start,), xtol=1e-11, disp=False)
        except ValueError:  # the curve's equations are singular at the point itself
            position = _closest(partial(along, start=start), start, stop, samples[start])
        u = point(position)
        # A pole changes sign too.
        if abs(function(u, start)) < 1e-4 * max(abs(samples[start]), abs(samples[stop])):
            found.append(Located(name, position, u))
    return found


def _closest(function: Callable[[float], float], low: float, high: float, at_low: float) -> float:
    """Bisect until the function can no longer be evaluated, and return the best position seen."""
    best, least = low, abs(at_low)
    for _ in range(45):
        middle = low + 0.47 * (high - low)  # off centre, so as not to land on a symmetric singular point
        value = function(middle)
        if np.isnan(value):
            break
        if abs(value) < least:
            best, least = middle, abs(value)
        low, high = (middle, high) if value * at_low > 0 else (low, middle)
    return best


def locate_marks(path: Path, kind: str, along: list[tuple[Coefficient, Array]]) -> list[Located]:
    """The marks of a path, in order. `along` holds its coefficients."""
    chart = path.chart
    if kind == "neimark_sacker":
        tests = {name: lambda m, cosine=cosine: critical_pair(m)[0] - cosine for name, cosine in _COSINES.items()}
    else:
        names = {1.0: "fold_flip", -1.0: "1:2"} if kind == "flip" else {1.0: "1:1", -1.0: "fold_flip"}
        tests = {
            name: lambda m, value=value: (other_multipliers(kind, m) - value).prod(axis=1).real
            for value, name in names.items()
        }
    multipliers, marks = conditions.multipliers(chart, path.u), []
    for name, test in tests.items():
        samples = test(multipliers)

        def at_point(u: Array, start: int, test: Callable[..., Array] = test) -> float:
            return float(test(conditions.multipliers(chart, u[None]))[0])

        marks += _zeros(path, name, np.where(np.abs(samples) > 1e-11, samples, 0.0), at_point)
    samples = np.array([coefficient.value if coefficient.sign else 0.0 for coefficient, _ in along])
    if kind == "neimark_sacker":
        samples[np.abs(critical_pair(multipliers)[0]) >= 1] = 0.0
    changes = _zeros(
        path,
        "cusp" if kind == "fold" else "criticality",
        samples,
        lambda u, start: coefficients(chart, kind, u[None], along[start][1])[0][0].value,
    )
    # At a resonance the coefficient may change sign by its own degeneracy; the resonance is what is marked.
    marks += [change for change in changes if all(np.linalg.norm(change.u - mark.u) > 1e-6 for mark in marks)]
    return sorted(marks, key=lambda mark: mark.position)
