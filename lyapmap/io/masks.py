"""Results that the user has masked with `Dataset.where`, which changes their types and adds dimensions."""

import numpy as np
import xarray as xr

BLANK = -1  # in place of a masked class or label, in a picture

EXTRA_DIMENSIONS = ("exponent", "variable", "observable")  # that follow the axes
CODES = ("spectrum_class", "stability_class", "attractor", "phase", "track", "outcome")  # where BLANK is no value
COUNTS = ("period", "doubt_reason", "attractors", "density")
FLAGS = ("doubtful", "extinct", "negative", "continuum", "stable")
_OF_THE_CELLS = ("attractor", "phase", "time")  # of basins; their other variables belong to a label or to the whole


def is_masked(dataset: xr.Dataset, name: object) -> bool:
    """Whether masking has made floats or objects of this variable's whole numbers."""
    is_ours = "lyapmap_version" in dataset.attrs and dataset.attrs.get("result") != "orbit"
    return (
        is_ours and name in dataset.data_vars and name in (*CODES, *COUNTS, *FLAGS) and dataset[name].dtype.kind in "fO"
    )


def in_own_shapes(dataset: xr.Dataset) -> xr.Dataset:
    """With flags as floats and not as objects, and with what describes a basin no longer repeated for each cell."""
    dataset = dataset.assign({name: dataset[name].astype(float) for name in FLAGS if is_masked(dataset, name)})
    if not is_masked(dataset, "attractor"):
        return dataset
    axes = [axis for axis in dataset["attractor"].dims if axis not in ("label", *EXTRA_DIMENSIONS)]
    own = {name: _once(one, axes) for name, one in dataset.data_vars.items() if name not in _OF_THE_CELLS}
    others = [axis for axis in dataset["attractor"].dims if axis not in axes]
    return dataset.assign(own | {name: _once(dataset[name], others) for name in _OF_THE_CELLS if name in dataset})


def _once(array: xr.DataArray, dimensions: list[object]) -> xr.DataArray:
    """The first value along these dimensions that is not masked."""
    for dimension in (name for name in array.dims if name in dimensions):
        first = array.notnull().argmax(dim=[dimension])
        array = array.isel(first).drop_vars(dimension, errors="ignore")  # type: ignore[arg-type]
    return array


def with_blanks(dataset: xr.Dataset) -> xr.Dataset:
    """With the types that lyapmap gave it. A masked cell has the class BLANK, no period and no flag."""
    dataset = in_own_shapes(dataset)
    fills = dict.fromkeys(CODES, np.int32(BLANK)) | dict.fromkeys(COUNTS, np.int32(0)) | dict.fromkeys(FLAGS, np.False_)
    masked = {name: dataset[name] for name in fills if is_masked(dataset, name)}
    restored = {name: one.fillna(fills[name]).astype(fills[name].dtype) for name, one in masked.items()}
    is_of_a_sweep = "spectrum_class" not in dataset and "axes" in dataset.attrs and "attractor" not in dataset
    if is_of_a_sweep and (flat := [one for one in masked.values() if "variable" not in one.dims]):
        dataset = dataset.assign_coords(is_blank=flat[0].isnull())
    return dataset.assign({name: one.assign_attrs(masked[name].attrs) for name, one in restored.items()})
