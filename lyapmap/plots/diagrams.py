"""Orbit diagrams, as an image of the density of their points."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize

from lyapmap.errors import check_choice
from lyapmap.plots.canvas import draw_plane
from lyapmap.plots.lines import plot_line, shade_special
from lyapmap.plots.marks import draw_bars
from lyapmap.plots.panel import Panel
from lyapmap.plots.selection import caption
from lyapmap.plots.sheet import Layout, Sheet
from lyapmap.plots.styles import Array

if TYPE_CHECKING:
    import xarray as xr

_ALONE, _STACKED = (7.5, 3.6), (7.5, 2.5)
_MOST_BINS_OF_LINES = 32  # a column with more occupied bins is a band
_LINE_INK, _BAND_INK, _GAMMA = 4, 0.4, 0.7


def plot_diagram(sheet: Sheet, dataset: xr.Dataset, name: str | None) -> Any:
    """One variable's diagram, or every variable's with the exponents underneath."""
    names, axis = [str(name) for name in dataset["variable"].values], str(dataset["density"].dims[0])
    if name is not None or sheet.is_one_axes:
        check_choice("state variable", name or names[0], names)
        panel = sheet.panel(_ALONE)
        _draw_density(panel, dataset, axis, name or names[0])
        draw_bars(panel, dataset, axis)
        return sheet.finish("")
    *panels, exponents = sheet.panels(Layout(len(names) + 1, 1, _STACKED, heights=[1] * (len(names) + 1)))
    for panel, name in zip(panels, names, strict=True):
        _draw_density(panel, dataset, axis, name)
    draw_bars(panels[0], dataset, axis)
    exponents.options = replace(sheet.options, cmap=None)
    plot_line(exponents, dataset[["lyapunov", "spectrum_class"]], "lyapunov", axis)
    return sheet.finish(caption(dataset, sheet.text))


def _ink(counts: Array) -> Array:
    """Each column is shaded against its own typical bin, so a thin line and a wide chaotic band both show."""
    occupied = (counts > 0).sum(1, keepdims=True)
    typical, is_line = counts.sum(1, keepdims=True) / np.maximum(1, occupied), occupied <= _MOST_BINS_OF_LINES
    ink = np.minimum(1, counts / np.maximum(1, typical) * np.where(is_line, _LINE_INK, _BAND_INK))
    # A line one bin thick would fade when the image is shrunk to the page.
    solid = (ink == 1) & is_line
    ink[:, 1:][solid[:, :-1]] = ink[:, :-1][solid[:, 1:]] = 1
    return np.asarray(ink**_GAMMA)


def _draw_density(panel: Panel, dataset: xr.Dataset, axis: str, name: str) -> None:
    ax, one = panel.ax, dataset.sel(variable=name)
    ink, cmap = _ink(one["density"].values.astype(np.float32)), panel.options.cmap or colormaps["Greys"]
    draw_plane(ax, one[axis].values, one["level"].values, ink, cmap, Normalize(0, 1), blended=True)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    shade_special(panel, dataset, axis)
    ax.set(**limits)
    panel.name_axes(axis, name)
