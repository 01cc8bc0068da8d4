"""Where a fixed point is stable, by itself or under a control, and the part of the attractor that is captured."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from lyapmap.analysis.continuation.curves import BifurcationCurve
from lyapmap.analysis.equilibria.multipliers import StabilityClass
from lyapmap.control.capturing import Outcome
from lyapmap.errors import InputError
from lyapmap.io.masks import BLANK
from lyapmap.io.typesetting import Typesetter, in_words, number_as_formula
from lyapmap.plots.layout.figure import FigureBuilder, PanelGrid
from lyapmap.plots.layout.legends import swatch, text_entry
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import axis_scale, cell_edges, draw_categories, draw_plane
from lyapmap.plots.planes.curves import draw_curves
from lyapmap.plots.selection import caption, describe, fixed_values, only_swept
from lyapmap.plots.styles import Array, Categories, recoloured

_SIZE = (6.4, 4.8)
_SLICE, _NARROWEST_SLICE = (3.4, 3.4), 1.4
_MOST_SLICES, _MOST_REGION_SLICES = 4, 6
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

# Of a control.
_MOST_VECTOR_POINTS = 5000
_ROUNDING = 1e-12
_NO_TARGET = "#bdbdbd"
_AREAS = {1: ("stable", "#8ecbf0"), 0: ("unstable", "#ffffff"), 2: ("no target", _NO_TARGET)}
_LINES: dict[str, tuple[str, str, Any]] = {
    "plus_one": ("multiplier $+1$", "#009e73", "dashdot"),
    "minus_one": ("multiplier $-1$", "#d55e00", "dashed"),
    "unit_pair": ("two multipliers with product 1", "#000000", "solid"),
}
_OUTCOMES = {
    Outcome.DIVERGED: "#d55e00",
    Outcome.EXTINCT: "#cc79a7",
    Outcome.ELSEWHERE: "#e6c200",
    Outcome.CAPTURED: "#0072b2",
}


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
    point = "across a continuum" if "continuum" in dataset.data_vars else point
    title = caption(dataset, builder.text, point)
    if len(axes) == 3:
        for panel, part in _slices(builder, dataset, axes[2], _MOST_SLICES):
            _draw_areas(panel, part, axes[:2], part["stability_class"].values, categories)
            if point and not builder.is_new:  # the user's figure gets no caption
                panel.entries.insert(0, text_entry(f"{point}:"))
        return builder.finish(title)
    panel = builder.panel(_SIZE)
    panel.title = title
    if len(axes) == 1:
        dataset = dataset.sortby(axes[0])
        _draw_leading_eigenvalue(panel, dataset, axes[0], dataset["stability_class"].values, categories, "white")
    else:
        _draw_areas(panel, dataset, axes, dataset["stability_class"].values, categories)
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


def _slices(builder: FigureBuilder, dataset: xr.Dataset, axis: str, most: int) -> Iterator[tuple[Panel, xr.Dataset]]:
    """A titled panel for each of up to `most` values, spread evenly along `axis`."""
    count = min(dataset.sizes[axis], most)
    layout = PanelGrid(count, count if count <= _MOST_SLICES else 3, _SLICE, _NARROWEST_SLICE, same_axes=True)
    picked = np.linspace(0, dataset.sizes[axis] - 1, count).round().astype(int)
    for panel, index in zip(builder.panels(layout), picked, strict=True):
        panel.title = builder.text.equation(axis, dataset[axis].values[index])
        yield panel, dataset.isel({axis: index})


def _draw_areas(panel: Panel, dataset: xr.Dataset, axes: list[str], codes: Array, categories: Categories) -> None:
    x, y = (dataset[name] for name in axes)
    panel.entries += draw_categories(panel.ax, x, y, codes, categories, options=panel.options)[1]
    panel.has_cells = True
    panel.name_axes(*axes)


def _draw_leading_eigenvalue(
    panel: Panel, dataset: xr.Dataset, axis: str, codes: Array, categories: Categories, border_colour: str
) -> None:
    """The leading eigenvalue along an ascending axis, over bands in the colours of `codes`, with its border."""
    leading = next((name for name in _LEADING if name in dataset.data_vars), "spectral_radius")
    label, border = _LEADING[leading]
    ax, values = panel.ax, dataset[axis].values
    scale = axis_scale(values)
    edges = cell_edges(values, scale)
    for run in np.split(np.arange(len(values)), np.flatnonzero(np.diff(codes)) + 1):
        if codes[run[0]] != BLANK:
            ax.axvspan(edges[run[0]], edges[run[-1] + 1], color=categories[codes[run[0]]][1], linewidth=0)
    ax.axhline(border, color=border_colour, linewidth=0.8)
    ax.plot(values, dataset[leading].values, color="black")
    ax.set(xscale=scale, xlim=edges[[0, -1]])
    panel.label(panel.text.name(axis), label)
    panel.entries += [swatch(*category) for code, category in categories.items() if code in codes]


def plot_region(builder: FigureBuilder, dataset: xr.Dataset) -> Any:
    """Draw a result of `control.region`, and mark the gains that its model has."""
    dataset, axes = _squeezed(dataset, "stable", 3)
    if not axes:
        raise InputError("there is nothing to draw: this region has no axis with more than one value.")
    categories = recoloured(_AREAS, builder.options.cmap)
    if len(axes) == 3:
        for panel, part in _slices(builder, dataset, axes[2], _MOST_REGION_SLICES):
            _draw_areas(panel, part, axes[:2], _areas(part), categories)
            _draw_marginal_lines(panel, part, axes[:2])
            _mark_chosen(panel, part, axes[:2])
        return builder.finish(_caption(builder, dataset))
    panel = builder.panel(_SIZE)
    panel.title = _caption(builder, dataset)
    if len(axes) == 1:
        _draw_leading_eigenvalue(panel, dataset, axes[0], _areas(dataset), categories, "0.4")
    else:
        _draw_areas(panel, dataset, axes, _areas(dataset), categories)
        _draw_marginal_lines(panel, dataset, axes)
    _mark_chosen(panel, dataset, axes)
    return builder.finish("")


def _squeezed(dataset: xr.Dataset, variable: str, most: int) -> tuple[xr.Dataset, list[str]]:
    dataset, axes = only_swept(dataset, variable)
    if len(axes) > most:
        raise InputError(
            f"this picture takes up to {most} axes, but the result has {', '.join(axes)}. Fix some with ds.sel(...)."
        )
    return dataset.sortby(axes[:2]), axes


def _neutral_value(name: str) -> float | None:
    """The value at which a control's parameter does nothing; None for any other parameter."""
    return 0 if "gain_" in name else 1 if name.endswith("weight") else None


def _caption(builder: FigureBuilder, dataset: xr.Dataset) -> str:
    """The control's values come last among the parameters, but matter most here."""
    return caption(
        dataset, builder.text, first=[name for name in fixed_values(dataset) if _neutral_value(name) is not None]
    )


def _areas(dataset: xr.Dataset) -> Array:
    classes = dataset["stability_class"].values
    return np.select([classes == BLANK, classes == StabilityClass.DOES_NOT_EXIST], [BLANK, 2], dataset["stable"].values)


def _draw_marginal_lines(panel: Panel, dataset: xr.Dataset, axes: list[str]) -> None:
    ax, (x, y) = panel.ax, (dataset[name].values for name in axes)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for boundary, (label, colour, style) in _LINES.items():
        margin = np.ma.masked_invalid(dataset["margin"].sel(boundary=boundary).values.T)
        if (margin < -_ROUNDING).filled(False).any() and (margin > _ROUNDING).filled(False).any():
            ax.contour(x, y, margin, levels=[0], colors=[colour], linestyles=[style], linewidths=1.2)
            panel.entries.append(Line2D([], [], color=colour, linestyle=style, linewidth=1.2, label=label))
    ax.set(**limits)


def _mark_chosen(panel: Panel, dataset: xr.Dataset, axes: list[str]) -> None:
    """Gains count as chosen once the model has any that act. A slice at other gains does not hold them."""
    params = json.loads(dataset.attrs.get("model", "{}")).get("params", {})
    control = {name: value for name, value in params.items() if _neutral_value(name) is not None}
    if all(value == _neutral_value(name) for name, value in control.items()):
        return
    if not all(np.isclose(value, control.get(name, value)) for name, value in fixed_values(dataset).items()):
        return
    ax, place = panel.ax, [params[name] for name in axes]
    numbers = ", ".join(f"{{{number_as_formula(value, digits=3)}}}" for value in place)
    label = f"chosen: $({numbers})$" if len(axes) == 2 else f"chosen: ${numbers}$"
    limits = ax.get_xlim(), ax.get_ylim()
    if not all(low <= value <= high for value, (low, high) in zip(place, limits, strict=False)):
        panel.entries.append(text_entry(f"{label}, out of view"))
    elif len(axes) == 2:
        panel.entries += ax.plot(*place, "o", color="black", mec="white", markersize=6, zorder=4, label=label)
    else:
        panel.entries.append(ax.axvline(place[0], color="black", linestyle="dotted", linewidth=1.2, label=label))


def plot_capture(builder: FigureBuilder, dataset: xr.Dataset) -> Any:
    """Draw a result of `control.capture`: the attractor coloured by outcome or, over axes, the share."""
    dataset, axes = _squeezed(dataset, "share", 2)
    panel, share = builder.panel(_SIZE), dataset["share"]
    panel.title, name = _caption(builder, dataset), describe(share, builder.text)
    if len(axes) == 2:
        cmap = (builder.options.cmap or colormaps["Blues"]).with_extremes(bad=_NO_TARGET)
        norm = Normalize(*(builder.options.limits or (0, 1)))
        panel.add_colour_bar(draw_plane(panel.ax, share[axes[0]], share[axes[1]], share.values, cmap, norm), name)
        panel.name_axes(*axes)
        panel.has_cells = True
    elif axes:
        panel.ax.plot(share[axes[0]].values, share.values, color=panel.colours(1)[0])
        panel.ax.set(xscale=axis_scale(share[axes[0]].values), ylim=(-0.03, 1.03))
        panel.label(builder.text.name(axes[0]), name)
    else:
        _draw_outcomes(panel, dataset)
    if axes:
        _mark_chosen(panel, dataset, axes)
    return builder.finish("")


def _draw_outcomes(panel: Panel, dataset: xr.Dataset) -> None:
    """The first two variables; for a map of one, its values step by step."""
    names, states, target = dataset["variable"].values, dataset["state"].values, dataset["target"].values
    ax, planar = panel.ax, len(names) > 1
    x, y = states.T[:2] if planar else (dataset["point"].values, states[:, 0])
    categories = {int(outcome): (outcome.name.lower(), colour) for outcome, colour in _OUTCOMES.items()}
    for outcome, (name, colour) in recoloured(categories, panel.options.cmap).items():
        if (chosen := dataset["outcome"].values == outcome).any():
            style: dict[str, Any] = {"color": colour, "markersize": 4, "rasterized": len(x) > _MOST_VECTOR_POINTS}
            panel.entries += ax.plot(x[chosen], y[chosen], ".", label=f"{name}: {chosen.sum():,}", **style)
    if planar:
        panel.entries += ax.plot(*target[:2], "k+", markersize=10, label="target")
    else:
        panel.entries.append(ax.axhline(target[0], color="black", linewidth=0.8, label="target"))
    panel.name_axes(*(names[:2] if planar else ("step", names[0])))
