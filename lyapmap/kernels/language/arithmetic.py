"""Small exact building blocks on top of the statements: selection, fused sums and powers of two."""

import math
import operator
from collections.abc import Iterable, Sequence
from functools import reduce

from lyapmap.kernels.language.statements import Operand, Value

Vector = list[Value]
Matrix = list[list[Value]]


def fma(a: Value, b: Operand, c: Operand) -> Value:
    """a*b + c, rounded once."""
    b, c = a.stage.value(b), a.stage.value(c)
    if c.is_literal(0) or any(factor.is_literal(trivial) for factor in (a, b) for trivial in (0, 1)):
        return a * b + c
    return a.stage.emit("fma", "real", a, b, c)


def select(condition: Value, a: Operand, b: Operand) -> Value:
    kind = a.kind if isinstance(a, Value) else "real"
    a, b = condition.stage.value(a, kind), condition.stage.value(b, kind)
    if condition.op == "literal":
        return a if condition.detail else b
    return a if a is b else condition.stage.emit("select", kind, condition, a, b)


def select_each(condition: Value, a: Sequence[Operand], b: Sequence[Operand]) -> Vector:
    return [select(condition, first, second) for first, second in zip(a, b, strict=True)]


def sqrt(a: Value) -> Value:
    return a.stage.emit("sqrt", "real", a)


def floor(a: Value) -> Value:
    return a.stage.emit("floor", "real", a)


def nearest_whole(a: Value) -> Value:
    """A half goes to the even neighbour."""
    return a.stage.emit("rint", "real", a)


def scale(mantissa: Value, exponent: Value) -> Value:
    """mantissa 2^exponent, rounded once, for a mantissa from 1/2 to 2 and a whole exponent of any size.

    An infinite exponent gives 0 or infinity even if the mantissa is NaN. A NaN exponent must come with a NaN mantissa.
    """
    return mantissa.stage.emit("scale", "real", mantissa, exponent)


def lesser(a: Operand, b: Value) -> Value:
    """The smaller one, or `b` if either is NaN: a single instruction on x86."""
    return select(b > a, a, b)


def greater(a: Operand, b: Value) -> Value:
    """The larger one, or `b` if either is NaN."""
    return select(b < a, a, b)


def magnitudes(low: Vector, high: Vector) -> Vector:
    """The largest absolute value within each range."""
    return [greater(abs(a), abs(b)) for a, b in zip(low, high, strict=True)]


def all_of(conditions: Iterable[Value]) -> Value:
    return reduce(operator.and_, conditions)


def any_of(conditions: Iterable[Value]) -> Value:
    return reduce(operator.or_, conditions)


def first_that(rules: Sequence[tuple[Value, Operand]], otherwise: Operand) -> Value:
    """The value beside the first condition that holds."""
    result = rules[0][0].stage.value(otherwise)
    for condition, value in reversed(rules):
        result = select(condition, value, result)
    return result


def is_nan(a: Value) -> Value:
    return ~a.equals(a)


def is_finite(a: Value) -> Value:
    return abs(a) < math.inf


def dot(a: Sequence[Value], b: Sequence[Value], start: float = 0) -> Value:
    total = a[0].stage.value(start)
    # Terms that need no product come first, so that all the others fuse.
    for left, right in sorted(zip(a, b, strict=True), key=lambda pair: not pair[0].is_literal(1)):
        total = fma(left, right, total)
    return total


def moved(point: Vector, by: Operand, direction: Vector) -> Vector:
    return [fma(rate, by, value) for value, rate in zip(point, direction, strict=True)]


def applied(matrix: Matrix, vector: Vector) -> Vector:
    return [dot(row, vector) for row in matrix]


def matrix_product(a: Matrix, b: Matrix) -> Matrix:
    return [[dot(row, column) for column in zip(*b, strict=True)] for row in a]


def transposed(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix, strict=True)]


def identity(size: int) -> list[list[float]]:
    return [[float(row == column) for column in range(size)] for row in range(size)]


def small_determinant(rows: Matrix) -> Value:
    return rows[0][0] if len(rows) == 1 else rows[0][0] * rows[1][1] - rows[0][1] * rows[1][0]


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


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Horner's rule; the constant term comes first."""
    return reduce(lambda total, term: fma(total, x, term), coefficients[-2::-1], x.stage.value(coefficients[-1]))


def rounding_offset(a: Value) -> float:
    """Adding this to a small number rounds it to a whole one, which then stands in the low bits of the sum."""
    return 1.5 * 2.0**a.stage.precision.mantissa_bits


def count_to_real(count: Value) -> Value:
    """A small unsigned integer as a real. AVX2 has no instruction for it."""
    offset = count.stage.value(2.0**count.stage.precision.mantissa_bits)
    return (count | offset.bits).real - offset


def power_of_two(exponent: Value) -> Value:
    """2^exponent for a whole exponent, held well inside the range of normal numbers."""
    precision = exponent.stage.precision
    limit = precision.bias - precision.mantissa_bits
    biased = lesser(limit, greater(-limit, exponent)) + (rounding_offset(exponent) + precision.bias)
    return (biased.bits << precision.mantissa_bits).real


def rescale(values: Sequence[Value], along: Sequence[Value] = ()) -> tuple[Vector, Value]:
    """Scale so that the largest entry is in [1, 2). Also returns its binary exponent, as bits and with the bias.

    Scaling by a power of two is exact, so growth can be counted in an integer and no log or root is needed here.
    The values `along` are scaled too, and follow the others, but have no say in the factor.
    """
    precision = values[0].stage.precision
    places = precision.mantissa_bits
    largest = reduce(greater, [(value.bits & ((2 * precision.bias + 1) << places)).real for value in values]).bits
    factor = (((2 * precision.bias) << places) - largest).real
    return [value * factor for value in (*values, *along)], largest >> places


def rescale_counting(values: Sequence[Value], exponent: Value) -> tuple[Vector, Value]:
    """`rescale`, with the binary exponent added to the real number `exponent`."""
    scaled, biased = rescale(values)
    return scaled, exponent + (count_to_real(biased) - exponent.stage.precision.bias)


def rescale_matrix(matrix: Matrix, exponent: Value) -> tuple[Matrix, Value]:
    size = len(matrix)
    entries, exponent = rescale_counting([entry for row in matrix for entry in row], exponent)
    return [entries[start : start + size] for start in range(0, size * size, size)], exponent


def _eliminated(rows: Matrix) -> tuple[Matrix, Value]:
    """Gaussian elimination with row pivoting; and whether that took an odd number of swaps."""
    rows, size, is_odd = list(rows), len(rows), rows[0][0].stage.never
    for k in range(size):
        for i in range(k + 1, size):
            swap = abs(rows[i][k]) > abs(rows[k][k])
            rows[k], rows[i] = select_each(swap, rows[i], rows[k]), select_each(swap, rows[k], rows[i])
            is_odd ^= swap
        for i in range(k + 1, size):
            factor = -(rows[i][k] / rows[k][k])
            rows[i] = [fma(factor, above, entry) for above, entry in zip(rows[k], rows[i], strict=True)]
    return rows, is_odd


def determinant_of(matrix: Matrix) -> Value:
    rows, is_odd = _eliminated(matrix)
    product = reduce(operator.mul, [row[k] for k, row in enumerate(rows)])
    return select(is_nan(product), 0, select(is_odd, -product, product))  # a pivot of 0 has left NaN


def solve(matrix: Matrix, right: Vector) -> Vector:
    rows, size = _eliminated([[*row, value] for row, value in zip(matrix, right, strict=True)])[0], len(right)
    solution: Vector = []
    for k in reversed(range(size)):
        rest = rows[k][size] - dot(rows[k][k + 1 : size], solution) if solution else rows[k][size]
        solution.insert(0, rest / rows[k][k])
    return solution


def nearest_zero(exponents: Vector, excluded: Vector) -> Vector:
    """True for the first of the exponents, of those not excluded, that is nearest to zero."""
    sizes = [select(flag, math.inf, abs(value)) for flag, value in zip(excluded, exponents, strict=True)]
    least, seen, flags = reduce(lesser, sizes), exponents[0].stage.never, []
    for size in sizes:
        flags.append(size.equals(least) & (size < math.inf) & ~seen)
        seen |= flags[-1]
    return flags


def descending(entries: Matrix) -> Matrix:
    """Sort entries by their first value, and return a list for each of their values. Equal ones keep their order."""
    entries = list(entries)
    for last in range(1, len(entries)):
        for k in range(last, 0, -1):
            swap, before, after = entries[k][0] > entries[k - 1][0], entries[k - 1], entries[k]
            entries[k - 1], entries[k] = select_each(swap, after, before), select_each(swap, before, after)
    return transposed(entries)
