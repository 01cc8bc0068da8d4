"""Cut an array into the tiles of a store, or into slabs that follow each other in a file."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

Region = tuple[slice, ...]
Tile = tuple[int, ...]  # a tile's position along each axis


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]
    tile_shape: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-length // edge) for length, edge in zip(self.shape, self.tile_shape, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Tile]:
        return itertools.product(*map(range, self.counts))

    def region(self, tile: Tile) -> Region:
        return tuple(
            slice(position * edge, min((position + 1) * edge, length))
            for position, edge, length in zip(tile, self.tile_shape, self.shape, strict=True)
        )

    def tile_of(self, region: Region) -> Tile:
        return tuple(part.start // edge for part, edge in zip(region, self.tile_shape, strict=True))

    def cells(self, tile: Tile) -> int:
        return math.prod(part.stop - part.start for part in self.region(tile))


def slabs(shape: tuple[int, ...], most: int) -> Iterator[Region]:
    """Regions of at most `most` elements which, one after another, give the array in C order."""
    edges: list[int] = []
    for length in reversed(shape):
        edges.insert(0, max(1, min(length, most)))
        most //= max(1, length)
    grid = Grid(shape, tuple(edges))
    return map(grid.region, grid)
