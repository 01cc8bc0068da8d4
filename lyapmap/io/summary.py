"""Count the cells of each class, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from lyapmap.io.grid import Grid, Region

if TYPE_CHECKING:
    import xarray as xr


def class_counts(classes: xr.DataArray, regions: Iterable[Region] | None = None) -> dict[str, int]:
    """The number of cells of each class that occurs, by name. Cells outside `regions` count as pending."""
    if regions is None:
        chunks = classes.encoding.get("preferred_chunks", {})
        grid = Grid(classes.shape, tuple(chunks.get(name, 1024) for name in classes.dims))
        regions = map(grid.region, grid)
    counts = np.zeros(256, np.int64)
    for region in regions:
        counts += np.bincount(classes.variable[region].values.ravel().view(np.uint8), minlength=len(counts))
    counts[0] += classes.size - counts.sum()
    flags = zip(classes.attrs["flag_meanings"].split(), classes.attrs["flag_values"], strict=True)
    return {name: int(counts[value]) for name, value in flags if counts[value]}
