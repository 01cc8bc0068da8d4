"""The plan of a cell's life. It depends on the settings alone, which keeps results independent of tiling."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from lyapmap.kernels.language.plan import ALL, Keep, Plan, Run, Step
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.stages.classification import Verdict
from lyapmap.kernels.stages.fates import LIMITS, Status, resolution
from lyapmap.kernels.stages.iteration import Steps
from lyapmap.kernels.stages.measurement import QUARTERS, Lately, Prepare, Segment
from lyapmap.kernels.stages.recurrence import Recur
from lyapmap.kernels.stages.rotation import Turning
from lyapmap.kernels.stages.search import LONGEST_PERIOD, Search
from lyapmap.kernels.stages.start import Begin
from lyapmap.kernels.stages.trends import Watch

LONGEST_SEGMENT = 1024
_FIRST_LOOK = 32
_WARM_UP = 128  # the end of the transient turns the tangent vectors into their directions
_BATCHES = 32
_SHORTEST_BATCH = 16
_LONGEST_BURST = 4
# Near a bifurcation an orbit is still far from its cycle when the run ends, so looser returns are tried as well.
# The loosest, which give the shortest periods, come first: at a flip, twice the period is a triple root.
_LOOSE_RETURNS = (1e30, 3e-2, 3e-3, 1e-4)
_LOOSE_REACH, _LOOSE_PERIOD = 0.05, 128
_SHORTEST_SCAN, _SCAN_SHARE = 1024, 16  # an orbit that does not contract is searched for this part of its steps
_WATCHES = 7  # stretches for which a growing orbit is looked ahead along, each twice as long as the last
_ROUND_GROWTH = 3  # each round for undecided cells brings the steps to about this many times those so far
# Lists of cells.
_RUNNING, _SUSPECTS, _RETURNED, _CHOSEN = "running", "suspects", "returned", "chosen"


@dataclass(frozen=True)
class Timing:
    transient: int
    steps: int
    burst: int
    early_exit: bool = True
    zero_tolerance: float | None = None
    max_steps: int | None = None
    finite_time: bool = False
    follows: bool = False  # the cell starts where the one that had its column before ended


@functools.lru_cache(maxsize=64)
def lyapunov_plan(program: Program, timing: Timing) -> Plan:
    return Plan(program, tuple(_life(program, timing)))


def batch_edges(steps: int) -> list[int]:
    """Lengths vary, because on an invariant circle equal batches can fall in step with the rotation."""
    count = min(_BATCHES, max(steps // _SHORTEST_BATCH, min(steps, QUARTERS)))
    unit = _LONGEST_BURST if steps >= count * _SHORTEST_BATCH else 1
    jitter = [0.4 * ((k * k * math.sqrt(0.5)) % 1 - 0.5) for k in range(1, count)]
    return [0, *(unit * round((k + shift) * steps / count / unit) for k, shift in enumerate(jitter, 1)), steps]


def cut(start: int, end: int, longest: int = LONGEST_SEGMENT) -> Iterator[tuple[int, int]]:
    return ((first, min(first + longest, end)) for first in range(start, end, longest))


def _segments(steps: int) -> list[tuple[int, int]]:
    """Lengths that add up to `steps`, each with how often it is taken. The last is taken once."""
    full, last = divmod(steps - 1, LONGEST_SEGMENT)
    return [*([(LONGEST_SEGMENT, full)] if full else []), (last + 1, 1)] if steps else []


def _with_status(status: Status, into: str, among: str = ALL) -> Keep:
    return Keep(into, among, "status", status)


def _advance(cells: str, steps: int) -> Iterator[Run]:
    return (Run("advance", cells, Steps(length), repeats, length) for length, repeats in _segments(steps))


def _life(program: Program, timing: Timing) -> Iterator[Step]:
    if timing.follows:
        yield Run("follow")
    yield Run("start", arguments=Begin())
    yield _with_status(Status.RUNNING, _RUNNING)
    first = _Round(program, timing, 0, timing.transient, timing.steps)
    yield from first.steps()
    for begin, end in pairwise(round_edges(first.end, timing.max_steps)):
        yield Keep(_RUNNING, _RUNNING, "undecided")
        warm_up = min(_WARM_UP, (end - begin) // 2)
        yield from _Round(program, timing, begin, warm_up, end - begin - warm_up).steps()
    if "tour" in program.stages:
        yield from _describe_cycles(first, timing.finite_time)
    yield from _describe_ends(program)
    if "rotation" in program.stages:
        yield from _rotation(timing.steps)


def round_edges(first_end: int, max_steps: int | None) -> list[int]:
    """The steps taken when each round is over. A round measures afresh, with all before it as its transient."""
    edges = [] if max_steps is None else [max_steps]
    while edges and edges[0] // _ROUND_GROWTH >= 2 * first_end:
        edges.insert(0, edges[0] // _ROUND_GROWTH)
    return [first_end, *edges]


class _Round:
    """A transient and measured steps from the step `begin` on, after which the cells still running are classified."""

    def __init__(self, program: Program, timing: Timing, begin: int, transient: int, steps: int) -> None:
        self.timing, self.stages, self.limits = timing, program.stages, LIMITS[program.precision.name]
        self.begin, self.measuring, self.end = begin, begin + transient, begin + transient + steps
        self.warm_up, self.edges = min(transient, _WARM_UP), batch_edges(steps)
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
        yield from self._measurement(_RUNNING, careful=False)
        yield from self._last_searches()
        yield from self._classification()
        yield from self._look_ahead()

    def _transient(self) -> Iterator[Step]:
        end = self.measuring - self.warm_up
        looks = [time for k in range(end.bit_length()) if self.begin < (time := _FIRST_LOOK << k) < end]
        for first, last in pairwise([self.begin, *looks, end]):
            yield from _advance(_RUNNING, last - first)
            if last in looks and self.looks:
                yield from self._look_in_transient(last)

    def _look_in_transient(self, time: int) -> Iterator[Step]:
        yield _with_status(Status.RUNNING, _RUNNING, _RUNNING)
        yield from self.search(_RUNNING, self.tight(time, longest=max(4, time // 8)))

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
                yield from self._search_contracting(self.measuring + end)

    def _batch(self, cells: str, careful: bool, start: int, end: int, looks: bool = False) -> Iterator[Run]:
        segments = _segments(end - start)
        for position, (length, repeats) in enumerate(segments, 1):
            burst, closes = 1 if careful else math.gcd(self.timing.burst, length), position == len(segments)
            segment = Segment(length // burst, burst, start, end, closes, looks and closes)
            yield Run("measure_carefully" if careful else "measure", cells, segment, repeats, length)

    def tight(self, time: int, longest: int) -> Search:
        """A cycle's `final` is its point at the end of the first round, whichever round finds it."""
        limits, remaining = self.limits, self.timing.transient + self.timing.steps - time
        return Search(
            min(longest, LONGEST_PERIOD), limits.close_return, limits.reach, limits.longest_unstable, remaining
        )

    def search(self, cells: str, search: Search) -> Iterator[Step]:
        if "scan" in self.stages:
            yield Run("scan", cells, search, longest=search.longest)
            yield Keep(_RETURNED, cells, "returned")
            yield Run("prove", _RETURNED, search, longest=search.longest)
            yield _with_status(Status.RUNNING, _RUNNING, _RUNNING)

    def _search_contracting(self, time: int) -> Iterator[Step]:
        yield _with_status(Status.RUNNING, _RUNNING, _RUNNING)
        yield Keep(_SUSPECTS, _RUNNING, "lately", Lately.CONTRACTING)
        yield from self.search(_SUSPECTS, self.tight(time, max(time // 2, self.limits.longest_unstable)))

    def _last_searches(self) -> Iterator[Step]:
        yield from self._search_contracting(self.end)
        if "scan" not in self.stages:
            return
        longest = max(min(self.end, _SHORTEST_SCAN), self.end // _SCAN_SHARE, self.limits.longest_unstable)
        yield Keep(_SUSPECTS, _RUNNING, "lately", Lately.LEVEL)
        yield from self.search(_SUSPECTS, self.tight(self.end, longest))
        yield from self.search(_RUNNING, replace(self.tight(self.end, self.limits.longest_unstable), closeness=0))
        yield Run("shortlist", _RUNNING, self.verdict)
        loose = replace(self.tight(self.end, _LOOSE_PERIOD), reach=_LOOSE_REACH, from_afar=True)
        for closeness in _LOOSE_RETURNS:
            yield Keep(_SUSPECTS, _RUNNING, "suspect")
            yield from self.search(_SUSPECTS, replace(loose, closeness=closeness))

    def _classification(self) -> Iterator[Step]:
        yield Run("trends", _RUNNING)
        yield _with_status(Status.RUNNING, _RUNNING, _RUNNING)
        yield Run("classify", _RUNNING, self.verdict)
        yield Keep(_CHOSEN, _RUNNING, "needs_care")
        yield from self._measurement(_CHOSEN, careful=True)
        yield Run("classify_carefully", _CHOSEN, self.verdict)
        yield Keep(_CHOSEN, _RUNNING, "needs_evidence")
        longest = min(max(_SHORTEST_SCAN, self.end // _SCAN_SHARE), LONGEST_PERIOD)
        yield Run("recur", _CHOSEN, Recur(longest), longest=longest)

    def _look_ahead(self) -> Iterator[Step]:
        yield Keep(_SUSPECTS, _RUNNING, "growing", rare=True)
        for watch in range(_WATCHES):
            yield Keep(_CHOSEN, _CHOSEN if watch else _SUSPECTS, "growing")
            yield from _advance(_CHOSEN, max(self.end, _SHORTEST_SCAN) << watch >> 1)
            yield Run("watch", _CHOSEN, Watch(is_last=watch == _WATCHES - 1))
        yield Run("back", _SUSPECTS)
        yield _with_status(Status.RUNNING, _RUNNING, _RUNNING)


def _describe_cycles(first: _Round, finite_time: bool) -> Iterator[Step]:
    yield _with_status(Status.CYCLE, _SUSPECTS)
    yield Run("tour", _SUSPECTS, longest=_SHORTEST_SCAN)
    if "extinction" in first.stages:  # move to a stable cycle close by that lacks a very rare species
        search = replace(first.tight(first.end, LONGEST_PERIOD), closeness=first.limits.remnant, longest_unstable=0)
        yield Keep(_CHOSEN, _SUSPECTS, "has_remnant")
        yield from first.search(_CHOSEN, replace(search, without_remnants=True))
        yield Run("tour", _RETURNED, longest=_SHORTEST_SCAN)
    yield Run("multipliers", _SUSPECTS, longest=_SHORTEST_SCAN)
    if finite_time:
        yield Run("plain_mean", _SUSPECTS, first.verdict)


def _describe_ends(program: Program) -> Iterator[Step]:
    if "extinction" in program.stages:
        yield _with_status(Status.EXTINCT, _CHOSEN)
        if "tour" in program.stages:
            yield from (Run(stage, _CHOSEN) for stage in ("origin", "tour", "multipliers"))
        yield Run("extinction", _CHOSEN)
    yield _with_status(Status.DIVERGED, _CHOSEN)
    yield Run("escape", _CHOSEN)


def _rotation(steps: int) -> Iterator[Step]:
    yield Run("stillness")
    yield Keep(_CHOSEN, ALL, "turning")
    first = min(steps, LONGEST_SEGMENT)
    yield Run("rotation", _CHOSEN, Turning(first, begins=True), longest=LONGEST_SEGMENT)
    yield _with_status(Status.RUNNING, _CHOSEN)
    for length, repeats in _segments(steps - first):
        yield Run("rotation", _CHOSEN, Turning(length, begins=False), repeats, longest=length)
