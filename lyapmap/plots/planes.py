"""One variable of a sweep over two axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapmap.errors import InputError
from lyapmap.plots.canvas import draw_categories, draw_plane, label_axes, legend_below, plain
from lyapmap.plots.selection import describe
from lyapmap.plots.styles import SPECIAL_COLOURS, Array, Style, drawable, special_categories, style_of
from lyapmap.sweeps.outputs import SpectrumClass

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


def check_one_value_a_cell(part: xr.Dataset, variable: str, axes: list[str]) -> None:
    if extra := [str(name) for name in part[variable].dims if name not in axes]:
        name, first = extra[0], part[extra[0]][0].item()
        raise InputError(
            f"{variable} has a value for each {name}. Pick one with ds.sel({name}={first!r}), "
            f"or with --at {name}={first} on the command line."
        )


def plane_values(part: xr.Dataset, variable: str, axes: list[str]) -> tuple[Array, Array]:
    """The variable's values and the classes, read now. Without classes, a cell that has no value has diverged."""
    check_one_value_a_cell(part, variable, axes)
    values = part[variable].transpose(*axes).values
    if "spectrum_class" in part:
        return values, values if variable == "spectrum_class" else part["spectrum_class"].transpose(*axes).values
    return values, np.where(np.isnan(values), SpectrumClass.DIVERGED, SpectrumClass.NODE)


def ordinary(values: Array, classes: Array) -> Array:
    """The values that a colour scale should fit."""
    return values[~np.isin(classes, list(SPECIAL_COLOURS))]


@dataclass
class DrawnPlane:
    artists: list[Any]
    handles: list[Any]
    style: Style


def draw_variable(
    ax: Axes, part: xr.Dataset, variable: str, axes: list[str], palette: str, limits: tuple[float, float] | None = None
) -> DrawnPlane:
    values, classes = plane_values(part, variable, axes)
    x, y = (part[name].values for name in axes)
    style = style_of(variable, ordinary(values, classes), palette, limits)
    shown = drawable(variable, values)
    if variable == "spectrum_class":
        artist, handles = draw_categories(ax, x, y, shown, style.categories or {})
        return DrawnPlane([artist], handles, style)
    special = special_categories()
    if "spectrum_class" not in part:
        special[SpectrumClass.DIVERGED] = ("no value", SPECIAL_COLOURS[SpectrumClass.DIVERGED])
    hidden = np.isin(classes, list(special))
    if style.categories:
        artist, handles = draw_categories(ax, x, y, np.where(hidden, -1, shown), style.categories)
    else:
        artist, handles = draw_plane(ax, x, y, np.ma.array(shown, mask=hidden), cmap=style.cmap, norm=style.norm), []
    if not hidden.any():
        return DrawnPlane([artist], handles, style)
    overlay, more = draw_categories(ax, x, y, classes, special)
    return DrawnPlane([artist, overlay], handles + more, style)


def add_colour_bar(ax: Axes, drawn: DrawnPlane, cax: Axes | None = None) -> Any:
    from matplotlib.ticker import MaxNLocator

    bar = ax.figure.colorbar(drawn.artists[0], ax=None if cax else ax, cax=cax, extend=drawn.style.extend, pad=0.02)
    low, high = drawn.artists[0].get_clim()
    if hasattr(drawn.style.norm, "vcenter"):  # each half has its own scale, and so its own ticks
        ticks = {*MaxNLocator(4).tick_values(low, 0), *MaxNLocator(4).tick_values(0, high)}
        bar.set_ticks(sorted(tick for tick in ticks if low <= tick <= high))
    return bar


def plot_plane(
    ax: Axes,
    part: xr.Dataset,
    variable: str,
    axes: list[str],
    palette: str,
    limits: tuple[float, float] | None,
    curves: Any = None,
) -> None:
    drawn = draw_variable(ax, part, variable, axes, palette, limits)
    label_axes(ax, axes[0], axes[1])
    if drawn.style.categories:
        ax.set_title(plain(describe(part[variable])), fontsize="medium")
    else:
        add_colour_bar(ax, drawn).set_label(plain(describe(part[variable])))
    handles = drawn.handles
    if curves is not None:
        from lyapmap.plots.curves import draw_curves

        handles = [*handles, *draw_curves(curves, ax, axes)]
    legend_below(ax, handles, columns=3 if curves is not None else 6 if variable == "period" else 4)
