"""The search for cycles: from random guesses to verified cycles of least period, each once.

Cycles have the shape (count, period, dimension), and varied parameters the shape (count, 1).
"""

import warnings
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lyapmap.analysis.equilibria.criteria import criterion_of
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values, take
from lyapmap.analysis.equilibria.shooting import ITERATIONS, is_cycle, newton, uncertainty
from lyapmap.errors import InputError, check_count
from lyapmap.models.model import Model, formulas_of, kind_of
from lyapmap.progress import Advance, part_of, unreported

MAX_PERIOD = 64
MAX_UNKNOWNS = 128
_MATRIX_ENTRIES = 2**22  # of all the guesses that are solved at once
_UNDERFLOWING = 1e-15
_SCARCE, _VAGUE = 1e-6, 1e-5  # a population, of its start; and its uncertainty, of itself
_MOST_NOTES = 3
# The sizes of guesses are powers of ten, relative to the start.
_NEAR_DECADES, _FAR_DECADES = (-1, 1.3), (-8, 8)
_POPULATION_DECADES, _SIGNED_FACTORS = (-0.8, 0.5), (-2, 2)  # of each coordinate, about the size of its guess
_NEARBY_DECADES = (-3, 0.3)  # of the relative distance from a known point
# The shares of the guesses that:
_NEAR = 0.7  # have about the start's size
_ALL_ALIKE = 0.5  # when far from it, have one size for all variables
_WITH_ABSENT_SPECIES, _WITH_ZEROS = 0.5, 0.1
_ALONG_ORBITS = 0.5
_CONSTANT = 0.3  # under forcing, stay at one state
_REDRAWN = 0.25  # the share of a nearby guess's variables that are drawn afresh
_LONGEST_WAIT = 24  # steps before a stretch of orbit begins


class IncompleteWarning(UserWarning):
    """A search or a continuation gave up somewhere. What was returned is right, but something may be missing."""


def warn_incomplete(notes: list[str]) -> None:
    """Warn the caller of a public function once, with the first few distinct notes."""
    notes = list(dict.fromkeys(notes))
    if notes:
        more = f" There are {len(notes) - _MOST_NOTES} more such places." if len(notes) > _MOST_NOTES else ""
        warnings.warn(" ".join(notes[:_MOST_NOTES]) + more, IncompleteWarning, stacklevel=3)


def checked_period(model: Model, period: object) -> int:
    """The period in steps. Under forcing, 1 stands for one forcing period."""
    period, formulas = check_count("period", period, 1, MAX_PERIOD), formulas_of(model)
    formulas.check_repeats()
    criterion_of(model).check_period(model.name, period)
    forcing, limit = formulas.forcing_steps, min(MAX_UNKNOWNS // model.dimension, MAX_PERIOD)
    if forcing > limit:
        raise InputError(
            f"the forcing of {model.name} repeats after {forcing:,} steps, and its cycles can be searched only up to "
            f"period {limit}. Sweeps and orbits have no such limit."
        )
    if period == 1:
        return forcing
    if period % forcing:
        raise InputError(
            f"the forcing of {model.name} repeats after {forcing} steps, so a period must be a multiple of {forcing}, "
            f"not {period}. Periods count steps."
        )
    if period > limit:
        raise InputError(f"a map of {model.dimension} variables can be searched up to period {limit}, not {period}.")
    return period


def subject(model: Model, *periods: int) -> str:
    return kind_of(model).terms.points if set(periods) <= {1} else f"cycles of period {' or '.join(map(str, periods))}"


def rounded(value: float) -> float:
    """For sorting, so that the last digits of equal values do not decide the order."""
    return float(f"{value:.11e}")


def random_cycles(system: Derivatives, values: Values, count: int, period: int, random: np.random.Generator) -> Array:
    """At the start's scale and at any scale, on every face, and along short stretches of orbit."""
    populations, size = system.model.populations, system.size(values, count)
    each, by_variable, shape = (count, 1, 1), size.shape, (count, period, system.model.dimension)

    def share(fraction: float) -> Array:
        return random.random(each) < fraction

    far = np.where(share(_ALL_ALIKE), random.uniform(*_FAR_DECADES, each), random.uniform(*_FAR_DECADES, by_variable))
    decades = np.where(share(_NEAR), random.uniform(*_NEAR_DECADES, each), far)
    spread = (
        10 ** random.uniform(*_POPULATION_DECADES, shape) if populations else random.uniform(*_SIGNED_FACTORS, shape)
    )
    cycles = np.where(system.angles, size * random.random(shape), size * 10**decades * spread)
    on_face = share(_WITH_ABSENT_SPECIES if populations else _WITH_ZEROS)
    cycles = np.where(on_face & (random.random(by_variable) < random.random(each)), 0.0, cycles)
    cycles = system.projected(cycles, values)
    if system.forcing_steps > 1:
        cycles = np.where(share(_CONSTANT), cycles[:, :1], cycles)
    if period > 1:
        stretch = _stretches(system, values, cycles[:, :1], random.integers(0, _LONGEST_WAIT, each), period)
        usable = np.isfinite(stretch) & ((stretch >= 0) | (not populations))
        cycles = np.where(share(_ALONG_ORBITS) & usable.all(axis=(1, 2), keepdims=True), stretch, cycles)
    return cycles


def _stretches(system: Derivatives, values: Values, state: Array, wait: Array, period: int) -> Array:
    wait = wait - wait % system.forcing_steps
    for step in range(_LONGEST_WAIT):
        state = np.where(step < wait, system.step(state, values, step), state)
    return system.orbit(state, values, period)


def near_known(system: Derivatives, known: Array, fresh: Array, random: np.random.Generator) -> Array:
    """As many guesses as `fresh`. Cycles come in clusters, and those `known` tell the true scale of each variable."""
    count, period, dimension = fresh.shape
    pieces = known.reshape(-1, system.forcing_steps, dimension)
    nearby = pieces[random.integers(len(pieces), size=(count, period // system.forcing_steps))].reshape(fresh.shape)
    spread = 10 ** random.uniform(*_NEARBY_DECADES, (count, 1, 1)) * random.normal(size=fresh.shape)
    redrawn = random.random((count, 1, dimension)) < _REDRAWN
    return system.projected(np.where(redrawn, fresh, nearby * np.exp(spread)), {})


@dataclass(frozen=True)
class Found:
    """Verified cycles of least period; copies of one cycle are not yet merged."""

    cycles: Array
    values: Values
    uncertainty: Array  # of each coordinate
    singular: Array  # a multiplier is 1 within the face of the cycle, so the cycle may be one of a continuum

    def __len__(self) -> int:
        return len(self.cycles)

    def __getitem__(self, which: Array) -> "Found":
        return Found(self.cycles[which], take(self.values, which), self.uncertainty[which], self.singular[which])

    def __add__(self, other: "Found") -> "Found":
        values = {name: np.concatenate([value, other.values[name]]) for name, value in self.values.items()}
        cycles, singular = np.concatenate([self.cycles, other.cycles]), np.concatenate([self.singular, other.singular])
        return Found(cycles, values, np.concatenate([self.uncertainty, other.uncertainty]), singular)


def batches(guesses: Array) -> list[slice]:
    size = max(_MATRIX_ENTRIES // (guesses.shape[1] * guesses.shape[2]) ** 2, 1)
    return [slice(first, first + size) for first in range(0, max(len(guesses), 1), size)]


def find(
    system: Derivatives, values: Values, guesses: Array, iterations: int = ITERATIONS, advance: Advance = unreported
) -> Found:
    """The cycles that the guesses lead to."""
    if system.model.populations:
        guesses = np.where(guesses < 0, np.nan, guesses)
    parts = []
    for batch in batches(guesses):
        own, share = take(values, batch), len(guesses[batch]) / max(len(guesses), 1)
        parts.append(_verified(system, own, newton(system, own, guesses[batch], iterations, part_of(advance, share))))
    return reduce(Found.__add__, parts)


def _verified(system: Derivatives, values: Values, cycles: Array) -> Found:
    verified = np.isfinite(cycles).all(axis=(1, 2))
    cycles, values = cycles[verified] + 0.0, take(values, verified)  # the sum turns -0 into 0
    found = Found(cycles, values, *uncertainty(system, values, cycles))
    is_artefact = _has_underflowed(system, found) | _has_spurious_species(system, found)
    return found[~is_artefact & _has_least_period(system, found)]


def _has_underflowed(system: Derivatives, found: Found) -> Array:
    """Far enough out, a term that only decays underflows, and every state seems to be fixed."""
    vanished = system.exponentials(found.cycles, found.values) < _UNDERFLOWING
    return np.asarray(found.singular & vanished.any(axis=(1, 2)))


def _has_spurious_species(system: Derivatives, found: Found) -> Array:
    """At a transcritical point, a species of 1e-17 is as fixed as an absent one. Only the absent one is meant."""
    if not system.model.populations:
        return np.zeros(len(found), bool)
    cycles, values = found.cycles, found.values
    spurious = (cycles < _SCARCE * system.size(values, len(found))) & (found.uncertainty > _VAGUE * cycles)
    return np.asarray(spurious.any(axis=(1, 2)) & is_cycle(system, values, np.where(spurious, 0.0, cycles)))


def _has_least_period(system: Derivatives, found: Found) -> Array:
    period, least = found.cycles.shape[1], np.ones(len(found), bool)
    for shift in (shift for shift in system.shifts(period)[1:] if period % shift == 0):
        gap = np.abs(system.shortest(np.roll(found.cycles, shift, axis=1) - found.cycles, found.values))
        least &= (gap > found.uncertainty + np.roll(found.uncertainty, shift, axis=1)).any(axis=(1, 2))
    return least


def distinct(system: Derivatives, found: Found) -> Found:
    """One of each cycle: the most exact copy."""
    zeros = (found.cycles == 0).sum(axis=(1, 2))
    found = found[np.lexsort((found.uncertainty.max(axis=(1, 2)), -zeros))]
    # A cycle is known by any one of its points at n = 0.
    points, errors = found.cycles[:, :: system.forcing_steps], found.uncertainty[:, :: system.forcing_steps]
    left, kept = np.arange(len(found)), []
    while left.size:
        first, near = left[0], left
        for value in found.values.values():
            near = near[value[near, 0] == value[first, 0]]
        gap = np.abs(system.shortest(points[near] - points[first, 0], take(found.values, near)))
        same = near[(gap <= errors[near] + errors[first, 0]).all(axis=2).any(axis=1)]
        kept.append(first)
        left = np.setdiff1d(left[1:], same, assume_unique=True)
    return found[np.array(kept, int)]


def first_point(system: Derivatives, cycle: Array) -> int:
    """Where a cycle is reported from: of its points at n = 0, the one with the least first variable, then second."""
    return system.forcing_steps * int(np.lexsort(cycle[:: system.forcing_steps].T[::-1])[0])
