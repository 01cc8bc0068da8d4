"""`rand` and `randn`, as formulas/noise.py defines them. float32 gets the leading bits of the same draws."""

import math

from lyapmap.formulas.noise import HALF, WORD, threefry
from lyapmap.kernels.language.arithmetic import floor, fma, sqrt
from lyapmap.kernels.language.math.elementary import log_of_normal, sin_within_quarter_turn
from lyapmap.kernels.language.statements import Value


def rand(*numbers: Value) -> Value:
    first, second = _words(*numbers)
    return _share(first | second >> WORD if first.stage.precision.double else first, 2 * WORD, 0)


def randn(*numbers: Value) -> Value:
    radial, angular = _words(*numbers)
    return sqrt(log_of_normal(_share(radial, WORD, 0)) * -2) * sin_within_quarter_turn(
        _share(angular, WORD, 0.5) * math.pi
    )


def _words(seed_low: Value, seed_high: Value, step: Value, occurrence: Value) -> tuple[Value, Value]:
    stage, width = step.stage, step.stage.precision.width
    if stage.precision.double:
        counter = _whole(step) << WORD, _whole(step) & (2**stage.precision.mantissa_bits - 2**WORD)
    else:  # which counts to 2^24 only
        high = floor(step * 2.0**-HALF)
        counter = _joined(fma(high, -(2.0**HALF), step), high), stage.value(0, "bits")
    return threefry((_joined(seed_low, seed_high), int(occurrence.detail) << (width - WORD)), counter, width)


def _whole(count: Value) -> Value:
    """Bits that end in the count."""
    return (count + 2.0**count.stage.precision.mantissa_bits).bits


def _joined(low: Value, high: Value) -> Value:
    places = low.stage.precision.width - HALF
    return _whole(high) << places | _whole(low) << places >> HALF


def _share(word: Value, bits: int, less: float) -> Value:
    """The middle of the cell of (0, 1) that its leading bits pick, minus `less`."""
    stage, places = word.stage, word.stage.precision.mantissa_bits
    above_one = (word >> (stage.precision.width - places) | stage.value(1).bits).real
    start = 1 - 2.0 ** -(min(bits, places) + 1)
    return above_one - start - less
