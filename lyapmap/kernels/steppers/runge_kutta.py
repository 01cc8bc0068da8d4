"""A flow's step by the classical Runge-Kutta method, of a size that is fixed for each cell."""

from collections.abc import Callable

from lyapmap.formulas.expression import ZERO, Expr
from lyapmap.kernels.language.arithmetic import Vector, applied, fma, identity, small_determinant
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.lowering import Dynamics, Volumes
from lyapmap.kernels.language.statements import Operand, Precision, Value
from lyapmap.kernels.steppers.equations import Equations
from lyapmap.kernels.steppers.stepper import LONGEST_BURST, NOW, Orbit, Stepper

STEP_SIZE: Field[Value] = Field("step_size", "time of one step; on a limit cycle, a whole part of its period")


class RungeKutta(Stepper):
    order, fields = 4, (*NOW, STEP_SIZE)

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        self._set_size(self.stage.load(STEP_SIZE))

    def _set_size(self, size: Value) -> None:
        super()._set_size(size)
        self._half, self._sixth = size * 0.5, size * (1 / 6)

    @staticmethod
    def volume_formulas(jacobian: list[list[Expr]]) -> Volumes:
        return Volumes(divergence=sum((row[k] for k, row in enumerate(jacobian)), ZERO))

    @staticmethod
    def burst_steps(dynamics: Dynamics, precision: Precision) -> int:
        """A step turns and stretches little, or it would be too large anyway."""
        return LONGEST_BURST // 2

    def begin(self, state: Vector, time: Value, share: Operand = 1) -> None:
        super().begin(state, time)
        self.stage.store(STEP_SIZE, self.usual_size * share)

    def move(self, orbit: Orbit) -> Orbit:
        equations, clock, jacobians = self.equations, self.clock(orbit), []

        def rates_at(number: int, point: Vector) -> Vector:
            now = clock + (0, self._half, self._half, self.size)[number]
            rates = equations.right_sides(point, now)
            jacobians.append(equations.jacobian(point, now) if orbit.tangents else [])
            return rates

        declared = {*range(len(orbit.state))} - {*equations.dynamics.free_angles}
        state = equations.wrapped(self._method(orbit.state, rates_at), declared)[0]
        # The method on the variational equation is the exact derivative of its step. One vector after another, it
        # needs the fewest registers.
        tangents = [
            equations.restricted(self._method(vector, lambda number, point: applied(jacobians[number], point)))
            for vector in orbit.tangents
        ]
        further = {name: total + equations.divergence(orbit.state, clock) for name, total in orbit.further.items()}
        return orbit._replace(state=state, tangents=tangents, further=further)

    def _method(self, start: Vector, rates_at: Callable[[int, Vector], Vector]) -> Vector:
        """`rates_at` is given the number of each of the method's four points, and that point."""

        def moved(point: Vector, by: Operand, rates: Vector) -> Vector:
            return [fma(rate, by, value) for value, rate in zip(point, rates, strict=True)]

        total = rates = rates_at(0, start)
        for number, (reach, weight) in enumerate(((self._half, 2), (self._half, 2), (self.size, 1)), 1):
            rates = rates_at(number, moved(start, reach, rates))
            total = moved(total, weight, rates)
        return moved(start, self._sixth, total)

    def determinant(self, orbit: Orbit) -> Value:
        if len(orbit.state) > 2:
            return self.stage.value(1)
        return small_determinant(
            self.move(orbit._replace(tangents=self.stage.values(identity(len(orbit.state))))).tangents
        )

    def with_volume(self, orbit: Orbit) -> Orbit:
        return orbit._replace(further={"divergence": self.stage.value(0)})

    def log_volume(self, orbit: Orbit, steps: Value, rescalings: Value) -> Value:
        """Liouville's formula. Over many steps, the plain sum is as good as any rule of quadrature."""
        return orbit.further["divergence"] * self.size
