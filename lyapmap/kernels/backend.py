"""What a back end provides: a table with one column for each cell, which it fills, runs a plan on, and empties."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.errors import BackendError
from lyapmap.kernels.language.plan import Plan
from lyapmap.kernels.language.program import Program

Array = NDArray[Any]
Devices = int | Iterable[int] | str | None
_FEWEST_CELLS = 256  # a table that does not fit at this size never will


class Cancelled(Exception):
    """The run was called off."""


class Signals:
    """What passes between a run and the thread that waits for it. They are arrays, so that compiled code sees them."""

    def __init__(self) -> None:
        self.cancelled = np.zeros(1, np.uint8)
        self.steps = np.zeros(
            1
        )  # taken by all orbits together; threads add to it unguarded, so it is only roughly right

    def cancel(self) -> None:
        self.cancelled[0] = 1

    def check(self) -> None:
        if self.cancelled[0]:
            raise Cancelled


@dataclass(frozen=True)
class Piece:
    """A box of cells, with the arrays that fields are filled from and emptied into.

    An input has as many dimensions as `shape`, and broadcasts to it: what varies along one axis only stays that small.
    An output has that shape, and one more dimension for a family or a series.
    """

    shape: tuple[int, ...]
    inputs: Mapping[str, Array] = field(default_factory=dict)
    outputs: Mapping[str, Array] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def part(self, axis: int, cells: slice) -> Piece:
        index = (*[slice(None)] * axis, cells)
        shape = (*self.shape[:axis], len(range(self.shape[axis])[cells]), *self.shape[axis + 1 :])
        inputs = {name: array if array.shape[axis] == 1 else array[index] for name, array in self.inputs.items()}
        return Piece(shape, inputs, {name: array[index] for name, array in self.outputs.items()})


def columns_of(pieces: Sequence[Piece]) -> Iterator[tuple[Piece, slice]]:
    """Pieces stand side by side in a table, each in C order."""
    first = 0
    for piece in pieces:
        yield piece, slice(first, first + piece.size)
        first += piece.size


class Table(ABC):
    """For one thread. A field gets its first value from an input or from `INITIALISE`, and lasts from plan to plan."""

    @abstractmethod
    def load(self, pieces: Sequence[Piece]) -> None:
        """Make these the table's cells, and set their inputs. An input that no stage uses is passed over."""

    @abstractmethod
    def execute(self, plan: Plan) -> None: ...

    @abstractmethod
    def unload(self, pieces: Sequence[Piece]) -> None:
        """Fill the outputs, which all the pieces must have alike."""

    def compute(self, plan: Plan, pieces: Sequence[Piece]) -> None:
        self.load(pieces)
        self.execute(plan)
        self.unload(pieces)


class Backend(ABC):
    """One processor: the CPU, or one device."""

    name: str
    workers: int  # tables that it can usefully work on at once, each from its own thread
    smallest_table: int  # cutting work finer than this to share it out costs more than it gains

    def make_room(self) -> bool:
        """Leave more memory to each table from now on. False if that cannot be done."""
        return False

    @abstractmethod
    def table(self, program: Program, size: int, signals: Signals | None = None) -> AbstractContextManager[Table]:
        """Lend a table for up to `size` cells. Using it raises MemoryError if it does not fit."""

    @abstractmethod
    def table_size(self, program: Program) -> int:
        """The number of cells that a table is best given."""

    def forget(self) -> None:  # noqa: B027
        """A run has failed, so the next is to open this processor afresh."""

    def check_precision(self, precision: str) -> None:  # noqa: B027
        """Raise BackendError if the processor lacks it."""


def compute_pieces(plan: Plan, pieces: Sequence[Piece], backend: Backend, signals: Signals) -> None:
    """In ever smaller parts, if they do not fit in memory."""
    cells = sum(piece.size for piece in pieces)

    def compute() -> None:  # in a frame of its own, which lets go of a table that failed
        with backend.table(plan.program, cells, signals) as table:
            table.compute(plan, pieces)

    while True:
        try:
            return compute()
        except MemoryError as error:
            cause = str(error) or "no more is to be had"
        if cells > _FEWEST_CELLS:
            break
        if not backend.make_room():
            raise BackendError(f"the {backend.name} back end is out of memory, even for {cells} cells: {cause}")
    if len(pieces) == 1:
        axis = int(np.argmax(pieces[0].shape))
        pieces = [pieces[0].part(axis, slice(offset, None, 2)) for offset in (0, 1)]
    for half in (pieces[::2], pieces[1::2]):
        compute_pieces(plan, half, backend, signals)
