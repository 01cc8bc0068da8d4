"""The bifurcations of fixed points and cycles along one parameter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.analysis.equilibria import conditions, search, seeds
from lyapmap.analysis.equilibria.chart import STRETCH, Chart, Span
from lyapmap.analysis.equilibria.conditions import CROSSING, CYCLE, MINUS_ONE, PAIR, PLUS_ONE
from lyapmap.analysis.equilibria.continuation import Path
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives
from lyapmap.analysis.equilibria.detection import Detector, Event
from lyapmap.analysis.equilibria.incomplete import warn_incomplete
from lyapmap.analysis.equilibria.normal_forms import CentreManifold, Coefficient, Jet, critical_pair
from lyapmap.formulas.numbers import Formula
from lyapmap.formulas.rounding import EPSILON
from lyapmap.maps.loading import ModelLike, load_model
from lyapmap.maps.values import with_values

_RESONANT_ANGLES = {"1:1": 0.0, "1:2": math.pi, "1:3": 2 * math.pi / 3, "1:4": math.pi / 2}
_NEAR_RESONANCE, _AT_RESONANCE = 0.01, 1e-6  # radians


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """One bifurcation point.

    kind:           fold, transcritical, pitchfork, flip or neimark_sacker.
    value:          of `parameter`.
    transversality: the slope of the critical multiplier's modulus along the branch; for a fold, <p, dF/d(parameter)>.
    coefficient:    Kuznetsov's, with |q| = 1 and <p, q> = 1. Quadratic for a fold or a transcritical point; c for a
                    flip (supercritical if positive) or a pitchfork (if negative); d for Neimark-Sacker (if negative).
    supercritical:  the new orbit attracts along the critical directions. None where that has no meaning or a
                    warning says that the coefficient does not decide it.
    side:           "above" or "below" `value`, where the new orbit exists; None if on both sides or undecided.
    """

    kind: str
    parameter: str
    value: float
    state: dict[str, float]
    multipliers: Array
    transversality: float
    coefficient: float
    supercritical: bool | None
    side: str | None
    period: int
    points: Array = field(repr=False)
    warnings: tuple[str, ...] = ()


def bifurcations(
    model: ModelLike,
    parameter: str,
    bounds: ArrayLike,
    *,
    params: Mapping[str, Formula] | None = None,
    period: int = 1,
) -> list[Bifurcation]:
    """The bifurcations of every fixed point, or of every cycle of least period `period`, in ascending order.

    `bounds` is (low, high), or an array, of which the least and the greatest value count.

    Branches are found with no guess, followed through their turns, and each point is then solved for with its own
    equations. Where a solver gives up, an IncompleteWarning names the place.
    """
    model = with_values(load_model(model), params)
    span, period = Span.checked(model, parameter, bounds), search.checked_period(model, period)
    notes: list[str] = []
    with np.errstate(all="ignore"):
        events = _events(Derivatives(model, [span.name]), span, period, notes)
        points = [_describe(event) for event in events]
    warn_incomplete(notes)
    return sorted(points, key=lambda point: (float(f"{point.value:.11e}"), *point.state.values()))


def _events(system: Derivatives, span: Span, period: int, notes: list[str]) -> list[Event]:
    found = seeds.survey(system, (span,), period)
    seeds.note_continua(found, notes)
    events: list[Event] = []
    for chart, u in seeds.charts(system, (span,), found, notes):
        paths: list[Path] = []
        while len(u) and len(paths) < seeds.MAX_PATHS:
            solution = conditions.solve(chart, CYCLE, u)
            good = seeds.usable(chart, solution)
            new_paths = seeds.trace_all(chart, CYCLE, solution.u[good], solution.tangent[good], notes, paths)
            paths += new_paths
            if not paths and len(u) > 4:
                notes.append(f"The branch through {chart.where(u[0])} is too ill-conditioned to follow.")
            known = len(events)
            for event in (event for path in new_paths for event in Detector(path, notes).events):
                if not any(_same(event, other) for other in events):
                    events.append(event)
            u = _side_branches(chart, events[known:])
    return events


def _side_branches(chart: Chart, events: list[Event]) -> Array:
    """Guesses all round each crossing, as the other branch may be too short to have been seen."""
    crossings = np.array([event.u for event in events if event.condition == CROSSING]).reshape(-1, chart.unknowns + 1)
    offsets = 2e-3 * np.random.default_rng(0).normal(size=(24, chart.unknowns + 1))
    return (crossings[:, None] + offsets).reshape(-1, chart.unknowns + 1)


def _same(event: Event, other: Event) -> bool:
    chart = event.chart
    if chart is not other.chart or event.condition != other.condition:
        return False
    gaps = (chart.difference(chart.shifted(event.u[None], shift), other.u[None]) for shift in chart.shifts)
    return any(np.linalg.norm(gap) < 1e-7 for gap in gaps)


def _rebased(event: Event) -> Event:
    """The same event, seen from the point of the cycle that is reported."""
    chart, (cycles, _) = event.chart, event.chart.decode(event.u[None])
    shift = -search.first_point(cycles[0])
    u, direction = chart.shifted(np.array([event.u, event.direction]), shift)
    rolled = Chart(chart.system, chart.spans, np.roll(chart.free, shift, axis=0), chart.typical)
    return Event(rolled, event.condition, u, direction)


def _describe(event: Event) -> Bifurcation:
    event = _rebased(event)
    chart, span, u = event.chart, event.chart.spans[0], event.u[None]
    cycles, values = chart.decode(u)
    value = values[span.name].clip(span.low, span.high).item()
    jet, multipliers = Jet.along(chart, u)[0], conditions.multipliers(chart, u)[0]
    critical = critical_pair(multipliers)[1].item() if event.condition == PAIR else 1
    critical = -1 if event.condition == MINUS_ONE else critical
    absent = ~chart.free[0]
    centre = CentreManifold(jet, critical, absent * 1.0)
    warnings, decided = _resonances(critical, multipliers)
    # `attracts` is +1 if the new orbit attracts, -1 if it repels, and 0 if that is not decided.
    if event.condition == PAIR:
        kind, coefficient, slope = "neimark_sacker", centre.first_lyapunov(), centre.modulus_slope()
        attracts = -coefficient.sign
    elif event.condition == MINUS_ONE:
        kind, coefficient, slope = "flip", centre.cubic(), centre.modulus_slope()
        attracts = coefficient.sign
    elif event.condition == PLUS_ONE:
        kind, coefficient, slope = "fold", centre.quadratic(), centre.fold_slope()
        attracts = -coefficient.sign
    else:
        direction = np.zeros(len(absent) + 1)
        direction[:-1][~absent] = event.direction[: (~absent).sum()] * STRETCH
        direction[-1] = event.direction[-1]
        kind, coefficient, slope = "transcritical", centre.quadratic(), centre.crossing_slope(direction)
        if not coefficient.sign and centre.cubic().sign:
            kind, coefficient = "pitchfork", centre.cubic()
        attracts = -coefficient.sign
    if not decided and centre.defective:
        coefficient = slope = Coefficient(math.nan, 0)
    elif not coefficient.sign and math.isfinite(coefficient.value):
        warnings.append("degenerate: the coefficient is zero, so higher terms or a kink decide what is born")
    elif not slope.sign:
        warnings.append("degenerate: the transversality is zero")
    if kind != "fold" and 0 < abs(slope.value) * max(abs(value), 1) < 1e10 * EPSILON:
        warnings.append(f"the crossing is so flat that the value is good to about {EPSILON / abs(slope.value):.0e}")
    # Both branches of a transcritical point go on to both sides, unless one of them has to be a positive population.
    two_sided = kind == "transcritical" and not np.abs(centre.q[absent]).sum() > 1e-9
    attracts *= decided and not two_sided
    points = np.where(np.abs(cycles[0]) < 1e-14 * chart.typical * ~chart.logarithmic, 0.0, cycles[0])
    return Bifurcation(
        kind=kind,
        parameter=span.name,
        value=value,
        state=dict(zip(chart.system.model.variables, points[0].tolist(), strict=True)),
        multipliers=multipliers,
        transversality=slope.value,
        coefficient=coefficient.value,
        supercritical=None if kind == "fold" or not attracts else attracts > 0,
        side={1: "above", -1: "below", 0: None}[attracts * slope.sign],
        period=chart.period,
        points=points,
        warnings=tuple(warnings),
    )


def _resonances(critical: complex, multipliers: Array) -> tuple[list[str], bool]:
    """Warnings about the critical multipliers, and whether the normal form holds all the same."""
    warnings, decided = [], True
    for name, angle in _RESONANT_ANGLES.items() if critical.imag else ():
        distance = abs(math.atan2(critical.imag, critical.real) - angle)
        if distance < _AT_RESONANCE:
            warnings.append(f"strong resonance {name}: there may be no invariant circle, whatever the coefficient")
            decided = False
        elif distance < _NEAR_RESONANCE:
            warnings.append(f"near the strong resonance {name}: the invariant circle may exist only very close by")
    if (np.abs(np.abs(multipliers) - 1) < _AT_RESONANCE).sum() > (2 if critical.imag else 1):
        double = not critical.imag and (np.abs(multipliers - critical) < _AT_RESONANCE).sum() > 1
        name = f"strong resonance 1:{1 if critical == 1 else 2}" if double else "degenerate"
        warnings.append(f"{name}: another multiplier is on the unit circle, so the normal form does not apply")
        decided = False
    return warnings, decided
