"""Choose the tiles of a job. They decide how work is saved and shared out, and never a result."""

import math
from collections.abc import Sequence

from lyapmap.errors import InputError, check_count
from lyapmap.io.grid import Grid
from lyapmap.io.stores.layout import MAX_CHUNK_BYTES, MAX_TILES
from lyapmap.models.values import MAX_AXIS_LENGTH
from lyapmap.sweeps.job import Job

TileSize = int | Sequence[int] | None
_USUAL_CELLS = (64**2, 128**2, 256**2)
_FEWEST_TILES = 64  # so that an interruption loses little, and a cluster has something to share
_FEWEST_QUICK_TILES, _QUICK_STEPS = 16, 2**30  # such a tile takes seconds at most, so fewer files matter more
_FEWEST_LINES = 16  # a followed line fills only one vector lane


def grid_for(job: Job, tile: TileSize = None) -> Grid:
    """`tile` is the number of cells along every axis, or along each. A followed axis is never cut."""
    edges = _usual_edges(job) if tile is None else _given_edges(job, tile)
    if job.followed_axis is not None:
        edges[job.followed_axis] = job.shape[job.followed_axis]
    grid = Grid(job.shape, tuple(edges))
    if (size := math.prod(edges) * job.bytes_per_cell) > MAX_CHUNK_BYTES:
        raise InputError(
            f"a tile of {' x '.join(map(str, edges))} cells takes {size / 2**30:,.1f} GiB; the limit is "
            f"{MAX_CHUNK_BYTES // 2**30} GiB. Choose a smaller tile, or fewer variables."
        )
    if (count := math.prod(grid.counts)) > MAX_TILES:
        raise InputError(
            f"this sweep has {count:,} tiles; the limit is {MAX_TILES:,}. Choose a larger tile, or fewer cells."
        )
    return grid


def _given_edges(job: Job, tile: int | Sequence[int]) -> list[int]:
    edges = list(tile) if isinstance(tile, Sequence) and not isinstance(tile, str) else [tile] * len(job.shape)
    if len(edges) != len(job.shape):
        raise InputError(f"tile has {len(edges)} sizes, but the sweep has {len(job.shape)} axes.")
    return [
        min(length, check_count("tile", edge, 1, MAX_AXIS_LENGTH))
        for edge, length in zip(edges, job.shape, strict=True)
    ]


def _usual_edges(job: Job) -> list[int]:
    """As near a cube as the axes allow. What a short axis cannot use goes to the longer ones."""
    total = math.prod(job.shape)
    share = max(total // _FEWEST_TILES, min(total // _FEWEST_QUICK_TILES, _QUICK_STEPS // job.steps_per_cell))
    cells = max((size for size in _USUAL_CELLS if size <= share), default=_USUAL_CELLS[0])
    edges = list(job.shape)
    free = sorted((axis for axis in range(len(edges)) if axis != job.followed_axis), key=job.shape.__getitem__)
    if job.followed_axis is not None:
        cells = max(_FEWEST_LINES, cells // edges[job.followed_axis])
    for position, axis in enumerate(free):
        edges[axis] = min(edges[axis], round(cells ** (1 / (len(free) - position))))
        cells = math.ceil(cells / edges[axis])
    return edges
