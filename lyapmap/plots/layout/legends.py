"""A legend that picks its columns and its font to fit beside its panels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from lyapmap.plots.layout.text import font_sizes, has_same_words, shortened, text_width, wrapped
from lyapmap.plots.styles import Array, preferred

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In font sizes, as matplotlib measures them.
_SPACING = {"handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.1, "labelspacing": 0.3, "borderpad": 0.25}
_LINE_HEIGHT = 1.15
_LINES_AN_ENTRY = 3
_SETTINGS = ("legend.", "font.", "text.", "mathtext.", "axes.facecolor", "axes.edgecolor")
_OVERHANG = 1.15
_GAP = 2  # points between a legend and its panels
# The shares of its panels' width and height that a legend should keep to, and those that it may take in the smallest
# font. Inside the axes it hides cells.
_SHARES = {"below": ((0.99, 0.24), (0.99, 0.45)), "right": ((0.28, 0.98), (0.38, 0.98))}
_SHARES_INSIDE = ((0.7, 0.5), (0.9, 0.9))


def swatch(label: str, colour: Any) -> Patch:
    """A legend's entry for an area. Like every label here, `label` has been typeset."""
    return Patch(facecolor=colour, edgecolor="0.3", linewidth=0.5, label=label)


def text_entry(label: str) -> Line2D:
    """A legend's entry that is only text."""
    return Line2D([], [], linestyle="none", label=label)


@dataclass(frozen=True)
class _Arrangement:
    labels: tuple[str, ...]
    font_size: float
    columns: int
    left_out: int = 0


class FittedLegend(Legend):
    """`place` is "below", "right" or a place of matplotlib's inside the axes. Once restyled or moved, it stays so."""

    def __init__(self, ax: Axes, handles: Sequence[Any], place: str, font_size: float) -> None:
        self.place: str | None = place
        self._entries, self._largest_font = list(handles), font_size
        self._corner = np.zeros(2)  # points from `_origin`
        # The figure may be drawn after the user's style has ended.
        self._style: Any = {name: rcParams[name] for name in rcParams if name.startswith(_SETTINGS)}
        self._build(ax, _Arrangement(tuple(handle.get_label() for handle in handles), font_size, 1))

    def _build(self, ax: Axes, plan: _Arrangement) -> None:
        """Matplotlib lays a legend out only when it is made. Making it anew in place keeps references to it good."""
        place, shown = self.place, self._entries[: len(self._entries) - plan.left_out]
        handles = [*shown, *[text_entry("")] * bool(plan.left_out)]
        style: dict[str, Any] = {name: preferred(f"legend.{name}", ours) for name, ours in _SPACING.items()}
        if place in _SHARES:
            style |= {"loc": "upper left", "borderaxespad": 0, "frameon": False}
        else:
            style |= {"loc": place, "framealpha": preferred("legend.framealpha", 1)}
        # A label that begins with an underscore would hide its entry, so the text comes afterwards.
        super().__init__(ax, handles, ["entry"] * len(handles), ncols=plan.columns, fontsize=plan.font_size, **style)
        for text, handle, label in zip(self.get_texts(), self.legend_handles, plan.labels, strict=True):
            text.set(text=label, parse_math=True)
            handle.set_label(label)  # type: ignore[union-attr]
        self.place, self._plan, self._as_built = place, plan, self._appearance()

    def attach(self) -> None:
        """As the legend of its axes or, if they have one, beside it."""
        ax: Any = self.parent
        if ax.get_legend() is None:
            ax.legend_ = self
        else:
            ax.add_artist(self).set_clip_on(False)

    def remove(self) -> None:
        ax: Any = self.parent
        if ax.get_legend() is self:
            ax.legend_ = None
        else:
            self.set_visible(False)

    def _appearance(self) -> list[Any]:
        texts = [(text.get_text(), text.get_fontsize(), text.get_color()) for text in self.findobj(Text)]
        return [*texts, self.get_frame_on(), self.get_visible(), self.get_in_layout()]

    def set_loc(self, loc: Any = None) -> None:
        super().set_loc(loc)
        self.place = None

    def set_bbox_to_anchor(self, bbox: Any, transform: Any = None) -> None:
        super().set_bbox_to_anchor(bbox, transform)
        self.place = None

    @property
    def is_outside(self) -> bool:
        return self.place in _SHARES

    def get_bbox_to_anchor(self) -> Any:
        if not self.is_outside:
            return super().get_bbox_to_anchor()
        corner = self._origin + self._corner * self._pixels_a_point
        return Bbox([corner, corner])

    def get_tightbbox(self, renderer: Any = None) -> Any:
        """Only its depth asks a layout engine for room. Its length would squeeze the axes, and is fitted instead."""
        box, axes = self.get_window_extent(renderer), self.parent.bbox
        if self.place == "below":
            return Bbox.from_extents(axes.x0, box.y0, axes.x1, box.y1)
        return Bbox.from_extents(box.x0, axes.y0, box.x1, axes.y1) if self.place == "right" else box

    @property
    def _origin(self) -> Array:
        """A corner of the axes on the legend's side, so that its distance stays the same as they shrink."""
        return np.asarray(self.parent.bbox.p0 if self.place == "below" else self.parent.bbox.p1)

    @property
    def _pixels_a_point(self) -> float:
        return float(self.parent.figure.dpi / 72)

    def fit(self, frame: Bbox, renderer: Any, is_placed: bool = True) -> bool:
        """Choose a layout for panels that cover `frame` with their labels. Returns whether it changed."""
        if self.place is None or self._appearance() != self._as_built:
            return False
        size = np.array((frame if self.is_outside else self.parent.bbox).size)
        if self.is_outside and is_placed:  # the panels have made way for the legend, and would take that room back
            across = int(self.place == "below")
            size[across] += self.get_window_extent(renderer).size[across]
        elif self.is_outside:  # the labels may still hang out of the room that the panels will have
            size /= _OVERHANG
        plan = self._best_plan(*(size * _SHARES.get(self.place, _SHARES_INSIDE) / self._pixels_a_point))
        if plan == self._plan:
            return False
        with rc_context(self._style):
            self._build(self.parent, plan)  # type: ignore[arg-type]
        return True

    def follow(self, frame: Bbox, axes: Bbox, renderer: Any) -> bool:
        """Move to the edge of `frame`, and as near to the middle of `axes` as fits. Returns whether the depth moved."""
        if not self.is_outside:
            return False
        (width, height), gap = self.get_window_extent(renderer).size, _GAP * self._pixels_a_point
        if self.place == "below":
            corner = max(frame.x0, min(axes.x0 + (axes.width - width) / 2, frame.x1 - width)), frame.y0 - gap
        else:
            corner = frame.x1 + gap, min(frame.y1, max(axes.y1, frame.y0 + height))
        before, self._corner = self._corner, np.subtract(corner, self._origin) / self._pixels_a_point
        return bool(abs(self._corner - before)[int(self.place == "below")] > 1)

    def _best_plan(self, usual: Array, utmost: Array) -> _Arrangement:
        """The largest font that fits; failing that the smallest, with the last entries counted and not listed."""
        sizes, like = list(font_sizes(self._largest_font)), self.get_texts()[0]
        texts = [entry.get_label() for entry in self._entries]
        for size, room in [*((size, usual) for size in sizes), (sizes[-1], utmost)]:
            length = room[0] - size * (self.handlelength + self.handletextpad + 2 * self.borderpad)
            labels = [shortened(wrapped(text, length, size, like), _LINES_AN_ENTRY) for text in texts]
            is_legible = room is utmost or all(map(has_same_words, labels, texts))
            if is_legible and (columns := self._columns(labels, size, room)):
                return _Arrangement(tuple(labels), size, columns)
        for kept in range(len(labels) - 2, 0, -1):
            fewer = [*labels[:kept], f"and {len(labels) - kept} more"]
            if columns := self._columns(fewer, size, room):
                return _Arrangement(tuple(fewer), size, columns, len(labels) - kept)
        return _Arrangement(tuple(labels), size, 1)

    def _columns(self, labels: Sequence[str], size: float, room: Array) -> int:
        """The number of columns that gives the least depth within `room`; 0 if none does."""
        widths = [text_width(label, size, self.get_texts()[0]) for label in labels]
        depths = np.array([(label.count("\n") + 1) * _LINE_HEIGHT + self.labelspacing for label in labels]) * size
        lengths = np.array(widths) + size * (self.handlelength + self.handletextpad + self.columnspacing)
        fitting = {}
        for count in range(1, len(labels) + 1):
            columns = np.array_split(np.arange(len(labels)), count)
            across = sum(lengths[column].max() for column in columns) + size * (2 * self.borderpad - self.columnspacing)
            down = max(depths[column].sum() for column in columns) + size * (2 * self.borderpad - self.labelspacing)
            if across <= room[0] and down <= room[1]:
                fitting[count] = round(down if self.place == "below" else across)
        return min(fitting, key=fitting.__getitem__, default=0)
