"""A store as a lazy Dataset, with or without Dask."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from lyapmap.io.stores.folders import Location, folder_at
from lyapmap.io.stores.store import Store


class _TiledArray(BackendArray):
    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name
        self.shape, self.dtype = store.layout.shape(name), store.layout.variables[name].dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """Holds one chunk at a time, so a thinned-out view of a huge store takes only its own memory."""
        store, layout = self._store, self._store.layout
        wanted = [_positions(part, length) for part, length in zip(key, self.shape, strict=True)]
        result = np.full([len(item) for item in wanted], layout.variables[self._name].pending_value, self.dtype)
        by_axis = [_by_tile(item, edge) for item, edge in zip(wanted, layout.chunk_shape(self._name), strict=True)]
        for parts in itertools.product(*by_axis):
            tile = tuple(position for position, _, _ in parts[: len(layout.axes)])
            if (checksums := store.checksums(tile)) is not None:
                chunk = store.read_chunk(self._name, tile, checksums[self._name])
                result[_outer([target for _, target, _ in parts])] = chunk[_outer([source for _, _, source in parts])]
        return result[(*(0 if isinstance(part, int | np.integer) else slice(None) for part in key), ...)]


def _positions(part: Any, length: int) -> NDArray[np.intp]:
    return np.arange(*part.indices(length)) if isinstance(part, slice) else np.atleast_1d(part) % length


def _by_tile(positions: NDArray[np.intp], edge: int) -> list[tuple[int, NDArray[np.intp], NDArray[np.intp]]]:
    """For each tile along one axis: its position, the places that it fills, and where in it their values lie."""
    order = np.argsort(positions, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(positions[order] // edge)) + 1)
    return [(int(positions[group[0]] // edge), group, positions[group] % edge) for group in groups if len(group)]


def _outer(positions: list[NDArray[np.intp]]) -> tuple[Any, ...]:
    """Slices where they will do, because they copy many times faster."""
    if all((np.diff(item) == 1).all() for item in positions):
        return tuple(slice(item[0], item[-1] + 1) for item in positions)
    return np.ix_(*positions)


class _Backend(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        store, layout, variables = filename_or_obj, filename_or_obj.layout, {}
        for name, variable in layout.variables.items():
            values = indexing.LazilyIndexedArray(_TiledArray(store, name))
            encoding = {"preferred_chunks": dict(zip(variable.dimensions, layout.chunk_shape(name), strict=True))}
            variables[name] = xr.Variable(variable.dimensions, values, dict(variable.attributes), encoding)
        # Without fastpath, some versions of xarray import dask.array just to rule it out, which takes most of a second.
        coordinates = {name: xr.Variable((name,), labels, fastpath=True) for name, labels in layout.coordinates.items()}
        return xr.Dataset(variables, coordinates, dict(layout.attributes))


def dataset_of(store: Store) -> xr.Dataset:
    dataset = xr.open_dataset(store, engine=_Backend)  # type: ignore[arg-type]
    dataset.encoding["source"] = store.name
    return dataset


def open(store: Location, *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """The Dataset in a store that `sweep` wrote. Values are read, and checked, only when they are used.

    Cells that are not computed yet have the class `pending`, NaN in floating-point variables and 0 in the others.

    store:           a path, or an fsspec URL.
    storage_options: passed to fsspec with a URL.
    """
    return dataset_of(Store.open(folder_at(store, storage_options)))
