"""Formulas as SymPy objects, for people to read. Built node by node, so no text is ever evaluated."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy

from lyapmap.formulas.expression import Expr, in_order
from lyapmap.formulas.functions import FUNCTIONS

_LARGEST_EXACT = 1000  # SymPy would work out a huge power of a whole number digit by digit
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("neg", "add", "sub", "mul", "pow", "lt", "le")},
    **{name: getattr(sympy, name.title()) for name in ("eq", "ne", "and", "or", "not")},
    "div": operator.truediv,
    **{
        name: partial(function.symbolic, sympy) if function.symbolic else getattr(sympy, name)
        for name, function in FUNCTIONS.items()
    },
}


def to_matrix(rows: Sequence[Sequence[Expr]]) -> sympy.Matrix:
    built: dict[Expr, Any] = {}
    for node in in_order(entry for row in rows for entry in row):
        if node.op == "symbol":
            built[node] = sympy.Symbol(node.name)
        elif node.op == "solved":
            built[node] = sympy.Symbol(node.routine.names[int(node.value)])
        elif node.op == "number":
            small_whole = node.value.is_integer() and abs(node.value) <= _LARGEST_EXACT
            built[node] = sympy.Integer(int(node.value)) if small_whole else sympy.Float(node.value)
        else:
            built[node] = _OPERATIONS[node.op](*(built[arg] for arg in node.args))
    return sympy.Matrix([[built[entry] for entry in row] for row in rows])
