"""What to do about a flow's step that is too large."""

import logging

import numpy as np

from lyapmap.kernels.backend import Array
from lyapmap.kernels.thresholds import LARGEST_STEP_ERROR
from lyapmap.models.model import Model, kind_of
from lyapmap.models.values import time_step_of

_SAFETY = 0.5
_LARGEST_SHARE, _SMALLEST_SHARE = 0.5, 0.1  # of the present step; far from its limit, the error's order says little


def step_advice(model: Model, coarse: int, cells: int, largest_error: float) -> str:
    """For `coarse` cells out of `cells` whose step_error is above LARGEST_STEP_ERROR."""
    step, order = time_step_of(model, "step_error"), kind_of(model).stepper.order + 1  # of the error of one step
    share = np.clip(_SAFETY * (LARGEST_STEP_ERROR / largest_error) ** (1 / order), _SMALLEST_SHARE, _LARGEST_SHARE)
    where = "this orbit, which is" if cells == 1 else f"{coarse:,} of {cells:,} cells, which are"
    return (
        f"The time step {step:g} is too large for {where} marked doubtful. Try a step of {step * share:.1g} for "
        "the same time (Flow.with_step, or --time-step). If no affordable step helps, the system is stiff."
    )


def advise_on_step(model: Model, errors: Array) -> None:
    if coarse := np.count_nonzero(errors > LARGEST_STEP_ERROR):
        advice = step_advice(model, int(coarse), errors.size, float(np.nanmax(errors)))
        logging.getLogger("lyapmap").warning("%s", advice)
