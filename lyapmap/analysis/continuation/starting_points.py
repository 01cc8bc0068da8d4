"""Starting points for continuation: cycles found all over a range of parameters, sorted by which species they lack."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lyapmap.analysis.continuation.chart import Chart, Span
from lyapmap.analysis.continuation.conditions import is_stable, monodromies
from lyapmap.analysis.equilibria import search
from lyapmap.analysis.equilibria.criteria import criterion_of
from lyapmap.analysis.equilibria.derivatives import Array, Derivatives, Values, take
from lyapmap.analysis.equilibria.search import Found
from lyapmap.models.model import Model
from lyapmap.progress import Advance, long_work

MAX_FACES = 64
# Odd ends and powers keep a grid off round numbers and off the diagonal, where maps tend to be degenerate.
_GRID_ENDS, _GRID_POWERS = (1.0137e-4, 1 - 1.4142e-4), (1.0031, 1.0173)
_MOST_EFFORT = 4  # times the guesses, in many dimensions
_CHEAP_UNKNOWNS = 16  # a longer cycle's matrix is costly, so it gets fewer guesses
_START_FACTORS = (0.05, 1.5)
_ITERATIONS_FROM_ORBITS = 12
_TYPICAL_QUANTILE = 0.4
_MOST_SINGULAR_PLACES = 4


@dataclass(frozen=True)
class _Effort:
    """Values along each side of a grid, and guesses for each."""

    coarse: int
    guesses: int
    fine: int
    fine_for_cycles: int  # windows of long cycles are narrow, and only orbits find them


_EFFORTS = {1: _Effort(21, 80, 100, 1000), 2: _Effort(9, 30, 16, 64)}  # by the number of parameters


def system_within(model: Model, spans: Sequence[Span]) -> Derivatives:
    ranges = {span.name: (span.low, span.high) for span in spans}
    return Derivatives.on_levels(model, ranges, list(ranges))


def _grid(spans: tuple[Span, ...], count: int, repeats: int) -> tuple[Values, int]:
    line = np.linspace(*_GRID_ENDS, count)
    positions = np.meshgrid(*(line**power for power in _GRID_POWERS[: len(spans)]))
    values = {
        span.name: span.value(position.ravel().repeat(repeats))[:, None]
        for span, position in zip(spans, positions, strict=True)
    }
    return values, count ** len(spans) * repeats


def _search_range(system: Derivatives, spans: tuple[Span, ...], period: int, advance: Advance) -> Found:
    """Cycles from random guesses on a coarse grid, and from the ends of orbits on a fine one: two units of work."""
    random, dimension, effort = np.random.default_rng(0), system.model.dimension, _EFFORTS[len(spans)]
    shortest = period == system.forcing_steps
    repeats = effort.guesses * min(max(dimension - 1, 1), _MOST_EFFORT) * min(_CHEAP_UNKNOWNS / (period * dimension), 1)
    values, count = _grid(spans, effort.coarse, int(repeats))
    found = search.find(system, values, search.random_cycles(system, values, count, period, random), advance=advance)
    values, count = _grid(spans, effort.coarse, 1)
    for table in system.closed_forms.values() if shortest else ():
        state = table(np.zeros((count, 1, dimension)), values)
        found += search.find(system, values, system.orbit(state, values, period))
    values, count = _grid(spans, effort.fine if shortest else effort.fine_for_cycles, 2)
    starts = system.size(values, count) * random.uniform(*_START_FACTORS, (count, 1, dimension))
    starts[::2] = system.start(starts, values)[::2]
    stretches = criterion_of(system.model).attractor_guesses(system, values, starts, period)
    return search.distinct(system, found + search.find(system, values, stretches, _ITERATIONS_FROM_ORBITS, advance))


def starting_points(
    system: Derivatives, spans: tuple[Span, ...], period: int, notes: list[str]
) -> list[tuple[Chart, Array]]:
    """Cycles as vectors, with one chart for each pattern of absent species; the emptiest patterns come first."""
    with long_work(f"searching the range for {search.subject(system.model, period)}", 2) as work:
        found = _search_range(system, spans, period, work.advance)
    # The grid avoids special values, so cycles that are singular at many of its points are not isolated.
    if len(np.unique(np.hstack(list(found[found.singular].values.values())), axis=0)) > _MOST_SINGULAR_PLACES:
        neutral = f"{system.terms.an_eigenvalue} of {system.terms.neutral}"
        notes.append(f"Some points have {neutral} for a whole range of parameters; they were not followed.")
    regular = found[~found.singular]
    return list(_charts(system, spans, regular, notes)) if len(regular) else []


def _typical_sizes(system: Derivatives, found: Found) -> Array:
    size = np.median(system.size(found.values, len(found)), axis=(0, 1))
    magnitudes = [column[column > 0] for column in np.abs(found.cycles).max(axis=1).T]
    typical = [np.quantile(m, _TYPICAL_QUANTILE) if m.size else s for m, s in zip(magnitudes, size, strict=True)]
    return np.where(system.angles, size / (2 * np.pi), typical)


def _charts(
    system: Derivatives, spans: tuple[Span, ...], found: Found, notes: list[str]
) -> Iterator[tuple[Chart, Array]]:
    cycles, typical = found.cycles.copy(), _typical_sizes(system, found)
    free = (cycles != 0) | (not system.model.populations) | system.angles
    for index in np.flatnonzero((free != free[:, :1]).any(axis=(1, 2))):
        shift = min(system.shifts(free.shape[1]), key=lambda shift: np.roll(free[index], shift, axis=0).tobytes())
        free[index], cycles[index] = np.roll(free[index], shift, axis=0), np.roll(cycles[index], shift, axis=0)
    patterns = sorted(np.unique(free, axis=0), key=np.sum)
    if len(patterns) > MAX_FACES:
        notes.append(f"Of {len(patterns)} combinations of species, the {MAX_FACES} with the most were followed.")
    for pattern in patterns[-MAX_FACES:]:
        chart = Chart(system, spans, pattern, typical)
        members = np.flatnonzero((free == pattern).all(axis=(1, 2)))
        u = chart.encode(cycles[members], take(found.values, members))
        chart.rates, chart.rate = chart.criterion.rates(system, monodromies(chart, u))
        zeros, remoteness = (cycles[members] == 0).sum(axis=(1, 2)), np.abs(u[:, : chart.unknowns]).sum(axis=1)
        # If not every branch can be followed, those of attractors matter most.
        yield chart, u[np.lexsort((remoteness, ~is_stable(chart, u), -zeros))]
