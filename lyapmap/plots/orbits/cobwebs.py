"""The cobweb of a map of one variable."""

import numpy as np
import xarray as xr

from lyapmap.analysis.equilibria.derivatives import Table
from lyapmap.errors import InputError
from lyapmap.io.timing import timing_of_model
from lyapmap.models.loading import model_of
from lyapmap.models.model import Model, formulas_of
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.orbits.states import as_drawn, say_what_is_left_out
from lyapmap.plots.planes.lines import line_width
from lyapmap.plots.selection import fixed_values
from lyapmap.plots.styles import Array

_MOST_STEPS = 200  # more fill the picture
_SAMPLES = 1001
_MARGIN = 0.15  # of the orbit's range
_JUMP = 0.05  # likewise
_HALVINGS = 20


def has_cobweb(orbit: xr.Dataset) -> bool:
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


def draw_cobweb(panel: Panel, orbit: xr.Dataset) -> None:
    """The map's graph, the diagonal, and the orbit's path between the two."""
    ax, model = panel.ax, model_of(orbit, "a cobweb is drawn")
    (name,) = model.variables
    states = as_drawn(orbit, usual=0.4)[name].values[: _MOST_STEPS + 1].astype(float)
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
    say_what_is_left_out(panel, orbit)
    panel.label(*return_map_labels(panel, name))


def return_map_labels(panel: Panel, name: str) -> tuple[str, str]:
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
