"""Time series, phase portraits and orbit diagrams."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapmap.errors import InputError, check_choice
from lyapmap.plots.canvas import axes_or_new, draw_plane, label_axes, new_figure, plain
from lyapmap.plots.lines import LINE_COLOURS, plot_line, shade_special
from lyapmap.plots.selection import caption

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 36
_SERIES_STEPS = 200  # more than this beside a portrait is a solid band
_ESCAPED = 1e30


def _sizes(orbit: xr.Dataset) -> Any:
    return np.abs([values.values for values in orbit.data_vars.values()]).max(0)


def _last_steps(orbit: xr.Dataset) -> xr.Dataset:
    """The end of the series. An orbit that escapes ends there."""
    bounded = _sizes(orbit) < _ESCAPED
    end = len(bounded) if bounded.all() else int(bounded.argmin()) + 1
    return orbit.isel(step=slice(max(0, end - _SERIES_STEPS), end))


def _before_escape(ax: Axes, orbit: xr.Dataset) -> xr.Dataset:
    """Without the last steps of an escape, which would flatten all that came before. The picture says so."""
    sizes = _sizes(orbit)
    bounded = sizes < _ESCAPED
    if bounded.all():
        return orbit
    ax.text(0.02, 0.97, "diverges", transform=ax.transAxes, va="top", color=LINE_COLOURS[1])
    far = ~bounded | (sizes > 5 * np.quantile(sizes[bounded], 0.75) if bounded.any() else True)
    return orbit.where(orbit["step"] < orbit["step"][far.argmax()])


def draw_portrait(ax: Axes, orbit: xr.Dataset) -> None:
    """The first two variables against each other; for a map of one variable, its next value against it."""
    orbit = _before_escape(ax, orbit)
    names = [str(name) for name in orbit.data_vars]
    x = orbit[names[0]].values
    x, y = (x, orbit[names[1]].values) if len(names) > 1 else (x[:-1], x[1:])
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "markeredgewidth": 0, "color": LINE_COLOURS[0]}
    ax.plot(x, y, markersize=3 if len(x) <= 2000 else 1.2, rasterized=len(x) > 2000, **dots)
    last_half = np.unique(np.round([x, y], 9)[:, len(x) // 2 :], axis=1)
    if last_half.shape[1] <= min(256, len(x) // 8):  # the few points of a cycle would be lost among the transient's
        ax.plot(*last_half, markersize=7 if last_half.shape[1] <= 16 else 4, **dots)
    label_axes(ax, names[0], names[1] if len(names) > 1 else f"next {names[0]}")
    for (low, high), set_limits in ((ax.get_xlim(), ax.set_xlim), (ax.get_ylim(), ax.set_ylim)):
        if high - low < 1e-6 * abs(high):  # a fixed point, not the rounding noise around it
            set_limits(high - 0.05 * abs(high), high + 0.05 * abs(high))


def draw_series(ax: Axes, orbit: xr.Dataset) -> None:
    orbit, steps = _before_escape(ax, orbit), orbit["step"].values
    joined = len(steps) <= 2 * _SERIES_STEPS
    lines = [
        ax.plot(
            steps, values, ".-" if joined else ".", lw=0.5, ms=2.5 if joined else 1, c=colour, rasterized=not joined
        )[0]
        for values, colour in zip(orbit.data_vars.values(), itertools.cycle(LINE_COLOURS))
    ]
    label_axes(ax, "step", ", ".join(map(str, orbit.data_vars)))
    if len(lines) > 1:
        names = [plain(name) for name in orbit.data_vars]
        ax.legend(lines, names, fontsize="small", loc="upper right", ncols=len(lines), markerscale=2)


def plot_orbit(dataset: xr.Dataset, what: str | None, ax: Axes | None) -> Axes | Figure:
    """`what` is "portrait", "series" or a variable's name. Swept values are drawn side by side."""
    if what in dataset.data_vars:
        dataset, what = dataset[[what]], "series"
    check_choice("orbit picture", what or "portrait", ["portrait", "series", *map(str, dataset.data_vars)])
    draw = draw_series if what == "series" else draw_portrait
    axes = [str(name) for name in dataset.dims if name != "step"]
    count = math.prod(dataset.sizes[name] for name in axes)
    if count > (_MOST_PANELS if ax is None else 1):
        room = f"a figure has room for {_MOST_PANELS}" if ax is None else "ax= takes one"
        raise InputError(f"there are {count:,} orbits, but {room}. Pick some with .sel().")
    if ax is not None or (count == 1 and what):
        ax = axes_or_new(ax)
        draw(ax, dataset.isel(dict.fromkeys(axes, 0)))
        return ax
    if count == 1:
        figure, (left, right) = new_figure(1, 2, (5, 3.8))
        single = dataset.isel(dict.fromkeys(axes, 0))
        draw_portrait(left, single)
        draw_series(right, _last_steps(single))
    else:
        columns = count if count <= 4 else 3 if count in (5, 6, 9) else math.ceil(math.sqrt(count))
        figure, panels = new_figure(math.ceil(count / columns), columns, (3.3, 2.8))
        for spare in panels[count:]:
            spare.remove()
        for panel, position in zip(panels, np.ndindex(*(dataset.sizes[name] for name in axes)), strict=False):
            single = dataset.isel(dict(zip(axes, position, strict=True)))
            draw(panel, single)
            panel.set_title(plain(", ".join(f"{name} = {single[name].item():.9g}" for name in axes)), fontsize="medium")
    figure.suptitle(plain(caption(dataset)), wrap=True)
    return figure


def draw_density(ax: Axes, dataset: xr.Dataset, name: str) -> None:
    axis = str(dataset["density"].dims[0])
    one = dataset.sel(variable=name)
    counts = one["density"].values.astype(np.float32)
    # Each column is shaded against its own typical bin, so a thin line and a wide chaotic band both show.
    occupied = (counts > 0).sum(1, keepdims=True)
    typical, is_line = counts.sum(1, keepdims=True) / np.maximum(1, occupied), occupied <= 32
    ink = np.minimum(1, counts / np.maximum(1, typical) * np.where(is_line, 4, 0.4))
    # A line one bin thick would fade when the image is shrunk to the page.
    solid = (ink == 1) & is_line
    ink[:, 1:][solid[:, :-1]] = ink[:, :-1][solid[:, 1:]] = 1
    draw_plane(
        ax, one[axis].values, one["level"].values, ink**0.7, cmap="Greys", vmin=0, vmax=1, interpolation="antialiased"
    )
    limits = ax.get_xlim(), ax.get_ylim()
    shade_special(ax, dataset, axis)
    ax.set(xlim=limits[0], ylim=limits[1])
    label_axes(ax, axis, name)


def plot_diagram(dataset: xr.Dataset, name: str | None, ax: Axes | None) -> Axes | Figure:
    """One variable's diagram, or every variable's with the exponents underneath."""
    names = [str(name) for name in dataset["variable"].values]
    if name is not None or ax is not None:
        check_choice("state variable", name or names[0], names)
        ax = axes_or_new(ax, (7.5, 3.6))
        draw_density(ax, dataset, name or names[0])
        return ax
    figure, panels = new_figure(len(names) + 1, 1, (7.5, 2.5), sharex=True)
    for panel, name in zip(panels, names, strict=False):
        draw_density(panel, dataset, name)
        panel.label_outer()
    axis = str(dataset["density"].dims[0])
    plot_line(panels[-1], dataset[["lyapunov", "spectrum_class"]], "lyapunov", axis, "colourblind")
    if (shaded := panels[0].get_legend_handles_labels())[0]:
        panels[0].legend(*shaded, fontsize="small", loc="upper left")
    figure.suptitle(plain(caption(dataset)), wrap=True)
    return figure
