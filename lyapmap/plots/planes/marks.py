"""Where species are lost and classes in doubt: hatches and dots on a plane, and bars over one axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, IdentityTransform

from lyapmap.errors import InputError
from lyapmap.io.typesetting import Typesetter
from lyapmap.plots.layout.legends import swatch
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.planes.cells import Sight, axis_scale, cell_edges
from lyapmap.plots.selection import drawn_part, swept_axes
from lyapmap.plots.styles import DISTINCT, DOUBTFUL_COLOUR, Array
from lyapmap.sweeps.outputs import SpectrumClass

_DIRECTIONS = ((1, 1), (1, -1), (1, 0), (0, 1))
_INKS = ("#000000", "#e00000", "#0040ff")
# Points, in a panel of the usual size.
_SPACING, _WIDTH, _CASED_WIDTH, _SAMPLE = 8.0, 0.55, 1.25, 0.25
_USUAL_PANEL, _LEAST_SCALE = 260, 0.6
_LONGEST_OUTLINE = 5  # in sides of the plane; a longer one is ragged, and would be a black speckle
_PITCH, _DOT, _RIM = 2.8, 1.2, 0.26  # points
_ENTRY_SIZE = 6.5  # points
_BAR, _ALL_BARS = 0.045, 0.3  # of a panel's height
_BAR_FILL = 0.75
# Those that a class has too come last.
_BAR_COLOURS = [*(DISTINCT[index] for index in (9, 5, 6, 4, 7, 3, 10, 2, 1, 8, 0)), "#000000"]


@dataclass(frozen=True)
class MarkedCells:
    """Some cells, over the values of the axes."""

    label: str
    cells: Array
    axes: Sequence[Array]


@dataclass(frozen=True)
class Hatch:
    """Number `index` of `count` hatches that may overlap. Those of one direction take turns, each in its own ink."""

    index: int
    count: int

    @property
    def direction(self) -> Array:
        return np.array(_DIRECTIONS[self.index % len(_DIRECTIONS)], float)

    @property
    def ink(self) -> str:
        return _INKS[self.index // len(_DIRECTIONS) % len(_INKS)]

    def offsets(self, reach: float, spacing: float) -> Array:
        """The distances of the lines from the middle of a panel."""
        turn, turns = self.index // len(_DIRECTIONS), -(-self.count // len(_DIRECTIONS))
        lines = np.ceil(reach / (spacing * turns))
        return np.asarray((np.arange(-lines, lines + 1) * turns + turn) * spacing)

    def legend_entry(self, label: str) -> Line2D:
        """The legend's entry: a square with two of the lines."""
        half, across = self.direction * (2 / 3 if self.direction.all() else 1), self.direction[::-1] * (1, -1) / 3
        lines = [Path([middle - half, middle + half]) for middle in (across, -across)]
        square = Path([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)], closed=True)
        style: dict[str, Any] = {"mfc": "none", "mec": self.ink, "mew": _WIDTH, "ms": _ENTRY_SIZE, "linestyle": "none"}
        return Line2D([], [], marker=Path.make_compound_path(square, *lines), label=label, **style)


def _runs(flags: Array) -> tuple[Array, Array, Array]:
    """The row, the first column and the column past the last, of each run of True along a row."""
    rows, columns = np.nonzero(np.diff(flags, prepend=False, append=False, axis=1))
    return rows[::2], columns[::2], columns[1::2]


def _strokes(starts: Array, ends: Array) -> Path:
    return Path(np.stack([starts, ends], 1).reshape(-1, 2), np.tile([Path.MOVETO, Path.LINETO], len(starts)))


class _OverCells(Artist):
    """Marks over the cells (x[i], y[j]) for which cells[i, j] is true. They keep their size on the page."""

    zorder = 2

    def __init__(self, ax: Axes, x: Array, y: Array, cells: Array) -> None:
        super().__init__()
        (x, columns), (y, rows) = np.unique(x, return_index=True), np.unique(y, return_index=True)
        self._ax, self._edges = ax, (cell_edges(x, axis_scale(x)), cell_edges(y, axis_scale(y)))
        self._cells = np.pad(cells[np.ix_(columns, rows)], 1)  # what lies outside the plane is not marked
        self.set_in_layout(False)
        ax.add_artist(self)

    def _are_marked(self, points: Array) -> Array:
        """The points are in pixels, as the axes now are."""
        marked = ((self._ax.bbox.p0 <= points) & (points <= self._ax.bbox.p1)).all(-1)
        values = self._ax.transData.inverted().transform(points[marked]).T
        marked[marked.copy()] = self._cells[tuple(map(np.searchsorted, self._edges, values))]
        return np.asarray(marked)


class Stipple(_OverCells):
    """Dots, which show on any colour and leave it to be seen."""

    def draw(self, renderer: Any) -> None:
        if not self.get_visible():
            return
        point, box = renderer.points_to_pixels(1), self._ax.bbox
        x, y = np.meshgrid(*(np.arange(low, high, _PITCH * point) for low, high in (box.intervalx, box.intervaly)))
        x[::2] += _PITCH * point / 2
        points = np.stack([x, y + _PITCH * point / 2], -1).reshape(-1, 2)
        if len(points := points[self._are_marked(points)]):
            pen, dot = renderer.new_gc(), Affine2D().scale(_DOT * point / 2)
            pen.set_clip_rectangle(box)
            pen.set_foreground("white")
            pen.set_linewidth(_RIM)
            renderer.draw_markers(pen, Path.unit_circle(), dot, Path(points), IdentityTransform(), (0, 0, 0, 1))
            pen.restore()

    @staticmethod
    def legend_entry(label: str) -> Line2D:
        places = ((-2, -1.5), (2, -1.5), (0, 1.5), (-4, 1.5), (4, 1.5))
        dots = Path.make_compound_path(*(Path.circle(place, 0.75) for place in places))
        style: dict[str, Any] = {"color": "black", "mew": 0, "ms": 1.2 * _ENTRY_SIZE, "linestyle": "none"}
        return Line2D([], [], marker=dots, label=label, **style)


class Hatching(_OverCells):
    """Lines, and the outline of the cells unless it is ragged.

    Matplotlib's own hatches fill a path, which on a speckled plane has millions of corners, and in PostScript they
    cannot have the white edge that shows them on dark cells. These are plain strokes, bounded in number by the panel.
    """

    def __init__(self, ax: Axes, x: Array, y: Array, cells: Array, hatch: Hatch) -> None:
        super().__init__(ax, x, y, cells)
        self._hatch = hatch
        self._outline = self._traced()

    def _traced(self) -> list[Path]:
        (x, y), cells = self._edges, self._cells
        upright, level = np.diff(cells[:, 1:-1], axis=0), np.diff(cells[1:-1], axis=1).T
        if upright.sum() / len(y) + level.sum() / len(x) > _LONGEST_OUTLINE:
            return []
        (i, bottom, top), (j, left, right) = _runs(upright), _runs(level)
        return [
            _strokes(np.column_stack([x[i], y[bottom]]), np.column_stack([x[i], y[top]])),
            _strokes(np.column_stack([x[left], y[j]]), np.column_stack([x[right], y[j]])),
        ]

    def _lines(self, spacing: float, step: float) -> Path:
        """In pixels, as the axes now are."""
        box, along = self._ax.bbox, self._hatch.direction / np.hypot(*self._hatch.direction)
        reach, across = np.hypot(*box.size) / 2, along[::-1] * (1, -1)
        middles = (box.p0 + box.p1) / 2 + np.outer(self._hatch.offsets(reach, spacing), across)
        points = middles[:, None] + np.outer(np.arange(-reach, reach, step), along)
        line, first, last = _runs(self._are_marked(points))
        return _strokes(points[line, first] - along * step / 2, points[line, last - 1] + along * step / 2)

    def draw(self, renderer: Any) -> None:
        if not self.get_visible():
            return
        point = renderer.points_to_pixels(1)
        scale = np.clip(min(self._ax.bbox.size) / point / _USUAL_PANEL, _LEAST_SCALE, 1)
        outline = map(self._ax.transData.transform_path, self._outline)
        paths = [self._lines(_SPACING * scale * point, _SAMPLE * point), *outline]
        pen = renderer.new_gc()
        pen.set_clip_rectangle(self._ax.bbox)
        for colour, width in (("white", _CASED_WIDTH), (self._hatch.ink, _WIDTH)):
            pen.set_foreground(colour)
            pen.set_linewidth(width * np.sqrt(scale))
            for path in filter(len, paths):
                renderer.draw_path(pen, path, IdentityTransform())
        pen.restore()


def check_has_doubt(dataset: xr.Dataset) -> None:
    if not {"doubtful", "doubtful_share"} & {*dataset.data_vars}:
        raise InputError(
            "this result does not say which cells are doubtful. Sweep again, with doubtful among the variables, as it "
            "is by default."
        )


def losses_of(dataset: xr.Dataset, axes: Sequence[str], text: Typesetter) -> list[MarkedCells]:
    """Where each species is lost while others survive. Those that are always lost together share a mark."""
    if "extinct" not in dataset.data_vars or {*swept_axes(dataset, "extinct")} != {*axes}:
        return []
    part, _ = drawn_part(dataset, "extinct")
    names = np.atleast_1d(part["variable"].values)
    lost = part["extinct"].transpose(*axes, ...).values.reshape(*(part.sizes[axis] for axis in axes), len(names))
    if "spectrum_class" in part:
        lost = lost & (part["spectrum_class"].transpose(*axes).values != SpectrumClass.EXTINCT)[..., None]
    together: dict[bytes, list[int]] = {}
    for index in range(len(names)):
        if lost[..., index].any():
            together.setdefault(np.packbits(lost[..., index]).tobytes(), []).append(index)
    values = [part[axis].values for axis in axes]
    return [
        MarkedCells(f"{', '.join(map(text.name, names[group]))} lost", lost[..., group[0]], values)
        for group in together.values()
    ]


def hatch_losses(ax: Axes, losses: Sequence[MarkedCells], options: FigureOptions) -> tuple[list[Any], list[Any]]:
    """Those that can be seen. Returns the artists, and their entries for a legend."""
    losses = [loss for loss in losses if Sight(loss.axes[0], loss.axes[1], options).shows(loss.cells)]
    pairs = [(loss, Hatch(index, len(losses))) for index, loss in enumerate(losses)]
    artists = [Hatching(ax, loss.axes[0], loss.axes[1], loss.cells, hatch) for loss, hatch in pairs]
    return artists, [hatch.legend_entry(loss.label) for loss, hatch in pairs]


def draw_bars(panel: Panel, dataset: xr.Dataset, axis: str) -> None:
    """A row for each lost species and one for doubt, as the options ask, in room that is added above the picture."""
    losses = losses_of(dataset, [axis], panel.text) if panel.options.lost_species else []
    rows = [(loss, _BAR_COLOURS[index % len(_BAR_COLOURS)]) for index, loss in enumerate(losses)]
    if panel.options.doubtful:
        doubtful = drawn_part(dataset, "doubtful")[0]["doubtful"]
        if doubtful.any():
            rows.append((MarkedCells("doubtful", doubtful.values, [doubtful[axis].values]), DOUBTFUL_COLOUR))
    if not rows:
        return
    ax, height = panel.ax, min(_BAR, _ALL_BARS / len(rows))
    scale, xlim = ax.yaxis.get_transform(), ax.get_xlim()
    low, high = scale.transform(np.array(ax.get_ylim()))
    for number, (marked, colour) in enumerate(rows, 1):
        x, order = np.unique(marked.axes[0], return_index=True)
        edges, (_, first, last) = cell_edges(x, axis_scale(x)), _runs(marked.cells[None, order])
        spans = list(zip(edges[first], edges[last] - edges[first], strict=True))
        # The edge keeps a single cell visible.
        style: dict[str, Any] = {"color": colour, "linewidth": 0.3, "zorder": 3, "label": marked.label}
        ax.broken_barh(spans, (1 - number * height, _BAR_FILL * height), transform=ax.get_xaxis_transform(), **style)
        panel.entries.append(swatch(marked.label, colour))
    top = low + (high - low) / (1 - len(rows) * height)
    ax.set(xlim=xlim, ylim=scale.inverted().transform(np.array([low, top])))
