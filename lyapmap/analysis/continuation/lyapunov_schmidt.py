"""What happens where a critical multiplier is double, as it often is in a symmetric map.

No one eigenvector speaks for such a point. The equations of the cycle are reduced to the kernel of A - I, and a name
is given only if their solutions are the branches that it stands for.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from lyapmap.analysis.continuation.normal_forms import Jet
from lyapmap.analysis.equilibria.derivatives import Array

DEGENERATE = "degenerate"
_NULL = 1e-6  # what is this much smaller than its kind is zero: the point has only half the digits
_NOISE = 1e-12
_STARTS, _START_DECADES = 24, (-3, 2)
_SOLVED, _DISTINCT = 1e-9, 1e-3
_MIX = (math.cos(1), math.sin(1))  # of two parameters: a direction that is unlikely to run along a curve


def multiplicity(multipliers: Array, critical: complex) -> int:
    return int((np.abs(multipliers - critical) < _NULL).sum())


def eigenvectors(matrix: Array, multiplier: complex, tolerance: float = _NULL) -> tuple[Array, Array, Array]:
    """The left ones as rows, the right ones as columns, and the inverse of matrix - multiplier beside them."""
    left, sigma, right = np.linalg.svd(matrix - multiplier * np.eye(len(matrix)))
    rank = min(int((sigma > tolerance * max(sigma[0], 1)).sum()), len(sigma) - 1)
    left, right = left.conj().T, right.conj().T
    return left[rank:], right[:, rank:], right[:, :rank] / sigma[:rank] @ left[:rank]


def common_slope(jet: Jet, multiplier: complex, direction: Array) -> float:
    """The slope of the modulus along the branch with this `direction` (state, parameter), if all copies share it."""
    d, (eigenvalue, outward) = len(jet.first), jet.criterion.eigenvalue_as_map(multiplier)
    p, q, _ = eigenvectors(jet.first[:, :d], eigenvalue)
    if multiplier != 1:
        direction = np.append(np.linalg.lstsq(np.eye(d) - jet.first[:, :d], jet.first[:, d])[0], 1.0)
    if len(p) == 1 or abs(np.linalg.det(p @ q)) < _NULL or abs(direction[d]) < _DISTINCT * np.abs(direction).max():
        return math.nan
    if multiplier == 1:
        branches, rough = _Reduced(jet).passing_branches(), direction / direction[d]
        direction = min(branches, key=lambda one: np.abs(one - rough).max(), default=np.full(d + 1, np.nan))
    slopes = np.linalg.solve(p @ q, p @ (jet.second[:, :d] @ direction) @ q) / outward
    shared = np.abs(slopes - slopes[0, 0] * np.eye(len(p))).max() <= _NULL * abs(slopes[0, 0])
    return float(slopes[0, 0].real * jet.rate / jet.scales[d]) if shared else math.nan


def shown_kind(jet: Jet) -> str:
    """fold, transcritical, pitchfork or degenerate, for a multiplier 1 of any multiplicity."""
    reduced = _Reduced(jet)
    if reduced.is_pushed:
        return "fold" if reduced.has_turning_branch() else DEGENERATE
    branches = reduced.passing_branches()
    if len(branches) > 1:
        return "transcritical"
    return "pitchfork" if branches and reduced.has_side_branch(branches[0]) else DEGENERATE


class _Reduced:
    """The reduction of Lyapunov and Schmidt. Vectors have the state and then one parameter."""

    def __init__(self, jet: Jet) -> None:
        d, width = jet.first.shape
        mix = np.eye(width, d + 1)
        mix[d:, d] = _MIX if width - d == len(_MIX) else 1
        self._push, self._second = jet.first @ mix[:, d], mix.T @ jet.second @ mix
        self._b, self._c = self._second[:, :d, :d], jet.third
        self._p, self._q, self._inverse = eigenvectors(jet.first[:, :d], 1)
        self._size = max(np.abs(self._b).max(), np.abs(self._c).max())
        square = self._q.T @ np.tensordot(self._p, self._b, 1) @ self._q
        self._square = np.where(np.abs(square) > _NULL * self._size, square, 0.0)

    @property
    def is_pushed(self) -> bool:
        """Whether the parameter moves the state along the kernel, so that no branch can pass through."""
        return bool(np.abs(self._p @ self._push).max() > _NULL * np.abs(self._push).max() + _NOISE)

    def has_turning_branch(self) -> bool:
        if not self._square.any():
            return False
        square, push = (part / np.abs(part).max() for part in (self._square, self._p @ self._push))
        below, above = self._roots(lambda v: square @ v @ v - push), self._roots(lambda v: square @ v @ v + push)
        return next(itertools.chain(below, above), None) is not None

    def passing_branches(self) -> list[Array]:
        """The branches that go on to both sides, each as its change for a unit of the parameter."""
        across = np.append(-self._inverse @ self._push, 1.0)
        constant = self._p @ (self._second @ across @ across)
        linear = 2 * self._p @ (self._second @ across)[:, :-1] @ self._q
        size = max(np.abs(linear).max(), np.abs(constant).max(), _NOISE)
        unit = size / np.abs(self._square).max() if self._square.any() else 1.0
        found: list[Array] = []
        for root in self._roots(lambda t: (unit * (unit * self._square @ t + linear) @ t + constant) / (size * unit)):
            if all(np.abs(root - other).max() > _DISTINCT for other in found):
                found.append(root)
        return [across + np.append(unit * self._q @ root, 0.0) for root in found]

    def has_side_branch(self, passing: Array) -> bool:
        """Whether a branch leaves the `passing` one at right angles, along a direction with no quadratic term."""
        growth = self._p @ (self._second @ passing)[:, :-1] @ self._q
        if np.linalg.cond(growth) > 1 / _NULL:
            return False

        def cubic(t: Array) -> Array:
            v = self._q @ t
            bend = -self._inverse @ (self._b @ v @ v)
            return np.asarray(self._p @ (self._c @ v @ v @ v / 6 + self._b @ v @ bend / 2))

        size = np.abs([cubic(t / np.linalg.norm(t)) for t in self._starts()]).max()
        if not size > _NULL * self._size:
            return False
        growth, square = growth / np.abs(growth).max(), self._square / self._size

        def conditions(t: Array) -> Array:
            along, term = growth @ t, cubic(t) / size
            return np.hstack([square @ t @ t, term - along * (along @ term) / (along @ along), t @ t - 1])

        return any(np.abs(cubic(root)).max() > _DISTINCT * size for root in self._roots(conditions))

    def _starts(self) -> Array:
        random = np.random.default_rng(0)
        return random.normal(size=(_STARTS, len(self._p))) * 10 ** random.uniform(*_START_DECADES, (_STARTS, 1))

    def _roots(self, function: Callable[[Array], Array]) -> Iterator[Array]:
        from scipy.optimize import root

        for start in self._starts():
            end = root(function, start, method="lm", tol=_NOISE).x
            if np.abs(function(end)).max() < _SOLVED:
                yield end
