"""The Map: a model's formulas, parameters and start, checked and parsed."""

from __future__ import annotations

import graphlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from lyapmap.errors import ModelError, suggestion
from lyapmap.formulas.expression import Expr, in_order, symbol
from lyapmap.formulas.numbers import Formula, as_number
from lyapmap.formulas.parser import MAX_LENGTH, is_name, names_in, normalise, parse
from lyapmap.maps.stepping import stepped_as_asked
from lyapmap.maps.system import STEP_NUMBER, Formulas
from lyapmap.maps.target import Target

if TYPE_CHECKING:
    import sympy

MAX_DIMENSION = 12
MAX_NAMES = 256
MAX_LABEL_LENGTH = 200
MAX_OPERATIONS = 2000
_TARGET_KEYS = ("name", "equation", "value", "guess")


class Map:
    """A discrete map: each state variable's next value as a formula of the present state and the parameters.

    equations:    variable -> formula of its next value. Their order is the order of the variables.
    params:       parameter -> default value.
    initial:      variable -> start value, a number or a formula of the parameters.
    populations:  the variables are population sizes, so sweeps report extinction and negative values.
    definitions:  name -> sub-expression that other formulas may use.
    fixed_points: label -> {variable: formula of the parameters}, where a closed form is known.
    plane:        name -> (low, high), the axes that the command line sweeps when it is given none.
    target:       variable -> {"name", "equation", and "value" or "guess"}. Formulas may use each name for that
                  coordinate of the interior fixed point of these equations. `lm.control` writes this table.
    labels:       variable or parameter -> what figures call it.

    >>> Map({"x": "1 - a*x^2 + y", "y": "b*x"}, params={"a": 1.4, "b": 0.3}, initial={"x": 0, "y": 0})
    """

    def __init__(
        self,
        equations: Mapping[str, Formula],
        params: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Formula] | None = None,
        *,
        populations: bool = False,
        definitions: Mapping[str, Formula] | None = None,
        name: str = "map",
        description: str = "",
        citation: str = "",
        fixed_points: Mapping[str, Mapping[str, Formula]] | None = None,
        plane: Mapping[str, Sequence[Formula]] | None = None,
        target: Mapping[str, Mapping[str, Formula]] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        for label, text in (("name", name), ("description", description), ("citation", citation)):
            if not isinstance(text, str):
                raise ModelError(f"a model's {label} must be text, not {text!r}.")
        if not isinstance(populations, bool):
            raise ModelError(f"populations must be true or false, not {populations!r}.")
        self.name, self.description, self.citation, self.populations = name, description, citation, populations
        self.equations = _formulas(equations, "equations")
        self.definitions = _formulas(definitions, "definitions")
        self.params: Mapping[str, float] = MappingProxyType(
            {key: as_number(value, f"parameter {key}") for key, value in _named(params, "params").items()}
        )
        self.variables = tuple(self.equations)
        self.dimension = len(self.variables)
        self.target = MappingProxyType(
            {key: _target_entry(key, entry) for key, entry in _named(target, "target").items()}
        )
        self._check_names()
        self.initial = self._by_variable(initial, "initial")
        self.fixed_points = MappingProxyType(
            {
                label: self._by_variable(point, f"fixed point {label}")
                for label, point in _named(fixed_points, "fixed_points").items()
            }
        )
        self.plane = MappingProxyType({key: self._range(key, ends) for key, ends in _named(plane, "plane").items()})
        self.labels = MappingProxyType({key: self._label(key, text) for key, text in _named(labels, "labels").items()})
        self._formulas = self._parse()

    def _check_names(self) -> None:
        if not 1 <= self.dimension <= MAX_DIMENSION:
            raise ModelError(f"a map needs 1 to {MAX_DIMENSION} equations; {self.name} has {self.dimension}.")
        roles: dict[str, str] = {}
        for role, names in (("variable", self.variables), ("parameter", self.params), ("definition", self.definitions)):
            for name in names:
                if roles.setdefault(name, role) != role:
                    raise ModelError(f"{name!r} is both a {roles[name]} and a {role}; rename one of them.")
        if self.target and set(self.target) != set(self.variables):
            raise ModelError(f"target needs one entry for each variable: {', '.join(self.variables)}.")
        if len({"value" in entry for entry in self.target.values()}) > 1:
            raise ModelError("target: give a value for every variable, or for none.")
        for name in self._target_names():
            if name in roles:
                raise ModelError(f"target: the name {name!r} is already that of a {roles[name]}.")
            roles[name] = "coordinate of the target"

    def _target_names(self) -> list[str]:
        return [str(self.target[name]["name"]) for name in self.variables if self.target]

    def _by_variable(self, table: Mapping[str, Formula] | None, what: str) -> Mapping[str, Formula]:
        formulas = _formulas(table, what)
        for name in formulas:
            if name not in self.variables:
                raise ModelError(
                    f"{what}: {self.name} has no variable {name!r}{suggestion(name, self.variables)}. "
                    f"Its variables are {', '.join(self.variables)}."
                )
        return formulas

    def _range(self, name: str, ends: Sequence[Formula]) -> tuple[float, float]:
        known = [*self.params, *self.variables]
        if name not in known:
            raise ModelError(f"plane: {self.name} has no parameter {name!r}{suggestion(name, known)}.")
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ModelError(f"plane: give {name} as [low, high], not {ends!r}.")
        return as_number(ends[0], f"plane: {name}"), as_number(ends[1], f"plane: {name}")

    def _label(self, name: str, text: object) -> str:
        known = [*self.params, *self.variables]
        if name not in known:
            raise ModelError(f"labels: {self.name} has no variable or parameter {name!r}{suggestion(name, known)}.")
        if not isinstance(text, str) or len(text) > MAX_LABEL_LENGTH:
            raise ModelError(f"labels: {name} must be text of up to {MAX_LABEL_LENGTH} characters.")
        return text

    def _parse(self) -> Formulas:
        targets = self._target_names()
        own_names = [*self.variables, *self.params, *self.definitions, *targets]
        scope = {name: symbol(name) for name in [*own_names, STEP_NUMBER]}
        moving = {*self.variables, STEP_NUMBER} - {*self.params, *self.definitions, *targets}

        def read(formula: Formula, what: str) -> Expr:
            return parse(str(formula), what, scope, scope.__getitem__)

        def read_constant(formula: Formula, what: str) -> Expr:
            result = read(formula, what)
            if used := sorted(result.symbols & moving):
                raise ModelError(f"{what} may use parameters only, but it depends on {used[0]}.")
            return result

        def check_size(roots: Sequence[Expr]) -> None:
            if len(in_order(roots)) > MAX_OPERATIONS:
                raise ModelError(f"{self.name} is too large: the limit is {MAX_OPERATIONS:,} operations.")

        def read_target() -> list[Expr]:
            def column(key: str, reader: Callable[[Formula, str], Expr]) -> tuple[Expr, ...]:
                return tuple(reader(self.target[x].get(key, 1), f"target: {key} for {x}") for x in self.variables)

            step, guess = column("equation", read), column("guess", read_constant)
            value = column("value", read_constant) if "value" in self.target[self.variables[0]] else ()
            check_size([*step, *guess, *value])
            if STEP_NUMBER not in own_names and any(STEP_NUMBER in formula.symbols for formula in step):
                raise ModelError(f"target: equations that use the step number {STEP_NUMBER} have no fixed point.")
            return Target(tuple(targets), self.variables, step, guess, value, self.populations).coordinates()

        target_texts = [entry[key] for entry in self.target.values() for key in entry if key != "name"]
        texts = {name: [formula] for name, formula in self.definitions.items()} | dict.fromkeys(targets, target_texts)
        for name in _definition_order(texts):
            if name in self.definitions:
                scope[name] = read(self.definitions[name], f"definition of {name}")
                check_size([scope[name]])
            elif scope[name].op == "symbol":
                scope.update(zip(targets, read_target(), strict=True))
        step = tuple(read(formula, f"equation for {name}") for name, formula in self.equations.items())
        check_size(step)
        if any(node.op == "gamma" and node.symbols & moving for node in in_order(step)):
            raise ModelError(f"gamma takes parameters only, not a state variable or {STEP_NUMBER}.")
        start = {name: read_constant(formula, f"start value of {name}") for name, formula in self.initial.items()}
        points = {}
        for label, point in self.fixed_points.items():
            if missing := [name for name in self.variables if name not in point]:
                raise ModelError(f"fixed point {label} has no value for {missing[0]}.")
            points[label] = tuple(read_constant(point[name], f"fixed point {label}, {name}") for name in self.variables)
        uses_step_number = STEP_NUMBER not in own_names and any(STEP_NUMBER in expr.symbols for expr in step)
        definitions = {name: scope[name] for name in texts}
        return Formulas(
            self.name, self.variables, self.params, step, start, self.populations, points, uses_step_number, definitions
        )

    def jacobian(self) -> sympy.Matrix:
        """The Jacobian as a SymPy matrix, for reading or for LaTeX."""
        from lyapmap.formulas.symbolic import to_matrix

        return to_matrix(self._formulas.jacobian)

    def to_dict(self) -> dict[str, Any]:
        """The model as plain data, with the keys of a model file. `Map.from_dict` reads it back."""
        return {
            "name": self.name,
            "description": self.description,
            "citation": self.citation,
            "populations": self.populations,
            "equations": dict(self.equations),
            "definitions": dict(self.definitions),
            "params": dict(self.params),
            "initial": dict(self.initial),
            "fixed_points": {label: dict(point) for label, point in self.fixed_points.items()},
            "plane": {name: list(ends) for name, ends in self.plane.items()},
            **({"target": {name: dict(entry) for name, entry in self.target.items()}} if self.target else {}),
            **({"labels": dict(self.labels)} if self.labels else {}),
        }

    def to_toml(self) -> str:
        """The text of a model file for this map."""
        import tomli_w

        return tomli_w.dumps({key: value for key, value in self.to_dict().items() if value})

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Map:
        """Build a Map from the keys of a model file. With `discretize`, the equations are rates of change."""
        known = [*inspect.signature(cls).parameters, "discretize"]
        for key in data:
            if key not in known:
                raise ModelError(
                    f"a model has no key {key!r}{suggestion(key, known)}. Its keys are {', '.join(known)}."
                )
        if "equations" not in data:
            raise ModelError("the model has no [equations].")
        model = cls(**{key: value for key, value in data.items() if key != "discretize"})
        if "discretize" not in data:
            return model
        return cls(**stepped_as_asked(model.to_dict(), model._formulas, data["discretize"]))

    def __reduce__(self) -> tuple[Any, ...]:
        return Map.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        equations = ", ".join(f"{name}' = {formula}" for name, formula in self.equations.items())
        return f"<Map {self.name}: {equations}>"


def formulas_of(model: Map) -> Formulas:
    """The parsed form of `model`. A function, so that it stays out of the Map's public interface."""
    return model._formulas


def _named(table: Mapping[str, Any] | None, what: str) -> dict[str, Any]:
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise ModelError(f"{what} must be a table of names and values, not a {type(table).__name__}.")
    if len(table) > MAX_NAMES:
        raise ModelError(f"{what} has {len(table):,} entries; the limit is {MAX_NAMES}.")
    named = {}
    for key, value in table.items():
        if not isinstance(key, str) or len(key) > 64 or not is_name(normalise(key)):
            raise ModelError(
                f"{what}: {str(key)[:70]!r} is not a name. Use up to 64 letters, digits and _, with no digit first."
            )
        if normalise(key) in named:
            raise ModelError(f"{what}: {key!r} is given twice.")
        named[normalise(key)] = value
    return named


def _formulas(table: Mapping[str, Formula] | None, what: str) -> Mapping[str, Formula]:
    named = _named(table, what)
    return MappingProxyType(
        {name: text if isinstance(text, str) else as_number(text, f"{what}: {name}") for name, text in named.items()}
    )


def _target_entry(variable: str, table: Mapping[str, Formula]) -> Mapping[str, Formula]:
    entry = dict(_formulas(table, f"target {variable}"))
    if not {"name", "equation"} <= set(entry) <= set(_TARGET_KEYS):
        raise ModelError(
            f"target {variable} needs a name and an equation, and may have a value or a guess; "
            f"it has {', '.join(entry) or 'nothing'}."
        )
    (entry["name"],) = _named({str(entry["name"]): 0}, f"target {variable}")
    return MappingProxyType(entry)


def _definition_order(texts: Mapping[str, Sequence[Formula]]) -> list[str]:
    uses = {
        name: [used for formula in formulas for used in names_in(str(formula)[:MAX_LENGTH]) if used in texts]
        for name, formulas in texts.items()
    }
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise ModelError(f"definitions depend on each other in a circle: {' -> '.join(error.args[1])}.") from None
