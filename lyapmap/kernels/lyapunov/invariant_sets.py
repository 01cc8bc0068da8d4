"""Whether an orbit lies in an invariant set that repels it, such as a boundary or the diagonal of identical patches.

An attractor contains its unstable directions. Rounding would throw an orbit out of any repelling set that the numbers
do not keep exactly, and those that they keep are flat: a variable is constant, or a multiple of another. So the test is
whether a growing tangent vector sticks out of the flat space that some points of the orbit span.
"""

from functools import reduce

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import Cell, kernel
from lyapmap.kernels.language.arithmetic import Matrix, Vector, any_of, dot, fma, greater, lesser, rescale, select
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.statements import Value
from lyapmap.kernels.lyapunov.spectrum import gram_schmidt, orthogonal_directions
from lyapmap.kernels.lyapunov.trends import LATE_RANGE
from lyapmap.kernels.results import MAX, MIN
from lyapmap.kernels.steppers.stepper import NOW

_SAMPLES: Field[Matrix] = Field("sample", "earlier states, one more than there are variables", ("sample", "variable"))


def sampled_batches(dimension: int, batches: int) -> list[int]:
    """None if the run is too short to tell."""
    count = dimension + 1
    return [batches * (k + 1) // (count + 1) for k in range(count)] if 1 < dimension < batches - 1 else []


@kernel(late=True)
def note_sample(cell: Cell) -> None:
    """Keep the present state among the samples."""
    cell.store(_SAMPLES, [*cell.load(_SAMPLES)[1:], cell.load(NOW.state)])


def loses_its_digits(cell: Cell) -> Value:
    """Whether a variable turned back so near a level which it cannot leave that half of its digits were lost.

    So few values are then left that rounding closes the orbit into a short loop, with exponents of its own.
    """
    low, high, ranges, flags = cell.load(MIN), cell.load(MAX), cell.load(LATE_RANGE), [cell.never]
    for k, formula in cell.dynamics.levels:
        (level,) = cell.stepper().equations.evaluate([formula])
        touches = lesser(abs(low[k] - level), abs(high[k] - level)) < abs(level) * cell.limits.remnant
        flags.append(touches & (ranges[k] > abs(level) * thresholds.FLAT_RANGE))
    return any_of(flags)


def leaves_the_span(cell: Cell) -> Vector:
    """For each measured exponent, in the order of the tangent vectors: whether its direction sticks out."""
    if cell.dimension == 1:
        return [cell.never]
    here, difference = cell.load(NOW.state), cell.stepper().equations.difference
    chords = [difference(sample, here) for sample in cell.load(_SAMPLES)]
    # Each variable that moves gets the same weight, however small it is.
    sizes = [
        fma(abs(value), cell.limits.reach, reduce(greater, map(abs, moves)))
        for value, *moves in zip(here, *chords, strict=True)
    ]
    weights = [select(size > 0, 1 / size, 1) for size in sizes]

    def weighted(vector: Vector) -> Vector:
        return rescale([a * b for a, b in zip(vector, weights, strict=True)])[0]

    span, sticks_out = gram_schmidt(list(map(weighted, chords)))[0], []
    for vector in map(weighted, orthogonal_directions(cell)):
        for axis in span:
            share = -dot(vector, axis) / dot(axis, axis, start=cell.precision.tiny)
            vector = [fma(share, a, b) for a, b in zip(axis, vector, strict=True)]
        sticks_out.append(cell.flag("has_samples") & (dot(vector, vector) > thresholds.STICKS_OUT**2))
    return sticks_out
