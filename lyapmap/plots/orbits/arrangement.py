"""The figure of a result of `orbit`: which pictures it has, and in which panels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from lyapmap.errors import InputError, check_choice
from lyapmap.io.timing import timing_of
from lyapmap.models.loading import model_of
from lyapmap.plots.layout.figure import FigureBuilder, PanelGrid
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.orbits.cobwebs import check_has_graph, draw_cobweb, has_cobweb
from lyapmap.plots.orbits.portraits import draw_portrait, start_axes
from lyapmap.plots.orbits.series import draw_beside_portrait, draw_series
from lyapmap.plots.selection import caption

_PICTURES = {"portrait": draw_portrait, "series": draw_series, "cobweb": draw_cobweb}
_MOST_PANELS, _MOST_ORBITS = 36, 1024
_ALONE, _IN_A_PAIR, _AMONG_MANY, _NARROWEST = (6.4, 4.8), (5, 3.8), (3.3, 2.8), 1.4  # inches


def plot_orbit(builder: FigureBuilder, dataset: xr.Dataset, what: str | None) -> Any:
    """`what` is "portrait", "series", "cobweb" or a variable's name. Swept values are drawn side by side."""
    dataset = timing_of(dataset).over_steps(dataset)
    if "step" not in dataset.dims:
        raise InputError("there is nothing to draw: the selection has a single step of the orbit.")
    dataset = dataset.sortby("step").transpose(..., "step")
    if what in dataset.data_vars:
        dataset, what = dataset[[what]], "series"
    draw = _picture(builder, dataset, what)
    shared = start_axes(dataset) if draw is draw_portrait else []
    axes = [str(name) for name in dataset.dims if name not in ("step", *shared)]
    if (orbits := math.prod(dataset.sizes[name] for name in [*axes, *shared])) > _MOST_ORBITS:
        raise InputError(f"there are {orbits:,} orbits, but a figure takes {_MOST_ORBITS:,}. Pick some with .sel().")
    if math.prod(dataset.sizes[name] for name in axes) > 1:
        _draw_side_by_side(builder, dataset, axes, draw)
        return builder.finish(caption(dataset, builder.text))
    single, is_solid = dataset.isel(dict.fromkeys(axes, 0)), builder.options.is_solid
    if what or builder.is_one_axes or orbits > 1:
        draw(builder.panel(_ALONE, is_solid), single)
        return builder.finish(caption(dataset, builder.text))
    left, right = builder.panels(PanelGrid(2, 2, _IN_A_PAIR, solid=is_solid))
    draw(left, single)
    draw_beside_portrait(right, single.isel(dict.fromkeys(shared, 0)))
    return builder.finish(caption(dataset, builder.text))


def _picture(builder: FigureBuilder, dataset: xr.Dataset, what: str | None) -> Callable[[Panel, xr.Dataset], None]:
    if what is not None:
        check_choice("orbit picture", what, [*_PICTURES, *map(str, dataset.data_vars)])
    if builder.options.projection or builder.has_solid_axes:
        if what not in (None, "portrait"):
            raise InputError(f"only a portrait has a projection or Axes in 3-D, and not a {what}.")
        return draw_portrait
    if what == "cobweb":
        check_has_graph(model_of(dataset, "a cobweb is drawn"))
        if not has_cobweb(dataset):
            raise InputError("a cobweb needs every step of the orbit, one after another.")
    return _PICTURES[what or ("cobweb" if has_cobweb(dataset) else "portrait")]


def _draw_side_by_side(
    builder: FigureBuilder, dataset: xr.Dataset, axes: list[str], draw: Callable[[Panel, Any], None]
) -> None:
    shape = [dataset.sizes[name] for name in axes]
    if (count := math.prod(shape)) > _MOST_PANELS:
        raise InputError(
            f"there are {count:,} orbits, but a figure has room for {_MOST_PANELS}. Pick some with .sel()."
        )
    columns = count if count <= 4 else 3 if count in (5, 6, 9) else math.ceil(math.sqrt(count))
    panels = builder.panels(PanelGrid(count, columns, _AMONG_MANY, _NARROWEST, solid=count * builder.options.is_solid))
    for panel, position in zip(panels, np.ndindex(*shape), strict=True):
        part = dataset.isel(dict(zip(axes, position, strict=True)))
        draw(panel, part)
        panel.title = builder.text.equations({name: part[name].item() for name in axes}, digits=9)
        if draw is not draw_portrait:  # whose colours mean other attractors in each panel
            builder.shared_entries += panel.entries
            panel.entries = []
