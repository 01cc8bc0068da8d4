"""Starting points for continuation: cycles found all over a range of parameters, sorted by which species they lack."""

from collections.abc import Iterator

import numpy as np

from lyapmap.analysis.equilibria import search
from lyapmap.analysis.equilibria.chart import Chart, Span
from lyapmap.analysis.equilibria.conditions import REGULAR, Solution, is_stable
from lyapmap.analysis.equilibria.continuation import Path, Stop, trace
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values
from lyapmap.analysis.equilibria.search import Found

MAX_PATHS = 100  # of one kind, for one set of absent species
MAX_FACES = 64


def _grid(spans: tuple[Span, ...], count: int, repeats: int) -> tuple[Values, int]:
    """Parameter values that stay off round numbers and off the diagonal, where maps tend to be degenerate."""
    line = np.linspace(1.0137e-4, 1 - 1.4142e-4, count)
    positions = np.meshgrid(*(line**power for power in (1.0031, 1.0173)[: len(spans)]))
    values = {
        span.name: span.value(position.ravel().repeat(repeats))[:, None]
        for span, position in zip(spans, positions, strict=True)
    }
    return values, count ** len(spans) * repeats


def survey(system: Derivatives, spans: tuple[Span, ...], period: int) -> Found:
    """Cycles from random guesses on a coarse grid, and from the ends of orbits on a fine one."""
    random, dimension, line = np.random.default_rng(0), system.model.dimension, len(spans) == 1
    effort = min(max(dimension - 1, 1), 4)
    repeats = (80 if line else 30) * effort * min(16 / (period * dimension), 1)  # a long cycle's matrix is costly
    values, count = _grid(spans, 21 if line else 9, int(repeats))
    found = search.find(system, values, search.guesses(system, values, count, period, random))
    values, count = _grid(spans, 21 if line else 9, 1)
    for table in system.closed_forms.values() if period == 1 else ():
        found += search.find(system, values, table(np.zeros((count, 1, dimension)), values))
    # Windows of long cycles are narrow, and only orbits find them.
    values, count = _grid(spans, (100 if line else 16) if period == 1 else (1000 if line else 64), 2)
    starts = system.size(values, count) * random.uniform(0.05, 1.5, (count, 1, dimension))
    starts[::2] = system.start(starts, values)[::2]
    stretches = search.attractor_guesses(system, values, starts, period)
    return search.distinct(system, found + search.find(system, values, stretches, iterations=12))


def charts(
    system: Derivatives, spans: tuple[Span, ...], found: Found, notes: list[str]
) -> Iterator[tuple[Chart, Array]]:
    """The cycles as vectors, with one chart for each pattern of absent species; the emptiest patterns come first."""
    found = found[~found.singular]
    if not len(found.cycles):
        return
    cycles, values = found.cycles.copy(), found.values
    size = np.median(system.size(values, len(cycles)), axis=(0, 1))
    magnitudes = [column[column > 0] for column in np.abs(cycles).max(axis=1).T]
    typical = np.array([np.quantile(m, 0.4) if m.size else s for m, s in zip(magnitudes, size, strict=True)])
    typical = np.where(system.angles, size / (2 * np.pi), typical)
    free = (cycles != 0) | (not system.model.populations) | system.angles
    for index in np.flatnonzero((free != free[:, :1]).any(axis=(1, 2))):
        shift = min(range(free.shape[1]), key=lambda shift: np.roll(free[index], shift, axis=0).tobytes())
        free[index], cycles[index] = np.roll(free[index], shift, axis=0), np.roll(cycles[index], shift, axis=0)
    patterns = sorted(np.unique(free, axis=0), key=np.sum)
    if len(patterns) > MAX_FACES:
        notes.append(f"Of {len(patterns)} combinations of species, the {MAX_FACES} with the most were followed.")
    for pattern in patterns[-MAX_FACES:]:
        chart = Chart(system, spans, pattern, typical)
        members = np.flatnonzero((free == pattern).all(axis=(1, 2)))
        u = chart.encode(cycles[members], search.take(values, members))
        zeros, remoteness = (cycles[members] == 0).sum(axis=(1, 2)), np.abs(u[:, : chart.unknowns]).sum(axis=1)
        # If not every branch can be followed, those of attractors matter most.
        yield chart, u[np.lexsort((remoteness, ~is_stable(chart, u), -zeros))]


def usable(chart: Chart, solution: Solution) -> Array:
    """Which solutions are in range, regular, and clear of the places where a curve comes to its end."""
    good = chart.inside(solution.u) & (solution.regularity > 10 * REGULAR)
    good &= np.linalg.norm(solution.tangent[:, chart.unknowns :], axis=1) > 1e-6
    for spread in chart.spreads(solution.u):
        good &= np.linalg.norm(spread, axis=1) > 1e-3
    return good


def trace_all(
    chart: Chart,
    condition: str,
    seeds: Array,
    tangents: Array,
    notes: list[str],
    known: list[Path],
    stop: Stop | None = None,
) -> list[Path]:
    """Every curve through the seeds that is not among the `known` ones, each once."""
    paths: list[Path] = []
    for path in known:
        fresh = ~path.covers(seeds)
        seeds, tangents = seeds[fresh], tangents[fresh]
    while len(seeds):
        if len(paths) == MAX_PATHS:
            notes.append(f"Only {MAX_PATHS} branches were followed; narrow the range, or reduce angles with mod.")
            break
        path = trace(chart, condition, seeds[0], tangents[0], stop)
        fresh = np.flatnonzero(~path.covers(seeds[1:])) + 1
        seeds, tangents = seeds[fresh], tangents[fresh]
        notes += [f"Continuation did not converge beyond {place}." for place in path.stalls()]
        paths.append(path)
    return paths


def note_continua(found: Found, notes: list[str]) -> None:
    """The grid avoids special values, so cycles that are singular at many of its points are not isolated."""
    if len(np.unique(np.hstack(list(found[found.singular].values.values())), axis=0)) > 4:
        notes.append("Some points have a multiplier of 1 for a whole range of parameters; they were not followed.")
