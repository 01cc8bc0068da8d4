"""How tangled the boundaries between basins are."""

import itertools
import math

import numpy as np

from lyapmap.kernels.backend import Array

USUAL_BOX = 5
_SHORTEST_SIDE = 16  # times the widest distance at which cells are compared
_FEWEST_DISTANCES = 2


def basin_entropies(labels: Array, box: int = USUAL_BOX) -> tuple[float, float]:
    """The mean entropy of the labels in a box, over all boxes and over those on a boundary.

    Where whole boxes do not fill an axis, every placing of them counts, so that no row is left out.
    """
    sides = [min(box, length) for length in labels.shape]
    corners = [
        (np.arange(length % side + 1)[:, None] + side * np.arange(length // side)).ravel()
        for length, side in zip(labels.shape, sides, strict=True)
    ]
    entropy = np.zeros([len(places) for places in corners])
    for label in range(labels.max() + 1):
        counts = labels == label
        for axis, (places, side) in enumerate(zip(corners, sides, strict=True)):
            counts = sum(np.take(counts, places + offset, axis).astype(np.int32) for offset in range(side))
        share = counts / math.prod(sides)
        entropy -= share * np.log(share, out=np.zeros_like(share), where=share > 0)
    return float(entropy.mean()), float(entropy[entropy > 0].mean()) if entropy.any() else 0.0


def uncertainty_exponent(labels: Array) -> float:
    """How the share of pairs of cells with different labels grows with their distance: 1 for a smooth boundary.

    NaN if there is no boundary, or the grid is too small.
    """
    axes = [axis for axis, length in enumerate(labels.shape) if length >= _SHORTEST_SIDE * 2 ** (_FEWEST_DISTANCES - 1)]
    widest = min((labels.shape[axis] for axis in axes), default=0) // _SHORTEST_SIDE
    distances = list(itertools.takewhile(lambda distance: distance <= widest, (2**k for k in itertools.count())))
    lines = [np.moveaxis(labels, axis, 0) for axis in axes]
    shares = [np.mean([(line[distance:] != line[:-distance]).mean() for line in lines]) for distance in distances]
    if not shares or min(shares) == 0:
        return math.nan
    return float(np.polyfit(np.log(distances), np.log(shares), 1)[0])
