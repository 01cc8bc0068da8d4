"""Say what long work is doing and how long it will take: through the logger "lyapmap", or with a bar."""

import contextlib
import html
import logging
import math
import sys
import threading
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

FIRST_REPORT = 3.0  # seconds; quicker work says nothing
_LEAST_TIMED, _LONGEST_WAIT = 0.25, 3  # multiples of that: to measure a rate over, and to wait for such a rate
_SHORTEST_PAUSE, _LONGEST_PAUSE = 10.0, 300.0
_UNITS = (("s", 1), ("min", 60), ("h", 3600), ("days", 86400))
_FEWEST_OF_A_UNIT = 1.5
_BAR_DELAY, _BAR_PAUSE = 0.5, 0.2  # seconds

Advance = Callable[[float], object]  # is told each share of a piece of work as it gets done


class _Setup:
    ended = -math.inf


def note_setup() -> None:
    """Say that compiling has just held up the work, so that no rate is taken over that time."""
    _Setup.ended = monotonic()


class Work:
    """The tally of one piece of work. Any thread may advance it."""

    def __init__(self, what: str, total: float) -> None:
        self._what, self._total, self._done = what, total, 0.0
        self._began, self._due = monotonic(), FIRST_REPORT
        self._marks: list[
            tuple[float, float]
        ] = []  # times and amounts, of which the first is where a rate is taken from
        self._counting = threading.Lock()

    def advance(self, amount: float = 1.0) -> None:
        """Count `amount` of the total as done, and report if it is time to."""
        with self._counting:
            self._done += amount
            elapsed = monotonic() - self._began
            if not 0 < self._done < self._total or not (rate := self._rate(elapsed)) or elapsed < self._due:
                return
            # The pauses grow, so that hours of work do not fill a log.
            self._due = elapsed + min(max(elapsed / 2, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            share, left = self._done / self._total, _duration((self._total - self._done) / rate)
        logging.getLogger("lyapmap").info("%s: %d%% done, about %s left", self._what, 100 * share, left)

    def _rate(self, elapsed: float) -> float | None:
        """Over the later part of the time so far: the beginning is often spent on compiling, or on the easy cells."""
        if _Setup.ended > self._began + (self._marks[0][0] if self._marks else elapsed):
            self._marks = []
        if not self._marks or elapsed > 2 * self._marks[-1][0] + FIRST_REPORT:
            self._marks = [*self._marks[-1:], (elapsed, self._done)]
        since, before = self._marks[0]
        if self._done > before and elapsed - since > _LEAST_TIMED * FIRST_REPORT:
            return (self._done - before) / (elapsed - since)
        has_waited = elapsed > _LONGEST_WAIT * FIRST_REPORT and _Setup.ended < self._began + _LEAST_TIMED * elapsed
        return self._done / elapsed if has_waited else None


class _NotebookBar(Work, contextlib.AbstractContextManager["_NotebookBar"]):
    """Plain HTML, which needs no widgets. It appears after `delay` seconds, and goes when the work is done."""

    def __init__(self, what: str, total: float, delay: float = _BAR_DELAY) -> None:
        super().__init__(what, total)
        self._due, self._thread = delay, threading.current_thread()
        self._handle: Any = None

    def advance(self, amount: float = 1.0) -> None:
        with self._counting:
            self._done += amount
            elapsed = monotonic() - self._began
            # Output from another thread may land in another cell.
            if elapsed < self._due or not self._done or threading.current_thread() is not self._thread:
                return
            self._due, share, rate = elapsed + _BAR_PAUSE, min(1, self._done / self._total), self._rate(elapsed)
        left = f", about {_duration((self._total - self._done) / rate)} left" if rate and share < 1 else ""
        self._show(f'<progress value="{share:.3f}"></progress> {html.escape(self._what)}: {share:.0%}{left}')

    def _show(self, text: str) -> None:
        from IPython.display import DisplayHandle

        is_new, self._handle = self._handle is None, self._handle or DisplayHandle()
        (self._handle.display if is_new else self._handle.update)({"text/html": text, "text/plain": ""}, raw=True)

    def __exit__(self, *error: object) -> None:
        if self._handle:
            self._show("")


def ipython_shell() -> Any:
    """None unless IPython is running. It is never imported here."""
    return getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()


def _in_notebook() -> bool:
    return hasattr(ipython_shell(), "kernel")


def unreported(amount: float) -> None:
    """The Advance of work that nobody watches."""


def part_of(advance: Advance, share: float) -> Advance:
    """For a part of some work, which counts up to 1 by itself."""
    return lambda amount: advance(share * amount)


@contextlib.contextmanager
def long_work(what: str, total: float) -> Iterator[Work]:
    """Work of the size `total`, in any unit. `what` opens each report, as in "searching for cycles of period 50"."""
    with _NotebookBar(what, total) if _in_notebook() else contextlib.nullcontext(Work(what, total)) as work:
        yield work


@contextlib.contextmanager
def work_on_cells(what: str, cells: int, done: int, bar: bool | None) -> Iterator[Advance]:
    """Yields what to call with each further number of cells. By default there is a bar where somebody watches."""
    if _in_notebook() and bar is not False:
        with _NotebookBar(what, cells - done, 0 if bar else _BAR_DELAY) as drawn:
            yield drawn.advance
    elif bar or (bar is None and sys.stderr is not None and sys.stderr.isatty()):
        from tqdm import tqdm

        with tqdm(total=cells, initial=done, unit="cell", unit_scale=True, delay=0 if bar else _BAR_DELAY) as shown:
            yield lambda more: shown.update(min(more, cells - shown.n))
    else:
        yield Work(what, cells - done).advance if bar is None else unreported


def _duration(seconds: float) -> str:
    unit, length = next((pair for pair in reversed(_UNITS) if seconds >= _FEWEST_OF_A_UNIT * pair[1]), _UNITS[0])
    return f"{max(round(seconds / length), 1):,} {unit}"
