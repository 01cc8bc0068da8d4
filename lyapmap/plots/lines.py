"""One variable of a sweep over one axis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lyapmap.plots.canvas import axis_scale, cell_edges, draw_categories, label_axes, legend_below, plain
from lyapmap.plots.selection import describe
from lyapmap.plots.styles import OKABE_ITO, Array, class_categories, special_categories

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

LINE_COLOURS = [OKABE_ITO[index] for index in (0, 5, 2, 6, 4, 1)]


def _exponent_range(values: Array) -> tuple[float, float]:
    """Zero and the largest exponent stay in view; the dips at superstable points may leave it."""
    finite = values[values > -20]  # below that, a multiplier is zero but for rounding
    if not finite.size:
        return -1, 1
    low, high = min(0, np.quantile(finite, 0.02) * 1.15), max(0, finite.max())
    margin = 0.06 * (high - low) or 1
    return max(low, min(0, finite.min())) - margin, high + margin


def plot_line(
    ax: Axes, part: xr.Dataset, variable: str, axis: str, palette: str, limits: tuple[float, float] | None = None
) -> None:
    part = part.compute().sortby(axis)
    x, array = part[axis].values, part[variable].transpose(axis, ...)
    label_axes(ax, axis, describe(array))
    if variable == "spectrum_class":
        _, swatches = draw_categories(ax, x, [0], array.values[:, None], class_categories(palette))
        ax.set(yticks=[], ylabel="class")
        legend_below(ax, swatches, columns=6)
        return
    values = array.values.reshape(len(x), -1).astype(float)
    labels = [
        f"$\\lambda_{{{name}}}$" if variable == "lyapunov" else plain(name) for name in array[array.dims[-1]].values
    ]
    if variable == "period":
        ax.plot(x, np.where(values > 0, values, np.nan), ".", markersize=2, color=LINE_COLOURS[0])
        ax.set_ylim(0.8, 1.3 * max(4, values.max()))
        ax.set_yscale("log", base=2)
        ax.yaxis.set_major_formatter("{x:g}")
    else:
        ax.set_prop_cycle(color=LINE_COLOURS)
        lines = ax.plot(x, np.where(np.isneginf(values), -1e4, values), "-" if x[0] < x[-1] else "o", lw=0.8)
        if array.ndim > 1:
            ax.legend(lines, labels, fontsize="small", loc="lower left", ncols=len(lines), framealpha=0.8)
    if variable in ("mle", "lyapunov"):
        ax.axhline(0, color="0.3", linewidth=0.6)
        ax.set_ylim(_exponent_range(values))
    if limits:
        ax.set_ylim(limits)
    shade_special(ax, part, axis)
    ax.set(xscale=axis_scale(x), xlim=(x[0], x[-1]) if x[0] < x[-1] else cell_edges(x[:1]))


def shade_special(ax: Axes, part: xr.Dataset, axis: str) -> None:
    """Shade where the orbit diverged or died out, or has not been computed."""
    if "spectrum_class" in part:
        part = part[["spectrum_class"]].sortby(axis)
        for code, (label, colour) in special_categories().items():
            if (cells := part["spectrum_class"].values == code).any():
                style = {"step": "mid", "color": colour, "alpha": 0.45, "linewidth": 0, "label": label}
                ax.fill_between(part[axis].values, 0, cells, transform=ax.get_xaxis_transform(), **style)
