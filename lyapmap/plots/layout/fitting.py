"""Each time a figure is drawn, its labels and legends are fitted to the room that its panels then have."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.transforms import Bbox

from lyapmap.plots.layout.legends import FittedLegend
from lyapmap.plots.layout.panel import Panel, edges_of, twins_of
from lyapmap.plots.layout.spacing import PanelShrinker
from lyapmap.plots.layout.text import FittedText

_MOST_ROUNDS = 4
_TITLE_SHARE = 0.96
_SAME_SIZE = 0.015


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
        self._shrinker = PanelShrinker()
        self._fitted_to: list[float] = []

    @classmethod
    def of(cls, figure: Figure) -> Fitter:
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
