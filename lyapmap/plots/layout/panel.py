"""One Axes of a figure, with what stands around it: labels, title, letter, colour bar and the legend's entries."""

import itertools
from typing import Any, Self

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colorbar import Colorbar
from matplotlib.colors import TwoSlopeNorm
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, Locator, LogFormatterSciNotation, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox

from lyapmap.errors import InputError
from lyapmap.plots.layout.text import FigureText, FittedText
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.styles import line_colours, preferred

PAD = 2  # points between a panel's labels and whatever is next to them
_LETTER_GAP = 4  # points
_TICK_GAP = 2  # points
_MOST_TICKS = 9
_SOLID_ZOOM = 0.88
_SHORT_LOG_AXIS = 30  # the ratio of its ends

_BAR_GAP, _NARROWEST_BAR, _WIDEST_BAR = 4, 5, 13  # points
_BAR_ASPECT = 22
_MOST_TICKS_A_HALF = 4


class Panel:
    """What draws a result draws into `ax`, and adds its legend handles to `entries`. Text that it gives is typeset."""

    def __init__(
        self, ax: Axes, text: FigureText, options: FigureOptions | None = None, font_size: float | None = None
    ) -> None:
        self.ax, self.text, self.options = ax, text, options or FigureOptions()
        self.entries: list[Any] = []
        self.title = ""
        self.has_cells = False
        self.bar: ColourBarLocator | None = None
        self._font_scale = font_size / rcParams["font.size"] if font_size else 1.0
        self._labels: dict[str, FittedText] = {}
        self._letter: Text | None = None
        self._title_artist = ax.title  # clearing the axes makes a new one

    def font_size(self, size: str | float) -> float:
        """A size such as "small", in this panel's points."""
        return FontProperties(size=size).get_size_in_points() * self._font_scale

    def colours(self, count: int) -> list[Any]:
        return line_colours(count, self.options.cmap)

    @property
    def is_solid(self) -> bool:
        return self.ax.name == "3d"

    def label(self, *labels: str) -> None:
        for axis, label in zip("xyz", labels, strict=False):
            getattr(self.ax, f"set_{axis}label")(label, parse_math=True)

    def name_axes(self, x: object, y: object) -> None:
        self.label(self.text.axis(x), self.text.axis(y))

    def add_colour_bar(self, image: Any, label: str, **style: Any) -> None:
        if self.options.colorbar:
            self.bar = ColourBarLocator(self.ax)
            colour_bar_in(self.bar.cax, image, **style).set_label(label)

    def set_limits(self, axis: str, ends: tuple[float, float]) -> None:
        if ends[0] <= 0 and getattr(self.ax, f"get_{axis}scale")() == "log":
            raise InputError(f"the {axis} axis is logarithmic, so its limits must be positive, not {ends}.")
        self.ax.set(**{f"{axis}lim": ends})

    def inherit_from(self, earlier: Self) -> None:
        """Keep the bar and the legend's entries of an earlier picture in these axes, if it can still be seen."""
        if earlier._title_artist is self._title_artist and not self.has_cells:
            self.bar, self.entries = earlier.bar, earlier.entries + self.entries
        elif earlier.bar and earlier.bar.is_shown:
            self.ax.figure.delaxes(earlier.bar.cax)

    def finish(self, letter: str) -> None:
        """Put up the title and the letter, and set every font."""
        ax, size = self.ax, self.font_size(preferred("axes.titlesize", "medium"))
        labels = {"x": ax.xaxis.label, "y": ax.yaxis.label, **({"bar": self.bar.cax.yaxis.label} if self.bar else {})}
        for axis in (ax.xaxis, ax.yaxis):
            _simplify_log_ticks(axis)
        if self.is_solid:
            _flatten_labels(ax, self.font_size("medium"))
        if self._font_scale != 1:
            self._scale_fonts()
        if letter:
            self._letter = ax.set_title(f"({letter})", loc="left", fontsize=size)
        if self.title:
            labels["title"] = ax.set_title(self.title, loc="center" if letter else None, fontsize=size)
        self._labels = {name: FittedText(label) for name, label in labels.items()}

    def _scale_fonts(self) -> None:
        depth = [self.ax.zaxis] if self.is_solid else []  # type: ignore[attr-defined]
        for axis in (self.ax.xaxis, self.ax.yaxis, *depth, *([self.bar.cax.yaxis] if self.bar else [])):
            size = self.font_size(rcParams["xtick.labelsize" if axis is self.ax.xaxis else "ytick.labelsize"])
            axis.set_tick_params(which="both", labelsize=size)
            axis.get_offset_text().set_fontsize(size)
            axis.label.set_fontsize(self.font_size(rcParams["axes.labelsize"]))

    def fit_text(self, renderer: Any) -> bool:
        """Fit the labels to the present size of the axes. Returns whether any changed."""
        point = self.ax.figure.dpi / 72
        width, height = self.ax.bbox.width / point, self.ax.bbox.height / point
        indent = self._letter.get_window_extent(renderer).width / point + _LETTER_GAP if self._letter else 0
        rooms = {"x": width, "y": height, "bar": height, "title": width - indent}
        changed = [label.fit(rooms[name]) for name, label in self._labels.items()]
        if indent and "title" in self._labels:
            title = self._labels["title"].artist
            title.set_x(max(0.5, (indent + title.get_window_extent(renderer).width / point / 2) / width))
        for axis in () if self.is_solid else (self.ax.xaxis, self.ax.yaxis):
            _thin_ticks(axis, renderer)
        return any(changed)

    def frame(self, renderer: Any) -> Bbox:
        """The axes with their ticks, labels, titles and colour bar, in pixels."""
        bars = [self.bar] if self.bar else []
        boxes = [ax.get_tightbbox(renderer, bbox_extra_artists=bars, for_layout_only=True) for ax in twins_of(self.ax)]
        return Bbox.union([self.ax.bbox, *filter(None, boxes)])


def edges_of(figure: Any) -> Bbox:
    """Unlike `figure.bbox`, this is not cropped while a picture is saved with bbox_inches="tight"."""
    return Bbox.unit().transformed(figure.transSubfigure)


def twins_of(ax: Axes) -> list[Axes]:
    """These axes, and any that lie exactly on them."""
    place = ax.get_position(original=True).extents
    others = [other for other in ax.figure.axes if other is not ax and other.figure is ax.figure]
    placed = [other for other in others if other.get_axes_locator() is None]
    return [ax, *(other for other in placed if np.array_equal(other.get_position(original=True).extents, place))]


def _thin_ticks(axis: Axis, renderer: Any) -> None:
    """Matplotlib allows three digits for a tick's label, and longer ones run together on a short axis."""
    locator, gap = axis.get_major_locator(), _TICK_GAP * axis.axes.figure.dpi / 72
    if not isinstance(locator, AutoLocator):
        return
    for most in range(_MOST_TICKS, 0, -1):
        boxes = [label.get_window_extent(renderer) for label in axis.get_ticklabels() if label.get_text()]
        if not any(one.padded(gap, 0).overlaps(other) for one, other in itertools.pairwise(boxes)):
            return
        if most < len(boxes):
            locator.set_params(nbins=most, min_n_ticks=min(most, 2))


def _flatten_labels(ax: Any, size: float) -> None:
    """Layout engines do not count the labels of Axes in 3-D, so these stay close, and the box leaves them room."""
    ax.set_box_aspect(None, zoom=_SOLID_ZOOM)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_tick_params(pad=(size - 8) / 2)
        axis.labelpad = 1.5 * (size - 8.5)


def _simplify_log_ticks(axis: Axis) -> None:
    """On a short log axis matplotlib writes 0.6 as a product with a power of ten, which takes thrice the room."""
    low, high = sorted(axis.get_view_interval())
    if isinstance(axis.get_major_formatter(), LogFormatterSciNotation) and high < _SHORT_LOG_AXIS * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 5 * low else AutoLocator())
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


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
    """Keeps a bar beside its axes. As a child of these, it makes layout engines count the bar among their labels.

    `Figure.colorbar(ax=...)` leaves a panel narrower than its neighbours, and an inset is missing from `figure.axes`.
    """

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
        width = np.clip(box.height / _BAR_ASPECT, _NARROWEST_BAR * point, _WIDEST_BAR * point)
        place = Bbox.from_bounds(box.x1 + _BAR_GAP * point, box.y0, width, box.height)
        return place.transformed(cax.figure.transSubfigure.inverted())

    def get_subplotspec(self) -> Any:
        """The tight layout asks this of whatever places axes."""
        return self._parent.get_subplotspec()

    @property
    def is_shown(self) -> bool:
        return self.cax in self._parent.figure.axes and self.cax.get_visible()

    def get_tightbbox(self, renderer: Any = None) -> Any:
        return self.cax.get_tightbbox(renderer, for_layout_only=True) if self.is_shown else None
