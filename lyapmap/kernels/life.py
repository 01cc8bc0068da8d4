"""A cell's life, from its start to its results: the stages that it needs, and the order in which they run.

The plan depends on the settings alone, which keeps results independent of tiling.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

from lyapmap.kernels.cell import CANDIDATES, CHOSEN, RUNNING, START, STILL_RUNNING, Kernel, Setup
from lyapmap.kernels.compiling import announced
from lyapmap.kernels.cycles.finder import CycleFinder
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.plan import ALL, INITIALISE, INITIALISE_LATE, Keep, Plan, Step
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage
from lyapmap.kernels.lyapunov.classes import MUST_RECUR, Classes, classify, finite_time_exponents
from lyapmap.kernels.lyapunov.draft import WITNESSED, note_witness, suspend, vet_draft, watch_draft, watching
from lyapmap.kernels.lyapunov.extinction import extinct
from lyapmap.kernels.lyapunov.invariant_sets import note_sample, sampled_batches
from lyapmap.kernels.lyapunov.recurrence import note_midpoint, recurrence
from lyapmap.kernels.lyapunov.spectrum import (
    QUARTERS,
    TANGENTS,
    batch_edges,
    measure,
    measuring,
    reset_sums,
    run_arguments,
)
from lyapmap.kernels.lyapunov.stalls import OWN_STEP_STAGES, checking_own_steps, resolving_stalls
from lyapmap.kernels.lyapunov.step_error import checking_the_step, step_error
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
from lyapmap.kernels.orbits.iteration import LONGEST_SEGMENT, LOWEST, follow, iterate, iterating, start, starting
from lyapmap.kernels.orbits.observables import (
    begin_observing,
    observe_cycle,
    observe_origin,
    observed,
    observing_cycles,
    observing_the_origin,
)
from lyapmap.kernels.orbits.passage import seek_passage, seeking_passage
from lyapmap.kernels.orbits.rotation import measuring_rotation, rotation
from lyapmap.kernels.results import Status, with_status
from lyapmap.kernels.steppers.equations import CONSTANTS
from lyapmap.kernels.thresholds import LIMITS

_ROUND_GROWTH = 3  # each round for undecided cells brings the steps to about this many times those so far

Looking = Callable[[int, int], Iterable[Step]]  # what is done after so many measured steps and batches


class Schedule(NamedTuple):
    """Lengths, in steps, that suit a kind of model."""

    first_search: int  # for a cycle; the later ones in the transient come at twice the steps each
    warm_up: int  # the end of the transient turns the tangent vectors into their directions
    recurrence_shares: tuple[int, ...]  # of its steps, for each try that a regular orbit has at coming back
    longest_recurrence: int = 2**17
    segment: int = LONGEST_SEGMENT  # in one launch. Half as many are measured, so that merged patches are soon parted.
    usual_steps: int | None = None  # where a step is only a unit of time, lengths grow with a run beyond these

    def for_run(self, steps: int) -> "Schedule":
        factor = max(1, steps // (self.usual_steps or steps))
        return self._replace(warm_up=self.warm_up * factor, longest_recurrence=self.longest_recurrence * factor)


@dataclass(frozen=True)
class Method:
    """How a kind of model treats one model."""

    setup: Setup
    cycles: type[CycleFinder]
    classes: Classes
    schedule: Schedule
    referee: "Method | None" = None  # which shows whether the error of a fixed step has decided a class


class Timing(NamedTuple):
    transient: int
    steps: int
    early_exit: bool = True
    zero_tolerance: float | None = None
    max_steps: int | None = None
    finite_time: bool = False
    maxima_of: int = 0
    maxima_above: float | None = None
    follows: bool = False  # the cell starts where another ended


@functools.lru_cache(maxsize=64)
@announced()
def lyapunov_program(method: Method) -> Program:
    setup, robust = method.setup, [reset_sums.robustly, measure.robustly]
    if setup.request.only_passage:
        return Program(one.build(setup) for one in (start, seek_passage))
    plain = [follow, *robust, check_growth, rewind, finite_time_exponents, suspend]
    plain += [seek_passage] * setup.request.passage
    plain += [begin_observing, observe_origin, observed] * bool(setup.request.observed)
    own = [*(one.build(setup) for one in plain), classify.robustly.build(setup, method.classes)]
    if _observes_cycles(setup):
        own.append(observe_cycle.build(setup, method.cycles.counts_maxima))
    return Program([*_common_stages(method), *own, *method.cycles.stages(setup)])


@functools.lru_cache(maxsize=64)
@announced()
def draft_program(method: Method) -> Program:
    request = method.setup.request._replace(shakes=True)
    method = replace(method, setup=method.setup._replace(precision=PRECISIONS["float32"], request=request))
    own = [
        watch_draft.build(method.setup, method.classes),
        *(one.build(method.setup) for one in (note_witness, vet_draft)),
    ]
    return Program([*_common_stages(method), *own], given=_handed_fields(method))


def _observes_cycles(setup: Setup) -> bool:
    """An observable such as a discounted yield differs from lap to lap, and so needs every measured step."""
    return bool(setup.request.observed) and setup.dynamics.repeats and setup.dynamics.observables_repeat


def _common_stages(method: Method) -> list[Stage]:
    setup = method.setup
    plain = [start, iterate, reset_sums, measure, close_quarter, trends, note_sample, diverged]
    plain += [extinct] * setup.dynamics.populations + [rotation] * setup.request.rotation
    plain += OWN_STEP_STAGES if setup.stepper.adapts else [step_error] if setup.stepper.order else []
    judging = [one.build(setup, method.classes) for one in (classify, note_midpoint, recurrence)]
    return [*(one.build(setup) for one in plain), *judging]


def _handed_fields(method: Method) -> list[Field[Any]]:
    return [CONSTANTS, START, *method.setup.stepper.fields, TANGENTS, LOWEST, *WITNESSED]


@functools.lru_cache(maxsize=64)
def handed_over(method: Method) -> list[str]:
    """The rows with which a draft goes on from the transient. They also serve to begin the cell again."""
    names = {field.name for field in _handed_fields(method)}
    loads = [member for loaded, _ in lyapunov_program(method).fields.values() for member in loaded]
    return [*dict.fromkeys(str(member) for member in loads if member.name in names)]


@functools.lru_cache(maxsize=64)
def lyapunov_plan(method: Method, timing: Timing) -> Plan:
    return Plan(lyapunov_program(method), tuple(_Life(method, timing).whole()))


@functools.lru_cache(maxsize=64)
def transient_plan(method: Method, timing: Timing) -> Plan:
    """The same up to the first measured step. The cells that still run then are suspended."""
    return Plan(lyapunov_program(method), tuple(_Life(method, timing).until_measured()))


@functools.lru_cache(maxsize=64)
def draft_plan(method: Method, timing: Timing) -> Plan:
    """The measured steps in float32, from there on. The cells whose results cannot stand are suspended."""
    return Plan(draft_program(method), tuple(_Life(method, timing).draft()))


@dataclass
class _Life:
    """Cells leave the list RUNNING as they escape, die out or reach a cycle."""

    method: Method
    timing: Timing

    def __post_init__(self) -> None:
        self.setup, timing = self.method.setup, self.timing
        self.schedule = self.method.schedule.for_run(timing.steps)
        self.cycles = self.method.cycles(LIMITS[self.setup.precision.name], timing.transient + timing.steps)
        self.exits_early = timing.early_exit and not timing.finite_time
        self.exits_early &= _observes_cycles(self.setup) or not self.setup.request.observed

    def whole(self) -> Iterator[Step]:
        timing = self.timing
        yield from self.beginning()
        if self.setup.request.only_passage:
            return
        yield from self.settling(0, timing.transient)
        yield from self.judging(0, timing.transient, timing.steps)
        for begin, end in pairwise(round_edges(timing.transient + timing.steps, timing.max_steps)):
            warm_up = min(self.schedule.warm_up, (end - begin) // 2)
            yield Keep(RUNNING, RUNNING, UNDECIDED)
            yield from (*self.settling(begin, warm_up), *self.judging(begin, warm_up, end - begin - warm_up))
        yield from (*self.describing_cycles(), *self.ending())
        yield from self.summing_up() if self.setup.request.observed else ()

    def until_measured(self) -> Iterator[Step]:
        yield from (*self.beginning(), *self.settling(0, self.timing.transient), STILL_RUNNING, suspend.on(RUNNING))
        yield from (*self.describing_cycles(), *self.ending())

    def draft(self) -> Iterator[Step]:
        transient, steps = self.timing.transient, self.timing.steps
        burst, run = self.setup.stepper.burst_steps(self.setup.dynamics, PRECISIONS["float32"]), self.run(steps)
        yield from (INITIALISE, INITIALISE_LATE, with_status(Status.RUNNING, RUNNING), note_witness.on(RUNNING))
        yield from self.batches(measure, RUNNING, steps, burst, lambda *_: watching())
        yield from (STILL_RUNNING, trends.on(RUNNING), STILL_RUNNING, classify.on(RUNNING, **run))
        vetting = vet_draft.on(ALL, witnessed=self.schedule.warm_up, **run)
        yield from (*self.recurrence(transient + steps, run), vetting, *self.ending())

    def beginning(self) -> Iterator[Step]:
        yield from [follow.on()] * self.timing.follows
        yield INITIALISE
        if self.setup.request.passage:
            yield from (starting(ALL), *seeking_passage(self.timing.transient + self.timing.steps))
        yield from (starting(ALL), with_status(Status.RUNNING, RUNNING))

    def summing_up(self) -> Iterator[Step]:
        timing, formulas = self.timing, self.setup.dynamics.formulas
        if _observes_cycles(self.setup):
            yield from observing_cycles(self.cycles.longest_described)
        is_timed = any(formulas.clock in formula.symbols for formula in formulas.observables)
        yield from (*observing_the_origin(timing.transient, timing.steps if is_timed else 1), observed.on(ALL))

    def describing_cycles(self) -> Iterator[Step]:
        level = self.timing.maxima_above
        yield from self.cycles.describing(self.setup, self.timing.maxima_of, -math.inf if level is None else level)
        if self.timing.finite_time:
            yield with_status(Status.CYCLE, CANDIDATES)
            yield finite_time_exponents.on(CANDIDATES, **run_arguments(self.timing.steps))

    def ending(self) -> Iterator[Step]:
        stepper = self.setup.stepper
        yield from resolving_stalls() if stepper.adapts else ()
        if self.setup.dynamics.populations:
            yield from (with_status(Status.EXTINCT, CHOSEN), extinct.on(CHOSEN))
        for status in (Status.ESCAPING, Status.DIVERGED):
            yield from (with_status(status, CHOSEN), diverged.on(CHOSEN))
        yield from checking_own_steps() if stepper.adapts else checking_the_step() if stepper.order else ()
        if self.setup.request.rotation:
            yield from measuring_rotation(self.timing.steps)

    @property
    def burst(self) -> int:
        return self.setup.stepper.burst_steps(self.setup.dynamics, self.setup.precision)

    def run(self, steps: int) -> dict[str, float]:
        """The arguments of the stages that judge a run."""
        tolerance, samples = self.timing.zero_tolerance, self.sampled_batches(steps)
        return run_arguments(steps) | {
            "zero_tolerance": -1 if tolerance is None else tolerance,
            "has_samples": bool(samples),
        }

    def sampled_batches(self, steps: int) -> list[int]:
        return sampled_batches(self.setup.dynamics.dimension, len(batch_edges(steps)) - 1)

    def settling(self, begin: int, transient: int) -> Iterator[Step]:
        """The steps from `begin` on that are not measured. The last of them turn the tangent vectors."""
        warm_up = min(transient, self.schedule.warm_up)
        end = begin + transient - warm_up
        searches = [time for k in range(end.bit_length()) if begin < (time := self.schedule.first_search << k) < end]
        for first, last in pairwise([begin, *searches, end]):
            yield from iterating(RUNNING, last - first, self.schedule.segment)
            if last in searches and self.exits_early:
                yield from self.sparing(last, self.cycles.in_transient(last))
        yield from [INITIALISE_LATE._replace(cells=RUNNING)] * (begin == 0)
        yield from self.warming_up(measure, RUNNING, warm_up)
        if warm_up and self.exits_early:
            yield from self.sparing(begin + transient, self.cycles.in_transient(begin + transient))

    def sparing(self, time: int, search: Iterable[Step]) -> Iterator[Step]:
        """A search after so many steps. The steps that are left count as done for the cells that leave."""
        leaving = replace(STILL_RUNNING, spared=max(0, self.timing.transient + self.timing.steps - time))
        return (leaving if step is STILL_RUNNING else step for step in (STILL_RUNNING, *search))

    def warming_up(self, stage: Kernel, cells: str, steps: int) -> Iterator[Step]:
        yield (reset_sums.robustly if stage.is_robust else reset_sums).on(cells, warmed_up=False)
        if steps:
            yield from measuring(stage, cells, 0, steps, self.burst, self.schedule.segment // 2)

    def judging(self, begin: int, transient: int, steps: int) -> Iterator[Step]:
        """The measured steps that follow, and the classes."""
        end, run = begin + transient + steps, self.run(steps)

        def searching(taken: int, batch: int) -> Iterable[Step]:
            time = begin + transient + taken
            return self.sparing(time, self.cycles.while_measuring(time, batch)) if self.exits_early else ()

        yield from [begin_observing.on(RUNNING, begun=begin + transient)] * bool(self.setup.request.observed)
        yield from self.batches(measure, RUNNING, steps, self.burst, searching)
        yield from (STILL_RUNNING, *self.cycles.at_end(end, run))
        yield from (trends.on(RUNNING), STILL_RUNNING, classify.on(RUNNING, **run))
        yield Keep(CHOSEN, RUNNING, NEEDS_ROBUST_PASS)
        yield from self.warming_up(measure.robustly, CHOSEN, min(transient, self.schedule.warm_up))
        yield from self.batches(measure.robustly, CHOSEN, steps, self.burst, lambda *_: ())
        yield classify.robustly.on(CHOSEN, **run)
        yield from self.recurrence(end, run)
        # A finite time asks for these steps, whatever comes after them; and noise may drive any orbit out one day.
        if not (self.timing.finite_time or self.setup.dynamics.formulas.is_noisy):
            yield from looking_ahead(end, self.schedule.segment)

    def recurrence(self, steps_so_far: int, run: dict[str, float]) -> Iterator[Step]:
        """Most circles come back soon. Near a resonance it takes longer, and those get a second try."""
        parts, most = self.schedule.recurrence_shares, self.schedule.longest_recurrence
        lengths = sorted({min(max(LONGEST_SEGMENT, steps_so_far // part), most) for part in parts})
        for longest in lengths:
            yield Keep(CHOSEN, RUNNING, MUST_RECUR)
            yield recurrence.on(CHOSEN, longest=longest, is_last=longest == lengths[-1], **run)

    def batches(self, stage: Kernel, cells: str, steps: int, burst: int, looking: Looking) -> Iterator[Step]:
        edges, samples = batch_edges(steps), self.sampled_batches(steps)
        batches = len(edges) - 1
        quarters = [math.ceil(quarter * batches / QUARTERS) for quarter in range(1, QUARTERS + 1)]
        yield (reset_sums.robustly if stage.is_robust else reset_sums).on(cells, warmed_up=True)
        for batch, (first, last) in enumerate(pairwise(edges), 1):
            looks = (batch in (1, 2) or batch % 4 == 0) and batch < batches
            yield from measuring(stage, cells, first, last, burst, self.schedule.segment // 2, looks)
            yield from [close_quarter.on(cells)] * quarters.count(batch)
            yield from [note_sample.on(cells)] * (batch in samples)
            if batch == quarters[QUARTERS // 2 - 1]:
                yield note_midpoint.on(cells)
            if looks:
                yield from looking(last, batch)


def round_edges(first_end: int, max_steps: int | None) -> list[int]:
    """The steps taken when each round is over. A round measures afresh, with all before it as its transient."""
    edges = [] if max_steps is None else [max_steps]
    while edges and edges[0] // _ROUND_GROWTH >= 2 * first_end:
        edges.insert(0, edges[0] // _ROUND_GROWTH)
    return [first_end, *edges]
