"""The scalar statements that a cell program is made of, and the builder that records them.

Every operation here is exact or correctly rounded, so any back end that prints them one for one gives the same bits.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, Literal, TypeVar

import numpy as np

from lyapmap.kernels.language.fields import Field

Kind = Literal["real", "bits", "mask"]  # a float; an unsigned integer of the same width; true or false
Loaded = TypeVar("Loaded")


@dataclass(frozen=True)
class Precision:
    name: str
    width: int
    mantissa_bits: int
    bias: int

    @property
    def double(self) -> bool:
        return self.width == 64

    @property
    def epsilon(self) -> float:
        return 2.0**-self.mantissa_bits

    @property
    def tiny(self) -> float:
        """The smallest normal number."""
        return 2.0 ** (1 - self.bias)

    def round(self, value: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.dtype(self.name).type(value))


PRECISIONS = {"float64": Precision("float64", 64, 52, 1023), "float32": Precision("float32", 32, 23, 127)}


@dataclass(eq=False, repr=False)
class Value:
    """The result of one statement. `detail` is a literal's value, a field, or the name of an argument."""

    stage: Stage
    op: str
    kind: Kind
    args: tuple[Value, ...] = ()
    detail: Any = None

    def is_literal(self, number: float) -> bool:
        return self.op == "literal" and self.detail == number

    def _with(self, op: str, other: Operand, kind: Kind | None = None) -> Value:
        return self.stage.emit(op, kind or self.kind, self, self.stage.value(other, self.kind))

    def __add__(self, other: Operand) -> Value:
        other = self.stage.value(other, self.kind)
        return other if self.is_literal(0) else self if other.is_literal(0) else self._with("add", other)

    def __sub__(self, other: Operand) -> Value:
        return self if self.stage.value(other, self.kind).is_literal(0) else self._with("sub", other)

    def __mul__(self, other: Operand) -> Value:
        # Dropping zeros and ones is what makes a sparse Jacobian cheap.
        other = self.stage.value(other)
        if self.is_literal(0) or other.is_literal(1):
            return self
        return other if other.is_literal(0) or self.is_literal(1) else self._with("mul", other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Value:
        return self.stage.value(other, self.kind) - self

    def __truediv__(self, other: Operand) -> Value:
        return self if self.stage.value(other).is_literal(1) else self._with("div", other)

    def __rtruediv__(self, other: float) -> Value:
        return self.stage.value(other) / self

    def __neg__(self) -> Value:
        return self.stage.value(-self.detail) if self.op == "literal" else self.stage.emit("neg", "real", self)

    def __abs__(self) -> Value:
        return self.stage.emit("abs", "real", self)

    def __lt__(self, other: Operand) -> Value:
        return self._with("lt", other, "mask")

    def __le__(self, other: Operand) -> Value:
        return self._with("le", other, "mask")

    def __gt__(self, other: Operand) -> Value:
        return self.stage.value(other) < self

    def __ge__(self, other: Operand) -> Value:
        return self.stage.value(other) <= self

    def equals(self, other: Operand) -> Value:
        return self._with("eq", other, "mask")

    def __and__(self, other: Operand) -> Value:
        is_true = self.kind == "mask" and self.stage.value(other, "mask").is_literal(1)
        return self if is_true else self._with("and", other)

    def __or__(self, other: Operand) -> Value:
        return self._with("or", other)

    def __xor__(self, other: Operand) -> Value:
        return self._with("xor", other)

    def __invert__(self) -> Value:
        return self ^ True

    def __lshift__(self, places: int) -> Value:
        return self._with("shl", places)

    def __rshift__(self, places: int) -> Value:
        return self._with("shr", places)

    def __bool__(self) -> bool:
        raise TypeError("a Value is not known until the kernel runs; use select()")

    @property
    def bits(self) -> Value:
        return self.stage.emit("cast", "bits", self)

    @property
    def real(self) -> Value:
        return self.stage.emit("cast", "real", self)


Operand = Value | float


@dataclass(eq=False)
class Store:
    field: Field[Any]
    value: Value


@dataclass(eq=False)
class Carried:
    name: str
    variable: Value
    first: Value
    following: Value


@dataclass(eq=False)
class Loop:
    """Runs `count` times, or for each cell as long as `condition` (computed by `head`) holds."""

    count: str | int | None
    head: list[Statement] = field(default_factory=list)
    condition: Value | None = None
    body: list[Statement] = field(default_factory=list)
    carried: list[Carried] = field(default_factory=list)
    rare: bool = False  # most passes of the loop around it skip it


Statement = Value | Store | Loop | str  # a string is a comment


class Stage:
    """One kernel. It loads fields of a cell, computes, and stores fields; cells never see each other."""

    def __init__(self, name: str, purpose: str, precision: Precision, *, hot: bool = False, rare: bool = False) -> None:
        self.name, self.purpose, self.precision = name, purpose, precision
        self.hot = hot  # every cell takes the same path, so the CPU gains from running more of them in step
        self.rare = rare  # most sweeps have no cell for it, so it is compiled only when one has
        self.late = False  # only for cells that outlast the transient, so the others are spared its fields
        self.long_laps = False  # a loop over a cycle may be far longer than a step of the plan can tell
        self.sizes: dict[str, int] = {}  # of the dimensions that the shapes of fields name
        self.body: list[Statement] = []
        self.counts: list[str] = []  # integer arguments
        self.arguments: list[str] = []  # real arguments
        self._scopes: list[tuple[list[Statement], dict[Any, Value]]] = [(self.body, {})]

    def value(self, operand: Operand, kind: Kind = "real") -> Value:
        if isinstance(operand, Value):
            return operand
        number = self.precision.round(operand) if kind == "real" else int(operand) % 2**self.precision.width
        return self._scopes[0][1].setdefault((kind, repr(number)), Value(self, "literal", kind, detail=number))

    def values(self, rows: Sequence[Sequence[Operand]]) -> list[list[Value]]:
        return [[self.value(entry) for entry in row] for row in rows]

    def emit(self, op: str, kind: Kind, *args: Value, detail: object = None) -> Value:
        operands = list(map(id, args))
        if op in ("add", "mul", "fma"):  # their first two operands commute
            operands[:2] = sorted(operands[:2])
        key = (op, kind, detail, *operands)
        for _, known in self._scopes:
            if key in known:
                return known[key]
        block, known = self._scopes[-1]
        known[key] = Value(self, op, kind, args, detail)
        block.append(known[key])
        return known[key]

    def comment(self, text: str) -> None:
        self._scopes[-1][0].append(text)

    def argument(self, name: str) -> Value:
        """A number that is the same for all cells of a launch."""
        if name not in self.arguments:
            self.arguments.append(name)
        return self.emit("argument", "real", detail=name)

    def flag(self, name: str) -> Value:
        return self.argument(name) > 0

    def load(self, field: Field[Loaded]) -> Loaded:
        """The field's value at launch, in its shape. Load a field before storing it."""
        loaded: Any
        if field.shape:
            length = field.shape[0] if isinstance(field.shape[0], int) else self.sizes[field.shape[0]]
            loaded = [self.load(field.member(index)) for index in range(length)]
        else:
            loaded = self.emit("load", "real", detail=field)
            loaded = loaded > 0 if field.is_flag else loaded
        return loaded

    def store(self, field: Field[Any], value: Operand | Sequence[Any]) -> None:
        """A list that is shorter than the field sets its first members. One number sets them all."""
        if field.shape:
            members = value if isinstance(value, Sequence) else [value] * len(self.load(field))
            for index, member in enumerate(members):
                self.store(field.member(index), member)
            return
        assert not isinstance(value, Sequence), f"{field.name} holds one number"
        value = self.value(value)
        if value.kind == "mask":
            value = self.emit("select", "real", value, self.value(1), self.value(0))
        self._scopes[-1][0].append(Store(field, value))

    @property
    def never(self) -> Value:
        return self.value(False, "mask")

    def repeat(self, count: str | int, **first: Any) -> AbstractContextManager[SimpleNamespace]:
        """Loop a fixed number of times, or as often as the integer argument `count` says.

        `first` holds the variables that one pass hands to the next: values, or lists, dicts and named tuples of them.
        Assign to them on the yielded namespace; after the block it holds their last values.
        """
        if isinstance(count, str) and count not in self.counts:
            self.counts.append(count)
        return self._loop(Loop(count), None, first)

    def repeat_while(
        self, condition: Callable[[SimpleNamespace], Value], rare: bool = False, /, **first: Any
    ) -> AbstractContextManager[SimpleNamespace]:
        """Like `repeat`, but each cell stops when its own `condition` fails."""
        return self._loop(Loop(None, rare=rare), condition, first)

    @contextmanager
    def when(self, condition: Value, **first: Any) -> Iterator[SimpleNamespace]:
        """A branch that is seldom taken. Where `condition` fails, the variables keep their first values."""
        with self.repeat_while(lambda branch: branch.is_due, True, is_due=condition, **first) as branch:
            yield branch
            branch.is_due = False

    @contextmanager
    def _loop(
        self, loop: Loop, condition: Callable[[SimpleNamespace], Value] | None, first: dict[str, Any]
    ) -> Iterator[SimpleNamespace]:
        def declare(name: str, item: Any) -> Any:
            start = self.value(item, "mask" if isinstance(item, bool) else "real")
            loop.carried.append(Carried(name, Value(self, "carried", start.kind), start, start))
            return loop.carried[-1].variable

        variables = _rebuilt("", first, declare)
        state = SimpleNamespace(**variables)
        self._scopes[-1][0].append(loop)
        self._scopes.append((loop.head, {}))
        loop.condition = condition(state) if condition else None
        self._scopes[-1] = (loop.body, {})
        yield state
        self._scopes.pop()
        last: list[Operand] = []
        _rebuilt("", {name: getattr(state, name) for name in first}, lambda name, item: last.append(item))
        for carried, following in zip(loop.carried, last, strict=True):
            carried.following = self.value(following, carried.variable.kind)
        vars(state).update(variables)


def _rebuilt(name: str, item: Any, leaf: Callable[[str, Any], Any]) -> Any:
    """The same nest of lists, dicts and named tuples, with `leaf` applied to each number and the name nearest to it."""
    if isinstance(item, list):
        return [_rebuilt(name, member, leaf) for member in item]
    if isinstance(item, dict):
        return {key: _rebuilt(key, member, leaf) for key, member in item.items()}
    return type(item)(**_rebuilt(name, item._asdict(), leaf)) if hasattr(item, "_asdict") else leaf(name, item)


def flatten(items: list[Any]) -> list[Any]:
    return [leaf for item in items for leaf in (flatten(item) if isinstance(item, list) else [item])]
