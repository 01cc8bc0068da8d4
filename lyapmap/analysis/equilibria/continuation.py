"""Follow a curve of solutions through its turns, by pseudo-arclength continuation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lyapmap.analysis.equilibria.chart import Chart
from lyapmap.analysis.equilibria.conditions import CYCLE, REGULAR, equations, solve
from lyapmap.analysis.equilibria.derivatives import Array

MAX_STEPS = 4000
_PARAMETER_STEP, _STATE_STEP, _TURN = 0.02, 0.06, 0.15
_SHORTEST_STEP = 1e-9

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

    def stalls(self) -> list[str]:
        return [self.chart.where(self.u[at]) for at, end in zip((0, -1), self.ends, strict=True) if end == "stalled"]

    def covers(self, seeds: Array) -> Array:
        """Which of these solutions lie on the path, whichever point of the cycle they start from."""
        from scipy.spatial import KDTree

        chart, covered = self.chart, np.zeros(len(seeds), bool)
        if not len(seeds):
            return covered
        tree = KDTree(chart.landmarks(self.u))
        gaps = np.linalg.norm(np.diff(self.u, axis=0, prepend=self.u[:1], append=self.u[-1:]), axis=1)
        radius = 1.5 * np.maximum(gaps[1:], gaps[:-1]) + 1e-6
        for shift in chart.shifts:
            shifted = chart.shifted(seeds, shift)
            # The nearest vertex may be on the other leg of a hairpin.
            for vertex in tree.query(chart.landmarks(shifted), k=list(range(1, min(len(self.u), 3) + 1)))[1].T:
                offset = chart.difference(shifted, self.u[vertex])
                near = np.flatnonzero(~covered & (np.linalg.norm(offset, axis=1) < radius[vertex]))
                covered[near] = _leads_to(
                    chart, self.condition, self.u[vertex[near]], self.tangents[vertex[near]], offset[near]
                )
        return covered


def _leads_to(chart: Chart, condition: str, u: Array, tangents: Array, offset: Array) -> Array:
    """Whether the curve through each u passes through u + offset."""
    ahead = u + tangents * (tangents * offset).sum(axis=1, keepdims=True)
    on_line = np.linalg.norm(ahead - u - offset, axis=1) < 1e-6
    reached = solve(chart, condition, ahead, tangents).u
    return np.asarray(on_line | (np.linalg.norm(reached - u - offset, axis=1) < 1e-6))


def between(chart: Chart, condition: str, a: Array, b: Array, fraction: float) -> Array:
    """The solution part of the way from a to b; NaN if there is none close to the chord."""
    guess, length = a + fraction * (b - a), np.linalg.norm(b - a)
    found = solve(chart, condition, guess[None], (b - a)[None] / length).u[0]
    return found if np.linalg.norm(found - guess) < length + 1e-9 else np.full_like(found, np.nan)


def trace(chart: Chart, condition: str, seed: Array, tangent: Array, stop: Stop | None = None) -> Path:
    """The whole curve through `seed`. It ends at the first point for which `stop` is true."""
    forward, forward_tangents, last = _walk(chart, condition, seed, tangent, stop)
    if last == "closed":
        return Path(chart, condition, forward, forward_tangents, (last, last))
    back, back_tangents, first = _walk(chart, condition, seed, -tangent, stop)
    u, tangents = np.vstack([back[:0:-1], forward]), np.vstack([-back_tangents[:0:-1], forward_tangents])
    return Path(chart, condition, u, tangents, (first, last))


def _walk(chart: Chart, condition: str, u: Array, tangent: Array, stop: Stop | None) -> tuple[Array, Array, str]:
    points, tangents, length, idle, end = [u], [tangent], 0.005, 0, "stalled"
    split = chart.unknowns
    while len(points) < MAX_STEPS:
        u, tangent = points[-1], tangents[-1]
        pace = np.linalg.norm(tangent[split:])
        state_step = _STATE_STEP * (3 if pace < 1e-3 else 1)
        length = min(length, _PARAMETER_STEP / pace, state_step / np.abs(tangent[:split]).max(initial=0))
        spread = min((np.linalg.norm(spread) for spread in chart.spreads(u[None])), default=np.inf)
        if spread < 2e-4 and len(points) > 1:
            end = "period"
            break
        length = min(length, spread / 3)  # so that no step passes through the shorter cycle
        ahead, ahead_tangent, at_edge = _advance(chart, condition, u, tangent, length)
        moved, turn = float(np.linalg.norm(ahead - u)), np.linalg.norm(ahead_tangent - tangent)
        if at_edge and moved < 1e-11:
            end = "edge"
            break
        smooth = turn < _TURN and np.linalg.norm(ahead - u - tangent * ((ahead - u) @ tangent)) < _TURN * moved + 1e-11
        if not smooth and not (length < 1e-6 and moved < 1e-4 and _changes_piece(chart, u, ahead)):
            length /= 2 if np.isfinite(moved) else 4
            if length < _SHORTEST_STEP:
                end = _obstacle(chart, condition, u, tangent)
                break
            continue
        closing = _closing_point(chart, condition, points[0], u, tangent, moved) if len(points) > 3 else None
        points.append(ahead if closing is None else closing)
        tangents.append(ahead_tangent)
        idle = idle + 1 if np.linalg.norm((ahead - u)[split:]) < (1e-8 + chart.noise) * moved else 0
        reasons = {
            "closed": closing is not None,
            "stopped": stop is not None and stop(ahead),
            "edge": at_edge,
            "limit": idle >= 3 or np.abs(ahead).max() > 50,
        }
        if any(reasons.values()):
            end = next(reason for reason, holds in reasons.items() if holds)
            break
        length *= np.clip(0.7 * _TURN / (turn + 1e-9), 0.8, 2.0)
    return np.array(points), np.array(tangents), end


def _advance(chart: Chart, condition: str, u: Array, tangent: Array, length: float) -> tuple[Array, Array, bool]:
    """One step of prediction and correction. A step that would leave the range lands on its edge."""
    ahead = u + length * tangent
    if chart.inside(ahead):
        solution = solve(chart, condition, ahead[None], tangent[None], iterations=6)
        ahead = solution.u[0]
        if chart.inside(ahead) or np.isnan(ahead).any():
            return ahead, solution.tangent[0], False
    overshoot = np.abs(ahead - 0.5) - 0.5
    overshoot[: chart.unknowns] = 0
    beyond = np.where(overshoot > 1e-10, overshoot / np.abs(ahead - u), 0.0)
    axis = int(beyond.argmax())
    guess = ahead + min(beyond[axis], 1.0) * (u - ahead)
    guess[axis] = round(guess[axis])
    solution = solve(chart, condition, guess[None], np.eye(len(u))[None, axis], iterations=6)
    if np.isnan(solution.u).any() and np.linalg.norm(guess - u) < 1e-7:
        return u, tangent, True  # the equations are singular on the edge itself
    return solution.u[0], solution.tangent[0] * np.sign(solution.tangent[0] @ tangent), True


def _closing_point(chart: Chart, condition: str, start: Array, u: Array, tangent: Array, length: float) -> Array | None:
    """The start of the path, if the step from u passes through it."""
    if np.linalg.norm((start - u)[chart.unknowns :]) > length:
        return None
    for shift in chart.shifts:
        offset = chart.difference(chart.shifted(start[None], shift), u[None])
        passes = offset[0] @ tangent > 0 and np.linalg.norm(offset) <= length
        if passes and _leads_to(chart, condition, u[None], tangent[None], offset).item():
            return np.asarray(u + offset[0])
    return None


def _changes_piece(chart: Chart, a: Array, b: Array) -> bool:
    pieces = chart.system.piece(*chart.decode(np.array([a, b])))
    return bool((pieces[0] != pieces[1]).any())


def _obstacle(chart: Chart, condition: str, u: Array, tangent: Array) -> str:
    beyond = u + 1e-5 * tangent
    if _changes_piece(chart, u, beyond):
        return "kink"
    if not all(np.isfinite(part).all() for part in equations(chart, condition, beyond[None])):
        return "domain"
    if not chart.inside(u, slack=-1e-6):
        return "edge"
    if condition != CYCLE and solve(chart, condition, u[None], tangent[None]).regularity[0] < 100 * REGULAR:
        return "degenerate"
    return "limit" if np.linalg.norm(tangent[chart.unknowns :]) < 1e-4 else "stalled"
