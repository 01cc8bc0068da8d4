"""The functions that formulas can use. Parsing, derivatives, evaluation, SymPy and the analysis all read this table.

A Shorthand is complete as it stands. A Function also needs a routine of its name in kernels/language/math.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lyapmap.formulas import noise
from lyapmap.formulas.expression import ZERO, Expr, apply, number, where


@dataclass(frozen=True)
class Function:
    """An operation of the graph. By default NumPy (or else scipy.special) and SymPy know it by its name."""

    name: str
    # From the node, its arguments and their derivatives; None if the function is constant between its jumps.
    # At a kink the derivative is that of one side, never 0, which would wipe out the tangent vector.
    slope: Callable[..., Expr] | None
    _: KW_ONLY
    arity: int = 1
    spellings: tuple[str, ...] = ()
    value: Callable[..., Any] | None = None  # from arrays of the arguments
    symbolic: Callable[..., Any] | None = None  # from the module sympy, and the arguments
    layout_free: bool = False  # NumPy gives the same bits in any array
    kink: Callable[..., Expr] | None = None  # from the arguments: what is zero where the function is not smooth
    branch: Callable[..., Expr] | None = None  # from the node and its arguments: what changes at a jump
    variadic: bool = False  # more arguments are taken two at a time
    root: bool = False  # at 0 the slope is infinite, but the value is exact
    decays: bool = False  # it is positive, but underflows to 0
    params_only: bool = False  # it has no kernel routine
    internal: bool = False  # no formula can name it


@dataclass(frozen=True)
class Shorthand:
    """A function that is a formula of others."""

    name: str
    meaning: Callable[..., Expr]
    _: KW_ONLY
    arity: int = 1
    optional: int = 0  # how many further arguments it may take
    spellings: tuple[str, ...] = ()


def _sech_squared(a: Expr) -> Expr:
    # 1 - tanh^2 cancels to 0 once tanh saturates, and the exponent would read -inf.
    decay = apply("exp", -2 * apply("abs", a))
    return 4 * decay / (1 + decay) ** 2


def _gaussian(a: Expr) -> Expr:
    return 2 / math.sqrt(math.pi) * apply("exp", -(a * a))


def _other_leg(a: Expr) -> Expr:
    return apply("sqrt", apply("one_minus_square", a))


def _atan2_slope(f: Expr, y: Expr, x: Expr, dy: Expr, dx: Expr) -> Expr:
    radius = apply("hypot", y, x)  # its square would overflow and underflow
    return (x / radius * dy - y / radius * dx) / radius


def _hypot_slope(f: Expr, a: Expr, b: Expr, da: Expr, db: Expr) -> Expr:
    slope = a / f * da + b / f * db
    never_zero = any(leg.op == "number" and leg is not ZERO for leg in (a, b))
    return slope if never_zero else where(apply("eq", f, ZERO), da, slope)


def _round(a: Any) -> Any:
    whole = np.trunc(a)
    return np.where(np.abs(a - whole) >= 0.5, whole + np.sign(a), whole)


def _lcm(a: Any, b: Any) -> Any:
    """0 unless both are whole numbers from 1 up, and small enough for their product to be exact."""
    return np.lcm(*(np.where((x >= 1) & (x <= 2**26) & (x % 1 == 0), x, 0).astype(np.int64) for x in (a, b))) * 1.0


def _heaviside(a: Expr, at_zero: Expr | None = None) -> Expr:
    step = 0.5 * (apply("sign", a) + 1)
    return step if at_zero is None else where(apply("eq", a, ZERO), at_zero, step)


def _inverse_of(name: str, slope: Callable[..., Expr]) -> Function:
    areas = (f"ar{name}",) if name.endswith("h") else ()
    return Function(f"a{name}", slope, spellings=(f"arc{name}", *areas))


def _reciprocal_of(other: str, name: str, slope: Callable[..., Expr], **traits: Any) -> Function:
    return Function(name, slope, value=lambda a: 1 / getattr(np, other)(a), **traits)


def _stepwise(name: str, **traits: Any) -> Function:
    return Function(name, None, layout_free=True, branch=lambda f, a: f, **traits)


def _extreme(name: str, first_wins: Callable[[Expr, Expr], Expr]) -> Function:
    return Function(
        name,
        lambda f, a, b, da, db: where(first_wins(a, b), da, db),
        arity=2,
        variadic=True,
        spellings=(f"{name}imum",),
        value=lambda a, b: getattr(np, f"{name}imum")(a, b),
        symbolic=lambda sympy, a, b: getattr(sympy, name.title())(a, b),
        layout_free=True,
        kink=lambda a, b: a - b,
    )


def _drawn(name: str, value: Callable[..., Any]) -> Function:
    """A formula calls it with no arguments, and the parser gives it those of `noise.draw`."""

    def symbolic(sympy: Any, *args: Any) -> Any:
        return sympy.Symbol(f"{name}_{int(args[-1])}")

    return Function(name, None, arity=4, value=value, symbolic=symbolic, layout_free=True, internal=True)


def _logarithm(base: int) -> Function:
    return Function(
        f"log{base}", lambda f, a, da: da / a / math.log(base), symbolic=lambda sympy, a: sympy.log(a, base)
    )


# Each slope is in a form that keeps its digits, and is not NaN, where the function saturates.
TABLE: tuple[Function | Shorthand, ...] = (
    Function("exp", lambda f, a, da: f * da, decays=True),
    Function("expm1", lambda f, a, da: apply("exp", a) * da, symbolic=lambda sympy, a: sympy.exp(a) - 1),
    Shorthand("exp2", lambda a: number(2) ** a),
    Function("log", lambda f, a, da: da / a, spellings=("ln",)),
    _logarithm(10),
    _logarithm(2),
    Function("log1p", lambda f, a, da: da / (1 + a), symbolic=lambda sympy, a: sympy.log(1 + a)),
    Shorthand("pow", lambda a, b: a**b, arity=2, spellings=("power",)),
    Function("sqrt", lambda f, a, da: 0.5 * da / f, layout_free=True, root=True),
    Function(
        "cbrt",
        lambda f, a, da: da / (3 * f * f),
        symbolic=lambda sympy, a: sympy.sign(a) * sympy.cbrt(abs(a)),
        root=True,
    ),
    Function("hypot", _hypot_slope, arity=2, symbolic=lambda sympy, a, b: sympy.sqrt(a**2 + b**2)),
    Function("sin", lambda f, a, da: apply("cos", a) * da),
    Function("cos", lambda f, a, da: -apply("sin", a) * da),
    Function("tan", lambda f, a, da: (1 + f * f) * da),
    _reciprocal_of("tan", "cot", lambda f, a, da: -(1 + f * f) * da),
    _reciprocal_of("cos", "sec", lambda f, a, da: f * apply("tan", a) * da),
    _reciprocal_of("sin", "csc", lambda f, a, da: -f * apply("cot", a) * da, spellings=("cosec",)),
    _inverse_of("sin", lambda f, a, da: da / _other_leg(a)),
    _inverse_of("cos", lambda f, a, da: -da / _other_leg(a)),
    _inverse_of("tan", lambda f, a, da: da / (1 + a * a)),
    Function("atan2", _atan2_slope, arity=2, spellings=("arctan2",)),
    Function("sinh", lambda f, a, da: apply("cosh", a) * da),
    Function("cosh", lambda f, a, da: apply("sinh", a) * da),
    Function("tanh", lambda f, a, da: _sech_squared(a) * da),
    _reciprocal_of("tanh", "coth", lambda f, a, da: -(apply("csch", a) ** 2) * da),
    _reciprocal_of("cosh", "sech", lambda f, a, da: -f * apply("tanh", a) * da, decays=True),
    _reciprocal_of("sinh", "csch", lambda f, a, da: -f * apply("coth", a) * da),
    _inverse_of("sinh", lambda f, a, da: da / apply("hypot", a, number(1))),
    _inverse_of("cosh", lambda f, a, da: da / (apply("sqrt", a - 1) * apply("sqrt", a + 1))),
    _inverse_of("tanh", lambda f, a, da: da / apply("one_minus_square", a)),
    Function("erf", lambda f, a, da: _gaussian(a) * da),
    Function("erfc", lambda f, a, da: -_gaussian(a) * da, decays=True),
    Function(
        "abs",
        lambda f, a, da: where(apply("lt", a, ZERO), -da, da),
        spellings=("fabs", "absolute"),
        symbolic=lambda sympy, a: abs(a),
        layout_free=True,
        kink=lambda a: a,
    ),
    _stepwise("sign", spellings=("sgn",), kink=lambda a: a),
    Shorthand("heaviside", _heaviside, optional=1),
    _stepwise("floor"),
    Shorthand("ceil", lambda a: -apply("floor", -a), spellings=("ceiling",)),
    _stepwise("round", value=_round, symbolic=lambda sympy, a: sympy.sign(a) * sympy.floor(abs(a) + sympy.S.Half)),
    _stepwise("trunc", spellings=("fix",), symbolic=lambda sympy, a: sympy.sign(a) * sympy.floor(abs(a))),
    Function(
        "mod",
        lambda f, a, b, da, db: da - apply("floor", a / b) * db,
        arity=2,
        symbolic=lambda sympy, a, b: sympy.Mod(a, b),
        layout_free=True,
        branch=lambda f, a, b: apply("floor", a / b),
    ),
    _extreme("min", lambda a, b: apply("le", a, b)),
    _extreme("max", lambda a, b: apply("le", b, a)),
    Shorthand("clip", lambda a, low, high: apply("min", apply("max", a, low), high), arity=3),
    Function(
        "where",
        lambda f, condition, a, b, dcondition, da, db: where(condition, da, db),
        arity=3,
        symbolic=lambda sympy, condition, a, b: sympy.Piecewise((a, condition), (b, True)),
        layout_free=True,
    ),
    Function("gamma", lambda f, a, da: f * apply("polygamma", ZERO, a) * da, params_only=True),
    Shorthand("factorial", lambda a: apply("gamma", a + 1)),
    Function(
        "polygamma",
        lambda f, order, a, dorder, da: apply("polygamma", order + 1, a) * da,
        arity=2,
        layout_free=True,
        params_only=True,
        internal=True,
    ),
    _drawn("rand", noise.uniform),
    _drawn("randn", noise.normal),
    Function("lcm", None, arity=2, value=_lcm, layout_free=True, params_only=True, internal=True),
    # 1 - a*a loses digits near 1, and the derivative of (1 - a)*(1 + a) loses them near 0.
    Function(
        "one_minus_square",
        lambda f, a, da: -2 * a * da,
        value=lambda a: (1 - a) * (1 + a),
        symbolic=lambda sympy, a: 1 - a**2,
        layout_free=True,
        internal=True,
    ),
)

FUNCTIONS = {entry.name: entry for entry in TABLE if isinstance(entry, Function)}
BY_SPELLING = {
    spelling: entry
    for entry in TABLE
    if not (isinstance(entry, Function) and entry.internal)
    for spelling in (entry.name, *entry.spellings)
}
DISCONTINUOUS = ("where", *(name for name, function in FUNCTIONS.items() if function.branch))
PARAMS_ONLY = tuple(name for name, function in FUNCTIONS.items() if function.params_only)
