"""The colours of each variable of a sweep, and which of lyapmap's choices give way to the user's settings."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams, rcParamsDefault
from matplotlib.colors import Colormap, LogNorm, Normalize, TwoSlopeNorm
from numpy.typing import NDArray

from lyapmap.errors import InputError
from lyapmap.io.typesetting import in_words
from lyapmap.sweeps.advice import REASONS
from lyapmap.sweeps.outputs import SpectrumClass as Class

Array = NDArray[Any]
Categories = dict[int, tuple[str, Any]]

# Cells without exponents look the same in every panel.
SPECIAL_COLOURS = {Class.EXTINCT: "#7a6148", Class.DIVERGED: "#a9a9a9", Class.PENDING: "#e4dcf1"}
SPECIAL_COLOURS[Class.UNRESOLVED] = "#6b7a2e"
# In a period diagram, the attractors that have no period stay in the background.
APERIODIC_COLOURS = {"circle": "#ecdfb6", "torus": "#c7b583", "chaos": "#343945", "hyperchaos": "#40101f"}
APERIODIC_COLOURS |= {"equilibrium": "#dbe5ee", "no spike": "#b9cdbf", "period not found": "#a79bb8"}
APERIODIC_COLOURS["noisy"] = "#d9c3bb"
QUIET_COLOURS = [*SPECIAL_COLOURS.values(), *APERIODIC_COLOURS.values()]
OKABE_ITO = ("#0072b2", "#56b4e9", "#009e73", "#f0e442", "#e69f00", "#d55e00", "#cc79a7")
DOUBTFUL_COLOUR, PRESENT_COLOUR, PALE = "#ff1f9e", "#cfe3c4", "#e6e6e6"
_REGIMES = ("node", "focus", "circle", "torus", "chaotic", "hyperchaotic", "unstable_cycle")
_DIN = dict(zip(_REGIMES, ("#ff0000", "#000000", "#00c000", "#ffff00", "#ffffff", "#0000ff", "#ff00ff"), strict=True))
_DIN |= {"neutral_cycle": "#ff9900", "limit_cycle": "#7a00a8"}
# A class that a palette does not name takes a spare colour.
PALETTES = {
    "colourblind": dict(zip(_REGIMES, OKABE_ITO, strict=True), neutral_cycle="#332288", limit_cycle="#882255")
    | {"noisy_converging": "#6f8fe8", "noisy_parting": "#ffb98a"},
    # Din, Naseem and Shabbir (2024) draw chaos white in two figures, and cyan in two others.
    "din": _DIN,
    "din_cyan": _DIN | {"chaotic": "#00ffff"},
}
# Paul Tol's muted and light schemes.
DISTINCT = ["#332288", "#88ccee", "#cc6677", "#44aa99", "#ddcc77", "#aa4499", "#117733", "#ee8866"]
DISTINCT += ["#882255", "#999933", "#ffaabb", "#0077bb"]
_REASON_COLOURS = [*DISTINCT, "#000000", "#bbcc33", "#cc3311"]
_LINE_COLOURS = [OKABE_ITO[index] for index in (0, 5, 2, 6, 4, 1)]
# Pale for one attractor, so that coexistence stands out. The last is for any more.
_COUNT_COLOURS = ("#e3eef5", "#56b4e9", "#009e73", "#f0e442", "#e69f00", "#d55e00", "#332288", "#000000")
_LEAST_STEP_ERROR, _WIDE_RANGE = 1e-16, 30
RATES = ("mle", "lyapunov", "invasion_rate")  # their sign is what matters
_NOISE = 0.02  # of the longer side of an exponent's scale


@dataclass
class Style:
    """Either `categories` or a colour scale."""

    categories: Categories | None = None
    cmap: Colormap | None = None
    norm: Normalize | None = None
    extend: str = "neither"
    coding: Callable[[Array], Array] = np.asarray  # from the variable's values to those that are drawn
    on_a_bar: Sequence[int] = ()  # categories that are too many for a legend


def preferred(setting: str, ours: Any) -> Any:
    """One of matplotlib's settings if the user has changed it, and else our own choice."""
    return ours if rcParams[setting] == rcParamsDefault[setting] else rcParams[setting]  # type: ignore[index]


def line_colours(count: int, cmap: Colormap | None = None) -> list[Any]:
    if cmap:
        return sampled(cmap, count + 1)[:count]  # many maps end in white
    cycle = preferred("axes.prop_cycle", None)
    colours = (cycle and cycle.by_key().get("color")) or [*_LINE_COLOURS, *DISTINCT]
    return [colours[index % len(colours)] for index in range(count)]


def sampled(cmap: Colormap, count: int) -> list[Any]:
    """A short list of colours is taken in turn."""
    is_list = 2 * len(DISTINCT) >= cmap.N
    return list(map(tuple, cmap(np.arange(count) % cmap.N if is_list else np.linspace(0, 1, count))))


def recoloured(categories: Categories, cmap: Colormap | None) -> Categories:
    if cmap is None:
        return categories
    colours = sampled(cmap, len(categories))
    return {code: (label, colour) for (code, (label, _)), colour in zip(categories.items(), colours, strict=True)}


def usual_scale(ours: str = "viridis") -> Colormap:
    return colormaps.get_cmap(preferred("image.cmap", ours))


def special_categories() -> Categories:
    return {int(member): (member.name.lower(), colour) for member, colour in SPECIAL_COLOURS.items()}


def class_categories(palette: str) -> Categories:
    colours = PALETTES[palette]
    spare = (colour for colour in DISTINCT if colour not in colours.values())
    regimes = [member for member in Class if member not in SPECIAL_COLOURS]
    return {int(one): (in_words(one.name), colours.get(one.name.lower()) or next(spare)) for one in regimes}


def _plotted_values(variable: str, values: Array) -> Array:
    """Category codes, or numbers in which -inf has become very negative, as matplotlib would leave it blank."""
    if variable == "attractors":
        return np.minimum(values, len(_COUNT_COLOURS))
    least = _LEAST_STEP_ERROR if variable == "step_error" else -1e30
    return np.clip(values, least, 1e30) if values.dtype.kind == "f" else values


def exponent_limits(values: Array) -> tuple[float, float]:
    """Limits on either side of zero that outliers and -inf do not move."""
    finite = values[np.isfinite(values)]
    low = -_typical_extreme(-finite[finite < 0])
    high = _typical_extreme(finite[finite > 0])
    # A side that holds only noise around zero must not be stretched into full colour.
    span = max(-low, high) or 1.0
    return (low if -low > _NOISE * span else -span), (high if high > _NOISE * span else span)


def _typical_extreme(sizes: Array) -> float:
    if not sizes.size:
        return 0.0
    upper, quartile = np.quantile(sizes, [0.98, 0.75], method="lower")
    return float(min(upper, 10 * quartile) if quartile > 0.01 else upper)


def log_scale(what: str, limits: tuple[float, float]) -> LogNorm:
    if limits[0] <= 0:
        raise InputError(f"the scale of {what} is logarithmic, so its limits must be positive, not {limits}.")
    return LogNorm(*limits)


def categories_of(variable: str, dtype: np.dtype[Any], palette: str) -> Categories | None:
    """None for a variable that has a colour scale."""
    if variable == "spectrum_class":
        return class_categories(palette)
    if variable == "doubt_reason":
        colours = zip(REASONS.items(), _REASON_COLOURS[: len(REASONS)], strict=True)
        return {0: ("sure", PALE)} | {code: (words[0], colour) for (code, words), colour in colours}
    if variable == "attractors":
        labels = [*map(str, range(1, len(_COUNT_COLOURS))), f"{len(_COUNT_COLOURS)} or more"]
        return {0: ("0", "#ffffff")} | dict(enumerate(zip(labels, _COUNT_COLOURS, strict=True), 1))
    return {0: ("no", OKABE_ITO[1]), 1: ("yes", OKABE_ITO[5])} if dtype.kind == "b" else None


def style_of(
    variable: str, values: Array, palette: str, limits: tuple[float, float] | None = None, cmap: Colormap | None = None
) -> Style:
    """Of any variable but the period."""
    categories = categories_of(variable, values.dtype, palette)
    style = Style(recoloured(categories, cmap)) if categories else _scale_of(variable, values, limits, cmap)
    return replace(style, coding=functools.partial(_plotted_values, variable))


def _scale_of(variable: str, values: Array, limits: tuple[float, float] | None, cmap: Colormap | None) -> Style:
    finite = values[np.isfinite(values)].astype(float)
    if variable in RATES:
        low, high = limits or exponent_limits(values)
        norm: Normalize = TwoSlopeNorm(0, low, high) if low < 0 < high else Normalize(low, high)
        return Style(cmap=cmap or colormaps["RdBu_r"], norm=norm, extend="both")
    if variable in ("mle_error", "lyapunov_error"):
        # Cycles have no error, and they may be nearly all of a plane.
        low, high = limits or (0, _typical_extreme(finite[finite > 0]) or 1)
        return Style(cmap=cmap or usual_scale(), norm=Normalize(low, high), extend="both" if low > 0 else "max")
    if variable == "step_error":
        low, high = np.quantile(finite, [0.02, 0.98]).clip(_LEAST_STEP_ERROR, 1) if finite.size else (1e-6, 1)
        norm = log_scale("the step error", limits or (min(low, high / 10), high))
        return Style(cmap=cmap or usual_scale(), norm=norm, extend="both")
    if variable == "first_passage" and (later := finite[finite > 0]).size:
        low, high = limits or np.quantile(later, [0.01, 0.99])
        if high > _WIDE_RANGE * low > 0:  # a lifetime near a crisis spans decades
            return Style(cmap=cmap or usual_scale(), norm=LogNorm(low, high, clip=True), extend="both")
    if variable in ("share", "diverged_share", "doubtful_share"):
        return Style(
            cmap=cmap or usual_scale(), norm=Normalize(*(limits or (0, 1))), extend="both" if limits else "neither"
        )
    if variable == "kaplan_yorke":
        # No attractor has a dimension between 0 and 1, so the scale is spent above 1.
        low, high = limits or (1, max(1.05, finite.max(initial=1)))
        cmap = (cmap or usual_scale()).with_extremes(under=PALE)
        return Style(cmap=cmap, norm=Normalize(low, high), extend="min")
    low, high = limits or (np.quantile(finite, [0.01, 0.99]) if finite.size else (0, 1))
    cmap = cmap or usual_scale("turbo" if variable == "rotation_number" else "viridis")
    return Style(cmap=cmap, norm=Normalize(low, high if high > low else low + 1), extend="both")
