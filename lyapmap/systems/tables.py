"""Check the shape of a model's tables: their keys are names, and their values numbers or formulas."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from lyapmap.errors import ModelError, suggestion
from lyapmap.formulas.text.hints import name_suggestion
from lyapmap.formulas.text.numbers import Formula, as_number
from lyapmap.formulas.text.parser import MAX_LENGTH
from lyapmap.formulas.text.slips import latex_advice
from lyapmap.formulas.text.tokens import is_name, matching_name, names_in, normalise

MAX_NAMES = 256
MAX_NAME_LENGTH = 64
MAX_ARGUMENTS = 12
MAX_RESETS = 32
_TARGET_KEYS = ("name", "equation", "value", "guess")
_DERIVATIVE = re.compile(r"(?P<primed>\w+)\s*['′’″]+(?:\(t\))?|d(?:\^?[2²])?\s*(?P<over>\w+?)\s*/\s*dt(?:\^?[2²])?")
_NEXT_VALUE = re.compile(r"(\w+?)\s*(?:['′’]|_?[(\[{]\s*\w\s*\+\s*1\s*[)\]}])")


def named(table: Mapping[str, Any] | None, what: str, known: Collection[str] = ()) -> dict[str, Any]:
    """The table with checked keys. One that is a `known` name in another typeface becomes that name."""
    result = {}
    for key, value in _entries(table, what).items():
        name = _name(key, what)
        name = matching_name(name, known) or name
        if name in result:
            raise ModelError(f"{what}: {key!r} is given twice.")
        result[name] = value
    return result


def rate_table(table: Mapping[str, Formula] | None) -> dict[str, Formula]:
    """A flow's equations. A left side as it is printed gets a flow's advice."""
    for key in map(str, _entries(table, "equations")):
        if len(key) <= MAX_NAME_LENGTH and (found := _DERIVATIVE.fullmatch(key)):
            name, advice = found["primed"] or found["over"], "its formula under equations is its rate of change"
            if re.search("['′’]{2}|″|d\\^?[2²]", key):
                advice = f'an equation of second order takes two variables: {name} = "v", and the rest under v'
            raise ModelError(f"equations: {key!r} is not a name. Write {name} alone: {advice}.")
    return named(table, "equations")


def formula_table(table: Mapping[str, Formula] | None, what: str, known: Collection[str] = ()) -> Mapping[str, Formula]:
    return MappingProxyType({name: _formula(text, what, name) for name, text in named(table, what, known).items()})


def definition_table(table: Mapping[str, Formula] | None) -> Mapping[str, Formula]:
    """Like `formula_table`, but a key may also be a function's signature, such as "f(u, v)"."""
    what, result = "definitions", {}
    arguments: dict[str, tuple[str, ...]] = {}
    for key, text in _entries(table, what).items():
        call = re.fullmatch(r"([^(]*)\((.*)\)\s*", key) if isinstance(key, str) else None
        name = _name(call[1].strip() if call else key, what)
        if name in arguments:
            raise ModelError(f"{what}: {name!r} is given twice.")
        arguments[name] = _arguments(name, call[2]) if call else ()
        result[signature(name, arguments[name])] = _formula(text, what, name)
    for argument in itertools.chain(*arguments.values()):
        if arguments.get(argument):
            raise ModelError(f"{argument!r} is both a function and an argument; rename one of them.")
    return MappingProxyType(result)


def signature(name: str, arguments: Collection[str]) -> str:
    """The key of a definition."""
    return f"{name}({', '.join(arguments)})" if arguments else name


def split_signature(key: str) -> tuple[str, tuple[str, ...]]:
    name, _, arguments = key.removesuffix(")").partition("(")
    return name, tuple(arguments.split(", ")) if arguments else ()


def parameter_table(table: Mapping[str, Formula] | None, other_names: Collection[str]) -> Mapping[str, float]:
    given, values = named(table, "params"), {}
    for name, value in given.items():
        try:
            values[name] = as_number(value, f"parameter {name}")
        except ModelError:
            known = {*given, *other_names} - {name}
            if isinstance(value, str) and (used := names_in(value[:MAX_LENGTH], known, known)):
                raise ModelError(
                    f"parameter {name} must be a number, but it uses {used[0]}. Move {name} from [params] to "
                    "[definitions], where it may be a formula of other names."
                ) from None
            raise
    return MappingProxyType(values)


def target_entry(variable: str, table: Mapping[str, Formula]) -> Mapping[str, Formula]:
    entry = dict(formula_table(table, f"target {variable}"))
    if not {"name", "equation"} <= set(entry) <= set(_TARGET_KEYS):
        raise ModelError(
            f"target {variable} needs a name and an equation, and may have a value or a guess; "
            f"it has {', '.join(entry) or 'nothing'}."
        )
    entry["name"] = _name(str(entry["name"]), f"target {variable}")
    return MappingProxyType(entry)


def reset_tables(resets: object, variables: Collection[str]) -> tuple[Mapping[str, Any], ...]:
    """One reset may stand without a list."""
    listed = [] if resets is None else [resets] if isinstance(resets, Mapping) else resets
    example = f'{{"when": "{(name := next(iter(variables), "x"))} >= 1", "set": {{"{name}": 0}}}}'
    if (
        isinstance(listed, str)
        or not isinstance(listed, Sequence)
        or not all(isinstance(one, Mapping) for one in listed)
    ):
        raise ModelError(f"resets must be a list of tables, each such as {example}.")
    if len(listed) > MAX_RESETS:
        raise ModelError(f"there are {len(listed):,} resets; the limit is {MAX_RESETS}.")
    return tuple(_reset(one, f"reset {number}", variables, example) for number, one in enumerate(listed, 1))


def _reset(table: Mapping[str, Any], what: str, variables: Collection[str], example: str) -> Mapping[str, Any]:
    keys = "when", "every", "set"
    for key in table:
        if key not in keys:
            hint = "; new values go under set" if key in variables else suggestion(key, keys)
            raise ModelError(f"{what} has no key {key!r}{hint}. A reset is such as {example}.")
    if ("when" in table) == ("every" in table) or not table.get("set"):
        raise ModelError(f'{what} needs "set", and either "when" or "every", as in {example}.')
    new = formula_table(table["set"], f"{what}, set", variables)
    for name in new:
        if name not in variables:
            raise ModelError(
                f"{what} sets {name!r}, which is no variable{name_suggestion(name, variables)}. To let a parameter "
                "jump, make it a variable with the rate 0."
            )
    timing = "when" if "when" in table else "every"
    return MappingProxyType({timing: _formula(table[timing], what, timing), "set": new})


def _entries(table: Mapping[str, Any] | None, what: str) -> Mapping[str, Any]:
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        raise ModelError(f"{what} must be a table of names and values, not a {type(table).__name__}.")
    if len(table) > MAX_NAMES:
        raise ModelError(f"{what} has {len(table):,} entries; the limit is {MAX_NAMES}.")
    return table


def _formula(text: Formula, what: str, name: str) -> Formula:
    return text if isinstance(text, str) else as_number(text, f"{what}: {name}")


def _name(key: object, what: str) -> str:
    if isinstance(key, str) and len(key) <= MAX_NAME_LENGTH and is_name(normalise(key)):
        return normalise(key)
    shown = str(key)[: MAX_NAME_LENGTH + 1]
    advice = f"Use up to {MAX_NAME_LENGTH} letters, digits and _, with no digit first."
    if left_side := _NEXT_VALUE.fullmatch(shown):
        advice = f"Write {left_side[1]} alone: its formula under equations is its next value."
    elif latex := latex_advice(shown):
        advice = latex
    elif re.fullmatch(r"\w+\(.*\)", shown):
        advice = "Write the name alone. Only a function, under definitions, has brackets."
    raise ModelError(f"{what}: {shown!r} is not a name. {advice}")


def _arguments(function: str, text: str) -> tuple[str, ...]:
    parts = text.split(",", MAX_ARGUMENTS) if text.strip() else []
    if not 1 <= len(parts) <= MAX_ARGUMENTS:
        raise ModelError(f"the function {function} needs 1 to {MAX_ARGUMENTS} arguments, as in {function}(u).")
    names = tuple(_name(part.strip(), f"arguments of {function}") for part in parts)
    if len(set(names)) < len(names):
        raise ModelError(f"the function {function} has two arguments of the same name.")
    return names
