"""The errors that a user's mistake raises, and the wording they share."""

import difflib
from collections.abc import Iterable


class LyapmapError(Exception):
    """Base class of every error that names a cause which the user can mend."""


class ModelError(LyapmapError, ValueError):
    """A model, a model file or a formula is wrong."""


class InputError(LyapmapError, ValueError):
    """An axis, a parameter value or a setting is wrong."""


class StoreError(LyapmapError):
    """A store or an output file cannot be read or written as asked."""


class BackendError(LyapmapError):
    """The back end that was asked for cannot run here."""


class DisplayError(LyapmapError):
    """A window cannot be opened here."""


class ConvergenceError(LyapmapError):
    """A solver did not reach an answer that it could verify."""


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return " (did you mean 'k'?)" for the known name nearest to `name`, or "" if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name)[:100].casefold(), by_folded, n=1)
    return f" (did you mean {by_folded[nearest[0]]!r}?)" if nearest else ""


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Raise InputError unless `value` is one of `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {what} {value!r}{suggestion(value, choices)}. Choose from {', '.join(choices)}.")


def check_count(what: str, value: object, minimum: int, maximum: int) -> int:
    """Return `value` as an int. Whole floats such as 1e6 pass; anything else raises InputError."""
    try:
        count = int(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        count = None
    if count is None or count != value or isinstance(value, bool) or not minimum <= count <= maximum:
        raise InputError(f"{what} must be a whole number from {minimum} to {maximum:,}, not {value!r}.")
    return count
