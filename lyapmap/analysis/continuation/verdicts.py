"""The name and the normal form of a located bifurcation point, and what must be said with them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lyapmap.analysis.continuation.branching import common_slope, eigenvectors, multiplicity, shown_kind
from lyapmap.analysis.continuation.chart import STRETCH
from lyapmap.analysis.continuation.detection import Event
from lyapmap.analysis.continuation.normal_forms import CentreManifold, Coefficient, Jet
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.multipliers import MINUS_ONE, NO_COMPONENT, PAIR, PLUS_ONE, critical_multiplier
from lyapmap.analysis.equilibria.terms import Terms
from lyapmap.formulas.rounding import EPSILON

_NEAR_RESONANCE, _AT_RESONANCE = 0.01, 1e-6  # radians
_PROMISED = 1e-10  # the accuracy of a value that comes with no warning
_UNKNOWN = Coefficient(math.nan, 0)


@dataclass(frozen=True)
class Verdict:
    kind: str
    coefficient: Coefficient
    slope: Coefficient
    attracts: int  # +1 if the new orbit attracts, -1 if it repels, and 0 if that is not decided
    warnings: tuple[str, ...] = ()


def verdict_on(event: Event, multipliers: Array, value: float) -> Verdict:
    """`value` is that of the parameter."""
    jet = Jet.along(event.chart, event.u[None])[0]
    critical = critical_multiplier(event.condition, multipliers).item()
    centre = CentreManifold(jet, critical, ~event.chart.free[0] * 1.0)
    verdict = _of_simple_multiplier(event, centre)
    warnings, decided = _resonances(jet, critical, multipliers, event.chart.system.terms)
    if multiplicity(multipliers, critical) > 1:
        slope = Coefficient(common_slope(jet, critical, _direction(event)), 0)
        verdict = Verdict(shown_kind(jet) if critical == 1 else verdict.kind, _UNKNOWN, slope, 0)
    elif not decided and centre.defective:
        verdict = replace(verdict, coefficient=_UNKNOWN, slope=_UNKNOWN)
    elif not verdict.coefficient.sign and math.isfinite(verdict.coefficient.value):
        warnings.append("degenerate: the coefficient is zero, so higher terms or a kink decide what is born")
    elif not verdict.slope.sign:
        warnings.append("degenerate: the transversality is zero")
    steepness = abs(verdict.slope.value) / jet.rate
    if verdict.kind != "fold" and 0 < steepness * max(abs(value), 1) < EPSILON / _PROMISED:
        warnings.append(f"the crossing is so flat that the value is good to about {EPSILON / steepness:.0e}")
    return replace(verdict, attracts=verdict.attracts * decided, warnings=tuple(warnings))


def _direction(event: Event) -> Array:
    """Of the branch at the cycle's first point, in the units of a Jet: the state, and then the parameter."""
    free = event.chart.free[0]
    direction = np.zeros(len(free) + 1)
    direction[:-1][free] = event.direction[: free.sum()] * STRETCH
    direction[-1] = event.direction[-1]
    return direction


def _of_simple_multiplier(event: Event, centre: CentreManifold) -> Verdict:
    if event.condition == PAIR:
        coefficient = centre.first_lyapunov()
        return Verdict(event.chart.system.terms.pair, coefficient, centre.modulus_slope(), -coefficient.sign)
    if event.condition == MINUS_ONE:
        coefficient = centre.cubic()
        return Verdict("flip", coefficient, centre.modulus_slope(), coefficient.sign)
    quadratic = centre.quadratic()
    if event.condition == PLUS_ONE:
        return Verdict("fold", quadratic, centre.fold_slope(), -quadratic.sign)
    slope = centre.crossing_slope(_direction(event))
    if not quadratic.sign and (cubic := centre.cubic()).sign:
        return Verdict("pitchfork", cubic, slope, -cubic.sign)
    # Both branches of a transcritical point go on to both sides, unless one of them has to be a positive population.
    invades = np.abs(centre.q[~event.chart.free[0]]).sum() > NO_COMPONENT
    return Verdict("transcritical", quadratic, slope, -quadratic.sign if invades else 0)


def _resonances(jet: Jet, critical: complex, multipliers: Array, terms: Terms) -> tuple[list[str], bool]:
    """Warnings about the critical multipliers, and whether the normal form holds all the same."""
    warnings, decided = [], True
    for name, angle in jet.criterion.strong_resonances.items() if critical.imag else ():
        distance = abs(math.atan2(critical.imag, critical.real) - angle)
        if distance < _AT_RESONANCE:
            warnings.append(f"strong resonance {name}: there may be no invariant circle, whatever the coefficient")
            decided = False
        elif distance < _NEAR_RESONANCE:
            warnings.append(f"near the strong resonance {name}: the invariant circle may exist only very close by")
    if (np.abs(np.abs(multipliers) - 1) < _AT_RESONANCE).sum() > (2 if critical.imag else 1):
        warnings.append(f"{_why_degenerate(jet, critical, multipliers, terms)}, so the normal form does not apply")
        decided = False
    return warnings, decided


def _why_degenerate(jet: Jet, critical: complex, multipliers: Array, terms: Terms) -> str:
    copies, another = multiplicity(multipliers, critical), f"another {terms.eigenvalue} is on the {terms.border}"
    if copies == 1:
        return f"degenerate: {another}"
    if not critical.imag and len(eigenvectors(jet.first[:, : len(multipliers)], critical)[0]) == 1:
        return f"{terms.double_neutral if critical == 1 else 'strong resonance 1:2'}: {another}"
    return f"degenerate: the critical {terms.eigenvalue} is {'double' if copies == 2 else f'{copies}-fold'}"
