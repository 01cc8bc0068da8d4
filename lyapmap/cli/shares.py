"""The shares of a sweep's classes or counts, lost species and doubtful cells, and what to do about the doubt."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from lyapmap.cli import report

if TYPE_CHECKING:
    import xarray as xr

    from lyapmap.io.grid import Region


def echo_tally(dataset: xr.Dataset, regions: Iterable[Region] | None = None) -> None:
    """One orbit has no shares, and gets only the advice. Cells outside `regions` count as pending."""
    from lyapmap.io.summary import tally
    from lyapmap.kernels.thresholds import LARGEST_STEP_ERROR
    from lyapmap.models.loading import model_of
    from lyapmap.sweeps.advice import doubt_advice, step_advice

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
    lines = doubt_advice(dataset, found.reasons, found.cells)
    if not found.reasons and (found.doubtful or 0) > found.coarse:
        lines = [_more_steps(dataset, "cells")]
    for line in lines:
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
    if found.continua:
        share = report.percent(found.continua, found.cells)
        click.echo(f"Cells with a continuum of fixed points or cycles, which counts as one attractor: {share}.")
    diverged, doubtful = (report.percent(share, 1) for share in (found.diverged, found.doubtful))
    click.echo(f"Starts that diverged: {diverged}. Starts in doubt, which count for no attractor: {doubtful}.")
    if found.doubtful:
        click.echo(f"  {_more_steps(dataset, 'starts')}")


def _more_steps(dataset: xr.Dataset, what: str) -> str:
    """For results that do not give the reasons."""
    from lyapmap.models.loading import model_of
    from lyapmap.models.model import kind_of
    from lyapmap.sweeps.advice import more_steps

    if kind_of(model_of(dataset)).referee and (what == "starts" or "step_error" not in dataset.data_vars):
        return f"{more_steps(dataset, what)} It does not help where the time step is too large, which step_error shows."
    return more_steps(dataset, what)
