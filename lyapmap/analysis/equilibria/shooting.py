"""Newton's method on all points of a cycle, from many guesses at once.

In a population model a species that is zero in a guess stays zero and the others are solved for per head, so the
boundary does not draw the iteration away from the interior.
"""

import numpy as np

from lyapmap.analysis.equilibria.criteria import criterion_of
from lyapmap.analysis.equilibria.criteria.criterion import NEARLY_LINEAR
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values, shooting_matrix, take
from lyapmap.formulas.rounding import EPSILON
from lyapmap.progress import Advance, unreported

ITERATIONS = 70
_SLACK, _CONVERGED = 16, 2  # rounding bounds that a residual may reach: to be verified, and to end the iteration
_LAST_STEP = 1e-10  # once converged, a longer step than this is noise from a singular matrix
_LONGEST_STEP = 2  # per head, for the guesses whose steps keep their direction
_MOST_LOG_CHANGE, _FACTORS = 3, (0.1, 10)  # of a population in one step
_MOST_TURN = 0.2  # of an angle in one step
_LEAVING = 1e-14  # of its guess: a species that shrinks below this is bound for a face
_CANCELLED, _NOTHING = 1e-9, 1e-20  # of a coordinate's last value, and of its scale
_NEAR_ZERO, _NEAR_MULTIPLE_ZERO = 1e-14, 1e-6  # of a variable's size; Newton's method nears a multiple root slowly
_NEARLY_SUBNORMAL = 1e-290  # such a number is fixed only because it has too few digits to move
# Each doubtful determinant costs an SVD, and that of a long cycle says little about its rank.
_SHORT, _LOG_DETERMINANT_IF_SHORT, _LOG_DETERMINANT_IF_LONG = 12, -32, -700
_LEAST_SINGULAR_VALUE, _WORST_CONDITION = 1e-14, 1e14
_SINGULAR = 1e-6  # a point less certain than this, relative to its size, has a multiplier at 1
_MARGIN, _MOST_UNCERTAINTY = 4, 1e-4  # on the first-order error; and of a coordinate's size


def _following(cycles: Array) -> Array:
    return np.roll(cycles, -1, axis=1)


def scaled_jacobians(system: Derivatives, values: Values, cycles: Array, scale: Array) -> Array:
    """In the units `scale` of each point and of the point that follows it."""
    jacobians = system.first(cycles, values)[..., : cycles.shape[2]]
    return np.asarray(jacobians * scale[:, :, None, :] / _following(scale)[..., None])


def _scaled_matrix(system: Derivatives, values: Values, cycles: Array, scale: Array, ratio: Array | float) -> Array:
    matrix = shooting_matrix(scaled_jacobians(system, values, cycles, scale), ratio)
    if system.model.populations:
        absent = cycles == 0
        rows, columns = (mask.reshape(matrix.shape[:2]) for mask in (_following(absent), absent))
        matrix[rows[:, :, None] | columns[:, None, :]] = 0.0
        cycle, row = np.nonzero(rows)
        matrix[cycle, row, (row + cycles.shape[2]) % matrix.shape[1]] = 1.0
    return matrix


def _solve(matrix: Array, right: Array) -> Array:
    """A batch of linear systems; the shortest solution where one is singular, and NaN where it is not finite."""
    norm = np.abs(matrix).max(axis=2, keepdims=True)
    norm[norm == 0] = 1.0
    matrix, column = matrix / norm, right.reshape(norm.shape) / norm
    finite = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(column).all(axis=(1, 2))
    matrix[~finite] = np.eye(matrix.shape[1])
    least = _LOG_DETERMINANT_IF_SHORT if matrix.shape[1] <= _SHORT else _LOG_DETERMINANT_IF_LONG
    singular = np.linalg.slogdet(matrix)[1] < least
    solution = np.empty_like(column)
    solution[~singular] = np.linalg.solve(matrix[~singular], column[~singular])
    solution[singular] = np.linalg.pinv(matrix[singular], rcond=_LEAST_SINGULAR_VALUE) @ column[singular]
    solution[~finite] = np.nan
    return solution.reshape(right.shape)


class _PerHead:
    """One step for populations. No one way suits every map, so the guesses' `numbers` share out four."""

    def __init__(self, system: Derivatives, values: Values, cycles: Array, numbers: Array) -> None:
        self._cycles, following = cycles, _following(cycles)
        # Logarithms suit Ricker's growth, and ratios the logistic.
        self._logarithmic, self._keeps_direction = (numbers % 2 == 0)[:, None, None], (numbers % 4 < 2)[:, None, None]
        residual, self.bound = system.residual(cycles, values)
        self.residual = np.where(following == 0, 0.0, residual)
        scale = np.where(cycles > 0, cycles, 1.0)
        ratio = np.where(following > 0, system.step(cycles, values) / following, 1.0)  # of a flow, the rate per head
        right = self.residual / _following(scale)
        right = np.where(self._logarithmic, criterion_of(system.model).log_residual(ratio, right), right)
        self.step = -_solve(_scaled_matrix(system, values, cycles, scale, ratio), right)

    def moved(self, step: Array) -> Array:
        length = np.abs(step).max(axis=(1, 2), keepdims=True)
        step = np.where(self._keeps_direction, step / np.maximum(length / _LONGEST_STEP, 1), step)
        growth = np.exp(np.clip(step, -_MOST_LOG_CHANGE, _MOST_LOG_CHANGE))
        by_logarithm = np.where(np.abs(step) < NEARLY_LINEAR, 1 + step, growth)
        return self._cycles * np.where(self._logarithmic, by_logarithm, np.clip(1 + step, *_FACTORS))


class _Plain:
    """One step for variables of either sign."""

    def __init__(self, system: Derivatives, values: Values, cycles: Array, size: Array) -> None:
        self._cycles, self._angles, self._scale = cycles, system.angles, np.maximum(np.abs(cycles), size)
        self.residual, self.bound = system.residual(cycles, values)
        matrix = _scaled_matrix(system, values, cycles, self._scale, system.terms.neutral)
        self.step = -_solve(matrix, self.residual / _following(self._scale))

    def moved(self, step: Array) -> Array:
        step = step / np.maximum(np.abs(step * self._angles).max(axis=(1, 2), keepdims=True) / _MOST_TURN, 1)
        moved = self._cycles + step * self._scale
        # The bound shrinks with a coordinate, so a zero has to be hit exactly.
        noise = np.maximum(_CANCELLED * np.abs(self._cycles), _NOTHING * self._scale)
        return np.where(np.abs(moved) < noise, 0.0, moved)


def newton(
    system: Derivatives, values: Values, cycles: Array, iterations: int = ITERATIONS, advance: Advance = unreported
) -> Array:
    """Where each guess leads; NaN unless the residual there is down to rounding."""
    populations, result = system.model.populations, np.full_like(cycles, np.nan)
    active, remaining = np.arange(len(cycles)), values
    size = system.size(values, len(cycles))
    cycles = system.reduced(cycles, values)
    floor = _LEAVING * cycles.max(axis=1) * ~system.angles
    for left in reversed(range(iterations)):
        move = (
            _PerHead(system, remaining, cycles, active)
            if populations
            else _Plain(system, remaining, cycles, size[active])
        )
        length = np.abs(move.step).max(axis=(1, 2))
        done = np.asarray((np.abs(move.residual) <= _CONVERGED * EPSILON * move.bound).all(axis=(1, 2)))
        is_noise = done & ~(length < _LAST_STEP)
        cycles = system.reduced(move.moved(np.where(is_noise[:, None, None], 0.0, move.step)), remaining)
        result[active] = cycles
        going = ~done & np.isfinite(cycles).all(axis=(1, 2)) & (length > 0)
        if populations:  # each face has guesses of its own
            going &= (cycles.max(axis=1) >= floor[active]).all(axis=1)
        active, cycles, remaining = active[going], cycles[going], take(remaining, going)
        advance((1 if active.size else 1 + left) / iterations)
        if not active.size:
            break
    if not populations:
        result = _with_exact_zeros(system, values, result, size)
    result[~is_cycle(system, values, result)] = np.nan
    return result


def _with_exact_zeros(system: Derivatives, values: Values, cycles: Array, size: Array) -> Array:
    zeroed = np.where(np.abs(cycles) < _NEAR_ZERO * size, 0.0, cycles)
    cycles = np.where(is_cycle(system, values, zeroed)[:, None, None], zeroed, cycles)
    zeroed = np.where(np.abs(cycles) < _NEAR_MULTIPLE_ZERO * size, 0.0, cycles)
    better = is_cycle(system, values, zeroed) & ~is_cycle(system, values, cycles)
    return np.where(better[:, None, None], zeroed, cycles)


def is_cycle(system: Derivatives, values: Values, cycles: Array) -> Array:
    residual, bound = system.residual(cycles, values)
    fixed = (np.abs(residual) <= _SLACK * EPSILON * bound) & np.isfinite(bound) & np.isfinite(cycles)
    if system.model.populations:
        fixed &= (cycles == 0) | (cycles > _NEARLY_SUBNORMAL)
    return np.asarray(fixed.all(axis=(1, 2)) & system.is_on_levels(cycles, values))


def uncertainty(system: Derivatives, values: Values, cycles: Array) -> tuple[Array, Array]:
    """How far the residual that verification allows can move each coordinate, and whether each cycle is singular."""
    size, bound = system.size(values, len(cycles)), system.residual(cycles, values)[1]
    extent = np.broadcast_to(np.abs(cycles).max(axis=1, keepdims=True), cycles.shape)
    if system.model.populations:
        scale, cap = np.where(cycles > 0, cycles, 1.0), cycles
    else:
        scale = cap = np.maximum(extent, size)
    matrix = _scaled_matrix(system, values, cycles, scale, system.terms.neutral)
    matrix[~np.isfinite(matrix).all(axis=(1, 2))] = np.eye(matrix.shape[1])
    singular = np.linalg.slogdet(matrix)[0] == 0
    matrix[singular] = np.eye(matrix.shape[1])
    allowed = _SLACK * EPSILON * (bound / _following(scale) + system.terms.neutral * _following(np.abs(cycles) / scale))
    inverse = np.abs(np.linalg.inv(matrix))
    singular |= (inverse @ np.abs(matrix)).max(axis=(1, 2)) > _WORST_CONDITION
    relative = inverse @ allowed.reshape(*matrix.shape[:2], 1)
    error = np.where(singular[:, None, None], np.inf, _MARGIN * relative.reshape(cycles.shape) * scale)
    singular |= ~(error <= _SINGULAR * np.where(extent > 0, extent, np.inf)).all(axis=(1, 2))
    return np.fmin(error, _MOST_UNCERTAINTY * cap), singular
