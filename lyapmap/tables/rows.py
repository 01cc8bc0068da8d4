"""Fixed points, bifurcations and curves as columns of plain numbers and text."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from lyapmap._version import __version__
from lyapmap.analysis.continuation.bifurcations import Bifurcation
from lyapmap.analysis.continuation.curves import BifurcationCurve
from lyapmap.analysis.equilibria.fixed_points import FixedPoint
from lyapmap.errors import InputError
from lyapmap.io.formats.names import unused
from lyapmap.io.formats.table import ROW

CRITICALITY = {True: "supercritical", False: "subcritical", None: ""}
# What a row says: its first columns, the values of the model's own names, and its last columns.
Row = tuple[dict[str, Any], Mapping[str, float], dict[str, Any]]


def checked_results(results: object) -> list[Any]:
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
    items = checked_results(results)
    rows = [row for number, item in enumerate(items, 1) for row in _ROWS[type(item)](item, number)]
    taken = {name for _, own, _ in rows for name in own}
    columns: dict[str, Any] = {}
    for part in range(3):
        idle = () if part == 1 else items[0]._terms.idle_columns
        for name in dict.fromkeys(name for row in rows for name in row[part] if name not in idle):
            values = np.array([row[part].get(name, np.nan) for row in rows])
            columns[name if part == 1 else unused(name, {*taken, *columns})] = ROW, values
    return xr.Dataset(columns, attrs={"lyapmap_version": __version__})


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
