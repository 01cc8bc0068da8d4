"""Rewrite logits, Hill functions and their kin, whose parts overflow long before their values stop being ordinary."""

import math
from collections.abc import Collection, Sequence
from functools import reduce

from lyapmap.formulas.expression import ONE, ZERO, Expr, apply, in_order, number, where
from lyapmap.formulas.scaling import Scale, Scaled, as_exponential, decay, is_literal_up_to, larger_of

_GENTLE = 2  # up to this literal exponent, as in x^2/(1 + x^2), a power is left as it was typed
_MOST_REPEATS = 4  # a whole power up to this is a product, whose scales can cancel one by one
_MOST_SCALES = 16  # definitions that square each other would double their number without end
_LOGARITHMS = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}


def without_overflow(roots: Sequence[Expr], moving: Collection[str]) -> tuple[Expr, ...]:
    """The same functions. A formula with no steep term in a divisor, a power or a logarithm is returned as it is.

    `moving` are the symbols that change from step to step.
    """
    rewriter = _Rewriter(moving)
    for node in in_order(roots):
        rewriter.visit(node)
    return tuple(rewriter.formulas[root] for root in roots)


class _Rewriter:
    def __init__(self, moving: Collection[str]) -> None:
        self._moving = moving
        self.formulas: dict[Expr, Expr] = {}
        self._scaled: dict[Expr, Scaled] = {}  # of the nodes that can overflow
        self._saturating: set[Expr] = set()  # those among them whose formula is made from their scaled form

    def visit(self, node: Expr) -> None:
        args = [self.formulas[arg] for arg in node.args]
        self.formulas[node] = node if tuple(args) == node.args or node.op == "solved" else apply(node.op, *args)
        if node.op in (*_LOGARITHMS, "log1p"):
            self.formulas[node] = self._logarithm(node)
        elif (scaled := self._scaled_form(node, args)) and 0 < len(scaled.scales) <= _MOST_SCALES:
            self._scaled[node] = scaled
            if self._saturates(node):
                self._saturating.add(node)
                self.formulas[node] = scaled.formula()

    def _factor(self, node: Expr) -> Scaled:
        return self._scaled.get(node) or Scaled(self.formulas[node])

    def _term(self, node: Expr) -> Scaled:
        """A quotient that saturates is an ordinary number to the sum that it is part of."""
        bounded = node in self._saturating and self._scaled[node].below
        return Scaled(self.formulas[node]) if bounded else self._factor(node)

    def _live(self, node: Expr, scales: Sequence[Scale]) -> list[Scale]:
        """The scales that can run away within `node`: in a formula of the state, constant ones cannot."""
        constant = node.symbols.isdisjoint(self._moving)
        return [scale for scale in scales if constant or not scale.symbols.isdisjoint(self._moving)]

    def _is_steep_sum(self, node: Expr, part: Expr) -> bool:
        return any(scale.ratios for scale in self._live(node, self._term(part).above))

    def _saturates(self, node: Expr) -> bool:
        if node.op in ("pow", "sqrt"):
            return self._is_steep_sum(node, node.args[0])
        if node.op == "div":
            divisors = self._live(node, self._factor(node.args[1]).above)
            if any(scale.ratios or not scale.is_polynomial for scale in divisors):
                return True
        return node.op in ("mul", "div", "neg") and not self._saturating.isdisjoint(node.args)

    def _scaled_form(self, node: Expr, args: Sequence[Expr]) -> Scaled | None:
        match node.op:
            case "exp":
                return Scaled(ONE, (Scale(args[0]),))
            case "expm1":
                return _exp_minus_one(args[0])
            case "sinh" | "cosh":
                return _hyperbolic(node.op, args[0])
            case "pow" | "sqrt":
                return self._power(node, args[1] if node.op == "pow" else number(0.5))
        if self._scaled.keys().isdisjoint(node.args):
            return None
        match node.op:
            case "neg":
                return -self._factor(node.args[0])
            case "mul":
                return self._factor(node.args[0]) * self._factor(node.args[1])
            case "div":
                return self._factor(node.args[0]) / self._factor(node.args[1])
            case "add" | "sub":
                return self._sum(node)
        return None

    def _power(self, node: Expr, exponent: Expr) -> Scaled | None:
        base, inner = self.formulas[node.args[0]], self._term(node.args[0])
        if inner.scales and is_literal_up_to(exponent, _MOST_REPEATS) and exponent.value.is_integer():
            product = reduce(Scaled.__mul__, [inner] * abs(int(exponent.value)))
            return product if exponent.value > 0 else Scaled(ONE) / product
        if self._is_steep_sum(node, node.args[0]):
            return inner**exponent
        if is_literal_up_to(exponent, _GENTLE) or (base.op == "number" and base.value <= 0):
            return None
        if base.symbols.isdisjoint(self._moving) and not exponent.symbols.isdisjoint(self._moving):
            return as_exponential(Scale(base, exponent))
        return Scaled(ONE, (Scale(base, exponent),))

    def _sum(self, node: Expr) -> Scaled | None:
        left, right = (self.formulas[arg] for arg in node.args)
        if node.op == "sub" and (left.op, right) == ("exp", ONE):
            return _exp_minus_one(left.args[0])
        if node.op == "sub" and (left, right.op) == (ONE, "exp"):
            return -_exp_minus_one(right.args[0])
        terms = [self._term(arg) for arg in node.args]
        live = self._live(node, terms[0].scales + terms[1].scales)
        exponents = {scale.exponent for scale in live}
        if len(exponents) != 1 and all(scale.is_polynomial for scale in live):
            return None
        first, second = (_with_only(term, exponents) for term in terms)
        return first + (second if node.op == "add" else -second)

    def _logarithm(self, node: Expr) -> Expr:
        inner = self._term(node.args[0])
        if node.op == "log1p" and self._live(node, inner.above):
            total = (Scaled(ONE) + inner).in_logarithms()
            size = total.scale(None).base
            return where(apply("le", size, ZERO), self.formulas[node], apply("log", total.mantissa) + size)
        if not self._is_steep_sum(node, node.args[0]):
            return self.formulas[node]
        inner = inner.in_logarithms()
        return apply(node.op, inner.mantissa) + inner.scale(None).base / _LOGARITHMS[node.op]


def _with_only(term: Scaled, exponents: set[Expr | None]) -> Scaled:
    """Ready for a sum whose live scales have these exponents. Other scales are constants, and join the mantissa."""
    exponent, constant = next(iter(exponents)), term.mantissa
    is_positive_number = not term.scales and constant.op == "number" and constant.value > 0
    if is_positive_number and len(exponents) == 1 and exponent and exponent.op == "number":
        # The parser has worked out the 0.01^50 of 0.01^50 + x^50, and float32 could not hold it.
        return Scaled(ONE, (Scale(number(constant.value ** (1 / exponent.value)), exponent),))

    def those(kept: bool) -> list[tuple[Scale, ...]]:
        return [tuple(s for s in side if (s.exponent in exponents) == kept) for side in (term.above, term.below)]

    return Scaled(term.mantissa * Scaled(ONE, *those(kept=False)).formula(), *those(kept=True))


def _exp_minus_one(argument: Expr) -> Scaled:
    negative, _ = decay(argument)
    small = apply("expm1", where(negative, argument, -argument))
    return Scaled(where(negative, small, -small), (larger_of(Scale.unit(None), Scale(argument)),))


def _hyperbolic(function: str, argument: Expr) -> Scaled:
    negative, square = decay(2 * argument)
    mantissa = 1 + square if function == "cosh" else _exp_minus_one(2 * argument).mantissa
    return Scaled(0.5 * mantissa, (Scale(where(negative, -argument, argument)),))
