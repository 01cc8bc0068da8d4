"""One variable of a sweep over one axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb

from lyapmap.kernels.thresholds import LARGEST_STEP_ERROR
from lyapmap.plots.layout.legends import swatch
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import axis_scale, cell_edges, draw_categories
from lyapmap.plots.selection import describe
from lyapmap.plots.styles import RATES, Array, class_categories, preferred, recoloured, special_categories

_ROUNDED_ZERO = -20  # below this exponent, a multiplier is zero but for rounding
_FAR_BELOW = -1e4  # stands for -inf, which matplotlib would leave out
_SHADE = 0.45


def line_width() -> float:
    return float(preferred("lines.linewidth", 0.8))


def _exponent_range(values: Array) -> tuple[float, float]:
    """Zero and the largest exponent stay in view; the dips at superstable points may leave it."""
    finite = values[values > _ROUNDED_ZERO]
    if not finite.size:
        return -1, 1
    low, high = min(0, np.quantile(finite, 0.02) * 1.15), max(0, finite.max())
    margin = 0.06 * (high - low) or 1
    return max(low, min(0, finite.min())) - margin, high + margin


def plot_line(panel: Panel, part: xr.Dataset, variable: str, axis: str) -> None:
    part, ax = part.compute().sortby(axis), panel.ax
    x, array = part[axis].values, part[variable].transpose(axis, ...)
    panel.label(panel.text.name(axis), describe(array, panel.text, part))
    if variable == "spectrum_class":
        _draw_classes(panel, x, array.values)
        return
    values = array.values.reshape(len(x), -1).astype(float)
    if variable == "period":
        ax.plot(x, np.where(values > 0, values, np.nan), ".", markersize=2, color=panel.colours(1)[0])
    else:
        _draw_values(panel, x, values, array)
    if array.dtype == bool:
        ax.set_yticks([0, 1], ["no", "yes"])
    elif "flag_meanings" in array.attrs:
        ax.set_yticks(
            array.attrs["flag_values"], [name.replace("_", " ") for name in array.attrs["flag_meanings"].split()]
        )
    shade_special(panel, part, axis)
    scale_axes(panel, x, variable, values)


def scale_axes(panel: Panel, x: Array, variable: str, values: Array) -> None:
    """`x` ascends."""
    ax = panel.ax
    if variable in RATES:
        ax.axhline(0, color="0.3", linewidth=0.6)
        ax.set_ylim(_exponent_range(values))
    elif variable == "period":
        ax.set_ylim(0.8, 1.3 * values.max(initial=4))
        ax.set_yscale("log", base=2)
        ax.yaxis.set_major_formatter("{x:g}")
    elif variable == "step_error":
        style: dict[str, Any] = {"color": "0.3", "linewidth": 0.6, "linestyle": "dashed", "label": "doubtful above"}
        panel.entries.append(ax.axhline(LARGEST_STEP_ERROR, **style))
        ax.set_yscale("log")
    ax.set(xscale=axis_scale(x), xlim=(x[0], x[-1]) if x[0] < x[-1] else cell_edges(x[:1]))


def _draw_classes(panel: Panel, x: Array, classes: Array) -> None:
    categories = recoloured(class_categories(panel.options.palette), panel.options.cmap) | special_categories()
    panel.entries += draw_categories(panel.ax, x, [0], classes[:, None], categories)[1]
    panel.title = panel.ax.get_ylabel()  # a strip has no room along its side
    panel.ax.set(yticks=[], ylabel="")
    panel.has_cells = True


def _draw_values(panel: Panel, x: Array, values: Array, array: xr.DataArray) -> None:
    """A line for each exponent or state variable."""
    names = array[array.dims[-1]].values if array.ndim > 1 else [None]
    style: dict[str, Any] = {"linewidth": line_width()} | ({} if x[0] < x[-1] else {"marker": "o", "linestyle": ""})
    # These have gaps, and a line would not show a value between two of them.
    if array.name in ("invasion_rate", "period_time"):
        style |= {"marker": ".", "markersize": 2}
    for name, column, colour in zip(names, values.T, panel.colours(len(names)), strict=True):
        (line,) = panel.ax.plot(x, np.where(np.isneginf(column), _FAR_BELOW, column), color=colour, **style)
        if name is not None:
            line.set_label(rf"$\lambda_{{{name}}}$" if array.dims[-1] == "exponent" else panel.text.name(name))
            panel.entries.append(line)


def shade_special(panel: Panel, part: xr.Dataset, axis: str) -> None:
    """Shade where the orbit diverged or died out, or has not been computed."""
    if "spectrum_class" not in part:
        return
    part, ax = part[["spectrum_class"]].sortby(axis), panel.ax
    for code, (label, colour) in special_categories().items():
        if (cells := part["spectrum_class"].values == code).any():
            pale = tuple(1 - _SHADE * (1 - np.array(to_rgb(colour))))  # PostScript has no transparency
            style: dict[str, Any] = {"step": "mid", "color": pale, "linewidth": 0, "label": label}
            ax.fill_between(part[axis].values, 0, cells, transform=ax.get_xaxis_transform(), **style)
            panel.entries.append(swatch(label, pale))
