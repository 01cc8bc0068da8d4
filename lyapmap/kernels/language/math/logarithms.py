"""Other logarithms, and the functions that are made from one."""

import math
from fractions import Fraction

from lyapmap.kernels.language.arithmetic import is_finite, select
from lyapmap.kernels.language.math.elementary import wide_log
from lyapmap.kernels.language.math.fitting import LN2, with_sign_of
from lyapmap.kernels.language.math.hyperbolic import Exponential, scaled
from lyapmap.kernels.language.math.wide import Wide
from lyapmap.kernels.language.statements import Value

_LN10 = Fraction("2.30258509299404568401799145468436420760110148862877297603")
_SQUARE_HIDES_ONE = 2.0**30  # from here on sqrt(x^2 ± 1) is x, well before x^2 overflows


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
    root = Exponential.of(wide_log(abs(x)) * Wide.constant(Fraction(1, 3), x))
    return select(is_finite(x) & ~x.equals(0), with_sign_of(x, scaled(root.mantissa, root.k)), x)
