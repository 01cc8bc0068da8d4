"""The fields of a cell: what lasts from one stage to the next. Each is declared once, beside the code that fills it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

Loaded = TypeVar("Loaded", covariant=True)  # what a stage gets: a Value, a Vector or a Matrix
Row = TypeVar("Row")

GIVEN = None  # in place of a first value: the host gives it for each cell
PER_VARIABLE, PER_EXPONENT, PER_OBSERVABLE = ("variable",), ("exponent",), ("observable",)
SERIES_LENGTH = 256


@dataclass(frozen=True, order=True)
class Field(Generic[Loaded]):
    """A table has a row for each member that some stage uses. A flag is stored as 1 or 0."""

    name: str
    meaning: str = field(compare=False)
    shape: tuple[str | int, ...] = field(default=(), compare=False)  # lengths, or names in a stage's `sizes`
    first: float | None = field(default=0, compare=False)
    is_flag: bool = field(default=False, compare=False)
    is_series: bool = field(default=False, compare=False)  # each pass of a counted loop stores into a row of its own
    index: tuple[int, ...] = ()  # of a member

    def member(self, index: int) -> Field[Any]:
        return replace(self, shape=self.shape[1:], index=(*self.index, index))

    def named(self, rows: Iterable[Row]) -> dict[str, Row]:
        """One array for each member, under the name by which a table takes or gives it."""
        return {f"{self}_{index}": row for index, row in enumerate(rows)}

    def __str__(self) -> str:
        return "_".join([self.name, *map(str, self.index)])
