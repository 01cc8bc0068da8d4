"""What a stability criterion supplies. Continuation sees only multipliers, so other spectra have stand-ins."""

from collections.abc import Callable, Mapping
from typing import Protocol

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values

NEARLY_LINEAR = 1e-3  # within this of 1, a ratio says what its logarithm does, and keeps more digits


class Criterion(Protocol):
    # For each condition that has curves, the test function of each codimension-two point on them.
    codimension_two: Mapping[str, Mapping[str, Callable[[str, Array], Array]]]
    jordan_blocks: Mapping[str, float]  # of those points, the ones with a double eigenvalue and one eigenvector
    strong_resonances: Mapping[str, float]  # by the angle of the critical pair

    def check_period(self, name: str, period: int) -> None:
        """Raise InputError if the model can have no such cycles."""

    def attractor_guesses(self, system: Derivatives, values: Values, starts: Array, period: int) -> Array:
        """For each start (count, 1, d), a guess at the cycle that it leads to."""

    def log_residual(self, ratio: Array, residual: Array) -> Array:
        """A population's `residual` per head, for Newton's method in logarithms. `ratio` is its formula per head."""

    def leading(self, system: Derivatives, cycles: Array) -> Array:
        """The spectral radius, or what takes its place."""

    def unit_of_leading(self, system: Derivatives, nearby: Array) -> float:
        """A large value of that, by the cycles `nearby`."""

    def classify(self, system: Derivatives, states: Array, cells: Values, *, free: int = 0) -> tuple[Array, Array]:
        """The StabilityClass and the leading value of states (cells, d) at n = 0, across `free` neutral directions."""

    def classify_solved(self, system: Derivatives, cycle: Array, uncertainty: Array | None) -> tuple[int, bool]:
        """The class of one cycle, and whether an eigenvalue may be neutral. On a kink there is no `uncertainty`."""

    def reported(self, system: Derivatives, matrices: Array) -> tuple[Array | None, Array | None]:
        """The `multipliers` and the `eigenvalues` of a result."""

    def rates(self, system: Derivatives, jacobians: Array) -> tuple[Array, float]:
        """What makes each equation, and the spectrum, a pure number; from the scaled Jacobians of many points."""

    def multipliers(self, system: Derivatives, matrices: Array, rate: float) -> Array:
        """Or their stand-ins, largest modulus first."""

    def frequencies(self, critical: Array, rate: float) -> Array | None:
        """The `frequency` of a result, from the upper multiplier of each critical pair."""

    def linearised(
        self, system: Derivatives, cycles: Array, values: Values, units: Array, first: Array, rates: Array
    ) -> tuple[Array, Array, Array | float]:
        """A chart's residual, its slopes by each point and the parameters, and minus its slope by the next point."""

    def pair_matrix(self, matrix: Array) -> tuple[Array, Array]:
        """A matrix with a neutral eigenvalue where a pair is critical, and the other factor of its derivative."""

    def as_map(self, first: Array) -> Array:
        """The first derivatives of a map that has the same normal forms."""

    def eigenvalue_as_map(self, critical: complex) -> tuple[complex, complex]:
        """That map's eigenvalue for a critical multiplier, and the direction in which it becomes unstable."""

    def lyapunov_factors(self, m: complex, rate: float) -> tuple[complex, complex, complex, float]:
        """For that eigenvalue: its gap to a resonance, its second harmonic, the terms' weight and the sum's divisor."""
