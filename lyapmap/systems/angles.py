"""Find the variables that are angles, however their equations wrap them, and check those that a flow declares."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.errors import ModelError
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import ZERO, Expr, apply, number, substitute, symbol
from lyapmap.formulas.linear import dot, linear_terms
from lyapmap.formulas.rounding import always_vanish

_AT_SEAM = 1e-13  # of a turn


@dataclass(frozen=True)
class Angle:
    """A variable that its equation wraps into the range from `low` to `low + turn`, both formulas of the parameters.

    The range has `low` in it and not its other end, so the turn of pi - mod(pi - u, 2*pi) is negative.
    """

    turn: Expr
    low: Expr
    unwrapped: Expr  # the next value before that; of a flow, the variable itself

    def shortest(self, difference: Expr) -> Expr:
        return difference - self.turn * apply("floor", difference / self.turn + 0.5)


def in_range(angle: ArrayLike, low: ArrayLike, turn: ArrayLike) -> NDArray[np.float64]:
    """The same angle within its range. One that is within rounding of either end is `low`."""
    offset = np.subtract(angle, low)
    wrapped = np.mod(offset, turn)
    at_seam = np.abs(wrapped / turn - 0.5) > 0.5 - _AT_SEAM
    # Adding `low` back would cost a small angle its digits.
    return np.where(at_seam, low, np.where(wrapped == offset, angle, low + wrapped))


def find_angles(step: Sequence[Expr], variables: Sequence[str], moving: Collection[str]) -> list[Angle | None]:
    """An equation that ends in mod declares an angle. Any other wrapping makes one if the map repeats over the turn."""
    wrapped = [next(_wrappings(formula, moving), None) for formula in step]
    return [
        angle if angle and (formula.op == "mod" or _repeats(step, wrapped, name, angle)) else None
        for name, formula, angle in zip(variables, step, wrapped, strict=True)
    ]


def angle_of_flow(
    name: str, turn: Expr, rates: Sequence[Expr], params: Mapping[str, float], populations: bool
) -> Angle:
    """Its range is centred on 0, with the upper end in it. Among populations, which have no sign, it begins at 0."""
    if not 0 < abs(value := float(Evaluator([turn])(params)[0])) < math.inf:
        raise ModelError(f"angles: the turn of {name} must be a number other than 0, not {value:g}.")
    # The probes are positive, and a step back takes some across zero, where a rate may jump.
    turned = substitute(rates, {name: symbol(name) - apply("abs", turn)})
    if not always_vanish([after - before for after, before in zip(turned, rates, strict=True)]):
        raise ModelError(
            f"angles: the rates do not repeat when {name} grows by {value:g}, at all parameters. Give the turn "
            'exactly, as a formula such as "2*pi" or "2*pi/w".'
        )
    size = apply("abs", turn) if turn.symbols else number(abs(value))
    return Angle(size, ZERO, symbol(name)) if populations else Angle(-size, size / 2, symbol(name))


def _wrappings(formula: Expr, moving: Collection[str]) -> Iterator[Angle]:
    terms, shift = linear_terms(formula, moving)
    for term, scale in terms.items():
        if term.op in ("floor", "round"):
            others = {other: factor for other, factor in terms.items() if other is not term}
            unwrapped = dot(list(others.values()), list(others)) + shift
            yield from _less_whole_turns(unwrapped, -scale, term.args[0] + (0.5 if term.op == "round" else 0), moving)
        elif len(terms) == 1 and term.op == "mod" and term.args[1].symbols.isdisjoint(moving):
            yield Angle(scale * term.args[1], shift, scale * term.args[0] + shift)
        elif len(terms) == 1 and term.op == "atan2" and [arg.op for arg in term.args] == ["sin", "cos"]:
            (inner,), (other,) = (arg.args for arg in term.args)
            if inner is other:
                yield Angle(scale * math.tau, shift - scale * math.pi, scale * inner + shift)


def _less_whole_turns(unwrapped: Expr, turn: Expr, count: Expr, moving: Collection[str]) -> Iterator[Angle]:
    """unwrapped - turn*floor(count) wraps if the count is (unwrapped - low)/turn."""
    low = unwrapped - turn * count
    # The usual ranges come first, so that their ends are free of rounding.
    for constant in (ZERO, number(-0.5) * turn, linear_terms(low, moving)[1]):
        if always_vanish([low - constant]):
            yield Angle(turn, constant, unwrapped)


def _repeats(step: Sequence[Expr], wrapped: Sequence[Angle | None], name: str, angle: Angle) -> bool:
    """For all values of the parameters: 2*mod(a*x, 1) is no angle merely because a is a whole number today."""
    plain = [other.unwrapped if other else formula for formula, other in zip(step, wrapped, strict=True)]
    before, after = (substitute(plain, {name: symbol(name) + shift}) for shift in (-angle.turn, ZERO))
    gaps = [other.shortest(a - b) if other else a - b for a, b, other in zip(after, before, wrapped, strict=True)]
    return always_vanish(gaps)
