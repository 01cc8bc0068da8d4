"""The commands `plot` and `explore`."""

from __future__ import annotations

from typing import Any

import click

from lyapmap.cli import options
from lyapmap.cli.assignments import apply_assignments
from lyapmap.errors import InputError


@click.command()
@click.argument("store")
@click.argument("variables", nargs=-1, metavar="[VARIABLE]...")
@click.option(
    "-o", "--output", metavar="FILE", help="A .png, .pdf or .svg file.  [default: the store's name with .png]"
)
@click.option(
    "--at", multiple=True, metavar="NAME=VALUE", help="Fix a dimension, as in k=0.5, variable=x or exponent=2."
)
@click.option("--palette", default="colourblind", show_default=True, help="Class colours: colourblind, din, din_cyan.")
@click.option("--limits", type=(float, float), metavar="LOW HIGH", help="The ends of the first panel's scale.")
@click.option("--curves", is_flag=True, help="Draw the bifurcation curves over the plane.")
@click.option("--periods", type=options.COUNTS, metavar="1,2,4", help="Draw the curves of these periods.  [default: 1]")
@click.option("--pixels", is_flag=True, help="Write one variable as a bare PNG with one pixel for each cell.")
@click.option("--dpi", type=click.IntRange(20, 1200), default=200, show_default=True, help="Pixels to the inch.")
def plot(store: str, variables: tuple[str, ...], output: str | None, at: tuple[str, ...], **style: Any) -> None:
    """Draw a store: the main panels together, or the variables named.

    \b
    Examples:
      lyapmap plot fear.zarr -o fear.png
      lyapmap plot fear.zarr mle --curves -o fear.pdf
      lyapmap plot fear.zarr spectrum_class --pixels -o classes.png
    """
    import posixpath

    import lyapmap
    from lyapmap.maps.values import checked_limits
    from lyapmap.plots import api, canvas, overview, selection

    if picture := next((word for word in variables if word.lower().endswith((".png", ".pdf", ".svg"))), None):
        raise InputError(f"the picture's name needs -o before it: -o {picture}.")
    name = posixpath.basename(store.rstrip("/")) if "://" in store else store.rstrip("/\\")
    path = canvas.check_picture_path(output or f"{name.removesuffix('.zarr')}.png")
    dataset = selection.sliced(lyapmap.open(store), dict(map(_read_slice, at)))
    limits = style["limits"] and checked_limits(style["limits"])
    periods = style["periods"] or (1 if style["curves"] else [])
    if style["pixels"]:
        from lyapmap.plots.pixels import save_pixels

        if len(variables) > 1 or periods:
            raise InputError("--pixels draws one variable, with no curves.")
        save_pixels(dataset, variables[0] if variables else "mle", path, style["palette"], limits)
    else:
        dataset = selection.middle_plane(dataset)
        curves = api.curves_of(dataset, periods if isinstance(periods, list) else [periods]) if periods else None
        canvas.save(overview.overview(dataset, variables, style["palette"], limits, curves), path, style["dpi"])
    click.echo(f"Picture: {path}")


def _read_slice(word: str) -> tuple[str, object]:
    from lyapmap.formulas.parser import normalise, parse_number

    name, _, text = normalise(word).partition("=")
    if not text:
        raise InputError(f"cannot read --at {word}: write NAME=VALUE.")
    return name, text if name == "variable" else parse_number(text, f"value of {name}")


@click.command()
@click.argument("source", metavar="MODEL|STORE")
@click.argument("assignments", nargs=-1, metavar="[NAME=VALUE | NAME=LOW:HIGH[:log]]...")
@click.option("--steps", type=options.COUNT, help="Steps after the transient.  [default: 10240, or the store's]")
@click.option("--transient", type=options.COUNT, help="Steps to discard first.  [default: 1024, or the store's]")
@click.option("--precision", type=click.Choice(["float64", "float32"]), help="[default: float64, or the store's]")
@options.backend_option
def explore(source: str, assignments: tuple[str, ...], **settings: Any) -> None:
    """Open a window: zoom into a plane, and click a cell to see its attractor.

    \b
    Examples:
      lyapmap explore fear b=13:25 c=0.5:1 k=1e-6
      lyapmap explore fear.zarr
    """
    import lyapmap
    from lyapmap.explorer.api import is_store
    from lyapmap.sweeps.job import Job

    stored = lyapmap.open(source) if is_store(source) else None
    given = apply_assignments(
        lyapmap.load_model(source) if stored is None else Job.from_dataset(stored).model, assignments
    )
    lyapmap.explore(
        source if stored is None else stored,
        {name: (min(span.start, span.stop), max(span.start, span.stop)) for name, span in given.ranges.items()} or None,
        params={name: value for name, value in given.model.params.items() if name in given.fixed},
        initial={name: value for name, value in given.model.initial.items() if name in given.fixed},
        log=[name for name, span in given.ranges.items() if span.log],
        block=True,
        **settings,
    )


COMMANDS = (plot, explore)
