"""Evaluate formulas on NumPy arrays."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.formulas.expression import Expr, in_order

Functions = Mapping[str, Callable[..., Any]]


def _special(name: str) -> Callable[..., Any]:
    def call(*args: ArrayLike) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*args)

    return call


NUMPY: Functions = {
    **{name: getattr(np, name) for name in "exp log sqrt sin cos tan atan tanh abs sign floor mod where".split()},  # noqa: SIM905
    "neg": np.negative,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "gamma": _special("gamma"),
    "polygamma": _special("polygamma"),
}


def _one_by_one(name: str) -> Callable[..., Any]:
    scalar_function = getattr(math, name)

    def call(*args: float) -> float:
        try:
            return scalar_function(*args)
        except (OverflowError, ValueError):
            return NUMPY[name](*args)

    return np.vectorize(call, otypes=[float])


# NumPy picks a vector or a scalar routine by an array's layout and by the processor, and they round differently.
# With these functions a value does not depend on the array that it came in.
REPRODUCIBLE: Functions = {
    **NUMPY,
    **{name: _one_by_one(name) for name in ("exp", "log", "sin", "cos", "tan", "atan", "tanh", "pow", "gamma")},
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
