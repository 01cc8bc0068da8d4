"""Run a job into a store: create it, or check that it is the same job and go on where it stopped."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lyapmap.errors import BackendError, StoreError
from lyapmap.io.grid import Grid
from lyapmap.io.stores.dataset import dataset_of
from lyapmap.io.stores.folders import META, Folder
from lyapmap.io.stores.layout import Layout, Variable
from lyapmap.io.stores.store import Store, check_claimable, clear_store, is_unborn, survey, wanting_metadata, withdraw
from lyapmap.sweeps import revision
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.outputs import MULTISTABILITY_OUTPUTS, OUTPUTS
from lyapmap.sweeps.tiles.runners import ClusterRunner, LocalRunner, Processors
from lyapmap.sweeps.tiles.sizes import TileSize, grid_for

Runner = LocalRunner | ClusterRunner

_log = logging.getLogger("lyapmap")
_TILES_CHECKED_UNNOTICED = 100
_FOR_READERS = ("name", "description", "citation", "labels", "plane", "fixed_points")
_IN_WORDS = {"equations": "the formula for", "definitions": "the formula for", "params": "parameter"}
_IN_WORDS |= {"initial": "the start of", "target": "the target", "flow step": "the time step"}
_IN_WORDS |= dict.fromkeys(("forcing_period", "flow forcing_period"), "the forcing period")
_START_AGAIN = "Choose another path, or replace the store with --overwrite (overwrite=True)."


def run_into_store(
    job: Job, folder: Folder, processors: Processors, overwrite: bool, tile: TileSize, progress: bool | None
) -> xr.Dataset:
    grid = grid_for(job, tile)
    check_claimable(folder)
    # Refuse at once, and not after a wait for a cluster's first worker.
    if not overwrite and (store := _store_to_continue(job, folder)) and _is_of_another_revision(store):
        return _finished_dataset(store, verify=True)
    # The processors are opened first, so that a store is never deleted for a run that cannot start.
    with open_runner(job, processors) as runner, folder.writing():
        if overwrite:
            clear_store(folder, {*OUTPUTS, *MULTISTABILITY_OUTPUTS})
        store = _store_to_continue(job, folder)
        if store is None:
            store = Store.create(folder, _layout(job, grid, runner.backend), revision.ENGINE_REVISION)
        elif _is_of_another_revision(store):  # begun by another release since the look above
            return _finished_dataset(store, verify=True)
        _complete(job, store, runner, True, progress)
    return dataset_of(store)


def resume_store(folder: Folder, processors: Processors, verify: bool, progress: bool | None) -> xr.Dataset:
    store = Store.open(folder)
    if _is_of_another_revision(store):
        return _finished_dataset(store, verify)
    job = Job.from_dataset(dataset_of(store))
    with open_runner(job, processors) as runner, folder.writing():
        store.check_in_place()
        _complete(job, store, runner, verify, progress)
    return dataset_of(store)


@contextmanager
def open_runner(job: Job, processors: Processors) -> Iterator[Runner]:
    if processors.client is None:
        with processors.engine(job) as engine:
            yield LocalRunner(engine, processors.threads)
    else:
        yield ClusterRunner(job, processors)


def _layout(job: Job, grid: Grid, backend: str) -> Layout:
    variables = {
        name: Variable(job.dimensions(name), job.storage_type(name), job.variable_attributes(name))
        for name in job.variables
    }
    attributes = {**job.attributes(), "backend": backend}
    return Layout(tuple(job.axes), grid.tile_shape, job.coordinates(), variables, attributes)


def _store_to_continue(job: Job, folder: Folder) -> Store | None:
    """None if there is no store yet. Raises StoreError if there is one of another job."""
    if META not in folder.children() or is_unborn(folder):
        return None
    store = Store.open(folder)
    if found := _differences(Job.from_dataset(dataset_of(store)), job.as_of(store.engine_revision)):
        raise StoreError(f"{store.name} holds another sweep. It differs in {'; '.join(found)}. {_START_AGAIN}")
    return store


def _is_of_another_revision(store: Store) -> bool:
    return store.engine_revision != revision.ENGINE_REVISION


def _finished_dataset(store: Store, verify: bool) -> xr.Dataset:
    """A store of other numerics is handed back if it is whole, and never added to."""
    release, total = store.layout.attributes.get("lyapmap_version"), len(store.layout.grid)
    found = survey(store, list(store.layout.variables) if verify else [])
    if len(found.done) < total:
        raise StoreError(
            f"{store.name} lacks {total - len(found.done):,} of its {total:,} tiles"
            f"{', damaged ones included' if found.damaged else ''}. It was begun by engine revision "
            f"{store.engine_revision}, and this is revision {revision.ENGINE_REVISION}, whose numbers may differ. It "
            f"still opens, and lyapmap {release} can finish it. {_START_AGAIN}"
        )
    _log.info(
        "%s is finished, and keeps the results of lyapmap %s; --overwrite computes it again.", store.name, release
    )
    return dataset_of(store)


def _complete(job: Job, store: Store, runner: Runner, verify: bool, progress: bool | None) -> None:
    grid = store.layout.grid
    with _saying_how_to_resume(store):
        store.folder.write(wanting_metadata(store))
        if verify and (recorded := len(store.recorded_tiles())) > _TILES_CHECKED_UNNOTICED:
            _log.info("%s: checking %s finished tiles.", store.name, f"{recorded:,}")
        found = survey(store, list(store.layout.variables) if verify else [])
        for tile, keys in found.damaged.items():
            _log.warning("%s: computing again what is damaged: %s", store.name, ", ".join(keys))
            withdraw(store, tile)
        done = set(found.done)
        if done:
            _log.info("%s: %s of %s tiles are done already.", store.name, f"{len(done):,}", f"{len(grid):,}")
        if len(done) < len(grid):
            with job.progress(progress, sum(map(grid.cells, done))) as advance:
                runner.write(job, store, (tile for tile in grid if tile not in done), advance)


@contextmanager
def _saying_how_to_resume(store: Store) -> Iterator[None]:
    advice = f"Finished tiles are kept. To go on, run the same sweep again, or: {store.resume_command}"
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(advice)
        raise
    except (BackendError, StoreError) as error:
        if error.__cause__ is None:  # a refusal, which would only recur; not a failing disk, network or cluster
            raise
        raise type(error)(f"{error} {advice}") from error.__cause__


def _differences(stored: Job, wanted: Job) -> list[str]:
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
    """All that is saved of a job, but for what is known not to decide a result. So a new field counts by itself."""
    model = {key: value for key, value in job.model.to_dict().items() if key not in _FOR_READERS}
    for table in ("params", "initial"):
        model[table] = {name: _number(value) for name, value in model[table].items() if name not in swept}
    return {
        "the state variables": ", ".join(job.model.variables),
        **dict(_entries(model)),
        **{name: value for name, value in asdict(job.settings).items() if name != "given"},
        "the least transient": job.settings.time_step is None and (job.settings.given or {}).get("transient_time"),
        **(asdict(job.sampling) if job.sampling else {}),
        "variables": " ".join(job.variables),
        "the axes": ", ".join(job.axes) or "none",
    }


def _entries(table: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        what = _IN_WORDS.get(f"{within} {key}".strip(), f"{within} {key}".strip())
        yield from _entries(value, what) if isinstance(value, Mapping) else [(what, value)]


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
