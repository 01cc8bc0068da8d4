"""The multipliers of a cycle, from the Jacobians along one lap.

In the plane they follow from the trace and the determinant. In more dimensions the product would lose every multiplier
but the largest, so it is kept as an orthonormal frame times a triangle whose rows each have their own power of two.
Squaring that again and again leaves the moduli on the triangle's diagonal, however close or far apart they are.
"""

import math
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    all_of,
    any_of,
    dot,
    fma,
    greater,
    identity,
    is_nan,
    lesser,
    power_of_two,
    rescale,
    rescale_counting,
    select,
    select_each,
    sqrt,
    transposed,
)
from lyapmap.kernels.language.math.elementary import log
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.stages.laps import add_to_area, go_round, start_of_lap
from lyapmap.kernels.stages.species import CarefulCode, survivors_first

_LARGEST_CLOSED_FORM = 2
_SQUARINGS = 44


@dataclass(frozen=True)
class Multipliers:
    logs: Vector  # of their moduli; number k belongs to the block of variable k
    rotates: Value  # the survivors' largest are a complex pair


class ClosedForm:
    def __init__(self, code: CarefulCode) -> None:
        self._code, self.start = code, start_of_lap(code.dynamics.dimension)

    def step(self, lap: SimpleNamespace) -> None:
        go_round(self._code, lap)

    def result(self, lap: SimpleNamespace) -> Multipliers:
        stage, volume = self._code.stage, _volume(lap)
        if len(lap.product) == 1:
            return Multipliers([volume], stage.value(False, "mask"))
        half_trace = (lap.product[0][0] + lap.product[1][1]) * 0.5
        discriminant = fma(half_trace, half_trace, -(lap.area * power_of_two(fma(lap.exponent, -2, lap.area_exponent))))
        rotates = discriminant < half_trace * half_trace * (-16 * stage.precision.epsilon)
        leading = fma(lap.exponent, math.log(2), log(abs(half_trace) + sqrt(greater(0, discriminant))))
        leading = select(rotates, volume * 0.5, leading)
        logs = [leading, select(leading.equals(-math.inf), leading, lesser(leading, volume - leading))]
        return Multipliers(select_each(abs(lap.product[0][0]) < abs(lap.product[1][1]), logs[::-1], logs), rotates)


class Factored:
    """The product so far takes the first frame to frame times diag(2^exponents) times the triangle `rows`."""

    def __init__(self, code: CarefulCode) -> None:
        self._code, self._stage, size = code, code.stage, code.dynamics.dimension
        self._origin = code.frame()
        rows = [row[k:] for k, row in enumerate(identity(size))]  # row k starts at the diagonal
        self.start = {"frame": self._origin, "rows": rows, "exponents": [0] * size, "area": 1, "area_exponent": 0}

    def step(self, lap: SimpleNamespace) -> None:
        add_to_area(self._code, lap)
        moved = transposed(self._code.advance(lap, lap.frame))
        _multiply(lap, self._stage.values(identity(len(moved))), moved, [self._stage.value(0)] * len(moved))

    def result(self, lap: SimpleNamespace) -> Multipliers:
        stage = self._stage
        stage.comment("the lap's matrix in the coordinates of the first frame, squared again and again")
        turn = [[dot(axis, vector) for axis in self._origin] for vector in lap.frame]
        with stage.repeat_while(_can_square, frame=turn, rows=lap.rows, exponents=lap.exponents, weight=1) as power:
            moved = [[dot(row, vector[k:]) for vector in power.frame] for k, row in enumerate(power.rows)]
            _multiply(power, power.frame, moved, power.exponents)
            power.weight *= 0.5
        logs = [
            fma(exponent, math.log(2), log(abs(row[0]))) * power.weight
            for row, exponent in zip(power.rows, power.exponents, strict=True)
        ]
        if self._code.dynamics.has_determinant:  # it keeps a multiplier that is smaller than the rounding of the others
            last = _volume(lap) - sum(logs[:-1], stage.value(0))
            logs[-1] = select(any_of(self._code.lost) | is_nan(last), logs[-1], lesser(last, logs[-2]))
        leading = survivors_first(self._code.lost, power.frame)[0]
        return Multipliers(logs, _turns(turn, lap.rows, lap.exponents, leading))


def multipliers_of(code: CarefulCode) -> ClosedForm | Factored:
    return ClosedForm(code) if code.dynamics.dimension <= _LARGEST_CLOSED_FORM else Factored(code)


def _volume(lap: SimpleNamespace) -> Value:
    return fma(lap.area_exponent, math.log(2), log(abs(lap.area)))


def _can_square(power: SimpleNamespace) -> Value:
    """Only as long as the exponents stay whole numbers. That of a row of zeros does not matter."""
    largest = 2.0 ** (power.weight.stage.precision.mantissa_bits - 1)
    exact = [
        (abs(exponent) < largest) | row[0].equals(0) for row, exponent in zip(power.rows, power.exponents, strict=True)
    ]
    return all_of([power.weight > 2.0**-_SQUARINGS, *exact])


def _multiply(product: SimpleNamespace, frame: Matrix, moved: Matrix, exponents: Vector) -> None:
    """Put frame times diag(2^exponents) times `moved` in the place of the product's frame, and factorise it again."""
    frame, upper, exponents = _triangulate(frame, moved, exponents)
    size, rows = len(frame), []
    for i in range(size):
        weights = [upper[i][j - i] * power_of_two(product.exponents[j] - product.exponents[i]) for j in range(i, size)]
        row = [dot(weights[: c - i + 1], [product.rows[j][c - j] for j in range(i, c + 1)]) for c in range(i, size)]
        rows.append(rescale_counting(row, product.exponents[i] + exponents[i]))
    product.frame, product.rows, product.exponents = frame, [row for row, _ in rows], [power for _, power in rows]


def _triangulate(frame: Matrix, matrix: Matrix, exponents: Vector) -> tuple[Matrix, Matrix, Vector]:
    """Givens rotations, which unlike Gram-Schmidt keep the digits of a row that is far smaller than the others."""
    frame, size = list(frame), len(frame)
    rows = [rescale_counting(row, exponent) for row, exponent in zip(matrix, exponents, strict=True)]
    for k in range(size):
        for j in range(k + 1, size):
            cosine, sine, rows[k], rows[j] = _rotate(rows[k], rows[j])
            pairs = list(zip(frame[k], frame[j], strict=True))
            frame[k] = [fma(cosine, a, sine * b) for a, b in pairs]
            frame[j] = [fma(cosine, b, -(sine * a)) for a, b in pairs]
    return frame, [row for row, _ in rows], [exponent for _, exponent in rows]


Row = tuple[Vector, Value]  # entries, and the power of two that they are to be multiplied by


def _rotate(upper: Row, lower: Row) -> tuple[Value, Value, Row, Row]:
    """The rotation that clears the first entry of `lower`, and the two rows after it, the lower without that entry."""
    (top, top_exponent), (bottom, bottom_exponent) = upper, lower
    # A row that starts with zero has no say in the angle, however large it is.
    clear, empty = bottom[0].equals(0), top[0].equals(0)
    exponent = select(clear, top_exponent, select(empty, bottom_exponent, greater(top_exponent, bottom_exponent)))
    top_scale, bottom_scale = power_of_two(top_exponent - exponent), power_of_two(bottom_exponent - exponent)
    (a, b, unit), _ = rescale([top[0] * top_scale, bottom[0] * bottom_scale], along=[top[0].stage.value(1)])
    inverse = select(clear, 0, 1 / sqrt(fma(a, a, b * b)))
    cosine, sine = select(clear, 1, a * inverse), b * inverse
    pairs = list(zip(top, bottom, strict=True))
    new_top = [fma(cosine * top_scale, x, (sine * bottom_scale) * y) for x, y in pairs]
    keep, take = select(clear, 1, top[0] * (inverse * unit)), bottom[0] * (inverse * unit)
    new_bottom = [fma(keep, y, -(take * x)) for x, y in pairs[1:]]
    return (
        cosine,
        sine,
        (new_top, exponent),
        (new_bottom, select(exponent.equals(top_exponent), bottom_exponent, top_exponent)),
    )


def _turns(frame: Matrix, rows: Matrix, exponents: Vector, leading: Vector) -> Value:
    """Whether two laps turn the leading direction. Real multipliers of one modulus, even + and -, bring it back."""
    largest, image = reduce(greater, exponents), leading
    for _ in range(2):
        parts = [dot(row, image[k:]) * power_of_two(exponents[k] - largest) for k, row in enumerate(rows)]
        image = rescale([dot(parts, components) for components in zip(*frame, strict=True)])[0]
    along, square = dot(image, leading), dot(image, image)
    across = [fma(-along, a, b) for a, b in zip(leading, image, strict=True)]
    return (dot(across, across) > square * (1024 * along.stage.precision.epsilon)) | (along < 0)
