"""The figure that a result is drawn on: a new one of the size asked for, or the user's own Axes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapmap.errors import InputError
from lyapmap.io.notebook import show_once
from lyapmap.plots.layout.fitting import Fitter
from lyapmap.plots.layout.legends import FittedLegend
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.layout.text import SMALLEST_FONT, FigureText, FittedText
from lyapmap.plots.options import OUTSIDE, FigureOptions
from lyapmap.plots.saving import prepare_for_print
from lyapmap.plots.styles import preferred

_PAGE_HEIGHT = 9.0  # inches
_TEXT_HEIGHT = 0.4  # inches that titles and legends add to a figure, however narrow it is
_USUAL_LEGEND = 0.2  # inches of that
_FONTS = ((1.7, SMALLEST_FONT), (2.2, 7.0), (7.5, 8.0))  # for panels up to this many inches wide, this many points
_ALPHABET = 26


@dataclass(frozen=True)
class PanelGrid:
    """How panels are best arranged when no size is asked for.

    panel:     the size of one, in inches.
    narrowest: the width below which fewer columns are better.
    heights:   for one column of panels over the same horizontal axis, their relative heights.
    same_axes: all panels have the same axes, so only the outer ones are labelled.
    solid:     so many of the first panels are in 3-D.
    """

    count: int
    columns: int
    panel: tuple[float, float]
    narrowest: float = 2.2
    heights: Sequence[float] | None = None
    same_axes: bool = False
    solid: int = 0

    def rows(self) -> int:
        return math.ceil(self.count / self.columns)

    def within(self, width: float, height: float | None) -> Self:
        """The columns that suit a figure of this size."""
        if self.heights:
            return self
        choices = [replace(self, columns=math.ceil(self.count / rows)) for rows in range(1, self.count + 1)]
        if height is None:
            fitting = [one for one in choices if one.columns <= min(self.columns, width / self.narrowest)]
            return fitting[0] if fitting else choices[-1]
        return max(
            choices, key=lambda one: min(width / one.columns / self.panel[0], height / one.rows() / self.panel[1])
        )


class FigureBuilder:
    """Hands out panels to what draws a result, and then finishes them as the options ask."""

    def __init__(self, text: FigureText, options: FigureOptions, ax: object = None) -> None:
        self.text, self.options, self._given = text, options, _checked_axes(ax)
        if self._given and options.size:
            raise InputError("size makes a new figure, so it cannot go with ax=. Give your own figure its size.")
        self.shared_entries: list[Any] = []
        self._panels: list[Panel] = []
        self._layout: PanelGrid | None = None
        self._is_grid = False  # the panels were arranged here, and not by the user
        self._new_figure: Figure | None = None

    @property
    def is_one_axes(self) -> bool:
        return len(self._given) == 1

    @property
    def has_several_panels(self) -> bool:
        return len(self._panels) > 1

    @property
    def has_solid_axes(self) -> bool:
        return any(ax.name == "3d" for ax in self._given)

    @property
    def is_new(self) -> bool:
        return not self._given

    def panel(self, size: tuple[float, float], is_solid: bool = False) -> Panel:
        """The only panel. `size` is in inches."""
        (panel,) = self.panels(PanelGrid(1, 1, tuple(preferred("figure.figsize", size)), solid=is_solid))
        self._layout = None
        return panel

    def panels(self, layout: PanelGrid) -> list[Panel]:
        """Row by row. One Axes of the user's is divided among them."""
        width = None
        if len(self._given) == layout.count:
            axes = self._given
        elif self.is_one_axes:
            axes, layout, width = _divided(self._given[0], layout)
        elif self._given:
            raise InputError(f"this picture needs {layout.count} Axes, but ax= has {len(self._given)}.")
        else:
            axes, layout, width = self._open(layout)
        if any(ax.name != "3d" for ax in axes[: layout.solid]):
            raise InputError("a portrait in 3-D needs Axes that were made with projection='3d'.")
        font_size = self.options.font_size
        if width and not font_size and preferred("font.size", None) is None:
            font_size = next((points for inches, points in _FONTS if width / layout.columns <= inches), None)
        self._layout, self._panels = layout, [Panel(ax, self.text, self.options, font_size) for ax in axes]
        self._is_grid = len(self._given) != layout.count
        return self._panels

    def _open(self, layout: PanelGrid) -> tuple[list[Axes], PanelGrid, float | None]:
        import matplotlib.pyplot as plt

        width, height = self.options.size or (None, None)
        layout = layout.within(width, height) if width else layout
        size = layout.panel[0] * layout.columns, layout.panel[1] * layout.rows()
        if width:
            size = width, height or _height_for(width, size, layout)
        self._new_figure = plt.figure(figsize=size, dpi=self.options.dpi, layout="constrained")
        grid = self._new_figure.add_gridspec(layout.rows(), layout.columns, height_ratios=layout.heights)
        return _filled(self._new_figure, grid, layout, []), layout, width

    def discard(self) -> None:
        """Close the figure, if it was opened here."""
        if self._new_figure:
            import matplotlib.pyplot as plt

            plt.close(self._new_figure)

    def finish(self, caption: str) -> Any:
        """Returns the Axes of an only panel, and else the Figure. `caption` heads a new figure that has no title."""
        panels, title = self._panels, self.options.title
        self._apply_axis_options()
        if self._layout and self._is_grid:
            _label_outer(panels, self._layout)
        if title is not None:
            caption = self.text.label(title)
            if len(panels) == 1:
                panels[0].title, caption = caption, ""
            elif not self.is_new:  # the head of the figure is the user's
                panels[0].title = ": ".join(filter(None, [caption, panels[0].title]))
        figure = _root(panels[0].ax)
        fitter = Fitter.of(figure)
        for panel, letter in zip(panels, self._letters(), strict=True):
            fitter.merge_with_earlier(panel)
            panel.finish(letter)
        if self.is_new and caption:
            size = panels[0].font_size(preferred("figure.titlesize", "medium"))
            fitter.title = FittedText(figure.suptitle(caption, fontsize=size))
        fitter.add(panels, legends := self._legends())
        if self.is_new and self.options.size and self.options.size[1] is None:
            _grow_for_legends(figure, legends)
        prepare_for_print(figure, self.options.dpi)
        if self.is_new:
            show_once(figure)
        return figure if self._layout else panels[0].ax

    def _apply_axis_options(self) -> None:
        """They go to every panel that has the first one's quantity on that axis."""
        options, first = self.options, self._panels[0]
        vertical = options.ylim or (None if first.has_cells else options.limits)
        for axis, label, ends in (("x", options.xlabel, options.xlim), ("y", options.ylabel, vertical)):
            labels = [getattr(panel.ax, f"{axis}axis").label for panel in self._panels]
            quantity = labels[0].get_text()
            for panel, artist in zip(self._panels, labels, strict=True):
                if artist.get_text() == quantity:
                    artist.set_text(quantity if label is None else self.text.label(label))
                    if ends:
                        panel.set_limits(axis, ends)

    def _letters(self) -> list[str]:
        count, first = len(self._panels), self.options.letters
        first = "a" if first is None and count > 1 else first
        if not isinstance(first, str):
            return [""] * count
        start = ord("A" if first.isupper() else "a")
        places = [divmod(ord(first) - start + index, _ALPHABET) for index in range(count)]
        return [chr(start + letter) * (turn + 1) for turn, letter in places]

    def _legends(self) -> list[FittedLegend]:
        """Panels that are alike, or stacked, share all their entries."""
        layout, panels, place = self._layout, self._panels, self.options.legend
        if place is None:
            return []
        shared = self.shared_entries
        if len(panels) == 1 or (layout and (layout.same_axes or layout.heights)):
            shared, own = [*(entry for panel in panels for entry in panel.entries), *shared], []
        else:
            own = [FittedLegend(panel, [panel], panel.entries, place) for panel in panels if panel.entries]
        if not shared:
            return own
        host = panels[0]
        if place in OUTSIDE:  # the lowest or the rightmost panel makes room for it
            boxes = [panel.ax.get_position(original=True) for panel in panels]
            host = panels[int(np.argmin([box.y0 if place == "below" else -box.x1 for box in boxes]))]
        whole = FittedLegend(host, panels, shared, place)
        whole.inner_legends = own
        return [*own, whole]


def _grow_for_legends(figure: Figure, legends: Sequence[FittedLegend]) -> None:
    """Where only the width is given, long legends make the figure taller, and not its panels flatter."""
    rows: dict[tuple[float, int], float] = {}
    for legend in (legend for legend in legends if legend.place == "below"):
        row = round(min(panel.ax.bbox.y0 for panel in legend.panels)), len(legend.panels)
        rows[row] = max(rows.get(row, 0), legend.get_window_extent().height / figure.dpi - _USUAL_LEGEND)
    width, height = figure.get_size_inches()
    figure.set_figheight(min(height + sum(rows.values()), max(height, _PAGE_HEIGHT, width)))


def _root(ax: Axes) -> Figure:
    return ax.get_figure(root=True)  # type: ignore[return-value]


def _checked_axes(ax: object) -> list[Axes]:
    if ax is None:
        return []
    axes: list[Any] = list(np.ravel(np.array(list(ax), object))) if isinstance(ax, Iterable) else [ax]
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}; or else one for each panel.")
    if len({_root(one) for one in axes}) > 1 or len(set(axes)) < len(axes):
        raise InputError("the Axes in ax= must be different ones, of one figure.")
    return axes


def _height_for(width: float, natural: tuple[float, float], layout: PanelGrid) -> float:
    shrinkage = width / natural[0]
    # Stacked panels have their labels along their height, which therefore shrinks less.
    height = natural[1] * (math.sqrt(shrinkage) if layout.heights and shrinkage < 1 else shrinkage)
    return min(height + _TEXT_HEIGHT * max(0, 1 - shrinkage), max(_PAGE_HEIGHT, width))


def _filled(figure: Any, grid: Any, layout: PanelGrid, axes: list[Axes]) -> list[Axes]:
    for index in range(len(axes), layout.count):
        first = axes[0] if axes else None
        shared = {"sharex": first} if layout.heights else {"sharex": first, "sharey": first} if layout.same_axes else {}
        is_solid = index < layout.solid or (first is not None and first.name == "3d" and not layout.solid)
        axes.append(figure.add_subplot(grid[index], projection="3d" if is_solid else None, **shared))
    return axes


def _divided(ax: Axes, layout: PanelGrid) -> tuple[list[Axes], PanelGrid, float]:
    """`ax` becomes the first panel, in a grid that takes its place."""
    if (slot := ax.get_subplotspec()) is None:
        raise InputError(f"this picture has {layout.count} panels. Give as many Axes, or one that is a subplot.")
    width, height = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
    layout = layout.within(width, height)
    grid = slot.subgridspec(layout.rows(), layout.columns, height_ratios=layout.heights)
    ax.set_subplotspec(grid[0])
    return _filled(ax.figure, grid, layout, [ax]), layout, width


def _label_outer(panels: Sequence[Panel], layout: PanelGrid) -> None:
    """Unlike `Axes.label_outer`, this keeps the labels of a panel above a gap in the last row."""
    for index, panel in enumerate(panels):
        if (layout.same_axes or layout.heights) and index + layout.columns < layout.count:
            panel.ax.set_xlabel("")
            panel.ax.tick_params(which="both", labelbottom=False)
            panel.ax.xaxis.get_offset_text().set_visible(False)
        if layout.same_axes and index % layout.columns:
            panel.ax.set_ylabel("")
            panel.ax.tick_params(which="both", labelleft=False)
            panel.ax.yaxis.get_offset_text().set_visible(False)
