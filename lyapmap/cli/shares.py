"""The shares of a sweep's classes or counts, lost species and doubtful cells, and what to do about the doubt."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING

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
    from lyapmap.kernels.thresholds import LARGEST_STEP_ERROR
    from lyapmap.models.loading import model_of
    from lyapmap.sweeps.step_advice import step_advice

    if "sampling" in dataset.attrs:
        _echo_counts(dataset, regions)
        return
    found, is_one_orbit = tally(dataset, regions, LARGEST_STEP_ERROR), not report.axes_of(dataset)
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
    for line in _advice(found, dataset):
        click.echo(f"  {line}")
    if found.coarse:  # as a warning, which is not shown again if the run gave it
        advice = step_advice(model_of(dataset), found.coarse, found.cells, found.largest_step_error)
        logging.getLogger("lyapmap").warning("%s", advice)


def _echo_counts(dataset: xr.Dataset, regions: Iterable[Region] | None) -> None:
    from lyapmap.io.summary import tally_attractors

    found = tally_attractors(dataset, regions)
    shares = {f"{count} attractor{'s' * (count != 1)}": cells for count, cells in found.counts.items()}
    pending = found.cells - sum(found.counts.values())
    report.echo_shares(({"pending": pending} if pending else {}) | shares, found.cells)
    if not found.counts:
        return
    if (most := max(found.counts)) > dataset.sizes["rank"]:
        click.echo(f"The {dataset.sizes['rank']} largest of each cell are described; --ranks {most} would show all.")
    diverged, doubtful = (report.percent(share, 1) for share in (found.diverged, found.doubtful))
    click.echo(f"Starts that diverged: {diverged}. Starts in doubt, which count for no attractor: {doubtful}.")
    if found.doubtful:
        click.echo(f"  {_more_steps(dataset, 'starts')}")


def _more_steps(dataset: xr.Dataset, what: str) -> str:
    from lyapmap.models.loading import model_of
    from lyapmap.models.model import kind_of

    settings = json.loads(dataset.attrs["settings"])
    run, limit = settings["transient"] + settings["steps"], settings.get("max_steps") or 0
    steps = max(_USUAL_MAX_STEPS, round(_TIMES_THE_RUN * run, -5), _TIMES_THE_LIMIT * limit)
    instead = " in place of --finite-time" if settings.get("finite_time") else ""
    where = ", into a new store" if "source" in dataset.encoding else ""
    advice = f"Sweep again with --max-steps {steps}{instead}{where}. It runs only the doubtful {what} on."
    if kind_of(model_of(dataset)).stepper.order and (what == "starts" or "step_error" not in dataset.data_vars):
        return f"{advice} It does not help where the time step is too large, which step_error shows."
    return advice


def _advice(found: Tally, dataset: xr.Dataset) -> list[str]:
    lines = [_more_steps(dataset, "cells")] if (found.doubtful or 0) > found.underflowed + found.coarse else []
    if found.underflowed:
        share = f"In {report.percent(found.underflowed, found.cells)} of the cells a" if found.cells > 1 else "A"
        remedy = ", but --precision float64 may" if dataset.attrs["precision"] == "float32" else ""
        lines.append(f"{share} species underflowed to zero, although it could invade. More steps do not help{remedy}.")
    return lines
