"""What a result of a flow says about time, in the words that summaries and pictures share."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lyapmap.models.model import Map, formulas_of

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Timing:
    step: float
    is_forced: bool  # periodically
    maxima_of: str | None

    @classmethod
    def of(cls, dataset: xr.Dataset) -> Timing | None:
        """None for a map."""
        if not is_of_flow(dataset):
            return None
        attrs = dataset.attrs
        forced = "model" in attrs and formulas_of(Map.from_dict(json.loads(attrs["model"]))).forcing_period is not None
        return cls(float(attrs["time_step"]), forced, json.loads(attrs.get("settings", "{}")).get("maxima_of"))

    @property
    def step_size(self) -> str:
        """Under forcing, a step is shortened until it divides the period."""
        return f"{'up to ' * self.is_forced}{self.step:.6g}"

    def counted(self, period: int = 0, name: str | None = None) -> str:
        """What `period` counts. `name` is the counted variable as it should be written."""
        if self.maxima_of is None:
            return "forcing period" if period == 1 else "forcing periods"
        return f"{'maximum' if period == 1 else 'maxima'} of {name or self.maxima_of}"


def is_of_flow(dataset: xr.Dataset) -> bool:
    return "time_step" in dataset.attrs
