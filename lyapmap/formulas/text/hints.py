"""Say why a formula or a name cannot be read. No hint may lead to a formula that is valid but means something else."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lyapmap.formulas.functions import BY_SPELLING, TABLE
from lyapmap.formulas.text.scope import Scope
from lyapmap.formulas.text.tokens import COMPARISON_SIGNS, Token, matching_name, upright

_MOST_NAMES_LISTED = 20
_ONLY_IN_WHERE = "can only be the first argument of where(condition, a, b)"
_BRANCHES = "write where(condition, a, b) to choose between two values"
_SIGNS = {
    **dict.fromkeys(COMPARISON_SIGNS, f"a comparison {_ONLY_IN_WHERE}"),
    **dict.fromkeys(("and", "or"), f"a condition {_ONLY_IN_WHERE}"),
    **dict.fromkeys(("{", "}"), "use round brackets, not braces"),
    "%": "if % begins a MATLAB comment, take the comment out of the formula; for a remainder write mod(a, b)",
    "#": "a comment goes after the closing quote, not inside the formula",
    ";": "leave out the semicolon; each formula stands alone",
    "=": "give only the right-hand side of an equation; to compare, write ==",
    "!": "write factorial(a) for a!",
    "√": "write sqrt(a) for √a",
    "⌊": "write floor(a) for ⌊a⌋",
    "⌈": "write ceil(a) for ⌈a⌉",
    "?": _BRANCHES,
}

_SHORTEST_WITH_A_WRONG_LETTER = 5  # beta is no slip for zeta


def unexpected(tokens: Sequence[Token], index: int, text: str, scope: Scope) -> str:
    """Why the token at `index` of the formula `text` cannot stand there."""
    token, before = tokens[index], tokens[index - 1]
    if token.kind != "sign" or token.text == "(":
        return _missing_operator(tokens, index, text, scope)
    if token.text == "|":
        bars = re.search(r"\|([^|]{1,40})\|", text)
        return f"write abs({bars[1].strip()}) for {bars[0]}" if bars else f"a condition {_ONLY_IN_WHERE}"
    if token.text == "'" and before.text in scope.variables:
        return _rate(before.text) if scope.is_continuous else _new_value(before.text)
    if token.text == "," and before.kind == "number":
        return "unexpected ','; the decimal sign is a point"
    if token.text == "/" and before.text == "/":
        return "write floor(a/b) for a // b; if // begins a comment, take it out of the formula"
    if token.text == "." and text[token.position :].startswith("..."):
        return "leave out the ..."
    return _SIGNS.get(token.text, f"unexpected {token.text!r}")


def _missing_operator(tokens: Sequence[Token], index: int, text: str, scope: Scope) -> str:
    token, before = tokens[index], tokens[index - 1]
    if token.text == "(" and before.kind == "name" and (cause := _not_a_function(before.text, tokens[index:], scope)):
        return cause
    if token.text in ("if", "mod") and token.text not in scope.values and tokens[index + 1].text != "(":
        return _BRANCHES if token.text == "if" else "write mod(a, b) for a mod b"
    if before.kind == "number":
        if token.kind == "number":
            return "a number has no spaces and one decimal point; between two numbers put an operator"
        if power := re.match(r"[eEdD] ?([-+]?) ?(\d+)(?![\w.])", text[token.position :]):
            return f"write {before.text}e{power[1]}{power[2]} for a power of ten, or put * after {before.text}"
    return f"put * between {before.text} and {token.text}"


def _not_a_function(name: str, tokens: Sequence[Token], scope: Scope) -> str | None:
    """For a value with brackets after it. Advice to put a * would turn x[n] into x times the step number."""
    texts = [token.text for token in tokens]
    inside = tokens[1 : texts.index(")")] if ")" in texts else tokens[1:-1]
    shape = "".join({"name": "a", "number": "1"}.get(token.kind, token.text) for token in inside)
    if shape == "1" or re.fullmatch(r"1,[a:]|[a:],1", shape):
        return f"values have no indices. Give each its own name, such as {name}1 and {name}2, or x and y"
    is_time = shape[:1] == "a" and (inside[0].text in ("n", "t") or inside[0].text not in scope.values)
    if is_time and matching_name(name, scope.variables):
        if shape == "a":
            return f"write {name} alone for its present value"
        if scope.is_continuous and shape[1:2] in ("-", "+"):
            return (
                f"a flow's rates depend on the present state alone, so a delay equation cannot be typed. A chain of "
                f'variables such as {name}_lag = "({name} - {name}_lag)/tau" spreads the delay out'
            )
        if shape == "a+1":
            return _new_value(name)
        if shape in ("a-1", "a-a"):
            return f'add a variable for each step of delay: with {name}_old = "{name}", {name}_old is one step behind'
    if shape == "a" or "," in shape.partition("(")[0]:
        return (
            f"{name} is a value, not a function. Write {name} alone; or, under definitions, make it a function with "
            f'{name}(u) = "..."; or put * before ( for a product'
        )
    return None


def _rate(variable: str) -> str:
    return (
        f"write the rate of {variable} as its formula, or under a name from definitions. An equation of second order "
        f'takes two variables: {variable} = "v", and the rest under v'
    )


def _new_value(variable: str) -> str:
    return (
        f"every equation sees the old state. To use the new value of {variable}, move its formula to a definition, "
        f'{variable}_new = "...", and write {variable}_new both here and as the equation for {variable}'
    )


NOISE = "write rand() for a draw that is uniform on (0, 1), and m + s*randn() for a normal one"
NOISE_IN_A_FLOW = (
    "a flow cannot hold noise, as its steps need smooth rates. Type the Euler-Maruyama step as a map, such as "
    '"x + h*(r*x) + s*sqrt(h)*randn()"'
)
_RANDOM = re.compile(r"(?:\w+\.)*(?:randn?|random|normal|uniform|gauss|rnorm|runif|normrnd|unifrnd|standard_normal)")


def unknown_name(name: str, following: Token, scope: Scope) -> str:
    known, letters = scope.own_values, upright(name)
    if _RANDOM.fullmatch(letters):
        return f"unknown name {name!r}; {NOISE}"
    if (letters in BY_SPELLING and letters != "gamma") or name in scope.functions:
        raised = following.is_sign("^") or following.kind == "superscript"
        return f"{name} is a function: write {name}(x){'^2 for its square' if raised else ', with brackets'}"
    if letters in ("if", "not"):
        return _BRANCHES if letters == "if" else f"a condition {_ONLY_IN_WHERE}"
    indexed = re.fullmatch(r"(.+?)(?:_?[nt]|[ₙₜ])", letters)
    if indexed and indexed[1] in scope.variables and letters[-1] not in known:
        return f"unknown name {name!r}; write {indexed[1]} alone for its present value"
    hint = name_suggestion(name, [*known, "pi"] if "pi" not in known else known)
    if letters == "e":
        hint = " (write exp(x) for e^x)"
    elif not hint and 1 < len(set(letters)) == len(letters) and set(letters) <= set(known):
        hint = f" (did you mean {'*'.join(letters)!r}?)"
    if not scope.values:
        return f"unknown name {name!r}{hint}; only numbers can be used here"
    listed = ", ".join(known[:_MOST_NAMES_LISTED]) + ", ..." * (len(known) > _MOST_NAMES_LISTED)
    return f"unknown name {name!r}{hint}. The model has {listed}"


def unknown_function(name: str, scope: Scope) -> str:
    if name.casefold() in ("if", "ifelse", "piecewise"):
        return f"unknown function {name!r}; {_BRANCHES}"
    if _RANDOM.fullmatch(name):
        return f"unknown function {name!r}; {NOISE}"
    built_in = sorted(entry.name for entry in TABLE if entry.name in BY_SPELLING)
    own = list(scope.functions)
    hint = name_suggestion(name, own) or name_suggestion(name, BY_SPELLING, any_later_letter=True)
    return (
        f"unknown function {name!r}{hint}. The functions are {', '.join([*own, *built_in])}. "
        'Define others under definitions, as in f(u) = "u^2"'
    )


def name_suggestion(name: object, known: Iterable[str], *, any_later_letter: bool = False) -> str:
    """Return " (did you mean 'k'?)" if `name` is a misspelling of exactly one of the `known` names, and else "".

    It must be a slip of the keys: a name that is merely similar would make another valid model.

    any_later_letter: a wrong letter is a slip even at the end or in a short name. It is not so among names that
                      people chose, where it is what tells gain_x from gain_y.
    """
    typed, known = str(name), list(known)
    near = [other for other in known if spelled(other) == spelled(typed)]
    near = near or [other for other in known if _bare(other) == _bare(typed)]
    if not near:
        edits = {other: _Edit.between(spelled(typed).casefold(), spelled(other).casefold()) for other in known}
        near = [other for other, edit in edits.items() if edit.is_single]
        if near and not edits[near[0]].is_slip(any_later_letter):
            return ""
    return f" (did you mean {near[0]!r}?)" if len(near) == 1 else ""


def spelled(name: str) -> str:
    """With each small Greek letter as its name."""

    def spell(letter: re.Match[str]) -> str:
        return unicodedata.name(letter[0]).split()[-1].lower().replace("lamda", "lambda")

    return re.sub(r"[\u03b1-\u03c9]", spell, upright(name))


def _bare(name: str) -> str:
    return spelled(unicodedata.normalize("NFKC", name).casefold()).replace("_", "")


def _shared_start(a: str, b: str) -> str:
    return a[: next((index for index, pair in enumerate(zip(a, b, strict=False)) if pair[0] != pair[1]), len(b))]


class _Edit(NamedTuple):
    """What was `typed` in place of `meant`, between the parts that two words share."""

    before: str
    typed: str
    meant: str
    after: str

    @classmethod
    def between(cls, typed: str, meant: str) -> "_Edit":
        before = _shared_start(typed, meant)
        typed, meant = typed.removeprefix(before), meant.removeprefix(before)
        after = _shared_start(typed[::-1], meant[::-1])[::-1]
        return cls(before, typed.removesuffix(after), meant.removesuffix(after), after)

    @property
    def _is_swap(self) -> bool:
        return len(self.typed) == 2 and self.typed == self.meant[::-1]

    @property
    def is_single(self) -> bool:
        return self._is_swap or max(len(self.typed), len(self.meant)) == 1

    def is_slip(self, any_later_letter: bool) -> bool:
        shared = len(self.before + self.after)
        if shared < 2 - self._is_swap or not (self.typed + self.meant).isalpha():
            return False
        inside = self.before[-1:].isalpha() and self.after[:1].isalpha()
        if self._is_swap:
            return self.before[-1:] != "_"  # a_xy and a_yx are two coefficients
        if not self.typed:
            return inside
        if not self.meant:
            return self.before.endswith(self.typed) or (inside and shared >= _SHORTEST_WITH_A_WRONG_LETTER)
        return bool(self.before) if any_later_letter else inside and shared + 1 >= _SHORTEST_WITH_A_WRONG_LETTER
