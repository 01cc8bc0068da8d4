"""The sums that measured steps are kept in: batches for the error bars, and quarters for trends."""

import math
from dataclasses import dataclass
from enum import IntEnum

from lyapmap.kernels.language.arithmetic import Vector, first_that, fma, greater, lesser, select, sqrt
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.iteration import peaks

QUARTERS = 4
_CONTRACTING = -2.0  # nats


class Lately(IntEnum):
    """What the first tangent vector has done since the last look."""

    CONTRACTING = 0  # the orbit is worth searching for a cycle
    LEVEL = 1
    EXPANDING = 2  # by more than any phase of a stable cycle explains


@dataclass(frozen=True)
class Segment:
    """A part of the batch that covers the measured steps from `batch_start` to `batch_end`."""

    bursts: int
    burst_steps: int
    batch_start: int
    batch_end: int
    closes_batch: bool
    looks: bool = False
    expanding: float = math.inf  # the growth between looks that counts as such

    @property
    def length(self) -> int:
        return self.bursts * self.burst_steps

    @property
    def rescalings(self) -> int:
        return self.bursts

    @property
    def per_step(self) -> float:
        return 1 / (self.batch_end - self.batch_start)

    @property
    def per_earlier_step(self) -> float:
        return 1 / max(self.batch_start, 1)

    @property
    def weight(self) -> float:
        return self.batch_start * (self.batch_end - self.batch_start) / self.batch_end


def add_to_batches(stage: Stage, growth: dict[str, Value]) -> None:
    """Keep each exponent's total growth and, by Welford's update, the scatter of its batch means."""
    stage.comment("batch means")
    closes = stage.flag("closes_batch")
    per_step, per_earlier_step, weight = map(stage.argument, ("per_step", "per_earlier_step", "weight"))
    for k, more in growth.items():
        batch, total, scatter = stage.load(f"batch_{k}") + more, stage.load(f"growth_{k}"), stage.load(f"scatter_{k}")
        deviation = batch * per_step - total * per_earlier_step
        stage.store(f"batch_{k}", select(closes, 0, batch))
        stage.store(f"growth_{k}", select(closes, total + batch, total))
        stage.store(f"scatter_{k}", select(closes, fma(deviation * weight, deviation, scatter), scatter))


def note_lately(stage: Stage, growth: Value) -> None:
    recent = stage.load("recent_growth") + growth
    rules = [(recent >= stage.argument("expanding"), Lately.EXPANDING), (recent >= _CONTRACTING, Lately.LEVEL)]
    stage.store("lately", first_that(rules, Lately.CONTRACTING))  # NaN too: that is a derivative that does not exist
    stage.store("recent_growth", select(stage.flag("looks"), 0, recent))


def mark_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage(
        "mark", "Close a quarter of the measured steps, keeping the largest size of each variable.", precision
    )
    size = dynamics.dimension
    low, high, state = (stage.load_all(name, size) for name in ("low", "high", "x"))
    stage.store_all("min", list(map(lesser, low, stage.load_all("min", size))))
    stage.store_all("max", list(map(greater, high, stage.load_all("max", size))))
    for quarter, peak in enumerate([*quarter_peaks(stage, size)[1:], peaks(low, high)]):
        stage.store_all(f"quarter_{quarter}", peak)
    stage.store_all("range", [b - a for a, b in zip(low, high, strict=True)])
    stage.store("quarter_growth", stage.load("marked_growth"))
    stage.store("marked_growth", stage.load("growth_0"))
    stage.store_all("low", state)
    stage.store_all("high", state)
    return stage


def quarter_peaks(stage: Stage, size: int) -> list[Vector]:
    return [stage.load_all(f"quarter_{quarter}", size) for quarter in range(QUARTERS)]


def standard_error(stage: Stage, series: str) -> Value:
    """The stage needs the argument `error_factor`: one over the steps and the batches' degrees of freedom."""
    return sqrt(stage.load(f"scatter_{series}") * stage.argument("error_factor"))
