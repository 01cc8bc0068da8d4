"""The memory of one stream, and how inputs and results are laid out to cross the bus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from lyapmap.kernels.backend import Array, Piece, columns_of
from lyapmap.kernels.gpu.device import Stream
from lyapmap.kernels.language.program import Program

_HEADROOM = 1.125  # so that a slightly larger table needs no new allocation
_ALIGNMENT = 16


class Workspace:
    """A stream with named buffers, which are used again by table after table. Freeing one could stall other streams."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._held: dict[tuple[str, bool], tuple[Any, int, np.dtype[Any]]] = {}

    def on_device(self, name: str, count: int, dtype: DTypeLike) -> Any:
        return self._reserve(name, count, np.dtype(dtype), pinned=False)

    def on_host(self, name: str, count: int, dtype: DTypeLike) -> Array:
        return self._reserve(name, count, np.dtype(dtype), pinned=True)[:count]

    def _reserve(self, name: str, count: int, dtype: np.dtype[Any], pinned: bool) -> Any:
        key = name, pinned
        if key not in self._held or self._held[key][1] < count or self._held[key][2] != dtype:
            self._held.pop(key, None)
            count = math.ceil(max(count, 1) * _HEADROOM)
            self._held[key] = (self.stream.pinned if pinned else self.stream.allocate)(count, dtype), count, dtype
        return self._held[key][0]

    @np.errstate(over="ignore")
    def send(self, name: str, parts: Sequence[Array], dtype: DTypeLike) -> Any:
        """Queue a copy of the parts, end to end. Wait for the stream before sending under the same name again."""
        count = sum(map(len, parts))
        staged, buffer = self.on_host(name, count, dtype), self.on_device(name, count, dtype)
        if count:
            self.stream.upload(buffer, np.concatenate(parts, out=staged, casting="unsafe"))
        return buffer

    def release(self) -> None:
        self._held.clear()


@dataclass
class Inputs:
    """What the kernel `spread` reads. `boxes` has its last five arguments for each piece."""

    values: list[Array]
    layout: list[Array]
    boxes: list[tuple[int, ...]]


def flat_inputs(program: Program, pieces: Sequence[Piece]) -> Inputs:
    """Each piece becomes a box with two sides, and an input repeats along a side on which it does not vary."""
    flat, offset = Inputs([], [], []), 0
    for piece, columns in columns_of(pieces):
        shape, first_input = piece.shape, len(flat.layout)
        split = min(range(len(shape) + 1), key=lambda k: math.prod(shape[:k]) + math.prod(shape[k:]))
        for name, values in piece.inputs.items():
            if name in program.rows:
                sides = (slice(split), slice(split, None))
                down, across = (
                    shape[side] if math.prod(values.shape[side]) > 1 else values.shape[side] for side in sides
                )
                steps = math.prod(across) * (math.prod(down) > 1), math.prod(across) > 1
                flat.values.append(np.broadcast_to(values, down + across).ravel())
                flat.layout.append(np.array([program.rows[name].start, offset, *steps]))
                offset += len(flat.values[-1])
        flat.boxes.append((first_input, len(flat.layout), columns.start, piece.size, math.prod(shape[split:])))
    return flat


@dataclass(frozen=True)
class Result:
    """One output of all the cells, within the bytes that come back."""

    name: str
    dtype: np.dtype[Any]
    members: int
    place: slice

    def deliver(self, received: Array, pieces: Sequence[Piece]) -> None:
        values = received[self.place].view(self.dtype).reshape(-1, self.members)
        for piece, columns in columns_of(pieces):
            output = piece.outputs[self.name]
            output[...] = values[columns].reshape(output.shape)


def packed_results(pieces: Sequence[Piece]) -> tuple[list[Result], int]:
    """Also returns the number of bytes."""
    results, offset, cells = [], 0, sum(piece.size for piece in pieces)
    for name, output in pieces[0].outputs.items():
        members = output.size // pieces[0].size
        results.append(Result(name, output.dtype, members, slice(offset, offset + cells * members * output.itemsize)))
        offset = -(-results[-1].place.stop // _ALIGNMENT) * _ALIGNMENT
    return results, offset
