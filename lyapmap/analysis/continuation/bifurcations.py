"""The bifurcations of fixed points and cycles along one parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.analysis.continuation import conditions
from lyapmap.analysis.continuation.arclength import MAX_PATHS, Tracer, usable
from lyapmap.analysis.continuation.chart import STRETCH, Chart, Span
from lyapmap.analysis.continuation.conditions import CYCLE
from lyapmap.analysis.continuation.detection import Detector, Event
from lyapmap.analysis.continuation.lyapunov_schmidt import common_slope, eigenvectors, multiplicity, shown_kind
from lyapmap.analysis.continuation.normal_forms import CentreManifold, Coefficient, Jet
from lyapmap.analysis.continuation.starting_points import starting_points, system_within
from lyapmap.analysis.equilibria import search
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.multipliers import CROSSING, MINUS_ONE, PAIR, PLUS_ONE, critical_multiplier
from lyapmap.formulas.rounding import EPSILON
from lyapmap.io.notebook import Results, Row, ShownAsRow
from lyapmap.io.typesetting import in_words
from lyapmap.models.kind import Terms
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.values import Given, with_values
from lyapmap.progress import Advance, long_work, unreported

_FEW_STARTS = 4  # so few may all be unusable by chance
_SIDE_GUESSES, _SIDE_DISTANCE = 24, 2e-3
_SAME_EVENT = 1e-7
_ZERO = 1e-14  # of a variable's typical size
_NEAR_RESONANCE, _AT_RESONANCE = 0.01, 1e-6  # radians
_PROMISED = 1e-10  # the accuracy of a value that comes with no warning
_UNKNOWN = Coefficient(math.nan, 0)


@dataclass(frozen=True, eq=False)
class Bifurcation(ShownAsRow):
    """One bifurcation point.

    kind:           fold, transcritical, pitchfork, flip or neimark_sacker; or degenerate, for a double multiplier 1
                    at which the branches of none of these were found. A flow has hopf in place of the last two.
    value:          of `parameter`.
    transversality: the slope of the critical multiplier's modulus along the branch; for a fold, <p, dF/d(parameter)>.
    coefficient:    Kuznetsov's, with |q| = 1 and <p, q> = 1. Quadratic for a fold or a transcritical point; c for a
                    flip (supercritical if positive) or a pitchfork (if negative); d for Neimark-Sacker (if negative).
    supercritical:  the new orbit attracts along the critical directions. None where that has no meaning or a
                    warning says that the coefficient does not decide it.
    side:           "above" or "below" `value`, where the new orbit exists; None if on both sides or undecided.

    A flow has `eigenvalues`, and None for `multipliers`. Its transversality is the slope of the critical real part. At
    a Hopf point, `frequency` is the critical imaginary part, and the coefficient is l1 (supercritical if negative).
    """

    kind: str
    parameter: str
    value: float
    state: dict[str, float]
    multipliers: Array | None
    transversality: float
    coefficient: float
    supercritical: bool | None
    side: str | None
    period: int
    points: Array = field(repr=False)
    warnings: tuple[str, ...] = ()
    eigenvalues: Array | None = None
    frequency: float | None = None
    _terms: Terms = field(kw_only=True, repr=False)
    _labels: Mapping[str, str] = field(kw_only=True, repr=False, default_factory=dict)

    def _row(self) -> Row:
        first = ("kind", in_words(self.kind)), ("period", self.period if self.period > 1 else None)
        criticality = None if self.supercritical is None else "supercritical" if self.supercritical else "subcritical"
        last = {"coefficient": self.coefficient, "type": criticality, "side": self.side, "frequency": self.frequency}
        return [*first, (self.parameter, self.value), *self.state.items(), *last.items(), ("warnings", self.warnings)]


def bifurcations(
    model: ModelLike, parameter: str, bounds: ArrayLike, *, params: Given = None, initial: Given = None, period: int = 1
) -> list[Bifurcation]:
    """The bifurcations of every fixed point or equilibrium, or of every cycle of least period `period`, ascending.

    `bounds` is (low, high), or an array, of which the least and the greatest value count. Conserved sums and
    periodic forcing are as in `fixed_points`.

    Branches are found with no guess, followed through their turns, and each point is then solved for with its own
    equations. Where a solver gives up, an IncompleteWarning names the place.
    """
    model = with_values(load_model(model), params, initial)
    span, period = Span.checked(model, parameter, bounds), search.checked_period(model, period)
    notes: list[str] = []
    with np.errstate(all="ignore"):
        charts = starting_points(system_within(model, [span]), (span,), period, notes)
        with long_work(f"following the branches of {search.subject(model, period)}", len(charts)) as work:
            points = [_describe(event) for chart, u in charts for event in _events(chart, u, notes, work.advance)]
    search.warn_incomplete(notes)
    return Results(sorted(points, key=lambda point: (search.rounded(point.value), *point.state.values())))


def _events(chart: Chart, u: Array, notes: list[str], advance: Advance) -> list[Event]:
    """Of the branches through the cycles `u`, and of those that cross them."""
    tracer, events = Tracer(chart, CYCLE, notes), list[Event]()
    while len(u) and len(tracer.paths) < MAX_PATHS:
        known = len(events)
        for path in tracer.new_paths(usable(chart, conditions.solve(chart, CYCLE, u)), advance):
            for event in Detector(path, notes).events:
                if not any(_same(event, other) for other in events):
                    events.append(event)
        if not tracer.paths and len(u) > _FEW_STARTS:
            notes.append(f"The branch through {chart.where(u[0])} is too ill-conditioned to follow.")
        u, advance = _side_branches(chart, events[known:]), unreported  # they were no part of the estimate
    return events


def _side_branches(chart: Chart, events: list[Event]) -> Array:
    """Guesses all round each crossing, as the other branch may be too short to have been seen."""
    crossings = np.array([event.u for event in events if event.condition == CROSSING]).reshape(-1, chart.unknowns + 1)
    offsets = _SIDE_DISTANCE * np.random.default_rng(0).normal(size=(_SIDE_GUESSES, chart.unknowns + 1))
    return (crossings[:, None] + offsets).reshape(-1, chart.unknowns + 1)


def _same(event: Event, other: Event) -> bool:
    chart = event.chart
    # At a double multiplier, one branch may turn where another passes through.
    if event.condition != other.condition and {event.condition, other.condition} != {CROSSING, PLUS_ONE}:
        return False
    gaps = (chart.difference(chart.shifted(event.u[None], shift), other.u[None]) for shift in chart.shifts)
    return any(np.linalg.norm(gap) < _SAME_EVENT for gap in gaps)


def _rebased(event: Event) -> Event:
    """The same event, seen from the point of the cycle that is reported."""
    chart, (cycles, _) = event.chart, event.chart.decode(event.u[None])
    shift = -search.first_point(chart.system, cycles[0])
    u, direction = chart.shifted(np.array([event.u, event.direction]), shift)
    rolled = Chart(chart.system, chart.spans, np.roll(chart.free, shift, axis=0), chart.typical)
    rolled.rates, rolled.rate = chart.rates, chart.rate
    return Event(rolled, event.condition, u, direction)


def _describe(event: Event) -> Bifurcation:
    event = _rebased(event)
    chart, span, u = event.chart, event.chart.spans[0], event.u[None]
    cycles, values = chart.decode(u)
    value, multipliers = values[span.name].clip(span.low, span.high).item(), conditions.multipliers(chart, u)[0]
    form = _normal_form(event, multipliers, value)
    points = np.where(np.abs(cycles[0]) < _ZERO * chart.typical * ~chart.system.per_head, 0.0, cycles[0])
    reported, eigenvalues = chart.criterion.reported(chart.system, conditions.monodromies(chart, u)[0])
    frequency = conditions.frequencies(chart, event.condition, multipliers[None])
    return Bifurcation(
        kind=form.kind,
        parameter=span.name,
        value=value,
        state=dict(zip(chart.system.model.variables, points[0].tolist(), strict=True)),
        multipliers=reported,
        transversality=form.slope.value,
        coefficient=form.coefficient.value,
        supercritical=None if form.kind == "fold" or not form.attracts else form.attracts > 0,
        side={1: "above", -1: "below", 0: None}[form.attracts * form.slope.sign],
        period=chart.period,
        points=points,
        warnings=form.warnings,
        eigenvalues=eigenvalues,
        frequency=None if frequency is None else frequency.item(),
        _terms=chart.system.terms,
        _labels=chart.system.labels,
    )


@dataclass(frozen=True)
class _NormalForm:
    kind: str
    coefficient: Coefficient
    slope: Coefficient
    attracts: int  # +1 if the new orbit attracts, -1 if it repels, and 0 if that is not decided
    warnings: tuple[str, ...] = ()


def _normal_form(event: Event, multipliers: Array, value: float) -> _NormalForm:
    """`value` is that of the parameter."""
    jet = Jet.along(event.chart, event.u[None])[0]
    critical = critical_multiplier(event.condition, multipliers).item()
    centre = CentreManifold(jet, critical, ~event.chart.free[0] * 1.0)
    form = _of_simple_multiplier(event, centre)
    warnings, decided = _resonances(jet, critical, multipliers, event.chart.system.terms)
    if multiplicity(multipliers, critical) > 1:
        slope = Coefficient(common_slope(jet, critical, _direction(event)), 0)
        form = _NormalForm(shown_kind(jet) if critical == 1 else form.kind, _UNKNOWN, slope, 0)
    elif not decided and centre.defective:
        form = replace(form, coefficient=_UNKNOWN, slope=_UNKNOWN)
    elif not form.coefficient.sign and math.isfinite(form.coefficient.value):
        warnings.append("degenerate: the coefficient is zero, so higher terms or a kink decide what is born")
    elif not form.slope.sign:
        warnings.append("degenerate: the transversality is zero")
    steepness = abs(form.slope.value) / jet.rate
    if form.kind != "fold" and 0 < steepness * max(abs(value), 1) < EPSILON / _PROMISED:
        warnings.append(f"the crossing is so flat that the value is good to about {EPSILON / steepness:.0e}")
    return replace(form, attracts=form.attracts * decided, warnings=tuple(warnings))


def _direction(event: Event) -> Array:
    """Of the branch at the cycle's first point, in the units of a Jet: the state, and then the parameter."""
    free = event.chart.free[0]
    direction = np.zeros(len(free) + 1)
    direction[:-1][free] = event.direction[: free.sum()] * STRETCH
    direction[-1] = event.direction[-1]
    return direction


def _of_simple_multiplier(event: Event, centre: CentreManifold) -> _NormalForm:
    if event.condition == PAIR:
        coefficient = centre.first_lyapunov()
        return _NormalForm(event.chart.system.terms.pair, coefficient, centre.modulus_slope(), -coefficient.sign)
    if event.condition == MINUS_ONE:
        coefficient = centre.cubic()
        return _NormalForm("flip", coefficient, centre.modulus_slope(), coefficient.sign)
    quadratic = centre.quadratic()
    if event.condition == PLUS_ONE:
        return _NormalForm("fold", quadratic, centre.fold_slope(), -quadratic.sign)
    slope = centre.crossing_slope(_direction(event))
    if not quadratic.sign and (cubic := centre.cubic()).sign:
        return _NormalForm("pitchfork", cubic, slope, -cubic.sign)
    # Both branches of a transcritical point go on to both sides, unless one of them has to be a positive population.
    return _NormalForm("transcritical", quadratic, slope, -quadratic.sign if centre.moves(~event.chart.free[0]) else 0)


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
