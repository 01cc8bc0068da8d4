"""Read `name=value`, `name=start:stop:count[:log or :lin]` and `name=value,value,...` from the command line."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import lyapmap as lm
from lyapmap.cli.options import thousands_advice
from lyapmap.errors import InputError, check_count, warn_of_slip

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from lyapmap.models.model import Model

# What tells MATLAB's start:step:stop from start:stop:count. See _is_likelier_a_step.
_FEW_VALUES = 10
_MOST_LIKELY_STOP = 30
_MOST_LIKELY_STEPS = 5000
_LARGEST_LIKELY_STEP = 0.25
_ONLY_FOR_FLOWS = {
    "time": "Give --steps instead.",
    "transient_time": "Give --transient instead.",
    "time_step": "A step in its formulas is a parameter, and is set as NAME=VALUE.",
    "tolerance": "Its steps have no error.",
    "section": "Its orbit is made of points already.",
    **dict.fromkeys(("maxima_of", "maxima_above"), "Its period counts steps."),
}


@dataclass(frozen=True)
class Range:
    start: float
    stop: float
    count: int | None = None
    log: bool = False
    listed: tuple[float, ...] = ()

    def values(self, default_count: int) -> NDArray[np.float64]:
        import numpy as np

        if self.listed:
            return np.array(self.listed)
        spacing = np.geomspace if self.log else np.linspace
        return spacing(self.start, self.stop, self.count or default_count)


@dataclass(frozen=True)
class Assignments:
    """A model with the command line's fixed values applied, and the ranges in the order given."""

    model: Model
    ranges: dict[str, Range] = field(default_factory=dict)
    fixed: frozenset[str] = frozenset()

    def timed(self, settings: dict[str, Any]) -> Assignments:
        """With the time step that is taken out of a command's `settings`. A map refuses the options of flows."""
        from lyapmap.models.values import time_step_of, with_time_step

        for name, advice in _ONLY_FOR_FLOWS.items():
            if settings.get(name) is not None:
                time_step_of(self.model, f"--{name.replace('_', '-')}", advice)
        return replace(self, model=with_time_step(self.model, settings.pop("time_step"), settings.pop("tolerance")))

    def split_starts(self) -> tuple[Assignments, dict[str, tuple[float, float]]]:
        """A state variable's range with no count says where starts are sampled, and is no axis."""
        starts = {name: span for name, span in self.ranges.items() if name in self.model.variables and not span.count}
        if spaced := [name for name, span in starts.items() if span.log]:
            raise InputError(f"starts are spread evenly, so the range of {spaced[0]} cannot have :log.")
        axes = {name: span for name, span in self.ranges.items() if name not in starts}
        rest = replace(self, ranges=axes, fixed=self.fixed | {*starts} & {*self.model.plane})
        return rest, {name: (span.start, span.stop) for name, span in starts.items()}

    def ranges_or_plane(self) -> dict[str, Range]:
        """The ranges given or, if there are none, those of the model's default plane that were not fixed."""
        ranges = self.ranges or {
            name: Range(*ends) for name, ends in self.model.plane.items() if name not in self.fixed
        }
        if not ranges:
            example = next(iter(self.model.params), self.model.variables[0])
            raise InputError(f"nothing to sweep: give a range such as {example}=0:1:256.")
        return ranges

    def axes(self, default_count: int = 512) -> dict[str, NDArray[np.float64]]:
        return {name: span.values(default_count) for name, span in self.ranges_or_plane().items()}


def read_assignments(model_name: str, words: Sequence[str]) -> Assignments:
    if "=" in model_name and not os.path.exists(model_name):
        raise InputError(f"the model comes first, before values such as {model_name}.")
    return apply_assignments(lm.load_model(model_name), words)


def apply_assignments(model: Model, words: Sequence[str]) -> Assignments:
    from lyapmap.formulas.text.parser import parse_number
    from lyapmap.models.values import known_name, with_values

    params: dict[str, float] = {}
    initial: dict[str, float | str] = {}
    ranges: dict[str, Range] = {}
    for word in words:
        given, equals, text = word.partition("=")
        if not (given and equals and text):
            raise InputError(f"cannot read {word!r}: write name=value or name=start:stop:count, with no spaces.")
        name = known_name(model, given.strip(), variables=True)
        if name in params or name in initial or name in ranges:
            raise InputError(f"{name} is given twice.")
        if (ends := re.fullmatch(r"(\d*\.?\d+)[-\u2013](\d*\.?\d+)", text)) and float(ends[1]) < float(ends[2]):
            raise InputError(
                f"{word} is ambiguous: write {name}={ends[1]}:{ends[2]} for a range, or ({text}) to subtract."
            )
        if ":" in text:
            ranges[name] = _read_range(name, text)
        elif "," in text and "(" not in text:
            ranges[name] = _read_list(name, text)
        elif name in model.params:
            params[name] = parse_number(text, f"value of {name}")
        else:
            initial[name] = text
    return Assignments(with_values(model, params, initial), ranges, frozenset([*params, *initial]))


def _read_list(name: str, text: str) -> Range:
    from lyapmap.formulas.text.parser import parse_number

    if re.fullmatch(r"\W?\d+,\d+", text):
        left, right = text.split(",")
        raise InputError(
            f"{name}={text} is ambiguous: write {left}.{right} for one value, or {left}.0,{right}.0 for two."
        )
    values = tuple(parse_number(part, f"values of {name}") for part in text.split(","))
    return Range(min(values), max(values), len(values), listed=values)


def _read_range(name: str, text: str) -> Range:
    from lyapmap.formulas.text.parser import parse_number

    parts = text.split(":")
    spacing = parts.pop() if parts[-1] in ("log", "lin") else None
    if len(parts) not in (2, 3):
        raise InputError(f"cannot read {name}={text}: write {name}=start:stop:count, with :log after it if wanted.")
    if len(parts) == 3 and (advice := thousands_advice(parts[2])):
        raise InputError(f"the count in {name}={text}: {advice}")
    start, stop, *last = (parse_number(part, f"range of {name}") for part in parts)
    if spacing == "log" and not (min(start, stop) > 0 or max(start, stop) < 0):
        raise InputError(f"the log range of {name} must not include or cross zero.")
    by_step = _by_step(name, parts[0], start, stop, *last) if last and not spacing else ""
    try:
        count = _checked_count(name, text, start == stop, *last)
    except InputError as error:
        raise InputError(f"{error} {by_step}".strip()) from None
    if count and by_step and _is_likelier_a_step(start, stop, count):
        warn_of_slip(
            f"{name}={text} is read as start:stop:count, so as {count} values from {parts[0]} to {parts[1]}. "
            f"{by_step} To keep this reading, write {name}={text}:lin."
        )
    return Range(start, stop, count, spacing == "log")


def _checked_count(name: str, text: str, has_no_width: bool, given: float | None = None) -> int | None:
    from lyapmap.models.values import MAX_AXIS_LENGTH

    count = None
    if given is not None:
        shown = int(given) if given.is_integer() else given
        count = check_count(f"the count in {name}=start:stop:count", shown, 1, MAX_AXIS_LENGTH)
    # Both are what MATLAB's start:step:stop gives, as in 1:1:4 and 0:0.1:1.
    if has_no_width != (count == 1):
        fault = "has no width" if has_no_width else "has two ends but one value"
        one = text.partition(":")[0]
        raise InputError(f"{name}={text} {fault}: a range is start:stop:count, and one value is {name}={one}.")
    return count


def _by_step(name: str, first: str, start: float, step: float, stop: float) -> str:
    """How to write what MATLAB means by start:step:stop; "" if that is no range."""
    from lyapmap.models.values import MAX_AXIS_LENGTH

    if not step or not 2 <= (stop - start) / step < MAX_AXIS_LENGTH:
        return ""
    steps = math.floor(round((stop - start) / step, 6))
    end = stop if math.isclose(steps, (stop - start) / step) else start + steps * step
    return f"For MATLAB's start:step:stop write {name}={first}:{end:.12g}:{steps + 1}."


def _is_likelier_a_step(start: float, middle: float, last: int) -> bool:
    """Yes for 2.5:0.01:4, 13:0.1:25 and 0:0.1:4. No for 13:25:1024, 1:0.5:64 and 0:0.1:50."""
    steps = (last - start) / middle
    if 0 < middle < start:  # the range would run downward
        return last <= _FEW_VALUES or (_FEW_VALUES * middle < start and steps <= _MOST_LIKELY_STEPS)
    fine = abs(middle) <= _LARGEST_LIKELY_STEP and steps >= _FEW_VALUES and math.isclose(steps, round(steps))
    return fine and last <= _MOST_LIKELY_STOP and last * abs(middle) <= _FEW_VALUES * _LARGEST_LIKELY_STEP
