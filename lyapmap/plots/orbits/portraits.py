"""Pictures of one orbit: time series, phase portraits, and the cobweb of a map of one variable."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from lyapmap.analysis.equilibria.derivatives import Table
from lyapmap.errors import InputError, check_choice
from lyapmap.io.timing import timing_of, timing_of_model
from lyapmap.models.loading import model_of
from lyapmap.models.model import Model, formulas_of
from lyapmap.plots.layout.figure import FigureBuilder, PanelGrid
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.lines import line_width
from lyapmap.plots.selection import caption, fixed_values
from lyapmap.plots.styles import OKABE_ITO, Array

_MOST_PANELS = 36
_MOST_VECTOR_STEPS = 50_000
_MOST_DOTTED, _MOST_JOINED = 251, 2001  # states of a series
_MOST_VECTOR_POINTS = 2000
_LONGEST_CYCLE, _SHORT_CYCLE = 256, 16
_ESCAPED = 1e30
_FAR = 5  # times the usual size of a state
_ALONE, _IN_A_PAIR, _AMONG_MANY, _NARROWEST = (6.4, 4.8), (5, 3.8), (3.3, 2.8), 1.4  # inches

# Of a cobweb.
_MOST_STEPS = 200  # more fill the picture
_SAMPLES = 1001
_MARGIN = 0.15  # of the orbit's range
_JUMP = 0.05  # likewise
_HALVINGS = 20


def plot_orbit(builder: FigureBuilder, dataset: xr.Dataset, what: str | None) -> Any:
    """`what` is "portrait", "series", "cobweb" or a variable's name. Swept values are drawn side by side."""
    dataset = timing_of(dataset).over_steps(dataset)
    if what in dataset.data_vars:
        dataset, what = dataset[[what]], "series"
    if what is not None:
        check_choice("orbit picture", what, [*_PICTURES, *map(str, dataset.data_vars)])
    if what == "cobweb":
        check_has_graph(model_of(dataset, "a cobweb is drawn"))
        if not _has_cobweb(dataset):
            raise InputError("a cobweb needs every step of the orbit, one after another.")
    draw = _PICTURES[what or ("cobweb" if _has_cobweb(dataset) else "portrait")]
    axes = [str(name) for name in dataset.dims if name != "step"]
    if math.prod(dataset.sizes[name] for name in axes) > 1:
        _draw_several(builder, dataset, axes, draw)
        return builder.finish(caption(dataset, builder.text))
    single = dataset.isel(dict.fromkeys(axes, 0))
    if what or builder.is_one_axes:
        draw(builder.panel(_ALONE), single)
        return builder.finish("")
    left, right = builder.panels(PanelGrid(2, 2, _IN_A_PAIR))
    draw(left, single)
    draw_series(right, _series_window(single))
    return builder.finish(caption(dataset, builder.text))


def _draw_several(
    builder: FigureBuilder, dataset: xr.Dataset, axes: list[str], draw: Callable[[Panel, Any], None]
) -> None:
    shape = [dataset.sizes[name] for name in axes]
    if (count := math.prod(shape)) > _MOST_PANELS:
        raise InputError(
            f"there are {count:,} orbits, but a figure has room for {_MOST_PANELS}. Pick some with .sel()."
        )
    columns = count if count <= 4 else 3 if count in (5, 6, 9) else math.ceil(math.sqrt(count))
    panels = builder.panels(PanelGrid(count, columns, _AMONG_MANY, _NARROWEST))
    for panel, position in zip(panels, np.ndindex(*shape), strict=True):
        single = dataset.isel(dict(zip(axes, position, strict=True)))
        draw(panel, single)
        panel.title = builder.text.equations({name: single[name].item() for name in axes}, digits=9)
        builder.shared_entries += panel.entries
        panel.entries = []


def _sizes(orbit: xr.Dataset) -> Any:
    return np.abs([values.values for values in orbit.data_vars.values()]).max(0)


def _switches(orbit: xr.Dataset) -> list[float]:
    """The steps within the orbit at which a control begins."""
    first, last = orbit["step"].values[[0, -1]]
    return [step for step in timing_of(orbit).control_starts(fixed_values(orbit)) if first <= step <= last]


def _series_window(orbit: xr.Dataset) -> xr.Dataset:
    """The steps around the start of a control, or else the end of the series. An orbit that escapes ends there."""
    length = timing_of(orbit).series_steps
    if switches := _switches(orbit):
        return orbit.sel(step=slice(min(switches) - length // 2, max(switches) + length))
    bounded = _sizes(orbit) < _ESCAPED
    end = len(bounded) if bounded.all() else int(bounded.argmin()) + 1
    return orbit.isel(step=slice(max(0, end - length), end))


def _before_escape(panel: Panel, orbit: xr.Dataset, usual: float = 0.75) -> xr.Dataset:
    """Without the last steps of an escape, which would flatten all that came before. The picture says so.

    `usual` is the share of the steps that set the scale.
    """
    sizes, ax = _sizes(orbit), panel.ax
    bounded = sizes < _ESCAPED
    if bounded.all():
        return orbit
    ax.text(
        0.02, 0.97, "diverges", transform=ax.transAxes, va="top", color=OKABE_ITO[5], size=panel.font_size("medium")
    )
    far = ~bounded | (sizes > _FAR * np.quantile(sizes[bounded], usual) if bounded.any() else True)
    return orbit.where(orbit["step"] < orbit["step"][far.argmax()])


def draw_portrait(panel: Panel, orbit: xr.Dataset) -> None:
    """The first two variables against each other; for an only variable, its next value or its rate against it."""
    ax = panel.ax
    draw = {"line": _draw_path, "points": _draw_points}[timing_of(orbit).orbit_style]
    draw(panel, _before_escape(panel, orbit))
    for (low, high), set_limits in ((ax.get_xlim(), ax.set_xlim), (ax.get_ylim(), ax.set_ylim)):
        if high - low < 1e-6 * abs(high):  # a fixed point, not the rounding noise around it
            set_limits(high - 0.05 * abs(high), high + 0.05 * abs(high))


def _draw_path(panel: Panel, orbit: xr.Dataset) -> None:
    (x, *others), labels = (values.values for values in orbit.data_vars.values()), [*map(panel.text.name, orbit)]
    if not others and len(x) < 2:
        raise InputError("the portrait of one variable shows its rate of change, which needs two steps.")
    y = others[0] if others else np.gradient(x, orbit["time"].values)
    # The dot at the end is all that shows of an equilibrium.
    style: dict[str, Any] = {"linewidth": 0.6 * line_width(), "marker": ".", "markersize": 6, "markevery": [len(x) - 1]}
    panel.ax.plot(x, y, color=panel.colours(1)[0], rasterized=len(x) > _MOST_VECTOR_STEPS, **style)
    panel.label(labels[0], labels[1] if others else f"rate of change of {labels[0]}")


def _draw_points(panel: Panel, orbit: xr.Dataset) -> None:
    ax, names = panel.ax, [str(name) for name in orbit.data_vars]
    x = orbit[names[0]].values
    x, y = (x, orbit[names[1]].values) if len(names) > 1 else (x[:-1], x[1:])
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "markeredgewidth": 0, "color": panel.colours(1)[0]}
    is_dense = len(x) > _MOST_VECTOR_POINTS
    ax.plot(x, y, markersize=1.2 if is_dense else 3, rasterized=is_dense, **dots)
    last_half = np.unique(np.round([x, y], 9)[:, len(x) // 2 :], axis=1)
    # The few points of a cycle would be lost among the transient's.
    if last_half.shape[1] <= min(_LONGEST_CYCLE, len(x) // 8):
        ax.plot(*last_half, markersize=7 if last_half.shape[1] <= _SHORT_CYCLE else 4, **dots)
    panel.label(*(map(panel.text.name, names[:2]) if len(names) > 1 else _return_map_labels(panel, names[0])))


def _series_style(orbit: xr.Dataset) -> dict[str, Any]:
    states = orbit.sizes["step"]
    if timing_of(orbit).orbit_style == "line":
        return {"linewidth": line_width(), "rasterized": states > _MOST_VECTOR_STEPS}
    if states > _MOST_JOINED:
        return {"marker": ".", "markersize": 1, "linestyle": "", "rasterized": True}
    if states > _MOST_DOTTED:
        return {"linewidth": 0.5 * line_width()}
    return {"marker": ".", "markersize": 2.5, "linewidth": 0.75 * line_width()}


def draw_series(panel: Panel, orbit: xr.Dataset) -> None:
    ax, text, names = panel.ax, panel.text, list(orbit.data_vars)
    clock, states = timing_of(orbit).clock, _before_escape(panel, orbit)
    for name, colour in zip(names, panel.colours(len(names)), strict=True):
        ax.plot(orbit[clock].values, states[name].values, color=colour, label=text.name(name), **_series_style(orbit))
        if len(names) > 1:  # a dot of the series itself may be too small to show its colour
            panel.entries.append(Line2D([], [], color=colour, label=text.name(name)))
    for step in _switches(orbit):
        panel.entries.append(ax.axvline(step, color="black", linestyle="dashed", linewidth=0.9, label="control on"))
    panel.label(text.name(clock), ", ".join(map(text.name, names)))


def _has_cobweb(orbit: xr.Dataset) -> bool:
    if len(orbit.data_vars) != 1 or "model" not in orbit.attrs or (np.diff(orbit["step"].values) != 1).any():
        return False
    return _refusal(model_of(orbit, "a cobweb is drawn")) is None


def _refusal(model: Model) -> str | None:
    if refusal := timing_of_model(model).cobweb_refusal:
        return refusal.format(model.name)
    if model.dimension != 1:
        return f"a cobweb needs a map of one variable, and {model.name} has {model.dimension}."
    if formulas_of(model).uses_clock:
        return f"{model.name} uses the step number, so it has no single graph for a cobweb; draw its series."
    return None


def check_has_graph(model: Model) -> None:
    if refusal := _refusal(model):
        raise InputError(refusal)


def _draw_cobweb(panel: Panel, orbit: xr.Dataset) -> None:
    """The map's graph, the diagonal, and the orbit's path between the two."""
    orbit = _before_escape(panel, orbit, usual=0.4)
    ax, model = panel.ax, model_of(orbit, "a cobweb is drawn")
    (name,) = model.variables
    states = orbit[name].values[: _MOST_STEPS + 1].astype(float)
    states = states[np.isfinite(states)]
    low, high = _view(states)
    params = {key: value for key, value in fixed_values(orbit).items() if key in model.params}
    graph_colour, path_colour = panel.colours(2)
    ax.plot(*_graph(model, params, low, high), color=graph_colour, linewidth=1.8 * line_width(), label="map")
    ax.plot([low, high], [low, high], color="0.45", linewidth=line_width(), linestyle="dashed", label="diagonal")
    corners = np.repeat(states, 2)
    steps = f"first {_MOST_STEPS} steps" if orbit.sizes["step"] > _MOST_STEPS + 1 else "orbit"
    ax.plot(corners[:-1], corners[1:], color=path_colour, linewidth=0.7 * line_width(), label=steps)
    ax.plot(states[:1], states[:1], "o", color=path_colour, markersize=4, label="start")
    ax.set(xlim=(low, high), ylim=(low, high))
    panel.entries += ax.lines[-4:]
    panel.label(*_return_map_labels(panel, name))


def _return_map_labels(panel: Panel, name: str) -> tuple[str, str]:
    """The labels of a variable's value at one step and at the next."""
    label = panel.text.name(name)
    if label.count("$") == 2 and label[0] == label[-1] == "$" and not {"_", "^"} & set(label):
        return f"{label[:-1]}_{{n}}$", f"{label[:-1]}_{{n+1}}$"
    return label, f"next {label}"


def _view(states: Array) -> tuple[float, float]:
    low, high = (states.min(), states.max()) if states.size else (0, 1)
    is_point = high - low <= 1e-6 * abs(high)
    margin = (abs(high) / 2 or 1) if is_point else _MARGIN * (high - low)
    return low - margin, high + margin


@np.errstate(all="ignore")
def _graph(model: Model, params: dict[str, float], low: float, high: float) -> tuple[Array, Array]:
    """With a gap at each jump, as at the end of a `mod`. Halving a steep step flattens it, but not a jump."""
    table = Table(formulas_of(model), formulas_of(model).step)

    def step(x: Array) -> Array:
        return table(x[:, None], params)[:, 0]

    x = np.linspace(low, high, _SAMPLES)
    y, left, right = step(x), x[:-1], x[1:]
    for _ in range(_HALVINGS):
        middle = (left + right) / 2
        is_left = np.abs(step(middle) - step(left)) > np.abs(step(right) - step(middle))
        left, right = np.where(is_left, left, middle), np.where(is_left, middle, right)
    jumps = np.flatnonzero(np.abs(step(right) - step(left)) > _JUMP * (high - low)) + 1
    return np.insert(x, jumps, np.nan), np.insert(y, jumps, np.nan)


_PICTURES = {"portrait": draw_portrait, "series": draw_series, "cobweb": _draw_cobweb}
