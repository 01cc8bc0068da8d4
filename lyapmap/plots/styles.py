"""The colours of each variable of a sweep."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, Normalize, TwoSlopeNorm
from numpy.typing import NDArray

from lyapmap.errors import check_choice
from lyapmap.sweeps.outputs import SpectrumClass as Class

Array = NDArray[Any]
Categories = dict[int, tuple[str, Any]]

# Cells without exponents look the same in every panel.
SPECIAL_COLOURS = {Class.EXTINCT: "#4a3521", Class.DIVERGED: "#a9a9a9", Class.PENDING: "#e4dcf1"}
OKABE_ITO = ("#0072b2", "#56b4e9", "#009e73", "#f0e442", "#e69f00", "#d55e00", "#cc79a7")
_REGIMES = [member for member in Class if member not in SPECIAL_COLOURS]
PALETTES = {
    "colourblind": OKABE_ITO,
    # Din, Naseem and Shabbir (2024) draw chaos white in two figures, and cyan in two others.
    "din": ("#ff0000", "#000000", "#00c000", "#ffff00", "#ffffff", "#0000ff", "#ff00ff"),
    "din_cyan": ("#ff0000", "#000000", "#00c000", "#ffff00", "#00ffff", "#0000ff", "#ff00ff"),
}
# Paul Tol's muted and light schemes.
DISTINCT = ["#332288", "#88ccee", "#cc6677", "#44aa99", "#ddcc77", "#aa4499", "#117733", "#ee8866"]
DISTINCT += ["#882255", "#999933", "#ffaabb", "#0077bb"]
_PERIOD_EDGES = [*range(13), 33]


@dataclass
class Style:
    """Either `categories` or a colour scale."""

    categories: Categories | None = None
    cmap: Colormap | None = None
    norm: Normalize | None = None
    extend: str = "neither"


def special_categories() -> Categories:
    return {int(member): (member.name.lower(), colour) for member, colour in SPECIAL_COLOURS.items()}


def class_categories(palette: str) -> Categories:
    check_choice("palette", palette, PALETTES)
    names = [member.name.lower().replace("_", " ") for member in _REGIMES]
    return dict(zip(map(int, _REGIMES), zip(names, PALETTES[palette], strict=True), strict=True)) | special_categories()


def drawable(variable: str, values: Array) -> Array:
    """Category codes, or numbers in which -inf has become very negative, as matplotlib would leave it blank."""
    if variable == "period":
        return np.searchsorted(_PERIOD_EDGES, values, side="right") - 1
    return np.clip(values, -1e30, 1e30) if values.dtype.kind == "f" else values


def exponent_limits(values: Array) -> tuple[float, float]:
    """Limits on either side of zero that outliers and -inf do not move."""
    finite = values[np.isfinite(values)]
    low = -_typical_extreme(-finite[finite < 0])
    high = _typical_extreme(finite[finite > 0])
    # A side that holds only noise around zero must not be stretched into full colour.
    span = max(-low, high) or 1.0
    return (low if -low > 0.02 * span else -span), (high if high > 0.02 * span else span)


def _typical_extreme(sizes: Array) -> float:
    if not sizes.size:
        return 0.0
    upper, quartile = np.quantile(sizes, [0.98, 0.75], method="lower")
    return float(min(upper, 10 * quartile) if quartile > 0.01 else upper)


def style_of(variable: str, values: Array, palette: str, limits: tuple[float, float] | None = None) -> Style:
    if variable == "spectrum_class":
        return Style(class_categories(palette))
    if variable == "period":
        periods = {period: (str(period), colour) for period, colour in enumerate(DISTINCT[:11], 1)}
        return Style(periods | {12: ("12 to 32", DISTINCT[11]), 13: ("over 32", "#000000"), 0: ("none", "#ffffff")})
    if values.dtype.kind == "b":
        return Style({0: ("no", OKABE_ITO[1]), 1: ("yes", OKABE_ITO[5])})
    finite = values[np.isfinite(values)].astype(float)
    if variable in ("mle", "lyapunov"):
        low, high = limits or exponent_limits(values)
        norm = TwoSlopeNorm(0, low, high) if low < 0 < high else Normalize(low, high)
        return Style(cmap=colormaps["RdBu_r"], norm=norm, extend="both")
    if variable == "kaplan_yorke":
        # No attractor has a dimension between 0 and 1, so the scale is spent above 1.
        low, high = limits or (1, max(1.05, finite.max(initial=1)))
        return Style(cmap=colormaps["viridis"].with_extremes(under="#f4f4f4"), norm=Normalize(low, high), extend="min")
    low, high = limits or (np.quantile(finite, [0.01, 0.99]) if finite.size else (0, 1))
    cmap = colormaps["turbo" if variable == "rotation_number" else "viridis"]
    return Style(cmap=cmap, norm=Normalize(low, high if high > low else low + 1), extend="both")
