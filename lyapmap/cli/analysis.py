"""The commands `fixed-points`, `stability`, `bifurcations` and `curves`."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from lyapmap.cli.assignments import read_assignments
from lyapmap.cli.options import COUNT, COUNTS, together
from lyapmap.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_model_and_values = together(click.argument("model"), click.argument("values", nargs=-1, metavar="[NAME=VALUE]..."))
_json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, with every digit, not a table.")
_plot_option = click.option("--plot", metavar="FILE", help="Also draw a picture: .png, .pdf or .svg.")
_period_option = click.option("--period", type=COUNT, default=1, show_default=True, help="Cycles of this period.")


@contextlib.contextmanager
def _warnings_as_notes() -> Iterator[None]:
    from lyapmap.analysis.equilibria.incomplete import IncompleteWarning

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IncompleteWarning)
        yield
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)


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


def print_json(value: Any) -> None:
    click.echo(json.dumps(_plain(value), allow_nan=False))


def _print_table(header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[Sequence[str]] = ()) -> None:
    """`notes` are printed under their rows."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for index, row in enumerate([header, *rows]):
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
        for note in notes[index - 1] if index and notes else ():
            click.echo(f"    {note}")


def multiplier_text(values: Sequence[complex] | Any) -> str:
    return ", ".join(f"{m.real:.6g}" + (f" +- {m.imag:.6g}i" if m.imag > 0 else "") for m in values if not m.imag < 0)


def named_values(values: Mapping[str, float], digits: int = 6) -> str:
    return " ".join(f"{name}={value:.{digits}g}" for name, value in values.items())


def _subject(period: int) -> str:
    return "fixed points" if period == 1 else f"cycles of period {period}"


@click.command("fixed-points")
@_model_and_values
@_period_option
@_json_option
def fixed_points(model: str, values: tuple[str, ...], period: int, as_json: bool) -> None:
    """List the fixed points or cycles, with their multipliers.

    \b
    Examples:
      lyapmap fixed-points fear b=12
      lyapmap fixed-points henon --period 4 --json
    """
    from lyapmap.analysis.equilibria import fixed_points as analysis

    given = read_assignments(model, values)
    if given.ranges:
        raise InputError(f"fixed-points takes one value of {next(iter(given.ranges))}; for a range use stability.")
    with _warnings_as_notes():
        points = analysis.fixed_points(given.model, period)
    if as_json:
        print_json(points)
    elif not points:
        click.echo(f"No {_subject(period)} were found.")
    else:
        rows = [
            [*(f"{x:.12g}" for x in point.state.values()), point.kind, multiplier_text(point.multipliers), point.label]
            for point in points
        ]
        _print_table([*given.model.variables, "kind", "multipliers", "label"], rows, [p.warnings for p in points])


def _read_point(text: str) -> str | dict[str, Any]:
    if "=" not in text:
        return text
    point: dict[str, Any] = {}
    for part in text.split(";" if ";" in text or text.count("=") == 1 else ","):
        name, _, value = (word.strip() for word in part.partition("="))
        try:
            point[name] = float(value)
        except ValueError:
            point[name] = value
    return point


def _class_summary(dataset: xr.Dataset) -> list[dict[str, Any]]:
    classes = dataset["stability_class"]
    summary = []
    for code, name in zip(classes.attrs["flag_values"], classes.attrs["flag_meanings"].split(), strict=True):
        if (cells := classes == code).any():
            reached = {axis: dataset[axis].values[cells.any(set(classes.dims) - {axis})] for axis in classes.dims}
            extent = {axis: (values.min(), values.max()) for axis, values in reached.items()}
            summary.append({"class": name, "cells": int(cells.sum()), "share": float(cells.mean()), "extent": extent})
    return summary


@click.command()
@_model_and_values
@click.option(
    "--point",
    default="interior",
    show_default=True,
    help="A label from the model file, a state such as x=1,y=0, or formulas such as 'x=K;y=0'.",
)
@_plot_option
@_json_option
def stability(model: str, values: tuple[str, ...], point: str, plot: str | None, as_json: bool) -> None:
    """Classify a fixed point over ranges of parameters.

    Without a range, the model's default plane is used. JSON holds the summary and every cell.

    \b
    Example:
      lyapmap stability fear a=0:6:512 b=0:25:512 k=0.1 --plot stability.png
    """
    from lyapmap.analysis.equilibria import stability as analysis
    from lyapmap.plots import canvas

    given = read_assignments(model, values)
    axes = given.axes(512 if len(given.ranges_or_plane()) < 3 else 128)
    if plot:
        canvas.check_picture_path(plot)
    with _warnings_as_notes():
        dataset = analysis.stability(given.model, axes, point=_read_point(point))
    summary = _class_summary(dataset)
    if as_json:
        cells = {name: dataset[name].values for name in ("stability_class", "spectral_radius")}
        names = dataset["stability_class"].attrs["flag_meanings"].split()
        print_json({"summary": summary, "axes": axes, "classes": names, **cells})
    else:
        rows = [
            [row["class"], f"{row['cells']:,}", f"{row['share']:.1%}"]
            + [f"{low:.6g} to {high:.6g}" for low, high in row["extent"].values()]
            for row in summary
        ]
        _print_table(["class", "cells", "share", *axes], rows)
    if plot:
        from lyapmap.plots.stability import plot_stability

        canvas.save(plot_stability(dataset), plot)


@click.command()
@_model_and_values
@_period_option
@_json_option
def bifurcations(model: str, values: tuple[str, ...], period: int, as_json: bool) -> None:
    """List the bifurcations along one parameter.

    \b
    Example:
      lyapmap bifurcations cannibalism r=0.2:1.8
    """
    from lyapmap.analysis.equilibria import bifurcations as analysis

    given = read_assignments(model, values)
    ranges = given.ranges_or_plane()
    if len(ranges) != 1:
        example = next(iter(ranges))
        raise InputError(f"bifurcations takes one range, such as {example}=0:1; for two parameters use curves.")
    ((name, span),) = ranges.items()
    with _warnings_as_notes():
        points = analysis.bifurcations(given.model, name, (span.start, span.stop), period=period)
    if as_json:
        print_json(points)
    elif not points:
        click.echo(f"No bifurcations of {_subject(period)} were found for {name} from {span.start:g} to {span.stop:g}.")
    else:
        criticality = {True: "supercritical", False: "subcritical", None: "-"}
        rows = [
            [
                *(f"{point.value:.12g}", point.kind, named_values(point.state)),
                *(f"{point.transversality:.6g}", f"{point.coefficient:.6g}"),
                *(criticality[point.supercritical], point.side or "-"),
            ]
            for point in points
        ]
        header = [name, "kind", "state", "transversality", "coefficient", "type", "new orbit"]
        _print_table(header, rows, [point.warnings for point in points])


@click.command()
@_model_and_values
@click.option("--period", type=COUNTS, default=1, show_default=True, help="Cycles of these periods, as in 1,2,4.")
@_plot_option
@_json_option
def curves(model: str, values: tuple[str, ...], period: int | list[int], plot: str | None, as_json: bool) -> None:
    """Trace the bifurcation curves in a plane of two parameters.

    Without ranges, the model's default plane is used. The picture shows the curves over the stability of the interior
    point; `lyapmap plot --curves` draws them over a sweep.

    \b
    Example:
      lyapmap curves ricker_harvest r=0.5:6 h=0:5 --plot curves.png
    """
    from lyapmap.analysis.equilibria.curves import bifurcation_curves
    from lyapmap.analysis.equilibria.search import checked_period
    from lyapmap.plots import canvas

    given = read_assignments(model, values)
    ranges = {name: (span.start, span.stop) for name, span in given.ranges_or_plane().items()}
    if len(ranges) != 2:
        raise InputError("curves takes two ranges, such as a=0:2 b=-1:1; for one parameter use bifurcations.")
    periods = dict.fromkeys(checked_period(given.model, p) for p in (period if isinstance(period, list) else [period]))
    if plot:
        canvas.check_picture_path(plot)
    with _warnings_as_notes():
        found = [curve for each in periods for curve in bifurcation_curves(given.model, ranges, period=each)]
    if as_json:
        print_json(found)
    elif not found:
        click.echo("No bifurcation curves were found.")
    else:
        rows = [[curve.kind, str(curve.period), ", ".join(curve.absent) or "-", *_ends(curve)] for curve in found]
        marks = [[f"{mark.kind} at {named_values(mark.params, 10)}" for mark in curve.marks] for curve in found]
        _print_table(["kind", "period", "absent", "from", "to"], rows, marks)
    if plot:
        from lyapmap.analysis.equilibria.stability import stability as classify
        from lyapmap.plots.stability import plot_stability

        with _warnings_as_notes():
            dataset = classify(given.model, given.axes())
        canvas.save(plot_stability(dataset, curves=found), plot)


def _ends(curve: Any) -> list[str]:
    return [
        f"{named_values({name: values[at] for name, values in curve.params.items()})} ({reason})"
        for at, reason in zip((0, -1), curve.ends, strict=True)
    ]


COMMANDS = (fixed_points, stability, bifurcations, curves)
