"""The errors that a user's mistake raises, the warning for a likely one, and the wording they share."""

import contextlib
import difflib
import functools
import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# Keywords that people try, the one that is meant, and where that belongs.
_MISPLACED = (
    (
        ("step", "time_step", "dt", "h"),
        "step",
        "A time step belongs to a flow: lm.Flow(..., step=...), or flow.with_step(...).",
    ),
    (("tolerance", "tol", "rtol", "atol"), "tolerance", "A tolerance belongs to a flow: lm.Flow(..., tolerance=...)."),
    (("resets", "reset", "events"), "resets", "Resets belong to a flow: lm.Flow(..., resets=[...])."),
)
_LONGEST_COMPARED = 100
_held_slips: ContextVar[list[str] | None] = ContextVar("held_slips", default=None)


class LyapmapError(Exception):
    """Base class of every error that names a cause which the user can mend."""


class ModelError(LyapmapError, ValueError):
    """A model, a model file or a formula is wrong."""


class InputError(LyapmapError, ValueError):
    """An axis, a parameter value or a setting is wrong."""


class _KeywordError(InputError, TypeError):
    """A function has no such keyword."""


class StoreError(LyapmapError):
    """A store or an output file cannot be read or written as asked."""


class BackendError(LyapmapError):
    """The back end that was asked for cannot run here."""


class DisplayError(LyapmapError):
    """A window cannot be opened here."""


class ConvergenceError(LyapmapError):
    """A solver did not reach an answer that it could verify."""


class InputWarning(UserWarning):
    """Input is valid, but probably a slip. The message says how it was read, and how to write either meaning."""


def warn_of_slip(message: str) -> None:
    """Issue an InputWarning that points at the user's own line, unless warnings are being held."""
    if (held := _held_slips.get()) is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "lyapmap":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@contextlib.contextmanager
def held_slips() -> Iterator[list[str]]:
    """Collect the messages of `warn_of_slip` and issue none, as for input that has been read before."""
    held: list[str] = []
    outer = _held_slips.set(held)
    try:
        yield held
    finally:
        _held_slips.reset(outer)


def suggestion(name: object, known: Iterable[str], likeness: float = 0.6) -> str:
    """Return " (did you mean 'k'?)" for the known word nearest to `name`, or "" if none is near."""
    typed = str(name)[:_LONGEST_COMPARED].casefold()
    # Another number is another thing, as with float16 and float64.
    by_folded = {word.casefold(): word for word in known if re.findall(r"\d", word) == re.findall(r"\d", typed)}
    nearest = difflib.get_close_matches(typed, by_folded, n=1, cutoff=likeness)
    return f" (did you mean {by_folded[nearest[0]]!r}?)" if nearest else ""


def explains_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """An unknown keyword gets an error that says what to type. It is a TypeError too, as Python's own would be."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords.keys() - known:
            owner = type(args[0]).__name__ if function.__name__ == "__init__" else function.__name__
            own, advice = next(((own, advice) for names, own, advice in _MISPLACED if name in names), (None, ""))
            hint = f" (did you mean {own!r}?)" if own in known else suggestion(name, known)
            advice = advice if advice and own not in known else f"Its keywords are {', '.join(known)}."
            raise _KeywordError(f"{owner} has no keyword {name!r}{hint}. {advice}")
        return function(*args, **keywords)

    return checked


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
