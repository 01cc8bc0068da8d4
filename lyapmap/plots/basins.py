"""Basins of attraction, coloured by attractor, by phase or by the time to arrive."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import LogNorm

from lyapmap.errors import InputError, check_choice
from lyapmap.plots.canvas import axes_or_new, draw_categories, draw_plane, label_axes, legend_below, plain
from lyapmap.plots.selection import caption
from lyapmap.plots.styles import DISTINCT, OKABE_ITO, Categories, special_categories

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_LEGEND_ENTRIES = 12
_NO_ATTRACTOR = {**dict(special_categories().values()), "undecided": "#ffffff"}


def _categories(dataset: xr.Dataset) -> Categories:
    colours = itertools.cycle([*(OKABE_ITO[index] for index in (1, 4, 2, 6, 0, 3, 5)), *DISTINCT])
    categories: Categories = {}
    for label in dataset["label"].values:
        one = dataset[["kind", "period", "share", *(["extinct"] if "extinct" in dataset else [])]].sel(label=label)
        kind = words = str(one["kind"].item())
        if kind not in _NO_ATTRACTOR:
            words = kind.replace("_", " ") + (f", period {one['period'].item()}" if one["period"] else "")
            if "extinct" in one and one["extinct"].any():
                words += f", no {' or '.join(one['variable'].values[one['extinct'].values])}"
        categories[int(label)] = (f"{words} ({one['share'].item():.1%})", _NO_ATTRACTOR.get(kind) or next(colours))
    return categories


def plot_basins(dataset: xr.Dataset, what: str | None, ax: Axes | None) -> Axes:
    axes = [str(name) for name in dataset["attractor"].dims]
    if len(axes) != 2:
        raise InputError(f"a picture of basins needs two axes, but this result has {len(axes)}.")
    kinds = dataset["kind"].values
    if what is None:
        real = np.flatnonzero(~np.isin(kinds, [*_NO_ATTRACTOR, "unstable_cycle"]) & (dataset["share"].values > 0.01))
        what = "attractor" if len(real) != 1 else "phase" if dataset["period"].values[real[0]] > 1 else "time"
    check_choice("basin picture", what, ("attractor", "phase", "time"))
    own_figure, ax = ax is None, axes_or_new(ax, (6.4, 5.6))
    x, y = (dataset[name].values for name in axes)
    categories = _categories(dataset)
    if what != "attractor":
        values = np.ma.masked_less(dataset[what].values, 0)
        top = max(2, int(values.filled(0).max()))
        if what == "time":
            artist = draw_plane(ax, x, y, np.maximum(values, 1), cmap="viridis", norm=LogNorm(1, top))
            ax.figure.colorbar(artist, ax=ax, pad=0.02, label="steps to reach the attractor")
        else:
            from matplotlib import colormaps
            from matplotlib.ticker import MaxNLocator

            top = int(values.filled(0).max())
            artist = draw_plane(
                ax, x, y, values, cmap=colormaps["viridis"].resampled(top + 1), vmin=-0.5, vmax=top + 0.5
            )
            ax.figure.colorbar(artist, ax=ax, pad=0.02, label="phase on the cycle", ticks=MaxNLocator(integer=True))
        categories = {label: entry for label, entry in categories.items() if kinds[label] in _NO_ATTRACTOR}
    if categories:
        _, handles = draw_categories(ax, x, y, dataset["attractor"].values, categories)
        legend_below(ax, handles[:_MOST_LEGEND_ENTRIES], columns=2)
    label_axes(ax, f"start value of {axes[0]}", f"start value of {axes[1]}")
    if own_figure:
        ax.figure.suptitle(plain(caption(dataset)), fontsize="medium", wrap=True)
    return ax
