"""One variable of a sweep over one axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from lyapmap.kernels.thresholds import LARGEST_STEP_ERROR
from lyapmap.plots.layout.legends import swatch, text_entry
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import axis_scale, cell_edges, draw_categories
from lyapmap.plots.selection import describe
from lyapmap.plots.styles import RATES, Array, class_categories, preferred, recoloured, special_categories

_ROUNDED_ZERO = -20  # below this exponent, a multiplier is zero but for rounding
_FAR_BELOW = -1e4  # stands for -inf, which matplotlib would leave out
_SHADE = 0.45
_DEEPEST = 4  # times the height of the largest exponent
_LEAST_TICKS = 3  # so that a low panel has one near the largest exponent
_LEAST_IN_VIEW = 0.01  # of a line that a legend lists
_LEAST_CHAOS = 1e-3  # less is the noise around zero


def line_width() -> float:
    return float(preferred("lines.linewidth", 0.8))


def _exponent_range(values: Array) -> tuple[float, float]:
    """Zero and the largest exponent stay in view, and chaos keeps a readable share of the height.

    `values` has a column for each exponent. The dips at superstable points and the lowest exponents may leave it.
    """
    columns = [column[column > _ROUNDED_ZERO] for column in values.reshape(len(values), -1).T]
    if not (columns := [column for column in columns if column.size]):
        return -1, 1
    high = max(0, *(column.max() for column in columns))
    lows = [min(0, max(np.quantile(column, 0.02) * 1.15, column.min())) for column in columns]
    low = min(lows)
    if high > _LEAST_CHAOS:
        low = max(low, -_DEEPEST * high)
    else:  # the largest that is not zero all along sets the scale
        first = max((one for one in lows if one < -_LEAST_CHAOS), default=low)
        low = max(low, _DEEPEST * first)
    margin = 0.06 * (high - low) or 1
    return low - margin, high + margin


def plot_line(panel: Panel, part: xr.Dataset, variable: str, axis: str) -> None:
    part, ax = part.compute().sortby(axis), panel.ax
    x, array = part[axis].values, part[variable].transpose(axis, ...)
    panel.label(panel.text.axis(axis), describe(array, panel.text, part))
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
    if variable == "lyapunov" and values.shape[1] > 1:
        _name_those_out_of_view(panel, values)


def _name_those_out_of_view(panel: Panel, values: Array) -> None:
    low = (panel.options.ylim or panel.options.limits or panel.ax.get_ylim())[0]
    lines = [entry for entry in panel.entries if isinstance(entry, Line2D)][-values.shape[1] :]
    for line, column in zip(lines, values.T, strict=True):
        if (column < low).any() and not (column >= low).mean() > _LEAST_IN_VIEW:
            panel.entries[panel.entries.index(line)] = text_entry(f"{line.get_label()} is below the scale")
            line.set_visible(False)


def scale_axes(panel: Panel, x: Array, variable: str, values: Array) -> None:
    """`x` ascends."""
    ax = panel.ax
    if variable in RATES:
        ax.axhline(0, color="0.6", linewidth=0.5, zorder=1)
        ax.set_ylim(_exponent_range(values))
        ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=_LEAST_TICKS))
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
    if array.name in ("invasion_rate", "period_time", "first_passage"):
        style |= {"marker": ".", "markersize": 2}
    for number, (name, column, colour) in enumerate(zip(names, values.T, panel.colours(len(names)), strict=True)):
        style["zorder"] = 2 - number / 100  # the first lies on top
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
