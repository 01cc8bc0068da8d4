"""A model's formulas, parameters and start, checked and parsed."""

from __future__ import annotations

import inspect
from abc import ABC
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

from lyapmap.errors import InputError, ModelError, explains_keywords, held_slips, suggestion, warn_of_slip
from lyapmap.formulas.calculus import jacobian
from lyapmap.formulas.text.hints import name_suggestion
from lyapmap.formulas.text.numbers import Formula, as_number, ends_of
from lyapmap.formulas.text.slips import swallowed_command
from lyapmap.formulas.text.tokens import normalise
from lyapmap.kernels.cell import Request
from lyapmap.kernels.life import Method
from lyapmap.models.kind import Kind
from lyapmap.models.stepping import stepped_as_asked
from lyapmap.systems import tables
from lyapmap.systems.system import Formulas

if TYPE_CHECKING:
    import sympy
    from numpy.typing import ArrayLike

MAX_DIMENSION = 12
MAX_LABEL_LENGTH = 200
MAX_OBSERVABLES = 32


class Model(ABC):
    """What all kinds of model have in common. Each kind is a subclass, which names its `Kind`."""

    _kind: Kind
    _by_table: ClassVar[dict[str | None, type[Model]]] = {}

    def __init_subclass__(cls, kind: Kind | None = None) -> None:
        if kind is not None:
            cls._kind, Model._by_table[kind.table] = kind, cls

    @explains_keywords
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
        observe: Mapping[str, Formula] | None = None,
        first_passage: str | None = None,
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
        self.observe, self.first_passage = observable_table(observe), _condition(first_passage, self.variables[0])
        self.plane: Mapping[str, tuple[float, float]] = {}
        self.labels: Mapping[str, str] = {}
        self.forcing_period = None if forcing_period is None else _forcing_period(forcing_period)
        self._formulas = self._kind.reader(self.to_dict(), self._kind.table).formulas()
        self.params = MappingProxyType(dict(self._formulas.params))  # noise brings its seed, which these may name
        self.plane = MappingProxyType(
            {key: ends_of(ends, f"{key} in plane") for key, ends in self._by_name(plane, "plane").items()}
        )
        self.labels = MappingProxyType(
            {key: _label(key, text) for key, text in self._by_name(labels, "labels", *self.observe).items()}
        )
        if variant := self._kind.variant(self._formulas):
            self._kind = variant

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

    def _by_name(self, table: Mapping[str, Any] | None, what: str, *others: str) -> dict[str, Any]:
        known = [*self.params, *self.variables, *others]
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
            **({"observe": dict(self.observe)} if self.observe else {}),
            **({} if self.first_passage is None else {"first_passage": self.first_passage}),
        }

    def to_toml(self) -> str:
        """The text of a model file for this model."""
        import tomli_w

        return tomli_w.dumps({key: value for key, value in self.to_dict().items() if value or key in self._by_table})

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Model:
        """Build a Map from the keys of a model file; with `flow`, a Flow. With `discretize`, the map that steps a flow.

        This is the way back from `to_dict`, so it does not repeat an InputWarning.
        """
        return model_from_dict(data, cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return model_from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        equations = ", ".join(f"{name}' = {formula}" for name, formula in self.equations.items())
        return f"<{type(self).__name__} {self.name}: {equations}>"


def formulas_of(model: Model) -> Formulas:
    """The parsed form of `model`. A function, so that it stays out of the model's public interface."""
    return model._formulas


def watching(model: Model, formula: object, what: str) -> Model:
    """A copy whose kernels can also evaluate `formula`. It is for one job, and is not saved."""
    if not isinstance(formula, str):
        raise InputError(f'{what} must be a formula in quotes, such as "{model.variables[0]} - 1", not {formula!r}.')
    reader, other = model._kind.reader(model.to_dict(), model._kind.table), object.__new__(type(model))
    with held_slips():
        reader.formulas()
    vars(other).update(vars(model), _formulas=replace(model._formulas, watched=(reader.watched(formula, what),)))
    return other


def kind_of(model: Model) -> Kind:
    return model._kind


def method_of(model: Model, precision: str = "float64", request: Request | None = None) -> Method:
    """How the kernels treat this model. By default they give all that a sweep gives by default."""
    return model._kind.method(model._formulas, precision, request or Request())


def model_from_keys(data: Mapping[str, Any], cls: type[Model] | None = None) -> Model:
    """`from_dict` for keys that have not been read before. A table such as [flow] says which kind it is."""
    tables = [table for table in Model._by_table if table]
    cls = cls or Model._by_table[None]
    if table := next((table for table in tables if table in data), None):
        cls = Model._by_table[table]
        data = _with_table_opened(data, table, cls._kind.keys)
    known = [*inspect.signature(cls).parameters, "discretize", *tables]
    for key in data:
        if key not in known:
            raise ModelError(f"a model has no key {key!r}{suggestion(key, known)}. Its keys are {', '.join(known)}.")
    if "equations" not in data:
        raise ModelError("the model has no [equations].")
    model = cls(**{key: value for key, value in data.items() if key != "discretize"})
    if "discretize" not in data:
        return model
    return model_from_dict(stepped_as_asked(model.to_dict(), model._formulas, data["discretize"]))


def model_from_dict(data: Mapping[str, Any], cls: type[Model] | None = None) -> Model:
    """The way back from `to_dict`, which does not repeat an InputWarning."""
    with held_slips():
        return model_from_keys(data, cls)


def _with_table_opened(data: Mapping[str, Any], name: str, keys: Sequence[str]) -> dict[str, Any]:
    table = data[name]
    if not isinstance(table, Mapping):
        raise ModelError(f"{name} must be a table, such as {{ step = 0.01 }}, not {table!r}.")
    for key in table:
        if key not in keys:
            hint = suggestion(key, keys) or ("" if "equations" in data else "; the rates go under [equations]")
            raise ModelError(f"{name} has no key {key!r}{hint}. Its keys are {', '.join(keys)}.")
        if key in data:
            raise ModelError(f"{key} is given twice, in [{name}] and above it.")
    return {key: value for key, value in data.items() if key != name} | dict(table)


def observable_table(given: Mapping[str, Formula] | None) -> Mapping[str, Formula]:
    if isinstance(given, str | list | tuple):
        raise ModelError('observe is a table that names each formula, as in {"harvest": "h*x"}.')
    table = tables.formula_table(given, "observe")
    if len(table) > MAX_OBSERVABLES:
        raise ModelError(f"there are {len(table)} observables; the limit is {MAX_OBSERVABLES}.")
    if "first_passage" in table:
        raise ModelError("first_passage is read as an observable. In a file, move that line above the first table.")
    return table


def _condition(given: object, variable: str) -> str | None:
    if given is None or isinstance(given, str):
        return given
    raise ModelError(f'first_passage must be one condition in quotes, such as "{variable} < 1e-3", not {given!r}.')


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
