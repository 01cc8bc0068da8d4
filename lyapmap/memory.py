"""Refuse, before any work, a result that would not fit in memory."""

from lyapmap.errors import InputError


def check_fits_in_memory(size: int, what: str, advice: str) -> None:
    import psutil

    available = psutil.virtual_memory().available
    if size > 0.9 * available:
        raise InputError(
            f"{what} needs {size / 1e9:,.1f} GB, but {available / 1e9:,.1f} GB of memory is free. {advice}"
        )
