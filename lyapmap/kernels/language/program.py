"""A cell program: stages that share one table of fields. Every back end prints and runs the same program."""

from collections.abc import Iterable, Iterator
from typing import Any

from lyapmap.kernels.language.fields import SERIES_LENGTH, Field
from lyapmap.kernels.language.statements import Loop, Precision, Stage, Statement, Store, Value, flatten


class Program:
    """It adds the stages that initialise. `rows` has the table's rows for each field, and for each of its members."""

    def __init__(self, stages: Iterable[Stage], given: Iterable[Field[Any]] = ()) -> None:
        """The host gives the fields `given`, in the place of their first values."""
        given_names = {field.name for field in given}
        self.stages = {stage.name: _pruned(stage) for stage in stages}
        self.precision: Precision = next(iter(self.stages.values())).precision
        self.fields = {name: fields_of(stage) for name, stage in self.stages.items()}
        users = [(self.stages[name], field) for name, both in self.fields.items() for field in flatten(list(both))]
        used, early = {field for _, field in users}, {field for stage, field in users if not stage.late}
        early_start, late_start = (
            Stage(name, "Give fields their first values.", self.precision) for name in ("initialise", "initialise_late")
        )
        self.rows: dict[str, range] = {}
        self.height = 0
        for field in sorted(used):
            own = self.rows[str(field)] = range(self.height, self.height + (SERIES_LENGTH if field.is_series else 1))
            self.rows[field.name], self.height = range(self.rows.get(field.name, own).start, own.stop), own.stop
            if field.first is not None and not field.is_series and field.name not in given_names:
                (early_start if field in early else late_start).store(field, field.first)
        for stage in (early_start, late_start):
            self.stages[stage.name], self.fields[stage.name] = stage, fields_of(stage)
        self.lengths = {name: sum(1 for _ in walk(stage.body)) for name, stage in self.stages.items()}
        loops = {
            name: [one for one in walk(stage.body) if isinstance(one, Loop)] for name, stage in self.stages.items()
        }
        self.looped_lengths = {name: sum(len(one.head) + len(one.body) for one in own) for name, own in loops.items()}
        self.open_ended = {
            name for name, own in loops.items() if self.stages[name].long_laps and any(one.count is None for one in own)
        }
        self.bytes_per_cell = self.height * self.precision.width // 8

    def compiled_with(self, name: str) -> tuple[str, ...]:
        """The stages that compile together with this one. A rare stage compiles alone, when a cell first needs it."""
        if self.stages[name].rare:
            return (name,)
        return tuple(other for other, stage in self.stages.items() if not stage.rare)


def fields_of(stage: Stage) -> tuple[list[Field[Any]], list[Field[Any]]]:
    """The members that the stage loads, and those that it stores."""
    statements = list(walk(stage.body))
    loaded = [one.detail for one in statements if isinstance(one, Value) and one.op == "load"]
    return list(dict.fromkeys(loaded)), list(dict.fromkeys(one.field for one in statements if isinstance(one, Store)))


def walk(block: list[Statement]) -> Iterator[Statement]:
    for statement in block:
        yield statement
        if isinstance(statement, Loop):
            yield from walk(statement.head)
            yield from walk(statement.body)


def _pruned(stage: Stage) -> Stage:
    """Without the statements that nothing needs."""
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
