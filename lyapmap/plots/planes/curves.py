"""Bifurcation curves, over a plane of any colour or on their own."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from enum import Enum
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
_SUBCRITICAL_SIGN = {"flip": -1, "pitchfork": 1, "neimark_sacker": 1, "hopf": 1}  # of the coefficient
_SHORTEST_TAGGED, _SHORTEST_LISTED = 0.12, 0.01  # of the side of the plane
_TEXT_SPACING = 0.06  # likewise
_SIZE = (6.4, 5.2)

_Group = tuple[str, tuple[str, ...]]  # curves of one kind, whose orbits lack the same species


def _casing(width: float) -> list[Any]:
    return [withStroke(linewidth=width, foreground="white")]


class _Part(Enum):
    """Of a curve. The value is the dashes, in line widths."""

    SUPERCRITICAL = None  # or of a kind that has no criticality
    SUBCRITICAL = (3.2, 1.8)
    UNSTABLE = (1, 1.8)

    def style(self, colour: str) -> dict[str, Any]:
        width = 0.8 if self is _Part.UNSTABLE else 1.1
        # The casing has no gaps, so the dashes show even on a fill of their own colour.
        casing = [withStroke(linewidth=width + 1.5, foreground="white", dashes={"dash_offset": 0, "dash_list": None})]
        line = {"color": colour, "linewidth": width, "path_effects": casing, "zorder": 2 + width}
        return line | ({"linestyle": (0, self.value)} if self.value else {})


def _parts(curve: BifurcationCurve) -> list[_Part]:
    """For each piece between two points."""
    sign = _SUBCRITICAL_SIGN.get(curve.kind, 0) * np.nan_to_num(curve.coefficient)
    pieces = zip(curve.attracting[1:] & curve.attracting[:-1], sign[1:] + sign[:-1] > 0, strict=True)
    return [(_Part.SUBCRITICAL if sub else _Part.SUPERCRITICAL) if stable else _Part.UNSTABLE for stable, sub in pieces]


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


def draw_curves(
    curves: Iterable[BifurcationCurve], panel: Panel, axes: Sequence[str], everything: bool = True, tags: bool = True
) -> list[Line2D]:
    """Draw the result of `bifurcation_curves` over the plane of `axes`, and return handles for a legend.

    The colour tells the kind, the dashes the criticality, and a tag the period. Without `everything`, only the parts
    at which an attractor with all its species changes are drawn, if there are any. The limits of the axes stay.
    """
    curves = sorted(checked_curves(curves, axes), key=lambda one: (len(one.absent), one.period))
    main = [curve for curve in curves if not curve.absent and {*_parts(curve)} - {_Part.UNSTABLE}]
    everything = everything or not main
    curves, annotations = curves if everything else main, _Annotations(panel)
    colours, seen, periods = _colours_of(curves), dict[_Group, set[_Part]](), set()
    marks = _draw_marks(panel, curves, axes, annotations, everything)
    for curve in curves:
        group, first = (curve.kind, curve.absent), 0
        points = np.column_stack([curve.params[axis] for axis in axes])
        drawn = np.full_like(points, np.nan)
        for part, pieces in itertools.groupby(_parts(curve)):
            run = slice(first, (first := first + len(list(pieces))) + 1)
            if everything or part is not _Part.UNSTABLE:
                # Unlike plot and add_line, add_artist leaves the data limits alone.
                panel.ax.add_artist(Line2D(*points[run].T, **part.style(colours[group])))
                drawn[run] = points[run]
                if annotations.length_in_view(points[run])[-1] > _SHORTEST_LISTED:
                    seen.setdefault(group, set()).add(part)
        if tags and curve.period > 1 and annotations.tag(drawn, str(curve.period), colours[group]):
            periods.add(curve.period)
    return [*_entries(curves, seen, colours, panel), *marks, *[_tag_entry(min(periods, default=0))] * bool(periods)]


def _colours_of(curves: Sequence[BifurcationCurve]) -> dict[_Group, str]:
    """The first group of each kind has the colour of that kind."""
    groups = dict.fromkeys((curve.kind, curve.absent) for curve in curves)
    own = {kind: colour for kind, colour in _COLOURS.items() if kind in dict(groups.keys())}
    spare = itertools.cycle([colour for colour in _SPARE_COLOURS if colour not in own.values()])
    return {group: own.pop(group[0], "") or next(spare) for group in groups}


def _entries(
    curves: Sequence[BifurcationCurve], seen: dict[_Group, set[_Part]], colours: dict[_Group, str], panel: Panel
) -> list[Line2D]:
    entries = []
    for (kind, absent), parts in seen.items():
        orbits = {orbit_of(curve, panel.text) for curve in curves if (curve.kind, curve.absent) == (kind, absent)}
        subject = [*orbits] if len(orbits) == 1 else [panel.text.equation(name, 0) for name in absent]
        style = next(part for part in _Part if part in parts).style(colours[kind, absent])
        entries.append(Line2D([], [], label=", ".join([in_words(kind), *subject]), **style))
    meanings = {_Part.SUBCRITICAL: "dashed: subcritical"}
    if curves:
        meanings[_Part.UNSTABLE] = f"dotted: the {timing_of_curve(curves[0]).steady_state} is unstable"
    used = [part for part in meanings if any(part in parts for parts in seen.values())]
    return entries + [Line2D([], [], label=meanings[part], **part.style("0.45")) for part in used]


def _tag_entry(period: int) -> Line2D:
    style: dict[str, Any] = {"color": "0.2", "markeredgewidth": 0, "markersize": 5, "linestyle": "none"}
    return Line2D([], [], marker=rf"$\mathdefault{{{period}}}$", label="period of the cycle", **style)


def _draw_marks(
    panel: Panel, curves: Sequence[BifurcationCurve], axes: Sequence[str], annotations: _Annotations, everything: bool
) -> list[Line2D]:
    handles = {}
    for curve, mark in ((one, mark) for one in curves for mark in one.marks):
        x, y = (mark.params[axis] for axis in axes)
        nearest = int(np.argmin(sum(np.abs(curve.params[axis] - mark.params[axis]) for axis in axes)))
        if not (everything or curve.attracting[max(0, nearest - 1) : nearest + 2].any()) or not annotations.shows(
            (x, y)
        ):
            continue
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
        self._ax.set(**{name: ends for name in ("xlim", "ylim") if (ends := getattr(panel.options, name))})
        self._taken = np.empty((0, 2))

    def _places(self, points: Any) -> tuple[Any, Any]:
        """The points as shares of the axes, and whether each is free."""
        self._ax.get_xlim()  # brings the transform up to date
        shares = (self._ax.transScale + self._ax.transLimits).transform(points)
        distances = np.linalg.norm(shares[:, None] - self._taken, axis=2)
        return shares, distances.min(axis=1, initial=1) > _TEXT_SPACING

    def shows(self, point: tuple[float, float]) -> bool:
        return bool((np.abs(self._places([point])[0] - 0.5) <= 0.5).all())

    def length_in_view(self, points: Any, margin: float = 0) -> Any:
        """Along a curve up to each of its points, in sides of the plane."""
        shares = self._places(points)[0]
        steps = np.linalg.norm(np.diff(shares, axis=0, prepend=shares[:1]), axis=1)
        return np.cumsum(np.nan_to_num(steps) * (np.abs(shares - 0.5) <= 0.5 - margin).all(axis=1))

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

    def tag(self, points: Any, text: str, colour: str) -> bool:
        """On a curve, at the free point nearest to the middle of what is in view. Returns whether there was one."""
        shares, is_free = self._places(points)
        in_view = (np.abs(shares - 0.5) < 0.5 - _TEXT_SPACING / 2).all(axis=1)
        along = self.length_in_view(points, _TEXT_SPACING / 2)
        if has_room := bool(along[-1] > _SHORTEST_TAGGED and (is_free & in_view).any()):
            at = np.where(is_free & in_view, np.abs(along - along[-1] / 2), np.inf).argmin()
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": colour, "linewidth": 0.5}
            self._write(text, points[at], shares[at], (0, 0), color=colour, ha="center", va="center", bbox=box)
        return has_room
