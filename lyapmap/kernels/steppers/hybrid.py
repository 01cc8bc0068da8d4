"""A flow's own steps across its switches and resets.

No Runge-Kutta step may cross a switch. Steps close in on it from the near side, each aimed a little short, until the
rest is within the tolerance. A hop, one Euler step of that length, then crosses it. So the formulas are only ever
evaluated on the side where they apply, and no record of the side is needed.

At a jump, a nearby orbit crosses a little earlier or later. The saltation matrix says what that does to a tangent:
it is carried along the old rates to its own crossing, through any reset, and back along the new rates.
"""

import math
from typing import Any, NamedTuple

from lyapmap.kernels.language.arithmetic import (
    Vector,
    any_of,
    determinant_of,
    dot,
    first_that,
    floor,
    fma,
    greater,
    identity,
    is_finite,
    lesser,
    moved,
    select,
    select_each,
)
from lyapmap.kernels.language.math.elementary import log
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.results import DoubtReason
from lyapmap.kernels.steppers.adaptive import Adaptive, Trial
from lyapmap.kernels.steppers.resets import after_resets, are_overdue, becomes_true, values_at
from lyapmap.kernels.steppers.stepper import Orbit
from lyapmap.systems.events import Switch

_HOP, _LONGEST_HOP = 1 / 16, 1 / 64  # of a natural step: times the tolerance; and where rounding blurs the switch
_WIDEST_MARGIN = 0.1  # of the time to a switch, by which a step stays short of it
_BLIND_HOPS = 8  # of the longest kind, by which a sliding orbit zigzags along its switch before it looks again
_LATELY = 64  # attempts for which a jump is blamed if the orbit gives up
_LATE = 8  # last digits by which the clock is fast, so that a switch at a landing is passed before that


class _Place(NamedTuple):
    """Where an orbit is, beside one switch."""

    level: Value
    side: Value
    speed: Value  # of the level, per tick
    noise: Value  # of the level
    wait: Value  # ticks to the switch at that speed; negative or NaN if it is not ahead
    normal: Vector


class Hybrid(Adaptive):
    drafts = False  # float32 locates a crossing too coarsely

    def clock(self, orbit: Orbit) -> Value:
        return super().clock(orbit) * (1 + _LATE * self.stage.precision.epsilon)

    def begin(self, state: Vector, time: Value) -> None:
        """A start that is past a threshold is reset at once."""
        if self.formulas.resets:
            orbit = self.at(state, time)
            state = self.wrapped(after_resets(self, orbit, are_overdue(self, orbit), [], []).state)
        super().begin(state, time)

    def prepared(self, orbit: Orbit, limit: Operand, stop: Value | None = None) -> Orbit:
        orbit, zero = super().prepared(orbit, limit, stop), self.stage.value(0)
        own = {
            "bound": self.stage.value(math.inf),
            "blind": zero,
            "lately": zero,
            "cause": zero,
            "flips": self.stage.never,
        }
        return orbit._replace(control=orbit.control | own | {"jump": [zero] * len(orbit.state)})

    def jump(self, after: Orbit) -> Vector:
        return after.control["jump"] if self.formulas.resets else super().jump(after)

    def determinant(self, before: Orbit, after: Orbit) -> Value:
        return super().determinant(before, after) * select(after.control["flips"], -1, 1)

    def cause(self, orbit: Orbit) -> Operand:
        return select(orbit.control["lately"] > 0, orbit.control["cause"], super().cause(orbit))

    def _place(self, switch: Switch, orbit: Orbit) -> _Place:
        level, noise = values_at(self, [switch.level, *self.formulas.noise([switch.level])], orbit)
        *normal, drift = values_at(self, self.formulas.slopes([switch.level])[0], orbit)
        speed = (dot(normal, orbit.control["rates"]) + drift) * self.size
        side, gap = select(level > 0, 1, select(level < 0, -1, 0)), -level
        if switch.at_whole_numbers:
            side = floor(level)
            gap = side + select(speed > 0, 1, 0) - level
        return _Place(level, side, speed, greater(noise * self.noise, self.stage.value(0)), gap / speed, normal)

    def attempt(self, orbit: Orbit) -> Orbit:
        control, switches = orbit.control, self.formulas.switches
        before = [self._place(switch, orbit) for switch in switches]
        wanted, hops = self._aimed(orbit, before)
        trial = self.tried(orbit, wanted)
        width, zero = trial.orbit.control["width"], self.stage.value(0)
        hops &= width > 0
        chord = select_each(
            hops, [rate * (width * self.size) for rate in control["rates"]], trial.orbit.control["chord"]
        )
        state = select_each(hops, [a + b for a, b in zip(orbit.state, chord, strict=True)], trial.orbit.state)
        news: dict[str, Any] = {
            "chord": chord,
            "bulge": [select(hops, zero, entry) for entry in trial.orbit.control["bulge"]],
        }
        end = trial.orbit._replace(state=state, control=trial.orbit.control | news)
        after = [self._place(switch, end) for switch in switches]
        crossed = [(a.side < b.side) | (b.side < a.side) for a, b in zip(before, after, strict=True)]
        # An orbit at rest on a kink may cross it by rounding alone, at every step.
        strays = any_of(
            flag if switch.jumps else flag & (abs(b.level - a.level) > a.noise)
            for switch, flag, a, b in zip(switches, crossed, before, after, strict=True)
        )
        is_taken = hops | (self.is_good(orbit, trial) & ~strays)
        moved_on = self.settled(orbit, Trial(end, select(hops, 0, trial.error)), is_taken, ~hops & ~strays)
        news = {
            "bound": select(strays & ~hops, width * _share_before(before, after, crossed), math.inf),
            **{name: greater(control[name] - 1, zero) for name in ("blind", "lately")},
            "refusals": select(strays, control["refusals"], moved_on.control["refusals"]),
            "jump": [zero] * len(state),
            "flips": self.stage.never,
        }
        with self.stage.when(hops, orbit=moved_on._replace(control=moved_on.control | news)) as hop:
            hop.orbit = self._across(orbit, hop.orbit, end, before, crossed)
        return self.turned(hop.orbit)

    def _aimed(self, orbit: Orbit, places: list[_Place]) -> tuple[Value, Value]:
        """The width to try, and whether that is a hop."""
        natural, wait, blur = self.natural_width(orbit), orbit.control["bound"], self.stage.value(0)
        for place in places:
            is_next = (place.wait >= 0) & (place.wait < wait)
            wait, blur = select(is_next, place.wait, wait), select(is_next, place.noise / abs(place.speed), blur)
        longest = natural * _LONGEST_HOP
        rounding = (abs(orbit.time) if self.formulas.uses_clock else 0) + orbit.steps
        hop = fma(
            natural, self.tolerance * _HOP, fma(rounding, self.stage.precision.epsilon * 2, lesser(blur, longest))
        )
        is_blind = orbit.control["blind"] > 0
        short = greater(hop * 0.5, wait * lesser(wait / natural * 0.25, self.stage.value(_WIDEST_MARGIN)))
        width = select(wait <= hop, wait + hop, lesser(wait - short, natural))
        return select(is_blind, longest, width), is_blind | (wait <= hop)

    def _across(self, start: Orbit, orbit: Orbit, end: Orbit, places: list[_Place], crossed: Vector) -> Orbit:
        """What a hop from `start` to `end` has done. `orbit` is that end, with its clock and its angles wrapped."""
        switches, old_rates, count = self.formulas.switches, start.control["rates"], len(orbit.tangents)
        jumping = [k for k, switch in enumerate(switches) if switch.jumps]
        if not jumping:
            return orbit._replace(control=orbit.control | {"rates": self.rates(end)})
        self.stage.comment("the saltation matrix, of the nearest of the switches that were crossed")
        chosen, has_jumped = _nearest([places[k] for k in jumping], [crossed[k] for k in jumping])
        before = _one_of(chosen, [places[k] for k in jumping])
        inverse = -self.size / before.speed
        vectors = [*orbit.tangents, *self.stage.values(identity(len(old_rates)))]
        delays = [dot(before.normal, vector) * select(is_finite(inverse), inverse, 0) for vector in vectors]
        vectors = [moved(vector, delay, old_rates) for vector, delay in zip(vectors, delays, strict=True)]
        fired = [
            crossed[switches.index(Switch(one.trigger, True, True))]
            if one.is_timed
            else becomes_true(self, one.trigger, start, end)
            for one in self.formulas.resets
        ]
        reset, is_reset = after_resets(self, end, fired, vectors, delays), any_of([self.stage.never, *fired])
        rates = self.rates(end._replace(state=reset.state))
        vectors = [moved(vector, -delay, rates) for vector, delay in zip(reset.vectors, delays, strict=True)]
        self.stage.comment("does the orbit go on beyond the switch?")
        landed = end._replace(state=reset.state, control=end.control | {"rates": rates})
        beyond, after = (_one_of(chosen, [self._place(switches[k], one) for k in jumping]) for one in (end, landed))
        turns_back = has_jumped & after.side.equals(beyond.side) & (after.speed * before.speed <= 0)
        slides = turns_back & ~is_reset & ~after.speed.equals(0)
        state = select_each(turns_back & is_reset, _bounced(before, after, end.state, reset.state), reset.state)
        # Where the switch is one of the clock alone, the part of the hop beyond it can have the new rates.
        late = (end.control["width"] - before.wait) * self.size
        is_timed = has_jumped & ~is_reset & dot(before.normal, before.normal).equals(0) & (late > 0)
        state = select_each(is_timed, moved(state, late, [a - b for a, b in zip(rates, old_rates, strict=True)]), state)
        # The zigzag of a sliding orbit follows Filippov's solution, but no tangent follows that.
        stops = slides if count and self.allowance < math.inf else self.stage.never
        troubles = [(stops, DoubtReason.SLIDING), (reset.is_endless, DoubtReason.CHATTERING)]
        causes = [(slides, DoubtReason.SLIDING), (has_jumped, DoubtReason.CHATTERING)]
        control, determinant = orbit.control, determinant_of(vectors[count:])
        growth = log(abs(determinant))
        news = {
            "rates": rates,
            "jump": [a - b for a, b in zip(reset.state, end.state, strict=True)],
            "flips": determinant < 0,
            "expansion": control["expansion"] + growth,
            "blind": select(slides, _BLIND_HOPS, control["blind"]),
            "lately": select(has_jumped, _LATELY, control["lately"]),
            "cause": first_that(causes, control["cause"]),
            "trouble": first_that(troubles, control["trouble"]),
        }
        return orbit._replace(
            state=self.wrapped(state),
            tangents=[select_each(slides, *pair) for pair in zip(orbit.tangents, vectors[:count], strict=True)],
            further={name: total + growth for name, total in orbit.further.items()},
            control=control | news,
        )


def _nearest(places: list[_Place], crossed: Vector) -> tuple[Vector, Value]:
    """Flags of which the last that holds marks the nearest switch that was crossed; and whether there is one."""
    chosen, wait, is_any = [], crossed[0].stage.value(math.inf), crossed[0].stage.never
    for place, flag in zip(places, crossed, strict=True):
        chosen.append(flag & (~is_any | (abs(place.wait) < wait)))
        wait, is_any = select(chosen[-1], abs(place.wait), wait), is_any | flag
    return chosen, is_any


def _one_of(chosen: Vector, places: list[_Place]) -> _Place:
    """That of the last flag that holds. With none, it is all zeros."""
    rows = [[*place[:-1], *place.normal] for place in places]
    row = [first_that([*zip(chosen, column, strict=True)][::-1], 0) for column in zip(*rows, strict=True)]
    return _Place(row[0], row[1], row[2], row[3], row[4], row[5:])


def _bounced(before: _Place, after: _Place, old: Vector, new: Vector) -> Vector:
    """Back on the near side of the wall, by the variables that the reset has left alone.

    A bounce that left the orbit just beyond its wall would one day be too weak to bring it back.
    """
    normal = [select(a.equals(b), entry, 0) for a, b, entry in zip(old, new, before.normal, strict=True)]
    way = (before.level - after.level - select(before.speed > 0, before.noise, -before.noise)) / dot(normal, normal)
    return moved(new, select(is_finite(way), way, 0), normal)


def _share_before(before: list[_Place], after: list[_Place], crossed: Vector) -> Value:
    """Of a step that has crossed a switch after all: the share to try next, by the secant."""
    share = before[0].level.stage.value(0.9)
    for a, b, flag in zip(before, after, crossed, strict=True):
        share = select(flag, lesser(abs(a.wait * a.speed / (b.level - a.level)), share), share)
    return greater(0.1, share)
