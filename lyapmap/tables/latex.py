"""Fixed points, bifurcations and curves as a LaTeX table."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from lyapmap.analysis.continuation.bifurcations import Bifurcation
from lyapmap.analysis.continuation.curves import BifurcationCurve
from lyapmap.analysis.equilibria.fixed_points import FixedPoint
from lyapmap.errors import check_count
from lyapmap.io.typesetting import Typesetter, in_words, number_as_formula, printable
from lyapmap.tables.rows import CRITICALITY, checked_results, spectrum_of

_MOST_DIGITS = 17
_NO_VALUE = "--"
Row = dict[tuple[str, str], str]  # (a key that is unique, the heading) -> the cell


def latex_table(results: Iterable[Any], *, digits: int = 6, labels: Mapping[str, str] | None = None) -> str:
    """A `tabular` of what `fixed_points`, `bifurcations` or `bifurcation_curves` returns. It needs no package.

    digits: the significant digits of each number.
    labels: name -> what to call it, such as a model's `labels`.
    """
    items = checked_results(results)
    cells = _Cells(Typesetter(labels), check_count("digits", digits, 1, _MOST_DIGITS))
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
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{'l' * len(columns)}}}",
            r"\hline",
            _line([heading for _, heading in columns]),
            r"\hline",
            *(_line([row.get(column, "") for column in columns]) for row in rows),
            r"\hline",
            *notes,
            r"\end{tabular}",
        ]
    )


def orbit_of(curve: BifurcationCurve, typesetter: Typesetter) -> str:
    """The fixed point or the cycle that a curve belongs to."""
    if curve.label:
        return typesetter.point(curve.label)
    orbit = curve._terms.point if curve.period == 1 else f"period {curve.period}"
    return ", ".join([orbit, *(typesetter.equation(name, 0) for name in curve.absent)])


def _line(cells: Sequence[str]) -> str:
    line = " & ".join(cells) + r" \\"
    return "{}" + line if line.lstrip().startswith(("[", "*")) else line  # the \\ before would take these as options


def _ours(**cells: str) -> Row:
    return {("", heading.replace("_", " ")): cell for heading, cell in cells.items()}


class _Cells:
    def __init__(self, typesetter: Typesetter, digits: int) -> None:
        self._typesetter, self._digits = typesetter, digits

    def of_point(self, point: FixedPoint) -> Iterator[Row]:
        """A cycle has a row for each of its points."""
        first, *others = (self._values(dict(zip(point.state, state, strict=True))) for state in point.points)
        name = _ours(point=self._typesetter.point(point.label), period=str(point.period))
        called, spectrum = spectrum_of(point)
        yield name | first | _ours(**{f"{called}s": self._spectrum(spectrum)}, kind=in_words(point.kind))
        yield from others

    def of_bifurcation(self, point: Bifurcation) -> Iterator[Row]:
        yield (
            _ours(kind=in_words(point.kind), period=str(point.period))
            | self._values({point.parameter: point.value, **point.state})
            | _ours(transversality=self._number(point.transversality), coefficient=self._number(point.coefficient))
            | _ours(type=CRITICALITY[point.supercritical] or _NO_VALUE)
            | _ours(frequency="" if point.frequency is None else self._number(point.frequency))
        )

    def of_curve(self, curve: BifurcationCurve) -> Iterator[Row]:
        """Its two ends, and between them its special points."""
        start, end = (self._values({name: along[at] for name, along in curve.params.items()}) for at in (0, -1))
        name = _ours(kind=in_words(curve.kind), orbit=orbit_of(curve, self._typesetter))
        yield name | _ours(point=f"start ({in_words(curve.ends[0])})") | start
        for mark in curve.marks:
            yield _ours(point=in_words(mark.kind)) | self._values(mark.params)
        yield _ours(point=f"end ({in_words(curve.ends[-1])})") | end

    def _number(self, value: float) -> str:
        return _NO_VALUE if math.isnan(value) else f"${number_as_formula(value, self._digits)}$"

    def _values(self, values: Mapping[str, float]) -> Row:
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
