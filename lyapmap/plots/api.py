"""`plot`: the picture that belongs to a result."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lyapmap.analysis.continuation.curves import BifurcationCurve, bifurcation_curves
from lyapmap.errors import InputError
from lyapmap.io.masks import with_blanks
from lyapmap.io.stores.dataset import open as open_store
from lyapmap.models.loading import model_of
from lyapmap.plots.layout.figure import FigureBuilder
from lyapmap.plots.layout.text import FigureText
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.orbits.arrangement import plot_orbit
from lyapmap.plots.orbits.coexistence import plot_coexisting
from lyapmap.plots.orbits.diagrams import plot_diagram
from lyapmap.plots.planes.basins import plot_basins
from lyapmap.plots.planes.curves import checked_curves, plot_curves
from lyapmap.plots.planes.marks import check_has_doubt
from lyapmap.plots.planes.overview import plot_overview, plot_variable
from lyapmap.plots.planes.stability import plot_capture, plot_region, plot_stability
from lyapmap.plots.selection import fixed_values, is_multistability, main_variable, middle_plane, swept_axes

_ONLY_SWEEPS_DOUBT = "doubtful cells are marked only in the pictures of a sweep or of an orbit diagram."


def plot(
    result: xr.Dataset | str | os.PathLike[str] | Sequence[BifurcationCurve],
    variable: str | None = None,
    *,
    ax: Axes | Iterable[Axes] | None = None,
    palette: str = "colourblind",
    limits: tuple[float, float] | None = None,
    curves: Any = None,
    **options: Any,
) -> Any:
    """Draw the picture that belongs to a result.

    result:    of `sweep`, `multistability`, `stability`, `bifurcation_curves`, `orbit`, `orbit_diagram`, `basins` or
               `control`; or the path of a store.
    variable:  a sweep's variable; "portrait", "series", "cobweb" or a state variable of an orbit; a state variable of
               an orbit diagram; "attractor", "phase" or "time" for basins. Without it, the main panels are drawn.
    ax:        draw into these Axes, or into one for each panel, instead of a new figure.
    curves:    the result of `bifurcation_curves`, or True to compute it, drawn over a plane.
    size:      "one-column", "two-column", a width or (width, height) in inches, or text such as "8.5cm" or "85x60mm".
    dpi, font_size:        the resolution of the saved picture; the size of its text in points.
    title, xlabel, ylabel: text in place of the usual one, with mathematics between dollar signs; "" for none.
    labels:    name -> what to call that variable or parameter.
    xlim, ylim: the ends of the axes.
    limits:    the ends of the colour scale or, in a picture of lines, of the vertical axis.
    cmap:      a matplotlib colour map, or its name.
    palette:   the colours of the spectrum classes: "colourblind", or "din" or "din_cyan" for those of Din et al.
    legend:    "below", "right", a place inside the axes such as "upper left", or False.
    colorbar:  False leaves it out.
    letters:   the first panel's letter, or False. By default, several panels are lettered from (a).
    lost_species: False leaves out the marks that show where a species dies out while others survive.
    doubtful:  cells of a plane whose class is in doubt get dots. True paints them pink, also along one axis, and False
               leaves them unmarked.
    numbers:   False leaves out the numbers on the regions of a period diagram.
    all_curves: True also draws the curves of unstable orbits, and of orbits that lack a species, over a sweep.
    projection: the two or three variables of a portrait, such as ("x", "z"); or "3d" for the first three.

    Returns the Axes for one panel, and the Figure for several. Either has `.figure.savefig(path)`.
    """
    if not isinstance(variable, str | None):
        raise InputError(f"plot takes a result and then one variable's name, not a {type(variable).__name__}.")
    checked = FigureOptions.checked(palette=palette, limits=limits, **options)
    return draw(open_store(result) if isinstance(result, str | os.PathLike) else result, variable, checked, curves, ax)


def draw(
    result: Any, what: str | Sequence[str] | None, options: FigureOptions, curves: Any = None, ax: object = None
) -> Any:
    """`plot`, with its options checked. `what` may also be several variables of a sweep."""
    is_dataset = isinstance(result, xr.Dataset)
    builder = FigureBuilder(
        FigureText.of(result, options.labels) if is_dataset else FigureText(options.labels), options, ax
    )
    try:
        if is_dataset:
            return _draw_dataset(builder, result, what, None if curves is False else curves)
        if options.doubtful:
            raise InputError(_ONLY_SWEEPS_DOUBT)
        return plot_curves(builder, _only_curves(result, what, curves))
    except BaseException:
        builder.discard()
        raise


def _only_curves(result: object, what: object, curves: object) -> list[BifurcationCurve]:
    listed: list[Any] = list(result) if isinstance(result, list | tuple) else [result]
    if not all(isinstance(item, BifurcationCurve) for item in listed):
        raise InputError(f"plot takes a whole Dataset and a variable's name, not a {type(result).__name__}.")
    if not listed:
        raise InputError("there is nothing to draw: the list of curves is empty.")
    if what is not None or curves:
        raise InputError("a list of curves is drawn as it is, with no variable and no other curves.")
    return listed


def _draw_dataset(builder: FigureBuilder, result: xr.Dataset, what: Any, curves: Any) -> Any:
    if 0 in result.sizes.values():
        raise InputError("there is nothing to draw: the selection has no cells.")
    result = with_blanks(result)
    kind = _kind_of(result, what)
    if kind != "orbit" and (builder.options.projection or builder.has_solid_axes):
        raise InputError("only the portrait of an orbit has a projection, or can be drawn into Axes in 3-D.")
    if curves is not None and kind not in ("sweep", "stability"):
        raise InputError("bifurcation curves are drawn only over a sweep or a stability plane of two parameters.")
    if builder.options.doubtful:
        if kind not in ("sweep", "diagram"):
            raise InputError(_ONLY_SWEEPS_DOUBT)
        check_has_doubt(result)
    if kind in ("orbit", "diagram", "basins"):
        return {"orbit": plot_orbit, "diagram": plot_diagram, "basins": plot_basins}[kind](builder, result, what)
    if kind in ("control_region", "capture"):
        return (plot_capture if kind == "capture" else plot_region)(builder, result)
    if is_multistability(result):
        if len(swept_axes(result)) == 1 and curves is None:
            return plot_coexisting(builder, result, what)
        if not what:
            result, what = middle_plane(result), main_variable(result)
    is_overview = kind == "sweep" and not isinstance(what, str) and not builder.is_one_axes
    if curves is not None:
        curves = (
            curves_of(middle_plane(result) if is_overview else result) if curves is True else checked_curves(curves)
        )
    if kind == "stability":
        return plot_stability(builder, result, curves)
    if is_overview:
        return plot_overview(builder, result, what or (), curves)
    return plot_variable(builder, result, what or "mle", curves)


def _kind_of(result: xr.Dataset, what: Any) -> str:
    """Any other variable of a result is drawn as a sweep's."""
    recorded = result.attrs.get("result")
    if recorded == "orbit" or (recorded in ("control_region", "capture") and what in (None, "stable", "share")):
        return str(recorded)
    if "density" in result.data_vars and (what is None or what in np.atleast_1d(result["variable"])):
        return "diagram"
    if "attractor" in result.data_vars:
        return "basins"
    return "stability" if "stability_class" in result.data_vars and what in (None, "stability_class") else "sweep"


def curves_of(dataset: xr.Dataset, periods: Sequence[int] = (1,)) -> list[BifurcationCurve]:
    """The bifurcation curves over the plane of a sweep or of a stability result."""
    model = model_of(dataset, "curves are computed")
    axes = swept_axes(dataset, "stability_class" if "stability_class" in dataset else None)
    check_plane_of_parameters(axes, model.params)
    ranges = {name: (dataset[name].values.min(), dataset[name].values.max()) for name in axes}
    params = {name: value for name, value in fixed_values(dataset).items() if name in model.params}
    return [curve for period in periods for curve in bifurcation_curves(model, ranges, params=params, period=period)]


def check_plane_of_parameters(axes: Sequence[str], params: Iterable[str]) -> None:
    if len(axes) != 2 or not set(axes) <= set(params):
        raise InputError(f"bifurcation curves need a plane of two parameters, but the axes are {', '.join(axes)}.")
