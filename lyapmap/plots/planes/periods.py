"""The period diagram: a colour for each period that can be seen, and its number on the larger regions."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import Colormap, to_rgb
from matplotlib.text import Text

from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import LEAST_SEEN, Sight
from lyapmap.plots.styles import QUIET_COLOURS, Array, Categories, Style, sampled

# The short periods have the same colour in every picture. Doubling or adding one always changes it plainly.
_SHORT = ["#78b4e0", "#f5c431", "#d7301f", "#2ca25f", "#9b51c0", "#ff8c1a"]
_SHORT += ["#1f55c8", "#f9a3c7", "#19d3d3", "#a6d854", "#a01a58", "#0b7f86"]
_RARE, _BELOW, _ABOVE = range(2**15, 2**15 + 3)  # codes past any period
_RARE_COLOUR, _BELOW_COLOUR, _ABOVE_COLOUR = "#c08f86", "#cfe0dc", "#000000"
_MOST_COLOURS, _MOST_IN_A_LEGEND, _LONGEST_SCALE = 64, 14, 200
_CHOICES = 6  # of the spare colours that are next in line, a period takes the one most unlike its neighbours

_GRID = 200  # cells a side, on which the places for numbers are found
_LEAST_NUMBERED, _MOST_TRIES = 1e-3, 60  # of the plane, for one period; and regions in all
_LEAST_REGION = 0.7  # squares of the font size; a number on less would hide what it names
_THINNEST, _REPEAT = 1.4, 0.4  # points across a region with a number; sides of the plane between equal numbers


def period_style(periods: Array, sight: Sight, limits: tuple[float, float] | None, cmap: Colormap | None) -> Style:
    """`periods` is 0 where something else is drawn. Those outside `limits` share a colour on each side."""
    shares = sight.shares(periods)
    low, high = (int(np.ceil(limits[0])), int(limits[1])) if limits else (1, _RARE - 1)
    seen = [period for period in sorted(shares, key=lambda one: -shares[one]) if max(low, 1) <= period <= high]
    own = [period for period in seen if shares[period] >= LEAST_SEEN or period <= len(_SHORT)][:_MOST_COLOURS]
    if cmap is None:
        colours = _unlike_their_neighbours(own, periods)
    else:  # the scale runs evenly between the limits, or else over the periods that there are
        own = list(range(max(low, 1), high + 1)) if limits and high - low < _LONGEST_SCALE else sorted(own)
        colours = dict(zip(own, sampled(cmap, len(own)), strict=True))
    categories: Categories = {period: (str(period), colours[period]) for period in sorted(own)}
    scale = [period for period in categories if (limits and cmap) or shares.get(period, 0) >= LEAST_SEEN]
    categories[_BELOW], categories[_ABOVE] = (f"under {low}", _BELOW_COLOUR), (f"over {high}", _ABOVE_COLOUR)
    categories[_RARE] = "other periods", _RARE_COLOUR

    def coding(values: Array) -> Array:
        values = values.astype(np.int32)
        return np.select([values < low, values > high, np.isin(values, own)], [_BELOW, _ABOVE, values], _RARE)

    return Style(categories, coding=coding, on_a_bar=scale if len(scale) > _MOST_IN_A_LEGEND else ())


def _lab(colours: Sequence[Any]) -> Array:
    """Oklab (Ottosson 2020), in which distance is about what the eye sees."""
    rgb = np.array([to_rgb(colour) for colour in colours]).reshape(-1, 3) ** 2.2
    cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
    axes = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    return np.asarray(np.cbrt(rgb @ np.transpose(cones)) @ np.transpose(axes))


def _distances(colours: Array, others: Array) -> Array:
    return np.asarray(np.linalg.norm(colours[:, None] - others, axis=2).min(1, initial=1))


@functools.cache
def _spare_colours() -> list[Any]:
    """Each is as far as can be from those before it and from the quiet ones. None is dark, pale, grey or neon."""
    colours = list(itertools.product(np.linspace(0, 1, 11), repeat=3))
    places = _lab(colours)
    free = _distances(places, _lab([*_SHORT, *QUIET_COLOURS, _RARE_COLOUR]))
    lightness, chroma = places[:, 0], np.hypot(*places[:, 1:].T)
    free[(lightness < 0.45) | (lightness > 0.92) | (chroma < 0.08) | (chroma > 0.19)] = 0
    spare = []
    for _ in range(_MOST_COLOURS + _CHOICES):
        spare.append(colours[best := int(free.argmax())])
        free = np.minimum(free, _distances(places, places[[best]]))
    return spare


def _unlike_their_neighbours(own: Sequence[int], periods: Array) -> dict[int, Any]:
    """The first of `own` choose first."""
    colours: dict[int, Any] = {period: _SHORT[period - 1] for period in own if period <= len(_SHORT)}
    spare, listed = [*_spare_colours()], sorted(own)
    pairs = [*itertools.pairwise(listed)]
    for a, b in ((periods[1:], periods[:-1]), (periods[:, 1:], periods[:, :-1])):
        pairs += [divmod(key, _RARE) for key in np.unique(a[a != b].astype(np.int64) * _RARE + b[a != b]).tolist()]
    for period in (period for period in own if period not in colours):
        beside = [colours[other] for pair in pairs if period in pair for other in pair if other in colours]
        colours[period] = spare.pop(int(_distances(_lab(spare[:_CHOICES]), _lab(beside)).argmax()))
    return colours


def number_regions(panel: Panel, x: Array, y: Array, codes: Array, categories: Categories) -> list[Text]:
    """Write its period at the deepest point of each larger region. `codes` is negative where no period is drawn."""
    ax, size = panel.ax, max(5, 0.75 * panel.font_size("medium"))
    sight, middles = Sight(x, y, panel.options), (np.arange(_GRID) + 0.5) / _GRID
    grid, sides = sight.at(codes, middles), np.array(ax.bbox.size) * 72 / ax.figure.dpi
    depth, points = _depth(grid), np.stack(np.meshgrid(*np.outer(sides, middles), indexing="ij"), -1)
    counts = np.bincount(grid[(grid > 0) & (grid < _RARE)], minlength=1)
    is_large = np.isin(grid, np.flatnonzero(counts >= _LEAST_NUMBERED * _GRID**2))
    is_inside = ((points > size) & (points < sides - size)).all(-1)
    # Among equally deep points, the one that is nearest to the middle of the plane wins.
    merit = depth - np.linalg.norm(points / sides - 0.5, axis=-1)
    is_open, texts = is_large & is_inside & ((2 * depth - 1) * sides.min() / _GRID >= _THINNEST), list[Text]()
    for _ in range(_MOST_TRIES):
        if not is_open.any():
            break
        at = np.unravel_index(np.where(is_open, merit, -np.inf).argmax(), grid.shape)
        (label, colour), offsets = categories[int(grid[at])], np.abs(points - points[at])
        region = _joined(grid, at)
        is_open &= ~region
        if region.mean() * sides.prod() < _LEAST_REGION * size**2:
            continue
        is_open &= (offsets > size * np.array([0.6 * len(label) + 1.3, 1.5])).any(-1)
        is_open &= (grid != grid[at]) | (np.linalg.norm(offsets / sides, axis=-1) > _REPEAT)
        box = {"boxstyle": "round,pad=0.12", "facecolor": colour, "linewidth": 0}
        ink = "black" if _lab([colour])[0, 0] > 0.64 else "white"
        style: dict[str, Any] = {"size": size, "ha": "center", "va": "center_baseline", "zorder": 2.5, "clip_on": True}
        across, up = sight.values_at(middles[list(at)])
        texts.append(ax.text(across, up, label, color=ink, bbox=box, in_layout=False, **style))
    return texts


def _around(cells: Array) -> list[Array]:
    padded = np.pad(cells, 1)
    return [padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2]]


def _depth(grid: Array) -> Array:
    """The steps from each cell to one of another period, or off the plane. SciPy would take longer to import."""
    depth, inner = np.ones(grid.shape, int), np.all([other == grid for other in _around(grid)], axis=0) & (grid > 0)
    while inner.any():
        depth += inner
        inner = inner & np.all(_around(inner), axis=0)
    return depth


def _joined(grid: Array, at: tuple[Any, ...]) -> Array:
    """The cells of the region around `at`."""
    own, found = grid == grid[at], np.zeros(grid.shape, bool)
    found[at], count = True, 0
    while count < (count := int(found.sum())):
        for _ in range(2):  # whole runs of a row at once, and then of a column
            runs = np.cumsum(~own | (np.arange(_GRID) == 0)).reshape(own.shape)
            found, own = (own & (np.bincount(runs[found], minlength=runs.max() + 1) > 0)[runs]).T, own.T
    return found
