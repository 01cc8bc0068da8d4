"""The variables of a sweep's Dataset."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from lyapmap.kernels.stages.fates import SpectrumClass as SpectrumClass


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
    populations_only: bool = False
    by_default: bool = True
    since: int = 1  # the engine revision that brought it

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
    "extinct": Output("the species dies out", "variable", "bool", populations_only=True),
    "negative": Output("the population went below zero", "variable", "bool", populations_only=True),
    "lyapunov_error": Output("standard error of each Lyapunov exponent", "exponent", since=2),
    "doubtful": Output("the run did not settle the class", dtype="bool", since=2),
    "invasion_rate": Output("growth rate of an absent species when rare", "variable", populations_only=True, since=2),
    "rotation_number": Output("rotation number", by_default=False),
}
# A later output gives way to an axis of its name, which an earlier release accepted.
RESERVED_NAMES = frozenset([*(name for name, output in OUTPUTS.items() if output.since == 1), "exponent", "variable"])
