"""--curves and --period, for the commands that draw a plane."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any

import click

from lyapmap.cli import options
from lyapmap.cli.notices import warnings_as_notes
from lyapmap.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from lyapmap.models.model import Model

curve_options = options.together(
    click.option("--curves", is_flag=True, help="Draw the bifurcation curves over the plane."),
    options.period_option("Draw the curves of these periods.  [default: 1]"),
)


def periods_to_draw(curves: bool, periods: Sequence[int], has_picture: bool) -> Sequence[int]:
    """Naming periods asks for their curves."""
    if (curves or periods) and not has_picture:
        raise InputError("--curves and --period are for a picture; ask for one with --plot FILE.")
    return periods or [1] * curves


def check_curves(model: Model, axes: Mapping[str, Sized], periods: Sequence[int], any_slice: bool = False) -> None:
    """Refuse now what would otherwise fail after the plane has been computed."""
    if periods:
        from lyapmap.analysis.equilibria.search import checked_period
        from lyapmap.plots.api import check_plane_of_parameters

        swept = [name for name, values in axes.items() if len(values) > 1]
        check_plane_of_parameters(swept[:2] if any_slice else swept, model.params)
        for period in periods:
            checked_period(model, period)


def curves_over(dataset: xr.Dataset, periods: Sequence[int]) -> list[Any] | None:
    if not periods:
        return None
    from lyapmap.plots.api import curves_of

    with warnings_as_notes():
        return curves_of(dataset, periods)
