"""Why cells are doubtful, in words, and the one thing to change."""

from __future__ import annotations

import json
import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from lyapmap.formulas.evaluation import Evaluator
from lyapmap.kernels.backend import Array
from lyapmap.kernels.results import DoubtReason
from lyapmap.kernels.thresholds import LARGEST_STEP_ERROR, TREND
from lyapmap.models.model import Model, formulas_of, kind_of
from lyapmap.models.values import time_step_of
from lyapmap.systems.system import Formulas

if TYPE_CHECKING:
    import xarray as xr

_SAFETY = 0.5
_LARGEST_SHARE, _SMALLEST_SHARE = 0.5, 0.1  # of the present step; far from its limit, the error's order says little
# 400,000 steps settle nearly every cell of a run of the default length, which is a 35th of that.
_USUAL_MAX_STEPS, _TIMES_THE_RUN, _TIMES_THE_LIMIT = 400_000, 35, 5
_MOST_REASONS = 3
_TRIAL_STEP, _TRIAL_STEPS = 0.05, 400

# For each reason: a few words, a whole clause, and the remedy unless that is more steps.
REASONS: dict[int, tuple[str, str, str | None]] = {
    DoubtReason.WEAK_CHAOS: ("weak chaos", "the chaos is too weak or too brief for this run", None),
    DoubtReason.SECOND_EXPONENT: (
        "chaos or hyperchaos",
        "the chaos is sure, but the second exponent's sign is not",
        None,
    ),
    DoubtReason.NO_RECURRENCE: (
        "may be a slow cycle",
        "an exponent is zero, but the orbit did not recur as on a circle or torus",
        None,
    ),
    DoubtReason.SLOW_CONVERGENCE: ("still converging", "the orbit is still converging", None),
    DoubtReason.GROWING: ("still growing", "a variable is still growing", None),
    DoubtReason.DWINDLING: ("a species is dwindling", "a species is still dwindling", None),
    DoubtReason.UNDERFLOW: (
        "underflowed, yet may invade",
        "a species underflowed to zero, although it could invade",
        "Write the model in the logarithms of the populations.",
    ),
    DoubtReason.REPELLING_SET: (
        "on a repelling set",
        "the orbit lies in an invariant set that repels it",
        "Move the start a little, off any boundary or diagonal. If rounding puts every start there, move a parameter.",
    ),
    DoubtReason.ROUNDING: (
        "rounding decides",
        "rounding decides: the orbit touches a jump, or loses its digits, as in 1 - x",
        "Move a parameter off the jump, or take the small difference as the variable.",
    ),
    DoubtReason.NO_DERIVATIVE: (
        "no derivative",
        "the orbit meets a point where the model has no derivative",
        "Move the start a little, or smooth the formula at that point.",
    ),
    DoubtReason.STEP_ERROR: ("the time step is too large", "the time step is too large", "Take a shorter time step."),
    DoubtReason.STIFFNESS: (
        "stiff",
        "the flow is stiff, or grows ever faster: its steps are too short to follow it",
        "Replace the fastest variable by its steady value. If you gave steps or a step, leave them out.",
    ),
    DoubtReason.SLIDING: (
        "sliding on a switch",
        "the orbit slides along a switch, where it has no tangent",
        "Smooth the switch, as with tanh(k*x) for sign(x). lm.orbit shows the sliding motion.",
    ),
    DoubtReason.CHATTERING: (
        "endless chattering",
        "switches or resets follow each other without end",
        "Let each reset take the orbit away from its threshold, or smooth the impact.",
    ),
    DoubtReason.OPEN_SIGN: ("exponent near zero", "the largest exponent cannot be told from zero", None),
}


def doubt_advice(result: xr.Dataset, counts: Mapping[int, int], cells: int, in_python: bool = False) -> list[str]:
    """A line for each of the commonest reasons. `step_advice` speaks of the time step."""
    commonest = sorted(counts.keys() - {DoubtReason.STEP_ERROR}, key=lambda reason: (-counts[reason], reason))
    lines, needs_steps = [], False
    for reason in sorted(commonest[:_MOST_REASONS], key=lambda reason: REASONS[reason][2] is None):
        _, clause, remedy = REASONS[reason]
        share = f"{counts[reason] / cells:.1%}" if counts[reason] >= cells / 1000 else f"{counts[reason]:,}"
        if result.attrs["precision"] == "float32" and reason in (DoubtReason.UNDERFLOW, DoubtReason.ROUNDING):
            remedy = f"Use {_option('precision', 'float64', in_python)}."
        sentence = f"In {share} of the cells {clause}." if cells > 1 else f"{clause.capitalize()}."
        lines.append(f"{sentence} More steps do not help. {remedy}" if remedy else sentence)
        needs_steps |= remedy is None
    lines += [more_steps(result, "cells", in_python)] * needs_steps
    return lines if cells > 1 or not lines else [" ".join(lines)]


def more_steps(result: xr.Dataset, what: str, in_python: bool = False) -> str:
    settings = json.loads(result.attrs["settings"])
    run, limit = result.attrs["transient"] + result.attrs["steps"], settings.get("max_steps") or 0
    steps = max(_USUAL_MAX_STEPS, round(_TIMES_THE_RUN * run, -5), _TIMES_THE_LIMIT * limit)
    instead = f" in place of {_option('finite_time', None, in_python)}" if settings.get("finite_time") else ""
    where = ", into a new store" if "source" in result.encoding else ""
    option = f"{_option('max_steps', steps, in_python)}{instead}{where}"
    return (
        f"Run again with {option}." if in_python else f"Sweep again with {option}. It runs only the doubtful {what} on."
    )


def _option(name: str, value: object, in_python: bool) -> str:
    if in_python:
        return name if value is None else f"{name}={value!r}"
    return f"--{name.replace('_', '-')}" + ("" if value is None else f" {value}")


def advise_on_doubt(orbit: xr.Dataset) -> None:
    reason = int(orbit.get("doubt_reason", 0))
    if lines := doubt_advice(orbit, {reason: 1} if reason else {}, 1, in_python=True):
        logging.getLogger("lyapmap").warning("The class is doubtful. %s", *lines)


def step_advice(model: Model, coarse: int, cells: int, largest_error: float) -> str:
    """For `coarse` cells out of `cells` whose step_error is above LARGEST_STEP_ERROR."""
    step, order = time_step_of(model, "step_error"), kind_of(model).stepper.order + 1  # of the error of one step
    share = np.clip(_SAFETY * (LARGEST_STEP_ERROR / largest_error) ** (1 / order), _SMALLEST_SHARE, _LARGEST_SHARE)
    where = "this orbit, which is" if cells == 1 else f"{coarse:,} of {cells:,} cells, which are"
    return (
        f"The time step {step:g} is too large for {where} marked doubtful. Try a step of {step * share:.1g} for "
        "the same time (Flow.with_step, or --time-step), or give a tolerance, so that the flow chooses its own steps."
    )


def advise_on_step(model: Model, errors: Array) -> None:
    if coarse := np.count_nonzero(errors > LARGEST_STEP_ERROR):
        advice = step_advice(model, int(coarse), errors.size, float(np.nanmax(errors)))
        logging.getLogger("lyapmap").warning("%s", advice)


def advise_on_rates(model: Model) -> None:
    """For a result in which every orbit diverged."""
    if not kind_of(model).table and _stays_as_a_flow(formulas_of(model)):
        logging.getLogger("lyapmap").warning(
            "Every orbit diverged, and %s is read as a map. If its equations are rates of change, add the line [flow] "
            "above [equations], or use lm.Flow.",
            model.name,
        )


@np.errstate(all="ignore")
def _stays_as_a_flow(formulas: Formulas) -> bool:
    """By a rough run of the midpoint method, in steps that suit the slopes at the start."""
    if formulas.uses_clock or len(formulas.start) < formulas.dimension:
        return False

    def evaluated(evaluate: Evaluator, state: Array) -> Array:
        return np.array(evaluate(formulas.values | dict(zip(formulas.variables, state, strict=True))), float)

    state = start = np.array(Evaluator([formulas.start[name] for name in formulas.variables])(formulas.values), float)
    slopes = np.nan_to_num([evaluated(Evaluator(row), start) for row in formulas.jacobian], posinf=0, neginf=0)
    rates, step = Evaluator(formulas.step), _TRIAL_STEP / max(1, np.abs(np.linalg.eigvals(slopes)).max())
    for _ in range(_TRIAL_STEPS):
        state = state + step * evaluated(rates, state + step / 2 * evaluated(rates, state))
    return bool(np.abs(state).max() < TREND * max(1, np.abs(start).max()))
