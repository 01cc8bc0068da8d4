"""How a figure should look: one set of options for `plot` and for every command that draws."""

import dataclasses
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import matplotlib
import numpy as np
from matplotlib.colors import Colormap
from matplotlib.legend import Legend

from lyapmap.errors import InputError, check_choice, suggestion
from lyapmap.io.typesetting import Typesetter
from lyapmap.models.values import checked_limits
from lyapmap.plots.styles import PALETTES

WIDTHS = {"one-column": 3.35, "two-column": 7.0}  # inches
OUTSIDE = ("below", "right")
_INCHES, _DPI, _POINTS = (1, 50), (20, 2400), (4, 72)
_MOST_PIXELS = 4e8
_UNITS = {"in": 1, "cm": 2.54, "mm": 25.4}  # to the inch
_LENGTH = re.compile(r"(.*?)\s*(in|cm|mm)?\s*")


@dataclass(frozen=True)
class FigureOptions:
    """Checked values of the keywords that `plot` describes. None leaves the choice to lyapmap."""

    size: tuple[float, float | None] | None = None
    dpi: float | None = None
    font_size: float | None = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    labels: Mapping[str, str] | None = None
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    limits: tuple[float, float] | None = None
    cmap: Colormap | None = None
    palette: str = "colourblind"
    legend: str | None = "below"
    colorbar: bool = True
    letters: str | bool | None = None
    lost_species: bool = True
    doubtful: bool | None = None
    numbers: bool = True
    all_curves: bool = False
    projection: str | tuple[str, ...] | None = None

    @property
    def is_solid(self) -> bool:
        """Whether a portrait is drawn in 3-D."""
        return self.projection == "3d" or len(self.projection or ()) == 3

    @classmethod
    def checked(cls, **given: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given:
            if name not in known:
                raise InputError(
                    f"plot has no option {name!r}{suggestion(name, known)}. Its options are {', '.join(known)}."
                )
        options = cls(**{name: _READERS[name](name, value) for name, value in given.items() if value is not None})
        if options.size and options.dpi:
            check_pixels(options.size[0], options.size[1] or options.size[0], options.dpi)
        return options


def check_pixels(width: float, height: float, dpi: float) -> None:
    if width * height * dpi**2 > _MOST_PIXELS:
        raise InputError(
            f"{width:g} x {height:g} inches at {dpi:g} dpi are more than {_MOST_PIXELS:,.0f} pixels; lower the size "
            "or the dpi."
        )


def _number(what: str, value: object, ends: tuple[float, float]) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not ends[0] <= float(value) <= ends[1]:
        raise InputError(f"{what} must be a number from {ends[0]} to {ends[1]}, not {value!r}.")
    return float(value)


def _size(name: str, size: Any) -> tuple[float, float | None]:
    if isinstance(size, str) and size in WIDTHS:
        return WIDTHS[size], None
    sides = re.split("[x×]", size.lower()) if isinstance(size, str) else size
    sides = list(sides) if isinstance(sides, tuple | list | np.ndarray) else [sides]
    if len(sides) not in (1, 2):
        raise InputError(f"size is a width, or a width and a height, not {len(sides)} numbers.")
    parts: list[Any] = [_LENGTH.fullmatch(side.strip()) if isinstance(side, str) else None for side in sides]
    usual = next((part[2] for part in parts if part and part[2]), "in")  # one unit serves both sides
    try:
        inches = [
            float(part[1]) / _UNITS[part[2] or usual] if part else one for part, one in zip(parts, sides, strict=True)
        ]
    except ValueError:
        raise InputError(
            f"cannot read the size {size!r}{suggestion(str(size), WIDTHS)}. Give {', '.join(WIDTHS)}, a width, or a "
            "width and a height: in inches as 3.35x2.8, or as 8.5cm or 85x60mm."
        ) from None
    width, *height = (_number("a side of the figure, in inches,", side, _INCHES) for side in inches)
    return width, height[0] if height else None


def _projection(name: str, names: Any) -> str | tuple[str, ...]:
    if isinstance(names, str) and names.lower() in ("3d", "3-d"):
        return "3d"
    listed = [word.strip() for word in names.split(",")] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or len(listed) not in (2, 3) or len({*map(str, listed)}) < len(listed):
        raise InputError(f"projection is 3d, or two or three different variables such as x,z, not {names!r}.")
    return tuple(map(str, listed))


def _text(name: str, text: object) -> str:
    if not isinstance(text, str) and text is not False:
        raise InputError(f"{name} must be text, not {text!r}.")
    return text or ""


def _ends(name: str, ends: Any) -> tuple[float, float]:
    try:
        low, high = checked_limits(ends.tolist() if isinstance(ends, np.ndarray) else ends)
    except InputError as error:
        raise InputError(str(error).replace("limits", name, 1)) from None
    if not math.isfinite(high - low):
        raise InputError(f"{name} are too far apart.")
    return low, high


def _colour_map(name: str, cmap: object) -> Colormap:
    if isinstance(cmap, Colormap):
        return cmap
    if not isinstance(cmap, str) or cmap not in matplotlib.colormaps:
        raise InputError(
            f"unknown colour map {cmap!r}{suggestion(cmap, matplotlib.colormaps)}. Give one of matplotlib's, such as "
            "viridis, RdBu_r or gray."
        )
    return matplotlib.colormaps[cmap]


def _palette(name: str, palette: str) -> str:
    check_choice(name, palette, PALETTES)
    return palette


def _legend(name: str, place: Any) -> str | None:
    if isinstance(place, bool):
        return "below" if place else None
    place = place.replace("-", " ") if isinstance(place, str) else place
    check_choice("place for the legend", place, dict.fromkeys([*OUTSIDE, "none", *Legend.codes]))
    return None if place == "none" else str(place)


def _switch(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return value


def _letters(name: str, first: object) -> str | bool:
    if first is False or first == "none":
        return False
    if first is not True and not (isinstance(first, str) and re.fullmatch("[A-Za-z]", first)):
        raise InputError(f"letters is the first panel's letter, such as a, or none, not {first!r}.")
    return "a" if first is True else str(first)


_READERS: dict[str, Any] = {
    "size": _size,
    "dpi": lambda name, value: _number(name, value, _DPI),
    "font_size": lambda name, value: _number(name, value, _POINTS),
    **dict.fromkeys(("title", "xlabel", "ylabel"), _text),
    "labels": lambda name, labels: Typesetter(labels).labels,
    **dict.fromkeys(("xlim", "ylim", "limits"), _ends),
    "cmap": _colour_map,
    "palette": _palette,
    "legend": _legend,
    **dict.fromkeys(("colorbar", "lost_species", "doubtful", "numbers", "all_curves"), _switch),
    "projection": _projection,
    "letters": _letters,
}
