"""What can become of a cell, and the fields that hold its results."""

import math
from collections.abc import Sequence
from enum import IntEnum

from lyapmap.kernels.language.arithmetic import Vector, first_that
from lyapmap.kernels.language.fields import PER_EXPONENT, PER_OBSERVABLE, PER_VARIABLE, Field
from lyapmap.kernels.language.plan import ALL, Keep
from lyapmap.kernels.language.statements import Operand, Stage, Value


class Status(IntEnum):
    RUNNING = 0
    CYCLE = 1
    EXTINCT = 2
    DIVERGED = 3
    ESCAPING = 4  # it diverges after the run's end
    SUSPENDED = 5  # another plan is to take it on
    STALLED = 6  # its stepper has given up


class SpectrumClass(IntEnum):
    """Stores hold these numbers, so they never change."""

    PENDING = 0
    NODE = 1
    FOCUS = 2
    CIRCLE = 3
    TORUS = 4
    CHAOTIC = 5
    HYPERCHAOTIC = 6
    UNSTABLE_CYCLE = 7
    EXTINCT = 8
    DIVERGED = 9
    NEUTRAL_CYCLE = 10
    LIMIT_CYCLE = 11
    UNRESOLVED = 12
    NOISY_CONVERGING = 13
    NOISY_PARTING = 14


class DoubtReason(IntEnum):
    """Why a cell is doubtful. Stores hold these numbers, so they never change."""

    NONE = 0
    WEAK_CHAOS = 1  # too weak or too short for this run
    SECOND_EXPONENT = 2  # the chaos is sure, but not whether it is hyperchaos
    NO_RECURRENCE = 3  # a zero exponent without the evidence of quasi-periodic motion
    SLOW_CONVERGENCE = 4  # the orbit contracts, but no cycle was solved for
    GROWING = 5
    DWINDLING = 6
    UNDERFLOW = 7  # a species that could invade was rounded to zero
    REPELLING_SET = 8
    ROUNDING = 9  # the orbit touches a jump, or loses its digits
    NO_DERIVATIVE = 10
    STEP_ERROR = 11
    STIFFNESS = 12
    SLIDING = 13  # along a switch
    CHATTERING = 14  # switches or resets without end
    OPEN_SIGN = 15  # of the largest exponent, under noise


SURE_OF_CHAOS = DoubtReason.NONE, DoubtReason.SECOND_EXPONENT

STATUS: Field[Value] = Field("status", "whether the orbit runs on, and if not, why", first=Status.RUNNING)

# The outputs. Their meanings are the long names in a Dataset.
MLE: Field[Value] = Field("mle", "largest Lyapunov exponent", first=math.nan)
MLE_ERROR: Field[Value] = Field("mle_error", "standard error of the largest Lyapunov exponent", first=math.nan)
SPECTRUM: Field[Vector] = Field("lyapunov", "Lyapunov spectrum", PER_EXPONENT, math.nan)
ERRORS: Field[Vector] = Field("lyapunov_error", "standard error of each Lyapunov exponent", PER_EXPONENT, math.nan)
DIMENSION: Field[Value] = Field("kaplan_yorke", "Kaplan-Yorke dimension", first=math.nan)
CLASS: Field[Value] = Field("spectrum_class", "spectrum class", first=SpectrumClass.PENDING)
DOUBTFUL: Field[Value] = Field("doubtful", "the run did not settle the class", is_flag=True)
REASON: Field[Value] = Field("doubt_reason", "why the class is in doubt", first=DoubtReason.NONE)
PERIOD: Field[Value] = Field("period", "period")
PERIOD_TIME: Field[Value] = Field("period_time", "time of one lap of the cycle", first=math.nan)
MEAN: Field[Vector] = Field("mean", "mean on the attractor", PER_VARIABLE, math.nan)
MIN: Field[Vector] = Field("min", "minimum on the attractor", PER_VARIABLE, math.nan)
MAX: Field[Vector] = Field("max", "maximum on the attractor", PER_VARIABLE, math.nan)
FINAL: Field[Vector] = Field("final", "last state", PER_VARIABLE, math.nan)
EXTINCT: Field[Vector] = Field("extinct", "the species dies out", PER_VARIABLE, is_flag=True)
NEGATIVE: Field[Vector] = Field("negative", "the population went below zero", PER_VARIABLE, is_flag=True)
INVASION: Field[Vector] = Field("invasion_rate", "growth rate of an absent species when rare", PER_VARIABLE, math.nan)
STEP_ERROR: Field[Value] = Field("step_error", "largest relative error of one time step")
TIME_STEP: Field[Value] = Field("time_step", "the unit of time that the steps count", first=math.nan)
ROTATION: Field[Value] = Field("rotation_number", "rotation number", first=math.nan)
OBSERVED: list[Field[Vector]] = [
    Field(f"observed_{name}", meaning, PER_OBSERVABLE, math.nan)
    for name, meaning in {"mean": "mean", "std": "standard deviation", "min": "minimum", "max": "maximum"}.items()
]
PASSAGE: Field[Value] = Field("first_passage", "first passage", first=math.nan)

# What the host also reads, to tell attractors apart.
LAP: Field[Value] = Field("lap", "steps in one lap of the cycle; 0 without one")
CENTRE: Field[Vector] = Field("centre", "mean place on a cycle", PER_VARIABLE, math.nan)
REACH: Field[Value] = Field("reach", "how far a cycle reaches in one oblique direction", first=math.nan)
STRETCH: Field[Value] = Field("stretch", "most that the first tangent vector had grown at any time, in nats")
FINAL_TIME: Field[Value] = Field("final_time", "step number of the last state")


def with_status(status: Status, into: str, among: str = ALL) -> Keep:
    return Keep(into, among, STATUS, status)


def store_doubt(stage: Stage, rules: Sequence[tuple[Value, Operand]]) -> None:
    """The reason is the one beside the first condition that holds."""
    reason = first_that([(stage.never, 0), *rules], DoubtReason.NONE)
    stage.store(REASON, reason)
    stage.store(DOUBTFUL, reason > 0)


def store_exponents(stage: Stage, exponents: Sequence[Operand], errors: Sequence[Operand]) -> None:
    stage.store(SPECTRUM, exponents)
    stage.store(ERRORS, errors)
    stage.store(MLE, exponents[0])
    stage.store(MLE_ERROR, errors[0])


def store_spectrum(
    stage: Stage, exponents: Sequence[Operand], errors: Sequence[Operand], dimension: Operand, kind: Operand
) -> None:
    store_exponents(stage, exponents, errors)
    stage.store(DIMENSION, dimension)
    stage.store(CLASS, kind)
