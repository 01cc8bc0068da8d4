"""Orbit diagrams, as an image of the density of their points."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Normalize, to_rgb

from lyapmap.errors import InputError, check_choice
from lyapmap.io.timing import timing_of
from lyapmap.plots.layout.figure import FigureBuilder, PanelGrid
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.orbits.coexistence import Tracks
from lyapmap.plots.planes.cells import draw_plane
from lyapmap.plots.planes.lines import plot_line, shade_special
from lyapmap.plots.planes.marks import draw_bars
from lyapmap.plots.selection import caption, is_multistability
from lyapmap.plots.styles import Array

_WIDTH, _TALLEST, _STACKED_HEIGHTS = 7.5, 6, (1.2, 2.5)  # inches
_ALONE = _WIDTH, 3.6
_MOST_BINS_OF_LINES = 32  # a column with more occupied bins is a band
_LINE_INK, _BAND_INK, _GAMMA = 4, 0.55, 0.55
_MOST_COLUMNS = 4096
_LINE_WIDTH = 0.6  # points
_OF_COLOURS = 0.5  # a further gamma, as they are paler than black


def plot_diagram(builder: FigureBuilder, dataset: xr.Dataset, name: str | None) -> Any:
    """One variable's diagram, or every variable's above the exponents and the shares of coexisting attractors."""
    if "variable" not in dataset.dims:
        dataset = dataset.assign(density=dataset["density"].expand_dims("variable"))
        dataset = dataset.assign_coords(level=dataset["level"].expand_dims("variable"))
    names, axes = [*map(str, dataset["variable"].values)], {*dataset["density"].dims} - {"rank", "variable", "bin"}
    if not axes:
        raise InputError("there is nothing to draw: the selection has one value of the diagram's axis.")
    dataset = dataset.transpose(axis := str(*axes), ..., "variable", "bin")
    tracks = Tracks(dataset, axis, builder) if is_multistability(dataset) else None
    is_alone = name is not None or builder.is_one_axes
    if is_alone:
        check_choice("state variable", name or names[0], names)
        names, panels = [name or names[0]], [builder.panel(_ALONE)]
    else:
        count = len(names) + (2 if tracks else 1)
        height = np.clip(_TALLEST / count, *_STACKED_HEIGHTS)
        panels = builder.panels(PanelGrid(count, 1, (_WIDTH, height), heights=[1] * count))
    for panel, name in zip(panels, names, strict=False):
        _draw_density(panel, dataset, axis, name, tracks)
    if tracks:
        panels[0].entries += tracks.entries()
        for panel, variable in zip(panels[len(names) :], ("mle", "share"), strict=False):
            tracks.draw(panel, tracks.dataset, variable)
    else:
        draw_bars(panels[0], dataset, axis)
        for panel in panels[len(names) :]:
            panel.options = replace(builder.options, cmap=None)
            plot_line(panel, dataset[["lyapunov", "spectrum_class"]], "lyapunov", axis)
            if len(names) > 2:  # the panel is too low for more words
                panel.ax.set_ylabel("exponents")
    return builder.finish("" if is_alone else caption(dataset, builder.text))


def _ink(counts: Array, height: float) -> Array:
    """Each column is shaded against its own typical bin, so a thin line and a wide chaotic band both show.

    `height` is that of the panel, in points.
    """
    occupied = (counts > 0).sum(1, keepdims=True)
    typical, is_line = counts.sum(1, keepdims=True) / np.maximum(1, occupied), occupied <= _MOST_BINS_OF_LINES
    ink = np.minimum(1, counts / np.maximum(1, typical) * np.where(is_line, _LINE_INK, _BAND_INK))
    # A line one bin thick would fade when the image is shrunk to the page.
    solid = (ink == 1) & is_line
    for shift in range(1, max(1, round(_LINE_WIDTH / 2 * counts.shape[1] / height)) + 1):
        ink[:, shift:][solid[:, :-shift]] = ink[:, :-shift][solid[:, shift:]] = 1
    return np.asarray(ink**_GAMMA)


def _coloured_ink(tracks: Tracks, name: str, height: float) -> Array:
    """Where attractors overlap, their colours darken each other as inks do."""
    counts = tracks.dataset["density"].sel(variable=name).values
    picture = np.ones((len(counts), counts.shape[-1], 3), np.float32)
    for rank, numbers in enumerate(tracks.numbers.T):
        cells = np.flatnonzero(numbers >= 0)
        colours = np.array([to_rgb(tracks.styles[number][1]) for number in numbers[cells]]).reshape(-1, 1, 3)
        picture[cells] *= 1 - _ink(counts[cells, rank].astype(np.float32), height)[..., None] ** _OF_COLOURS * (
            1 - colours
        )
    return picture


def _in_view(dataset: xr.Dataset, axis: str, view: tuple[float, float] | None) -> xr.Dataset:
    """No more columns than a page can show. Their picture takes several times the memory of their counts."""
    if dataset.sizes[axis] <= _MOST_COLUMNS:
        return dataset
    values = dataset[axis].values
    seen = np.flatnonzero((values >= view[0]) & (values <= view[1])) if view else np.arange(len(values))
    return dataset.isel({axis: seen[:: -(-len(seen) // _MOST_COLUMNS)] if len(seen) > 1 else slice(2)})


def _draw_density(panel: Panel, dataset: xr.Dataset, axis: str, name: str, tracks: Tracks | None) -> None:
    ax, one = panel.ax, (tracks.dataset if tracks else dataset).sel(variable=name)
    if not tracks:
        one = _in_view(one, axis, panel.options.xlim)
    height = ax.bbox.height * 72 / ax.figure.dpi
    ink = _coloured_ink(tracks, name, height) if tracks else _ink(one["density"].values.astype(np.float32), height)
    cmap = panel.options.cmap or colormaps["Greys"]
    draw_plane(ax, one[axis].values, one["level"].values, ink, cmap, Normalize(0, 1), blended=True)
    if not tracks:
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        shade_special(panel, dataset, axis)
        ax.set(**limits)
    panel.label(panel.text.axis(axis), timing_of(dataset).diagram_label(panel.text.name(name)))
