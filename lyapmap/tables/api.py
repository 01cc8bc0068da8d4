"""`export`: a Dataset, a store or a list of results as one file for another program."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from lyapmap.errors import InputError, check_choice
from lyapmap.io.files import DATA_ENDINGS, TABLE_ENDINGS, checked_output, ending_of, whole_file
from lyapmap.io.formats.arrays import write_matlab, write_netcdf, write_numpy
from lyapmap.io.formats.table import ROW, write_csv
from lyapmap.io.masks import in_own_shapes
from lyapmap.io.stores.dataset import open as open_store
from lyapmap.io.stores.folders import Location

_WRITERS = {".nc": write_netcdf, ".npz": write_numpy, ".mat": write_matlab, ".csv": write_csv}


def export(
    source: xr.Dataset | Location | Iterable[Any],
    path: Location,
    *,
    variables: Iterable[str] | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    digits: int = 6,
    labels: Mapping[str, str] | None = None,
) -> Path:
    """Write a result to a file, and return its path. The file appears whole or not at all.

    source:          a Dataset, the path or URL of a store, or a list of fixed points, bifurcations or curves.
    path:            its ending picks the format: .nc (NetCDF), .npz (NumPy), .mat (MATLAB), .csv or, for a list, .tex.
    variables:       the variables or columns to write; by default all.
    overwrite:       replace a file that is there.
    storage_options: passed to fsspec if `source` is a URL.
    digits, labels:  for .tex, as in `latex_table`.
    """
    if isinstance(source, xr.Dataset | str | os.PathLike):
        return _export_dataset(source, path, variables, overwrite, storage_options)
    # The analysis takes a while to import, and a sweep's export has no use for it.
    from lyapmap.tables.results import as_dataset, latex_table

    if ending_of(path, TABLE_ENDINGS) != ".tex":
        return _export_dataset(as_dataset(source), path, variables, overwrite)
    if variables is not None:
        raise InputError("a LaTeX table has fixed columns; leave out variables, or export another format.")
    target = checked_output(path, overwrite)
    with whole_file(path, overwrite) as partial:
        partial.write_text(latex_table(source, digits=digits, labels=labels) + "\n", encoding="utf-8")
    return target


def _export_dataset(
    source: xr.Dataset | Location,
    path: Location,
    variables: Iterable[str] | None,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None = None,
) -> Path:
    write, target = _WRITERS[ending_of(path, DATA_ENDINGS)], checked_output(path, overwrite)
    dataset = source if isinstance(source, xr.Dataset) else open_store(source, storage_options=storage_options)
    dataset = in_own_shapes(dataset)
    if variables is not None:
        names = [variables] if isinstance(variables, str) else list(variables)
        for name in names:
            check_choice("variable", name, map(str, dataset.data_vars))
        dataset = dataset[list(dict.fromkeys(names))]
    if not dataset.data_vars or any(size == 0 for name, size in dataset.sizes.items() if name != ROW):
        raise InputError("there is nothing to export: the selection has no variables or no cells.")
    with whole_file(path, overwrite) as partial:
        write(dataset, partial)
    return target
