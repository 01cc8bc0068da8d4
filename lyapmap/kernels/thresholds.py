"""The thresholds that depend on the precision."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    escape: float  # an orbit that passes this size has diverged
    deep: float  # below this a square underflows, so a population can no longer be trusted to recover correctly
    close_return: float  # relative distance that proposes a period
    reach: float  # how far from the orbit the cycle may then lie
    same_point: float  # Newton has converged; two points of a cycle are one
    vanishing: float  # a variable this small beside its start may be on its way to zero
    remnant: float  # a population that a cycle keeps this small beside its start may be held up by rounding alone
    neutral: float  # a multiplier's log2 must be below minus this to count as stable
    squarings: int
    longest_unstable: int  # rounding closes any chaotic orbit in the end, so a long exact cycle is still chaos
    beside_zero: float  # where derivatives are taken in place of zero; its reciprocal can still be squared
    kink_offset: float  # how far from a cycle towards the orbit its derivatives are taken, if the model has kinks
    drift: float  # of a flow's closed orbit in one lap, beside its extent, from the method's own error
    nudge: float  # how far a followed orbit is moved from where its neighbour ended


LIMITS = {
    "float64": Limits(
        escape=1e100,
        deep=1e-150,
        close_return=1e-7,
        reach=1e-4,
        same_point=1e-9,
        vanishing=1e-12,
        remnant=1e-7,
        neutral=1e-7,
        squarings=30,
        longest_unstable=64,
        beside_zero=1e-100,
        kink_offset=2e-13,
        drift=1e-6,
        nudge=1e-6,
    ),
    "float32": Limits(
        escape=1e30,
        deep=1e-18,
        close_return=1e-5,
        reach=1e-3,
        same_point=5e-5,
        vanishing=1e-8,
        remnant=1e-4,
        neutral=1e-4,
        squarings=20,
        longest_unstable=16,
        beside_zero=1e-18,
        kink_offset=2e-6,
        drift=2e-5,
        nudge=1e-4,
    ),
}
