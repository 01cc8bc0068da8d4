"""Turn the lengths that a caller gives, as steps or as times, into the steps of a plan and their unit."""

import math
from numbers import Real
from typing import Any

from lyapmap.errors import InputError
from lyapmap.formulas.text.numbers import Formula, as_number
from lyapmap.models.model import Model, formulas_of, kind_of
from lyapmap.models.values import time_step_of
from lyapmap.sweeps.settings import MAX_STEPS
from lyapmap.systems.flow import SAME_COUNT, USUAL_STEP

LENGTHS = "transient", "steps", "transient_time", "time"
_MOST_UNITS = 2**22  # into which a time is cut; with more, a segment of a run could be shorter than one step


def in_steps(
    model: Model,
    transient: int | None = None,
    steps: int | None = None,
    transient_time: Formula | None = None,
    time: Formula | None = None,
    usual: tuple[int, int] | None = None,
    max_steps: int | None = None,
    unit: float | None = None,
) -> dict[str, Any]:
    """These fields of `Settings`. What is not given is `usual`, or else that of a sweep.

    A flow with no step counts in `unit`; or, if it is given any steps, in the usual step; or in a part of its `time`.
    With none of these the unit is left open, for each cell's own time scale.
    """
    usual = usual or kind_of(model).lengths.sweep
    counts = transient, steps
    times = (
        _time(model, "transient_time", transient_time, "transient", transient),
        _time(model, "time", time, "steps", steps),
    )
    if formulas_of(model).has_step:
        return _counted(counts, times, usual, time_step_of(model, "time") if times != (None, None) else 1)
    given: dict[str, Any] = dict(zip(LENGTHS, (*counts, *times), strict=True))
    own = {"given": {name: _plain(value) for name, value in given.items() if isinstance(value, Real)} or None}
    if counts != (None, None):
        unit = USUAL_STEP
    elif unit is None and (time := times[1]) is not None:
        times = time if times[0] is None else times[0], time
        unit = max(min(USUAL_STEP, time / usual[1]), time / _MOST_UNITS)
        if isinstance(max_steps, Real) and max_steps * unit < 2 * (times[0] + time) <= max_steps * USUAL_STEP:
            unit = USUAL_STEP  # in which this `max_steps` was meant
    elif unit is None:
        return {"transient": 0 if times[0] == 0 else usual[0], "steps": usual[1], "time_step": None, **own}
    return _counted(counts, times, usual, unit) | {"time_step": unit, **own}


def _plain(number: Any) -> float:
    return int(number) if float(number).is_integer() else float(number)


def _time(model: Model, name: str, time: Formula | None, count_name: str, count: int | None) -> float | None:
    if time is None:
        return None
    time_step_of(model, name, f"Give {count_name} instead.")
    if count is not None:
        raise InputError(f"{count_name} and {name} say the same in two ways; give one of them.")
    time = as_number(time, name, InputError)
    if time < 0 or (time == 0 and name == "time"):
        raise InputError(f"{name} must be positive, not {time:g}.")
    return time


def _counted(
    counts: tuple[int | None, ...], times: tuple[float | None, ...], usual: tuple[int, int], unit: float
) -> dict[str, Any]:
    lengths = {}
    for name, time_name, count, time, default in zip(
        ("transient", "steps"), ("transient_time", "time"), counts, times, usual, strict=True
    ):
        if time is not None and time > MAX_STEPS * unit:
            raise InputError(f"{time_name} is {time:g}, which is more than {MAX_STEPS:,} steps of {unit:g}.")
        lengths[name] = math.ceil(time / unit * SAME_COUNT) if time is not None else default if count is None else count
    return lengths
