"""Multipliers: the kind of fixed point that they make, and the test functions of its bifurcations."""

from enum import IntEnum

import numpy as np

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values, by_cycle, monodromy

# The conditions for a bifurcation: a multiplier 1; a multiplier -1; two with the product 1; or a crossing of two
# branches, where the Jacobian by state and parameters together loses rank.
PLUS_ONE, MINUS_ONE, PAIR, CROSSING = "plus_one", "minus_one", "pair", "crossing"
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
    values = np.moveaxis(eigenvalues(matrices), 0, -1)
    return descending(values, np.abs(values))


def descending(values: Array, key: Array) -> Array:
    return np.take_along_axis(values, np.lexsort((-values.imag, -key)), axis=-1)


def within_levels(system: Derivatives, spectrum: Array) -> Array:
    """A sorted spectrum without its last entries, which are those of the conserved sums."""
    return spectrum[..., : spectrum.shape[-1] - len(system.levels)]


def across(spectrum: Array, neutral: float, free: int) -> Array:
    """The spectrum (..., d) without the neutral entry of each direction along a continuum."""
    if not free:
        return spectrum
    return np.take_along_axis(spectrum, np.sort(np.abs(spectrum - neutral).argsort()[..., free:]), -1)


def multipliers_at(system: Derivatives, states: Array, cells: Values) -> Array:
    """From states (cells, dimension) at n = 0, the multipliers within the levels, along the first axis."""
    values = by_cycle(cells)
    matrices = monodromy(system.first(system.orbit(states[:, None], values, system.forcing_steps), values))
    return within_levels(system, sorted_multipliers(matrices)).T if system.levels else eigenvalues(matrices)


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


def critical_pair(multipliers: Array) -> tuple[Array, Array]:
    """The two multipliers of each row whose product is nearest to 1: their mean, and the one with Im >= 0."""
    i, j = np.triu_indices(multipliers.shape[-1], 1)
    best = np.abs(multipliers[..., i] * multipliers[..., j] - 1).argmin(axis=-1)[..., None]
    one, other = (np.take_along_axis(multipliers, index[best], axis=-1)[..., 0] for index in (i, j))
    return (one + other).real / 2, np.where(one.imag >= 0, one, other)


def critical_multiplier(condition: str, multipliers: Array) -> Array:
    """Of each row; of a pair, the upper one."""
    if condition == PAIR:
        return critical_pair(multipliers)[1]
    return np.full(multipliers.shape[:-1], -1.0 if condition == MINUS_ONE else 1.0)


def other_multipliers(condition: str, multipliers: Array) -> Array:
    """Each row without its critical multipliers."""
    critical = critical_multiplier(condition, multipliers)[:, None]
    for target in (critical, 1 / critical) if condition == PAIR else (critical,):
        multipliers = np.take_along_axis(multipliers, np.abs(multipliers - target).argsort(axis=1)[:, 1:], axis=1)
    return multipliers


def pair_at(cosine: float, condition: str, multipliers: Array) -> Array:
    """This and the next two change sign at a codimension-two point of a curve with this `condition`."""
    return np.asarray(critical_pair(multipliers)[0] - cosine)


def another_at(value: float, condition: str, multipliers: Array) -> Array:
    return np.asarray((other_multipliers(condition, multipliers) - value).prod(axis=1).real)


def another_pair(condition: str, multipliers: Array) -> Array:
    others = other_multipliers(condition, multipliers)
    i, j = np.triu_indices(others.shape[1], 1)
    return np.asarray((others[:, i] * others[:, j] - 1).prod(axis=1).real)


def compound(a: Array, b: Array) -> Array:
    """The minors of order 2, each with one row from `a` and one from `b`."""
    i, j = np.triu_indices(a.shape[1], 1)
    return np.asarray(a[:, i][..., i] * b[:, j][..., j] - a[:, i][..., j] * b[:, j][..., i])
