"""Find a model by name or path."""

import json
import os
from pathlib import Path
from typing import Any

from lyapmap.errors import ModelError, held_slips, suggestion, warn_of_slip
from lyapmap.formulas.text.spelling import name_suggestion
from lyapmap.models.model import Model, model_from_dict, model_from_keys
from lyapmap.models.toml_text import read_toml

MAX_FILE_BYTES = 256 * 1024
_SAME_MODEL_LIKENESS = 0.75  # a letter off, as in feer; ricker is not ricker_harvest
_BUILTIN = Path(__file__).parent / "builtin"

ModelLike = Model | str | os.PathLike[str]


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load_model(model: ModelLike) -> Model:
    """Return the Map or Flow for a built-in name or for the path of a TOML model file. A model is returned as it is."""
    return _load(model, as_flow=False)


def load_flow(flow: ModelLike) -> Model:
    """Like load_model, for equations that are rates of change."""
    return _load(flow, as_flow=True)


def model_of(result: Any) -> Model:
    """The model that a Dataset was computed from."""
    return model_from_dict(json.loads(result.attrs["model"]))


def _load(model: ModelLike, as_flow: bool) -> Model:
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
        data = read_toml(content)
        if as_flow and "discretize" in data:
            raise ModelError("it has a [discretize] table, so it is a map already. Use it as it is, or remove that.")
        with held_slips() as slips:
            loaded = model_from_keys({"name": path.stem, **data})
    except ModelError as error:
        raise ModelError(f"{path.name}: {error}") from None
    for slip in slips:
        warn_of_slip(f"{path.name}: {slip}")
    return loaded


def _content_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise ModelError(_why_not_found(path)) from None
    except (OSError, ValueError) as error:
        if os.path.isfile(path / "zarr.json"):
            raise ModelError(f"{path} is a store, not a model. Give a built-in name or a TOML file.") from None
        raise ModelError(f"cannot read the model file {str(path)!r}: {getattr(error, 'strerror', error)}.") from None


def _why_not_found(path: Path) -> str:
    nearby = [str(other) for other in path.parent.glob("*.toml")]
    with_ending = name_suggestion(path.with_suffix(".toml"), nearby)
    if path.suffix or len(path.parts) > 1:
        return f"there is no model file {str(path)!r}{with_ending}."
    hint = with_ending or suggestion(path, builtin_names(), _SAME_MODEL_LIKENESS)
    return f"unknown model {str(path)!r}{hint}. Built in: {', '.join(builtin_names())}."
