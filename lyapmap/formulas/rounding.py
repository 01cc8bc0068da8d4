"""How close to its true value rounding lets a formula come, and whether an identity holds to within that.

An identity is tested by evaluating it at many points. Algebra would miss most of the ways to type one.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.formulas.calculus import STEPWISE, differentiate
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import ZERO, Expr, apply, in_order, magnitude, substitute, symbol, where
from lyapmap.formulas.functions import FUNCTIONS

EPSILON = float(np.finfo(float).eps)
_ROOTS = ("pow", *(name for name, function in FUNCTIONS.items() if function.root))

SLACK = 64  # rounding bounds that a true identity may be off by
_PROBES = 128
_FEWEST_DEFINED = 4


def rounding_bounds(roots: Sequence[Expr], moving: Collection[str] | None = None) -> list[Expr]:
    """First-order bounds, in units of EPSILON, on the error from rounding the inputs and every operation.

    A residual is judged against its bound, so the test needs no tolerance in the user's units. With `moving`, only
    what depends on those symbols counts: the error of a constant is no noise.
    """
    bounds: dict[Expr, Expr] = {}
    for node in in_order(roots):
        if node.op == "number" or node.op in STEPWISE or (moving is not None and node.symbols.isdisjoint(moving)):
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
                inherited = magnitude(slope) * bounds[argument]
                if node.op in _ROOTS and inherited is not ZERO:
                    # At 0 the slope of a root is infinite, but the value is exact.
                    inherited = where(apply("eq", node.args[0], ZERO), ZERO, inherited)
                bounds[node] += inherited
    return [bounds[root] for root in roots]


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


def generic_values(names: Iterable[str]) -> dict[str, NDArray[np.float64]]:
    """Positive values with nothing special about them, the same in every run."""
    random = np.random.default_rng(0)
    return {name: 10 ** random.uniform(-1.5, 1.5, _PROBES) for name in sorted(names)}


def with_errors(formulas: Sequence[Expr], values: Mapping[str, ArrayLike]) -> list[NDArray[np.float64]]:
    """The results, and bounds on their rounding errors; both with a row for each formula."""
    results = np.array(np.broadcast_arrays(*Evaluator([*formulas, *rounding_bounds(formulas)])(values)), float)
    return [results[: len(formulas)], EPSILON * results[len(formulas) :]]


def vanish(formulas: Sequence[Expr], values: Mapping[str, ArrayLike]) -> bool:
    """Whether each formula is zero to within rounding wherever it is defined, and is so at several of the points."""
    results, errors = (table.reshape(len(formulas), -1) for table in with_errors(formulas, values))
    defined = np.isfinite(results) & np.isfinite(errors)
    enough = defined.sum(axis=1) >= min(_FEWEST_DEFINED, results.shape[1])
    return bool(enough.all() and (np.abs(results[defined]) <= SLACK * errors[defined]).all())


def always_vanish(formulas: Sequence[Expr]) -> bool:
    return vanish(formulas, generic_values({name for formula in formulas for name in formula.symbols}))
