"""How results show in a notebook. Nothing here imports IPython unless it is running."""

import html
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from lyapmap.io.typesetting import in_words
from lyapmap.progress import ipython_shell

_DIGITS = 6


def _cell(value: object) -> str:
    if isinstance(value, complex):
        return _cell(value.real) + (f" {'+-'[value.imag < 0]} {_cell(abs(value.imag))}i" if value.imag else "")
    if isinstance(value, float):
        return "" if value != value else f"{value:.{_DIGITS}g}"
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ", ".join(map(_cell, value))
    return "" if value is None else html.escape(str(value))


Row = Sequence[tuple[str, object]]  # headings and values; a model's name may equal a heading of ours


def html_table(rows: Sequence[Row]) -> str:
    """Columns that are empty in every row are left out."""
    cells = [[_cell(value) for _, value in row] for row in rows]
    kept = [column for column in range(len(rows[0])) if any(row[column] for row in cells)]
    head = "".join(f"<th>{html.escape(rows[0][column][0])}</th>" for column in kept)
    body = "".join(f"<tr>{''.join(f'<td>{row[column]}</td>' for column in kept)}</tr>" for row in cells)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


class ShownAsRow:
    def _row(self) -> Row:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return html_table([self._row()])


Shown = TypeVar("Shown", bound=ShownAsRow)


class Results(list[Shown]):
    """A list that a notebook shows as a table."""

    def _repr_html_(self) -> str | None:
        rows = [item._row() for item in self if isinstance(item, ShownAsRow)]
        is_one_table = len(rows) == len(self) and len({tuple(heading for heading, _ in row) for row in rows}) == 1
        return html_table(rows) if is_one_table else None


def show_codes_by_name() -> None:
    """Have a notebook say what a single class means. A subclass of Dataset would fail xarray's tests of equality."""
    if shell := ipython_shell():
        import xarray as xr

        formatter = shell.display_formatter.formatters["text/html"]
        for kind in (xr.Dataset, xr.DataArray):
            if kind not in formatter:
                formatter.for_type(kind, _with_meanings)


def _with_meanings(result: Any) -> str:
    arrays: Mapping[str, Any] = getattr(result, "data_vars", {result.name: result} if hasattr(result, "name") else {})
    row = []
    for name, array in arrays.items():
        if name in ("spectrum_class", "doubt_reason") and array.size == 1 and "flag_meanings" in array.attrs:
            meanings = dict(zip(array.attrs["flag_values"], array.attrs["flag_meanings"].split(), strict=True))
            row.append((name, in_words(meanings.get(array.values.item(), ""))))
    return (html_table([row]) if row else "") + str(result._repr_html_())


def show_once(figure: Any) -> None:
    """A figure that ends a cell is shown as the cell's value, and would be again as one that is still open."""
    if not ipython_shell() or "inline" not in sys.modules["matplotlib"].get_backend():
        return
    figure._ipython_display_ = _Display(figure)


class _Display:
    def __init__(self, figure: Any) -> None:
        self._figure = figure

    def __call__(self) -> None:
        import matplotlib.pyplot as plt
        from IPython.display import display

        del self._figure._ipython_display_
        try:
            display(self._figure)
        finally:
            self._figure._ipython_display_ = self
        plt.close(self._figure)
