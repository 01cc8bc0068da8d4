"""Write formulas as text, for the transforms that make one model from another."""

from collections.abc import Callable, Collection, Mapping

from lyapmap.errors import ModelError
from lyapmap.formulas.expression import ONE, Expr, in_order
from lyapmap.formulas.text.parser import MAX_LENGTH

_LONGEST_STEM = 60  # leaves room in a name for a number
_TEST, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(6)
_INFIX = {
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    **{op: (f" {sign} ", _TEST) for op, sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}.items()},
}


def unused_name(wanted: str, taken: Collection[str]) -> str:
    name, number = wanted[:_LONGEST_STEM], 1
    while name in taken:
        number += 1
        name = f"{wanted[:_LONGEST_STEM]}_{number}"
    return name


def written(formula: Expr, definitions: Mapping[str, Expr], origin: str, built_in: Callable[[str], str] = str) -> str:
    """Text that reads as `formula`, in which `definitions` go by their names.

    `origin` is for messages. `built_in` spells a built-in function, in case one of the model's names hides it.
    """
    named = {part: name for name, part in definitions.items() if part.op not in ("number", "symbol")}
    texts: dict[Expr, tuple[str, int]] = {}
    for node in in_order([formula], lambda node: () if node in named else node.args):
        texts[node] = (named[node], _ATOM) if node in named else _write(node, texts, built_in)
        if len(texts[node][0]) > MAX_LENGTH:
            raise ModelError(f"a formula made from {origin} would have more than {MAX_LENGTH:,} characters.")
    return texts[formula][0]


def _write(node: Expr, texts: Mapping[Expr, tuple[str, int]], built_in: Callable[[str], str]) -> tuple[str, int]:
    """The text, and how tightly it binds."""

    def operand(position: int, least: int = _TEST) -> str:
        text, binding = texts[node.args[position]]
        return text if binding >= least else f"({text})"

    if node.op == "symbol":
        return node.name, _ATOM
    if node.op == "number":
        return repr(node.value).removesuffix(".0"), _SIGNED if node.value < 0 else _ATOM
    if node.op == "neg":
        return f"-{operand(0, _PRODUCT)}", _PRODUCT
    if node.op == "pow":
        return f"{operand(0, _ATOM)}^{operand(1, _POWER)}", _POWER
    if node.op in _INFIX:
        sign, binding = _INFIX[node.op]
        return f"{operand(0, binding)}{sign}{operand(1, binding + 1)}", binding
    if node.op == "and":  # stores hold this form, and a sweep is resumed only if its formulas have the same text
        where = built_in("where")
        return f"{where}({operand(0)}, {where}({operand(1)}, 1, 0), 0) == 1", _TEST
    if node.op == "or":
        return f"{operand(0)} or {operand(1)}", _TEST
    if node.op == "not":  # the model may have a name "not"
        return f"!({operand(0)})", _TEST
    if node.op == "gamma":  # or a name gamma
        argument = node.args[0]
        if argument.op == "add" and argument.args[1] is ONE and argument.args[0] in texts:
            return f"{built_in('factorial')}({texts[argument.args[0]][0]})", _ATOM
    return f"{built_in(node.op)}({', '.join(texts[arg][0] for arg in node.args)})", _ATOM
