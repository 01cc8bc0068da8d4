"""Where species are lost: hatches on a plane, and bars along the top of a picture over one axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lyapmap.errors import InputError
from lyapmap.plots.layout.legends import swatch
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import axis_scale, cell_edges
from lyapmap.plots.planes.hatching import Hatch, Hatching, runs
from lyapmap.plots.selection import drawn_part, swept_axes
from lyapmap.plots.styles import DISTINCT, DOUBTFUL_COLOUR, Array
from lyapmap.sweeps.outputs import SpectrumClass

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from lyapmap.io.typesetting import Typesetter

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


def hatch_losses(ax: Axes, losses: Sequence[MarkedCells]) -> tuple[list[Any], list[Any]]:
    """Returns the artists, and their entries for a legend."""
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
        edges, (_, first, last) = cell_edges(x, axis_scale(x)), runs(marked.cells[None, order])
        spans = list(zip(edges[first], edges[last] - edges[first], strict=True))
        # The edge keeps a single cell visible.
        style: dict[str, Any] = {"color": colour, "linewidth": 0.3, "zorder": 3, "label": marked.label}
        ax.broken_barh(spans, (1 - number * height, _BAR_FILL * height), transform=ax.get_xaxis_transform(), **style)
        panel.entries.append(swatch(marked.label, colour))
    top = low + (high - low) / (1 - len(rows) * height)
    ax.set(xlim=xlim, ylim=scale.inverted().transform(np.array([low, top])))
