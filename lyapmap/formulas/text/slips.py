"""Text that is a valid formula, but probably not the one that was meant."""

import re
from collections.abc import Iterator

from lyapmap.formulas.text.latex import swallowed_command
from lyapmap.formulas.text.tokens import MINUS_SIGNS, TIMES_SIGNS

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
