"""The exact exponents and statistics of a cycle that has been found."""

import math

import numpy as np
from numpy.typing import NDArray

from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    dot,
    fma,
    greater,
    identity,
    lesser,
    matrix_product,
    power_of_two,
    rescale_counting,
    rescale_matrix,
    select,
    select_each,
    sqrt,
)
from lyapmap.kernels.language.elementary import log
from lyapmap.kernels.language.lowering import Dynamics, MapCode
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.iteration import widen

LARGEST_CLOSED_FORM = 2
# Laps that let the frame settle. Multipliers that it has not separated by then are close enough in size for one
# eigenvalue problem to resolve.
SETTLING_LAPS = 16


def tour_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("tour", "Go once round a cycle for its range, its mean and, in the plane, its exponents.", precision)
    size = dynamics.dimension
    code, start = MapCode(stage, dynamics), stage.load_all("x", size)
    period, phase = stage.load("period"), stage.load("phase")
    first = {"x": start, "last": start, "low": [math.inf] * size, "high": [-math.inf] * size, "sum": [0] * size}
    tangent = {"product": identity(size), "exponent": 0, "area": 1, "area_exponent": 0}
    with stage.repeat_while(lambda s: s.steps < period, **first, **tangent, steps=0) as lap:
        following = code.step(lap.x)
        if size <= LARGEST_CLOSED_FORM:
            lap.product, lap.exponent = rescale_matrix(matrix_product(code.jacobian(lap.x), lap.product), lap.exponent)
            (lap.area,), lap.area_exponent = rescale_counting([lap.area * code.determinant(lap.x)], lap.area_exponent)
        stage.comment("bookkeeping")
        lap.last = select_each(lap.steps.equals(phase), lap.x, lap.last)
        lap.x = following
        lap.low, lap.high = widen(lap.low, lap.high, lap.x)
        lap.sum = [total + value for total, value in zip(lap.sum, lap.x, strict=True)]
        lap.steps += 1
    for name, values in (("x", lap.last), ("low", lap.low), ("high", lap.high), ("sum", lap.sum)):
        stage.store_all(name, values)
    volume = fma(lap.area_exponent, math.log(2), log(abs(lap.area)))
    if size == 1:
        stage.store("growth_0", volume)
    elif size == 2:
        stage.comment("multipliers from the trace and the determinant")
        half_trace = (lap.product[0][0] + lap.product[1][1]) * 0.5
        discriminant = fma(half_trace, half_trace, -(lap.area * power_of_two(fma(lap.exponent, -2, lap.area_exponent))))
        rotates = discriminant < half_trace * half_trace * (-16 * precision.epsilon)
        leading = fma(lap.exponent, math.log(2), log(abs(half_trace) + sqrt(greater(0, discriminant))))
        leading = select(rotates, volume * 0.5, leading)
        stage.store("growth_0", leading)
        stage.store("growth_1", select(leading.equals(-math.inf), leading, lesser(leading, volume - leading)))
        stage.store("rotates", select(rotates, 1, 0))
    return stage


def _factorise(vectors: Matrix) -> tuple[Matrix, Matrix]:
    """Q (as a list of vectors) and R. A vector that depends on the earlier ones becomes zero."""
    zero = vectors[0][0].stage.value(0)
    frame: Matrix = []
    upper = [[zero] * len(vectors) for _ in vectors]
    for k, vector in enumerate(vectors):
        vector, exponent = rescale_counting(vector, zero)
        squares: Vector = []
        for _ in range(2):  # a second pass restores orthogonality after cancellation
            for j, unit in enumerate(frame):
                share = dot(vector, unit)
                vector = [fma(-share, a, b) for a, b in zip(unit, vector, strict=True)]
                upper[j][k] = fma(share, power_of_two(exponent), upper[j][k])
            squares.append(dot(vector, vector))
        dependent = squares[1] <= squares[0] * 0.25
        upper[k][k] = select(dependent, 0, sqrt(squares[1]) * power_of_two(exponent))
        frame.append([entry * select(dependent, 0, 1 / sqrt(squares[1])) for entry in vector])
    return frame, upper


def factor_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    """The product of the Jacobians would lose every multiplier but the largest, so it is kept as Q times R."""
    stage = Stage("factor", "Carry an orthonormal frame once round a cycle, keeping the triangular factor.", precision)
    size = dynamics.dimension
    code, period = MapCode(stage, dynamics), stage.load("period")
    first = {
        "x": stage.load_all("x", size),
        "frame": [stage.load_all(f"tangent_{k}", size) for k in range(size)],
        "rows": [row[k:] for k, row in enumerate(identity(size))],  # row k starts at the diagonal
        "exponents": [0] * size,
    }
    with stage.repeat_while(lambda s: s.steps < period, **first, steps=0) as lap:
        lap.x, jacobian = code.step(lap.x), code.jacobian(lap.x)
        stage.comment("tangent")
        lap.frame, upper = _factorise([[dot(row, vector) for row in jacobian] for vector in lap.frame])
        updated: list[tuple[Vector, Value]] = []
        for i in range(size):
            weights = [upper[i][j] * power_of_two(lap.exponents[j] - lap.exponents[i]) for j in range(i, size)]
            row = [dot(weights[: c - i + 1], [lap.rows[j][c - j] for j in range(i, c + 1)]) for c in range(i, size)]
            updated.append(rescale_counting(row, lap.exponents[i]))
        lap.rows, lap.exponents = ([*part] for part in zip(*updated, strict=True))
        lap.steps += 1
    for k in range(size):
        stage.store_all(f"tangent_{k}", lap.frame[k])
        stage.store_all(f"upper_{k}", lap.rows[k])
    stage.store_all("upper_exponent", lap.exponents)
    return stage


def log_multipliers(
    turn: NDArray[np.float64], upper: NDArray[np.float64], exponents: NDArray[np.float64], epsilon: float
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Log moduli of the eigenvalues of turn @ diag(2^exponents) @ upper, and whether the largest is complex.

    The first axis counts cells. Where the frame has settled, `turn` is block triangular, and each block is solved at
    its own scale.
    """
    cells, size = exponents.shape
    logs, is_complex = np.full((cells, size), np.nan), np.zeros((cells, size), bool)
    finite = np.isfinite(turn).all((1, 2)) & np.isfinite(upper).all((1, 2))
    splits = sum((np.abs(turn[:, k:, :k]).max((1, 2)) < 1000 * epsilon) << k for k in range(1, size))
    for pattern in np.unique(np.asarray(splits)[finite]):
        group = np.flatnonzero((splits == pattern) & finite)
        edges = [0, *(k for k in range(1, size) if pattern >> k & 1), size]
        for block in map(slice, edges, edges[1:]):
            largest = exponents[group, block].max(1, keepdims=True)
            rows = np.ldexp(upper[group, block, block], (exponents[group, block] - largest).astype(int)[..., None])
            multipliers = np.linalg.eigvals(turn[group, block, block] @ rows)
            # Square by square, so that the result does not depend on whether another cell made the array complex.
            squares = multipliers.real**2 + multipliers.imag**2
            with np.errstate(divide="ignore"):
                logs[group, block] = 0.5 * np.log(squares) + largest * math.log(2)
            is_complex[group, block] = multipliers.imag**2 > 64 * epsilon * squares
    return logs, np.take_along_axis(is_complex, logs.argmax(1)[:, None], 1)[:, 0]
