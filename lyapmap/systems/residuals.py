"""Formulas that vanish at a fixed point."""

from lyapmap.errors import InputError
from lyapmap.formulas.expression import ZERO, Expr, symbol
from lyapmap.systems.system import STEP_NUMBER, TIME, Formulas


def check_repeats(model: Formulas) -> None:
    """Raise InputError if the map changes from step to step and never repeats, or if the flow is forced."""
    if model.is_flow and model.uses_clock:
        raise InputError(
            f"{model.name} uses the time {TIME}, so it is a forced flow and has no equilibria to analyse. Sweeps and "
            "orbits show its periodic responses; for the equilibria without forcing, take that term out of the rates."
        )
    if model.seasons:
        return
    advice = f"If its formulas repeat in {STEP_NUMBER}, give the model a forcing_period"
    if model.forcing_period is not None:
        advice = f"It would repeat at other values of {', '.join(sorted(model.forcing_period.symbols))}"
    raise InputError(
        f"{model.name} uses the step number {STEP_NUMBER}, so it is a different map at every step and has no "
        f"fixed points to analyse. {advice}; or make {STEP_NUMBER} a parameter to study one of those maps."
    )


def check_autonomous(model: Formulas) -> None:
    """Raise InputError if the map changes from step to step."""
    check_repeats(model)
    if model.uses_clock:
        raise InputError(
            f"{model.name} uses the step number {STEP_NUMBER} and repeats after {model.seasons} steps, so it has "
            "cycles and no fixed point to aim at. lm.control.hybrid needs none, and lm.stability analyses its result."
        )


def displacements(model: Formulas) -> list[Expr]:
    """Next state minus state; for an angle, the short way round. Of a flow, its rates."""
    if model.is_flow:
        return list(model.step)
    return [
        angle.shortest(_minus(angle.unwrapped, symbol(name))) if angle else _minus(step, symbol(name))
        for name, step, angle in zip(model.variables, model.step, model.angles, strict=True)
    ]


def _minus(total: Expr, variable: Expr) -> Expr:
    """Cancels the x of x + g(x) in the formula. In floats, x + g(x) - x is zero wherever g is merely small."""
    rest, head = ZERO, total
    while head.op in ("add", "sub"):
        if head.op == "add" and head.args[1] is variable:
            return head.args[0] + rest
        head, rest = head.args[0], rest + head.args[1] if head.op == "add" else rest - head.args[1]
    return rest if head is variable else total - variable


def growth_rates(model: Formulas) -> list[Expr]:
    """Displacements per head. They do not vanish merely because a species is absent."""
    rates = []
    for name, step, displacement in zip(model.variables, model.step, displacements(model), strict=True):
        factors = [factor for factor in step.args if factor is not symbol(name)]
        ricker_form = not model.is_flow and step.op == "mul" and len(factors) == 1 and factors[0].op == "exp"
        rates.append(factors[0].args[0] if ricker_form else displacement / symbol(name))
    return rates
