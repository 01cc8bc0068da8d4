"""A model in its parsed form, which is all that solvers and kernels need of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from lyapmap.formulas.calculus import jacobian
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import ONE, ZERO, Expr, apply, number, symbol, where
from lyapmap.formulas.text.scope import OwnFunction, hides_function
from lyapmap.systems.angles import Angle, find_angles

STEP_NUMBER, TIME = "n", "t"
_TIME_STEP = "(step)"  # a symbol, so that all steps share their kernels; no model can have this name
_SAME_COUNT = 1 - 1e-12  # a period of 100 steps is not cut into 101 for a rounding


@dataclass(frozen=True)
class Formulas:
    """Symbols carry the user's names. For a flow, `step` holds the rates, and the forcing period is a time."""

    name: str
    variables: tuple[str, ...]
    params: Mapping[str, float]
    step: tuple[Expr, ...]
    start: Mapping[str, Expr]
    populations: bool
    fixed_points: Mapping[str, tuple[Expr, ...]] = field(default_factory=dict)
    uses_clock: bool = False
    definitions: Mapping[str, Expr] = field(default_factory=dict)  # with the names of the target
    functions: Mapping[str, OwnFunction] = field(default_factory=dict)
    # The steps after which the formulas repeat in the step number, as a formula of the parameters. Where its value
    # is not a whole number from 1 up, they are taken not to repeat.
    forcing_period: Expr | None = None
    # What people read, and where the kinks are. `step` has the same values, in forms that do not overflow.
    typed_step: tuple[Expr, ...] = ()
    time_step: float | None = None  # of a flow
    declared_angles: tuple[Angle | None, ...] = ()  # of a flow, whose formulas cannot wrap a variable

    @property
    def is_flow(self) -> bool:
        return self.time_step is not None

    @property
    def clock(self) -> str:
        return TIME if self.is_flow else STEP_NUMBER

    @property
    def values(self) -> dict[str, float]:
        """Of every symbol that does not move."""
        return {**self.params, _TIME_STEP: self.time_step or 1}

    @cached_property
    def steps_per_period(self) -> Expr | None:
        period = self.forcing_period
        if period is None or not self.is_flow:
            return period
        count = -apply("floor", period / symbol(_TIME_STEP) * -_SAME_COUNT)
        return where(apply("lt", period, number(math.inf)), count, ZERO)

    @cached_property
    def step_size(self) -> Expr:
        """By how much a step moves the clock. A flow's is shortened until it divides the forcing period."""
        if not self.is_flow:
            return ONE
        if self.forcing_period is None or (count := self.steps_per_period) is None:
            return symbol(_TIME_STEP)
        return where(apply("lt", ZERO, count), self.forcing_period / count, symbol(_TIME_STEP))

    @property
    def dimension(self) -> int:
        return len(self.variables)

    @property
    def value_names(self) -> set[str]:
        return {*self.variables, *self.params, *self.definitions}

    @property
    def names(self) -> set[str]:
        return {*self.value_names, *self.functions}

    @cached_property
    def seasons(self) -> int:
        """The steps in a forcing period at the model's own parameters: 1 without forcing, and 0 if it never repeats."""
        if self.steps_per_period is None:
            return 0 if self.uses_clock else 1
        period = float(Evaluator([self.steps_per_period])(self.values)[0])
        return int(period) if period >= 1 and period.is_integer() else 0

    def built_in(self, function: str) -> str:
        """How this model's formulas spell a built-in function."""
        return f"math.{function}" if hides_function(function, self.value_names, self.functions) else function

    @cached_property
    def angles(self) -> list[Angle | None]:
        if self.is_flow:
            return list(self.declared_angles)
        moving = {*self.variables, *([STEP_NUMBER] if self.uses_clock else [])}
        return find_angles(self.step, self.variables, moving)

    @cached_property
    def jacobian(self) -> list[list[Expr]]:
        return jacobian(self.step, self.variables)
