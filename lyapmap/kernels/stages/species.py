"""The Jacobian where species are lost, or where it has no value as written.

With a species at zero the Jacobian is block triangular, so what joins the blocks changes no exponent. Once that is
dropped, a vector that starts within a block stays there, and each exponent belongs to the survivors or to an invader.
"""

import itertools
import math

from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    any_of,
    descending,
    fma,
    greater,
    identity,
    is_nan,
    select,
    transposed,
)
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode, small_determinant
from lyapmap.kernels.language.statements import Stage, Value
from lyapmap.kernels.stages.fates import limits_of
from lyapmap.kernels.stages.tangent import generic_frame


def lost_species(stage: Stage, dynamics: Dynamics) -> Vector:
    if not dynamics.populations:
        return [stage.value(False, "mask")] * dynamics.dimension
    return [flag > 0 for flag in stage.load_all("extinct", dynamics.dimension)]


class CarefulCode(MapCode):
    """With `invades`, the lost species keep their own blocks. Without, the Jacobian is that of the survivors alone."""

    def __init__(self, stage: Stage, dynamics: Dynamics, lost: Vector, invades: bool = True) -> None:
        super().__init__(stage, dynamics)
        self.lost, self._invades = lost, invades

    def together(self, i: int, j: int) -> Value:
        survive = ~self.lost[i] & ~self.lost[j]
        is_one_species = self._invades and self.dynamics.species[i] == self.dynamics.species[j]
        return survive | (self.lost[i] & self.lost[j]) if is_one_species else survive

    def _beside_zero(self, state: Vector) -> Vector:
        """At 0 the slope of x*sqrt(x) is 0 times infinity, and a branch may be one that no population takes."""
        least = limits_of(self.stage).beside_zero
        return [select(abs(value) < least, least, value) for value in state] if self.dynamics.is_rough else state

    def slopes(self, state: Vector, clock: Value) -> Matrix:
        beside = super().slopes(self._beside_zero(state), clock)
        if self.dynamics.populations:
            return [[select(self.together(i, j), a, 0) for j, a in enumerate(row)] for i, row in enumerate(beside)]
        rows = zip(super().slopes(state, clock), beside, strict=True)
        return [[select(is_nan(a), b, a) for a, b in zip(*pair, strict=True)] for pair in rows]

    def push(self, state: Vector, time: Value, vectors: Matrix) -> tuple[Vector, Matrix]:
        following, images = super().push(state, time, vectors)
        if self.dynamics.is_flow and not self._invades:  # with no rate, a component would stay as it is
            images = [
                [select(flag, 0, entry) for flag, entry in zip(self.lost, image, strict=True)] for image in images
            ]
        return following, images

    def determinant(self, state: Vector, time: Value) -> Value:
        if self.dynamics.is_flow:
            return super().determinant(state, time)
        beside = super().determinant(self._beside_zero(state), time)
        if not self.dynamics.populations:
            whole = super().determinant(state, time)
            return select(is_nan(whole), beside, whole)
        rows = self.slopes(state, time)
        if len(rows) > 2:  # only the closed form for the plane asks for it with a species lost
            return select(any_of(self.lost), 0, beside)
        return select(any_of(self.lost), small_determinant(rows), beside)

    def frame(self) -> Matrix:
        """Orthonormal vectors along no axis. Vector k lies within the block of variable k."""
        stage, size = self.stage, self.dynamics.dimension
        if not self.dynamics.populations:
            return stage.values(generic_frame(size))
        frame = stage.values(identity(size))
        for number, (i, j) in enumerate(itertools.combinations(range(size), 2)):
            sine = 0.3 + 0.5 * (math.sqrt(2.1 + 7.3 * number**3) % 1)
            cosine = select(self.together(i, j), math.sqrt(1 - sine * sine), 1)
            sine_here = select(self.together(i, j), sine, 0)
            pairs = list(zip(frame[i], frame[j], strict=True))
            frame[i] = [fma(cosine, a, sine_here * b) for a, b in pairs]
            frame[j] = [fma(cosine, b, -(sine_here * a)) for a, b in pairs]
        return frame


def survivors_first(lost: Vector, rows: Matrix) -> Matrix:
    """The row of each variable, those of the survivors first. Both kinds keep their order."""
    return transposed(descending([[select(flag, 0, 1), *row] for flag, row in zip(lost, rows, strict=True)])[1:])


def invasion_rates(dynamics: Dynamics, lost: Vector, owners: Vector, rates: Vector) -> Vector:
    """For each lost variable, the largest rate of its species; else NaN. `owners` has each rate's species, or -1."""
    largest = []
    for species in dynamics.species:
        best = rates[0].stage.value(-math.inf)
        for owner, rate in zip(owners, rates, strict=True):
            best = select(owner.equals(species), select(is_nan(rate), rate, greater(rate, best)), best)
        largest.append(best)
    return [select(flag, rate, math.nan) for flag, rate in zip(lost, largest, strict=True)]


def owners_of(dynamics: Dynamics, lost: Vector) -> Vector:
    return [select(flag, species, -1) for flag, species in zip(lost, dynamics.species, strict=True)]


def could_return(stage: Stage, rates: Vector, threshold: Value | float) -> Value:
    """Whether a lost species that started above zero has a rate above `threshold`. Only rounding has removed it."""
    return any_of(
        (start > 0) & (rate > threshold) for start, rate in zip(stage.load_all("start", len(rates)), rates, strict=True)
    )
