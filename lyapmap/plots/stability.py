"""The kind of a fixed point along one axis, over a plane, or in slices of three axes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapmap.analysis.equilibria.multipliers import StabilityClass
from lyapmap.errors import InputError
from lyapmap.plots import canvas
from lyapmap.plots.curves import draw_curves
from lyapmap.plots.selection import caption, swept_axes

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from lyapmap.analysis.equilibria.curves import BifurcationCurve

MOST_SLICES = 4
_COLOURS = {
    StabilityClass.STABLE_NODE: "#0072b2",
    StabilityClass.STABLE_SPIRAL: "#56b4e9",
    StabilityClass.SADDLE: "#e69f00",
    StabilityClass.UNSTABLE_NODE: "#a63603",
    StabilityClass.UNSTABLE_SPIRAL: "#cc79a7",
    StabilityClass.NON_HYPERBOLIC: "#000000",
    StabilityClass.NOT_DIFFERENTIABLE: "#009e73",
    StabilityClass.DOES_NOT_EXIST: "#d9d9d9",
}
_CATEGORIES = {int(kind): (kind.name.lower().replace("_", " "), colour) for kind, colour in _COLOURS.items()}


def plot_stability(
    dataset: xr.Dataset, ax: Axes | None = None, *, curves: Iterable[BifurcationCurve] | None = None
) -> Any:
    """Draw a result of `stability`. Returns the Axes or, for three axes, a Figure with a row of slices."""
    axes = swept_axes(dataset, "stability_class")
    dataset = dataset.isel({axis: 0 for axis in dataset["stability_class"].dims if axis not in axes})
    if not 1 <= len(axes) <= (3 if ax is None else 2):
        raise InputError(
            f"a stability picture takes one to three axes, or two with ax=, but this result has {len(axes)} with more "
            "than one value. Fix any others with ds.sel(...)."
        )
    if curves is not None and len(axes) != 2:
        raise InputError(f"bifurcation curves need a plane, but the axes are {', '.join(axes)}.")
    if len(axes) == 3:
        return _plot_slices(dataset, axes)
    ax = canvas.axes_or_new(ax)
    if len(axes) == 1:
        _draw_line(ax, dataset, axes[0])
    else:
        _draw_plane(ax, dataset, axes)
    canvas.label_axes(ax, axes[0], axes[1] if len(axes) == 2 else "spectral radius", caption(dataset))
    canvas.legend_below(ax, [*_swatches(dataset), *(draw_curves(curves, ax, axes) if curves is not None else ())])
    return ax


def _swatches(dataset: xr.Dataset) -> list[Any]:
    present = np.unique(dataset["stability_class"])
    return [canvas.swatch(*category) for code, category in _CATEGORIES.items() if code in present]


def _draw_plane(ax: Axes, dataset: xr.Dataset, axes: list[str]) -> None:
    canvas.draw_categories(ax, dataset[axes[0]], dataset[axes[1]], dataset["stability_class"], _CATEGORIES)


def _draw_line(ax: Axes, dataset: xr.Dataset, axis: str) -> None:
    dataset = dataset.sortby(axis)
    draw_radius(ax, dataset, axis, dataset["stability_class"].values, _CATEGORIES, "white")


def draw_radius(
    ax: Axes, dataset: xr.Dataset, axis: str, codes: Any, categories: Mapping[Any, tuple[str, str]], unit_colour: str
) -> None:
    """The spectral radius along an ascending axis, over bands in the colours of `codes`, with a line at 1."""
    values = dataset[axis].values
    scale = canvas.axis_scale(values)
    edges = canvas.cell_edges(values, scale)
    for run in np.split(np.arange(len(values)), np.flatnonzero(np.diff(codes)) + 1):
        ax.axvspan(edges[run[0]], edges[run[-1] + 1], color=categories[codes[run[0]]][1], linewidth=0)
    ax.axhline(1, color=unit_colour, linewidth=0.8)
    ax.plot(values, dataset["spectral_radius"].values, color="black")
    ax.set(xscale=scale, xlim=edges[[0, -1]])


def _plot_slices(dataset: xr.Dataset, axes: list[str]) -> Any:
    count = dataset.sizes[axes[2]]
    slices = dataset.isel({axes[2]: np.linspace(0, count - 1, min(count, MOST_SLICES)).round().astype(int)})
    figure, panels = canvas.new_figure(1, slices.sizes[axes[2]], panel=(3.4, 4.0), sharey=True)
    for index, ax in enumerate(panels):
        part = slices.isel({axes[2]: index})
        _draw_plane(ax, part, axes)
        canvas.label_axes(ax, axes[0], "" if index else axes[1], f"{axes[2]} = {part[axes[2]].item():.6g}")
    figure.suptitle(canvas.plain(caption(dataset)), fontsize="medium")
    figure.legend(handles=_swatches(slices), loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    return figure
