"""Finished orbits: their fates and sizes, and how to run them on. Arrays have the axes (cell, sample, ...)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lyapmap.formulas.expression import ZERO, Expr
from lyapmap.kernels.backend import Array, Piece
from lyapmap.kernels.cell import START
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.plan import Plan
from lyapmap.kernels.orbits.approach import NEAREST, TARGET, UNIT, Approach, approach_plan
from lyapmap.kernels.results import DoubtReason, SpectrumClass
from lyapmap.kernels.steppers.equations import CONSTANTS
from lyapmap.kernels.steppers.stepper import NOW
from lyapmap.models.model import formulas_of, method_of
from lyapmap.sweeps.cells import Arrays
from lyapmap.sweeps.job import Job

LEAST_SIZE = 1e-3  # of the size of the starts; a variable at zero is known only to within rounding
_FLAT = 1e-2  # a variable counts as at least this wide beside its size

Orbits = tuple[Array, Array]  # some of them, by cell and sample


def has_left(orbits: Arrays) -> Array:
    kind = orbits["spectrum_class"]
    return np.asarray((kind == SpectrumClass.DIVERGED) | (kind == SpectrumClass.EXTINCT))


def is_on_cycle(orbits: Arrays) -> Array:
    return np.asarray((orbits["lap"] > 0) & ~has_left(orbits))


def is_chaotic(orbits: Arrays) -> Array:
    kind = orbits["spectrum_class"]
    return np.asarray((kind == SpectrumClass.CHAOTIC) | (kind == SpectrumClass.HYPERCHAOTIC))


def is_sure(orbits: Arrays) -> Array:
    """Of its fate. Which kind of chaos that is may be open."""
    return np.asarray(~orbits["doubtful"] | (orbits["doubt_reason"] == DoubtReason.SECOND_EXPONENT))


def turns_of(job: Job, constants: Array) -> Array:
    """The full turn of each angle, and 0 for other variables, with the axes (cell, variable)."""
    angles = method_of(job.model).setup.dynamics.angles
    return np.abs(np.stack([hoisted(job, constants, angle.turn if angle else ZERO) for angle in angles], 1))


def hoisted(job: Job, constants: Array, formula: Expr) -> Array:
    values = dict(zip(method_of(job.model).setup.dynamics.constants, constants, strict=True))
    return np.broadcast_to(values.get(formula, formula.value), constants.shape[1])


def approach_of(
    job: Job, approach: Approach, constants: Array, vectors: Mapping[Field[Any], Array], times: Arrays
) -> tuple[Plan, Piece]:
    """`vectors` are the start, the target and the unit, with a row for each orbit or one for all."""
    inputs = {"start_time": np.zeros(1), "target_time": np.zeros(1), **times, **CONSTANTS.named(constants)}
    for field, rows in vectors.items():
        inputs |= field.named(np.atleast_2d(rows).T)
    shape, precision = vectors[START].shape, job.settings.word
    numbers = "closest", "closest_at", "before_closest", *[NOW.time.name] * formulas_of(job.model).uses_clock
    outputs: Arrays = {name: np.empty(shape[0], precision) for name in numbers}
    outputs |= {field.name: np.empty(shape, precision) for field in (NEAREST, NOW.state)}
    return approach_plan(method_of(job.model, precision).setup, approach), Piece(shape[:1], inputs, outputs)


@dataclass
class Ends:
    """The results of `job.orbits`."""

    job: Job
    orbits: Arrays
    constants: Array  # a column for each cell
    start_size: Array  # of each variable
    run: Callable[[Plan, Piece], Mapping[str, Array]]
    least_steps: int = 0  # orbits are compared as if the job had at least so many

    def __post_init__(self) -> None:
        orbits = self.orbits
        self.turns, self.sure = turns_of(self.job, self.constants), is_sure(orbits)
        self.lost = orbits.get("extinct", np.broadcast_to(False, orbits["final"].shape))
        self.clock = orbits.get("final_time", np.broadcast_to(0.0, self.sure.shape))
        self.is_continuous = "period_time" in orbits
        self.samples, self.steps = self.sure.shape[1], max(self.job.settings.steps, self.least_steps)

    def size(self, at: Any, turns: Array) -> Array:
        size = np.maximum(np.abs(self.orbits["min"][at]), np.abs(self.orbits["max"][at]))
        return np.where(turns > 0, turns, np.maximum(size, LEAST_SIZE * self.start_size))

    def extent(self, at: Orbits, width: Array | None = None) -> Array:
        turns, width = self.turns[at[0]], self.orbits["max"][at] - self.orbits["min"][at] if width is None else width
        extent = np.where(turns > 0, np.minimum(width, turns), width) + _FLAT * self.size(at, turns)
        return np.where(self.lost[at], self.start_size, extent)

    def advanced(self, one: Orbits, states: Array, steps: int, time: Array | None = None) -> tuple[Array, Array]:
        """The states and their clocks so many steps after `time`, or after the end of these orbits."""
        ran = self.approach(Approach(0, steps - 1, unheeded=steps), one, one, self.start_size, states, time)
        return ran[NOW.state.name], ran.get(NOW.time.name, self.clock[one])

    def approach(
        self,
        how: Approach,
        at: Orbits,
        one: Orbits,
        unit: Array,
        states: Array | None = None,
        time: Array | None = None,
    ) -> Mapping[str, Array]:
        """Run the orbits `at`, or `states` in their place, towards the ends of the orbits `one`."""
        final = self.orbits["final"]
        vectors = {START: final[at] if states is None else states, TARGET: final[one], UNIT: unit}
        times = {"start_time": self.clock[at] if time is None else time, "target_time": self.clock[one]}
        plan, piece = approach_of(self.job, how, self.constants[:, at[0]], vectors, times)
        return self.run(plan, piece) if piece.size else piece.outputs


def some_of(at: Orbits, which: Array) -> Orbits:
    return at[0][which], at[1][which]


def short_way(difference: Array, turns: Array) -> Array:
    return np.asarray(difference - turns * np.round(difference / np.where(turns > 0, turns, np.inf)))
