"""Text that is probably not what was meant: a valid formula with a slip in it, or LaTeX in place of a formula."""

import re
from collections.abc import Collection, Iterator

from lyapmap.formulas.functions import BY_SPELLING
from lyapmap.formulas.text.hints import spelled
from lyapmap.formulas.text.tokens import MINUS_SIGNS, TIMES_SIGNS, Token, plain, tokenise

_MINUS = f"[{MINUS_SIGNS}-]"
_DECIMAL = r"(?<![\w.^])(?:\d++\.?\d*+|\.\d++)"
_END = r"(?![\w.^])"
# Copying from a PDF puts a raised exponent on the line. Typed by hand, 2*10 - 3 and x*10-3 are subtractions.
_FALLEN_EXPONENTS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<factor>{_DECIMAL})\s*[{TIMES_SIGNS}]\s*10\s*(?P<sign>{_MINUS})\s*(?P<power>\d{{1,2}}){_END}",
        rf"(?P<factor>{_DECIMAL})\s*[{TIMES_SIGNS}*]\s*10(?P<sign>{_MINUS})(?P<power>\d{{1,2}}){_END}",
        rf"(?P<factor>{_DECIMAL})\s*[{TIMES_SIGNS}]\s*10(?P<sign>\+?)(?P<power>[1-9]\d?){_END}",
        rf"(?P<factor>)(?<![\w.^])10(?P<sign>[{MINUS_SIGNS}])(?P<power>\d{{1,2}}){_END}",
        r"(?P<factor>)\A\s*10(?P<sign>-)(?P<power>\d{1,2})\s*\Z",
    )
]
_ROOT_WITHOUT_BRACKETS = re.compile(r"(?:\^|\*\*)\s*1\s*/\s*(\w+(?:\.\d+)?)")

# Between double quotes, TOML and Python turn the start of these commands into a control character.
_SWALLOWED = {
    "\a": ("a", "lpha|rc(?:sin|cos|tan)"),
    "\b": ("b", "eta|ar|igg?[lr]?|egin"),
    "\f": ("f", "rac"),
    "\n": ("n", "u"),
    "\r": ("r", "ho|ight"),
    "\t": ("t", "au|heta|imes|anh?|frac|ilde|ext"),
    "\v": ("v", "ar(?:epsilon|phi|theta)"),
}
_SWALLOWED_COMMAND = re.compile("|".join(f"{code}(?:{rest})(?![A-Za-z])" for code, (_, rest) in _SWALLOWED.items()))
_MARKS = re.compile(r"\\[A-Za-z(\[,;!]|[_^]\{|\$.+\$")
_GREEK = {spelled(chr(code)) for code in range(ord("α"), ord("ω") + 1)}
_GROUP = r"\s*\{([^{}]*)\}"
_REWRITES = (
    (r"^[^=]*=|\$|\\[()\[\]]|\\(?:left|right|[Bb]igg?[lr]?)(?![a-z])", ""),
    (r"\\[,;! ]", " "),
    (r"\\(?:cdot|times)", "*"),
    (r"\\var(?=[a-z])", r"\\"),
    (r"_(?:\{\s*[nt]\s*\}|[nt](?![\w]))", " "),
    (r"_\{(\w+)\}", r"_\1 "),
)
# Innermost first, so that each pass removes one level of braces.
_BRACES = (
    (rf"\\(?:mathrm|operatorname|text){_GROUP}", r" \1"),
    (rf"\\[dt]?frac{_GROUP}{_GROUP}", r" (\1)/(\2) "),
    (rf"\\sqrt{_GROUP}", r" sqrt(\1)"),
    (rf"(?<![\w\\])e\^{_GROUP}", r" exp(\1)"),
    (rf"\^{_GROUP}", r"^(\1)"),
)


def typing_slips(text: str) -> Iterator[str]:
    """Each says how the text is read, and how to write either meaning."""
    if command := swallowed_command(text):
        yield (
            f"{command} is read as the escape {command[:2]} and then {command[2:]!r}. For the LaTeX command write "
            f"{command[1:]}, with no backslash; if {command[2:]!r} is meant, put a space before it."
        )
    if fallen := next(filter(None, (pattern.search(text) for pattern in _FALLEN_EXPONENTS)), None):
        yield _fallen_exponent(fallen)
    if root := _ROOT_WITHOUT_BRACKETS.search(text):
        yield (
            f"{root[0]} is read as the first power, divided by {root[1]}. For a root write ^(1/{root[1]}); "
            "to divide, leave out the power."
        )


def _fallen_exponent(found: re.Match[str]) -> str:
    factor, power = found["factor"] or "1", found["power"]
    sign = found["sign"] if found["sign"] in ("", "+") else "-"
    as_read = f"{factor}*10 {sign} {power}" if sign else f"{factor}*10{power}"
    value = float(factor) * 10 + int(sign + power) if sign else float(factor) * int(f"10{power}")
    return (
        f"{found[0].strip()} is read as {as_read.removeprefix('1*')}, which is {value:g}. For a power of ten write "
        f"{factor}e{sign}{power}; if {value:g} is meant, write that."
    )


def swallowed_command(text: str) -> str | None:
    """The first LaTeX command in `text` whose backslash was read as an escape."""
    found = _SWALLOWED_COMMAND.search(text)
    return _restored(found) if found else None


def _restored(command: re.Match[str]) -> str:
    return f"\\{_SWALLOWED[command[0][0]][0]}{command[0][1:]}"


def latex_advice(text: str, names: Collection[str] = ()) -> str:
    """What to tell someone whose `text` is LaTeX; "" if it is not. `names` are the model's."""
    # A line of a long formula may well begin with the model's u.
    text = _SWALLOWED_COMMAND.sub(lambda found: found[0] if found[0][1:] in names else _restored(found), text)
    if not _MARKS.search(text):
        return ""
    if formula := _plain_form(text, names):
        return f"This is LaTeX. Write it plainly, as {formula}."
    return r"This is LaTeX. Write it plainly: a/b for \frac{a}{b}, beta for \beta, x for x_n, and * in every product."


def _plain_form(text: str, names: Collection[str]) -> str | None:
    """None unless every part has a sure translation."""
    text = plain(text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    before = None
    while before != text:
        before = text
        for pattern, replacement in _BRACES:
            text = re.sub(pattern, replacement, text)
    own_spelling = {spelled(name): name for name in names}

    def without_backslash(command: re.Match[str]) -> str:
        known = command[1].lower() in _GREEK or command[1] in BY_SPELLING
        return f" {own_spelling.get(command[1] + command[2], command[1] + command[2])}" if known else command[0]

    return _with_products(tokenise(re.sub(r"\\([A-Za-z]+)(_\w+|)", without_backslash, text))[:-1], names)


def _with_products(tokens: list[Token], names: Collection[str]) -> str | None:
    text = ""
    for before, token in zip([Token("sign", "(", 0), *tokens], tokens, strict=False):
        is_function = before.text in BY_SPELLING and before.text not in (*names, "gamma")
        if (token.kind == "sign" and token.text not in "+-*/^(),") or (is_function and token.text != "("):
            return None
        if before.ends_a_value and not is_function and (token.kind != "sign" or token.text == "("):
            text += "*"
        text += f" {token.text} " if token.is_sign("+", "-") and before.ends_a_value else token.text
    return re.sub(r"(?<!\w)\(([\w.]+)\)", r"\1", text)
