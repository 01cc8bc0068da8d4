"""Locate the points of a branch where a multiplier meets the unit circle; of a flow, its stand-in."""

from dataclasses import dataclass

import numpy as np

from lyapmap.analysis.continuation import conditions
from lyapmap.analysis.continuation.arclength import Path, between
from lyapmap.analysis.continuation.chart import Chart
from lyapmap.analysis.continuation.conditions import CYCLE, DOUBLE_CROSSING, REGULAR
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.analysis.equilibria.multipliers import CROSSING, MINUS_ONE, PAIR, PLUS_ONE

_NOISE = 1e-11  # the multipliers of an area-preserving map stay this close to the circle without crossing it
_ON_CIRCLE = 1e-7
_COMPLEX, _NOT_A_SADDLE = 1e-6, 1 - 1e-12  # the least imaginary part of a pair, and the most real part
_SHALLOWEST_DIP, _DIP_TOLERANCE, _NO_DIP = 1e-8, 1e-4, 1e3
_MOST_HALVINGS, _HALVINGS_A_TRY = 200, 4
# Lengths in a chart's units.
_WORTH_REFINING, _PINNED, _INDIVISIBLE = 1e-6, 1e-10, 1e-12
_HALF_WITH_MARGIN, _LOCATED = 0.51, 1e-8  # a solution this near to an interval's middle lies in it
_SAME_PLACE = 1e-5
_NEAR_ONE = 0.01
_TANGLED = 0.01  # this near to a double multiplier 1, a path may slip from one branch to another
_ITERATIONS, _REACH = 10, 0.05
_TURNING = 0.1  # the parameter's share of a branch's direction, below which the branch turns back
_CONDITIONS = {(1, 1, 0): PLUS_ONE, (1, 0, 1): MINUS_ONE, (2, 0, 0): PAIR}  # by the change of _unstable_counts


@dataclass(frozen=True)
class Event:
    chart: Chart
    condition: str
    u: Array
    direction: Array  # of the branch


def _unstable_counts(multipliers: Array, margin: float = _NOISE) -> Array:
    """How many multipliers are outside the circle, and the parity of those above 1 and below -1.

    A neutral saddle changes none of these, so it is never taken for a Neimark-Sacker point.
    """
    outside, real = np.abs(multipliers) > 1 + margin, multipliers.imag == 0
    above, below = ((outside & real & side).sum(axis=-1) % 2 for side in (multipliers.real > 0, multipliers.real < 0))
    return np.stack([outside.sum(axis=-1), above, below], axis=-1)


def _near_circle(multipliers: Array) -> list[str]:
    near = multipliers[np.abs(np.abs(multipliers) - 1) < _ON_CIRCLE]
    kinds = [PAIR if abs(m.imag) > _COMPLEX else PLUS_ONE if m.real > 0 else MINUS_ONE for m in near]
    return list(dict.fromkeys(kinds))


def _nearest_to_double_one(multipliers: Array) -> Array:
    """The points at which a second multiplier comes nearer to 1 than it is on either side."""
    if multipliers.shape[1] < 2:
        return np.zeros(0, int)
    gap = np.sort(np.abs(multipliers - 1), axis=1)[:, 1]
    before, middle, after = gap[:-2], gap[1:-1], gap[2:]
    reaches_zero = middle < np.maximum(before, after) - middle - _NOISE
    return np.flatnonzero((middle < before) & (middle <= after) & reaches_zero) + 1


class Detector:
    """Collects the verified events of one branch. What it cannot explain goes into `notes`."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        self.events: list[Event] = []
        self._chart, self._notes = path.chart, notes
        if len(path.u) < 2:
            return
        u = self._with_near_misses(path.u)
        multipliers = conditions.multipliers(self._chart, u)
        counts = _unstable_counts(multipliers)
        for index in np.flatnonzero((counts[1:] != counts[:-1]).any(axis=1)):
            clear = (np.abs(np.abs(multipliers[index : index + 2]) - 1) > _NOISE).all()
            self._halvings, self._margin = 0, 0.0 if clear else _NOISE
            self._resolve(u[index], u[index + 1], counts[index], counts[index + 1], u[index + 1] - u[index])
        # One multiplier may pass 1 outwards just as another passes it inwards, which changes no count.
        for index in _nearest_to_double_one(multipliers):
            self._refine_double(u[index - 1], u[index + 1], u[index + 1] - u[index - 1])
        for at, end in zip((0, -1), path.ends, strict=True):
            for condition in _near_circle(multipliers[at]) if end == "edge" else ():
                self._refine(condition, u[at], path.tangents[at])

    def _with_near_misses(self, u: Array) -> Array:
        """Add a point wherever a multiplier may have crossed and come back within a step."""
        from scipy.optimize import minimize_scalar

        def log_moduli(points: Array) -> Array:
            return np.log(np.abs(conditions.multipliers(self._chart, points)))

        def closeness(fraction: float, index: int, rank: int) -> float:
            point = between(self._chart, CYCLE, u[index], u[index + 1], fraction)
            return float(np.nan_to_num(np.sign(logs[index, rank]) * log_moduli(point[None])[0, rank], nan=_NO_DIP))

        logs, additions = log_moduli(u), {}
        before, middle, after = (part * np.sign(logs[1:-1]) for part in (logs[:-2], logs[1:-1], logs[2:]))
        curvature = before + after - 2 * middle
        dips = (before > middle) & (after >= middle) & (2 * curvature > np.maximum(middle, _SHALLOWEST_DIP))
        for centre, rank in np.argwhere(dips & np.isfinite(before + after)):
            for index in (centre, centre + 1):
                least = minimize_scalar(closeness, bounds=(0, 1), args=(index, rank), options={"xatol": _DIP_TOLERANCE})
                if least.fun < -10 * _NOISE:
                    additions[index + least.x] = between(self._chart, CYCLE, u[index], u[index + 1], least.x)
        points = dict(enumerate(u)) | additions
        return np.array([points[position] for position in sorted(points)])

    def _resolve(self, a: Array, b: Array, at_a: Array, at_b: Array, direction: Array) -> None:
        change = tuple(np.abs(at_b - at_a))
        if not any(change):
            return
        length = np.linalg.norm(b - a)
        condition = _CONDITIONS.get(change)
        if condition and self._halvings % _HALVINGS_A_TRY == 0 and length > _WORTH_REFINING:
            found = self._refine(condition, (a + b) / 2, direction)
            if found is not None and np.linalg.norm(found - (a + b) / 2) < _HALF_WITH_MARGIN * length + _LOCATED:
                return
        self._halvings += 1
        middle = between(self._chart, CYCLE, a, b, 0.5)
        if length > _INDIVISIBLE and np.isfinite(middle).all() and self._halvings < _MOST_HALVINGS:
            at_middle = _unstable_counts(conditions.multipliers(self._chart, middle[None])[0], self._margin)
            self._resolve(a, middle, at_a, at_middle, direction)
            self._resolve(middle, b, at_middle, at_b, direction)
        else:
            self._settle(a, b, direction)

    def _settle(self, a: Array, b: Array, direction: Array) -> None:
        """Halving has gone as far as it can: the point is degenerate, or the multipliers jump."""
        chart, middle, pinned = self._chart, (a + b) / 2, np.linalg.norm(b - a) < _PINNED
        multipliers = conditions.multipliers(chart, middle[None])[0]
        maybe_double = (np.abs(multipliers - 1) < _NEAR_ONE).sum() > 1
        if maybe_double and self._refine_double(a, b, direction):
            return
        kinds = _near_circle(multipliers)
        if not kinds and chart.changes_piece(a, b):
            what = chart.system.terms.an_eigenvalue.capitalize()
            self._notes.append(f"{what} jumps across the {chart.system.terms.border} at a kink, near {chart.where(a)}.")
            return
        explained = False
        for condition in kinds or [PLUS_ONE]:
            found = self._refine(condition, middle, direction)
            if found is not None and np.linalg.norm(found - middle) < _SAME_PLACE:
                explained = True
            elif kinds and pinned:
                turns = abs(direction[-1]) < _TURNING * np.linalg.norm(direction)
                self.events.append(
                    Event(chart, CROSSING if condition == PLUS_ONE and not turns else condition, middle, direction)
                )
                explained = True
        if not explained and not (maybe_double and self._refine_double(a, b, direction, _TANGLED)):
            self._notes.append(f"Stability changes near {chart.where(a)}, but the point could not be located.")

    def _refine_double(self, a: Array, b: Array, direction: Array, margin: float = _SAME_PLACE) -> bool:
        """Where several branches meet, halving jumps from one to another. Record that point, if it is here."""
        chart, middle = self._chart, (a + b) / 2
        if chart.unknowns < 2:
            return False
        u = conditions.solve(chart, DOUBLE_CROSSING, middle[None], iterations=_ITERATIONS, reach=_REACH).u[0]
        is_here = np.linalg.norm(u - middle) < np.linalg.norm(b - a) + margin
        if not (is_here and chart.inside(u, slack=_INDIVISIBLE)) or self._has_shorter_period(u[None]):
            return False
        self.events.append(Event(chart, CROSSING, u, direction))
        return True

    def _has_shorter_period(self, u: Array) -> bool:
        return any(np.linalg.norm(spread) < _SAME_PLACE for spread in self._chart.spreads(u))

    def _refine(self, condition: str, guess: Array, direction: Array) -> Array | None:
        """Solve the bifurcation's own equations, and record the solution."""
        chart = self._chart
        for attempt in (CROSSING, PLUS_ONE) if condition == PLUS_ONE and chart.unknowns else (condition,):
            solution = conditions.solve(chart, attempt, guess[None], iterations=_ITERATIONS, reach=_REACH)
            u = solution.u
            if not (chart.inside(u[0], slack=_INDIVISIBLE) and solution.regularity[0] > REGULAR):
                continue
            if self._has_shorter_period(u):
                continue
            if attempt == PAIR and not abs(conditions.pair_cosine(chart, u)[0]) < _NOT_A_SADDLE:
                continue
            if attempt == CROSSING and np.linalg.norm(u[0] - guess) > np.linalg.norm(direction):
                continue
            crossing = attempt == PLUS_ONE and conditions.invades(chart, u).item()
            self.events.append(Event(chart, CROSSING if crossing else attempt, u[0], direction))
            return np.asarray(u[0])
        return None
