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

_EMPTY = (1, 1, 1, 0)  # white where a format has no transparency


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
    ax: Axes, x: ArrayLike, y: ArrayLike, codes: ArrayLike, categories: Mapping[int, tuple[str, Any]], over: Any = None
) -> tuple[Any, list[Patch]]:
    """`categories` gives each code a label and a colour; other codes stay empty.

    Returns the artist, and legend handles for the categories that occur.
    """
    codes = np.asarray(codes)
    index = np.ma.array(np.zeros(codes.shape, np.int16), mask=True)
    present = []
    for position, (code, category) in enumerate(categories.items()):
        if (cells := codes == code).any():
            index[cells] = position
            present.append(category)
    colours = ListedColormap([colour for _, colour in categories.values()])
    artist = draw_plane(ax, x, y, index, colours, Normalize(-0.5, len(categories) - 0.5), over=over)
    return artist, [swatch(label, colour) for label, colour in present]
