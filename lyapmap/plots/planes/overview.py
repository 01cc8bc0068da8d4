"""Figures of a sweep: one variable, or the main panels together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from lyapmap.errors import InputError
from lyapmap.models.loading import model_of
from lyapmap.models.model import formulas_of
from lyapmap.plots.layout.figure import FigureBuilder, PanelGrid
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.planes.curves import draw_curves
from lyapmap.plots.planes.lines import plot_line
from lyapmap.plots.planes.marks import draw_bars, hatch_losses, losses_of
from lyapmap.plots.planes.plane import plot_plane
from lyapmap.plots.planes.values import check_one_value_a_cell
from lyapmap.plots.selection import EXTRA_DIMENSIONS, caption, drawn_part, is_of_an_attractor, middle_plane, swept_axes
from lyapmap.plots.styles import categories_of

MAIN_PANELS = ("mle", "spectrum_class", "kaplan_yorke", "period")
_LINE_PANELS = ("lyapunov", "kaplan_yorke", "period", "rotation_number", "spectrum_class")
_LINE_HEIGHTS = {"share": 1.6, "spectrum_class": 0.2, "mle": 1.6, "lyapunov": 1.6}
# Inches.
_PLANE, _LINE, _PLANE_AMONG_OTHERS = (6.4, 5.2), (6.4, 3.4), (5.8, 4.9)
_STACK_WIDTH, _STACK_MARGINS, _STACK_UNIT = 7.5, 1.2, 1.7


def plot_variable(builder: FigureBuilder, dataset: xr.Dataset, variable: str, curves: Any = None) -> Any:
    part, axes = _checked_part(dataset, variable, curves)
    panel = builder.panel(_PLANE if len(axes) == 2 else _LINE)
    _draw(builder, panel, part, variable, axes, curves)
    _mark(builder, [panel], [variable], dataset, axes)
    return builder.finish(caption(dataset, builder.text))


def plot_overview(
    builder: FigureBuilder, dataset: xr.Dataset, variables: Sequence[str] = (), curves: Any = None
) -> Any:
    """The limits are the first panel's. A colour map goes to the panels that have a scale, if any has."""
    dataset = middle_plane(dataset)
    is_plane = len(swept_axes(dataset)) == 2
    names = list(variables) or _default_panels(dataset, is_plane)
    shown = [(one, name) for name in names for one in (one_value_a_cell(dataset, name) if is_plane else [dataset])]
    parts = [(*_checked_part(one, name, curves), name) for one, name in shown]
    panels = builder.panels(_grid(len(parts)) if is_plane else stack(names))
    has_scale = [
        name != "period" and not categories_of(name, dataset[name].dtype, builder.options.palette) for _, name in shown
    ]
    for panel, (part, axes, name), is_scale in zip(panels, parts, has_scale, strict=True):
        panel.options = replace(
            builder.options,
            limits=builder.options.limits if panel is panels[0] else None,
            cmap=builder.options.cmap if is_scale or not any(has_scale) else None,
        )
        _draw(builder, panel, part, name, axes, curves)
    _mark(builder, panels, [name for _, name in shown], dataset, parts[0][1])
    return builder.finish(caption(dataset, builder.text))


def _checked_part(dataset: xr.Dataset, variable: str, curves: Any) -> tuple[xr.Dataset, list[str]]:
    part, axes = drawn_part(dataset, variable)
    if len(axes) == 2:
        check_one_value_a_cell(part, variable, axes)
    elif curves is not None:
        raise InputError("bifurcation curves need a plane, but this result has one axis.")
    return part, axes


def _draw(builder: FigureBuilder, panel: Panel, part: xr.Dataset, variable: str, axes: list[str], curves: Any) -> None:
    if len(axes) == 1:
        plot_line(panel, part, variable, axes[0])
        return
    plot_plane(panel, part, variable, axes, is_titled=builder.has_several_panels)
    if curves is not None:
        is_numbered = variable == "period" and panel.options.numbers
        builder.shared_entries += draw_curves(curves, panel, axes, panel.options.all_curves, not is_numbered)


def _mark(
    builder: FigureBuilder, panels: Sequence[Panel], variables: Sequence[str], dataset: xr.Dataset, axes: list[str]
) -> None:
    """Planes are hatched. Stacked lines share their axis, so the first that is not a thin strip gets the bars."""
    if len(axes) == 1:
        draw_bars(min(panels, key=lambda panel: panel.has_cells), dataset, axes[0])
    elif builder.options.lost_species:
        losses = losses_of(dataset, axes, builder.text)
        for panel, variable in zip(panels, variables, strict=True):
            # The colours of `extinct` say the same, and stay clear where many hatches overlap.
            if variable != "extinct" and is_of_an_attractor(variable):
                builder.shared_entries += hatch_losses(panel.ax, losses, builder.options)[1]


def _default_panels(dataset: xr.Dataset, is_plane: bool) -> list[str]:
    wanted = [*(MAIN_PANELS if is_plane else _LINE_PANELS if "lyapunov" in dataset else ("mle", *_LINE_PANELS))]
    asked = [name for name in ("observed_mean", "first_passage") if name in dataset]
    is_noisy = "model" in dataset.attrs and formulas_of(model_of(dataset)).is_noisy
    if asked or is_noisy:  # what was asked for takes the place of the details
        wanted = [name for name in wanted if name not in ("kaplan_yorke", "period")]
    names = [name for name in dict.fromkeys([*wanted, "rotation_number", *asked]) if name in dataset]
    return names or [str(name) for name in dataset.data_vars][: len(MAIN_PANELS)]


def one_value_a_cell(dataset: xr.Dataset, name: str) -> list[xr.Dataset]:
    """A Dataset for each exponent, state variable or observable that `name` has."""
    extra = [dimension for dimension in EXTRA_DIMENSIONS if name in dataset and dimension in dataset[name].dims]
    return [dataset.isel({extra[0]: index}) for index in range(dataset.sizes[extra[0]])] if extra else [dataset]


def _grid(count: int) -> PanelGrid:
    return PanelGrid(count, count if count < 4 else 2 if count == 4 else 3, _PLANE_AMONG_OTHERS)


def stack(names: Sequence[str]) -> PanelGrid:
    heights = [_LINE_HEIGHTS.get(name, 1) for name in names]
    size = _STACK_WIDTH, (_STACK_MARGINS + _STACK_UNIT * sum(heights)) / len(names)
    return PanelGrid(len(names), 1, size, heights=heights)
