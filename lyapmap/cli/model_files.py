"""The command `discretize`, and how a command writes a model file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lyapmap.cli import options
from lyapmap.cli.assignments import apply_assignments
from lyapmap.cli.report import printable
from lyapmap.errors import InputError, StoreError

if TYPE_CHECKING:
    from lyapmap.maps.model import Map

output_options = options.together(
    click.option("-o", "--output", metavar="FILE", help="Write the new model to this .toml file."),
    click.option("--overwrite", is_flag=True, help="Replace that file if it exists."),
)


def check_model_path(output: str, overwrite: bool) -> Path:
    path = Path(output).expanduser()
    if path.suffix.lower() != ".toml":
        raise StoreError(f"a model file's name ends in .toml, and {output!r} does not.")
    try:
        if not path.parent.is_dir():
            raise StoreError(f"cannot write {output!r}: there is no folder {str(path.parent)!r}.")
        if path.exists() and not overwrite:
            raise StoreError(f"{output!r} exists. Choose another name, or replace it with --overwrite.")
    except OSError as error:
        raise StoreError(f"cannot write {output!r}: {error.strerror}.") from None
    return path


def write_model(model: Map, path: Path) -> None:
    """By way of a temporary file, so that a failure keeps the old model."""
    partial = path.with_name(f".{os.getpid()}.partial.toml")
    try:
        try:
            partial.write_bytes(model.to_toml().encode())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StoreError(f"cannot write {str(path)!r}: {error.strerror}.") from None
    click.echo(f"Model: {path}", err=True)


@click.command()
@click.argument("flow")
@click.argument("values", nargs=-1, metavar="[NAME=VALUE]...")
@click.option(
    "--method",
    type=click.Choice(["euler", "exponential", "fractional"]),
    default="euler",
    show_default=True,
    help="x + h f, x exp(h f/x), or x + h^alpha/Gamma(alpha + 1) f.",
)
@click.option("--step", metavar="VALUE", help="The value of the step h.  [default: 1]")
@click.option("--order", metavar="VALUE", help="The value of the fractional order alpha.  [default: 1]")
@click.option("--step-name", metavar="NAME", help="[default: h, or dt if the equations use h]")
@click.option("--order-name", metavar="NAME", help="[default: alpha, or order if the equations use alpha]")
@output_options
def discretize(flow: str, values: tuple[str, ...], output: str | None, overwrite: bool, **scheme: Any) -> None:
    """Turn a differential equation into a map.

    FLOW is a model file whose equations are rates of change. The map is printed, or written with -o.

    \b
    Examples:
      lyapmap discretize flow.toml --method exponential -o map.toml
      lyapmap discretize flow.toml --method fractional --step 0.75 --order 0.8
    """
    from lyapmap.maps import discretization

    path = check_model_path(output, overwrite) if output else None
    given = apply_assignments(discretization.discretize(flow, **scheme), values)
    if given.ranges:
        raise InputError(f"discretize takes one value of {next(iter(given.ranges))}; sweep the map that it writes.")
    if path:
        write_model(given.model, path)
        click.echo(printable(given.model.description))
    else:
        click.echo(given.model.to_toml().encode(), nl=False)  # a model file is UTF-8, whatever the console is


COMMANDS = (discretize,)
