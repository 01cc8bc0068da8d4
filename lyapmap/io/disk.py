"""Operations on local files, and the quoting of commands: what differs between systems or versions of Python."""

import contextlib
import errno
import logging
import os
import shlex
import shutil
import stat
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

_RETRIES = 20 if os.name == "nt" else 0
_RETRY_SECONDS = 0.05
_ABSENT = {errno.ENOENT, errno.ENOTDIR, errno.ELOOP}
_UNSUPPORTED = {errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, 524}  # the last is Linux's own, which some mounts leak


def mode_of(path: Path, follow_symlinks: bool = True) -> int:
    """0 if nothing is there. `Path.is_file` and its relatives say the same of what they merely cannot read."""
    try:
        return os.stat(path, follow_symlinks=follow_symlinks).st_mode
    except OSError as error:
        if error.errno in _ABSENT:
            return 0
        raise


def _patiently(change: Callable[[], None]) -> None:
    """Windows refuses to replace or delete what a reader or a virus scanner has open, so try for a moment."""
    for _ in range(_RETRIES):
        try:
            return change()
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.ENOTEMPTY):
                raise
        time.sleep(_RETRY_SECONDS)
    change()


def replace_file(source: Path, target: Path) -> None:
    _patiently(lambda: os.replace(source, target))


def delete(path: Path) -> None:
    """A file or a folder, if it exists. Of a link, only the link."""
    if stat.S_ISDIR(mode_of(path, follow_symlinks=False)):
        _patiently(lambda: shutil.rmtree(path))
    else:
        _patiently(lambda: path.unlink(missing_ok=True))


def sync_folder(folder: Path) -> None:
    """Make the names in it survive a power cut, as far as the system can."""
    with contextlib.suppress(PermissionError):  # Windows opens no folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in {*_UNSUPPORTED, errno.EINVAL, errno.EBADF, errno.EROFS}:
                raise
        finally:
            os.close(descriptor)


def try_lock(path: Path) -> Callable[[], None] | None:
    """Returns what releases the lock, or None if another holds it. The system releases it when its process dies."""
    import filelock

    lock = filelock.FileLock(path, fallback_to_soft=False)  # a marker file would outlive a killed job
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        return None
    except OSError as error:
        if error.errno not in {*_UNSUPPORTED, errno.ENOLCK}:
            raise
        logging.getLogger("lyapmap").info("This file system has no locks, so a second run would not be turned away.")
    return lock.release


def command_line(words: Sequence[str]) -> str:
    """Written so that the user can paste it."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
