"""Functions made from an exponential or a logarithm that keeps its rounding error: hyperbolic ones, erf and kin."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

from lyapmap.kernels.language.arithmetic import floor, fma, greater, is_finite, lesser, power_of_two, select
from lyapmap.kernels.language.math.elementary import wide_log
from lyapmap.kernels.language.math.shared import LN2, Wide, fit, pieces, with_sign_of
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

_LN10 = Fraction("2.30258509299404568401799145468436420760110148862877297603")
_SQUARE_HIDES_ONE = 2.0**30  # from here on sqrt(x^2 ± 1) is x, well before x^2 overflows

# The first fit holds up to _NEAR_ZERO, and the second from there to where erfc has underflowed.
_NEAR_ZERO = 0.75
_UNDERFLOWED = {"float64": 28, "float32": 11}

# fmt: off
_ERF = (  # erf(x)/x - 1 in x^2
    (0.1283791670955126, -0.37612638903183715, 0.11283791670952596, -0.026866170644428485, 0.005223977615420539,
     -0.0008548326188759752, 0.00012055289567541706, -1.4924196305569617e-05, 1.643068417974155e-06,
     -1.5940066854661717e-07, 1.1472499701094691e-08),
    (0.12837916557875168, -0.37612619469437675, 0.11283386538414544, -0.026835114568609705, 0.005115332112532226,
     -0.0006756479568680047),
)
_ERFC = (  # (1 + 2 x) exp(x^2) erfc(x) - 1 in (x - 4)/(x + 4)
    (0.2329951186255525, -0.1396211168405624, 0.015379652102622616, 0.06809705425467243, -0.10103906603650287,
     0.09373283499925197, -0.06633036580691523, 0.03716751551891285, -0.016197734129440578, 0.005031970189530972,
     -0.0007577727357132399, -0.00019925815355818023, 0.0001506191023045993, -2.4392857871123476e-05,
     -1.1214740187742729e-05, 5.692072736894521e-06, 2.817718190193912e-07, -7.949149282105125e-07,
     8.45587471901452e-08, 7.97379566112316e-08, -1.957424074212662e-08),
    (0.23299511939641512, -0.13962107617444702, 0.015379586886523555, 0.0680948022762297, -0.1010396296092042,
     0.09376705440500237, -0.06629490812319358, 0.0369773447428172, -0.01650006805009363, 0.0053411342716671245),
)
# fmt: on


@dataclass(frozen=True)
class _Exponential:
    """exp(x) = 2^k (1 + excess). The power of two is applied last, so nothing overflows before the result does."""

    k: Value
    excess: Wide

    @classmethod
    def of(cls, x: Wide) -> _Exponential:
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


def _scaled(mantissa: Wide, k: Value) -> Value:
    """mantissa 2^k, in two halves, so that overflow and gradual underflow come out of ordinary multiplications."""
    half = floor(k * 0.5)
    return mantissa.rounded() * power_of_two(half) * power_of_two(k - half)


def expm1(x: Value) -> Value:
    growth = _Exponential.of(Wide.of(greater(_EXPM1_IS_MINUS_ONE, x)))
    return _scaled(growth.mantissa_of_sum(-1), growth.k)


def _sinh_and_cosh(x: Value) -> tuple[Wide, Wide, Value]:
    """The mantissas of sinh |x| and cosh x, and the binary exponent that they share."""
    growth = _Exponential.of(Wide.of(abs(x)))
    sine = growth.mantissa_of_sum(-1) * (growth.mantissa_of_sum(1) / growth.mantissa)
    cosine = growth.mantissa + Wide.of(power_of_two(growth.k * -2)) / growth.mantissa
    return sine, cosine, growth.k - 1


def sinh(x: Value) -> Value:
    sine, _, k = _sinh_and_cosh(x)
    return with_sign_of(x, _scaled(sine, k))


def cosh(x: Value) -> Value:
    _, cosine, k = _sinh_and_cosh(x)
    return _scaled(cosine, k)


def sech(x: Value) -> Value:
    _, cosine, k = _sinh_and_cosh(x)
    return _scaled(1 / cosine, -k)


def csch(x: Value) -> Value:
    sine, _, k = _sinh_and_cosh(x)
    return with_sign_of(x, _scaled(1 / sine, -k))


def coth(x: Value) -> Value:
    sine, cosine, _ = _sinh_and_cosh(x)
    return with_sign_of(x, (cosine / sine).rounded())


def log2(x: Value) -> Value:
    return (wide_log(x) * Wide.constant(1 / LN2, x)).rounded()


def log10(x: Value) -> Value:
    return (wide_log(x) * Wide.constant(1 / _LN10, x)).rounded()


def _log(x: Wide) -> Wide:
    of_head = wide_log(x.head)
    return Wide(of_head.head, of_head.tail + x.tail / x.head)


def log1p(x: Value) -> Value:
    return _log(Wide.sum(x, 1)).rounded()


def _area(x: Value, shift: float) -> Value:
    """log(x + sqrt(x^2 + shift))."""
    large = x > _SQUARE_HIDES_ONE
    logarithm = _log(Wide.select(large, Wide.of(x), (Wide.product(x, x) + shift).sqrt() + x))
    return Wide(logarithm.head, logarithm.tail + select(large, float(LN2), 0)).rounded()


def asinh(x: Value) -> Value:
    return with_sign_of(x, _area(abs(x), 1))


def acosh(x: Value) -> Value:
    return select(x >= 1, _area(x, -1), math.nan)


def atanh(x: Value) -> Value:
    size = abs(x)
    ratio = Wide.of(size + size) / Wide.sum(-size, 1) + 1
    return with_sign_of(x, select(size.equals(1), math.inf, _log(ratio).rounded() * 0.5))


def cbrt(x: Value) -> Value:
    root = _Exponential.of(wide_log(abs(x)) * Wide.constant(Fraction(1, 3), x))
    return select(is_finite(x) & ~x.equals(0), with_sign_of(x, _scaled(root.mantissa, root.k)), x)


def _far_erfc(size: Value) -> Value:
    size = lesser(_UNDERFLOWED[size.stage.precision.name], size)
    decay = _Exponential.of(-Wide.product(size, size))
    factor = Wide.sum(fit((size - 4) / (size + 4), _ERFC), 1) / Wide.sum(size + size, 1)
    return _scaled(decay.mantissa * factor, decay.k)


def erf(x: Value) -> Value:
    size = abs(x)
    return with_sign_of(x, select(size < _NEAR_ZERO, fma(size, fit(x * x, _ERF), size), 1 - _far_erfc(size)))


def erfc(x: Value) -> Value:
    straight, far = Wide.sum(-x, 1), _far_erfc(abs(x))
    near = straight.head + fma(-x, fit(x * x, _ERF), straight.tail)
    return select(abs(x) < _NEAR_ZERO, near, select(x < 0, 2 - far, far))
