"""The solver for the interior point of any map in the analysis. Under forcing that is a cycle, seen at n = 0."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from lyapmap.analysis.equilibria import search, shooting
from lyapmap.analysis.equilibria.criteria import criterion_of
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, by_cycle, take
from lyapmap.formulas.expression import ZERO, Expr, number, substitute, symbol
from lyapmap.systems.equilibrium import Cells, InteriorSolver
from lyapmap.systems.system import STEP_NUMBER, Formulas

_ITERATIONS = 12  # from the point of the mean map
_BLIND_GUESSES = 3  # each costs the formulas of a whole period, and the mean map has had them all


def stroboscopic_map(model: Formulas) -> Formulas:
    """The map of one forcing period. Each step's nodes are shared, so its size is in proportion to the period."""
    if not model.uses_clock:
        return model
    state: list[Expr] = [symbol(name) for name in model.variables]
    for n in range(model.forcing_steps):
        state = substitute(model.step, {**dict(zip(model.variables, state, strict=True)), STEP_NUMBER: number(n)})
    return replace(model, step=tuple(state), uses_clock=False, forcing_period=None)


def _mean_map(model: Formulas) -> Formulas:
    steps = [substitute(model.step, {STEP_NUMBER: number(n)}) for n in range(model.forcing_steps)]
    step = tuple(sum(values, ZERO) / len(steps) for values in zip(*steps, strict=True))
    return replace(model, step=step, uses_clock=False, forcing_period=None, fixed_points={})


def held(system: Derivatives, derive: Callable[[Formulas], Formulas] = stroboscopic_map) -> Formulas:
    """A map that is made from the system's own, and then held to its levels: once, and not at every step."""
    return replace(system.levels, model=derive(system.levels.model)).held_map()


def interior_solver(system: Derivatives, *, reproducible: bool = False) -> InteriorSolver:
    if system.formulas.uses_clock:
        return _ForcedSolver(system)
    return InteriorSolver(system.formulas, reproducible=reproducible)


class _ForcedSolver(InteriorSolver):
    """A stroboscopic map has many fixed points, and Newton's method needs to start near the one that is meant."""

    def __init__(self, system: Derivatives) -> None:
        super().__init__(held(system), reproducible=False)
        self._system, self._of_mean_map = system, InteriorSolver(held(system, _mean_map), reproducible=False)

    def guesses(self, cells: Cells, count: int) -> Iterator[Array]:
        """First the cycle that grows out of the mean map's point, and then where the start's orbit goes."""
        system, values = self._system, by_cycle(cells)
        steady = np.repeat(self._of_mean_map.search(cells, count)[0].T[:, None], system.forcing_steps, axis=1)
        with np.errstate(all="ignore"):
            cycles = [
                shooting.newton(system, take(values, part), steady[part], _ITERATIONS)
                for part in search.batches(steady)
            ]
        yield np.concatenate(cycles)[:, 0].T
        with np.errstate(all="ignore"):
            starts = self.first_guess(cells, count).T[:, None]
            ends = criterion_of(system.model).attractor_guesses(system, values, starts, system.forcing_steps)
        yield ends[:, 0].T
        yield from islice(super().guesses(cells, count), _BLIND_GUESSES)
