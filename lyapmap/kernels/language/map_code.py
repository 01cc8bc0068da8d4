"""Write a model's step, and the step of its tangent vectors, into a stage."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Self

from lyapmap.formulas.expression import CONDITIONS, ONE, Expr
from lyapmap.kernels.language.arithmetic import Matrix, Vector, dot, floor, fma, identity, select
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Stage, Value
from lyapmap.systems.angles import Angle


class MapCode:
    """Make it outside any loop: it loads the constants. `time` counts steps, and a `clock` is what formulas read.

    A flow's step is one of the classical Runge-Kutta method, whose size is the cell's field `step_size`.
    """

    def __init__(self, stage: Stage, dynamics: Dynamics, constants: Vector | None = None) -> None:
        self.stage, self.dynamics = stage, dynamics
        loaded = stage.load_all("constant", len(dynamics.constants)) if constants is None else constants
        self._constants = {
            node: value > 0 if node.op in CONDITIONS else value
            for node, value in zip(dynamics.constants, loaded, strict=True)
        }
        (self.usual_size,) = self.evaluate([dynamics.step_size])
        self._set_size(stage.load("step_size") if dynamics.is_flow else self.usual_size)

    def _set_size(self, size: Value) -> None:
        self.size, self._half, self._sixth = size, size * 0.5, size * (1 / 6)
        self._tick = size / self.usual_size if self.dynamics.is_flow else size

    def with_size(self, size: Value) -> Self:
        other = copy.copy(self)
        other._set_size(size)
        return other

    def evaluate(self, roots: Sequence[Expr], state: Sequence[Value] = (), clock: Value | None = None) -> Vector:
        symbols = {self.dynamics.clock: clock, **dict(zip(self.dynamics.variables, state, strict=False))}
        values = dict(self._constants)
        for node in self.dynamics.in_planned_order(roots):
            if node.op == "number":
                values[node] = self.stage.value(node.value)
            elif node not in values and node.op == "symbol":
                values[node] = symbols[node.name]  # type: ignore[assignment]
            elif node not in values:
                compute, inputs = self.dynamics.plan(node)
                values[node] = compute(*(values[part] for part in inputs))
        return [values[root] for root in roots]

    def clock(self, time: Value) -> Value:
        return time * self.usual_size

    def formulas(self, state: Vector, clock: Value) -> Vector:
        """A map's next state, or a flow's rates."""
        self.stage.comment("rates" if self.dynamics.is_flow else "step")
        return self.evaluate(self.dynamics.step, state, clock)

    def slopes(self, state: Vector, clock: Value) -> Matrix:
        self.stage.comment("Jacobian")
        return [self.evaluate(row, state, clock) for row in self.dynamics.jacobian]

    def _runge_kutta(self, start: Vector, rates_at: Callable[[int, Vector], Vector]) -> Vector:
        """`rates_at` is given the number of each of the method's four points, and that point."""

        def moved(point: Vector, by: Value | float, rates: Vector) -> Vector:
            return [fma(rate, by, value) for value, rate in zip(point, rates, strict=True)]

        total = rates = rates_at(0, start)
        for number, (reach, weight) in enumerate(((self._half, 2), (self._half, 2), (self.size, 1)), 1):
            rates = rates_at(number, moved(start, reach, rates))
            total = moved(total, weight, rates)
        return moved(start, self._sixth, total)

    def push(self, state: Vector, time: Value, vectors: Matrix) -> tuple[Vector, Matrix]:
        """The next state, and the images of tangent vectors."""
        clock, jacobians = self.clock(time), []

        def formulas_at(number: int, point: Vector) -> Vector:
            now = clock + (0, self._half, self._half, self.size)[number]
            values = self.formulas(point, now)
            jacobians.append(self.slopes(point, now) if vectors else [])
            return values

        def image_at(number: int, vector: Vector) -> Vector:
            return [dot(row, vector) for row in jacobians[number]]

        # The method on the variational equation is the exact derivative of its step. One vector after another, it
        # needs the fewest registers.
        method = self._runge_kutta if self.dynamics.is_flow else lambda start, at: at(0, start)
        following = method(state, formulas_at)
        if self.dynamics.is_flow:
            following = list(map(self._within_its_turn, following, self.dynamics.angles))
        if vectors:
            self.stage.comment("tangent")
        return following, [method(vector, image_at) for vector in vectors]

    def _within_its_turn(self, value: Value, angle: Angle | None) -> Value:
        if angle is None:
            return value
        turn, inverse, low = self.evaluate([angle.turn, 1 / angle.turn, angle.low])
        return fma(-floor((value - low) * inverse), turn, value)

    def step(self, state: Vector, time: Value) -> Vector:
        return self.push(state, time, [])[0]

    def tick(self, time: Value) -> Value:
        """The next step number. Under periodic forcing it goes round, so that the forcing repeats in every bit."""
        later = time + self._tick
        return select(later.equals(self.season), 0, later) if self.dynamics.forcing_period else later

    def advance(self, run: SimpleNamespace, vectors: Matrix | None = None) -> Matrix:
        """Take `run.x` and `run.time` on by a step. Returns the images of the vectors."""
        run.x, images = self.push(run.x, run.time, vectors or [])
        run.time = self.tick(run.time)
        return images

    @property
    def season(self) -> Value:
        """The steps after which the model repeats; 0 if it does not."""
        if self.dynamics.forcing_period is None:
            return self.stage.value(not self.dynamics.uses_clock)
        (period,) = self.evaluate([self.dynamics.forcing_period])
        return select((period > 0) & floor(period).equals(period), period, 0)

    def determinant(self, state: Vector, time: Value) -> Value:
        """Of the step's Jacobian, where there is a formula for it or the matrix is small; else 1."""
        if self.dynamics.is_flow and len(state) <= 2:
            return small_determinant(self.push(state, time, self.stage.values(identity(len(state))))[1])
        return self.evaluate([self.dynamics.determinant], state, time)[0]

    def divergence(self, state: Vector, time: Value) -> Value:
        """The rate at which a flow makes volumes grow."""
        return self.evaluate([self.dynamics.divergence], state, self.clock(time))[0]

    def cofactors(self, state: Vector, time: Value) -> Matrix:
        return [self.evaluate(row, state, time) for row in self.dynamics.cofactors]

    def difference(self, a: Vector, b: Vector) -> Vector:
        """a - b, the short way round for an angle."""
        differences = [left - right for left, right in zip(a, b, strict=True)]
        for index, angle in enumerate(self.dynamics.angles):
            if angle:
                turn, inverse = self.evaluate([angle.turn, 1 / angle.turn])
                differences[index] = fma(-floor(fma(differences[index], inverse, 0.5)), turn, differences[index])
        return differences

    def wrapped(self, state: Vector, tolerance: float) -> Vector:
        """With each angle that is at either end of its range, within the relative `tolerance`, at exactly the lower."""
        angles = self.dynamics.angles
        lows = self.evaluate([angle.low if angle else ONE for angle in angles])
        return [
            select(abs(offset) < size * tolerance, low, value) if angle else value
            for value, low, offset, size, angle in zip(
                state, lows, self.difference(state, lows), self.sizes(state), angles, strict=True
            )
        ]

    def sizes(self, state: Vector) -> Vector:
        """What a relative tolerance refers to: the value itself, or the full turn of an angle."""
        return [
            abs(self.evaluate([angle.turn])[0] if angle else value)
            for value, angle in zip(state, self.dynamics.angles, strict=True)
        ]


def small_determinant(rows: Matrix) -> Value:
    return rows[0][0] if len(rows) == 1 else rows[0][0] * rows[1][1] - rows[0][1] * rows[1][0]
