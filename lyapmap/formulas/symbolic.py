"""Formulas as SymPy objects, for people to read. Built node by node, so no text is ever evaluated."""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy

from lyapmap.formulas.expression import Expr, in_order
from lyapmap.formulas.functions import FUNCTIONS

_LONGEST = 60  # operations and names in a term that is written out wherever it is used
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
    return with_shared_terms(rows, longest=math.inf)[1]


def with_shared_terms(rows: Sequence[Sequence[Expr]], longest: float = _LONGEST) -> tuple[dict[str, Any], sympy.Matrix]:
    """Long terms that are used more than once get a name. Written out, a chain of them would grow exponentially."""
    nodes = list(in_order(entry for row in rows for entry in row))
    uses, taken = Counter(arg for node in nodes for arg in node.args), {node.name for node in nodes}
    names = (name for number in itertools.count(1) if (name := f"T{number}") not in taken)
    built: dict[Expr, Any] = {}
    terms, sizes = {}, dict[Expr, int]()
    for node in nodes:
        if node.op == "symbol":
            built[node] = sympy.Symbol(node.name)
        elif node.op == "solved":
            built[node] = sympy.Symbol(node.routine.names[int(node.value)])
        elif node.op == "number":
            small_whole = node.value.is_integer() and abs(node.value) <= _LARGEST_EXACT
            built[node] = sympy.Integer(int(node.value)) if small_whole else sympy.Float(node.value)
        else:
            built[node] = _OPERATIONS[node.op](*(built[arg] for arg in node.args))
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
        if uses[node] > 1 and sizes[node] > longest:
            terms[name := next(names)] = built[node]
            built[node], sizes[node] = sympy.Symbol(name), 1
    return terms, sympy.Matrix([[built[entry] for entry in row] for row in rows])
