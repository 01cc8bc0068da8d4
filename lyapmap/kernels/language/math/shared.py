"""What the elementary functions share: long constants, fitted polynomials, signs, and twice the working precision.

Each polynomial is mpmath's `chebyfit` of the expression beside it, over the reduced range.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from lyapmap.kernels.language.arithmetic import fma, is_finite, polynomial, select, sqrt
from lyapmap.kernels.language.statements import Operand, Value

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


@dataclass(frozen=True)
class Wide:
    """The number head + tail, so that a routine of many steps is rounded only once, at its end.

    The tail is about as small as the head's last bit.
    """

    head: Value
    tail: Value

    @classmethod
    def of(cls, value: Value) -> Wide:
        return cls(value, value.stage.value(0))

    @classmethod
    def constant(cls, number: Fraction, like: Value) -> Wide:
        return cls(*map(like.stage.value, pieces(number, like, 2)))

    @classmethod
    def sum(cls, a: Value, b: Operand) -> Wide:
        head = a + b
        share = head - a
        return cls(head, (a - (head - share)) + (b - share))

    @classmethod
    def product(cls, a: Value, b: Value) -> Wide:
        head = a * b
        return cls(head, fma(a, b, -head))

    @classmethod
    def normalised(cls, large: Value, small: Value) -> Wide:
        """Like `sum` in half the operations, if `large` is zero or at least as large as `small`."""
        head = large + small
        return cls(head, (large - head) + small)

    @classmethod
    def select(cls, condition: Value, a: Wide, b: Wide) -> Wide:
        return cls(select(condition, a.head, b.head), select(condition, a.tail, b.tail))

    def _widened(self, other: Wide | Operand) -> Wide:
        return other if isinstance(other, Wide) else Wide.of(self.head.stage.value(other))

    def __neg__(self) -> Wide:
        return Wide(-self.head, -self.tail)

    def __add__(self, other: Wide | Operand) -> Wide:
        other = self._widened(other)
        heads = Wide.sum(self.head, other.head)
        return Wide.normalised(heads.head, heads.tail + (self.tail + other.tail))

    def __sub__(self, other: Wide | Operand) -> Wide:
        return self + -other

    def __mul__(self, other: Wide | Operand) -> Wide:
        other = self._widened(other)
        heads = Wide.product(self.head, other.head)
        return Wide(heads.head, fma(self.head, other.tail, fma(self.tail, other.head, heads.tail)))

    def __truediv__(self, other: Wide) -> Wide:
        # Two divisions, as the reciprocal of a subnormal divisor would overflow.
        head = self.head / other.head
        rest = fma(-head, other.tail, fma(-head, other.head, self.head) + self.tail)
        return Wide(head, rest / other.head)

    def __rtruediv__(self, other: float) -> Wide:
        return self._widened(other) / self

    def sqrt(self) -> Wide:
        root = sqrt(self.head)
        return Wide(root, select(root > 0, (fma(-root, root, self.head) + self.tail) / (root + root), 0))

    def rounded(self) -> Value:
        """Beside an infinite head the tail is NaN, and is left out."""
        return select(is_finite(self.head), self.head + self.tail, self.head)
