"""The commands `orbit`, `diagram` and `basins`."""

from __future__ import annotations

import csv
import dataclasses
import math
import sys
from typing import TYPE_CHECKING, Any

import click

from lyapmap.cli import options, report
from lyapmap.cli.assignments import read_assignments
from lyapmap.cli.outputs import Outputs, with_outputs
from lyapmap.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_ORBITS = 4  # along each axis, unless a count is given
_VALUES_WITH_STARTS = 1000  # of a diagram, in which each value then costs many orbits
# A CSV file repeats them for each point.
_DIAGRAM_COLUMNS = ("density", "lyapunov", "spectrum_class", "period")
_COEXISTING_COLUMNS = ("density", "track", "share", "mle", "spectrum_class", "period")
_model_arguments = options.together(
    click.argument("model"),
    click.argument("assignments", nargs=-1, metavar="[NAME=VALUE | NAME=START:STOP:COUNT[:log]]..."),
)


@click.command()
@_model_arguments
@options.length_options("1000; for a flow 10000", "0")
@options.section_option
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
      lyapmap orbit lorenz --time 50 --plot lorenz.png
      lyapmap orbit lorenz --time 2000 --section "z - 27" --plot section.png
    """
    from lyapmap.analysis.attractors import orbits

    given = read_assignments(model, assignments).timed(settings)
    axes = {name: span.values(_ORBITS) for name, span in given.ranges.items()}
    if show == "cobweb":
        from lyapmap.plots.orbits.cobwebs import check_has_graph

        check_has_graph(given.model)
    result = orbits.orbit(given.model, axes, **settings)
    if not outputs.files and not outputs.pictures:
        table = result.to_dataframe(dim_order=result[given.model.variables[0]].dims).reset_index()
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(table.columns)
        writer.writerows(table.itertuples(index=False))
        outputs.with_data_on_stdout().name_axes(axes, report.run_rows(result))
        return
    along = "crossing" if "section" in result.attrs else "step"
    outputs.name_axes({**axes, along: result[along].values}, report.run_rows(result))
    outputs.export(result)
    outputs.draw(result, show)


@click.command()
@_model_arguments
@options.length_options()
@options.maxima_option
@options.section_option
@click.option("--points", type=options.COUNT, help="Points drawn for each value.  [default: 2000; for a flow 300]")
@click.option("--bins", type=options.COUNT, default=800, show_default=True, help="The vertical resolution.")
@click.option("--follow", type=click.Choice(["up", "down"]), help="Start each orbit where its neighbour ended.")
@options.sampling_options
@options.precision_option
@options.processor_options
@click.option("--show", metavar="VARIABLE", help="Draw only this state variable.")
@with_outputs()
def diagram(model: str, assignments: tuple[str, ...], show: str | None, outputs: Outputs, **settings: Any) -> None:
    """Draw a bifurcation diagram over one range, with the exponents underneath, or save it.

    Beside that range, a state variable's range with no count, such as x=0:4, is where many starts lie. Each attractor
    that they reach gets a colour. A flow shows its maxima or, under periodic forcing, its stroboscopic section.

    \b
    Examples:
      lyapmap diagram fear b=10:25:4000 --plot diagram.png -o diagram.nc
      lyapmap diagram cannibalism r=0.6:1.4:800 x=0.05:3.6 y=0.01:1 --plot coexisting.png
    """
    from lyapmap.analysis.attractors.diagrams import orbit_diagram
    from lyapmap.models.model import kind_of
    from lyapmap.models.values import known_name

    if not outputs.files and not outputs.pictures:
        raise click.UsageError("name a picture with --plot FILE, or a data file with -o FILE.")
    given, sampling = read_assignments(model, assignments).timed(settings), options.given_sampling(settings)
    # An only range is the axis, even if it is of start values.
    given, starts = given.split_starts() if len(given.ranges) > 1 or sampling else (given, {})
    if sampling and not starts:
        raise InputError(
            f"--{next(iter(sampling))} needs a range for the starts, with no count: {given.model.variables[0]}=0:1."
        )
    axes = given.axes(_VALUES_WITH_STARTS if starts else kind_of(given.model).lengths.diagram_values)
    show = show and known_name(given.model, show, params=False, variables=True)
    # The bins are spent on what is in view.
    in_view = outputs.figure and (outputs.figure.ylim or outputs.figure.limits)
    limits = {show or given.model.variables[0]: in_view} if in_view else None
    result = orbit_diagram(given.model, axes, limits=limits, starts=starts or None, **sampling, **settings)
    outputs.name_axes(axes, report.run_rows(result))
    columns = _COEXISTING_COLUMNS if starts else _DIAGRAM_COLUMNS
    for path in outputs.files:
        variables = columns if path.lower().endswith(".csv") else None
        dataclasses.replace(outputs, files=(path,)).export(result, variables=variables)
    outputs.draw(result, show)


@click.command()
@_model_arguments
@options.length_options("2048; for a flow 40000")
@options.maxima_option
@options.max_steps_option
@click.option("--box", type=options.COUNT, default=5, show_default=True, help="Cells along a box of the entropies.")
@options.precision_option
@options.processor_options
@click.option("--show", type=click.Choice(["attractor", "phase", "time"]), help="What the colours mean.")
@with_outputs()
def basins(model: str, assignments: tuple[str, ...], show: str | None, outputs: Outputs, **settings: Any) -> None:
    """List the attractors that a plane of start values reaches, and draw or save their basins.

    \b
    Example:
      lyapmap basins cannibalism r=1 x=0:4:400 y=0:1:400 --plot basins.png -o basins.mat
    """
    from lyapmap.analysis.attractors import basins as analysis
    from lyapmap.models.model import kind_of

    given = read_assignments(model, assignments).timed(settings)
    if outputs.pictures and len(given.ranges) != 2:
        raise InputError(
            f"a picture of basins needs two ranges of start values, such as {given.model.variables[0]}=0:1:400."
        )
    cells = kind_of(given.model).lengths.basin_side
    axes = {name: span.values(cells) for name, span in given.ranges.items()}
    result = analysis.basins(given.model, axes, **settings)
    _echo_basins(result)
    outputs.name_axes(axes, report.run_rows(result))
    outputs.export(result)
    outputs.draw(result, show)


def _echo_basins(result: xr.Dataset) -> None:
    labels = result["attractor"].values
    shares = [report.percent((labels == label).sum(), labels.size) for label in result["label"].values]
    report.echo_attractors(result, "label", result["kind"].values.tolist(), shares)
    entropy, on_boundaries, exponent = (
        result[name].item() for name in ("basin_entropy", "boundary_entropy", "uncertainty_exponent")
    )
    has_boundary = (labels != labels.flat[0]).any()
    lacking = "needs 32 cells along an axis" if has_boundary else "is undefined, as all starts have one outcome"
    click.echo(
        f"basin entropy {entropy:.4g}, on boundaries {on_boundaries:.4g}; "
        f"uncertainty exponent {lacking if math.isnan(exponent) else f'{exponent:.3g}'}"
    )


COMMANDS = (orbit, diagram, basins)
