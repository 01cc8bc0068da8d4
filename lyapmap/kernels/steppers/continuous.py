"""What the steppers of flows share: a unit of time for each cell, and the solution between two steps."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from lyapmap.formulas.expression import ZERO, Expr
from lyapmap.kernels.language.arithmetic import Vector, fma, greater, lesser, select, select_each
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.lowering import Volumes
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.steppers.equations import Equations
from lyapmap.kernels.steppers.stepper import NOW, Orbit, Stepper

STEP_SIZE: Field[Value] = Field("step_size", "time of one step; on a limit cycle, a whole part of its period")

_MOST_TRIES = 64  # at locating a crossing; a smooth one takes about six, and a jump is bisected


class Arc(NamedTuple):
    """The solution within a step, as a quartic in the share s of that step."""

    start: Orbit
    width: Value  # in the plan's steps
    chord: Vector
    first: Vector  # the slopes by s at both ends
    last: Vector
    bulge: Vector  # the factor of s^2 (1 - s)^2, which the cubic through those lacks

    def at(self, s: Operand) -> Orbit:
        """Its angles may be a little outside their ranges."""
        start, s = self.start, self.width.stage.value(s)
        state = [fma(s, self._mean_slope(k, s), value) for k, value in enumerate(start.state)]
        return start._replace(state=state, time=fma(s, self.width, start.time), steps=fma(s, self.width, start.steps))

    def _mean_slope(self, k: int, s: Value) -> Value:
        chord, rest = self.chord[k], 1 - s
        return fma(rest, fma(rest, fma(s, self.bulge[k], self.first[k] - chord), s * (chord - self.last[k])), chord)

    def turning(self, k: int) -> Value:
        """How far variable k has moved where it turns back; or at the end, if it does not."""
        chord, first, last = self.chord[k], self.first[k], self.last[k]
        s = first / (first - last)
        # One step of Newton's method on the slope of the cubic. The value hardly depends on what is left.
        bend = (first + last - chord * 2) * 3
        s = lesser(1, greater(0, s - s * (s - 1) * bend / fma(fma(s, 2, -1), bend, last - first)))
        return select((first * last < 0) & (s >= 0), s * self._mean_slope(k, s), chord)


def vertex(first: Value, middle: Value, last: Value) -> Value:
    """Where in [0, 1] the parabola through the values at 0, 1/2 and 1 turns; or else an end."""
    share = fma((first - last) / (first + last - middle * 2), 0.25, 0.5)
    return select(share > 0, lesser(1, share), 0)


class FlowStepper(Stepper):
    fields: tuple[Field[Any], ...] = (*NOW, STEP_SIZE)

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        self._set_size(self.stage.load(STEP_SIZE))

    @staticmethod
    def volume_formulas(jacobian: list[list[Expr]]) -> Volumes:
        return Volumes(divergence=sum((row[k] for k, row in enumerate(jacobian)), ZERO))

    def begin(self, state: Vector, time: Value) -> None:
        super().begin(state, time)
        self.stage.store(STEP_SIZE, self.usual_size)

    def rates(self, orbit: Orbit) -> Vector:
        return self.equations.right_sides(orbit.state, self.clock(orbit))

    def wrapped(self, state: Vector) -> Vector:
        """With the declared angles in their ranges."""
        return self.equations.wrapped(state, {*range(len(state))} - {*self.equations.dynamics.free_angles})[0]

    @abstractmethod
    def arc(self, before: Orbit, after: Orbit) -> Arc:
        """Of a step of `stride`, without the reset in which it may end."""

    def jump(self, after: Orbit) -> Vector:
        """By how much a reset has moved the state, at the end of a step of `stride`."""
        return [self.stage.value(0)] * len(after.state)

    def before_jumps(self, before: Orbit, after: Orbit) -> Orbit:
        """The end of a step, before a reset moved it or an angle was wrapped."""
        angles, state = (
            self.equations.dynamics.angles,
            [a - b for a, b in zip(after.state, self.jump(after), strict=True)],
        )
        ends = self.arc(before, after).at(1).state if any(angles) else state
        state = [end if angle else value for angle, end, value in zip(angles, ends, state, strict=True)]
        return after._replace(state=state, turns=before.turns)

    def extremes(self, before: Orbit, after: Orbit) -> Vector:
        arc, ends = self.arc(before, after), self.unwrapped(after)
        angles, free = self.equations.dynamics.angles, self.equations.dynamics.free_angles
        return [
            ends[k] if angles[k] and k not in free else value + (arc.turning(k) + self.jump(after)[k])
            for k, value in enumerate(self.unwrapped(before))
        ]

    def maxima(self, before: Orbit, after: Orbit) -> tuple[Vector, Vector]:
        """For each variable: whether it has a maximum in the step, at a reset too, and the value there."""
        arc, flags, tops = self.arc(before, after), [], []
        for k, (value, jump) in enumerate(zip(self.unwrapped(before), self.jump(after), strict=True)):
            rose, rises = arc.first[k] > 0, arc.last[k] > 0
            flags.append(rose & ~rises if jump.is_literal(0) else (rose | (jump > 0)) & (~rises | (jump < 0)))
            tops.append(value + (arc.turning(k) + greater(0, jump)))
        return flags, tops

    def crossing(
        self, before: Orbit, after: Orbit, level: Callable[[Orbit], Value], wanted: Value, share: Operand = 1
    ) -> Orbit:
        """The point, in the first `share` of a step, at which `level` rises to zero. It is sought only where `wanted`.

        This is regula falsi, with the halving that is named after Illinois.
        """
        near, arc, share = self.stage.precision.epsilon * 1024, self.arc(before, after), self.stage.value(share)
        last = level(self.before_jumps(before, after))
        last = last if share.is_literal(1) else select(share < 1, level(arc.at(share)), last)
        first = {"shares": [0, share], "levels": [level(before), last], "tries": 0, "was_short": False}
        with self.stage.repeat_while(lambda search: search.is_open, True, is_open=wanted, found=2, **first) as search:
            (low, high), (below, above) = search.shares, search.levels
            s = fma(high - low, below / (below - above), low)
            s = select((s >= low) & (s <= high), s, (low + high) * 0.5)
            value = level(arc.at(s))
            is_short = value < 0
            kept = select((is_short ^ search.was_short) | search.tries.equals(0), 1, 0.5)
            search.shares = select_each(is_short, [s, high], [low, s])
            search.levels = select_each(is_short, [value, above * kept], [below * kept, value])
            search.is_open = (abs(s - search.found) > near) & (search.tries < _MOST_TRIES)
            search.found, search.was_short, search.tries = s, is_short, search.tries + 1
        return arc.at(search.found)
