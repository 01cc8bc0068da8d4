"""The kind of a fixed point along one axis, over a plane, or in slices of three axes."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from lyapmap.analysis.continuation.curves import BifurcationCurve
from lyapmap.analysis.equilibria.multipliers import StabilityClass
from lyapmap.errors import InputError
from lyapmap.io.typesetting import Typesetter
from lyapmap.plots.layout.figure import FigureBuilder, PanelGrid
from lyapmap.plots.layout.legends import swatch, text_entry
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import axis_scale, cell_edges, draw_categories
from lyapmap.plots.planes.curves import draw_curves
from lyapmap.plots.selection import caption, only_swept
from lyapmap.plots.styles import Array, Categories, recoloured
from lyapmap.tables.wording import in_words

SIZE = (6.4, 4.8)
_SLICE, _NARROWEST_SLICE = (3.4, 3.4), 1.4
_MOST_SLICES = 4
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
# The variables that measure the least stable eigenvalue: their labels, and their values at the border of stability.
_LEADING = {"spectral_abscissa": ("largest real part of an eigenvalue", 0), "spectral_radius": ("spectral radius", 1)}
_CATEGORIES = {int(kind): (in_words(kind.name), colour) for kind, colour in _COLOURS.items()}


def plot_stability(
    builder: FigureBuilder, dataset: xr.Dataset, curves: Iterable[BifurcationCurve] | None = None
) -> Any:
    """Draw a result of `stability`."""
    dataset, axes = only_swept(dataset, "stability_class")
    if not 1 <= len(axes) <= 3:
        raise InputError(
            f"a stability picture takes one to three axes, but this result has {len(axes)} with more than one value. "
            "Fix any others with ds.sel(...)."
        )
    if curves is not None and len(axes) != 2:
        raise InputError(f"bifurcation curves need a plane, but the axes are {', '.join(axes)}.")
    categories, point = recoloured(_CATEGORIES, builder.options.cmap), _point_of(dataset, builder.text)
    title = caption(dataset, builder.text, point)
    if len(axes) == 3:
        for panel, part in slices(builder, dataset, axes[2], _MOST_SLICES):
            draw_areas(panel, part, axes[:2], part["stability_class"].values, categories)
            if point and not builder.is_new:  # the user's figure gets no caption
                panel.entries.insert(0, text_entry(f"{point}:"))
        return builder.finish(title)
    panel = builder.panel(SIZE)
    panel.title = title
    if len(axes) == 1:
        dataset = dataset.sortby(axes[0])
        draw_leading_eigenvalue(panel, dataset, axes[0], dataset["stability_class"].values, categories, "white")
    else:
        draw_areas(panel, dataset, axes, dataset["stability_class"].values, categories)
    if curves is not None:
        panel.entries += draw_curves(curves, panel, axes)
    return builder.finish("")


def _point_of(dataset: xr.Dataset, text: Typesetter) -> str:
    """The attribute holds a label, or a number or a formula for each variable."""
    point = str(dataset.attrs.get("point", ""))
    if "=" not in point:
        return f"{text.point(point)} point" if point else ""
    coordinates = []
    for name, _, value in (part.partition("=") for part in re.split(r", (?=\w+=(?!=))", point)):
        try:
            coordinates.append(text.equation(name, float(value), digits=4))
        except ValueError:
            coordinates.append(f"{text.symbol(name)} = {text.symbol(value)}")
    return f"point ({', '.join(coordinates)})"


def slices(builder: FigureBuilder, dataset: xr.Dataset, axis: str, most: int) -> Iterator[tuple[Panel, xr.Dataset]]:
    """A titled panel for each of up to `most` values, spread evenly along `axis`."""
    count = min(dataset.sizes[axis], most)
    layout = PanelGrid(count, count if count <= _MOST_SLICES else 3, _SLICE, _NARROWEST_SLICE, same_axes=True)
    picked = np.linspace(0, dataset.sizes[axis] - 1, count).round().astype(int)
    for panel, index in zip(builder.panels(layout), picked, strict=True):
        panel.title = builder.text.equation(axis, dataset[axis].values[index])
        yield panel, dataset.isel({axis: index})


def draw_areas(panel: Panel, dataset: xr.Dataset, axes: list[str], codes: Array, categories: Categories) -> None:
    panel.entries += draw_categories(panel.ax, dataset[axes[0]], dataset[axes[1]], codes, categories)[1]
    panel.has_cells = True
    panel.name_axes(*axes)


def draw_leading_eigenvalue(
    panel: Panel, dataset: xr.Dataset, axis: str, codes: Array, categories: Categories, border_colour: str
) -> None:
    """The leading eigenvalue along an ascending axis, over bands in the colours of `codes`, with its border."""
    leading = next((name for name in _LEADING if name in dataset.data_vars), "spectral_radius")
    label, border = _LEADING[leading]
    ax, values = panel.ax, dataset[axis].values
    scale = axis_scale(values)
    edges = cell_edges(values, scale)
    for run in np.split(np.arange(len(values)), np.flatnonzero(np.diff(codes)) + 1):
        ax.axvspan(edges[run[0]], edges[run[-1] + 1], color=categories[codes[run[0]]][1], linewidth=0)
    ax.axhline(border, color=border_colour, linewidth=0.8)
    ax.plot(values, dataset[leading].values, color="black")
    ax.set(xscale=scale, xlim=edges[[0, -1]])
    panel.label(panel.text.name(axis), label)
    panel.entries += [swatch(*category) for code, category in categories.items() if code in codes]
