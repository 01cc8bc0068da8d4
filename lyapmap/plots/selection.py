"""Pick what a figure shows from a sweep, reading no more cells than it can show."""

import json
import math
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from lyapmap.errors import InputError, check_choice
from lyapmap.io.masks import EXTRA_DIMENSIONS as EXTRA_DIMENSIONS
from lyapmap.io.timing import timing_of
from lyapmap.io.typesetting import Typesetter
from lyapmap.sweeps.outputs import MULTISTABILITY_OUTPUTS, OUTPUTS, SpectrumClass

NAMED_DIMENSIONS = {"variable": "state variable", "observable": "observable"}
MOST_CELLS_A_SIDE = 2048
_MOST_CELLS_A_LINE = 2**17
_MOST_VALUES = 8
_LONGEST_NAME = 60
UNNAMED = ("map", "flow")  # what a model is called unless it is given a name
_OF_ONE_EXPONENT = {"lyapunov": "Lyapunov exponent", "lyapunov_error": "standard error of"}
_WITH_RATE_UNIT = ("mle", "mle_error", "lyapunov", "lyapunov_error", "invasion_rate")


def is_multistability(dataset: xr.Dataset) -> bool:
    return bool(dataset.attrs.get("result") == "multistability")


def main_variable(dataset: xr.Dataset) -> str:
    return "attractors" if is_multistability(dataset) else "mle"


def swept_axes(dataset: xr.Dataset, variable: str | None = None) -> list[str]:
    """The axes with more than one value, in the order in which they were given."""
    outputs, extra = (MULTISTABILITY_OUTPUTS, ["rank"]) if is_multistability(dataset) else (OUTPUTS, [])
    name = variable or next((name for name in outputs if name in dataset.data_vars), None)
    if name is None:
        raise InputError("this Dataset has none of the variables that a sweep gives.")
    array = dataset[name]
    return [str(axis) for axis in array.dims if axis not in (*EXTRA_DIMENSIONS, *extra) and array.sizes[axis] > 1]


def sliced(dataset: xr.Dataset, at: Mapping[str, Any]) -> xr.Dataset:
    """Fix dimensions at the nearest value, or at the name of a state variable or an observable."""
    for name, value in at.items():
        check_choice("dimension", name, map(str, dataset.dims))
        labels = dataset[name].values
        if name in NAMED_DIMENSIONS:
            check_choice(NAMED_DIMENSIONS[name], value, map(str, labels))
            dataset = dataset.isel({name: list(labels).index(value)})
        else:
            dataset = dataset.isel({name: int(np.abs(labels - value).argmin())})
    return dataset


def middle_plane(dataset: xr.Dataset) -> xr.Dataset:
    """Axes beyond the second are fixed at their middle value, which the caption then names."""
    return dataset.isel({axis: dataset.sizes[axis] // 2 for axis in swept_axes(dataset)[2:]})


def drawn_part(dataset: xr.Dataset, variable: str, most: int = MOST_CELLS_A_SIDE) -> tuple[xr.Dataset, list[str]]:
    """`variable`, the classes and the doubt, still lazy, over one or two axes.

    A large plane is thinned to every k-th cell. An average of classes or periods would be one that no cell has.
    Of coexisting attractors, a plane shows the first rank that is left.
    """
    if variable in OUTPUTS and variable not in dataset and not is_multistability(dataset):
        raise InputError(
            f"this result holds only {', '.join(map(str, dataset.data_vars))}. "
            f"For {variable}, sweep with it among --variables (variables=)."
        )
    check_choice("variable", variable, map(str, dataset.data_vars))
    axes = swept_axes(dataset, variable)
    if not axes:
        raise InputError("there is nothing to draw: this result has no axis with more than one value.")
    if len(axes) > 2:
        raise InputError(
            f"a picture has two axes, but this result has {', '.join(axes)}. "
            f"Fix the others with ds.sel({axes[2]}=...), or with --at {axes[2]}=VALUE on the command line."
        )
    names = dict.fromkeys([variable, "spectrum_class", "doubtful", "attractors", "doubtful_share"])
    if variable == "mle" and len(axes) == 2 and timing_of(dataset).zeros_on_a_cycle is not None:
        names |= dict.fromkeys(["lyapunov"] * ("lyapunov" in dataset and "exponent" in dataset["lyapunov"].dims))
    part = dataset[[name for name in names if name in dataset.data_vars]]
    if is_multistability(dataset) and "rank" in part.dims:
        part = part.isel(rank=0)
    part = part.isel({axis: 0 for axis, size in part.sizes.items() if size == 1})
    most = most if len(axes) == 2 else _MOST_CELLS_A_LINE
    part = part.isel({axis: slice(None, None, math.ceil(part.sizes[axis] / most)) for axis in axes})
    return part, axes


def fixed_values(dataset: xr.Dataset) -> dict[str, float]:
    """The parameters that were not swept, and the axes that have been fixed since."""
    fixed = json.loads(dataset.attrs.get("params", "{}"))
    for name in json.loads(dataset.attrs.get("axes", "[]")):
        if name in dataset.coords and dataset[name].size == 1:
            fixed[name] = dataset[name].values.item()
    return dict(fixed)


def only_swept(dataset: xr.Dataset, variable: str) -> tuple[xr.Dataset, list[str]]:
    """Without the axes that have one value; and the names of the others."""
    axes = swept_axes(dataset, variable)
    return dataset.isel({axis: 0 for axis in dataset[variable].dims if axis not in axes}), axes


def caption(dataset: xr.Dataset, text: Typesetter, subject: str = "", first: Container[str] = ()) -> str:
    """The model's name, what is shown of it, and the values that are fixed, beginning with those named in `first`."""
    fixed = sorted(fixed_values(dataset).items(), key=lambda item: item[0] not in first)
    values = [text.equation(name, value) for name, value in fixed]
    listing = ", ".join(values if len(values) <= _MOST_VALUES else [*values[: _MOST_VALUES - 1], "..."])
    listing = "; ".join(filter(None, [listing, timing_of(dataset).step_note]))
    name = str(dataset.attrs.get("model_name", ""))
    name = "" if name in UNNAMED else text.text(name[:_LONGEST_NAME])
    return ": ".join(filter(None, [", ".join(filter(None, [name, subject])), listing]))


def describe(array: xr.DataArray, text: Typesetter, dataset: xr.Dataset | None = None) -> str:
    """What a variable of `dataset` is, with the state variable, the exponent or the rank that was picked."""
    name, timing = str(array.name), timing_of(dataset)
    extra = OUTPUTS[name].dimensions if name in OUTPUTS else EXTRA_DIMENSIONS
    picked = [array[key].item() for key in extra if key in array.coords and not array[key].ndim]
    own = text.labels.get(name, array.attrs.get("long_name"))
    words = text.name(name) if own is None else text.label(str(own))
    if name in OUTPUTS and own == OUTPUTS[name].long_name:
        if picked and name in _OF_ONE_EXPONENT:
            words, picked = rf"{_OF_ONE_EXPONENT[name]} $\lambda_{{{picked[0]}}}$", []
        if name == "mle" and dataset is not None and skips_zeros(dataset) and array.ndim == 2:
            words = "largest nonzero exponent"
        if name in _WITH_RATE_UNIT:
            words += timing.rate_unit
        elif name == "first_passage" and "condition" in array.attrs:
            words = f"first {timing.clock} with {text.text(array.attrs['condition'][:_LONGEST_NAME])}"
        elif name == "period":
            words = timing.period_label(text.symbol) or words
    is_ranked = dataset is not None and is_multistability(dataset) and is_of_an_attractor(name)
    rank = [f"rank {array['rank'].item()}"] if is_ranked and "rank" in array.coords and not array["rank"].ndim else []
    return ": ".join([*rank, *map(text.name, picked), words])


def skips_zeros(dataset: xr.Dataset) -> bool:
    """Whether `leading_exponent` can tell more than `mle`, which is 0 on every limit cycle of a flow."""
    has_spectrum = {"lyapunov", "spectrum_class"} <= {*dataset.data_vars} and dataset.sizes.get("exponent", 0) > 1
    return has_spectrum and timing_of(dataset).zeros_on_a_cycle is not None


def leading_exponent(dataset: xr.Dataset, axes: Sequence[str]) -> Any:
    """The largest exponent, once those that a limit cycle or a torus must have at zero are left out."""
    exponents, classes = (dataset[name].transpose(*axes, ...).values for name in ("lyapunov", "spectrum_class"))
    on_a_cycle = timing_of(dataset).zeros_on_a_cycle or 0
    is_sure = ~dataset["doubtful"].transpose(*axes).values if "doubtful" in dataset else True
    # A doubtful torus is mostly a slow cycle or weak chaos, whose second exponent is what tells.
    moves = [classes == SpectrumClass.LIMIT_CYCLE, classes == SpectrumClass.TORUS]
    zeros = np.select(moves, [on_a_cycle, on_a_cycle + np.int8(1) * is_sure]).clip(max=exponents.shape[-1] - 1)
    is_zero = np.argsort(np.argsort(np.abs(exponents), axis=-1, kind="stable"), axis=-1) < zeros[..., None]
    return np.where(is_zero, -np.inf, exponents).max(-1)


def is_of_an_attractor(variable: str) -> bool:
    """And not of a whole cell of a multistability result."""
    return variable not in MULTISTABILITY_OUTPUTS or MULTISTABILITY_OUTPUTS[variable].ranked


def period_in_words(attractor: xr.Dataset, text: Typesetter | None = None) -> str:
    """Of one attractor, to follow its class; "" if it has no period."""
    period = attractor["period"].item()
    return f", {timing_of(attractor).period_in_words(period, text.symbol if text else str)}" if period else ""
