"""An orbit over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from lyapmap.io.timing import timing_of
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.orbits.states import as_drawn, has_escaped, say_what_is_left_out
from lyapmap.plots.planes.lines import line_width
from lyapmap.plots.selection import fixed_values

MOST_VECTOR_STEPS = 50_000
_MOST_DOTTED, _MOST_JOINED = 251, 2001  # states
_BESIDE_A_PORTRAIT = 200  # steps of a map; more would be a solid band


def _switches(orbit: xr.Dataset) -> list[float]:
    """The steps within the orbit at which a control begins."""
    first, last = orbit["step"].values[[0, -1]]
    return [step for step in timing_of(orbit).control_starts(fixed_values(orbit)) if first <= step <= last]


def draw_beside_portrait(panel: Panel, orbit: xr.Dataset) -> None:
    """Of a map, only the steps around the start of a control or at the end. An orbit that escapes ends there."""
    escaped, length, steps = has_escaped(orbit), _BESIDE_A_PORTRAIT, orbit.sizes["step"]
    end = int(escaped.argmax()) + 1 if escaped.any() else steps
    if timing_of(orbit).orbit_style == "line":
        orbit = orbit.isel(step=slice(end))
    elif switches := _switches(orbit):
        orbit = orbit.sel(step=slice(min(switches) - length // 2, max(switches) + length))
    elif end > length + 1:
        orbit = orbit.isel(step=slice(end - length, end))
        panel.title = f"the last {length} {'crossings' if 'section' in orbit.attrs else 'steps'}"
    else:
        orbit = orbit.isel(step=slice(end))
    draw_series(panel, orbit)


def _style(orbit: xr.Dataset) -> dict[str, Any]:
    states = orbit.sizes["step"]
    if timing_of(orbit).orbit_style == "line":
        return {"linewidth": line_width(), "rasterized": states > MOST_VECTOR_STEPS}
    if states > _MOST_JOINED:
        return {"marker": ".", "markersize": 1, "linestyle": "", "rasterized": True}
    if states > _MOST_DOTTED:
        return {"linewidth": 0.5 * line_width()}
    return {"marker": ".", "markersize": 2.5, "linewidth": 0.75 * line_width()}


def draw_series(panel: Panel, orbit: xr.Dataset) -> None:
    ax, text, names = panel.ax, panel.text, list(orbit.data_vars)
    clock, states = timing_of(orbit).clock, as_drawn(orbit)
    ranges = [np.ptp(np.nan_to_num(states[name].values)) for name in names]
    layers = np.argsort(np.argsort(ranges))  # the widest swing goes behind, where it hides no other
    for name, colour, layer in zip(names, panel.colours(len(names)), layers, strict=True):
        style: dict[str, Any] = _style(orbit) | {"color": colour, "label": text.name(name), "zorder": 2 - layer / 100}
        ax.plot(orbit[clock].values, states[name].values, **style)
        if len(names) > 1:  # a dot of the series itself may be too small to show its colour
            panel.entries.append(Line2D([], [], color=colour, label=text.name(name)))
    for step in _switches(orbit):
        panel.entries.append(ax.axvline(step, color="black", linestyle="dashed", linewidth=0.9, label="control on"))
    say_what_is_left_out(panel, orbit)
    panel.label(text.name(clock), ", ".join(map(text.name, names)))
