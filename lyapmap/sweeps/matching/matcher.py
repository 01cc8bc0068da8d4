"""Which orbits ended on the same attractor. Arrays here have the axes (cell, sample, ...).

Cycles are exact, so their statistics decide. Averages would not do for other orbits, as on chaos they are too noisy
and on rings round one centre they are equal: two such orbits are on one attractor if one passes where the other ended.
An orbit may take any time to get round a circle, and never moves along a continuum of fixed points. There, two
states are on one attractor if the chord between them is carried onto it in one piece.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyapmap.kernels.backend import Array
from lyapmap.kernels.orbits.approach import NEAREST, Approach
from lyapmap.kernels.results import DoubtReason, SpectrumClass
from lyapmap.models.model import method_of
from lyapmap.sweeps.matching.curves import CUT, is_closed, is_unbroken
from lyapmap.sweeps.matching.ends import LEAST_SIZE, Ends, Orbits, hoisted, is_chaotic, short_way, some_of

NO_LABEL = -1
_SAME_CYCLE = {"float64": 1e-6, "float32": 1e-3}
_SAME_LIMIT_CYCLE, _SAME_REACH_OF_A_LIMIT_CYCLE = 1e-4, 2e-2  # the steps of two orbits fall on different points of it
# An orbit touches a point within this many spacings of its own points, and within these parts of its extent.
_SPACINGS, _TOUCH = 6, (1e-3, 1e-2)
# A filled attractor is passed less closely than that, so others may miss by this many times what the orbit that ended
# there does itself, up to this many touches.
_OWN_MISSES, _WIDEST_TOUCH = 1.5, 15
_MARGIN = 0.05  # by which an orbit may end outside the range of another on its attractor
_LEAVING_SHARE = 256  # the part of a run's steps in which an orbit gets away from where it ended
_WITNESSES = 32  # so many labelled orbits try a new leader; where there are fewer, they run for longer
_CROWD = 256  # among more samples, those that ended side by side are matched as one
_CONTINUUM_BOX = 1 / 32  # of its extent, within which its points are side by side
_FLOW_MOVES = 32  # the steps in which a flow shows that it is not at rest
_SETTLED, _SETTLING_SHARE = 2, 8  # nats of contraction after each stride, within this part of a run's steps
_DRIFTS = DoubtReason.NO_RECURRENCE, DoubtReason.GROWING, DoubtReason.DWINDLING


Test = Callable[[Array, Array, Array], Array]  # cells, the leader of each, and a mask of samples -> those that match


@dataclass
class Matcher(Ends):
    """An attractor's label is the number of a sample that reached it."""

    most: int = 2**15  # attractors of one kind in a cell; the orbits of any more get no label

    def __post_init__(self) -> None:
        super().__post_init__()
        # Sure orbits lead first, and from all over: the first samples of a grid lie along its edge.
        self.priority = 1 + self.sure + (np.arange(1, self.samples + 1) * np.sqrt(0.5) % 1).astype(np.float32)

    def cycles(self, among: Array) -> Array:
        """The labels. The orbit whose number a continuum has gets the flag `continuum` and the range of them all."""
        orbits = self.orbits
        neutral = among & (orbits["spectrum_class"] == SpectrumClass.NEUTRAL_CYCLE)
        labels = self._grouped(among & ~neutral, self._on_one_cycle, witnesses=0)
        orbits["continuum"] = np.zeros_like(among)
        if not neutral.any():
            return labels
        families = self._grouped_by_place(neutral, self._in_one_family, _CONTINUUM_BOX)
        cells, samples = members = np.nonzero(families >= 0)
        leaders = cells, families[members]
        differs = ~self._same_cycle(members, leaders, self.turns[cells]) & (samples != leaders[1])
        orbits["continuum"][cells[differs], leaders[1][differs]] = True
        for name, extreme in (("min", np.minimum), ("max", np.maximum)):
            orbits[name] = _over_labels(extreme, orbits[name], families)
        return np.where(neutral, families, labels)

    def others(self, among: Array) -> Array:
        """The labels of orbits that found no cycle."""
        stand_ins = self._stand_ins(among, lambda at: self._touch(at)[:, None] * self.extent(at))
        labels = self._grouped(_own(stand_ins), self._touching)
        circles = self._is_circle(np.s_[:, :])
        labels = np.where(_own(stand_ins) & circles & (labels < 0), np.arange(self.samples), labels)
        arcs = _own(labels) & circles
        whole = np.where(arcs, self._grouped_by_place(arcs, self._on_one_circle, _TOUCH[0]), labels)
        return _through(stand_ins, _through(labels, whole))

    def may_be_slow_circle(self) -> Array:
        """The orbits that are in doubt only as they have not yet been round."""
        return np.asarray(self._is_circle(np.s_[:, :]) & np.isin(self.orbits["doubt_reason"], _DRIFTS))

    def confirmed(self, labels: Array) -> Array:
        """Only the labels that a sure orbit has, or whose orbits are shown to lie on a circle."""
        holds = _own(labels) & self.sure
        if (slow := _own(labels) & self.may_be_slow_circle()).any():
            method, at, orbits = method_of(self.job.model), np.nonzero(slow), self.orbits
            # An orbit that came late has the range of its transient, so only what all have covered counts.
            low, high = (
                outer(_over_labels(outer, orbits["final"], labels), _over_labels(inner, orbits[name], labels))
                for name, outer, inner in (("min", np.minimum, np.maximum), ("max", np.maximum, np.minimum))
            )
            across = self.orbits["lyapunov"][at][:, 1 + method.classes.along_the_orbit :].max(1, initial=-np.inf)
            across = across * hoisted(self.job, self.constants, method.setup.dynamics.step_size)[at[0]]
            with np.errstate(all="ignore"):
                settling = 2 ** np.ceil(np.log2(np.maximum(-_SETTLED / np.minimum(across, -0.0), 1)))
            for steps in np.unique(settling[settling <= self.steps / _SETTLING_SHARE]):
                some = at[0][settling == steps], at[1][settling == steps]
                holds[some] = is_closed(self, some, low, high, int(steps))
        return np.where(np.take_along_axis(holds, labels, 1), labels, NO_LABEL)

    def _grouped(self, members: Array, matches: Test, witnesses: int = _WITNESSES) -> Array:
        """Some orbits that have a label try each new leader too, which joins what an unlucky miss has left apart."""
        labels, waiting = np.full(members.shape, NO_LABEL), members.copy()
        for _ in range(self.most):
            if not len(cells := np.flatnonzero(waiting.any(1))):
                break
            tried, known, priority = waiting[cells], labels[cells], self.priority[cells]
            own = np.arange(len(cells)), (leader := (tried * priority).argmax(1))
            if witnesses:
                counts = (known >= 0).cumsum(1)
                tried |= _own(known) | ((known >= 0) & (counts % (1 + counts[:, -1:] // (2 * witnesses)) == 0))
            tried[own] = False
            found = matches(cells, leader, tried) & tried
            found[own] = True
            if witnesses:
                joined, (rows, samples) = np.zeros_like(found), np.nonzero(found & (known >= 0))
                joined[rows, known[rows, samples]] = True
                found |= (known >= 0) & np.take_along_axis(joined, known, 1)
                leader = (found * priority).argmax(1)
            labels[cells] = np.where(found, leader[:, None], known)
            waiting[cells] &= ~found
        return labels

    def _grouped_by_place(self, members: Array, matches: Test, box: float) -> Array:
        """In a crowd, one stands for all that ended in a box of this part of their spread."""

        def box_of(at: Orbits) -> Array:
            ends = np.ma.masked_array(self.orbits["final"], np.broadcast_to(~members[..., None], self.lost.shape))
            return box * np.where(self.turns > 0, self.turns, ends.ptp(1).data + LEAST_SIZE * self.start_size)[at[0]]

        stand_ins = self._stand_ins(members, box_of)
        return _through(stand_ins, self._grouped(_own(stand_ins), matches))

    def _stand_ins(self, members: Array, box_of: Callable[[Orbits], Array]) -> Array:
        """For each member, one that is like it and ended in the same small box."""
        stand_ins = np.where(members, np.arange(self.samples), NO_LABEL)
        if self.samples > _CROWD:
            order = np.argsort(-self.priority[members], kind="stable")
            cells, samples = at = np.nonzero(members)[0][order], stand_ins[members][order]
            powers, turns = np.frexp(box_of(at))[1] - 1, self.turns[cells]
            places = np.floor(np.ldexp(short_way(self.orbits["final"][at], turns), -powers))
            likeness = [self.orbits[name][at] for name in ("period", "extinct", "final_time") if name in self.orbits]
            keys = np.ascontiguousarray(np.column_stack([cells, places, powers, *likeness]) + 0.0)  # and no -0
            _, first, same = np.unique(keys.view(f"V{keys.strides[0] or 8}").ravel(), True, True)
            stand_ins[at] = samples[first[same]]
        return stand_ins

    def _touch(self, at: Orbits) -> Array:
        dimension = np.fmax(self.orbits["kaplan_yorke"][at], 1)
        return np.asarray(np.clip(_SPACINGS * (self.steps / 2) ** (-1 / dimension), *_TOUCH))

    def _is_circle(self, at: Any) -> Array:
        """Or the torus of a flow, whose section is one."""
        if not self.is_continuous:
            return np.asarray(self.orbits["spectrum_class"][at] == SpectrumClass.CIRCLE)
        is_torus = self.orbits["spectrum_class"][at] == SpectrumClass.TORUS
        return np.asarray(is_torus & (self.orbits["kaplan_yorke"][at] == 2))

    @np.errstate(all="ignore")  # orbits that are not on a cycle have no centre
    def _same_cycle(self, at: Any, one: Any, turns: Array) -> Array:
        """The arrays at `one` broadcast against those at `at`."""
        tolerance = reach = _SAME_CYCLE[self.job.settings.word]
        if (method := method_of(self.job.model)).cycles.counts_maxima or method.setup.stepper.adapts:
            tolerance, reach = max(tolerance, _SAME_LIMIT_CYCLE), _SAME_REACH_OF_A_LIMIT_CYCLE
        size, (period, far, centre) = self.size(one, turns), (self.orbits[k] for k in ("period", "reach", "centre"))
        same = (period[at] == period[one]) & (np.abs(far[at] - far[one]) <= reach * size.sum(-1))
        for place, width in zip(np.moveaxis(centre, -1, 0), np.moveaxis(size, -1, 0), strict=True):
            same &= np.abs(place[at] - place[one]) <= tolerance * width
        return np.asarray(same)

    def _on_one_cycle(self, cells: Array, leader: Array, tried: Array) -> Array:
        among = slice(None) if len(cells) == len(self.sure) else cells  # a view is quicker than a copy
        return self._same_cycle(among, (cells[:, None], leader[:, None]), self.turns[cells, None])

    def _in_one_family(self, cells: Array, leader: Array, tried: Array) -> Array:
        """Neutral cycles of one period are, if their chord is at rest, stable or not, or stays unbroken.

        Only the variables that are constant on both have a say: the others depend on the phase.
        """
        orbits, (at, one) = self.orbits, _pairs(cells, leader, tried)
        found = (orbits["period"][at] == orbits["period"][one]) & (self.lost[at] == self.lost[one]).all(1)
        at, one, tolerance = some_of(at, found), some_of(one, found), _SAME_CYCLE[self.job.settings.word]
        here, turns = orbits["final"][one], self.turns[one[0]]
        chord = short_way(orbits["final"][at] - here, turns)
        unit = np.maximum(np.maximum(self.size(at, turns), self.size(one, turns)), self.start_size)
        for cycle in (at, one):
            unit[orbits["max"][cycle] - orbits["min"][cycle] > tolerance * unit] = np.inf
        between, steps = here + CUT * chord, _FLOW_MOVES if self.is_continuous else 1
        moved = short_way(self.advanced(one, between, steps)[0] - between, turns)
        joined = np.abs(moved / unit).max(1) <= tolerance
        joined[~joined] = is_unbroken(self, some_of(one, ~joined), (here + chord)[~joined], unit[~joined])
        found[found] = joined
        return _scattered(tried, found)

    def _touching(self, cells: Array, leader: Array, tried: Array) -> Array:
        """Which orbits pass where their cell's leader ended."""
        orbits, (at, one) = self.orbits, _pairs(cells, leader, tried)
        # An orbit that is in doubt may have yet to lose a species.
        found = ((self.lost[at] == self.lost[one]) | (self.lost[one] & ~self.sure[at][:, None])).all(1)
        for a, b in ((at, one), (one, at)):
            margin, end = _MARGIN * self.extent(a), orbits["final"][b]
            inside = (orbits["min"][a] - margin <= end) & (end <= orbits["max"][a] + margin)
            found &= (inside | self.lost[one] | (self.turns[at[0]] > 0)).all(1)
        at, one, steps = some_of(at, found), some_of(one, found), self.steps
        if found.any():
            _, first, same = np.unique(one[0], return_index=True, return_inverse=True)
            own, approach = some_of(one, first), Approach(1, steps // 2, unheeded=1 + steps // _LEAVING_SHARE)
            unit = self._touch(own)[:, None] * self.extent(own)
            # On a circle, or on the way to one, a miss says nothing of how much is filled.
            fills = (is_chaotic(orbits) | self.sure)[own] & ~self._is_circle(own)
            misses = self.approach(approach, some_of(own, fills), some_of(own, fills), unit[fills])["closest"]
            unit[fills] *= np.clip(_OWN_MISSES * misses, 1, _WIDEST_TOUCH)[:, None]
            longer = Approach(1, approach.steps * max(1, _WITNESSES // self.samples))
            found[found] = self.approach(longer, at, one, unit[same])["closest"] <= 1
        return _scattered(tried, found)

    def _on_one_circle(self, cells: Array, leader: Array, tried: Array) -> Array:
        at, one = _pairs(cells, leader, tried)
        found = (self.lost[at] == self.lost[one]).all(1)
        at, one = some_of(at, found), some_of(one, found)
        here, turns, unit = self.orbits["final"][one], self.turns[one[0]], self.extent(one)
        nearest = self.approach(Approach(0, self.steps // 2), at, one, unit)[NEAREST.name]
        chord = short_way(nearest - here, turns)
        # Neither orbit need have seen more than a short arc.
        unit = np.maximum(unit, np.abs(chord))
        found[found] = is_unbroken(self, one, here + chord, unit)
        return _scattered(tried, found)


def _own(labels: Array) -> Array:
    """The orbits whose own number is their label."""
    return np.asarray(labels == np.arange(labels.shape[1]))


def _through(first: Array, second: Array) -> Array:
    """The `second` label of the orbit that each one's `first` label names."""
    return np.where(first >= 0, np.take_along_axis(second, first, 1), NO_LABEL)


def _over_labels(extreme: np.ufunc, values: Array, labels: Array) -> Array:
    """The orbit whose number is a label gets the extreme of all that have it."""
    values, members = values.copy(), np.nonzero(labels >= 0)
    extreme.at(values, (members[0], labels[members]), values[members])
    return values


def _pairs(cells: Array, leader: Array, tried: Array) -> tuple[Orbits, Orbits]:
    rows, samples = np.nonzero(tried)
    return (cells[rows], samples), (cells[rows], leader[rows])


def _scattered(tried: Array, found: Array) -> Array:
    matches = tried.copy()
    matches[tried] = found
    return matches
