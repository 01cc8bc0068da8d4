"""The Lyapunov spectrum, by the method of Benettin, Galgani, Giorgilli and Strelcyn (1980), doi:10.1007/BF02128236.

The orbit carries tangent vectors, which the Jacobian multiplies at each step. Every few steps a QR factorisation makes
them orthogonal again, and exponent k is the mean logarithm of the k-th entry on the diagonal of R.

Two things keep the loop short. R's diagonal is split into a power of two, which is counted in an integer, and a rest
that stays in the vector, so the loop has no logarithm and no root. And where the stepper knows how volumes grow, the
last exponent follows from that, with no vector of its own.

A burst is the steps from one QR to the next. Cells that lose a species, or whose sums leave the range of numbers, are
measured a second time "robustly": with a QR at every step, a vector for every exponent, and `BlockEquations`.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import NamedTuple

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import START, Cell, Kernel, kernel
from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    all_of,
    any_of,
    dot,
    fma,
    generic_frame,
    greater,
    is_finite,
    moved,
    nearest_whole,
    rescale,
    select,
    select_each,
    sqrt,
)
from lyapmap.kernels.language.fields import PER_EXPONENT, PER_VARIABLE, Field
from lyapmap.kernels.language.plan import Run
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.lyapunov.extinction import survivors_first
from lyapmap.kernels.orbits.iteration import Range, end_segment, segments, without_subnormals
from lyapmap.kernels.orbits.observables import Observer
from lyapmap.kernels.results import MAX, MIN, STRETCH
from lyapmap.kernels.steppers.stepper import LONGEST_BURST, Checkpoint, Orbit, Stepper, unscaled_log


class Sums(NamedTuple):
    """Logarithms of growth. The run is cut into batches, and the scatter of their means gives the standard error."""

    batch: Field[Value]
    total: Field[Value]
    scatter: Field[Value]

    @classmethod
    def declare(cls, name: str, what: str, shape: tuple[str, ...] = ()) -> "Sums":
        parts = {"batch": "in the open batch", "total": "in the closed batches", "scatter": "between the batch means"}
        return cls(*(Field(f"{name}_{part}", f"growth of {what}: {meaning}", shape) for part, meaning in parts.items()))

    def of(self, exponent: int) -> "Sums":
        return Sums(*(field.member(exponent) for field in self))


GROWTH, AREA = Sums.declare("growth", "each vector", PER_EXPONENT), Sums.declare("area", "the first two together")
TANGENTS: Field[Matrix] = Field("tangent", "the tangent vectors, of length 1", (*PER_EXPONENT, *PER_VARIABLE))
RECENT: Field[Value] = Field("recent_growth", "growth of the first vector between the last two looks for a cycle")
_SINCE_LOOK: Field[Value] = Field("open_growth", "and since the last")
LAST_BATCH: Field[Value] = Field("last_batch", "growth of the first vector in the latest batch, per step")
EXCURSION: Field[Vector] = Field("excursion", "furthest that each total growth has been from 0", PER_EXPONENT)
SKIPPED: Field[Value] = Field("skipped", "a step had no derivative, and was passed over", is_flag=True)
STATE_SUM: Field[Vector] = Field("state_sum", "sum of the measured states", PER_VARIABLE)
LOW: Field[Vector] = Field("low", "least value in this quarter of the run", PER_VARIABLE)
HIGH: Field[Vector] = Field("high", "greatest value in this quarter of the run", PER_VARIABLE)
_SHAKE_PHASE: Field[Value] = Field("shake_phase", "of the rotation that moves a draft's last digits")
_BEFORE_WARM_UP = Checkpoint.declare("before_warm_up", "before the vectors were turned into their directions")

QUARTERS = 4
_GOLDEN_TURN, _LAST_DIGITS = (3 - math.sqrt(5)) / 2, 0xFF
BATCHES, _SHORTEST_BATCH = 32, 16


@kernel(hot=True, late=True)
def measure(cell: Cell) -> None:
    """Iterate the model with its tangent vectors, and add up their growth."""
    stepper, vectors = cell.stepper(cell.blocks() if cell.is_robust else None), carried_vectors(cell)
    frame, tangents = cell.load(TANGENTS)[:vectors], 1 if _carries_a_normal(cell) else vectors
    orbit = stepper.with_volume(stepper.load())
    orbit, start = orbit._replace(tangents=frame[:tangents], normals=frame[tangents:]), stepper.unwrapped(orbit)
    # A step notes the state that it leaves, which is work for while it waits. So the first is taken off the sum here.
    ends = 0 if stepper.adapts else 1
    seen = {"covered": Range(start, start), "states": [-a * ends for a in start], "skipped": False}
    observer = Observer(cell, stepper, orbit) if cell.request.observed and not cell.is_robust else None
    seen |= {"tally": observer.empty} if observer else {}

    first = {"doublings": [cell.value(0, "bits")] * vectors, "phase": cell.load(_SHAKE_PHASE)}
    with stepper.in_bursts(orbit, **first, **seen) as run:
        # 1. The step, which multiplies each tangent vector by the Jacobian.
        with stepper.burst(run.orbit, cell.is_robust, **{name: getattr(run, name) for name in seen}) as step:
            if cell.is_robust:
                _pass_over_if_undefined(step)
            step.covered = step.covered.including(stepper.unwrapped(step.previous))
            for weight, point in stepper.quadrature(step.previous, step.orbit, step.previous):
                step.states = moved(step.states, weight, stepper.unwrapped(point))
            if observer:
                step.tally = observer.after_step(step.tally, step.previous, step.orbit)
        vars(run).update(vars(step))
        # 2. QR.
        cell.comment("renormalisation")
        (q, r), (normals, r_of_normals) = gram_schmidt(run.orbit.tangents), gram_schmidt(run.orbit.normals)
        run.orbit = stepper.renormalised(run.orbit, q, normals)
        run.doublings = [a + b for a, b in zip(run.doublings, r + r_of_normals, strict=True)]
        if cell.request.shakes:
            run.orbit, run.phase = _shaken(cell, run.orbit, run.phase), run.phase + _GOLDEN_TURN

    if cell.request.shakes:
        cell.store(_SHAKE_PHASE, run.phase - nearest_whole(run.phase))
    end = stepper.unwrapped(run.orbit)
    run.covered, run.states = run.covered.including(end), moved(run.states, ends, end)
    end_segment(cell, stepper, _kept_apart(cell, run.orbit), run.covered)
    _note_excursions(cell)
    _add_to_statistics(cell, run)
    if observer:
        observer.store(run.tally, cell.argument("length"))
    # 3. The sums of the logarithms of R's diagonal.
    frame = run.orbit.tangents + run.orbit.normals
    lengths = [sqrt(dot(vector, vector)) for vector in frame]
    inverses = [select(length.equals(0), 0, 1 / length) for length in lengths]
    cell.store(TANGENTS, [without_subnormals([a * b for a in row]) for row, b in zip(frame, inverses, strict=True)])
    growth = [unscaled_log(*pair, stepper.bursts_taken(run.orbit)) for pair in zip(lengths, run.doublings, strict=True)]
    _add_to_sums(cell, _completed(cell, stepper, run.orbit, growth))


def gram_schmidt(vectors: Matrix) -> tuple[Matrix, Vector]:
    """The QR step, by modified Gram-Schmidt. It leaves lengths near 1, not at 1, and so needs no square root.

    Returns Q, and of R's diagonal the biased power of two that was taken out of each vector.
    """
    waiting, done, powers = list(vectors), [], []
    while waiting:
        vector, power = rescale(waiting.pop(0))
        done.append(vector)
        powers.append(power)
        # The tiny term lets a vector that a singular Jacobian wiped out stay zero, without NaN.
        inverse = -1 / dot(vector, vector, start=power.stage.precision.tiny)
        projections = [dot(other, vector) * inverse for other in waiting]
        waiting = [
            [fma(projection, a, b) for a, b in zip(vector, other, strict=True)]
            for projection, other in zip(projections, waiting, strict=True)
        ]
    return done, powers


def carried_vectors(cell: Cell) -> int:
    volumes = cell.dynamics.volumes
    knows_volume = (volumes.determinant or volumes.divergence) and not cell.is_robust
    return cell.exponents - 1 if knows_volume and cell.exponents == cell.dimension else cell.exponents


def _carries_a_normal(cell: Cell) -> bool:
    """In three dimensions the second vector can be the normal of an area, which needs no orthogonalising."""
    return bool(cell.dynamics.volumes.cofactors) and carried_vectors(cell) == 2


def orthogonal_directions(cell: Cell) -> Matrix:
    """For each exponent a vector, which with those before it spans the directions that grow at least as fast."""
    frame = cell.load(TANGENTS)[: carried_vectors(cell)]
    if _carries_a_normal(cell):
        frame[1] = [frame[0][i] * frame[1][j] - frame[0][j] * frame[1][i] for i, j in ((1, 2), (2, 0), (0, 1))]
    return [*frame, *cell.values(generic_frame(cell.dimension))][: cell.exponents]


def _kept_apart(cell: Cell, orbit: Orbit) -> Orbit:
    """Identical patches that rounding has made equal would stay so for good, though they started apart."""
    state, start = list(orbit.state), cell.load(START)
    for i, j in itertools.combinations(range(cell.dimension), 2):
        merged = abs(state[i]).equals(abs(state[j])) & ~abs(start[i]).equals(abs(start[j]))
        state[j] *= select(merged, 1 + thresholds.NUDGE * cell.precision.epsilon, 1)
    return orbit._replace(state=state)


def _shaken(cell: Cell, orbit: Orbit, phase: Value) -> Orbit:
    """In float32 chaos soon falls into a false cycle, unless its last digits are moved in a way that never repeats."""
    share = (phase - nearest_whole(phase)) * (thresholds.SHAKE * cell.precision.epsilon)
    state = [fma(value, share, value) for value in orbit.state]
    if cell.dynamics.has_jumps:  # a round number may be a count, or a season that is compared with others
        state = [select((a.bits & _LAST_DIGITS).equals(0), a, b) for a, b in zip(orbit.state, state, strict=True)]
    return orbit._replace(state=state)


def _pass_over_if_undefined(step: SimpleNamespace) -> None:
    new, old = step.orbit, step.previous
    sound = all_of(is_finite(entry) for vector in new.tangents for entry in vector)
    tangents = [select_each(sound, *pair) for pair in zip(new.tangents, old.tangents, strict=True)]
    further = {name: select(sound, value, old.further[name]) for name, value in new.further.items()}
    step.orbit, step.skipped = new._replace(tangents=tangents, further=further), step.skipped | ~sound


def _completed(cell: Cell, stepper: Stepper, orbit: Orbit, growth: Vector) -> Vector:
    """The growth for each exponent, from that of the vectors, of an area and of the volume."""

    def less(whole: Value, parts: Vector) -> Value:
        part = sum(parts, cell.value(0))
        return select(part.equals(-math.inf), part, whole - part)

    if orbit.normals:
        growth = [growth[0], less(growth[1], growth[:1])]
    volume = stepper.log_volume(orbit, cell.argument("length"), stepper.bursts_taken(orbit))
    if len(growth) < cell.exponents:
        return [*growth, less(volume, growth)]
    if cell.is_robust and cell.dynamics.volumes.determinant:  # it keeps an exponent that rounding would hide
        last = less(volume, growth[:-1])
        return [*growth[:-1], select(any_of(cell.lost_species()) | ~is_finite(last), growth[-1], last)]
    return growth


def _kept_sums(cell: Cell) -> list[Sums]:
    return [*map(GROWTH.of, range(cell.exponents)), *([AREA] if cell.exponents > 1 else [])]


def _note_excursions(cell: Cell) -> None:
    totals = [cell.load(GROWTH.of(k).total) for k in range(cell.exponents)]
    cell.store(STRETCH, greater(totals[0], cell.load(STRETCH)))
    cell.store(EXCURSION, list(map(greater, map(abs, totals), cell.load(EXCURSION))))


def _add_to_sums(cell: Cell, growth: Vector) -> None:
    """The scatter is kept by Welford's update."""
    cell.comment("batch means")
    closes = cell.flag("closes_batch")
    per_step, per_earlier_step, weight = map(cell.argument, ("per_step", "per_earlier_step", "weight"))
    cell.store(LAST_BATCH, (cell.load(GROWTH.of(0).batch) + growth[0]) * per_step)
    recent = cell.load(_SINCE_LOOK) + growth[0]
    cell.store(RECENT, recent)
    cell.store(_SINCE_LOOK, select(cell.flag("looks"), 0, recent))
    for sums, more in zip(_kept_sums(cell), [*growth, sum(growth[:2], cell.value(0))], strict=False):
        batch, total, scatter = cell.load(sums.batch) + more, cell.load(sums.total), cell.load(sums.scatter)
        deviation = batch * per_step - total * per_earlier_step
        cell.store(sums.batch, select(closes, 0, batch))
        cell.store(sums.total, select(closes, total + batch, total))
        cell.store(sums.scatter, select(closes, fma(deviation * weight, deviation, scatter), scatter))


def _add_to_statistics(cell: Cell, run: SimpleNamespace) -> None:
    for field, values in zip((LOW, HIGH), Range(cell.load(LOW), cell.load(HIGH)).including(*run.covered), strict=True):
        cell.store(field, values)
    if cell.request.means:
        cell.store(STATE_SUM, [a + b for a, b in zip(run.states, cell.load(STATE_SUM), strict=True)])
    if cell.is_robust:
        cell.store(SKIPPED, cell.load(SKIPPED) | run.skipped)


@kernel(late=True)
def reset_sums(cell: Cell) -> None:
    """Set the tangent vectors and clear the sums, before and after the warm-up."""
    stepper, warmed_up = cell.stepper(), cell.flag("warmed_up")
    fresh: Sequence[Sequence[Operand]] = generic_frame(cell.dimension)
    if cell.is_robust:
        fresh = survivors_first(cell.lost_species(), cell.blocks().frame())
    # A singular point met during the warm-up says nothing about the attractor, so the vector starts again.
    pairs = zip(cell.load(TANGENTS)[: carried_vectors(cell)], fresh, strict=False)
    cell.store(TANGENTS, [select_each(warmed_up & (dot(old, old) > 0), old, new) for old, new in pairs])
    # Before the warm-up, the first pass notes where the orbit is, and the second goes back there.
    orbit, noted = stepper.load(), stepper.load(_BEFORE_WARM_UP)
    if cell.is_robust:
        stepper.store(orbit := stepper.select(warmed_up, orbit, noted))
    else:
        stepper.store(stepper.select(warmed_up, noted, orbit), _BEFORE_WARM_UP)
    for field in (LOW, HIGH, MIN, MAX):
        cell.store(field, stepper.unwrapped(orbit))
    totals = [_SINCE_LOOK, EXCURSION, *[SKIPPED] * cell.is_robust, *[STATE_SUM] * cell.request.means]
    for total in (*totals, *(field for sums in _kept_sums(cell) for field in sums)):
        cell.store(total, 0)


def batch_edges(steps: int) -> list[int]:
    """Lengths vary, because on an invariant circle equal batches can fall in step with the rotation."""
    count = min(BATCHES, max(steps // _SHORTEST_BATCH, min(steps, QUARTERS)))
    unit = LONGEST_BURST if steps >= 2 * count * _SHORTEST_BATCH else 1
    jitter = [0.4 * ((k * k * math.sqrt(0.5)) % 1 - 0.5) for k in range(1, count)]
    return [0, *(unit * round((k + shift) * steps / count / unit) for k, shift in enumerate(jitter, 1)), steps]


def measuring(
    stage: Kernel, cells: str, start: int, end: int, longest_burst: int, segment: int, looks_next: bool = False
) -> Iterator[Run]:
    """The batch that covers the measured steps from `start` to `end`."""
    parts = segments(end - start, segment)
    batch = {
        "per_step": 1 / (end - start),
        "per_earlier_step": 1 / max(start, 1),
        "weight": start * (end - start) / end,
    }
    for position, (length, repeats) in enumerate(parts, 1):
        burst = 1 if stage.is_robust else math.gcd(longest_burst, length)
        counts = {"steps": burst, "bursts": length // burst, "rescalings": length // burst, "length": length}
        is_last = position == len(parts)
        yield stage.on(cells, repeats, closes_batch=is_last, looks=looks_next and is_last, **counts, **batch)


def run_arguments(steps: int) -> dict[str, float]:
    """For the stages that read the sums. `resolution` is the smallest exponent that the run can tell from zero: a
    sheared tangent grows like the number of steps.
    """
    freedom = len(batch_edges(steps)) - 2
    error_factor = 1 / (freedom * steps) if freedom else math.nan
    resolution = math.log(max(steps, 8)) / steps
    return {"measured": steps, "per_step": 1 / steps, "error_factor": error_factor, "resolution": resolution}


def standard_error(cell: Cell, sums: Sums) -> Value:
    return sqrt(cell.load(sums.scatter) * cell.argument("error_factor"))


def measured_exponents(cell: Cell) -> list[Vector]:
    """Each exponent, per step, with its standard error."""
    totals = [(cell.load(sums.total), standard_error(cell, sums)) for sums in map(GROWTH.of, range(cell.exponents))]
    return [[total * cell.argument("per_step"), select(total.equals(-math.inf), 0, error)] for total, error in totals]
