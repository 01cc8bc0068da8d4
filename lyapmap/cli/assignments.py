"""Read `name=value`, `name=start:stop:count[:log]` and `name=value,value,...` from the command line."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from lyapmap.errors import InputError, check_count

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from lyapmap.maps.model import Map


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

    model: Map
    ranges: dict[str, Range] = field(default_factory=dict)
    fixed: frozenset[str] = frozenset()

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
    from lyapmap.maps.loading import load_model

    if "=" in model_name and not os.path.exists(model_name):
        raise InputError(f"the model comes first, before values such as {model_name}.")
    return apply_assignments(load_model(model_name), words)


def apply_assignments(model: Map, words: Sequence[str]) -> Assignments:
    from lyapmap.formulas.parser import parse_number
    from lyapmap.maps.values import known_name, with_values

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
    from lyapmap.formulas.parser import parse_number

    if re.fullmatch(r"\W?\d+,\d+", text):
        left, right = text.split(",")
        raise InputError(
            f"{name}={text} is ambiguous: write {left}.{right} for one value, or {left}.0,{right}.0 for two."
        )
    values = tuple(parse_number(part, f"values of {name}") for part in text.split(","))
    return Range(min(values), max(values), len(values), listed=values)


def _read_range(name: str, text: str) -> Range:
    from lyapmap.formulas.parser import parse_number
    from lyapmap.maps.values import MAX_AXIS_LENGTH

    parts = text.split(":")
    log = parts[-1] == "log"
    if len(parts) - log not in (2, 3):
        raise InputError(f"cannot read {name}={text}: write {name}=start:stop:count, with :log after it if wanted.")
    start, stop, *counts = (parse_number(part, f"range of {name}") for part in parts[: len(parts) - log])
    if log and not (min(start, stop) > 0 or max(start, stop) < 0):
        raise InputError(f"the log range of {name} must not include or cross zero.")
    count = None
    if counts:
        given = int(counts[0]) if counts[0].is_integer() else counts[0]
        count = check_count(f"the count in {name}=start:stop:count", given, 1, MAX_AXIS_LENGTH)
    # Both are what MATLAB's start:step:stop gives, as in 1:1:4 and 0:0.1:1.
    if (start == stop) != (count == 1):
        fault = "has no width" if start == stop else "has two ends but one value"
        raise InputError(f"{name}={text} {fault}: a range is start:stop:count, and one value is {name}={parts[0]}.")
    return Range(start, stop, count, log)
