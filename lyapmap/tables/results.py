"""Fixed points, bifurcations and curves as tables: columns of plain numbers and text, or LaTeX."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from lyapmap._version import __version__
from lyapmap.analysis.continuation.bifurcations import Bifurcation
from lyapmap.analysis.continuation.curves import BifurcationCurve
from lyapmap.analysis.equilibria.fixed_points import FixedPoint
from lyapmap.errors import InputError, check_count
from lyapmap.io.formats.names import unused
from lyapmap.io.formats.table import ROW
from lyapmap.io.typesetting import Typesetter, in_words, name_as_formula, number_as_formula, printable
from lyapmap.models.model import Model, kind_of

CRITICALITY = {True: "supercritical", False: "subcritical", None: ""}
# What a row says: its first columns, the values of the model's own names, and its last columns.
Row = tuple[dict[str, Any], Mapping[str, float], dict[str, Any]]

_MOST_DIGITS = 17
_NO_VALUE = "--"
_LatexRow = dict[tuple[str, str], str]  # (a key that is unique, the heading) -> the cell


@dataclass(frozen=True)
class EmptyTable:
    """What a search that found nothing writes."""

    kind: str  # the name of the results' class
    model: Model
    swept: Sequence[str]

    @property
    def headings(self) -> list[str]:
        """Those that a result would have had."""
        terms, point, names = kind_of(self.model).terms, np.zeros(self.model.dimension), self.model.variables
        kind = next(one for one in _ROWS if one.__name__ == self.kind)
        is_curve, swept = kind is BifurcationCurve, list(self.swept)
        blank = dict.fromkeys(("period", "label", "kind", "isolated", "transversality", "value", "side"), 0)
        blank |= dict.fromkeys(("coefficient", "attracting"), point)  # type: ignore[arg-type]
        example = SimpleNamespace(
            **blank,
            **dict.fromkeys(("warnings", "marks", "absent"), ()),
            **dict.fromkeys(("frequency", "supercritical")),
            **{f"{terms.eigenvalue}s": [point] if is_curve else point},
            _terms=terms,
            points=[point],
            state=dict.fromkeys(names, point),
            params=dict.fromkeys(swept, point),
            parameter="".join(swept[:1]),
        )
        return list(_columns([next(_ROWS[kind](example, 1))], terms.idle_columns))


def _checked_results(results: object) -> list[Any]:
    """A list that is not empty, and holds results of one type."""
    items: list[Any]
    items = list(results) if isinstance(results, Iterable) and not isinstance(results, Mapping | str) else [results]
    if not items:
        raise InputError("the list is empty, so there is no table to make.")
    if (kinds := {type(item) for item in items}) not in ({kind} for kind in _ROWS):
        raise InputError(
            "a table takes what fixed_points, bifurcations or bifurcation_curves returns, one kind at a time, "
            f"not {' and '.join(sorted(kind.__name__ for kind in kinds))}."
        )
    if len({item._terms for item in items}) > 1:
        raise InputError("a table takes the results of maps or those of flows, not both.")
    return items


def as_dataset(results: object) -> xr.Dataset:
    """A variable for each column. A column of ours gives way to a model's name, by taking an underscore."""
    if isinstance(results, EmptyTable):
        return xr.Dataset(
            {name: (ROW, np.empty(0)) for name in results.headings}, attrs={"lyapmap_version": __version__}
        )
    items = _checked_results(results)
    rows = [row for number, item in enumerate(items, 1) for row in _ROWS[type(item)](item, number)]
    columns = {name: (ROW, np.array(values)) for name, values in _columns(rows, items[0]._terms.idle_columns).items()}
    return xr.Dataset(columns, attrs={"lyapmap_version": __version__})


def _columns(rows: Sequence[Row], idle: Sequence[str]) -> dict[str, list[Any]]:
    taken = {name for _, own, _ in rows for name in own}
    columns: dict[str, list[Any]] = {}
    for part in range(3):
        for name in dict.fromkeys(name for row in rows for name in row[part] if part == 1 or name not in idle):
            columns[name if part == 1 else unused(name, {*taken, *columns})] = [
                row[part].get(name, np.nan) for row in rows
            ]
    return columns


def spectrum_of(result: FixedPoint | Bifurcation | BifurcationCurve) -> tuple[str, Any]:
    """A map's multipliers or a flow's eigenvalues, after what one of them is called."""
    return result._terms.eigenvalue, getattr(result, f"{result._terms.eigenvalue}s")


def _spectrum(name: str, values: Iterable[complex]) -> dict[str, float]:
    return {
        f"{name}_{number}_{part}": getattr(value, part)
        for number, value in enumerate(values, 1)
        for part in ("real", "imag")
    }


def _fixed_point_rows(point: FixedPoint, number: int) -> Iterator[Row]:
    for phase, state in enumerate(point.points):
        yield (
            {"number": number, "period": point.period, "phase": phase, "label": point.label, "kind": point.kind},
            dict(zip(point.state, state, strict=True)),
            {**_spectrum(*spectrum_of(point)), "isolated": point.isolated, "warnings": "; ".join(point.warnings)},
        )


def _bifurcation_rows(point: Bifurcation, number: int) -> Iterator[Row]:
    normal_form: dict[str, Any] = {"transversality": point.transversality, "coefficient": point.coefficient}
    normal_form["frequency"] = np.nan if point.frequency is None else point.frequency
    normal_form |= {"criticality": CRITICALITY[point.supercritical], "side": point.side or ""}
    yield (
        {"number": number, "period": point.period, "kind": point.kind},
        {point.parameter: point.value, **point.state},
        {**_spectrum(*spectrum_of(point)), **normal_form, "warnings": "; ".join(point.warnings)},
    )


def _curve_rows(curve: BifurcationCurve, number: int) -> Iterator[Row]:
    marks = {
        int(np.argmin(sum(np.abs(curve.params[name] - at) for name, at in mark.params.items()))): mark.kind
        for mark in curve.marks
    }
    first = {"number": number, "period": curve.period, "label": curve.label, "kind": curve.kind}
    called, spectra = spectrum_of(curve)
    for at, spectrum in enumerate(spectra):
        last = {"coefficient": curve.coefficient[at], "attracting": curve.attracting[at], "mark": marks.get(at, "")}
        last["frequency"] = np.nan if curve.frequency is None else curve.frequency[at]
        yield (
            first | {"absent": " ".join(curve.absent)},
            {name: values[at] for name, values in (curve.params | curve.state).items()},
            _spectrum(called, spectrum) | last,
        )


_ROWS: dict[type, Any] = {
    FixedPoint: _fixed_point_rows,
    Bifurcation: _bifurcation_rows,
    BifurcationCurve: _curve_rows,
}


def latex_table(results: Iterable[Any], *, digits: int = 6, labels: Mapping[str, str] | None = None) -> str:
    """A `tabular` of what `fixed_points`, `bifurcations` or `bifurcation_curves` returns. It needs no package.

    digits: the significant digits of each number.
    labels: name -> what to call it, in place of the model's own labels.
    """
    if isinstance(results, EmptyTable):
        return _tabular([*map(_heading_in_latex, results.headings)], [], [])
    items = _checked_results(results)
    cells = _Cells(
        Typesetter({**items[0]._labels, **Typesetter(labels).labels}),
        check_count("digits", digits, 1, _MOST_DIGITS),
        _names_of([item for item in items if isinstance(item, FixedPoint)]),
    )
    rows_of: Any = {FixedPoint: cells.of_point, Bifurcation: cells.of_bifurcation, BifurcationCurve: cells.of_curve}
    rows = [row for item in items for row in rows_of[type(item)](item)]
    if all(item.period == 1 for item in items):
        rows = [{column: cell for column, cell in row.items() if column != ("", "period")} for row in rows]
    headings = dict.fromkeys(column for row in rows for column in row)
    columns = [column for column in headings if any(row.get(column) for row in rows)]
    notes = [
        f"% Entry {number}: {printable(warning)}"
        for number, item in enumerate(items, 1)
        for warning in getattr(item, "warnings", ())
    ]
    return _tabular([heading for _, heading in columns], [[row.get(one, "") for one in columns] for row in rows], notes)


def _heading_in_latex(heading: str) -> str:
    return heading if heading.isascii() and heading.isalpha() else f"${name_as_formula(heading)}$"


def _tabular(headings: list[str], rows: list[list[str]], notes: list[str]) -> str:
    head = [rf"\begin{{tabular}}{{{'l' * len(headings)}}}", r"\hline", _line(headings), r"\hline"]
    return "\n".join([*head, *map(_line, rows), r"\hline", *notes, r"\end{tabular}"])


def _names_of(points: Sequence[FixedPoint]) -> dict[FixedPoint, str]:
    """As papers name them: E_0 at the origin, and the others that the model does not name from E_1 on."""
    taken = {name_as_formula(point.label) for point in points}
    free = (name for number in itertools.count(1) if name_as_formula(name := f"E_{number}") not in taken)
    return {
        point: next(free) if any(point.state.values()) or name_as_formula("E_0") in taken else "E_0"
        for point in points
        if point.period == 1 and not point.label
    }


def orbit_of(curve: BifurcationCurve, typesetter: Typesetter) -> str:
    """The fixed point or the cycle that a curve belongs to."""
    if curve.label:
        return typesetter.point(curve.label)
    orbit = curve._terms.point if curve.period == 1 else f"period {curve.period}"
    return ", ".join([orbit, *(typesetter.equation(name, 0) for name in curve.absent)])


def _line(cells: Sequence[str]) -> str:
    line = " & ".join(cells) + r" \\"
    return "{}" + line if line.lstrip().startswith(("[", "*")) else line  # the \\ before would take these as options


def _ours(**cells: str) -> _LatexRow:
    return {("", heading.replace("_", " ")): cell for heading, cell in cells.items()}


class _Cells:
    def __init__(self, typesetter: Typesetter, digits: int, names: Mapping[FixedPoint, str]) -> None:
        self._typesetter, self._digits, self._names = typesetter, digits, names

    def of_point(self, point: FixedPoint) -> Iterator[_LatexRow]:
        """A cycle has a row for each of its points."""
        first, *others = (self._values(dict(zip(point.state, state, strict=True))) for state in point.points)
        name = _ours(point=self._typesetter.point(self._names.get(point, point.label)), period=str(point.period))
        called, spectrum = spectrum_of(point)
        yield name | first | _ours(**{f"{called}s": self._spectrum(spectrum)}, kind=in_words(point.kind))
        yield from others

    def of_bifurcation(self, point: Bifurcation) -> Iterator[_LatexRow]:
        yield (
            _ours(kind=in_words(point.kind), period=str(point.period))
            | self._values({point.parameter: point.value, **point.state})
            | _ours(transversality=self._number(point.transversality), coefficient=self._number(point.coefficient))
            | _ours(type=CRITICALITY[point.supercritical] or _NO_VALUE)
            | _ours(frequency="" if point.frequency is None else self._number(point.frequency))
        )

    def of_curve(self, curve: BifurcationCurve) -> Iterator[_LatexRow]:
        """Its two ends, and between them its special points."""
        start, end = (self._values({name: along[at] for name, along in curve.params.items()}) for at in (0, -1))
        name = _ours(kind=in_words(curve.kind), orbit=orbit_of(curve, self._typesetter))
        yield name | _ours(point=f"start ({in_words(curve.ends[0])})") | start
        for mark in curve.marks:
            yield _ours(point=in_words(mark.kind)) | self._values(mark.params)
        yield _ours(point=f"end ({in_words(curve.ends[-1])})") | end

    def _number(self, value: float) -> str:
        return _NO_VALUE if math.isnan(value) else f"${number_as_formula(value, self._digits)}$"

    def _values(self, values: Mapping[str, float]) -> _LatexRow:
        return {(name, self._typesetter.name(name)): self._number(value) for name, value in values.items()}

    def _spectrum(self, values: Iterable[complex]) -> str:
        """A conjugate pair is written once."""
        return ", ".join(
            rf"${number_as_formula(value.real, self._digits)} \pm {number_as_formula(value.imag, self._digits)}\,i$"
            if value.imag > 0
            else self._number(value.real)
            for value in values
            if not value.imag < 0
        )
