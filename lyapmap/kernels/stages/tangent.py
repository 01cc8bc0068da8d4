"""Tangent vectors: where they start, and how they are kept apart and in range."""

import math

from lyapmap.kernels.language.arithmetic import Matrix, Vector, dot, fma, rescale
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Precision

LONGEST_BURST = 8


def generic_frame(size: int) -> list[list[float]]:
    """Orthonormal vectors along no axis or diagonal, where an invariant subspace could trap them."""
    frame: list[list[float]] = []
    for row in range(size):
        vector = [math.sqrt(2.1 + 7.3 * (row * size + column) ** 3) % 1 + 0.25 for column in range(size)]
        for other in frame * 2:
            overlap = math.fsum(a * b for a, b in zip(vector, other, strict=True))
            vector = [a - overlap * b for a, b in zip(vector, other, strict=True)]
        norm = math.sqrt(math.fsum(a * a for a in vector))
        frame.append([a / norm for a in vector])
    return frame


def tangent_vectors(dynamics: Dynamics, exponents: int) -> int:
    """How many vectors it takes to measure the leading `exponents`."""
    knows_volume = dynamics.has_determinant or dynamics.is_flow
    return exponents - 1 if exponents == dynamics.dimension and knows_volume else exponents


def carries_normal(dynamics: Dynamics, exponents: int) -> bool:
    """In three dimensions the second vector is the normal of an area, which grows by the first two exponents."""
    return exponents == dynamics.dimension and bool(dynamics.cofactors)


def burst_steps(dynamics: Dynamics, precision: Precision) -> int:
    """Steps between renormalisations. Where nothing needs orthogonalising, float64 has the range for a burst.

    A flow's step turns and stretches little, or it would be too large anyway.
    """
    return LONGEST_BURST if dynamics.is_flow or (precision.double and dynamics.has_determinant) else 1


def orthogonalise(vectors: Matrix) -> tuple[Matrix, Vector]:
    """Modified Gram-Schmidt that leaves lengths near 1, not at 1, and so needs no square root.

    Also returns the biased binary exponent that was taken out of each vector.
    """
    waiting, done, exponents = list(vectors), [], []
    while waiting:
        vector, exponent = rescale(waiting.pop(0))
        done.append(vector)
        exponents.append(exponent)
        # The tiny term lets a vector that a singular Jacobian wiped out stay zero, without NaN.
        inverse = -1 / dot(vector, vector, start=exponent.stage.precision.tiny)
        shares = [dot(other, vector) * inverse for other in waiting]
        waiting = [
            [fma(share, a, b) for a, b in zip(vector, other, strict=True)]
            for share, other in zip(shares, waiting, strict=True)
        ]
    return done, exponents
