"""Find cycles with no guess from the user: Newton's method on all points of a cycle, from many guesses at once.

Cycles have the shape (count, period, dimension), and varied parameters the shape (count, 1). In a population model a
species that is zero in a guess stays zero and the others are solved for per head, so the boundary does not draw the
iteration away from the interior.
"""

from dataclasses import dataclass

import numpy as np

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values, shooting_matrix, take
from lyapmap.errors import InputError, check_count
from lyapmap.formulas.rounding import EPSILON
from lyapmap.maps.model import Map

MAX_PERIOD = 64
MAX_UNKNOWNS = 128
_SLACK = 16  # rounding bounds that a verified residual may reach
_SINGULAR = 1e-6  # a point less certain than this, relative to its size, has a multiplier at 1


def checked_period(model: Map, period: object) -> int:
    period = check_count("period", period, 1, MAX_PERIOD)
    if period * model.dimension > MAX_UNKNOWNS:
        limit = MAX_UNKNOWNS // model.dimension
        raise InputError(f"a map of {model.dimension} variables can be searched up to period {limit}, not {period}.")
    return period


def guesses(system: Derivatives, values: Values, count: int, period: int, random: np.random.Generator) -> Array:
    """Random cycles: at the start's scale and at any scale, on every face, and along short stretches of orbit."""
    dimension, size = system.model.dimension, system.size(values, count)

    def share(fraction: float) -> Array:
        return random.random((count, 1, 1)) < fraction

    far = np.where(share(0.5), random.uniform(-8, 8, (count, 1, 1)), random.uniform(-8, 8, (count, 1, dimension)))
    decades = np.where(share(0.7), random.uniform(-1, 1.3, (count, 1, 1)), far)
    shape = (count, period, dimension)
    spread = 10 ** random.uniform(-0.8, 0.5, shape) if system.model.populations else random.uniform(-2, 2, shape)
    cycles = np.where(system.angles, size * random.random(shape), size * 10**decades * spread)
    absent = share(0.5 if system.model.populations else 0.1) & (
        random.random((count, 1, dimension)) < random.random((count, 1, 1))
    )
    cycles = np.where(absent, 0.0, cycles)
    if period > 1:
        wait = random.integers(0, 24, (count, 1, 1))
        state = cycles[:, :1]
        for step in range(24):
            state = np.where(step < wait, system.step(state, values), state)
        stretch = follow(system, values, state, 0, period)
        usable = np.isfinite(stretch) & ((stretch >= 0) | (not system.model.populations))
        cycles = np.where(share(0.5) & usable.all(axis=(1, 2), keepdims=True), stretch, cycles)
    return cycles


def follow(system: Derivatives, values: Values, state: Array, transient: int, length: int) -> Array:
    """`length` points of the orbit of each state, after a transient."""
    for _ in range(transient):
        state = system.step(state, values)
    points = [state]
    for _ in range(length - 1):
        points.append(system.step(points[-1], values))
    return np.concatenate(points, axis=1)


def attractor_guesses(system: Derivatives, values: Values, starts: Array, period: int) -> Array:
    """Where orbits really go: the stretch of each that comes nearest to closing after `period` steps."""
    orbit = follow(system, values, starts, 400, 5 * period + 16)
    if system.model.populations:
        orbit = np.where(np.abs(orbit).max(axis=1, keepdims=True) < 1e-12 * starts, 0.0, orbit)
    gap = np.abs(system.shortest(orbit[:, period:] - orbit[:, :-period], values))
    gap = (gap / (np.abs(orbit).max(axis=1, keepdims=True) + 1e-300)).max(axis=2)
    best = np.nan_to_num(gap, nan=np.inf).argmin(axis=1)
    return orbit[np.arange(len(orbit))[:, None], best[:, None] + np.arange(period)]


def _scaled_matrix(system: Derivatives, values: Values, cycles: Array, scale: Array, ratio: Array | float) -> Array:
    jacobians = system.first(cycles, values)[..., : cycles.shape[2]]
    matrix = shooting_matrix(jacobians * scale[:, :, None, :] / np.roll(scale, -1, axis=1)[..., None], ratio)
    if system.model.populations:
        absent = cycles == 0
        rows, columns = (mask.reshape(matrix.shape[:2]) for mask in (np.roll(absent, -1, axis=1), absent))
        matrix[rows[:, :, None] | columns[:, None, :]] = 0.0
        cycle, row = np.nonzero(rows)
        matrix[cycle, row, (row + cycles.shape[2]) % matrix.shape[1]] = 1.0
    return matrix


def _solve(matrix: Array, right: Array) -> Array:
    """A batch of linear systems; the shortest solution where one is singular, and NaN where it is not finite."""
    norm = np.abs(matrix).max(axis=2, keepdims=True)
    norm[norm == 0] = 1.0
    matrix, right = matrix / norm, right / norm
    finite = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(right).all(axis=(1, 2))
    matrix[~finite] = np.eye(matrix.shape[1])
    # Each doubtful determinant costs an SVD, and that of a long cycle says little about its rank.
    singular = np.linalg.slogdet(matrix)[1] < (-32 if matrix.shape[1] <= 12 else -700)
    solution = np.empty_like(right)
    solution[~singular] = np.linalg.solve(matrix[~singular], right[~singular])
    solution[singular] = np.linalg.pinv(matrix[singular], rcond=1e-14) @ right[singular]
    solution[~finite] = np.nan
    return solution


def newton(system: Derivatives, values: Values, cycles: Array, iterations: int = 70) -> Array:
    """Where each guess leads; NaN unless the residual there is down to rounding."""
    populations, result = system.model.populations, np.full_like(cycles, np.nan)
    active, remaining = np.arange(len(cycles)), values
    size = system.size(values, len(cycles))
    cycles = system.reduced(cycles, values)
    floor = 1e-14 * cycles.max(axis=1) * ~system.angles
    for _ in range(iterations):
        residual, bound = system.residual(cycles, remaining)
        following = np.roll(cycles, -1, axis=1)
        if populations:
            scale = np.where(cycles > 0, cycles, 1.0)
            residual[following == 0] = 0.0
            ratio = np.where(following > 0, system.step(cycles, remaining) / following, 1.0)
            # Logarithms suit Ricker's growth and ratios the logistic; half of the guesses try each.
            logarithmic = (active % 2 == 0)[:, None, None] & (np.abs(ratio - 1) > 1e-3) & (ratio > 0)
            right = np.where(logarithmic, ratio * np.log(ratio), residual / np.roll(scale, -1, axis=1))
        else:
            scale, ratio = np.maximum(np.abs(cycles), size[active]), np.ones(())
            right = residual / np.roll(scale, -1, axis=1)
        matrix = _scaled_matrix(system, remaining, cycles, scale, ratio)
        step = -_solve(matrix, right.reshape(*matrix.shape[:2], 1)).reshape(cycles.shape)
        length = np.abs(step).max(axis=(1, 2), keepdims=True)
        done = np.asarray((np.abs(residual) <= 2 * EPSILON * bound).all(axis=(1, 2)))
        step = np.where(done[:, None, None] & ~(length < 1e-10), 0.0, step)
        if populations:
            step = np.where((active % 4 < 2)[:, None, None], step / np.maximum(length / 2, 1), step)
            by_logarithm = np.where(np.abs(step) < 1e-3, 1 + step, np.exp(np.clip(step, -3, 3)))
            moved = cycles * np.where((active % 2 == 0)[:, None, None], by_logarithm, np.clip(1 + step, 0.1, 10))
        else:
            step = step / np.maximum(np.abs(step * system.angles).max(axis=(1, 2), keepdims=True) / 0.2, 1)
            moved = cycles + step * scale
            # The bound shrinks with a coordinate, so a zero has to be hit exactly.
            moved[np.abs(moved) < np.maximum(1e-9 * np.abs(cycles), 1e-20 * scale)] = 0.0
        cycles = system.reduced(moved, remaining)
        result[active] = cycles
        going = ~done & np.isfinite(cycles).all(axis=(1, 2)) & (length[:, 0, 0] > 0)
        if populations:  # a species that keeps shrinking is bound for a face, which has guesses of its own
            going &= (cycles.max(axis=1) >= floor[active]).all(axis=1)
        active, cycles, remaining = active[going], cycles[going], take(remaining, going)
        if not active.size:
            break
    if not populations:
        for small in (1e-14, 1e-6):  # the second is for multiple roots, which Newton's method nears slowly
            zeroed = np.where(np.abs(result) < small * size, 0.0, result)
            better = is_cycle(system, values, zeroed) & ((small < 1e-9) | ~is_cycle(system, values, result))
            result[better] = zeroed[better]
    result[~is_cycle(system, values, result)] = np.nan
    return result


def is_cycle(system: Derivatives, values: Values, cycles: Array) -> Array:
    residual, bound = system.residual(cycles, values)
    fixed = (np.abs(residual) <= _SLACK * EPSILON * bound) & np.isfinite(bound) & np.isfinite(cycles)
    if system.model.populations:  # a subnormal number is fixed only because it has too few digits to move
        fixed &= (cycles == 0) | (cycles > 1e-290)
    return np.asarray(fixed.all(axis=(1, 2)))


@dataclass(frozen=True)
class Found:
    """Verified cycles of least period; copies of one cycle are not yet merged."""

    cycles: Array
    values: Values
    uncertainty: Array  # of each coordinate
    singular: Array  # a multiplier is 1 within the face of the cycle, so the cycle may be one of a continuum

    def __getitem__(self, which: Array) -> "Found":
        return Found(self.cycles[which], take(self.values, which), self.uncertainty[which], self.singular[which])

    def __add__(self, other: "Found") -> "Found":
        def join(name: str) -> Array:
            return np.concatenate([getattr(self, name), getattr(other, name)])

        values = {name: np.concatenate([value, other.values[name]]) for name, value in self.values.items()}
        return Found(join("cycles"), values, join("uncertainty"), join("singular"))


def find(system: Derivatives, values: Values, starts: Array, iterations: int = 70) -> Found:
    """The cycles that the guesses `starts` lead to."""
    batch = max(2**22 // (starts.shape[1] * starts.shape[2]) ** 2, 1)
    if len(starts) > batch:
        head, tail = slice(batch), slice(batch, None)
        return find(system, take(values, head), starts[head], iterations) + find(
            system, take(values, tail), starts[tail], iterations
        )
    if system.model.populations:
        starts = np.where(starts < 0, np.nan, starts)
    cycles = newton(system, values, starts, iterations)
    verified = np.isfinite(cycles).all(axis=(1, 2))
    cycles, values = cycles[verified] + 0.0, take(values, verified)
    found = Found(cycles, values, *uncertainty(system, values, cycles))
    # Far enough out, a term that only decays underflows, and every state seems to be fixed.
    keep = ~(found.singular & (system.exponentials(cycles, values) < 1e-15).any(axis=(1, 2)))
    if system.model.populations:
        # At a transcritical point, a species of 1e-17 is as fixed as an absent one. Only the absent one is meant.
        ghost = (cycles < 1e-6 * system.size(values, len(cycles))) & (found.uncertainty > 1e-5 * cycles)
        keep &= ~(ghost.any(axis=(1, 2)) & is_cycle(system, values, np.where(ghost, 0.0, cycles)))
    period = cycles.shape[1]
    for shift in (shift for shift in range(1, period) if period % shift == 0):
        gap = np.abs(system.shortest(np.roll(cycles, shift, axis=1) - cycles, values))
        keep &= (gap > found.uncertainty + np.roll(found.uncertainty, shift, axis=1)).any(axis=(1, 2))
    return found[keep]


def uncertainty(system: Derivatives, values: Values, cycles: Array) -> tuple[Array, Array]:
    """How far the residual that verification allows can move each coordinate."""
    size, bound = system.size(values, len(cycles)), system.residual(cycles, values)[1]
    extent = np.abs(cycles).max(axis=1, keepdims=True) + 0 * cycles
    if system.model.populations:
        scale, cap = np.where(cycles > 0, cycles, 1.0), cycles
    else:
        scale = cap = np.maximum(extent, size)
    matrix = _scaled_matrix(system, values, cycles, scale, 1.0)
    matrix[~np.isfinite(matrix).all(axis=(1, 2))] = np.eye(matrix.shape[1])
    singular = np.linalg.slogdet(matrix)[0] == 0
    matrix[singular] = np.eye(matrix.shape[1])
    allowed = _SLACK * EPSILON * (bound / np.roll(scale, -1, axis=1) + np.roll(np.abs(cycles) / scale, -1, axis=1))
    inverse = np.abs(np.linalg.inv(matrix))
    singular |= (inverse @ np.abs(matrix)).max(axis=(1, 2)) > 1e14
    relative = inverse @ allowed.reshape(*matrix.shape[:2], 1)
    error = np.where(singular[:, None, None], np.inf, 4 * relative.reshape(cycles.shape) * scale)
    singular |= ~(error <= _SINGULAR * np.where(extent > 0, extent, np.inf)).all(axis=(1, 2))
    return np.fmin(error, 1e-4 * cap), singular


def distinct(system: Derivatives, found: Found) -> Found:
    """One of each cycle: the most exact copy."""
    zeros = (found.cycles == 0).sum(axis=(1, 2))
    found = found[np.lexsort((found.uncertainty.max(axis=(1, 2)), -zeros))]
    left, kept = np.arange(len(found.cycles)), []
    while left.size:
        first, near = left[0], left
        for value in found.values.values():
            near = near[value[near, 0] == value[first, 0]]
        # A cycle is known by any one of its points.
        gap = np.abs(system.shortest(found.cycles[near] - found.cycles[first, 0], take(found.values, near)))
        same = near[(gap <= found.uncertainty[near] + found.uncertainty[first, 0]).all(axis=2).any(axis=1)]
        kept.append(first)
        left = np.setdiff1d(left[1:], same, assume_unique=True)
    return found[np.array(kept, int)]


def first_point(cycle: Array) -> int:
    """Where a cycle is reported from: the point with the least first variable, then second."""
    return int(np.lexsort(cycle.T[::-1])[0])
