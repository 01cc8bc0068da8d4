"""What the elementary functions share: long constants, fitted polynomials and signs.

Each polynomial is mpmath's `chebyfit` of the expression beside it, over the reduced range.
"""

from fractions import Fraction

from lyapmap.kernels.language.arithmetic import polynomial
from lyapmap.kernels.language.statements import Value

LN2 = Fraction("0.69314718055994530941723212145817656807550013436025525412")
HALF_PI = Fraction("1.57079632679489661923132169163975144209858469968755291049")


def fit(x: Value, fits: tuple[tuple[float, ...], tuple[float, ...]]) -> Value:
    """`fits` holds the coefficients for float64 and then those for float32."""
    return polynomial(x, fits[0] if x.stage.precision.double else fits[1])


def pieces(constant: Fraction, like: Value, count: int) -> list[float]:
    """`constant` as a sum of ever smaller numbers of the working precision."""
    parts: list[float] = []
    for _ in range(count):
        parts.append(like.stage.precision.round(float(constant - sum(map(Fraction, parts)))))
    return parts


def with_sign_of(x: Value, magnitude: Value) -> Value:
    """`magnitude`, negated if the sign bit of x is set."""
    return (magnitude.bits ^ (x.bits & (1 << (x.stage.precision.width - 1)))).real
