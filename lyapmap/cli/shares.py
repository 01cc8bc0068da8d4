"""The shares of a sweep's classes, lost species and doubtful cells, and what to do about the doubt."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

from lyapmap.cli import report

if TYPE_CHECKING:
    import xarray as xr

    from lyapmap.io.grid import Region
    from lyapmap.io.summary import Tally

# 400,000 steps settle nearly every cell of a run of the default length, which is a 35th of that.
_USUAL_MAX_STEPS, _TIMES_THE_RUN, _TIMES_THE_LIMIT = 400_000, 35, 5


def echo_tally(dataset: xr.Dataset, regions: Iterable[Region] | None = None) -> None:
    """One orbit has no shares, and gets only the advice. Cells outside `regions` count as pending."""
    from lyapmap.io.summary import tally

    found, is_one_orbit = tally(dataset, regions), not report.axes_of(dataset)
    if not is_one_orbit or regions is not None:
        report.echo_shares(found.classes, found.cells)
        if found.lost:
            click.echo("Species lost while others survive:")
            report.echo_shares(found.lost, found.cells)
    if found.doubtful is not None and not is_one_orbit:
        marking = " --doubtful marks them in a picture." if found.doubtful else ""
        click.echo(f"Cells whose class is doubtful: {report.percent(found.doubtful, found.cells)}.{marking}")
    elif found.doubtful:
        click.echo("The class is doubtful.")
    for line in _advice(found, json.loads(dataset.attrs["settings"]), is_stored="source" in dataset.encoding):
        click.echo(f"  {line}")


def _advice(found: Tally, settings: Mapping[str, Any], is_stored: bool) -> list[str]:
    lines = []
    if (found.doubtful or 0) > found.underflowed:
        run, limit = settings["transient"] + settings["steps"], settings.get("max_steps") or 0
        steps = max(_USUAL_MAX_STEPS, round(_TIMES_THE_RUN * run, -5), _TIMES_THE_LIMIT * limit)
        instead = " in place of --finite-time" if settings.get("finite_time") else ""
        where = ", into a new store" if is_stored else ""
        lines.append(f"Sweep again with --max-steps {steps}{instead}{where}. It runs only the doubtful cells on.")
    if found.underflowed:
        share = f"In {report.percent(found.underflowed, found.cells)} of the cells a" if found.cells > 1 else "A"
        remedy = ", but --precision float64 may" if settings["precision"] == "float32" else ""
        lines.append(f"{share} species underflowed to zero, although it could invade. More steps do not help{remedy}.")
    return lines
