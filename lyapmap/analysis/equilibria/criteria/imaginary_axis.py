"""The criterion of flows: an equilibrium is stable if its eigenvalues are left of the imaginary axis.

A multiplier is a pure number, but an eigenvalue is a rate: it is small only beside another rate. Nothing here knows
the time step.
"""

import math
from functools import partial

import numpy as np

from lyapmap.analysis.equilibria import multipliers as mu
from lyapmap.analysis.equilibria.criteria.criterion import Criterion
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values, by_cycle
from lyapmap.errors import InputError

_ROUNDING = 1e-13  # of the fastest rate


class ImaginaryAxis(Criterion):
    def __init__(self) -> None:
        zero, pair = partial(mu.another_at, 1.0), mu.another_pair
        self.codimension_two = {
            **{condition: {"bogdanov_takens": zero, "fold_hopf": pair} for condition in (mu.PLUS_ONE, mu.CROSSING)},
            mu.PAIR: {"bogdanov_takens": partial(mu.pair_at, 1.0), "fold_hopf": zero},
        }
        self.jordan_blocks, self.strong_resonances = {"bogdanov_takens": 0.0}, {}

    def check_period(self, name: str, period: int) -> None:
        if period > 1:
            raise InputError(
                f"{name} is a flow, so it has no cycles of {period} steps, and only its equilibria are analysed; "
                "leave out the period. Sweeps, orbits and orbit diagrams find its limit cycles."
            )

    def attractor_guesses(self, system: Derivatives, values: Values, starts: Array, period: int) -> Array:
        """No orbit is run: equilibria must not depend on the time step, and no narrow windows hide them."""
        return system.projected(starts, values)

    def log_residual(self, ratio: Array, residual: Array) -> Array:
        return residual

    def leading(self, system: Derivatives, cycles: Array) -> Array:
        return _spectrum(system, system.first(cycles, {})[..., 0, :, :])[..., 0].real

    def unit_of_leading(self, system: Derivatives, nearby: Array) -> float:
        return float(np.median(np.abs(np.nan_to_num(self.leading(system, nearby)))))

    def classify(
        self, system: Derivatives, states: Array, cells: Values, errors: Array | float = 0.0, *, free: int = 0
    ) -> tuple[Array, Array]:
        """A real part is zero within its `errors` and what a change in the ninth digit of the Jacobian's terms does."""
        states, values, dimension = states[:, None], by_cycle(cells), system.model.dimension
        matrices = system.first(states, values)[:, 0, :, :dimension]
        own = _own_spectrum(system, matrices, free)
        terms = np.nan_to_num(system.jacobian_terms(states, values)[:, 0], posinf=0)
        tolerance = mu.ON_CIRCLE * np.abs(own) + errors
        close = np.abs(own.real).min(axis=1) <= mu.ON_CIRCLE * terms.sum(axis=(1, 2))
        # Uneven shares, so that the changes do not cancel.
        change = mu.ON_CIRCLE * terms[close] * np.random.default_rng(0).uniform(0.25, 1, (dimension, dimension))
        tolerance[close] += np.abs(_own_spectrum(system, matrices[close] + change, free).real - own[close].real)
        return mu.classes_by_excess(own.T, own.real.T, tolerance.T), own[:, 0].real

    def classify_solved(self, system: Derivatives, cycle: Array, uncertainty: Array | None) -> tuple[int, bool]:
        if uncertainty is None:
            return self.classify(system, cycle, {})[0].item(), False
        # A double root is known to half the digits, and so is its eigenvalue.
        pushed = cycle + np.eye(cycle.size + 1, cycle.size)[:, None] * uncertainty
        real = _own_spectrum(system, system.first(pushed, {})[:, 0]).real
        kind = self.classify(system, cycle, {}, np.nan_to_num(np.abs(real - real[-1]), posinf=0).sum(axis=0))[0].item()
        return kind, kind == mu.StabilityClass.NON_HYPERBOLIC

    def reported(self, system: Derivatives, matrices: Array) -> tuple[None, Array]:
        values = _spectrum(system, matrices) + 0.0  # the sum turns -0 into 0
        values[..., values.shape[-1] - len(system.levels) :] = 0.0
        return None, mu.descending(values, values.real)

    def rates(self, system: Derivatives, jacobians: Array) -> tuple[Array, float]:
        """Each equation has its own, so that a slow one counts as much as a fast one. The spectrum has its slowest."""
        jacobians = np.nan_to_num(jacobians, posinf=0, neginf=0)
        typical = np.median(np.abs(jacobians).max(axis=2), axis=0)
        modes = np.median(np.sort(np.abs(_own_spectrum(system, jacobians))), axis=0)
        rows, modes = (np.where(rate > _ROUNDING * rate.max(), rate, rate.max() or 1.0) for rate in (typical, modes))
        return rows, float(modes.min())

    def multipliers(self, system: Derivatives, matrices: Array, rate: float) -> Array:
        """The imaginary axis goes to the unit circle, 0 to 1, and eigenvalues with the sum 0 to the product 1.

        Unlike exp, this never overflows, and no angle reaches a quarter turn, so no resonance is invented.
        """
        values = _spectrum(system, matrices)
        angle = np.atan(np.asinh(values.imag / rate))
        stand_ins = np.exp(np.asinh(values.real / np.hypot(rate, values.imag))) * np.exp(1j * angle)
        return np.take_along_axis(stand_ins, np.lexsort((-angle, -np.abs(stand_ins))), axis=-1)

    def frequencies(self, critical: Array, rate: float) -> Array:
        return rate * np.array([_frequency(upper) for upper in critical])

    def linearised(
        self, system: Derivatives, cycles: Array, values: Values, units: Array, first: Array, rates: Array
    ) -> tuple[Array, Array, Array]:
        residual = system.step(cycles, values) / units / rates
        return residual, first / rates[:, None], residual * system.per_head

    def pair_matrix(self, matrix: Array) -> tuple[Array, Array]:
        """The bialternate product, whose eigenvalues are the sums of two eigenvalues."""
        identity = np.broadcast_to(np.eye(matrix.shape[1]), matrix.shape)
        return mu.compound(matrix, identity) + mu.compound(identity, matrix), identity

    def as_map(self, first: Array) -> Array:
        """x' = f enters as x + f/rate. That is exact at a zero eigenvalue; a Hopf point has factors of its own."""
        return first + np.eye(*first.shape[1:])

    def eigenvalue_as_map(self, critical: complex) -> tuple[complex, complex]:
        return 1 + 1j * _frequency(critical) if critical.imag else critical, 1

    def lyapunov_factors(self, m: complex, rate: float) -> tuple[complex, complex, complex, float]:
        return m.imag, 2 * m - 1, 1 / 2, m.imag * rate


def _spectrum(system: Derivatives, matrices: Array) -> Array:
    """Of (..., d, d) in the shape (..., d), largest real part first. That of each held sum becomes -inf."""
    values = np.moveaxis(mu.eigenvalues(matrices), 0, -1)
    if system.levels:
        held = np.abs(values + system.levels.decay).argsort(axis=-1)[..., : len(system.levels)]
        np.put_along_axis(values, held, -np.inf, axis=-1)
    return mu.descending(values, values.real)


def _own_spectrum(system: Derivatives, matrices: Array, free: int = 0) -> Array:
    return mu.across(mu.within_levels(system, _spectrum(system, matrices)), 0, free)


def _frequency(stand_in: complex) -> float:
    """The imaginary part of the eigenvalue, in units of the spectrum's rate."""
    return math.sinh(stand_in.imag / stand_in.real) if stand_in.imag else 0.0
