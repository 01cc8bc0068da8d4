"""Say how the job in a store differs from the one that is asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.models.model import formulas_of
from lyapmap.sweeps.job import Job


def differences(stored: Job, wanted: Job) -> list[str]:
    """Only what decides a result counts: a model's name or description does not, nor the default of a swept value."""
    if stored.model.name != wanted.model.name and _equations(stored) != _equations(wanted):
        return [f"the model: {stored.model.name} there, {wanted.model.name} here"]  # the rest would list everything
    there, here = (
        _facts(job, swept={*stored.axes, *wanted.axes, *(wanted.sampling.starts if wanted.sampling else ())})
        for job in (stored, wanted)
    )
    found = [
        f"{what}: {there.get(what, 'none')} there, {here.get(what, 'none')} here"
        for what in there | here
        if there.get(what) != here.get(what)
    ]
    return [*found, *_axis_differences(stored.axes, wanted.axes)]


def _equations(job: Job) -> dict[str, object]:
    return {**job.model.equations, **job.model.definitions}


def _facts(job: Job, swept: set[str]) -> dict[str, object]:
    model = job.model
    return {
        "the state variables": ", ".join(model.variables),
        "the target": model.to_dict().get("target") or "none",
        "populations": model.populations,
        "the time step": formulas_of(model).time_step or "none",
        "the forcing period": model.forcing_period or "none",
        **{f"the formula for {name}": formula for name, formula in _equations(job).items()},
        **{f"parameter {name}": value for name, value in model.params.items() if name not in swept},
        **{f"the start of {name}": _number(value) for name, value in model.initial.items() if name not in swept},
        **asdict(job.settings),
        **(asdict(job.sampling) if job.sampling else {}),
        "variables": " ".join(job.variables),
        "the axes": ", ".join(job.axes) or "none",
    }


def _number(formula: str | float) -> str | float:
    """The command line gives start values as text, and Python as numbers."""
    try:
        return float(formula)
    except ValueError:
        return formula


def _axis_differences(stored: Mapping[str, NDArray[Any]], wanted: Mapping[str, NDArray[Any]]) -> Iterator[str]:
    for name in (name for name in stored if name in wanted):
        there, here = stored[name], wanted[name]
        spans = [f"{len(values)} values from {values[0]} to {values[-1]}" for values in (there, here)]
        if spans[0] != spans[1]:
            yield f"axis {name}: {spans[0]} there, {spans[1]} here"
        elif len(unequal := np.flatnonzero(there != here)):
            first = unequal[0]
            yield f"value {first} of axis {name}: {there[first]} there, {here[first]} here"
