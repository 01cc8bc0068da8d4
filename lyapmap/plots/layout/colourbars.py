"""A colour bar that stays beside its axes, whatever lays the figure out.

`Figure.colorbar(ax=...)` leaves a panel narrower than its neighbours, and an inset is missing from `figure.axes`.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import Locator, MaxNLocator
from matplotlib.transforms import Bbox

_GAP, _NARROWEST, _WIDEST = 4, 5, 13  # points
_ASPECT = 22
_MOST_TICKS_A_HALF = 4


class _TwoSlopeLocator(Locator):
    """Each side of zero has its own scale, and so its own ticks."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        half = MaxNLocator(np.clip(axis.get_tick_space() // 2, 1, _MOST_TICKS_A_HALF), steps=[1, 2, 5, 10])
        ticks = np.unique([*half.tick_values(low, 0), *half.tick_values(0, high)])
        return ticks[(low <= ticks) & (ticks <= high)]


def colour_bar_in(cax: Axes, image: Any, **style: Any) -> Colorbar:
    if isinstance(image.norm, TwoSlopeNorm):
        style["ticks"] = _TwoSlopeLocator()
    return cax.figure.colorbar(image, cax=cax, **style)


class ColourBarLocator(Artist):
    """Places a bar's axes. As a child of the main axes, it makes layout engines count the bar among their labels."""

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._parent, current = ax, ax.figure.gca()
        self.cax = ax.figure.add_axes(ax.get_position().bounds, label="<colorbar>", axes_locator=self)
        ax.figure.sca(current)
        ax.add_artist(self).set_clip_on(False)

    def __call__(self, cax: Axes, renderer: Any) -> Any:
        if self._parent.get_axes_locator() is None:
            self._parent.apply_aspect()
        box, point = self._parent.bbox, cax.figure.dpi / 72
        width = np.clip(box.height / _ASPECT, _NARROWEST * point, _WIDEST * point)
        place = Bbox.from_bounds(box.x1 + _GAP * point, box.y0, width, box.height)
        return place.transformed(cax.figure.transSubfigure.inverted())

    def get_subplotspec(self) -> Any:
        """The tight layout asks this of whatever places axes."""
        return self._parent.get_subplotspec()

    @property
    def is_shown(self) -> bool:
        return self.cax in self._parent.figure.axes and self.cax.get_visible()

    def get_tightbbox(self, renderer: Any = None) -> Any:
        return self.cax.get_tightbbox(renderer, for_layout_only=True) if self.is_shown else None
