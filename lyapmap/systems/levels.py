"""Hold a map to the levels that its conserved sums have at the start.

Each step is followed by a correction that takes away the sums' excess over their levels. On the levels it is nothing,
so cycles, multipliers and normal forms there are the map's own; but each sum's multiplier becomes 0 instead of 1. The
cycles are then isolated, and every solver works on them as it stands. A flow takes the excess away at a steady rate, so
each sum's eigenvalue becomes negative instead of 0.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import ZERO, Expr, apply, symbol, where
from lyapmap.formulas.linear import dot
from lyapmap.systems.conservation import Ranges, conserved_sums
from lyapmap.systems.system import Formulas

_CANCELLED = 1e-12


@dataclass(frozen=True)
class Levels:
    """The conserved sums of `model`. Most maps have none, and then nothing here changes anything."""

    model: Formulas
    weights: Sequence[Sequence[Expr]] = ()
    typical: Sequence[Sequence[float]] = ()  # their values in the middle of the parameters' ranges
    decay: float = 1.0  # the rate at which a flow returns to the levels

    @classmethod
    def of(cls, model: Formulas, varied: Ranges) -> "Levels":
        weights = conserved_sums(model, varied)
        middle = {**model.params, **{name: low / 2 + high / 2 for name, (low, high) in varied.items()}}
        typical = [[float(value) for value in Evaluator(row)(middle)] for row in weights]
        return cls(model, weights, typical, model.correction_rate(middle) if weights else 1.0)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def totals(self) -> list[Expr]:
        start = [self.model.start.get(name, ZERO) for name in self.model.variables]
        return [dot(row, start) for row in self.weights]

    @property
    def excesses(self) -> list[Expr]:
        state = [symbol(name) for name in self.model.variables]
        return [dot(row, state) - total for row, total in zip(self.weights, self.totals, strict=True)]

    def held_map(self) -> Formulas:
        model = self.model
        if not self.weights:
            return model
        return replace(model, step=self._corrected(model.step, model.corrected_state(), self.decay))

    def projection(self) -> tuple[Expr, ...]:
        """A state on the levels, from any state."""
        state = [symbol(name) for name in self.model.variables]
        return self._corrected(state, state)

    def equations(self) -> list[str]:
        """For people, as in "S + I + R = 1"."""
        totals, texts = Evaluator(self.totals)(self.model.params), []
        for row in _without_differences([np.append(*pair) for pair in zip(self.typical, totals, strict=True)]):
            *weights, total = row / row[np.flatnonzero(row)[0]] + 0
            terms = [f"{w:.6g}*{x}".removeprefix("1*") for w, x in zip(weights, self.model.variables, strict=True) if w]
            texts.append(f"{' + '.join(terms).replace('+ -1*', '- ').replace('+ -', '- ')} = {total:.6g}")
        return texts

    def _corrected(self, state: Sequence[Expr], shared_by: Sequence[Expr], rate: float = 1.0) -> tuple[Expr, ...]:
        """One sum after another, each made independent of those before it so that it does not undo their work."""
        shares = self._shares(shared_by)
        earlier: list[tuple[Sequence[Expr], Expr, list[Expr]]] = []
        for weights, excess in zip(self.weights, self.excesses, strict=True):
            whole = dot(weights, _times(shares, weights))
            for other, other_excess, direction in earlier:
                overlap = dot(weights, direction)
                weights = [weight - overlap * part for weight, part in zip(weights, other, strict=True)]
                excess = excess - overlap * other_excess
            direction = _direction(weights, shares, whole) if self.model.populations else _shortest(weights)
            state = [value - part * (rate * excess) for value, part in zip(state, direction, strict=True)]
            earlier.append((weights, excess, direction))
        return tuple(state)

    def _shares(self, state: Sequence[Expr]) -> list[Expr]:
        """Of a correction. They are in proportion to each species, so that an absent one stays absent."""
        units = np.nan_to_num(np.abs(self.typical)).max(axis=0, initial=0) if self.weights else [1.0] * len(state)
        return [value / (unit or 1.0) for value, unit in zip(state, units, strict=True)]


def _without_differences(rows: list[NDArray[np.float64]]) -> list[NDArray[np.float64]]:
    """Weights and then the total: S + C + P in place of S - E + P, if E + C is conserved too."""
    for index, other in itertools.permutations(range(len(rows)), 2):
        weights, added = rows[index][:-1], rows[other][:-1]
        if (added >= 0).all() and (lacking := (weights < 0) & (added > 0)).any():
            rows[index] = rows[index] + (-weights[lacking] / added[lacking]).max() * rows[other]
    return rows


def _times(left: Sequence[Expr], right: Sequence[Expr]) -> list[Expr]:
    return [a * b for a, b in zip(left, right, strict=True)]


def _shortest(weights: Sequence[Expr]) -> list[Expr]:
    """The least change of state that adds 1 to the sum."""
    return [weight / dot(weights, weights) for weight in weights]


def _direction(weights: Sequence[Expr], shares: Sequence[Expr], whole: Expr) -> list[Expr]:
    """A change of state that adds 1 to the sum: by the `shares`, unless no species that could change it is present."""
    parts = _times(shares, weights)
    effect = dot(weights, parts)
    possible = apply("lt", _CANCELLED * apply("abs", whole), effect)
    return [where(possible, part / effect, plain) for part, plain in zip(parts, _shortest(weights), strict=True)]
