"""Files of arrays: NumPy, MATLAB and NetCDF."""

import io
import json
import re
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
_LARGEST_VARIABLE = 2**31 - 2**12  # bytes, in a MATLAB file and in NetCDF 3
_MATLAB_KEYWORDS = {
    *("break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function", "global"),
    *("if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "while"),
}
SMALLER = "Export fewer variables or a selection of the cells, or use .npz, which takes any size."

_INSTALL = "With h5netcdf, NetCDF of any size is written piece by piece: pip install 'h5netcdf[h5py]'."


def _in_slabs(variable: xr.Variable) -> Iterator[tuple[Region, NDArray[Any]]]:
    for region in slabs(variable.shape, SLAB_BYTES // variable.dtype.itemsize):
        yield region, variable[region].values


def is_text(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "OUT"


def _text_of(variable: xr.Variable) -> NDArray[np.str_]:
    return np.array(variable.values.tolist(), str)


def description(dataset: xr.Dataset, names: Mapping[str, str] | None = None) -> str:
    """JSON for what bare arrays cannot say. `names` are those of the arrays in the file, where they differ."""
    spelled = dict(names or {})
    variables = {
        spelled.get(str(name), name): {"dimensions": [spelled.get(str(one), one) for one in item.dims], **item.attrs}
        for name, item in dataset.variables.items()
    }
    return json.dumps({**dataset.attrs, "variables": variables}, default=lambda value: np.asarray(value).tolist())


def write_numpy(dataset: xr.Dataset, path: Path) -> None:
    """Streams. The file loads without pickle."""
    arrays = {
        str(name): xr.Variable(item.dims, _text_of(item)) if is_text(item) else item
        for name, item in dataset.variables.items()
    }
    arrays[unused("attributes", arrays)] = xr.Variable((), np.array(description(dataset)))
    with zipfile.ZipFile(path, "w") as archive:
        for name, variable in arrays.items():
            header = {"descr": variable.dtype.str, "fortran_order": False, "shape": variable.shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for _, values in _in_slabs(variable):
                    member.write(np.ascontiguousarray(values, variable.dtype).reshape(-1).view(np.uint8).data)


def _matlab_name(name: str) -> str:
    return f"{name}_" if name in _MATLAB_KEYWORDS else in_ascii(name)


def write_matlab(dataset: xr.Dataset, path: Path) -> None:
    """Version 5, which holds one variable in memory at a time."""
    from scipy.io import savemat

    name, largest = max(dataset.variables.items(), key=lambda item: item[1].nbytes)
    if largest.nbytes > _LARGEST_VARIABLE:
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
            append({names[str(name)]: _ascii_cells(variable) if is_text(variable) else variable[...].values})
        append({unused("attributes", names.values()): description(dataset, names)})


def _ascii_cells(variable: xr.Variable) -> NDArray[Any]:
    """Octave reads only the first byte of any other character."""
    spell = np.frompyfunc(lambda text: re.sub(r"[^\x00-\x7f]+", lambda run: in_ascii(run[0]), text), 1, 1)
    return np.asarray(spell(_text_of(variable)), object)


class _LateFailingFile(io.FileIO):
    """Keeps a failure to write until HDF5 has closed. A file that HDF5 cannot close crashes Python at its exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error.with_traceback(None)
            return size or 0

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def __exit__(self, *details: Any) -> None:
        self.close()
        self.check()


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """NetCDF 4 through h5netcdf where it is installed, and else NetCDF 3 through SciPy."""
    try:
        import h5netcdf
        import h5py
    except ImportError:
        _write_classic(dataset, path)
        return
    with _LateFailingFile(path, "w+") as stream, h5netcdf.File(stream, "w") as file:
        file.dimensions = dict(dataset.sizes)
        file.attrs.update(_attributes(dataset.attrs))
        if scalars := [str(name) for name in dataset.coords if name not in dataset.dims]:
            file.attrs["coordinates"] = " ".join(scalars)
        for name, variable in dataset.variables.items():
            if is_text(variable):
                file.create_variable(name, variable.dims, h5py.string_dtype())[...] = _text_of(variable).astype(object)
                continue
            boolean = variable.dtype == bool  # NetCDF has none; xarray restores them from this attribute
            target = file.create_variable(name, variable.dims, np.dtype("int8") if boolean else variable.dtype)
            target.attrs.update(_attributes(variable.attrs, variable.dtype) | ({"dtype": "bool"} if boolean else {}))
            for region, values in _in_slabs(variable):
                target[region or ...] = values.astype(target.dtype, copy=False)
                stream.check()


def _attributes(attributes: Mapping[str, Any], dtype: np.dtype[Any] | None = None) -> dict[str, Any]:
    def convert(name: str, value: Any) -> Any:
        if name == "flag_values":
            return np.array(value, dtype)  # CF wants the variable's own type
        if isinstance(value, str):
            return value.replace("\0", " ")
        if isinstance(value, bool):
            return int(value)
        return float(value) if isinstance(value, int) and abs(value) >= 2**31 else value  # NetCDF 3 has no int64

    return {name: convert(name, value) for name, value in attributes.items() if value is not None}


def _write_classic(dataset: xr.Dataset, path: Path) -> None:
    name, largest = max(dataset.variables.items(), key=lambda item: item[1].nbytes)
    if largest.nbytes > _LARGEST_VARIABLE:
        raise InputError(f"{name} has {largest.nbytes / 2**30:,.1f} GiB, and SciPy's NetCDF takes 2. {_INSTALL}")
    check_fits_in_memory(2 * dataset.nbytes + largest.nbytes, "writing NetCDF with SciPy", _INSTALL)
    classic = dataset.copy().drop_encoding()
    classic.attrs = _attributes(dataset.attrs)
    for variable in classic.variables.values():
        variable.attrs = _attributes(variable.attrs, variable.dtype)
    # SciPy cannot write a name outside Latin-1.
    names = respelled(map(str, dict.fromkeys([*dataset.variables, *dataset.dims])))
    renamed = {name: spelling for name, spelling in names.items() if name != spelling}
    for name in renamed.keys() & classic.variables.keys():
        classic.variables[name].attrs.setdefault("long_name", name)
    classic.rename(renamed).to_netcdf(path, engine="scipy")
