"""Parse the checked tables of a model, each definition before the formulas that use it, and warn of doubtful names."""

import graphlib
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from lyapmap.errors import ModelError, warn_of_slip
from lyapmap.formulas.expression import COMPARISONS, ZERO, Expr, in_order, symbol
from lyapmap.formulas.functions import PARAMS_ONLY
from lyapmap.formulas.noise import DRAWS, SEED
from lyapmap.formulas.saturation import without_overflow
from lyapmap.formulas.text.numbers import Formula
from lyapmap.formulas.text.parser import MAX_LENGTH, parse
from lyapmap.formulas.text.scope import Occurrences, OwnFunction, Scope
from lyapmap.formulas.text.tokens import names_in, plain, tokenise, upright
from lyapmap.systems.events import Reset
from lyapmap.systems.forcing import checked_period, found_period
from lyapmap.systems.noise import HIDDEN_CLOCK, NoisyFormulas, check_seeds
from lyapmap.systems.system import STEP_NUMBER, TIME, Formulas
from lyapmap.systems.tables import split_signature
from lyapmap.systems.target import Target

MAX_OPERATIONS = 2000
_PERIOD = "forcing_period"

_ARITHMETIC = ("neg", "add", "sub", "mul", "div")
_NEAR_EULER = 0.01  # so that e = 2.72 counts as Euler's number


class Reader:
    """Of a map. `data` is what `to_dict` returns, and its `table`, if any, has the keys that say how time passes."""

    formulas_type, is_continuous = Formulas, False
    found_period, checked_period = staticmethod(found_period), staticmethod(checked_period)

    def __init__(self, data: Mapping[str, Any], table: str | None) -> None:
        self.timing = data[table] if table else data
        self.data, self.variables = data, tuple(data["equations"])
        self.target = data.get("target", {})
        self.target_names = [self.target[name]["name"] for name in self.variables if self.target]
        signatures = {key: split_signature(key) for key in data["definitions"]}
        self.texts = {name: data["definitions"][key] for key, (name, _) in signatures.items()}
        # Each definition stands as a mere name until its turn comes.
        functions = {name: OwnFunction(arguments, ZERO) for name, arguments in signatures.values() if arguments}
        self.defined = [*(name for name in self.texts if name not in functions), *self.target_names]
        names = [*self.variables, *data["params"], *self.defined]
        self.clock = self.formulas_type.clock
        clock = None if self.clock in names else self.clock
        values = {name: symbol(name) for name in [*names, self.clock]}
        occurrences = None if self.is_continuous else Occurrences(clock or HIDDEN_CLOCK)
        self.scope = Scope(values, functions, self.variables, clock, self.is_continuous, occurrences=occurrences)
        self.moving = {*self.variables, clock or HIDDEN_CLOCK}
        self.slips: dict[str, str] = {}  # the first of each kind

    def formulas(self) -> Formulas:
        data = self.data
        for name in self.definition_order():
            self.define(name)
        step = tuple(self.read(formula, f"equation for {name}") for name, formula in data["equations"].items())
        resets = self.resets()
        timed = [*step, *(part for reset in resets for part in (reset.test, *reset.image))]
        self.check_can_run(timed)
        if self.clock in data["params"] and _forces(timed, self.clock, self.variables):
            self.slips[self.clock] = (
                f"{self.clock} is read as a parameter, so it stays at {data['params'][self.clock]:g} and the forcing "
                f"is constant. For {self.formulas_type.clock_text}, take {self.clock} out of params; if a constant is "
                "meant, give it another name."
            )
        is_noisy = _has_noise(step)
        period = None if is_noisy else self.forcing_period(timed)
        formulas = (NoisyFormulas if is_noisy else self.formulas_type)(
            data["name"],
            self.variables,
            self.seeded_params() if is_noisy else data["params"],
            without_overflow(step, self.moving),
            {name: self.read_constant(text, f"start value of {name}") for name, text in data["initial"].items()},
            data["populations"],
            {label: self.read_point(label, point) for label, point in data["fixed_points"].items()},
            is_noisy or self.uses_clock(timed),
            {name: self.scope.values[name] for name in self.defined},
            self.scope.functions,
            period,
            step,
            resets=resets,
            **self.quantities(is_noisy),
            **self.own_fields(step, timed),
        )
        for slip in self.slips.values():
            warn_of_slip(slip)
        return formulas

    def seeded_params(self) -> dict[str, float]:
        if SEED in (*self.variables, *self.texts):
            raise ModelError(f"{SEED} is the parameter that picks the noise; give the model's own {SEED} another name.")
        params = self.data["params"] | {SEED: self.data["params"].get(SEED, 0.0)}
        check_seeds(params[SEED], ModelError)
        return dict(params)

    def quantities(self, is_noisy: bool) -> dict[str, Any]:
        """They are read last, so that their draws leave the numbers of the others alone."""
        observed = [self.watched(text, f"observable {name}") for name, text in self.data.get("observe", {}).items()]
        condition = self.data.get("first_passage")
        passages = [] if condition is None else [self.watched(condition, "first_passage", as_condition=True)]
        if _has_noise([*observed, *passages]) and not is_noisy:
            raise ModelError("an observable or a first passage may hold noise only if the equations do.")
        if self.is_continuous and any(node.op in ("eq", "ne") for node in in_order(passages)):
            raise ModelError("first_passage: a flow meets an equality only in passing. Compare with < or >.")
        return {"observables": tuple(observed), "passage": next(iter(passages), None)}

    def watched(self, formula: Formula, what: str, as_condition: bool = False) -> Expr:
        """A further formula in the model's names, once `formulas` has been read."""
        result = self.read(formula, what, as_condition=as_condition)
        self.check_can_run([result])
        return result

    def definition_order(self) -> list[str]:
        target_texts = [text for entry in self.target.values() for key, text in entry.items() if key != "name"]
        uses = {name: self.definitions_in([text], name) for name, text in self.texts.items()}
        uses |= {name: self.definitions_in(target_texts, name) for name in self.target_names}
        try:
            return list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            raise ModelError(f"definitions depend on each other in a circle: {' -> '.join(error.args[1])}.") from None

    def definitions_in(self, texts: Iterable[Formula], owner: str) -> list[str]:
        functions = self.scope.functions
        arguments = functions[owner].arguments if owner in functions else ()
        values = {*self.scope.values, *arguments}
        wanted = set(self.defined) - set(arguments)
        texts = [str(text)[:MAX_LENGTH] for text in texts]
        used = [name for text in texts for name in names_in(text, values) if name in wanted]
        return used + [name for text in texts if functions for name in names_in(text, (), functions)]

    def define(self, name: str) -> None:
        values, functions = self.scope.values, self.scope.functions
        if name in functions:
            own = self.scope.occurrences and Occurrences(self.scope.occurrences.clock, are_stand_ins=True)
            scope = replace(self.scope, values=values | functions[name].stand_ins, occurrences=own)
            body = self.read(self.texts[name], f"function {name}", scope)
            self.check_size([body])
            functions[name] = OwnFunction(functions[name].arguments, body, tuple(own.made if own else ()))
        elif name in self.texts:
            values[name] = self.read(self.texts[name], f"definition of {name}")
            self.check_size([values[name]])
        elif values[name].op == "symbol":
            values.update(zip(self.target_names, self.read_target(), strict=True))

    def read(self, formula: Formula, what: str, scope: Scope | None = None, as_condition: bool = False) -> Expr:
        scope = scope or self.scope
        result = parse(str(formula), what, scope, as_condition)
        for name, slip in _naming_slips(str(formula), result, scope, {SEED: 0} | self.data["params"]):
            self.slips.setdefault(name, f"{what}: {slip}")
        return result

    def read_constant(self, formula: Formula, what: str) -> Expr:
        result = self.read(formula, what)
        if _has_noise([result]):
            raise ModelError(f"{what} cannot hold noise, which is drawn in each step. Sweep it as an axis instead.")
        if used := sorted(result.symbols & self.moving):
            raise ModelError(f"{what} may use parameters only, but it depends on {used[0]}.")
        return result

    def read_point(self, label: str, point: Mapping[str, Formula]) -> tuple[Expr, ...]:
        if missing := [name for name in self.variables if name not in point]:
            raise ModelError(f"fixed point {label} has no value for {missing[0]}.")
        return tuple(self.read_constant(point[name], f"fixed point {label}, {name}") for name in self.variables)

    def read_target(self) -> list[Expr]:
        def column(key: str, reader: Callable[[Formula, str], Expr]) -> tuple[Expr, ...]:
            return tuple(reader(self.target[x].get(key, 1), f"target: {key} for {x}") for x in self.variables)

        step, guess = column("equation", self.read), column("guess", self.read_constant)
        value = column("value", self.read_constant) if "value" in self.target[self.variables[0]] else ()
        self.check_size([*step, *guess, *value])
        if self.uses_clock(step):
            raise ModelError(f"target: equations that use the step number {STEP_NUMBER} have no fixed point.")
        names, step = tuple(self.target_names), without_overflow(step, self.moving)
        return Target(names, self.variables, step, guess, value, self.data["populations"]).coordinates()

    def forcing_period(self, step: Sequence[Expr]) -> Expr | None:
        if _PERIOD not in self.timing:
            if _PERIOD in self.data["params"] and not any(_PERIOD in formula.symbols for formula in step):
                self.slips[_PERIOD] = (
                    f"{_PERIOD} is read as a parameter that no equation uses. To declare the period, move it out of "
                    "params: in a file, above the first table."
                )
            return self.found_period(step, self.variables) if self.uses_clock(step) else None
        declared = self.read_constant(self.timing[_PERIOD], _PERIOD)
        if not self.uses_clock(step):
            own = "" if self.scope.clock else f" ({self.clock} is one of the model's own names)"
            raise ModelError(f"{_PERIOD} is given, but no equation uses {self.formulas_type.clock_text}{own}.")
        return self.checked_period(declared, step, self.variables, self.data["params"])

    def resets(self) -> tuple[Reset, ...]:
        return ()

    def own_fields(self, step: Sequence[Expr], used_formulas: Sequence[Expr]) -> dict[str, Any]:
        """Those of `formulas_type` that a map leaves as they are."""
        return {}

    def uses_clock(self, step: Sequence[Expr]) -> bool:
        return any(self.scope.clock in formula.symbols for formula in step)

    def check_can_run(self, roots: Sequence[Expr]) -> None:
        self.check_size(roots)
        for node in in_order(roots):
            if node.op in PARAMS_ONLY and node.symbols & self.moving:
                raise ModelError(f"{node.op} takes parameters only, not a state variable or {self.clock}.")

    def check_size(self, roots: Sequence[Expr]) -> None:
        if len(in_order(roots)) > MAX_OPERATIONS:
            raise ModelError(f"{self.data['name']} is too large: the limit is {MAX_OPERATIONS:,} operations.")


def _has_noise(formulas: Sequence[Expr]) -> bool:
    return any(node.op in DRAWS for node in in_order(formulas))


def _naming_slips(text: str, formula: Expr, scope: Scope, params: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    """Each doubtful name that `text` itself spells out, with a message that gives both of its meanings."""
    tokens = tokenise(plain(text))
    uses = {(upright(token.text), after.text) for token, after in itertools.pairwise(tokens) if token.kind == "name"}
    n = scope.clock
    if n and any(name == n for name, _ in uses) and (role := _role_as_a_parameter(formula, symbol(n), scope, params)):
        clock, course, name = ("time", "", "time") if n == TIME else ("step number", " 0, 1, 2, ...", "step")
        yield (
            n,
            f"{n} is read as the {clock}{course}, since the model has no {n} of its own, and here it {role}. "
            f'If {n} is a parameter, give its value under params. If the {clock} is meant, define {name} = "{n}" '
            "under definitions and use that.",
        )
    for e in ("e", "E"):
        if (e, "^") in uses and e in scope.values and _looks_like_exp(formula, e, scope, params):
            yield (
                e,
                f"{e}^... is read as a power of the model's own {e}. For the exponential function write exp(...); "
                f"if the power is meant, write pow({e}, ...).",
            )


def _forces(formulas: Sequence[Expr], name: str, variables: Collection[str]) -> bool:
    """Whether the symbol stands where a clock would: in a periodic function, with no variable beside it."""
    waves = (node.args[0] for node in in_order(formulas) if node.op in ("sin", "cos", "mod"))
    return any(name in wave.symbols and wave.symbols.isdisjoint(variables) for wave in waves)


def _moves(node: Expr, scope: Scope, params: Mapping[str, float]) -> bool:
    """Whether it depends on the state, or on a function's argument."""
    return any(name not in params and name != scope.clock for name in node.symbols)


def _role_as_a_parameter(formula: Expr, n: Expr, scope: Scope, params: Mapping[str, float]) -> str | None:
    """Forcing, drift, decay and switching use n in other ways than these."""
    nodes = in_order([formula])
    bare, zero_at_first = {n}, {n}
    for node in nodes:
        if node.op in _ARITHMETIC and not bare.isdisjoint(node.args):
            bare.add(node)
        if not zero_at_first.isdisjoint(node.args[: {"mul": 2, "neg": 1, "div": 1, "pow": 1}.get(node.op, 0)]):
            zero_at_first.add(node)
    guarded = any(node.op in COMPARISONS and n.name in node.symbols for node in nodes)
    for node in nodes:
        if node.op == "pow" and node.args[1] in bare and _moves(node.args[0], scope, params):
            return "is an exponent"
        if node.op == "div" and node.args[1] in zero_at_first and not guarded:
            return "makes the first step divide by 0"
        if n in node.args and n.name.upper() in scope.variables and _moves(node, scope, params):
            return f"stands where the variable {n.name.upper()} might"
    return "makes the whole formula 0 at first" if formula in zero_at_first and _moves(formula, scope, params) else None


def _looks_like_exp(formula: Expr, name: str, scope: Scope, params: Mapping[str, float]) -> bool:
    base = scope.values[name]
    if math.isclose(params.get(name, base.value), math.e, abs_tol=_NEAR_EULER):
        return False
    exponents = [node.args[1] for node in in_order([formula]) if node.op == "pow" and node.args[0] is base]
    # A capital E is more often an effort, which may well be raised to a parameter.
    return any(_moves(exponent, scope, params) if name == "E" else exponent.symbols for exponent in exponents)
