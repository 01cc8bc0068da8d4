"""Read a formula into an expression graph. A formula is data: nothing in it is ever run."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import NoReturn

from lyapmap.errors import ModelError, warn_of_slip
from lyapmap.formulas.evaluation import REPRODUCIBLE, Evaluator
from lyapmap.formulas.expression import CONDITIONS, Expr, apply, in_order, number, substitute
from lyapmap.formulas.functions import BY_SPELLING, Function, Shorthand
from lyapmap.formulas.noise import DRAWS, draw
from lyapmap.formulas.text import hints
from lyapmap.formulas.text.scope import CONSTANTS, LIBRARY_CONSTANTS, Scope, hides_function
from lyapmap.formulas.text.slips import latex_advice, typing_slips
from lyapmap.formulas.text.tokens import COMPARISON_SIGNS, Token, matching_name, plain, tokenise, upright

MAX_LENGTH = 4000
MAX_NESTING = 40
MAX_COPIED_OPERATIONS = 20_000  # by all calls of a model's own functions together

_OPERATIONS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "%": "mod"}
_COMPARISONS = dict(zip(COMPARISON_SIGNS, ("lt", "le", "lt", "le", "eq", "ne"), strict=True))
_SHOWN_BEFORE, _SHOWN_AFTER = 60, 40  # characters around a fault


def parse(text: str, what: str, scope: Scope, as_condition: bool = False) -> Expr:
    """Parse `text`, in which the names of `scope` may be used. `what` opens any message."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"{what} has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    try:
        result = _Parser(plain(text), what, scope).formula(as_condition)
    except ModelError:
        if advice := latex_advice(text, scope.own_values):
            raise ModelError(f"{what}: {advice}") from None
        raise
    for slip in typing_slips(text):
        warn_of_slip(f"{what}: {slip}")
    return result


def parse_number(text: str, what: str) -> float:
    """The value of a formula without names, such as "1/2" or "2*pi"."""
    return parse(text, what, Scope()).value


def _value_of(node: Expr) -> float:
    return node.value if node.op == "number" else float(Evaluator([node], REPRODUCIBLE)({})[0])


def _fold_if_finite(op: str, *args: Expr) -> Expr:
    """In a function's body, a part that is not finite may lie in the branch that the call does not take."""
    node = apply(op, *args)
    if node.symbols or op in CONDITIONS or not math.isfinite(value := _value_of(node)):
        return node
    return number(value)


class _Parser:
    """Recursive descent with the usual precedence: -x^2 is -(x^2), and a^b^c is a^(b^c)."""

    def __init__(self, text: str, what: str, scope: Scope) -> None:
        self.text, self.what, self.scope = text, what, scope
        self.tokens = tokenise(text)
        self.index = self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def fail(self, cause: str, token: Token) -> NoReturn:
        start = max(0, token.position - _SHOWN_BEFORE)
        excerpt = "".join(c if c.isprintable() else "?" for c in self.text[start : token.position + _SHOWN_AFTER])
        raise ModelError(f"{self.what}: {cause}\n    {excerpt}\n    {' ' * (token.position - start)}^")

    def unexpected(self, missing: str = "a value") -> NoReturn:
        if self.next.kind == "end":
            self.fail(f"{missing} is missing", self.next)
        self.fail(hints.unexpected(self.tokens, self.index, self.text, self.scope), self.next)

    def expect(self, text: str) -> None:
        if self.next.text != text:
            self.unexpected(repr(text))
        self.take()

    @contextlib.contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"nested more than {MAX_NESTING} deep; name a part of it under definitions", self.next)
        yield
        self.depth -= 1

    def folded(self, token: Token, node: Expr) -> Expr:
        if node.symbols:
            return node
        if not math.isfinite(value := _value_of(node)):
            too_large = node.op == "pow" and value > 0
            self.fail("this is too large for a number" if too_large else "this is not finite", token)
        return number(value)

    def build(self, token: Token, op: str, *args: Expr) -> Expr:
        return self.folded(token, apply(op, *args))

    def formula(self, as_condition: bool) -> Expr:
        # A left side or a comment is the fault to name, whatever is wrong inside it.
        for index, token in enumerate(self.tokens):
            if token.is_sign("=", "#", ";") or (token.is_sign("%") and not self.is_remainder(index)):
                self.fail(hints.unexpected(self.tokens, index, self.text, self.scope), token)
        result = self.condition() if as_condition else self.sum()
        if self.next.kind != "end":
            self.unexpected()
        return result

    def is_remainder(self, index: int) -> bool:
        """Whether the % at `index` is Python's, as a formula of known names follows, and not MATLAB's comment."""
        rest = self.tokens[index + 1 :]
        known = [*self.scope.values, *self.scope.functions, *CONSTANTS, *BY_SPELLING, *DRAWS, "not"]
        if not index or not self.tokens[index - 1].ends_a_value or rest[0].kind == "end" or rest[0].is_sign(*"+-*/%"):
            return False
        if any(token.is_sign("=", "#", ";") for token in rest):
            return False
        are_words = any(
            a.ends_a_value and b.kind in ("name", "number") and a.text != "not" for a, b in itertools.pairwise(rest)
        )
        return not are_words and all(matching_name(token.text, known) for token in rest if token.kind == "name")

    def chain(self, signs: tuple[str, ...], operand: Callable[[], Expr]) -> Expr:
        result = operand()
        while self.next.is_sign(*signs):
            sign = self.take()
            result = self.build(sign, _OPERATIONS[sign.text], result, operand())
        return result

    def sum(self) -> Expr:
        return self.chain(("+", "-"), lambda: self.chain(("*", "/", "%"), self.signed))

    def signed(self) -> Expr:
        with self.nested():
            if self.next.is_sign("+", "-"):
                return -self.signed() if self.take().text == "-" else self.signed()
            return self.power()

    def power(self) -> Expr:
        base = self.atom()
        if self.next.kind == "superscript":
            token = self.take()
            base = self.build(token, "pow", base, number(float(token.text)))
        return self.build(self.take(), "pow", base, self.signed()) if self.next.is_sign("^") else base

    def atom(self) -> Expr:
        if self.next.kind == "superscript":
            self.fail("this exponent has no base", self.next)
        if self.next.kind in ("sign", "end") and self.next.text != "(":
            self.unexpected()
        token = self.take()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("this is too large for a number", token)
            return number(float(token.text))
        if token.kind != "sign":
            return self.call(token) if self.next.text == "(" else self.name(token)
        result = self.sum()
        self.expect(")")
        return result

    def name(self, token: Token) -> Expr:
        if token.kind == "name" and (name := matching_name(token.text, self.scope.values)):
            return self.scope.values[name]
        constants = CONSTANTS if token.kind == "name" else LIBRARY_CONSTANTS
        if upright(token.text) not in constants:
            self.fail(hints.unknown_name(token.text, self.next, self.scope), token)
        return number(constants[upright(token.text)])

    def call(self, token: Token) -> Expr:
        spelling, scope = upright(token.text), self.scope
        if token.kind == "name":
            if own := matching_name(token.text, scope.functions):
                return self.call_own(token, own)
            is_value = matching_name(token.text, scope.values) or spelling in CONSTANTS
            if is_value and spelling not in BY_SPELLING:
                self.unexpected()
            if token.text in scope.values and hides_function(spelling, [spelling], ()):
                advice = f"put * before ( for a product, or write math.{spelling} for the function"
                self.fail(f"{token.text} is one of this model's names: {advice}", token)
        if spelling in DRAWS:
            return self.draw(token, spelling)
        if spelling not in BY_SPELLING:
            self.fail(hints.unknown_function(token.text, scope), token)
        return self.call_built_in(token, BY_SPELLING[spelling])

    def draw(self, token: Token, name: str) -> Expr:
        if (occurrences := self.scope.occurrences) is None:
            self.fail(hints.NOISE_IN_A_FLOW if self.scope.is_continuous else "only a map's formulas hold noise", token)
        self.take()
        if self.take().text != ")":
            self.fail(f"{name} takes no arguments; {hints.NOISE}", token)
        return draw(name, occurrences.clock, occurrences.another())

    def arguments(self, first: Callable[[], Expr]) -> list[Expr]:
        self.take()
        args = [first()]
        while self.next.text == ",":
            self.take()
            args.append(self.sum())
        self.expect(")")
        return args

    def check_arity(self, token: Token, args: Sequence[Expr], least: int, optional: int = 0) -> None:
        if not least <= len(args) <= least + optional:
            wanted = f"{least} to {least + optional}" if optional else str(least)
            self.fail(f"{token.text} takes {wanted} argument{'s' * (wanted != '1')}, not {len(args)}", token)

    def call_built_in(self, token: Token, function: Function | Shorthand) -> Expr:
        args = self.arguments(self.condition if function.name == "where" else self.sum)
        if isinstance(function, Shorthand):
            self.check_arity(token, args, function.arity, function.optional)
            return self.folded(token, function.meaning(*args))
        if function.variadic and len(args) > function.arity:
            return reduce(partial(self.build, token, function.name), args)
        self.check_arity(token, args, function.arity)
        return self.build(token, function.name, *args)

    def call_own(self, token: Token, name: str) -> Expr:
        function, calls = self.scope.functions[name], self.scope.calls
        args = tuple(self.arguments(self.sum))
        self.check_arity(token, args, len(function.arguments))
        if function.draws or (function, args) not in calls.results:
            calls.operations += len(in_order([function.body]))
            if calls.operations > MAX_COPIED_OPERATIONS:
                self.fail(f"the calls of the model's functions pass {MAX_COPIED_OPERATIONS:,} operations", token)
            given = {stand_in.name: arg for stand_in, arg in zip(function.stand_ins.values(), args, strict=True)}
            if occurrences := self.scope.occurrences:
                given |= {stand_in.name: occurrences.another() for stand_in in function.draws}
            calls.results[function, args] = self.folded(token, substitute([function.body], given, _fold_if_finite)[0])
        return calls.results[function, args]

    def condition(self) -> Expr:
        """As in Python, `not` binds tighter than `and`, and that tighter than `or`."""
        return self.joined("or", ("or", "|"), lambda: self.joined("and", ("and",), self.test))

    def joined(self, op: str, signs: tuple[str, ...], operand: Callable[[], Expr]) -> Expr:
        result = operand()
        while self.next.is_sign(*signs):
            self.take()
            result = apply(op, result, operand())
        return result

    def test(self) -> Expr:
        if self.next.is_sign("!") or (self.next[:2] == ("name", "not") and "not" not in self.scope.values):
            # In MATLAB and C, !x < 1 would compare !x.
            if self.take().kind == "sign" and not self.opens_condition():
                self.fail("put the condition that is negated in brackets", self.next)
            with self.nested():
                return apply("not", self.test())
        if not self.opens_condition():
            return self.comparison()
        self.take()
        with self.nested():
            result = self.condition()
        self.expect(")")
        return result

    def opens_condition(self) -> bool:
        """Whether the next token opens a bracket with a comparison in it, not counting those of a where inside."""
        in_where: list[bool] = []
        for index in range(self.index, len(self.tokens)):
            token = self.tokens[index]
            if token.is_sign("("):
                in_where.append(bool(in_where) and upright(self.tokens[index - 1].text) == "where")
            elif token.is_sign(")") and in_where:
                in_where.pop()
            if not in_where:
                break
            if token.is_sign(*_COMPARISONS) and not any(in_where):
                return True
        return False

    def comparison(self) -> Expr:
        left, tests = self.sum(), []
        while self.next.is_sign(*_COMPARISONS):
            sign, right = self.take().text, self.sum()
            tests.append(apply(_COMPARISONS[sign], *((right, left) if sign.startswith(">") else (left, right))))
            left = right
        if not tests:
            if self.next.kind != "end" and not self.next.is_sign(",", ")", "and", "or", "|"):
                self.unexpected()
            self.fail("a condition needs a comparison, such as x < 1", self.next)
        return reduce(partial(apply, "and"), tests)
