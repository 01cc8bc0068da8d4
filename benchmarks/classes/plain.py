"""The plain judge: QR along an orbit, and simple rules for its class. It abstains where they do not decide.

It runs lyapmap's transient, then lyapmap's steps, then a window several times as long, and stops at a cycle.

escape          The state passes 1e50 (a flow's, 1e8), or is not a number.
extinction      All populations fall below 1e-100, unless the origin repels.
lost species    It stays below 1e-9 on a cycle or else 1e-20, and its invasion rate is negative.
rest, cycle     Two laps repeat within the tolerance, no shorter lap comes close, and no exponent is positive.
chaos           An exponent is above three errors and 50 nats in all, in each half of the window alike.
quasi-periodic  The tangent grows or shrinks no faster than the time, the orbit fills 60 or more boxes of a
                thousandth of its extent, and it comes back to where it was in the first quarter.
"""

from functools import cached_property

import numba
import numpy as np

from benchmarks.classes.outcome import Outcome

BATCHES = 32
CLEAR = 50  # nats over a window, from which an exponent is not zero


@numba.njit(cache=True, error_model="numpy")
def stretches(jacobians, frame):
    """The logarithms of R's diagonal at each step, by Gram-Schmidt done twice. The vectors are the rows of `frame`."""
    count, size, _ = jacobians.shape
    logs, q, v = np.empty((size, count)), frame.copy(), np.empty(size)
    for n in range(count):
        for k in range(size):
            for i in range(size):
                v[i] = 1e-100 * frame[k, i]  # so that a singular step leaves a direction
                for j in range(size):
                    v[i] += jacobians[n, i, j] * q[k, j]
            for earlier in range(2 * k):
                along = 0.0
                for i in range(size):
                    along += v[i] * q[earlier % k, i]
                for i in range(size):
                    v[i] -= along * q[earlier % k, i]
            square = 0.0
            for i in range(size):
                square += v[i] * v[i]
            length = np.sqrt(square)
            logs[k, n] = np.log(max(length, 1e-100))
            for i in range(size):
                q[k, i] = v[i] / length if length > 0 else frame[k, i]
    return logs


def growth(jacobians):
    size = jacobians.shape[1]
    frame = np.linalg.qr(np.cos(np.arange(1.0, size * size + 1) ** 2).reshape(size, size))[0]
    return stretches(np.ascontiguousarray(jacobians, float), np.ascontiguousarray(frame))


def rates(logs):
    """Exponents per step and their errors, which include one nat for the ends. The first batch turns the frame."""
    length = logs.shape[1] // (BATCHES + 1)
    means = logs[:, -BATCHES * length :].reshape(len(logs), BATCHES, length).mean(axis=2)
    order = np.argsort(-means.mean(axis=1))
    return means.mean(axis=1)[order], (means.std(axis=1, ddof=1) / BATCHES**0.5 + 1 / logs.shape[1])[order]


def slopes(logs):
    """The same on a flow's cycle. Batches hold no whole laps there, and would take the swing for an error."""
    total = np.cumsum(logs[:, logs.shape[1] // BATCHES :], axis=1)
    count = total.shape[1]
    steps = np.arange(count) - (count - 1) / 2
    slope = total @ steps / (steps @ steps)
    order = np.argsort(-slope)
    return slope[order], (((total - slope[:, None] * steps).std(axis=1) + 1) / count)[order]


class Window:
    """A stretch of orbit. A variable that crashes and recovers is measured relative to its size."""

    def __init__(self, orbits, params, x, first, count):
        self.orbits, self.params, self.count, self.end = orbits, params, count, first + count
        states, jacobians = orbits.run(params, x, first, count)
        self.last, self.states = states[-1].copy(), states.astype(float)
        columns = np.ascontiguousarray(self.states.T)
        largest = np.abs(columns).max(axis=0)
        self.escaped, self.vanished = not largest.max() < 1e50, bool((largest < 1e-100).any())
        self.high = np.abs(columns[:, count // 2 :]).max(axis=1)
        positive = (states > 0).all(axis=0) if states.dtype == object else columns.min(axis=1) > 1e-290
        recovers = columns[:, -count // 4 :].max(axis=1) > 1e-3 * columns.max(axis=1)
        self.deep = positive & recovers & (columns.min(axis=1) < 1e-4 * self.high)
        if self.escaped:
            jacobians = jacobians[: max(np.argmin(largest < 1e3 * (1 + largest[0])) - 1, 1)]
        elif self.deep.any():
            scale = np.where(self.deep, states, 1)
            jacobians = jacobians * scale[:-1, None, :] / scale[1:, :, None]
        if self.deep.any():
            self.states[:, self.deep] = np.maximum(self.states[:, self.deep], 1e-300)
        self.jacobians = jacobians.astype(float)
        self.logs = growth(self.jacobians)

    def following(self, count, lost=False):
        return Window(self.orbits, self.params, np.where(lost, 0.0, self.last), self.end, count)

    @cached_property
    def section(self):
        return self.orbits.section(self.params, self.states)

    def offsets(self, points, origin):
        change, turns = points - origin, self.orbits.formulas.turns
        change = np.where(turns > 0, change - turns * np.round(change / turns), change)
        return np.where(self.deep, np.log(points / origin), change) if self.deep.any() else change

    def apart(self, points, origin):
        return np.abs(self.offsets(points, origin) / np.where(self.deep, 1, np.maximum(self.high, 0.01))).max(axis=-1)

    def period(self):
        """The least period, which is 0 for a flow at rest, or None."""
        tolerance, formulas = self.orbits.tolerance, self.orbits.formulas
        if formulas.flow and self.apart(self.states[-64:], self.states[-1]).max() < tolerance:
            return 0
        earlier, later = np.array_split(np.cumsum(self.logs[0]), 2)
        if later.max() - earlier.max() > CLEAR:
            return None
        points = self.section
        # A flow's maxima repeat too as it spirals into an equilibrium.
        if len(points) < 4 or (formulas.flow and self.apart(self.states[-64:], self.states[-1]).max() < 1e-3):
            return None
        gaps = self.apart(points[-2 : len(points) // 2 - 1 : -1], points[-1])

        def mismatch(lag, span):
            return self.apart(points[-span:], points[-span - lag : -lag]).max()

        # An orbit may linger by a saddle, so one return is not enough.
        for period in map(int, np.flatnonzero(gaps <= tolerance)[:8] + 1):
            span = max(period, min(64, len(points) // 4))
            if mismatch(period, span) < 100 * tolerance:
                shorter = [k for k in range(1, period) if period % k == 0]
                distinct = all(mismatch(k, span) > 1e-4 for k in shorter)
                # The place of a flat maximum is inexact, but not its height. At a threshold all heights are equal.
                if formulas.flow and not formulas.driven and not formulas.resets:
                    heights = points[-span - period :, 0] / self.high[0]
                    distinct &= all(np.abs(heights[k:] - heights[:-k]).max() > 1e-5 for k in shorter)
                return period if distinct else None
        return None

    def recurs(self):
        offsets = self.offsets(self.states, self.states[-1])
        extent = np.maximum(np.ptp(offsets, axis=0), 1e-6)
        section = self.offsets(self.section, self.states[-1])
        boxes = np.unique(np.round(section / extent * 1000) @ 4001.0 ** np.arange(len(extent)))
        gaps = (np.abs((offsets[: self.count // 4] - late) / extent).max(axis=1).min() for late in offsets[-64:])
        return len(boxes) >= 60 and any(gap < 0.02 for gap in gaps)


def cycle_detail(jacobians):
    """By the largest multiplier of a map's lap."""
    lap, scale = np.eye(jacobians.shape[1]), 0.0
    for jacobian in jacobians:
        lap = jacobian @ lap
        size = np.abs(lap).max()
        if not 0 < size < np.inf:
            return None
        lap, scale = lap / size, scale + np.log(size)
    top, *others = sorted(np.linalg.eigvals(lap), key=abs, reverse=True)
    rate = abs(scale + np.log(abs(top)))
    if rate < 1e-4:
        return "neutral" if rate < 1e-10 else None
    if abs(top) > 1e-3 and abs(top.imag) > 0.01 * abs(top):
        return "focus"
    return "node" if not others or (abs(top) > 1e-3 and abs(others[0]) < 0.99 * abs(top)) else None


def classify(window, period, alive):
    """The class of the variables that are alive, with exponents per step."""
    formulas = window.orbits.formulas
    jacobians = window.jacobians if alive.all() else window.jacobians[:, alive][:, :, alive]
    logs = window.logs if alive.all() else growth(jacobians)
    exponents, errors = slopes(logs) if formulas.flow and period is not None else rates(logs)
    nats = exponents * window.count
    zero = np.abs(nats) < np.log(window.count) + 2
    positive = (nats > CLEAR) & (exponents > 3 * errors)
    along = int(formulas.flow and not formulas.driven)  # the zero of a flow's own direction
    said = Outcome("unknown", exponents, errors)
    if period is not None and (nats[0] < 0 or zero[0]):
        said.kind, said.period = "rest" if period == (0 if formulas.flow else 1) else "cycle", period
        said.detail = None if formulas.flow else cycle_detail(jacobians[-period:])
    elif positive[0]:
        halves = [half.sum() for half in np.array_split(logs[0], 2)]
        if min(halves) > max(halves) / 2 and logs[0, -window.count // 8 :].sum() > nats[0] / 32:
            several = len(nats) > 1 and positive[1]
            single = len(nats) == 1 or zero[1] or exponents[1] < -3 * errors[1]
            said.kind = "hyperchaos" if several else "chaos"
            said.detail = "several" if several else "one" if single else None
    elif zero[0] and zero.sum() > along and window.recurs():
        said.kind = "quasi-periodic"
        if not formulas.flow and (zero.sum() == 1 and (nats[1:] < -CLEAR).all()):
            said.detail = "circle"
        elif not formulas.flow and zero.sum() > 1 and abs(nats[:2].sum()) < 0.5:
            said.detail = "torus"
    elif formulas.driven and not formulas.flow and nats[0] < -CLEAR and exponents[0] < -5 * errors[0]:
        said.kind = "cycle"  # lyapmap's term for a stable response to forcing that never repeats
    # A direction that one step shrinks so much more than the others is lost in their rounding.
    blurred = np.count_nonzero((logs - logs.max(axis=0)).min(axis=1) < (-20 if formulas.flow else -30))
    errors[len(errors) - blurred :] = np.inf
    return said


def conclude(window, period, absent):
    """The outcome after this window. `absent` marks the species that start at zero, and is None without populations."""
    lost = np.zeros(len(window.high), bool)
    if absent is not None:
        lost = window.high < (1e-20 if period is None else 1e-9)
    if period is not None:
        lap = 1 if window.orbits.formulas.flow else period
        window = window.following((BATCHES + 1) * lap * -(-window.orbits.windows[0] * 2 // (BATCHES * lap)), lost)
    elif lost.any():
        window = window.following(window.count, lost)
    if lost.all():
        return at_origin(window.orbits, window.params, len(lost))
    dwindling = absent is not None and (window.high[~lost] < 1e-6).any()
    if window.escaped or dwindling or window.high[lost].any():
        return Outcome("unknown")
    said = classify(window, period, ~lost)
    if lost.any():
        invasion, errors = rates(growth(window.jacobians[:, lost][:, :, lost]))
        if not absent[lost].all() and not invasion[0] < -3 * errors[0]:
            said.kind = "crash" if invasion[0] > 5 * errors[0] else "unknown"
        order = np.argsort(-np.append(said.exponents, invasion))
        said.exponents, said.errors = np.append(said.exponents, invasion)[order], np.append(said.errors, errors)[order]
    said.lost, said.final = None if absent is None else tuple(map(bool, lost)), window.states[-1].copy()
    return said


def at_origin(orbits, params, size):
    jacobian = orbits.run(params, np.zeros(size), 0, 1)[1][0].astype(float)
    repels = np.isfinite(jacobian).all() and np.abs(np.linalg.eigvals(jacobian)).max() > 1
    return Outcome("crash" if repels else "extinction", lost=(True,) * size)


@np.errstate(all="ignore")
def judge(orbits, params, start, first=0, longer=1) -> Outcome:
    """`first` is the number of the first step, and `longer` stretches the last window."""
    params, x = np.array(params, float), np.array(start, float)
    absent = x == 0 if orbits.formulas.spec.get("populations") else None
    transient, measured, own = orbits.windows
    tops, early, window = [], None, None
    for stage, count in enumerate((transient, measured, own * longer)):
        window = window.following(count) if window else Window(orbits, params, x, first, count)
        tops.append(window.logs[0])
        if window.vanished and absent is not None and window.last.dtype != object:
            said = at_origin(orbits, params, len(x))
            break
        if window.escaped:
            said = Outcome("escape")
            break
        if stage == 1:
            early = rates(window.logs)[0]
        period = window.period()
        said = conclude(window, period, absent) if period is not None or stage == 2 else Outcome("unknown")
        if said.kind not in ("unknown", "crash"):
            break
    time = orbits.step_time(params)
    total = np.nancumsum(np.concatenate([[0], *tops]))
    said.stretch = float((total - np.minimum.accumulate(total)).max())
    said.exponents, said.errors = said.exponents / time, said.errors / time
    said.early = None if early is None else early / time
    return said
