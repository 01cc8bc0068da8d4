"""What every figure shares: making and saving it, and drawing cells truly on even, log or uneven axes."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.errors import StoreError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

_SIGNATURES = {".png": b"\x89PNG", ".pdf": b"%PDF", ".svg": b"<svg"}
DEFAULT_DPI = 200


def plain(text: object) -> str:
    """A user's text, safe from matplotlib's formula syntax."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (5.6, 4.4), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row. `panel` is the size of one of them in inches."""
    import matplotlib.pyplot as plt

    size = (panel[0] * columns, panel[1] * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)
    return figure, list(axes.flat)


def axes_or_new(ax: Axes | None, panel: tuple[float, float] = (6.4, 4.8)) -> Axes:
    return ax if ax is not None else new_figure(panel=panel)[1][0]


def check_picture_path(path: str | os.PathLike[str]) -> Path:
    """Refuse, before any work, a path that cannot take a picture or that holds something other than one."""
    path = Path(path).expanduser()
    signature = _SIGNATURES.get(path.suffix.lower())
    if signature is None:
        raise StoreError(f"cannot tell the format of {str(path)!r}: end its name in .png, .pdf or .svg.")
    try:
        if not path.parent.is_dir():
            raise StoreError(f"cannot write {str(path)!r}: there is no folder {str(path.parent)!r}.")
        if path.exists():
            with path.open("rb") as file:
                head = file.read(1024)
            if head and signature not in head:
                raise StoreError(f"{str(path)!r} holds something other than a picture; choose another name.")
    except OSError as error:
        raise StoreError(f"cannot write {str(path)!r}: {error.strerror}.") from None
    return path


def write_picture(path: str | os.PathLike[str], write: Any) -> None:
    """Call `write(temporary path)`, then move the file into place, so that a failure keeps the old picture."""
    path = check_picture_path(path)
    partial = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix.lower()}")
    try:
        write(partial)
        partial.replace(path)
    except OSError as error:
        raise StoreError(f"cannot write {str(path)!r}: {error.strerror}.") from None
    finally:
        partial.unlink(missing_ok=True)


def save(picture: Figure | Axes, path: str | os.PathLike[str], dpi: float = DEFAULT_DPI) -> None:
    """Write a figure, or the figure of some axes, and close it."""
    import matplotlib.pyplot as plt

    figure: Any = picture.figure
    try:
        write_picture(path, lambda partial: figure.savefig(partial, dpi=dpi))
    finally:
        plt.close(figure)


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


def draw_plane(ax: Axes, x: ArrayLike, y: ArrayLike, values: ArrayLike, **style: Any) -> Any:
    """Draw values[i, j] at (x[i], y[j]); masked and NaN cells stay empty. Cells are never blended."""
    (x, columns), (y, rows) = np.unique(x, return_index=True), np.unique(y, return_index=True)
    image: Any = np.ma.asarray(values)[np.ix_(columns, rows)].T
    scales = axis_scale(x), axis_scale(y)
    x_edges, y_edges = cell_edges(x, scales[0]), cell_edges(y, scales[1])
    if (ax.get_xscale(), ax.get_yscale()) != scales:
        ax.set(xscale=scales[0], yscale=scales[1])
    if _is_even(x) and _is_even(y):
        extent = (x_edges[0], x_edges[-1], y_edges[0], y_edges[-1])
        if "interpolation" not in style:
            # Picking cells before they are coloured gives the same picture without an RGBA copy of the whole plane.
            style |= {"interpolation": "none", "interpolation_stage": "data"}
        return ax.imshow(image, origin="lower", extent=extent, aspect="auto", **style)
    style.pop("interpolation", None)
    return ax.pcolormesh(x_edges, y_edges, image, rasterized=True, **style)


def draw_categories(
    ax: Axes, x: ArrayLike, y: ArrayLike, codes: ArrayLike, categories: Mapping[int, tuple[str, Any]], **style: Any
) -> tuple[Any, list[Patch]]:
    """`categories` gives each code a label and a colour; other codes stay empty.

    Returns the artist, and legend handles for the categories that occur.
    """
    from matplotlib.colors import ListedColormap

    codes = np.asarray(codes)
    index = np.ma.masked_all(codes.shape, np.int16)
    present = []
    for position, (code, category) in enumerate(categories.items()):
        if (cells := codes == code).any():
            index[cells] = position
            present.append(category)
    colours = ListedColormap([colour for _, colour in categories.values()])
    artist = draw_plane(ax, x, y, index, cmap=colours, vmin=-0.5, vmax=len(categories) - 0.5, **style)
    return artist, [swatch(label, colour) for label, colour in present]


def swatch(label: str, colour: Any) -> Patch:
    from matplotlib.patches import Patch

    return Patch(facecolor=colour, edgecolor="0.3", linewidth=0.5, label=plain(label))


def legend_below(ax: Axes, handles: Sequence[Any], columns: int = 4) -> None:
    """Put a legend under the axis label, where it hides no cell."""
    from matplotlib.transforms import offset_copy

    if handles:
        under_label = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-32, units="points")
        style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1.3, "columnspacing": 1.2}
        anchor: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under_label}
        ax.legend(handles=handles, ncols=min(columns, len(handles)), **anchor, **style)


def label_axes(ax: Axes, x: object, y: object, title: object = None) -> None:
    ax.set(xlabel=plain(x), ylabel=plain(y))
    if title is not None:
        ax.set_title(plain(title), fontsize="medium")
