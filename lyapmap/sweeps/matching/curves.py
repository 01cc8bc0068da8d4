"""Two tests of a curve along which orbits hardly move: whether it closes, and whether it has a gap."""

import numpy as np

from lyapmap.kernels.backend import Array
from lyapmap.models.model import method_of
from lyapmap.sweeps.matching.ends import Ends, Orbits, short_way, some_of

CUT = 0.45  # of a chord; its very middle may lie on the boundary between two mirror images
_STRAIGHT = 5e-4  # of the extent; a piece whose image bends less than this has no gap
_MOST_CUTS, _MOST_PIECES = 13, 256  # any curve has straightened by then; more cuts would bridge a weak boundary
_STRIDE, _STRIDES, _PROBE = 0.03, 256, 1e-3  # a walk along a circle, and a tangent to it, in parts of its extent
_AIMS = 4  # such rests turn the tangent into its direction before the walk
_STALLED = 2.5  # nats; a walk that the attractor keeps pulling back has shrunk the tangent by more


@np.errstate(all="ignore")
def is_closed(ends: Ends, at: Orbits, low: Array, high: Array, steps: int) -> Array:
    """Whether the neutral curve on which each orbit drifts is a circle, and not a line that leads to a cycle.

    A state walks along it both ways, and settles for `steps` after each stride. On a line it leaves the range of
    the orbits, or is pulled back.
    """
    cells, _ = one = some_of(at, np.arange(len(at[0])).repeat(2))
    low, high, turns, state = low[one], high[one], ends.turns[cells], ends.orbits["final"][one]
    unit, size = ends.extent(one, high - low), state.shape[1]
    heading = np.resize([1, -1], (len(cells), 1)) * np.sqrt(np.arange(1, size + 1)) / size
    growth, time, twice = np.zeros(len(at[0])), ends.clock[one], np.tile(np.arange(len(cells)), 2)
    for stride in [0] * _AIMS + [_STRIDE] * _STRIDES:
        if np.isnan(growth).all():
            break
        pair = np.vstack([state + distance * heading * unit for distance in (stride, stride + _PROBE)])
        images, times = ends.advanced(some_of(one, twice), pair, steps, time[twice])
        (state, beside), time = np.split(images, 2), times[: len(cells)]
        heading = short_way(beside - state, turns) / (_PROBE * unit)
        if method_of(ends.job.model).cycles.counts_maxima:  # the flow's own direction is neutral too
            along = short_way(ends.advanced(one, state, 1)[0] - state, turns) / unit
            heading -= along * ((along * heading).sum(1) / (along * along).sum(1))[:, None]
        length = np.sqrt((heading * heading).sum(1))
        inside = ((turns > 0) | ((low - unit < state) & (state < high + unit))).all(1)
        # A stride leaves the curve, which stretches the tangent one way about as much as it shrinks it the other.
        growth += np.where(inside, bool(stride) * np.log(length), np.nan).reshape(-1, 2).mean(1)
        growth[growth < -2 * _STALLED] = np.nan
        heading /= length[:, None]
    return np.asarray(growth > -_STALLED)


@np.errstate(all="ignore")
def is_unbroken(ends: Ends, one: Orbits, there: Array, unit: Array) -> Array:
    """Whether a whole run carries the chord from each orbit's end to `there` into a curve with no gap.

    Its pieces are cut until their images are straight. One that crosses the boundary of a basin never is.
    """
    steps, whole = ends.job.settings.transient + ends.job.settings.steps, np.ones(len(there), bool)
    chords, tips = np.arange(len(there)), np.stack([ends.orbits["final"][one], there], 1)
    images = np.stack([ends.advanced(one, tips[:, side], steps)[0] for side in (0, 1)], 1)
    straight = np.zeros(len(chords))
    for _ in range(_MOST_CUTS):
        if not len(chords):
            break
        cut, turns = tips[:, 0] + CUT * (tips[:, 1] - tips[:, 0]), ends.turns[one[0][chords]]
        image = ends.advanced(some_of(one, chords), cut, steps)[0]
        before, after = short_way(image - images[:, 0], turns), short_way(images[:, 1] - image, turns)
        bend = np.abs(((1 - CUT) * before - CUT * after) / unit[chords]).max(1)
        whole[chords[~np.isfinite(bend)]] = False
        # At one length, the curve's own bend may cancel that of a gap.
        straight = np.where(bend <= _STRAIGHT, straight + 1, 0)
        whole &= 2 * np.bincount(chords[straight < 2], minlength=len(whole)) <= _MOST_PIECES
        kept = (straight < 2) & whole[chords]
        chords, straight = chords[kept].repeat(2), straight[kept].repeat(2)
        tips, images = _halves(tips[kept], cut[kept]), _halves(images[kept], image[kept])
    whole[chords] = False
    return whole


def _halves(tips: Array, cuts: Array) -> Array:
    return np.stack([tips[:, 0], cuts, cuts, tips[:, 1]], 1).reshape(-1, *tips.shape[1:])
