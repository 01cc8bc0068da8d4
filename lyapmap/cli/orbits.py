"""The commands `orbit`, `diagram` and `basins`."""

from __future__ import annotations

import csv
import dataclasses
import sys
from typing import TYPE_CHECKING, Any

import click

from lyapmap.cli import options, report
from lyapmap.cli.assignments import read_assignments
from lyapmap.cli.outputs import Outputs, with_outputs
from lyapmap.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_ORBITS, _DIAGRAM_VALUES, _BASIN_CELLS = 4, 4000, 400  # along each axis, unless a count is given
_DIAGRAM_COLUMNS = ("density", "lyapunov", "spectrum_class", "period")  # a CSV file repeats them for each point
_model_arguments = options.together(
    click.argument("model"),
    click.argument("assignments", nargs=-1, metavar="[NAME=VALUE | NAME=START:STOP:COUNT[:log]]..."),
)


@click.command()
@_model_arguments
@options.steps_option(1000)
@options.transient_option(0)
@options.precision_option
@click.option("--show", type=click.Choice(["portrait", "series", "cobweb"]), help="Draw only this.")
@with_outputs()
def orbit(model: str, assignments: tuple[str, ...], show: str | None, outputs: Outputs, **settings: Any) -> None:
    """Draw orbits as phase portraits, cobwebs and time series, or save them. With no file, print them as CSV.

    A range, or a list such as s=1.4,1.6,1.9, gives several orbits side by side.

    \b
    Examples:
      lyapmap orbit henon --steps 20000 --transient 100 --plot henon.png -o henon.mat
      lyapmap orbit leslie_gower s=1.43,1.66,1.99 --steps 20000 --transient 1000 --plot portraits.png
    """
    from lyapmap.analysis.attractors import orbits

    given = read_assignments(model, assignments)
    axes = {name: span.values(_ORBITS) for name, span in given.ranges.items()}
    if show == "cobweb":
        from lyapmap.plots.cobweb import check_has_graph

        check_has_graph(given.model)
    result = orbits.orbit(given.model, axes, **settings)
    if not outputs.files and not outputs.pictures:
        table = result.to_dataframe(dim_order=result[given.model.variables[0]].dims).reset_index()
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(table.columns)
        writer.writerows(table.itertuples(index=False))
        outputs.with_data_on_stdout().name_axes(axes)
        return
    outputs.name_axes({**axes, "step": result["step"].values})
    outputs.export(result)
    outputs.draw(result, show)


@click.command()
@_model_arguments
@options.steps_option()
@options.transient_option()
@click.option("--points", type=options.COUNT, default=2000, show_default=True, help="Points drawn for each value.")
@click.option("--bins", type=options.COUNT, default=800, show_default=True, help="The vertical resolution.")
@click.option("--follow", type=click.Choice(["up", "down"]), help="Start each orbit where its neighbour ended.")
@options.precision_option
@options.backend_option
@click.option("--show", metavar="VARIABLE", help="Draw only this state variable.")
@with_outputs()
def diagram(model: str, assignments: tuple[str, ...], show: str | None, outputs: Outputs, **settings: Any) -> None:
    """Draw a bifurcation diagram over one range, with the exponents underneath, or save it.

    \b
    Example:
      lyapmap diagram fear b=10:25:4000 --plot diagram.png -o diagram.nc
    """
    from lyapmap.analysis.attractors.diagrams import orbit_diagram
    from lyapmap.maps.values import known_name

    if not outputs.files and not outputs.pictures:
        raise click.UsageError("name a picture with --plot FILE, or a data file with -o FILE.")
    given = read_assignments(model, assignments)
    axes, show = given.axes(_DIAGRAM_VALUES), show and known_name(given.model, show, params=False, variables=True)
    # The bins are spent on what is in view.
    in_view = outputs.figure and (outputs.figure.ylim or outputs.figure.limits)
    limits = {show or given.model.variables[0]: in_view} if in_view else None
    result = orbit_diagram(given.model, axes, limits=limits, **settings)
    outputs.name_axes(axes)
    for path in outputs.files:
        columns = _DIAGRAM_COLUMNS if path.lower().endswith(".csv") else None
        dataclasses.replace(outputs, files=(path,)).export(result, variables=columns)
    outputs.draw(result, show)


@click.command()
@_model_arguments
@options.steps_option(2048)
@options.transient_option()
@options.precision_option
@options.backend_option
@click.option("--show", type=click.Choice(["attractor", "phase", "time"]), help="What the colours mean.")
@with_outputs()
def basins(model: str, assignments: tuple[str, ...], show: str | None, outputs: Outputs, **settings: Any) -> None:
    """List the attractors that a plane of start values reaches, and draw or save their basins.

    \b
    Example:
      lyapmap basins cannibalism r=1 x=0:4:400 y=0:1:400 --plot basins.png -o basins.mat
    """
    from lyapmap.analysis.attractors import basins as analysis

    given = read_assignments(model, assignments)
    if outputs.pictures and len(given.ranges) != 2:
        raise InputError(
            f"a picture of basins needs two ranges of start values, such as {given.model.variables[0]}=0:1:400."
        )
    axes = {name: span.values(_BASIN_CELLS) for name, span in given.ranges.items()}
    result = analysis.basins(given.model, axes, **settings)
    _echo_attractors(result)
    outputs.name_axes(axes)
    outputs.export(result)
    outputs.draw(result, show)


def _echo_attractors(result: xr.Dataset) -> None:
    click.echo(f"{'label':<7}{'kind':<16}{'period':>6}{'share':>9}  exponents; mean state")
    for label in result["label"].values:
        one = result.sel(label=label)
        exponents = ", ".join(f"{value:.5g}" for value in one["lyapunov"].values)
        means = ", ".join(
            f"{name} = {x:.5g}" for name, x in zip(one["variable"].values, one["mean"].values, strict=True)
        )
        share = report.percent(int((one["attractor"] == label).sum()), one["attractor"].size)
        details = f"{exponents}; {means}" if one["lyapunov"].notnull().all() else ""
        click.echo(f"{label:<7}{one['kind'].item():<16}{one['period'].item() or '':>6}{share:>9}  {details}".rstrip())
    click.echo(
        f"basin entropy {result['basin_entropy'].item():.4g}, on boundaries {result['boundary_entropy'].item():.4g}"
    )


COMMANDS = (orbit, diagram, basins)
