"""The variables of a sweep's Dataset."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from lyapmap.kernels.stages.fates import SpectrumClass as SpectrumClass
from lyapmap.models.model import Flow, Map


def flag_attributes(classes: type[IntEnum]) -> dict[str, Any]:
    """The CF attributes that name the members of `classes`."""
    return {
        "flag_values": [member.value for member in classes],
        "flag_meanings": " ".join(member.name.lower() for member in classes),
    }


@dataclass(frozen=True)
class Output:
    long_name: str
    extra_dimension: str | None = None  # the last dimension, as long as the map has variables
    dtype: str | None = None  # None: the sweep's precision
    only_for: Literal["populations", "maps", "flows"] | None = None
    by_default: bool = True
    ranked: bool = False  # it has the dimension `rank`, before the extra one
    since: int = 1  # the engine revision that brought it

    @property
    def dimensions(self) -> tuple[str, ...]:
        """Those that follow the axes."""
        return (*(["rank"] if self.ranked else []), *filter(None, [self.extra_dimension]))

    def why_not_for(self, model: Map) -> str | None:
        if self.only_for == "populations" and not model.populations:
            return f"needs a population model; set populations = true in {model.name}"
        kind = "flow" if isinstance(model, Flow) else "map"
        return (
            f"is for {self.only_for}, and {model.name} is a {kind}"
            if self.only_for in {"maps", "flows"} - {f"{kind}s"}
            else None
        )

    def storage_type(self, precision: str) -> np.dtype[Any]:
        return np.dtype(self.dtype or precision)

    @property
    def pending_value(self) -> float:
        """What a cell holds until it is computed."""
        return 0 if self.dtype else np.nan


OUTPUTS = {
    "mle": Output("largest Lyapunov exponent"),
    "mle_error": Output("standard error of the largest Lyapunov exponent"),
    "lyapunov": Output("Lyapunov spectrum", "exponent"),
    "kaplan_yorke": Output("Kaplan-Yorke dimension"),
    "spectrum_class": Output("spectrum class", dtype="int8"),
    "period": Output("period", dtype="int16"),
    "mean": Output("mean on the attractor", "variable"),
    "min": Output("minimum on the attractor", "variable"),
    "max": Output("maximum on the attractor", "variable"),
    "final": Output("last state", "variable"),
    "extinct": Output("the species dies out", "variable", "bool", only_for="populations"),
    "negative": Output("the population went below zero", "variable", "bool", only_for="populations"),
    "lyapunov_error": Output("standard error of each Lyapunov exponent", "exponent", since=2),
    "doubtful": Output("the run did not settle the class", dtype="bool", since=2),
    "invasion_rate": Output("growth rate of an absent species when rare", "variable", only_for="populations", since=2),
    "period_time": Output("time of one lap of the cycle", only_for="flows", since=2),
    "step_error": Output("largest relative error of one time step", only_for="flows", since=2),
    "rotation_number": Output("rotation number", only_for="maps", by_default=False),
}
# A later output gives way to an axis of its name, which an earlier release accepted.
RESERVED_NAMES = frozenset([*(name for name, output in OUTPUTS.items() if output.since == 1), "exponent", "variable"])

# What the kernels also give, for telling attractors apart.
INNER_OUTPUTS = {
    "lap": Output("steps in one lap of a cycle"),
    "signature": Output("mean place on a cycle", "variable"),
    "extent": Output("reach of a cycle in one direction"),
    "stretched": Output("most that the tangent had grown at any time, in nats"),
    "final_time": Output("step number of the last state"),
}

_OF_AN_ATTRACTOR = ("spectrum_class", "period", "period_time", "mle", "mean", "min", "max", "final", "extinct")
MULTISTABILITY_OUTPUTS = {
    "attractors": Output("number of attractors", dtype="int16"),
    "share": Output("share of the starts", ranked=True),
    **{name: replace(OUTPUTS[name], ranked=True) for name in _OF_AN_ATTRACTOR},
    "diverged_share": Output("share of the starts that diverged"),
    "doubtful_share": Output("share of the starts that are in doubt"),
    "step_error": OUTPUTS["step_error"],
}
