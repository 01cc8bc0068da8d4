"""Bifurcation curves, drawn over a plane of any colour."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapmap.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from lyapmap.analysis.equilibria.curves import BifurcationCurve

# Bright cores in a black casing: one of the two stands out on every background.
_CURVES = {
    "fold": ("fold", "#ffe119"),
    "transcritical": ("transcritical", "#ff9ee6"),
    "pitchfork": ("pitchfork", "#ffa64d"),
    "flip": ("flip", "#ffffff"),
    "neimark_sacker": ("Neimark-Sacker", "#4dff88"),
}
_MARKS = {"criticality": ("criticality changes", "D"), "cusp": ("cusp", "^"), "fold_flip": ("fold-flip", "s")}
_RESONANCE = ("strong resonance", "o")
_MARK_STYLE: dict[str, Any] = {"linestyle": "none", "markersize": 5.5, "color": "black", "markerfacecolor": "white"}


def _casing(width: float, colour: str = "black") -> list[Any]:
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground=colour)]


def _line_style(colour: str, attracting: bool) -> dict[str, Any]:
    if attracting:
        return {"color": colour, "linewidth": 1.3, "path_effects": _casing(2.7), "zorder": 3.1}
    return {"color": colour, "linewidth": 0.8, "linestyle": (0, (4, 5)), "path_effects": _casing(1.7), "zorder": 3}


def draw_curves(curves: Iterable[BifurcationCurve], ax: Axes, axes: Sequence[str]) -> list[Line2D]:
    """Draw the result of `bifurcation_curves` over the plane of `axes`, and return handles for a legend.

    A curve is solid where an attractor changes, and dashed where the orbit is unstable on both sides. The limits of
    the axes stay as they are.
    """
    from matplotlib.lines import Line2D

    from lyapmap.analysis.equilibria.curves import BifurcationCurve

    curves = list(curves) if isinstance(curves, Iterable) else [curves]
    if not all(isinstance(curve, BifurcationCurve) for curve in curves):
        raise InputError("curves must be the list that bifurcation_curves returns.")
    if other := next((curve.params for curve in curves if set(curve.params) != set(axes)), None):
        raise InputError(f"these curves are over {', '.join(other)}, but the plane is over {', '.join(axes)}.")
    lines: dict[str, dict[str, Any]] = {}
    marks: dict[str, dict[str, Any]] = {}
    labelled = set()
    for curve in curves:
        label, colour = _CURVES[curve.kind]
        x, y = (curve.params[axis] for axis in axes)
        solid = curve.attracting[1:] & curve.attracting[:-1]
        for run in np.split(np.arange(len(solid)), np.flatnonzero(solid[1:] != solid[:-1]) + 1) if solid.size else ():
            part = slice(run[0], run[-1] + 2)
            # Unlike plot and add_line, add_artist leaves the data limits alone.
            ax.add_artist(Line2D(x[part], y[part], **_line_style(colour, solid[run[0]])))
        lines[label] = _line_style(colour, True)
        for mark in curve.marks:
            name, marker = _MARKS.get(mark.kind, _RESONANCE)
            at_x, at_y = (mark.params[axis] for axis in axes)
            marks[name] = {"marker": marker, **_MARK_STYLE}
            ax.add_artist(Line2D([at_x], [at_y], zorder=4, **marks[name]))
            key = (mark.kind, f"{at_x:.6g}", f"{at_y:.6g}")  # curves that meet at a resonance each have the mark
            if mark.kind not in _MARKS and key not in labelled:
                labelled.add(key)
                style: dict[str, Any] = {"fontsize": "small", "color": "black", "path_effects": _casing(2.5, "white")}
                text = ax.annotate(mark.kind, (at_x, at_y), (4, 4), textcoords="offset points", zorder=5, **style)
                text.set_in_layout(False)
    if not all(curve.attracting.all() for curve in curves):
        lines["of an unstable orbit"] = _line_style("white", False)
    return [Line2D([], [], label=label, **style) for label, style in (lines | marks).items()]
