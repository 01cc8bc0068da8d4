"""Check a store, mend it, and clear it for another sweep."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field

from lyapmap.errors import StoreError
from lyapmap.io.grid import Tile
from lyapmap.io.stores.folders import META, Folder
from lyapmap.io.stores.layout import encoded
from lyapmap.io.stores.store import HEADER, LAYOUT, MALFORMED, RECORDS, Damaged, Store, record_key

_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # what a file manager leaves in a folder that looks empty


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


def clear(folder: Folder, variables: Collection[str]) -> None:
    """Delete a store's own files, and leave any others. Stopped at any point, it leaves no tile wrongly done.

    Folders named in `variables` go even without Zarr metadata, which an interrupted `clear` may have taken.
    """
    folder.remove(RECORDS)
    for name in folder.children():
        if name in variables or ".zarray" in folder.children(name):
            folder.remove(name)
    for key in (".zmetadata", ".zattrs", ".zgroup", HEADER, LAYOUT):
        folder.remove(key)
