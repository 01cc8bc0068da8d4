"""The progress bar."""

import sys
from typing import Any


def progress_bar(cells: int, wanted: bool | None, done: int = 0) -> Any:
    """A tqdm bar. With `wanted=None` it shows on a terminal or in a notebook, and only for a run that takes a while."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = watched if wanted is None else wanted
    return tqdm(total=cells, initial=done, unit="cell", unit_scale=True, disable=not shown, delay=0 if wanted else 0.5)
