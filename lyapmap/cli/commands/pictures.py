"""The commands `plot` and `explore`."""

from __future__ import annotations

import posixpath
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

import lyapmap as lm
from lyapmap.cli import options, report
from lyapmap.cli.assignments import apply_assignments
from lyapmap.cli.outputs import Outputs, curve_options, curves_over, overwrite_option, periods_to_draw, with_outputs
from lyapmap.cli.report import showing_notices
from lyapmap.errors import InputError
from lyapmap.io.files import PICTURE_ENDINGS, either

if TYPE_CHECKING:
    import xarray as xr


def _named_after_the_store(ctx: click.Context, param: click.Parameter, paths: Sequence[str]) -> Sequence[str]:
    if paths:
        return paths
    store = ctx.params.get("store") or ""
    name = posixpath.basename(store.rstrip("/")) if "://" in store else store.rstrip("/\\")
    return [f"{name.removesuffix('.zarr')}.png"]


_picture_option = click.option(
    *("-o", "--output", "--plot", "plot"),
    multiple=True,
    metavar="FILE",
    callback=_named_after_the_store,
    help=f"A {either(PICTURE_ENDINGS)} file. May be repeated.  [default: the store's name with .png]",
)


@click.command()
@click.argument("store")
@click.argument("variables", nargs=-1, metavar="[VARIABLE]...")
@click.option(
    "--at",
    multiple=True,
    metavar="NAME=VALUE",
    help="Fix a dimension: k=0.5, variable=x, observable=harvest, exponent=2 or rank=2.",
)
@curve_options
@click.option("--pixels", is_flag=True, help="Write one variable as a bare PNG with one pixel for each cell.")
@overwrite_option
@with_outputs(endings=(), picture_option=_picture_option)
def plot(store: str, variables: Sequence[str], at: Sequence[str], pixels: bool, outputs: Outputs, **asked: Any) -> None:
    """Draw a store: the main panels together, or the variables named.

    \b
    Examples:
      lyapmap plot fear.zarr -o fear.png
      lyapmap plot fear.zarr mle --curves --size one-column -o fear.pdf
      lyapmap plot fear.zarr spectrum_class --pixels -o classes.png
    """
    from lyapmap.plots.selection import main_variable, middle_plane, sliced

    if picture := next((word for word in variables if word.lower().endswith(PICTURE_ENDINGS)), None):
        raise InputError(f"the picture's name needs -o before it: -o {picture}.")
    dataset, periods = sliced(lm.open(store), dict(map(_read_slice, at))), periods_to_draw(has_picture=True, **asked)
    if pixels and (len(variables) > 1 or periods):
        raise InputError("--pixels draws one variable, with no curves.")
    if pixels:
        _write_pixels(dataset, variables[0] if variables else main_variable(dataset), outputs)
    else:
        dataset = middle_plane(dataset)
        outputs.draw(dataset, variables, curves_over(dataset, periods))
    outputs.name_axes(report.axis_values(dataset))


def _write_pixels(dataset: xr.Dataset, variable: str, outputs: Outputs) -> None:
    from lyapmap.plots.options import FigureOptions
    from lyapmap.plots.planes.pixels import save_pixels

    for path in outputs.pictures:
        save_pixels(dataset, variable, path, outputs.figure or FigureOptions(), outputs.overwrite)
        outputs.say(f"Picture: {path}")


def _read_slice(word: str) -> tuple[str, object]:
    from lyapmap.formulas.text.parser import parse_number
    from lyapmap.formulas.text.tokens import normalise
    from lyapmap.plots.selection import NAMED_DIMENSIONS

    name, _, text = normalise(word).partition("=")
    if not text:
        raise InputError(f"cannot read --at {word}: write NAME=VALUE.")
    return name, text if name in NAMED_DIMENSIONS else parse_number(text, f"value of {name}")


@click.command()
@click.argument("source", metavar="MODEL|STORE")
@click.argument("assignments", nargs=-1, metavar="[NAME=VALUE | NAME=LOW:HIGH[:log]]...")
@options.length_options("the store's, or as in sweep", "the store's, or as in sweep")
@options.maxima_option
@options.quantity_options
@options.max_steps_option
@click.option("--finite-time/--no-finite-time", default=None, help=options.FINITE_TIME_HELP)
@click.option("--precision", type=click.Choice(options.PRECISIONS), help="[default: float64, or the store's]")
@options.backend_option
@options.quiet_option
def explore(source: str, assignments: tuple[str, ...], quiet: bool, **settings: Any) -> None:
    """Open a window: zoom into a plane, and click a cell to see its attractor.

    \b
    Examples:
      lyapmap explore fear b=13:25 c=0.5:1 k=1e-6
      lyapmap explore fear.zarr
    """
    from lyapmap.explorer.api import is_store
    from lyapmap.sweeps.job import Job

    stored = lm.open(source) if is_store(source) else None
    given = apply_assignments(lm.load_model(source) if stored is None else Job.from_dataset(stored).model, assignments)
    given.timed(dict(settings))  # only to refuse; the explorer applies the step itself
    ranges = {name: (min(span.start, span.stop), max(span.start, span.stop)) for name, span in given.ranges.items()}
    with showing_notices(quiet):
        lm.explore(
            source if stored is None else stored,
            ranges or None,
            params={name: value for name, value in given.model.params.items() if name in given.fixed},
            initial={name: value for name, value in given.model.initial.items() if name in given.fixed},
            log=[name for name, span in given.ranges.items() if span.log],
            block=True,
            **settings,
        )
