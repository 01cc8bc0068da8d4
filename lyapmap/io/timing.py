"""What time means in a result, for its summaries and pictures. Only this file asks which kind of model it came from."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal

import xarray as xr

from lyapmap.models.model import Model, formulas_of, kind_of, model_from_dict
from lyapmap.systems.flow import TOLERANCE

_INSPECTED_PERIODS = 3


class Timing:
    """Time that is counted in steps, as a map's is."""

    clock = "step"  # the coordinate that a series is drawn over
    duration = "steps"  # what a length of time is called
    duration_scale: Literal["log", "linear"] = "log"
    rate_unit = ""  # follows the name or the value of an exponent
    orbit_style: Literal["points", "line"] = "points"
    steady_state = "orbit"  # what a bifurcation curve follows
    has_equilibria = False  # which have no period, unlike a map's fixed points
    cobweb_refusal: str | None = None  # with a place for the model's name

    @property
    def step_note(self) -> str:
        """What a caption says about the step, if anything."""
        return ""

    @property
    def phase_refusal(self) -> str | None:
        """Why the points of a cycle cannot be numbered, if so."""
        return None

    @property
    def zeros_on_a_cycle(self) -> int | None:
        """The exponents that are zero on every limit cycle; None if there are no such cycles."""
        return None

    def period_label(self, symbol: Callable[[str], str] = str) -> str | None:
        """What `period` counts, unless its usual name says so. `symbol` typesets a variable's name."""
        return None

    def period_in_words(self, period: int, symbol: Callable[[str], str] = str) -> str:
        return f"period {period}"

    def diagram_label(self, variable: str) -> str:
        """Which values of a variable an orbit diagram shows."""
        return variable

    def over_steps(self, orbit: xr.Dataset) -> xr.Dataset:
        """The orbit with `step` as its dimension."""
        return orbit

    def control_starts(self, params: Mapping[str, float]) -> list[float]:
        """The steps at which a control is switched on."""
        return [step for name, step in params.items() if name.endswith("switch_on")]

    def inspected_steps(self, period_time: float) -> tuple[int, int]:
        """The lengths of the explorer's portrait and series. `period_time` is 0 off a limit cycle."""
        return 6000, 100

    def summary_rows(self, dataset: xr.Dataset) -> list[tuple[str, str]]:
        """What a command says about the times of its result."""
        return []


class FlowTiming(Timing):
    """Continuous time."""

    clock, duration, rate_unit = "time", "time", " per unit of time"
    duration_scale = "linear"  # there is no least unit for a log scale to begin at
    steady_state, has_equilibria = "equilibrium", True
    cobweb_refusal = "a cobweb follows the steps of a map, and {} is a flow; draw its series."

    def __init__(self, attrs: Mapping[str, Any]) -> None:
        self._attrs = attrs

    @property
    def _step(self) -> float:
        return float(self._attrs["time_step"])

    @cached_property
    def _model(self) -> Model | None:
        return model_from_dict(json.loads(self._attrs["model"])) if "model" in self._attrs else None

    @property
    def _is_forced(self) -> bool:
        """Periodically."""
        return self._model is not None and formulas_of(self._model).forcing_period is not None

    @property
    def _tolerance(self) -> float | None:
        """If the flow chose its own steps."""
        adapts = self._model is not None and kind_of(self._model).stepper.adapts
        return formulas_of(self._model).values[TOLERANCE] if self._model and adapts else None

    @property
    def orbit_style(self) -> Literal["points", "line"]:  # type: ignore[override]
        return "points" if "section" in self._attrs else "line"

    @property
    def _maxima_of(self) -> str | None:
        name: str | None = json.loads(self._attrs.get("settings", "{}")).get("maxima_of")
        return name

    @property
    def _up_to(self) -> str:
        """Under forcing, a step is shortened until it divides the period."""
        return "up to " * self._is_forced

    def _counted(self, period: int, symbol: Callable[[str], str]) -> str:
        if self._maxima_of is None:
            return "forcing period" if period == 1 else "forcing periods"
        level = json.loads(self._attrs["settings"]).get("maxima_above")
        above = "" if level is None else f" above {level:g}"
        return f"{'maximum' if period == 1 else 'maxima'} of {symbol(self._maxima_of)}{above}"

    @property
    def step_note(self) -> str:
        steps = f"tolerance {self._tolerance:g}" if self._tolerance else f"time step {self._up_to}{self._step:.6g}"
        return f"section {self._attrs['section']} = 0, {steps}" if "section" in self._attrs else steps

    @property
    def phase_refusal(self) -> str | None:
        if self._is_forced:
            return None
        return "a flow has phases only under periodic forcing; show the attractor or the time."

    @property
    def zeros_on_a_cycle(self) -> int | None:
        return 0 if self._is_forced else 1

    def period_label(self, symbol: Callable[[str], str] = str) -> str | None:
        return f"{self._counted(0, symbol)} per cycle" if self._is_forced or self._maxima_of else None

    def period_in_words(self, period: int, symbol: Callable[[str], str] = str) -> str:
        return f"{period} {self._counted(period, symbol)}"

    def diagram_label(self, variable: str) -> str:
        if "section" in self._attrs:
            return f"{variable} on the section"
        return f"{variable}, stroboscopic section" if self._is_forced else f"maxima of {variable}"

    def over_steps(self, orbit: xr.Dataset) -> xr.Dataset:
        if "crossing" in orbit.dims:
            return orbit.rename(crossing="step")
        return orbit.swap_dims(time="step") if "time" in orbit.dims else orbit

    def control_starts(self, params: Mapping[str, float]) -> list[float]:
        return []

    def inspected_steps(self, period_time: float) -> tuple[int, int]:
        series = round(_INSPECTED_PERIODS * period_time / self._step) or 4000
        return max(20_000, series), series

    def summary_rows(self, dataset: xr.Dataset) -> list[tuple[str, str]]:
        transient, time = (self._attrs[name] * self._step for name in ("transient", "steps"))
        shortened = ", shortened to divide the forcing period" * self._is_forced
        step_row = "time step", f"{self._up_to}{self._step:.6g}{shortened}"
        if self._tolerance:
            step_row = "steps", f"its own, with the tolerance {self._tolerance:g}"
        settings, has_axes = json.loads(self._attrs.get("settings", "{}")), self._attrs.get("axes", "[]") != "[]"
        varies = (
            has_axes and "time_step" in dataset.data_vars and not any(map(settings.get, ("transient", "steps", "time")))
        )
        where = ", in the middle cell; each has its own time scale" * bool(varies)
        rows = [step_row, ("time", f"{self._up_to}{time:,.8g} after a transient of {transient:,.8g}{where}")]
        rows += [("section", f"{self._attrs['section']} rises through 0")] if "section" in self._attrs else []
        if {"mle", "lyapunov"} & {*dataset.data_vars}:
            rows.append(("exponents", self.rate_unit.strip()))
        if "period" in dataset.data_vars and (label := self.period_label()):
            rows.append(("period", label))
        return rows


def timing_of(dataset: xr.Dataset | None) -> Timing:
    attrs = {} if dataset is None else dataset.attrs
    return FlowTiming(attrs) if "time_step" in attrs else Timing()


def timing_of_model(model: Model) -> type[Timing]:
    return FlowTiming if formulas_of(model).time_step else Timing


def timing_of_curve(curve: Any) -> type[Timing]:
    """Of a bifurcation curve, which has multipliers or eigenvalues but no model."""
    return Timing if curve.eigenvalues is None else FlowTiming
