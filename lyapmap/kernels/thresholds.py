"""Every threshold that decides a class or a doubt, with its meaning and the reason for its size.

Growth is in nats. "Beside the start" means beside a variable's start value, or beside 1 if that is smaller.
"""

from dataclasses import dataclass, field, fields
from typing import Any


def _by_precision(float64: float, float32: float) -> Any:
    return field(metadata={"float64": float64, "float32": float32})


@dataclass(frozen=True)
class Limits:
    """Those that depend on the precision."""

    # An orbit that passes this size has diverged. Its cube (float32: itself) is still a number.
    escape: float = _by_precision(1e100, 1e30)
    # Below this a square underflows, so a population can no longer be trusted to recover correctly.
    deep: float = _by_precision(1e-150, 1e-18)
    # Where derivatives are taken in place of zero. Its reciprocal can still be squared.
    beside_zero: float = _by_precision(1e-100, 1e-18)
    # The relative distance of a return that proposes a period: seldom met by chance, and soon met on a stable cycle.
    close_return: float = _by_precision(1e-7, 1e-5)
    # The same in the transient, where it comes sooner, and where a wrong proposal costs little as more searches follow.
    early_return: float = _by_precision(1e-5, 1e-4)
    # How far from the orbit that cycle may lie, which allows for a multiplier of 0.999 (float32: 0.99).
    reach: float = _by_precision(1e-4, 1e-3)
    # Two points of a cycle are one, and Newton's method has converged. It leaves room for rounding to grow over a lap.
    same_point: float = _by_precision(1e-9, 5e-5)
    # A nudged copy of a cycle strays by this share of a variable's size only at a jump, or where digits are lost.
    fragile: float = _by_precision(1e-3, 0.05)
    # A variable that has stayed this small beside its start may be on its way to zero: it no longer moves the others.
    vanishing: float = _by_precision(1e-12, 1e-8)
    # About the root of the rounding. A population this rare on a cycle, or a 1 - x this small, may hang on rounding.
    remnant: float = _by_precision(1e-7, 1e-4)
    # A multiplier's log2 counts as 0 within this: rounding moves a double multiplier by about as much.
    neutral: float = _by_precision(1e-7, 1e-4)
    # So many squarings of a monodromy matrix give its spectral radius to a hundredth of that.
    squarings: int = _by_precision(30, 20)
    # Rounding closes any chaotic orbit in the end, but seldom in so few steps. A longer exact cycle is still chaos.
    longest_unstable: int = _by_precision(64, 16)
    # How far from a cycle towards the orbit the slopes are taken if there are kinks: just more than Newton's error.
    kink_offset: float = _by_precision(2e-13, 2e-6)
    # By this share of its extent, a flow's closed orbit may fail to close in one lap, from the method's own error.
    drift: float = _by_precision(1e-6, 2e-5)
    # How far a followed orbit is moved from where its neighbour ended: more than `close_return`, so that it can leave.
    nudge: float = _by_precision(1e-6, 1e-4)


LIMITS = {name: Limits(*(one.metadata[name] for one in fields(Limits))) for name in ("float64", "float32")}

# Rounding
NOISE = 16  # last digits by which a state may be off after a step of some tens of operations
NUDGE = 4  # last digits by which a state is moved on purpose: more than one rounding, and less than that noise
FLAT_RANGE = 1e-4  # a variable that is this small beside the largest may be a mere difference, and has no say

# The signs of exponents, in standard errors
ZERO_ERRORS = 2  # within this an exponent is zero, as in 95% of the runs
SURE_ERRORS = 4  # beyond this its sign is sure: with 31 degrees of freedom, chance does that in 1 run of 5,000
SECOND_ERRORS = 2.5, 3  # below and above zero; within these the second exponent's sign is open, in all but 1% of runs
BOUNDED_ERRORS = 0.6  # a sum that never strays further than this swings about zero; 1 random walk in 20 does so
WIDEST_SWING = 1.5  # times ln(steps); the angles between tangent vectors do not account for a wider one

# Chaos
SURE_GROWTH = 200  # less stretching in all is often a passing phase; at the default length it is an exponent of 0.02
SURE_GROWTH_OF_A_FLOW = 25  # a flow's run has some hundreds of laps, where a map's has 10,000 steps
LATE_SHARE = 0.5  # of the mean rate; chaos that is weaker in the last quarter may have ended in its second half
LAST_BATCH_DEVIATIONS = 2.5  # if it ended later still, the last batch is that weak, and this far out from the others
STICKS_OUT = 1e-3  # of a tangent vector, out of the orbit's span; sure chaos has shrunk such a part far below this

# Quasi-periodic motion
BOUNDED_GROWTH = 3  # on a torus an area swings, but by less than a factor of 20
STICKY = 0.75  # of the resolution; shear alone gives a smaller error, so this orbit lies beside chaos and may join it
NEAR_RETURN = 0.02  # of each variable's range; a circle passes this close in some hundred laps
RETURN_IN_GAPS = 4  # on a circle the closest return is within one gap; under a drift, one for each lap since then
SAME_LENGTH = 0.05  # by this the length of a tangent vector varies within such a return
SHEAR = 2.2  # growth from the midpoint to the end of a run: shear doubles a vector, and this allows a tenth more

# Cycles
NEWTON_STEPS = 10  # from `reach`, a simple root takes three or four
PATIENT_STEPS = 64  # at a bifurcation the root is double or triple, and each step gains only a bit
CONTRACTING = -2  # an orbit whose tangent shrank by more than a circle's swing since the last look is searched
EXPANDING = 20  # growth since the last look that no phase of a stable cycle explains; such an orbit is not searched
EXPANDING_FLOW = 3  # the same before the end of a flow's run, where a search costs more and a later one can follow
# Near a bifurcation an orbit is still far from its cycle when the run ends, so looser returns are tried as well.
# The loosest, which give the shortest periods, come first: at a flip, twice the period is a triple root.
LOOSE_RETURNS, LOOSE_REACH = (1e30, 3e-2, 3e-3, 1e-4), 0.05
# An orbit that closes in on a neutral cycle like a power of the time shrinks lengths and areas by about this much.
CLOSING_LENGTH, CLOSING_AREAS = -0.25, (-20, -1)
QUARTERS_TO_GO = 64  # such an orbit covers more than this part of the remaining distance in the last quarter of a run
# A flow's return is judged between two steps, and so less finely. Just past a flip it takes the closer of the two.
SECTION_RETURNS, SECTION_REACH = (3e-4, 1e-5), 2e-3
AT_REST = 1e-6  # beside the start; a variable that stays smaller is measured as if it did not, or rest would have laps
STRAY_TIME = 0.05  # the part by which Newton's method may change the time of a lap, before it is another lap
SAME_LAP = 1e-7  # a part of a lap that closes this well is the lap; a doubled one closes to the root of the distance
NEUTRAL_DRIFTS = 100  # a multiplier within this many of the method's drifts from 1 is 1

# Escape and extinction
TREND = 1e3  # a change by this factor over half a run is a trend, and no swing
RISING = 1.1  # a variable grows if its largest size rises by this factor twice running; an attractor's is steadier
DWINDLING = 0.03  # a species that falls to this part of its earlier size, the root of a trend, may be on its way out
GONE, FADING = 1e-12, 1e-6  # beside the start: less than one individual of any population; or so rare and still falling

# Mixed precision
DRAFT_NOISE = 1e-5  # of a variable's range, or a population's size; float32 may add a hundred of its last digits
NARROWEST_RANGE, WIDE_RANGE = 1e-3, 0.1  # of its size, what each variable of a draft must span, and one at least
DRAFT_DRIFT = 0.03  # of a variable's size: its last digit for every step of the run
WITNESS_GROWTH = 8  # nats of chaos in the warm-up; weaker chaos lies among windows too narrow for float32
WITNESS_ERRORS, WITNESS_WIDTHS = 2.5, 2  # by which a draft's growth and its range may differ from the warm-up's
SHAKE = 16  # last digits over which a draft is moved after each burst; fewer leave it in false cycles
PROBE_LENGTH = 2**-10  # of a range or size: far above the noise, so that a step which is flat by rounding shows

# The step of a flow
LARGEST_STEP_ERROR = 1e-3  # of one step, beside the size of a variable; from about here on the classes change
TRUSTED_STEP_ERROR = 1e-5  # above this the step moves the edges of windows by enough to need a second opinion
# At most these, for a closed orbit; and for other cycles, whose multipliers are set against `neutral`.
CYCLE_TOLERANCES = 1e-7, 1e-8
LAP_ERROR = 16  # tolerances by which an orbit may miss its own path, as its steps fall elsewhere on each lap
STIFF_STEP = 2.2  # times the fastest rate; accuracy allows a tenth of this, and stability no more than 3.5
