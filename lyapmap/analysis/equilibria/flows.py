"""The eigenvalues of a flow's equilibria, and the multipliers that stand in for them along branches and curves.

A multiplier is a pure number, but an eigenvalue is a rate: it is small only beside another rate. Nothing here knows
the time step.
"""

import math
from dataclasses import dataclass

import numpy as np

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values
from lyapmap.analysis.equilibria.multipliers import (
    ON_CIRCLE,
    as_reported,
    classes_by_excess,
    eigenvalues,
    sorted_multipliers,
    within_levels,
)

_ROUNDING = 1e-13  # of the fastest rate


@dataclass(frozen=True)
class Pace:
    """The typical rates of a flow, by which its equations and eigenvalues become pure numbers. A map's are 1."""

    variables: Array  # each has its own, so that a slow equation counts as much as a fast one
    slowest: float = 1.0  # eigenvalue

    @classmethod
    def of(cls, system: Derivatives, jacobians: Array) -> "Pace":
        """From the Jacobians of many equilibria, in the units of their variables' sizes."""
        jacobians = np.nan_to_num(jacobians, posinf=0, neginf=0)
        moduli = np.abs(within_levels(sorted_eigenvalues(system, jacobians), len(system.levels)))
        rows, modes = np.median(np.abs(jacobians).max(axis=2), axis=0), np.median(np.sort(moduli), axis=0)
        return cls(_without_zeros(rows), float(_without_zeros(modes).min()))


def _without_zeros(rates: Array) -> Array:
    return np.where(rates > _ROUNDING * rates.max(), rates, rates.max() or 1.0)


def _in_order(values: Array) -> Array:
    return np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), axis=-1)


def sorted_eigenvalues(system: Derivatives, matrices: Array) -> Array:
    """Of (..., d, d) in the shape (..., d), largest real part first. That of each held sum becomes -inf."""
    values = np.moveaxis(eigenvalues(matrices), 0, -1)
    if system.levels:
        held = np.abs(values + system.levels.decay).argsort(axis=-1)[..., : len(system.levels)]
        np.put_along_axis(values, held, -np.inf, axis=-1)
    return _in_order(values)


def as_multipliers(values: Array, unit: float) -> Array:
    """Stand-ins for eigenvalues, with which a flow passes through the tests of a map.

    The imaginary axis goes to the unit circle, 0 to 1, and two eigenvalues with the sum 0 to two multipliers with the
    product 1. Unlike exp, this never overflows, and no angle reaches a quarter turn, so no resonance is invented.
    """
    angle = np.atan(np.asinh(values.imag / unit))
    stand_ins = np.exp(np.asinh(values.real / np.hypot(unit, values.imag))) * np.exp(1j * angle)
    return np.take_along_axis(stand_ins, np.lexsort((-angle, -np.abs(stand_ins))), axis=-1)


def frequency_of(multiplier: complex) -> float:
    """The imaginary part of the eigenvalue that `multiplier` stands in for, in the same unit."""
    return math.sinh(multiplier.imag / multiplier.real) if multiplier.imag else 0.0


def spectrum(system: Derivatives, matrices: Array) -> tuple[Array | None, Array | None]:
    """The `multipliers` and the `eigenvalues` of a result: a map has the first, and a flow the second."""
    sums = len(system.levels)
    if not system.is_flow:
        return as_reported(sorted_multipliers(matrices), sums), None
    values = sorted_eigenvalues(system, matrices)
    values[..., values.shape[-1] - sums :] = 0.0
    return None, _in_order(values + 0.0)  # the sum turns -0 into 0


def classify_equilibria(
    system: Derivatives, states: Array, values: Values, errors: Array | float = 0.0
) -> tuple[Array, Array]:
    """The StabilityClass and the largest real part at states (count, 1, d), whose real parts have these `errors`.

    A real part counts as zero if a change in the ninth digit of the Jacobian's terms moves it by more than its size.
    """
    dimension, sums = system.model.dimension, len(system.levels)
    matrices = system.first(states, values)[:, 0, :, :dimension]
    own = within_levels(sorted_eigenvalues(system, matrices), sums)
    terms = np.nan_to_num(system.jacobian_terms(states, values)[:, 0], posinf=0)
    tolerance = ON_CIRCLE * np.abs(own) + errors
    close = np.abs(own.real).min(axis=1) <= ON_CIRCLE * terms.sum(axis=(1, 2))
    # Uneven shares, so that the changes do not cancel.
    change = ON_CIRCLE * terms[close] * np.random.default_rng(0).uniform(0.25, 1, (dimension, dimension))
    shaken = within_levels(sorted_eigenvalues(system, matrices[close] + change), sums)
    tolerance[close] += np.abs(shaken.real - own[close].real)
    return classes_by_excess(own.T, own.real.T, tolerance.T), own[:, 0].real


def real_part_errors(system: Derivatives, state: Array, uncertainty: Array) -> Array:
    """Of a state (1, d). A double root is known to half the digits, and so is its eigenvalue."""
    states = state + np.eye(state.size + 1, state.size)[:, None] * uncertainty
    real = within_levels(sorted_eigenvalues(system, system.first(states, {})[:, 0]), len(system.levels)).real
    return np.asarray(np.nan_to_num(np.abs(real - real[-1]), posinf=0).sum(axis=0))
