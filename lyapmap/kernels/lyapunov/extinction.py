"""Lost species: which exponents are their invasion rates, and the results where all die out."""

import math

from lyapmap.kernels import results
from lyapmap.kernels.cell import START, Cell, kernel
from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    all_of,
    any_of,
    descending,
    greater,
    is_nan,
    select,
    select_each,
    transposed,
)
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.orbits.iteration import LOWEST
from lyapmap.kernels.results import SpectrumClass, store_spectrum


def survivors_first(lost: Vector, rows: Matrix) -> Matrix:
    """The row of each variable, those of the survivors first. Both kinds keep their order."""
    return transposed(descending([[select(flag, 0, 1), *row] for flag, row in zip(lost, rows, strict=True)])[1:])


def owners_of(cell: Cell) -> Vector:
    """For each variable, the number of its species if that is lost; else -1."""
    return [select(flag, species, -1) for flag, species in zip(cell.lost_species(), cell.dynamics.species, strict=True)]


def invasion_rates(cell: Cell, owners: Vector, rates: Vector) -> Vector:
    """For each lost variable, the largest of the rates that its species owns; else NaN."""
    largest = []
    for species in cell.dynamics.species:
        best = cell.value(-math.inf)
        for owner, rate in zip(owners, rates, strict=True):
            best = select(owner.equals(species), select(is_nan(rate), rate, greater(rate, best)), best)
        largest.append(best)
    return [select(flag, rate, math.nan) for flag, rate in zip(cell.lost_species(), largest, strict=True)]


def could_return(cell: Cell, rates: Vector, threshold: Operand) -> Value:
    """Whether a lost species that started above zero has a rate above `threshold`. Only rounding has removed it."""
    return any_of((start > 0) & (rate > threshold) for start, rate in zip(cell.load(START), rates, strict=True))


def store_negative(cell: Cell) -> None:
    if cell.dynamics.populations:
        cell.store(results.NEGATIVE, [value < 0 for value in cell.load(LOWEST)])


def store_without_attractor(cell: Cell, state: float) -> None:
    for field in (results.MEAN, results.MIN, results.MAX, results.FINAL):
        cell.store(field, state)
    for name, value in ((results.PERIOD, 0), (results.LAP, 0), (results.PERIOD_TIME, math.nan)):
        cell.store(name, value)
    store_negative(cell)


@kernel()
def extinct(cell: Cell) -> None:
    """The results where all die out: the origin's exponents, if it attracts."""
    exponents, unknown, is_fixed = cell.load(results.SPECTRUM), [math.nan] * cell.dimension, cell.never
    if cell.dynamics.repeats:
        is_fixed = all_of(end.equals(0) for field in (results.MIN, results.MAX) for end in cell.load(field))
    attracts = all_of([is_fixed, *(value <= 0 for value in exponents)])
    zero, rates = select(attracts, 0, math.nan), select_each(is_fixed, cell.load(results.INVASION), unknown)
    store_spectrum(
        cell, select_each(attracts, exponents, unknown), [zero] * cell.dimension, zero, SpectrumClass.EXTINCT
    )
    cell.store(results.INVASION, rates)
    # From a neutral origin a population may creep away too slowly for any run to see.
    results.store_doubt(cell, [(could_return(cell, rates, -cell.limits.neutral), results.DoubtReason.UNDERFLOW)])
    cell.store(results.EXTINCT, True)
    store_without_attractor(cell, 0)
