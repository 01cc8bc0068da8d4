"""Cells, drawn truly on even, log or uneven axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray

from lyapmap.plots.layout.legends import swatch
from lyapmap.plots.options import FigureOptions

_EMPTY = (1, 1, 1, 0)  # white where a format has no transparency
LEAST_SEEN = 5e-4  # of a plane: at one column, the area of a printed letter
_UNDER_THE_FRAME = 0.004  # of a side


def _is_even(values: NDArray[Any]) -> bool:
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - line).max() <= 0.01 * abs(values[-1] - values[0]) / len(values))


def axis_scale(values: ArrayLike) -> str:
    """The scale on which values were spaced: "log" if they are even, or far more even, there."""
    values = np.unique(values)
    if len(values) < 3 or values[0] <= 0 or _is_even(values):
        return "linear"
    logs = np.log(values)
    widest_share = [np.diff(axis).max() / (axis[-1] - axis[0]) for axis in (values, logs)]
    return "log" if _is_even(logs) or (values[-1] > 100 * values[0] and widest_share[1] < widest_share[0]) else "linear"


def cell_edges(values: NDArray[Any], scale: str = "linear") -> NDArray[np.float64]:
    """Each cell reaches halfway to its neighbours. `values` ascend."""
    if scale == "log":
        return np.exp(cell_edges(np.log(values)))
    if len(values) == 1:
        return np.asarray(values[0] + np.array([-0.5, 0.5]) * (abs(values[0]) * 0.1 or 1))
    middles = (values[1:] + values[:-1]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])


class Sight:
    """The part of a plane that is in view, and how much of it each cell covers. Cells under the frame cover none."""

    def __init__(self, x: ArrayLike, y: ArrayLike, options: FigureOptions | None = None) -> None:
        views = (options.xlim, options.ylim) if options else (None, None)
        self._axes = [_Axis(np.asarray(values), view) for values, view in zip((x, y), views, strict=True)]

    def share(self, cells: ArrayLike) -> float:
        return float(self._axes[0].weights @ np.asarray(cells, np.float32) @ self._axes[1].weights)

    def shows(self, cells: ArrayLike) -> bool:
        return self.share(cells) >= LEAST_SEEN

    def shares(self, codes: NDArray[Any]) -> dict[int, float]:
        """Of each code from 1 up that occurs."""
        weights = np.outer(*(axis.weights for axis in self._axes))
        totals = np.bincount(codes[codes > 0], weights[codes > 0])
        return {code: totals[code] for code in np.flatnonzero(np.bincount(codes[codes > 0])).tolist()}

    def at(self, cells: NDArray[Any], places: NDArray[Any]) -> NDArray[Any]:
        """The cells on a square grid, at these shares of the view's sides; 0 off the plane."""
        return np.pad(cells, (0, 1))[np.ix_(*(axis.cells_at(places) for axis in self._axes))]

    def values_at(self, place: NDArray[Any]) -> list[float]:
        return [axis.value_at(share) for axis, share in zip(self._axes, place, strict=True)]


class _Axis:
    def __init__(self, values: NDArray[Any], view: tuple[float, float] | None) -> None:
        ascending, self._order = np.unique(values, return_index=True)
        self._is_log = axis_scale(ascending) == "log"
        edges = cell_edges(np.log(ascending) if self._is_log else ascending)
        self._ends = edges[[0, -1]] if view is None else np.log(np.maximum(view, 1e-300)) if self._is_log else view
        self._edges = (edges - self._ends[0]) / (self._ends[1] - self._ends[0])
        self.weights = np.zeros(len(values), np.float32)
        self.weights[self._order] = np.diff(self._edges.clip(_UNDER_THE_FRAME, 1 - _UNDER_THE_FRAME))

    def cells_at(self, shares: NDArray[Any]) -> NDArray[Any]:
        return np.array([-1, *self._order, -1])[np.searchsorted(self._edges, shares)]

    def value_at(self, share: float) -> float:
        value = self._ends[0] + share * (self._ends[1] - self._ends[0])
        return float(np.exp(value) if self._is_log else value)


class _Overlay(AxesImage):
    """Cells that cover some of those of `below`. PostScript has no transparency, so the others are filled from it."""

    below: AxesImage

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        image, *place = super().make_image(renderer, magnification, unsampled)
        if unsampled and image is not None:
            image = np.where(image[..., 3:], image, self.below.make_image(renderer, magnification, unsampled)[0])
        return image, *place


def draw_plane(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike,
    cmap: Colormap,
    norm: Normalize | None,
    *,
    over: Any = None,
    blended: bool = False,
) -> Any:
    """Draw values[i, j] at (x[i], y[j]). Masked and NaN cells stay empty, or show the plane that this one is `over`.

    With a third axis, the values are colours: red, green and blue.
    """
    (x, columns), (y, rows) = np.unique(x, return_index=True), np.unique(y, return_index=True)
    cells: Any = np.ma.asarray(values)[np.ix_(columns, rows)].swapaxes(0, 1)
    scales = axis_scale(x), axis_scale(y)
    x_edges, y_edges = cell_edges(x, scales[0]), cell_edges(y, scales[1])
    if (ax.get_xscale(), ax.get_yscale()) != scales:
        ax.set(xscale=scales[0], yscale=scales[1])
    style: dict[str, Any] = {"cmap": cmap if cmap.get_bad()[3] else cmap.with_extremes(bad=_EMPTY), "norm": norm}
    if not (_is_even(x) and _is_even(y)):
        return ax.pcolormesh(x_edges, y_edges, cells, rasterized=True, shading="flat", **style)
    style |= {"origin": "lower", "extent": (x_edges[0], x_edges[-1], y_edges[0], y_edges[-1])}
    # Picking cells before they are coloured gives the same picture without an RGBA copy of the whole plane.
    style |= {"interpolation": "antialiased"} if blended else {"interpolation": "none", "interpolation_stage": "data"}
    if over is None:
        return ax.imshow(cells, aspect="auto", **style)
    overlay = _Overlay(ax, **style)
    overlay.below = over
    overlay.set(data=cells, clip_path=ax.patch)
    return ax.add_image(overlay)


def draw_categories(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    codes: ArrayLike,
    categories: Mapping[int, tuple[str, Any]],
    over: Any = None,
    options: FigureOptions | None = None,
) -> tuple[Any, list[Patch]]:
    """`categories` gives each code a label and a colour; other codes stay empty.

    Returns the artist, and legend handles for the categories that can be seen within the limits of `options`.
    """
    codes, sight = np.asarray(codes), Sight(x, y, options)
    index = np.ma.array(np.zeros(codes.shape, np.int16), mask=True)
    present = []
    for position, (code, category) in enumerate(categories.items()):
        if (cells := codes == code).any():
            index[cells] = position
            present += [category] * sight.shows(cells)
    colours = ListedColormap([colour for _, colour in categories.values()])
    artist = draw_plane(ax, x, y, index, colours, Normalize(-0.5, len(categories) - 0.5), over=over)
    return artist, [swatch(label, colour) for label, colour in present]
