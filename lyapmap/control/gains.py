"""Which gains stabilise the target of a controlled map: pole placement, marginal lines, and regions over any axes."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.analysis.equilibria.chosen_point import chunks
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.multipliers import StabilityClass, eigenvalues, multipliers_at
from lyapmap.analysis.equilibria.stability import stability, system_over
from lyapmap.control.schemes import uncontrolled
from lyapmap.control.steering import jacobian_at, krylov, load_map, target_state, values_at
from lyapmap.errors import ConvergenceError, InputError
from lyapmap.formulas.calculus import differentiate
from lyapmap.models.loading import ModelLike
from lyapmap.models.model import Model, formulas_of, model_from_dict
from lyapmap.models.values import Given, checked_axes, with_values
from lyapmap.systems.system import STEP_NUMBER

if TYPE_CHECKING:
    import xarray as xr

_BOUNDARIES = ("plus_one", "minus_one", "unit_pair")
_LONG_AFTER = 1e300  # a step number past any switch
_SAME_INPUT = 1e-9
_STARTS, _START_RANGE = 40, (-0.25, 1.25)  # of the box of stabilising gains
_ROOT_TOLERANCE, _PLACED, _FAR_OFF = 1e-13, 1e-10, 1e300
_LARGEST_POLE, _REAL = 1e6, 1e-12
_CANCELLED = 1e-14

_OUTPUTS = ("stable", "margin", "boundary")
_CELLS_A_SIDE = 401
_BEYOND_WEIGHT, _BEYOND_BOX = 1.1, 0.15  # how far the default axes reach past what they must show


def switched_on(model: ModelLike, params: Given) -> Model:
    """A controlled map, as it is once its control has been switched on."""
    model = with_values(load_map(model), params)
    uncontrolled(model)
    if formulas_of(model).forcing_steps:  # so it has no switch
        formulas_of(model).check_autonomous()
        return model
    return model_from_dict(model.to_dict() | {"definitions": {**model.definitions, STEP_NUMBER: _LONG_AFTER}})


def control_parameters(model: Model) -> list[str]:
    """The gains, or the weight, of the control that was added last."""
    own = {name for formula in formulas_of(uncontrolled(model)).step for name in formula.symbols}
    added = [name for name in model.params if name not in own]
    for name in reversed(added):
        prefix = name.removesuffix(f"gain_{model.variables[0]}")
        gains = [f"{prefix}gain_{variable}" for variable in model.variables]
        if set(gains) <= set(added):
            return gains
        if name.endswith("weight"):
            return [name]
    raise InputError(f"{model.name} has neither the weight nor the gains that lm.control adds to a map.")


def _has_weight(model: Model) -> bool:
    return not control_parameters(model)[0].endswith(f"gain_{model.variables[0]}")


class _Response:
    """The Jacobian at the target, which is `open_loop` plus the sum of gains[k] * slopes[k] in every scheme."""

    def __init__(self, model: Model) -> None:
        self.model, self.names = model, control_parameters(model)
        if _has_weight(model):
            raise InputError(f"{model.name} has a weight and no gains; hybrid_bound gives the weights that stabilise.")
        idle = with_values(model, dict.fromkeys(self.names, 0))
        state, rows = target_state(idle), formulas_of(idle).jacobian
        self.open_loop = jacobian_at(idle, state)
        self.slopes = np.array([[values_at(idle, differentiate(row, by), state) for row in rows] for by in self.names])
        # With one input B, the Jacobian is J - B gains.
        column = -self.slopes[0, :, 0]
        single = -np.einsum("i,kj->kij", column, np.eye(model.dimension))
        self.input = column if np.allclose(self.slopes, single, rtol=_SAME_INPUT, atol=0) else None

    def jacobian(self, gains: Array) -> Array:
        return np.asarray(self.open_loop + np.tensordot(gains, self.slopes, 1))

    def box(self) -> Array:
        """A (low, high) for each gain, which holds the gains that stabilise."""
        size = self.model.dimension
        if self.input is not None and krylov(self.open_loop, self.input)[1] == size:
            # The stable polynomials lie in the simplex of those whose roots are all 1 or -1.
            corners = np.array([self.place(np.poly([1] * k + [-1] * (size - k))) for k in range(size + 1)])
            return np.column_stack([corners.min(axis=0), corners.max(axis=0)])
        strength = np.abs(self.slopes).max(axis=(1, 2))
        strength[strength == 0] = 1
        diagonal, effect = np.diag(self.open_loop), -np.einsum("kkk->k", self.slopes)
        centre = np.divide(diagonal, effect, out=np.zeros(size), where=effect != 0)
        reach = 1 + np.sqrt(np.abs(self.open_loop * self.open_loop.T).sum(axis=1) - diagonal**2)
        return np.asarray(centre[:, None] + np.outer(reach / strength, [-1, 1]))

    def place(self, polynomial: Array) -> Array:
        """The gains that give the Jacobian this characteristic polynomial."""
        if self.input is None:
            return self._search(polynomial)
        matrix, rank = krylov(self.open_loop, self.input)
        if rank < len(matrix):
            raise InputError(
                f"the multipliers of {self.model.name} cannot all be placed: the controllability matrix has rank "
                f"{rank}, not {len(matrix)}. Act through another parameter or variable."
            )
        terms = (c * np.linalg.matrix_power(self.open_loop, power) for power, c in enumerate(polynomial[::-1]))
        return np.asarray(np.linalg.solve(matrix, sum(terms))[-1])  # Ackermann's formula

    def _search(self, polynomial: Array) -> Array:
        """With an input for each variable the equations are not linear; the gentlest solution is taken."""
        from scipy.optimize import root

        def error(position: Array) -> Array:
            matrix = self.jacobian(low + position * (high - low))
            return np.poly(matrix)[1:].real - polynomial[1:] if np.isfinite(matrix).all() else polynomial[1:] + _FAR_OFF

        low, high = self.box().T
        starts = np.random.default_rng(0).uniform(*_START_RANGE, (_STARTS, len(low)))
        with np.errstate(all="ignore"):
            ends = [root(error, start, tol=_ROOT_TOLERANCE).x for start in starts]
            found = [low + end * (high - low) for end in ends if np.abs(error(end)).max() < _PLACED]
        if not found:
            raise ConvergenceError(
                f"no real gains were found that give {self.model.name} these multipliers. Exponential control changes "
                "only the diagonal of the Jacobian, so some are out of its reach; try others, or feedback or OGY."
            )
        return np.asarray(min(found, key=lambda gains: float(np.linalg.norm(gains / (high - low)))))


def place_poles(model: ModelLike, poles: Sequence[complex] | None = None, *, params: Given = None) -> dict[str, float]:
    """The gains that give the target of a controlled map the multipliers `poles`; by default all zero (deadbeat).

    The result can be passed on as `params=`. Complex poles come in conjugate pairs.
    """
    response = _Response(switched_on(model, params))
    size = response.model.dimension
    try:
        wanted = np.zeros(size) if poles is None else np.atleast_1d(np.asarray(poles, complex))
    except (TypeError, ValueError):
        raise InputError(f"poles must be numbers, such as [0.5, -0.2], not {poles!r}.") from None
    if wanted.shape != (size,) or not (np.abs(wanted) < _LARGEST_POLE).all():
        raise InputError(f"{response.model.name} needs {size} poles, one for each variable, each below 1e6 in size.")
    if not np.allclose(np.poly(wanted).imag, 0, rtol=0, atol=_REAL):
        raise InputError("complex poles must come in conjugate pairs, or the gains would not be real.")
    return dict(zip(response.names, (response.place(np.poly(wanted).real) + 0.0).tolist(), strict=True))


@dataclass(frozen=True)
class MarginalLine:
    """Where constant + linear[0] g1 + linear[1] g2 + product g1 g2 is zero. It is positive on the stable side.

    kind: "plus_one" or "minus_one", for that multiplier; "unit_pair", for the determinant 1.

    `product` is 0 except under exponential control, whose lines are hyperbolas.
    """

    kind: str
    gains: tuple[str, str]
    constant: float
    linear: tuple[float, float]
    product: float

    @property
    def intercept(self) -> float:
        """Of g2 = intercept + slope * g1; NaN if the line is vertical or curved."""
        return self._per_second_gain(self.constant)

    @property
    def slope(self) -> float:
        return self._per_second_gain(self.linear[0])

    def _per_second_gain(self, value: float) -> float:
        return -value / self.linear[1] + 0.0 if self.linear[1] and not self.product else np.nan


def marginal_lines(model: ModelLike, *, params: Given = None) -> list[MarginalLine]:
    """The three lines that bound the stabilising gains of a controlled map of two variables."""
    response = _Response(switched_on(model, params))
    if response.model.dimension != 2:
        raise InputError(
            f"marginal lines have a formula for two variables, and {response.model.name} has "
            f"{response.model.dimension}. lm.control.region finds them on a grid, in any dimension."
        )
    first, second = response.slopes
    lines = []
    for kind, shift, sign in zip(_BOUNDARIES, (-1, 1, 0), (1, 1, -1), strict=True):
        base = response.open_loop + shift * np.eye(2)
        constant = sign * _mixed_determinant(base, base) / 2 + (shift == 0)
        linear = sign * _mixed_determinant(base, first) + 0.0, sign * _mixed_determinant(base, second) + 0.0
        product = sign * _mixed_determinant(first, second) + 0.0
        lines.append(MarginalLine(kind, (response.names[0], response.names[1]), constant, linear, product))
    return lines


def _mixed_determinant(a: Array, b: Array) -> float:
    """det(a + b) - det(a) - det(b), and exactly 0 where its terms cancel to rounding."""
    terms = np.array([a[0, 0] * b[1, 1], a[1, 1] * b[0, 0], -a[0, 1] * b[1, 0], -a[1, 0] * b[0, 1]])
    return float(terms.sum()) if abs(terms.sum()) > _CANCELLED * np.abs(terms).sum() else 0.0


def _margins(multipliers: Array) -> Array:
    """For multipliers in the shape (d, ...), one function for each of _BOUNDARIES that changes sign there."""
    pairs = np.ones(multipliers.shape[1:], complex)
    for a, b in itertools.combinations(multipliers, 2):
        pairs = pairs * (1 - a * b)
    return np.stack([(1 - multipliers).prod(axis=0), (1 + multipliers).prod(axis=0), pairs], axis=-1).real


@overload
def hybrid_bound(model: ModelLike, axes: None = None, *, params: Given = None) -> float: ...
@overload
def hybrid_bound(model: ModelLike, axes: Mapping[str, ArrayLike], *, params: Given = None) -> "xr.DataArray": ...
def hybrid_bound(
    model: ModelLike, axes: Mapping[str, ArrayLike] | None = None, *, params: Given = None
) -> "float | xr.DataArray":
    """Hybrid control stabilises the interior fixed point of the uncontrolled `model` for 0 < weight < this bound.

    It is the least 2 Re(1 - m)/|1 - m|^2 over the multipliers m: above 1 if the point is stable already, and 0 if no
    positive weight helps. With `axes` the result is a DataArray, NaN where the point does not exist.
    """
    model = with_values(load_map(model), params)
    if axes is None:
        return float(_bound(eigenvalues(jacobian_at(model, target_state(model)))))
    formulas_of(model).check_autonomous()
    dataset = stability(model, axes)
    radius = dataset["spectral_radius"]
    bound = radius.copy(data=_of_multipliers(model, dataset, _bound).reshape(radius.shape)).rename("hybrid_bound")
    return bound.assign_attrs(long_name="largest weight that stabilises").where(radius.notnull())


@np.errstate(all="ignore")
def _bound(multipliers: Array) -> Array:
    gap = 1 - multipliers
    return np.asarray(np.where(gap.real > 0, 2 * gap.real / np.abs(gap) ** 2, 0.0).min(axis=0))


@np.errstate(all="ignore")
def _of_multipliers(model: Model, dataset: "xr.Dataset", function: Callable[[Array], Array]) -> Array:
    """`function` of the multipliers in each cell of a result of `stability`, with the cells in one axis."""
    grid = {str(name): dataset[name].values for name in dataset["spectral_radius"].dims}
    system, states = system_over(model, grid), dataset["state"].values.reshape(-1, model.dimension)
    parts = chunks(formulas_of(model), grid, "finding the multipliers")
    return np.concatenate([function(multipliers_at(system, states[part], cells)) for part, cells in parts])


def region(model: ModelLike, axes: Mapping[str, ArrayLike] | None = None, *, params: Given = None) -> "xr.Dataset":
    """Where the target of a controlled map is stable. The Dataset is that of `lm.stability`, with two more variables.

    stable: True where every multiplier is inside the unit circle.
    margin: for each `boundary` (plus_one, minus_one, unit_pair) a function whose zeros are that marginal line.

    `axes` may be gains, the weight or any other parameters. By default they are the weight, or the first two gains over
    ranges that hold the stable ones.
    """
    model = switched_on(model, params)
    grid = checked_axes(model, _default_axes(model) if axes is None else axes, _OUTPUTS, variables=False)
    dataset = stability(model, grid)
    classes = dataset["stability_class"]
    margin = _of_multipliers(model, dataset, _margins).reshape(*classes.shape, len(_BOUNDARIES))
    margin[classes.values == StabilityClass.DOES_NOT_EXIST] = math.nan
    stable = np.isin(classes.values, [StabilityClass.STABLE_NODE, StabilityClass.STABLE_SPIRAL])
    dataset["stable"] = classes.dims, stable, {"long_name": "the target is stable"}
    dataset["margin"] = (*classes.dims, "boundary"), margin, {"long_name": "zero on a marginal line"}
    return dataset.assign_coords(boundary=list(_BOUNDARIES)).assign_attrs(result="control_region")


def _default_axes(model: Model) -> dict[str, Array]:
    names = control_parameters(model)
    if _has_weight(model):
        return {names[0]: np.linspace(0, max(1.0, _BEYOND_WEIGHT * model.params[names[0]]), _CELLS_A_SIDE)[1:]}
    return {
        name: np.linspace(low - _BEYOND_BOX * (high - low), high + _BEYOND_BOX * (high - low), _CELLS_A_SIDE)
        for name, (low, high) in zip(names[:2], _Response(model).box(), strict=False)
    }
