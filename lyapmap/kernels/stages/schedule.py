"""The plan of a cell's life. It depends on the settings alone, which keeps results independent of tiling."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from lyapmap.kernels.language.plan import ALL, Keep, Plan, Run, Step
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.stages.audit import Audit
from lyapmap.kernels.stages.fates import Status
from lyapmap.kernels.stages.rotation import Turning
from lyapmap.kernels.stages.rounds import Round, Timing
from lyapmap.kernels.stages.start import Begin
from lyapmap.kernels.stages.steps import CHOSEN, LONGEST_SEGMENT, RUNNING, SUSPECTS, advance, segments, with_status
from lyapmap.kernels.stages.tour import Tour

_ROUND_GROWTH = 3  # each round for undecided cells brings the steps to about this many times those so far
_USUAL_LAP = 1024  # steps, for pacing a device
_AUDITED_STEPS, _FIRST_AUDITED_STEPS = 4096, 4
_FINER = 8  # times as many steps, with which a flow's escape is tried again


@functools.lru_cache(maxsize=64)
def lyapunov_plan(program: Program, timing: Timing) -> Plan:
    return Plan(program, tuple(_life(program, timing)))


def _life(program: Program, timing: Timing) -> Iterator[Step]:
    if timing.follows:
        yield Run("follow")
    yield Run("start", arguments=Begin())
    yield with_status(Status.RUNNING, RUNNING)
    first = Round(program, timing, 0, timing.transient, timing.steps)
    yield from first.steps()
    for begin, end in pairwise(round_edges(first.end, timing.max_steps)):
        yield Keep(RUNNING, RUNNING, "undecided")
        warm_up = min(timing.stride.warm_up, (end - begin) // 2)
        yield from Round(program, timing, begin, warm_up, end - begin - warm_up).steps()
    if "tour" in program.stages:
        yield from _describe_cycles(first)
    yield from _describe_ends(program)
    if "audit" in program.stages:
        yield from _audit(timing.max_steps or first.end)
    if "rotation" in program.stages:
        yield from _rotation(timing.steps)


def round_edges(first_end: int, max_steps: int | None) -> list[int]:
    """The steps taken when each round is over. A round measures afresh, with all before it as its transient."""
    edges = [] if max_steps is None else [max_steps]
    while edges and edges[0] // _ROUND_GROWTH >= 2 * first_end:
        edges.insert(0, edges[0] // _ROUND_GROWTH)
    return [first_end, *edges]


def _describe_cycles(first: Round) -> Iterator[Step]:
    yield with_status(Status.CYCLE, SUSPECTS)
    tour = Tour(first.timing.maxima_of)
    yield Run("tour", SUSPECTS, tour, longest=_USUAL_LAP)
    if "extinction" in first.stages:  # move to a stable cycle close by that lacks a very rare species
        search = replace(
            first.tight(first.end, first.stride.longest_lap), closeness=first.limits.remnant, longest_unstable=0
        )
        yield Keep(CHOSEN, SUSPECTS, "has_remnant")
        yield from first.search(CHOSEN, replace(search, without_remnants=True))
        yield Run("tour", CHOSEN, tour, longest=_USUAL_LAP)
    yield Run("multipliers", SUSPECTS, longest=_USUAL_LAP)
    if first.timing.finite_time:
        yield Run("plain_mean", SUSPECTS, first.verdict)


def _describe_ends(program: Program) -> Iterator[Step]:
    if "extinction" in program.stages:
        yield with_status(Status.EXTINCT, CHOSEN)
        if "tour" in program.stages:
            yield from (Run(stage, CHOSEN, Tour()) for stage in ("origin", "tour", "multipliers"))
        yield Run("extinction", CHOSEN)
    for status in (Status.ESCAPING, Status.DIVERGED):
        yield from (with_status(status, CHOSEN), Run("escape", CHOSEN))


def _audit(end: int) -> Iterator[Step]:
    """An orbit that escaped has no attractor to try the step on. It is tried at the start, and run more finely."""
    for status in (Status.RUNNING, Status.CYCLE, Status.EXTINCT, Status.ESCAPING, Status.DIVERGED):
        yield with_status(status, CHOSEN)
        has_escaped = status in (Status.ESCAPING, Status.DIVERGED)
        if has_escaped:
            yield Run("start", CHOSEN, Begin())
        longest = _FIRST_AUDITED_STEPS if has_escaped else _AUDITED_STEPS
        yield Run("audit", CHOSEN, Audit(longest), longest=longest)
    yield Run("start", CHOSEN, Begin(step_share=1 / _FINER))
    yield with_status(Status.RUNNING, RUNNING, CHOSEN)
    for doubling in range((_FINER * end // LONGEST_SEGMENT + 1).bit_length()):
        yield from advance(RUNNING, LONGEST_SEGMENT << doubling)
        yield with_status(Status.RUNNING, RUNNING, RUNNING)
    yield Run("blame", CHOSEN)


def _rotation(steps: int) -> Iterator[Step]:
    yield Run("stillness")
    yield Keep(CHOSEN, ALL, "turning")
    first = min(steps, LONGEST_SEGMENT)
    yield Run("rotation", CHOSEN, Turning(first, begins=True), longest=LONGEST_SEGMENT)
    yield with_status(Status.RUNNING, CHOSEN)
    for length, repeats in segments(steps - first):
        yield Run("rotation", CHOSEN, Turning(length, begins=False), repeats, longest=length)
