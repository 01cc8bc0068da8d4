"""Compiling that says so when it takes long, and that an interrupt need not wait for."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from time import monotonic
from typing import TypeVar

from lyapmap.progress import note_setup

Result = TypeVar("Result")
_NOTICE_AFTER, _PAUSE, _SILENCE, _POLL = 2.0, 0.5, 30.0, 0.1  # seconds


class _Spell:
    """A model is compiled in many steps, on several threads. Those with short pauses between them are one spell."""

    def __init__(self) -> None:
        self._lock, self._busy = threading.Lock(), 0
        self._began, self._ended, self._is_said = 0.0, -_PAUSE, False

    @contextlib.contextmanager
    def step(self) -> Iterator[None]:
        with self._lock:
            if not self._busy and monotonic() - self._ended > _PAUSE:
                self._began = monotonic()
                self._is_said &= self._began - self._ended < _SILENCE
            self._busy += 1
        timer = threading.Timer(max(_POLL, self._began + _NOTICE_AFTER - monotonic()), self._say)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            with self._lock:
                self._busy, self._ended = self._busy - 1, monotonic()
            note_setup()

    def _say(self) -> None:
        with self._lock:
            was_said, self._is_said = self._is_said, True
        if not was_said:
            logging.getLogger("lyapmap").info("Compiling the model. The machine code is cached for later runs.")


announced = _Spell().step


def in_background(build: Callable[[], Result], check_cancelled: Callable[[], None]) -> Result:
    """A compiler cannot be interrupted. So it gets a thread of its own, which a cancelled run leaves behind."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(build())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, name="lyapmap-compiler", daemon=True)
    with announced():
        thread.start()
        while not wait([future], _POLL).done:
            check_cancelled()
    thread.join()
    return future.result()
