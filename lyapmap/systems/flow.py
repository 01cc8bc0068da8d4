"""A flow in its parsed form: rates of change, the time t, and angles that are declared."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lyapmap.errors import InputError
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import ONE, ZERO, Expr, apply, number, symbol, where
from lyapmap.systems.angles import Angle, angle_of_flow
from lyapmap.systems.forcing import checked_time_period, found_time_period
from lyapmap.systems.reading import Reader
from lyapmap.systems.system import TIME, Formulas

_TIME_STEP = "(step)"  # a symbol, so that all steps share their kernels; no model can have this name
_SAME_COUNT = 1 - 1e-12  # a period of 100 steps is not cut into 101 for a rounding
_FASTER = 1.37  # than the flow itself, and by no round factor, so that the eigenvalue of a sum is like no other


@dataclass(frozen=True)
class Rates(Formulas):
    """`step` holds the rates, and the forcing period is a time."""

    clock, clock_text = TIME, f"the time {TIME}"

    @property
    def values(self) -> dict[str, float]:
        return {**self.params, _TIME_STEP: self.time_step or 1}

    @cached_property
    def steps_per_period(self) -> Expr | None:
        if self.forcing_period is None:
            return None
        count = -apply("floor", self.forcing_period / symbol(_TIME_STEP) * -_SAME_COUNT)
        return where(apply("lt", self.forcing_period, number(math.inf)), count, ZERO)

    @cached_property
    def step_size(self) -> Expr:
        """It is shortened until it divides the forcing period."""
        if self.forcing_period is None or (count := self.steps_per_period) is None:
            return symbol(_TIME_STEP)
        return where(apply("lt", ZERO, count), self.forcing_period / count, symbol(_TIME_STEP))

    @cached_property
    def angles(self) -> list[Angle | None]:
        return list(self.declared_angles)

    def displacements(self) -> list[Expr]:
        return list(self.step)

    def growth_rates(self) -> list[Expr]:
        return [rate / symbol(name) for name, rate in zip(self.variables, self.step, strict=True)]

    def corrected_state(self) -> list[Expr]:
        return [symbol(name) for name in self.variables]

    @np.errstate(all="ignore")
    def correction_rate(self, params: Mapping[str, float]) -> float:
        """From a bound on the eigenvalues near the start that does not depend on the variables' units."""
        start = np.abs(Evaluator([self.start.get(name, ONE) for name in self.variables])(params))
        state = dict(zip(self.variables, np.where(start > 0, start, start.max() or 1.0), strict=True))
        slopes = np.abs([Evaluator(row)({**params, **state}) for row in self.jacobian])
        return _FASTER * (float(np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0))).max()) or 1.0)

    def check_repeats(self) -> None:
        if self.uses_clock:
            raise InputError(
                f"{self.name} uses the time {TIME}, so it is a forced flow and has no equilibria to analyse. Sweeps "
                "and orbits show its periodic responses; for the equilibria without forcing, take that term out of the "
                "rates."
            )


class RateReader(Reader):
    formulas_type = Rates
    found_period, checked_period = staticmethod(found_time_period), staticmethod(checked_time_period)

    def declared_angle(self, name: str, step: Sequence[Expr]) -> Angle | None:
        if name not in self.timing.get("angles", {}):
            return None
        turn = self.read_constant(self.timing["angles"][name], f"the turn of {name}")
        return angle_of_flow(name, turn, step, self.data["params"], self.data["populations"])
