"""The kernel routine of each function that formulas can use, found by the function's name."""

from collections.abc import Callable

from lyapmap.kernels.language.arithmetic import floor, greater, lesser, select, sqrt
from lyapmap.kernels.language.math import draws, elementary, exponentials
from lyapmap.kernels.language.math.shared import with_sign_of
from lyapmap.kernels.language.statements import Value


def _round(x: Value) -> Value:
    # floor(x + 1/2) would round twice, and take the last number below 1/2 up to 1.
    whole = floor(abs(x))
    return with_sign_of(x, select(abs(x) - whole >= 0.5, whole + 1, whole))


_EXACT: dict[str, Callable[..., Value]] = {
    "abs": abs,
    "sqrt": sqrt,
    "floor": floor,
    "round": _round,
    "trunc": lambda a: with_sign_of(a, floor(abs(a))),
    "sign": lambda a: select(a > 0, 1, select(a < 0, -1, a)),
    # A NaN in either argument must reach the result, or an orbit could leave the map's domain unnoticed.
    "min": lambda a, b: select(a.equals(a), lesser(a, b), a),
    "max": lambda a, b: select(a.equals(a), greater(a, b), a),
    "where": select,
}


def routine(name: str) -> Callable[..., Value]:
    for known in (_EXACT, vars(elementary), vars(exponentials), vars(draws)):
        if name in known:
            return known[name]
    raise LookupError(f"the function {name} has no kernel routine")
