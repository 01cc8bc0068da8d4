"""Coexisting attractors over a grid of parameters, and which of them are the same from cell to cell."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.errors import explains_keywords
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.text.numbers import Formula
from lyapmap.io.stores.folders import Location
from lyapmap.kernels.backend import Array, Devices
from lyapmap.models.loading import ModelLike, load_model, model_of
from lyapmap.models.model import method_of
from lyapmap.sweeps.api import Destination, run_job
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.lengths import in_steps
from lyapmap.sweeps.sampling import USUAL_SAMPLES, Sampling
from lyapmap.sweeps.settings import Settings
from lyapmap.sweeps.tiles.runners import Processors
from lyapmap.sweeps.tiles.sizes import TileSize

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_LARGEST_MOVE = 0.2  # of the whole picture's extent; an attractor that differs by more from all before it is a new one
_OLDER = 1e-3  # added to the distance for each cell in which an attractor has not been seen


@explains_keywords
def multistability(
    model: ModelLike,
    axes: Mapping[str, ArrayLike],
    starts: Mapping[str, ArrayLike],
    *,
    samples: int = USUAL_SAMPLES,
    seed: int = 0,
    ranks: int | None = None,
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
    progress: bool | None = None,
    store: Location | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    tile: TileSize = None,
    client: Client | None = None,
) -> xr.Dataset:
    """The attractors that a sample of starts reaches, for every combination of the axes' values.

    starts:  state variable -> (low, high). Other variables start as the model or `initial` says.
    samples: the starts in each cell. They are spread evenly, and are the same in every cell; `seed` picks them.
    ranks:   how many attractors of a cell are described; 8 unless given. All are counted.

    `attractors` is the count. Along `rank`, largest share first, are each one's `share`, `spectrum_class`, `period`,
    `mle`, `mean`, `min`, `max`, `final`, `continuum` and, for populations, `extinct`. A continuum of fixed points or
    cycles is one attractor, whose `min` and `max` span its members. `diverged_share` and `doubtful_share` are those of
    the starts that reached none, and a flow's `step_error` is the largest of all.

    The other options are those of `sweep`.
    """
    model = load_model(model)
    lengths = in_steps(model, transient, steps, transient_time, time, max_steps=max_steps)
    settings = Settings(
        **lengths, precision=precision, max_steps=max_steps, maxima_of=maxima_of, maxima_above=maxima_above
    )
    job = Job.create(model, axes, settings, params, initial, sampling=Sampling(starts, samples, seed, ranks))
    destination = Destination(store, overwrite, storage_options, tile)
    return run_job(job, Processors(backend, device, threads, client), destination, progress)


def tracks_of(dataset: xr.Dataset, axis: str) -> Array:
    """For each cell of a line and each rank, a number that an attractor keeps as it changes; -1 for an empty rank."""
    from scipy.optimize import linear_sum_assignment

    order = np.argsort(dataset[axis].values, kind="stable")
    present = dataset["share"].transpose(axis, "rank").values > 0
    places = np.stack([dataset[name].transpose(axis, "rank", "variable").values for name in ("mean", "min", "max")], 2)
    tracks = np.full(present.shape, -1, np.int32)
    if not present.any():
        return tracks
    if "model" in dataset.attrs:
        _wrap_free_angles(dataset, axis, places)
    extent = np.ptp(places[present], axis=(0, 1))
    places = places / np.where(extent > 0, extent, 1)
    known, unseen = np.empty((0, *places.shape[2:])), np.empty(0)
    for cell in order:
        here = places[cell, present[cell]]
        distance = np.abs(here[:, None] - known).max(-1).mean(-1)
        rows, columns = linear_sum_assignment(
            np.minimum(distance + np.minimum(_OLDER * unseen, _LARGEST_MOVE / 2), 2 * _LARGEST_MOVE)
        )
        found, close = np.full(len(here), -1), distance[rows, columns] <= _LARGEST_MOVE
        found[rows[close]] = columns[close]
        new = found < 0
        found[new] = len(known) + np.arange(new.sum())
        known, unseen = np.concatenate([known, here[new]]), np.append(unseen + 1, np.zeros(new.sum()))
        known[found], unseen[found], tracks[cell, present[cell]] = here, 0, found
    return tracks


def _wrap_free_angles(dataset: xr.Dataset, axis: str, places: Array) -> None:
    """They may be any number of turns away. One that swings is put on the unit circle, any other at its centre."""
    model, names = model_of(dataset), dataset["variable"].values.tolist()
    for index, angle in method_of(model).setup.dynamics.free_angles.items():
        if model.variables[index] in names:
            (turn,) = Evaluator([angle.turn])({**model.params, axis: dataset[axis].values[:, None]})
            own = places[..., names.index(model.variables[index])]
            mean, low, high = np.moveaxis(own, -1, 0) * (2 * np.pi / np.abs(turn))
            own[...] = np.stack([np.cos(mean), np.sin(mean), np.ones_like(mean)], -1) * (high - low < np.pi)[..., None]
