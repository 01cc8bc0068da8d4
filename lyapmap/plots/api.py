"""`plot`: the picture that belongs to a result."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from lyapmap.errors import InputError
from lyapmap.maps.model import Map
from lyapmap.maps.values import checked_limits


def plot(
    result: xr.Dataset | str | os.PathLike[str],
    variable: str | None = None,
    *,
    ax: Axes | None = None,
    palette: str = "colourblind",
    limits: tuple[float, float] | None = None,
    curves: Any = None,
) -> Any:
    """Draw a result of `sweep`, `stability`, `orbit`, `orbit_diagram`, `basins` or `control`, or the store at a path.

    variable: a sweep's variable; "portrait", "series" or a state variable of an orbit; a state variable of an orbit
              diagram; "attractor", "phase" or "time" for basins. Without it, the main panels are drawn together.
    ax:       draw into these axes instead of a new figure.
    palette:  the colours of the spectrum classes: "colourblind", or "din" or "din_cyan" for those of Din et al.
    limits:   the ends of a sweep's colour scale, or of a curve's vertical axis.
    curves:   the result of `bifurcation_curves`, or True to compute it, drawn over a plane.

    Returns the Axes for one panel, and the Figure for several. Either has `.figure.savefig(path)`.
    """
    if not isinstance(variable, str | None):
        raise InputError(f"plot takes a result and then one variable's name, not a {type(variable).__name__}.")
    if isinstance(result, str | os.PathLike):
        from lyapmap.io.dataset import open as open_store

        result = open_store(result)
    if not isinstance(result, xr.Dataset):
        raise InputError(f"plot takes a whole Dataset and a variable's name, not a {type(result).__name__}.")
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    if 0 in result.sizes.values():
        raise InputError("there is nothing to draw: the selection has no cells.")
    curves = None if curves is False else curves
    is_control = result.attrs.get("result") in ("control_region", "capture") and variable in (None, "stable", "share")
    is_diagram = "density" in result.data_vars and (variable is None or variable in result["variable"].values)
    is_orbit, is_basins = result.attrs.get("result") == "orbit", "attractor" in result.data_vars
    if curves is not None and (is_control or is_diagram or is_orbit or is_basins):
        raise InputError("bifurcation curves are drawn only over a sweep or a stability plane of two parameters.")
    curves = curves_of(result) if curves is True else curves
    if is_orbit:
        from lyapmap.plots.orbits import plot_orbit

        return plot_orbit(result, variable, ax)
    if is_control:
        from lyapmap.plots.control import plot_capture, plot_region

        return (plot_capture if result.attrs["result"] == "capture" else plot_region)(result, ax)
    if is_diagram:
        from lyapmap.plots.orbits import plot_diagram

        return plot_diagram(result, variable, ax)
    if is_basins:
        from lyapmap.plots.basins import plot_basins

        return plot_basins(result, variable, ax)
    if "stability_class" in result.data_vars and variable in (None, "stability_class"):
        from lyapmap.plots.stability import plot_stability

        return plot_stability(result, ax, curves=curves)
    from lyapmap.plots.overview import overview, panel

    limits = None if limits is None else checked_limits(limits)
    if variable is None and ax is None:
        return overview(result, (), palette, limits, curves)
    return panel(result, variable or "mle", ax, palette, limits, curves)


def curves_of(dataset: xr.Dataset, periods: Sequence[int] = (1,)) -> list[Any]:
    """The bifurcation curves over the plane of a sweep or of a stability result."""
    from lyapmap.analysis.equilibria.curves import bifurcation_curves
    from lyapmap.plots.selection import fixed_values, swept_axes

    if "model" not in dataset.attrs:
        raise InputError("this Dataset lacks the attribute 'model', from which curves are computed.")
    model = Map.from_dict(json.loads(dataset.attrs["model"]))
    axes = swept_axes(dataset, "stability_class" if "stability_class" in dataset else None)
    if len(axes) != 2 or not set(axes) <= set(model.params):
        raise InputError(f"bifurcation curves need a plane of two parameters, but the axes are {', '.join(axes)}.")
    ranges = {name: (dataset[name].values.min(), dataset[name].values.max()) for name in axes}
    params = {name: value for name, value in fixed_values(dataset).items() if name in model.params}
    return [curve for period in periods for curve in bifurcation_curves(model, ranges, params=params, period=period)]
