"""Read one number, given as such or as text, and the two ends of a range."""

import math
import numbers
from typing import Any

import numpy as np

from lyapmap.errors import LyapmapError, ModelError
from lyapmap.formulas.text.parser import parse_number

Formula = str | float
MAX_AXIS_LENGTH = 2**24
_FEWEST_LIKELY_COUNT = 20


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


def looks_like_a_count(low: float, high: float, last: float) -> bool:
    """Whether three numbers are more likely two ends and a count than three values."""
    if isinstance(last, int) and last > 2 * max(abs(low), abs(high), 2):
        return True
    return last % 1 == 0 and last >= _FEWEST_LIKELY_COUNT


def ends_of(given: Any, what: str, error: type[LyapmapError] = ModelError) -> tuple[float, float]:
    """The two ends of a range in the order given, or the least and the greatest of an array's values."""
    if isinstance(given, np.ndarray) and given.dtype.kind in "OU":  # fractions, or formulas such as "1/3"
        given = given.tolist()
    is_sequence = isinstance(given, tuple | list)
    if is_sequence and len(given) == 2:
        return as_number(given[0], f"an end of {what}", error), as_number(given[1], f"an end of {what}", error)
    refusal = error(f"give {what} as (low, high), [low, high] or an array of values, not {str(given)[:60]}.")
    if isinstance(given, tuple) or (isinstance(given, range) and given[MAX_AXIS_LENGTH:]):
        raise refusal
    try:
        values = np.asarray(given)
    except ValueError:
        raise refusal from None
    if values.ndim != 1 or len(values) < 2 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise refusal
    if is_sequence and len(given) == 3:
        in_order = min(given[0], given[2]) <= given[1] <= max(given[0], given[2])
        if looks_like_a_count(*given) or not in_order:
            raise error(f"give {what} as [low, high]: it takes no count or step, and {given} seems to have one.")
    return float(values.min()), float(values.max())
