"""Check the parameter values, start values and axes that a caller gives for a model."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.errors import InputError
from lyapmap.formulas.numbers import Formula, as_number
from lyapmap.formulas.parser import name_suggestion, normalise
from lyapmap.maps.model import Map

MAX_AXES = 8
MAX_AXIS_LENGTH = 2**24


def known_name(model: Map, name: object, *, params: bool = True, variables: bool = False) -> str:
    """`name` in the model's own spelling, if it is a parameter or a variable as allowed; else InputError."""
    groups = {"parameter": list(model.params)} if params else {}
    groups |= {"variable": list(model.variables)} if variables else {}
    known = [member for group in groups.values() for member in group]
    if isinstance(name, str) and normalise(name) in known:
        return normalise(name)
    listing = "; its ".join(f"{kind}s are {', '.join(group) or 'none'}" for kind, group in groups.items())
    hint = name_suggestion(name, known)
    if name in model.variables or name in model.params:
        hint = " (it is a state variable)" if params else " (it is a parameter)"
    raise InputError(f"{model.name} has no {next(iter(groups))} {name!r}{hint}. Its {listing}.")


def _entries(table: Mapping[str, Any] | None, what: str, example: str) -> Mapping[str, Any]:
    if table is not None and not isinstance(table, Mapping):
        raise InputError(f"{what} must be a dict such as {example}, not a {type(table).__name__}.")
    return table or {}


def with_values(
    model: Map, params: Mapping[str, Formula] | None = None, initial: Mapping[str, Formula] | None = None
) -> Map:
    """The same map with other default parameters and start values."""
    new_params = {
        known_name(model, name): as_number(value, f"parameter {name}", InputError)
        for name, value in _entries(params, "params", "{'a': 1.4}").items()
    }
    new_initial = {
        known_name(model, name, params=False, variables=True): (
            value if isinstance(value, str) else as_number(value, f"the start value of {name}", InputError)
        )
        for name, value in _entries(initial, "initial", "{'x': 0.1}").items()
    }
    if not new_params and not new_initial:
        return model
    changes = {"params": {**model.params, **new_params}, "initial": {**model.initial, **new_initial}}
    return Map.from_dict(model.to_dict() | changes)


def check_start(model: Map, swept: Collection[str] = ()) -> None:
    """Raise InputError if a variable has neither a start value nor an axis."""
    if missing := [name for name in model.variables if name not in model.initial and name not in swept]:
        raise InputError(
            f"{model.name} has no start value for {', '.join(missing)}. Give initial={{{missing[0]!r}: ...}} in "
            f"Python, {missing[0]}=VALUE on the command line, or [initial] in the model file."
        )


def checked_axes(
    model: Map, axes: Mapping[str, ArrayLike] | None, outputs: Collection[str] = (), *, variables: bool = True
) -> dict[str, NDArray[np.float64]]:
    """The axes as float arrays. `outputs` are the names that the result needs for itself."""
    axes = _entries(axes, "axes", "{'a': np.linspace(0, 1, 256)}")
    if len(axes) > MAX_AXES:
        raise InputError(f"{len(axes)} axes were given; the limit is {MAX_AXES}.")
    checked = {}
    for given, values in axes.items():
        name = known_name(model, given, variables=variables)
        if name in outputs:
            raise InputError(f"the axis {name!r} collides with an output of the same name; rename it in the model.")
        checked[name] = _axis_values(name, values)
    return checked


def _axis_values(name: str, values: Any) -> NDArray[np.float64]:
    try:
        length = len(values)
    except TypeError:
        raise InputError(f"axis {name} must be an array of values; fix a single value with params=.") from None
    if length > MAX_AXIS_LENGTH:
        raise InputError(f"axis {name} has {length:,} values; the limit is {MAX_AXIS_LENGTH:,}.")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"axis {name} must hold real numbers, such as np.linspace(0, 1, 256).") from None
    if array.ndim != 1:
        raise InputError(f"axis {name} must be one-dimensional, but its shape is {array.shape}.")
    if not array.size:
        raise InputError(f"axis {name} is empty.")
    if not np.isfinite(array).all():
        position = int(np.argmin(np.isfinite(array)))
        kind = "NaN" if np.isnan(array[position]) else "an infinity"
        raise InputError(f"axis {name} holds {kind} at position {position}; every value must be finite.")
    return array


def checked_limits(limits: Any) -> tuple[float, float]:
    if not isinstance(limits, tuple | list) or len(limits) != 2:
        raise InputError(f"limits must be (low, high), not {limits!r}.")
    low, high = (as_number(end, "a limit", InputError) for end in limits)
    if not low < high:
        raise InputError(f"limits must be (low, high) with low < high, not {limits!r}.")
    return low, high
