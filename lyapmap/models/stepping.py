"""Rewrite the tables of a differential equation into those of the map that steps it."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

from lyapmap.errors import InputError, ModelError, check_choice, suggestion
from lyapmap.formulas.expression import ONE, ZERO, Expr, apply, in_order, symbol, where
from lyapmap.formulas.text.hints import NOISE_IN_A_FLOW
from lyapmap.formulas.text.numbers import Formula, as_number
from lyapmap.formulas.text.tokens import is_name, normalise
from lyapmap.formulas.text.writing import unused_name, written
from lyapmap.systems.system import STEP_NUMBER, TIME, Formulas

METHODS = ("euler", "exponential", "fractional")
_FILE_KEYS = ("method", "step", "order", "step_name", "order_name")


def stepped(
    data: dict[str, Any],
    flow: Formulas,
    method: str = "euler",
    step: Formula | None = None,
    order: Formula | None = None,
    step_name: str | None = None,
    order_name: str | None = None,
) -> dict[str, Any]:
    """Change `data`, the keys of the flow's model file, and return it. The options are those of `discretize`."""
    check_choice("method", method, METHODS)
    if flow.is_noisy:
        raise InputError(f"{flow.name} cannot be discretized: {NOISE_IN_A_FLOW}.")
    if flow.resets:
        raise InputError(f"{flow.name} has resets, which no step of a map can locate. Sweep the flow itself.")
    if "target" in data:
        raise InputError(f"{flow.name} is a controlled map. Discretize the flow first, and then control the result.")
    if method != "fractional" and (order is not None or order_name is not None):
        raise InputError(f"only the fractional method has an order, and the method is {method}.")
    h = _add_parameter(flow, data["params"], "step", flow.time_step if step is None else step, step_name, ("h", "dt"))
    if data.pop("flow", None) is not None and (flow.uses_clock or not flow.repeats_in_time(flow.quantities)):
        if STEP_NUMBER in {*flow.names, h}:
            raise InputError(f"the time becomes {STEP_NUMBER} steps, but {flow.name} uses that name; rename it there.")
        data["definitions"][TIME] = f"{STEP_NUMBER}*{h}"
    factor = symbol(h)
    if method == "fractional":
        if order_name == h:
            raise InputError(f"the step and the order cannot both be named {h}.")
        usual = [name for name in ("alpha", "order") if name != h]
        alpha = _add_parameter(flow, data["params"], "order", order, order_name, tuple(usual))
        taken = {*flow.names, h, alpha}
        factor = symbol(unused_name("fractional_step", taken))
        gamma = f"{flow.built_in('factorial')}({alpha})" if "gamma" in taken else f"gamma({alpha} + 1)"
        data["definitions"][factor.name] = f"{h}^{alpha}/{gamma}"
    for name, rate, angle in zip_longest(flow.variables, flow.typed_step, flow.declared_angles):
        x = symbol(name)
        following = x * apply("exp", factor * _per_head(rate, x)) if method == "exponential" else x + factor * rate
        if angle:  # it grows by sums, whatever the method
            following = angle.low + apply("mod", x + factor * rate - angle.low, angle.turn)
        data["equations"][name] = written(following, flow.definitions, flow.name, flow.built_in)
    data["description"] = ", ".join(filter(None, [data["description"], f"{method} discretisation with the step {h}"]))
    return data


def stepped_as_asked(data: dict[str, Any], flow: Formulas, table: object) -> dict[str, Any]:
    """Apply the [discretize] table of a model file."""
    if not isinstance(table, Mapping):
        raise ModelError(f'discretize must be a table, such as {{ method = "euler", step = 0.1 }}, not {table!r}.')
    for key in table:
        if key not in _FILE_KEYS:
            raise ModelError(
                f"discretize has no key {key!r}{suggestion(key, _FILE_KEYS)}. Its keys are {', '.join(_FILE_KEYS)}."
            )
    try:
        return stepped(data, flow, **table)
    except InputError as error:
        raise ModelError(f"discretize: {error}") from None


def _add_parameter(
    flow: Formulas, params: dict[str, float], role: str, value: Formula | None, name: str | None, usual: tuple[str, ...]
) -> str:
    """A parameter that the flow lists and never uses is taken to be meant for this role."""
    used = {name for rate in flow.step for name in rate.symbols}
    taken = flow.names - (set(flow.params) - used)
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
