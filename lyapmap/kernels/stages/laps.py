"""What the searches for cycles share: the orbit that they begin from, a lap's matrix, and Newton's step."""

import math
from dataclasses import dataclass
from functools import reduce
from types import SimpleNamespace

from lyapmap.kernels.language.arithmetic import (
    Matrix,
    Vector,
    all_of,
    fma,
    greater,
    identity,
    is_finite,
    matrix_product,
    power_of_two,
    rescale_counting,
    rescale_matrix,
    select,
    select_each,
    solve,
    transposed,
)
from lyapmap.kernels.language.lowering import Dynamics
from lyapmap.kernels.language.map_code import MapCode
from lyapmap.kernels.language.statements import Operand, Stage, Value, numbered
from lyapmap.kernels.stages.counting import Counted
from lyapmap.kernels.stages.fates import Status, limits_of, start_scale
from lyapmap.kernels.stages.species import CarefulCode

NEWTON_STEPS = 10
RESTING_LAP = 32  # the steps that count as a lap of a flow's equilibrium; in one, too little would happen
_NOISE = 16  # roundings by which a state may be off


@dataclass(frozen=True)
class Search(Counted):
    longest: int
    closeness: float  # of a return; 0 asks for the same bits
    reach: float
    longest_unstable: int
    count: int = 0  # steps to the end of the run
    without_remnants: bool = False
    from_afar: bool = False  # the cycle is taken only if the orbit has been contracting at that cycle's own rate


def remnants(stage: Stage, peak: Vector) -> Vector:
    """Rounding can hold a dying population up for ever: 1 - exp(-y) is a multiple of 1e-16, however small y is."""
    units = [select(start.equals(0), 1, abs(start)) for start in stage.load_all("start", len(peak))]
    return [(top > 0) & (top < unit * limits_of(stage).remnant) for top, unit in zip(peak, units, strict=True)]


def within(differences: Vector, widths: Vector) -> Value:
    return all_of(abs(difference) <= width for difference, width in zip(differences, widths, strict=True))


class Orbit:
    """The state that a search begins from, and the sizes that its distances are measured against."""

    def __init__(self, stage: Stage, dynamics: Dynamics) -> None:
        self.stage, self.limits, self.time, size = stage, limits_of(stage), stage.load("time"), dynamics.dimension
        self.here = stage.load_all("x", size)
        self.peak = stage.load_all("peak", size)
        self.scale = start_scale(stage, size)
        # What stays at exactly zero cannot invade, so it has no say in whether the orbit ends on a cycle.
        absent = [top.equals(0) if dynamics.populations else stage.value(False, "mask") for top in self.peak]
        self.code = CarefulCode(stage, dynamics, absent, invades=False)
        # A population is known to its last digit however small it is. Others may be differences of larger variables.
        self.noise = (
            stage.value(0) if dynamics.populations else reduce(greater, self.peak) * (_NOISE * stage.precision.epsilon)
        )
        if dynamics.populations:
            dropped = [stage.flag("without_remnants") & rare for rare in remnants(stage, self.peak)]
            self.here = [select(drop, 0, value) for drop, value in zip(dropped, self.here, strict=True)]

    @property
    def shortest_lap(self) -> Value:
        return self.stage.value(RESTING_LAP) if self.code.dynamics.is_autonomous_flow else self.code.season

    def same_point(self, point: Vector, vanishing: bool = False) -> Vector:
        widths = [fma(extent, self.limits.same_point, self.noise) for extent in self.code.sizes(point)]
        return self._or_vanishing(widths) if vanishing else widths

    def rounding(self) -> Vector:
        share = _NOISE * self.stage.precision.epsilon
        return self._or_vanishing([fma(extent, share, self.noise) for extent in self.code.sizes(self.here)])

    def close_to_here(self, closeness: Value) -> Vector:
        widths = self._or_vanishing([fma(extent, closeness, self.noise) for extent in self.code.sizes(self.here)])
        return select_each(closeness > 0, widths, [0] * len(widths))

    def _or_vanishing(self, widths: Vector) -> Vector:
        """A variable on its way to zero is near enough at any size that it has had lately."""
        return [
            select(top < unit * self.limits.vanishing, top + top + self.noise, width)
            for width, top, unit in zip(widths, self.peak, self.scale, strict=True)
        ]

    def first_return(self, start: Vector, widths: Vector, limit: Value) -> Value:
        """The first number of steps, up to `limit`, that leads back to `start`; or 0."""
        first = {"x": start, "time": self.time, "steps": 0, "back": False}
        with self.stage.repeat_while(lambda s: ~s.back & (s.steps < limit), **first) as search:
            self.code.advance(search)
            search.back = within(self.code.difference(search.x, start), widths)
            if self.code.dynamics.forcing_period:
                search.back &= search.time.equals(self.time)
            search.steps += 1
            if self.code.dynamics.is_autonomous_flow:
                search.back &= search.steps.equals(limit)
        return select(search.back, search.steps, 0)


def go_round(code: MapCode, lap: SimpleNamespace) -> None:
    """One step of a lap that multiplies up its Jacobians, and their determinants, each with a power of two apart."""
    add_to_area(code, lap)
    columns = code.advance(lap, transposed(lap.product))
    lap.product, lap.exponent = rescale_matrix(transposed(columns), lap.exponent)


def add_to_area(code: MapCode, lap: SimpleNamespace) -> None:
    (lap.area,), lap.area_exponent = rescale_counting([lap.area * code.determinant(lap.x, lap.time)], lap.area_exponent)


def start_of_lap(size: int) -> dict[str, object]:
    return {"product": identity(size), "exponent": 0, "area": 1, "area_exponent": 0}


def newton_step(orbit: Orbit, newton: SimpleNamespace, residual: Vector) -> Vector:
    factor, limits, is_slow = -power_of_two(newton.exponent), orbit.limits, newton.tries >= NEWTON_STEPS
    # A dying species ends at exactly zero, and neither rounding nor a multiplier of 1 may move it from there.
    absent = [value.equals(0) & miss.equals(0) for value, miss in zip(newton.point, residual, strict=True)]
    system = [
        [select(absent[i] | absent[j], i == j, fma(a, factor, i == j)) for j, a in enumerate(row)]
        for i, row in enumerate(newton.product)
    ]
    return [
        select(
            abs(value + move) < select(is_slow, unit * limits.same_point, abs(value) * limits.reach), 0, value + move
        )
        for value, move, unit in zip(newton.point, solve(system, residual), orbit.scale, strict=True)
    ]


def log2_spectral_radius(stage: Stage, matrix: Matrix, exponent: Value, wanted: Value, enough: Value) -> Value:
    """Gelfand's formula, by repeated squaring: the same few lines in any dimension. It stops once below `enough`."""
    margin, finest = math.log2(2 * len(matrix)), 2.0 ** -limits_of(stage).squarings  # a rescaled entry is below 2

    def is_open(power: SimpleNamespace) -> Value:
        return wanted & (power.weight > finest) & ~(fma(power.weight, margin, power.total) < enough)

    with stage.repeat_while(is_open, matrix=matrix, total=exponent, weight=1) as power:
        power.matrix, more = rescale_matrix(matrix_product(power.matrix, power.matrix), stage.value(0))
        power.weight *= 0.5
        power.total = fma(more, power.weight, power.total)
    return select(all_of(is_finite(entry) for row in power.matrix for entry in row), power.total, math.nan)


def store_cycle(stage: Stage, found: Value, point: Vector, **fields: Operand) -> None:
    """Stop the orbits for which a cycle is `found`, and leave the others as they are."""
    fields |= zip(numbered("x", len(point)), point, strict=True)
    for name, value in {"status": Status.CYCLE, **fields}.items():
        stage.store(name, select(found, value, stage.load(name)))
