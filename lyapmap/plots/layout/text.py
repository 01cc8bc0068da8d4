"""Text as matplotlib must be given it, and broken into lines that fit.

Matplotlib's `wrap=True` knows only the edges of the figure, and breaks a formula at its spaces.
"""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

from matplotlib import rcParams
from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.texmanager import TexManager
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from lyapmap.io.typesetting import Typesetter, printable, warn_of_unknown_labels

if TYPE_CHECKING:
    import xarray as xr

SMALLEST_FONT = 6.0  # points; journals take nothing smaller
_SHRINK = 0.9
_MEASURED_AT = 10  # points
_SLACK = 1.03  # each renderer rounds widths in its own way
_LINES = 2  # more only in the smallest font
_MOST_LINES = 4
# A formula, a command or an escaped sign is never cut in two.
_PIECE = re.compile(r"\$(?:\\.|[^$\\])+\$|\\[a-zA-Z]+\{[^}]*\}|-\{\}|\\[$#%&_{}]|.")


class FigureText(Typesetter):
    """For matplotlib's own typesetting or, under `text.usetex`, for LaTeX."""

    _variables: Collection[str] = ()

    @classmethod
    def of(cls, dataset: xr.Dataset, labels: Mapping[str, str] | None = None) -> Self:
        """The model's labels give way to a `long_name`, and both to `labels`."""
        model = json.loads(dataset.attrs.get("model", "{}"))
        is_orbit = dataset.attrs.get("result") == "orbit"
        named = dataset.variables if is_orbit else dataset.coords
        long_names = {
            str(key): str(item.attrs["long_name"]) for key, item in named.items() if "long_name" in item.attrs
        }
        if model:
            warn_of_unknown_labels(
                labels, [*model["equations"], *model.get("params", ()), *map(str, dataset.variables)]
            )
        text = cls({**model.get("labels", {}), **long_names, **(labels or {})})
        text._variables = model.get("equations", ())
        return text

    def axis(self, name: object) -> str:
        """Of an axis that was swept."""
        return f"start value of {self.name(name)}" if name in self._variables else self.name(name)

    def text(self, text: object) -> str:
        if not rcParams["text.usetex"]:
            # A backslash at the very end would escape the dollar sign of a formula that follows.
            return re.sub(r"\\$", r"\\ ", printable(text).replace("$", r"\$"))
        escaped = super().text(text)
        if escaped.isascii() or _latex_accepts(escaped):
            return escaped
        return "".join(sign if sign.isascii() or _latex_accepts(sign) else f"[U+{ord(sign):04X}]" for sign in escaped)

    def formula(self, formula: str) -> str | None:
        latex = super().formula(formula)
        if latex and not rcParams["text.usetex"]:
            return f"${formula}$"
        return latex if latex and _latex_accepts(latex) else None


def _latex_accepts(source: str) -> bool:
    """That depends on the user's preamble, so the only way to know is to try. Matplotlib caches the result."""
    try:
        TexManager.make_dvi(source, rcParams["font.size"])
    except RuntimeError:
        return False
    return True


@functools.lru_cache(maxsize=4096)
def _word_width(word: str, font: FontProperties, usetex: bool) -> float:
    """In font sizes. Between two letters, so that a space and the side bearings count."""
    is_math: Any = "TeX" if usetex else is_math_text(word)
    marked = f"I{word}I" if is_math else f"I{word}I".replace(r"\$", "$")
    widths = [text_to_path.get_text_width_height_descent(text, font, is_math)[0] for text in (marked, "II")]
    return float((widths[0] - widths[1]) / font.get_size_in_points())


def _words(text: str) -> list[list[str]]:
    words: list[list[str]] = [[]]
    for piece in _PIECE.findall(text):
        if piece == " ":
            words.append([])
        else:
            words[-1].append(piece)
    return words


def text_width(text: str, size: float, like: Text) -> float:
    """Of the longest line, in points, in the font of `like`. Formulas are slow to measure, so it adds up words."""
    font = like.get_fontproperties().copy()
    font.set_size(_MEASURED_AT)
    space = _word_width(" ", font, like.get_usetex())
    lines = [
        [_word_width("".join(word), font, like.get_usetex()) for word in _words(line)] for line in text.split("\n")
    ]
    return _SLACK * size * max(sum(widths) + space * (len(widths) - 1) for widths in lines)


def font_sizes(largest: float) -> Iterator[float]:
    while largest > SMALLEST_FONT:
        yield largest
        largest = max(SMALLEST_FONT, round(largest * _SHRINK, 1))
    yield largest


def wrapped(text: str, room: float, size: float, like: Text) -> list[str]:
    """Lines of up to `room` points, which end after a clause or a word. Only what is too long alone is cut."""

    def fits(line: str) -> bool:
        return text_width(line, size, like) <= room

    if fits(text):
        return [text]
    lines, clauses = [""], [""]
    for word in map("".join, filter(None, _words(text))):
        clauses[-1] += f" {word}"
        clauses += [""] * word.endswith((",", ";", ":"))
    for clause in map(str.strip, filter(None, clauses)):
        for part in [clause] if fits(clause) else map("".join, _words(clause)):
            if lines[-1] and fits(f"{lines[-1]} {part}"):
                lines[-1] += f" {part}"
                continue
            lines.append("")
            for piece in [part] if fits(part) else _PIECE.findall(part):
                if lines[-1] and not fits(lines[-1] + piece):
                    lines.append("")
                lines[-1] += piece
    return list(filter(None, lines))


def has_same_words(lines: str, source: str) -> bool:
    return lines.split() == source.split()


def shortened(lines: list[str], most: int) -> str:
    """At most `most` lines, the last of which says so if more were left out."""
    if len(lines) > most:
        lines = [*lines[: most - 1], "".join(_PIECE.findall(lines[most - 1])[:-3]) + "..."]
    return "\n".join(lines)


class FittedText:
    """A title or an axis label that wraps and shrinks into the room that it has, until the user changes it."""

    def __init__(self, artist: Text) -> None:
        artist.set_parse_math(True)
        self.artist, self._source, self._size = artist, artist.get_text(), float(artist.get_fontsize())
        self._shown = self._source, self._size

    def fit(self, room: float) -> bool:
        """`room` is in points. Returns whether anything changed."""
        before = self.artist.get_text(), self.artist.get_fontsize()
        if before != self._shown or not self._source:
            return False
        for size in font_sizes(self._size):
            lines = wrapped(self._source, room, size, self.artist)
            text = "\n".join(lines)
            if (
                len(lines) <= _LINES
                and has_same_words(text, self._source)
                and text_width(text, size, self.artist) <= room
            ):
                break
        self._shown = shortened(lines, _MOST_LINES), size
        self.artist.set(text=self._shown[0], fontsize=size)
        return self._shown != before
