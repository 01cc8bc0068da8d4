"""One variable of a sweep over two axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lyapmap.errors import InputError
from lyapmap.io.timing import timing_of
from lyapmap.kernels.lyapunov.step_error import LARGEST_STEP_ERROR
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.planes.cells import draw_categories, draw_plane
from lyapmap.plots.selection import describe, is_multistability, is_of_an_attractor
from lyapmap.plots.styles import (
    DOUBTFUL_COLOUR,
    EQUILIBRIUM_COLOUR,
    PRESENT_COLOUR,
    SPECIAL_COLOURS,
    Array,
    Categories,
    Style,
    plotted_values,
    special_categories,
    style_of,
)
from lyapmap.sweeps.outputs import SpectrumClass

_EQUILIBRIUM, _NO_CYCLE, _NO_RANK, _PRESENT, _DOUBTFUL = range(123, 128)  # codes beside those of the classes


def check_one_value_a_cell(part: xr.Dataset, variable: str, axes: list[str]) -> None:
    if extra := [str(name) for name in part[variable].dims if name not in axes]:
        name, first = extra[0], part[extra[0]][0].item()
        raise InputError(
            f"{variable} has a value for each {name}. Pick one with ds.sel({name}={first!r}), "
            f"or with --at {name}={first} on the command line."
        )


def plane_values(part: xr.Dataset, variable: str, axes: list[str]) -> tuple[Array, Array]:
    """The variable's values, read now, and the classes that say which cells `overlay_categories` should hide.

    Without classes, a cell that has no value has diverged.
    """
    check_one_value_a_cell(part, variable, axes)
    values = part[variable].transpose(*axes).values
    if is_multistability(part) and {"spectrum_class", "attractors", "doubtful_share"} <= {*part.data_vars}:
        classes = _multistability_classes(part.transpose(*axes), variable)
    elif "spectrum_class" in part:
        classes = values if variable == "spectrum_class" else part["spectrum_class"].transpose(*axes).values
    else:
        return values, np.where(np.isnan(values), SpectrumClass.DIVERGED, SpectrumClass.NODE)
    # These two tell whether an extinction is real, so it must not hide them.
    if variable == "doubtful":
        classes = np.where(values, np.int8(SpectrumClass.NODE), classes)
    elif variable == "invasion_rate":
        without_rate = np.where(np.isin(classes, list(SPECIAL_COLOURS)), classes, _PRESENT)
        classes = np.where(np.isnan(values), without_rate, np.int8(SpectrumClass.NODE))
    elif variable == "step_error":  # it tells whether a divergence is real
        classes = np.where(values > LARGEST_STEP_ERROR, np.int8(SpectrumClass.NODE), classes)
    elif variable in timing_of(part).cycle_variables:
        # A period of 0 would look the same at an equilibrium as in chaos.
        lacking, is_equilibrium = ~(values > 0), np.isin(classes, [SpectrumClass.NODE, SpectrumClass.FOCUS])
        is_uncovered = lacking & ~np.isin(classes, list(overlay_categories()))
        classes = np.where(is_uncovered, np.where(is_equilibrium, _EQUILIBRIUM, _NO_CYCLE), classes)
    return values, classes


def _multistability_classes(part: xr.Dataset, variable: str) -> Array:
    """An empty rank has the class pending too. Where no start reached an attractor, the cell says why."""
    doubt, classes = part["doubtful_share"].values, part["spectrum_class"].values
    if is_of_an_attractor(variable):
        classes = np.where(classes == SpectrumClass.PENDING, _NO_RANK, classes)
    else:
        classes = np.full_like(classes, SpectrumClass.NODE)
    if not variable.endswith("_share"):
        classes = np.where(part["attractors"].values, classes, np.where(doubt, _DOUBTFUL, SpectrumClass.DIVERGED))
    return np.where(np.isnan(doubt), SpectrumClass.PENDING, classes)


def with_doubt(classes: Array, part: xr.Dataset, axes: list[str]) -> Array:
    doubt = part["doubtful_share" if is_multistability(part) else "doubtful"]
    return np.where(doubt.transpose(*axes).values > 0, _DOUBTFUL, classes)


def overlay_categories() -> Categories:
    """What is drawn in place of a cell's value, in every panel."""
    return {
        _EQUILIBRIUM: ("equilibrium", EQUILIBRIUM_COLOUR),
        _NO_CYCLE: ("no cycle", "#ffffff"),
        _NO_RANK: ("fewer attractors", "#f4f4f4"),
        **special_categories(),
        _PRESENT: ("present", PRESENT_COLOUR),
        _DOUBTFUL: ("doubtful", DOUBTFUL_COLOUR),
    }


def uncovered_values(values: Array, classes: Array) -> Array:
    """The values that a colour scale should fit."""
    return values[~np.isin(classes, list(overlay_categories()))]


@dataclass
class DrawnPlane:
    artists: list[Any]
    handles: list[Any]
    style: Style


def draw_variable(ax: Axes, part: xr.Dataset, variable: str, axes: list[str], options: FigureOptions) -> DrawnPlane:
    """The variable, and over it the cells that have no exponents or, if asked, are in doubt."""
    values, classes = plane_values(part, variable, axes)
    x, y = (part[name].values for name in axes)
    style = style_of(variable, uncovered_values(values, classes), options.palette, options.limits, options.cmap)
    shown, special = plotted_values(variable, values), overlay_categories()
    if options.doubtful:
        classes = with_doubt(classes, part, axes)
    if variable == "spectrum_class":
        artist, handles = draw_categories(ax, x, y, classes, (style.categories or {}) | special)
        return DrawnPlane([artist], handles, style)
    if "spectrum_class" not in part:
        special[SpectrumClass.DIVERGED] = ("no value", SPECIAL_COLOURS[SpectrumClass.DIVERGED])
    hidden = np.isin(classes, list(special))
    if style.cmap is None:
        artist, handles = draw_categories(ax, x, y, np.where(hidden, -1, shown), style.categories or {})
    else:
        artist, handles = draw_plane(ax, x, y, np.ma.array(shown, mask=hidden), style.cmap, style.norm), []
    if not hidden.any():
        return DrawnPlane([artist], handles, style)
    overlay, more = draw_categories(ax, x, y, classes, special, over=artist)
    return DrawnPlane([artist, overlay], handles + more, style)


def plot_plane(panel: Panel, part: xr.Dataset, variable: str, axes: list[str]) -> None:
    drawn = draw_variable(panel.ax, part, variable, axes, panel.options)
    name = describe(part[variable], panel.text, part)
    panel.name_axes(*axes)
    panel.entries += drawn.handles
    panel.has_cells = True
    if drawn.style.categories:
        panel.title = name
    else:
        panel.add_colour_bar(drawn.artists[0], name, extend=drawn.style.extend)
