"""Which results of float32 can stand for those of float64, in mixed precision.

A draft is the measured steps of a cell in float32. It stands only if it shows chaos or an invariant circle beyond
doubt, and if the short word cannot have shaped the orbit. Any other cell is suspended as early as it shows, and is left
to float64. So a draft need not search for cycles. It must also agree with its witness: the warm-up, in float64.
"""

from collections.abc import Iterator
from functools import reduce

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import RUNNING, STILL_RUNNING, Cell, kernel
from lyapmap.kernels.language.arithmetic import Vector, any_of, fma, greater, lesser, magnitudes, select, sqrt
from lyapmap.kernels.language.fields import PER_VARIABLE, Field
from lyapmap.kernels.language.plan import Step
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.lyapunov.classes import Classes
from lyapmap.kernels.lyapunov.spectrum import AREA, EXCURSION, HIGH, LAST_BATCH, LOW, RECENT, measured_exponents
from lyapmap.kernels.lyapunov.trends import GROWING, LATE_RANGE, NEEDS_ROBUST_PASS
from lyapmap.kernels.orbits.iteration import Range
from lyapmap.kernels.results import CLASS, DOUBTFUL, MAX, MIN, STATUS, SpectrumClass, Status

# A torus is not among them: float32 cannot tell it from a circle that attracts very weakly.
_STANDING = SpectrumClass.CHAOTIC, SpectrumClass.HYPERCHAOTIC, SpectrumClass.CIRCLE

WITNESSED = LAST_BATCH, LOW, HIGH
_GROWTH: Field[Value] = Field("witness_growth", "growth of the first vector in the warm-up, per step")
_LOW: Field[Vector] = Field("witness_low", "least value in the warm-up", PER_VARIABLE)
_HIGH: Field[Vector] = Field("witness_high", "greatest value in the warm-up", PER_VARIABLE)


@kernel()
def suspend(cell: Cell) -> None:
    """Leave the orbit where it is, with no results."""
    cell.store(STATUS, Status.SUSPENDED)


@kernel(late=True)
def note_witness(cell: Cell) -> None:
    """Keep what the warm-up has shown, before the measured steps write over it."""
    cell.store(_GROWTH, cell.load(LAST_BATCH))
    cell.store(_LOW, cell.load(LOW))
    cell.store(_HIGH, cell.load(HIGH))


def _suspend_if(cell: Cell, condition: Value) -> None:
    runs = cell.load(STATUS).equals(Status.RUNNING)
    cell.store(STATUS, select(runs & ~condition, Status.RUNNING, Status.SUSPENDED))


def watching() -> Iterator[Step]:
    return iter((watch_draft.on(RUNNING), STILL_RUNNING))


@kernel(late=True)
def watch_draft(cell: Cell, classes: Classes) -> None:
    """Suspend an orbit that may be on its way to a cycle, or that is too small for float32."""
    contracts = ~(cell.load(RECENT) >= thresholds.CONTRACTING)
    if classes.along_the_orbit:  # on a limit cycle the first vector keeps its length
        contracts = ~(cell.load(AREA.total) >= -2 * thresholds.BOUNDED_GROWTH)
    _suspend_if(cell, contracts | _dips(cell))


def _dips(cell: Cell) -> Value:
    """Whether a variable that can die out has come near to underflow."""
    low, high = Range(cell.load(MIN), cell.load(MAX)).including(cell.load(LOW), cell.load(HIGH))
    ends = zip(low, high, cell.dynamics.zero_groups, strict=True)
    dips = [lesser(abs(a), abs(b)) < cell.limits.deep for a, b, group in ends if group]
    return any_of([cell.never, *dips])


@kernel(late=True)
def vet_draft(cell: Cell) -> None:
    """Suspend an orbit unless its results can stand."""
    stands = any_of(cell.load(CLASS).equals(code) for code in _STANDING) & ~cell.load(DOUBTFUL)
    sizes = cell.stepper().equations.within_a_turn(magnitudes(cell.load(MIN), cell.load(MAX)))
    spans = list(zip(cell.load(LATE_RANGE), sizes, strict=True))
    is_coarse = any_of(~(width > size * thresholds.NARROWEST_RANGE) for width, size in spans)
    is_coarse |= ~any_of(width > size * thresholds.WIDE_RANGE for width, size in spans)
    # Where the forcing does not repeat, the clock outgrows the digits of its phase.
    is_unusual = cell.load(NEEDS_ROBUST_PASS) | cell.load(GROWING) | cell.stepper().equations.forcing_period.equals(0)
    # Rounding that leans one way adds up along a direction which neither grows nor shrinks, such as a phase.
    is_neutral = any_of(furthest < thresholds.BOUNDED_GROWTH for furthest in cell.load(EXCURSION))
    drifts = is_neutral & (cell.argument("measured") * cell.precision.epsilon > thresholds.DRAFT_DRIFT)
    is_spoilt = is_coarse | drifts | _dips(cell) | _is_noisy(cell) | _contradicts_witness(cell)
    _suspend_if(cell, ~stands | is_unusual | is_spoilt)


def _contradicts_witness(cell: Cell) -> Value:
    """Rounding is a noise. It can make chaos of a long cycle, and kick an orbit out of a set that holds it."""
    (exponent, error), steps = measured_exponents(cell)[0], cell.argument("witnessed")
    expected, seen = exponent * steps, cell.load(_GROWTH) * steps
    spread = error * sqrt(cell.argument("measured") * steps)
    differs = ~(abs(seen - expected) < spread * thresholds.WITNESS_ERRORS + thresholds.BOUNDED_GROWTH)
    unconfirmed = ~cell.load(CLASS).equals(SpectrumClass.CIRCLE) & (seen < thresholds.WITNESS_GROWTH)
    ranges = zip(cell.load(MIN), cell.load(MAX), cell.load(_LOW), cell.load(_HIGH), strict=True)
    strays = [
        greater(low - least, most - high) > (high - low) * thresholds.WITNESS_WIDTHS
        for least, most, low, high in ranges
    ]
    return any_of([differs, unconfirmed, *strays])


def _is_noisy(cell: Cell) -> Value:
    """Whether the step loses its digits at an end of a variable's range, as 1 - (1 + y)^-k does for a small y.

    The images of two close states must differ by what the Jacobians at both predict. A very steep term fails this too.
    """
    stepper, low, high, ranges = cell.stepper(), cell.load(MIN), cell.load(MAX), cell.load(LATE_RANGE)
    orbit, difference = stepper.load(), stepper.equations.difference
    ends = [(k, end[k], inward) for k in range(cell.dimension) for end, inward in ((low, 1), (high, -1))]
    ends = [end for end in ends if end[0] not in cell.dynamics.free_angles] or [(0, orbit.state[0], 1)]
    with cell.repeat(len(ends), number=0, is_noisy=False) as probe:
        here, beside = list(orbit.state), list(orbit.state)
        for number, (k, end, inward) in enumerate(ends):
            move = lesser(abs(end), ranges[k]) * (inward * thresholds.PROBE_LENGTH)
            here[k] = select(probe.number.equals(number), end, here[k])
            beside[k] = select(probe.number.equals(number), end + move, beside[k])
        chord = [b - a for a, b in zip(here, beside, strict=True)]
        first, second = (stepper.step(orbit._replace(state=state, tangents=[chord])) for state in (here, beside))
        changes = zip(difference(second.state, first.state), *first.tangents, *second.tangents, strict=True)
        misses = [abs(fma(a + b, -0.5, change)) for change, a, b in changes]
        scales = _scales(cell, first.state, difference(first.state, orbit.state))
        # A state that lies outside the model's domain gives NaN, and shows nothing.
        probe.is_noisy |= any_of(a > b * thresholds.DRAFT_NOISE for a, b in zip(misses, scales, strict=True))
        probe.number += 1
    return probe.is_noisy


def _scales(cell: Cell, image: Vector, distances: Vector) -> Vector:
    """What an error is measured against: the size of a group that can die out, and else the variable's range."""
    return [
        reduce(greater, [abs(image[k]) for k in group] or [width, abs(distance)])
        for group, width, distance in zip(cell.dynamics.zero_groups, cell.load(LATE_RANGE), distances, strict=True)
    ]
