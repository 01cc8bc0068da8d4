"""The region where a control stabilises its target, and the part of the attractor that it captures."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapmap.analysis.equilibria.multipliers import StabilityClass
from lyapmap.control.capturing import Outcome
from lyapmap.errors import InputError
from lyapmap.plots import canvas
from lyapmap.plots.selection import caption, swept_axes
from lyapmap.plots.stability import draw_radius

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_SLICES = 6
_NO_TARGET = "#bdbdbd"
_AREAS = {1: ("stable", "#8ecbf0"), 0: ("unstable", "#ffffff"), -1: ("no target", _NO_TARGET)}
_LINES: dict[str, tuple[str, str, Any]] = {
    "plus_one": ("multiplier +1", "#009e73", "dashdot"),
    "minus_one": ("multiplier -1", "#d55e00", "dashed"),
    "unit_pair": ("two multipliers with product 1", "#000000", "solid"),
}
_OUTCOMES = {
    Outcome.DIVERGED: "#d55e00",
    Outcome.EXTINCT: "#cc79a7",
    Outcome.ELSEWHERE: "#e6c200",
    Outcome.CAPTURED: "#0072b2",
}


def plot_region(dataset: xr.Dataset, ax: Axes | None = None, *, mark: Mapping[str, float] | None = None) -> Any:
    """Draw a result of `control.region`, with a dot at `mark`. Returns the Axes or, for three axes, a Figure."""
    dataset, axes = _squeezed(dataset, "stable", 3 if ax is None else 2)
    if not axes:
        raise InputError("there is nothing to draw: this region has no axis with more than one value.")
    if len(axes) == 3:
        return _plot_slices(dataset, axes)
    ax = canvas.axes_or_new(ax)
    handles = _draw_radius(ax, dataset, axes[0]) if len(axes) == 1 else _draw_plane(ax, dataset, axes)
    if mark and len(axes) == 2 and all(dataset[name].min() <= mark[name] <= dataset[name].max() for name in axes):
        handles += ax.plot(*(mark[name] for name in axes), "ko", markersize=5, label="chosen")
    canvas.label_axes(ax, axes[0], axes[1] if len(axes) == 2 else "spectral radius")
    _title(ax, dataset)
    canvas.legend_below(ax, handles, columns=3)
    return ax


def _squeezed(dataset: xr.Dataset, variable: str, most: int) -> tuple[xr.Dataset, list[str]]:
    axes = swept_axes(dataset, variable)
    if len(axes) > most:
        raise InputError(
            f"this picture takes up to {most} axes, but the result has {', '.join(axes)}. Fix some with ds.sel(...)."
        )
    return dataset.isel({axis: 0 for axis in dataset[variable].dims if axis not in axes}).sortby(axes[:2]), axes


def _title(ax: Axes, dataset: xr.Dataset) -> None:
    lines = textwrap.wrap(_caption(dataset).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"), 64)
    ax.set_title("\n".join(map(canvas.plain, lines)), fontsize="medium")


def _caption(dataset: xr.Dataset) -> str:
    """The control's values come last among the parameters, but matter most here."""
    params = json.loads(dataset.attrs.get("params", "{}"))
    first = sorted(params, key=lambda name: "gain_" not in name and not name.endswith("weight"))
    return caption(dataset.assign_attrs(params=json.dumps({name: params[name] for name in first})))


def _areas(dataset: xr.Dataset) -> Any:
    return np.where(dataset["stability_class"] == StabilityClass.DOES_NOT_EXIST, -1, dataset["stable"])


def _draw_plane(ax: Axes, dataset: xr.Dataset, axes: list[str]) -> list[Any]:
    from matplotlib.lines import Line2D

    x, y = (dataset[name].values for name in axes)
    handles: list[Any] = canvas.draw_categories(ax, x, y, _areas(dataset), _AREAS)[1]
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for boundary, (label, colour, style) in _LINES.items():
        margin = np.ma.masked_invalid(dataset["margin"].sel(boundary=boundary).values.T)
        if (margin < -1e-12).filled(False).any() and (margin > 1e-12).filled(False).any():
            ax.contour(x, y, margin, levels=[0], colors=[colour], linestyles=[style], linewidths=1.2)
            handles.append(Line2D([], [], color=colour, linestyle=style, linewidth=1.2, label=label))
    ax.set(**limits)
    return handles


def _draw_radius(ax: Axes, dataset: xr.Dataset, axis: str) -> list[Any]:
    areas = _areas(dataset)
    draw_radius(ax, dataset, axis, areas, _AREAS, "0.4")
    return [canvas.swatch(*area) for code, area in _AREAS.items() if code in areas]


def _plot_slices(dataset: xr.Dataset, axes: list[str]) -> Any:
    picked = np.linspace(0, dataset.sizes[axes[2]] - 1, min(dataset.sizes[axes[2]], _MOST_SLICES)).round().astype(int)
    columns = 2 if len(picked) in (2, 4) else 3
    figure, panels = canvas.new_figure(math.ceil(len(picked) / columns), columns, panel=(3.4, 3.2))
    handles: dict[str, Any] = {}
    for ax, index in zip(panels, picked, strict=False):
        part = dataset.isel({axes[2]: index})
        handles |= {handle.get_label(): handle for handle in _draw_plane(ax, part, axes[:2])}
        canvas.label_axes(ax, axes[0], axes[1], f"{axes[2]} = {part[axes[2]].item():.6g}")
    for spare in panels[len(picked) :]:
        spare.remove()
    figure.suptitle(canvas.plain(_caption(dataset)), fontsize="medium", wrap=True)
    figure.legend(handles=list(handles.values()), loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return figure


def plot_capture(dataset: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a result of `control.capture`: the attractor coloured by outcome or, over axes, the share."""
    dataset, axes = _squeezed(dataset, "share", 2)
    ax, share = canvas.axes_or_new(ax), dataset["share"]
    if len(axes) == 2:
        image = canvas.draw_plane(ax, share[axes[0]], share[axes[1]], share.values, cmap="Blues", vmin=0, vmax=1)
        ax.set_facecolor(_NO_TARGET)
        ax.figure.colorbar(image, ax=ax, label=share.attrs["long_name"])
        canvas.label_axes(ax, *axes[:2])
    elif axes:
        ax.plot(share[axes[0]].values, share.values, color=_OUTCOMES[Outcome.CAPTURED])
        ax.set(xscale=canvas.axis_scale(share[axes[0]].values), ylim=(-0.03, 1.03))
        canvas.label_axes(ax, axes[0], share.attrs["long_name"])
    else:
        _draw_outcomes(ax, dataset)
    _title(ax, dataset)
    return ax


def _draw_outcomes(ax: Axes, dataset: xr.Dataset) -> None:
    """The first two variables; for a map of one, its values step by step."""
    names, states, target = dataset["variable"].values, dataset["state"].values, dataset["target"].values
    planar = len(names) > 1
    x, y = states.T[:2] if planar else (dataset["point"].values, states[:, 0])
    handles = []
    for outcome, colour in _OUTCOMES.items():
        if (chosen := dataset["outcome"].values == outcome).any():
            label = f"{outcome.name.lower()}: {chosen.sum():,}"
            handles += ax.plot(x[chosen], y[chosen], ".", color=colour, ms=4, label=label, rasterized=len(x) > 5000)
    if planar:
        handles += ax.plot(*target[:2], "k+", markersize=10, label="target")
    else:
        handles.append(ax.axhline(target[0], color="black", linewidth=0.8, label="target"))
    canvas.label_axes(ax, *(names[:2] if planar else ("step", names[0])))
    canvas.legend_below(ax, handles, columns=5)
