"""The commands `info` and `export`."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING

import click

from lyapmap.cli import options, report
from lyapmap.cli.outputs import Outputs
from lyapmap.cli.report import showing_notices
from lyapmap.cli.shares import echo_tally
from lyapmap.errors import StoreError
from lyapmap.io.files import DATA_ENDINGS, checked_output, ending_of

if TYPE_CHECKING:
    import xarray as xr

    from lyapmap.io.stores.store import Store

_QUICK_TO_VERIFY = 2**30  # bytes
_MOST_NAMED = 20


@click.command()
@click.argument("store")
@click.option(
    "--verify/--no-verify", default=None, help="Read and check every chunk.  [default: up to 1 GiB of values]"
)
def info(store: str, verify: bool | None) -> None:
    """Show what a store holds, how much is done, and the shares of classes or counts, lost species and doubt.

    Damage is an error.

    \b
    Example:
      lyapmap info fear.zarr
    """
    from lyapmap.io.stores.dataset import dataset_of
    from lyapmap.io.stores.folders import folder_at
    from lyapmap.io.stores.store import Store, survey, wanting_metadata
    from lyapmap.io.summary import COUNTED

    opened = Store.open(folder_at(store))
    dataset, grid = dataset_of(opened), opened.layout.grid
    verify = dataset.nbytes <= _QUICK_TO_VERIFY if verify is None else verify
    found = survey(opened, [name for name in opened.layout.variables if verify or name in COUNTED])
    share = report.percent(sum(map(grid.cells, found.done)), math.prod(grid.shape))
    progress = f"{share} of {report.size_of(dataset)} ({len(found.done):,} of {len(grid):,} tiles)"
    checked = "every finished chunk" if verify else "records, classes and flags only; --verify reads every chunk"
    report.echo_table([*_description(opened, dataset), ("checked", checked), ("done", progress)])
    with showing_notices(quiet=False):
        echo_tally(dataset, map(grid.region, found.done))
    damaged = [key for keys in found.damaged.values() for key in keys]
    if found.done or damaged:  # before the first tile, the metadata may simply not be written yet
        damaged += wanting_metadata(opened)
    if damaged:
        more = f" and {len(damaged) - _MOST_NAMED:,} more" if len(damaged) > _MOST_NAMED else ""
        raise StoreError(
            f"damaged or missing: {', '.join(damaged[:_MOST_NAMED])}{more}. To mend the store: {opened.resume_command}"
        )
    if len(found.done) < len(grid):
        click.echo(f"If no run is at work on it, finish it with: {opened.resume_command}")


def _description(store: Store, dataset: xr.Dataset) -> list[tuple[str, object]]:
    attributes = dataset.attrs
    params, initial, settings = (json.loads(attributes[name]) for name in ("params", "initial", "settings"))
    settings = {name: value for name, value in settings.items() if value is not None and name != "variables"}
    sampled = json.loads(attributes.get("sampling", "{}")).get("starts", ())
    initial = {name: value for name, value in initial.items() if name not in sampled}
    made = (
        f"lyapmap {attributes['lyapmap_version']} on {attributes['backend']}, engine revision {store.engine_revision}, "
        f"store format {store.header['format_version']}"
    )
    return [
        ("model", attributes["model_name"]),
        *report.axis_rows(report.axis_values(dataset)),
        *report.run_rows(dataset),
        *(
            (label, ", ".join(f"{name} = {value}" for name, value in table.items()))
            for label, table in (("parameters", params), ("start", initial), ("settings", settings))
            if table
        ),
        ("variables", ", ".join(map(str, dataset.data_vars))),
        ("begun by", made),
    ]


@click.command()
@click.argument("store")
@click.option(
    "-o",
    "--output",
    "paths",
    multiple=True,
    metavar="FILE",
    required=True,
    help="Its ending picks the format. May be repeated.",
)
@options.variables_option
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
def export(store: str, paths: tuple[str, ...], variables: list[str] | None, overwrite: bool) -> None:
    """Write a store as NetCDF (.nc), NumPy (.npz), MATLAB (.mat) or CSV (.csv).

    \b
    Example:
      lyapmap export fear.zarr -o fear.mat --variables mle,period
    """
    from lyapmap.io.stores.dataset import dataset_of
    from lyapmap.io.stores.folders import folder_at
    from lyapmap.io.stores.store import Store

    for path in paths:
        ending_of(path, DATA_ENDINGS)
        checked_output(path, overwrite)
    opened = Store.open(folder_at(store))
    pending = len(opened.layout.grid) - len(opened.recorded_tiles())
    dataset = dataset_of(opened)
    report.echo_table([*report.axis_rows(report.axis_values(dataset)), *report.run_rows(dataset)])
    with showing_notices(quiet=False):
        Outputs(files=tuple(dict.fromkeys(paths)), overwrite=overwrite).export(dataset, variables=variables)
    if pending:
        click.echo(f"The store is unfinished: the cells of {pending:,} of its tiles are pending.", err=True)
