"""What the searches for cycles share: the point that they begin from, the monodromy matrix, and Newton's step."""

import math
from collections.abc import Mapping
from functools import reduce
from types import SimpleNamespace
from typing import Any, NamedTuple

from lyapmap.kernels import thresholds
from lyapmap.kernels.cell import START, Cell
from lyapmap.kernels.cycles.finder import LAPS_LEFT
from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    all_of,
    floor,
    fma,
    greater,
    identity,
    is_finite,
    matrix_product,
    moved,
    power_of_two,
    rescale_counting,
    rescale_matrix,
    select,
    select_each,
    solve,
    transposed,
)
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.statements import Operand, Value
from lyapmap.kernels.orbits.iteration import PEAK
from lyapmap.kernels.results import STATUS, Status
from lyapmap.kernels.steppers.equations import BlockEquations
from lyapmap.kernels.steppers.stepper import NOW, Orbit, Stepper

HAS_RETURNED: Field[Value] = Field("returned", "the last search found a close return", is_flag=True)
LAG: Field[Value] = Field("lag", "steps until that return; on a Poincaré section, the time")


def remnants(cell: Cell, peak: Vector) -> Vector:
    """Rounding can hold a dying population up for ever: 1 - exp(-y) is a multiple of 1e-16, however small y is."""
    units = [select(start.equals(0), 1, abs(start)) for start in cell.load(START)]
    return [(top > 0) & (top < unit * cell.limits.remnant) for top, unit in zip(peak, units, strict=True)]


def within(differences: Vector, widths: Vector) -> Value:
    return all_of(abs(difference) <= width for difference, width in zip(differences, widths, strict=True))


class Neighbourhood:
    """The state that a search begins from, and the sizes that its distances are measured against."""

    def __init__(self, cell: Cell) -> None:
        self.cell, self.limits, self.peak, self.scale = cell, cell.limits, cell.load(PEAK), cell.start_scale()
        # What stays at exactly zero cannot invade, so it has no say in whether the orbit ends on a cycle.
        absent = [top.equals(0) if cell.dynamics.populations else cell.never for top in self.peak]
        self.equations = BlockEquations(cell, cell.dynamics, absent, invades=False)
        self.stepper = cell.stepper(self.equations)
        self._orbit = self.stepper.load()
        self.here = self._orbit.state
        self._noise = thresholds.NOISE * cell.precision.epsilon
        if cell.dynamics.populations:
            dropped = [cell.flag("without_remnants") & rare for rare in remnants(cell, self.peak)]
            self.here = [select(drop, 0, value) for drop, value in zip(dropped, self.here, strict=True)]

    def orbit_from(self, point: Vector) -> Orbit:
        return self._orbit._replace(state=point)

    def noise(self, point: Vector) -> Vector:
        """A variable that vanishes only with its group keeps its digits in a deep crash. Others may be differences."""
        sizes = [[abs(point[k]) for k in group] or self.peak for group in self.cell.dynamics.zero_groups]
        return [reduce(greater, group) * self._noise for group in sizes]

    def widths(self, point: Vector, share: Operand, at_rest: bool = False) -> Vector:
        """Within these a state is at `point`, to the relative tolerance `share` and, unless at rest, the stepper's."""
        widths = moved(self.noise(point), share, self.equations.sizes(point))
        groups = zip(self.cell.dynamics.zero_groups, self.peak, strict=True)
        extents = [reduce(greater, [abs(point[k]) for k in group] or [top]) for group, top in groups]
        return widths if at_rest else moved(widths, self.stepper.tolerance * thresholds.LAP_ERROR, extents)

    def same_point(self, point: Vector) -> Vector:
        return self._or_vanishing(point, self.limits.same_point)

    def rounding(self) -> Vector:
        return self._or_vanishing(self.here, self._noise, at_rest=True)

    def uncertainty(self) -> Vector:
        """How far from a cycle that is only just stable rounding can hold the orbit."""
        return self._or_vanishing(self.here, min(self._noise / self.limits.neutral, self.limits.reach), at_rest=True)

    def close_to_here(self, closeness: Value) -> Vector:
        return select_each(closeness > 0, self._or_vanishing(self.here, closeness), [0] * len(self.here))

    def _or_vanishing(self, point: Vector, share: Operand, at_rest: bool = False) -> Vector:
        """A variable on its way to zero is near enough at any size that it has had lately."""
        return [
            select(top < unit * self.limits.vanishing, top + top + width, width)
            for width, top, unit in zip(self.widths(point, share, at_rest), self.peak, self.scale, strict=True)
        ]


class Scaled(NamedTuple):
    """A product that could leave the range of numbers, as `rest` times 2^`exponent`."""

    rest: Value
    exponent: Value

    def times(self, factor: Value) -> "Scaled":
        (rest,), exponent = rescale_counting([self.rest * factor], self.exponent)
        return Scaled(rest, exponent)


class Monodromy(NamedTuple):
    """The Jacobian of a lap is `matrix` times 2^`exponent`."""

    end: Orbit
    matrix: Matrix
    exponent: Value
    determinant: Scaled


def monodromy(stepper: Stepper, orbit: Orbit, steps: Value) -> Monodromy:
    one, zero = stepper.stage.value(1), stepper.stage.value(0)
    orbit = orbit._replace(tangents=stepper.stage.values(identity(len(orbit.state))))
    with stepper.stride(orbit, steps, exponent=0, determinant=Scaled(one, zero)) as lap:
        columns, lap.exponent = rescale_matrix(lap.orbit.tangents, lap.exponent)
        lap.orbit, lap.determinant = (
            lap.orbit._replace(tangents=columns),
            lap.determinant.times(stepper.determinant(lap.previous, lap.orbit)),
        )
    if stepper.adapts:  # a lap that was given up has no end
        lap.orbit = lap.orbit._replace(state=[select(lap.orbit.steps < steps, math.nan, x) for x in lap.orbit.state])
    return Monodromy(lap.orbit, transposed(lap.orbit.tangents), lap.exponent, lap.determinant)


def newton_step(around: Neighbourhood, newton: SimpleNamespace, residual: Vector) -> Vector:
    """From `newton.point`, with the monodromy `newton.matrix` times 2^`newton.exponent`."""
    factor, limits, is_slow = -power_of_two(newton.exponent), around.limits, newton.tries >= thresholds.NEWTON_STEPS
    # A dying species ends at exactly zero, and neither rounding nor a multiplier of 1 may move it from there.
    absent = [value.equals(0) & miss.equals(0) for value, miss in zip(newton.point, residual, strict=True)]
    system = [
        [select(absent[i] | absent[j], i == j, fma(a, factor, i == j)) for j, a in enumerate(row)]
        for i, row in enumerate(newton.matrix)
    ]
    return [
        select(
            abs(value + move) < select(is_slow, unit * limits.same_point, abs(value) * limits.reach), 0, value + move
        )
        for value, move, unit in zip(newton.point, solve(system, residual), around.scale, strict=True)
    ]


def log2_spectral_radius(cell: Cell, matrix: Matrix, exponent: Value, wanted: Value, enough: Operand) -> Value:
    """Gelfand's formula, by repeated squaring: the same few lines in any dimension. It stops once below `enough`."""
    margin, finest = math.log2(2 * len(matrix)), 2.0**-cell.limits.squarings  # a rescaled entry is below 2

    def is_open(power: SimpleNamespace) -> Value:
        return wanted & (power.weight > finest) & ~(fma(power.weight, margin, power.total) < enough)

    with cell.repeat_while(is_open, matrix=matrix, total=exponent, weight=1) as power:
        power.matrix, more = rescale_matrix(matrix_product(power.matrix, power.matrix), cell.value(0))
        power.weight *= 0.5
        power.total = fma(more, power.weight, power.total)
    return select(all_of(is_finite(entry) for row in power.matrix for entry in row), power.total, math.nan)


def laps_left(cell: Cell, remaining: Value, lap: Value) -> dict[Field[Any], Value]:
    """By these laps a free angle goes on turning after the orbit has stopped."""
    laps = select(cell.flag("without_remnants"), cell.load(LAPS_LEFT), floor((remaining + 0.5) / lap))
    return {LAPS_LEFT: laps} if cell.dynamics.free_angles else {}


def store_cycle(cell: Cell, found: Value, point: Vector, fields: Mapping[Field[Any], Any]) -> None:
    """Stop the orbits for which a cycle is `found`, and leave the others as they are."""
    for field, value in {STATUS: Status.CYCLE, NOW.state: point, **fields}.items():
        cell.store(field, (select_each if field.shape else select)(found, value, cell.load(field)))
