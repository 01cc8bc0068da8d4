"""Split a formula into tokens, with typographic signs and the spellings of other languages made plain."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

MINUS_SIGNS = "−–—‐‑﹣－"
TIMES_SIGNS = "×·⋅∙∗"
INVISIBLE = "\u200b\u200c\u200d\u2060\ufeff\u00ad"
COMPARISON_SIGNS = ("<", "<=", ">", ">=", "==", "!=")

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS, "0123456789-")
_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys(TIMES_SIGNS, "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys(INVISIBLE + "\u2061", "")
    | {"∣": "|"}
)
_SPELLINGS = {"**": "^", ".^": "^", ".*": "*", "./": "/", "[": "(", "]": ")"}
_SPELLINGS |= {"≤": "<=", "≥": ">=", "≠": "!=", "~=": "!=", "~": "!", "¬": "!"}
_SPELLINGS |= {"&&": "and", "&": "and", "∧": "and", "||": "or", "∨": "or"}
_LIBRARY = r"(?:np|numpy|math|Math|sp|sympy|(?:scipy\.)?special)\."
_NAME = rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*"
_TOKEN = re.compile(
    rf"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|{_LIBRARY}(?P<library>{_NAME})|(?P<name>{_NAME})"
    rf"|(?P<superscript>⁻?[{_SUPERSCRIPTS[:-1]}]+)|(?P<sign>\*\*|[<>=!~]=|\.[*/^]|&&|\|\||\S)"
)


class Token(NamedTuple):
    kind: str  # number, name, library (the exp of np.exp), superscript, sign or end
    text: str
    position: int

    def is_sign(self, *texts: str) -> bool:
        return self.kind == "sign" and self.text in texts

    @property
    def ends_a_value(self) -> bool:
        return self.kind != "sign" or self.text == ")"


def normalise(text: str) -> str:
    """Spell alike what looks alike: composed accents, and Greek mu for the micro sign."""
    return unicodedata.normalize("NFC", text).replace("\u00b5", "\u03bc")


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def upright(text: str) -> str:
    """Without mathematical italics, bold and full width. Raised and lowered letters stay, as they mean something."""
    if text.isascii():
        return text
    return "".join(
        unicodedata.normalize("NFKC", character)
        if unicodedata.decomposition(character).startswith(("<font>", "<wide>", "<compat>"))
        else character
        for character in text
    )


def matching_name(name: str, known: Collection[str]) -> str | None:
    """`name` if it is known, or else the one known name that differs from it in typeface alone."""
    if name in known:
        return name
    wanted = upright(name)
    alike = [other for other in known if upright(other) == wanted]
    return alike[0] if len(alike) == 1 else None


def plain(text: str) -> str:
    text = re.sub(r"\s", " ", normalise(text).translate(_PLAIN))
    return re.sub(r"[\uff01-\uff5e]", lambda wide: wide[0] if wide[0].isalnum() else upright(wide[0]), text)


def tokenise(text: str) -> list[Token]:
    """The tokens of a `plain` text, with one of the kind "end" after them."""
    tokens: list[Token] = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word = match[kind].translate(_FROM_SUPERSCRIPT) if kind == "superscript" else match[kind]
        # No name can stand right after a value, so a model may still have names such as "or".
        if word in ("and", "or") and tokens and tokens[-1].ends_a_value:
            kind = "sign"
        tokens.append(Token(kind, _SPELLINGS.get(word, word), match.start()))
    return [*tokens, Token("end", "", len(text.rstrip()))]


def _references(text: str, values: Collection[str], functions: Collection[str]) -> Iterator[tuple[Token, str]]:
    tokens = tokenise(text)
    for token, following in itertools.pairwise(tokens):
        if token.kind == "name" and (name := matching_name(token.text, functions if following.text == "(" else values)):
            yield token, name


def names_in(text: str, values: Collection[str], functions: Collection[str] = ()) -> list[str]:
    """Those of a model's `values` that a formula uses, and of its `functions` that it calls, without parsing it."""
    return [name for _, name in _references(plain(text), values, functions)]


def renamed(text: str, new_names: Mapping[str, str], values: Collection[str], functions: Collection[str]) -> str:
    """The formula with `new_names` for some of the model's `values` and `functions`."""
    text = plain(text)
    for token, name in reversed(list(_references(text, values, functions))):
        if name in new_names:
            text = text[: token.position] + new_names[name] + text[token.position + len(token.text) :]
    return text
