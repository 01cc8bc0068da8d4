"""Plan how a model's formulas become statements, with everything that depends on parameters alone hoisted out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.formulas.calculus import gradient
from lyapmap.formulas.evaluation import REPRODUCIBLE, Evaluator
from lyapmap.formulas.expression import ONE, ZERO, Expr, in_order
from lyapmap.formulas.functions import DISCONTINUOUS, FUNCTIONS
from lyapmap.kernels.language.arithmetic import floor, fma, select, sqrt
from lyapmap.kernels.language.math import elementary
from lyapmap.kernels.language.math.routines import routine
from lyapmap.kernels.language.statements import Value, flatten
from lyapmap.systems.angles import Angle
from lyapmap.systems.symmetries import free_angles, invariant_levels, may_leave_origin, zero_groups
from lyapmap.systems.system import Formulas

_LARGEST_UNROLLED_POWER = 64
_MAX_KNOWN_DYNAMICS = 256

_OPERATORS: dict[str, Callable[..., Value]] = {
    "pow": elementary.power,
    "neg": lambda a: -a,
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "lt": lambda a, b: a < b,
    "le": lambda a, b: a <= b,
    "eq": lambda a, b: a.equals(b),
    "ne": lambda a, b: ~a.equals(b),
    "and": lambda a, b: a & b,
    "or": lambda a, b: a | b,
    "not": lambda a: ~a,
}


@dataclass(frozen=True)
class Volumes:
    """The formulas by which a stepper knows how volumes and areas grow, without a tangent vector for each direction."""

    determinant: Expr | None = None
    cofactors: Sequence[list[Expr]] = ()
    divergence: Expr | None = None


VolumeFormulas = Callable[[list[list[Expr]]], Volumes]  # from the Jacobian


def _is_unrolled(node: Expr) -> bool:
    exponent = node.args[1]
    return (
        exponent.op == "number" and (2 * exponent.value).is_integer() and abs(exponent.value) <= _LARGEST_UNROLLED_POWER
    )


def _is_rounded(node: Expr) -> bool:
    return _is_rounded(node.args[0]) if node.op == "neg" else node.op in ("add", "sub", "mul", "div", "pow")


def _is_root(node: Expr) -> bool:
    if node.op == "pow":
        return not (node.args[1].op == "number" and node.args[1].value.is_integer())
    return node.op.startswith("log") or (node.op in FUNCTIONS and FUNCTIONS[node.op].root)


def _has_kink(node: Expr) -> bool:
    return node.op == "where" or (node.op in FUNCTIONS and FUNCTIONS[node.op].kink is not None)


class Dynamics:
    """A model as the kernels see it. Variables and constants are numbered, so no user text reaches generated source.

    Models that differ only in their values share one, so the values in its `formulas` mean nothing.
    """

    def __init__(self, formulas: Formulas, volume_formulas: VolumeFormulas) -> None:
        self.formulas, self.dimension, self.populations = formulas, formulas.dimension, formulas.populations
        self.variables, self.clock, self.uses_clock = formulas.variables, formulas.clock, formulas.uses_clock
        self._moving = formulas.moving
        self.step, self.angles, self.free_angles = list(formulas.step), list(formulas.angles), free_angles(formulas)
        for k, free in self.free_angles.items():  # centred on 0, so that a small swing is never wrapped
            self.angles[k] = Angle(free.turn, ZERO if self.populations else free.turn * -0.5, self.step[k])
        self.step_size, self.forcing_period = formulas.step_size, formulas.steps_per_period
        self._step_nodes = set(in_order(self.step))
        self.jacobian = self._cheaper_jacobian(formulas.jacobian)
        self.volumes = volumes = volume_formulas(self.jacobian)
        minors = flatten([volumes.determinant or ONE, *volumes.cofactors])
        self._minors = set(minors)
        self.has_jumps = any(node.op in DISCONTINUOUS and not self.is_constant(node) for node in self._step_nodes)
        self._plans: dict[Expr, tuple[Callable[..., Value], Sequence[Expr]]] = {}
        angles = [[angle.turn, 1 / angle.turn, angle.low, angle.unwrapped] for angle in self.angles if angle]
        roots = [self.step, self.jacobian, minors, volumes.divergence or ZERO, angles]
        roots += [
            self.step_size,
            self.forcing_period or ONE,
            [[*free.carries.values()] for free in self.free_angles.values()],
        ]
        self.levels = invariant_levels(formulas)
        roots += [
            [level for _, level in self.levels],
            [*formulas.watched],
            formulas.for_steppers(),
            formulas.quantities,
        ]
        self.constants = [
            node for node in self.in_planned_order(flatten(roots)) if node.op != "number" and self.is_constant(node)
        ]
        self._evaluate_constants = Evaluator(self.constants, REPRODUCIBLE)

    @property
    def repeats(self) -> bool:
        """Under forcing that does not repeat, a state that comes back is no cycle."""
        return not self.uses_clock or self.forcing_period is not None

    @cached_property
    def dies_for_good(self) -> bool:
        return self.populations and not (self.uses_clock and may_leave_origin(self.formulas))

    @cached_property
    def observables_repeat(self) -> bool:
        return self.formulas.repeats_in_time(self.formulas.observables)

    @cached_property
    def has_kinks(self) -> bool:
        typed = in_order(self.formulas.typed_step)
        return any(_has_kink(node) and not node.symbols.isdisjoint(self.variables) for node in typed)

    @cached_property
    def is_rough(self) -> bool:
        """Whether the Jacobian at zero may not be its limit from above, as under a root."""
        has_roots = any(_is_root(node) and not self.is_constant(node) for node in self._step_nodes)
        return has_roots or (self.populations and self.has_kinks)

    @cached_property
    def species(self) -> list[int]:
        return self.formulas.species()

    @cached_property
    def zero_groups(self) -> list[list[int]]:
        return zero_groups(self.formulas)

    def _cheaper_jacobian(self, forward: list[list[Expr]]) -> list[list[Expr]]:
        if any(node.op in ("where", "min", "max") for node in self._step_nodes):
            return forward

        def cost(matrix: list[list[Expr]]) -> int:
            nodes = set(in_order(flatten(matrix))) - self._step_nodes
            return sum(node.op != "neg" and not self.is_constant(node) for node in nodes)

        return min(forward, [gradient(formula, self.variables) for formula in self.step], key=cost)

    def is_constant(self, node: Expr) -> bool:
        return node.symbols.isdisjoint(self._moving)

    def constant_values(self, params: Mapping[str, ArrayLike]) -> list[NDArray[np.float64]]:
        """The hoisted values, in float64. They broadcast like the parameters, so each cell has its own."""
        return self._evaluate_constants(params)

    def in_planned_order(self, roots: Sequence[Expr]) -> list[Expr]:
        return in_order(roots, lambda node: self.plan(node)[1] if node.args and not self.is_constant(node) else ())

    def plan(self, node: Expr) -> tuple[Callable[..., Value], Sequence[Expr]]:
        """How to compute `node`, and from what. It depends on the node alone, so every stage iterates the same map."""
        if node not in self._plans:
            self._plans[node] = self._choose(node)
        return self._plans[node]

    def _as_product(self, node: Expr) -> Sequence[Expr] | None:
        """The two factors of `node`. One reciprocal serves every quotient with the same denominator."""
        if self.is_constant(node):
            return None
        # Before a jump the quotient must be correctly rounded: floor(49*(1/49)) is 0.
        if node.op == "div" and node.args[0] is not ONE and not (self.has_jumps and node in self._step_nodes):
            return node.args[0], 1 / node.args[1]
        if node.op != "mul":
            return None
        # The step keeps the order that was typed, in which a fixed point or a jump may be met exactly.
        return node.args if node in self._step_nodes else self._with_one_constant(node.args)

    def _choose(self, node: Expr) -> tuple[Callable[..., Value], Sequence[Expr]]:
        if factors := self._as_product(node):
            return _OPERATORS["mul"], factors
        # The share of hosts attacked is 1 - exp(-y). Taken literally it is 0 in a deep dip, which kills the parasitoid.
        if node.op == "sub" and node.args[0] is ONE and node.args[1].op == "exp":
            return (lambda a: -elementary.exp_minus_one(a)), node.args[1].args
        if node.op == "sub" and node.args[1] is ONE and node.args[0].op == "exp":
            return elementary.exp_minus_one, node.args[0].args
        # An argument that was rounded once already loses little by a second rounding, and base 2 is far cheaper.
        if node.op == "exp" and _is_rounded(node.args[0]):
            return elementary.exp2, (node.args[0] * math.log2(math.e),)
        if node.op in ("add", "sub"):
            return self._choose_sum(node)
        if node.op == "mod":
            modulus = node.args[1]
            return _modulo, (*node.args, 1 / modulus)
        if node.op == "pow" and _is_unrolled(node):
            base, exponent = node.args[0], node.args[1].value
            if exponent < 0:
                return _OPERATORS["div"], (ONE, base**-exponent)
            if exponent == 0.5:
                return sqrt, (base,)
            first = 0.5 if exponent % 1 else exponent // 2
            return _OPERATORS["mul"], (base**first, base ** (exponent - first))
        return _OPERATORS.get(node.op) or routine(node.op), node.args

    def _with_one_constant(self, factors: Sequence[Expr]) -> Sequence[Expr]:
        """a*(b*x) as (a*b)*x, which costs a step no more, and less unless something else needs b*x."""
        constant, rest = factors if self.is_constant(factors[0]) else factors[::-1]
        if not self.is_constant(constant):
            return factors
        inner = sorted(self._as_product(rest) or (), key=self.is_constant)
        return (constant * inner[1], inner[0]) if inner and self.is_constant(inner[1]) else factors

    def _choose_sum(self, node: Expr) -> tuple[Callable[..., Value], Sequence[Expr]]:
        left, right = (self._as_product(term) for term in node.args)
        # Fusing one of two products would break a symmetry of the map, or give a singular matrix a determinant.
        if not (left and right and (node in self._step_nodes or node in self._minors)):
            subtracts = node.op == "sub"
            if right:
                return (lambda a, b, c: fma(-a if subtracts else a, b, c)), (*right, node.args[0])
            if left:
                return (lambda a, b, c: fma(a, b, -c if subtracts else c)), (*left, node.args[1])
        return _OPERATORS[node.op], node.args


def _modulo(a: Value, modulus: Value, inverse: Value) -> Value:
    """The remainder with the sign of the modulus, and never the modulus itself."""
    rest = fma(-floor(a * inverse), modulus, a)
    if modulus.op == "literal" and modulus.detail > 0:
        if math.frexp(modulus.detail)[0] != 0.5:
            rest = select(rest < 0, rest + modulus, rest)
        return select(rest >= modulus, rest - modulus, rest)
    rest = select(rest * routine("sign")(modulus) < 0, rest + modulus, rest)
    return select(abs(rest) >= abs(modulus), rest - modulus, rest)


_known: dict[tuple[object, ...], Dynamics] = {}


def lowered(formulas: Formulas, volume_formulas: VolumeFormulas) -> Dynamics:
    """Models that differ only in their values share one Dynamics, and so one set of compiled kernels."""
    traits = formulas.populations, formulas.uses_clock, formulas.forcing_period, *formulas.angles
    others = (
        formulas.resets,
        formulas.watched,
        formulas.observables,
        formulas.passage,
        formulas.clock in formulas.moving,
    )
    key = (type(formulas), volume_formulas, formulas.typed_step, formulas.variables, *traits, *others)
    if len(_known) > _MAX_KNOWN_DYNAMICS:
        _known.clear()
    return _known.get(key) or _known.setdefault(key, Dynamics(formulas, volume_formulas))
