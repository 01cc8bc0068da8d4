"""The progress bar, and the check that a result fits in memory."""

import sys
from typing import Any

from lyapmap.errors import InputError


def progress_bar(cells: int, wanted: bool | None, done: int = 0) -> Any:
    """A tqdm bar. With `wanted=None` it shows on a terminal or in a notebook, and only for a run that takes a while."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if wanted is None else wanted
    return tqdm(total=cells, initial=done, unit="cell", unit_scale=True, disable=not shown, delay=0 if wanted else 0.5)


def check_fits_in_memory(size: int, what: str, advice: str) -> None:
    import psutil

    available = psutil.virtual_memory().available
    if size > 0.9 * available:
        raise InputError(
            f"{what} needs {size / 1e9:,.1f} GB, but {available / 1e9:,.1f} GB of memory is free. {advice}"
        )
