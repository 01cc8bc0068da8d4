"""One round of a cell's life: a transient, measured steps, the searches for a cycle between them, and the verdict."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from lyapmap.kernels.language.plan import Keep, Run, Step
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.stages.batches import QUARTERS, Lately, Segment
from lyapmap.kernels.stages.classification import Verdict
from lyapmap.kernels.stages.fates import LIMITS, Status, resolution
from lyapmap.kernels.stages.laps import Search
from lyapmap.kernels.stages.measurement import Prepare
from lyapmap.kernels.stages.recurrence import Recur
from lyapmap.kernels.stages.search import LONGEST_LAP, LONGEST_PERIOD
from lyapmap.kernels.stages.steps import (
    CHOSEN,
    RETURNED,
    RUNNING,
    SUSPECTS,
    advance,
    batch_edges,
    segments,
    with_status,
)
from lyapmap.kernels.stages.trends import Watch

# Near a bifurcation an orbit is still far from its cycle when the run ends, so looser returns are tried as well.
# The loosest, which give the shortest periods, come first: at a flip, twice the period is a triple root.
_LOOSE_RETURNS, _LOOSE_REACH = (1e30, 3e-2, 3e-3, 1e-4), 0.05
# A flow's return is judged between two steps, and so less finely. Just past a flip it takes the closer of these.
_CIRCUIT_RETURNS, _CIRCUIT_REACH = (3e-4, 1e-5), 2e-3
_SHORTEST_SCAN = 1024
_WATCHES = 7  # stretches for which a growing orbit is looked ahead along, each twice as long as the last


@dataclass(frozen=True)
class Stride:
    """The lengths, in steps, that differ between a map and a flow."""

    first_look: int
    warm_up: int  # the end of the transient turns the tangent vectors into their directions
    longest_lap: int
    loose_lap: int
    scan_share: int  # an orbit that does not contract is searched for this part of its steps
    recur_share: int  # and for this part, a regular one has to come back to where it was
    longest_recurrence: int
    expanding: float  # nats between two looks, above which an orbit is not searched before the end


_LAST_EXPANDING = 20.0  # more than any phase of a stable cycle explains
OF_A_MAP = Stride(
    32,
    128,
    LONGEST_PERIOD,
    loose_lap=128,
    scan_share=16,
    recur_share=16,
    longest_recurrence=LONGEST_PERIOD,
    expanding=20,
)
OF_A_FLOW = Stride(
    1024, 2048, LONGEST_LAP, loose_lap=8192, scan_share=8, recur_share=1, longest_recurrence=2**17, expanding=3
)


@dataclass(frozen=True)
class Timing:
    transient: int
    steps: int
    burst: int
    stride: Stride
    early_exit: bool = True
    zero_tolerance: float | None = None
    max_steps: int | None = None
    finite_time: bool = False
    maxima_of: int = 0
    follows: bool = False  # the cell starts where the one that had its column before ended


class Round:
    """A transient and measured steps from the step `begin` on, after which the cells still running are classified."""

    def __init__(self, program: Program, timing: Timing, begin: int, transient: int, steps: int) -> None:
        self.timing, self.stages, self.limits = timing, program.stages, LIMITS[program.precision.name]
        self.begin, self.measuring, self.end = begin, begin + transient, begin + transient + steps
        self.stride = timing.stride
        self.warm_up, self.edges = min(transient, self.stride.warm_up), batch_edges(steps)
        self.looks = timing.early_exit and not timing.finite_time
        freedom = len(self.edges) - 2
        self.verdict = Verdict(
            steps=steps,
            error_factor=1 / (freedom * steps) if freedom else math.nan,
            resolution=resolution(steps),
            fixed_tolerance=-1 if timing.zero_tolerance is None else timing.zero_tolerance,
        )

    def steps(self) -> Iterator[Step]:
        yield from self._transient()
        yield from self._measurement(RUNNING, careful=False)
        yield from self._last_searches()
        yield from self._classification()
        yield from self._look_ahead()

    def _transient(self) -> Iterator[Step]:
        end = self.measuring - self.warm_up
        looks = [time for k in range(end.bit_length()) if self.begin < (time := self.stride.first_look << k) < end]
        for first, last in pairwise([self.begin, *looks, end]):
            yield from advance(RUNNING, last - first)
            if last in looks and self.looks:
                yield from self._look_in_transient(last)

    def _look_in_transient(self, time: int) -> Iterator[Step]:
        yield with_status(Status.RUNNING, RUNNING, RUNNING)
        yield from self.search(RUNNING, self.tight(time, longest=max(4, time // 8)))

    def _measurement(self, cells: str, careful: bool) -> Iterator[Step]:
        prepare, batches = "prepare_carefully" if careful else "prepare", len(self.edges) - 1
        yield Run(prepare, cells, Prepare(warmed_up=False))
        if self.warm_up:
            yield from self._batch(cells, careful, 0, self.warm_up)
            if self.looks and not careful:
                yield from self._look_in_transient(self.measuring)
            yield Run(prepare, cells, Prepare(warmed_up=True))
        marks = [math.ceil(quarter * batches / QUARTERS) for quarter in range(1, QUARTERS + 1)]
        for batch, (start, end) in enumerate(pairwise(self.edges), 1):
            looks = batch in (1, 2) or batch % 4 == 0
            yield from self._batch(cells, careful, start, end, looks)
            yield from [Run("mark", cells)] * marks.count(batch)
            if batch == marks[QUARTERS // 2 - 1]:
                yield Run("anchor", cells)
            if self.looks and looks and not careful and batch < batches:
                yield from self._look(self.measuring + end, _CIRCUIT_RETURNS[batch % 8 == 0])

    def _batch(self, cells: str, careful: bool, start: int, end: int, looks: bool = False) -> Iterator[Run]:
        parts, expanding = segments(end - start), _LAST_EXPANDING if end == self.edges[-1] else self.stride.expanding
        for position, (length, repeats) in enumerate(parts, 1):
            burst, closes = 1 if careful else math.gcd(self.timing.burst, length), position == len(parts)
            segment = Segment(length // burst, burst, start, end, closes, looks and closes, expanding)
            yield Run("measure_carefully" if careful else "measure", cells, segment, repeats, length)

    def tight(self, time: int, longest: int) -> Search:
        """A cycle's `final` is its point at the end of the first round, whichever round finds it."""
        limits, remaining = self.limits, self.timing.transient + self.timing.steps - time
        return Search(
            min(longest, self.stride.longest_lap), limits.close_return, limits.reach, limits.longest_unstable, remaining
        )

    def search(self, cells: str, search: Search, circuit_return: float = _CIRCUIT_RETURNS[0]) -> Iterator[Step]:
        if "scan" in self.stages:
            yield from _scan_and_prove("", cells, search)
        if "scan_circuit" in self.stages and search.closeness:
            if not search.from_afar:
                search = replace(search, closeness=circuit_return, reach=_CIRCUIT_REACH)
            if not search.without_remnants:
                yield with_status(Status.RUNNING, cells, cells)
            yield from _scan_and_prove("_circuit", cells, search)
        yield with_status(Status.RUNNING, RUNNING, RUNNING)

    def _search_contracting(self, time: int) -> Iterator[Step]:
        yield with_status(Status.RUNNING, RUNNING, RUNNING)
        yield Keep(SUSPECTS, RUNNING, "lately", Lately.CONTRACTING)
        yield from self.search(SUSPECTS, self.tight(time, max(time // 2, self.limits.longest_unstable)))

    def _look(self, time: int, circuit_return: float) -> Iterator[Step]:
        yield from self._search_contracting(time)
        if "scan_circuit" in self.stages:
            # On a limit cycle the first vector lies along the orbit, and keeps its length.
            yield Keep(SUSPECTS, RUNNING, "lately", Lately.LEVEL)
            yield from self.search(SUSPECTS, self.tight(time, time // (2 * self.stride.scan_share)), circuit_return)

    def _last_searches(self) -> Iterator[Step]:
        yield from self._search_contracting(self.end)
        if "scan" not in self.stages:
            return
        longest = max(min(self.end, _SHORTEST_SCAN), self.end // self.stride.scan_share, self.limits.longest_unstable)
        yield Keep(SUSPECTS, RUNNING, "lately", Lately.LEVEL)
        for circuit_return in _CIRCUIT_RETURNS[: 1 + ("scan_circuit" in self.stages)]:
            yield from self.search(SUSPECTS, self.tight(self.end, longest), circuit_return)
        yield from self.search(RUNNING, replace(self.tight(self.end, self.limits.longest_unstable), closeness=0))
        yield Run("shortlist", RUNNING, self.verdict)
        loose = replace(self.tight(self.end, self.stride.loose_lap), reach=_LOOSE_REACH, from_afar=True)
        for closeness in _LOOSE_RETURNS:
            yield Keep(SUSPECTS, RUNNING, "suspect")
            yield from self.search(SUSPECTS, replace(loose, closeness=closeness))

    def _classification(self) -> Iterator[Step]:
        yield Run("trends", RUNNING)
        yield with_status(Status.RUNNING, RUNNING, RUNNING)
        yield Run("classify", RUNNING, self.verdict)
        yield Keep(CHOSEN, RUNNING, "needs_care")
        yield from self._measurement(CHOSEN, careful=True)
        yield Run("classify_carefully", CHOSEN, self.verdict)
        yield Keep(CHOSEN, RUNNING, "needs_evidence")
        longest = min(max(_SHORTEST_SCAN, self.end // self.stride.recur_share), self.stride.longest_recurrence)
        yield Run("recur", CHOSEN, Recur(longest), longest=longest)

    def _look_ahead(self) -> Iterator[Step]:
        yield Keep(SUSPECTS, RUNNING, "growing", rare=True)
        for watch in range(_WATCHES):
            yield Keep(CHOSEN, CHOSEN if watch else SUSPECTS, "growing")
            yield from advance(CHOSEN, max(self.end, _SHORTEST_SCAN) << watch >> 1)
            yield Run("watch", CHOSEN, Watch(is_last=watch == _WATCHES - 1))
        yield Run("back", SUSPECTS)
        yield with_status(Status.RUNNING, RUNNING, RUNNING)


def _scan_and_prove(kind: str, cells: str, search: Search) -> Iterator[Step]:
    yield Run(f"scan{kind}", cells, search, longest=search.longest)
    yield Keep(RETURNED, cells, "returned")
    yield Run(f"prove{kind}", RETURNED, search, longest=search.longest)
