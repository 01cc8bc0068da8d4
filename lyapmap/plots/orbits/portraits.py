"""Phase portraits, flat or in 3-D. Orbits from several starts share one, each in the colour of its basin."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from lyapmap.analysis.attractors.basins import basins
from lyapmap.errors import InputError, LyapmapError, check_choice, held_slips
from lyapmap.io.timing import timing_of
from lyapmap.models.loading import model_of
from lyapmap.plots.layout.legends import text_entry
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.orbits.cobwebs import return_map_labels
from lyapmap.plots.orbits.series import MOST_VECTOR_STEPS
from lyapmap.plots.orbits.states import as_drawn, has_escaped, lost_variables, say_what_is_left_out
from lyapmap.plots.planes.basins import basin_categories
from lyapmap.plots.planes.lines import line_width
from lyapmap.plots.selection import fixed_values
from lyapmap.plots.styles import Array

_MOST_VECTOR_POINTS = 2000
_LONGEST_CYCLE, _SHORT_CYCLE = 256, 16
_MOST_ENTRIES = 12
_UNDECIDED_COLOUR = "0.6"


def start_axes(orbits: xr.Dataset) -> list[str]:
    return [str(axis) for axis in orbits.dims if axis in [f"{name}_start" for name in orbits.data_vars]]


def draw_portrait(panel: Panel, orbits: xr.Dataset) -> None:
    """Two or three variables against each other; for an only variable, its next value or its rate against it."""
    axes = start_axes(orbits)
    places = np.ndindex(*(orbits.sizes[axis] for axis in axes))
    each = [orbits.isel(dict(zip(axes, place, strict=True))) for place in places]
    names = _shown_variables(panel, each)
    if len(each) == 1:
        _draw_orbit(panel, as_drawn(each[0]), names, panel.colours(1)[0])
        say_what_is_left_out(panel, each[0])
    else:
        _draw_together(panel, each, names, _looks(panel, orbits, each))
    _label(panel, orbits, names)
    for axis in "xyz"[: 2 + panel.is_solid]:
        low, high = getattr(panel.ax, f"get_{axis}lim")()
        if high - low < 1e-6 * abs(high):  # a fixed point, not the rounding noise around it
            panel.ax.set(**{f"{axis}lim": (high - 0.05 * abs(high), high + 0.05 * abs(high))})


def _shown_variables(panel: Panel, each: Sequence[xr.Dataset]) -> list[str]:
    """Those that were asked for, or else the first ones. A species that is lost in all orbits gives way to the next."""
    names, count, chosen = [*map(str, each[0].data_vars)], 2 + panel.is_solid, panel.options.projection
    if isinstance(chosen, tuple):
        for name in chosen:
            check_choice("state variable", name, names)
        if len(chosen) != count:
            raise InputError(f"these Axes show {count} variables, but the projection names {len(chosen)}.")
        return list(chosen)
    if panel.is_solid and len(names) < count:
        raise InputError(f"a portrait in 3-D needs three variables, and this orbit has {len(names)}.")
    losses = [lost_variables(orbit) for orbit in each]
    alive = [name for name in names if not all(lost.get(name) for lost in losses)]
    return (alive if len(alive) >= (count if panel.is_solid else 1) else names)[:count]


def _looks(panel: Panel, orbits: xr.Dataset, each: Sequence[xr.Dataset]) -> list[tuple[str, Any]]:
    """For each orbit a label and a colour: those of its basin or, if the model has no attractors, its own."""
    axes = start_axes(orbits)
    try:
        model = model_of(orbits, "attractors are found")
        params = {name: value for name, value in fixed_values(orbits).items() if name in model.params}
        given = {str(name): np.atleast_1d(orbits[f"{name}_start"]) for name in _started(orbits, axes)}
        with held_slips():
            found = basins(model, given, params=params, backend="cpu")
    except LyapmapError:
        starts = [panel.text.equations({axis: orbit[axis].item() for axis in axes}) for orbit in each]
        return list(zip(starts, panel.colours(len(each)), strict=True))
    attractors, others = basin_categories(found, panel.text, panel.options.cmap, with_shares=False)
    looks = attractors | {label: (words, _UNDECIDED_COLOUR) for label, (words, _) in others.items()}
    return [looks[label] for label in found["attractor"].values.ravel().tolist()]


def _started(orbits: xr.Dataset, axes: Sequence[str]) -> list[str]:
    """The variables whose starts are coordinates: first those of the axes, in their order."""
    fixed = [str(name) for name in orbits.data_vars if f"{name}_start" in orbits.coords.keys() - {*axes}]
    return [*(axis.removesuffix("_start") for axis in axes), *fixed]


def _draw_together(panel: Panel, each: Sequence[xr.Dataset], names: list[str], looks: list[tuple[str, Any]]) -> None:
    drawn = [(orbit, look) for orbit, look in zip(each, looks, strict=True) if not has_escaped(orbit).any()]
    for orbit, (_, colour) in drawn:
        _draw_orbit(panel, as_drawn(orbit), names, colour)
    style: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": ""}
    entries = [
        Line2D([], [], label=label, color=colour, **style) for label, colour in dict(look for _, look in drawn).items()
    ]
    panel.entries += entries[:_MOST_ENTRIES] + [text_entry("and more")] * (len(entries) > _MOST_ENTRIES)
    if escaped := len(each) - len(drawn):
        panel.entries.append(text_entry(f"{escaped} of the {len(each)} orbits diverge{'s' * (escaped == 1)}"))


def _draw_orbit(panel: Panel, orbit: xr.Dataset, names: list[str], colour: Any) -> None:
    coordinates = [orbit[name].values for name in names]
    if timing_of(orbit).orbit_style == "points":
        _draw_points(panel, coordinates if len(names) > 1 else [coordinates[0][:-1], coordinates[0][1:]], colour)
        return
    if len(names) == 1:
        if orbit.sizes["step"] < 2:
            raise InputError("the portrait of one variable shows its rate of change, which needs two steps.")
        coordinates.append(np.gradient(coordinates[0], orbit["time"].values))
    # The dot at the end is all that shows of an equilibrium.
    last = len(coordinates[0]) - 1
    style: dict[str, Any] = {"linewidth": 0.6 * line_width(), "marker": ".", "markersize": 6, "markevery": [last]}
    panel.ax.plot(*coordinates, color=colour, rasterized=last >= MOST_VECTOR_STEPS, **style)


def _draw_points(panel: Panel, coordinates: list[Array], colour: Any) -> None:
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "markeredgewidth": 0, "color": colour}
    is_dense = (count := len(coordinates[0])) > _MOST_VECTOR_POINTS
    panel.ax.plot(*coordinates, markersize=1.2 if is_dense else 3, rasterized=is_dense, **dots)
    last_half = np.unique(np.round(coordinates, 9)[:, count // 2 :], axis=1)
    # The few points of a cycle would be lost among the transient's.
    if last_half.shape[1] <= min(_LONGEST_CYCLE, count // 8):
        panel.ax.plot(*last_half, markersize=7 if last_half.shape[1] <= _SHORT_CYCLE else 4, zorder=2.1, **dots)


def _label(panel: Panel, orbits: xr.Dataset, names: list[str]) -> None:
    labels = [*map(panel.text.name, names)]
    if len(names) == 1 and timing_of(orbits).orbit_style == "points":
        labels = [*return_map_labels(panel, names[0])]
    panel.label(*labels if len(labels) > 1 else (labels[0], f"rate of change of {labels[0]}"))
