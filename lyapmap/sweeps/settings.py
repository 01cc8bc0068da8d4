"""How long and how each orbit of a job runs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from lyapmap.errors import InputError, check_choice, check_count
from lyapmap.formulas.text.numbers import as_number
from lyapmap.models.map import MAP

MAX_STEPS = 10**12


@dataclass(frozen=True)
class Settings:
    transient: int = MAP.lengths.sweep[0]
    steps: int = MAP.lengths.sweep[1]
    precision: str = "float64"
    early_exit: bool = True
    zero_tolerance: float | None = None
    follow: str | None = None  # "up" or "down"
    along: str | None = None  # the axis that is followed
    max_steps: int | None = None  # in all, for cells that are in doubt
    finite_time: bool = False
    maxima_of: str | None = None  # the variable by whose maxima a flow's period is counted
    maxima_above: float | None = None  # only those above this level count
    # For a flow with no step: the unit that the steps count, unless it is each cell's own; and the lengths as given.
    time_step: float | None = None
    given: dict[str, Any] | None = field(default=None, hash=False)

    @property
    def word(self) -> str:
        """The type of the results, and of all that is not measured by a draft."""
        return "float64" if self.precision == "mixed" else self.precision

    def checked(self) -> Settings:
        precision = getattr(self.precision, "__name__", str(self.precision))
        check_choice("precision", precision, ("float64", "mixed", "float32"))
        tolerance = self.zero_tolerance
        if tolerance is not None and (tolerance := as_number(tolerance, "zero_tolerance", InputError)) < 0:
            raise InputError(f"zero_tolerance must not be negative, but it is {tolerance}.")
        if self.follow is not None:
            check_choice("direction to follow", self.follow, ("up", "down"))
        elif self.along is not None:
            raise InputError("along names the axis to follow, so it needs follow to be 'up' or 'down'.")
        checked = replace(
            self,
            transient=check_count("transient", self.transient, 0, MAX_STEPS),
            steps=check_count("steps", self.steps, 1, MAX_STEPS),
            precision=precision,
            early_exit=checked_flag("early_exit", self.early_exit),
            zero_tolerance=tolerance,
            maxima_above=None
            if self.maxima_above is None
            else as_number(self.maxima_above, "maxima_above", InputError),
            finite_time=checked_flag("finite_time", self.finite_time),
        )
        return checked if self.max_steps is None else checked._with_checked_max_steps()

    def _with_checked_max_steps(self) -> Settings:
        if self.finite_time:
            raise InputError("finite_time is the mean over a fixed number of steps, so it cannot go with max_steps.")
        max_steps, first = check_count("max_steps", self.max_steps, 1, MAX_STEPS), self.transient + self.steps
        if max_steps < 2 * first:
            raise InputError(
                f"max_steps counts all steps, and doubtful cells are measured afresh, so it must be at least twice the "
                f"transient and the steps together: {2 * first:,}, not {max_steps:,}."
            )
        return replace(self, max_steps=max_steps)


def checked_flag(what: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{what} must be True or False, not {value!r}.")
    return bool(value)
