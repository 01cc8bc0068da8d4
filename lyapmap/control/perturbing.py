"""Rewrite a model's formulas so that they use another value in place of one parameter."""

from collections.abc import Callable

from lyapmap.formulas.text.numbers import Formula
from lyapmap.formulas.text.tokens import names_in, renamed
from lyapmap.models.model import Map, formulas_of
from lyapmap.systems.tables import signature, split_signature


def perturbed(
    model: Map, parameter: str, replacement: str, new_name: Callable[[str], str]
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


def _definitions_in_use(model: Map) -> list[str]:
    formulas = formulas_of(model)
    keys = {split_signature(key)[0]: key for key in model.definitions}
    found, texts = [], list(model.equations.values())
    while texts:
        for name in names_in(str(texts.pop()), formulas.value_names, formulas.functions):
            if name in keys and keys[name] not in found:
                found.append(keys[name])
                texts.append(model.definitions[keys[name]])
    return found
