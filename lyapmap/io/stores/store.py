"""Read and write the tiles of a store, check and mend it, and clear it for another sweep.

Chunks are coded here, and not by zarr, so that each is checked against its tile's record, and so that no codec is
ever chosen by what a store says.
"""

import contextlib
import hashlib
import json
import math
import re
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lyapmap._version import __version__
from lyapmap.disk import command_line
from lyapmap.errors import StoreError
from lyapmap.io.grid import Tile
from lyapmap.io.stores.folders import META, Folder
from lyapmap.io.stores.layout import COMPRESSOR, Layout, Variable, dotted, encoded

FORMAT_VERSION = 1
HEADER, LAYOUT, RECORDS = f"{META}/store.json", f"{META}/layout.json", f"{META}/tiles"
MALFORMED = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)  # from unexpected JSON

_OF_AN_ARRAY = re.compile(r"\.zarray|\.zattrs|\d+(\.\d+)*")
_SAFE_FOLDERS = [f"axis-{position}" for position in range(32)]
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # what a file manager leaves in a folder that looks empty


class Damaged(StoreError):
    """A file that can be made again does not hold what it should."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def _codec() -> Any:
    from numcodecs import Zstd

    return Zstd(COMPRESSOR["level"], checksum=True)  # the frame's own checksum protects readers other than lyapmap


@dataclass(frozen=True, eq=False)
class Store:
    folder: Folder
    layout: Layout
    header: Mapping[str, Any]

    @classmethod
    def create(cls, folder: Folder, layout: Layout, engine_revision: int) -> Self:
        """The header comes after the layout: from the moment it exists, the store can be opened and resumed."""
        text = layout.to_json()
        header = {
            "format_version": FORMAT_VERSION,
            "engine_revision": engine_revision,
            "layout_sha256": hashlib.sha256(text).hexdigest(),
        }
        folder.write({LAYOUT: text}, durable=True)
        folder.write({HEADER: encoded(header)}, durable=True)
        return cls(folder, layout, header)

    @classmethod
    def open(cls, folder: Folder) -> Self:
        text = None if folder.is_file() else folder.read(HEADER)
        if text is None:
            raise StoreError(_why_no_store(folder))
        key = HEADER
        try:
            header = json.loads(text)
            if header["format_version"] > FORMAT_VERSION:
                raise StoreError(
                    f"{folder.name} has store format {header['format_version']}, but lyapmap {__version__} reads "
                    f"formats up to {FORMAT_VERSION}. Upgrade lyapmap to open it."
                )
            digest, header["engine_revision"] = header["layout_sha256"], int(header["engine_revision"])
            key, text = LAYOUT, folder.read(LAYOUT) or b""
            if hashlib.sha256(text).hexdigest() != digest:
                raise ValueError("its checksum is wrong")
            return cls(folder, Layout.from_json(text), header)
        except MALFORMED as error:
            raise StoreError(
                f"{key} in {folder.name} is damaged ({error}). Restore it from a copy, or start again with "
                "--overwrite (overwrite=True)."
            ) from None

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def engine_revision(self) -> int:
        return int(self.header["engine_revision"])

    def recorded_tiles(self) -> list[Tile]:
        names = set(self.folder.children(RECORDS))
        if not names and "store.json" not in self.folder.children(META):  # a web server may list no folders
            return [tile for tile in self.layout.grid if self.folder.read(record_key(tile)) is not None]
        return [tile for tile in self.layout.grid if dotted(tile) in names]

    def write_tile(self, tile: Tile, arrays: Mapping[str, NDArray[Any]], backend: str) -> None:
        """The record comes last, and alone makes the tile done. Two writers of one tile write the same values."""
        self.check_in_place()
        chunks, checksums, codec = {}, {}, _codec()
        for name, variable in self.layout.variables.items():
            raw = _padded(arrays[name], self.layout.chunk_shape(name), variable).reshape(-1).view(np.uint8)
            chunks[name], checksums[name] = codec.encode(raw), zlib.crc32(raw.data)
        # Readers other than lyapmap know nothing of records. To them, a cell that has a class has everything.
        last = [name for name in chunks if name == "spectrum_class"]
        for names in ([name for name in chunks if name not in last], last):
            self.folder.write({self.layout.chunk_key(name, tile): chunks[name] for name in names})
        record = {**self.header, "backend": backend, "lyapmap_version": __version__, "crc32": checksums}
        self.folder.write({record_key(tile): encoded(record)})

    def check_in_place(self) -> None:
        """Stops a worker that cannot see the store, and a run whose store another has replaced."""
        text = self.folder.read(HEADER)
        if text is None:
            raise StoreError(
                f"{self.name} is gone. If this is a Dask worker, it cannot see the store: use a path that every "
                "worker shares, or a URL."
            )
        try:
            same = json.loads(text) == self.header
        except MALFORMED:
            same = False
        if not same:
            raise StoreError(f"{self.name} was replaced by another sweep while it was in use.")

    def checksums(self, tile: Tile) -> dict[str, int] | None:
        """From the tile's record; None if the tile is pending."""
        text = self.folder.read(record_key(tile))
        if text is None:
            return None
        try:
            record = json.loads(text)
            if all(record[key] == self.header[key] for key in ("layout_sha256", "engine_revision")):
                return {name: record["crc32"][name] for name in self.layout.variables}
        except MALFORMED:
            pass
        raise self._damaged("record", record_key(tile))

    def read_chunk(self, name: str, tile: Tile, checksum: int) -> NDArray[Any]:
        """One variable of a finished tile, without its padding."""
        key, shape = self.layout.chunk_key(name, tile), self.layout.chunk_shape(name)
        dtype = self.layout.variables[name].dtype.newbyteorder("<")
        content, raw = self.folder.read(key), np.zeros(math.prod(shape) * dtype.itemsize, np.uint8)
        if not content:
            raise self._damaged("chunk", key)
        try:
            _codec().decode(content, raw)  # into a buffer of the right size, whatever size the chunk claims
        except (RuntimeError, ValueError):
            raise self._damaged("chunk", key) from None
        if zlib.crc32(raw.data) != checksum:
            raise self._damaged("chunk", key)
        used: tuple[Any, ...] = (*(slice(part.stop - part.start) for part in self.layout.grid.region(tile)), ...)
        return raw.view(dtype).reshape(shape)[used]

    def _damaged(self, kind: str, key: str) -> Damaged:
        self.check_in_place()
        return Damaged(
            f"the {kind} {key} in {self.name} is damaged or missing. To compute it again, run: {self.resume_command}",
            key,
        )

    @property
    def resume_command(self) -> str:
        return command_line(["lyapmap", "resume", self.name])


def _padded(values: NDArray[Any], shape: tuple[int, ...], variable: Variable) -> NDArray[Any]:
    dtype = variable.dtype.newbyteorder("<")
    if values.shape == shape:
        return np.asarray(values, dtype)
    chunk = np.full(shape, variable.pending_value, dtype)
    chunk[tuple(map(slice, values.shape))] = values
    return chunk


def record_key(tile: Tile) -> str:
    return f"{RECORDS}/{dotted(tile)}"


def is_unborn(folder: Folder) -> bool:
    """Whether a run began to create a store here, and stopped before the header."""
    names, own = folder.children(), folder.children(META)
    return META in names and ".zgroup" not in names and "store.json" not in own and not folder.children(RECORDS)


def _why_no_store(folder: Folder) -> str:
    if folder.is_file() and folder.name.lower().endswith((".zip", ".tar", ".gz", ".tgz", ".bz2", ".xz", ".7z", ".rar")):
        return f"{folder.name} is an archive. Unzip it, and give the store's folder that is inside."
    if folder.is_file():
        return f"{folder.name} is a file, but a lyapmap store is a folder."
    names = folder.children()
    if is_unborn(folder):
        return f"{folder.name} was interrupted before it recorded its sweep. Run the sweep again."
    if META in names:
        return f"{HEADER} in {folder.name} is missing. Restore it, or start again with --overwrite (overwrite=True)."
    return f"{folder.name} is not a lyapmap store." if names else f"there is no store at {folder.name}."


@dataclass
class Survey:
    done: list[Tile] = field(default_factory=list)
    damaged: dict[Tile, list[str]] = field(default_factory=dict)  # with the names of their damaged files


def survey(store: Store, variables: list[str]) -> Survey:
    """Sort the recorded tiles into good and damaged, by reading their chunks of `variables`."""
    result = Survey()
    for tile in store.recorded_tiles():
        keys = []
        try:
            checksums = store.checksums(tile)
        except Damaged as damage:
            result.damaged[tile] = [damage.key]
            continue
        if checksums is None:  # a run that is mending the store has just withdrawn it
            continue
        for name in variables:
            try:
                store.read_chunk(name, tile, checksums[name])
            except Damaged as damage:
                keys.append(damage.key)
        if keys:
            result.damaged[tile] = keys
        else:
            result.done.append(tile)
    return result


def withdraw(store: Store, tile: Tile) -> None:
    """Make a damaged tile pending again, for every reader."""
    store.folder.remove(record_key(tile))
    for name in store.layout.variables:
        store.folder.remove(store.layout.chunk_key(name, tile))


def wanting_metadata(store: Store) -> dict[str, bytes]:
    """The right content of each Zarr file that is missing or broken. Attributes that a user has added are no damage."""
    documents = {**store.layout.zarr_metadata(), f"{META}/.zgroup": encoded({"zarr_format": 2})}
    wanting = {key: content for key, content in documents.items() if not _is_json(store.folder.read(key))}
    coordinates = store.layout.coordinate_chunks()
    return wanting | {key: content for key, content in coordinates.items() if store.folder.read(key) != content}


def _is_json(text: bytes | None) -> bool:
    try:
        return isinstance(json.loads(text or b""), dict)
    except MALFORMED:
        return False


def check_claimable(folder: Folder) -> None:
    """Raise StoreError if the place holds anything but a lyapmap store."""
    if folder.is_file():
        raise StoreError(f"{folder.name} is a file, not a lyapmap store. It is never replaced; choose another path.")
    names = set(folder.children()) - _LITTER
    if names and META not in names:
        raise StoreError(
            f"{folder.name} is a folder that holds other things, not a lyapmap store. It is never replaced; choose "
            "another path."
        )


def clear_store(folder: Folder, variables: Collection[str]) -> None:
    """Delete a store's own files, and leave any others. Stopped at any point, it leaves no tile wrongly done.

    `variables` are all that a store can have. They tell its arrays if it is too damaged to name them.
    """
    inside = {name: folder.children(name) for name in folder.children() if name != META}
    own = _own_arrays(folder, variables)
    if added := sorted(name for name, files in inside.items() if name not in own and ".zarray" in files):
        raise StoreError(
            f"{folder.name} also holds {', '.join(added)}, which lyapmap did not write and which would not fit another "
            "sweep. Move that out of the store, or choose another path."
        )
    folder.remove(RECORDS)
    for name in own & inside.keys():
        ours = [file for file in inside[name] if _OF_AN_ARRAY.fullmatch(file)]
        ours = [file for file in ours if "." in file or not folder.children(f"{name}/{file}")]  # 2024 may be a folder
        for key in [name] if ours and len(ours) == len(inside[name]) else (f"{name}/{file}" for file in ours):
            folder.remove(key)
    for key in (".zmetadata", ".zattrs", ".zgroup", HEADER, LAYOUT):
        folder.remove(key)


def _own_arrays(folder: Folder, variables: Collection[str]) -> set[str]:
    with contextlib.suppress(*MALFORMED):
        layout = Layout.from_json(folder.read(LAYOUT) or b"")
        return {*layout.variables, *layout.coordinate_folders.values()}
    dimensions = {}
    for name in folder.children():
        with contextlib.suppress(*MALFORMED):
            dimensions[name] = {*json.loads(folder.read(f"{name}/.zattrs") or b"")["_ARRAY_DIMENSIONS"]}
    axes = {axis for name in variables for axis in dimensions.get(name, ())}
    return {*variables, *(name for name, own in dimensions.items() if own <= axes and name in (*own, *_SAFE_FOLDERS))}
