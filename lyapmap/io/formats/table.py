"""CSV: one row for each cell, with the last axis changing fastest."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lyapmap.io.formats.arrays import SLAB_BYTES, is_text
from lyapmap.io.formats.names import unused
from lyapmap.io.grid import slabs
from lyapmap.io.masks import CODES, COUNTS, EXTRA_DIMENSIONS, FLAGS, is_masked
from lyapmap.progress import long_work

ROW = "table-row"  # a dimension that only counts rows, and gets no column. No name in a model has a hyphen.
_OF_DENSITY = ("variable", "bin")
_ROWS_AT_ONCE = 4096


def as_text(value: object) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    text = str(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def _columns(dataset: xr.Dataset, axes: list[Any]) -> dict[str, xr.Variable]:
    """Views, so a lazy Dataset stays on disk."""
    columns = {str(axis): dataset[axis].variable.to_base_variable() for axis in axes if axis != ROW}
    for name in [*(name for name in dataset.coords if name not in dataset.dims), *dataset.data_vars]:
        variable = dataset.variables[name]
        across = [dimension for dimension in variable.dims if dimension not in axes]
        for position in np.ndindex(*(variable.sizes[dimension] for dimension in across)):
            labels = [dataset[dimension].values[index] for dimension, index in zip(across, position, strict=True)]
            title = "_".join(map(str, [name, *labels]))
            columns[unused(title, columns)] = variable.isel(dict(zip(across, position, strict=True)))
    return columns


def _cells(values: NDArray[Any], column: xr.Variable) -> list[Any]:
    if "flag_meanings" in column.attrs:
        names = dict(zip(column.attrs["flag_values"], map(as_text, column.attrs["flag_meanings"].split()), strict=True))
        return [names.get(value, value) for value in values.tolist()]
    if is_text(column):
        return list(map(as_text, values))
    if column.dtype == bool:
        return [value if value == "" else int(value) for value in values.tolist()]
    # Either way a number gets the fewest digits that read back exactly.
    return list((values.astype(str) if values.dtype == np.float32 else values).tolist())


def _in_rows(dataset: xr.Dataset) -> xr.Dataset:
    """Basins and orbit diagrams have a dimension that must not multiply the rows."""
    if "attractor" in dataset.data_vars and "label" in dataset.dims:
        labels = dataset["attractor"].fillna(dataset["label"].values[0]).astype(int)
        rows = dataset.sel(label=labels).drop_vars("label")
        return rows.assign(attractor=dataset["attractor"])
    if "density" in dataset.data_vars and dataset["density"].ndim > 2 and {*_OF_DENSITY} < {*dataset["density"].dims}:
        dataset = dataset.transpose(..., *_OF_DENSITY)
        kept = dataset["density"].values.max(axis=-2) > 0
        of_values = kept.reshape(len(kept), -1)
        of_values[:, 0] |= ~of_values.any(axis=1)  # a value whose orbit diverged keeps one row
        indices = (xr.Variable(ROW, index) for index in np.nonzero(of_values.reshape(kept.shape)))
        return dataset.isel(dict(zip((*dataset["density"].dims[:-2], "bin"), indices, strict=True)))
    return dataset


def _without_empty_ranks(slab: dict[str, NDArray[Any]], first_rank: int) -> dict[str, NDArray[Any]]:
    """A cell with no attractor keeps one row, whose class is none: only an unfinished cell's is pending."""
    if "spectrum_class" in slab:
        slab = slab | {"spectrum_class": np.where(slab["share"] == 0, "none", slab["spectrum_class"].astype(object))}
    kept = (slab["share"] > 0) | (slab["rank"] == first_rank)
    return {title: values[kept] for title, values in slab.items()}


def _with_gaps(slab: dict[str, NDArray[Any]], wholes: set[str], places: set[str]) -> dict[str, NDArray[Any]]:
    """Of a masked result. `wholes` were whole numbers, so a NaN is a mask; a masked row keeps only `places`."""
    gaps = {title: slab[title] != slab[title] for title in wholes}
    is_blank = gaps["attractor"] if "attractor" in gaps else np.all([*gaps.values()], axis=0)
    filled = {}
    for title, values in slab.items():
        if title in wholes and values.dtype.kind == "f":
            values = np.nan_to_num(values).astype(int)
        elif values.dtype == np.float32:
            values = values.astype(str)
        blank = is_blank | gaps.get(title, False)
        filled[title] = values if title in places else np.where(blank, "", values.astype(object))
    return filled


def _encoding(columns: dict[str, xr.Variable]) -> str:
    """Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without."""
    texts = [*columns, *(text for column in columns.values() if is_text(column) for text in column.values.flat)]
    return "utf-8" if all(str(text).isascii() for text in texts) else "utf-8-sig"


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """Streams."""
    dataset = _in_rows(dataset)
    axes = list(
        dict.fromkeys(name for item in dataset.data_vars.values() for name in item.dims if name not in EXTRA_DIMENSIONS)
    )
    columns = _columns(dataset, axes)
    has_ranks = dataset.attrs.get("result") == "multistability" and {"share", "rank"} <= {*columns}
    masked = [name for name in (*CODES, *COUNTS, *FLAGS) if is_masked(dataset, name)]
    wholes = {title for title in columns if any(title == name or title.startswith(f"{name}_") for name in masked)}
    wholes -= {*dataset.data_vars} - {*masked}
    places = {
        title for title in columns if any(title == name or title.startswith(f"{name}_") for name in dataset.coords)
    }
    row_bytes = sum(column.dtype.itemsize for column in columns.values())
    shape = tuple(dataset.sizes[axis] for axis in axes)
    with (
        path.open("w", newline="", encoding=_encoding(columns)) as file,
        long_work("writing the rows", math.prod(shape)) as work,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, columns))
        for region in slabs(shape, SLAB_BYTES // row_bytes) if math.prod(shape) else ():
            parts = dict(zip(axes, region, strict=True))
            sizes = {axis: part.stop - part.start for axis, part in parts.items()}
            slab = {
                title: column.isel(parts, missing_dims="ignore").compute().set_dims(sizes).values.reshape(-1)
                for title, column in columns.items()
            }
            slab = _without_empty_ranks(slab, dataset["rank"].values.min()) if has_ranks else slab
            slab = _with_gaps(slab, wholes, places - {*dataset.data_vars}) if wholes else slab
            for first in (firsts := range(0, max(map(len, slab.values())), _ROWS_AT_ONCE)):
                rows = slice(first, first + _ROWS_AT_ONCE)
                writer.writerows(zip(*(_cells(slab[title][rows], columns[title]) for title in slab), strict=True))
                work.advance(math.prod(sizes.values()) / len(firsts))
