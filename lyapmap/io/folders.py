"""The files of a store, on a local path or behind an fsspec URL. Keys are relative paths with forward slashes."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lyapmap.errors import LyapmapError, StoreError

Location = str | os.PathLike[str]
META = "lyapmap-meta"  # no model can use a name with a hyphen, so no array can collide with it
_PARTIAL = f"{META}/partial"
_LOCK = f"{META}/lock"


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
        return os.path.lexists(self._root) and not os.path.isdir(self._root)

    def children(self, key: str = "") -> list[str]:
        with explained(f"read {self.name}"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return os.listdir(self._root / key)
        return []

    def read(self, key: str) -> bytes | None:
        path = self._root / key
        with explained(f"read {key} in {self.name}"), contextlib.suppress(FileNotFoundError):
            return path.read_bytes() if path.is_file() else None  # a pipe or a device would never end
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

    def remove(self, key: str) -> None:
        path = self._root / key
        with explained(f"delete {key} in {self.name}"):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        import filelock

        lock = filelock.FileLock(self._root / _LOCK)  # the system releases it when its process dies
        with explained(f"write to {self.name}"):
            (self._root / META).mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=0)
            except filelock.Timeout:
                raise StoreError(f"another run is writing to {self.name}. Wait for it, or stop it.") from None
            except NotImplementedError:
                pass  # some cluster file systems have no locks, and are then as safe as an object store
        try:
            yield
        finally:
            shutil.rmtree(self._root / _PARTIAL, ignore_errors=True)  # what killed writers left
            lock.release()


def _put(content: bytes, partial: Path, target: Path, durable: bool) -> None:
    try:
        with partial.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        replace_file(partial, target)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def replace_file(source: Path, target: Path) -> None:
    """Windows refuses to replace a file while a reader or a virus scanner has it open, so try for a moment."""
    for _ in range(20 if os.name == "nt" else 0):
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(0.05)
    os.replace(source, target)


class RemoteFolder(Folder):
    """The libraries behind fsspec raise errors of every kind, so all of them are explained."""

    def __init__(self, filesystem: Any, root: str, name: str) -> None:
        self.name, self._filesystem, self._root = name, filesystem, root.rstrip("/")

    def is_file(self) -> bool:
        with explained(f"read {self.name}", Exception):
            return bool(self._filesystem.isfile(self._root)) and self.read(".zgroup") is None

    def children(self, key: str = "") -> list[str]:
        path = f"{self._root}/{key}".rstrip("/")
        with explained(f"read {self.name}", Exception), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            self._filesystem.invalidate_cache()  # other machines write here too
            found = [entry.rstrip("/") for entry in self._filesystem.ls(path, detail=False)]
            return [entry.rpartition("/")[2] for entry in found if entry != path]
        return []

    def read(self, key: str) -> bytes | None:
        with explained(f"read {key} in {self.name}", Exception), contextlib.suppress(FileNotFoundError):
            return bytes(self._filesystem.cat_file(f"{self._root}/{key}"))
        return None

    def write(self, files: Mapping[str, bytes], durable: bool = False) -> None:
        paths = {f"{self._root}/{key}": content for key, content in files.items()}
        with explained(f"write to {self.name}", Exception):
            if not self._filesystem.async_impl:  # object stores have no folders; SFTP and the like do
                for folder in {path.rpartition("/")[0] for path in paths}:
                    self._filesystem.makedirs(folder, exist_ok=True)
            self._filesystem.pipe(paths)

    def remove(self, key: str) -> None:
        with explained(f"delete {key} in {self.name}", Exception), contextlib.suppress(FileNotFoundError):
            self._filesystem.rm(f"{self._root}/{key}", recursive=True)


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
    return RemoteFolder(filesystem, root, shown)
