"""The explorer's work off the interface's thread. Only the newest request counts."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import xarray as xr

from lyapmap.analysis.continuation.curves import bifurcation_curves
from lyapmap.explorer.view import View
from lyapmap.sweeps.rates import engine_for

# Work yields its results, and may push callbacks that stop it onto the stack.
Work = Callable[[ExitStack], Iterator[Any]]


class Background:
    """Runs one piece of work at a time on its own thread, and keeps that work's latest result or error."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._waiting: Work | None = None
        self._current: ExitStack | None = None
        self._result: Any = None
        self._may_go_on = threading.Event()

    @property
    def busy(self) -> bool:
        return self._thread is not None or self._result is not None

    def start(self, work: Work | None) -> None:
        """Signals whatever runs, forget its results, and run `work` if there is any."""
        with self._lock:
            if self._current is not None:
                self._current.close()
            self._waiting, self._current, self._result = work, None, None
            self._may_go_on.set()
            if work is not None and self._thread is None:
                self._thread = threading.Thread(target=self._serve, name="lyapmap-explorer", daemon=True)
                self._thread.start()

    def take(self) -> Any:
        """A result or an exception, or None.

        After a result the work rests until the next call, which leaves the cores to the window while it draws.
        """
        with self._lock:
            result, self._result = self._result, None
            if result is None:
                self._may_go_on.set()
        return result

    def _serve(self) -> None:
        while True:
            with self._lock:
                work, self._waiting = self._waiting, None
                if work is None:
                    self._thread = None
                    return
                self._current = stack = ExitStack()
            try:
                for result in work(stack):
                    if not self._offer(stack, result):
                        break
            except Exception as error:  # the window shows it; a cancelled run's is dropped like its results
                self._offer(stack, error)

    def _offer(self, stack: ExitStack, result: Any) -> bool:
        with self._lock:
            if self._current is not stack:
                return False
            self._result = result
            self._may_go_on.clear()
        self._may_go_on.wait()
        return self._current is stack


def refine(view: View, levels: Sequence[int], backend: str, stack: ExitStack) -> Iterator[xr.Dataset]:
    with engine_for(view.job(levels[-1]), backend) as engine:
        stack.callback(engine.cancel)
        for cells in levels:
            job = view.job(cells)
            ((_, arrays),) = engine.compute(job, [job.whole])
            yield job.to_dataset(arrays, engine.name)


def search_curves(view: View, stack: ExitStack) -> Iterator[Any]:
    yield bifurcation_curves(view.model, view.ranges)
