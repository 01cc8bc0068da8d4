"""Chaos control: each scheme makes a Map from a Map. Signs are those of the papers that the built-in models cite."""

from collections.abc import Callable, Mapping

from lyapmap.control.steering import controllability, load_map, target_state
from lyapmap.errors import InputError, check_count
from lyapmap.formulas.expression import ZERO, Expr, in_order
from lyapmap.formulas.functions import PARAMS_ONLY
from lyapmap.formulas.text.numbers import Formula, as_number
from lyapmap.formulas.text.tokens import is_name, names_in, normalise, renamed
from lyapmap.formulas.text.writing import unused_name, written
from lyapmap.models.loading import ModelLike
from lyapmap.models.model import Model, formulas_of, model_from_dict
from lyapmap.models.values import Given, known_name, with_values
from lyapmap.sweeps.settings import MAX_STEPS
from lyapmap.systems.equilibrium import INTERIOR
from lyapmap.systems.levels import conserved_sums
from lyapmap.systems.system import STEP_NUMBER
from lyapmap.systems.tables import signature, split_signature


def hybrid(model: ModelLike, *, params: Given = None, switch_on: int | None = None, prefix: str = "") -> Model:
    """Hybrid control, z' = weight F(z) + (1 - weight) z. The new parameter `weight` is 1 unless `params` sets it.

    switch_on: the first step that is controlled. It becomes a parameter, and the map then depends on the step number.
    prefix:    goes before the name of each new parameter, in case the model has that name.
    """
    draft = _Draft(model, "hybrid", params, switch_on, prefix, needs_target=False)
    weight = draft.parameter("weight", 1)
    if draft.switch:
        weight = draft.define("present_weight", draft.call("where", draft.switch, weight, 1))
    for name in draft.base.variables:
        free = draft.uncontrolled(name)
        if name in draft.angles:
            draft.set(name, f"{name} + {weight}*{draft.difference(name, free, name)}")
        else:
            draft.set(name, f"{weight}*{free} + (1 - {weight})*{name}")
    return draft.finish()


def feedback(
    model: ModelLike,
    variable: str | None = None,
    *,
    params: Given = None,
    switch_on: int | None = None,
    prefix: str = "",
) -> Model:
    """State feedback on one `variable`, by default the first: x' = F(z) - gain_x (x - x*) - gain_y (y - y*) - ...

    z* is the interior fixed point, which moves with the parameters. There is one new parameter gain_<variable> for
    each variable, 0 unless `params` sets it. `switch_on` and `prefix` are as in `hybrid`.
    """
    draft = _Draft(model, "feedback", params, switch_on, prefix)
    base = draft.base
    name = base.variables[0] if variable is None else known_name(base, variable, params=False, variables=True)
    draft.set(name, f"{draft.uncontrolled(name)} - {draft.define('feedback', draft.signal(*base.variables))}")
    return draft.finish()


def exponential(model: ModelLike, *, params: Given = None, switch_on: int | None = None, prefix: str = "") -> Model:
    """Exponential control, x' = F(z) exp(-gain_x (x - x*)) for each variable. Options are as in `feedback`."""
    draft = _Draft(model, "exponential", params, switch_on, prefix)
    for name in draft.base.variables:
        draft.set(name, f"{draft.uncontrolled(name)}*{draft.call('exp', f'-{draft.signal(name)}')}")
    return draft.finish()


def ogy(
    model: ModelLike,
    parameter: str,
    *,
    limit: Formula | None = None,
    params: Given = None,
    switch_on: int | None = None,
    prefix: str = "",
) -> Model:
    """Control through a `parameter` p: each step uses p - gain_x (x - x*) - gain_y (y - y*) - ...

    limit: control acts only when it changes p by no more than this. It becomes a parameter.

    Other options are as in `feedback`. A parameter with no first-order effect at the fixed point is refused.
    The method is named after Ott, Grebogi and Yorke.
    """
    draft = _Draft(model, "ogy", params, switch_on, prefix)
    base, parameter = draft.base, known_name(draft.base, parameter)
    _check_steers(base, parameter)
    push = draft.define("feedback", draft.signal(*base.variables))
    if limit is not None:
        if (size := as_number(limit, "limit", InputError)) <= 0:
            raise InputError(f"limit must be positive, not {size:g}.")
        # Squares, as abs would put a kink on the target. This way round, a missing target's NaN is not hidden.
        push = draft.call("where", f"{push}^2 > {draft.parameter('limit', size)}^2", 0, push)
    pushed = draft.define(f"perturbed_{parameter}", f"{parameter} - {push}")
    draft.data["equations"], definitions = _perturbed(base, parameter, pushed, draft.new_name)
    draft.data["definitions"] |= definitions
    return draft.finish(f" through {parameter}")


def _check_steers(model: Model, parameter: str) -> None:
    for node in in_order(formulas_of(model).step):
        if node.op in PARAMS_ONLY and parameter in node.symbols:
            raise InputError(
                f"OGY cannot act through {parameter}: it is inside {node.op}, which takes no state variable."
            )
    if controllability(model, parameter).rank == 0:
        others = [name for name in model.params if controllability(model, name).rank == model.dimension]
        raise InputError(
            f"OGY cannot control {model.name} through {parameter}: at the fixed point the derivative of the map by "
            f"{parameter} is zero, so the controllability matrix has rank 0 and no gains move a multiplier. "
            + (f"The rank is full through {', '.join(others)}." if others else "Try state feedback.")
        )


def _perturbed(
    model: Model, parameter: str, replacement: str, new_name: Callable[[str], str]
) -> tuple[dict[str, Formula], dict[str, Formula]]:
    """The equations with `replacement` for `parameter`, and the copies of definitions that they need.

    The definitions themselves stay as they are, because the target is found with the plain parameter.
    """
    formulas = formulas_of(model)
    meanings = {**formulas.definitions, **{name: function.body for name, function in formulas.functions.items()}}
    affected = [key for key in _definitions_in_use(model) if parameter in meanings[split_signature(key)[0]].symbols]
    copies = {name: new_name(f"perturbed_{name}") for name, _ in map(split_signature, affected)}

    def rewritten(text: Formula, arguments: tuple[str, ...] = ()) -> str:
        new_names = {old: new for old, new in {parameter: replacement, **copies}.items() if old not in arguments}
        return renamed(str(text), new_names, {*formulas.value_names, *arguments}, formulas.functions)

    definitions: dict[str, Formula] = {}
    for key in affected:
        name, arguments = split_signature(key)
        definitions[signature(copies[name], arguments)] = rewritten(model.definitions[key], arguments)
    return {name: rewritten(text) for name, text in model.equations.items()}, definitions


def _definitions_in_use(model: Model) -> list[str]:
    formulas = formulas_of(model)
    keys = {split_signature(key)[0]: key for key in model.definitions}
    found, texts = [], list(model.equations.values())
    while texts:
        for name in names_in(str(texts.pop()), formulas.value_names, formulas.functions):
            if name in keys and keys[name] not in found:
                found.append(keys[name])
                texts.append(model.definitions[keys[name]])
    return found


def uncontrolled(model: Model) -> Model:
    """The map that a controlled one was made from."""
    if not model.target:
        raise InputError(
            f"{model.name} has no control that aims at a fixed point. Make one first, with lm.control.hybrid, "
            "feedback, exponential or ogy."
        )
    equations = {name: entry["equation"] for name, entry in model.target.items()}
    changes = {"equations": {name: equations[name] for name in model.variables}, "forcing_period": None}
    return model_from_dict(model.to_dict() | changes)


class _Draft:
    """A controlled model while it is being written. It is ordinary formulas, and a table that names the target."""

    def __init__(
        self,
        model: ModelLike,
        scheme: str,
        params: Given,
        switch_on: int | None,
        prefix: str,
        needs_target: bool = True,
    ) -> None:
        model = load_map(model)
        if not isinstance(prefix, str) or not is_name(normalise(prefix) + "a"):
            raise InputError(f"prefix must be the beginning of a name, such as 'control_', not {prefix!r}.")
        own = params
        if isinstance(params, Mapping):
            own = {name: value for name, value in params.items() if normalise(str(name)) in model.params}
        self.base = base = with_values(model, own)
        self._scheme, self._params, self._prefix = scheme, params, normalise(prefix)
        formulas = formulas_of(base)
        formulas.check_has_no_noise("it has no fixed point or cycle for a control to hold")
        self.data, self._taken = base.to_dict(), formulas.names
        # An argument would hide a new name of the same spelling.
        self._arguments = {name for function in formulas.functions.values() for name in function.arguments}
        self.angles = {name: angle for name, angle in zip(base.variables, formulas.angles, strict=True) if angle}
        self._targets = self._aim(needs_target)
        self.switch = "" if switch_on is None else self._switch(switch_on)

    def _aim(self, needs_target: bool) -> dict[str, str]:
        """Write the target's table, if the map has a target, and return the name of each coordinate."""
        base, formulas = self.base, formulas_of(self.base)
        if needs_target:
            formulas.check_autonomous()
            target_state(base)
            self.data["fixed_points"] = {}  # control moves all but the target
        # A conserved sum has a fixed point on every level, and a target does not know the start.
        if not base.target and (needs_target or not (formulas.uses_clock or conserved_sums(formulas, {}))):
            self.data["target"] = {name: self._target_entry(name) for name in base.variables}
        targets = {name: entry["name"] for name, entry in self.data.get("target", {}).items()}
        if targets:
            self.data["fixed_points"][INTERIOR] = targets
        return targets

    def _target_entry(self, variable: str) -> dict[str, Formula]:
        base = self.base
        entry = {"name": self.new_name(f"target_{variable}"), "equation": base.equations[variable]}
        if INTERIOR in base.fixed_points:
            return entry | {"value": base.fixed_points[INTERIOR][variable]}
        # The guess is kept apart from the start, so that another start never leads to another target.
        return entry | {"guess": base.initial.get(variable, 1.0)}

    def _switch(self, step: int) -> str:
        if STEP_NUMBER in self._taken:
            raise InputError(
                f"switch_on needs the step number {STEP_NUMBER}, but {self.base.name} uses that name; rename it there."
            )
        self.data.pop("forcing_period", None)  # a switch happens once
        return f"{STEP_NUMBER} >= {self.parameter('switch_on', check_count('switch_on', step, 0, MAX_STEPS))}"

    def new_name(self, wanted: str) -> str:
        self._taken.add(name := unused_name(wanted, self._taken | self._arguments))
        return name

    def parameter(self, name: str, value: float) -> str:
        name = self._prefix + name
        if name in self._taken:
            raise InputError(
                f"{self._scheme} control adds the parameter {name}, but {self.base.name} already has that name. "
                "Give the new names a prefix: prefix='control_' in Python, --prefix control_ on the command line."
            )
        self._taken.add(name)
        self.data["params"][name] = value
        return name

    def define(self, wanted: str, formula: Formula) -> str:
        self.data["definitions"][name := self.new_name(wanted)] = formula
        return name

    def call(self, function: str, *arguments: Formula) -> str:
        return f"{formulas_of(self.base).built_in(function)}({', '.join(map(str, arguments))})"

    def uncontrolled(self, variable: str) -> str:
        return self.define(f"uncontrolled_{variable}", self.base.equations[variable])

    def difference(self, variable: str, a: str, b: str) -> str:
        """a - b; for an angle, the short way round."""
        if variable not in self.angles:
            return f"({a} - {b})"
        turn = self._text(self.angles[variable].turn)
        return f"({a} - {b} - {turn}*{self.call('floor', f'({a} - {b})/{turn} + 0.5')})"

    def signal(self, *variables: str) -> str:
        """The sum of gain times deviation. Before switching on it is 0, and still NaN where there is no target."""
        total = " + ".join(
            f"{self.parameter(f'gain_{name}', 0)}*{self.difference(name, name, self._targets[name])}"
            for name in variables
        )
        return f"{self.call('where', self.switch, 1, 0)}*({total})" if self.switch else total

    def set(self, variable: str, formula: str) -> None:
        if angle := self.angles.get(variable):
            turn, low = self._text(angle.turn), self._text(angle.low)
            wrapped = f"{self.call('mod', f'{formula} - {low}', turn)} + {low}"
            formula = self.call("mod", formula, turn) if angle.low is ZERO else wrapped
        self.data["equations"][variable] = formula

    def _text(self, formula: Expr) -> str:
        formulas = formulas_of(self.base)
        return f"({written(formula, formulas.definitions, self.base.name, formulas.built_in)})"

    def finish(self, detail: str = "") -> Model:
        base = self.base
        self.data["name"] = f"{base.name}_{self._scheme}"
        control = f"{'OGY' if self._scheme == 'ogy' else self._scheme} control{detail}"
        self.data["description"] = ", under ".join(filter(None, [base.description or base.name, control]))
        return with_values(model_from_dict(self.data), self._params)
