"""The variables of a sweep's Dataset, and the spectrum classes."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np


class SpectrumClass(IntEnum):
    """Stores hold these numbers, so they never change."""

    PENDING = 0
    NODE = 1
    FOCUS = 2
    CIRCLE = 3
    TORUS = 4
    CHAOTIC = 5
    HYPERCHAOTIC = 6
    UNSTABLE_CYCLE = 7
    EXTINCT = 8
    DIVERGED = 9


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
    "rotation_number": Output("rotation number", by_default=False),
}
RESERVED_NAMES = frozenset([*OUTPUTS, "exponent", "variable"])
