"""Formulas that vanish at a fixed point."""

from lyapmap.errors import InputError
from lyapmap.formulas.expression import ZERO, Expr, apply, symbol
from lyapmap.maps.system import STEP_NUMBER, Formulas


def check_autonomous(model: Formulas) -> None:
    """Raise InputError if the map changes from step to step."""
    if model.uses_step_number:
        raise InputError(
            f"{model.name} uses the step number {STEP_NUMBER}, so it is a different map at every step and has no "
            f"fixed points to analyse. Make {STEP_NUMBER} a parameter to study one of those maps."
        )


def moduli(model: Formulas) -> list[Expr]:
    """For each variable the m of an equation mod(..., m), which makes it an angle; 0 for other variables."""
    return [
        step.args[1] if step.op == "mod" and step.args[1].symbols.isdisjoint(model.variables) else ZERO
        for step in model.step
    ]


def displacements(model: Formulas) -> list[Expr]:
    """Next state minus state; for an angle, the short way round."""
    result = []
    for name, step, modulus in zip(model.variables, model.step, moduli(model), strict=True):
        if modulus is ZERO:
            result.append(_minus(step, symbol(name)))
        else:
            turn = _minus(step.args[0], symbol(name))
            result.append(turn - modulus * apply("floor", turn / modulus + 0.5))
    return result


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
        ricker_form = step.op == "mul" and len(factors) == 1 and factors[0].op == "exp"
        rates.append(factors[0].args[0] if ricker_form else displacement / symbol(name))
    return rates
