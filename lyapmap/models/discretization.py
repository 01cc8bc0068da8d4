"""Turn a differential equation into a map."""

from collections.abc import Mapping

from lyapmap.formulas.text.numbers import Formula
from lyapmap.models.loading import ModelLike, read_model
from lyapmap.models.model import Model, formulas_of, model_from_dict
from lyapmap.models.stepping import stepped
from lyapmap.models.values import with_values


def discretize(
    flow: ModelLike,
    method: str = "euler",
    *,
    step: Formula | None = None,
    order: Formula | None = None,
    step_name: str | None = None,
    order_name: str | None = None,
    params: Mapping[str, Formula] | None = None,
) -> Model:
    """The map that steps the differential equation x' = f, whose right-hand sides are the equations of `flow`.

    method: "euler":       x + h f
            "exponential": x exp(h f/x), from a piecewise-constant argument. A factor x of f is cancelled.
            "fractional":  x + h^alpha/Gamma(alpha + 1) f, with no memory term.
    step, order:           the values of the new parameters h and alpha; 1 unless given, or a Flow's own step.
    step_name, order_name: their names. By default they are h and alpha, or dt and order if the equations use those.

    >>> discretize(Flow({"x": "r*x*(1 - x)"}, {"r": 2}), "exponential", step=0.5)
    """
    flow = read_model(flow, as_flow=True)
    data = stepped(flow.to_dict(), formulas_of(flow), method, step, order, step_name, order_name)
    return with_values(model_from_dict(data), params)
