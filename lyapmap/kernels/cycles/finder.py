"""What a kind of model says about its cycles: when they are searched for, and how their period is counted."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import ClassVar

from lyapmap.kernels.cell import Cell, Setup
from lyapmap.kernels.language.arithmetic import Vector
from lyapmap.kernels.language.fields import PER_VARIABLE, Field
from lyapmap.kernels.language.plan import Step
from lyapmap.kernels.language.statements import Stage, Value
from lyapmap.kernels.steppers.stepper import Orbit, Stepper
from lyapmap.kernels.thresholds import Limits

PHASE: Field[Value] = Field("phase", "steps from the stored point of a cycle to the run's final state")
LAPS_LEFT: Field[Value] = Field("laps_left", "whole laps that come on top of those steps")
MOVES: Field[Value] = Field("moves", "the cycle is a closed curve, and no equilibrium", is_flag=True)
KINK_OFFSET: Field[Vector] = Field("kink_offset", "from a cycle to the side whose slopes count", PER_VARIABLE)


@dataclass(frozen=True)
class CycleFinder:
    """This one finds none, as suits forcing that never repeats. An instance writes the searches into one plan."""

    limits: Limits
    last_step: int  # a cycle's `final` is its point at this step, whenever it is found

    counts_maxima: ClassVar[bool] = False  # the period counts maxima, and a lap is no whole number of usual steps

    @classmethod
    def stages(cls, setup: Setup) -> list[Stage]:
        return []

    @property
    def longest_described(self) -> int:
        """The steps in the longest lap that the plan can find."""
        return 0

    def in_transient(self, time: int) -> Iterator[Step]:
        return iter(())

    def while_measuring(self, time: int, batch: int) -> Iterator[Step]:
        return iter(())

    def at_end(self, time: int, run: dict[str, float]) -> Iterator[Step]:
        """`run` holds the arguments for reading the sums."""
        return iter(())

    def describing(self, setup: Setup, maxima_of: int, maxima_above: float) -> Iterator[Step]:
        """Give the cycles that were found their results, and likewise the origin where all have died out."""
        return iter(())

    @staticmethod
    def shortest_lap(stepper: Stepper) -> Value:
        return stepper.equations.forcing_period

    @staticmethod
    def passes_a_maximum(cell: Cell, stepper: Stepper, before: Orbit, after: Orbit) -> Value:
        return cell.never

    @classmethod
    def store_period(cls, cell: Cell, stepper: Stepper, lap: SimpleNamespace) -> None:
        """`lap` has gone once round the cycle, and holds its `orbit`, the range `covered`, `maxima` and `winding`."""
        raise NotImplementedError

    @staticmethod
    def along_the_orbit(cell: Cell, exponents: Vector) -> tuple[Vector, Vector]:
        """A cycle's exponents with those that are known to be zero at zero, and a flag for the one along the orbit."""
        return exponents, [cell.never] * len(exponents)
