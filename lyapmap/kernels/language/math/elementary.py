"""Elementary functions built from correctly rounded operations, within 2 ulp.

A library call would stop vectorisation, and would round differently on each platform.
"""

import math

from lyapmap.kernels.language.arithmetic import (
    count_to_real,
    floor,
    fma,
    greater,
    is_finite,
    lesser,
    nearest_whole,
    rounding_offset,
    scale,
    select,
    sqrt,
)
from lyapmap.kernels.language.math.shared import HALF_PI, LN2, Wide, fit, pieces, with_sign_of
from lyapmap.kernels.language.statements import Value

# Past these arguments sin, cos and tan are NaN: a neighbouring number is already a different angle.
LARGEST_ANGLE = {"float64": 1e12, "float32": 1e5}

# fmt: off
_EXP = (  # (exp(r) - 1 - r)/r^2
    (0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062, 0.0013888888917213717,
     0.00019841269863053618, 2.4801521295954376e-05, 2.7557268459997064e-06, 2.7620088445409746e-07,
     2.510038549551032e-08),
    (0.5, 0.16666576989698775, 0.041666554617204574, 0.008363179052722578, 0.0013926183587713494),
)
_EXP2 = (  # (2^r - 1)/r, by Remez's method for the least relative error of 2^r
    (0.6931471805599492, 0.240226506959091, 0.05550410866448181, 0.009618129107983106, 0.0013333558225800855,
     0.0001540352999428165, 1.5252659427374817e-05, 1.321565357745193e-06, 1.020832305530292e-07,
     7.0381825747354674e-09),
    (0.693146977598992, 0.2402224208537671, 0.055507337434700856, 0.009671512639956454, 0.0013264727140072014),
)
_LOG = (  # (2 atanh(s) - 2 s)/s^3 in s^2
    (0.6666666666666666, 0.40000000000000885, 0.28571428570799784, 0.22222222392581045, 0.18181795547521137,
     0.15386244737621665, 0.13268638369266825, 0.13088034850927555),
    (0.6666666655404201, 0.4000012221181065, 0.28550778633191964, 0.23331614471843498),
)
_SIN = (  # (sin(r) - r)/r^3 in r^2
    (-0.16666666666666663, 0.008333333333330428, -0.00019841269835985584, 2.7557315709635293e-06,
     -2.505105158684691e-08, 1.5912461499839467e-10),
    (-0.16666664410207002, 0.008332700249708166, -0.00019577721430072252),
)
_COS = (  # (cos(r) - 1 + r^2/2)/r^4 in r^2
    (0.041666666666666664, -0.001388888888888707, 2.4801587298282115e-05, -2.755731702592346e-07,
     2.0876096058995368e-09, -1.1379086634729336e-11),
    (0.04166666440691311, -0.0013888254915538885, 2.4537750767027806e-05),
)
_ATAN = (  # (atan(t) - t)/t^3 in t^2
    (-0.33333333333333326, 0.199999999999916, -0.14285714284106285, 0.11111110990139533, -0.09090904370311348,
     0.07692198451257941, -0.06665052856794013, 0.058664967492257074, -0.05157516225552972, 0.04283578705573422,
     -0.02895352123252625, 0.011152908092096216),
    (-0.33333332901484686, 0.1999987524978264, -0.14279801095810957, 0.11006880681346318, -0.08235505763636282,
     0.04225685963021552),
)
_TANH = (  # (tanh(x) - x)/x^3 in x^2
    (-0.3333333333333333, 0.13333333333333042, -0.05396825396789699, 0.021869488519008305, -0.008863235103240878,
     0.0035921217511549622, -0.0014557754120478055, 0.0005896606577757043, -0.0002375906496055562,
     9.257116129556769e-05, -3.12011014257974e-05, 6.485163482793113e-06),
    (-0.33333328944134255, 0.13332769736976327, -0.05385090957851358, 0.020997178999074752, -0.006096714165908197),
)
# fmt: on


def _exponential(x: Value, correction: Value | None) -> tuple[Value, Value, Value]:
    """exp(x), then k and exp(r) - 1, with x = k ln 2 + r."""
    precision = x.stage.precision
    x = greater(-746 if precision.double else -105, lesser(710 if precision.double else 89, x))
    k = nearest_whole(x * float(1 / LN2))
    high, low = pieces(LN2, x, 2)
    r = fma(k, -high, x)
    r = fma(k, -low, r) if correction is None else r + fma(k, -low, correction)
    slope = fma(fit(r, _EXP), r, 1)
    return scale(fma(slope, r, 1), k), k, slope * r


def exp(x: Value, correction: Value | None = None) -> Value:
    """exp(x + correction), for a correction no larger than the rounding error of x."""
    return _exponential(x, correction)[0]


def exp2(t: Value) -> Value:
    """2^t within 3 ulp. In this base the reduction is exact for any t, so it needs no limits and no long constant."""
    k = nearest_whole(t)
    r = t - k
    return scale(fma(fit(r, _EXP2), r, 1), k)


def exp_minus_one(x: Value) -> Value:
    """As exact as the subtraction, except near 0, where the subtraction would lose every digit."""
    whole, k, near_zero = _exponential(x, None)
    return select(k.equals(0), near_zero, whole - 1)


def _split_for_log(x: Value, subnormal: Value | None = None) -> tuple[Value, Value]:
    """k and f with x = 2^k (1 + f) and 1 + f within a factor sqrt(2) of 1."""
    stage, places = x.stage, x.stage.precision.mantissa_bits
    subnormal = x < stage.precision.tiny if subnormal is None else subnormal
    lowest = stage.value(math.sqrt(0.5)).bits
    moved = select(subnormal, x * 2.0**places, x).bits + (stage.value(1).bits - lowest)
    k = count_to_real(moved >> places) - select(subnormal, stage.precision.bias + places, stage.precision.bias)
    return k, ((moved & ((1 << places) - 1)) + lowest).real - 1


def _log_limits(x: Value, ordinary: Value) -> Value:
    return select(x > 0, select(x < math.inf, ordinary, x), select(x.equals(0), -math.inf, math.nan))


def log(x: Value) -> Value:
    return _log_limits(x, _log_of_parts(*_split_for_log(x)))


def log_of_normal(x: Value) -> Value:
    """Of a number that is known to be positive, finite and not subnormal."""
    return _log_of_parts(*_split_for_log(x, x.stage.never))


def _log_of_parts(k: Value, f: Value) -> Value:
    s = f / (f + 2)
    square = s * s
    high, low = pieces(LN2, f, 2)
    # log(1 + f) = 2 atanh(s), and 2 s = f - s f keeps the leading term exact.
    tail = fma(s, fma(square, fit(square, _LOG), -f), k * low)
    return fma(k, high, f + tail)


def wide_log(x: Value) -> Wide:
    k, f = _split_for_log(x)
    denominator = f + 2
    inverse = 1 / denominator
    s = f * inverse
    s_error = fma(-s, f - (denominator - 2), fma(-s, denominator, f)) * inverse
    square = s * s
    high, low = pieces(LN2, x, 2)
    whole = k * high
    head = fma(s, 2, whole)
    errors = fma(s, 2, whole - head) + fma(k, low, fma(k, high, -whole))
    tail = fma(s * square, fit(square, _LOG), fma(s_error, fma(square, 2, 2), errors))
    total = head + tail
    return Wide(_log_limits(x, total), (head - total) + tail)


def power(base: Value, exponent: Value) -> Value:
    """base^exponent, within 2 ulp for exponents up to 32 in size."""
    logarithm = wide_log(abs(base))
    product = exponent * logarithm.head
    error = fma(exponent, logarithm.tail, fma(exponent, logarithm.head, -product))
    magnitude = exp(product, select(abs(product) < 1000, error, 0))
    half = exponent * 0.5
    signed = select(floor(half).equals(half), magnitude, -magnitude)
    of_negative = select(floor(exponent).equals(exponent), signed, select(is_finite(base), math.nan, magnitude))
    is_one = exponent.equals(0) | base.equals(1) | (base.equals(-1) & abs(exponent).equals(math.inf))
    return select(is_one, 1, select(base < 0, of_negative, magnitude))


def _quarter_turns(x: Value) -> tuple[Value, Value, Value]:
    """Bits that end in k, then r and its rounding error, with x = k pi/2 + r."""
    shifted = fma(x, float(1 / HALF_PI), rounding_offset(x))
    k = shifted - rounding_offset(x)
    high, middle, low = pieces(HALF_PI, x, 3)
    exact = fma(k, -high, x)
    r = select(abs(x) <= LARGEST_ANGLE[x.stage.precision.name], fma(k, -low, fma(k, -middle, exact)), math.nan)
    product = k * middle
    rough = exact - product
    rough_error = ((exact - rough) - product) - fma(k, middle, -product)
    return shifted.bits, r, fma(k, -low, (rough - r) + rough_error)


def _is_odd(turns: Value) -> Value:
    return (turns & 1).equals(1)


def _negated_in_lower_half(turns: Value, value: Value) -> Value:
    return with_sign_of((turns << (value.stage.precision.width - 2)).real, value)


def _sine_and_cosine(x: Value) -> tuple[Value, Value]:
    turns, r, _ = _quarter_turns(x)
    square = r * r
    sine = fma(r * square, fit(square, _SIN), r)
    cosine = fma(fma(fit(square, _COS), square, -0.5), square, 1)
    odd = _is_odd(turns)
    return (
        _negated_in_lower_half(turns, select(odd, cosine, sine)),
        _negated_in_lower_half(turns, select(odd, -sine, cosine)),
    )


def sin(x: Value) -> Value:
    return _sine_and_cosine(x)[0]


def sin_within_quarter_turn(x: Value) -> Value:
    """Up to pi/2 in size, the half angle needs no reduction."""
    square = x * x * 0.25
    return fma(x * square, fit(square, _SIN), x) * fma(fma(fit(square, _COS), square, -0.5), square, 1)


def cos(x: Value) -> Value:
    return _sine_and_cosine(x)[1]


def _wide_up_to_sign(x: Value) -> tuple[Value, Wide, Wide]:
    """The quarter turns, then the sine and cosine, which in the third and fourth quarter have the wrong sign."""
    turns, r, r_error = _quarter_turns(x)
    square = r * r
    sine = Wide.normalised(r, fma(r * square, fit(square, _SIN), r_error * fma(square, -0.5, 1)))
    cosine_tail = fma(fma(fit(square, _COS), square, -0.5), square, -(r * r_error))
    cosine, odd = Wide.normalised(x.stage.value(1), cosine_tail), _is_odd(turns)
    return turns, Wide.select(odd, cosine, sine), Wide.select(odd, -sine, cosine)


def _wide_sine_and_cosine(x: Value) -> tuple[Wide, Wide]:
    turns, sine, cosine = _wide_up_to_sign(x)
    lower_half = (turns & 2).equals(2)
    return Wide.select(lower_half, -sine, sine), Wide.select(lower_half, -cosine, cosine)


def tan(x: Value) -> Value:
    # A quotient adds the errors of both parts, so each keeps its rounding error in a second number.
    _, top, bottom = _wide_up_to_sign(x)
    inverse = 1 / bottom.head
    quotient = top.head * inverse
    return fma(fma(-quotient, bottom.tail, fma(-quotient, bottom.head, top.head) + top.tail), inverse, quotient)


def _eighths_plus_atan(eighths: Value, t: Value) -> Wide:
    """eighths pi/4 + atan(t), for a t of up to 1/2 in size."""
    high, low = pieces(HALF_PI / 2, t, 2)
    square = t * t
    head = fma(eighths, high, t)
    return Wide(head, fma(t * square, fit(square, _ATAN), fma(eighths, low, fma(eighths, high, -head) + t)))


def atan(x: Value) -> Value:
    size = abs(x)
    small, large = size <= 0.5, size > 2
    t = select(small, size, select(large, -1, size - 1)) / select(small, 1, select(large, size, size + 1))
    angle = _eighths_plus_atan(select(small, 0, select(large, 2, 1)), t)
    return with_sign_of(x, angle.head + angle.tail)


def tanh(x: Value) -> Value:
    size, square = abs(x), x * x
    near_zero = fma(size * square, fit(square, _TANH), size)
    return with_sign_of(x, select(size < 0.625, near_zero, 1 - 2 / (exp(size + size) + 1)))


def cot(x: Value) -> Value:
    sine, cosine = _wide_sine_and_cosine(x)
    return (cosine / sine).rounded()


def sec(x: Value) -> Value:
    return (1 / _wide_sine_and_cosine(x)[1]).rounded()


def csc(x: Value) -> Value:
    return (1 / _wide_sine_and_cosine(x)[0]).rounded()


def _angle(height: Wide, width: Wide, leftward: Value) -> Value:
    """From 0 to pi: the angle of the point (±width, height). Neither is negative, and their sum is finite."""
    flat, steep = height.head + height.head <= width.head, height.head > width.head + width.head
    top = Wide.select(flat, height, Wide.select(steep, -width, height - width))
    t = top / Wide.select(flat, width, Wide.select(steep, height, height + width))
    eighths, t = select(flat, 0, select(steep, 2, 1)), Wide.select(leftward, -t, t)
    angle = _eighths_plus_atan(select(leftward, 4 - eighths, eighths), t.head)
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
