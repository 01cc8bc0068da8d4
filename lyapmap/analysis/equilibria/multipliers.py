"""Multipliers, and the kind of fixed point that they make."""

from enum import IntEnum

import numpy as np

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, monodromy

NO_COMPONENT = 1e-9  # of an eigenvector of length 1
ON_CIRCLE = 1e-9  # a critical value typed with ten digits still gives a non-hyperbolic point
_SPLIT = 1e-7  # rounding splits a double real multiplier by about the square root of epsilon


class StabilityClass(IntEnum):
    """Saved Datasets hold these numbers, so they never change."""

    DOES_NOT_EXIST = 0
    STABLE_NODE = 1
    STABLE_SPIRAL = 2
    UNSTABLE_NODE = 3
    UNSTABLE_SPIRAL = 4
    SADDLE = 5
    NON_HYPERBOLIC = 6
    NOT_DIFFERENTIABLE = 7


@np.errstate(all="ignore")
def eigenvalues(matrices: Array) -> Array:
    """Complex eigenvalues of (..., d, d) in the shape (d, ...), in no order. NaN where a matrix is not finite."""
    dimension = matrices.shape[-1]
    if dimension == 2:  # many times faster than LAPACK on a plane of matrices
        a, b, c, d = (matrices[..., i, j] for i in range(2) for j in range(2))
        middle, discriminant = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
        root, real, triangular = np.sqrt(np.abs(discriminant)), discriminant >= 0, b * c == 0
        large = middle + np.copysign(root, middle)
        # The quotient keeps the digits of a tiny multiplier. Where both are tiny, it would be noise over noise.
        determinant = a * d - b * c
        small = np.where(np.abs(determinant) < large * large, determinant / large, 2 * middle - large)
        result = np.empty((2, *a.shape), complex)
        result.real = np.where(triangular, [a, d], np.where(real, [large, small], middle))
        result.imag = np.where(real, 0.0, [root, -root])
        return result
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    result = np.full(matrices.shape[:-1], np.nan, complex)
    result[finite] = matrices[finite][..., 0] if dimension == 1 else np.linalg.eigvals(matrices[finite])
    return np.moveaxis(result, -1, 0)


def sorted_multipliers(matrices: Array) -> Array:
    """Eigenvalues of (..., d, d) in the shape (..., d): largest modulus first, then positive imaginary part."""
    return _in_order(np.moveaxis(eigenvalues(matrices), 0, -1))


def cycle_multipliers(system: Derivatives, cycles: Array) -> Array:
    """At the model's own parameters."""
    return sorted_multipliers(monodromy(system.first(cycles, {})))


def _in_order(values: Array) -> Array:
    return np.take_along_axis(values, np.lexsort((-values.imag, -np.abs(values))), axis=-1)


def within_levels(multipliers: Array, sums: int) -> Array:
    """Sorted multipliers of a map that is held to the levels of its conserved `sums`, without the 0 of each."""
    return multipliers[..., : multipliers.shape[-1] - sums]


def as_reported(multipliers: Array, sums: int) -> Array:
    """The same, with the 1 that each sum has in the map itself."""
    ones = np.ones((*multipliers.shape[:-1], sums))
    return _in_order(np.concatenate([within_levels(multipliers, sums), ones], axis=-1))


def classify(multipliers: Array, tolerance: float = ON_CIRCLE) -> Array:
    """The StabilityClass of multipliers in the shape (d, ...)."""
    return classes_by_excess(multipliers, np.abs(multipliers) - 1, tolerance)


def classes_by_excess(values: Array, excess: Array, tolerance: Array | float) -> Array:
    """`excess` is how far each eigenvalue lies beyond the border of stability. A spiral has a complex pair."""
    modulus = np.abs(values)
    spiral = (np.abs(values.imag) > _SPLIT * modulus).any(axis=0)
    cases = [
        (~np.isfinite(modulus).all(axis=0), StabilityClass.NOT_DIFFERENTIABLE),
        ((np.abs(excess) <= tolerance).any(axis=0), StabilityClass.NON_HYPERBOLIC),
        ((excess < 0).all(axis=0), np.where(spiral, StabilityClass.STABLE_SPIRAL, StabilityClass.STABLE_NODE)),
        ((excess > 0).all(axis=0), np.where(spiral, StabilityClass.UNSTABLE_SPIRAL, StabilityClass.UNSTABLE_NODE)),
    ]
    conditions, classes = zip(*cases, strict=True)
    return np.select(conditions, classes, StabilityClass.SADDLE).astype(np.int8)
