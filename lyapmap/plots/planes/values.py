"""What each cell of a plane shows: its value of a variable, or in its place why it has none."""

import numpy as np
import xarray as xr

from lyapmap.errors import InputError
from lyapmap.io.masks import BLANK
from lyapmap.io.timing import timing_of
from lyapmap.kernels.thresholds import LARGEST_STEP_ERROR
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.planes.cells import Sight
from lyapmap.plots.planes.periods import period_style
from lyapmap.plots.selection import is_multistability, is_of_an_attractor, leading_exponent, skips_zeros
from lyapmap.plots.styles import (
    APERIODIC_COLOURS,
    DOUBTFUL_COLOUR,
    PALE,
    PRESENT_COLOUR,
    SPECIAL_COLOURS,
    Array,
    Categories,
    Style,
    special_categories,
    style_of,
)
from lyapmap.sweeps.outputs import SpectrumClass

# Codes beside those of the classes.
_APERIODIC = {name: code for code, name in enumerate(APERIODIC_COLOURS, 100)}
_NEVER, _UNDEFINED, _NO_CYCLE, _NO_RANK, _PRESENT, DOUBTFUL_CELL = range(122, 128)
_OF_A_CYCLE = ("period", "period_time")


def check_one_value_a_cell(part: xr.Dataset, variable: str, axes: list[str]) -> None:
    if extra := [str(name) for name in part[variable].dims if name not in axes]:
        name, first = extra[0], part[extra[0]][0].item()
        raise InputError(
            f"{variable} has a value for each {name}. Pick one with ds.sel({name}={first!r}), "
            f"or with --at {name}={first} on the command line."
        )


def plane_values(part: xr.Dataset, variable: str, axes: list[str]) -> tuple[Array, Array]:
    """The variable's values, read now, and the classes that say which cells `overlay_categories` should hide.

    Without classes, a cell that has no value has diverged.
    """
    check_one_value_a_cell(part, variable, axes)
    missing = _NEVER if variable == "first_passage" else _UNDEFINED if variable.startswith("observed_") else None
    skips = variable == "mle" and skips_zeros(part)
    values = leading_exponent(part, axes) if skips else part[variable].transpose(*axes).values
    if is_multistability(part) and {"spectrum_class", "attractors", "doubtful_share"} <= {*part.data_vars}:
        classes = _multistability_classes(part.transpose(*axes), variable)
    elif "spectrum_class" in part:
        classes = values if variable == "spectrum_class" else part["spectrum_class"].transpose(*axes).values
    else:
        lacks = [np.isnan(values), (values == 0) & (variable == "period")]
        classes = np.select(lacks, [missing or SpectrumClass.DIVERGED, _NO_CYCLE], SpectrumClass.NODE)
        return values, np.where(part["is_blank"].transpose(*axes), BLANK, classes) if "is_blank" in part else classes
    is_blank = classes == BLANK
    # These tell whether an extinction is real, so it must not hide them.
    if variable in ("doubtful", "doubt_reason"):
        classes = np.where(values, np.int8(SpectrumClass.NODE), classes)
    elif variable == "invasion_rate":
        without_rate = np.where(np.isin(classes, list(SPECIAL_COLOURS)), classes, _PRESENT)
        classes = np.where(np.isnan(values), without_rate, np.int8(SpectrumClass.NODE))
    elif variable == "step_error":  # it tells whether a divergence is real
        classes = np.where(values > LARGEST_STEP_ERROR, np.int8(SpectrumClass.NODE), classes)
    elif missing == _NEVER:  # it comes before any escape or extinction
        is_unknown = np.isin(classes, [SpectrumClass.PENDING, SpectrumClass.UNRESOLVED])
        classes = np.where(np.isnan(values), np.where(is_unknown, classes, _NEVER), np.int8(SpectrumClass.NODE))
    elif missing:
        classes = np.where(np.isnan(values) & ~is_hidden(classes), np.int8(missing), classes)
    elif variable in _OF_A_CYCLE:
        is_uncovered = ~(values > 0) & ~is_hidden(classes)
        classes = np.where(is_uncovered, _without_a_period(part, classes, axes), classes)
    return values, np.where(is_blank, np.int8(BLANK), classes)


def _without_a_period(part: xr.Dataset, classes: Array, axes: list[str]) -> Array:
    """A period of 0 would look the same at an equilibrium, on a circle and in chaos."""
    is_sure = ~part["doubtful"].transpose(*axes).values if "doubtful" in part else np.zeros(classes.shape, bool)
    kinds = {
        "circle": classes == SpectrumClass.CIRCLE,
        "torus": classes == SpectrumClass.TORUS,
        "chaos": classes == SpectrumClass.CHAOTIC,
        "hyperchaos": classes == SpectrumClass.HYPERCHAOTIC,
        "noisy": np.isin(classes, [SpectrumClass.NOISY_CONVERGING, SpectrumClass.NOISY_PARTING]),
        "equilibrium": (classes != SpectrumClass.LIMIT_CYCLE) & timing_of(part).has_equilibria,
        "no spike": (classes == SpectrumClass.LIMIT_CYCLE) & is_sure,
    }
    return np.select([*kinds.values()], [np.int8(_APERIODIC[name]) for name in kinds], _APERIODIC["period not found"])


def _multistability_classes(part: xr.Dataset, variable: str) -> Array:
    """An empty rank has the class pending too. Where no start reached an attractor, the cell says why."""
    doubt, classes = part["doubtful_share"].values, part["spectrum_class"].values
    if is_of_an_attractor(variable):
        classes = np.where(classes == SpectrumClass.PENDING, _NO_RANK, classes)
    else:
        classes = np.full_like(classes, SpectrumClass.NODE)
    if not variable.endswith("_share"):
        classes = np.where(part["attractors"].values, classes, np.where(doubt, DOUBTFUL_CELL, SpectrumClass.DIVERGED))
    return np.select([part["spectrum_class"].values == BLANK, np.isnan(doubt)], [BLANK, SpectrumClass.PENDING], classes)


def doubtful_cells(part: xr.Dataset, axes: list[str]) -> Array:
    return np.asarray(part["doubtful_share" if is_multistability(part) else "doubtful"].transpose(*axes).values > 0)


def overlay_categories() -> Categories:
    """What is drawn in place of a cell's value."""
    return {
        **{code: (name, APERIODIC_COLOURS[name]) for name, code in _APERIODIC.items()},
        _NEVER: ("no passage", PALE),
        _UNDEFINED: ("undefined", PALE),
        _NO_CYCLE: ("no cycle", APERIODIC_COLOURS["chaos"]),
        _NO_RANK: ("fewer attractors", PALE),
        **special_categories(),
        _PRESENT: ("present", PRESENT_COLOUR),
        DOUBTFUL_CELL: ("doubtful", DOUBTFUL_COLOUR),
    }


def is_hidden(classes: Array) -> Array:
    return np.isin(classes, [*overlay_categories(), BLANK])


def fitted_style(variable: str, values: Array, classes: Array, sight: Sight, options: FigureOptions) -> Style:
    """It is fitted to the cells that are not hidden."""
    if variable == "period":
        return period_style(np.where(is_hidden(classes), 0, values), sight, options.limits, options.cmap)
    return style_of(variable, values[~is_hidden(classes)], options.palette, options.limits, options.cmap)
