"""Each time a figure is drawn, its panels make room for their labels and legends, which are then fitted to them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.transforms import Bbox

from lyapmap.plots.layout.legends import FittedLegend
from lyapmap.plots.layout.panel import PAD, Panel, edges_of, twins_of
from lyapmap.plots.layout.text import FittedText
from lyapmap.plots.styles import Array

_MOST_ROUNDS = 4
_TITLE_SHARE = 0.96
_SAME_SIZE = 0.015

# Boxes are arrays in pixels, indexed by [low or high end, x or y].
_TICK_OVERHANG = 8  # pads
_LEAST_SHARE = 0.25  # of the width and the height that the user gave
_CLOSE = 0.5  # pixels


def _framed(legends: Sequence[FittedLegend], panels: Sequence[Panel], renderer: Any) -> Iterator[tuple[Any, Bbox]]:
    """Panels are slow to measure, so that is done once for all legends."""
    frames = {panel: panel.frame(renderer) for panel in panels} if legends else {}
    return ((legend, legend.frame(frames, renderer)) for legend in legends)


class Fitter(Artist):
    """Draws nothing. It is the figure's first artist, and so runs after a layout engine and before any axes."""

    zorder = -1e9

    def __init__(self) -> None:
        super().__init__()
        self.panels: list[Panel] = []
        self.legends: list[FittedLegend] = []
        self.title: FittedText | None = None
        self._shrinker = _PanelShrinker()
        self._fitted_to: list[float] = []

    @classmethod
    def of(cls, figure: Figure) -> Self:
        return next((item for item in figure.artists if isinstance(item, cls)), None) or figure.add_artist(cls())  # type: ignore[return-value]

    def merge_with_earlier(self, panel: Panel) -> None:
        """A panel takes over from an earlier one in the same axes, and shares one legend with one in twin axes."""
        for legend in [legend for legend in self.legends if legend.parent in twins_of(panel.ax)]:
            legend.remove()
            self.legends.remove(legend)
        for earlier in [earlier for earlier in self.panels if earlier.ax in twins_of(panel.ax)]:
            if earlier.ax is panel.ax:
                panel.inherit_from(earlier)
                self.panels.remove(earlier)
            else:
                panel.entries = earlier.entries + panel.entries

    def add(self, panels: Sequence[Panel], legends: Sequence[FittedLegend]) -> None:
        """A first fit gives a layout engine something sensible to measure."""
        self.panels += panels
        self.legends += legends
        self._fitted_to = []
        for panel in panels:
            panel.fit_text(None)
        for legend, frame in _framed(legends, panels, None):
            legend.fit(frame, None, has_room=False)
            legend.move_beside(frame, None)

    def get_tightbbox(self, renderer: Any = None) -> Any:
        """A picture that is cropped to its contents keeps the whole length of each legend."""
        boxes = [legend.get_window_extent(renderer) for legend in self.legends if legend.is_shown]
        return Bbox.union(boxes) if boxes else None

    def draw(self, renderer: Any) -> None:
        if self.get_visible():
            self.fit_all(renderer)

    def fit_all(self, renderer: Any) -> None:
        figure: Any = self.figure
        self.panels = [panel for panel in self.panels if panel.ax in figure.axes]
        panels = [panel for panel in self.panels if panel.ax.get_visible()]
        legends = [legend for legend in self.legends if legend.is_shown and {*legend.panels} <= {*panels}]
        engine = figure.get_layout_engine()
        self._make_room(panels, legends, renderer)
        for _ in range(_MOST_ROUNDS):
            if self._is_fitted() or not self._fit(panels, legends, renderer):
                break
            if isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine):
                self._shrinker.undo()
                engine.execute(figure)
            self._make_room(panels, legends, renderer)
        self._fitted_to = self._sizes()

    def _sizes(self) -> list[float]:
        return [length / panel.ax.figure.dpi for panel in self.panels for length in panel.ax.bbox.size]

    def _is_fitted(self) -> bool:
        """Only roughly, so that text does not wrap anew because another renderer measures it a little differently."""
        sizes = self._sizes()
        return len(sizes) == len(self._fitted_to) and np.allclose(sizes, self._fitted_to, rtol=_SAME_SIZE)

    def _fit(self, panels: Sequence[Panel], legends: Sequence[FittedLegend], renderer: Any) -> bool:
        figure: Any = self.figure
        changed = [panel.fit_text(renderer) for panel in panels]
        if self.title:
            changed.append(self.title.fit(_TITLE_SHARE * edges_of(figure).width * 72 / figure.dpi))
        for legend, frame in _framed(legends, panels, renderer):
            changed += [legend.fit(frame, renderer), legend.move_beside(frame, renderer)]
        return any(changed)

    def _make_room(self, panels: Sequence[Panel], legends: Sequence[FittedLegend], renderer: Any) -> None:
        def move_legends() -> None:
            for legend, frame in _framed(legends, panels, renderer):
                legend.move_beside(frame, renderer)

        self._shrinker.make_room(panels, move_legends, renderer)


class _PanelShrinker:
    """Shrinks panels until nothing around them leaves the figure or covers a neighbour.

    A layout engine leaves nothing to do here. For a figure without one, none can be borrowed: matplotlib's engines lay
    out every subplot, so they would move the user's other Axes and override the margins that the user set.
    """

    def __init__(self) -> None:
        self._moved: dict[Axes, tuple[Bbox, Bbox]] = {}  # where the axes were, and where they were put

    def undo(self) -> None:
        """Axes that someone else has placed since stay there."""
        for ax, (original, placed) in self._moved.items():
            if np.array_equal(ax.get_position(original=True).extents, placed.extents):
                _move(ax, original)
        self._moved = {}

    def make_room(self, panels: Sequence[Panel], after_moving: Callable[[], None], renderer: Any) -> None:
        axes = [panel.ax for panel in panels if panel.ax.get_axes_locator() is None]
        if not axes:
            return
        self.undo()
        after_moving()
        positions = [ax.get_position(original=True) for ax in axes]
        originals = np.array([ax.figure.transSubfigure.transform(box) for ax, box in zip(axes, positions, strict=True)])
        others, boxes = _obstacles(axes, panels, renderer), originals
        figure: Any = axes[0].get_figure(root=True)
        # Growing would take panels out of line with the user's own axes.
        may_grow = figure.get_layout_engine() is None and set(figure.axes) <= _own_axes(axes, panels)
        for _ in range(_MOST_ROUNDS):
            cuts = _aligned(_overflow(axes, originals, others, renderer), originals)
            if cuts.max() < _CLOSE:
                break
            boxes = _cut(boxes, cuts.clip(0), originals)
            boxes = _in_proportion(axes, _regained(boxes, (-cuts).clip(0), originals) if may_grow else boxes, originals)
            for ax, original, box in zip(axes, positions, boxes, strict=True):
                _move(ax, Bbox(box).transformed(ax.figure.transSubfigure.inverted()))
                self._moved[ax] = original, ax.get_position(original=True)
            after_moving()


def _move(ax: Axes, position: Bbox) -> None:
    in_layout = ax.get_in_layout()
    ax.set_position(position)
    ax.set_in_layout(in_layout)


def _tight_box(ax: Axes, renderer: Any) -> Array:
    return (ax.get_tightbbox(renderer, for_layout_only=True) or ax.bbox).get_points()


def _own_axes(axes: Sequence[Axes], panels: Sequence[Panel]) -> set[Axes]:
    return {*axes, *(panel.bar.cax for panel in panels if panel.bar)}


def _obstacles(axes: Sequence[Axes], panels: Sequence[Panel], renderer: Any) -> list[tuple[Array, Array]]:
    """The boxes of all else in the figure, without and with their labels."""
    figure: Any = axes[0].get_figure(root=True)
    ours = _own_axes(axes, panels)
    others = [ax for ax in figure.axes if ax not in ours and ax.get_visible()]
    notes = {note for owner in {figure, *(ax.figure for ax in axes)} for note in (*owner.texts, *owner.legends)}
    extents = [note.get_window_extent(renderer) for note in notes if note.get_visible()]
    around_axes = [(ax.bbox.get_points(), _tight_box(ax, renderer)) for ax in others]
    return around_axes + [(box.get_points(), box.get_points()) for box in extents if box.width]


def _overflow(axes: Sequence[Axes], originals: Array, others: Sequence[tuple[Array, Array]], renderer: Any) -> Array:
    """How far each side of each panel must draw back; negative where it has a margin of the figure to spare.

    Two panels share what lacks between them.
    """
    pad = PAD * axes[0].figure.dpi / 72
    tight_boxes = [_tight_box(ax, renderer) for ax in axes]
    neighbours = [(*pair, 0.5) for pair in zip(originals, tight_boxes, strict=True)] + [(*pair, 1.0) for pair in others]
    cuts = np.zeros_like(originals)
    for ax, original, tight, cut in zip(axes, originals, tight_boxes, cuts, strict=True):
        edges = edges_of(ax.figure).get_points()
        cut[:] = edges[0] + pad - tight[0], tight[1] + pad - edges[1]
        is_bare = np.abs(tight - ax.bbox.get_points()) < _CLOSE
        cut[is_bare] = np.minimum(cut, 0)[is_bare]  # such a side may touch the edge
        for inner, around, share in neighbours:
            is_level = (np.minimum(original[1], inner[1]) - np.maximum(original[0], inner[0]) > _CLOSE)[::-1]
            gaps = np.array([original[0] - inner[1], inner[0] - original[1]])
            lacks = np.array([around[1] - tight[0], tight[1] - around[0]]) + pad
            # Axes that were made to touch are left so, unless more than the end of a tick's label is in the way.
            lacks[(gaps < _CLOSE) & (lacks < _TICK_OVERHANG * pad)] = 0
            cut[:] = np.where(is_level & (gaps > -_CLOSE), np.maximum(cut, share * lacks.clip(0)), cut)
    return cuts


def _aligned(cuts: Array, originals: Array) -> Array:
    """Sides that were in line stay in line."""
    in_line = np.abs(originals[:, None] - originals[None]) < _CLOSE
    return np.asarray(np.where(in_line, cuts[None], -np.inf).max(axis=1))


def _cut(boxes: Array, cuts: Array, originals: Array) -> Array:
    spare = (np.diff(boxes, axis=1) - _LEAST_SHARE * np.diff(originals, axis=1)).clip(0)
    cuts = cuts * np.minimum(1, spare / np.maximum(cuts.sum(axis=1, keepdims=True), _CLOSE))
    return np.asarray(boxes + cuts * [[1], [-1]])


def _regained(boxes: Array, spare: Array, originals: Array) -> Array:
    """What a panel has lost on one side, it takes from a spare margin on the other."""
    lost = (np.diff(originals, axis=1) - np.diff(boxes, axis=1)).clip(0)
    return np.asarray(boxes - np.minimum(spare, lost) * [[1], [-1]])


def _in_proportion(axes: Sequence[Axes], boxes: Array, originals: Array) -> Array:
    """Where panels fill a grid, its rows and columns get back their proportions."""
    boxes = boxes.copy()
    for grid in {ax.get_gridspec() for ax in axes} - {None}:
        members = [index for index, ax in enumerate(axes) if ax.get_gridspec() is grid]
        if len(members) < sum(ax.get_gridspec() is grid for ax in axes[members[0]].figure.axes):
            continue
        for side in (0, 1):
            spans, first, which = np.unique(
                originals[members, :, side].round(1), axis=0, return_index=True, return_inverse=True
            )
            if (spans[1:, 0] < spans[:-1, 1] - _CLOSE).any():  # one spans several
                continue
            low, high = boxes[members, :, side][first].T
            lengths = np.diff(spans)[:, 0] * (high - low).sum() / np.diff(spans).sum()
            starts = low[0] + np.concatenate([[0], np.cumsum(lengths[:-1] + low[1:] - high[:-1])])
            boxes[members, :, side] = np.column_stack([starts, starts + lengths])[which.ravel()]
    return boxes
