"""The equations of a cycle and of its bifurcations, and Newton's method on them, for a batch of chart vectors."""

from dataclasses import dataclass

import numpy as np

from lyapmap.analysis.continuation.chart import STRETCH, Chart
from lyapmap.analysis.equilibria.derivatives import Array, monodromy, shooting_matrix
from lyapmap.analysis.equilibria.multipliers import CROSSING, MINUS_ONE, PAIR, critical_pair, sorted_multipliers

CYCLE = "cycle"  # no condition beside a cycle's own equations
DOUBLE_CROSSING = "double_crossing"  # the Jacobian loses two ranks, which takes a symmetry
REGULAR = 1e-7  # a solution whose least singular value is below this is not pinned down by its equations
_SHORT_STEP, _NOISE_MARGIN = 1e-9, 16
_SMALL_RESIDUAL, _CONSISTENT = 1e-6, 1e-12  # before the last step, and after it by the linear model
_CREEPING = 100  # times its last step: a smaller singular value belongs to a singular solution
_FAR_OUTSIDE = 0.5  # of the range


def _test_function(chart: Chart, condition: str, matrix: Array) -> tuple[Array, Array]:
    """The determinant that vanishes and its gradient by the entries of M, both divided by the gradient's norm."""
    count, dimension, _ = matrix.shape
    test, partner, rates = matrix, matrix, chart.rates
    if condition == PAIR:
        (test, partner), (i, j) = chart.criterion.pair_matrix(matrix), np.triu_indices(dimension, 1)
        rates = np.maximum(rates[i], rates[j])
    critical = -1 if condition == MINUS_ONE else chart.system.terms.neutral
    test = (test - critical * np.eye(len(rates))) / rates[:, None]
    left, sigma, right = np.linalg.svd(np.where(np.isfinite(test), test, 0.0))
    # The cofactors, over the product of all singular values but the least. They stay finite on a singular matrix.
    gradient = (left * np.where(sigma > 0, sigma[:, -1:] / sigma, 1.0)[:, None]) @ right / rates[:, None]
    if condition == PAIR:
        cofactors = np.zeros((count, *[dimension] * 4))
        cofactors[:, i[:, None], j[:, None], i, j] = gradient
        cofactors = cofactors - cofactors.swapaxes(1, 2)
        gradient = np.einsum("nijkl,njl->nik", cofactors - cofactors.swapaxes(3, 4), partner)
    norm = np.linalg.norm(gradient * chart.rates[:, None], axis=(1, 2))
    norm += 0 * test.sum(axis=(1, 2))  # NaN if the matrix is not finite
    return sigma[:, -1:] / norm[:, None], gradient / norm[:, None, None]


def _by_unknowns(chart: Chart, gradients: Array) -> Array:
    """From gradients by each point's variables and parameters, (..., period, d + spans), to gradients by u."""
    dimension = chart.free.shape[1]
    return np.concatenate(
        [gradients[..., :dimension][..., chart.free] * STRETCH, gradients[..., dimension:].sum(axis=-2)], axis=-1
    )


def equations(chart: Chart, condition: str, u: Array) -> tuple[Array, Array]:
    """Residuals (count, rows) and their Jacobian by u (count, rows, columns)."""
    system, (period, dimension) = chart.system, chart.free.shape
    cycles, values = chart.decode(u)
    scales = chart.scales(cycles, values)
    after = np.arange(1, period + 1) % period
    first = chart.scaled(system.first(cycles, values), scales)
    rows, rates, units = chart.free[after], chart.rates, scales[:, after, :dimension]
    residual, relative, by_next = chart.criterion.linearised(system, cycles, values, units, first, rates)
    by_state = shooting_matrix(relative[..., :dimension], by_next)
    by_state = by_state[:, rows.ravel()][:, :, chart.free.ravel()] * STRETCH
    residual, matrix = residual[:, rows], np.concatenate([by_state, relative[:, rows][..., dimension:]], axis=2)
    if condition == CYCLE:
        return residual, matrix
    second = chart.scaled(system.second(cycles, values), scales)
    if condition in (CROSSING, DOUBLE_CROSSING):
        ranks = 1 if condition == CROSSING else 2
        extra, gradient = _crossing_equations(chart, matrix, second / rates[:, None, None], ranks)
    else:
        extra, gradient = _multiplier_equation(chart, condition, first[..., :dimension], second)
    return np.hstack([residual, extra]), np.concatenate([matrix, gradient], axis=1)


def _crossing_equations(chart: Chart, matrix: Array, second: Array, ranks: int) -> tuple[Array, Array]:
    """They say that `matrix`, the Jacobian of the cycle's own equations, has lost so many `ranks`."""
    count, period, dimension, width = second.shape[:4]
    left, _, right = np.linalg.svd(np.where(np.isfinite(matrix), matrix, 0.0))
    kernel = right[:, chart.unknowns - ranks :]
    directions = np.zeros((count, kernel.shape[1], period, width))
    directions[..., :dimension][..., chart.free] = kernel[..., : chart.unknowns] * STRETCH
    directions[..., dimension:] = kernel[:, :, None, chart.unknowns :]
    residuals, gradients = [], []
    for lost in np.moveaxis(left[:, :, -ranks:], 2, 0):
        weights = np.zeros((count, period, dimension))
        weights[:, np.roll(chart.free, -1, axis=0)] = lost
        residuals.append(np.einsum("nr,nrc,nvc->nv", lost, matrix, kernel))
        gradients.append(_by_unknowns(chart, np.einsum("nki,nkiab,nvka->nvkb", weights, second, directions)))
    return np.hstack(residuals), np.hstack(gradients)


def _multiplier_equation(chart: Chart, condition: str, jacobians: Array, second: Array) -> tuple[Array, Array]:
    """The test function of the monodromy matrix, whose gradient is pulled back through the cycle."""
    count, period, dimension, _ = jacobians.shape
    before = [np.broadcast_to(np.eye(dimension), (count, dimension, dimension))]
    for k in range(period):
        before.append(jacobians[:, k] @ before[-1])
    test, pulled = _test_function(chart, condition, before[-1])
    by_jacobian = np.empty_like(jacobians)
    for k in reversed(range(period)):
        by_jacobian[:, k] = pulled @ before[k].mT
        pulled = jacobians[:, k].mT @ pulled
    gradient = _by_unknowns(chart, np.einsum("nkia,nkiab->nkb", by_jacobian, second[..., :dimension, :]))[:, None]
    norm = np.maximum(np.linalg.norm(gradient, axis=2), 1.0)
    return test / norm, gradient / norm[..., None]


@dataclass(frozen=True)
class Solution:
    u: Array  # NaN where Newton's method failed
    tangent: Array  # of unit length, where the solutions form a curve
    regularity: Array  # the least singular value that should not vanish, allowing for a narrow range

    def __getitem__(self, which: Array) -> "Solution":
        return Solution(self.u[which], self.tangent[which], self.regularity[which])


def solve(
    chart: Chart, condition: str, u: Array, normal: Array | None = None, *, iterations: int = 8, reach: float = 0.25
) -> Solution:
    """Gauss-Newton from each u: within the hyperplane with this `normal` if one is given, else by shortest steps."""
    u, columns = u.copy(), u.shape[1]
    on_curve = len(chart.spans) - (condition != CYCLE) == 1
    rank = columns - (on_curve and normal is None)
    result, tangent, regularity = np.full_like(u, np.nan), np.full_like(u, np.nan), np.zeros(len(u))
    active, tolerance = np.arange(len(u)), _SHORT_STEP + _NOISE_MARGIN * chart.noise
    for _ in range(iterations):
        if not active.size:
            break
        residual, matrix = equations(chart, condition, u)
        last_row = np.zeros_like(u) if normal is None else normal[active]
        matrix = np.concatenate([matrix, last_row[:, None]], axis=1)
        finite = np.isfinite(matrix.sum(axis=(1, 2)) + residual.sum(axis=1))
        left, sigma, right = np.linalg.svd(np.where(finite[:, None, None], matrix, 0.0), full_matrices=False)
        inverse = (right[:, :rank].mT / sigma[:, None, :rank]) @ left[:, :, :rank].mT
        step = -(inverse[:, :, :-1] @ residual[..., None])[..., 0]
        length = np.linalg.norm(step, axis=1)
        u = u + step / np.maximum(length / reach, 1)[:, None]
        # With more equations than unknowns, a short step may only mean a least-squares minimum.
        unmet = np.abs(residual + (matrix[:, :-1] @ step[..., None])[..., 0]).max(axis=1, initial=0)
        settled = (length < tolerance) & (np.abs(residual).max(axis=1, initial=0) < _SMALL_RESIDUAL)
        done = finite & settled & (unmet < _CONSISTENT * np.maximum(sigma[:, 0], 1))
        direction = right[done, -1] if normal is None else inverse[done, :, -1]
        # Towards a singular solution Newton's method creeps, and the least singular value shrinks with the step.
        least = sigma[done, rank - 1] if rank else np.ones(done.sum())
        result[active[done]] = u[done]
        regularity[active[done]] = np.where(least > _CREEPING * length[done], least / chart.zoom, 0.0)
        tangent[active[done]] = direction / np.linalg.norm(direction, axis=1, keepdims=True)
        going = finite & ~settled & chart.inside(u, slack=_FAR_OUTSIDE)
        active, u = active[going], u[going]
    return Solution(result, tangent, regularity)


def monodromies(chart: Chart, u: Array) -> Array:
    cycles, values = chart.decode(u)
    first = chart.scaled(chart.system.first(cycles, values), chart.scales(cycles, values))
    return monodromy(first[..., : cycles.shape[2]])


def multipliers(chart: Chart, u: Array) -> Array:
    return chart.criterion.multipliers(chart.system, monodromies(chart, u), chart.rate)


def frequencies(chart: Chart, condition: str, multipliers: Array) -> Array | None:
    return chart.criterion.frequencies(critical_pair(multipliers)[1], chart.rate) if condition == PAIR else None


def pair_cosine(chart: Chart, u: Array) -> Array:
    """The mean of the critical pair. Beyond 1 or -1 the pair is real: a neutral saddle."""
    return critical_pair(multipliers(chart, u))[0]


def is_stable(chart: Chart, u: Array) -> Array:
    return np.asarray(np.abs(multipliers(chart, u)).max(axis=1) < 1)


def invades(chart: Chart, u: Array) -> Array:
    """Whether the multiplier nearest to 1 is the growth rate of an absent species."""
    absent = ~chart.free[0]
    if absent.all() or not absent.any():
        return np.full(len(u), absent.all())
    matrix, neutral = monodromies(chart, u), chart.system.terms.neutral
    across, within = (
        np.abs(sorted_multipliers(matrix[:, part][:, :, part]) - neutral).min(axis=1) for part in (absent, ~absent)
    )
    return np.asarray(across < within)
