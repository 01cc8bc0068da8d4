"""The Floquet multipliers of a cycle, from the Jacobians along one lap, and the exponents and class that they give.

In the plane they follow from the trace and the determinant. In more dimensions the product would lose every multiplier
but the largest, so it is kept as an orthonormal frame times a triangle whose rows each have their own power of two.
Squaring that again and again leaves the moduli on the triangle's diagonal, however close or far apart they are.
"""

import math
from functools import reduce
from types import SimpleNamespace
from typing import NamedTuple

from lyapmap.kernels.cell import Cell, kernel
from lyapmap.kernels.cycles.finder import KINK_OFFSET, MOVES, CycleFinder
from lyapmap.kernels.cycles.newton import Scaled, monodromy
from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    all_of,
    any_of,
    descending,
    dot,
    first_that,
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
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.lyapunov.extinction import could_return, invasion_rates, owners_of, survivors_first
from lyapmap.kernels.results import INVASION, LAP, DoubtReason, SpectrumClass, store_doubt, store_spectrum
from lyapmap.kernels.steppers.stepper import Orbit, Stepper

_LARGEST_CLOSED_FORM = 2
_SQUARINGS = 44


class _Multipliers(NamedTuple):
    logs: Vector  # of their moduli; number k belongs to the block of variable k
    rotates: Value  # the survivors' largest are a complex pair
    end: Orbit


@kernel()
def floquet(cell: Cell, cycles: type[CycleFinder]) -> None:
    """Go round a cycle for its exponents, and give it its class."""
    lost, moves = cell.lost_species(), cell.load(MOVES)
    stepper = cell.stepper(cell.blocks()).finely(moves & cycles.counts_maxima)
    orbit = stepper.load()
    if cell.dynamics.has_kinks:
        orbit = orbit._replace(state=[a + b for a, b in zip(orbit.state, cell.load(KINK_OFFSET), strict=True)])
    multipliers = (_closed_form if cell.dimension <= _LARGEST_CLOSED_FORM else _periodic_qr)(cell, stepper, orbit)
    per_time = 1 / stepper.elapsed(multipliers.end)
    exponents, along = cycles.along_the_orbit(cell, [value * per_time for value in multipliers.logs])
    cell.comment("the class; a cycle's exponents are exact, so only rounding can hide a zero")
    tolerance = per_time * (0.5 * cell.limits.neutral)
    across = [select(flag, -math.inf, value) for flag, value in zip(along, exponents, strict=True)]
    surviving = [select(flag, -math.inf, value) for flag, value in zip(lost, across, strict=True)]
    rules = [
        (any_of(~(value <= tolerance) for value in surviving), SpectrumClass.UNSTABLE_CYCLE),
        (any_of(abs(value) <= tolerance for value in across), SpectrumClass.NEUTRAL_CYCLE),
        (moves, SpectrumClass.LIMIT_CYCLE),
        (multipliers.rotates, SpectrumClass.FOCUS),
    ]
    repels = any_of(value > tolerance for value in surviving)
    reasons: list[tuple[Value, Operand]] = [
        (stepper.trouble(multipliers.end) > 0, stepper.trouble(multipliers.end)),
        (any_of(map(is_nan, surviving)), DoubtReason.NO_DERIVATIVE),
        (repels & any_of(along), DoubtReason.ROUNDING),  # a closed orbit is only accepted as stable
        (repels, DoubtReason.REPELLING_SET),
    ]
    if cell.dynamics.populations:
        rates = invasion_rates(cell, owners_of(cell), exponents)
        cell.store(INVASION, rates)
        reasons.insert(0, (could_return(cell, rates, tolerance), DoubtReason.UNDERFLOW))
    (spectrum,) = descending([[value] for value in exponents])
    errors = [select(is_nan(value), value, 0) for value in spectrum]
    # The attractor of an orbit that sits on a cycle is that cycle, whatever its exponents.
    store_spectrum(cell, spectrum, errors, dimension=select(moves, 1, 0), kind=first_that(rules, SpectrumClass.NODE))
    store_doubt(cell, reasons)


def _closed_form(cell: Cell, stepper: Stepper, orbit: Orbit) -> _Multipliers:
    end, matrix, exponent, determinant = monodromy(stepper, orbit, cell.load(LAP))
    volume = _log(determinant)
    if len(matrix) == 1:
        return _Multipliers([volume], cell.never, end)
    half_trace = (matrix[0][0] + matrix[1][1]) * 0.5
    discriminant = fma(
        half_trace, half_trace, -(determinant.rest * power_of_two(fma(exponent, -2, determinant.exponent)))
    )
    rotates = discriminant < half_trace * half_trace * (-16 * cell.precision.epsilon)
    leading = select(rotates, volume * 0.5, _log(Scaled(abs(half_trace) + sqrt(greater(0, discriminant)), exponent)))
    logs = [leading, select(leading.equals(-math.inf), leading, lesser(leading, volume - leading))]
    return _Multipliers(select_each(abs(matrix[0][0]) < abs(matrix[1][1]), logs[::-1], logs), rotates, end)


def _periodic_qr(cell: Cell, stepper: Stepper, orbit: Orbit) -> _Multipliers:
    """The product so far takes the first frame to the present one times diag(2^exponents) times the triangle `rows`."""
    size, origin, zero = cell.dimension, cell.blocks().frame(), cell.value(0)
    rows = [row[k:] for k, row in enumerate(identity(size))]  # row k starts at the diagonal
    first = {"rows": rows, "exponents": [0] * size, "determinant": Scaled(cell.value(1), zero)}
    stepper = stepper.without_last_vector(~any_of(cell.lost_species()))
    with stepper.stride(orbit._replace(tangents=origin), cell.load(LAP), **first) as lap:
        lap.determinant = lap.determinant.times(stepper.determinant(lap.previous, lap.orbit))
        frame = _multiply(lap, cell.values(identity(size)), transposed(lap.orbit.tangents), [zero] * size)
        lap.orbit = lap.orbit._replace(tangents=frame)
    cell.comment("the lap's matrix in the coordinates of the first frame, squared again and again")
    turn = [[dot(axis, vector) for axis in origin] for vector in lap.orbit.tangents]
    with cell.repeat_while(_can_square, frame=turn, rows=lap.rows, exponents=lap.exponents, weight=1) as power:
        moved = [[dot(row, vector[k:]) for vector in power.frame] for k, row in enumerate(power.rows)]
        power.frame = _multiply(power, power.frame, moved, power.exponents)
        power.weight *= 0.5
    logs = [_log(Scaled(row[0], more)) * power.weight for row, more in zip(power.rows, power.exponents, strict=True)]
    if stepper.knows_determinant:  # it keeps a multiplier that is smaller than the rounding of the others
        last = _log(lap.determinant) - sum(logs[:-1], zero)
        logs[-1] = select(any_of(cell.lost_species()) | is_nan(last), logs[-1], lesser(last, logs[-2]))
    leading = survivors_first(cell.lost_species(), power.frame)[0]
    return _Multipliers(logs, _turns(turn, lap.rows, lap.exponents, leading), lap.orbit)


def _log(number: Scaled) -> Value:
    return fma(number.exponent, math.log(2), log(abs(number.rest)))


def _can_square(power: SimpleNamespace) -> Value:
    """Only as long as the exponents stay whole numbers. That of a row of zeros does not matter."""
    largest = 2.0 ** (power.weight.stage.precision.mantissa_bits - 1)
    exact = [
        (abs(exponent) < largest) | row[0].equals(0) for row, exponent in zip(power.rows, power.exponents, strict=True)
    ]
    return all_of([power.weight > 2.0**-_SQUARINGS, *exact])


def _multiply(product: SimpleNamespace, frame: Matrix, moved: Matrix, exponents: Vector) -> Matrix:
    """Put frame times diag(2^exponents) times `moved` in the place of the product's frame, and return the new one."""
    frame, upper, exponents = _triangulate(frame, moved, exponents)
    size, rows = len(frame), []
    for i in range(size):
        weights = [upper[i][j - i] * power_of_two(product.exponents[j] - product.exponents[i]) for j in range(i, size)]
        row = [dot(weights[: c - i + 1], [product.rows[j][c - j] for j in range(i, c + 1)]) for c in range(i, size)]
        rows.append(rescale_counting(row, product.exponents[i] + exponents[i]))
    product.rows, product.exponents = [row for row, _ in rows], [power for _, power in rows]
    return frame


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
