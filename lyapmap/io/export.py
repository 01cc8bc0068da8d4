"""Write a Dataset or a store as one file for another program."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from lyapmap.errors import InputError, StoreError, check_choice
from lyapmap.io.arrays import write_matlab, write_numpy
from lyapmap.io.dataset import open as open_store
from lyapmap.io.folders import Location, explained
from lyapmap.io.netcdf import write_netcdf
from lyapmap.io.table import write_csv

_WRITERS = {".nc": write_netcdf, ".npz": write_numpy, ".mat": write_matlab, ".csv": write_csv}


def export(
    source: xr.Dataset | Location,
    path: str | os.PathLike[str],
    *,
    variables: Iterable[str] | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Path:
    """Write a Dataset, or the store at a path or URL, to a file, and return its path. It appears whole or not at all.

    path:            its ending picks the format: .nc (NetCDF), .npz (NumPy), .mat (MATLAB) or .csv.
    variables:       the variables to write; by default all.
    overwrite:       replace a file that is there.
    storage_options: passed to fsspec if `source` is a URL.
    """
    target = _checked_target(path, overwrite)
    dataset = source if isinstance(source, xr.Dataset) else open_store(source, storage_options=storage_options)
    if variables is not None:
        names = [variables] if isinstance(variables, str) else list(variables)
        for name in names:
            check_choice("variable", name, map(str, dataset.data_vars))
        dataset = dataset[list(dict.fromkeys(names))]
    if not dataset.data_vars or 0 in dataset.sizes.values():
        raise InputError("there is nothing to export: the selection has no variables or no cells.")
    partial = target.with_name(f".lyapmap-{uuid.uuid4().hex}.partial")
    with explained(f"write {path}"):
        try:
            partial.touch()  # the libraries explain a folder that cannot be written less well
            _WRITERS[target.suffix.lower()](dataset, partial)
            _checked_target(path, overwrite)  # a long export leaves time for a file to appear
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    return target


def _checked_target(path: str | os.PathLike[str], overwrite: bool) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"an export needs the path of a file, not a {type(path).__name__}.")
    target = Path(os.path.expanduser(path))
    if target.suffix.lower() not in _WRITERS:
        raise InputError(f"cannot tell the format of {str(path)!r}: end its name in .nc, .npz, .mat or .csv.")
    if not os.path.isdir(target.parent):
        raise StoreError(f"cannot write {path}: there is no folder {target.parent}.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise StoreError(f"{path} exists and is not a file; choose another name.")
    if os.path.lexists(target) and not overwrite:
        raise StoreError(f"{path} exists. Choose another name, or replace it with --overwrite (overwrite=True).")
    return target
