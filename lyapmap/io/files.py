"""Single output files: refused before the work if they cannot be written, and then written whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from lyapmap.disk import partial_beside, put_in_place
from lyapmap.errors import InputError, StoreError
from lyapmap.io.stores.folders import Location, explained

DATA_ENDINGS = (".nc", ".npz", ".mat", ".csv")
TABLE_ENDINGS = (*DATA_ENDINGS, ".tex")
PICTURE_ENDINGS = (".png", ".pdf", ".svg", ".eps", ".tif", ".tiff")


def either(words: tuple[str, ...]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def ending_of(path: Location, endings: tuple[str, ...]) -> str:
    """The ending that picks a file's format, in lower case."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"an output needs the path of a file, not a {type(path).__name__}.")
    if (ending := Path(path).suffix.lower()) not in endings:
        raise InputError(f"cannot tell the format of {str(path)!r}: end its name in {either(endings)}.")
    return ending


def checked_output(path: Location, overwrite: bool) -> Path:
    """The expanded path, once a trial has shown that a file can be made there."""
    if "\0" in str(path):
        raise StoreError(f"{str(path)!r} is not a path.")
    target = Path(os.path.expanduser(path))
    with explained(f"write {path}"):
        if not target.parent.is_dir():
            raise StoreError(f"cannot write {path}: there is no folder {target.parent}.")
        with contextlib.suppress(FileNotFoundError):
            target.lstat()  # unlike exists(), this fails for a name that is too long
            if target.exists() and not target.is_file():
                raise StoreError(f"{path} exists and is not a file; choose another name.")
            if not overwrite:
                raise StoreError(
                    f"{path} exists. Choose another name, or replace it with --overwrite (overwrite=True)."
                )
        with partial_beside(_behind_links(target)):
            # A rename would replace even a file that its owner has protected.
            if target.exists() and not os.access(target, os.W_OK):
                raise StoreError(f"cannot write {path}: the file is read-only.")
    return target


@contextlib.contextmanager
def whole_file(path: Location, overwrite: bool) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` only if the block succeeds."""
    target = _behind_links(checked_output(path, overwrite))
    with explained(f"write {path}"), partial_beside(target) as partial:
        yield partial
        checked_output(path, overwrite)  # a long write leaves time for a file to appear
        put_in_place(partial, target)


def _behind_links(path: Path) -> Path:
    return Path(os.path.realpath(path))
