"""Guesses for cycles, in the shape (count, period, dimension). Varied parameters have the shape (count, 1)."""

import numpy as np

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values

# Sizes are powers of ten, relative to the start.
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
