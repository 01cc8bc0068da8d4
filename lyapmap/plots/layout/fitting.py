"""Each time a figure is drawn, its labels and legends are fitted to the room that its panels then have."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.transforms import Bbox

from lyapmap.plots.layout.legends import FittedLegend
from lyapmap.plots.layout.panel import Panel, twins_of
from lyapmap.plots.layout.spacing import PAD, Spacing, edges_of
from lyapmap.plots.layout.text import FittedText

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROUNDS = 4
_TITLE_SHARE = 0.96
_SAME_SIZE = 0.015


@dataclass
class SharedLegend:
    """A legend, and the panels that it explains."""

    legend: FittedLegend
    panels: Sequence[Panel]
    within: Sequence[FittedLegend] = ()  # the panels' own legends, which this one goes around

    @property
    def is_shown(self) -> bool:
        return self.legend in self.legend.parent.get_children() and self.legend.get_visible()

    def frame(self, frames: Mapping[Panel, Bbox], renderer: Any) -> Bbox:
        """What the legend stands beside. Below, it may reach as far sideways as is free."""
        inner = [legend.get_window_extent(renderer) for legend in self.within if legend.is_outside]
        frame = Bbox.union([*(frames[panel] for panel in self.panels), *inner])
        if self.legend.place != "below":
            return frame
        core, figure = self._core(), self.legend.parent.figure
        column = [box for panel, box in frames.items() if np.allclose(panel.ax.bbox.intervalx, core.intervalx, atol=1)]
        left, right = Bbox.union([frame, *column]).intervalx
        bars = [panel.bar.cax for panel in frames if panel.bar]
        others = [item.get_window_extent(renderer) for item in (*figure.axes, *figure.legends) if item not in bars]
        edges = edges_of(figure).padded(-PAD * figure.dpi / 72)
        left = left if any(box.x0 < core.x0 - 1 for box in others) else edges.x0
        right = right if any(box.x1 > core.x1 + 1 for box in others) else edges.x1
        return Bbox.from_extents(left, frame.y0, right, frame.y1)

    def follow(self, frame: Bbox, renderer: Any) -> bool:
        return self.legend.follow(frame, self._core(), renderer)

    def _core(self) -> Bbox:
        return Bbox.union([panel.ax.bbox for panel in self.panels])


def _framed(legends: Sequence[SharedLegend], panels: Sequence[Panel], renderer: Any) -> Iterator[tuple[Any, Bbox]]:
    frames = {panel: panel.frame(renderer) for panel in panels} if legends else {}
    return ((shared, shared.frame(frames, renderer)) for shared in legends)


class Fitter(Artist):
    """Draws nothing. It is the figure's first artist, and so runs after a layout engine and before any axes."""

    zorder = -1e9

    def __init__(self) -> None:
        super().__init__()
        self.panels: list[Panel] = []
        self.legends: list[SharedLegend] = []
        self.title: FittedText | None = None
        self._spacing = Spacing()
        self._fitted_to: list[float] = []

    @classmethod
    def of(cls, figure: Figure) -> Fitter:
        return next((item for item in figure.artists if isinstance(item, cls)), None) or figure.add_artist(cls())  # type: ignore[return-value]

    def make_way(self, panel: Panel) -> None:
        """A panel takes over from an earlier one in the same axes, and shares one legend with one in twin axes."""
        for shared in [shared for shared in self.legends if shared.legend.parent in twins_of(panel.ax)]:
            shared.legend.remove()
            self.legends.remove(shared)
        for earlier in [earlier for earlier in self.panels if earlier.ax in twins_of(panel.ax)]:
            if earlier.ax is panel.ax:
                panel.take_over(earlier)
                self.panels.remove(earlier)
            else:
                panel.entries = earlier.entries + panel.entries

    def add(self, panels: Sequence[Panel], legends: Sequence[SharedLegend]) -> None:
        """A first fit gives a layout engine something sensible to measure."""
        self.panels += panels
        self.legends += legends
        self._fitted_to = []
        for panel in panels:
            panel.fit_text(None)
        for shared, frame in _framed(legends, panels, None):
            shared.legend.fit(frame, None, is_placed=False)
            shared.follow(frame, None)

    def get_tightbbox(self, renderer: Any = None) -> Any:
        """A picture that is cropped to its contents keeps the whole length of each legend."""
        boxes = [shared.legend.get_window_extent(renderer) for shared in self.legends if shared.is_shown]
        return Bbox.union(boxes) if boxes else None

    def draw(self, renderer: Any) -> None:
        figure: Any = self.figure
        self.panels = [panel for panel in self.panels if panel.ax in figure.axes]
        panels = [panel for panel in self.panels if panel.ax.get_visible()]
        legends = [shared for shared in self.legends if shared.is_shown and {*shared.panels} <= {*panels}]
        engine = figure.get_layout_engine()
        self._space(panels, legends, renderer)
        for _ in range(_MOST_ROUNDS):
            if self._is_fitted() or not self._fit(panels, legends, renderer):
                break
            if isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine):
                self._spacing.undo()
                engine.execute(figure)
            self._space(panels, legends, renderer)
        self._fitted_to = self._sizes()

    def _sizes(self) -> list[float]:
        return [length / panel.ax.figure.dpi for panel in self.panels for length in panel.ax.bbox.size]

    def _is_fitted(self) -> bool:
        """Only roughly, so that text does not wrap anew because another renderer measures it a little differently."""
        sizes = self._sizes()
        return len(sizes) == len(self._fitted_to) and np.allclose(sizes, self._fitted_to, rtol=_SAME_SIZE)

    def _fit(self, panels: Sequence[Panel], legends: Sequence[SharedLegend], renderer: Any) -> bool:
        figure: Any = self.figure
        changed = [panel.fit_text(renderer) for panel in panels]
        if self.title:
            changed.append(self.title.fit(_TITLE_SHARE * edges_of(figure).width * 72 / figure.dpi))
        for shared, frame in _framed(legends, panels, renderer):
            changed += [shared.legend.fit(frame, renderer), shared.follow(frame, renderer)]
        return any(changed)

    def _space(self, panels: Sequence[Panel], legends: Sequence[SharedLegend], renderer: Any) -> None:
        def follow() -> None:
            for shared, frame in _framed(legends, panels, renderer):
                shared.follow(frame, renderer)

        self._spacing.make_room(panels, follow, renderer)
