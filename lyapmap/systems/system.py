"""A model in its parsed form, which is all that solvers and kernels need of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from lyapmap.errors import InputError
from lyapmap.formulas.calculus import jacobian
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import ONE, ZERO, Expr, in_order, substitute, symbol
from lyapmap.formulas.linear import linear_terms
from lyapmap.formulas.rounding import always_vanish
from lyapmap.formulas.text.scope import OwnFunction, hides_function
from lyapmap.systems.angles import Angle, find_angles
from lyapmap.systems.events import Reset, depth_of

STEP_NUMBER, TIME = "n", "t"
_TRIALS, _WAVES = 16, ("sin", "cos", "tan", "mod")


@dataclass(frozen=True)
class Formulas:
    """Those of a map. Symbols carry the user's names, and `step` holds the right-hand sides."""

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
    time_step: float | None = None  # where time is continuous
    has_step: bool = True  # the model says what a step is; or else each job chooses a unit of time
    declared_angles: tuple[Angle | None, ...] = ()  # where the formulas cannot wrap a variable
    resets: tuple[Reset, ...] = ()
    watched: tuple[Expr, ...] = ()  # what one job evaluates along its orbits, such as a section
    observables: tuple[Expr, ...] = ()
    passage: Expr | None = None  # the condition whose first passage is sought

    clock: ClassVar[str] = STEP_NUMBER
    is_noisy: ClassVar[bool] = False
    clock_text: ClassVar[str] = f"the step number {STEP_NUMBER}"

    @property
    def values(self) -> dict[str, float]:
        """Of every symbol that does not move."""
        return dict(self.params)

    @property
    def steps_per_period(self) -> Expr | None:
        return self.forcing_period

    @property
    def step_size(self) -> Expr:
        """By how much a step moves the clock."""
        return ONE

    @property
    def moving(self) -> set[str]:
        """The symbols that change along an orbit."""
        return {*self.variables, *({self.clock} - self.value_names)}

    @property
    def reset_formulas(self) -> list[Expr]:
        """When the resets act, and by how much they move each variable."""
        jumps = [new - symbol(x) for one in self.resets for x, new in zip(self.variables, one.image, strict=True)]
        return [*(one.test for one in self.resets), *jumps]

    @property
    def quantities(self) -> list[Expr]:
        """What the observables and the first passage evaluate."""
        return [*self.observables, *([self.passage, depth_of(self.passage)] if self.passage else [])]

    def repeats_in_time(self, formulas: Sequence[Expr]) -> bool:
        """Whether these surely take the same values in each lap of a cycle: the clock stands only in waves that fit."""
        if self.clock not in self.moving:
            return True
        clock, period = symbol(self.clock), self.forcing_period

        def fits(node: Expr) -> bool:
            if period is None or node.op not in _WAVES or [*linear_terms(node.args[0], {self.clock})[0]] != [clock]:
                return False
            return always_vanish([substitute([node], {self.clock: clock + period})[0] - node])

        waves = set(filter(fits, in_order(formulas)))
        return clock not in in_order(formulas, lambda node: () if node in waves else node.args)

    def for_steppers(self) -> list[Expr]:
        """What else than the right-hand sides and their Jacobian a stepper may evaluate."""
        return []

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
    def forcing_steps(self) -> int:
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
        moving = {*self.variables, *([self.clock] if self.uses_clock else [])}
        return find_angles(self.step, self.variables, moving)

    @cached_property
    def jacobian(self) -> list[list[Expr]]:
        return jacobian(self.step, self.variables)

    def displacements(self) -> list[Expr]:
        """Formulas that vanish at a fixed point: next state minus state, and for an angle the short way round."""
        return [
            angle.shortest(_minus(angle.unwrapped, symbol(name))) if angle else _minus(step, symbol(name))
            for name, step, angle in zip(self.variables, self.step, self.angles, strict=True)
        ]

    def growth_rates(self) -> list[Expr]:
        """Displacements per head. They do not vanish merely because a species is absent."""
        rates = []
        for name, step, displacement in zip(self.variables, self.step, self.displacements(), strict=True):
            factors = [factor for factor in step.args if factor is not symbol(name)]
            is_ricker = step.op == "mul" and len(factors) == 1 and factors[0].op == "exp"
            rates.append(factors[0].args[0] if is_ricker else displacement / symbol(name))
        return rates

    def corrected_state(self) -> list[Expr]:
        """The state that a correction to the right-hand sides acts on."""
        return list(self.step)

    def correction_rate(self, params: Mapping[str, float]) -> float:
        """The factor for a correction that is to take an excess away faster than the model moves."""
        return 1.0

    def species(self) -> list[int]:
        """For each variable, the first of its species: of those that it gives rise to when rare, and the other way.

        The values of the parameters have no say, so that all sweeps of a map share their kernels.
        """
        size, random = self.dimension, np.random.default_rng(0)
        values = {name: random.uniform(0.1, 0.9, _TRIALS) for name in (*self.params, *self.variables)}
        values.setdefault(self.clock, np.arange(float(_TRIALS)))
        feeds = np.eye(size, dtype=bool)
        for i, j in zip(*np.nonzero(~feeds), strict=True):
            (slope,) = Evaluator([self.jacobian[i][j]])(values | {self.variables[k]: np.zeros(_TRIALS) for k in (i, j)})
            feeds[i, j] = (np.abs(slope) > 0).any()
        reaches = np.linalg.matrix_power(feeds, size)
        return [int(first) for first in (reaches & reaches.T).argmax(1)]

    def unlisted(self) -> list[str]:
        """What a list of the zeros of `displacements` gets wrong."""
        return []

    def check_has_no_noise(self, lacking: str) -> None:
        """Raise InputError if it has, and say what is then `lacking`."""

    def check_repeats(self) -> None:
        """Raise InputError if the map changes from step to step and never repeats."""
        self.check_has_no_noise("it has no fixed points, cycles or bifurcations")
        if self.forcing_steps:
            return
        advice = f"If its formulas repeat in {STEP_NUMBER}, give the model a forcing_period"
        if self.forcing_period is not None:
            advice = f"It would repeat at other values of {', '.join(sorted(self.forcing_period.symbols))}"
        raise InputError(
            f"{self.name} uses the step number {STEP_NUMBER}, so it is a different map at every step and has no "
            f"fixed points to analyse. {advice}; or make {STEP_NUMBER} a parameter to study one of those maps."
        )

    def check_autonomous(self) -> None:
        """Raise InputError if the map changes from step to step."""
        self.check_repeats()
        if self.uses_clock:
            raise InputError(
                f"{self.name} uses the step number {STEP_NUMBER} and repeats after {self.forcing_steps} steps, so it "
                "has cycles and no fixed point to aim at. lm.control.hybrid needs none, and lm.stability analyses its "
                "result."
            )


def _minus(total: Expr, variable: Expr) -> Expr:
    """Cancels the x of x + g(x) in the formula. In floats, x + g(x) - x is zero wherever g is merely small."""
    rest, head = ZERO, total
    while head.op in ("add", "sub"):
        if head.op == "add" and head.args[1] is variable:
            return head.args[0] + rest
        head, rest = head.args[0], rest + head.args[1] if head.op == "add" else rest - head.args[1]
    return rest if head is variable else total - variable
