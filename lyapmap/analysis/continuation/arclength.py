"""Follow a curve of solutions through its turns, by pseudo-arclength continuation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lyapmap.analysis.continuation.chart import ON_EDGE, Chart
from lyapmap.analysis.continuation.conditions import CYCLE, REGULAR, Solution, equations, solve
from lyapmap.analysis.equilibria.derivatives import Array
from lyapmap.progress import Advance

MAX_STEPS = 4000
MAX_PATHS = 100  # of one kind, for one set of absent species
_CLEARLY_REGULAR, _MOVING, _SPREAD = 10 * REGULAR, 1e-6, 1e-3  # the least that a starting point must have of each
# Lengths are in a chart's units, in which each range is 1 wide.
_FIRST_STEP, _SHORTEST_STEP = 0.005, 1e-9
_PARAMETER_STEP, _STATE_STEP, _TURN = 0.02, 0.06, 0.15  # the most of each in one step
_AIM = 0.7  # the share of _TURN that the next step aims at
_STEP_FACTORS = (0.8, 2.0)  # how far its length may change
_CORRECTIONS = 6
_NO_MOVE, _SAME_POINT = 1e-11, 1e-6
_ON_SINGULAR_EDGE, _NEAR_EDGE = 1e-7, 1e-6
_STEP_TO_CORNER, _MOVE_ROUND_CORNER = 1e-6, 1e-4  # within these, a path may turn sharply at a kink
_BEYOND = 1e-5
_COLLAPSED = 2e-4  # a cycle this near to one of a shorter period has met it
_SLOW, _HURRY = 1e-3, 3  # parameters that move this slowly let the state take steps this much longer
_AT_REST, _NEARLY_AT_REST = 1e-8, 1e-4  # the parameters' share of a step, on the way to a limit
_IDLE_STEPS, _FARTHEST = 3, 50
_FEWEST_IN_A_LOOP = 4
_BARELY_REGULAR = 100 * REGULAR
_NEAREST_VERTICES, _REACH = 3, 1.5  # that may lead to a starting point; and from how many of their own steps away

Stop = Callable[[Array], bool]


@dataclass(frozen=True)
class Path:
    """A traced curve, and why each of its two ends is one.

    edge: of the range. closed: it met itself. limit: a species vanishes, or the state grows without bound.
    period: the cycle shrinks onto one of a shorter period. kink: the map is not smooth there. domain: the map is not
    defined beyond. degenerate: the equations no longer single out a curve, as at the tip of a tongue. stopped: by the
    caller's test. stalled: the solver failed, for no reason that it could name.
    """

    chart: Chart
    condition: str
    u: Array
    tangents: Array
    ends: tuple[str, str]

    def covers(self, starts: Array) -> Array:
        """Which of these solutions lie on the path, whichever point of the cycle they start from."""
        from scipy.spatial import KDTree

        chart, covered = self.chart, np.zeros(len(starts), bool)
        if not len(starts):
            return covered
        tree, ranks = KDTree(chart.embedded(self.u)), list(range(1, min(len(self.u), _NEAREST_VERTICES) + 1))
        gaps = np.linalg.norm(np.diff(self.u, axis=0, prepend=self.u[:1], append=self.u[-1:]), axis=1)
        radius = _REACH * np.maximum(gaps[1:], gaps[:-1]) + _SAME_POINT
        for shift in chart.shifts:
            shifted = chart.shifted(starts, shift)
            # The nearest vertex may be on the other leg of a hairpin.
            for vertex in tree.query(chart.embedded(shifted), k=ranks)[1].T:
                offset = chart.difference(shifted, self.u[vertex])
                near = np.flatnonzero(~covered & (np.linalg.norm(offset, axis=1) < radius[vertex]))
                covered[near] = _leads_to(
                    chart, self.condition, self.u[vertex[near]], self.tangents[vertex[near]], offset[near]
                )
        return covered


def _leads_to(chart: Chart, condition: str, u: Array, tangents: Array, offset: Array) -> Array:
    """Whether the curve through each u passes through u + offset."""
    ahead = u + tangents * (tangents * offset).sum(axis=1, keepdims=True)
    on_line = np.linalg.norm(ahead - u - offset, axis=1) < _SAME_POINT
    reached = solve(chart, condition, ahead, tangents).u
    return np.asarray(on_line | (np.linalg.norm(reached - u - offset, axis=1) < _SAME_POINT))


def between(chart: Chart, condition: str, a: Array, b: Array, fraction: float) -> Array:
    """The solution part of the way from a to b; NaN if there is none close to the chord."""
    guess, length = a + fraction * (b - a), np.linalg.norm(b - a)
    found = solve(chart, condition, guess[None], (b - a)[None] / length).u[0]
    return found if np.linalg.norm(found - guess) < length + _SHORTEST_STEP else np.full_like(found, np.nan)


def _trace(chart: Chart, condition: str, start: Array, tangent: Array, stop: Stop | None = None) -> Path:
    """The whole curve through `start`. It ends at the first point for which `stop` is true."""
    forward, forward_tangents, last = _walk(chart, condition, start, tangent, stop)
    if last == "closed":
        return Path(chart, condition, forward, forward_tangents, (last, last))
    back, back_tangents, first = _walk(chart, condition, start, -tangent, stop)
    u, tangents = np.vstack([back[:0:-1], forward]), np.vstack([-back_tangents[:0:-1], forward_tangents])
    return Path(chart, condition, u, tangents, (first, last))


def _walk(chart: Chart, condition: str, u: Array, tangent: Array, stop: Stop | None) -> tuple[Array, Array, str]:
    points, tangents, length, idle, end = [u], [tangent], _FIRST_STEP, 0, ""
    while not end and len(points) < MAX_STEPS:
        u, tangent = points[-1], tangents[-1]
        spread = min((float(np.linalg.norm(spread)) for spread in chart.spreads(u[None])), default=np.inf)
        if spread < _COLLAPSED and len(points) > 1:
            end = "period"
            break
        length = min(length, _longest_step(chart, tangent), spread / 3)  # no step passes through the shorter cycle
        ahead, ahead_tangent, at_edge = _advance(chart, condition, u, tangent, length)
        moved, turn = float(np.linalg.norm(ahead - u)), np.linalg.norm(ahead_tangent - tangent)
        if at_edge and moved < _NO_MOVE:
            end = "edge"
        elif not (turn < _TURN and _is_straight(ahead - u, tangent)) and not _rounds_corner(chart, u, ahead, length):
            length /= 2 if np.isfinite(moved) else 4
            end = _obstacle(chart, condition, u, tangent) if length < _SHORTEST_STEP else ""
        else:
            closing = _closing_point(chart, condition, points, tangent, moved)
            points.append(ahead if closing is None else closing)
            tangents.append(ahead_tangent)
            at_rest = np.linalg.norm((ahead - u)[chart.unknowns :]) < (_AT_REST + chart.noise) * moved
            idle = idle + 1 if at_rest else 0
            reasons = {
                "closed": closing is not None,
                "stopped": stop is not None and stop(ahead),
                "edge": at_edge,
                "limit": idle >= _IDLE_STEPS or np.abs(ahead).max() > _FARTHEST,
            }
            end = next((reason for reason, holds in reasons.items() if holds), "")
            length *= np.clip(_AIM * _TURN / (turn + _SHORTEST_STEP), *_STEP_FACTORS)
    return np.array(points), np.array(tangents), end or "stalled"


def _longest_step(chart: Chart, tangent: Array) -> float:
    speed = np.linalg.norm(tangent[chart.unknowns :])
    state_step = _STATE_STEP * (_HURRY if speed < _SLOW else 1)
    return float(min(np.inf, _PARAMETER_STEP / speed, state_step / np.abs(tangent[: chart.unknowns]).max(initial=0)))


def _is_straight(move: Array, tangent: Array) -> bool:
    return bool(np.linalg.norm(move - tangent * (move @ tangent)) < _TURN * np.linalg.norm(move) + _NO_MOVE)


def _rounds_corner(chart: Chart, u: Array, ahead: Array, length: float) -> bool:
    close = length < _STEP_TO_CORNER and np.linalg.norm(ahead - u) < _MOVE_ROUND_CORNER
    return bool(close) and chart.changes_piece(u, ahead)


def _advance(chart: Chart, condition: str, u: Array, tangent: Array, length: float) -> tuple[Array, Array, bool]:
    """One step of prediction and correction. A step that would leave the range lands on its edge."""
    ahead = u + length * tangent
    if chart.inside(ahead):
        solution = solve(chart, condition, ahead[None], tangent[None], iterations=_CORRECTIONS)
        ahead = solution.u[0]
        if chart.inside(ahead) or np.isnan(ahead).any():
            return ahead, solution.tangent[0], False
    overshoot = np.abs(ahead - 0.5) - 0.5
    overshoot[: chart.unknowns] = 0
    beyond = np.where(overshoot > ON_EDGE, overshoot / np.abs(ahead - u), 0.0)
    axis = int(beyond.argmax())
    guess = ahead + min(beyond[axis], 1.0) * (u - ahead)
    guess[axis] = round(guess[axis])
    solution = solve(chart, condition, guess[None], np.eye(len(u))[None, axis], iterations=_CORRECTIONS)
    if np.isnan(solution.u).any() and np.linalg.norm(guess - u) < _ON_SINGULAR_EDGE:
        return u, tangent, True  # the equations are singular on the edge itself
    return solution.u[0], solution.tangent[0] * np.sign(solution.tangent[0] @ tangent), True


def _closing_point(chart: Chart, condition: str, points: list[Array], tangent: Array, length: float) -> Array | None:
    """The start of the path, if the step from its last point passes through it."""
    start, u = points[0], points[-1]
    if len(points) < _FEWEST_IN_A_LOOP or np.linalg.norm((start - u)[chart.unknowns :]) > length:
        return None
    for shift in chart.shifts:
        offset = chart.difference(chart.shifted(start[None], shift), u[None])
        passes = offset[0] @ tangent > 0 and np.linalg.norm(offset) <= length
        if passes and _leads_to(chart, condition, u[None], tangent[None], offset).item():
            return np.asarray(u + offset[0])
    return None


def _obstacle(chart: Chart, condition: str, u: Array, tangent: Array) -> str:
    beyond = u + _BEYOND * tangent
    if chart.changes_piece(u, beyond):
        return "kink"
    if not all(np.isfinite(part).all() for part in equations(chart, condition, beyond[None])):
        return "domain"
    if not chart.inside(u, slack=-_NEAR_EDGE):
        return "edge"
    if condition != CYCLE and solve(chart, condition, u[None], tangent[None]).regularity[0] < _BARELY_REGULAR:
        return "degenerate"
    return "limit" if np.linalg.norm(tangent[chart.unknowns :]) < _NEARLY_AT_REST else "stalled"


def usable(chart: Chart, solution: Solution) -> Solution:
    """The solutions that are in range, regular, and clear of the places where a curve comes to its end."""
    good = chart.inside(solution.u) & (solution.regularity > _CLEARLY_REGULAR)
    good &= np.linalg.norm(solution.tangent[:, chart.unknowns :], axis=1) > _MOVING
    for spread in chart.spreads(solution.u):
        good &= np.linalg.norm(spread, axis=1) > _SPREAD
    return solution[good]


class Tracer:
    """Follows every curve of one condition through the starting points that it is given, each once."""

    def __init__(self, chart: Chart, condition: str, notes: list[str], stop: Stop | None = None) -> None:
        self.paths: list[Path] = []
        self._chart, self._condition, self._notes, self._stop = chart, condition, notes, stop

    def new_paths(self, starts: Solution, advance: Advance) -> Iterator[Path]:
        total, most = len(starts.u), len(self.paths) + MAX_PATHS
        for path in self.paths:
            starts = starts[~path.covers(starts.u)]
        while count := len(starts.u):
            if len(self.paths) == most:
                angles = self._chart.system.terms.angle_advice
                self._notes.append(f"Only {MAX_PATHS} branches were followed; narrow the range, or {angles}.")
                break
            path = _trace(self._chart, self._condition, starts.u[0], starts.tangent[0], self._stop)
            starts = starts[np.flatnonzero(~path.covers(starts.u[1:])) + 1]
            stalls = [path.u[at] for at, end in zip((0, -1), path.ends, strict=True) if end == "stalled"]
            self._notes += [f"Continuation did not converge beyond {self._chart.where(u)}." for u in stalls]
            self.paths.append(path)
            yield path
            advance((count - len(starts.u)) / total)
        advance(count / total if total else 1)
