"""A flow's step by the classical Runge-Kutta method, of a size that is fixed for each cell."""

from collections.abc import Callable

from lyapmap.kernels.language.arithmetic import Vector, applied, identity, moved, small_determinant
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Precision, Value
from lyapmap.kernels.steppers.continuous import Arc, FlowStepper
from lyapmap.kernels.steppers.stepper import LONGEST_BURST, Orbit


class RungeKutta(FlowStepper):
    order = 4

    def _set_size(self, size: Value) -> None:
        super()._set_size(size)
        self._half, self._sixth = size * 0.5, size * (1 / 6)

    @staticmethod
    def burst_steps(dynamics: Dynamics, precision: Precision) -> int:
        """A step turns and stretches little, or it would be too large anyway."""
        return LONGEST_BURST // 2

    def move(self, orbit: Orbit) -> Orbit:
        equations, clock, jacobians = self.equations, self.clock(orbit), []

        def rates_at(number: int, point: Vector) -> Vector:
            now = clock + (0, self._half, self._half, self.size)[number]
            rates = equations.right_sides(point, now)
            jacobians.append(equations.jacobian(point, now) if orbit.tangents else [])
            return rates

        state = self.wrapped(self._method(orbit.state, rates_at))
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
        total = rates = rates_at(0, start)
        for number, (reach, weight) in enumerate(((self._half, 2), (self._half, 2), (self.size, 1)), 1):
            rates = rates_at(number, moved(start, reach, rates))
            total = moved(total, weight, rates)
        return moved(start, self._sixth, total)

    def arc(self, before: Orbit, after: Orbit) -> Arc:
        first, last = ([self.per_step(rate) for rate in self.rates(one)] for one in (before, after))
        chord = self.equations.difference(after.state, before.state)
        return Arc(before, self.stage.value(1), chord, first, last, [self.stage.value(0)] * len(chord))

    def determinant(self, before: Orbit, after: Orbit) -> Value:
        if len(before.state) > 2:
            return self.stage.value(1)
        return small_determinant(
            self.move(before._replace(tangents=self.stage.values(identity(len(before.state))))).tangents
        )

    def with_volume(self, orbit: Orbit) -> Orbit:
        return orbit._replace(further={"divergence": self.stage.value(0)})

    def log_volume(self, orbit: Orbit, steps: Value, rescalings: Value) -> Value:
        """Liouville's formula. Over many steps, the plain sum is as good as any rule of quadrature."""
        return orbit.further["divergence"] * self.size
