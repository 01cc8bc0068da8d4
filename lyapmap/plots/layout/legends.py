"""A legend that picks its columns and its font to fit beside its panels.

Matplotlib's legends have a fixed number of columns, and its "outside" places are only for the legend of a whole figure
under constrained layout.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.transforms import Bbox, offset_copy

from lyapmap.plots.layout.panel import PAD, Panel, edges_of
from lyapmap.plots.layout.text import SMALLEST_FONT, font_sizes, has_same_words, shortened, text_width, wrapped
from lyapmap.plots.styles import Array, preferred

# In font sizes, as matplotlib measures them.
_SPACING = {"handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.1, "labelspacing": 0.3, "borderpad": 0.25}
_LINE_HEIGHT = 1.15
_LINES_AN_ENTRY = 3
_SETTINGS = ("legend.", "font.", "text.", "mathtext.", "axes.facecolor", "axes.edgecolor")
_OVERHANG = 1.15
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

    def __init__(self, host: Panel, panels: Sequence[Panel], entries: Sequence[Any], place: str) -> None:
        """It explains `panels`, and becomes the legend of the axes of `host` unless they have one."""
        self.place: str | None = place
        self.panels = panels
        self.inner_legends: Sequence[FittedLegend] = ()  # the panels' own, which this one goes around
        self._ax: Any = host.ax
        self._depth = 0.0  # points from the axes
        self._entries = list({entry.get_label(): entry for entry in entries}.values())
        size = host.font_size(preferred("legend.fontsize", "small"))
        self._largest_font = max(size, min(SMALLEST_FONT, host.font_size("medium")))
        # The figure may be drawn after the user's style has ended.
        self._style: Any = {name: rcParams[name] for name in rcParams if name.startswith(_SETTINGS)}
        self._options = {name: preferred(f"legend.{name}", ours) for name, ours in _SPACING.items()}
        if self.is_outside:
            self._options |= {"loc": "upper left", "borderaxespad": 0, "frameon": False}
        else:
            self._options |= {"loc": place, "framealpha": preferred("legend.framealpha", 1)}
        self._build(_Arrangement(tuple(entry.get_label() for entry in self._entries), self._largest_font, 1))
        if host.ax.get_legend() is None:
            host.ax.legend_ = self
        else:
            host.ax.add_artist(self).set_clip_on(False)

    def _build(self, arrangement: _Arrangement) -> None:
        """Matplotlib lays a legend out only when it is made. Making it anew in place keeps references to it good."""
        place, shown = self.place, self._entries[: len(self._entries) - arrangement.left_out]
        handles = [*shown, *[text_entry("")] * bool(arrangement.left_out)]
        style: dict[str, Any] = self._options | {"ncols": arrangement.columns, "fontsize": arrangement.font_size}
        # A label that begins with an underscore would hide its entry, so the text comes afterwards.
        with rc_context(self._style):
            super().__init__(self._ax, handles, ["entry"] * len(handles), **style)
        for text, handle, label in zip(self.get_texts(), self.legend_handles, arrangement.labels, strict=True):
            text.set(text=label, parse_math=True)
            handle.set_label(label)  # type: ignore[union-attr]
        self.place, self._arrangement, self._as_built = place, arrangement, self._appearance()

    def remove(self) -> None:
        if self._ax.get_legend() is self:
            self._ax.legend_ = None
        else:
            self.set_visible(False)

    def _appearance(self) -> list[Any]:
        texts = [(text.get_text(), text.get_fontsize(), text.get_color()) for text in self.findobj(Text)]
        return [*texts, self.get_frame_on(), self.get_visible(), self.get_in_layout()]

    def set_loc(self, loc: Any = None) -> None:
        if self.is_outside:
            self.set_bbox_to_anchor(None)
        super().set_loc(loc)
        self.place = None

    def set_bbox_to_anchor(self, bbox: Any, transform: Any = None) -> None:
        super().set_bbox_to_anchor(bbox, transform)
        self.place = None

    @property
    def is_outside(self) -> bool:
        return self.place in _SHARES

    @property
    def is_shown(self) -> bool:
        return self in self._ax.get_children() and self.get_visible()

    def get_tightbbox(self, renderer: Any = None) -> Any:
        """Only its depth asks a layout engine for room. Its length would squeeze the axes, and is fitted instead."""
        box, axes = self.get_window_extent(renderer), self._ax.bbox
        if self.place == "below":
            return Bbox.from_extents(axes.x0, box.y0, axes.x1, box.y1)
        return Bbox.from_extents(box.x0, axes.y0, box.x1, axes.y1) if self.place == "right" else box

    @property
    def _panels_box(self) -> Bbox:
        return Bbox.union([panel.ax.bbox for panel in self.panels])

    def frame(self, frames: Mapping[Panel, Bbox], renderer: Any) -> Bbox:
        """What the legend stands beside, given every panel's frame. Below, it reaches as far sideways as is free."""
        inner = [legend.get_window_extent(renderer) for legend in self.inner_legends if legend.is_outside]
        frame = Bbox.union([*(frames[panel] for panel in self.panels), *inner])
        if self.place != "below":
            return frame
        axes, figure = self._panels_box, self._ax.figure
        column = [box for panel, box in frames.items() if np.allclose(panel.ax.bbox.intervalx, axes.intervalx, atol=1)]
        left, right = Bbox.union([frame, *column]).intervalx
        bars = [panel.bar.cax for panel in frames if panel.bar]
        others = [item.get_window_extent(renderer) for item in (*figure.axes, *figure.legends) if item not in bars]
        edges = edges_of(figure).padded(-PAD * figure.dpi / 72)
        left = left if any(box.x0 < axes.x0 - 1 for box in others) else edges.x0
        right = right if any(box.x1 > axes.x1 + 1 for box in others) else edges.x1
        return Bbox.from_extents(left, frame.y0, right, frame.y1)

    def move_beside(self, frame: Bbox, renderer: Any) -> bool:
        """As near to the middle or the top of the panels as fits. Returns whether its distance from them changed."""
        if not self.is_outside:
            return False
        (width, height), axes, point = self.get_window_extent(renderer).size, self._panels_box, self._ax.figure.dpi / 72
        # Anchored to a corner of the axes on its own side, it keeps its distance as they shrink.
        if self.place == "below":
            anchor, x = (0, 0), max(frame.x0, min(axes.x0 + (axes.width - width) / 2, frame.x1 - width))
            y = frame.y0 - PAD * point
        else:
            anchor, x, y = (1, 1), frame.x1 + PAD * point, min(frame.y1, max(axes.y1, frame.y0 + height))
        x, y = ((x, y) - self._ax.transAxes.transform(anchor)) / point
        super().set_bbox_to_anchor(anchor, offset_copy(self._ax.transAxes, self._ax.figure, x, y, units="points"))
        before, self._depth = self._depth, y if self.place == "below" else x
        return bool(abs(self._depth - before) > 1)

    def fit(self, frame: Bbox, renderer: Any, has_room: bool = True) -> bool:
        """Choose the font and the columns. Returns whether they changed."""
        if self.place is None or self._appearance() != self._as_built:
            return False
        size = np.array((frame if self.is_outside else self._ax.bbox).size)
        if self.is_outside and has_room:  # the panels have made way for the legend, and would take that room back
            across = int(self.place == "below")
            size[across] += self.get_window_extent(renderer).size[across]
        elif self.is_outside:  # the labels may still hang out of the room that the panels will have
            size /= _OVERHANG
        arrangement = self._best_arrangement(
            *(size * _SHARES.get(self.place, _SHARES_INSIDE) * 72 / self._ax.figure.dpi)
        )
        if arrangement == self._arrangement:
            return False
        self._build(arrangement)
        return True

    def _best_arrangement(self, usual: Array, utmost: Array) -> _Arrangement:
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
        """The number of columns that gives the least depth within `room`; 0 if none does.

        From the words' widths, since building a legend for each trial would take seconds.
        """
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
