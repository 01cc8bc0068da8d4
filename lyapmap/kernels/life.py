"""A cell's life, from its start to its results: the stages that it needs, and the order in which they run.

The plan depends on the settings alone, which keeps results independent of tiling.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from lyapmap.kernels.cell import CANDIDATES, CHOSEN, RUNNING, STILL_RUNNING, Setup
from lyapmap.kernels.cycles.finder import CycleFinder
from lyapmap.kernels.language.plan import ALL, INITIALISE, INITIALISE_LATE, Keep, Plan, Step
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.lyapunov.classes import MUST_RECUR, Classes, classify, finite_time_exponents
from lyapmap.kernels.lyapunov.extinction import extinct
from lyapmap.kernels.lyapunov.invariant_sets import note_sample, sampled_batches
from lyapmap.kernels.lyapunov.recurrence import note_midpoint, recurrence
from lyapmap.kernels.lyapunov.spectrum import QUARTERS, batch_edges, measure, measuring, reset_sums, run_arguments
from lyapmap.kernels.lyapunov.step_error import checking_the_step, recheck_divergence, step_error
from lyapmap.kernels.lyapunov.trends import (
    NEEDS_ROBUST_PASS,
    UNDECIDED,
    check_growth,
    close_quarter,
    diverged,
    looking_ahead,
    rewind,
    trends,
)
from lyapmap.kernels.orbits.iteration import LONGEST_SEGMENT, follow, iterate, iterating, start, starting
from lyapmap.kernels.orbits.rotation import measuring_rotation, rotation
from lyapmap.kernels.results import Status, with_status
from lyapmap.kernels.thresholds import LIMITS

_ROUND_GROWTH = 3  # each round for undecided cells brings the steps to about this many times those so far
_LONGEST_RECURRENCE = 2**17  # steps


class Schedule(NamedTuple):
    """Lengths, in steps, that suit a kind of model."""

    first_search: int  # for a cycle; the later ones in the transient come at twice the steps each
    warm_up: int  # the end of the transient turns the tangent vectors into their directions
    recurrence_shares: tuple[int, ...]  # of its steps, for each try that a regular orbit has at coming back


@dataclass(frozen=True)
class Method:
    """How a kind of model treats one model."""

    setup: Setup
    cycles: type[CycleFinder]
    classes: Classes
    schedule: Schedule


class Timing(NamedTuple):
    transient: int
    steps: int
    early_exit: bool = True
    zero_tolerance: float | None = None
    max_steps: int | None = None
    finite_time: bool = False
    maxima_of: int = 0
    follows: bool = False  # the cell starts where the one that had its column before ended


@functools.lru_cache(maxsize=64)
def lyapunov_program(method: Method) -> Program:
    setup = method.setup
    plain = [start, follow, iterate, reset_sums, measure, reset_sums.robustly, measure.robustly, close_quarter, trends]
    plain += [note_sample, check_growth, rewind, diverged, finite_time_exponents]
    plain += [extinct] * setup.dynamics.populations + [rotation] * setup.request.rotation
    plain += [step_error, recheck_divergence] if setup.stepper.order else []
    judging = [one.build(setup, method.classes) for one in (classify, classify.robustly, note_midpoint, recurrence)]
    return Program([*(one.build(setup) for one in plain), *judging, *method.cycles.stages(setup)])


@functools.lru_cache(maxsize=64)
def lyapunov_plan(method: Method, timing: Timing) -> Plan:
    return Plan(lyapunov_program(method), tuple(_Life(method, timing).steps()))


@dataclass
class _Life:
    method: Method
    timing: Timing

    def __post_init__(self) -> None:
        self.setup, self.schedule, timing = self.method.setup, self.method.schedule, self.timing
        self.cycles = self.method.cycles(LIMITS[self.setup.precision.name], timing.transient + timing.steps)
        self.exits_early = timing.early_exit and not timing.finite_time

    def steps(self) -> Iterator[Step]:
        timing, populations = self.timing, self.setup.dynamics.populations
        yield from [follow.on()] * timing.follows
        yield from (INITIALISE, starting(ALL), with_status(Status.RUNNING, RUNNING))
        yield from self.round(0, timing.transient, timing.steps)
        for begin, end in pairwise(round_edges(timing.transient + timing.steps, timing.max_steps)):
            warm_up = min(self.schedule.warm_up, (end - begin) // 2)
            yield Keep(RUNNING, RUNNING, UNDECIDED)
            yield from self.round(begin, warm_up, end - begin - warm_up)
        yield from self.cycles.describing(self.setup, timing.maxima_of)
        if timing.finite_time:
            yield from (
                with_status(Status.CYCLE, CANDIDATES),
                finite_time_exponents.on(CANDIDATES, **run_arguments(timing.steps)),
            )
        if populations:
            yield from (with_status(Status.EXTINCT, CHOSEN), extinct.on(CHOSEN))
        for status in (Status.ESCAPING, Status.DIVERGED):
            yield from (with_status(status, CHOSEN), diverged.on(CHOSEN))
        if self.setup.stepper.order:
            yield from checking_the_step(timing.max_steps or timing.transient + timing.steps)
        if self.setup.request.rotation:
            yield from measuring_rotation(timing.steps)

    def round(self, begin: int, transient: int, steps: int) -> Iterator[Step]:
        """From the step `begin` on. Cells leave the list RUNNING as they escape, die out or reach a cycle."""
        warm_up, end = min(transient, self.schedule.warm_up), begin + transient + steps
        tolerance = self.timing.zero_tolerance
        run = run_arguments(steps) | {"zero_tolerance": -1 if tolerance is None else tolerance}
        run["has_samples"] = bool(sampled_batches(self.setup.dynamics.dimension, len(batch_edges(steps)) - 1))
        yield from self.transient(begin, begin + transient - warm_up)
        yield from [INITIALISE_LATE._replace(cells=RUNNING)] * (begin == 0)
        yield from self.measurement(RUNNING, begin + transient, warm_up, steps)
        yield from (STILL_RUNNING, *self.cycles.at_end(end, run))
        yield from (trends.on(RUNNING), STILL_RUNNING, classify.on(RUNNING, **run))
        yield Keep(CHOSEN, RUNNING, NEEDS_ROBUST_PASS)
        yield from self.measurement(CHOSEN, begin + transient, warm_up, steps, robustly=True)
        yield classify.robustly.on(CHOSEN, **run)
        yield from self.recurrence(end, run)
        if not self.timing.finite_time:  # which asks for these steps, whatever comes after them
            yield from looking_ahead(end)

    def recurrence(self, steps_so_far: int, run: dict[str, float]) -> Iterator[Step]:
        """Most circles come back soon. Near a resonance it takes longer, and those get a second try."""
        parts = self.schedule.recurrence_shares
        lengths = sorted({min(max(LONGEST_SEGMENT, steps_so_far // part), _LONGEST_RECURRENCE) for part in parts})
        for longest in lengths:
            yield Keep(CHOSEN, RUNNING, MUST_RECUR)
            yield recurrence.on(CHOSEN, longest=longest, is_last=longest == lengths[-1], **run)

    def transient(self, begin: int, end: int) -> Iterator[Step]:
        searches = [time for k in range(end.bit_length()) if begin < (time := self.schedule.first_search << k) < end]
        for first, last in pairwise([begin, *searches, end]):
            yield from iterating(RUNNING, last - first)
            if last in searches and self.exits_early:
                yield from (STILL_RUNNING, *self.cycles.in_transient(last))

    def measurement(self, cells: str, begin: int, warm_up: int, steps: int, robustly: bool = False) -> Iterator[Step]:
        reset, stage = (reset_sums.robustly, measure.robustly) if robustly else (reset_sums, measure)
        burst, edges = self.setup.stepper.burst_steps(self.setup.dynamics, self.setup.precision), batch_edges(steps)
        searches, batches = self.exits_early and not robustly, len(edges) - 1
        yield reset.on(cells, warmed_up=False)
        if warm_up:
            yield from measuring(stage, cells, 0, warm_up, burst)
            if searches:
                yield from (STILL_RUNNING, *self.cycles.in_transient(begin))
            yield reset.on(cells, warmed_up=True)
        quarters = [math.ceil(quarter * batches / QUARTERS) for quarter in range(1, QUARTERS + 1)]
        samples = sampled_batches(self.setup.dynamics.dimension, batches)
        for batch, (first, last) in enumerate(pairwise(edges), 1):
            looks = batch in (1, 2) or batch % 4 == 0
            yield from measuring(stage, cells, first, last, burst, looks_next=looks and batch < batches)
            yield from [close_quarter.on(cells)] * quarters.count(batch)
            yield from [note_sample.on(cells)] * (batch in samples)
            if batch == quarters[QUARTERS // 2 - 1]:
                yield note_midpoint.on(cells)
            if searches and looks and batch < batches:
                yield from (STILL_RUNNING, *self.cycles.while_measuring(begin + last, batch))


def round_edges(first_end: int, max_steps: int | None) -> list[int]:
    """The steps taken when each round is over. A round measures afresh, with all before it as its transient."""
    edges = [] if max_steps is None else [max_steps]
    while edges and edges[0] // _ROUND_GROWTH >= 2 * first_end:
        edges.insert(0, edges[0] // _ROUND_GROWTH)
    return [first_end, *edges]
