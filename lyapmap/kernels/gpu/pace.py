"""How much work a device may be given before the host waits for it. How work is split never changes a result."""

from time import perf_counter

WAIT_SECONDS = 0.1  # far below a display watchdog's 2 s even with several streams, and short enough for Ctrl-C
_FIRST_WORK = 100_000  # statements for each thread of the smallest launch: milliseconds on any device
_GROWTH = 4  # a stretch that was quick may just have had easy cells


class Pace:
    """Work is counted in statements run. Fewer cells than `fewest` leave the device idle, and take no less time."""

    def __init__(self, fewest: int) -> None:
        self.fewest = fewest
        self.allowance = float(fewest * _FIRST_WORK)

    def work(self, cells: int, statements: float) -> float:
        return max(cells, self.fewest) * statements

    def cells(self, statements: float) -> int:
        """The most that one launch may take."""
        return max(1, int(self.allowance / statements / self.fewest)) * self.fewest

    def now(self) -> float:
        return perf_counter()

    def record(self, at_most: float, at_least: float, seconds: float) -> None:
        """Learn from a stretch, whose work is known only between two bounds."""
        share = WAIT_SECONDS / max(seconds, 1e-6)
        if share < 1:
            self.allowance = min(self.allowance, max(at_most * share, self.allowance / _GROWTH**2))
        else:
            self.allowance = max(self.allowance, at_least * min(share, _GROWTH))
