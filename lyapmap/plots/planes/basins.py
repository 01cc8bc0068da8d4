"""Basins of attraction, coloured by attractor, by phase or by the time to arrive."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from lyapmap.errors import InputError, check_choice
from lyapmap.io.timing import timing_of
from lyapmap.io.typesetting import Typesetter, in_words
from lyapmap.plots.layout.figure import FigureBuilder
from lyapmap.plots.layout.legends import text_entry
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import draw_categories, draw_plane
from lyapmap.plots.selection import caption, period_in_words
from lyapmap.plots.styles import (
    DISTINCT,
    OKABE_ITO,
    Array,
    Categories,
    log_scale,
    recoloured,
    special_categories,
    usual_scale,
)

if TYPE_CHECKING:
    import xarray as xr

_SIZE = (6.4, 5.6)
_MOST_LEGEND_ENTRIES = 12
_IN_A_LEGEND = "kind", "period", "share", "extinct", "continuum"
_LEAST_SHARE = 0.01  # an attractor with less does not decide what the colours mean
_NO_ATTRACTOR = {**dict(special_categories().values()), "undecided": "#ffffff"}
_COLOURS = [*(OKABE_ITO[index] for index in (1, 4, 2, 6, 0, 3, 5)), *DISTINCT]


def plot_basins(builder: FigureBuilder, dataset: xr.Dataset, what: str | None) -> Any:
    axes = [str(name) for name in dataset["attractor"].dims]
    if len(axes) != 2:
        raise InputError(f"a picture of basins needs two axes, but this result has {len(axes)}.")
    what = _default_colouring(dataset) if what is None else what
    check_choice("basin picture", what, ("attractor", "phase", "time"))
    panel, (x, y) = builder.panel(_SIZE), (dataset[name].values for name in axes)
    attractors, others = _categories(dataset, builder.text)
    if what == "attractor":
        scale, categories = None, dict(sorted((recoloured(attractors, builder.options.cmap) | others).items()))
    else:
        scale, categories = _draw_scale(panel, x, y, dataset, what), others
    if categories:
        handles = draw_categories(panel.ax, x, y, dataset["attractor"].values, categories, over=scale)[1]
        left_out = len(handles) - _MOST_LEGEND_ENTRIES
        panel.entries += (
            handles if left_out <= 0 else [*handles[:_MOST_LEGEND_ENTRIES], text_entry("and smaller basins")]
        )
    panel.has_cells = True
    panel.label(*(f"start value of {builder.text.name(name)}" for name in axes))
    return builder.finish(caption(dataset, builder.text))


def _default_colouring(dataset: xr.Dataset) -> str:
    is_attractor = ~np.isin(dataset["kind"].values, [*_NO_ATTRACTOR, "unstable_cycle"])
    large = np.flatnonzero(is_attractor & (dataset["share"].values > _LEAST_SHARE))
    if len(large) != 1:
        return "attractor"
    has_phases = timing_of(dataset).phase_refusal is None and dataset["phase"].values.max() >= 0
    return "phase" if has_phases and dataset["period"].values[large[0]] > 1 else "time"


def _categories(dataset: xr.Dataset, text: Typesetter) -> tuple[Categories, Categories]:
    """Those of the attractors, and those of the cells that reach none."""
    colours = itertools.cycle(_COLOURS)
    attractors: Categories = {}
    others: Categories = {}
    for label in dataset["label"].values:
        one = dataset[[name for name in _IN_A_LEGEND if name in dataset.data_vars]].sel(label=label)
        kind, share = str(one["kind"].item()), text.text(f" ({one['share'].item():.1%})")
        if kind in _NO_ATTRACTOR:
            others[int(label)] = kind + share, _NO_ATTRACTOR[kind]
            continue
        words = in_words(kind) + period_in_words(one, text)
        if "continuum" in one.data_vars and one["continuum"]:
            rests = one["period"] <= int("period_time" not in dataset)
            point = "equilibria" if "period_time" in dataset else "fixed points"
            words = f"continuum of {point}" if rests else "continuum of cycles" + period_in_words(one, text)
        if "extinct" in one and one["extinct"].any():
            words += f", no {' or '.join(map(text.symbol, one['variable'].values[one['extinct'].values]))}"
        attractors[int(label)] = words + share, next(colours)
    return attractors, others


def _draw_scale(panel: Panel, x: Array, y: Array, dataset: xr.Dataset, what: str) -> Any:
    values, timing = dataset[what].values, timing_of(dataset)
    cells, top = np.ma.masked_less(values, 0), values.max(initial=0).item()
    cmap, limits = panel.options.cmap or usual_scale(), panel.options.limits
    if what == "phase":
        if timing.phase_refusal:
            raise InputError(timing.phase_refusal)
        image = draw_plane(panel.ax, x, y, cells, cmap.resampled(top + 1), Normalize(*(limits or (-0.5, top + 0.5))))
        panel.add_colour_bar(image, "phase on the cycle", ticks=MaxNLocator("auto", integer=True, min_n_ticks=1))
        return image
    norm = Normalize(*limits) if limits else None
    if timing.duration_scale == "log":
        cells, norm = np.ma.maximum(cells, 1), log_scale("the time", limits or (1, max(2, top)))
    image = draw_plane(panel.ax, x, y, cells, cmap, norm)
    panel.add_colour_bar(image, f"{timing.duration} to reach the attractor")
    return image
