"""The little that the driver needs from CUDA or OpenCL."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from lyapmap.errors import BackendError
from lyapmap.kernels.backend import Array
from lyapmap.kernels.gpu.dialects import Dialect


class Stream(ABC):
    """A queue of work for a device. Only `wait` waits, and different streams run side by side."""

    @abstractmethod
    def activate(self) -> None:
        """Make it the calling thread's stream. That is always one of lyapmap's threads, so nothing is put back."""

    @abstractmethod
    def allocate(self, count: int, dtype: np.dtype[Any]) -> Any: ...

    @abstractmethod
    def pinned(self, count: int, dtype: np.dtype[Any]) -> Array:
        """Host memory that the device can copy to and from by itself."""

    @abstractmethod
    def upload(self, buffer: Any, values: Array) -> None:
        """Copy to the start of a buffer."""

    @abstractmethod
    def download(self, values: Array, buffer: Any) -> None: ...

    @abstractmethod
    def launch(self, kernel: Any, threads: int, arguments: Sequence[Any]) -> None:
        """Arguments are buffers, and NumPy scalars of exactly the types that the kernel declares."""

    @abstractmethod
    def wait(self) -> None: ...


class Device(ABC):
    dialect: Dialect
    number: int
    description: str
    driver: str  # with its version, and that of the compiler
    multiprocessors: int
    resident_threads: int
    largest_buffer: int
    has_float64 = True
    is_slow_in_float64: bool  # at an eighth of its float32 rate or less, as all but the cards for data centres are

    @property
    def label(self) -> str:
        return f"{self.dialect.noun} {self.number}"

    @abstractmethod
    def stream(self) -> Stream: ...

    @abstractmethod
    def compile(self, source: str, names: Iterable[str]) -> dict[str, Any]:
        """Call it on a thread with an active stream."""

    @abstractmethod
    def translated_errors(self) -> AbstractContextManager[None]:
        """Turns the library's errors into MemoryError and BackendError."""


def failure(label: str, cause: object) -> BackendError:
    return BackendError(
        f"{label} failed: {cause}. It may have been reset, by a display's watchdog or a fault. The next run opens it "
        "afresh; if it fails again, start Python anew or use the cpu back end."
    )


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:400]
