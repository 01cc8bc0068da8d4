"""Which orbits ended on the same attractor. Arrays here have the axes (cell, sample, ...).

Cycles are exact, so their statistics decide. Averages would not do for other orbits, as on chaos they are too noisy
and on rings round one centre they are equal: two such orbits are on one attractor if one passes where the other ended.
An orbit may take any time to get round a circle, and never moves along a continuum of fixed points. There, two
states are on one attractor if the chord between them is carried onto it in one piece.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyapmap.formulas.expression import ZERO, Expr
from lyapmap.kernels.backend import Array, Piece
from lyapmap.kernels.cell import START
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.plan import Plan
from lyapmap.kernels.orbits.approach import NEAREST, TARGET, UNIT, Approach, approach_plan
from lyapmap.kernels.results import DoubtReason, SpectrumClass
from lyapmap.kernels.steppers.equations import CONSTANTS
from lyapmap.kernels.steppers.stepper import NOW
from lyapmap.models.model import formulas_of, method_of
from lyapmap.sweeps.cells import Arrays
from lyapmap.sweeps.job import Job

NO_LABEL = -1
_LEAST_SIZE = 1e-3  # of the size of the starts; a variable at zero is known only to within rounding
_SAME_CYCLE = {"float64": 1e-6, "float32": 1e-3}
_SAME_LIMIT_CYCLE, _SAME_REACH_OF_A_LIMIT_CYCLE = 1e-4, 2e-2  # the steps of two orbits fall on different points of it
# An orbit touches a point within this many spacings of its own points, and within these parts of its extent.
_SPACINGS, _TOUCH = 6, (1e-3, 1e-2)
# A filled attractor is passed less closely than that, so others may miss by this many times what the orbit that ended
# there does itself, up to this many touches.
_OWN_MISSES, _WIDEST_TOUCH = 1.5, 15
_MARGIN = 0.05  # by which an orbit may end outside the range of another on its attractor
_FLAT = 1e-2  # a variable counts as at least this wide beside its size
_LEAVING_SHARE = 256  # the part of a run's steps in which an orbit gets away from where it ended
_WITNESSES = 32  # so many labelled orbits try a new leader; where there are fewer, they run for longer
_CROWD = 256  # among more samples, those that ended side by side are matched as one
_CONTINUUM_BOX = 1 / 32  # of its extent, within which its points are side by side
_FLOW_MOVES = 32  # the steps in which a flow shows that it is not at rest
_CUT = 0.45  # of a chord; its very middle may lie on the boundary between two mirror images
_STRAIGHT = 5e-4  # of the extent; a piece whose image bends less than this has no gap
_MOST_CUTS, _MOST_PIECES = 13, 256  # any curve has straightened by then; more cuts would bridge a weak boundary
_STRIDE, _STRIDES, _PROBE = 0.03, 256, 1e-3  # a walk along a circle, and a tangent to it, in parts of its extent
_SETTLED, _SETTLING_SHARE = 2, 8  # nats of contraction after each stride, within this part of a run's steps
_AIMS = 4  # such rests turn the tangent into its direction before the walk
_STALLED = 2.5  # nats; a walk that the attractor keeps pulling back has shrunk the tangent by more
_DRIFTS = DoubtReason.NO_RECURRENCE, DoubtReason.GROWING, DoubtReason.DWINDLING

Orbits = tuple[Array, Array]  # some of them, by cell and sample
Test = Callable[[Array, Array, Array], Array]  # cells, the leader of each, and a mask of samples -> those that match


def has_left(orbits: Arrays) -> Array:
    kind = orbits["spectrum_class"]
    return np.asarray((kind == SpectrumClass.DIVERGED) | (kind == SpectrumClass.EXTINCT))


def is_on_cycle(orbits: Arrays) -> Array:
    return np.asarray((orbits["lap"] > 0) & ~has_left(orbits))


def is_chaotic(orbits: Arrays) -> Array:
    kind = orbits["spectrum_class"]
    return np.asarray((kind == SpectrumClass.CHAOTIC) | (kind == SpectrumClass.HYPERCHAOTIC))


def is_sure(orbits: Arrays) -> Array:
    """Of its fate. Which kind of chaos that is may be open."""
    return np.asarray(~orbits["doubtful"] | (orbits["doubt_reason"] == DoubtReason.SECOND_EXPONENT))


def turns_of(job: Job, constants: Array) -> Array:
    """The full turn of each angle, and 0 for other variables, with the axes (cell, variable)."""
    angles = method_of(job.model).setup.dynamics.angles
    return np.abs(np.stack([_hoisted(job, constants, angle.turn if angle else ZERO) for angle in angles], 1))


def _hoisted(job: Job, constants: Array, formula: Expr) -> Array:
    values = dict(zip(method_of(job.model).setup.dynamics.constants, constants, strict=True))
    return np.broadcast_to(values.get(formula, formula.value), constants.shape[1])


def approach_of(
    job: Job, approach: Approach, constants: Array, vectors: Mapping[Field[Any], Array], times: Arrays
) -> tuple[Plan, Piece]:
    """`vectors` are the start, the target and the unit, with a row for each orbit or one for all."""
    inputs = {"start_time": np.zeros(1), "target_time": np.zeros(1), **times, **CONSTANTS.named(constants)}
    for field, rows in vectors.items():
        inputs |= field.named(np.atleast_2d(rows).T)
    shape, precision = vectors[START].shape, job.settings.precision
    numbers = "closest", "closest_at", *[NOW.time.name] * formulas_of(job.model).uses_clock
    outputs: Arrays = {name: np.empty(shape[0], precision) for name in numbers}
    outputs |= {field.name: np.empty(shape, precision) for field in (NEAREST, NOW.state)}
    return approach_plan(method_of(job.model, precision).setup, approach), Piece(shape[:1], inputs, outputs)


@dataclass
class Matcher:
    """For the results of `job.orbits`. An attractor's label is the number of a sample that reached it."""

    job: Job
    orbits: Arrays
    constants: Array  # a column for each cell
    start_size: Array  # of each variable
    run: Callable[[Plan, Piece], Mapping[str, Array]]
    most: int = 2**15  # attractors of one kind in a cell; the orbits of any more get no label
    least_steps: int = 0  # orbits are compared as if the job had at least so many

    def __post_init__(self) -> None:
        orbits = self.orbits
        self.turns, self.sure = turns_of(self.job, self.constants), is_sure(orbits)
        self.lost = orbits.get("extinct", np.broadcast_to(False, orbits["final"].shape))
        self.clock = orbits.get("final_time", np.broadcast_to(0.0, self.sure.shape))
        self.is_continuous = "period_time" in orbits
        self.samples, self.steps = self.sure.shape[1], max(self.job.settings.steps, self.least_steps)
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
        stand_ins = self._stand_ins(among, lambda at: self._touch(at)[:, None] * self._extent(at))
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
            across = across * _hoisted(self.job, self.constants, method.setup.dynamics.step_size)[at[0]]
            with np.errstate(all="ignore"):
                settling = 2 ** np.ceil(np.log2(np.maximum(-_SETTLED / np.minimum(across, -0.0), 1)))
            for steps in np.unique(settling[settling <= self.steps / _SETTLING_SHARE]):
                some = at[0][settling == steps], at[1][settling == steps]
                holds[some] = self._is_closed(some, low, high, int(steps))
        return np.where(np.take_along_axis(holds, labels, 1), labels, NO_LABEL)

    @np.errstate(all="ignore")
    def _is_closed(self, at: Orbits, low: Array, high: Array, steps: int) -> Array:
        """Whether the neutral curve on which each orbit drifts is a circle, and not a line that leads to a cycle.

        A state walks along it both ways, and settles for `steps` after each stride. On a line it leaves the range of
        the orbits, or is pulled back.
        """
        cells, _ = one = _some(at, np.arange(len(at[0])).repeat(2))
        low, high, turns, state = low[one], high[one], self.turns[cells], self.orbits["final"][one]
        unit, size = self._extent(one, high - low), state.shape[1]
        heading = np.resize([1, -1], (len(cells), 1)) * np.sqrt(np.arange(1, size + 1)) / size
        growth, time, twice = np.zeros(len(at[0])), self.clock[one], np.tile(np.arange(len(cells)), 2)
        for stride in [0] * _AIMS + [_STRIDE] * _STRIDES:
            if np.isnan(growth).all():
                break
            pair = np.vstack([state + distance * heading * unit for distance in (stride, stride + _PROBE)])
            images, times = self._advanced(_some(one, twice), pair, steps, time[twice])
            (state, beside), time = np.split(images, 2), times[: len(cells)]
            heading = _short_way(beside - state, turns) / (_PROBE * unit)
            if method_of(self.job.model).cycles.counts_maxima:  # the flow's own direction is neutral too
                along = _short_way(self._advanced(one, state, 1)[0] - state, turns) / unit
                heading -= along * ((along * heading).sum(1) / (along * along).sum(1))[:, None]
            length = np.sqrt((heading * heading).sum(1))
            inside = ((turns > 0) | ((low - unit < state) & (state < high + unit))).all(1)
            # A stride leaves the curve, which stretches the tangent one way about as much as it shrinks it the other.
            growth += np.where(inside, bool(stride) * np.log(length), np.nan).reshape(-1, 2).mean(1)
            growth[growth < -2 * _STALLED] = np.nan
            heading /= length[:, None]
        return np.asarray(growth > -_STALLED)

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
            return box * np.where(self.turns > 0, self.turns, ends.ptp(1).data + _LEAST_SIZE * self.start_size)[at[0]]

        stand_ins = self._stand_ins(members, box_of)
        return _through(stand_ins, self._grouped(_own(stand_ins), matches))

    def _stand_ins(self, members: Array, box_of: Callable[[Orbits], Array]) -> Array:
        """For each member, one that is like it and ended in the same small box."""
        stand_ins = np.where(members, np.arange(self.samples), NO_LABEL)
        if self.samples > _CROWD:
            order = np.argsort(-self.priority[members], kind="stable")
            cells, samples = at = np.nonzero(members)[0][order], stand_ins[members][order]
            powers, turns = np.frexp(box_of(at))[1] - 1, self.turns[cells]
            places = np.floor(np.ldexp(_short_way(self.orbits["final"][at], turns), -powers))
            likeness = [self.orbits[name][at] for name in ("period", "extinct", "final_time") if name in self.orbits]
            keys = np.ascontiguousarray(np.column_stack([cells, places, powers, *likeness]) + 0.0)  # and no -0
            _, first, same = np.unique(keys.view(f"V{keys.strides[0] or 8}").ravel(), True, True)
            stand_ins[at] = samples[first[same]]
        return stand_ins

    def _size(self, at: Any, turns: Array) -> Array:
        size = np.maximum(np.abs(self.orbits["min"][at]), np.abs(self.orbits["max"][at]))
        return np.where(turns > 0, turns, np.maximum(size, _LEAST_SIZE * self.start_size))

    def _extent(self, at: Orbits, width: Array | None = None) -> Array:
        turns, width = self.turns[at[0]], self.orbits["max"][at] - self.orbits["min"][at] if width is None else width
        extent = np.where(turns > 0, np.minimum(width, turns), width) + _FLAT * self._size(at, turns)
        return np.where(self.lost[at], self.start_size, extent)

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
        tolerance = reach = _SAME_CYCLE[self.job.settings.precision]
        if method_of(self.job.model).cycles.counts_maxima:
            tolerance, reach = max(tolerance, _SAME_LIMIT_CYCLE), _SAME_REACH_OF_A_LIMIT_CYCLE
        size, (period, far, centre) = self._size(one, turns), (self.orbits[k] for k in ("period", "reach", "centre"))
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
        at, one, tolerance = _some(at, found), _some(one, found), _SAME_CYCLE[self.job.settings.precision]
        here, turns = orbits["final"][one], self.turns[one[0]]
        chord = _short_way(orbits["final"][at] - here, turns)
        unit = np.maximum(np.maximum(self._size(at, turns), self._size(one, turns)), self.start_size)
        for cycle in (at, one):
            unit[orbits["max"][cycle] - orbits["min"][cycle] > tolerance * unit] = np.inf
        between, steps = here + _CUT * chord, _FLOW_MOVES if self.is_continuous else 1
        moved = _short_way(self._advanced(one, between, steps)[0] - between, turns)
        joined = np.abs(moved / unit).max(1) <= tolerance
        joined[~joined] = self._is_unbroken(_some(one, ~joined), (here + chord)[~joined], unit[~joined])
        found[found] = joined
        return _scattered(tried, found)

    def _touching(self, cells: Array, leader: Array, tried: Array) -> Array:
        """Which orbits pass where their cell's leader ended."""
        orbits, (at, one) = self.orbits, _pairs(cells, leader, tried)
        # An orbit that is in doubt may have yet to lose a species.
        found = ((self.lost[at] == self.lost[one]) | (self.lost[one] & ~self.sure[at][:, None])).all(1)
        for a, b in ((at, one), (one, at)):
            margin, end = _MARGIN * self._extent(a), orbits["final"][b]
            inside = (orbits["min"][a] - margin <= end) & (end <= orbits["max"][a] + margin)
            found &= (inside | self.lost[one] | (self.turns[at[0]] > 0)).all(1)
        at, one, steps = _some(at, found), _some(one, found), self.steps
        if found.any():
            _, first, same = np.unique(one[0], return_index=True, return_inverse=True)
            own, approach = _some(one, first), Approach(1, steps // 2, unheeded=1 + steps // _LEAVING_SHARE)
            unit = self._touch(own)[:, None] * self._extent(own)
            # On a circle, or on the way to one, a miss says nothing of how much is filled.
            fills = (is_chaotic(orbits) | self.sure)[own] & ~self._is_circle(own)
            misses = self._approach(approach, _some(own, fills), _some(own, fills), unit[fills])["closest"]
            unit[fills] *= np.clip(_OWN_MISSES * misses, 1, _WIDEST_TOUCH)[:, None]
            longer = Approach(1, approach.steps * max(1, _WITNESSES // self.samples))
            found[found] = self._approach(longer, at, one, unit[same])["closest"] <= 1
        return _scattered(tried, found)

    def _on_one_circle(self, cells: Array, leader: Array, tried: Array) -> Array:
        at, one = _pairs(cells, leader, tried)
        found = (self.lost[at] == self.lost[one]).all(1)
        at, one = _some(at, found), _some(one, found)
        here, turns, unit = self.orbits["final"][one], self.turns[one[0]], self._extent(one)
        nearest = self._approach(Approach(0, self.steps // 2), at, one, unit)[NEAREST.name]
        chord = _short_way(nearest - here, turns)
        # Neither orbit need have seen more than a short arc.
        unit = np.maximum(unit, np.abs(chord))
        found[found] = self._is_unbroken(one, here + chord, unit)
        return _scattered(tried, found)

    @np.errstate(all="ignore")
    def _is_unbroken(self, one: Orbits, there: Array, unit: Array) -> Array:
        """Whether a whole run carries the chord from each orbit's end to `there` into a curve with no gap.

        Its pieces are cut until their images are straight. One that crosses the boundary of a basin never is.
        """
        steps, whole = self.job.settings.transient + self.job.settings.steps, np.ones(len(there), bool)
        chords, ends = np.arange(len(there)), np.stack([self.orbits["final"][one], there], 1)
        images = np.stack([self._advanced(one, ends[:, side], steps)[0] for side in (0, 1)], 1)
        straight = np.zeros(len(chords))
        for _ in range(_MOST_CUTS):
            if not len(chords):
                break
            cut, turns = ends[:, 0] + _CUT * (ends[:, 1] - ends[:, 0]), self.turns[one[0][chords]]
            image = self._advanced(_some(one, chords), cut, steps)[0]
            before, after = _short_way(image - images[:, 0], turns), _short_way(images[:, 1] - image, turns)
            bend = np.abs(((1 - _CUT) * before - _CUT * after) / unit[chords]).max(1)
            whole[chords[~np.isfinite(bend)]] = False
            # At one length, the curve's own bend may cancel that of a gap.
            straight = np.where(bend <= _STRAIGHT, straight + 1, 0)
            whole &= 2 * np.bincount(chords[straight < 2], minlength=len(whole)) <= _MOST_PIECES
            kept = (straight < 2) & whole[chords]
            chords, straight = chords[kept].repeat(2), straight[kept].repeat(2)
            ends, images = _halves(ends[kept], cut[kept]), _halves(images[kept], image[kept])
        whole[chords] = False
        return whole

    def _advanced(self, one: Orbits, states: Array, steps: int, time: Array | None = None) -> tuple[Array, Array]:
        """The states and their clocks so many steps after `time`, or after the end of these orbits."""
        ran = self._approach(Approach(0, steps - 1, unheeded=steps), one, one, self.start_size, states, time)
        return ran[NOW.state.name], ran.get(NOW.time.name, self.clock[one])

    def _approach(
        self,
        how: Approach,
        at: Orbits,
        one: Orbits,
        unit: Array,
        states: Array | None = None,
        time: Array | None = None,
    ) -> Mapping[str, Array]:
        """Run the orbits `at`, or `states` in their place, towards the ends of the orbits `one`."""
        final = self.orbits["final"]
        vectors = {START: final[at] if states is None else states, TARGET: final[one], UNIT: unit}
        times = {"start_time": self.clock[at] if time is None else time, "target_time": self.clock[one]}
        plan, piece = approach_of(self.job, how, self.constants[:, at[0]], vectors, times)
        return self.run(plan, piece) if piece.size else piece.outputs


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


def _some(at: Orbits, which: Array) -> Orbits:
    return at[0][which], at[1][which]


def _scattered(tried: Array, found: Array) -> Array:
    matches = tried.copy()
    matches[tried] = found
    return matches


def _halves(ends: Array, cuts: Array) -> Array:
    return np.stack([ends[:, 0], cuts, cuts, ends[:, 1]], 1).reshape(-1, *ends.shape[1:])


def _short_way(difference: Array, turns: Array) -> Array:
    return np.asarray(difference - turns * np.round(difference / np.where(turns > 0, turns, np.inf)))
