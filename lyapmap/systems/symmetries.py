"""What the formulas show without being told: angles that are not wrapped, and planes that no orbit leaves."""

from dataclasses import dataclass, replace

import numpy as np

from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.expression import CONDITIONS, ZERO, Expr, apply, in_order, number, substitute, symbol
from lyapmap.formulas.linear import linear_terms
from lyapmap.formulas.rounding import always_vanish, generic_values
from lyapmap.systems.forcing import common_period, drifts_and_rates
from lyapmap.systems.system import Formulas

_LARGEST_TURN = 1e30  # where a frequency is 0, nothing depends on the angle
_TINY, _VANISHED = 1e-150, 1e-30  # not 0, where x/(x + y) has no value; and what a root leaves of that


@dataclass(frozen=True)
class FreeAngle:
    """A variable in which the equations repeat, but which they do not wrap."""

    turn: Expr
    carries: dict[int, Expr]  # for other such angles: the turns that a step adds to each, for each turn of this one


def free_angles(model: Formulas) -> dict[int, FreeAngle]:
    """An angle may drive others, as the momentum of the standard map does, but not in a circle: that would diverge."""
    found: dict[int, FreeAngle] = {}
    moving = {*model.variables, *[model.clock] * model.uses_clock}
    moves = [
        step if angle else move
        for step, move, angle in zip(model.step, model.displacements(), model.angles, strict=True)
    ]
    motions = {
        k: drifts_and_rates([*moves, *model.reset_formulas], moving, name)
        for k, name in enumerate(model.variables)
        if not model.angles[k]
    }
    for _ in motions:
        for k, motion in motions.items():
            if motion is None or k in found:
                continue
            driven = {i: drift for i, drift in enumerate(motion[0]) if not always_vanish([drift])}
            if driven.keys() <= (found.keys() if model.time_step is None else set()):
                rates = {i: drift / found[i].turn for i, drift in driven.items()}
                if turn := common_period([*motion[1], *rates.values()]):
                    carries = {i: apply("round", rate * turn) for i, rate in rates.items()}
                    found[k] = FreeAngle(apply("min", turn, number(_LARGEST_TURN)), carries)
    return found


def invariant_levels(model: Formulas) -> list[tuple[int, Expr]]:
    """Each variable's values other than 0 that it never leaves, and from which a formula takes its distance: 1 - x."""
    moving, found = {*model.variables, model.clock}, {}
    moves = replace(model, step=model.typed_step).displacements()
    for node in in_order(model.typed_step):
        if node.op in ("add", "sub") and len(node.symbols & moving) == 1:
            terms, constant = linear_terms(node, moving)
            for k, name in enumerate(model.variables):
                if list(terms) == [symbol(name)] and constant is not ZERO:
                    found[k, -constant / terms[symbol(name)]] = name
    return [(k, level) for (k, level), name in found.items() if always_vanish(substitute([moves[k]], {name: level}))]


def may_leave_origin(model: Formulas) -> bool:
    """Whether the step from the state 0 depends on the time, as with immigrants that come by chance or on a date."""

    def folded(op: str, *args: Expr) -> Expr:
        node = ZERO if op == "pow" and args[0] is ZERO else apply(op, *args)
        return node if node.symbols or op in CONDITIONS else number(float(Evaluator([node])({})[0]))

    at_zero = substitute(model.typed_step, dict.fromkeys(model.variables, ZERO), folded)
    return any(model.clock in formula.symbols for formula in at_zero)


def zero_groups(model: Formulas) -> list[list[int]]:
    """For each variable, the fewest that stay at zero once they are all there, itself among them; or none.

    Near zero such a group keeps its digits, as a population does. Other variables may be differences of larger ones.
    """
    values = {
        name: np.tanh(row) for name, row in generic_values({*model.values, *model.variables, model.clock}).items()
    }
    images = [model.step, *(reset.image for reset in model.resets)]
    evaluate = Evaluator([sum((apply("abs", part) for part in parts), ZERO) for parts in zip(*images, strict=True)])

    def closed(group: set[int]) -> set[int]:
        while group:
            at = values | {model.variables[k]: values[model.variables[k]] * _TINY for k in group}
            results = evaluate(at)
            leaving = {k for k in group if (np.abs(results[k]) > _VANISHED).any() or np.isnan(results[k]).all()}
            if not leaving:
                break
            group = group - leaving
        return group

    def least(k: int, group: set[int]) -> list[int]:
        for other in sorted(group - {k}):
            group = smaller if k in (smaller := closed(group - {other})) else group
        return sorted(group) if k in group else []

    if model.populations:
        return [[k] for k in range(model.dimension)]
    largest = closed({k for k in range(model.dimension) if not model.angles[k]})
    return [least(k, largest) for k in range(model.dimension)]
