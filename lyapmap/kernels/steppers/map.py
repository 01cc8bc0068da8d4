"""A map's step: its formulas give the next state, and its Jacobian the next tangent vectors."""

from collections.abc import Sequence

from lyapmap.formulas.expression import Expr
from lyapmap.kernels.language.arithmetic import Matrix, applied, rescale, select
from lyapmap.kernels.language.lowering import Dynamics, Volumes
from lyapmap.kernels.language.math.elementary import log
from lyapmap.kernels.language.statements import Precision, Value
from lyapmap.kernels.steppers.stepper import LONGEST_BURST, Orbit, Stepper, unscaled_log

_LARGEST_DETERMINANT = 3  # up to this dimension the last exponent comes from the determinant, and not from a vector


class MapStepper(Stepper):
    @staticmethod
    def volume_formulas(jacobian: list[list[Expr]]) -> Volumes:
        if len(jacobian) > _LARGEST_DETERMINANT:
            return Volumes()
        return Volumes(_determinant(jacobian), _cofactors(jacobian) if len(jacobian) == 3 else ())

    @staticmethod
    def burst_steps(dynamics: Dynamics, precision: Precision) -> int:
        """Where nothing needs orthogonalising, only the range of numbers sets a limit."""
        return (LONGEST_BURST if precision.double else LONGEST_BURST // 2) if dynamics.volumes.determinant else 1

    def move(self, orbit: Orbit) -> Orbit:
        equations, state, time = self.equations, orbit.state, orbit.time
        following = equations.right_sides(state, time)
        jacobian = equations.jacobian(state, time) if orbit.tangents else []
        tangents = [applied(jacobian, vector) for vector in orbit.tangents]
        normals = [applied(equations.cofactors(state, time), normal) for normal in orbit.normals]
        further = orbit.further and orbit.further | {"volume": orbit.further["volume"] * self._determinant(orbit)}
        return orbit._replace(state=following, tangents=tangents, normals=normals, further=further)

    def determinant(self, before: Orbit, after: Orbit) -> Value:
        return self._determinant(before)

    def _determinant(self, orbit: Orbit) -> Value:
        return self.equations.determinant(orbit.state, orbit.time)

    def with_volume(self, orbit: Orbit) -> Orbit:
        return orbit._replace(further={"volume": self.stage.value(1), "doublings": self.stage.value(0, "bits")})

    def renormalised(self, orbit: Orbit, tangents: Matrix, normals: Matrix) -> Orbit:
        # So small a product may have passed through subnormal numbers, which lose digits and which CUDA sets to zero.
        volume, precision = orbit.further["volume"], self.stage.precision
        (volume,), more = rescale([select(abs(volume) < precision.tiny / precision.epsilon**2, 0, volume)])
        further = {"volume": volume, "doublings": orbit.further["doublings"] + more}
        return orbit._replace(tangents=tangents, normals=normals, further=further)

    def log_volume(self, orbit: Orbit, steps: Value, rescalings: Value) -> Value:
        if self.equations.has_constant_determinant:
            return steps * log(abs(self._determinant(orbit)))
        return unscaled_log(abs(orbit.further["volume"]), orbit.further["doublings"], rescalings)


def _determinant(matrix: Sequence[Sequence[Expr]]) -> Expr:
    if len(matrix) == 1:
        return matrix[0][0]
    terms = [
        entry * _determinant([[*row[:column], *row[column + 1 :]] for row in matrix[1:]])
        for column, entry in enumerate(matrix[0])
    ]
    return terms[0] - terms[1] + sum(terms[2:])


def _cofactors(matrix: Sequence[Sequence[Expr]]) -> list[list[Expr]]:
    """In three dimensions: the matrix that takes the normal of an area to that of its image."""
    others = [(1, 2), (2, 0), (0, 1)]
    return [[_determinant([[matrix[i][j] for j in columns] for i in rows]) for columns in others] for rows in others]
