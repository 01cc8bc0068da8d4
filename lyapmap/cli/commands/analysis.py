"""The commands `fixed-points`, `stability`, `bifurcations` and `curves`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

import lyapmap as lm
from lyapmap.cli import options
from lyapmap.cli.assignments import read_assignments
from lyapmap.cli.outputs import Outputs, check_curves, curve_options, curves_over, periods_to_draw, with_outputs
from lyapmap.cli.report import echo_columns, echo_json, multiplier_text, named_values, warnings_as_notes
from lyapmap.errors import InputError
from lyapmap.io.files import TABLE_ENDINGS

if TYPE_CHECKING:
    import xarray as xr

    from lyapmap.models.model import Model

_OF_SOME_MODELS = ("multipliers", "eigenvalues", "frequency")  # JSON has them only where they apply
_PLANE_CELLS, _SOLID_CELLS = 512, 128  # along each axis, unless a count is given
_model_and_values = options.together(
    click.argument("model"), click.argument("values", nargs=-1, metavar="[NAME=VALUE]...")
)
_table_options = options.together(
    options.period_option("Cycles of these periods.  [default: 1]"),
    options.json_option,
    click.option("--latex", is_flag=True, help="Print a LaTeX table."),
    click.option("--digits", type=click.IntRange(1, 17), default=6, show_default=True, help="Of a number in LaTeX."),
)


@dataclass(frozen=True)
class _Listing:
    """What a command that lists results was asked for."""

    periods: Sequence[int]
    as_json: bool
    latex: bool
    digits: int

    def __post_init__(self) -> None:
        if self.as_json and self.latex:
            raise InputError("--json and --latex both print; choose one, or write the table with -o FILE.tex.")

    def search(self, model: Model, find: Callable[[int], list[Any]]) -> list[Any]:
        from lyapmap.analysis.equilibria.search import checked_period

        periods = [checked_period(model, period) for period in self.periods or [1]]
        with warnings_as_notes():
            return [result for period in periods for result in find(period)]

    def subject(self, model: Model) -> str:
        from lyapmap.analysis.equilibria.search import subject

        return subject(model, *self.periods)

    def show(self, model: Model, found: list[Any], outputs: Outputs, table: _Table, none_found: str) -> Outputs:
        """Print the results and write their files. Returns `outputs`, for what else is to be said."""
        outputs = outputs.with_data_on_stdout(self.as_json or self.latex)
        style: dict[str, Any] = {"digits": self.digits}
        if self.as_json:
            echo_json([_as_json(result) for result in found])
        elif not found:
            click.echo(none_found, err=self.latex)
        elif self.latex:
            click.echo(lm.latex_table(found, **style).encode())  # UTF-8, whatever the console is
        else:
            self._echo(found, table)
        if outputs.files:  # even with no row, or those of an earlier run would pass for the results of this one
            from lyapmap.tables.results import EmptyTable

            outputs.export(found or EmptyTable(table.kind, model, table.swept), **style)
        return outputs

    def _echo(self, found: list[Any], table: _Table) -> None:
        # The first cells may be under the model's own names, which are never left out.
        own = table.own_names
        kept = [at for at, name in enumerate(table.header) if at < own or name not in found[0]._terms.idle_columns]
        header, *rows = ([row[at] for at in kept] for row in (table.header, *map(table.row, found)))
        if len(self.periods) > 1 and "period" not in header:
            header = ["period", *header]
            rows = [[str(result.period), *row] for result, row in zip(found, rows, strict=True)]
        echo_columns(header, rows, [table.notes(result) for result in found])


@dataclass(frozen=True)
class _Table:
    kind: str  # the name of a result's class
    swept: Sequence[str]
    header: list[str]
    row: Callable[[Any], list[str]]
    own_names: int
    notes: Callable[[Any], Sequence[str]] = lambda result: result.warnings


def _as_json(result: Any) -> dict[str, Any]:
    public = {name: value for name, value in vars(result).items() if not name.startswith("_")}
    return {name: value for name, value in public.items() if value is not None or name not in _OF_SOME_MODELS}


@click.command("fixed-points")
@_model_and_values
@_table_options
@with_outputs(TABLE_ENDINGS, pictures=False)
def fixed_points(model: str, values: tuple[str, ...], outputs: Outputs, **asked: Any) -> None:
    """List the fixed points or cycles, with their multipliers; of a flow, the equilibria and their eigenvalues.

    \b
    Examples:
      lyapmap fixed-points fear b=12 --latex
      lyapmap fixed-points henon --period 1,2,4 -o cycles.csv
      lyapmap fixed-points lorenz r=20
    """
    from lyapmap.models.model import kind_of

    listing, given = _Listing(**asked), read_assignments(model, values)
    if given.ranges:
        raise InputError(f"fixed-points takes one value of {next(iter(given.ranges))}; for a range use stability.")
    points = listing.search(given.model, lambda period: lm.fixed_points(given.model, period))
    spectrum = f"{kind_of(given.model).terms.eigenvalue}s"
    table = _Table(
        "FixedPoint", [], [*given.model.variables, "kind", spectrum, "label"], _point_row, given.model.dimension
    )
    listing.show(given.model, points, outputs, table, f"No {listing.subject(given.model)} were found.")


def _point_row(point: Any) -> list[str]:
    from lyapmap.tables.results import spectrum_of

    spectrum = multiplier_text(spectrum_of(point)[1])
    return [*(f"{x:.12g}" for x in point.state.values()), point.kind, spectrum, point.label]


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


def _echo_classes(dataset: xr.Dataset, axes: dict[str, Any], as_json: bool) -> None:
    summary = _class_summary(dataset)
    if as_json:
        cells = {name: dataset[name].values for name in dataset.data_vars if name != "state"}
        names = dataset["stability_class"].attrs["flag_meanings"].split()
        echo_json({"summary": summary, "axes": axes, "classes": names, **cells})
        return
    rows = [
        [row["class"], f"{row['cells']:,}", f"{row['share']:.1%}"]
        + [f"{low:.6g} to {high:.6g}" for low, high in row["extent"].values()]
        for row in summary
    ]
    echo_columns(["class", "cells", "share", *axes], rows)
    if "continuum" in dataset.data_vars:
        click.echo("The point is one of a continuum. Its class says whether that attracts across.")


@click.command()
@_model_and_values
@click.option(
    "--point",
    default="interior",
    show_default=True,
    help="A label from the model file, a state such as x=1,y=0, or formulas such as 'x=K;y=0'.",
)
@options.json_option
@curve_options
@with_outputs()
def stability(model: str, values: tuple[str, ...], point: str, as_json: bool, outputs: Outputs, **asked: Any) -> None:
    """Classify a fixed point, or a flow's equilibrium, over ranges of parameters.

    Without a range, the model's default plane is used. JSON holds the summary and every cell.

    \b
    Example:
      lyapmap stability fear a=0:6:512 b=0:25:512 k=0.1 --curves --plot stability.png -o stability.mat
    """
    given, outputs = read_assignments(model, values), outputs.with_data_on_stdout(as_json)
    axes = given.axes(_PLANE_CELLS if len(given.ranges_or_plane()) < 3 else _SOLID_CELLS)
    periods = periods_to_draw(has_picture=bool(outputs.pictures), **asked)
    check_curves(given.model, axes, periods)
    with warnings_as_notes():
        dataset = lm.stability(given.model, axes, point=_read_point(point))
    _echo_classes(dataset, axes, as_json)
    outputs.name_axes(axes)
    outputs.export(dataset)
    outputs.draw(dataset, curves=curves_over(dataset, periods))


@click.command()
@_model_and_values
@_table_options
@with_outputs(TABLE_ENDINGS, pictures=False)
def bifurcations(model: str, values: tuple[str, ...], outputs: Outputs, **asked: Any) -> None:
    """List the bifurcations along one parameter.

    \b
    Examples:
      lyapmap bifurcations cannibalism r=0.2:1.8
      lyapmap bifurcations logistic r=2.5:3.56 --period 1,2,4 -o flips.tex
      lyapmap bifurcations lorenz r=0.5:30
    """
    listing, given = _Listing(**asked), read_assignments(model, values)
    ranges = {name: (span.start, span.stop) for name, span in given.ranges_or_plane().items()}
    if len(ranges) != 1:
        example = next(iter(ranges))
        raise InputError(f"bifurcations takes one range, such as {example}=0:1; for two parameters use curves.")
    ((name, ends),) = ranges.items()
    points = listing.search(given.model, lambda period: lm.bifurcations(given.model, name, ends, period=period))
    header = [name, "kind", "state", "transversality", "coefficient", "type", "new orbit", "frequency"]
    table = _Table("Bifurcation", [name], header, _bifurcation_row, 1)
    subject = listing.subject(given.model)
    none_found = f"No bifurcations of {subject} were found for {name} from {ends[0]:g} to {ends[1]:g}."
    listing.show(given.model, points, outputs, table, none_found).name_axes(ranges)


def _bifurcation_row(point: Any) -> list[str]:
    from lyapmap.tables.results import CRITICALITY

    frequency = "-" if point.frequency is None else f"{point.frequency:.6g}"
    return [
        *(f"{point.value:.12g}", point.kind, named_values(point.state)),
        *(f"{point.transversality:.6g}", f"{point.coefficient:.6g}"),
        *(CRITICALITY[point.supercritical] or "-", point.side or "-", frequency),
    ]


@click.command()
@_model_and_values
@_table_options
@with_outputs(TABLE_ENDINGS)
def curves(model: str, values: tuple[str, ...], outputs: Outputs, **asked: Any) -> None:
    """Trace the bifurcation curves in a plane of two parameters.

    Without ranges, the model's default plane is used. The picture shows the curves over the stability of the interior
    point; `lyapmap plot --curves` draws them over a sweep.

    \b
    Example:
      lyapmap curves ricker_harvest r=0.5:6 h=0:5 --plot curves.png -o curves.csv
    """
    listing, given = _Listing(**asked), read_assignments(model, values)
    ranges = {name: (span.start, span.stop) for name, span in given.ranges_or_plane().items()}
    if len(ranges) != 2:
        raise InputError("curves takes two ranges, such as a=0:2 b=-1:1; for one parameter use bifurcations.")
    found = listing.search(given.model, lambda period: lm.bifurcation_curves(given.model, ranges, period=period))
    table = _Table("BifurcationCurve", [*ranges], ["kind", "period", "absent", "from", "to"], _curve_row, 0, _marks)
    outputs = listing.show(given.model, found, outputs, table, "No bifurcation curves were found.")
    outputs.name_axes(given.axes(_PLANE_CELLS) if outputs.pictures else ranges)
    if outputs.pictures:
        with warnings_as_notes():
            dataset = lm.stability(given.model, given.axes(_PLANE_CELLS))
        outputs.draw(dataset, curves=found)


def _curve_row(curve: Any) -> list[str]:
    ends = [
        f"{named_values({name: values[at] for name, values in curve.params.items()})} ({reason})"
        for at, reason in zip((0, -1), curve.ends, strict=True)
    ]
    return [curve.kind, str(curve.period), ", ".join(curve.absent) or "-", *ends]


def _marks(curve: Any) -> list[str]:
    return [f"{mark.kind} at {named_values(mark.params, 10)}" for mark in curve.marks]
