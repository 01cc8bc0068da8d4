"""Basins of attraction over a grid of start values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lyapmap.analysis.attractors.arrival import phases_and_times
from lyapmap.analysis.attractors.boundaries import USUAL_BOX, basin_entropies, uncertainty_exponent
from lyapmap.analysis.attractors.labelling import Labelling
from lyapmap.errors import InputError, check_count, explains_keywords
from lyapmap.formulas.text.numbers import Formula
from lyapmap.kernels.backend import Array, Devices
from lyapmap.memory import check_fits_in_memory
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import formulas_of, kind_of
from lyapmap.models.values import checked_axes
from lyapmap.sweeps.advice import advise_on_step
from lyapmap.sweeps.cells import Arrays, step_sizes
from lyapmap.sweeps.job import Job, check_repeats
from lyapmap.sweeps.lengths import in_steps
from lyapmap.sweeps.matching.ends import is_sure
from lyapmap.sweeps.matching.matcher import NO_LABEL
from lyapmap.sweeps.outputs import MULTISTABILITY_OUTPUTS, OUTPUTS, SpectrumClass
from lyapmap.sweeps.rates import engine_for
from lyapmap.sweeps.settings import Settings

_NAMES = ("attractor", "phase", "time", "label", "kind", "share", "basin_entropy", "boundary_entropy")
_DESCRIBED_BY = ("period", "period_time", "lyapunov", "kaplan_yorke", "mean", "min", "max", "extinct", "invasion_rate")
_LARGEST_BOX = 1024
_BYTES_A_START, _BYTES_A_VARIABLE = 192, 96  # for matching, beside the results, if no orbit reaches a cycle


@explains_keywords
def basins(
    model: ModelLike,
    axes: Mapping[str, ArrayLike],
    *,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    transient: int | None = None,
    steps: int | None = None,
    transient_time: Formula | None = None,
    time: Formula | None = None,
    maxima_of: str | None = None,
    maxima_above: float | None = None,
    max_steps: int | None = None,
    precision: str = Settings.precision,
    backend: str = "auto",
    device: Devices = None,
    threads: int | None = None,
    box: int = USUAL_BOX,
) -> xr.Dataset:
    """Which attractor each start value reaches. The axes are start values of state variables.

    For each cell: `attractor`, a label; `phase`, on a cycle the number of the point that the orbit is in step with;
    and `time`, the steps taken to come within 0.1% of the attractor. The last two are -1 where they do not apply.
    For a flow, `time` is in its own time, and `phase` counts forcing periods.

    For each `label`, largest share first: `kind` (a spectrum class, or "undecided"), `share`, `period`, `lyapunov`,
    `kaplan_yorke`, `mean`, `min`, `max`, `continuum` and, for populations, `extinct` and `invasion_rate`. A continuum
    of fixed points or cycles is one attractor, whose `min` and `max` span its members. Orbits whose fate is in doubt
    are undecided; `max_steps` runs them on, as in `sweep`.

    `basin_entropy` and `boundary_entropy` follow Daza et al. (2016), with boxes of `box` cells a side.
    `uncertainty_exponent` is 1 for smooth boundaries, and less for fractal ones.
    """
    model = load_model(model)
    checked = checked_axes(model, axes, _NAMES)
    if not checked or (swept := [name for name in checked if name in model.params]):
        cause = f"{swept[0]} is a parameter" if checked else "none was given"
        raise InputError(f"the axes of basins are start values of {', '.join(model.variables)}, but {cause}.")
    box = check_count("box", box, 2, _LARGEST_BOX)
    lengths = in_steps(model, transient, steps, transient_time, time, kind_of(model).lengths.basins, max_steps)
    settings = Settings(
        **lengths, precision=precision, max_steps=max_steps, maxima_of=maxima_of, maxima_above=maxima_above
    )
    job = Job.create(model, checked, settings, params, initial)
    check_repeats(job.model)
    job = job.with_one_unit()
    described = [name for name in _DESCRIBED_BY if name in job.variables]
    needed = [name for name in ("spectrum_class", "final", "step_error") if name in job.variables]
    labelled, cells = replace(job, variables=(*described, *needed)), math.prod(job.shape)
    size = cells * (labelled.orbits.bytes_per_cell + _BYTES_A_START + _BYTES_A_VARIABLE * model.dimension)
    check_fits_in_memory(size, f"a search of {cells:,} starts", "Ask for fewer start values.")
    with engine_for(job, backend, device, threads) as engine:
        found = Labelling(labelled, engine)
        phases, times = phases_and_times(found)
    if formulas_of(model).time_step:
        phases //= found.forcing_steps
        times = np.where(times < 0, -1, times * step_sizes(job).ravel())
        advise_on_step(model, found.results["step_error"])
    else:
        times = times.astype(np.int64)
    labels, shares, outcomes = _outcomes_by_share(found)
    labels, kinds, dimensions = labels.reshape(job.shape), [kind for kind, _ in outcomes], tuple(job.axes)
    flags = {"flag_values": list(range(len(kinds))), "flag_meanings": " ".join(f"{k}_{i}" for i, k in enumerate(kinds))}
    variables: dict[str, Any] = {
        "attractor": (dimensions, labels, flags),
        "phase": (dimensions, phases.reshape(job.shape)),
        "time": (dimensions, times.reshape(job.shape)),
        "kind": ("label", np.array(kinds)),
        "share": ("label", shares),
    }
    for name in described:
        rows = np.array([values[name] for _, values in outcomes], job.storage_type(name))
        variables[name] = ("label", *OUTPUTS[name].dimensions), rows
    if "continuum" not in job.axes:
        meaning = {"long_name": MULTISTABILITY_OUTPUTS["continuum"].long_name}
        variables["continuum"] = "label", np.array([bool(values.get("continuum")) for _, values in outcomes]), meaning
    variables["basin_entropy"], variables["boundary_entropy"] = (
        ((), value, {"box": box}) for value in basin_entropies(labels, box)
    )
    variables["uncertainty_exponent"] = uncertainty_exponent(labels)
    coordinates = {**labelled.coordinates(), "label": np.arange(len(outcomes))}
    return xr.Dataset(variables, coordinates, {**job.attributes(), "backend": engine.name})


def _outcomes_by_share(found: Labelling) -> tuple[Array, Array, list[tuple[str, Arrays]]]:
    """Each orbit's label; and for each label its share, its kind and what it is like."""
    results, labels = found.results, found.labels.copy()
    outcomes = [(SpectrumClass(int(one["spectrum_class"])).name.lower(), one) for one in found.attractors]
    for outcome in (SpectrumClass.EXTINCT, SpectrumClass.DIVERGED):
        if (members := (results["spectrum_class"] == outcome) & is_sure(results)).any():
            labels[members], cell = len(outcomes), members.argmax()
            outcomes.append((outcome.name.lower(), {name: rows[cell] for name, rows in results.items()}))
    if (undecided := labels == NO_LABEL).any():
        labels[undecided] = len(outcomes)
        outputs = found.job.outputs
        outcomes.append(
            ("undecided", {name: np.full_like(rows[0], outputs[name].pending_value) for name, rows in results.items()})
        )
    counts = np.bincount(labels, minlength=len(outcomes))
    order = np.argsort(-counts, kind="stable")
    return np.argsort(order).astype(np.int16)[labels], counts[order] / len(labels), [outcomes[label] for label in order]
