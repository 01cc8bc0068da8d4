"""The bifurcation curves of fixed points and cycles in a plane of two parameters."""

import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.analysis.continuation import conditions
from lyapmap.analysis.continuation.arclength import Path, Tracer, usable
from lyapmap.analysis.continuation.chart import Chart, Span
from lyapmap.analysis.continuation.codimension_two import Located, coefficients, locate_points
from lyapmap.analysis.continuation.lyapunov_schmidt import multiplicity, shown_kind
from lyapmap.analysis.continuation.normal_forms import Coefficient, Jet
from lyapmap.analysis.continuation.starting_points import starting_points, system_within
from lyapmap.analysis.equilibria import search
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.multipliers import CROSSING, MINUS_ONE, PAIR, critical_multiplier, other_multipliers
from lyapmap.errors import InputError
from lyapmap.io.notebook import Results, Row, ShownAsRow
from lyapmap.io.typesetting import in_words
from lyapmap.models.kind import Terms
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.values import Given, with_values
from lyapmap.progress import Advance, long_work
from lyapmap.systems.equilibrium import INTERIOR

_MOST_GUESSES = 300  # of stable cycles, and as many of unstable ones
_FINEST_CELL, _COARSER = 0.01, 1.3  # of the grid by which they are thinned
_ITERATIONS, _REACH = 25, 0.1
_SHORTEST_CURVE = 1e-6  # of the ranges
_NOT_A_SADDLE, _REPELLING, _ON_CIRCLE = 1 - 1e-9, 1 + 1e-6, 1 + 1e-7
_STRIDE = 8  # between the points from which a curve gets its name


@dataclass(frozen=True)
class Mark:
    """A special point of a curve: 1:1, 1:2, 1:3, 1:4, criticality, cusp, fold_flip or double.

    Of a flow: bogdanov_takens, fold_hopf, bautin, criticality, cusp or double.
    """

    kind: str
    params: dict[str, float]
    state: dict[str, float]


@dataclass(frozen=True, eq=False)
class BifurcationCurve(ShownAsRow):
    """One curve, as arrays along it.

    kind:        fold, transcritical, pitchfork, flip, neimark_sacker, hopf or degenerate, as in a Bifurcation.
    params:      the two parameters, in the order asked for.
    state:       one point of the fixed point or cycle; under forcing, one at n = 0.
    multipliers: in the shape (points, dimension), with a 1 for each conserved sum.
    coefficient: of the normal form, as in a Bifurcation; NaN at a mark where it is not defined.
    attracting:  all but the critical multipliers are inside the unit circle, so an attractor changes here.
    absent:      the species that are zero all along.
    ends:        why it ends, at its first and last point: edge, closed, resonance, limit, period, kink, domain,
                 degenerate or stalled.
    label:       of the fixed point, as in a FixedPoint.

    A flow has `eigenvalues`, and None for `multipliers`. Its Hopf curves have a `frequency`, and end at
    bogdanov_takens in place of resonance.
    """

    kind: str
    period: int
    params: dict[str, Array] = field(repr=False)
    state: dict[str, Array] = field(repr=False)
    multipliers: Array | None = field(repr=False)
    coefficient: Array = field(repr=False)
    attracting: Array = field(repr=False)
    absent: tuple[str, ...]
    ends: tuple[str, ...]
    marks: tuple[Mark, ...]
    label: str = ""
    eigenvalues: Array | None = field(default=None, repr=False)
    frequency: Array | None = field(default=None, repr=False)
    _terms: Terms = field(kw_only=True, repr=False)
    _labels: Mapping[str, str] = field(kw_only=True, repr=False, default_factory=dict)

    def _row(self) -> Row:
        first = {"kind": in_words(self.kind), "period": self.period, "point": self.label, "without": self.absent}
        ranges = [(name, f"{values.min():.6g} to {values.max():.6g}") for name, values in self.params.items()]
        return [*first.items(), *ranges, ("special points", [in_words(mark.kind) for mark in self.marks])]


def bifurcation_curves(
    model: ModelLike, ranges: Mapping[str, ArrayLike], *, params: Given = None, initial: Given = None, period: int = 1
) -> list[BifurcationCurve]:
    """The bifurcation curves, within {name: (low, high), name: (low, high)}, of the cycles of least period `period`.

    A range may be an array, such as a sweep's axis: its least and greatest value count. Conserved sums and
    periodic forcing are as in `fixed_points`.

    Cycles are gathered from random guesses and from orbits all over the plane. Newton's method takes each to the
    nearest curve of every kind, and each curve is then followed through its turns. Where a solver gives up, an
    IncompleteWarning names the place.
    """
    model = with_values(load_model(model), params, initial)
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise InputError("curves need the ranges of exactly two parameters, such as {'a': (0, 2), 'b': (-1, 1)}.")
    spans = tuple(Span.checked(model, name, ends) for name, ends in ranges.items())
    period, system = search.checked_period(model, period), system_within(model, spans)
    notes: list[str] = []
    curves = Results[BifurcationCurve]()
    with np.errstate(all="ignore"):
        charts = starting_points(system, spans, period, notes)
        total = sum(len(_conditions(chart)) for chart, _ in charts)
        with long_work(f"following the curves of {search.subject(model, period)}", total) as work:
            for chart, u in charts:
                stable = conditions.is_stable(chart, u)
                guesses = np.vstack([_thinned(chart, u[stable]), _thinned(chart, u[~stable])])
                for condition in _conditions(chart):
                    paths = _paths(chart, condition, guesses, notes, work.advance)
                    curves += [_describe(one) for one in paths if np.ptp(one.u[:, -2:], axis=0).max() > _SHORTEST_CURVE]
    search.warn_incomplete(notes)
    return curves


def _conditions(chart: Chart) -> list[str]:
    free_dimensions = chart.system.model.dimension - len(chart.system.levels)
    applies = {CROSSING: chart.unknowns > 0, PAIR: free_dimensions > 1}
    return [condition for condition in chart.criterion.codimension_two if applies.get(condition, True)]


def _thinned(chart: Chart, u: Array) -> Array:
    """At most _MOST_GUESSES cycles, spread evenly, so that those of small windows are kept."""
    places = np.mean([chart.embedded(chart.shifted(u, shift)) for shift in chart.shifts], axis=0)
    kept, cell = np.arange(len(u)), _FINEST_CELL
    while len(kept) > _MOST_GUESSES:
        kept = np.sort(np.unique(np.floor(places / cell), axis=0, return_index=True)[1])
        cell *= _COARSER
    return np.asarray(u[kept])


def _paths(chart: Chart, condition: str, guesses: Array, notes: list[str], advance: Advance) -> Iterator[Path]:
    def saddle(u: Array) -> Array:
        return np.asarray(~(np.abs(conditions.pair_cosine(chart, u)) < _NOT_A_SADDLE))

    found = usable(chart, conditions.solve(chart, condition, guesses, iterations=_ITERATIONS, reach=_REACH))
    if condition == PAIR:
        found = found[~saddle(found.u)]
    # Start with the borders of attractors, and well away from the singular points that a curve may have.
    repelling = np.abs(conditions.multipliers(chart, found.u)).max(axis=1) > _REPELLING
    tracer = Tracer(chart, condition, notes, (lambda u: bool(saddle(u[None])[0])) if condition == PAIR else None)
    return tracer.new_paths(found[np.lexsort((-found.regularity, repelling))], advance)


def _samples(path: Path) -> Array:
    return path.u[len(path.u) // _STRIDE :: _STRIDE]


def _is_double(path: Path) -> bool:
    """Whether the critical multiplier is double all along."""
    rows = conditions.multipliers(path.chart, _samples(path))
    critical = critical_multiplier(path.condition, rows)
    return bool(np.median([multiplicity(row, value) for row, value in zip(rows, critical, strict=True)]) > 1)


def _kind(path: Path) -> str:
    if path.condition in (MINUS_ONE, PAIR):
        return "flip" if path.condition == MINUS_ONE else path.chart.system.terms.pair
    if _is_double(path):
        return statistics.mode(shown_kind(jet) for jet in Jet.along(path.chart, _samples(path)[:_STRIDE]))
    if path.condition != CROSSING and conditions.invades(path.chart, path.u).mean() < 0.5:
        return "fold"
    quadratic, cubic = (
        any(coefficient.sign for coefficient, _ in coefficients(path.chart, kind, _samples(path)))
        for kind in ("transcritical", "pitchfork")
    )
    return "pitchfork" if cubic and not quadratic else "transcritical"


def _coefficient_at(mark: Located, chart: Chart) -> float:
    if mark.kind == "1:4":
        return coefficients(chart, chart.system.terms.pair, mark.u[None])[0][0].value
    return 0.0 if mark.kind in ("cusp", "criticality", chart.system.terms.pair_degeneracy) else np.nan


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
    if _is_double(path):  # no one eigenvector gives a coefficient, and every test for a mark is zero all along
        along, located = [(Coefficient(np.nan, 0), u) for u in path.u], []
    else:
        along = coefficients(chart, kind, path.u)
        located = locate_points(path, kind, along)
    points = {float(at): (path.u[at], coefficient.value) for at, (coefficient, _) in enumerate(along)}
    points |= {mark.position: (mark.u, _coefficient_at(mark, chart)) for mark in located}
    u, coefficient = (np.array(column) for column in zip(*(points[at] for at in sorted(points)), strict=True))
    if path.condition == PAIR:  # once the pair has become real, the same equations describe a neutral saddle
        on_circle = np.abs(conditions.pair_cosine(chart, u)) < _ON_CIRCLE
        u, coefficient = u[on_circle], coefficient[on_circle]
    marks = [
        Mark(mark.kind, *({name: value.item() for name, value in table.items()} for table in chart.named(mark.u[None])))
        for mark in located
    ]
    multipliers, (params, state) = conditions.multipliers(chart, u), chart.named(u)
    reported, eigenvalues = chart.criterion.reported(chart.system, conditions.monodromies(chart, u))
    return BifurcationCurve(
        kind=kind,
        period=chart.period,
        params=params,
        state=state,
        multipliers=reported,
        coefficient=coefficient,
        attracting=np.abs(other_multipliers(path.condition, multipliers)).max(axis=1, initial=0) < _ON_CIRCLE,
        absent=tuple(name for index, name in enumerate(state) if not chart.free[:, index].any()),
        ends=tuple(chart.system.terms.pair_end if end == "stopped" else end for end in path.ends),
        marks=tuple(marks),
        label=_label(chart, u) if chart.period == 1 else "",
        eigenvalues=eigenvalues,
        frequency=conditions.frequencies(chart, path.condition, multipliers),
        _terms=chart.system.terms,
        _labels=chart.system.labels,
    )
