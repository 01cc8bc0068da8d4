"""A model's text as SymPy formulas, read without lyapmap. The files are the project's own, so Python evaluates them."""

import re
from functools import cached_property

import numpy as np
import sympy as sp

from benchmarks.classes.cases import Spec

TOKEN = re.compile(r"(?P<name>[^\W\d]\w*)|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


class Floor(sp.Function):
    """Unlike SymPy's, it has a derivative."""

    def fdiff(self, argindex=1):
        return sp.S.Zero


def where(condition, yes, no):
    return sp.Piecewise((yes, condition), (no, True))


BUILT_IN = {
    **{name: getattr(sp, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "atan", "gamma", "pi")},
    "ln": sp.log,
    "floor": Floor,
    "where": where,
    "mod": lambda a, m: a - m * Floor(a / m),
    "abs": lambda a: where(a < 0, -a, a),
    "sign": lambda a: where(a < 0, -1, where(a > 0, 1, 0)),
    "heaviside": lambda a: where(a > 0, 1, 0),
    "min": lambda a, b: where(a < b, a, b),
    "max": lambda a, b: where(a < b, b, a),
}


class Formulas:
    def __init__(self, spec: Spec):
        self.spec = spec
        self.flow = "flow" in spec
        self.variables = list(spec["equations"])
        self.x = sp.symbols(f"x:{len(self.variables)}")
        self.p = sp.symbols(f"p:{len(spec.get('params', {}))}")
        self.clock = sp.Symbol("t")
        self.names = {"t" if self.flow else "n": self.clock}
        self.names |= zip([*self.variables, *spec.get("params", {})], [*self.x, *self.p], strict=True)
        self.right = sp.Matrix([self.read(text) for text in spec["equations"].values()])
        self.resets = spec.get("flow", {}).get("resets", [])
        self.driven = self.right.has(self.clock) or "forcing_period" in spec.get("flow", {})
        self.defaults = {name: float(self.read(text)) for name, text in spec.get("params", {}).items()}
        self.initial = sp.lambdify([self.p], [self.read(spec["initial"][name]) for name in self.variables], "math")
        self.plane = {name: [float(self.read(end)) for end in ends] for name, ends in spec["plane"].items()}

    def read(self, text, arguments=None):
        def look_up(name):
            if name in (known := self.names | (arguments or {})):
                return known[name]
            for head, body in self.spec.get("definitions", {}).items():
                defined, *own = re.findall(r"\w+", head)
                if defined == name and own:
                    return lambda *values, own=own, body=body: self.read(body, dict(zip(own, values, strict=True)))
                if defined == name:
                    return self.read(body)
            return BUILT_IN[name]

        code = TOKEN.sub(lambda token: f"{'name' if token['name'] else 'number'}({token[0]!r})", str(text))
        return eval(code.replace("^", "**"), {"name": look_up, "number": sp.Rational})

    def point(self, cell: dict[str, float]) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """A cell's parameters and its start."""
        params = tuple(cell.get(name, value) for name, value in self.defaults.items())
        starts = zip(self.variables, self.initial(params), strict=True)
        return params, tuple(float(cell.get(name, value)) for name, value in starts)

    @cached_property
    def outputs(self) -> list[sp.Expr]:
        """The right-hand sides, then their Jacobian row by row."""
        return [*self.right, *self.right.jacobian(self.x)]

    @cached_property
    def turns(self) -> np.ndarray:
        """For each variable, 1 or 2 pi if the equations repeat over that, and else 0."""
        right = sp.lambdify([self.x, self.p, self.clock], list(self.right), [{"Floor": np.floor}, "math"])
        random = np.random.default_rng(0)
        params = np.array(list(self.defaults.values())) * random.uniform(0.9, 1.1, len(self.p))
        points = random.uniform(0.1, 0.9, (8, len(self.x)))
        if self.flow and any(rate.has(sp.sign, sp.Heaviside, sp.Piecewise) for rate in self.right):
            points[::2] *= -1  # a step is constant on either side

        def repeats(axis, turn, turns):
            change = np.array([np.subtract(right(x + turn * axis, params, 0), right(x, params, 0)) for x in points])
            if not self.flow:  # a map's angles may move by whole turns
                change -= turns * np.round(change / np.where(turns, turns, 1))
            return np.abs(change).max() < 1e-9

        found = np.zeros(len(self.x))
        for turn in () if self.resets else (2 * np.pi, 1.0):
            turns = np.full(len(self.x), turn)
            for _ in self.x:  # a variable that drops out may take others with it
                turns *= [repeats(axis, turn, turns) for axis in np.eye(len(self.x))]
            found = np.where(turns, turns, found)
        return found
