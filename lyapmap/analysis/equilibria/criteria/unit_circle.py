"""The criterion of maps: a cycle is stable if its multipliers are inside the unit circle."""

import math
from functools import partial

import numpy as np

from lyapmap.analysis.equilibria import multipliers as mu
from lyapmap.analysis.equilibria.criteria.criterion import NEARLY_LINEAR, Criterion
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values, monodromy

_NEAR_ONE = 1e-4
_TRANSIENT, _PERIODS, _SPARE_STEPS = 400, 5, 16  # the last two are searched for the best stretch of an orbit
_DIED_OUT, _NEVER_ZERO = 1e-12, 1e-300  # the first is relative to the start
_COSINES = {"1:1": 1.0, "1:2": -1.0, "1:3": -0.5, "1:4": 0.0}


class UnitCircle(Criterion):
    def __init__(self) -> None:
        plus_one, minus_one = partial(mu.another_at, 1.0), partial(mu.another_at, -1.0)
        self.codimension_two = {
            **{condition: {"1:1": plus_one, "fold_flip": minus_one} for condition in (mu.PLUS_ONE, mu.CROSSING)},
            mu.MINUS_ONE: {"fold_flip": plus_one, "1:2": minus_one},
            mu.PAIR: {name: partial(mu.pair_at, cosine) for name, cosine in _COSINES.items()},
        }
        self.jordan_blocks = {"1:1": 1.0, "1:2": -1.0}
        self.strong_resonances = {name: math.acos(cosine) for name, cosine in _COSINES.items()}

    def check_period(self, name: str, period: int) -> None:
        return

    def attractor_guesses(self, system: Derivatives, values: Values, starts: Array, period: int) -> Array:
        """The stretch of each orbit that comes nearest to closing after `period` steps."""
        stride = system.forcing_steps
        transient = stride * math.ceil(_TRANSIENT / stride)
        orbit = system.orbit(system.projected(starts, values), values, _PERIODS * period + _SPARE_STEPS, transient)
        if system.model.populations:
            orbit = np.where(np.abs(orbit).max(axis=1, keepdims=True) < _DIED_OUT * starts, 0.0, orbit)
        gap = np.abs(system.shortest(orbit[:, period:] - orbit[:, :-period], values))
        gap = (gap / (np.abs(orbit).max(axis=1, keepdims=True) + _NEVER_ZERO)).max(axis=2)
        best = stride * np.nan_to_num(gap[:, ::stride], nan=np.inf).argmin(axis=1)
        return orbit[np.arange(len(orbit))[:, None], best[:, None] + np.arange(period)]

    def log_residual(self, ratio: Array, residual: Array) -> Array:
        return np.where((np.abs(ratio - 1) > NEARLY_LINEAR) & (ratio > 0), ratio * np.log(ratio), residual)

    def leading(self, system: Derivatives, cycles: Array) -> Array:
        return np.asarray(np.abs(_cycle_multipliers(system, cycles)[..., 0]))

    def unit_of_leading(self, system: Derivatives, nearby: Array) -> float:
        return 1.0

    def classify(self, system: Derivatives, states: Array, cells: Values, *, free: int = 0) -> tuple[Array, Array]:
        own = mu.across(mu.multipliers_at(system, states, cells).T, 1, free).T
        return mu.classes_by_excess(own, np.abs(own) - 1, mu.ON_CIRCLE), np.abs(own).max(axis=0)

    def classify_solved(self, system: Derivatives, cycle: Array, uncertainty: Array | None) -> tuple[int, bool]:
        own, tolerance, near_one = _cycle_multipliers(system, cycle), mu.ON_CIRCLE, False
        if uncertainty is not None and (gap := np.abs(own - 1).min()) < _NEAR_ONE:
            # A double root is known to half the digits, and so is its multiplier.
            pushed = _cycle_multipliers(system, cycle + np.eye(cycle.size).reshape(-1, *cycle.shape) * uncertainty)
            tolerance, near_one = tolerance + np.nan_to_num(np.abs(np.abs(pushed - 1).min(axis=-1) - gap)).sum(), True
        own = mu.within_levels(system, own)
        return mu.classes_by_excess(own, np.abs(own) - 1, tolerance).item(), near_one

    def reported(self, system: Derivatives, matrices: Array) -> tuple[Array, None]:
        values = mu.sorted_multipliers(matrices)
        values[..., values.shape[-1] - len(system.levels) :] = 1.0
        return mu.descending(values, np.abs(values)), None

    def rates(self, system: Derivatives, jacobians: Array) -> tuple[Array, float]:
        return np.ones(system.model.dimension), 1.0

    def multipliers(self, system: Derivatives, matrices: Array, rate: float) -> Array:
        return mu.sorted_multipliers(matrices)

    def frequencies(self, critical: Array, rate: float) -> None:
        return None

    def linearised(
        self, system: Derivatives, cycles: Array, values: Values, units: Array, first: Array, rates: Array
    ) -> tuple[Array, Array, float]:
        image, following = system.step(cycles, values), np.roll(cycles, -1, axis=1)
        ratio = np.where(system.per_head, image / following, 1.0)
        residual = np.where(system.per_head, np.log(ratio), system.shortest(image - following, values) / units)
        return residual, first / ratio[..., None], 1.0

    def pair_matrix(self, matrix: Array) -> tuple[Array, Array]:
        """The second compound matrix, whose eigenvalues are the products of two multipliers."""
        return mu.compound(matrix, matrix), matrix

    def as_map(self, first: Array) -> Array:
        return first

    def eigenvalue_as_map(self, critical: complex) -> tuple[complex, complex]:
        return critical, critical

    def lyapunov_factors(self, m: complex, rate: float) -> tuple[complex, complex, complex, float]:
        return m**3 - 1, m**2, m.conjugate() / 2, 1.0


def _cycle_multipliers(system: Derivatives, cycles: Array) -> Array:
    return mu.sorted_multipliers(monodromy(system.first(cycles, {})))
