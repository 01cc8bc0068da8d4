"""Write a model's formulas and their derivatives into a stage."""

import itertools
import math
from collections.abc import Collection, Sequence

from lyapmap.formulas.expression import CONDITIONS, ONE, ZERO, Expr
from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    any_of,
    floor,
    fma,
    generic_frame,
    identity,
    is_nan,
    lesser,
    select,
    select_each,
    small_determinant,
)
from lyapmap.kernels.language.fields import GIVEN, Field
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Stage, Value
from lyapmap.kernels.thresholds import LIMITS

CONSTANTS: Field[Vector] = Field("constant", "what depends on the parameters alone", ("constant",), GIVEN)


class Equations:
    """Make it outside any loop, as it loads the constants."""

    def __init__(self, stage: Stage, dynamics: Dynamics, constants: Vector | None = None) -> None:
        self.stage, self.dynamics = stage, dynamics
        loaded = stage.load(CONSTANTS) if constants is None else constants
        self._constants = {
            node: value > 0 if node.op in CONDITIONS else value
            for node, value in zip(dynamics.constants, loaded, strict=True)
        }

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

    def right_sides(self, state: Vector, clock: Value) -> Vector:
        """A map's next state, or a flow's rates."""
        self.stage.comment("equations")
        return self.evaluate(self.dynamics.step, state, clock)

    def jacobian(self, state: Vector, clock: Value) -> Matrix:
        self.stage.comment("Jacobian and tangent")
        return [self.evaluate(row, state, clock) for row in self.dynamics.jacobian]

    def determinant(self, state: Vector, clock: Value) -> Value:
        return self.evaluate([self.dynamics.volumes.determinant or ONE], state, clock)[0]

    @property
    def has_constant_determinant(self) -> bool:
        return self.dynamics.is_constant(self.dynamics.volumes.determinant or ONE)

    def cofactors(self, state: Vector, clock: Value) -> Matrix:
        return [self.evaluate(row, state, clock) for row in self.dynamics.volumes.cofactors]

    def divergence(self, state: Vector, clock: Value) -> Value:
        return self.evaluate([self.dynamics.volumes.divergence or ZERO], state, clock)[0]

    def restricted(self, vector: Vector) -> Vector:
        """A tangent vector without the components that the Jacobian leaves out."""
        return vector

    @property
    def forcing_period(self) -> Value:
        """The steps after which the model repeats: 1 without forcing, and 0 if it does not."""
        if self.dynamics.forcing_period is None:
            return self.stage.value(not self.dynamics.uses_clock)
        (period,) = self.evaluate([self.dynamics.forcing_period])
        return select((period > 0) & floor(period).equals(period), period, 0)

    def wrapped(self, state: Vector, angles: Collection[int]) -> tuple[Vector, dict[int, Value]]:
        """With these angles within their ranges, and the whole turns that were taken from each."""
        state, turns = list(state), {}
        for k, angle in enumerate(self.dynamics.angles):
            if angle and k in angles:
                turn, inverse, low = self.evaluate([angle.turn, 1 / angle.turn, angle.low])
                turns[k] = floor((state[k] - low) * inverse)
                state[k] = fma(-turns[k], turn, state[k])
        return state, turns

    def within_a_turn(self, sizes: Vector) -> Vector:
        """A free angle is no larger than its turn, however far it has gone."""
        turns = self.sizes(sizes)
        return [lesser(turns[k], size) if k in self.dynamics.free_angles else size for k, size in enumerate(sizes)]

    def difference(self, a: Vector, b: Vector) -> Vector:
        """a - b, the short way round for an angle."""
        differences = [left - right for left, right in zip(a, b, strict=True)]
        for index, angle in enumerate(self.dynamics.angles):
            if angle:
                turn, inverse = self.evaluate([angle.turn, 1 / angle.turn])
                differences[index] = fma(-floor(fma(differences[index], inverse, 0.5)), turn, differences[index])
        return differences

    def off_the_seam(self, state: Vector, tolerance: float) -> Vector:
        """With each angle that is at either end of its range, within the relative `tolerance`, at exactly the lower."""
        angles = [None if k in self.dynamics.free_angles else angle for k, angle in enumerate(self.dynamics.angles)]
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


class BlockEquations(Equations):
    """The derivatives where species are lost, or where they have no value as written.

    With a species at zero the Jacobian is block triangular, so what joins the blocks changes no exponent. Once that is
    dropped, a vector that starts within a block stays there, and each exponent belongs to the survivors or to an
    invader. With `invades`, the lost species keep their own blocks. Without, the Jacobian is the survivors' alone.
    """

    has_constant_determinant = False

    def __init__(self, stage: Stage, dynamics: Dynamics, lost: Vector, invades: bool = True) -> None:
        super().__init__(stage, dynamics)
        self.lost, self._invades = lost, invades

    def _in_one_block(self, i: int, j: int) -> Value:
        survive = ~self.lost[i] & ~self.lost[j]
        is_one_species = self._invades and self.dynamics.species[i] == self.dynamics.species[j]
        return survive | (self.lost[i] & self.lost[j]) if is_one_species else survive

    def _beside_zero(self, state: Vector) -> Vector:
        """At 0 the slope of x*sqrt(x) is 0 times infinity, and a branch may be one that no population takes."""
        least = LIMITS[self.stage.precision.name].beside_zero
        return [select(abs(value) < least, least, value) for value in state] if self.dynamics.is_rough else state

    def jacobian(self, state: Vector, clock: Value) -> Matrix:
        beside = super().jacobian(self._beside_zero(state), clock)
        if self.dynamics.populations:
            return [[select(self._in_one_block(i, j), a, 0) for j, a in enumerate(row)] for i, row in enumerate(beside)]
        rows = zip(super().jacobian(state, clock), beside, strict=True)
        return [[select(is_nan(a), b, a) for a, b in zip(*pair, strict=True)] for pair in rows]

    def determinant(self, state: Vector, clock: Value) -> Value:
        beside = super().determinant(self._beside_zero(state), clock)
        if not self.dynamics.populations:
            whole = super().determinant(state, clock)
            return select(is_nan(whole), beside, whole)
        if len(state) > 2:  # only the closed form for the plane asks for it with a species lost
            return select(any_of(self.lost), 0, beside)
        return select(any_of(self.lost), small_determinant(self.jacobian(state, clock)), beside)

    def restricted(self, vector: Vector) -> Vector:
        return vector if self._invades else [select(a, 0, b) for a, b in zip(self.lost, vector, strict=True)]

    def frame(self) -> Matrix:
        """Orthonormal vectors along no axis. Vector k lies within the block of variable k."""
        stage, size = self.stage, self.dynamics.dimension
        if not self.dynamics.populations:
            return stage.values(generic_frame(size))
        frame = stage.values(identity(size))
        for number, (i, j) in enumerate(itertools.combinations(range(size), 2)):
            turn = 0.3 + 0.5 * (math.sqrt(2.1 + 7.3 * number**3) % 1)
            cosine, sine = select_each(self._in_one_block(i, j), [math.sqrt(1 - turn * turn), turn], [1, 0])
            pairs = list(zip(frame[i], frame[j], strict=True))
            frame[i] = [fma(cosine, a, sine * b) for a, b in pairs]
            frame[j] = [fma(cosine, b, -(sine * a)) for a, b in pairs]
        return frame
