"""Count a sweep's cells by class or number of attractors, by lost species and by doubt, in bounded memory."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import symbol
from lyapmap.io.grid import Grid, Region
from lyapmap.models.loading import model_of
from lyapmap.models.model import Model, formulas_of

if TYPE_CHECKING:
    import xarray as xr

# These are read in every region; the rates only where they are needed.
_OF_A_SWEEP = ("spectrum_class", "extinct", "doubtful", "step_error")
COUNTED = (*_OF_A_SWEEP, "attractors", "diverged_share", "doubtful_share")
_BLOCK_EDGE = 1024
# A rate is clearly negative below this many standard errors, and below what rounding leaves of a zero.
_SURE_ERRORS, _ROUNDED_ZERO = 4, 1e-4


@dataclass(frozen=True)
class Tally:
    """Numbers of cells. What does not occur, or is not recorded, is left out."""

    cells: int
    classes: dict[str, int]
    lost: dict[str, int]  # by species, where others survive
    doubtful: int | None
    underflowed: int  # those doubtful cells in which a species fell to zero although it could invade
    coarse: int  # those in which a flow's step is too large
    largest_step_error: float


@dataclass(frozen=True)
class AttractorTally:
    """Of a multistability result."""

    cells: int
    counts: dict[int, int]  # the finished cells, by their number of attractors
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
    shares = np.zeros(2)
    for part in parts:
        numbers, occurrences = np.unique(part["attractors"].values, return_counts=True)
        counts.update(dict(zip(numbers.tolist(), occurrences.tolist(), strict=True)))
        shares += [part[name].values.sum(dtype=float) for name in ("diverged_share", "doubtful_share")]
    return AttractorTally(cells, dict(sorted(counts.items())), *(shares / max(1, counts.total())))


def tally(dataset: xr.Dataset, regions: Iterable[Region] | None = None, step_limit: float = math.inf) -> Tally:
    """Cells outside `regions` count as pending. Those with a step_error above `step_limit` are coarse."""
    (cells, parts), recorded = _parts(dataset, regions), dataset.data_vars
    species = dataset["variable"].values.tolist() if "extinct" in recorded else []
    tells_underflow = {"doubtful", "extinct", "invasion_rate"} <= {*recorded}
    model = model_of(dataset) if tells_underflow else None
    codes, lost, doubtful, underflowed = np.zeros(256, np.int64), np.zeros(len(species), np.int64), 0, 0
    coarse, largest_error = 0, 0.0
    for part in parts:
        read = {name: part[name].values for name in _OF_A_SWEEP if name in recorded}
        errors = read.get("step_error", np.zeros(()))
        is_coarse = errors > step_limit
        coarse, largest_error = coarse + int(is_coarse.sum()), float(errors[is_coarse].max(initial=largest_error))
        if "spectrum_class" in read:
            codes += np.bincount(read["spectrum_class"].ravel().view(np.uint8), minlength=len(codes))
        if "extinct" in read:
            extinct = read["extinct"].reshape(-1, len(species))
            lost += extinct[~extinct.all(1)].sum(0)
        if "doubtful" in read:
            doubtful += int(read["doubtful"].sum())
        if model is not None:
            underflowed += _underflowed(part, model, read["extinct"] & (read["doubtful"] & ~is_coarse)[..., None])
    codes[0] += cells - codes.sum()
    flags = dataset["spectrum_class"].attrs if "spectrum_class" in recorded else {}
    names = zip(flags.get("flag_meanings", "").split(), flags.get("flag_values", ()), strict=True)
    return Tally(
        cells,
        {name: int(codes[code]) for name, code in names if codes[code]},
        {name: int(count) for name, count in zip(species, lost, strict=True) if count},
        doubtful if "doubtful" in recorded else None,
        underflowed,
        coarse,
        largest_error,
    )


def _underflowed(part: xr.Dataset, model: Model, suspects: NDArray[np.bool_]) -> int:
    """The number of cells with a suspect species that started above zero, and whose rate is not clearly negative."""
    if not suspects.any():
        return 0
    for index, start in enumerate(_starts(part, model)):
        suspects[..., index] &= start > 0
    rates, margin = part["invasion_rate"].values[suspects], 0
    if {"lyapunov", "lyapunov_error"} <= {*part.data_vars}:  # an invasion rate is one of the exponents
        exponents, errors = (_of_each(suspects, part[name].values) for name in ("lyapunov", "lyapunov_error"))
        margin = _SURE_ERRORS * np.where(exponents == rates[:, None], errors, 0).max(1)
    suspects[suspects.copy()] = rates + margin > -_ROUNDED_ZERO
    return int(suspects.any(-1).sum())


def _starts(part: xr.Dataset, model: Model) -> list[NDArray[np.float64]]:
    """Each variable's start values, in shapes that broadcast over the cells."""
    sizes, formulas = part["doubtful"].sizes, formulas_of(model).start
    swept = {name: part[name].variable.set_dims(sizes).values for name in json.loads(part.attrs["axes"])}
    starts = Evaluator([symbol(name) if name in swept else formulas[name] for name in model.variables])
    return starts({**model.params, **swept})


def _of_each(suspects: NDArray[np.bool_], spectra: NDArray[Any]) -> NDArray[Any]:
    """The spectrum of each suspect's cell."""
    return spectra.reshape(-1, spectra.shape[-1])[np.flatnonzero(suspects) // suspects.shape[-1]]
