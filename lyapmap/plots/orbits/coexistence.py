"""Coexisting attractors over one axis, each in a colour that it keeps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from lyapmap.analysis.attractors.multistability import tracks_of
from lyapmap.errors import InputError, check_choice
from lyapmap.io.masks import BLANK
from lyapmap.plots.layout.figure import FigureBuilder
from lyapmap.plots.layout.legends import swatch, text_entry
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import axis_scale, cell_edges
from lyapmap.plots.planes.lines import line_width, scale_axes
from lyapmap.plots.planes.overview import one_value_a_cell, stack
from lyapmap.plots.selection import caption, describe, is_of_an_attractor, swept_axes
from lyapmap.plots.styles import (
    DOUBTFUL_COLOUR,
    PALE,
    SPECIAL_COLOURS,
    Array,
    Categories,
    class_categories,
    line_colours,
    recoloured,
    special_categories,
)
from lyapmap.sweeps.outputs import MULTISTABILITY_OUTPUTS, SpectrumClass

if TYPE_CHECKING:
    import xarray as xr

_ALONE = (6.4, 3.6)
_FEW_CELLS, _MOST_CELLS = 100, 2**13
_MOST_LEGEND_ENTRIES = 12
_NEEDED = ("share", "spectrum_class", "mean", "min", "max", "diverged_share", "doubtful_share")
_LEAST_REST = 1e-6  # of the starts; less is rounding


def plot_coexisting(builder: FigureBuilder, dataset: xr.Dataset, what: str | Sequence[str] | None) -> Any:
    """The shares, or else the variables named, each in a panel."""
    (axis,), names = swept_axes(dataset), [what] if isinstance(what, str) else list(what or ["share"])
    for name in names:
        check_choice("variable", name, (str(name) for name in dataset.data_vars if name != "density"))
    dataset = dataset.drop_dims("bin") if "density" in dataset.data_vars else dataset
    tracks = Tracks(dataset.isel({axis: slice(None, None, -(-dataset.sizes[axis] // _MOST_CELLS))}), axis, builder)
    shown = [(one, name) for name in names for one in one_value_a_cell(tracks.dataset, name)]
    heights = ["share" if name == "spectrum_class" else name for _, name in shown]
    panels = [builder.panel(_ALONE)] if len(shown) == 1 else builder.panels(stack(heights))
    for panel, (one, name) in zip(panels, shown, strict=True):
        tracks.draw(panel, one, name)
    return builder.finish(caption(dataset, builder.text))


class Tracks:
    """`dataset` ascends along the axis. `numbers` are the attractors by cell and rank, and `styles` their looks."""

    def __init__(self, dataset: xr.Dataset, axis: str, builder: FigureBuilder) -> None:
        if lacking := [name for name in _NEEDED if name not in dataset.data_vars]:
            raise InputError(f"attractors are followed along an axis by {lacking[0]}, which this selection lacks.")
        dataset = dataset.isel({name: 0 for name in dataset["diverged_share"].dims if name != axis})
        dataset = dataset.compute().sortby(axis)
        for picked in {"rank", "variable"} - {*dataset.dims}:
            names = [name for name in dataset.data_vars if _has(str(name), picked)]
            dataset = dataset.assign(dataset[names].expand_dims(picked))
        self.dataset, self._axis = dataset.transpose(axis, "rank", ...), axis
        self.numbers = self.dataset["track"].values if "track" in dataset.data_vars else tracks_of(dataset, axis)
        self.styles = self._styles(builder)

    def _styles(self, builder: FigureBuilder) -> Categories:
        """The largest come first, so that they have the colours that differ most."""
        present = self.numbers >= 0
        sizes = np.bincount(self.numbers[present], self.dataset["share"].values[present])
        labels: dict[int, str] = {}
        dead: Categories = {}
        for number in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist():
            own = self.numbers == number
            if (self.dataset["spectrum_class"].values[own] == SpectrumClass.EXTINCT).all():
                dead[number] = special_categories()[SpectrumClass.EXTINCT]
                continue
            labels[number] = f"attractor {number}"
            if "continuum" in self.dataset.data_vars and (flags := self.dataset["continuum"].values[own]).any():
                labels[number] += ", a continuum" if flags.all() else ", in part a continuum"
            if "extinct" in self.dataset.data_vars and builder.options.lost_species:
                lost = self.dataset["variable"].values[self.dataset["extinct"].values[own].all(0)]
                labels[number] += f", no {' or '.join(map(builder.text.symbol, lost))}" if len(lost) else ""
        colours = line_colours(len(labels), builder.options.cmap)
        return dict(zip(labels, zip(labels.values(), colours, strict=True), strict=True)) | dead

    def entries(self) -> list[Any]:
        named = sorted(list(self.styles)[:_MOST_LEGEND_ENTRIES])
        more = [text_entry("and smaller attractors")] if len(named) < len(self.styles) else []
        return [*(swatch(*self.styles[number]) for number in named), *more]

    def draw(self, panel: Panel, part: xr.Dataset, variable: str) -> None:
        """`part` is `dataset`, with one state variable picked if need be."""
        ax, x, values = panel.ax, part[self._axis].values, part[variable].values.astype(float)
        label = describe(part["share" if variable == "spectrum_class" else variable], panel.text, part)
        panel.label(panel.text.axis(self._axis), label)
        if variable == "share":
            panel.entries += self.entries()
            self._stack_shares(panel, self.numbers, dict(sorted(self.styles.items())))
        elif variable == "spectrum_class":
            classes = recoloured(class_categories(panel.options.palette), panel.options.cmap) | special_categories()
            panel.entries += self._stack_shares(panel, values, classes)
        elif is_of_an_attractor(variable):
            shown = np.where(values > 0, values, np.nan) if variable == "period" else values
            size = 2.5 if len(x) > _FEW_CELLS else 5
            for number, (_, colour) in self.styles.items():
                cells, ranks = np.nonzero(self.numbers == number)
                ax.plot(x[cells], shown[cells, ranks], ".", markersize=size, markeredgewidth=0, color=colour)
            panel.entries += self.entries()
        else:
            done = np.where(part["diverged_share"].notnull(), values, np.nan)
            ax.plot(x, done, drawstyle="steps-mid", linewidth=line_width(), color=panel.colours(1)[0])
        if variable in ("attractors", "extinct"):
            ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        scale_axes(panel, x, variable, values.reshape(-1, 1))

    def _stack_shares(self, panel: Panel, codes: Array, categories: Categories) -> list[Any]:
        """A band for each category, and above them the other starts. Returns the entries of the former."""
        dataset = self.dataset
        shares, x = np.nan_to_num(dataset["share"].values), dataset[self._axis].values
        bands = [(style, np.where(codes == code, shares, 0).sum(1)) for code, style in categories.items()]
        diverged, doubtful = (np.nan_to_num(dataset[f"{name}_share"].values) for name in ("diverged", "doubtful"))
        is_blank = (dataset["spectrum_class"].values == BLANK).any(1)
        pending = dataset["diverged_share"].isnull().values & ~is_blank
        rest = 1 - shares.sum(1) - diverged - doubtful - pending - is_blank
        others = [
            (("other ranks", PALE), np.where(rest > _LEAST_REST, rest, 0)),
            (("diverged", SPECIAL_COLOURS[SpectrumClass.DIVERGED]), diverged),
            (("doubtful", DOUBTFUL_COLOUR), doubtful),
            (("pending", SPECIAL_COLOURS[SpectrumClass.PENDING]), pending),
        ]
        edges, floor = cell_edges(x, axis_scale(x)), np.zeros(len(x))
        for (label, colour), heights in [*bands, *others]:
            if heights.any():
                panel.ax.stairs(floor + heights, edges, baseline=floor, fill=True, color=colour, lw=0, label=label)
                floor = floor + heights
        panel.ax.set_ylim(0, 1)
        panel.entries += [swatch(*style) for style, heights in others if heights.any()]
        return [swatch(*style) for style, heights in bands if heights.any()]


def _has(variable: str, dimension: str) -> bool:
    if variable not in MULTISTABILITY_OUTPUTS:  # an orbit diagram's density and track
        return dimension == "rank" or variable == "density"
    return dimension in MULTISTABILITY_OUTPUTS[variable].dimensions
