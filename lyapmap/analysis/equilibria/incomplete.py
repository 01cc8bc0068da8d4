"""The warning for a result whose every entry is verified, but which may lack some."""

import warnings

_MOST_NOTES = 3


class IncompleteWarning(UserWarning):
    """A search or a continuation gave up somewhere. What was returned is right, but something may be missing."""


def warn_incomplete(notes: list[str]) -> None:
    """Warn the caller of a public function once, with the first few distinct notes."""
    notes = list(dict.fromkeys(notes))
    if notes:
        more = f" There are {len(notes) - _MOST_NOTES} more such places." if len(notes) > _MOST_NOTES else ""
        warnings.warn(" ".join(notes[:_MOST_NOTES]) + more, IncompleteWarning, stacklevel=3)
