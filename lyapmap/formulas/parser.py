"""Read a formula into an expression graph. A formula is data: nothing in it is ever run."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple, NoReturn

from lyapmap.errors import ModelError, suggestion
from lyapmap.formulas.evaluation import REPRODUCIBLE, Evaluator
from lyapmap.formulas.expression import Expr, apply, number

MAX_LENGTH = 4000
MAX_NESTING = 40

_TIME_INDICES = (["(", "n", ")"], ["(", "t", ")"])
_ARITY = dict.fromkeys(["exp", "log", "ln", "sqrt", "sin", "cos", "tan", "atan", "tanh", "abs", "sign"], 1)
_ARITY |= {"floor": 1, "gamma": 1, "factorial": 1, "mod": 2, "min": 2, "max": 2, "where": 3}
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_OPERATIONS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "[": "(", "]": ")"}

MINUS_SIGNS = "−–—‐‑﹣－"
INVISIBLE = "\u200b\u200c\u200d\u2060\ufeff\u00ad"
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS, "0123456789-")
_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys(INVISIBLE, "")
)
_NAME = rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_NAME})"
    rf"|(?P<superscript>⁻?[{_SUPERSCRIPTS[:-1]}]+)|(?P<sign>\*\*|[<>=!]=|\S)"
)


def name_suggestion(name: object, known: Sequence[str]) -> str:
    """Like `suggestion`, but a Greek letter and its spelled name are also near each other."""
    twins = [other for other in known if _spelled(other) == _spelled(str(name))]
    return f" (did you mean {twins[0]!r}?)" if twins else suggestion(name, known)


def _spelled(name: str) -> str:
    def spell(letter: re.Match[str]) -> str:
        return unicodedata.name(letter[0]).split()[-1].lower().replace("lamda", "lambda")

    return re.sub(r"[\u03b1-\u03c9]", spell, name)


def normalise(text: str) -> str:
    """Spell alike what looks alike: composed accents, and Greek mu for the micro sign."""
    return unicodedata.normalize("NFC", text).replace("\u00b5", "\u03bc")


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def names_in(text: str) -> list[str]:
    """The names that a formula uses as values, without parsing it."""
    return [name for name, call in re.findall(rf"(?<![\w.])({_NAME})\s*([(\[]?)", _plain(text)) if not call]


def renamed(text: str, names: Mapping[str, str]) -> str:
    """The formula with other `names`. A function keeps its name, even if the model has a value of that name."""

    def replace(token: re.Match[str]) -> str:
        is_value = token.lastgroup == "name" and not token.string[token.end() :].lstrip().startswith(("(", "["))
        return names.get(token[0], token[0]) if is_value else token[0]

    return _TOKEN.sub(replace, _plain(text))


def _plain(text: str) -> str:
    return re.sub(r"\s", " ", normalise(text).translate(_PLAIN))


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str, what: str, names: Collection[str], resolve: Callable[[str], Expr]) -> Expr:
    """Parse `text`, in which `names` may be used; `resolve` gives their meaning. `what` opens any error message."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"{what} has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    return _Parser(_plain(text), what, names, resolve).formula()


def parse_number(text: str, what: str) -> float:
    """The value of a formula without names, such as "1/2" or "2*pi"."""
    return parse(text, what, (), lambda name: number(math.nan)).value


class _Parser:
    """Recursive descent with the usual precedence: -x^2 is -(x^2), and a^b^c is a^(b^c)."""

    def __init__(self, text: str, what: str, names: Collection[str], resolve: Callable[[str], Expr]) -> None:
        self.text, self.what, self.names, self.resolve = text, what, names, resolve
        self.tokens = [
            _Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text.rstrip())))
        self.index = self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def fail(self, cause: str, token: _Token) -> NoReturn:
        start = max(0, token.position - 60)
        excerpt = "".join(c if c.isprintable() else "?" for c in self.text[start : token.position + 40])
        raise ModelError(f"{self.what}: {cause}\n    {excerpt}\n    {' ' * (token.position - start)}^")

    def build(self, token: _Token, op: str, *args: Expr) -> Expr:
        node = apply(op, *args)
        if node.symbols:
            return node
        value = node.value if node.op == "number" else float(Evaluator([node], REPRODUCIBLE)({})[0])
        if not math.isfinite(value):
            self.fail("this is too large for a number" if op == "pow" and value > 0 else "this is not finite", token)
        return number(value)

    def formula(self) -> Expr:
        result = self.sum()
        if self.next.kind != "end":
            self.unexpected()
        return result

    def unexpected(self, expected: str = "") -> NoReturn:
        token, before = self.next, self.tokens[self.index - 1]
        # Advice to put a * here would turn x[n] into x times the step number, which is a valid formula.
        if before.kind == "name" and [one.text for one in self.tokens[self.index : self.index + 3]] in _TIME_INDICES:
            self.fail(f"write {before.text} alone for its present value, or put * before ( for a product", token)
        if token.kind in ("name", "number") or token.text == "(":
            self.fail(f"put * between {before.text} and {token.text}", token)
        if token.text in _COMPARISONS:
            self.fail("a comparison can only be the first argument of where(condition, a, b)", token)
        if token.text == "%":
            self.fail("write mod(a, b) for a % b", token)
        if token.text == "," and before.kind == "number":
            self.fail("unexpected ','; the decimal sign is a point", token)
        self.fail(f"{expected!r} is missing" if token.kind == "end" else f"unexpected {token.text!r}", token)

    def expect(self, text: str) -> None:
        if self.next.text != text:
            self.unexpected(text)
        self.take()

    def chain(self, signs: tuple[str, str], operand: Callable[[], Expr]) -> Expr:
        result = operand()
        while self.next.text in signs:
            sign = self.take()
            result = self.build(sign, _OPERATIONS[sign.text], result, operand())
        return result

    def sum(self) -> Expr:
        return self.chain(("+", "-"), lambda: self.chain(("*", "/"), self.signed))

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"nested more than {MAX_NESTING} deep; name a part of it under definitions", self.next)
        if self.next.text in ("+", "-"):
            result = -self.signed() if self.take().text == "-" else self.signed()
        else:
            result = self.power()
        self.depth -= 1
        return result

    def power(self) -> Expr:
        base = self.atom()
        if self.next.kind == "superscript":
            token = self.take()
            base = self.build(token, "pow", base, number(float(token.text.translate(_FROM_SUPERSCRIPT))))
        return self.build(self.take(), "pow", base, self.signed()) if self.next.text == "^" else base

    def atom(self) -> Expr:
        token = self.take()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("this is too large for a number", token)
            return number(float(token.text))
        if token.kind == "name":
            return self.call(token) if self.next.text == "(" else self.name(token)
        if token.text != "(":
            self.fail("a value is missing" if token.kind == "end" else f"unexpected {token.text!r}", token)
        result = self.sum()
        self.expect(")")
        return result

    def name(self, token: _Token) -> Expr:
        if token.text in self.names:
            return self.resolve(token.text)
        if token.text in _CONSTANTS:
            return number(_CONSTANTS[token.text])
        if token.text in ("np", "numpy", "math") and self.next.text == ".":
            self.fail(f"leave out '{token.text}.'", token)
        hint = name_suggestion(token.text, [*self.names, "pi"])
        if token.text == "e":
            hint = " (write exp(x) for e^x)"
        elif len(token.text) > 1 and all(letter in self.names for letter in token.text):
            hint = f" (did you mean {'*'.join(token.text)!r}?)"
        self.fail(f"unknown name {token.text!r}{hint}", token)

    def call(self, token: _Token) -> Expr:
        function = token.text
        if function not in _ARITY:
            if function in self.names or function in _CONSTANTS:
                self.unexpected()
            self.fail(f"unknown function {function!r}{suggestion(function, _ARITY)}", token)
        if function == "gamma" and function in self.names:
            # gamma(1 - x) may be a product with its * left out, and no guess is safe.
            self.fail("gamma is one of this model's names: put * before (, or rename it to use the function", token)
        self.take()
        args = [self.condition() if function == "where" else self.sum()]
        while self.next.text == ",":
            self.take()
            args.append(self.sum())
        self.expect(")")
        while function in ("min", "max") and len(args) > 2:
            args[:2] = [self.build(token, function, *args[:2])]
        if len(args) != _ARITY[function]:
            self.fail(f"{function} takes {_ARITY[function]} argument(s), not {len(args)}", token)
        if function == "factorial":
            return self.build(token, "gamma", args[0] + 1)
        return self.build(token, "log" if function == "ln" else function, *args)

    def condition(self) -> Expr:
        left, result = self.sum(), None
        while self.next.text in _COMPARISONS:
            sign, right = self.take().text, self.sum()
            test = apply(_COMPARISONS[sign], *((right, left) if sign.startswith(">") else (left, right)))
            result = test if result is None else apply("and", result, test)
            left = right
        if result is None:
            self.fail("where needs a comparison first, such as x < 1", self.next)
        return result
