"""How close to its true value rounding lets a formula come."""

from collections.abc import Sequence

import numpy as np

from lyapmap.formulas.calculus import STEPWISE, differentiate
from lyapmap.formulas.expression import ZERO, Expr, apply, in_order, substitute, symbol, where
from lyapmap.formulas.functions import FUNCTIONS

EPSILON = float(np.finfo(float).eps)
_ROOTS = ("pow", *(name for name, function in FUNCTIONS.items() if function.root))


def rounding_bounds(roots: Sequence[Expr]) -> list[Expr]:
    """First-order bounds, in units of EPSILON, on the error from rounding the inputs and every operation.

    A residual is judged against its bound, so the test needs no tolerance in the user's units.
    """
    bounds: dict[Expr, Expr] = {}
    for node in in_order(roots):
        if node.op == "number" or node.op in STEPWISE:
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
                if node.op in _ROOTS and inherited is not ZERO:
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
