"""What a back end provides: a table with one column for each cell, and a way to run a stage on some columns."""

from __future__ import annotations

import math
import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Stage, numbered

Devices = int | Iterable[int] | str | None
Cells = NDArray[np.int64]
LAUNCH_SECONDS = 0.05  # far below a display watchdog's 2 s, and short enough for Ctrl-C


def available_threads() -> int:
    """The cores that this process may use, which under a batch system are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Cancelled(Exception):
    """The run was called off between two launches."""


class Table(ABC):
    """Fields start at zero. Use a table as a context manager, on one thread."""

    def __init__(self, program: Program, size: int, cancel: threading.Event | None) -> None:
        self.program, self.size, self.dtype = program, size, np.dtype(program.precision.name)
        self._cancel = cancel

    def __enter__(self) -> Table:
        return self

    def __exit__(self, *error: object) -> None:  # noqa: B027
        """Free what the table holds."""

    @abstractmethod
    def _write_row(self, row: int, values: NDArray[Any]) -> None: ...

    @abstractmethod
    def _read_rows(self, rows: range) -> NDArray[Any]: ...

    @abstractmethod
    def _select(self, cells: Cells) -> None:
        """Name the cells of the launches that follow."""

    @abstractmethod
    def _launch(self, stage: Stage, part: range, counts: Sequence[int], arguments: Sequence[float]) -> None:
        """Run `stage` on a part of the selected cells, and wait for it."""

    @abstractmethod
    def _pace(self, stage: Stage) -> Pace: ...

    def _turn(self) -> AbstractContextManager[object]:
        """Held during a launch."""
        return nullcontext()

    def write(self, name: str, values: ArrayLike) -> None:
        self.write_series(name, [values])

    def write_all(self, name: str, rows: Sequence[ArrayLike] | NDArray[Any]) -> None:
        for member, values in zip(numbered(name, len(rows)), rows, strict=True):
            self.write(member, values)

    def write_series(self, name: str, rows: Sequence[ArrayLike] | NDArray[Any]) -> None:
        """Set the leading rows of a field for all cells. A field that no stage uses is passed over."""
        for row, values in zip(self.program.rows.get(name, ()), rows, strict=False):
            with np.errstate(over="ignore"):
                self._write_row(row, np.broadcast_to(np.asarray(values, self.dtype), self.size))

    def read(self, name: str) -> NDArray[Any]:
        return self._read_rows(self.program.rows[name])[0]

    def read_all(self, name: str, count: int) -> NDArray[Any]:
        return np.array([self.read(member) for member in numbered(name, count)])

    def read_series(self, name: str, length: int) -> NDArray[Any]:
        return self._read_rows(self.program.rows[name][:length])

    def run(self, name: str, cells: Cells, **values: float) -> None:
        """Run a stage on the columns `cells`, in as many launches as keep each one short."""
        stage = self.program.stages[name]
        counts = [int(values[count]) for count in stage.counts]
        arguments = [values[argument] for argument in stage.arguments]
        steps = max(1.0, math.prod(counts) * values.get("longest", 1))
        pace, done = self._pace(stage), 0
        if len(cells):
            self._select(cells)
        while done < len(cells):
            with self._turn():
                if self._cancel is not None and self._cancel.is_set():
                    raise Cancelled
                part = range(done, min(done + pace.cells(steps), len(cells)))
                began = time.perf_counter()
                self._launch(stage, part, counts, arguments)
                pace.record(len(part), steps, time.perf_counter() - began)
            done = part.stop


class Pace:
    """Learns how many cells one launch of a stage may take. How cells are split never changes their results."""

    def __init__(self, fewest: int, most: int) -> None:
        self._fewest, self._most = fewest, most
        self._cell_steps = 0.0

    def cells(self, steps: float) -> int:
        return int(min(self._most, max(1, self._cell_steps / steps // self._fewest) * self._fewest))

    def record(self, cells: int, steps: float, seconds: float) -> None:
        # Growth is limited, because a launch that was quick may just have had easy cells.
        affordable = cells * steps * LAUNCH_SECONDS / max(seconds, 1e-6)
        if seconds > LAUNCH_SECONDS:
            self._cell_steps = affordable
        else:
            self._cell_steps = max(self._cell_steps, min(affordable, 4 * cells * steps))


class Backend(ABC):
    """One processor: the CPU, or one GPU."""

    name: str
    workers: int  # tables that it can usefully work on at once, each from its own thread
    smallest_table: int  # cutting work finer than this to share it out costs more than it gains

    @abstractmethod
    def table(self, program: Program, size: int, cancel: threading.Event | None = None) -> Table:
        """A new table. Making or entering it raises MemoryError if it does not fit."""

    @abstractmethod
    def table_size(self, program: Program) -> int:
        """The number of cells that a table is best given."""
