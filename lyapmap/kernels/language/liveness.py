"""Drop the statements of a stage that nothing needs, and list the fields that remain."""

from collections.abc import Iterator
from dataclasses import dataclass

from lyapmap.kernels.language.statements import Loop, Stage, Statement, Store, Value


def walk(block: list[Statement]) -> Iterator[Statement]:
    for statement in block:
        yield statement
        if isinstance(statement, Loop):
            yield from walk(statement.head)
            yield from walk(statement.body)


def prune(stage: Stage) -> Stage:
    loops = [statement for statement in walk(stage.body) if isinstance(statement, Loop)]
    needs = {
        carried.variable: [carried.first, carried.following, *([] if loop.condition is None else [loop.condition])]
        for loop in loops
        for carried in loop.carried
    }
    live: set[Value] = set()
    waiting = [statement.value for statement in walk(stage.body) if isinstance(statement, Store)]
    while waiting:
        value = waiting.pop()
        if value not in live:
            live.add(value)
            waiting.extend(needs.get(value, value.args))

    def is_needed(statement: Statement) -> bool:
        if isinstance(statement, Loop):
            return bool(statement.carried)
        return statement in live or not isinstance(statement, Value)

    for loop in loops:
        loop.carried = [carried for carried in loop.carried if carried.variable in live]
    for block in [stage.body, *(loop.head for loop in loops), *(loop.body for loop in loops)]:
        block[:] = filter(is_needed, block)
    return stage


@dataclass(frozen=True)
class Access:
    """A stage's use of one field."""

    name: str
    series: bool
    stored: bool


def accesses(stage: Stage) -> list[Access]:
    found = []
    for statement in walk(stage.body):
        if isinstance(statement, Store):
            found.append(Access(statement.name, statement.series, True))
        elif isinstance(statement, Value) and statement.op in ("load", "load_series"):
            found.append(Access(statement.detail, statement.op == "load_series", False))
    return list(dict.fromkeys(found))
