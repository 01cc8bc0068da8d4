"""What commands print about their results."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from lyapmap.io.typesetting import printable

if TYPE_CHECKING:
    import xarray as xr


def table_lines(rows: Iterable[tuple[str, object]]) -> list[str]:
    rows = list(rows)
    width = max((len(label) for label, _ in rows), default=0)
    return [printable(f"{label:<{width}}  {value}") for label, value in rows]


def echo_table(rows: Iterable[tuple[str, object]], indent: str = "") -> None:
    for line in table_lines(rows):
        click.echo(indent + line)


def echo_columns(header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[Sequence[str]] = ()) -> None:
    """`notes` are printed under their rows."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for index, row in enumerate([header, *rows]):
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
        for note in notes[index - 1] if index and notes else ():
            click.echo(f"    {note}")


def _plain(value: Any) -> Any:
    """Data that strict JSON can hold: complex numbers become [real, imaginary], and NaN becomes null."""
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | complex):
        return [_plain(item) for item in ((value.real, value.imag) if isinstance(value, complex) else value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def echo_json(value: Any) -> None:
    click.echo(json.dumps(_plain(value), allow_nan=False))


def multiplier_text(values: Sequence[complex] | Any) -> str:
    return ", ".join(f"{m.real:.6g}" + (f" +- {m.imag:.6g}i" if m.imag > 0 else "") for m in values if not m.imag < 0)


def named_values(values: Mapping[str, float], digits: int = 6) -> str:
    return " ".join(f"{name}={value:.{digits}g}" for name, value in values.items())


def axis_rows(axes: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each axis is its values, or a tuple of its two ends."""
    return [(f"axis {name}", _extent(values)) for name, values in axes.items()]


def _extent(values: Any) -> str:
    ends = f"from {values[0]:.12g} to {values[-1]:.12g}"
    if isinstance(values, tuple):
        return ends
    return f"{len(values):,} values {ends}" if len(values) > 1 else f"1 value, {values[0]:.12g}"


def axis_values(dataset: xr.Dataset) -> dict[str, Any]:
    """The axes that a result was computed over, as far as they are still there."""
    return {name: dataset[name].values.reshape(-1) for name in axes_of(dataset) if name in dataset.coords}


def axes_of(dataset: xr.Dataset) -> list[str]:
    return list(json.loads(dataset.attrs["axes"]))


def size_of(dataset: xr.Dataset) -> str:
    return (
        f"{' x '.join(str(dataset.sizes[axis]) for axis in axes_of(dataset))} cells" if axes_of(dataset) else "1 cell"
    )


def percent(part: int, whole: int) -> str:
    """Never 0 or 100 by rounding."""
    share = 100 * part / whole
    return "<0.1%" if 0 < share < 0.1 else ">99.9%" if 99.9 < share < 100 else f"{share:.1f}%"


def echo_shares(counts: Mapping[str, int], total: int) -> None:
    echo_table(((name, f"{percent(count, total):>6}") for name, count in counts.items()), indent="  ")


def echo_orbit(dataset: xr.Dataset) -> None:
    """Every result of a Dataset with no axes."""
    rows = []
    for name, item in dataset.data_vars.items():
        values = item.values.reshape(-1).tolist()
        texts = [("yes" if value else "no") if isinstance(value, bool) else f"{value:.8g}" for value in values]
        if "flag_meanings" in item.attrs:
            texts = [item.attrs["flag_meanings"].split()[item.attrs["flag_values"].index(values[0])]]
        elif "variable" in item.dims:
            texts = [f"{label} = {text}" for label, text in zip(dataset["variable"].values, texts, strict=True)]
        rows.append((str(name), ", ".join(texts)))
    echo_table(rows, indent="  ")
