"""The progress of a sweep: a bar where somebody watches, and else a line in the log now and then."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator

from lyapmap.progress import long_work
from lyapmap.sweeps.job import Job

_BAR_DELAY = 0.5  # seconds


@contextlib.contextmanager
def progress_of(job: Job, wanted: bool | None, done: int = 0) -> Iterator[Callable[[float], object]]:
    """Yields what to call with each further number of cells. Unless `wanted`, only a run that takes a while shows."""
    cells = math.prod(job.shape)
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if wanted or (watched and wanted is None):
        from tqdm import tqdm

        with tqdm(total=cells, initial=done, unit="cell", unit_scale=True, delay=0 if wanted else _BAR_DELAY) as bar:
            yield lambda more: bar.update(min(more, cells - bar.n))
    elif wanted is None:
        orbits, steps = (cells - done) * job.orbits_per_cell, job.settings.transient + job.settings.steps
        what = f"iterating {orbits:,} orbit{'s' * (orbits != 1)} of up to {steps:,} steps"
        with long_work(what, cells - done) as work:
            yield work.advance
    else:
        yield lambda more: None
