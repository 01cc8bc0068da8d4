"""Check the parameter values, start values and axes that a caller gives for a model."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.errors import InputError, held_slips, warn_of_slip
from lyapmap.formulas.noise import SEED
from lyapmap.formulas.text.hints import name_suggestion
from lyapmap.formulas.text.numbers import MAX_AXIS_LENGTH as MAX_AXIS_LENGTH
from lyapmap.formulas.text.numbers import Formula, as_number, ends_of, looks_like_a_count
from lyapmap.formulas.text.slips import typing_slips
from lyapmap.formulas.text.tokens import matching_name, names_in, normalise
from lyapmap.models.model import Model, formulas_of, kind_of, model_from_dict, model_from_keys, observable_table
from lyapmap.systems.noise import check_seeds

MAX_AXES = 8
_EXAMPLE_COUNT = 256
_FEWEST_LIKELY_STEPS = 10

Given = Mapping[str, Formula] | None  # what a caller passes as params= or initial=


def known_name(model: Model, name: object, *, params: bool = True, variables: bool = False) -> str:
    """`name` in the model's own spelling, if it is a parameter or a variable as allowed; else InputError."""
    groups = {"parameter": list(model.params)} if params else {}
    groups |= {"variable": list(model.variables)} if variables else {}
    known = [member for group in groups.values() for member in group]
    if isinstance(name, str) and (found := matching_name(normalise(name), known)):
        return found
    listing = "; its ".join(f"{kind}s are {', '.join(group) or 'none'}" for kind, group in groups.items())
    hint = name_suggestion(name, known)
    if name in model.variables or name in model.params:
        hint = " (it is a state variable)" if params else " (it is a parameter)"
    raise InputError(f"{model.name} has no {next(iter(groups))} {name!r}{hint}. Its {listing}.")


def _entries(table: Mapping[str, Any] | None, what: str, example: str) -> Mapping[str, Any]:
    if table is not None and not isinstance(table, Mapping):
        raise InputError(f"{what} must be a dict such as {example}, not a {type(table).__name__}.")
    return table or {}


def with_values(model: Model, params: Given = None, initial: Given = None) -> Model:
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
    changed = model_from_dict(model.to_dict() | changes)
    for name, formula in new_initial.items():
        for slip in typing_slips(formula) if isinstance(formula, str) else ():
            warn_of_slip(f"start value of {name}: {slip}")
    return changed


def with_quantities(model: Model, observe: Given = None, first_passage: str | None = None) -> Model:
    """The same model with further observables, and with another first passage."""
    if observe is None and first_passage is None:
        return model
    changes: dict[str, Any] = {"observe": {**model.observe, **observable_table(observe)}}
    changes |= {} if first_passage is None else {"first_passage": first_passage}
    with held_slips() as known:
        model_from_keys(model.to_dict())
    with held_slips() as slips:
        changed = model_from_keys(model.to_dict() | changes)
    for slip in (slip for slip in slips if slip not in known):
        warn_of_slip(slip)
    return changed


def time_step_of(model: Model, option: str, advice: str = "") -> float:
    """For an option that needs continuous time, which a map refuses."""
    if (step := formulas_of(model).time_step) is None:
        raise InputError(f"{option} is for flows, and {model.name} is a {kind_of(model).terms.model}. {advice}".strip())
    return step


def with_time_step(model: Model, step: Formula | None, tolerance: Formula | None = None) -> Model:
    changes = {key: value for key, value in (("step", step), ("tolerance", tolerance)) if value is not None}
    if not changes:
        return model
    time_step_of(model, "time_step" if "step" in changes else "tolerance")
    data, table = model.to_dict(), str(kind_of(model).table)
    return model_from_dict(data | {table: data[table] | changes})


def check_start(model: Model, swept: Collection[str] = ()) -> None:
    """Raise InputError if a variable has neither a start value nor an axis."""
    if missing := [name for name in model.variables if name not in model.initial and name not in swept]:
        raise InputError(
            f"{model.name} has no start value for {', '.join(missing)}. Give initial={{{missing[0]!r}: ...}} in "
            f"Python, {missing[0]}=VALUE on the command line, or [initial] in the model file."
        )


def checked_axes(
    model: Model, axes: Mapping[str, ArrayLike] | None, outputs: Collection[str] = (), *, variables: bool = True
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
        if name == SEED and formulas_of(model).is_noisy:
            check_seeds(checked[name])
        if isinstance(values, tuple) and (spaced := _as_a_range(values)):
            listed = ", ".join(map(str, values))
            warn_of_slip(
                f"axis {name}: ({listed}) is read as just these {len(values)} values. For a range write {spaced}; "
                f"if these values are meant, give them as the list [{listed}]."
            )
    return checked


def _as_a_range(values: tuple[Any, ...]) -> str | None:
    """The array that was probably meant by a tuple of two ends, with or without a count or a step."""
    if len(values) not in (2, 3) or not all(isinstance(value, numbers.Real) for value in values):
        return None
    low, high, *rest = values
    if not rest or looks_like_a_count(*values):
        return f"np.linspace({low}, {high}, {int(rest[0]) if rest else _EXAMPLE_COUNT})"
    end, step = (high, rest[0]) if high > low else (rest[0], high)  # NumPy's order, or MATLAB's
    if step * _FEWEST_LIKELY_STEPS <= end - low < step * MAX_AXIS_LENGTH:
        return f"np.linspace({low}, {end}, {round((end - low) / step) + 1})"
    return None


def warn_of_idle_axes(model: Model, axes: Collection[str]) -> None:
    """Warn of each axis along which no orbit can change."""
    formulas = formulas_of(model)
    starts = [formula for name, formula in formulas.start.items() if name not in axes]
    acting = *formulas.step, *formulas.reset_formulas, *formulas.quantities, *starts
    used = {name for formula in acting for name in formula.symbols}
    # The graph drops a term such as 0*k, which is how one says that an idle axis is meant.
    used |= {name for text in model.equations.values() for name in names_in(str(text), formulas.value_names)}
    for name in axes:
        if name not in used:
            warn_of_slip(
                f"axis {name}: no equation or start value of {model.name} uses {name}, so the result is the same all "
                f"along it. If {name} should act, put it into a formula; if not, add + 0*{name} or drop the axis."
            )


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
    low, high = ends_of(limits, "the limits", InputError)
    if not low < high:
        raise InputError(f"limits must be (low, high) with low < high, not {(low, high)}.")
    return low, high
