"""Formulas as SymPy objects, for people to read. Built node by node, so no text is ever evaluated."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import sympy

from lyapmap.formulas.expression import Expr, in_order

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("neg", "add", "sub", "mul", "pow", "lt", "le", "abs")},
    "div": operator.truediv,
    "eq": sympy.Eq,
    "ne": sympy.Ne,
    "and": sympy.And,
    "mod": sympy.Mod,
    "min": sympy.Min,
    "max": sympy.Max,
    "where": lambda condition, a, b: sympy.Piecewise((a, condition), (b, True)),
}


def to_matrix(rows: Sequence[Sequence[Expr]]) -> sympy.Matrix:
    built: dict[Expr, Any] = {}
    for node in in_order(entry for row in rows for entry in row):
        if node.op == "symbol":
            built[node] = sympy.Symbol(node.name)
        elif node.op == "solved":
            built[node] = sympy.Symbol(node.routine.names[int(node.value)])
        elif node.op == "number":
            # Only small whole numbers become exact: SymPy would work out a huge power of one digit by digit.
            small_whole = node.value.is_integer() and abs(node.value) <= 1000
            built[node] = sympy.Integer(int(node.value)) if small_whole else sympy.Float(node.value)
        else:
            function = _FUNCTIONS.get(node.op) or getattr(sympy, node.op)
            built[node] = function(*(built[arg] for arg in node.args))
    return sympy.Matrix([[built[entry] for entry in row] for row in rows])
