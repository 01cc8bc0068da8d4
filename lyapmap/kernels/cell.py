"""How a stage of a cell's life is written: as a function of a `Cell`, marked with `@kernel`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, cast

from lyapmap.kernels.language.arithmetic import Vector, greater, select
from lyapmap.kernels.language.fields import GIVEN, PER_VARIABLE, Field
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.plan import ALL, Run
from lyapmap.kernels.language.statements import Precision, Stage
from lyapmap.kernels.results import EXTINCT, Status, with_status
from lyapmap.kernels.steppers.continuous import FlowStepper
from lyapmap.kernels.steppers.equations import BlockEquations, Equations
from lyapmap.kernels.steppers.stepper import Stepper
from lyapmap.kernels.thresholds import LIMITS

START: Field[Vector] = Field("start", "start values", PER_VARIABLE, GIVEN)

# The lists of cells that a plan uses, beside ALL.
RUNNING, CANDIDATES, RETURNED, CHOSEN = "running", "candidates", "returned", "chosen"
STILL_RUNNING = with_status(Status.RUNNING, RUNNING, RUNNING)


class Request(NamedTuple):
    """What a sweep asks for. The rest is left out of its kernels."""

    spectrum: bool = True  # or only the largest exponent
    means: bool = True
    rotation: bool = False
    shakes: bool = False  # the measured orbit gets a little noise, as a draft in float32 needs
    observed: tuple[Field[Vector], ...] = ()  # the statistics of the observables
    passage: bool = False
    only_passage: bool = False


class Setup(NamedTuple):
    """All that decides the code of a stage."""

    dynamics: Dynamics
    stepper: type[Stepper]
    precision: Precision
    request: Request = Request()


class Cell(Stage):
    """A stage that knows its model."""

    def __init__(self, kernel: Kernel, setup: Setup) -> None:
        purpose = (kernel.write.__doc__ or "").partition("\n")[0]
        super().__init__(kernel.name, purpose, setup.precision, hot=kernel.hot, rare=kernel.rare)
        self.late = kernel.late
        self.dynamics, self.request, self._stepper = setup.dynamics, setup.request, setup.stepper
        self.dimension, self.limits, self.is_robust = (
            self.dynamics.dimension,
            LIMITS[setup.precision.name],
            kernel.is_robust,
        )
        self.long_laps = self.dynamics.uses_clock or bool(setup.stepper.order)
        self.exponents = self.dimension if self.request.spectrum or self.is_robust else 1  # that are measured
        self.sizes = {"variable": self.dimension, "exponent": self.dimension, "constant": len(self.dynamics.constants)}
        self.sizes |= {"free angle": len(self.dynamics.free_angles), "sample": self.dimension + 1}
        self.sizes["observable"] = len(self.dynamics.formulas.observables)

    def stepper(self, equations: Equations | None = None) -> Stepper:
        return self._stepper(equations or Equations(self, self.dynamics))

    def flow_stepper(self) -> FlowStepper:
        return cast(FlowStepper, self.stepper())

    def lost_species(self) -> Vector:
        return self.load(EXTINCT) if self.dynamics.populations else [self.never] * self.dimension

    def blocks(self, invades: bool = True) -> BlockEquations:
        return BlockEquations(self, self.dynamics, self.lost_species(), invades)

    def start_scale(self) -> Vector:
        """What "small" is measured against, so that a model in tiny units is not taken for extinct.

        A tiny start says nothing of a variable's size if larger ones feed it.
        """
        own = [select((size > 0) & (size < 1), size, 1) for size in map(abs, self.load(START))]
        return [reduce(greater, [own[j] for j in group or [k]]) for k, group in enumerate(self.dynamics.zero_groups)]


@dataclass(frozen=True)
class Kernel:
    """`write` records the stage's statements. `hot`, `rare` and `late` are explained at `Stage`, in statements.py."""

    write: Callable[..., None]
    hot: bool = False
    rare: bool = False
    late: bool = False
    is_robust: bool = False

    @property
    def name(self) -> str:
        return self.write.__name__ + "_robustly" * self.is_robust

    @property
    def robustly(self) -> Kernel:
        """Its form for the second pass, over cells with a lost species or a Jacobian that is hard to multiply up."""
        return replace(self, rare=True, is_robust=True)

    def build(self, setup: Setup, *more: Any) -> Stage:
        cell = Cell(self, setup)
        self.write(cell, *more)
        return cell

    def on(self, cells: str = ALL, repeats: int = 1, /, **arguments: float) -> Run:
        """As a step of a plan. The arguments `steps`, `bursts` and `longest` also tell how long it takes."""
        steps = math.prod(arguments.get(name, default) for name, default in (("steps", 0), ("bursts", 1)))
        return Run(self.name, cells, arguments, repeats, int(steps), int(arguments.get("longest", 1)))


def kernel(*, hot: bool = False, rare: bool = False, late: bool = False) -> Callable[[Callable[..., None]], Kernel]:
    return lambda write: Kernel(write, hot, rare, late)
