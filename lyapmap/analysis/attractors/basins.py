"""Basins of attraction over a grid of start values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lyapmap.analysis.attractors.identification import UNDECIDED, Census
from lyapmap.errors import InputError
from lyapmap.formulas.numbers import Formula
from lyapmap.kernels.backend import Array
from lyapmap.maps.loading import ModelLike, load_model
from lyapmap.maps.model import formulas_of
from lyapmap.maps.values import checked_axes
from lyapmap.sweeps.api import run_in_memory
from lyapmap.sweeps.cells import inputs_of
from lyapmap.sweeps.job import Job, Settings
from lyapmap.sweeps.outputs import OUTPUTS, SpectrumClass
from lyapmap.sweeps.trajectories import trajectories

_NAMES = ("attractor", "phase", "time", "label", "kind", "share", "basin_entropy", "boundary_entropy")
_DESCRIBED_BY = ("period", "lyapunov", "kaplan_yorke", "mean", "min", "max", "extinct")
_ARRIVED = 1e-3  # distance from the attractor, beside its size
_BOX = 5


def basins(
    model: ModelLike,
    axes: Mapping[str, ArrayLike],
    *,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    transient: int = Settings.transient,
    steps: int = 2048,
    precision: str = Settings.precision,
    backend: str = "auto",
) -> xr.Dataset:
    """Which attractor each start value reaches. The axes are start values of state variables.

    For each cell: `attractor`, a label; `phase`, on a cycle the number of the point that the orbit is in step with;
    and `time`, the steps taken to come within 0.1% of the attractor. The last two are -1 where they do not apply.

    For each `label`, largest share first: `kind` (a spectrum class, or "undecided"), `share`, `period`, `lyapunov`,
    `kaplan_yorke`, `mean`, `min`, `max` and, for populations, `extinct`.

    `basin_entropy` and `boundary_entropy` follow Daza et al. (2016), with boxes of 5 cells a side.
    """
    model = load_model(model)
    checked = checked_axes(model, axes, _NAMES)
    if not checked or (swept := [name for name in checked if name in model.params]):
        cause = f"{swept[0]} is a parameter" if checked else "none was given"
        raise InputError(f"the axes of basins are start values of {', '.join(model.variables)}, but {cause}.")
    if formulas_of(model).uses_step_number:
        raise InputError(f"{model.name} depends on the step number n, so it has no fixed attractors; use sweep.")
    job = Job.create(model, checked, Settings(transient, steps, precision), params, initial)
    sweep, cells = run_in_memory(job, backend), math.prod(job.shape)
    results = {name: sweep[name].values.reshape(cells, *sweep[name].shape[len(job.shape) :]) for name in job.variables}
    inputs = inputs_of(job, job.whole)
    census = Census(job, inputs, results)

    groups: list[tuple[Array, str, Mapping[str, Any]]] = [
        (census.labels == label, SpectrumClass(int(attractor.values["spectrum_class"])).name.lower(), attractor.values)
        for label, attractor in enumerate(census.attractors)
    ]
    undecided = census.labels == UNDECIDED
    for fate in (SpectrumClass.EXTINCT, SpectrumClass.DIVERGED):
        if (members := results["spectrum_class"] == fate).any():
            groups.append(
                (members, fate.name.lower(), {name: rows[members.argmax()] for name, rows in results.items()})
            )
            undecided &= ~members
    if undecided.any():
        blank = {name: np.full_like(rows[0], OUTPUTS[name].pending_value) for name, rows in results.items()}
        groups.append((undecided, "undecided", blank))
    groups.sort(key=lambda group: -group[0].sum())
    labels = (
        np.select([members for members, _, _ in groups], list(range(len(groups)))).astype(np.int16).reshape(job.shape)
    )

    kinds, dimensions = [kind for _, kind, _ in groups], tuple(job.axes)
    flags = {"flag_values": list(range(len(kinds))), "flag_meanings": " ".join(f"{k}_{i}" for i, k in enumerate(kinds))}
    variables: dict[str, Any] = {
        "attractor": (dimensions, labels, flags),
        "phase": (dimensions, _phases(census).reshape(job.shape)),
        "time": (dimensions, _arrival_times(census, inputs.start.T).reshape(job.shape)),
        "kind": ("label", np.array(kinds)),
        "share": ("label", [members.mean() for members, _, _ in groups]),
    }
    for name in _DESCRIBED_BY:
        if name in results:
            extra = job.dimensions(name)[len(dimensions) :]
            variables[name] = ("label", *extra), np.array([values[name] for _, _, values in groups])
    variables["basin_entropy"], variables["boundary_entropy"] = basin_entropies(labels)
    return xr.Dataset(variables, {**job.coordinates(), "label": np.arange(len(groups))}, sweep.attrs)


def _phases(census: Census) -> Array:
    phases = np.full(len(census.labels), -1, np.int16)
    for label, attractor in enumerate(census.attractors):
        if period := int(attractor.values["period"]):
            cells = census.labels == label
            phases[cells] = (
                attractor.nearest_point(census.results["final"][cells]) - census.steps_taken[cells]
            ) % period
    return phases


def _arrival_times(census: Census, start: Array) -> Array:
    """Exact up to 32 steps, and then to a sixteenth, so that a slow approach costs few look-ups."""
    times = np.full(len(start), -1, np.int64)
    for label, attractor in enumerate(census.attractors):
        cells = np.flatnonzero(census.labels == label)
        states, time, end = start[cells], 0, census.steps_taken[cells].max(initial=0)
        while len(cells) and time <= end:
            arrived = attractor.is_near(states, _ARRIVED)
            times[cells[arrived]] = time
            cells, leap = cells[~arrived], max(1, time // 16)
            states = trajectories(census.job, census.inputs(states[~arrived]), leap, 1)[..., 0].T
            time += leap
    return times


def basin_entropies(labels: Array) -> tuple[float, float]:
    """The mean entropy of the labels in a box, over all boxes and over those on a boundary."""
    sides = [min(_BOX, length) for length in labels.shape]
    whole = labels[tuple(slice(length - length % side) for length, side in zip(labels.shape, sides, strict=True))]
    boxes = whole.reshape([n for length, side in zip(whole.shape, sides, strict=True) for n in (length // side, side)])
    entropy = np.zeros(boxes.shape[::2])
    for label in np.unique(boxes):
        share = (boxes == label).mean(tuple(range(1, boxes.ndim, 2)))
        entropy -= share * np.log(np.where(share > 0, share, 1))
    return float(entropy.mean()), float(entropy[entropy > 0].mean()) if entropy.any() else 0.0
