"""The scalar statements that a cell program is made of, and the builder that records them.

Every operation here is exact or correctly rounded, so any back end that prints them one for one gives the same bits.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np

Kind = Literal["real", "bits", "mask"]  # a float; an unsigned integer of the same width; true or false
SERIES_LENGTH = 256  # a series is a field with one row for each pass of a counted loop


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
    """The result of one statement. `detail` is a literal's value, or the name of a field or an argument."""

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
        return self._with("div", other)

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
        return self._with("and", other)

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
    name: str
    value: Value
    series: bool = False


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


Statement = Value | Store | Loop | str  # a string is a comment


class Stage:
    """One kernel. It loads fields of a cell, computes, and stores fields; cells never see each other."""

    def __init__(self, name: str, purpose: str, precision: Precision, *, hot: bool = False, rare: bool = False) -> None:
        self.name, self.purpose, self.precision = name, purpose, precision
        self.hot = hot  # every cell takes the same path, so the CPU gains from running more of them in step
        self.rare = rare  # most sweeps have no cell for it, so it is compiled only when one has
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

    def emit(self, op: str, kind: Kind, *args: Value, detail: str | None = None) -> Value:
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

    def load(self, name: str, *, series: bool = False) -> Value:
        """The field's value at launch. Load a field before storing it."""
        return self.emit("load_series" if series else "load", "real", detail=name)

    def store(self, name: str, value: Operand, *, series: bool = False) -> None:
        """A field is always real. A mask is stored as 1 or 0."""
        value = self.value(value)
        if value.kind == "mask":
            value = self.emit("select", "real", value, self.value(1), self.value(0))
        self._scopes[-1][0].append(Store(name, value, series))

    def load_flag(self, name: str) -> Value:
        return self.load(name) > 0

    def load_all(self, name: str, count: int, *, series: bool = False) -> list[Value]:
        return [self.load(member, series=series) for member in numbered(name, count)]

    def store_all(self, name: str, values: Sequence[Operand], *, series: bool = False) -> None:
        for member, value in zip(numbered(name, len(values)), values, strict=True):
            self.store(member, value, series=series)

    def repeat(self, count: str | int, **first: Any) -> AbstractContextManager[SimpleNamespace]:
        """Loop a fixed number of times, or as often as the integer argument `count` says.

        `first` holds the variables (values or nested lists of them) that one pass hands to the next. Assign to them on
        the yielded namespace; after the block it holds their last values.
        """
        if isinstance(count, str) and count not in self.counts:
            self.counts.append(count)
        return self._loop(Loop(count), None, first)

    def repeat_while(
        self, condition: Callable[[SimpleNamespace], Value], **first: Any
    ) -> AbstractContextManager[SimpleNamespace]:
        """Like `repeat`, but each cell stops when its own `condition` fails."""
        return self._loop(Loop(None), condition, first)

    @contextmanager
    def _loop(
        self, loop: Loop, condition: Callable[[SimpleNamespace], Value] | None, first: dict[str, Any]
    ) -> Iterator[SimpleNamespace]:
        def declare(name: str, item: Any) -> Any:
            if isinstance(item, list):
                return [declare(name, member) for member in item]
            start = self.value(item, "mask" if isinstance(item, bool) else "real")
            loop.carried.append(Carried(name, Value(self, "carried", start.kind), start, start))
            return loop.carried[-1].variable

        variables = {name: declare(name, item) for name, item in first.items()}
        state = SimpleNamespace(**variables)
        self._scopes[-1][0].append(loop)
        self._scopes.append((loop.head, {}))
        loop.condition = condition(state) if condition else None
        self._scopes[-1] = (loop.body, {})
        yield state
        self._scopes.pop()
        for carried, following in zip(loop.carried, flatten([getattr(state, name) for name in first]), strict=True):
            carried.following = self.value(following, carried.variable.kind)
        vars(state).update(variables)


def numbered(name: str, count: int) -> list[str]:
    return [f"{name}_{index}" for index in range(count)]


def flatten(items: list[Any]) -> list[Any]:
    return [leaf for item in items for leaf in (flatten(item) if isinstance(item, list) else [item])]
