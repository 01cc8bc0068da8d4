"""The stage that looks whether an orbit has reached a cycle, and proves it before the orbit may stop.

A close return only proposes a period. Newton's method then finds the cycle itself, which settles its least period
and its stability however slowly the orbit converges. The orbit is left untouched unless the cycle is accepted.
"""

import math
from dataclasses import dataclass
from functools import reduce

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
)
from lyapmap.kernels.language.lowering import LARGEST_DETERMINANT, Dynamics, MapCode
from lyapmap.kernels.language.statements import Precision, Stage, Value
from lyapmap.kernels.stages.iteration import Status

_NEWTON_STEPS = 10


@dataclass(frozen=True)
class Tolerances:
    close_return: float  # relative distance that proposes a period
    reach: float  # how far from the orbit the cycle may then lie
    same_point: float  # Newton has converged; two points of a cycle are one
    vanishing: float  # a variable this small beside its start may be on its way to zero
    remnant: float  # a population that a cycle keeps this small beside its start may be held up by rounding alone
    neutral: float  # a multiplier's log2 must be below minus this to count as stable
    squarings: int
    longest_unstable: int  # rounding closes any chaotic orbit in the end, so a long exact cycle is still chaos


TOLERANCES = {
    "float64": Tolerances(1e-7, 1e-4, 1e-9, 1e-12, 1e-7, 1e-7, 30, 64),
    "float32": Tolerances(1e-5, 1e-3, 5e-5, 1e-8, 1e-4, 1e-4, 20, 16),
}


def _within(differences: Vector, widths: Vector) -> Value:
    return all_of(abs(difference) <= width for difference, width in zip(differences, widths, strict=True))


def _first_return(code: MapCode, start: Vector, widths: Vector, limit: Value) -> tuple[Value, Vector]:
    """The first number of steps, up to `limit`, that leads back to `start` (or 0), and the point reached."""
    with code.stage.repeat_while(lambda s: ~s.back & (s.steps < limit), x=start, steps=0, back=False) as search:
        search.x = code.step(search.x)
        search.back = _within(code.difference(search.x, start), widths)
        search.steps += 1
    return select(search.back, search.steps, 0), search.x


def _lap(code: MapCode, start: Vector, period: Value) -> tuple[Vector, Matrix, Value, Value]:
    """The end of one lap; the product of its Jacobians, as a matrix and a power of two; and their determinant."""
    first = {"x": start, "product": identity(len(start)), "exponent": 0, "area": 1, "area_exponent": 0, "steps": 0}
    with code.stage.repeat_while(lambda s: s.steps < period, **first) as lap:
        following, jacobian = code.step(lap.x), code.jacobian(lap.x)
        lap.product, lap.exponent = rescale_matrix(matrix_product(jacobian, lap.product), lap.exponent)
        (lap.area,), lap.area_exponent = rescale_counting([lap.area * code.determinant(lap.x)], lap.area_exponent)
        lap.x = following
        lap.steps += 1
    return lap.x, lap.product, lap.exponent, lap.area * power_of_two(lap.area_exponent)


def _log2_spectral_radius(stage: Stage, matrix: Matrix, exponent: Value, wanted: Value, squarings: int) -> Value:
    """Gelfand's formula, by repeated squaring: the same few lines in any dimension."""
    first = {"matrix": matrix, "total": exponent, "weight": 1}
    with stage.repeat_while(lambda s: wanted & (s.weight > 2.0**-squarings), **first) as power:
        power.matrix, more = rescale_matrix(matrix_product(power.matrix, power.matrix), stage.value(0))
        power.weight *= 0.5
        power.total = fma(more, power.weight, power.total)
    return select(all_of(is_finite(entry) for row in power.matrix for entry in row), power.total, math.nan)


def search_stage(dynamics: Dynamics, precision: Precision) -> Stage:
    stage = Stage("search", "Look for a cycle, and stop the orbit if it is stable or exact.", precision)
    size, limits = dynamics.dimension, TOLERANCES[precision.name]
    code = MapCode(stage, dynamics)
    here, peak, scale = (stage.load_all(name, size) for name in ("x", "peak", "scale"))
    # A population is known to its last digit however small it is. Other variables may be differences of larger ones.
    noise = stage.value(0) if dynamics.populations else reduce(greater, peak) * (16 * precision.epsilon)

    def same_point(point: Vector) -> Vector:
        return [fma(extent, limits.same_point, noise) for extent in code.sizes(point)]

    stage.comment("a close return")
    closeness = stage.argument("closeness")
    widths = [
        select(top < unit * limits.vanishing, top + top, extent * closeness) + noise
        for extent, top, unit in zip(code.sizes(here), peak, scale, strict=True)
    ]
    widths = select_each(closeness > 0, widths, [0] * size)
    lag, returned = _first_return(code, here, widths, stage.argument("longest"))
    exact = (lag > 0) & all_of(a.equals(b) for a, b in zip(returned, here, strict=True))

    stage.comment("Newton's method on the lap")
    reach = [
        (extent + greater(top, unit)) * stage.argument("reach")
        for extent, top, unit in zip(code.sizes(here), peak, scale, strict=True)
    ]
    first = {"point": here, "product": identity(size), "exponent": 0, "converged": False, "near": lag > 0, "tries": 0}
    with stage.repeat_while(lambda s: s.near & ~s.converged & (s.tries < _NEWTON_STEPS), **first, area=0) as newton:
        busy = newton.near & ~newton.converged
        end, newton.product, newton.exponent, newton.area = _lap(code, newton.point, select(busy, lag, 0))
        residual = code.difference(end, newton.point)
        factor = -power_of_two(newton.exponent)
        system = [[fma(a, factor, i == j) for j, a in enumerate(row)] for i, row in enumerate(newton.product)]
        moves = select_each(exact, [0] * size, solve(system, residual))
        moved = []
        for value, move, miss, unit in zip(newton.point, moves, residual, scale, strict=True):
            # A dying species ends at exactly zero, and rounding in the solver must not revive it.
            absent = value.equals(0) & miss.equals(0) & (abs(move) < unit * limits.same_point)
            moved.append(select(absent | (abs(value + move) < abs(value) * limits.reach), 0, value + move))
        newton.converged = _within([a - b for a, b in zip(moved, newton.point, strict=True)], same_point(moved))
        if dynamics.populations:  # beside a huge entry, such as the slope of sqrt(y), the solver can overlook y's decay
            newton.converged &= _within(residual, [extent * limits.reach for extent in code.sizes(newton.point)])
        newton.near = _within([a - b for a, b in zip(moved, here, strict=True)], reach)
        newton.point = moved
        newton.tries += 1
    found = newton.converged & newton.near

    stage.comment("stability")
    radius = _log2_spectral_radius(stage, newton.product, newton.exponent, found, limits.squarings)
    # A cycle further away is taken only if the orbit has been contracting at that cycle's own rate.
    mismatch = fma(stage.load("growth_0"), stage.argument("per_step"), radius / lag * -math.log(2))
    attracts = (radius < -limits.neutral) & ~(
        stage.flag("checks_rate") & (abs(mismatch) > stage.load("rate_tolerance"))
    )
    if size <= LARGEST_DETERMINANT:
        # Rounding moves a double multiplier by the root of its own size, but an attractor must shrink areas too.
        attracts &= abs(newton.area) < 1 - limits.neutral / 2
    found &= attracts | (exact & (lag <= stage.argument("longest_unstable")))

    stage.comment("the least period")
    period, _ = _first_return(code, newton.point, same_point(newton.point), select(found, lag, 0))
    stage.store("period", select(found, select(period > 0, period, lag), 0))
    stage.store("status", select(found, Status.CYCLE, stage.load("status")))
    stage.store_all("x", select_each(found, code.wrapped(newton.point, limits.same_point), here))
    return stage
