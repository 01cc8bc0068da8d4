"""Exact derivatives of formulas, by the chain rule on the shared graph."""

from collections.abc import Callable, Sequence

from lyapmap.formulas.expression import CONDITIONS, ONE, ZERO, Expr, apply, in_order, symbol
from lyapmap.formulas.functions import FUNCTIONS

STEPWISE = (*CONDITIONS, *(name for name, function in FUNCTIONS.items() if function.slope is None))

# Each rule takes the node, its arguments and their derivatives.
_RULES: dict[str, Callable[..., Expr]] = {
    "neg": lambda f, a, da: -da,
    "add": lambda f, a, b, da, db: da + db,
    "sub": lambda f, a, b, da, db: da - db,
    "mul": lambda f, a, b, da, db: da * b + a * db,
    # In terms of the quotient, because b^2 underflows long before b does.
    "div": lambda f, a, b, da, db: (da - f * db) / b,
    "pow": lambda f, a, b, da, db: b * a ** (b - 1) * da + f * apply("log", a) * db,
    **{name: function.slope for name, function in FUNCTIONS.items() if function.slope},
}


def differentiate(roots: Sequence[Expr], name: str) -> list[Expr]:
    """The derivative of each of `roots` with respect to the symbol `name`."""
    slopes: dict[Expr, Expr] = {symbol(name): ONE}
    for node in in_order(roots):
        if name not in node.symbols or node.op in STEPWISE:
            slopes[node] = ZERO
        elif node.op == "solved":
            slopes[node] = node.routine.slopes(node.args, [slopes[arg] for arg in node.args])[int(node.value)]
        elif node.op != "symbol":
            slopes[node] = _RULES[node.op](node, *node.args, *(slopes[arg] for arg in node.args))
    return [slopes[root] for root in roots]


def jacobian(roots: Sequence[Expr], names: Sequence[str]) -> list[list[Expr]]:
    """Row i, column j is the derivative of roots[i] with respect to names[j]."""
    columns = [differentiate(roots, name) for name in names]
    return [list(row) for row in zip(*columns, strict=True)]


def gradient(root: Expr, names: Sequence[str]) -> list[Expr]:
    """One row of the Jacobian, accumulated from the result backwards. This often takes fewer operations.

    It is not safe across `where`: the branch that is not taken may be NaN, and would be multiplied by zero.
    """
    weights = {root: ONE}
    for node in reversed(in_order([root])):
        if node not in weights or node.op in STEPWISE:
            continue
        for position, arg in enumerate(node.args):
            if arg.symbols.isdisjoint(names):
                continue
            if node.op == "div" and position == 1:
                share = -(node * (weights[node] / arg))  # shares its quotient with the numerator's weight
            else:
                seeds = [weights[node] if other == position else ZERO for other in range(len(node.args))]
                share = _RULES[node.op](node, *node.args, *seeds)
            weights[arg] = weights.get(arg, ZERO) + share
    return [weights.get(symbol(name), ZERO) for name in names]
