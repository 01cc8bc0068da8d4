"""The command `discretize`, and how a command writes a model file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

import lyapmap as lm
from lyapmap.cli.assignments import apply_assignments
from lyapmap.cli.outputs import MODEL_ENDING
from lyapmap.errors import InputError, StoreError
from lyapmap.io.files import checked_output, whole_file
from lyapmap.io.typesetting import printable

if TYPE_CHECKING:
    from lyapmap.models.model import Model


def write_model(model: Model, path: str, overwrite: bool) -> None:
    with whole_file(path, overwrite) as partial:
        partial.write_bytes(model.to_toml().encode())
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
@click.option("--step", metavar="VALUE", help="The value of the step h.  [default: the flow's step, or 1]")
@click.option("--order", metavar="VALUE", help="The value of the fractional order alpha.  [default: 1]")
@click.option("--step-name", metavar="NAME", help="[default: h, or dt if the equations use h]")
@click.option("--order-name", metavar="NAME", help="[default: alpha, or order if the equations use alpha]")
@click.option("-o", "--output", metavar="FILE", help="Write the new model to this .toml file.")
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
def discretize(flow: str, values: tuple[str, ...], output: str | None, overwrite: bool, **scheme: Any) -> None:
    """Turn a differential equation into a map.

    FLOW is a built-in flow, or a model file whose equations are rates of change. The map is printed, or written
    with -o.

    \b
    Examples:
      lyapmap discretize lorenz --step 0.01 -o euler.toml
      lyapmap discretize flow.toml --method exponential -o map.toml
      lyapmap discretize flow.toml --method fractional --step 0.75 --order 0.8
    """
    if output:
        if not output.lower().endswith(MODEL_ENDING):
            raise StoreError(f"a model file's name ends in {MODEL_ENDING}, and {output!r} does not.")
        checked_output(output, overwrite)
    given = apply_assignments(lm.discretize(flow, **scheme), values)
    if given.ranges:
        raise InputError(f"discretize takes one value of {next(iter(given.ranges))}; sweep the map that it writes.")
    if output:
        write_model(given.model, output, overwrite)
        click.echo(printable(given.model.description))
    else:
        click.echo(given.model.to_toml().encode(), nl=False)  # a model file is UTF-8, whatever the console is
