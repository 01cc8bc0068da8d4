"""Take the cells of one table through the stages, and read out their raw results."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.kernels.backend import Cells, Table
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS
from lyapmap.kernels.stages.cycle_search import TOLERANCES, search_stage
from lyapmap.kernels.stages.cycle_spectrum import (
    LARGEST_CLOSED_FORM,
    SETTLING_LAPS,
    factor_stage,
    log_multipliers,
    tour_stage,
)
from lyapmap.kernels.stages.iteration import Status, advance_stage, burst_steps, generic_frame, measure_stage
from lyapmap.kernels.stages.schedule import LONGEST_PERIOD, batch_edges, segments

Array = NDArray[Any]

# Growth of the first tangent vector since the last look, in nats. Below the first, an orbit is worth searching for a
# cycle; above the second, no phase of a stable cycle explains it.
_CONTRACTING, _EXPANDING = -2.0, 20.0
# Near a bifurcation an orbit is still far from its cycle when the run ends, so looser returns are tried as well.
_LOOSE_RETURNS = (1e-4, 3e-3, 3e-2, 1e30)
_LOOSE_REACH, _LOOSE_PERIOD = 0.05, 128


@functools.lru_cache(maxsize=64)
def lyapunov_program(dynamics: Dynamics, precision: str, spectrum: bool = True, means: bool = True) -> Program:
    """Without `spectrum` only the largest exponent is measured."""
    number_type = PRECISIONS[precision]
    exponents = dynamics.dimension if spectrum else 1
    stages = [advance_stage(dynamics, number_type), measure_stage(dynamics, number_type, exponents, means)]
    if not dynamics.uses_step_number:  # under forcing, a state that repeats is no cycle
        stages += [search_stage(dynamics, number_type), tour_stage(dynamics, number_type)]
        if dynamics.dimension > LARGEST_CLOSED_FORM:
            stages.append(factor_stage(dynamics, number_type))
    return Program(stages)


def resolution(steps: int) -> float:
    """The smallest exponent that a run can tell from zero: a sheared tangent grows like the number of steps."""
    return math.log(max(steps, 8)) / steps


@dataclass
class RawCells:
    """The last axis counts cells; a first one counts exponents or variables."""

    status: Array
    period: Array
    exponents: Array  # in no particular order
    errors: Array
    area_error: Array | None  # of the sum of the first two exponents
    rotates: Array  # on a cycle: the leading multipliers are a complex pair
    low: Array
    high: Array
    mean: Array | None
    final: Array
    start: Array
    lowest: Array | None  # over the whole run, transient included
    early_peak: Array  # largest size in the first half of the measured steps
    late_peak: Array  # and in their last quarter


def start_scale(start: Array) -> Array:
    """What "small" is measured against, so that a model in tiny units is not taken for extinct."""
    size = np.abs(start)
    return np.where((size > 0) & (size < 1), size, 1)


class LyapunovRun:
    def __init__(self, table: Table, dynamics: Dynamics, transient: int, steps: int, early_exit: bool) -> None:
        self.table, self.dynamics, self.size = table, dynamics, dynamics.dimension
        self.transient, self.steps, self.early_exit = transient, steps, early_exit
        self.limits = TOLERANCES[table.program.precision.name]
        self.finds_cycles = "search" in table.program.stages
        self.running: Cells = np.arange(table.size, dtype=np.int64)
        self.stopped_at = np.full(table.size, transient + steps, np.int64)

    def run(self, constants: Array, start: Array) -> RawCells:
        table = self.table
        table.write_all("constant", constants)
        for name, values in (("x", start), ("lowest", start), ("scale", start_scale(start))):
            table.write_all(name, values)
        table.write_all("low", [np.inf] * self.size)
        table.write_all("high", [-np.inf] * self.size)
        self._reset_frame()
        growth = np.zeros(table.size)
        for segment in segments(self.transient, self.steps, burst_steps(self.dynamics, table.program.precision)):
            table.run(segment.stage, self.running, **segment.arguments)
            if not segment.look:
                continue
            earlier, growth = growth, table.read("growth_0")
            if self.early_exit:
                self._drop_finished(segment.end)
                if segment.end <= self.transient:
                    self._search(self.running, segment.end, longest=max(4, segment.end // 8))
                else:
                    self._search(self._growing_less_than(_CONTRACTING, earlier), segment.end, longest=segment.end // 2)
                if not len(self.running):
                    break
        self._last_search(growth)
        return self._results(start)

    def _reset_frame(self) -> None:
        for k, vector in enumerate(generic_frame(self.size)):
            self.table.write_all(f"tangent_{k}", vector)

    def _drop_finished(self, time: int) -> None:
        finished = self.table.read("status")[self.running] != Status.RUNNING
        self.stopped_at[self.running[finished]] = time
        self.running = self.running[~finished]

    def _growing_less_than(self, limit: float, earlier: Array) -> Cells:
        with np.errstate(invalid="ignore"):
            recent = (self.table.read("growth_0") - earlier)[self.running]
        return self.running[~(recent >= limit)]  # NaN too: that is -inf twice, or a derivative that does not exist

    def _search(self, cells: Cells, time: int, longest: int, **changes: float) -> None:
        if self.finds_cycles and len(cells):
            self._run_search(cells, min(longest, LONGEST_PERIOD), **changes)
            self._drop_finished(time)

    def _run_search(self, cells: Cells, longest: int, **changes: float) -> None:
        limits = self.limits
        tight = {"closeness": limits.close_return, "reach": limits.reach, "longest_unstable": limits.longest_unstable}
        self.table.run(
            "search", cells, longest=longest, per_step=1 / self.steps, **(tight | {"checks_rate": 0} | changes)
        )

    def _last_search(self, earlier: Array) -> None:
        end = self.transient + self.steps
        self._drop_finished(end)
        self._search(self._growing_less_than(_EXPANDING, earlier), end, longest=max(end, 64))
        self._search(self.running, end, longest=self.limits.longest_unstable, closeness=0)
        tolerance = 2 * (resolution(self.steps) + np.nan_to_num(self._standard_error("0"), posinf=0))
        self.table.write("rate_tolerance", tolerance)
        could_contract = self.table.read("growth_0") < tolerance * self.steps / 2
        for closeness in _LOOSE_RETURNS:
            slow = self.running[could_contract[self.running]]
            self._search(slow, end, _LOOSE_PERIOD, closeness=closeness, reach=_LOOSE_REACH, checks_rate=1)

    def _drop_remnants(self, start: Array, period: Array, on_cycle: Array) -> Array:
        """Move toured cycles to a stable one next to them that lacks a very rare species. Returns the new periods.

        Rounding can hold a dying population up for ever: 1 - exp(-y) is a multiple of 1e-16, however small y is.
        """
        table, size = self.table, self.size
        peak = np.maximum(np.abs(table.read_all("low", size)), np.abs(table.read_all("high", size)))
        remnants = on_cycle & (peak > 0) & (peak < self.limits.remnant * np.where(start == 0, 1, np.abs(start)))
        doubtful = remnants.any(0)
        if not doubtful.any():
            return period
        state = table.read_all("x", size)
        table.write_all("x", np.where(remnants, 0, state))
        self._run_search(np.flatnonzero(doubtful), LONGEST_PERIOD, closeness=self.limits.remnant, longest_unstable=0)
        moved = doubtful & (table.read("period") > 0)
        period = np.where(moved, table.read("period"), period).astype(period.dtype)
        table.write_all("x", np.where(moved, table.read_all("x", size), state))
        table.write("period", period)
        table.write("phase", 0)
        table.run("tour", np.flatnonzero(moved))
        return period

    def _results(self, start: Array) -> RawCells:
        table, size = self.table, self.size
        status = table.read("status").astype(np.int8)
        count = sum(f"scatter_{k}" in table.program.rows for k in range(size))
        period = np.zeros(table.size, np.int16)
        if self.finds_cycles:
            # Where all die out, the origin is toured: if it is a fixed point, its exponents are the answer.
            period = np.where(status == Status.EXTINCT, 1, table.read("period")).astype(np.int16)
            if (status == Status.EXTINCT).any():
                table.write_all("x", np.where(status == Status.EXTINCT, 0, table.read_all("x", size)))
            table.write("period", period)
            table.write("phase", (self.transient + self.steps - self.stopped_at) % np.maximum(period, 1))
            table.run("tour", np.flatnonzero(period))
            if self.dynamics.populations:
                period = self._drop_remnants(start, period, status == Status.CYCLE)
        closed = period > 0
        growth = table.read_all("growth", count).astype(float)
        rotates = table.read("rotates") > 0 if "rotates" in table.program.rows else np.zeros(table.size, bool)
        if size > LARGEST_CLOSED_FORM and closed.any():
            logs, rotates[closed] = self._factor_cycles(np.flatnonzero(closed))
            growth[:, closed] = -np.sort(-logs, axis=1).T[:count]
        length = np.where(closed, period, np.int64(self.steps))
        with np.errstate(all="ignore"):
            mean = table.read_all("sum", size) / length if "sum_0" in table.program.rows else None
        errors = np.array([self._standard_error(str(k)) for k in range(count)])
        errors[closed | np.isneginf(growth)] = 0
        low = table.read_all("low", size)
        return RawCells(
            status=status,
            period=period,
            exponents=growth / length,
            errors=errors,
            area_error=self._standard_error("area") if count > 1 else None,
            rotates=rotates,
            low=low,
            high=table.read_all("high", size),
            mean=mean,
            final=table.read_all("x", size),
            start=start,
            lowest=np.fmin(table.read_all("lowest", size), low) if self.dynamics.populations else None,
            early_peak=table.read_all("early_peak", size),
            late_peak=table.read_all("late_peak", size),
        )

    def _standard_error(self, series: str) -> Array:
        degrees_of_freedom = len(batch_edges(self.steps)) - 2
        with np.errstate(all="ignore"):
            return np.asarray(
                np.sqrt(self.table.read(f"scatter_{series}").astype(float) / degrees_of_freedom / self.steps)
            )

    def _factor_cycles(self, cells: Cells) -> tuple[Array, Array]:
        table, size = self.table, self.size

        def frame() -> Array:
            vectors = [table.read_all(f"tangent_{k}", size)[:, cells] for k in range(size)]
            return np.array(vectors, float).transpose(2, 0, 1)

        self._reset_frame()
        for _ in range(SETTLING_LAPS):
            table.run("factor", cells)
        before = frame()
        table.run("factor", cells)
        after = frame()
        turn = sum(before[:, :, None, i] * after[:, None, :, i] for i in range(size))
        upper = np.zeros((len(cells), size, size))
        for k in range(size):
            upper[:, k, k:] = table.read_all(f"upper_{k}", size - k)[:, cells].T
        exponents = table.read_all("upper_exponent", size)[:, cells].T.astype(float)
        return log_multipliers(np.asarray(turn), upper, exponents, table.program.precision.epsilon)
