"""Count a sweep's cells by class or number of attractors, by lost species and by doubt, in bounded memory."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lyapmap.io.grid import Grid, Region

if TYPE_CHECKING:
    import xarray as xr

_OF_A_SWEEP = ("spectrum_class", "extinct", "doubtful", "doubt_reason", "step_error")
COUNTED = (*_OF_A_SWEEP, "attractors", "continuum", "diverged_share", "doubtful_share")
_BLOCK_EDGE = 1024


@dataclass(frozen=True)
class Tally:
    """Numbers of cells. What does not occur, or is not recorded, is left out."""

    cells: int
    classes: dict[str, int]
    lost: dict[str, int]  # by species, where others survive
    doubtful: int | None
    reasons: dict[int, int]  # the doubtful cells, by their DoubtReason
    coarse: int  # the cells in which a flow's step is too large
    largest_step_error: float


@dataclass(frozen=True)
class AttractorTally:
    """Of a multistability result."""

    cells: int
    counts: dict[int, int]  # the finished cells, by their number of attractors
    continua: int  # those in which one is a continuum
    diverged: float  # the share of their starts
    doubtful: float


def _parts(dataset: xr.Dataset, regions: Iterable[Region] | None) -> tuple[int, Iterator[xr.Dataset]]:
    """The number of all cells, and those of the regions."""
    axes = [name for name in json.loads(dataset.attrs["axes"]) if name in dataset.dims]
    shape = tuple(dataset.sizes[axis] for axis in axes)
    if regions is None:
        chunks = next(iter(dataset.data_vars.values())).encoding.get("preferred_chunks", {})
        grid = Grid(shape, tuple(chunks.get(axis, _BLOCK_EDGE) for axis in axes))
        regions = map(grid.region, grid)
    return math.prod(shape), (dataset.isel(dict(zip(axes, region, strict=True))) for region in regions)


def tally_attractors(dataset: xr.Dataset, regions: Iterable[Region] | None = None) -> AttractorTally:
    cells, parts = _parts(dataset, regions)
    counts: Counter[int] = Counter()
    shares, continua = np.zeros(2), 0
    for part in parts:
        numbers, occurrences = np.unique(part["attractors"].values, return_counts=True)
        counts.update(dict(zip(numbers.tolist(), occurrences.tolist(), strict=True)))
        shares += [part[name].values.sum(dtype=float) for name in ("diverged_share", "doubtful_share")]
        if "continuum" in part.data_vars:
            continua += int(part["continuum"].any("rank").values.sum())
    return AttractorTally(cells, dict(sorted(counts.items())), continua, *(shares / max(1, counts.total())))


def tally(dataset: xr.Dataset, regions: Iterable[Region] | None = None, step_limit: float = math.inf) -> Tally:
    """Cells outside `regions` count as pending. Those with a step_error above `step_limit` are coarse."""
    (cells, parts), recorded = _parts(dataset, regions), dataset.data_vars
    species = dataset["variable"].values.tolist() if "extinct" in recorded else []
    codes, reasons = np.zeros((2, 256), np.int64)
    lost, doubtful = np.zeros(len(species), np.int64), 0
    coarse, largest_error = 0, 0.0
    for part in parts:
        read = {name: part[name].values for name in _OF_A_SWEEP if name in recorded}
        errors = read.get("step_error", np.zeros(()))
        is_coarse = errors > step_limit
        coarse, largest_error = coarse + int(is_coarse.sum()), float(errors[is_coarse].max(initial=largest_error))
        for name, counts in (("spectrum_class", codes), ("doubt_reason", reasons)):
            if name in read:
                counts += np.bincount(read[name].ravel().view(np.uint8), minlength=len(counts))
        if "extinct" in read:
            extinct = read["extinct"].reshape(-1, len(species))
            lost += extinct[~extinct.all(1)].sum(0)
        if "doubtful" in read:
            doubtful += int(read["doubtful"].sum())
    codes[0] += cells - codes.sum()
    flags = dataset["spectrum_class"].attrs if "spectrum_class" in recorded else {}
    names = zip(flags.get("flag_meanings", "").split(), flags.get("flag_values", ()), strict=True)
    return Tally(
        cells,
        {name: int(codes[code]) for name, code in names if codes[code]},
        {name: int(count) for name, count in zip(species, lost, strict=True) if count},
        doubtful if "doubtful" in recorded else None,
        {int(code): int(reasons[code]) for code in np.flatnonzero(reasons) if code},
        coarse,
        largest_error,
    )
