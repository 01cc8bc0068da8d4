"""Find a model by name or path, and read model files as people save them."""

import codecs
import os
import re
import tomllib
from pathlib import Path

from lyapmap.errors import ModelError, suggestion
from lyapmap.formulas.parser import INVISIBLE, MINUS_SIGNS
from lyapmap.maps.model import Map

MAX_FILE_BYTES = 256 * 1024
_BUILTIN = Path(__file__).parent / "builtin"

ModelLike = Map | str | os.PathLike[str]

# Strings and comments come first, so that only what stands outside them is mended.
_PIECE = re.compile(
    r'''(?P<kept>"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#.*)'''
    r"""|[“„”«](?P<double>[^“”"»\n]*)[”“"»]|[‘’](?P<single>[^‘’'\n]*)[’']"""
    rf"|(?P<word>[\w\u0300-\u036f]+)|(?P<minus>[{MINUS_SIGNS}])|(?P<space>[^\S\n\t ]|[{INVISIBLE}])"
)


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load_model(model: ModelLike) -> Map:
    """Return the Map for a built-in name or for the path of a TOML model file. A Map is returned as it is."""
    return _load(model, as_flow=False)


def load_flow(flow: ModelLike) -> Map:
    """Like load_model, for equations that are rates of change."""
    return _load(flow, as_flow=True)


def _load(model: ModelLike, as_flow: bool) -> Map:
    if isinstance(model, Map):
        return model
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"a model is a Map, a built-in name or the path of a TOML file, not a {type(model).__name__}.")
    builtins = builtin_names()
    path = _BUILTIN / f"{model}.toml" if model in builtins else Path(os.path.expanduser(model))
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        if path.suffix or len(path.parts) > 1:
            nearby = [str(other) for other in path.parent.glob("*.toml")]
            raise ModelError(f"there is no model file {str(path)!r}{suggestion(path, nearby)}.") from None
        known = [*builtins, *(other.name for other in Path().glob("*.toml"))]
        raise ModelError(
            f"unknown model {str(model)!r}{suggestion(model, known)}. Built in: {', '.join(builtins)}."
        ) from None
    except (OSError, ValueError) as error:
        if os.path.isfile(path / "zarr.json"):
            raise ModelError(f"{path} is a store, not a model. Give a built-in name or a TOML file.") from None
        raise ModelError(f"cannot read the model file {str(path)!r}: {getattr(error, 'strerror', error)}.") from None
    try:
        data = _read_toml(_decode(content))
        if as_flow and "discretize" in data:
            raise ModelError("it has a [discretize] table, so it is a map already. Use it as it is, or remove that.")
        return Map.from_dict({"name": path.stem, **data})
    except ModelError as error:
        raise ModelError(f"{path.name}: {error}") from None


def _decode(content: bytes) -> str:
    if len(content) > MAX_FILE_BYTES:
        raise ModelError(f"a model file may have at most {MAX_FILE_BYTES // 1024} KiB.")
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
    """Turn what a word processor or a Greek keyboard produces into strict TOML."""
    kind = piece.lastgroup
    if kind in ("double", "single") or (kind == "word" and not piece[0].isascii()):
        return f'"{piece[kind]}"'
    return {"minus": "-", "space": " "}.get(str(kind), piece[0])


def _read_toml(text: str) -> dict[str, object]:
    try:
        return tomllib.loads(_PIECE.sub(_mend, text))
    except (RecursionError, ValueError) as error:
        if not isinstance(error, tomllib.TOMLDecodeError):
            raise ModelError("not valid TOML: a value is too long or too deeply nested.") from None
        place = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()
        hint = ""
        if re.fullmatch(r"[^=]+=\s*\S?\d+,\d+", line):
            hint = " The decimal sign is a point."
        elif re.match(r"[^=]+=\s*[^\s\"'\[{]", line) and "overwrite" not in str(error):
            hint = ' Formulas and text go in quotes, as in x = "r*x"; write 0.5 for .5.'
        raise ModelError(f"not valid TOML: {error}.{hint}\n    {line[:100]}") from None
