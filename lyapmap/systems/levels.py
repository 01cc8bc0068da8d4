"""Find the weighted sums that a map conserves, such as an epidemic's S + I + R, and hold it to their start levels.

Each step is followed by a correction that takes away the sums' excess over their levels. On the levels it is nothing,
so cycles, multipliers and normal forms there are the map's own; but each sum's multiplier becomes 0 instead of 1. The
cycles are then isolated, and every solver works on them as it stands. A flow takes the excess away at a steady rate, so
each sum's eigenvalue becomes negative instead of 0.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import ONE, ZERO, Expr, apply, number, substitute, symbol, where
from lyapmap.formulas.linear import dot, solution_of
from lyapmap.formulas.rounding import with_errors
from lyapmap.systems.system import STEP_NUMBER, Formulas

Array = NDArray[Any]
Ranges = Mapping[str, tuple[float, float]]  # the parameters that vary, each with its least and greatest value

_STATES = 600  # half of them within a decade of the start, and the others within _DECADES
_DECADES = 6
_FEWEST_DEFINED = 30
_SLACK = 1e3  # rounding bounds by which a conserved sum may change; its weights have errors too
_NEGLIGIBLE = 1e-9  # a weight, beside the others and with all changes brought to one size
_LARGEST_DENOMINATOR, _NEAR_FRACTION = 1000, 1e-12

_CANCELLED = 1e-12


def conserved_sums(model: Formulas, varied: Ranges) -> list[list[Expr]]:
    """The weights of each independent sum that is conserved for all the `varied` values, as formulas of those.

    Only variables with a start value take part, as no other sum has a level. A map that moves nothing has no sums.
    """
    candidates = [k for k, name in enumerate(model.variables) if name in model.start and not model.angles[k]]
    if model.dimension == 1 or not candidates:
        return []
    trial, independent, sums = _Trial(model, varied), list[int](), []
    for variable in candidates:
        if weights := trial.balance(variable, independent):
            sums.append([weights.get(k, ZERO) for k in range(model.dimension)])
        else:
            independent.append(variable)
    return sums if len(sums) < model.dimension else []


class _Trial:
    """How each variable changes at many states: once at one set of parameters, and once at many."""

    @np.errstate(all="ignore")
    def __init__(self, model: Formulas, varied: Ranges) -> None:
        random, shape = np.random.default_rng(0), (model.dimension, _STATES)
        drawn = {name: random.uniform(*ends, _STATES) for name, ends in varied.items()}
        self._varying: dict[str, Any] = {**model.params, **drawn}
        fixed = {**model.params, **{name: values[0] for name, values in drawn.items()}}
        start = np.abs(Evaluator([model.start.get(name, ONE) for name in model.variables])(fixed))
        decades = random.uniform(-1, 1, shape) * np.where(np.arange(_STATES) < _STATES // 2, 1, _DECADES)
        signs = np.ones(shape) if model.populations else np.where(random.random(shape) < 0.25, -1, 1)
        states = np.where(np.isfinite(start) & (start > 0), start, 1.0)[:, None] * 10**decades * signs
        self._states = dict(zip(model.variables, states, strict=True))
        if model.uses_clock:
            self._states[STEP_NUMBER] = np.arange(_STATES) % model.forcing_steps
        self._formulas = model.displacements()
        self._at_fixed, self._at_varying = (self._changes(values) for values in (fixed, self._varying))

    def _changes(self, params: Mapping[str, float | Array]) -> list[Array]:
        tables = with_errors(self._formulas, {**params, **self._states})
        return [np.broadcast_to(table.reshape(len(table), -1), (len(table), _STATES)) for table in tables]

    @np.errstate(all="ignore")
    def balance(self, variable: int, others: Sequence[int]) -> dict[int, Expr] | None:
        """The weights of a conserved sum of `variable`, with the weight 1, and some of the `others`."""
        fitted = self._fit(variable, list(others))
        constant = {variable: ONE, **{k: number(_tidy(weight)) for k, weight in fitted.items()}}
        if not self._conserves(constant, self._at_fixed):
            return None
        if self._conserves(constant, self._at_varying):
            return constant
        formulas = {variable: ONE, **self._as_formulas(variable, list(fitted))} if fitted else {}
        return formulas if formulas and self._conserves(formulas, self._at_varying) else None

    def _comparable(self, variables: list[int]) -> tuple[Array, Array, Array]:
        """Changes in units of their errors, with a row for each usable state; those units; and the states' numbers."""
        changes, errors = (table[variables].T for table in self._at_fixed)
        usable = np.flatnonzero(np.isfinite(changes + errors).all(axis=1) & errors.any(axis=1))
        units = np.array([np.median(column[column > 0]) if column.any() else 1.0 for column in errors[usable].T])
        scaled = changes[usable] / units / (errors[usable] / units).max(axis=1, keepdims=True)
        in_range = np.isfinite(scaled).all(axis=1)
        return scaled[in_range], units, usable[in_range]

    def _fit(self, variable: int, others: list[int]) -> dict[int, float]:
        """The weights that come nearest to a balance, without those of the variables that play no part in it."""
        while others:
            changes, units, _ = self._comparable([*others, variable])
            weights = -np.linalg.lstsq(changes[:, :-1], changes[:, -1])[0]
            matters = np.abs(weights) * np.abs(changes[:, :-1]).sum(axis=0) > _NEGLIGIBLE * np.abs(changes[:, -1]).sum()
            if matters.all():
                return dict(zip(others, weights * units[-1] / units[:-1], strict=True))
            others = [k for k, kept in zip(others, matters, strict=True) if kept]
        return {}

    def _as_formulas(self, variable: int, others: list[int]) -> dict[int, Expr]:
        """The weights that balance the changes at a few states, and so follow the parameters."""
        from scipy.linalg import qr

        changes, _, usable = self._comparable(others)
        ordinary = usable < _STATES // 2
        if ordinary.sum() < len(others):
            return {}
        most_distinct = usable[ordinary][qr(changes[ordinary].T, pivoting=True, mode="r")[1][: len(others)]]
        rows = [
            substitute(self._formulas, {name: number(values[state]) for name, values in self._states.items()})
            for state in most_distinct
        ]
        weights = solution_of([row[k] for row in rows for k in others], [-row[variable] for row in rows])
        return dict(zip(others, weights, strict=True))

    def _conserves(self, weights: Mapping[int, Expr], tables: Sequence[Array]) -> bool:
        values = np.reshape(np.broadcast_arrays(*Evaluator(list(weights.values()))(self._varying)), (len(weights), -1))
        changes, errors = (table[list(weights)] * values for table in tables)
        total, error = np.abs(changes.sum(axis=0)), np.abs(errors).sum(axis=0)
        defined = np.isfinite(total + error)
        return bool(defined.sum() >= _FEWEST_DEFINED and (total[defined] <= _SLACK * error[defined]).all())


def _tidy(weight: float) -> float:
    """1 for 1.0000000000000002."""
    if not np.isfinite(weight):
        return weight
    fraction = float(Fraction(weight).limit_denominator(_LARGEST_DENOMINATOR))
    return fraction if abs(fraction - weight) <= _NEAR_FRACTION * abs(weight) else weight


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
