"""Where a control stabilises its target: the range of the hybrid weight, and regions over any axes."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.analysis.equilibria.chosen_point import chunks
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.multipliers import StabilityClass, eigenvalues, multipliers_at
from lyapmap.analysis.equilibria.stability import stability, system_over
from lyapmap.control.gains import BOUNDARIES, Response, control_parameters, has_weight, margins, switched_on
from lyapmap.control.loading import load_map
from lyapmap.control.steering import jacobian_at, target_state
from lyapmap.models.loading import ModelLike
from lyapmap.models.model import Model, formulas_of
from lyapmap.models.values import Given, checked_axes, with_values

if TYPE_CHECKING:
    import xarray as xr

_OUTPUTS = ("stable", "margin", "boundary")
_CELLS_A_SIDE = 401
_BEYOND_WEIGHT, _BEYOND_BOX = 1.1, 0.15  # how far the default axes reach past what they must show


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
    grid = checked_axes(model, default_axes(model) if axes is None else axes, _OUTPUTS, variables=False)
    dataset = stability(model, grid)
    classes = dataset["stability_class"]
    margin = _of_multipliers(model, dataset, margins).reshape(*classes.shape, len(BOUNDARIES))
    margin[classes.values == StabilityClass.DOES_NOT_EXIST] = math.nan
    stable = np.isin(classes.values, [StabilityClass.STABLE_NODE, StabilityClass.STABLE_SPIRAL])
    dataset["stable"] = classes.dims, stable, {"long_name": "the target is stable"}
    dataset["margin"] = (*classes.dims, "boundary"), margin, {"long_name": "zero on a marginal line"}
    return dataset.assign_coords(boundary=list(BOUNDARIES)).assign_attrs(result="control_region")


def default_axes(model: Model) -> dict[str, Array]:
    names = control_parameters(model)
    if has_weight(model):
        return {names[0]: np.linspace(0, max(1.0, _BEYOND_WEIGHT * model.params[names[0]]), _CELLS_A_SIDE)[1:]}
    return {
        name: np.linspace(low - _BEYOND_BOX * (high - low), high + _BEYOND_BOX * (high - low), _CELLS_A_SIDE)
        for name, (low, high) in zip(names[:2], Response(model).box(), strict=False)
    }
