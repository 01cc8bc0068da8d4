"""Find a model by name or path, and read its TOML as people save, paste and type it, or say what is wrong."""

import codecs
import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from lyapmap.errors import InputError, ModelError, held_slips, suggestion, warn_of_slip
from lyapmap.formulas.text.hints import name_suggestion
from lyapmap.formulas.text.parser import MAX_LENGTH
from lyapmap.formulas.text.slips import latex_advice
from lyapmap.formulas.text.tokens import INVISIBLE, MINUS_SIGNS
from lyapmap.models.model import Model, model_from_dict, model_from_keys

MAX_FILE_BYTES = 256 * 1024
_SAME_MODEL_LIKENESS = 0.75  # a letter off, as in feer; ricker is not ricker_harvest
_BUILTIN = Path(__file__).parent / "builtin"

ModelLike = Model | str | os.PathLike[str]

_SHOWN_OF_A_LINE = 100

# Strings and comments come first, so that only what stands outside them is mended.
_PIECE = re.compile(
    r'''(?P<kept>"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#.*)'''
    r"""|[“„”«](?P<double>[^“”"»\n]*)[”“"»]|[‘’](?P<single>[^‘’'\n]*)[’']"""
    r"""|(?P<signature>[\w\u0300-\u036f]++[^\S\n]*\([^()\n"'\\]*\))(?=[^\S\n]*=)"""
    rf"|(?P<word>[\w\u0300-\u036f]+)|(?P<minus>[{MINUS_SIGNS}])|(?P<space>[^\S\n\t ]|[{INVISIBLE}])"
)
# Each is tried on the faulty line, with its strings emptied and its comment removed.
_HINTS = (
    (r"^(?:%|//)|[\d\"\]e]\s*;?\s*(?:%|//)", "A comment begins with #."),
    (r";", "Leave out the semicolon, and give each value a line of its own."),
    (r"=\s*(?:True|False|TRUE|FALSE|[Yy]es|[Nn]o)$", "Write true or false, in lower case."),
    (r"=\s*\S?\d+,\d+$", "The decimal sign is a point."),
    (r",$", "Leave out the comma at the end."),
    (r"^\w+\s*(?:['′’]|\[[^=]*\])\s*=", "Write the name alone before the =."),
    (r"^d\w+\s*/\s*dt\s*=", "Write the name alone before the =, and add the line [flow] above [equations]."),
    (r"^[^=]*(?::=|<-|\w\s*:\s)", "Put = between a name and its value."),
    (r"=\s*(?:[^=:]+:[^=]+|\[[^,\]]*\d\s+[^,\]]+\]|\([^()]*,[^()]*\))$", "Write a range as [low, high]."),
    (r"=\s*[^\s\"'\[{]", 'Formulas and text go in quotes, as in x = "r*x"; write 0.5 for .5.'),
)


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load_model(model: ModelLike) -> Model:
    """Return the Map or Flow for a built-in name or for the path of a TOML model file. A model is returned as it is."""
    return read_model(model)


def model_of(result: Any, purpose: str = "its model is read") -> Model:
    """The model that a Dataset was computed from."""
    if "model" not in result.attrs:
        raise InputError(f"this Dataset lacks the attribute 'model', from which {purpose}.")
    return model_from_dict(json.loads(result.attrs["model"]))


def read_model(model: ModelLike, as_flow: bool = False) -> Model:
    """`as_flow` says that the equations are rates of change."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise ModelError(
            f"a model is a Map, a Flow, a built-in name or the path of a TOML file, not a {type(model).__name__}."
        )
    path = _BUILTIN / f"{model}.toml" if model in builtin_names() else Path(os.path.expanduser(model))
    content = _content_of(path)
    try:
        if len(content) > MAX_FILE_BYTES:
            raise ModelError(f"a model file may have at most {MAX_FILE_BYTES // 1024} KiB.")
        data = _read_toml(content)
        if as_flow and "discretize" in data:
            raise ModelError("it has a [discretize] table, so it is a map already. Use it as it is, or remove that.")
        with held_slips() as slips:
            loaded = model_from_keys({"name": path.stem, **data})
        slips += _decimal_commas(data.get("plane", {}))
    except ModelError as error:
        raise ModelError(f"{path.name}: {error}") from None
    for slip in slips:
        warn_of_slip(f"{path.name}: {slip}")
    return loaded


def _decimal_commas(plane: Any) -> list[str]:
    return [
        f"{name} in plane has {len(ends)} numbers, and is read as the range from {min(ends)} to {max(ends)}. "
        "Write a range as [low, high], with a point as the decimal sign."
        for name, ends in plane.items()
        if len(ends) in (3, 4) and all(isinstance(end, int) for end in ends)
    ]


def is_store_folder(path: str | os.PathLike[str]) -> bool:
    return any(os.path.isfile(os.path.join(path, name)) for name in (".zgroup", "zarr.json"))


def _content_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise ModelError(_why_not_found(path)) from None
    except (OSError, ValueError) as error:
        if is_store_folder(path):
            raise ModelError(
                f"{path} is a store, not a model. Give a built-in name or a TOML file. To go on with the store, use "
                "lyapmap resume, plot or explore; in Python, lm.open."
            ) from None
        raise ModelError(f"cannot read the model file {str(path)!r}: {getattr(error, 'strerror', error)}.") from None


def _why_not_found(path: Path) -> str:
    nearby = [str(other) for other in path.parent.glob("*.toml")]
    with_ending = name_suggestion(path.with_suffix(".toml"), nearby)
    if path.suffix or len(path.parts) > 1:
        return f"there is no model file {str(path)!r}{with_ending}."
    hint = with_ending or suggestion(path, builtin_names(), _SAME_MODEL_LIKENESS)
    return f"unknown model {str(path)!r}{hint}. Built in: {', '.join(builtin_names())}."


def _read_toml(content: bytes) -> dict[str, object]:
    text = _decode(content)
    try:
        return tomllib.loads(_PIECE.sub(_mend, text))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()
        hint = "" if "overwrite" in str(error) else _hint(line[:MAX_LENGTH])
        raise ModelError(f"not valid TOML: {error}. {hint}".strip() + f"\n    {line[:_SHOWN_OF_A_LINE]}") from None
    except (RecursionError, ValueError):
        raise ModelError("not valid TOML: a value is too long or too deeply nested.") from None


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content.count(0) > len(content) // 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        # A legacy code page cannot be told from its bytes, and a wrong guess would change a formula.
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(f"line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8.") from None
    text = re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\A(\s*)```\w*|```\s*\Z", r"\1", text)  # the fence around a model that was copied from a page


def _mend(piece: re.Match[str]) -> str:
    """Turn what a word processor or a Greek keyboard produces, and a key such as f(u), into strict TOML."""
    kind = piece.lastgroup
    if kind == "single" and "$" in piece[kind]:  # a label in LaTeX, whose backslashes must stay
        return f"'{piece[kind]}'"
    if kind in ("double", "single", "signature") or (kind == "word" and not piece[0].isascii()):
        return f'"{piece[kind]}"'
    return {"minus": "-", "space": " "}.get(str(kind), piece[0])


def _hint(line: str) -> str:
    def emptied(piece: re.Match[str]) -> str:
        return '""' * (piece[0][0] != "#") if piece.lastgroup in ("kept", "double", "single") else piece[0]

    bare = _PIECE.sub(emptied, line).strip()
    typed = re.sub(r"[\"“”]|\s#.*", "", line)
    if re.search(r"[_^]\{|\\", bare):  # so not between quotes
        return f"{latex_advice(typed)} The formula goes in quotes, after the name alone and =.".strip()
    if "\\" in typed and (latex := latex_advice(typed)) and not line.endswith("'"):
        return f"{latex} For a label or other text, keep the backslash and use single quotes."
    return next((hint for pattern, hint in _HINTS if re.search(pattern, bare)), "")
