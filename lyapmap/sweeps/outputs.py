"""The variables of a sweep's Dataset."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from lyapmap.kernels import results
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.results import SpectrumClass as SpectrumClass
from lyapmap.models.model import Model, kind_of


def flag_attributes(classes: type[IntEnum]) -> dict[str, Any]:
    """The CF attributes that name the members of `classes`."""
    return {
        "flag_values": [member.value for member in classes],
        "flag_meanings": " ".join(member.name.lower() for member in classes),
    }


@dataclass(frozen=True)
class Output:
    field: Field[Any]  # which gives it its name, its meaning and any last dimension
    dtype: str | None = None  # None: the sweep's precision
    only_for: Literal["populations", "maps", "flows", "flows with their own steps"] | None = None
    asked_by: Literal["observe", "first_passage"] | None = None  # the key that a model needs for it
    by_default: bool = True
    ranked: bool = False  # it has the dimension `rank`, before the field's
    since: int = 1  # the engine revision that brought it

    @property
    def long_name(self) -> str:
        return self.field.meaning

    @property
    def dimensions(self) -> tuple[str, ...]:
        """Those that follow the axes."""
        return (*(["rank"] if self.ranked else []), *map(str, self.field.shape))

    def why_not_for(self, model: Model) -> str | None:
        if self.asked_by and not getattr(model, self.asked_by):
            return f"needs {self.asked_by}= (--{self.asked_by.replace('_', '-')}), or that key in the model file"
        if self.only_for == "populations":
            return None if model.populations else f"needs a population model; set populations = true in {model.name}"
        if self.only_for and self.field.name not in kind_of(model).outputs:
            kind = kind_of(model).terms.model
            return f"is for {self.only_for}, and {model.name} is {'not one' if kind in self.only_for else f'a {kind}'}"
        return None

    def storage_type(self, precision: str) -> np.dtype[Any]:
        return np.dtype(self.dtype or precision)

    @property
    def pending_value(self) -> float:
        """What a cell holds until it is computed."""
        return 0 if self.dtype else np.nan


def _by_name(*outputs: Output) -> dict[str, Output]:
    return {output.field.name: output for output in outputs}


OUTPUTS = _by_name(
    Output(results.MLE),
    Output(results.MLE_ERROR),
    Output(results.SPECTRUM),
    Output(results.DIMENSION),
    Output(results.CLASS, "int8"),
    Output(results.PERIOD, "int16"),
    Output(results.MEAN),
    Output(results.MIN),
    Output(results.MAX),
    Output(results.FINAL),
    Output(results.EXTINCT, "bool", only_for="populations"),
    Output(results.NEGATIVE, "bool", only_for="populations"),
    Output(results.ERRORS, since=2),
    Output(results.DOUBTFUL, "bool", since=2),
    Output(results.INVASION, only_for="populations", since=2),
    Output(results.PERIOD_TIME, only_for="flows", since=2),
    Output(results.STEP_ERROR, only_for="flows", since=2),
    Output(results.REASON, "int8", since=3),
    Output(results.TIME_STEP, only_for="flows with their own steps", since=5),
    *(Output(field, asked_by="observe", since=5) for field in results.OBSERVED),
    Output(results.PASSAGE, asked_by="first_passage", since=5),
    Output(results.ROTATION, only_for="maps", by_default=False),
)
# A later output gives way to an axis of its name, which an earlier release accepted.
RESERVED_NAMES = frozenset([*(name for name, output in OUTPUTS.items() if output.since == 1), "exponent", "variable"])

# What the kernels also give, for telling attractors apart.
INNER_OUTPUTS = _by_name(
    *map(Output, (results.LAP, results.CENTRE, results.REACH, results.STRETCH, results.FINAL_TIME))
)
_OF_AN_ATTRACTOR = ("spectrum_class", "period", "period_time", "mle", "mean", "min", "max", "final", "extinct")
MULTISTABILITY_OUTPUTS = _by_name(
    Output(Field("attractors", "number of attractors"), "int16"),
    Output(Field("share", "share of the starts"), ranked=True),
    *(replace(OUTPUTS[name], ranked=True) for name in _OF_AN_ATTRACTOR),
    Output(Field("continuum", "a continuum of fixed points or cycles"), "bool", ranked=True, since=3),
    Output(Field("diverged_share", "share of the starts that diverged")),
    Output(Field("doubtful_share", "share of the starts that are in doubt")),
    OUTPUTS["step_error"],
)
RESERVED_WITH_STARTS = RESERVED_NAMES | {
    "rank",
    *(name for name, one in MULTISTABILITY_OUTPUTS.items() if one.since < 3),
}
