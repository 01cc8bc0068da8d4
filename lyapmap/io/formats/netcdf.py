"""NetCDF 4 through h5netcdf where it is installed, and else NetCDF 3 through SciPy."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lyapmap.errors import InputError
from lyapmap.io.formats.arrays import in_slabs, is_text, text_of
from lyapmap.io.formats.names import respelled
from lyapmap.memory import check_fits_in_memory

_CLASSIC_BYTES = 2**31 - 2**12
_INSTALL = "With h5netcdf, NetCDF of any size is written piece by piece: pip install 'h5netcdf[h5py]'."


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
                file.create_variable(name, variable.dims, h5py.string_dtype())[...] = text_of(variable).astype(object)
                continue
            boolean = variable.dtype == bool  # NetCDF has none; xarray restores them from this attribute
            target = file.create_variable(name, variable.dims, np.dtype("int8") if boolean else variable.dtype)
            target.attrs.update(_attributes(variable.attrs, variable.dtype) | ({"dtype": "bool"} if boolean else {}))
            for region, values in in_slabs(variable):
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
    if largest.nbytes > _CLASSIC_BYTES:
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
