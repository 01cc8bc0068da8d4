"""The bifurcation curves of fixed points and cycles in a plane of two parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.analysis.equilibria import conditions, search, seeds
from lyapmap.analysis.equilibria.chart import Chart, Span
from lyapmap.analysis.equilibria.conditions import CROSSING, MINUS_ONE, PAIR, PLUS_ONE
from lyapmap.analysis.equilibria.continuation import Path
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives
from lyapmap.analysis.equilibria.incomplete import warn_incomplete
from lyapmap.analysis.equilibria.marks import Located, coefficients, locate_marks, other_multipliers
from lyapmap.analysis.equilibria.normal_forms import critical_pair
from lyapmap.errors import InputError
from lyapmap.formulas.numbers import Formula
from lyapmap.maps.equilibrium import INTERIOR
from lyapmap.maps.loading import ModelLike, load_model
from lyapmap.maps.values import with_values

_MOST_GUESSES = 300  # of stable cycles, and as many of unstable ones


@dataclass(frozen=True)
class Mark:
    """A special point of a curve: 1:1, 1:2, 1:3, 1:4, criticality, cusp or fold_flip."""

    kind: str
    params: dict[str, float]
    state: dict[str, float]


@dataclass(frozen=True, eq=False)
class BifurcationCurve:
    """One curve, as arrays along it.

    kind:        fold, transcritical, pitchfork, flip or neimark_sacker.
    params:      the two parameters, in the order asked for.
    state:       one point of the fixed point or cycle.
    multipliers: in the shape (points, dimension).
    coefficient: of the normal form, as in a Bifurcation; NaN at a mark where it is not defined.
    attracting:  all but the critical multipliers are inside the unit circle, so an attractor changes here.
    absent:      the species that are zero all along.
    ends:        why it ends, at its first and last point: edge, closed, resonance, limit, period, kink, domain,
                 degenerate or stalled.
    label:       of the fixed point, as in a FixedPoint.
    """

    kind: str
    period: int
    params: dict[str, Array] = field(repr=False)
    state: dict[str, Array] = field(repr=False)
    multipliers: Array = field(repr=False)
    coefficient: Array = field(repr=False)
    attracting: Array = field(repr=False)
    absent: tuple[str, ...]
    ends: tuple[str, ...]
    marks: tuple[Mark, ...]
    label: str = ""


def bifurcation_curves(
    model: ModelLike,
    ranges: Mapping[str, ArrayLike],
    *,
    params: Mapping[str, Formula] | None = None,
    period: int = 1,
) -> list[BifurcationCurve]:
    """The bifurcation curves, within {name: (low, high), name: (low, high)}, of the cycles of least period `period`.

    A range may be an array, such as a sweep's axis: its least and greatest value count.

    Cycles are gathered from random guesses and from orbits all over the plane. Newton's method takes each to the
    nearest curve of every kind, and each curve is then followed through its turns. Where a solver gives up, an
    IncompleteWarning names the place.
    """
    model = with_values(load_model(model), params)
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise InputError("curves need the ranges of exactly two parameters, such as {'a': (0, 2), 'b': (-1, 1)}.")
    spans = tuple(Span.checked(model, name, ends) for name, ends in ranges.items())
    period, system = search.checked_period(model, period), Derivatives(model, [span.name for span in spans])
    notes: list[str] = []
    curves = []
    with np.errstate(all="ignore"):
        found = seeds.survey(system, spans, period)
        seeds.note_continua(found, notes)
        for chart, u in seeds.charts(system, spans, found, notes):
            wanted = [PLUS_ONE, *[CROSSING] * (chart.unknowns > 0), MINUS_ONE, *[PAIR] * (model.dimension > 1)]
            stable = conditions.is_stable(chart, u)
            guesses = np.vstack([_thinned(chart, u[stable]), _thinned(chart, u[~stable])])
            paths = [path for condition in wanted for path in _paths(chart, condition, guesses, notes)]
            curves += [_describe(path) for path in paths if np.ptp(path.u[:, -2:], axis=0).max() > 1e-6]
    warn_incomplete(notes)
    return curves


def _thinned(chart: Chart, u: Array) -> Array:
    """At most _MOST_GUESSES cycles, spread evenly, so that those of small windows are kept."""
    landmarks = np.mean([chart.landmarks(chart.shifted(u, shift)) for shift in chart.shifts], axis=0)
    kept, cell = np.arange(len(u)), 0.01
    while len(kept) > _MOST_GUESSES:
        kept = np.sort(np.unique(np.floor(landmarks / cell), axis=0, return_index=True)[1])
        cell *= 1.3
    return np.asarray(u[kept])


def _paths(chart: Chart, condition: str, guesses: Array, notes: list[str]) -> list[Path]:
    def saddle(u: Array) -> Array:
        return np.asarray(~(np.abs(critical_pair(conditions.multipliers(chart, u))[0]) < 1 - 1e-9))

    solution = conditions.solve(chart, condition, guesses, iterations=25, reach=0.1)
    good = seeds.usable(chart, solution)
    if condition == PAIR:
        good &= ~saddle(solution.u)
    # Start with the borders of attractors, and well away from the singular points that a curve may have.
    repelling = np.abs(conditions.multipliers(chart, solution.u[good])).max(axis=1) > 1 + 1e-6
    order = np.flatnonzero(good)[np.lexsort((-solution.regularity[good], repelling))]
    stop = (lambda u: bool(saddle(u[None])[0])) if condition == PAIR else None
    return seeds.trace_all(chart, condition, solution.u[order], solution.tangent[order], notes, [], stop)


def _kind(path: Path) -> str:
    if path.condition in (MINUS_ONE, PAIR):
        return "flip" if path.condition == MINUS_ONE else "neimark_sacker"
    if path.condition == PLUS_ONE and conditions.invades(path.chart, path.u).mean() < 0.5:
        return "fold"
    quadratic, cubic = (
        any(coefficient.sign for coefficient, _ in coefficients(path.chart, kind, path.u[len(path.u) // 8 :: 8]))
        for kind in ("transcritical", "pitchfork")
    )
    return "pitchfork" if cubic and not quadratic else "transcritical"


def _coefficient_at(mark: Located, chart: Chart) -> float:
    if mark.kind == "1:4":
        return coefficients(chart, "neimark_sacker", mark.u[None])[0][0].value
    return 0.0 if mark.kind in ("cusp", "criticality") else np.nan


def _label(chart: Chart, u: Array) -> str:
    """The closed form that most of a curve of fixed points follows. Where two meet, the one with more zeros."""
    system, (cycles, values) = chart.system, chart.decode(u)
    for label in sorted(system.closed_forms, key=INTERIOR.__eq__):
        gap = np.abs(system.shortest(system.closed_forms[label](cycles, values) - cycles, values))
        if (gap <= 1e-6 * (np.abs(cycles) + chart.typical)).all(axis=(1, 2)).mean() > 0.5:
            return label
    can_be_stable = np.median((1 - conditions.multipliers(chart, u)).prod(axis=1).real) > -1e-6
    return INTERIOR if can_be_stable and chart.free.all() and INTERIOR not in system.closed_forms else ""


def _describe(path: Path) -> BifurcationCurve:
    chart, kind = path.chart, _kind(path)
    along = coefficients(chart, kind, path.u)
    located = locate_marks(path, kind, along)
    points = {float(at): (path.u[at], coefficient.value) for at, (coefficient, _) in enumerate(along)}
    points |= {mark.position: (mark.u, _coefficient_at(mark, chart)) for mark in located}
    u, coefficient = (np.array(column) for column in zip(*(points[at] for at in sorted(points)), strict=True))
    if kind == "neimark_sacker":  # past a 1:1 or 1:2 resonance, the same equations describe a neutral saddle
        on_circle = np.abs(critical_pair(conditions.multipliers(chart, u))[0]) < 1 + 1e-7
        u, coefficient = u[on_circle], coefficient[on_circle]
    variables = chart.system.model.variables

    def named(u: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        cycles, values = chart.decode(u)
        return {name: value[:, 0] for name, value in values.items()}, dict(zip(variables, cycles[:, 0].T, strict=True))

    marks = [
        Mark(mark.kind, *({name: value.item() for name, value in table.items()} for table in named(mark.u[None])))
        for mark in located
    ]
    multipliers, (params, state) = conditions.multipliers(chart, u), named(u)
    return BifurcationCurve(
        kind=kind,
        period=chart.period,
        params=params,
        state=state,
        multipliers=multipliers,
        coefficient=coefficient,
        attracting=np.abs(other_multipliers(kind, multipliers)).max(axis=1, initial=0) < 1 + 1e-7,
        absent=tuple(name for index, name in enumerate(variables) if not chart.free[:, index].any()),
        ends=tuple("resonance" if end == "stopped" else end for end in path.ends),
        marks=tuple(marks),
        label=_label(chart, u) if chart.period == 1 else "",
    )
