"""Formulas that vanish at a fixed point, and how close to zero rounding lets them come."""

from collections.abc import Sequence

import numpy as np

from lyapmap.errors import InputError
from lyapmap.maps.calculus import differentiate
from lyapmap.maps.expression import ZERO, Expr, apply, in_order, substitute, symbol, where
from lyapmap.maps.model import STEP_NUMBER, Map, formulas_of

EPSILON = float(np.finfo(float).eps)


def check_autonomous(model: Map) -> None:
    """Raise InputError if the map changes from step to step."""
    if formulas_of(model).uses_step_number:
        raise InputError(
            f"{model.name} uses the step number {STEP_NUMBER}, so it is a different map at every step and has no "
            f"fixed points to analyse. Make {STEP_NUMBER} a parameter to study one of those maps."
        )


def moduli(model: Map) -> list[Expr]:
    """For each variable the m of an equation mod(..., m), which makes it an angle; 0 for other variables."""
    steps = formulas_of(model).step
    return [
        step.args[1] if step.op == "mod" and step.args[1].symbols.isdisjoint(model.variables) else ZERO
        for step in steps
    ]


def displacements(model: Map) -> list[Expr]:
    """Next state minus state; for an angle, the short way round."""
    result = []
    for name, step, modulus in zip(model.variables, formulas_of(model).step, moduli(model), strict=True):
        if modulus is ZERO:
            result.append(_minus(step, symbol(name)))
        else:
            turn = _minus(step.args[0], symbol(name))
            result.append(turn - modulus * apply("floor", turn / modulus + 0.5))
    return result


def _minus(total: Expr, variable: Expr) -> Expr:
    """Cancels the x of x + g(x) in the formula. In floats, x + g(x) - x is zero wherever g is merely small."""
    rest, head = ZERO, total
    while head.op in ("add", "sub"):
        if head.op == "add" and head.args[1] is variable:
            return head.args[0] + rest
        head, rest = head.args[0], rest + head.args[1] if head.op == "add" else rest - head.args[1]
    return rest if head is variable else total - variable


def growth_rates(model: Map) -> list[Expr]:
    """Displacements per head. They do not vanish merely because a species is absent."""
    rates = []
    for name, step, displacement in zip(model.variables, formulas_of(model).step, displacements(model), strict=True):
        factors = [factor for factor in step.args if factor is not symbol(name)]
        ricker_form = step.op == "mul" and len(factors) == 1 and factors[0].op == "exp"
        rates.append(factors[0].args[0] if ricker_form else displacement / symbol(name))
    return rates


def rounding_bounds(roots: Sequence[Expr]) -> list[Expr]:
    """First-order bounds, in units of EPSILON, on the error from rounding the inputs and every operation.

    A residual is judged against its bound, so the test needs no tolerance in the user's units.
    """
    bounds: dict[Expr, Expr] = {}
    for node in in_order(roots):
        if node.op in ("number", "floor", "sign", "lt", "le", "eq", "ne", "and"):
            bounds[node] = ZERO
        elif node.op == "solved":
            bounds[node] = apply("abs", node)
        elif node.op == "where":
            bounds[node] = where(node.args[0], bounds[node.args[1]], bounds[node.args[2]])
        elif node.op in ("neg", "abs"):
            bounds[node] = bounds[node.args[0]]
        else:
            bounds[node] = apply("abs", node)
            for argument, slope in zip(node.args, _slopes(node), strict=True):
                inherited = _magnitude(slope) * bounds[argument]
                if node.op in ("pow", "sqrt") and inherited is not ZERO:
                    # At 0 the slope of a root is infinite, but the value is exact.
                    inherited = where(apply("eq", node.args[0], ZERO), ZERO, inherited)
                bounds[node] += inherited
    return [bounds[root] for root in roots]


def _magnitude(value: Expr) -> Expr:
    if value.op == "number":
        return -value if value.value < 0 else value
    return apply("abs", value)


def _slopes(node: Expr) -> list[Expr]:
    """The derivative of one operation with respect to each of its arguments."""
    if not node.args:
        return []
    stand_ins = {f"#{position}": argument for position, argument in enumerate(node.args)}
    operation = apply(node.op, *map(symbol, stand_ins))
    slopes = substitute([differentiate([operation], name)[0] for name in stand_ins], stand_ins)
    if node.op == "pow":
        slopes[1] = node * apply("log", apply("abs", node.args[0]))  # defined for a negative base too
    return slopes
