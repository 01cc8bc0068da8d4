"""What the pictures of an orbit leave out and say instead: the end of an escape, and a variable that has died out."""

import json
from typing import Any

import numpy as np
import xarray as xr

from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.styles import OKABE_ITO

ESCAPED = 1e30
_FAR = 5  # times the usual size of a state
_LOST, _UNSEEN = 1e-9, 1e-6  # beside the start: at the end of the orbit, and all along it
_DECAY = 1e-3  # from the first quarter to the last, of a variable that is no population


def has_escaped(orbit: xr.Dataset) -> Any:
    """For each step. Where no orbit diverged, a gap is the user's mask."""
    sizes = _sizes(orbit)
    is_undefined = np.logical_and.accumulate(np.isnan(sizes)[::-1])[::-1] & bool(orbit.attrs.get("diverges", True))
    return np.logical_or.accumulate((sizes >= ESCAPED) | is_undefined)


def _sizes(orbit: xr.Dataset) -> Any:
    return np.fmax.reduce(np.abs([values.values for values in orbit.data_vars.values()]))


def before_escape(orbit: xr.Dataset, usual: float = 0.75) -> xr.Dataset:
    """Without the last steps of an escape, which would flatten all that came before.

    `usual` is the share of the steps that set the scale.
    """
    sizes, far = _sizes(orbit), has_escaped(orbit)
    if not far.any():
        return orbit
    if (bounded := sizes[~far & ~np.isnan(sizes)]).size:
        far = far | (sizes > _FAR * np.quantile(bounded, usual))
    return orbit.where(orbit["step"] < orbit["step"][far.argmax()])


def lost_variables(orbit: xr.Dataset) -> dict[str, bool]:
    """For each that has died out: whether it is too small to see even at the beginning."""
    lost, initial = {}, json.loads(orbit.attrs.get("initial", "{}"))
    for name, values in ((str(name), np.abs(array.values)) for name, array in orbit.data_vars.items()):
        start = orbit[f"{name}_start"].item() if f"{name}_start" in orbit.coords else initial.get(name)
        unit = min(abs(start), 1) if isinstance(start, float | int) and start else 1
        quarter = max(1, len(values := values[~np.isnan(values)]) // 4)
        early, late = values[:quarter].max(initial=0), values[-quarter:].max(initial=0)
        if values.size and late < _LOST * unit and late <= (1 if _are_populations(orbit) else _DECAY) * early:
            lost[name] = bool(values.max() < _UNSEEN * unit)
    return lost


def _are_populations(orbit: xr.Dataset) -> bool:
    return bool(json.loads(orbit.attrs.get("model", "{}")).get("populations"))


def as_drawn(orbit: xr.Dataset, usual: float = 0.75) -> xr.Dataset:
    orbit = before_escape(orbit, usual)
    return orbit.assign({name: orbit[name] * 0 for name, is_unseen in lost_variables(orbit).items() if is_unseen})


def say_what_is_left_out(panel: Panel, orbit: xr.Dataset) -> None:
    if has_escaped(orbit).any():
        note = "diverges"
    elif (lost := lost_variables(orbit)) and panel.options.lost_species:
        names = ", ".join(map(panel.text.symbol, lost))
        note = f"{names} lost" if _are_populations(orbit) else f"{names} {'tend' if len(lost) > 1 else 'tends'} to 0"
    else:
        return
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
    is_right, is_top = (False, True) if panel.is_solid else _emptiest_corner(panel)
    style: dict[str, Any] = {"ha": "right" if is_right else "left", "va": "top" if is_top else "bottom", "bbox": box}
    style |= {"color": OKABE_ITO[5], "size": panel.font_size("medium"), "transform": panel.ax.transAxes}
    getattr(panel.ax, "text2D", panel.ax.text)(0.97 if is_right else 0.03, 0.96 if is_top else 0.04, note, **style)


def _emptiest_corner(panel: Panel) -> tuple[bool, bool]:
    """Whether it is on the right, and whether at the top."""
    ax = panel.ax
    points = np.vstack([np.empty((0, 2)), *(np.asarray(line.get_xydata()) for line in ax.lines)])
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    across, up = ((points - (left, bottom)) / (right - left, top - bottom)).T
    corners = [(is_right, is_top) for is_top in (True, False) for is_right in (False, True)]
    return min(corners, key=lambda corner: np.sum((abs(across - corner[0]) < 0.35) & (abs(up - corner[1]) < 0.18)))
