"""Evaluate formulas on NumPy arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.formulas.expression import Expr, in_order
from lyapmap.formulas.functions import FUNCTIONS

Functions = Mapping[str, Callable[..., Any]]


def _special(name: str) -> Callable[..., Any]:
    def call(*args: ArrayLike) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return call


NUMPY: Functions = {
    "neg": np.negative,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    **{name: function.value or getattr(np, name, None) or _special(name) for name, function in FUNCTIONS.items()},
}


def _through_long_double(name: str) -> Callable[..., Any]:
    """For that type NumPy has only scalar loops, which unlike a loop in Python hold no GIL."""
    return lambda *args: NUMPY[name](*(np.asarray(arg, np.longdouble) for arg in args)).astype(float)


# NumPy picks a vector or a scalar routine by an array's layout and by the processor, and they round differently.
# With these functions a value does not depend on the array that it came in. SciPy's are scalar as they stand.
REPRODUCIBLE: Functions = {
    **NUMPY,
    "pow": np.float_power,
    **{
        name: _through_long_double(name)
        for name, function in FUNCTIONS.items()
        if not function.layout_free and (function.value or hasattr(np, name))
    },
}


def _result(node: Expr) -> Callable[..., Any]:
    return lambda *values: node.routine(*values)[int(node.value)]


class Evaluator:
    """Formulas prepared for repeated evaluation. Outside a formula's domain the result is NaN, with no warning."""

    def __init__(self, roots: Sequence[Expr], functions: Functions = NUMPY) -> None:
        nodes = in_order(roots)
        slot = {node: index for index, node in enumerate(nodes)}
        self._numbers: list[Any] = [np.float64(node.value) if node.op == "number" else None for node in nodes]
        self._symbols = [(slot[node], node.name) for node in nodes if node.op == "symbol"]
        self._operations = [
            (slot[node], _result(node) if node.op == "solved" else functions[node.op], [slot[arg] for arg in node.args])
            for node in nodes
            if node.op not in ("number", "symbol")
        ]
        self._results = [slot[root] for root in roots]

    def __call__(self, values: Mapping[str, ArrayLike]) -> list[NDArray[np.float64]]:
        """One result for each formula, each in the broadcast shape of the symbols that it uses."""
        slots = self._numbers.copy()
        for index, name in self._symbols:
            slots[index] = np.asarray(values[name], dtype=float)
        with np.errstate(all="ignore"):
            for index, function, arguments in self._operations:
                slots[index] = function(*[slots[argument] for argument in arguments])
        return [slots[index] for index in self._results]
