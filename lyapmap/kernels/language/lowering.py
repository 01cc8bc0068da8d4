"""Turn a Map's formulas into statements, with everything that depends on parameters alone hoisted out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lyapmap.formulas.calculus import gradient
from lyapmap.formulas.evaluation import REPRODUCIBLE, Evaluator
from lyapmap.formulas.expression import CONDITIONS, ONE, ZERO, Expr, in_order
from lyapmap.formulas.functions import DISCONTINUOUS, FUNCTIONS
from lyapmap.kernels.language import elementary
from lyapmap.kernels.language.arithmetic import Matrix, Vector, floor, fma, select, sqrt
from lyapmap.kernels.language.life_stages import species_of
from lyapmap.kernels.language.routines import routine
from lyapmap.kernels.language.statements import Stage, Value, flatten
from lyapmap.maps.model import Map, formulas_of
from lyapmap.maps.system import STEP_NUMBER

_LARGEST_UNROLLED_POWER = 64
LARGEST_DETERMINANT = 3  # up to this dimension the last exponent comes from the determinant, not from a vector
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


def _determinant(matrix: Sequence[Sequence[Expr]]) -> Expr:
    if len(matrix) == 1:
        return matrix[0][0]
    terms = [
        entry * _determinant([[*row[:column], *row[column + 1 :]] for row in matrix[1:]])
        for column, entry in enumerate(matrix[0])
    ]
    return terms[0] - terms[1] + sum(terms[2:])


def _cofactors(matrix: Sequence[Sequence[Expr]]) -> list[list[Expr]]:
    """In three dimensions: the matrix that takes the normal of an area to that of its image."""
    others = [(1, 2), (2, 0), (0, 1)]
    return [[_determinant([[matrix[i][j] for j in columns] for i in rows]) for columns in others] for rows in others]


def _is_unrolled(node: Expr) -> bool:
    exponent = node.args[1]
    return (
        exponent.op == "number" and (2 * exponent.value).is_integer() and abs(exponent.value) <= _LARGEST_UNROLLED_POWER
    )


def _is_root(node: Expr) -> bool:
    if node.op == "pow":
        return not (node.args[1].op == "number" and node.args[1].value.is_integer())
    return node.op.startswith("log") or (node.op in FUNCTIONS and FUNCTIONS[node.op].root)


def _has_kink(node: Expr) -> bool:
    return node.op == "where" or (node.op in FUNCTIONS and FUNCTIONS[node.op].kink is not None)


class Dynamics:
    """A Map as the kernels see it. Variables and constants are numbered, so no user text reaches generated source."""

    def __init__(self, model: Map) -> None:
        self._formulas = formulas = formulas_of(model)
        self.dimension, self.populations = model.dimension, model.populations
        self.variables, self.uses_step_number = model.variables, formulas.uses_step_number
        self._moving = {*model.variables, *([STEP_NUMBER] if self.uses_step_number else [])}
        self.step = list(formulas.step)
        self._step_nodes = set(in_order(self.step))
        self.jacobian = self._cheaper_jacobian(formulas.jacobian)
        self.determinant = _determinant(self.jacobian) if self.dimension <= LARGEST_DETERMINANT else ONE
        self.cofactors = _cofactors(self.jacobian) if self.dimension == LARGEST_DETERMINANT else []
        self._minors = {self.determinant, *flatten(self.cofactors)}
        self.angles, self.forcing_period = formulas.angles, formulas.forcing_period
        self._has_jumps = any(node.op in DISCONTINUOUS and not self.is_constant(node) for node in self._step_nodes)
        self._plans: dict[Expr, tuple[Callable[..., Value], Sequence[Expr]]] = {}
        self.constants: dict[Expr, int] = {}
        angles = [
            part for angle in self.angles if angle for part in (angle.turn, 1 / angle.turn, angle.low, angle.unwrapped)
        ]
        for node in self.in_planned_order(
            [
                *self.step,
                *flatten(self.jacobian),
                self.determinant,
                *flatten(self.cofactors),
                *angles,
                self.forcing_period or ONE,
            ]
        ):
            if node.op != "number" and self.is_constant(node):
                self.constants[node] = len(self.constants)
        self._evaluate_constants = Evaluator(list(self.constants), REPRODUCIBLE)

    @property
    def has_cycles(self) -> bool:
        """Under forcing that does not repeat, a state that comes back is no cycle."""
        return not self.uses_step_number or self.forcing_period is not None

    @property
    def is_singular(self) -> bool:
        return self.determinant is ZERO or self.dimension > LARGEST_DETERMINANT

    @cached_property
    def has_kinks(self) -> bool:
        return any(_has_kink(node) and not node.symbols.isdisjoint(self.variables) for node in self._step_nodes)

    @cached_property
    def is_rough(self) -> bool:
        """Whether the Jacobian at zero may not be its limit from above, as under a root."""
        has_roots = any(_is_root(node) and not self.is_constant(node) for node in self._step_nodes)
        return has_roots or (self.populations and self.has_kinks)

    @cached_property
    def species(self) -> list[int]:
        return species_of(self._formulas)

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

    def season_at(self, params: Mapping[str, float]) -> int:
        """The steps after which the map repeats; 0 if it does not."""
        if self.forcing_period is None:
            return int(not self.uses_step_number)
        (period,) = Evaluator([self.forcing_period], REPRODUCIBLE)(params)
        return int(period) if period > 0 and float(period).is_integer() else 0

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
        if node.op == "div" and node.args[0] is not ONE and not (self._has_jumps and node in self._step_nodes):
            return node.args[0], 1 / node.args[1]
        return node.args if node.op == "mul" else None

    def _choose(self, node: Expr) -> tuple[Callable[..., Value], Sequence[Expr]]:
        if factors := self._as_product(node):
            return _OPERATORS["mul"], factors
        # The share of hosts attacked is 1 - exp(-y). Taken literally it is 0 in a deep dip, which kills the parasitoid.
        if node.op == "sub" and node.args[0] is ONE and node.args[1].op == "exp":
            return (lambda a: -elementary.exp_minus_one(a)), node.args[1].args
        if node.op == "sub" and node.args[1] is ONE and node.args[0].op == "exp":
            return elementary.exp_minus_one, node.args[0].args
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


class MapCode:
    """Writes a map's statements into one stage. Make it outside any loop: it loads the constants."""

    def __init__(self, stage: Stage, dynamics: Dynamics, constants: Vector | None = None) -> None:
        self.stage, self.dynamics = stage, dynamics
        loaded = stage.load_all("constant", len(dynamics.constants)) if constants is None else constants
        self._constants = {
            node: value > 0 if node.op in CONDITIONS else value
            for node, value in zip(dynamics.constants, loaded, strict=True)
        }

    def evaluate(self, roots: Sequence[Expr], state: Sequence[Value] = (), time: Value | None = None) -> Vector:
        symbols = {STEP_NUMBER: time, **dict(zip(self.dynamics.variables, state, strict=False))}
        values = dict(self._constants)
        for node in self.dynamics.in_planned_order(roots):
            if node.op == "number":
                values[node] = self.stage.value(node.value)
            elif node not in values and node.op == "symbol":
                values[node] = symbols[node.name]  # type: ignore[assignment]
            elif node not in values:
                compute, inputs = self.dynamics.plan(node)
                values[node] = compute(*(values[part] for part in inputs))
        return [values[root] for root in roots]

    def step(self, state: Vector, time: Value | None = None) -> Vector:
        self.stage.comment("step")
        return self.evaluate(self.dynamics.step, state, time)

    def tick(self, time: Value) -> Value:
        """The next step number. Under periodic forcing it goes round, so that the forcing repeats in every bit."""
        return select((time + 1).equals(self.season), 0, time + 1) if self.dynamics.forcing_period else time + 1

    def advance(self, run: SimpleNamespace) -> None:
        run.x, run.time = self.step(run.x, run.time), self.tick(run.time)

    @property
    def season(self) -> Value:
        """The steps after which the map repeats; 0 if it does not."""
        if self.dynamics.forcing_period is None:
            return self.stage.value(not self.dynamics.uses_step_number)
        (period,) = self.evaluate([self.dynamics.forcing_period])
        return select((period > 0) & floor(period).equals(period), period, 0)

    @property
    def repeats(self) -> Value:
        return self.season > 0

    def jacobian(self, state: Vector, time: Value | None = None) -> Matrix:
        self.stage.comment("Jacobian")
        return [self.evaluate(row, state, time) for row in self.dynamics.jacobian]

    def determinant(self, state: Vector, time: Value | None = None) -> Value:
        return self.evaluate([self.dynamics.determinant], state, time)[0]

    def cofactors(self, state: Vector, time: Value | None = None) -> Matrix:
        return [self.evaluate(row, state, time) for row in self.dynamics.cofactors]

    def difference(self, a: Vector, b: Vector) -> Vector:
        """a - b, the short way round for an angle."""
        differences = [left - right for left, right in zip(a, b, strict=True)]
        for index, angle in enumerate(self.dynamics.angles):
            if angle:
                turn, inverse = self.evaluate([angle.turn, 1 / angle.turn])
                differences[index] = fma(-floor(fma(differences[index], inverse, 0.5)), turn, differences[index])
        return differences

    def wrapped(self, state: Vector, tolerance: float) -> Vector:
        """With each angle that is at either end of its range, within the relative `tolerance`, at exactly the lower."""
        angles = self.dynamics.angles
        lows = self.evaluate([angle.low if angle else ONE for angle in angles])
        return [
            select(abs(offset) < size * tolerance, low, value) if angle else value
            for value, low, offset, size, angle in zip(
                state, lows, self.difference(state, lows), self.sizes(state), angles, strict=True
            )
        ]

    def sizes(self, state: Vector) -> Vector:
        """What a relative tolerance refers to: the value itself, or the full turn of an angle."""
        return [
            abs(self.evaluate([angle.turn])[0] if angle else value)
            for value, angle in zip(state, self.dynamics.angles, strict=True)
        ]


_known: dict[tuple[object, ...], Dynamics] = {}


def dynamics_of(model: Map) -> Dynamics:
    """Maps that differ only in their values share one Dynamics, and so one set of compiled kernels."""
    formulas = formulas_of(model)
    key = (formulas.step, formulas.variables, formulas.uses_step_number, formulas.forcing_period, model.populations)
    if len(_known) > _MAX_KNOWN_DYNAMICS:
        _known.clear()
    return _known.get(key) or _known.setdefault(key, Dynamics(model))
