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
from lyapmap.kernels.stages.measurement import QUARTERS, Prepare, Segment
from lyapmap.kernels.stages.rotation import Turning
from lyapmap.kernels.stages.search import Search
from lyapmap.kernels.stages.start import Begin

LONGEST_PERIOD = 1024
LONGEST_SEGMENT = 1024
_FIRST_LOOK = 32
_WARM_UP = 128  # the end of the transient turns the tangent vectors into their directions
_BATCHES = 32
_SHORTEST_BATCH = 16
_LONGEST_BURST = 4
# Growth of the first tangent vector since the last look, in nats. Below the first, an orbit is worth searching for a
# cycle; above the second, no phase of a stable cycle explains it.
_CONTRACTING, _EXPANDING = -2.0, 20.0
# Near a bifurcation an orbit is still far from its cycle when the run ends, so looser returns are tried as well.
_LOOSE_RETURNS = (1e-4, 3e-3, 3e-2, 1e30)
_LOOSE_REACH, _LOOSE_PERIOD = 0.05, 128
_RUNNING, _SUSPECTS, _RETURNED, _CHOSEN = "running", "suspects", "returned", "chosen"  # lists of cells


@dataclass(frozen=True)
class Timing:
    transient: int
    steps: int
    burst: int
    early_exit: bool = True
    zero_tolerance: float | None = None
    follows: bool = False  # the cell starts where the one that had its column before ended


@functools.lru_cache(maxsize=64)
def lyapunov_plan(program: Program, timing: Timing) -> Plan:
    return Plan(program, tuple(_Life(program, timing).steps()))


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


class _Life:
    def __init__(self, program: Program, timing: Timing) -> None:
        self.timing, self.stages, self.limits = timing, program.stages, LIMITS[program.precision.name]
        self.edges, self.end = batch_edges(timing.steps), timing.transient + timing.steps
        self.warm_up_begins = max(0, timing.transient - _WARM_UP)
        freedom = len(self.edges) - 2
        self.verdict = Verdict(
            steps=timing.steps,
            error_factor=1 / (freedom * timing.steps) if freedom else math.nan,
            resolution=resolution(timing.steps),
            fixed_tolerance=-1 if timing.zero_tolerance is None else timing.zero_tolerance,
        )

    def steps(self) -> Iterator[Step]:
        if self.timing.follows:
            yield Run("follow")
        yield Run("start", arguments=Begin())
        yield _with_status(Status.RUNNING, _RUNNING)
        yield from self._transient()
        yield from self._measurement("measure", _RUNNING, self.timing.early_exit)
        yield from self._last_searches()
        yield from self._describe_orbits()
        yield from self._describe_cycles()
        yield from self._describe_ends()
        if "rotation" in self.stages:
            yield from self._rotation()

    def _transient(self) -> Iterator[Step]:
        doubling = (_FIRST_LOOK << k for k in range(self.warm_up_begins.bit_length()))
        looks = [time for time in doubling if time < self.warm_up_begins]
        for start, end in pairwise([0, *looks, self.warm_up_begins]):
            for length, repeats in _segments(end - start):
                yield Run("advance", _RUNNING, Steps(length), repeats)
            if end in looks and self.timing.early_exit:
                yield from self._look_in_transient(end)

    def _look_in_transient(self, time: int) -> Iterator[Step]:
        yield _with_status(Status.RUNNING, _RUNNING, _RUNNING)
        yield from self._search(_RUNNING, self._tight(time, longest=max(4, time // 8)))

    def _measurement(self, stage: str, cells: str, early_exit: bool) -> Iterator[Step]:
        transient, batches = self.timing.transient, len(self.edges) - 1
        yield Run("prepare", cells, Prepare(warmed_up=False))
        if transient:
            yield from self._batch(stage, cells, 0, transient - self.warm_up_begins)
            if early_exit:
                yield from self._look_in_transient(transient)
            yield Run("prepare", cells, Prepare(warmed_up=True))
        marks = [math.ceil(quarter * batches / QUARTERS) for quarter in range(1, QUARTERS + 1)]
        for batch, (start, end) in enumerate(pairwise(self.edges), 1):
            looks = batch in (1, 2) or batch % 4 == 0
            yield from self._batch(stage, cells, start, end, looks, _EXPANDING if batch == batches else _CONTRACTING)
            yield from [Run("mark", cells)] * marks.count(batch)
            if early_exit and looks and batch < batches:
                yield from self._search_suspects(transient + end, longest=(transient + end) // 2)

    def _batch(
        self, stage: str, cells: str, start: int, end: int, looks: bool = False, suspect_below: float = 0
    ) -> Iterator[Run]:
        segments = _segments(end - start)
        for position, (length, repeats) in enumerate(segments, 1):
            burst, closes = math.gcd(self.timing.burst, length), position == len(segments)
            yield Run(
                stage,
                cells,
                Segment(length // burst, burst, start, end, closes, suspect_below, looks and closes),
                repeats,
            )

    def _tight(self, time: int, longest: int) -> Search:
        limits = self.limits
        return Search(
            min(longest, LONGEST_PERIOD), limits.close_return, limits.reach, limits.longest_unstable, self.end - time
        )

    def _search(self, cells: str, search: Search) -> Iterator[Step]:
        if "scan" in self.stages:
            yield Run("scan", cells, search, longest=search.longest)
            yield Keep(_RETURNED, cells, "returned")
            yield Run("prove", _RETURNED, search, longest=search.longest)
            yield _with_status(Status.RUNNING, _RUNNING, _RUNNING)

    def _search_suspects(self, time: int, longest: int) -> Iterator[Step]:
        yield _with_status(Status.RUNNING, _RUNNING, _RUNNING)
        yield Keep(_SUSPECTS, _RUNNING, "suspect")
        yield from self._search(_SUSPECTS, self._tight(time, longest))

    def _last_searches(self) -> Iterator[Step]:
        yield from self._search_suspects(self.end, longest=max(self.end, self.limits.longest_unstable))
        if "scan" not in self.stages:
            return
        yield from self._search(_RUNNING, replace(self._tight(self.end, self.limits.longest_unstable), closeness=0))
        yield Run("shortlist", _RUNNING, self.verdict)
        verdict = self.verdict
        loose = replace(self._tight(self.end, _LOOSE_PERIOD), reach=_LOOSE_REACH, checks_rate=True)
        loose = replace(
            loose, per_step=verdict.per_step, error_factor=verdict.error_factor, resolution=verdict.resolution
        )
        for closeness in _LOOSE_RETURNS:
            yield Keep(_SUSPECTS, _RUNNING, "suspect")
            yield from self._search(_SUSPECTS, replace(loose, closeness=closeness))

    def _describe_orbits(self) -> Iterator[Step]:
        yield Run("trends", _RUNNING)
        if "remeasure" in self.stages:  # a second pass, so that other cells pay nothing for these
            yield Keep(_CHOSEN, _RUNNING, "lacks_derivative")
            yield Run("rewind", _CHOSEN, Begin(self.warm_up_begins))
            yield from self._measurement("remeasure", _CHOSEN, early_exit=False)
            yield Run("trends", _CHOSEN)
        yield _with_status(Status.RUNNING, _RUNNING, _RUNNING)
        yield Run("classify", _RUNNING, self.verdict)

    def _describe_cycles(self) -> Iterator[Step]:
        if "tour" not in self.stages:
            return
        yield _with_status(Status.CYCLE, _CHOSEN)
        yield Run("tour", _CHOSEN, longest=LONGEST_PERIOD)
        if "extinction" in self.stages:  # move to a stable cycle close by that lacks a very rare species
            search = replace(self._tight(self.end, LONGEST_PERIOD), closeness=self.limits.remnant, longest_unstable=0)
            yield Keep(_CHOSEN, _CHOSEN, "has_remnant")
            yield from self._search(_CHOSEN, replace(search, without_remnants=True))
            yield Run("tour", _RETURNED, longest=LONGEST_PERIOD)

    def _describe_ends(self) -> Iterator[Step]:
        if "extinction" in self.stages:
            yield _with_status(Status.EXTINCT, _CHOSEN)
            if "tour" in self.stages:
                yield from (Run("origin", _CHOSEN), Run("tour", _CHOSEN))
            yield Run("extinction", _CHOSEN)
        yield _with_status(Status.DIVERGED, _CHOSEN)
        yield Run("escape", _CHOSEN)

    def _rotation(self) -> Iterator[Step]:
        yield Run("stillness")
        yield Keep(_CHOSEN, ALL, "turning")
        first = min(self.timing.steps, LONGEST_SEGMENT)
        yield Run("rotation", _CHOSEN, Turning(first, begins=True), longest=LONGEST_PERIOD)
        for length, repeats in _segments(self.timing.steps - first):
            yield Run("rotation", _RUNNING, Turning(length, begins=False), repeats, longest=length)
