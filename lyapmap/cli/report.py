"""What `sweep`, `resume` and `info` print about a Dataset."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import xarray as xr


def echo_table(rows: Iterable[tuple[str, object]], indent: str = "") -> None:
    rows = list(rows)
    width = max((len(label) for label, _ in rows), default=0)
    for label, value in rows:
        click.echo(printable(f"{indent}{label:<{width}}  {value}"))


def printable(text: str) -> str:
    """A store may come from anyone, and its text must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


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


def echo_shares(counts: Mapping[str, int]) -> None:
    total = sum(counts.values())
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
