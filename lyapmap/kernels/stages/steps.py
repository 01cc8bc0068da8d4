"""Small parts of plans: how steps are cut into launches, and the lists of cells."""

import math
from collections.abc import Iterator

from lyapmap.kernels.language.plan import ALL, Keep, Run
from lyapmap.kernels.stages.batches import QUARTERS
from lyapmap.kernels.stages.fates import Status
from lyapmap.kernels.stages.iteration import Steps
from lyapmap.kernels.stages.tangent import LONGEST_BURST

LONGEST_SEGMENT = 1024
RUNNING, SUSPECTS, RETURNED, CHOSEN = "running", "suspects", "returned", "chosen"
_BATCHES = 32
_SHORTEST_BATCH = 16


def batch_edges(steps: int) -> list[int]:
    """Lengths vary, because on an invariant circle equal batches can fall in step with the rotation."""
    count = min(_BATCHES, max(steps // _SHORTEST_BATCH, min(steps, QUARTERS)))
    unit = LONGEST_BURST if steps >= 2 * count * _SHORTEST_BATCH else 1
    jitter = [0.4 * ((k * k * math.sqrt(0.5)) % 1 - 0.5) for k in range(1, count)]
    return [0, *(unit * round((k + shift) * steps / count / unit) for k, shift in enumerate(jitter, 1)), steps]


def cut(start: int, end: int, longest: int = LONGEST_SEGMENT) -> Iterator[tuple[int, int]]:
    return ((first, min(first + longest, end)) for first in range(start, end, longest))


def segments(steps: int) -> list[tuple[int, int]]:
    """Lengths that add up to `steps`, each with how often it is taken. The last is taken once."""
    full, last = divmod(steps - 1, LONGEST_SEGMENT)
    return [*([(LONGEST_SEGMENT, full)] if full else []), (last + 1, 1)] if steps else []


def with_status(status: Status, into: str, among: str = ALL) -> Keep:
    return Keep(into, among, "status", status)


def advance(cells: str, steps: int) -> Iterator[Run]:
    return (Run("advance", cells, Steps(length), repeats, length) for length, repeats in segments(steps))
