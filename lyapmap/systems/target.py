"""The fixed point that a control aims at, as part of a formula: a function of the parameters with exact derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lyapmap.formulas.calculus import jacobian
from lyapmap.formulas.expression import Expr, solved, substitute, symbol
from lyapmap.formulas.linear import dot, solution_of
from lyapmap.systems.equilibrium import INTERIOR, Array, InteriorSolver
from lyapmap.systems.system import Formulas


@dataclass(frozen=True)
class Target:
    """The interior fixed point of the map `step`; NaN where it has none.

    Equal targets make equal expressions, so changing a parameter's value compiles nothing anew.
    """

    names: tuple[str, ...]
    variables: tuple[str, ...]
    step: tuple[Expr, ...]
    guess: tuple[Expr, ...]
    closed_form: tuple[Expr, ...]  # empty if none is known
    populations: bool
    _latest: dict[str, Any] = field(default_factory=dict, compare=False)

    @cached_property
    def parameters(self) -> list[str]:
        used = {name for formula in (*self.step, *self.guess, *self.closed_form) for name in formula.symbols}
        return sorted(used - set(self.variables))

    @cached_property
    def _model(self) -> Formulas:
        points = {INTERIOR: self.closed_form} if self.closed_form else {}
        params, guess = dict.fromkeys(self.parameters, 0.0), dict(zip(self.variables, self.guess, strict=True))
        return Formulas("the target", self.variables, params, self.step, guess, self.populations, points)

    @cached_property
    def _solver(self) -> InteriorSolver:
        return InteriorSolver(self._model)

    def coordinates(self, arguments: Sequence[Expr] = ()) -> list[Expr]:
        arguments = arguments or [symbol(name) for name in self.parameters]
        return [solved(self, index, arguments) for index in range(len(self.variables))]

    def __call__(self, *values: Array) -> Array:
        # Each coordinate, and each table of derivatives, asks for the same point in turn.
        key = [(np.shape(value), np.asarray(value).tobytes()) for value in values]
        known_key, state = self._latest.get("solution", (None, None))
        if known_key != key:
            state = self._solver.solve(dict(zip(self.parameters, values, strict=True)))
            state.flags.writeable = False
            self._latest["solution"] = key, state
        return np.asarray(state)

    def slopes(self, arguments: Sequence[Expr], changes: Sequence[Expr]) -> list[Expr]:
        point = self.coordinates(arguments)
        at = dict(zip([*self.parameters, *self.variables], [*arguments, *point], strict=True))

        def change_of(formulas: Sequence[Expr]) -> list[Expr]:
            return [dot(substitute(row, at), changes) for row in jacobian(formulas, self.parameters)]

        if self.closed_form:
            return change_of(self.closed_form)
        # The implicit function theorem. Rates per head stay regular where a species is about to vanish.
        residuals = self._model.growth_rates() if self.populations else self._model.displacements()
        matrix = substitute([entry for row in jacobian(residuals, self.variables) for entry in row], at)
        return solution_of(matrix, [-change for change in change_of(residuals)])
