"""One variable of a sweep over two axes, in a panel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import FuncFormatter, Locator

from lyapmap.io.masks import BLANK
from lyapmap.plots.layout.legends import swatch
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import Sight, draw_categories, draw_plane
from lyapmap.plots.planes.marks import Stipple
from lyapmap.plots.planes.periods import number_regions
from lyapmap.plots.planes.values import (
    DOUBTFUL_CELL,
    doubtful_cells,
    fitted_style,
    is_hidden,
    overlay_categories,
    plane_values,
)
from lyapmap.plots.selection import describe
from lyapmap.plots.styles import SPECIAL_COLOURS
from lyapmap.sweeps.outputs import SpectrumClass

_SHOW_A_CLASS = ("spectrum_class", "period", "period_time", "extinct")
_LABELS_FOR_A_TICK = 1.8  # matplotlib leaves the room of two labels to each


@dataclass
class DrawnPlane:
    artists: list[Any]
    handles: list[Any]
    bar: dict[str, Any] | None  # the arguments of its colour bar


def draw_variable(panel: Panel, part: xr.Dataset, variable: str, axes: list[str]) -> DrawnPlane:
    """The variable, over it the cells that have no such value, and the marks of doubt."""
    (values, classes), ax, options = plane_values(part, variable, axes), panel.ax, panel.options
    x, y = (part[name].values for name in axes)
    sight, special = Sight(x, y, options), overlay_categories()
    style = fitted_style(variable, values, classes, sight, options)
    if options.doubtful:
        classes = np.where(doubtful_cells(part, axes), DOUBTFUL_CELL, classes)
    if "spectrum_class" not in part:
        special[SpectrumClass.DIVERGED] = ("no value", SPECIAL_COLOURS[SpectrumClass.DIVERGED])
    shown, hidden = style.coding(values), is_hidden(classes)
    if style.cmap is not None:
        image = draw_plane(ax, x, y, np.ma.array(shown, mask=hidden), style.cmap, style.norm)
        drawn = DrawnPlane([image], [], {"image": image, "extend": style.extend})
        if variable == "kaplan_yorke" and not options.limits and sight.shows((values == 0) & ~hidden):
            drawn.handles.append(swatch("0", style.cmap.get_under()))
    else:
        categories, codes = style.categories or {}, np.where(hidden, BLANK, shown)
        if variable == "spectrum_class":
            categories, codes, hidden = categories | special, classes, np.zeros_like(hidden)
        image, handles = draw_categories(ax, x, y, codes, categories, options=options)
        on_a_bar = dict(categories[code] for code in style.on_a_bar)
        handles = [handle for handle in handles if handle.get_label() not in on_a_bar]
        drawn = DrawnPlane([image], handles, _stepped_bar(on_a_bar) if on_a_bar else None)
        if variable == "period" and options.numbers:
            drawn.artists += number_regions(panel, x, y, codes, categories)
    if hidden.any():
        overlay, handles = draw_categories(ax, x, y, classes, special, over=image, options=options)
        drawn.artists, drawn.handles = [*drawn.artists, overlay], drawn.handles + handles
    if options.doubtful is None and "doubtful" in part and variable not in ("doubtful", "doubt_reason"):
        # A number stands as it was measured. What may be wrong is the class.
        doubtful = doubtful_cells(part, axes) & (hidden | (variable in _SHOW_A_CLASS))
        if sight.shows(doubtful):
            drawn.artists.append(Stipple(ax, x, y, doubtful))
            drawn.handles.append(Stipple.legend_entry("doubtful"))
    return drawn


def _stepped_bar(colours: dict[str, Any]) -> dict[str, Any]:
    labels, image = (
        list(colours),
        ScalarMappable(Normalize(-0.5, len(colours) - 0.5), ListedColormap([*colours.values()])),
    )
    label_of = FuncFormatter(lambda place, _: labels[round(place)] if 0 <= place < len(labels) else "")
    return {"image": image, "ticks": _EveryStep(), "format": label_of}


class _EveryStep(Locator):
    """As many of the steps of a bar as have room for their labels."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        count = round(abs(np.diff(axis.get_view_interval()).item()))
        return np.arange(0, count, math.ceil(count / max(1, _LABELS_FOR_A_TICK * axis.get_tick_space())))


def plot_plane(panel: Panel, part: xr.Dataset, variable: str, axes: list[str], is_titled: bool = False) -> None:
    """The variable's name stands on its scale, unless it has none or `is_titled`."""
    drawn, name = draw_variable(panel, part, variable, axes), describe(part[variable], panel.text, part)
    panel.name_axes(*axes)
    panel.entries += drawn.handles
    panel.has_cells = True
    if is_titled or not drawn.bar or variable == "period":
        panel.title, name = name, ""
    if drawn.bar:
        panel.add_colour_bar(label=name, **drawn.bar)
