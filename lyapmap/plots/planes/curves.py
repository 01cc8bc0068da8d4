"""Bifurcation curves, over a plane of any colour or on their own."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from lyapmap.analysis.continuation.curves import BifurcationCurve
from lyapmap.errors import InputError
from lyapmap.io.timing import timing_of_curve
from lyapmap.io.typesetting import in_words
from lyapmap.plots.layout.figure import FigureBuilder
from lyapmap.plots.layout.panel import Panel
from lyapmap.tables.results import orbit_of

# Dark cores in a white casing: one of the two stands out on every background.
_COLOURS = {
    "fold": "#b000b5",
    "transcritical": "#c25e00",
    "pitchfork": "#0057d9",
    "flip": "#000000",
    "neimark_sacker": "#008a3e",
    "hopf": "#008a3e",
    "degenerate": "#6b6b6b",
}
_SPARE_COLOURS = ("#0057d9", "#d1004f", "#008b9a", "#7a5c00", "#5b3fd1", "#6b6b6b", "#7f0000", "#5a8a00", "#003b5c")
_MARKERS = {"criticality": "D", "cusp": "^", "fold_flip": "s", "double": "P"}
_MARKERS |= {"bautin": "D", "fold_hopf": "s", "bogdanov_takens": "v"}  # of flows
_MARK_STYLE: dict[str, Any] = {"linestyle": "none", "markersize": 4, "color": "black", "markerfacecolor": "white"}
_SHORTEST_TAGGED = 0.12  # of the side of the plane
_TEXT_SPACING = 0.06  # likewise
_SIZE = (6.4, 5.2)


def _casing(width: float) -> list[Any]:
    return [withStroke(linewidth=width, foreground="white")]


def _line_style(colour: str, attracting: bool) -> dict[str, Any]:
    if attracting:
        return {"color": colour, "linewidth": 1.1, "path_effects": _casing(2.2), "zorder": 3.1}
    return {"color": colour, "linewidth": 0.8, "linestyle": (0, (3.5, 2.5)), "path_effects": _casing(1.6), "zorder": 3}


def checked_curves(curves: object, axes: Sequence[str] | None = None) -> list[BifurcationCurve]:
    listed: list[Any] = list(curves) if isinstance(curves, Iterable) else [curves]
    if not all(isinstance(curve, BifurcationCurve) for curve in listed):
        raise InputError("curves must be the list that bifurcation_curves returns.")
    axes = axes or (list(listed[0].params) if listed else [])
    if other := next((curve.params for curve in listed if set(curve.params) != set(axes)), None):
        raise InputError(f"these curves are over {', '.join(other)}, but the plane is over {', '.join(axes)}.")
    return listed


def plot_curves(builder: FigureBuilder, curves: Sequence[BifurcationCurve]) -> Any:
    """The curves alone, or over what the user's axes hold."""
    axes, panel = list(checked_curves(curves)[0].params), builder.panel(_SIZE)
    if not panel.ax.has_data():
        for curve in curves:
            panel.ax.update_datalim(np.column_stack([curve.params[axis] for axis in axes]))
        panel.ax.autoscale_view()
    panel.name_axes(*axes)
    panel.entries += draw_curves(curves, panel, axes)
    return builder.finish("")


def draw_curves(curves: Iterable[BifurcationCurve], panel: Panel, axes: Sequence[str]) -> list[Line2D]:
    """Draw the result of `bifurcation_curves` over the plane of `axes`, and return handles for a legend.

    Each kind of curve of each fixed point or period has its own colour. A curve is solid where an attractor changes,
    and dashed where the orbit is unstable on both sides. The limits of the axes stay as they are.
    """
    curves = sorted(
        checked_curves(curves, axes), key=lambda one: (one.period, len(one.absent), not one.attracting.any())
    )
    names = [f"{in_words(curve.kind)}, {orbit_of(curve, panel.text)}" for curve in curves]
    colours, annotations = _colours_of(curves, names), _Annotations(panel)
    solid = {name for curve, name in zip(curves, names, strict=True) if curve.attracting.any()}
    handles = [Line2D([], [], label=name, **_line_style(colour, name in solid)) for name, colour in colours.items()]
    if not all(curve.attracting.all() for curve in curves):
        orbit = timing_of_curve(curves[0]).steady_state
        handles.append(Line2D([], [], label=f"of an unstable {orbit}", **_line_style("0.3", False)))
    marks = _draw_marks(panel, curves, axes, annotations)
    for curve, name in zip(curves, names, strict=True):
        points = np.column_stack([curve.params[axis] for axis in axes])
        _draw_curve(panel, points, curve.attracting, colours[name])
        if curve.period > 1:
            annotations.tag(points, str(curve.period), colours[name])
    return handles + marks


def _colours_of(curves: Sequence[BifurcationCurve], names: Sequence[str]) -> dict[str, str]:
    """The first of each kind has the colour of that kind."""
    kinds = {curve.kind for curve in curves}
    own = {kind: colour for kind, colour in _COLOURS.items() if kind in kinds}
    spare = itertools.cycle([colour for colour in _SPARE_COLOURS if colour not in own.values()])
    kind_of = {name: curve.kind for curve, name in zip(curves, names, strict=True)}
    return {name: own.pop(kind, "") or next(spare) for name, kind in kind_of.items()}


def _draw_curve(panel: Panel, points: Any, attracting: Any, colour: str) -> None:
    solid = attracting[1:] & attracting[:-1]
    for run in np.split(np.arange(len(solid)), np.flatnonzero(solid[1:] != solid[:-1]) + 1) if solid.size else ():
        x, y = points[run[0] : run[-1] + 2].T
        # Unlike plot and add_line, add_artist leaves the data limits alone.
        panel.ax.add_artist(Line2D(x, y, **_line_style(colour, solid[run[0]])))


def _draw_marks(
    panel: Panel, curves: Sequence[BifurcationCurve], axes: Sequence[str], annotations: _Annotations
) -> list[Line2D]:
    handles = {}
    for mark in (mark for curve in curves for mark in curve.marks):
        x, y = (mark.params[axis] for axis in axes)
        name = in_words(mark.kind) if mark.kind in _MARKERS else "strong resonance"
        style: dict[str, Any] = {"marker": _MARKERS.get(mark.kind, "o"), "markeredgewidth": 0.7, **_MARK_STYLE}
        panel.ax.add_artist(Line2D([x], [y], zorder=4, **style))
        handles[name] = Line2D([], [], label=name, **style)
        if mark.kind not in _MARKERS:
            annotations.beside((x, y), mark.kind)
    return list(handles.values())


class _Annotations:
    """Short texts in the plane. One that would cover another is left out."""

    def __init__(self, panel: Panel) -> None:
        self._ax, self._size = panel.ax, max(5, panel.font_size("x-small"))
        self._taken = np.empty((0, 2))

    def _places(self, points: Any) -> tuple[Any, Any]:
        """The points as shares of the axes, and whether each is free."""
        self._ax.get_xlim()  # brings the transform up to date
        shares = (self._ax.transScale + self._ax.transLimits).transform(points)
        distances = np.linalg.norm(shares[:, None] - self._taken, axis=2)
        return shares, distances.min(axis=1, initial=1) > _TEXT_SPACING

    def _write(self, text: str, point: Any, share: Any, offset: Any, **style: Any) -> None:
        self._taken = np.vstack([self._taken, share])
        note = self._ax.annotate(
            text, point, offset, textcoords="offset points", fontsize=self._size, zorder=5, **style
        )
        note.set_in_layout(False)

    def beside(self, point: tuple[float, float], text: str) -> None:
        (share,), (is_free,) = self._places([point])
        if is_free:
            is_right, is_top = share > 1 - 2 * _TEXT_SPACING  # there the text goes on the inner side
            sides = {"ha": "right" if is_right else "left", "va": "top" if is_top else "bottom"}
            offset = -2 if is_right else 2, -2 if is_top else 2
            self._write(text, point, share, offset, color="black", path_effects=_casing(2), **sides)

    def tag(self, points: Any, text: str, colour: str) -> None:
        """On a curve, at the free point nearest to the middle of what is in view."""
        shares, is_free = self._places(points)
        in_view = (np.abs(shares - 0.5) < 0.5 - _TEXT_SPACING / 2).all(axis=1)
        along = np.cumsum(np.linalg.norm(np.diff(shares, axis=0, prepend=shares[:1]), axis=1) * in_view)
        if along[-1] > _SHORTEST_TAGGED and (is_free & in_view).any():
            at = np.where(is_free & in_view, np.abs(along - along[-1] / 2), np.inf).argmin()
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colour, "linewidth": 0.5}
            self._write(text, points[at], shares[at], (0, 0), color=colour, ha="center", va="center", bbox=box)
