"""When formulas that use the step number n, or the time t, repeat."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from lyapmap.errors import ModelError
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import (
    COMPARISONS,
    MINUS_ONE,
    ONE,
    ZERO,
    Expr,
    apply,
    in_order,
    number,
    substitute,
    symbol,
    where,
)
from lyapmap.formulas.linear import linear_parts
from lyapmap.formulas.rounding import always_vanish, generic_values, vanish
from lyapmap.systems.system import STEP_NUMBER, TIME

MAX_FORCING_PERIOD = 2**16
_WHOLE = 1e-14  # 2*pi/12 and its like are this close, relatively, to what they mean
_WHOLE_TURNS = 1e-7  # a flow's period may be typed as a decimal
_LARGEST_HARMONIC = 64
_LATEST_PROBE = 1e12  # later than any switch that an orbit can reach
_FOR_ZERO = 0.37  # stands in for a parameter of 0, behind which a term would hide
_MOST_EARLY_PROBES = 512
_PHASES = np.linspace(0.013, 3.971, 97)  # in periods; none is near a simple fraction, where a switch may sit
_PRODUCTS = {"neg": (1,), "mul": (1, 1), "div": (1, -1)}  # the power of each argument
_CIRCULAR = {**dict.fromkeys(("sin", "cos", "sec", "csc"), math.tau), "tan": math.pi, "cot": math.pi}


def found_period(step: Sequence[Expr], variables: Collection[str]) -> Expr | None:
    """The period that the formulas show by themselves, as a formula of the parameters."""
    rates = _rates(step, variables)
    periods = [_period_of(rate) for rate in rates or ()]
    if rates is None or None in periods:
        return None
    literal = math.lcm(*(int(period.value) for period in periods if period and period.op == "number"))
    formulas = [period for period in dict.fromkeys(periods) if period and period.op != "number"]
    if literal > MAX_FORCING_PERIOD:
        return None
    return reduce(partial(apply, "lcm"), [*formulas, *[number(literal)] * (literal > 1 or not formulas)])


def checked_period(
    declared: Expr, step: Sequence[Expr], variables: Collection[str], params: Mapping[str, float]
) -> Expr:
    """The `declared` period, made 0 at any parameters for which the formulas are known not to have it."""
    value = _value(declared, params)
    is_whole = _value(where(_is_whole(declared), ONE, ZERO), params) and 1 <= round(value) <= MAX_FORCING_PERIOD
    if declared.op == "number" and not is_whole:
        raise ModelError(f"forcing_period must be a whole number from 1 to {MAX_FORCING_PERIOD:,}, not {value:g}.")
    if declared is found_period(step, variables):
        return declared
    rates = _rates(step, variables)
    guarded = ZERO if rates is None else _if_whole(declared, rates)
    if _value(guarded, params) or not is_whole:
        return guarded
    if not _seems_to_repeat(step, round(value), variables, params):
        found = found_period(step, variables)
        hint = "" if found is None else f" They repeat after {_value(found, params):g}."
        raise ModelError(f"forcing_period is {value:g}, but the formulas do not repeat after {value:g} steps.{hint}")
    return _if_whole(declared, [])


def found_time_period(step: Sequence[Expr], variables: Collection[str]) -> Expr | None:
    """The period of a flow's forcing, if its frequencies stand in small whole ratios at all parameters."""
    return common_period(_rates(step, variables, TIME) or [])


def common_period(rates: Sequence[Expr]) -> Expr | None:
    """The least time in which each of the rates makes whole turns, if they stand in small whole ratios."""
    if not rates:
        return None
    values, turns = generic_values({name for rate in rates for name in rate.symbols}), 1
    for ratios in map(np.ravel, Evaluator([rate / rates[0] for rate in rates])(values)):
        fraction = Fraction(ratios[0] if np.isfinite(ratios[0]) else 0).limit_denominator(_LARGEST_HARMONIC)
        if not np.allclose(ratios, float(fraction), rtol=_WHOLE, atol=0):
            return None
        turns = math.lcm(turns, fraction.denominator)
    return turns / apply("abs", rates[0])


def checked_time_period(
    declared: Expr, step: Sequence[Expr], variables: Collection[str], params: Mapping[str, float]
) -> Expr:
    """Like `checked_period`, for a flow."""
    value, rates = _value(declared, params), _rates(step, variables, TIME)
    if not value > 0 and not declared.symbols:
        raise ModelError(f"forcing_period must be a positive time, not {value:g}.")
    closes = [_is_whole(declared * rate, _WHOLE_TURNS) for rate in rates or ()]
    guarded = where(reduce(partial(apply, "and"), closes), declared, ZERO) if closes else ZERO
    if _value(guarded, params) or not 0 < value < math.inf:
        return guarded
    if not _seems_to_repeat(step, value, variables, params, TIME):
        found = found_time_period(step, variables)
        hint = "" if found is None else f" They repeat after {_value(found, params):.12g}."
        raise ModelError(f"forcing_period is {value:g}, but the formulas do not repeat after that time.{hint}")
    return declared


def _value(formula: Expr, params: Mapping[str, float]) -> float:
    return float(Evaluator([formula])(params)[0])


def _is_whole(value: Expr, tolerance: float = _WHOLE) -> Expr:
    return apply("le", apply("abs", value - apply("round", value)), tolerance * apply("abs", value))


def _if_whole(period: Expr, rates: Sequence[Expr]) -> Expr:
    """The period, if it is whole and so are the turns that it takes at each rate; else 0."""
    closes = reduce(partial(apply, "and"), [_is_whole(period * rate) for rate in (ONE, *rates)])
    result = where(closes, apply("round", period), ZERO)
    return result if result.symbols else number(_value(result, {}))


def _rates(step: Sequence[Expr], variables: Collection[str], clock: str = STEP_NUMBER) -> list[Expr] | None:
    """The turns a step of each periodic term; None if the clock is used in any other way too."""
    found = drifts_and_rates(step, variables, clock)
    return found[1] if found and always_vanish(found[0]) else None


def drifts_and_rates(
    step: Sequence[Expr], variables: Collection[str], clock: str
) -> tuple[list[Expr], list[Expr]] | None:
    """If `clock` grows by so much that all the rates make whole turns, each formula grows by that times its drift."""
    moving = {*variables, clock}
    drifts: dict[Expr, Expr] = {}
    rates: dict[Expr, dict[Expr, None]] = {}  # sets that keep their order, so that equal models get equal periods
    for node in in_order(step):
        inherited = {rate: None for arg in node.args for rate in rates[arg]}
        drifts[node], rates[node] = ONE if node is symbol(clock) else ZERO, inherited
        if _ignores_sign(node) and (wave := node.args[0]).op in ("sin", "cos") and drifts[wave.args[0]] is not ZERO:
            rates[node] = rates[wave.args[0]] | {drifts[wave.args[0]] / math.pi: None}
        elif any(drifts[arg] is not ZERO for arg in node.args):
            motion = _motion(node, drifts, moving)
            if motion is None:
                return None
            drifts[node], rates[node] = motion[0], inherited | {motion[1]: None}
    used = {rate: None for formula in step for rate in rates[formula] if rate is not ZERO}
    return [drifts[formula] for formula in step], list(used)


def _ignores_sign(node: Expr) -> bool:
    return node.op == "abs" or (node.op == "pow" and node.args[1].op == "number" and node.args[1].value % 2 == 0)


def _motion(node: Expr, drifts: Mapping[Expr, Expr], moving: Collection[str]) -> tuple[Expr, Expr] | None:
    """The drift of a node that has a drifting argument, and the rate that it adds; None if it has no steady drift."""
    first, last = drifts[node.args[0]], drifts[node.args[-1]]
    if parts := linear_parts(node, moving):
        drift = sum((factor * drifts[part] for factor, part in parts), ZERO)
        return ZERO if drift is not ZERO and always_vanish([drift]) else drift, ZERO
    if node.op in _CIRCULAR:
        return ZERO, first / _CIRCULAR[node.op]
    if node.op == "mod" and node.args[1].symbols.isdisjoint(moving):
        return ZERO, first / node.args[1]
    if node.op == "pow" and node.args[0] is MINUS_ONE:
        return ZERO, last / 2
    if node.op in ("floor", "round", "trunc"):
        return first, first
    if node.op in COMPARISONS and always_vanish([first - last]):
        return ZERO, ZERO
    return None


def _period_of(rate: Expr) -> Expr | None:
    """For a fraction, its denominator; for a fraction over parameters, that times them.

    A rate such as w/(2*pi) has none: the cells of a sweep over w would repeat or not by accident.
    """
    powers = Counter({rate: 1})
    for node in reversed(in_order([rate], lambda node: node.args if node.op in _PRODUCTS else ())):
        if node.op in _PRODUCTS:
            power = powers.pop(node, 0)
            for arg, sign in zip(node.args, _PRODUCTS[node.op], strict=True):
                powers[arg] += sign * power
    divisors = {node: -power for node, power in powers.items() if node.symbols and power}
    factor = _value(reduce(Expr.__mul__, (node**power for node, power in powers.items() if not node.symbols), ONE), {})
    if not math.isfinite(factor) or any(power < 0 for power in divisors.values()):
        return None
    fraction = Fraction(factor).limit_denominator(MAX_FORCING_PERIOD)
    period = reduce(Expr.__mul__, (node**power for node, power in divisors.items()), number(fraction.denominator))
    return period if math.isclose(fraction, factor, rel_tol=_WHOLE) else None


def _seems_to_repeat(
    step: Sequence[Expr],
    period: float,
    variables: Collection[str],
    params: Mapping[str, float],
    clock: str = STEP_NUMBER,
) -> bool:
    """By trial, for a form such as mod(n^2, 4). A switch is tried by itself, whatever it switches."""
    nodes = [node for node in in_order(step) if clock in node.symbols]
    switches = [where(node, ONE, ZERO) for node in nodes if node.op in COMPARISONS]
    n, state = symbol(clock), generic_values(variables)
    values: dict[str, ArrayLike] = {**{name: value or _FOR_ZERO for name, value in params.items()}, **state}
    early = np.arange(min(4 * period + 64, _MOST_EARLY_PROBES)) if clock == STEP_NUMBER else period * _PHASES
    for formulas, times in (([*step, *switches], early), (switches, np.geomspace(1, _LATEST_PROBE, 64).round())):
        folded = substitute(formulas, {clock: apply("mod", n, number(period))})
        gaps = [a - b for a, b in zip(formulas, folded, strict=True)]
        if gaps and not vanish(gaps, {**values, clock: times[:, None]}):
            return False
    return True
