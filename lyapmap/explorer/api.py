"""`explore`: open the explorer on a model or on a stored sweep."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.backends import backend_registry
from numpy.typing import ArrayLike

from lyapmap.errors import DisplayError, InputError, check_choice, explains_keywords
from lyapmap.explorer.view import View, choices_of
from lyapmap.explorer.window import Explorer
from lyapmap.formulas.text.numbers import Formula
from lyapmap.io.stores.dataset import open as open_store
from lyapmap.kernels.selection import open_backends
from lyapmap.models.loading import ModelLike, is_store_folder, load_model
from lyapmap.models.model import Model, formulas_of
from lyapmap.models.values import checked_limits, known_name, with_quantities, with_time_step, with_values
from lyapmap.plots.planes.cells import axis_scale
from lyapmap.plots.selection import middle_plane, swept_axes
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.lengths import LENGTHS, in_steps
from lyapmap.sweeps.settings import Settings

_STORED_CELLS = 1024
_NEEDED = ("mle", "mle_error", "lyapunov", "kaplan_yorke", "spectrum_class", "period", "final")


@explains_keywords
def explore(
    model: ModelLike | xr.Dataset,
    ranges: Mapping[str, ArrayLike] | None = None,
    *,
    params: Mapping[str, Formula] | None = None,
    initial: Mapping[str, Formula] | None = None,
    log: Iterable[str] = (),
    transient: int | None = None,
    steps: int | None = None,
    transient_time: Formula | None = None,
    time: Formula | None = None,
    time_step: Formula | None = None,
    tolerance: Formula | None = None,
    maxima_of: str | None = None,
    maxima_above: float | None = None,
    observe: Mapping[str, Formula] | None = None,
    first_passage: str | None = None,
    precision: str | None = None,
    max_steps: int | None = None,
    finite_time: bool | None = None,
    backend: str = "auto",
    block: bool | None = None,
) -> Explorer:
    """Open a window in which a plane recomputes as you pan and zoom, and a click shows a cell's attractor.

    model:  a model, or a sweep (a Dataset or the path of a store), whose plane and settings are then the start.
    ranges: name -> (low, high), or an array of values, for the two axes; by default the model's own plane. `log` names
            the log axes.
    block:  wait until the window is closed; by default as `matplotlib.pyplot.show` does.

    `time_step` and `tolerance` replace those of a flow, and the other options are those of `sweep`.

    In Jupyter, install ipympl and run `%matplotlib widget` first.
    """
    changes: dict[str, Any] = {"transient": transient, "steps": steps, "precision": precision}
    changes |= {
        "max_steps": max_steps,
        "finite_time": finite_time,
        "maxima_of": maxima_of,
        "maxima_above": maxima_above,
    }
    changes |= {"transient_time": transient_time, "time": time, "time_step": time_step, "tolerance": tolerance}
    changes |= {"observe": observe, "first_passage": first_passage}
    view, source, stored = starting_view(model, ranges, params, initial, log, changes)
    open_backends(backend)
    _check_display()

    explorer = Explorer(view, source, backend, stored)
    plt.show(block=block)
    return explorer


def is_store(name: object) -> bool:
    return isinstance(name, str | os.PathLike) and (
        "://" in str(name) or str(name).rstrip("/\\").endswith(".zarr") or is_store_folder(name)
    )


def starting_view(
    model: ModelLike | xr.Dataset,
    ranges: Mapping[str, ArrayLike] | None,
    params: Mapping[str, Formula] | None,
    initial: Mapping[str, Formula] | None,
    log: Iterable[str],
    changes: Mapping[str, Any],
) -> tuple[View, str | None, xr.Dataset | None]:
    """The view, the name or file of its model, and a stored plane that can be shown for it at once."""
    changes = {name: value for name, value in changes.items() if value is not None}
    if is_store(model):
        model = open_store(model)  # type: ignore[arg-type]
    if isinstance(model, xr.Dataset):
        base, stored = _stored_view(model)
        source = None
    else:
        loaded, stored = load_model(model), None
        base = View(loaded, loaded.plane, frozenset(), Settings(**in_steps(loaded)))
        source = None if isinstance(model, Model) else os.fspath(model)
    if ranges is not None and not isinstance(ranges, Mapping):
        raise InputError(f"ranges must be a dict such as {{'a': (0, 1), 'b': (2, 3)}}, not a {type(ranges).__name__}.")
    chosen = {
        known_name(base.model, name, variables=True): checked_limits(ends)
        for name, ends in (ranges or base.ranges).items()
    }
    if len(chosen) != 2:
        raise InputError(f"the explorer needs the ranges of two names, such as a=0:1 b=2:3, but it has {len(chosen)}.")
    log_axes = frozenset([log] if isinstance(log, str) else log) | (frozenset() if ranges else base.log_axes)
    for name in log_axes:
        check_choice("log axis", name, chosen)
        if chosen[name][0] <= 0:
            raise InputError(f"the log axis {name} must be positive.")
    stepping = changes.pop("time_step", None), changes.pop("tolerance", None)
    changed = with_time_step(with_values(base.model, params, initial), *stepping)
    changed = with_quantities(changed, changes.pop("observe", None), changes.pop("first_passage", None))
    lengths = {name: changes.pop(name) for name in LENGTHS if name in changes}
    if formulas_of(changed).has_step:
        usual = base.settings.transient, base.settings.steps
        changes |= in_steps(changed, **lengths, usual=usual) | {"time_step": None, "given": None}
    elif lengths:
        changes |= in_steps(changed, **lengths, max_steps=changes.get("max_steps", base.settings.max_steps))
    view = View(changed, chosen, log_axes, replace(base.settings, **changes).checked())
    view.job(1)  # refuse bad input here, not in the window
    return view, source, stored if view == base else None


def _stored_view(dataset: xr.Dataset) -> tuple[View, xr.Dataset | None]:
    dataset = middle_plane(dataset)
    axes = swept_axes(dataset)
    dataset = dataset.isel({name: 0 for name in Job.from_dataset(dataset).axes if dataset.sizes.get(name) == 1})
    job = Job.from_dataset(dataset)
    fixed = {name: values[0] for name, values in job.axes.items() if name not in axes}
    params = {name: value for name, value in fixed.items() if name in job.model.params}
    model = with_values(job.model, params, {name: value for name, value in fixed.items() if name not in params})
    ranges = {name: (float(job.axes[name].min()), float(job.axes[name].max())) for name in axes}
    log_axes = frozenset(name for name in ranges if axis_scale(job.axes[name]) == "log")
    thinned = dataset.isel({name: slice(None, None, -(-dataset.sizes[name] // _STORED_CELLS)) for name in ranges})
    complete = all(name in dataset for name in (*_NEEDED, *(name for name, _ in choices_of(model).values())))
    return View(model, ranges, log_axes, job.settings), thinned.compute() if complete else None


def _check_display() -> None:
    try:
        name = matplotlib.get_backend()
        plt.switch_backend(name)
    except (ImportError, RuntimeError, ValueError):
        name = "agg"
    if "inline" in name:
        raise DisplayError("the explorer needs live figures: pip install ipympl, then run %matplotlib widget.")
    if name == "widget" or "ipympl" in name:  # live, although it has no window toolkit
        return
    if backend_registry.resolve_backend(name)[1] is None:
        raise DisplayError(
            "there is no display, or no window toolkit (pip install PySide6 gives one). "
            "Without a window, use lyapmap sweep, and draw its store with lyapmap plot."
        )
