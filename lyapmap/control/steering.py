"""The map that a control works on, its interior fixed point, and whether one input can steer it near there."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lyapmap.errors import InputError
from lyapmap.formulas.calculus import differentiate
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import ONE, ZERO, Expr
from lyapmap.formulas.rounding import EPSILON, rounding_bounds
from lyapmap.models.loading import ModelLike, load_model
from lyapmap.models.model import Model, formulas_of
from lyapmap.models.values import Given, known_name, with_values
from lyapmap.systems.equilibrium import Array, interior_fixed_point

_SLACK = 1e4  # the point has rounding errors of its own


def load_map(source: ModelLike) -> Model:
    """As `load_model`, but a flow is refused."""
    model = load_model(source)
    if formulas_of(model).time_step:
        raise InputError(
            f"{model.name} is a flow, and these controls act on the steps of a map. Make a map of it first, with "
            "lm.discretize or `lyapmap discretize`; or write a control term into its rates and analyse that flow."
        )
    return model


@dataclass(frozen=True, eq=False)
class Controllability:
    """A map near its interior fixed point `state`: a deviation z and an input u lead to J z + B u.

    jacobian: J.
    input:    B.
    matrix:   [B, JB, ..., J^(d-1) B].
    rank:     of `matrix`. The multipliers can be put anywhere if it is the map's dimension d.
    """

    state: dict[str, float]
    jacobian: Array
    input: Array
    matrix: Array
    rank: int

    @property
    def determinant(self) -> float:
        return float(np.linalg.det(self.matrix))


def controllability(model: ModelLike, through: str, *, params: Given = None) -> Controllability:
    """Kalman's test for an input `through` a parameter (as in OGY) or added to a variable (as in state feedback)."""
    model = with_values(load_map(model), params)
    through, formulas = known_name(model, through, variables=True), formulas_of(model)
    state = target_state(model)
    if through in model.params:
        column = differentiate(formulas.step, through)
    else:
        column = [ONE if name == through else ZERO for name in model.variables]
    jacobian, response = jacobian_at(model, state), values_at(model, column, state)
    return Controllability(state, jacobian, response, *krylov(jacobian, response))


def target_state(model: Model) -> dict[str, float]:
    """The interior fixed point at the model's own parameters, or an InputError."""
    state = interior_fixed_point(formulas_of(model), {})
    if np.isnan(state).any():
        values = ", ".join(f"{name}={value:g}" for name, value in model.params.items())
        raise InputError(
            f"{model.name} has no interior fixed point to aim at{f' for {values}' if values else ''}. "
            "Choose parameters at which it has one."
        )
    return dict(zip(model.variables, state.tolist(), strict=True))


def jacobian_at(model: Model, state: Mapping[str, float]) -> Array:
    return np.array([values_at(model, row, state) for row in formulas_of(model).jacobian])


def values_at(model: Model, formulas: list[Expr], state: Mapping[str, float]) -> Array:
    """Derivatives at a fixed point. What is no larger than its own rounding error is zero, as it may decide a rank."""
    results = Evaluator([*formulas, *rounding_bounds(formulas)])({**model.params, **state})
    values, bounds = np.array(results, float).reshape(2, -1)
    if not np.isfinite(values).all():
        raise InputError(
            f"{model.name} has no finite derivative at its interior fixed point, so it has no linear part."
        )
    return np.where(np.isfinite(bounds) & (np.abs(values) <= _SLACK * EPSILON * bounds), 0.0, values)


def krylov(jacobian: Array, response: Array) -> tuple[Array, int]:
    """[B, JB, ...] and its rank, which does not depend on the units of the variables."""
    matrix, sizes = (
        np.column_stack([np.linalg.matrix_power(a, power) @ b for power in range(len(b))])
        for a, b in ((jacobian, response), (np.abs(jacobian), np.abs(response)))
    )
    scaled = matrix
    for axis in (1, 0, 1):
        largest = np.where(sizes.any(axis, keepdims=True), sizes.max(axis, keepdims=True), 1.0)
        scaled, sizes = scaled / largest, sizes / largest
    return matrix, int(np.linalg.matrix_rank(scaled, tol=_SLACK * EPSILON))
