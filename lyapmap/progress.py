"""Say what long work is doing and how long it will take, through the logger "lyapmap"."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from time import monotonic

FIRST_REPORT = 3.0  # seconds; quicker work says nothing
_SHORTEST_PAUSE, _LONGEST_PAUSE = 10.0, 300.0
_UNITS = (("s", 1), ("min", 60), ("h", 3600), ("days", 86400))
_FEWEST_OF_A_UNIT = 1.5

Advance = Callable[[float], None]  # is told each share of a piece of work as it gets done


class Work:
    """The tally of one piece of work. Any thread may advance it."""

    def __init__(self, what: str, total: float) -> None:
        self._what, self._total, self._done = what, total, 0.0
        self._began, self._due = monotonic(), FIRST_REPORT
        self._counting = threading.Lock()

    def advance(self, amount: float = 1.0) -> None:
        """Count `amount` of the total as done, and report if it is time to."""
        with self._counting:
            self._done += amount
            elapsed = monotonic() - self._began
            if elapsed < self._due or not 0 < self._done < self._total:
                return
            # The pauses grow, so that hours of work do not fill a log.
            self._due = elapsed + min(max(elapsed / 2, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            share = self._done / self._total
        left = _duration(elapsed * (1 - share) / share)
        logging.getLogger("lyapmap").info("%s: %d%% done, about %s left", self._what, 100 * share, left)


def unreported(amount: float) -> None:
    """The Advance of work that nobody watches."""


def part_of(advance: Advance, share: float) -> Advance:
    """For a part of some work, which counts up to 1 by itself."""
    return lambda amount: advance(share * amount)


@contextlib.contextmanager
def long_work(what: str, total: float) -> Iterator[Work]:
    """Work of the size `total`, in any unit. `what` opens each report, as in "searching for cycles of period 50"."""
    yield Work(what, total)


def _duration(seconds: float) -> str:
    unit, length = next((pair for pair in reversed(_UNITS) if seconds >= _FEWEST_OF_A_UNIT * pair[1]), _UNITS[0])
    return f"{max(round(seconds / length), 1):,} {unit}"
