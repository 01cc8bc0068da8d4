"""One variable of a sweep over two axes: in a panel, or as a PNG with exactly one pixel for each cell."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from PIL import Image

from lyapmap.errors import InputError
from lyapmap.io.files import whole_file
from lyapmap.io.stores.folders import Location
from lyapmap.io.timing import timing_of
from lyapmap.kernels.thresholds import LARGEST_STEP_ERROR
from lyapmap.memory import check_fits_in_memory
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.planes.cells import draw_categories, draw_plane
from lyapmap.plots.planes.marks import check_has_doubt
from lyapmap.plots.saving import check_picture_path
from lyapmap.plots.selection import describe, drawn_part, is_multistability, is_of_an_attractor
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

_PIXEL_OPTIONS = ("palette", "limits", "cmap", "doubtful")
_BLOCK = 1024
_LEVELS = 246  # with the colours that cover cells they fill a palette, so that a cell takes one byte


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
    # These tell whether an extinction is real, so it must not hide them.
    if variable in ("doubtful", "doubt_reason"):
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


def _colours(style: Style) -> list[Any]:
    if style.cmap is None:
        return [colour for _, colour in (style.categories or {}).values()]
    return [style.cmap.get_under(), *style.cmap((np.arange(_LEVELS) + 0.5) / _LEVELS)]


def _colour_numbers(style: Style, shown: Array) -> Array:
    if style.norm is None:
        codes = list(style.categories or {})
        positions = np.zeros(max(*codes, shown.max()) + 1, np.uint8)
        positions[codes] = range(len(codes))
        return positions[shown.astype(int)]
    share = np.ma.filled(style.norm(np.nan_to_num(shown.astype(float))), 0).clip(-1, 1)
    return (np.floor(share * _LEVELS).clip(-1, _LEVELS - 1) + 1).astype(np.uint8)


def save_pixels(dataset: xr.Dataset, variable: str, path: Location, options: FigureOptions) -> None:
    """Reads a block at a time. The first axis runs to the right and the second upward, each in its stored order."""
    allowed = (*_PIXEL_OPTIONS, "dpi", "lost_species")  # a pixel has no room for a hatch, so none is ever drawn
    if replace(options, **{name: getattr(FigureOptions, name) for name in allowed}) != FigureOptions():
        raise InputError(
            f"one pixel for each cell has no text and no axes; its options are {', '.join(_PIXEL_OPTIONS)}."
        )
    if check_picture_path(path).suffix.lower() != ".png":
        raise InputError("one pixel for each cell needs a .png file.")
    if options.doubtful:
        check_has_doubt(dataset)
    sample, axes = drawn_part(dataset, variable)
    if len(axes) != 2:
        raise InputError("one pixel for each cell needs a plane, but this result has one axis.")
    width, height = (dataset.sizes[name] for name in axes)
    check_fits_in_memory(width * height, f"a picture of {width:,} x {height:,} pixels", "Draw a part of the plane.")
    usual = uncovered_values(*plane_values(sample, variable, axes))
    style = style_of(variable, usual, options.palette, options.limits, options.cmap)
    colours, special = _colours(style), overlay_categories()
    whole, _ = drawn_part(dataset, variable, most=max(width, height))
    image = Image.new("P", (width, height))
    palette = [*colours, *(colour for _, colour in special.values())]
    image.putpalette([round(255 * part) for colour in palette for part in to_rgb(colour)])
    for left in range(0, width, _BLOCK):
        for bottom in range(0, height, _BLOCK):
            block = whole.isel({axes[0]: slice(left, left + _BLOCK), axes[1]: slice(bottom, bottom + _BLOCK)})
            values, classes = plane_values(block, variable, axes)
            numbers = _colour_numbers(style, plotted_values(variable, values))
            classes = with_doubt(classes, block, axes) if options.doubtful else classes
            for number, code in enumerate(special, len(colours)):
                numbers[classes == code] = number
            patch = Image.frombytes("P", (numbers.shape[0], numbers.shape[1]), numbers.T[::-1].tobytes())
            image.paste(patch, (left, height - bottom - numbers.shape[1]))
    with whole_file(path, overwrite=True) as partial:
        image.save(partial, "png")
