"""A flow in its parsed form: rates of change, the time t, and the angles and resets that are declared."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lyapmap.errors import InputError, ModelError
from lyapmap.formulas.calculus import jacobian
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import COMPARISONS, ONE, ZERO, Expr, apply, in_order, number, symbol, where
from lyapmap.formulas.rounding import rounding_bounds
from lyapmap.systems.angles import Angle, angle_of_flow
from lyapmap.systems.events import Reset, Switch, find_switches, margin
from lyapmap.systems.forcing import checked_time_period, found_time_period
from lyapmap.systems.reading import Reader
from lyapmap.systems.system import TIME, Formulas

USUAL_STEP, USUAL_TOLERANCE = 0.01, 1e-6
# Symbols, so that all their values share the kernels. No model can have these names.
TIME_STEP, TOLERANCE = "(step)", "(tolerance)"
SAME_COUNT = 1 - 1e-12  # a time of 100 steps is not cut into 101 for a rounding
_FASTER = 1.37  # than the flow itself, and by no round factor, so that the eigenvalue of a sum is like no other


@dataclass(frozen=True)
class Rates(Formulas):
    """`step` holds the rates, and the forcing period is a time."""

    tolerance: float | None = None  # if the model gives one

    clock, clock_text = TIME, f"the time {TIME}"

    @property
    def values(self) -> dict[str, float]:
        return {**self.params, TIME_STEP: self.time_step or 1, TOLERANCE: self.tolerance or USUAL_TOLERANCE}

    @cached_property
    def switches(self) -> list[Switch]:
        return find_switches(self.typed_step, self.resets, self.moving)

    def noise(self, formulas: Sequence[Expr]) -> list[Expr]:
        """Bounds on their rounding errors, in last digits."""
        return rounding_bounds(formulas, self.moving)

    def slopes(self, formulas: Sequence[Expr]) -> list[list[Expr]]:
        """The derivatives of each by the variables, and then by the time."""
        return jacobian(formulas, [*self.variables, TIME if self.uses_clock else ""])

    def for_steppers(self) -> list[Expr]:
        levels = [switch.level for switch in self.switches]
        images = [part for reset in self.resets for part in reset.image]
        tests = [node for node in in_order(reset.trigger for reset in self.resets) if node.op in COMPARISONS]
        slopes = [entry for row in self.slopes([*levels, *images]) for entry in row]
        plain = [symbol(TOLERANCE), *levels, *images, *map(margin, tests), *(reset.depth for reset in self.resets)]
        return [*plain, *slopes, *self.noise([*self.step, *levels])]

    @cached_property
    def steps_per_period(self) -> Expr | None:
        if self.forcing_period is None:
            return None
        count = -apply("floor", self.forcing_period / symbol(TIME_STEP) * -SAME_COUNT)
        return where(apply("lt", self.forcing_period, number(math.inf)), count, ZERO)

    @cached_property
    def step_size(self) -> Expr:
        """It is shortened until it divides the forcing period."""
        if self.forcing_period is None or (count := self.steps_per_period) is None:
            return symbol(TIME_STEP)
        return where(apply("lt", ZERO, count), self.forcing_period / count, symbol(TIME_STEP))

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

    def unlisted(self) -> list[str]:
        notes = []
        if any(switch.jumps for switch in find_switches(self.typed_step, (), self.moving)):
            notes.append(
                f"The rates of {self.name} may jump. Where an orbit slides to rest on a switch, no rate is zero, so "
                "that point is not listed."
            )
        if self.resets:
            notes.append(
                f"The resets of {self.name} are left out: an orbit may never reach an equilibrium beyond a threshold."
            )
        return notes

    def check_repeats(self) -> None:
        if any(reset.is_timed for reset in self.resets):
            raise InputError(
                f"{self.name} is reset by the clock, so it has no equilibria to analyse. Sweeps and orbits show its "
                "periodic responses; for the equilibria between the pulses, leave those resets out."
            )
        if self.uses_clock:
            raise InputError(
                f"{self.name} uses the time {TIME}, so it is a forced flow and has no equilibria to analyse. Sweeps "
                "and orbits show its periodic responses; for the equilibria without forcing, take that term out of the "
                "rates."
            )


class RateReader(Reader):
    formulas_type, is_continuous = Rates, True
    found_period, checked_period = staticmethod(found_time_period), staticmethod(checked_time_period)

    def own_fields(self, step: Sequence[Expr], used_formulas: Sequence[Expr]) -> dict[str, Any]:
        used = {name for formula in used_formulas for name in formula.symbols}
        for name, key in {"step": "step", "time_step": "step", "tolerance": "tolerance"}.items():
            if name in self.data["params"] and name not in used:
                self.slips[name] = (
                    f"{name} is read as a parameter that no equation uses. To set the flow's {key}, move it out of "
                    f"params: {key} = {self.data['params'][name]:g} goes under [flow], or is an argument of Flow."
                )
        return {
            "time_step": self.timing.get("step", USUAL_STEP),
            "has_step": "step" in self.timing,
            "tolerance": self.timing.get("tolerance"),
            "declared_angles": tuple(self.declared_angle(name, step) for name in self.variables),
        }

    def resets(self) -> tuple[Reset, ...]:
        given = enumerate(self.timing.get("resets", ()), 1)
        return tuple(Reset(self.trigger(one, f"reset {k}"), self.image(one["set"], f"reset {k}")) for k, one in given)

    def trigger(self, reset: Mapping[str, Any], what: str) -> Expr:
        if "when" in reset:
            condition = self.read(reset["when"], f"{what}, when", as_condition=True)
            if condition.symbols.isdisjoint(self.moving):
                raise ModelError(f"{what}: its condition uses no variable and not the time, so it never becomes true.")
            return condition
        period = self.read_constant(reset["every"], f"{what}, every")
        if not self.scope.clock:
            raise ModelError(f"{what} goes by the clock, but {TIME} is one of the model's own names; rename that.")
        if not 0 < (value := float(Evaluator([period])(self.data["params"])[0])) < math.inf:
            raise ModelError(f"{what}: every must be a positive time, not {value:g}.")
        return symbol(TIME) / period

    def image(self, new: Mapping[str, Any], what: str) -> tuple[Expr, ...]:
        return tuple(self.read(new[x], f"{what}, value of {x}") if x in new else symbol(x) for x in self.variables)

    def declared_angle(self, name: str, step: Sequence[Expr]) -> Angle | None:
        if name not in self.timing.get("angles", {}):
            return None
        turn = self.read_constant(self.timing["angles"][name], f"the turn of {name}")
        return angle_of_flow(name, turn, step, self.data["params"], self.data["populations"])
