"""Write a Dataset or a store as one file for another program."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from lyapmap.errors import InputError, check_choice
from lyapmap.io.files import DATA_ENDINGS, checked_output, ending_of, whole_file
from lyapmap.io.formats.arrays import write_matlab, write_numpy
from lyapmap.io.formats.netcdf import write_netcdf
from lyapmap.io.formats.table import write_csv
from lyapmap.io.stores.dataset import open as open_store
from lyapmap.io.stores.folders import Location

_WRITERS = {".nc": write_netcdf, ".npz": write_numpy, ".mat": write_matlab, ".csv": write_csv}


def export_dataset(
    source: xr.Dataset | Location,
    path: Location,
    variables: Iterable[str] | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Path:
    write, target = _WRITERS[ending_of(path, DATA_ENDINGS)], checked_output(path, overwrite)
    dataset = source if isinstance(source, xr.Dataset) else open_store(source, storage_options=storage_options)
    if variables is not None:
        names = [variables] if isinstance(variables, str) else list(variables)
        for name in names:
            check_choice("variable", name, map(str, dataset.data_vars))
        dataset = dataset[list(dict.fromkeys(names))]
    if not dataset.data_vars or 0 in dataset.sizes.values():
        raise InputError("there is nothing to export: the selection has no variables or no cells.")
    with whole_file(path, overwrite) as partial:
        write(dataset, partial)
    return target
