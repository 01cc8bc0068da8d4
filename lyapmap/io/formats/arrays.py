"""NumPy and MATLAB files."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lyapmap.errors import InputError
from lyapmap.io.formats.names import in_ascii, respelled, unused
from lyapmap.io.grid import Region, slabs
from lyapmap.memory import check_fits_in_memory

SLAB_BYTES = 2**27  # a row of tiles of a 16384 x 16384 plane fits, so no chunk of it is read twice
_MATLAB_BYTES = 2**31 - 2**12
_MATLAB_KEYWORDS = {
    *("break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function", "global"),
    *("if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "while"),
}
SMALLER = "Export fewer variables or a selection of the cells, or use .npz, which takes any size."


def in_slabs(variable: xr.Variable) -> Iterator[tuple[Region, NDArray[Any]]]:
    for region in slabs(variable.shape, SLAB_BYTES // variable.dtype.itemsize):
        yield region, variable[region].values


def is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "OUT"


def text_of(variable: xr.Variable) -> NDArray[np.str_]:
    return np.array(variable.values.tolist(), str)


def description(dataset: xr.Dataset) -> str:
    """JSON for what bare arrays cannot say."""
    variables = {name: {"dimensions": item.dims, **item.attrs} for name, item in dataset.variables.items()}
    return json.dumps({**dataset.attrs, "variables": variables}, default=lambda value: np.asarray(value).tolist())


def write_numpy(dataset: xr.Dataset, path: Path) -> None:
    """Streams. The file loads without pickle."""
    arrays = {
        str(name): xr.Variable(item.dims, text_of(item)) if is_text(item) else item
        for name, item in dataset.variables.items()
    }
    arrays[unused("attributes", arrays)] = xr.Variable((), np.array(description(dataset)))
    with zipfile.ZipFile(path, "w") as archive:
        for name, variable in arrays.items():
            header = {"descr": variable.dtype.str, "fortran_order": False, "shape": variable.shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for _, values in in_slabs(variable):
                    member.write(np.ascontiguousarray(values, variable.dtype).reshape(-1).view(np.uint8).data)


def _matlab_name(name: str) -> str:
    return f"{name}_" if name in _MATLAB_KEYWORDS else in_ascii(name)


def write_matlab(dataset: xr.Dataset, path: Path) -> None:
    """Version 5, which holds one variable in memory at a time."""
    from scipy.io import savemat

    name, largest = max(dataset.variables.items(), key=lambda item: item[1].nbytes)
    if largest.nbytes > _MATLAB_BYTES:
        raise InputError(
            f"a MATLAB file holds at most 2 GiB in a variable, and {name} has {largest.nbytes / 2**30:,.1f}. {SMALLER} "
            "MATLAB also reads NetCDF."
        )
    check_fits_in_memory(2 * largest.nbytes, f"writing {name} for MATLAB", SMALLER)
    names = respelled(map(str, dataset.variables), _matlab_name)
    with path.open("wb") as file:

        def append(arrays: Mapping[str, Any]) -> None:
            savemat(file, arrays, oned_as="column")  # writes the file's header only at its start

        for name, variable in dataset.variables.items():
            # Indexing first keeps the values out of the caller's Dataset, which would cache them.
            append({names[str(name)]: text_of(variable).astype(object) if is_text(variable) else variable[...].values})
        append({unused("attributes", names.values()): description(dataset)})
