"""Turn a differential equation into a map."""

from collections.abc import Mapping

from lyapmap.errors import InputError, ModelError, check_choice, suggestion
from lyapmap.maps.expression import ONE, ZERO, Expr, apply, in_order, symbol, where
from lyapmap.maps.loading import ModelLike, load_flow
from lyapmap.maps.model import Formula, Map, as_number, formulas_of
from lyapmap.maps.parser import is_name, normalise
from lyapmap.maps.values import with_values
from lyapmap.maps.writing import names_of, unused_name, written

METHODS = ("euler", "exponential", "fractional")
_FILE_KEYS = ("method", "step", "order", "step_name", "order_name")


def discretize(
    flow: ModelLike,
    method: str = "euler",
    *,
    step: Formula | None = None,
    order: Formula | None = None,
    step_name: str | None = None,
    order_name: str | None = None,
    params: Mapping[str, Formula] | None = None,
) -> Map:
    """The map that steps the differential equation x' = f, whose right-hand sides are the equations of `flow`.

    method: "euler":       x + h f
            "exponential": x exp(h f/x), from a piecewise-constant argument. A factor x of f is cancelled.
            "fractional":  x + h^alpha/Gamma(alpha + 1) f, with no memory term.
    step, order:           the values of the new parameters h and alpha; 1 unless given.
    step_name, order_name: their names. By default they are h and alpha, or dt and order if the equations use those.

    >>> discretize(Map({"x": "r*x*(1 - x)"}, {"r": 2}), "exponential", step=0.5)
    """
    flow = load_flow(flow)
    check_choice("method", method, METHODS)
    if flow.target:
        raise InputError(f"{flow.name} is a controlled map. Discretize the flow first, and then control the result.")
    if method != "fractional" and (order is not None or order_name is not None):
        raise InputError(f"only the fractional method has an order, and the method is {method}.")
    data = flow.to_dict()
    h = _add_parameter(flow, data["params"], "step", step, step_name, ("h", "dt"))
    factor = symbol(h)
    if method == "fractional":
        if order_name == h:
            raise InputError(f"the step and the order cannot both be named {h}.")
        usual = [name for name in ("alpha", "order") if name != h]
        alpha = _add_parameter(flow, data["params"], "order", order, order_name, tuple(usual))
        taken = {*names_of(flow), h, alpha}
        factor = symbol(unused_name("fractional_step", taken))
        gamma = f"factorial({alpha})" if "gamma" in taken else f"gamma({alpha} + 1)"
        data["definitions"][factor.name] = f"{h}^{alpha}/{gamma}"
    for name, rate in zip(flow.variables, formulas_of(flow).step, strict=True):
        x = symbol(name)
        stepped = x * apply("exp", factor * _per_head(rate, x)) if method == "exponential" else x + factor * rate
        data["equations"][name] = written(stepped, flow)
    data["description"] = ", ".join(filter(None, [flow.description, f"{method} discretisation with the step {h}"]))
    return with_values(Map.from_dict(data), params)


def discretize_as_asked(flow: Map, table: object) -> Map:
    """Apply the [discretize] table of a model file."""
    if not isinstance(table, Mapping):
        raise ModelError(f'discretize must be a table, such as {{ method = "euler", step = 0.1 }}, not {table!r}.')
    for key in table:
        if key not in _FILE_KEYS:
            raise ModelError(
                f"discretize has no key {key!r}{suggestion(key, _FILE_KEYS)}. Its keys are {', '.join(_FILE_KEYS)}."
            )
    try:
        return discretize(flow, **table)
    except InputError as error:
        raise ModelError(f"discretize: {error}") from None


def _add_parameter(
    flow: Map, params: dict[str, float], role: str, value: Formula | None, name: str | None, usual: tuple[str, ...]
) -> str:
    """A parameter that the flow lists and never uses is taken to be meant for this role."""
    used = {name for rate in formulas_of(flow).step for name in rate.symbols}
    taken = names_of(flow) - (set(flow.params) - used)
    if name is None:
        name = next((name for name in usual if name not in taken), unused_name(usual[-1], taken))
    elif not isinstance(name, str) or not is_name(name := normalise(name)):
        raise InputError(f"the {role}'s name must be made of letters, digits and _, not {name!r}.")
    elif name in taken or name in used:
        raise InputError(f"{flow.name} already uses the name {name}; choose another name for the {role}.")
    params[name] = params.get(name, 1.0) if value is None else as_number(value, f"the {role}", InputError)
    if params[name] <= 0:
        raise InputError(f"the {role} must be positive, not {params[name]:g}.")
    return name


def _per_head(rate: Expr, x: Expr) -> Expr:
    """rate/x, with x cancelled where it is a factor, so that the result is defined at x = 0."""
    quotients = {x: ONE, ZERO: ZERO}
    for node in in_order([rate]):
        parts = [quotients.get(arg) for arg in node.args]
        match node.op, parts:
            case "neg", [Expr() as a]:
                quotients[node] = -a
            case (("add" | "sub"), [Expr() as a, Expr() as b]):
                quotients[node] = apply(node.op, a, b)
            case (("mul" | "div"), [Expr() as a, _]):
                quotients[node] = apply(node.op, a, node.args[1])
            case "mul", [_, Expr() as b]:
                quotients[node] = node.args[0] * b
            case "pow", [Expr() as a, _]:
                quotients[node] = a * node.args[0] ** (node.args[1] - 1)
            case "where", [_, Expr() as a, Expr() as b]:
                quotients[node] = where(node.args[0], a, b)
    return quotients.get(rate) or rate / x
