"""A model in its parsed form, which is all that solvers and kernels need of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from lyapmap.formulas.calculus import jacobian
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import Expr
from lyapmap.formulas.scope import OwnFunction, hides_function
from lyapmap.maps.angles import Angle, find_angles

STEP_NUMBER = "n"


@dataclass(frozen=True)
class Formulas:
    """Symbols carry the user's names."""

    name: str
    variables: tuple[str, ...]
    params: Mapping[str, float]
    step: tuple[Expr, ...]
    start: Mapping[str, Expr]
    populations: bool
    fixed_points: Mapping[str, tuple[Expr, ...]] = field(default_factory=dict)
    uses_step_number: bool = False
    definitions: Mapping[str, Expr] = field(default_factory=dict)  # with the names of the target
    functions: Mapping[str, OwnFunction] = field(default_factory=dict)
    # The steps after which the formulas repeat in the step number, as a formula of the parameters. Where its value
    # is not a whole number from 1 up, they are taken not to repeat.
    forcing_period: Expr | None = None
    # What people read, and where the kinks are. `step` has the same values, in forms that do not overflow.
    typed_step: tuple[Expr, ...] = ()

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
        """The forcing period at the model's own parameters: 1 if it does not use n, and 0 if it never repeats."""
        if self.forcing_period is None:
            return 0 if self.uses_step_number else 1
        period = float(Evaluator([self.forcing_period])(self.params)[0])
        return int(period) if period >= 1 and period.is_integer() else 0

    def built_in(self, function: str) -> str:
        """How this model's formulas spell a built-in function."""
        return f"math.{function}" if hides_function(function, self.value_names, self.functions) else function

    @cached_property
    def angles(self) -> list[Angle | None]:
        moving = {*self.variables, *([STEP_NUMBER] if self.uses_step_number else [])}
        return find_angles(self.step, self.variables, moving)

    @cached_property
    def jacobian(self) -> list[list[Expr]]:
        return jacobian(self.step, self.variables)
