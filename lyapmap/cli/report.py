"""What commands print: their results, and on stderr, as plain lines, what the library logs and warns of."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import json
import logging
import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

import lyapmap as lm
from lyapmap.errors import StoreError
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


def run_rows(dataset: xr.Dataset) -> list[tuple[str, str]]:
    """The starts that were sampled, and the times of a flow. A plain sweep of a map has none of these."""
    from lyapmap.io.timing import timing_of

    rows, attrs = [], dataset.attrs
    if "sampling" in attrs:
        sampling = json.loads(attrs["sampling"])
        box = ", ".join(f"{name} {_extent(tuple(ends))}" for name, ends in sampling["starts"].items())
        rows.append(("starts", f"{sampling['samples']:,} in each cell, with {box}; seed {sampling['seed']}"))
    return rows + timing_of(dataset).summary_rows(dataset)


def axis_values(dataset: xr.Dataset) -> dict[str, Any]:
    """The axes that a result was computed over, as far as they are still there."""
    return {name: dataset[name].values.reshape(-1) for name in axes_of(dataset) if name in dataset.coords}


def axes_of(dataset: xr.Dataset) -> list[str]:
    return list(json.loads(dataset.attrs["axes"]))


def size_of(dataset: xr.Dataset) -> str:
    return (
        f"{' x '.join(str(dataset.sizes[axis]) for axis in axes_of(dataset))} cells" if axes_of(dataset) else "1 cell"
    )


def percent(part: float, whole: float) -> str:
    """Never 0 or 100 by rounding."""
    share = 100 * part / whole
    return "<0.1%" if 0 < share < 0.1 else ">99.9%" if 99.9 < share < 100 else f"{share:.1f}%"


def echo_shares(counts: Mapping[str, int], total: int) -> None:
    echo_table(((name, f"{percent(count, total):>6}") for name, count in counts.items()), indent="  ")


def echo_attractors(attractors: xr.Dataset, dimension: str, kinds: Sequence[str], shares: Sequence[str]) -> None:
    """A row for each attractor along `dimension`."""
    exponents, has_period_time = "lyapunov" if "lyapunov" in attractors else "mle", "period_time" in attractors
    lap = f"{'lap time':>10}" * has_period_time
    heading = "exponents" if exponents == "lyapunov" else "largest exponent"
    click.echo(f"{dimension:<7}{'kind':<16}{'period':>6}{lap}{'share':>9}  {heading}; mean state")
    for index, (kind, share) in enumerate(zip(kinds, shares, strict=True)):
        one = attractors.isel({dimension: index})
        rates = ", ".join(f"{value:.5g}" for value in one[exponents].values.flat)
        means = ", ".join(f"{name} = {one['mean'].sel(variable=name).item():.5g}" for name in one["variable"].values)
        details = f"{rates}; {means}" if one[exponents].notnull().all() else ""
        if "continuum" in one.data_vars and one["continuum"]:
            ranges = zip(one["variable"].values, one["min"].values, one["max"].values, strict=True)
            details = f"{rates}; a continuum with " + ", ".join(f"{k} in {a:.5g}..{b:.5g}" for k, a, b in ranges)
        if has_period_time:
            lap = f"{one['period_time'].item():>10.6g}" if one["period_time"] > 0 else " " * len(lap)
        row = f"{one[dimension].item():<7}{kind:<16}{one['period'].item() or '':>6}{lap}{share:>9}  {details}"
        click.echo(row.rstrip())


def echo_cell(dataset: xr.Dataset) -> None:
    """The attractors of a multistability result with no axes."""
    found = dataset.isel(rank=dataset["share"].values > 0)
    if found.sizes["rank"]:
        kinds = [_meaning(found["spectrum_class"], code) for code in found["spectrum_class"].values]
        echo_attractors(found, "rank", kinds, [percent(share, 1) for share in found["share"].values])


def _meaning(flags: xr.DataArray, code: int) -> str:
    return str(flags.attrs["flag_meanings"].split()[flags.attrs["flag_values"].index(code)])


def echo_orbit(dataset: xr.Dataset) -> None:
    """Every result of a Dataset with no axes."""
    rows = []
    for name, item in dataset.data_vars.items():
        values = item.values.reshape(-1).tolist()
        texts = [("yes" if value else "no") if isinstance(value, bool) else f"{value:.8g}" for value in values]
        if "flag_meanings" in item.attrs:
            texts = [_meaning(item, values[0])]
        elif item.dims and item.dims[0] != "exponent":
            texts = [f"{label} = {text}" for label, text in zip(item[item.dims[0]].values, texts, strict=True)]
        rows.append((str(name), ", ".join(texts)))
    echo_table(rows, indent="  ")


class _Echo(logging.Handler):
    """A warning is shown once, although a run and then its summary may both give it."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._warned:
            click.echo(message, err=True)
        if record.levelno >= logging.WARNING:
            self._warned.add(message)


@contextlib.contextmanager
def showing_notices(quiet: bool) -> Iterator[None]:
    log, handler = logging.getLogger("lyapmap"), _Echo()
    level = log.level
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.addHandler(handler)
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        # Files explain their own failures, so a full disk that is met here lies behind a redirection.
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())  # or Python would fail again as it flushes at exit
        raise StoreError(f"cannot write the output: the disk is full ({error.strerror}).") from None
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lm.IncompleteWarning)
        yield
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)
