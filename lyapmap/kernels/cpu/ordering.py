"""How many vectors run in step, and the order of their statements. Both change the speed, and no result."""

from collections.abc import Iterable

from lyapmap.kernels.language.program import walk
from lyapmap.kernels.language.statements import Loop, Stage, Statement, Value

MOST_COPIES = 4
_WORK_PER_SPILL = 4  # statements
_WORK_PER_REGISTER = 25  # statements of all vectors together; a longer loop suffers on a core that runs two threads
_WIDE = 9  # statements beside each link of the longest chain; so many keep the units busy by themselves
_LONGEST_COPIED = 2500  # statements; a longer stage has enough independent work in one vector

Ordered = list[tuple[Statement, int]]  # each statement with the number of its vector

_ORBIT = "state"  # the part of an Orbit that every step waits for
_CYCLES = {"fma": 4, "mul": 3, "add": 3, "sub": 3, "div": 13, "sqrt": 20, "cast": 0, "neg": 0, "lt": 0}  # others take 1
_STAGGER = 4  # cycles by which each vector trails the last, so that they do not all want the same unit at once


def copies_of(stage: Stage, registers: int) -> int:
    """How many vectors run in step: four hide latency, but in a short loop spilling their state costs more."""
    statements = list(walk(stage.body))
    loops = [statement for statement in statements if isinstance(statement, Loop)]
    if not stage.hot or not loops or len(statements) > _LONGEST_COPIED:
        return 1
    carried, length = sum(one.following is not one.variable for one in loops[-1].carried), len(loops[-1].body)
    if length >= _WIDE * _depth(loops[-1]):
        return 1
    if 2 * carried > registers and length <= _WORK_PER_SPILL * carried:
        return 2
    return max(2, min(MOST_COPIES, _WORK_PER_REGISTER * registers // length))


def _depth(loop: Loop) -> int:
    """The longest chain of statements that wait for each other."""
    depths: dict[int, int] = {}
    for value in loop.body:
        if isinstance(value, Value):
            depths[id(value)] = 1 + max((depths.get(id(arg), 0) for arg in value.args), default=0)
    return max(depths.values(), default=1)


def in_step(statements: Iterable[Statement], copies: range) -> Ordered:
    """Each statement for all vectors in turn. A comment or a loop stands once."""
    return [
        (statement, copy)
        for statement in statements
        for copy in (copies[:1] if isinstance(statement, str | Loop) else copies)
    ]


def for_speed(loop: Loop, copies: range) -> Ordered:
    """The orbit's step is a long wait, which the vectors share. The rest goes vector by vector, to spare registers."""
    waits = _waits(loop)
    if len(copies) == 1 or not waits or any(isinstance(statement, Loop) for statement in loop.body):
        return in_step(loop.body, copies)
    step = in_step((statement for statement in loop.body if statement in waits), copies)
    step.sort(key=lambda pair: _STAGGER * pair[1] - waits[pair[0]])
    rest = _without_empty_parts([statement for statement in loop.body if statement not in waits])
    return [("step", 0), *step, *((statement, copy) for copy in copies for statement in rest)]


def _waits(loop: Loop) -> dict[Statement, int]:
    """For each statement that the next state needs: about the cycles from its start until that state is known."""
    after = {carried.following: 0 for carried in loop.carried if carried.name == _ORBIT}
    waits: dict[Statement, int] = {}
    for value in reversed(loop.body):
        if isinstance(value, Value) and value in after:
            waits[value] = after[value] + _CYCLES.get(value.op, 1)
            after |= {arg: max(after.get(arg, 0), waits[value]) for arg in value.args}
    return waits


def _without_empty_parts(statements: list[Statement]) -> list[Statement]:
    pairs = zip(statements, [*statements[1:], ""], strict=False)
    return [first for first, second in pairs if not (isinstance(first, str) and isinstance(second, str))]
