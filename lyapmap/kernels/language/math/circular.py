"""Reciprocals and inverses of the circular functions, and the length that goes with atan2's angle."""

import math

from lyapmap.kernels.language.arithmetic import fma, greater, select, sqrt
from lyapmap.kernels.language.math.elementary import eighths_plus_atan, wide_sine_and_cosine
from lyapmap.kernels.language.math.shared import Wide, with_sign_of
from lyapmap.kernels.language.statements import Value


def cot(x: Value) -> Value:
    sine, cosine = wide_sine_and_cosine(x)
    return (cosine / sine).rounded()


def sec(x: Value) -> Value:
    return (1 / wide_sine_and_cosine(x)[1]).rounded()


def csc(x: Value) -> Value:
    return (1 / wide_sine_and_cosine(x)[0]).rounded()


def _angle(height: Wide, width: Wide, leftward: Value) -> Value:
    """From 0 to pi: the angle of the point (±width, height). Neither is negative, and their sum is finite."""
    flat, steep = height.head + height.head <= width.head, height.head > width.head + width.head
    top = Wide.select(flat, height, Wide.select(steep, -width, height - width))
    t = top / Wide.select(flat, width, Wide.select(steep, height, height + width))
    eighths, t = select(flat, 0, select(steep, 2, 1)), Wide.select(leftward, -t, t)
    angle = eighths_plus_atan(select(leftward, 4 - eighths, eighths), t.head)
    return angle.head + fma(t.tail, one_minus_square(t.head), angle.tail)


def _other_leg(x: Value) -> Wide:
    return (-Wide.product(x, x) + 1).sqrt()


def asin(x: Value) -> Value:
    return with_sign_of(x, _angle(Wide.of(abs(x)), _other_leg(x), leftward=x.stage.value(False, "mask")))


def acos(x: Value) -> Value:
    return _angle(_other_leg(x), Wide.of(abs(x)), leftward=x < 0)


def atan2(y: Value, x: Value) -> Value:
    sizes = [abs(y), abs(x)]
    largest = greater(*sizes)
    # Beside an infinity a finite size counts as 0. Quartering keeps the sums in _angle finite.
    factor = select(largest < math.inf, select(largest > 4, 0.25, 1), 0)
    height, width = (select(size.equals(math.inf), 1, size * factor) for size in sizes)
    width = select(largest.equals(0), 1, width)
    return with_sign_of(y, _angle(Wide.of(height), Wide.of(width), with_sign_of(x, x.stage.value(1)) < 0))


def hypot(a: Value, b: Value) -> Value:
    bias, largest = a.stage.precision.bias, greater(abs(a), abs(b))
    # An exact scaling brings extreme sizes to where their squares neither overflow nor underflow.
    extreme, shift = 2.0 ** (bias // 3), 2.0 ** (3 * bias // 4)
    huge, tiny = largest > extreme, largest < 1 / extreme
    inward = select(huge, 1 / shift, select(tiny, shift, 1))
    a, b = a * inward, b * inward
    return sqrt(fma(a, a, b * b)) * select(huge, shift, select(tiny, 1 / shift, 1))


def one_minus_square(x: Value) -> Value:
    return fma(-x, x, 1)
