"""The commands `orbit`, `diagram` and `basins`."""

from __future__ import annotations

import csv
import sys
from typing import TYPE_CHECKING, Any

import click

from lyapmap.cli import options, report
from lyapmap.cli.assignments import read_assignments
from lyapmap.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_model_arguments = options.together(
    click.argument("model"),
    click.argument("assignments", nargs=-1, metavar="[NAME=VALUE | NAME=START:STOP:COUNT[:log]]..."),
)


def _plot_option(**settings: Any) -> Any:
    def check(ctx: click.Context, param: click.Parameter, path: str | None) -> str | None:
        if path is not None:
            from lyapmap.plots.canvas import check_picture_path

            check_picture_path(path)
        return path

    return click.option("-o", "--plot", metavar="FILE", callback=check, help="A .png, .pdf or .svg file.", **settings)


def _draw(result: xr.Dataset, what: str | None, path: str) -> None:
    from lyapmap.plots.api import plot
    from lyapmap.plots.canvas import save

    save(plot(result, what), path)
    click.echo(f"Picture: {path}")


@click.command()
@_model_arguments
@options.steps_option(1000)
@options.transient_option(0)
@options.precision_option
@_plot_option()
@click.option("--show", type=click.Choice(["portrait", "series"]), help="Draw only this.")
def orbit(model: str, assignments: tuple[str, ...], plot: str | None, show: str | None, **settings: Any) -> None:
    """Draw orbits as phase portraits and time series, or without --plot print them as CSV.

    A range, or a list such as s=1.4,1.6,1.9, gives several orbits side by side.

    \b
    Examples:
      lyapmap orbit henon --steps 20000 --transient 100 --plot henon.png
      lyapmap orbit leslie_gower s=1.43,1.66,1.99 --steps 20000 --transient 1000 --plot portraits.png
    """
    import lyapmap

    given = read_assignments(model, assignments)
    result = lyapmap.orbit(given.model, {name: span.values(4) for name, span in given.ranges.items()}, **settings)
    if plot is not None:
        _draw(result, show, plot)
        return
    table = result.to_dataframe(dim_order=result[given.model.variables[0]].dims).reset_index()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows(table.itertuples(index=False))


@click.command()
@_model_arguments
@options.steps_option()
@options.transient_option()
@click.option("--points", type=options.COUNT, default=2000, show_default=True, help="Points drawn for each value.")
@click.option("--bins", type=options.COUNT, default=800, show_default=True, help="The vertical resolution.")
@click.option("--follow", type=click.Choice(["up", "down"]), help="Start each orbit where its neighbour ended.")
@options.precision_option
@options.backend_option
@_plot_option(required=True)
def diagram(model: str, assignments: tuple[str, ...], plot: str, **settings: Any) -> None:
    """Draw a bifurcation diagram over one range, with the exponents underneath.

    \b
    Example:
      lyapmap diagram fear b=10:25:4000 --plot diagram.png
    """
    import lyapmap

    given = read_assignments(model, assignments)
    _draw(lyapmap.orbit_diagram(given.model, given.axes(4000), **settings), None, plot)


@click.command()
@_model_arguments
@options.steps_option(2048)
@options.transient_option()
@options.precision_option
@options.backend_option
@_plot_option()
@click.option("--show", type=click.Choice(["attractor", "phase", "time"]), help="What the colours mean.")
def basins(model: str, assignments: tuple[str, ...], plot: str | None, show: str | None, **settings: Any) -> None:
    """List the attractors that a plane of start values reaches, and draw their basins.

    \b
    Example:
      lyapmap basins cannibalism r=1 x=0:4:400 y=0:1:400 --plot basins.png
    """
    import lyapmap

    given = read_assignments(model, assignments)
    if plot is not None and len(given.ranges) != 2:
        raise InputError(
            f"a picture of basins needs two ranges of start values, such as {given.model.variables[0]}=0:1:400."
        )
    result = lyapmap.basins(given.model, {name: span.values(400) for name, span in given.ranges.items()}, **settings)
    click.echo(f"{'label':<7}{'kind':<16}{'period':>6}{'share':>9}  exponents; mean state")
    for label in result["label"].values:
        one = result.sel(label=label)
        exponents = ", ".join(f"{value:.5g}" for value in one["lyapunov"].values)
        means = ", ".join(
            f"{name} = {x:.5g}" for name, x in zip(given.model.variables, one["mean"].values, strict=True)
        )
        share = report.percent(int((one["attractor"] == label).sum()), one["attractor"].size)
        details = f"{exponents}; {means}" if one["lyapunov"].notnull().all() else ""
        click.echo(f"{label:<7}{one['kind'].item():<16}{one['period'].item() or '':>6}{share:>9}  {details}".rstrip())
    click.echo(
        f"basin entropy {result['basin_entropy'].item():.4g}, on boundaries {result['boundary_entropy'].item():.4g}"
    )
    if plot is not None:
        _draw(result, show, plot)


COMMANDS = (orbit, diagram, basins)
