"""How many vectors run in step, and the order of their statements. Both change the speed, and no result."""

import math
from collections.abc import Iterable

from lyapmap.kernels.language.program import walk
from lyapmap.kernels.language.statements import Loop, Stage, Statement, Value

MOST_COPIES = 6
_MOST_WAITING = 4  # where all lanes wait for the one whose loop is longest
_RATE = 3.3  # statements and spills that a core takes in a cycle, if none waits for another
_LONGEST_LOOP, _MORE_PER_REGISTER = 192, 4  # statements of all vectors together; a longer loop spills too much
_LONGEST_COPIED = 2500  # statements; a longer stage has enough independent work in one vector

Ordered = list[tuple[Statement, int]]  # each statement with the number of its vector

_ORBIT = "state"  # the part of an Orbit that every step waits for
_CYCLES = {"fma": 4, "div": 20, "sqrt": 27, "cast": 0, "neg": 0, "lt": 0}  # others take 1; dividing has a queue
_CYCLES |= dict.fromkeys(("mul", "add", "sub", "rint", "scale"), 3)


def copies_of(stage: Stage, registers: int) -> int:
    """How many vectors run in step: enough to fill the time for which a step waits. More would only spill registers."""
    statements = list(walk(stage.body))
    loops = [statement for statement in statements if isinstance(statement, Loop) and not statement.rare]
    if not stage.hot or not loops or len(statements) > _LONGEST_COPIED:
        return 1
    length = max(1, sum(isinstance(one, Value) and _CYCLES.get(one.op, 1) > 0 for one in loops[-1].body))
    carried = sum(one.following is not one.variable for one in loops[-1].carried)
    wanted = math.ceil(_RATE * max(_waits(loops[-1]).values(), default=1) / (length + carried))
    most = MOST_COPIES if loops[-1].condition is None else _MOST_WAITING
    return min(wanted, most, max(2, (_LONGEST_LOOP + _MORE_PER_REGISTER * registers) // length))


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
    step.sort(key=lambda pair: -waits[pair[0]])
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
