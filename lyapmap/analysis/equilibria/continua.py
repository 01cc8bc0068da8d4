"""The points of a line or a surface of fixed points, each known by its values of the variables that are free on it."""

from collections.abc import Collection, Sequence

import numpy as np

from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values, take
from lyapmap.formulas.rounding import EPSILON
from lyapmap.systems.equilibrium import SOLVED_SLACK

_ITERATIONS, _CONVERGED = 40, 1e-13  # the last step, beside each variable's size
_ASIDE = 0.0137  # of that size; no isolated point lies at such an arbitrary value


def free_variables(system: Derivatives, guesses: Array, values: Values, first: Collection[int]) -> list[int]:
    """Those that can be moved while a fixed point remains, at each guess. The variables `first` are preferred."""
    free: list[int] = []
    aside = _ASIDE * system.size(values, len(guesses)) * np.sqrt(np.arange(system.model.dimension) + 1)
    for index in dict.fromkeys([*first, *reversed(range(system.model.dimension))]):
        moved = guesses + aside * np.isin(np.arange(system.model.dimension), [*free, index])
        if np.isfinite(member(system, moved, values, [*free, index])).all():
            free.append(index)
    return free


@np.errstate(all="ignore")
def member(system: Derivatives, guesses: Array, values: Values, free: Sequence[int]) -> Array:
    """The fixed point with the free variables of each guess (count, 1, d), by the Gauss-Newton method; or NaN."""
    states, size, dimension = guesses.astype(float), system.size(values, len(guesses)), system.model.dimension
    solved, active = ~np.isin(np.arange(dimension), free), np.arange(len(states))
    for _ in range(_ITERATIONS):
        here, cells = states[active], take(values, active)
        slopes = (system.first(here, cells)[:, 0] - system.terms.neutral * np.eye(dimension)) * size[active] * solved
        inverse = np.linalg.pinv(np.nan_to_num(slopes, posinf=0, neginf=0))
        step = solved * (inverse @ system.residual(here, cells)[0].mT).mT
        states[active] -= step * size[active]
        if not len(active := active[np.abs(step).max((1, 2)) > _CONVERGED]):
            break
    states[solved & (np.abs(states) < _CONVERGED * size)] = 0
    residual, bound = system.residual(states, values)
    is_fixed = (np.abs(residual) <= SOLVED_SLACK * EPSILON * bound) & np.isfinite(bound)
    return np.where((is_fixed & ((states >= 0) | ~system.per_head)).all(2, keepdims=True), states, np.nan)
