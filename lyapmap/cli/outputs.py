"""The files and pictures that a command writes, and the options that ask for them. All is checked before the work."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import lyapmap as lm
from lyapmap.cli import options, report
from lyapmap.cli.report import showing_notices, warnings_as_notes
from lyapmap.errors import InputError, StoreError
from lyapmap.io.files import DATA_ENDINGS, PICTURE_ENDINGS, checked_output, either, whole_file
from lyapmap.io.typesetting import printable

if TYPE_CHECKING:
    import xarray as xr

    from lyapmap.models.model import Model
    from lyapmap.plots.options import FigureOptions

MODEL_ENDING = ".toml"

# For the commands that draw a plane.
curve_options = options.together(
    click.option("--curves", is_flag=True, help="Draw the bifurcation curves over the plane."),
    options.period_option("Draw the curves of these periods.  [default: 1]"),
)


def _read_labels(ctx: click.Context, param: click.Parameter, words: tuple[str, ...]) -> dict[str, str] | None:
    if lacking := [word for word in words if "=" not in word]:
        raise click.BadParameter(f"write NAME=TEXT, not {lacking[0]!r}.")
    return dict(word.split("=", 1) for word in words) or None


_ENDS: dict[str, Any] = {"type": (float, float), "metavar": "LOW HIGH"}
# Each has the name of a keyword of `plot`, and is None unless given.
_FIGURE_OPTIONS = {
    "size": click.option(
        "--size", metavar="SIZE", help="one-column, two-column, inches (5 or 3.35x2.8), 8.5cm or 85x60mm."
    ),
    "dpi": click.option(
        "--dpi", type=float, metavar="DPI", help="Pixels to the inch.  [default: 200 for PNG, else 300]"
    ),
    "font_size": click.option("--font-size", type=float, metavar="POINTS", help="The size of the text."),
    "title": click.option("--title", help="In place of the usual title; '' for none. $...$ is mathematics."),
    "xlabel": click.option("--xlabel", help="The label of the horizontal axis."),
    "ylabel": click.option("--ylabel", help="The label of the vertical axis."),
    "labels": click.option(
        "--label", "labels", multiple=True, metavar="NAME=TEXT", callback=_read_labels, help="What to call a name."
    ),
    "xlim": click.option("--xlim", help="The ends of the horizontal axis.", **_ENDS),
    "ylim": click.option("--ylim", help="The ends of the vertical axis.", **_ENDS),
    "limits": click.option("--limits", help="The ends of the first panel's scale.", **_ENDS),
    "cmap": click.option("--cmap", metavar="NAME", help="A colour map of matplotlib."),
    "palette": click.option("--palette", metavar="NAME", help="Class colours: colourblind (default), din, din_cyan."),
    "legend": click.option(
        "--legend", metavar="PLACE", help="below (default), right, none, or inside: upper-left, ..."
    ),
    "colorbar": click.option("--colorbar/--no-colorbar", default=None, help="Show the colour bar, or leave it out."),
    "letters": click.option("--letters", metavar="LETTER", help="The first panel's letter, or none."),
    "lost_species": click.option(
        "--lost-species/--no-lost-species", default=None, help="Mark where each species is lost (default), or do not."
    ),
    "doubtful": click.option(
        "--doubtful/--no-doubtful",
        default=None,
        help="Paint the cells in doubt pink, or do not mark them.  [default: dots]",
    ),
    "numbers": click.option(
        "--numbers/--no-numbers", default=None, help="Write its period on each larger region (default)."
    ),
    "all_curves": click.option(
        "--all-curves", is_flag=True, default=None, help="With --curves: also those of unstable and boundary orbits."
    ),
    "projection": click.option("--projection", metavar="NAMES", help="Of a portrait: x,z or x,y,z or 3d."),
}
_plot_option = click.option(
    "--plot", multiple=True, metavar="FILE", help=f"Draw a picture: {either(PICTURE_ENDINGS)}. May be repeated."
)
overwrite_option = click.option("--overwrite", "replace_files", is_flag=True, help="Replace a file that exists.")


@dataclass(frozen=True)
class Outputs:
    """Where a command's result goes. `figure` is None if there is no picture."""

    pictures: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    figure: FigureOptions | None = None
    overwrite: bool = False
    quiet: bool = False
    stdout_is_data: bool = False  # then what is said about the run goes to stderr

    def with_data_on_stdout(self, stdout_is_data: bool = True) -> Outputs:
        return dataclasses.replace(self, stdout_is_data=stdout_is_data)

    def say(self, line: str) -> None:
        if not self.quiet:
            click.echo(printable(line), err=self.stdout_is_data)

    def name_axes(self, axes: Mapping[str, Any], more_rows: Sequence[tuple[str, str]] = ()) -> None:
        """Each axis is its values, or a tuple of its two ends."""
        for line in report.table_lines([*report.axis_rows(axes), *more_rows]):
            self.say(line)

    def export(self, result: Any, **settings: Any) -> None:
        for path in self.files:
            lm.export(result, path, overwrite=self.overwrite, **settings)
            self.say(f"Wrote {path}")

    def draw(self, result: Any, what: str | Sequence[str] | None = None, curves: Any = None) -> None:
        if self.figure is None:
            return
        import matplotlib.pyplot as plt

        from lyapmap.plots.api import draw
        from lyapmap.plots.saving import save

        figure = draw(result, what, self.figure, curves).figure
        try:
            for path in self.pictures:
                save(figure, path, self.figure.dpi, self.overwrite)
                self.say(f"Picture: {path}")
        finally:
            plt.close(figure)


def write_model(model: Model, path: str, overwrite: bool) -> None:
    with whole_file(path, overwrite) as partial:
        partial.write_bytes(model.to_toml().encode())
    click.echo(f"Model: {path}", err=True)


def with_outputs(
    endings: tuple[str, ...] = DATA_ENDINGS, pictures: bool = True, picture_option: Any = _plot_option
) -> Callable[[Any], Any]:
    """Give a command -o for `endings`, --plot with the options of a figure, and --quiet. It gets them as `outputs`.

    With no `endings`, the command keeps -o for a use of its own. What the library logs is shown while it runs.
    """
    added = [picture_option, *_FIGURE_OPTIONS.values(), options.quiet_option] if pictures else [options.quiet_option]
    if endings:
        text = f"Write the result as {either(endings)}{', or a picture' if pictures else ''}. May be repeated."
        paths = click.option("-o", "--output", "paths", multiple=True, metavar="FILE", help=text)
        added = [paths, overwrite_option, *added]

    def decorate(command: Callable[..., None]) -> Any:
        @functools.wraps(command)
        def run(quiet: bool, plot: Sequence[str] = (), paths: Sequence[str] = (), **given: Any) -> None:
            overwrite = given.pop("replace_files", given.get("overwrite", False))
            figure = {name: value for name in _FIGURE_OPTIONS if (value := given.pop(name, None)) is not None}
            drawn = [path for path in paths if pictures and path.lower().endswith(PICTURE_ENDINGS)]
            files = tuple(dict.fromkeys(path for path in paths if path not in drawn))
            drawn = list(dict.fromkeys([*drawn, *plot]))
            for path in files:
                _check_ending(path, endings, pictures)
                checked_output(path, overwrite)
            with showing_notices(quiet):
                checked = _checked_figure(drawn, figure, overwrite)
                command(outputs=Outputs(tuple(drawn), files, checked, overwrite, quiet), **given)

        return options.together(*added)(run)

    return decorate


def _check_ending(path: str, endings: tuple[str, ...], pictures: bool) -> None:
    if Path(path).suffix.lower() not in endings:
        kinds = [f"a model file ends in {MODEL_ENDING}"] * (MODEL_ENDING in endings)
        kinds += [f"data ends in {either(tuple(ending for ending in endings if ending != MODEL_ENDING))}"]
        kinds += [f"a picture ends in {either(PICTURE_ENDINGS)}"] * pictures
        raise StoreError(f"cannot tell the format of {path!r}: {'; '.join(kinds)}.")


def _checked_figure(pictures: Sequence[str], given: Mapping[str, Any], overwrite: bool) -> FigureOptions | None:
    if not pictures:
        if given:
            flag = next(iter(given)).replace("_", "-").replace("labels", "label")
            raise InputError(f"--{flag} is for a picture; ask for one with --plot FILE.")
        return None
    from lyapmap.plots.options import FigureOptions
    from lyapmap.plots.saving import check_picture_path

    for path in pictures:
        check_picture_path(path, overwrite)
    return FigureOptions.checked(**given)


def periods_to_draw(curves: bool, periods: Sequence[int], has_picture: bool) -> Sequence[int]:
    """Naming periods asks for their curves."""
    if (curves or periods) and not has_picture:
        raise InputError("--curves and --period are for a picture; ask for one with --plot FILE.")
    return periods or [1] * curves


def check_curves(model: Model, axes: Mapping[str, Sized], periods: Sequence[int], any_slice: bool = False) -> None:
    """Refuse now what would otherwise fail after the plane has been computed."""
    if periods:
        from lyapmap.analysis.equilibria.search import checked_period
        from lyapmap.plots.api import check_plane_of_parameters

        swept = [name for name, values in axes.items() if len(values) > 1]
        check_plane_of_parameters(swept[:2] if any_slice else swept, model.params)
        for period in periods:
            checked_period(model, period)


def curves_over(dataset: xr.Dataset, periods: Sequence[int]) -> list[Any] | None:
    if not periods:
        return None
    from lyapmap.plots.api import curves_of

    with warnings_as_notes():
        return curves_of(dataset, periods)
