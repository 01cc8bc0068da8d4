"""Names for formats that allow fewer than a model does."""

import re
import unicodedata
from collections.abc import Callable, Container, Iterable


def unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def in_ascii(name: str) -> str:
    """A letter, then letters, digits and underscores. Greek letters are spelled out: "α" gives "alpha"."""
    spelled = "".join(map(_spelled, unicodedata.normalize("NFKD", name)))
    return (spelled if spelled[:1].isalpha() else f"x{spelled}")[:63]


def _spelled(character: str) -> str:
    if character.isascii():
        return character if character.isalnum() else "_"
    if unicodedata.combining(character):
        return ""
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:\w+ )*(\w+)", unicodedata.name(character, "")):
        word = greek[2].lower().replace("lamda", "lambda")  # Unicode's spelling
        return word.capitalize() if greek[1] == "CAPITAL" else word
    return f"u{ord(character):04x}"


def respelled(names: Iterable[str], spell: Callable[[str], str] = in_ascii) -> dict[str, str]:
    """A distinct spelling for each name. Those that need no change keep theirs."""
    spellings = {name: spell(name) for name in names}
    taken = {name for name, spelling in spellings.items() if name == spelling}
    for name, spelling in spellings.items():
        if name != spelling:
            spellings[name] = unused(spelling[:56], taken)
            taken.add(spellings[name])
    return spellings
