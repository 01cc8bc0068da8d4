"""What the library logs and warns of, shown on stderr as plain lines."""

import contextlib
import errno
import logging
import os
import sys
import warnings
from collections.abc import Iterator

import click

import lyapmap as lm
from lyapmap.errors import StoreError


class _Echo(logging.Handler):
    """A warning is shown once, although a run and then its summary may both give it."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._warned:
            click.echo(message, err=True)
        if record.levelno >= logging.WARNING:
            self._warned.add(message)


@contextlib.contextmanager
def showing_notices(quiet: bool) -> Iterator[None]:
    log, handler = logging.getLogger("lyapmap"), _Echo()
    level = log.level
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.addHandler(handler)
    try:
        with _explaining_full_stdout():
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def _explaining_full_stdout() -> Iterator[None]:
    """Files explain their own failures, so a full disk that is met here lies behind a redirection."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())  # or Python would fail again as it flushes at exit
        raise StoreError(f"cannot write the output: the disk is full ({error.strerror}).") from None


@contextlib.contextmanager
def warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lm.IncompleteWarning)
        yield
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)
