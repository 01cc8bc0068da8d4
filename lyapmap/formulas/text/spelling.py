"""Suggest a name only for a slip of the keys. One that is merely similar would make another valid model."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from lyapmap.formulas.text.tokens import upright

_SHORTEST_WITH_A_WRONG_LETTER = 5  # beta is no slip for zeta


def name_suggestion(name: object, known: Iterable[str], *, any_later_letter: bool = False) -> str:
    """Return " (did you mean 'k'?)" if `name` is a misspelling of exactly one of the `known` names, and else "".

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
