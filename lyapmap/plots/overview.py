"""Figures of a sweep: one variable, or the main panels together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from lyapmap.errors import InputError, check_choice
from lyapmap.plots.canvas import axes_or_new, new_figure, plain
from lyapmap.plots.lines import plot_line
from lyapmap.plots.planes import check_one_value_a_cell, plot_plane
from lyapmap.plots.selection import caption, drawn_part, middle_plane, swept_axes
from lyapmap.plots.styles import PALETTES

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAIN_PANELS = ("mle", "spectrum_class", "kaplan_yorke", "period")
_LINE_PANELS = ("lyapunov", "kaplan_yorke", "period", "rotation_number", "spectrum_class")


def panel(
    dataset: xr.Dataset,
    variable: str,
    ax: Axes | None = None,
    palette: str = "colourblind",
    limits: tuple[float, float] | None = None,
    curves: Any = None,
) -> Axes:
    check_choice("palette", palette, PALETTES)
    part, axes = drawn_part(dataset, variable)
    if curves is not None and len(axes) != 2:
        raise InputError("bifurcation curves need a plane, but this result has one axis.")
    if len(axes) == 2:
        check_one_value_a_cell(part, variable, axes)
    own_figure = ax is None
    ax = axes_or_new(ax, (6.4, 5.2) if len(axes) == 2 else (6.4, 3.4))
    if len(axes) == 2:
        plot_plane(ax, part, variable, axes, palette, limits, curves)
    else:
        plot_line(ax, part, variable, axes[0], palette, limits)
    if own_figure:
        ax.figure.suptitle(plain(caption(dataset)), fontsize="medium", wrap=True)
    return ax


def _default_panels(dataset: xr.Dataset, is_plane: bool) -> list[str]:
    wanted = MAIN_PANELS if is_plane else _LINE_PANELS if "lyapunov" in dataset else ("mle", *_LINE_PANELS)
    names = [name for name in dict.fromkeys([*wanted, "rotation_number"]) if name in dataset]
    return names or [str(name) for name in dataset.data_vars][:4]


def overview(
    dataset: xr.Dataset,
    variables: Sequence[str] = (),
    palette: str = "colourblind",
    limits: tuple[float, float] | None = None,
    curves: Any = None,
) -> Figure:
    """`limits` are the first panel's."""
    check_choice("palette", palette, PALETTES)
    dataset = middle_plane(dataset)
    is_plane = len(swept_axes(dataset)) == 2
    names = list(variables) or _default_panels(dataset, is_plane)
    for name in names:
        drawn_part(dataset, name)  # refuse before a figure is opened
    if is_plane:
        extra = ("exponent", "variable")
        panels = [
            (dataset.isel({dimension: index}) if dimension else dataset, name)
            for name in names
            for dimension in [next((str(dim) for dim in dataset[name].dims if dim in extra), None)]
            for index in range(dataset.sizes[dimension] if dimension else 1)
        ]
        columns = len(panels) if len(panels) < 4 else 2 if len(panels) == 4 else 3
        figure, axes = new_figure(-(-len(panels) // columns), columns, (5.8, 4.9))
    else:
        panels = [(dataset, name) for name in names]
        heights = [0.2 if name == "spectrum_class" else 1.6 if name in ("mle", "lyapunov") else 1 for name in names]
        size = (7.5, (1.2 + 1.7 * sum(heights)) / len(names))
        figure, axes = new_figure(len(names), 1, size, sharex=True, height_ratios=heights)
    for position, ax in enumerate(axes):
        if position >= len(panels):
            ax.remove()
            continue
        panel(*panels[position], ax, palette, None if position else limits, curves)
        if not is_plane:
            ax.label_outer()
    figure.suptitle(plain(caption(dataset)), wrap=True)
    return figure
