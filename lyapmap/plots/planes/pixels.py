"""A plane as a PNG with exactly one pixel for each cell."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb
from PIL import Image, PngImagePlugin

from lyapmap.errors import InputError
from lyapmap.io.files import whole_file
from lyapmap.io.masks import BLANK, with_blanks
from lyapmap.io.stores.folders import Location
from lyapmap.memory import check_fits_in_memory
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.ownership import SOFTWARE
from lyapmap.plots.planes.cells import Sight
from lyapmap.plots.planes.marks import check_has_doubt
from lyapmap.plots.planes.values import DOUBTFUL_CELL, doubtful_cells, fitted_style, overlay_categories, plane_values
from lyapmap.plots.saving import check_picture_path
from lyapmap.plots.selection import drawn_part
from lyapmap.plots.styles import SPECIAL_COLOURS, Array, Style

_PIXEL_OPTIONS = ("palette", "limits", "cmap", "doubtful")
_BLOCK = 1024
_LEVELS = 254 - len(overlay_categories())  # with the other colours they fill a palette, so a cell takes one byte


def _colours(style: Style) -> list[Any]:
    if style.cmap is None:
        return [colour for _, colour in (style.categories or {}).values()]
    return [style.cmap.get_under(), *style.cmap((np.arange(_LEVELS) + 0.5) / _LEVELS)]


def _colour_numbers(style: Style, shown: Array) -> Array:
    if style.norm is None:
        codes = list(style.categories or {})
        positions = np.zeros(max(*codes, int(shown.max())) + 1, np.uint8)
        positions[codes] = range(len(codes))
        return positions[shown.astype(int)]
    share = np.ma.filled(style.norm(np.nan_to_num(shown.astype(float))), 0).clip(-1, 1)
    return (np.floor(share * _LEVELS).clip(-1, _LEVELS - 1) + 1).astype(np.uint8)


def save_pixels(
    dataset: xr.Dataset, variable: str, path: Location, options: FigureOptions, overwrite: bool = False
) -> None:
    """Reads a block at a time. The first axis runs to the right and the second upward, each in its stored order."""
    allowed = (
        *_PIXEL_OPTIONS,
        "dpi",
        "lost_species",
        "numbers",
    )  # a pixel has no room for a hatch, so none is ever drawn
    if replace(options, **{name: getattr(FigureOptions, name) for name in allowed}) != FigureOptions():
        raise InputError(
            f"one pixel for each cell has no text and no axes; its options are {', '.join(_PIXEL_OPTIONS)}."
        )
    if check_picture_path(path, overwrite).suffix.lower() != ".png":
        raise InputError("one pixel for each cell needs a .png file.")
    if options.doubtful:
        check_has_doubt(dataset)
    sample, axes = drawn_part(dataset := with_blanks(dataset), variable)
    if len(axes) != 2:
        raise InputError("one pixel for each cell needs a plane, but this result has one axis.")
    width, height = (dataset.sizes[name] for name in axes)
    check_fits_in_memory(width * height, f"a picture of {width:,} x {height:,} pixels", "Draw a part of the plane.")
    style = fitted_style(
        variable, *plane_values(sample, variable, axes), Sight(sample[axes[0]], sample[axes[1]]), options
    )
    colours, special = _colours(style), overlay_categories() | {BLANK: ("", "white")}
    whole, _ = drawn_part(dataset, variable, most=max(width, height))
    image = Image.new("P", (width, height))
    palette = [*colours, *(colour for _, colour in special.values())]
    image.putpalette([round(255 * part) for colour in palette for part in to_rgb(colour)])
    for left in range(0, width, _BLOCK):
        for bottom in range(0, height, _BLOCK):
            block = whole.isel({axes[0]: slice(left, left + _BLOCK), axes[1]: slice(bottom, bottom + _BLOCK)})
            values, classes = plane_values(block, variable, axes)
            numbers = _colour_numbers(style, style.coding(values))
            if options.doubtful or (options.doubtful is None and "doubtful" in block):  # a pixel has no room for a dot
                is_shown = options.doubtful or np.isin(classes, list(SPECIAL_COLOURS))
                classes = np.where(doubtful_cells(block, axes) & is_shown, DOUBTFUL_CELL, classes)
            for number, code in enumerate(special, len(colours)):
                numbers[classes == code] = number
            patch = Image.frombytes("P", (numbers.shape[0], numbers.shape[1]), numbers.T[::-1].tobytes())
            image.paste(patch, (left, height - bottom - numbers.shape[1]))
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Software", SOFTWARE)
    with whole_file(path, overwrite=True) as partial:
        image.save(partial, "png", pnginfo=notes)
