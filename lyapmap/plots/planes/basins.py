"""Basins of attraction, coloured by attractor, by phase or by the time to arrive."""

from __future__ import annotations

import itertools
import json
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from lyapmap.errors import InputError, check_choice
from lyapmap.io.timing import timing_of
from lyapmap.io.typesetting import Typesetter, in_words
from lyapmap.kernels.language.arithmetic import generic_frame
from lyapmap.plots.layout.figure import FigureBuilder
from lyapmap.plots.layout.legends import text_entry
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.cells import draw_categories, draw_plane
from lyapmap.plots.selection import caption, period_in_words
from lyapmap.plots.styles import (
    DISTINCT,
    OKABE_ITO,
    PALE,
    Array,
    Categories,
    log_scale,
    sampled,
    special_categories,
    usual_scale,
)

if TYPE_CHECKING:
    import xarray as xr

_SIZE = (6.4, 5.6)
_MOST_LEGEND_ENTRIES = 12
_IN_A_LEGEND = "kind", "period", "share", "extinct", "continuum"
_LEAST_SHARE = 0.01  # an attractor with less does not decide what the colours mean
_NO_ATTRACTOR = {**dict(special_categories().values()), "undecided": PALE}
_PLACES, _MEAN_FIRST = ("mean", "max", "min"), 3
_PHASE_SHADES, _BEST_COLOURS = ("#b5dcf5", "#1a6fa8"), 7
_COLOURS = [*(OKABE_ITO[index] for index in (1, 4, 2, 6, 0, 3, 5)), *DISTINCT]
_CHAOS = OKABE_ITO[4]


def plot_basins(builder: FigureBuilder, dataset: xr.Dataset, what: str | None) -> Any:
    axes = [str(name) for name in dataset["attractor"].dims]
    if "label" not in dataset.dims:
        raise InputError("a picture of basins needs all their labels. Mask cells with .where(ds.attractor == ...).")
    if len(axes) != 2:
        raise InputError(f"a picture of basins needs two axes, but this result has {len(axes)}.")
    what = _default_colouring(dataset) if what is None else what
    check_choice("basin picture", what, ("attractor", "phase", "time"))
    panel, (x, y) = builder.panel(_SIZE), (dataset[name].values for name in axes)
    attractors, others = basin_categories(dataset, builder.text, builder.options.cmap)
    scale = None if what == "attractor" else _draw_scale(panel, x, y, dataset, what, attractors)
    if categories := others if scale else dict(sorted((attractors | others).items())):
        labels = dataset["attractor"].values
        handles = draw_categories(panel.ax, x, y, labels, categories, scale, builder.options)[1]
        panel.entries += handles[:_MOST_LEGEND_ENTRIES]
        panel.entries += [text_entry("and smaller basins")] * (len(handles) > _MOST_LEGEND_ENTRIES)
    panel.has_cells = True
    panel.label(*(f"start value of {builder.text.name(name)}" for name in axes))
    starts = json.loads(dataset.attrs.get("initial", "{}")).items()
    fixed = builder.text.equations({name: one for name, one in starts if name not in axes and isinstance(one, float)})
    return builder.finish("; ".join(filter(None, [caption(dataset, builder.text), fixed and f"start {fixed}"])))


def _default_colouring(dataset: xr.Dataset) -> str:
    is_attractor = ~np.isin(dataset["kind"].values, [*_NO_ATTRACTOR, "unstable_cycle"])
    large = np.flatnonzero(is_attractor & (dataset["share"].values > _LEAST_SHARE))
    if len(large) != 1:
        return "attractor"
    has_phases = timing_of(dataset).phase_refusal is None and dataset["phase"].values.max() >= 0
    return "phase" if has_phases and dataset["period"].values[large[0]] > 1 else "time"


def basin_categories(
    dataset: xr.Dataset, text: Typesetter, cmap: Colormap | None, with_shares: bool = True
) -> tuple[Categories, Categories]:
    """Those of the attractors, and those of the cells that reach none."""
    words, others = {}, {}
    for label in dataset["label"].values.tolist():
        one = dataset[[name for name in _IN_A_LEGEND if name in dataset.data_vars]].sel(label=label)
        kind, share = str(one["kind"].item()), text.text(f" ({one['share'].item():.1%})") * with_shares
        if kind in _NO_ATTRACTOR:
            others[label] = kind + share, _NO_ATTRACTOR[kind]
        elif one["kind"].notnull():
            words[label] = _in_words(one, text), share
    for name in {name for name, _ in words.values()}:
        if len(alike := [label for label in words if words[label][0] == name]) > 1:
            for label, difference in zip(alike, _differences(dataset, alike, text), strict=True):
                words[label] = f"{name}, {difference}", words[label][1]
    order = _by_place(dataset, list(words))
    colours = dict(zip(order, sampled(cmap, len(order)), strict=True)) if cmap else _colours(dataset, order)
    return {label: ("".join(words[label]), colours[label]) for label in words}, others


def _colours(dataset: xr.Dataset, order: list[int]) -> dict[int, Any]:
    """The first chaotic attractor is orange, as chaos is in a plane of classes."""
    chaotic = [label for label in order if dataset["kind"].sel(label=label) == "chaotic"][:1]
    spare = itertools.cycle([colour for colour in _COLOURS if not chaotic or colour != _CHAOS])
    return {label: _CHAOS if label in chaotic else next(spare) for label in order}


def _in_words(one: xr.Dataset, text: Typesetter) -> str:
    words = in_words(str(one["kind"].item())) + period_in_words(one, text)
    if "continuum" in one.data_vars and one["continuum"]:
        rests = one["period"] <= int(not timing_of(one).has_equilibria)
        point = "equilibria" if timing_of(one).has_equilibria else "fixed points"
        words = f"continuum of {point}" if rests else "continuum of cycles" + period_in_words(one, text)
    if "extinct" in one and one["extinct"].any():
        words += f", no {' or '.join(map(text.symbol, one['variable'].values[one['extinct'].values]))}"
    return words


def _differences(dataset: xr.Dataset, labels: list[int], text: Typesetter) -> list[str]:
    """What tells attractors of one kind apart: the mean or the extreme in which even the closest two differ most."""
    places = {
        (name, variable): np.nan_to_num(dataset[name].sel(label=labels, variable=variable).values)
        for name in _PLACES
        if name in dataset.data_vars and "variable" in dataset[name].dims
        for variable in dataset["variable"].values
    }
    if not places:
        return [f"number {label}" for label in labels]

    def least_gap(key: tuple[str, Any]) -> float:
        size = max(np.abs(values).max() for (_, variable), values in places.items() if variable == key[1]) or 1
        gap = np.diff(np.sort(places[key])).min() / size * (_MEAN_FIRST if key[0] == "mean" else 1)
        return float(f"{gap:.2g}")  # so that rounding does not choose between mirror images

    name, variable = max(places, key=least_gap)
    for digits in range(2, 8):
        numbers = [text.equation(variable, value, digits) for value in places[name, variable]]
        if len(set(numbers)) == len(numbers):
            return [f"{name} {number}" for number in numbers]
    return [f"number {label}" for label in labels]


def _by_place(dataset: xr.Dataset, labels: list[int]) -> list[int]:
    """The large basins first, in the order in which their attractors lie. So other starts give the same colours."""
    large = [label for label in labels[:_BEST_COLOURS] if dataset["share"].sel(label=label) > _LEAST_SHARE]
    if {*_PLACES} <= {*dataset.data_vars} and "variable" in dataset.dims:
        middles = sum(dataset[name].transpose("label", "variable").sel(label=large).values for name in _PLACES)
        oblique = np.dot(middles, generic_frame(dataset.sizes["variable"])[0])
        large = [large[index] for index in np.argsort(oblique)]
    return [*large, *(label for label in labels if label not in large)]


def _draw_scale(panel: Panel, x: Array, y: Array, dataset: xr.Dataset, what: str, attractors: Categories) -> Any:
    values, timing = dataset[what].values, timing_of(dataset)
    cells = np.ma.masked_where(~(values >= 0), values)
    top, cmap, limits = cells.filled(0).max().item(), panel.options.cmap or usual_scale(), panel.options.limits
    large = [label for label in attractors if dataset["share"].sel(label=label) > _LEAST_SHARE]
    if len(large) == 1:
        panel.title = f"one attractor: {attractors[large[0]][0].replace('%)', '% of the starts)')}"
    if what == "phase":
        if timing.phase_refusal:
            raise InputError(timing.phase_refusal)
        # Shades of one hue, as different hues mean different attractors.
        cmap = panel.options.cmap or LinearSegmentedColormap.from_list("phases", _PHASE_SHADES)
        image = draw_plane(panel.ax, x, y, cells, cmap.resampled(top + 1), Normalize(*(limits or (-0.5, top + 0.5))))
        panel.add_colour_bar(image, "phase on the cycle", ticks=MaxNLocator("auto", integer=True, min_n_ticks=1))
        return image
    norm = Normalize(*limits) if limits else None
    if timing.duration_scale == "log":
        cells, norm = np.ma.maximum(cells, 1), log_scale("the time", limits or (1, max(2, top)))
    image = draw_plane(panel.ax, x, y, cells, cmap, norm)
    panel.add_colour_bar(image, f"{timing.duration} to reach the attractor")
    return image
