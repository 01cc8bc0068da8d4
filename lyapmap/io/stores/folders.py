"""The files of a store, on a local path or behind an fsspec URL. Keys are relative paths with forward slashes."""

import contextlib
import errno
import os
import re
import shutil
import stat
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from lyapmap.disk import delete, mode_of, replace_file, sync_folder, try_lock
from lyapmap.errors import LyapmapError, StoreError

Location = str | os.PathLike[str]
META = "lyapmap-meta"  # no model can use a name with a hyphen, so no array can collide with it
_PARTIAL = f"{META}/partial"
_LOCK = f"{META}/lock"
_WRITE_IN_PLACE = {"ftp", "sftp", "smb", "ssh"}  # an object store shows an object only once it is whole
_one_at_a_time = threading.RLock()


@contextlib.contextmanager
def explained(action: str, errors: type[Exception] | tuple[type[Exception], ...] = OSError) -> Iterator[None]:
    """Turn a failure of the file system into a StoreError that begins "cannot `action`"."""
    try:
        yield
    except LyapmapError:
        raise
    except errors as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            cause = f"the disk is full ({cause})"
        raise StoreError(f"cannot {action}: {cause}.") from error


class Folder(ABC):
    """Picklable, so that workers on other machines can write to it."""

    name: str  # as the user gave it, for messages

    @abstractmethod
    def is_file(self) -> bool: ...

    @abstractmethod
    def children(self, key: str = "") -> list[str]:
        """The names in a sub-folder; none if it does not exist."""

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, files: Mapping[str, bytes], durable: bool = False) -> None:
        """Each file appears whole or not at all. `durable` files also survive a power cut."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Delete a file or a sub-folder, if it exists."""

    def writing(self) -> contextlib.AbstractContextManager[None]:
        """Held by the run that directs the writing. Object stores have no locks; see `Store.write_tile`."""
        return contextlib.nullcontext()


class LocalFolder(Folder):
    def __init__(self, path: str, name: str) -> None:
        self.name, self._root = name, Path(path).absolute()

    def is_file(self) -> bool:
        with explained(f"read {self.name}"):
            return bool(mode_of(self._root, follow_symlinks=False)) and not stat.S_ISDIR(mode_of(self._root))

    def children(self, key: str = "") -> list[str]:
        with explained(f"read {self.name}"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return os.listdir(self._root / key)
        return []

    def read(self, key: str) -> bytes | None:
        path = self._root / key
        with explained(f"read {key} in {self.name}"), contextlib.suppress(FileNotFoundError):
            return path.read_bytes() if stat.S_ISREG(mode_of(path)) else None  # a pipe would never end
        return None

    def write(self, files: Mapping[str, bytes], durable: bool = False) -> None:
        with explained(f"write to {self.name}"):
            for key, content in files.items():
                target, partial = self._root / key, self._root / _PARTIAL / uuid.uuid4().hex
                try:
                    _put(content, partial, target, durable)
                except FileNotFoundError:
                    for folder in (partial.parent, target.parent):
                        folder.mkdir(parents=True, exist_ok=True)
                    _put(content, partial, target, durable)
                for folder in Path(self._root.name, key).parents if durable else ():  # they may all be new
                    sync_folder(self._root.parent / folder)

    def remove(self, key: str) -> None:
        with explained(f"delete {key} in {self.name}"):
            delete(self._root / key)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Some cluster file systems have no locks, and are then as safe as an object store."""
        with explained(f"write to {self.name}"):
            (self._root / META).mkdir(parents=True, exist_ok=True)
            release = try_lock(self._root / _LOCK)
        if release is None:
            raise StoreError(f"another run is writing to {self.name}. Wait for it, or stop it.")
        try:
            yield
        finally:
            shutil.rmtree(self._root / _PARTIAL, ignore_errors=True)  # what killed writers left
            release()


def _put(content: bytes, partial: Path, target: Path, durable: bool) -> None:
    try:
        with partial.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        replace_file(partial, target)
    except BaseException:
        with contextlib.suppress(OSError):  # it must not hide the cause
            partial.unlink()
        raise


class RemoteFolder(Folder):
    def __init__(self, filesystem: Any, root: str, name: str) -> None:
        self.name, self._filesystem, self._root = name, filesystem, root.rstrip("/")

    @contextlib.contextmanager
    def _doing(self, action: str) -> Iterator[None]:
        """The libraries behind fsspec raise errors of every kind, and only the asynchronous ones expect threads."""
        with explained(action, Exception), contextlib.nullcontext() if self._filesystem.async_impl else _one_at_a_time:
            yield

    def is_file(self) -> bool:
        with self._doing(f"read {self.name}"):
            return bool(self._filesystem.isfile(self._root)) and self.read(".zgroup") is None

    def children(self, key: str = "") -> list[str]:
        path = f"{self._root}/{key}".rstrip("/")
        with self._doing(f"read {self.name}"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            self._filesystem.invalidate_cache()  # other machines write here too
            found = [entry.rstrip("/") for entry in self._filesystem.ls(path, detail=False)]
            return [entry.rpartition("/")[2] for entry in found if entry != path]
        return []

    def read(self, key: str) -> bytes | None:
        with self._doing(f"read {key} in {self.name}"), contextlib.suppress(FileNotFoundError):
            return bytes(self._filesystem.cat_file(f"{self._root}/{key}"))
        return None

    def write(self, files: Mapping[str, bytes], durable: bool = False) -> None:
        paths = {f"{self._root}/{key}": content for key, content in files.items()}
        with self._doing(f"write to {self.name}"):
            if not self._filesystem.async_impl:  # object stores have no folders
                self._make_folders(paths)
            self._filesystem.pipe(paths)

    def _make_folders(self, paths: Iterable[str]) -> None:
        for folder in {path.rpartition("/")[0] for path in paths}:
            self._filesystem.makedirs(folder, exist_ok=True)

    def remove(self, key: str) -> None:
        path, action = f"{self._root}/{key}", f"delete {key} in {self.name}"
        with self._doing(action):
            with contextlib.suppress(FileNotFoundError):
                self._filesystem.rm(path, recursive=True)
            # S3 reports each refused key in an answer that says success, and s3fs does not look.
            self._filesystem.invalidate_cache()
            with contextlib.suppress(FileNotFoundError):
                if any(not left.endswith("/") for left in self._filesystem.find(path)):  # "/" ends a folder's marker
                    raise StoreError(f"cannot {action}: it is still there. Check that you may delete there.")


class ServerFolder(RemoteFolder):
    """On a file server, where a reader or a broken connection would find half of a file that is written in place."""

    def write(self, files: Mapping[str, bytes], durable: bool = False) -> None:
        with self._doing(f"write to {self.name}"):
            self._make_folders(f"{self._root}/{key}" for key in (f"{_PARTIAL}/", *files))
            for key, content in files.items():
                self._put(key, content)

    def _put(self, key: str, content: bytes) -> None:
        target, partial = f"{self._root}/{key}", f"{self._root}/{_PARTIAL}/{uuid.uuid4().hex}"
        self._filesystem.pipe_file(partial, content)
        if self._renamed(partial, target):
            return
        # SMB renames nothing onto a file. One that is right already may belong to a finished tile, so it stays.
        if self.read(key) != content:
            self.remove(key)
            if self._renamed(partial, target):
                return
            self._filesystem.pipe_file(target, content)  # some servers cannot rename; the checksums remain
        with contextlib.suppress(FileNotFoundError):
            self._filesystem.rm(partial)

    def _renamed(self, source: str, target: str) -> bool:
        try:
            self._filesystem.mv(source, target)
        except Exception:
            return False
        return True

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        finally:
            with contextlib.suppress(StoreError):
                for name in self.children(_PARTIAL):  # not the folder, which another run may be using
                    self.remove(f"{_PARTIAL}/{name}")


def folder_at(location: Location, storage_options: Mapping[str, Any] | None = None) -> Folder:
    """Only the caller ever names a location: nothing that is read from a store comes here."""
    if not isinstance(location, str | os.PathLike):
        raise StoreError(f"a store is a path or a URL, not a {type(location).__name__}.")
    name = os.fsdecode(location)
    if not name or "\0" in name:
        raise StoreError(f"{name!r} is not a path; give one such as fear.zarr.")
    if not re.match(r"(\w+::)*[A-Za-z][\w+.-]+://", name):
        if storage_options:
            raise StoreError(f"storage_options are for a URL, but {name} is a local path.")
        return LocalFolder(os.path.expanduser(name), name)
    try:
        from fsspec.core import url_to_fs
        from fsspec.implementations.local import LocalFileSystem
    except ImportError:
        raise StoreError("a store at a URL needs fsspec: pip install fsspec.") from None
    shown = re.sub(r"(://[^/:@]+):[^/@]+@", r"\1@", name)  # keep a password out of logs
    with explained(f"open {shown}", Exception):
        filesystem, root = url_to_fs(name, **(storage_options or {}))
    if isinstance(filesystem, LocalFileSystem):
        return LocalFolder(root, shown)
    if re.search(r"[*?\[]", root):  # fsspec would read these as a pattern when it deletes
        raise StoreError(f"the URL of a store must not hold *, ? or [, but {shown} does.")
    protocols = [filesystem.protocol] if isinstance(filesystem.protocol, str) else filesystem.protocol
    return (RemoteFolder if _WRITE_IN_PLACE.isdisjoint(protocols) else ServerFolder)(filesystem, root, shown)
