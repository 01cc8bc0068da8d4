"""Where a flow is not smooth: the switches that its formulas show, and the resets that it declares."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from lyapmap.formulas.expression import COMPARISONS, CONDITIONS, Expr, apply, in_order, number
from lyapmap.formulas.functions import FUNCTIONS


@dataclass(frozen=True)
class Switch:
    """A surface in state and time, on which `level` is zero or, if `at_whole_numbers`, any whole number."""

    level: Expr
    at_whole_numbers: bool
    jumps: bool  # the rates or the state may jump there; otherwise only the Jacobian does


@dataclass(frozen=True)
class Reset:
    """The state becomes `image` when `trigger`, a condition, becomes true; or, a count, becomes whole."""

    trigger: Expr
    image: tuple[Expr, ...]

    @property
    def is_timed(self) -> bool:
        return self.trigger.op not in CONDITIONS

    @property
    def test(self) -> Expr:
        """The trigger as a formula that repeats whenever the resets do."""
        return self.trigger if not self.is_timed else apply("mod", self.trigger, number(1))

    @property
    def depth(self) -> Expr:
        return number(-math.inf) if self.is_timed else depth_of(self.trigger)


def margin(comparison: Expr) -> Expr:
    return comparison.args[1] - comparison.args[0]


def depth_of(condition: Expr) -> Expr:
    """Positive where the condition holds, and larger further in. An equality holds only in passing."""
    if condition.op in COMPARISONS:
        return {"eq": number(-math.inf), "ne": number(math.inf)}.get(condition.op) or margin(condition)
    parts = list(map(depth_of, condition.args))
    return -parts[0] if condition.op == "not" else apply("min" if condition.op == "and" else "max", *parts)


def find_switches(rates: Sequence[Expr], resets: Sequence[Reset], moving: Collection[str]) -> list[Switch]:
    """Each surface once, however often it is typed."""
    jumps: dict[tuple[Expr, bool], bool] = {(reset.trigger, True): True for reset in resets if reset.is_timed}
    for node in in_order([*rates, *(reset.trigger for reset in resets)]):
        for level, at_whole_numbers, may_jump in _surfaces(node):
            if not level.symbols.isdisjoint(moving):
                key = level.args[0] if level.op == "neg" else level, at_whole_numbers
                jumps[key] = jumps.get(key, False) or may_jump
    return [Switch(*key, may_jump) for key, may_jump in jumps.items()]


def _surfaces(node: Expr) -> Iterator[tuple[Expr, bool, bool]]:
    if node.op in COMPARISONS:
        yield margin(node), False, True
    elif (function := FUNCTIONS.get(node.op)) and function.kink:
        yield function.kink(*node.args), False, function.branch is not None
    elif function and function.branch:
        counted = function.branch(node, *node.args)
        yield counted.args[0] + (0.5 if counted.op == "round" else 0), True, True
