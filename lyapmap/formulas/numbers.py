"""Read one number, given as such or as text."""

import math
import numbers

from lyapmap.errors import LyapmapError, ModelError
from lyapmap.formulas.parser import parse_number

Formula = str | float


def as_number(value: object, what: str, error: type[LyapmapError] = ModelError) -> float:
    """A finite float from a number, or from a formula without names such as "1/2"."""
    if isinstance(value, str):
        return parse_number(value, what)
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise error(f"{what} must be one real number, not a {type(value).__name__}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise error(f"{what} must be finite, not {result}.")
    return result
