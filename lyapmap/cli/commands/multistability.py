"""The command `multistability`."""

from __future__ import annotations

import functools
from typing import Any

import click

from lyapmap.cli import options
from lyapmap.cli.assignments import read_assignments
from lyapmap.cli.commands.sweep import axes_to_run, run_and_report, run_options, store_options
from lyapmap.cli.outputs import Outputs
from lyapmap.errors import InputError

_CELLS_A_SIDE = 128  # unless a count is given


@click.command()
@click.argument("model")
@click.argument("assignments", nargs=-1, metavar="VARIABLE=LOW:HIGH... [NAME=VALUE | NAME=START:STOP:COUNT[:log]]...")
@store_options
@options.sampling_options
@click.option("--ranks", type=options.COUNT, help="Attractors described in each cell; all are counted.  [default: 8]")
@options.length_options()
@options.maxima_option
@options.max_steps_option
@options.precision_option
@run_options
def multistability(
    model: str, assignments: tuple[str, ...], output: str | None, outputs: Outputs, **settings: Any
) -> None:
    """Count the attractors that coexist in each cell, and find the share of the starts that reaches each.

    A state variable's range with no count, such as x=0:4, is where the starts lie. The other ranges are the axes, as in
    sweep. A picture shows the count over two axes, and the shares over one.

    \b
    Examples:
      lyapmap multistability fear b=13:25:128 c=0.5:1:128 x=0.01:2 y=0.01:2 -o many.zarr --plot count.png
      lyapmap multistability cannibalism r=0.6:1.4:400 x=0.05:3.6 y=0.01:1 --plot shares.png
    """
    from lyapmap.analysis.attractors import multistability as analysis

    given, starts = read_assignments(model, assignments).timed(settings).split_starts()
    if not starts:
        name = given.model.variables[0]
        raise InputError(f"say where the starts lie, with a state variable's range and no count, such as {name}=0:1.")
    axes, periods = axes_to_run(given, output, outputs, settings, _CELLS_A_SIDE)
    compute = functools.partial(analysis.multistability, given.model, axes, starts, store=output)
    sampling = options.given_sampling(settings)
    run_and_report(compute, output, outputs, periods, **sampling, **settings)


COMMANDS = (multistability,)
