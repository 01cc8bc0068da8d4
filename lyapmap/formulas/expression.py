"""Formulas as a shared graph of operations.

The graph keeps the order of operations that the user typed. A computer algebra system would reorder them, which
changes rounding from one of its releases to the next and turns x/(x + y) into forms that underflow.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

COMPARISONS = ("lt", "le", "eq", "ne")
CONDITIONS = (*COMPARISONS, "and", "or", "not")  # true or false, not a number


class Routine(Protocol):
    """A function with several results that has no formula, such as the root of some equations."""

    @property
    def names(self) -> Sequence[str]:
        """Of the results, where people see them."""

    def __call__(self, *values: Any) -> Any:
        """The results, along the first axis."""

    def slopes(self, arguments: Sequence[Expr], changes: Sequence[Expr]) -> list[Expr]:
        """The derivatives of the results, given those of the arguments."""


class Expr:
    """One operation. Equal sub-expressions are one object, so sharing them needs no search."""

    __slots__ = ("__weakref__", "args", "name", "op", "routine", "symbols", "value")
    op: str
    args: tuple[Expr, ...]
    value: float  # of a number; for "solved", which result of the routine
    routine: Routine  # of "solved"
    name: str  # of a symbol
    symbols: frozenset[str]  # every symbol that this depends on

    def __add__(self, other: Operand) -> Expr:
        return add(self, as_expr(other))

    def __radd__(self, other: float) -> Expr:
        return add(number(other), self)

    def __sub__(self, other: Operand) -> Expr:
        return subtract(self, as_expr(other))

    def __rsub__(self, other: float) -> Expr:
        return subtract(number(other), self)

    def __mul__(self, other: Operand) -> Expr:
        return multiply(self, as_expr(other))

    def __rmul__(self, other: float) -> Expr:
        return multiply(number(other), self)

    def __truediv__(self, other: Operand) -> Expr:
        return divide(self, as_expr(other))

    def __rtruediv__(self, other: float) -> Expr:
        return divide(number(other), self)

    def __pow__(self, other: Operand) -> Expr:
        return power(self, as_expr(other))

    def __neg__(self) -> Expr:
        return negate(self)


Operand = Expr | float

_interned: weakref.WeakValueDictionary[tuple[object, ...], Expr] = weakref.WeakValueDictionary()
_interning = threading.Lock()


def _node(op: str, args: tuple[Expr, ...] = (), value: float = 0.0, name: str = "", routine: Any = None) -> Expr:
    key = (op, tuple(map(id, args)), value, name, routine)
    with _interning:
        node = _interned.get(key)
        if node is None:
            node = Expr()
            node.op, node.args, node.value, node.name, node.routine = op, args, value, name, routine
            node.symbols = frozenset([name] if name else []).union(*(arg.symbols for arg in args))
            _interned[key] = node
    return node


def number(value: float) -> Expr:
    return _node("number", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    return _node("symbol", name=name)


def solved(routine: Routine, index: int, arguments: Sequence[Expr]) -> Expr:
    """One result of `routine`. Kernels cannot run it, so its arguments must depend on parameters alone."""
    return _node("solved", tuple(arguments), index, routine=routine)


def as_expr(operand: Operand) -> Expr:
    return operand if isinstance(operand, Expr) else number(operand)


ZERO, ONE, MINUS_ONE = number(0), number(1), number(-1)


def negate(a: Expr) -> Expr:
    if a.op == "number":
        return number(-a.value)
    return a.args[0] if a.op == "neg" else _node("neg", (a,))


# Signs move outward through the four operations. That never changes a result, and most signs then cancel or fold
# into a subtraction.
def add(a: Expr, b: Expr) -> Expr:
    if a.op == b.op == "number":
        return number(a.value + b.value)
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if b.op == "neg":
        return subtract(a, b.args[0])
    return subtract(b, a.args[0]) if a.op == "neg" else _node("add", (a, b))


def subtract(a: Expr, b: Expr) -> Expr:
    if a.op == b.op == "number":
        return number(a.value - b.value)
    if a is ZERO or b is ZERO:
        return negate(b) if a is ZERO else a
    if b.op == "neg":
        return add(a, b.args[0])
    return negate(add(a.args[0], b)) if a.op == "neg" else _node("sub", (a, b))


def multiply(a: Expr, b: Expr) -> Expr:
    if a.op == b.op == "number":
        return number(a.value * b.value)
    for factor, other in ((a, b), (b, a)):
        if factor is ZERO:
            return ZERO
        if factor is ONE or factor is MINUS_ONE:
            return other if factor is ONE else negate(other)
    if a.op == "neg":
        return negate(multiply(a.args[0], b))
    return negate(multiply(a, b.args[0])) if b.op == "neg" else _node("mul", (a, b))


def divide(a: Expr, b: Expr) -> Expr:
    if a.op == b.op == "number" and b is not ZERO:
        return number(a.value / b.value)
    if b is ONE or (a is ZERO and b is not ZERO):
        return a
    return negate(divide(a.args[0], b)) if a.op == "neg" else _node("div", (a, b))


def power(base: Expr, exponent: Expr) -> Expr:
    if exponent is ZERO or exponent is ONE:
        return ONE if exponent is ZERO else base
    return _node("pow", (base, exponent))


def magnitude(a: Expr) -> Expr:
    return number(abs(a.value)) if a.op == "number" else _node("abs", (a,))


def where(condition: Expr, a: Expr, b: Expr) -> Expr:
    return a if a is b else _node("where", (condition, a, b))


_SIMPLIFIERS = {
    "neg": negate,
    "add": add,
    "sub": subtract,
    "mul": multiply,
    "div": divide,
    "pow": power,
    "where": where,
}


def apply(op: str, *args: Expr) -> Expr:
    """Build any operation by its name, such as apply("exp", x)."""
    simplify = _SIMPLIFIERS.get(op)
    return simplify(*args) if simplify else _node(op, args)  # type: ignore[operator]


def in_order(roots: Iterable[Expr], inputs: Callable[[Expr], Sequence[Expr]] = lambda node: node.args) -> list[Expr]:
    """Every node under `roots` once, inputs first. Iterative, as a long sum is deeper than Python's stack."""
    ordered: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        missing = [arg for arg in inputs(stack[-1]) if arg not in ordered]
        if missing:
            stack.extend(reversed(missing))
        else:
            ordered[stack.pop()] = None
    return list(ordered)


def substitute(
    roots: Sequence[Expr], replacements: Mapping[str, Expr], build: Callable[..., Expr] = apply
) -> list[Expr]:
    """Replace symbols by expressions, all at once. `build` makes each operation that changes."""
    rebuilt: dict[Expr, Expr] = {}
    for node in in_order(roots):
        if node.symbols.isdisjoint(replacements):
            rebuilt[node] = node
        elif node.op == "symbol":
            rebuilt[node] = replacements[node.name]
        elif node.op == "solved":
            rebuilt[node] = solved(node.routine, int(node.value), [rebuilt[arg] for arg in node.args])
        else:
            rebuilt[node] = build(node.op, *(rebuilt[arg] for arg in node.args))
    return [rebuilt[root] for root in roots]
