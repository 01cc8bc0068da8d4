"""expm1 and the hyperbolic functions, from an exponential that keeps its rounding error."""

from __future__ import annotations

from dataclasses import dataclass

from lyapmap.kernels.language.arithmetic import floor, fma, greater, lesser, power_of_two
from lyapmap.kernels.language.math.fitting import LN2, fit, pieces, with_sign_of
from lyapmap.kernels.language.math.wide import Wide
from lyapmap.kernels.language.statements import Value

_PAST_RANGE = {"float64": 750, "float32": 110}  # exp(x) and exp(-x) have overflowed and underflowed, even if halved
_EXPM1_IS_MINUS_ONE = -40

# fmt: off
_CUBIC_PART = (  # (exp(r) - 1 - r - r^2/2)/r^3
    (0.16666666666666669, 0.041666666666666664, 0.008333333333330063, 0.0013888888888886552, 0.00019841269863050506,
     2.4801587317142276e-05, 2.7557268464831627e-06, 2.7557282973002415e-07, 2.510038319586702e-08,
     2.091123498804083e-09),
    (0.16666666666666666, 0.041666554627878084, 0.008333320888355047, 0.0013926181810489343, 0.00019882696363485993),
)
# fmt: on


@dataclass(frozen=True)
class Exponential:
    """exp(x) = 2^k (1 + excess). The power of two is applied last, so nothing overflows before the result does."""

    k: Value
    excess: Wide

    @classmethod
    def of(cls, x: Wide) -> Exponential:
        limit = _PAST_RANGE[x.head.stage.precision.name]
        head = greater(-limit, lesser(limit, x.head))
        k = floor(fma(head, float(1 / LN2), 0.5))
        high, low = pieces(LN2, head, 2)
        r = Wide.sum(fma(k, -high, head), fma(k, -low, x.tail))
        curved = r.head * r.head * fma(r.head, fit(r.head, _CUBIC_PART), 0.5)
        return cls(k, Wide.normalised(r.head, curved + fma(r.tail, r.head, r.tail)))

    @property
    def mantissa(self) -> Wide:
        return self.excess + 1

    def mantissa_of_sum(self, term: float) -> Wide:
        """(exp(x) + term)/2^k. For exp(x) - 1 near 0, the ones cancel before they can cost digits."""
        return self.excess + Wide.sum(power_of_two(-self.k) * term, 1)


def scaled(mantissa: Wide, k: Value) -> Value:
    """mantissa 2^k, in two halves, so that overflow and gradual underflow come out of ordinary multiplications."""
    half = floor(k * 0.5)
    return mantissa.rounded() * power_of_two(half) * power_of_two(k - half)


def expm1(x: Value) -> Value:
    growth = Exponential.of(Wide.of(greater(_EXPM1_IS_MINUS_ONE, x)))
    return scaled(growth.mantissa_of_sum(-1), growth.k)


def _sinh_and_cosh(x: Value) -> tuple[Wide, Wide, Value]:
    """The mantissas of sinh |x| and cosh x, and the binary exponent that they share."""
    growth = Exponential.of(Wide.of(abs(x)))
    sine = growth.mantissa_of_sum(-1) * (growth.mantissa_of_sum(1) / growth.mantissa)
    cosine = growth.mantissa + Wide.of(power_of_two(growth.k * -2)) / growth.mantissa
    return sine, cosine, growth.k - 1


def sinh(x: Value) -> Value:
    sine, _, k = _sinh_and_cosh(x)
    return with_sign_of(x, scaled(sine, k))


def cosh(x: Value) -> Value:
    _, cosine, k = _sinh_and_cosh(x)
    return scaled(cosine, k)


def sech(x: Value) -> Value:
    _, cosine, k = _sinh_and_cosh(x)
    return scaled(1 / cosine, -k)


def csch(x: Value) -> Value:
    sine, _, k = _sinh_and_cosh(x)
    return with_sign_of(x, scaled(1 / sine, -k))


def coth(x: Value) -> Value:
    sine, cosine, _ = _sinh_and_cosh(x)
    return with_sign_of(x, (cosine / sine).rounded())
