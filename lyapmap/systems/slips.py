"""Names in a valid formula that probably do not mean what the user thinks."""

import itertools
import math
from collections.abc import Iterator, Mapping

from lyapmap.formulas.expression import COMPARISONS, Expr, in_order, symbol
from lyapmap.formulas.text.scope import Scope
from lyapmap.formulas.text.tokens import plain, tokenise, upright
from lyapmap.systems.system import TIME

_ARITHMETIC = ("neg", "add", "sub", "mul", "div")
_NEAR_EULER = 0.01  # so that e = 2.72 counts as Euler's number


def naming_slips(text: str, formula: Expr, scope: Scope, params: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    """Each doubtful name that `text` itself spells out, with a message that gives both of its meanings."""
    tokens = tokenise(plain(text))
    uses = {(upright(token.text), after.text) for token, after in itertools.pairwise(tokens) if token.kind == "name"}
    n = scope.clock
    if n and any(name == n for name, _ in uses) and (role := _role_as_a_parameter(formula, symbol(n), scope, params)):
        clock, course, name = ("time", "", "time") if n == TIME else ("step number", " 0, 1, 2, ...", "step")
        yield (
            n,
            f"{n} is read as the {clock}{course}, since the model has no {n} of its own, and here it {role}. "
            f'If {n} is a parameter, give its value under params. If the {clock} is meant, define {name} = "{n}" '
            "under definitions and use that.",
        )
    for e in ("e", "E"):
        if (e, "^") in uses and e in scope.values and _looks_like_exp(formula, e, scope, params):
            yield (
                e,
                f"{e}^... is read as a power of the model's own {e}. For the exponential function write exp(...); "
                f"if the power is meant, write pow({e}, ...).",
            )


def _moves(node: Expr, scope: Scope, params: Mapping[str, float]) -> bool:
    """Whether it depends on the state, or on a function's argument."""
    return any(name not in params and name != scope.clock for name in node.symbols)


def _role_as_a_parameter(formula: Expr, n: Expr, scope: Scope, params: Mapping[str, float]) -> str | None:
    """Forcing, drift, decay and switching use n in other ways than these."""
    nodes = in_order([formula])
    bare, zero_at_first = {n}, {n}
    for node in nodes:
        if node.op in _ARITHMETIC and not bare.isdisjoint(node.args):
            bare.add(node)
        if not zero_at_first.isdisjoint(node.args[: {"mul": 2, "neg": 1, "div": 1, "pow": 1}.get(node.op, 0)]):
            zero_at_first.add(node)
    guarded = any(node.op in COMPARISONS and n.name in node.symbols for node in nodes)
    for node in nodes:
        if node.op == "pow" and node.args[1] in bare and _moves(node.args[0], scope, params):
            return "is an exponent"
        if node.op == "div" and node.args[1] in zero_at_first and not guarded:
            return "makes the first step divide by 0"
        if n in node.args and n.name.upper() in scope.variables and _moves(node, scope, params):
            return f"stands where the variable {n.name.upper()} might"
    return "makes the whole formula 0 at first" if formula in zero_at_first and _moves(formula, scope, params) else None


def _looks_like_exp(formula: Expr, name: str, scope: Scope, params: Mapping[str, float]) -> bool:
    base = scope.values[name]
    if math.isclose(params.get(name, base.value), math.e, abs_tol=_NEAR_EULER):
        return False
    exponents = [node.args[1] for node in in_order([formula]) if node.op == "pow" and node.args[0] is base]
    # A capital E is more often an effort, which may well be raised to a parameter.
    return any(_moves(exponent, scope, params) if name == "E" else exponent.symbols for exponent in exponents)
