"""How a run is cut into segments. It depends on the step counts alone, which keeps results independent of tiling."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

LONGEST_PERIOD = 1024
LONGEST_SEGMENT = 1024
_WARM_UP = 128  # the end of the transient turns the tangent vectors into their directions
_BATCHES = 32
_SHORTEST_BATCH = 16


@dataclass(frozen=True)
class Segment:
    stage: str
    end: int  # steps taken, from the start, when it is over
    arguments: dict[str, float] = field(default_factory=dict)
    look: bool = False  # whether finished cells are sought and dropped after it


def batch_edges(steps: int) -> list[int]:
    """Lengths vary, because on an invariant circle equal batches can fall in step with the rotation."""
    count = min(_BATCHES, max(steps // _SHORTEST_BATCH, min(steps, 4)))
    unit = 4 if steps >= count * _SHORTEST_BATCH else 1  # whole bursts
    jitter = [0.4 * ((k * k * math.sqrt(0.5)) % 1 - 0.5) for k in range(1, count)]
    return [0, *(unit * round((k + shift) * steps / count / unit) for k, shift in enumerate(jitter, 1)), steps]


def cut(start: int, end: int, longest: int = LONGEST_SEGMENT) -> Iterator[tuple[int, int]]:
    return ((first, min(first + longest, end)) for first in range(start, end, longest))


def _measuring(first: int, last: int, burst: int, **changes: float) -> dict[str, float]:
    idle = dict.fromkeys(["counted", "early", "late", "closes_batch", "per_step", "per_earlier_step", "weight"], 0.0)
    length = last - first
    burst = math.gcd(burst, length)
    counts = {"length": length, "burst_steps": burst, "bursts": length // burst, "rescalings": length // burst}
    return {**idle, **counts, "time": first, **changes}


def segments(transient: int, steps: int, burst: int) -> Iterator[Segment]:
    plain = max(0, transient - _WARM_UP)
    looks = [2**k for k in range(5, plain.bit_length()) if 2**k < plain]
    for start, end in pairwise([0, *looks, plain]):
        for first, last in cut(start, end):
            yield Segment("advance", last, {"steps": last - first, "time": first}, look=last in looks)
    if transient:
        yield Segment("measure", transient, _measuring(plain, transient, burst), look=True)
    for batch, (start, end) in enumerate(pairwise(batch_edges(steps)), 1):
        phase = {"counted": 1, "early": start < steps / 2, "late": end > steps * 3 / 4}
        closing = {
            "closes_batch": 1,
            "per_step": 1 / (end - start),
            "per_earlier_step": 1 / max(start, 1),
            "weight": start * (end - start) / end,
        }
        for first, last in cut(transient + start, transient + end):
            closes = last == transient + end
            look = closes and end < steps and (batch in (1, 2) or batch % 4 == 0)
            yield Segment("measure", last, _measuring(first, last, burst, **phase, **(closing if closes else {})), look)
