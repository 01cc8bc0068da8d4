"""Normal-form coefficients from exact derivatives, in any dimension.

The formulas are those of Kuznetsov, Elements of Applied Bifurcation Theory, with A, B and C the first three
derivatives by the state, A q = m q, |q| = 1 in the model's own variables, and <p, q> = 1. A model enters as the
map that its criterion makes of it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lyapmap.analysis.continuation.chart import Chart
from lyapmap.analysis.equilibria.criteria.criterion import Criterion
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.multipliers import NO_COMPONENT

_CANCELLED = 1e-9  # a sum this much smaller than its terms is taken for zero
_LEAST_COMPONENT = 1e-4  # of a vector, in sizing those terms: a zero in it may be rounding too
_NO_COEFFICIENT, _NO_SLOPE = 1e-13, 1e-10
_DEFECTIVE, _AT_RESONANCE = 1e-6, 1e-8


@dataclass(frozen=True)
class Jet:
    """The derivatives of one turn of a cycle, in a chart's units. The first two include the parameters."""

    first: Array
    second: Array
    third: Array
    scales: Array
    criterion: Criterion
    rate: float  # the derivatives are divided by it, and the coefficients multiplied again

    @classmethod
    def along(cls, chart: Chart, u: Array) -> list["Jet"]:
        system, (cycles, values) = chart.system, chart.decode(u)
        scales, (count, period, d) = chart.scales(cycles, values), cycles.shape
        tensors = [chart.scaled(table(cycles, values), scales) for table in (system.first, system.second, system.third)]
        first, second, third = (tensor[:, 0] / chart.rate for tensor in tensors)
        first, width = chart.criterion.as_map(first), first.shape[2]
        parameters = np.broadcast_to(np.eye(width)[d:], (count, width - d, width))
        for k in range(1, period):
            outer_first, outer_second, outer_third = (tensor[:, k] for tensor in tensors)
            linear, inner, extended = outer_first[..., :d], first[..., :d], np.concatenate([first, parameters], axis=1)
            mixed = np.einsum(
                "niab,najk,nbl->nijkl", outer_second[..., :d, :d], second[..., :d, :d], inner, optimize=True
            )
            third = (
                np.einsum("nia,najkl->nijkl", linear, third)
                + np.einsum("niabc,naj,nbk,ncl->nijkl", outer_third, inner, inner, inner, optimize=True)
                + (mixed + mixed.swapaxes(3, 4) + mixed.swapaxes(2, 4))
            )
            second = (
                np.einsum("nia,najk->nijk", linear, second) + extended.mT[:, None] @ outer_second @ extended[:, None]
            )
            first = outer_first @ extended
        each = zip(first, second, third, scales[:, 0], strict=True)
        return [cls(*parts, chart.criterion, chart.rate) for parts in each]


@dataclass(frozen=True)
class Coefficient:
    value: float
    sign: int  # 0 if the value cannot be told from zero


def _solve(matrix: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(matrix, right)[0]


class CentreManifold:
    """The dynamics along the eigenvector of the critical `multiplier`. Slopes are by the first parameter."""

    def __init__(self, jet: Jet, multiplier: complex, towards: Array | None = None) -> None:
        d, (multiplier, self._outward) = len(jet.first), jet.criterion.eigenvalue_as_map(multiplier)
        self._jet, self._multiplier, self._identity = jet, multiplier, np.eye(d)
        self._a, self._b = jet.first[:, :d], jet.second[:, :d, :d]
        self._parameter_scale = float(jet.scales[d])
        left, _, right = np.linalg.svd(self._a - multiplier * self._identity)
        p, q = left[:, -1].conj(), right[-1].conj()
        # A quadratic coefficient changes sign with q: point it `towards`, or make its largest component positive.
        plain = q * jet.scales[:d]
        lead = q @ towards if towards is not None and abs(q @ towards) > NO_COMPONENT else plain[np.abs(plain).argmax()]
        self.q = q * np.sign(lead.real or 1.0)
        self.defective = abs(p @ q) < _DEFECTIVE  # a Jordan block has no p with <p, q> = 1
        self._p = p / (p @ self.q)
        self._length = float(np.linalg.norm(plain))

    def _coefficient(self, order: int, *terms: tuple[Any, Array, tuple[Array, ...]]) -> Coefficient:
        """The real part of the sum of weight * <p, tensor(*vectors)>."""
        total = size = 0.0
        for weight, tensor, vectors in terms:
            magnitude = np.abs(tensor)
            for vector in vectors:
                tensor = tensor @ vector
                magnitude = magnitude @ (np.abs(vector) + _LEAST_COMPONENT * np.abs(vector).max())
            total += (weight * (self._p @ tensor)).real
            size += abs(weight) * (np.abs(self._p) @ magnitude)
        sign = int(np.sign(total)) if abs(total) > _CANCELLED * size + _NO_COEFFICIENT else 0
        return Coefficient(float(total) * self._jet.rate / self._length ** (order - 1), sign)

    def moves(self, variables: Array) -> bool:
        return bool(np.abs(self.q[variables]).sum() > NO_COMPONENT)

    def quadratic(self) -> Coefficient:
        """a = <p, B(q, q)>/2, of a fold or a transcritical point."""
        return self._coefficient(2, (1 / 2, self._b, (self.q, self.q)))

    def cubic(self) -> Coefficient:
        """c of a flip, or of a pitchfork, where the critical direction is left out of the inverse."""
        q, square = self.q, self._b @ self.q @ self.q
        bend = self._across(square) if self._multiplier == 1 else _solve(self._identity - self._a, square)
        return self._coefficient(3, (1 / 6, self._jet.third, (q, q, q)), (1 / 2, self._b, (q, bend)))

    def first_lyapunov(self) -> Coefficient:
        """d of a Neimark-Sacker point, or l1 of a Hopf point, which is divided by the frequency."""
        q, b = self.q, self._b
        gap, doubled, weight, divisor = self._jet.criterion.lyapunov_factors(self._multiplier, self._jet.rate)
        # The second harmonic must be no eigenvalue, as it is at the 1:3 resonance or at the frequency 0.
        if abs(gap) < _AT_RESONANCE:
            return Coefficient(np.nan, 0)
        mean = _solve(self._identity - self._a, b @ q @ q.conj())
        harmonic = _solve(doubled * self._identity - self._a, b @ q @ q)
        resonant = self._coefficient(
            3,
            (weight, self._jet.third, (q, q, q.conj())),
            (2 * weight, b, (q, mean)),
            (weight, b, (q.conj(), harmonic)),
        )
        return Coefficient(resonant.value / divisor, resonant.sign)

    def _across(self, vector: Array) -> Array:
        """h with (I - A) h = vector - <p, vector> q and <p, h> = 0."""
        return _solve(self._identity - self._a + np.outer(self.q, self._p), vector - (self._p @ vector) * self.q)

    def _multiplier_slope(self, motion: Array) -> Any:
        d = len(motion)
        return self._p @ (self._b @ motion + self._jet.second[:, :d, d]) @ self.q

    def modulus_slope(self) -> Coefficient:
        """d|multiplier|/d(parameter) along the branch, for a multiplier other than 1. Of a flow, the real part's."""
        d = len(self.q)
        slope = self._multiplier_slope(_solve(self._identity - self._a, self._jet.first[:, d]))
        return self._per_parameter((slope / self._outward).real)

    def fold_slope(self) -> Coefficient:
        """<p, dF/d(parameter)>."""
        return self._per_parameter(self._p @ self._jet.first[:, len(self.q)], self._length)

    def crossing_slope(self, direction: Array) -> Coefficient:
        """d(multiplier)/d(parameter) where two branches cross, on the one along `direction` (state, parameter)."""
        d, a = len(self.q), self._p @ (self._b @ self.q @ self.q) / 2
        motion = self._across(self._jet.first[:, d])
        both = np.append(motion, 1.0)
        b = self._multiplier_slope(motion)
        c = self._p @ (self._jet.second[:, : d + 1, : d + 1] @ both @ both) / 2
        # The branches leave along motion + t q, with a t^2 + b t + c = 0, and the slopes on them are b + 2 a t.
        estimate = b + 2 * a * (self._p @ direction[:d]) / direction[d] if self.quadratic().sign else b
        return self._per_parameter(np.copysign(np.sqrt(max(b * b - 4 * a * c, 0.0)), estimate))

    def _per_parameter(self, slope: float, unit: float = 1.0) -> Coefficient:
        sign = int(np.sign(slope)) if abs(slope) > _NO_SLOPE else 0
        return Coefficient(float(slope) * unit * self._jet.rate / self._parameter_scale, sign)
