"""The Map and the Flow: a model's formulas, parameters and start, checked and parsed."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

from lyapmap.errors import ModelError, held_slips, suggestion, warn_of_slip
from lyapmap.formulas.calculus import jacobian
from lyapmap.formulas.text.latex import swallowed_command
from lyapmap.formulas.text.numbers import Formula, as_number, ends_of
from lyapmap.formulas.text.spelling import name_suggestion
from lyapmap.formulas.text.tokens import normalise
from lyapmap.models.stepping import stepped_as_asked
from lyapmap.systems import tables
from lyapmap.systems.reading import read_formulas
from lyapmap.systems.system import Formulas

if TYPE_CHECKING:
    import sympy
    from numpy.typing import ArrayLike

MAX_DIMENSION = 12
MAX_LABEL_LENGTH = 200
_USUAL_TIME_STEP = 0.01
_FLOW_KEYS = ("step", "forcing_period", "angles")


class Map:
    """A discrete map: each state variable's next value as a formula of the present state and the parameters.

    equations:    variable -> formula of its next value. Their order is the order of the variables.
    params:       parameter -> default value.
    initial:      variable -> start value, a number or a formula of the parameters.
    populations:  the variables are population sizes, so sweeps report extinction and negative values.
    definitions:  name -> sub-expression that other formulas may use. A key such as "f(u)" defines a function.
    fixed_points: label -> {variable: formula of the parameters}, where a closed form is known.
    plane:        name -> (low, high), the axes that the command line sweeps when it is given none.
    target:       variable -> {"name", "equation", and "value" or "guess"}. Formulas may use each name for that
                  coordinate of the interior fixed point of these equations. `lm.control` writes this table.
    labels:       variable or parameter -> what figures call it.
    forcing_period: the steps after which the formulas repeat in the step number n: a whole number, or a formula of
                  the parameters. It is found without help from terms such as mod(n, 2) and cos(pi*n).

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
        plane: Mapping[str, Sequence[Formula] | ArrayLike] | None = None,
        target: Mapping[str, Mapping[str, Formula]] | None = None,
        labels: Mapping[str, str] | None = None,
        forcing_period: Formula | None = None,
    ) -> None:
        for label, text in (("name", name), ("description", description), ("citation", citation)):
            if not isinstance(text, str):
                raise ModelError(f"a model's {label} must be text, not {text!r}.")
        if not isinstance(populations, bool):
            raise ModelError(f"populations must be true or false, not {populations!r}.")
        self.name, self.description, self.citation, self.populations = name, description, citation, populations
        self.equations = tables.formula_table(equations, "equations")
        self.variables = tuple(self.equations)
        self.dimension = len(self.variables)
        self.definitions = tables.definition_table(definitions)
        defined = [tables.split_signature(key)[0] for key in self.definitions]
        self.params = tables.parameter_table(params, [*self.variables, *defined])
        self.target = MappingProxyType(
            {key: tables.target_entry(key, entry) for key, entry in tables.named(target, "target").items()}
        )
        self._check_names()
        self.initial = self._by_variable(initial, "initial")
        self.fixed_points = MappingProxyType(
            {
                label: self._by_variable(point, f"fixed point {label}")
                for label, point in tables.named(fixed_points, "fixed_points").items()
            }
        )
        self.plane = MappingProxyType(
            {key: ends_of(ends, f"{key} in plane") for key, ends in self._by_name(plane, "plane").items()}
        )
        self.labels = MappingProxyType(
            {key: _label(key, text) for key, text in self._by_name(labels, "labels").items()}
        )
        self.forcing_period = None if forcing_period is None else _forcing_period(forcing_period)
        self._formulas = read_formulas(self.to_dict())

    def _check_names(self) -> None:
        if not 1 <= self.dimension <= MAX_DIMENSION:
            raise ModelError(f"a model needs 1 to {MAX_DIMENSION} equations; {self.name} has {self.dimension}.")
        claims = [(name, "variable") for name in self.variables] + [(name, "parameter") for name in self.params]
        for name, arguments in map(tables.split_signature, self.definitions):
            claims.append((name, "function" if arguments else "definition"))
        roles: dict[str, str] = {}
        for name, role in claims:
            if roles.setdefault(name, role) != role:
                raise ModelError(f"{name!r} is both a {roles[name]} and a {role}; rename one of them.")
        if self.target:
            self._check_target(roles)

    def _check_target(self, roles: dict[str, str]) -> None:
        if set(self.target) != set(self.variables):
            raise ModelError(f"target needs one entry for each variable: {', '.join(self.variables)}.")
        if len({"value" in entry for entry in self.target.values()}) > 1:
            raise ModelError("target: give a value for every variable, or for none.")
        for name in (str(entry["name"]) for entry in self.target.values()):
            if name in roles:
                raise ModelError(f"target: the name {name!r} is already that of a {roles[name]}.")
            roles[name] = "coordinate of the target"

    def _by_variable(self, table: Mapping[str, Formula] | None, what: str) -> Mapping[str, Formula]:
        formulas = tables.formula_table(table, what, self.variables)
        for name in formulas:
            if name not in self.variables:
                raise ModelError(
                    f"{what}: {self.name} has no variable {name!r}{name_suggestion(name, self.variables)}. "
                    f"Its variables are {', '.join(self.variables)}."
                )
        return formulas

    def _by_name(self, table: Mapping[str, Any] | None, what: str) -> dict[str, Any]:
        known = [*self.params, *self.variables]
        entries = tables.named(table, what, known)
        for name in entries:
            if name not in known:
                hint = name_suggestion(name, known)
                raise ModelError(f"{what}: {self.name} has no variable or parameter {name!r}{hint}.")
        return entries

    def jacobian(self) -> sympy.Matrix:
        """The Jacobian as a SymPy matrix, for reading or for LaTeX."""
        from lyapmap.formulas.symbolic import to_matrix

        return to_matrix(jacobian(self._formulas.typed_step, self.variables))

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
            **({} if self.forcing_period is None else {"forcing_period": self.forcing_period}),
        }

    def to_toml(self) -> str:
        """The text of a model file for this model."""
        import tomli_w

        return tomli_w.dumps({key: value for key, value in self.to_dict().items() if value})

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Map:
        """Build a Map from the keys of a model file; with `flow`, a Flow. With `discretize`, the map that steps a flow.

        This is the way back from `to_dict`, so it does not repeat an InputWarning.
        """
        with held_slips():
            return map_from_keys(cls, data)

    def __reduce__(self) -> tuple[Any, ...]:
        return Map.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        equations = ", ".join(f"{name}' = {formula}" for name, formula in self.equations.items())
        return f"<{type(self).__name__} {self.name}: {equations}>"


class Flow(Map):
    """A system of differential equations: each state variable's rate of change. It is taken wherever a Map is.

    step:           the time of one step of the classical Runge-Kutta method. It is fixed, so stiff systems are out of
                    reach. Under periodic forcing it is shortened until it divides the period.
    forcing_period: the time after which the formulas repeat in the time t: a number, or a formula of the parameters.
                    It is found without help from terms such as cos(w*t).
    angles:         variable -> its full turn, such as "2*pi". It is then kept within one turn, so that a pendulum which
                    keeps turning over can be on a cycle.

    The other arguments are those of a Map.

    >>> Flow({"x": "y", "y": "mu*(1 - x^2)*y - x"}, params={"mu": 1}, initial={"x": 1, "y": 0}, step=0.02)
    """

    def __init__(
        self,
        equations: Mapping[str, Formula],
        params: Mapping[str, Formula] | None = None,
        initial: Mapping[str, Formula] | None = None,
        *,
        step: Formula = _USUAL_TIME_STEP,
        forcing_period: Formula | None = None,
        angles: Mapping[str, Formula] | None = None,
        populations: bool = False,
        definitions: Mapping[str, Formula] | None = None,
        name: str = "flow",
        description: str = "",
        citation: str = "",
        fixed_points: Mapping[str, Mapping[str, Formula]] | None = None,
        plane: Mapping[str, Sequence[Formula] | ArrayLike] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.step = as_number(step, "a flow's step")
        if self.step <= 0:
            raise ModelError(f"a flow's step must be a positive time, not {self.step:g}.")
        if isinstance(angles, str | list | tuple):
            raise ModelError('angles is a table that gives each angle its full turn, as in theta = "2*pi".')
        self.angles = tables.formula_table(angles, "angles", tables.named(equations, "equations"))
        texts: dict[str, Any] = {"name": name, "description": description, "citation": citation, "labels": labels}
        super().__init__(
            equations,
            params,
            initial,
            populations=populations,
            definitions=definitions,
            fixed_points=fixed_points,
            plane=plane,
            forcing_period=forcing_period,
            **texts,
        )
        self._by_variable(self.angles, "angles")

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict() | {"step": self.step} | ({"angles": dict(self.angles)} if self.angles else {})
        table = {key: data.pop(key) for key in _FLOW_KEYS if key in data}
        return data | {"flow": table}

    def with_step(self, step: Formula) -> Flow:
        """The same flow with another time step."""
        data = self.to_dict()
        return cast("Flow", Flow.from_dict(data | {"flow": data["flow"] | {"step": step}}))


def formulas_of(model: Map) -> Formulas:
    """The parsed form of `model`. A function, so that it stays out of the Map's public interface."""
    return model._formulas


def map_from_keys(cls: type[Map], data: Mapping[str, Any]) -> Map:
    """`Map.from_dict` for keys that have not been read before."""
    if "flow" in data:
        cls, data = Flow, _with_flow_table_opened(data)
    known = [*inspect.signature(cls).parameters, "discretize", "flow"]
    for key in data:
        if key not in known:
            raise ModelError(f"a model has no key {key!r}{suggestion(key, known)}. Its keys are {', '.join(known)}.")
    if "equations" not in data:
        raise ModelError("the model has no [equations].")
    model = cls(**{key: value for key, value in data.items() if key != "discretize"})
    if "discretize" not in data:
        return model
    return Map.from_dict(stepped_as_asked(model.to_dict(), model._formulas, data["discretize"]))


def _with_flow_table_opened(data: Mapping[str, Any]) -> dict[str, Any]:
    table = data["flow"]
    if not isinstance(table, Mapping):
        raise ModelError(f"flow must be a table, such as {{ step = 0.01 }}, not {table!r}.")
    for key in table:
        if key not in _FLOW_KEYS:
            hint = suggestion(key, _FLOW_KEYS) or ("" if "equations" in data else "; the rates go under [equations]")
            raise ModelError(f"flow has no key {key!r}{hint}. Its keys are {', '.join(_FLOW_KEYS)}.")
        if key in data:
            raise ModelError(f"{key} is given twice, in [flow] and above it.")
    return {key: value for key, value in data.items() if key != "flow"} | dict(table)


def _forcing_period(given: object) -> Formula:
    if isinstance(given, str):
        return given
    value = as_number(given, "forcing_period")
    return int(value) if value.is_integer() else value


def _label(name: str, text: object) -> str:
    if not isinstance(text, str) or len(text) > MAX_LABEL_LENGTH:
        raise ModelError(f"labels: {name} must be text of up to {MAX_LABEL_LENGTH} characters.")
    if command := swallowed_command(text):
        warn_of_slip(
            f"the label of {name}: {command} is read as the escape {command[:2]} and then {command[2:]!r}. For the "
            "LaTeX command double the backslash; if the escape is meant, put a space after it."
        )
    return normalise(text)
