"""The explorer's panels about one cell."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from lyapmap.analysis.attractors.orbits import orbit
from lyapmap.explorer.view import MOST_OBSERVABLES, View
from lyapmap.io.timing import timing_of
from lyapmap.models.model import formulas_of
from lyapmap.models.values import with_time_step
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.layout.text import FigureText
from lyapmap.plots.orbits.portraits import draw_portrait
from lyapmap.plots.orbits.series import draw_series
from lyapmap.plots.selection import period_in_words
from lyapmap.sweeps.advice import REASONS
from lyapmap.sweeps.outputs import SpectrumClass
from lyapmap.systems.flow import TOLERANCE

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_LEGEND_COLUMNS = 4

_LINE_LENGTH = 48


def describe_cell(view: View, cell: xr.Dataset) -> str:
    verdict = SpectrumClass(cell["spectrum_class"].item()).name.lower().replace("_", " ") + period_in_words(cell)
    verdict += f" in a time of {time:.5g}" if (time := _period_time(cell)) else ""
    lines = [", ".join(f"{name} = {cell[name].item():.8g}" for name in view.ranges), verdict]
    if cell["mle"].notnull():
        exponents = [f"{value:.4g}" for value in cell["lyapunov"].values]
        exponents[0] += f" ± {cell['mle_error'].item():.1g}" if cell["mle_error"] else ""
        lines.append(f"exponents {', '.join(exponents)}{timing_of(cell).rate_unit}")
        lines.append(f"Kaplan-Yorke dimension {cell['kaplan_yorke'].item():.4g}")
    return "\n".join(map(FigureText().text, [*lines, *_quantities(cell), *_losses(cell), *_doubt(cell)]))


def _quantities(cell: xr.Dataset) -> list[str]:
    lines = []
    if "observed_mean" in cell.data_vars and "observed_std" in cell.data_vars:
        rows = zip(*(cell[name].values for name in ("observable", "observed_mean", "observed_std")), strict=True)
        lines += [f"{name} {mean:.4g} (sd {std:.2g})" for name, mean, std in rows][:MOST_OBSERVABLES]
    if "first_passage" in cell.data_vars:
        time = cell["first_passage"]
        lines.append(f"first passage at {timing_of(cell).clock} {time:.8g}" if time.notnull() else "no passage")
    return lines


def _period_time(cell: xr.Dataset) -> float:
    """0 unless the cell is on a limit cycle."""
    return float(cell["period_time"]) if "period_time" in cell.data_vars and cell["period_time"] > 0 else 0


def _losses(cell: xr.Dataset) -> list[str]:
    if "extinct" not in cell or not cell["extinct"].any():
        return []
    lost = cell.isel(variable=cell["extinct"].values)
    lines = [f"dies out: {', '.join(lost['variable'].values)}"]
    if "invasion_rate" in lost.data_vars and lost["invasion_rate"].notnull().any():
        rates = [f"{rate:.3g}" for rate in lost["invasion_rate"].values]
        lines[0] += f"; invasion rate{'s' * (len(rates) > 1)} {', '.join(rates)}"
    return lines


def _doubt(cell: xr.Dataset) -> list[str]:
    """A store of an earlier release does not give the reason."""
    if not cell.get("doubtful", False):
        return []
    if "doubt_reason" not in cell:
        return ["doubtful"]
    words, _, remedy = REASONS[int(cell["doubt_reason"])]
    return [f"doubtful: {words}", *textwrap.wrap(remedy or "More steps may settle it.", _LINE_LENGTH)]


def draw_cell(view: View, cell: xr.Dataset, portrait: Axes, series: Axes) -> None:
    """The attractor on which the cell ended. If it escaped or died out, the way there."""
    model, settings = view.model, view.settings
    values = {name: cell[name].item() for name in view.ranges}
    params = {name: value for name, value in values.items() if name in model.params}
    initial = {name: value for name, value in values.items() if name in model.variables}
    transient, settled = 0, bool(cell["mle"].notnull()) and cell["spectrum_class"] != SpectrumClass.EXTINCT
    if settled and formulas_of(model).uses_clock:
        transient = settings.transient
    elif settled:
        initial = dict(zip(model.variables, cell["final"].values.tolist(), strict=True))
    if not formulas_of(model).has_step:
        unit = float(cell.get("time_step", cell.attrs["time_step"]))
        model, cell = (
            with_time_step(model, unit, formulas_of(model).values[TOLERANCE]),
            cell.assign_attrs(time_step=unit),
        )
    timing = timing_of(cell)
    steps, series_steps = timing.inspected_steps(_period_time(cell))
    states = timing.over_steps(
        orbit(model, steps=steps, transient=transient, params=params, initial=initial, precision=settings.precision)
    )
    for ax in (portrait, series):
        ax.clear()
        ax.set_visible(True)
    left, right = (Panel(ax, FigureText(model.labels)) for ax in (portrait, series))
    draw_portrait(left, states)
    draw_series(right, states.isel(step=slice(series_steps)))
    if right.entries:
        labels = [entry.get_label() for entry in right.entries]
        series.legend(
            right.entries, labels, fontsize="small", loc="upper right", ncols=min(len(labels), _LEGEND_COLUMNS)
        )
    if len(right.entries) > _LEGEND_COLUMNS:
        series.set_ylabel("")  # the list of names would be longer than the axis
