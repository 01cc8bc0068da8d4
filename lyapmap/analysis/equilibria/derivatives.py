"""A map and its exact derivatives, evaluated on arrays whose last axis is the state."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapmap.formulas.calculus import differentiate
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import COMPARISONS, ONE, ZERO, Expr, apply, in_order
from lyapmap.formulas.functions import FUNCTIONS
from lyapmap.formulas.rounding import rounding_bounds
from lyapmap.maps.model import Map, formulas_of
from lyapmap.maps.residuals import check_autonomous, displacements, moduli

Array = NDArray[Any]
Values = Mapping[str, Any]  # parameters that differ from the model's; each broadcasts against state[..., 0]


class Table:
    """Formulas laid out as an array, which follows the leading axes of the state."""

    def __init__(self, model: Map, formulas: Sequence[Expr], shape: tuple[int, ...] | None = None) -> None:
        position = {formula: index for index, formula in enumerate(dict.fromkeys(formulas))}
        self._model, self._evaluate = model, Evaluator(list(position))
        self._layout = np.array([position[formula] for formula in formulas], int).reshape(shape or len(formulas))

    def __call__(self, state: Array, values: Values) -> Array:
        variables = {name: state[..., index] for index, name in enumerate(self._model.variables)}
        results = self._evaluate({**self._model.params, **values, **variables})
        table = np.empty((*state.shape[:-1], len(results)))
        for index, result in enumerate(results):
            table[..., index] = result
        return table[..., self._layout]


class Derivatives:
    """`first` and `second` are taken by the variables and then the parameters `names`; `third` by the variables."""

    def __init__(self, model: Map, names: Sequence[str] = ()) -> None:
        check_autonomous(formulas_of(model))
        self.model, self.names = model, tuple(names)
        self._formulas = formulas = formulas_of(model)
        self._known: dict[tuple[str, ...], Sequence[Expr]] = {(): formulas.step}
        self.step = Table(model, formulas.step)
        self.first = self._tensor((*model.variables, *names), 1)
        self.moduli = Table(model, moduli(formulas_of(model)))
        self.angles = np.array([modulus is not ZERO for modulus in moduli(formulas_of(model))])
        self.start = Table(model, [formulas.start.get(name, ONE) for name in model.variables])
        self.closed_forms = {label: Table(model, point) for label, point in formulas.fixed_points.items()}
        nodes = [node for node in in_order(formulas.typed_step) if not node.symbols.isdisjoint(model.variables)]
        calls = [(FUNCTIONS[node.op], node) for node in nodes if node.op in FUNCTIONS]
        self.exponentials = Table(model, [node for function, node in calls if function.decays])
        kinks = [function.kink(*node.args) for function, node in calls if function.kink]
        kinks += [node.args[0] - node.args[1] for node in nodes if node.op in COMPARISONS]
        jumps = [function.branch(node, *node.args) for function, node in calls if function.branch]
        self.kinks = Table(model, kinks)  # zero on a kink
        self.piece = Table(model, [*(apply("sign", kink) for kink in kinks), *jumps])  # constant where F is smooth

    @cached_property
    def second(self) -> Table:
        return self._tensor((*self.model.variables, *self.names), 2)

    @cached_property
    def third(self) -> Table:
        return self._tensor(self.model.variables, 3)

    @cached_property
    def _moves_and_bounds(self) -> Table:
        moves = displacements(formulas_of(self.model))
        return Table(self.model, [*moves, *rounding_bounds(moves)], (2, len(moves)))

    @cached_property
    def _steps_and_bounds(self) -> Table:
        step = self._formulas.step
        return Table(self.model, [*step, *rounding_bounds(step)], (2, len(step)))

    def _tensor(self, names: Sequence[str], order: int) -> Table:
        columns = [self._derivative(tuple(sorted(by))) for by in itertools.product(names, repeat=order)]
        entries = [column[row] for row in range(self.model.dimension) for column in columns]
        return Table(self.model, entries, (self.model.dimension, *[len(names)] * order))

    def _derivative(self, by: tuple[str, ...]) -> Sequence[Expr]:
        if by not in self._known:
            self._known[by] = differentiate(self._derivative(by[:-1]), by[-1])
        return self._known[by]

    def residual(self, cycles: Array, values: Values) -> tuple[Array, Array]:
        """F(x[k]) - x[k + 1] for cycles of shape (..., period, dimension), and its rounding bound in epsilons."""
        if cycles.shape[-2] == 1:
            table = self._moves_and_bounds(cycles, values)
            return table[..., 0, :], table[..., 1, :]
        table, following = self._steps_and_bounds(cycles, values), np.roll(cycles, -1, axis=-2)
        return self.shortest(table[..., 0, :] - following, values), table[..., 1, :] + np.abs(following)

    def shortest(self, difference: Array, values: Values) -> Array:
        """A difference of states, with angles taken the short way round."""
        if not self.angles.any():
            return difference
        turn = np.where(self.angles, self.moduli(difference, values), 1.0)
        return np.where(self.angles, difference - turn * np.round(difference / turn), difference)

    def reduced(self, state: Array, values: Values) -> Array:
        """The state with its angles in [0, modulus). An angle within rounding of a whole turn is 0."""
        if not self.angles.any():
            return state
        turn = np.where(self.angles, self.moduli(state, values), 1.0)
        angle = state % turn
        return np.where(self.angles, np.where(np.abs(angle / turn - 0.5) > 0.5 - 1e-13, 0.0, angle), state)

    def size(self, values: Values, count: int) -> Array:
        """A first idea of each variable's magnitude, from the start, in the shape (count, 1, dimension)."""
        blank = np.zeros((count, 1, self.model.dimension))
        size = np.abs(np.where(self.angles, self.moduli(blank, values), self.start(blank, values)))
        return np.where(np.isfinite(size) & (size > 0), size, 1.0)


def monodromy(jacobians: Array) -> Array:
    """The Jacobian of a whole turn of a cycle, from those at its points: (..., period, d, d) to (..., d, d)."""
    product = jacobians[..., 0, :, :]
    for k in range(1, jacobians.shape[-3]):
        product = jacobians[..., k, :, :] @ product
    return product


def shooting_matrix(jacobians: Array, following: Array | float = 1.0) -> Array:
    """The derivative of F(x[k]) - following * x[k + 1] by all points of each cycle in a batch."""
    count, period, dimension, _ = jacobians.shape
    matrix = np.zeros((count, period, dimension, period, dimension))
    point, variable = np.arange(period)[:, None], np.arange(dimension)
    matrix[:, point[..., None], variable[:, None], point[..., None], variable] = jacobians
    matrix[:, point, variable, (point + 1) % period, variable] -= following
    return matrix.reshape(count, period * dimension, period * dimension)


def take(values: Values, which: Any) -> Values:
    return {name: value[which] for name, value in values.items()}
