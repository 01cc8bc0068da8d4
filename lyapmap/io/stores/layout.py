"""What a store holds, as plain data, and the Zarr metadata that follows from it. See docs/store-format.md."""

import json
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lyapmap.io.grid import Grid, Tile

MAX_CHUNK_BYTES = 2**30
MAX_TILES = 2**22
COMPRESSOR = {"id": "zstd", "level": -1}  # level 1 takes twice as long, and saves only 6% more
_TYPES = re.compile(r"<f[48]|<i[248]|\|[ib]1|<U[1-9]\d?")
_NAME = re.compile(r"[\w\u0300-\u036f-]{1,64}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d")


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]  # the axes, then at most one more
    dtype: np.dtype[Any]
    attributes: Mapping[str, Any]

    @property
    def pending_value(self) -> float:
        return np.nan if self.dtype.kind == "f" else 0


@dataclass(frozen=True, eq=False)
class Layout:
    axes: tuple[str, ...]
    tile_shape: tuple[int, ...]
    coordinates: Mapping[str, NDArray[Any]]
    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]

    @cached_property
    def grid(self) -> Grid:
        return Grid(tuple(len(self.coordinates[axis]) for axis in self.axes), self.tile_shape)

    def shape(self, variable: str) -> tuple[int, ...]:
        return tuple(len(self.coordinates[dimension]) for dimension in self.variables[variable].dimensions)

    def chunk_shape(self, variable: str) -> tuple[int, ...]:
        return self.tile_shape + self.shape(variable)[len(self.axes) :]

    def chunk_key(self, variable: str, tile: Tile) -> str:
        return f"{variable}/{dotted(tile + (0,) * (len(self.variables[variable].dimensions) - len(tile)))}"

    @cached_property
    def coordinate_folders(self) -> dict[str, str]:
        """A coordinate's folder has its name, unless some file system would refuse it or confuse it with another."""
        labels = [name for name in self.coordinates if name not in self.axes]
        taken = {_folded(name) for name in [*self.variables, *labels]}
        folders = {name: name for name in labels}
        for position, axis in enumerate(self.axes):
            unsafe = _folded(axis) in taken or _WINDOWS_DEVICE.fullmatch(_folded(axis)) or len(axis.encode()) > 128
            folders[axis] = f"axis-{position}" if unsafe else axis
            taken.add(_folded(axis))
        return folders

    def to_json(self) -> bytes:
        return encoded(
            {
                "axes": self.axes,
                "tile_shape": self.tile_shape,
                "attributes": self.attributes,
                "variables": {
                    name: {"dimensions": item.dimensions, "dtype": _stored(item.dtype), "attributes": item.attributes}
                    for name, item in self.variables.items()
                },
                "coordinates": {
                    name: {"dtype": _stored(values.dtype), "values": values.tolist()}
                    for name, values in self.coordinates.items()
                },
            }
        )

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        """Anyone may have written `text`: its names become paths and its sizes become memory, so both are checked."""
        data = json.loads(text)
        layout = cls(
            tuple(data["axes"]),
            tuple(data["tile_shape"]),
            {name: np.array(item["values"], _known_type(item["dtype"])) for name, item in data["coordinates"].items()},
            {
                name: Variable(tuple(item["dimensions"]), _known_type(item["dtype"]), dict(item["attributes"]))
                for name, item in data["variables"].items()
            },
            dict(data["attributes"]),
        )
        layout._check()
        return layout

    def _check(self) -> None:
        if not all(_NAME.fullmatch(name) for name in [*self.coordinates, *self.variables]):
            raise ValueError("it holds a name that is not allowed")
        if any(values.ndim != 1 for values in self.coordinates.values()):
            raise ValueError("a coordinate is not a list")
        edges = zip(self.tile_shape, self.grid.shape, strict=True)
        if not all(isinstance(edge, int) and 1 <= edge <= length for edge, length in edges):
            raise ValueError("its tiles do not fit its axes")
        if math.prod(self.grid.counts) > MAX_TILES:
            raise ValueError("it has too many tiles")
        for name, variable in self.variables.items():
            if variable.dimensions[: len(self.axes)] != self.axes:
                raise ValueError(f"{name} does not lie on the axes")
            if math.prod(self.chunk_shape(name)) * variable.dtype.itemsize > MAX_CHUNK_BYTES:
                raise ValueError(f"the chunks of {name} are too large")

    def coordinate_chunks(self) -> dict[str, bytes]:
        return {
            f"{self.coordinate_folders[name]}/0": values.astype(_stored(values.dtype)).tobytes()
            for name, values in self.coordinates.items()
        }

    def zarr_metadata(self) -> dict[str, bytes]:
        """Zarr format 2: it is frozen, and only there are consolidated metadata and fixed-width text standard."""
        renamed = [folder for name, folder in self.coordinate_folders.items() if folder != name]
        documents: dict[str, Any] = {
            ".zgroup": {"zarr_format": 2},
            ".zattrs": {**self.attributes, **({"coordinates": " ".join(renamed)} if renamed else {})},
        }
        for name, values in self.coordinates.items():
            folder = self.coordinate_folders[name]
            documents[f"{folder}/.zarray"] = _zarray(values.shape, values.shape, values.dtype, None)
            documents[f"{folder}/.zattrs"] = {"_ARRAY_DIMENSIONS": [name]}
        for name, variable in self.variables.items():
            documents[f"{name}/.zarray"] = _zarray(self.shape(name), self.chunk_shape(name), variable.dtype, COMPRESSOR)
            documents[f"{name}/.zattrs"] = {**variable.attributes, "_ARRAY_DIMENSIONS": variable.dimensions}
        consolidated = {"zarr_consolidated_format": 1, "metadata": documents}
        return {key: encoded(document) for key, document in {".zmetadata": consolidated, **documents}.items()}


def dotted(positions: Tile) -> str:
    return ".".join(map(str, positions)) or "0"


def encoded(document: object) -> bytes:
    return json.dumps(document, allow_nan=False).encode("ascii") + b"\n"


def _folded(name: str) -> str:
    """Equal for names that macOS or Windows may take for the same."""
    return unicodedata.normalize("NFKD", name).upper().casefold()


def _stored(dtype: np.dtype[Any]) -> str:
    return dtype.newbyteorder("<").str


def _known_type(text: str) -> np.dtype[Any]:
    if not _TYPES.fullmatch(text):
        raise ValueError(f"it holds the unknown type {text[:20]!r}")
    return np.dtype(text)


def _zarray(shape: tuple[int, ...], chunks: tuple[int, ...], dtype: np.dtype[Any], compressor: object) -> object:
    return {
        "zarr_format": 2,
        "shape": shape,
        "chunks": chunks,
        "dtype": _stored(dtype),
        # xarray masks a format 2 fill value, which would turn integers into floats. Without one, zarr reads zeros.
        "fill_value": "NaN" if dtype.kind == "f" else None,
        "order": "C",
        "compressor": compressor,
        "filters": None,
    }
