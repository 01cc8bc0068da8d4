"""Operations on local files, and the quoting of commands: what differs between systems or versions of Python."""

import contextlib
import errno
import logging
import os
import shlex
import shutil
import signal
import stat
import subprocess
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

_RETRIES = 20 if os.name == "nt" else 0
_RETRY_SECONDS = 0.05
PARTIAL_FILES = ".lyapmap-*.partial"
_ENDING_SIGNALS = [one for one in signal.Signals if one.name in ("SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2")]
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


@contextlib.contextmanager
def partial_beside(target: Path) -> Iterator[Path]:
    """An empty file that is gone afterwards, also if a signal ends the process. It is no less private than `target`."""
    partial = target.with_name(PARTIAL_FILES.replace("*", uuid.uuid4().hex))
    with _before_a_signal_ends_us(lambda: partial.unlink(missing_ok=True)):
        try:
            partial.touch(stat.S_IMODE(mode_of(target) or 0o666) | 0o600, exist_ok=False)
            yield partial
        finally:
            partial.unlink(missing_ok=True)


@contextlib.contextmanager
def _before_a_signal_ends_us(tidy: Callable[[], None]) -> Iterator[None]:
    """Batch systems end a job with these signals. One that the program handles or ignores is left to it."""

    def end(number: int, frame: object) -> None:
        tidy()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    with contextlib.ExitStack() as stack:
        for number in _ENDING_SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, end))
        yield


def put_in_place(partial: Path, target: Path) -> None:
    """What `target` was stays true of it: its mode, its owner as far as we may, and its other names."""
    if mode_of(target):
        old = target.stat()
        if old.st_nlink > 1:
            return _copy_into(partial, target)
        for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
            with contextlib.suppress(OSError):
                os.chown(partial, owner, old.st_gid)
        with contextlib.suppress(OSError):  # some shares have no modes
            partial.chmod(stat.S_IMODE(old.st_mode))
    replace_file(partial, target)


def _copy_into(source: Path, target: Path) -> None:
    """The file grows first, so that a full disk leaves it as it was."""
    with source.open("rb") as new, target.open("r+b", buffering=0) as old:
        size = old.seek(0, os.SEEK_END)
        new.seek(size)
        try:
            while block := new.read(2**20):
                while block:
                    block = block[old.write(block) :]
        except BaseException:
            old.truncate(size)
            raise
    with source.open("rb") as new, target.open("r+b") as same:
        shutil.copyfileobj(new, same)
        same.truncate()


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
