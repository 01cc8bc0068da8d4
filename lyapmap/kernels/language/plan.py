"""A plan: which stages run, in which order, on which cells. It is data, so a back end can follow it without Python.

Cells are named by lists that stay where the table is. `ALL` holds every cell, and `Keep` makes the others.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.program import Program

ALL = "all"


class Run(NamedTuple):
    """Run a stage on a list of cells, `repeats` times over."""

    stage: str
    cells: str = ALL
    arguments: Mapping[str, float] = MappingProxyType({})
    repeats: int = 1
    steps: int = 0  # by which it takes each orbit on, for telling how far a run has got
    longest: int = 1  # for a loop whose length differs from cell to cell: about the most steps that it takes


@dataclass(frozen=True)
class Keep:
    """Make the list `into` from those cells of `among` whose `field` has `value`. The two may be the same list."""

    into: str
    among: str
    field: Field[Any]
    value: float = 1
    rare: bool = False  # it is mostly empty, and worth waiting for, as that spares a device many idle launches
    spared: int = 0  # steps that a cell which is not kept need not take, for telling how far a run has got


Step = Run | Keep
# These come before any stage, and before any late stage, that reads a field which the host does not give.
INITIALISE, INITIALISE_LATE = Run("initialise"), Run("initialise_late")


@dataclass(frozen=True, eq=False)
class Plan:
    program: Program
    steps: tuple[Step, ...]

    @property
    def lists(self) -> list[str]:
        return list(dict.fromkeys([ALL, *(step.into for step in self.steps if isinstance(step, Keep))]))

    def counts(self, run: Run) -> list[int]:
        return [int(run.arguments[name]) for name in self.program.stages[run.stage].counts]

    def reals(self, run: Run) -> list[float]:
        return [float(run.arguments[name]) for name in self.program.stages[run.stage].arguments]
