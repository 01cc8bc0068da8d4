"""The judge's orbits for a flow with switches or resets.

Small Runge-Kutta steps hold each branch of the formulas fixed, and a step in which one should change is bisected. The
Jacobians are differences of whole orbits, so they owe nothing to a saltation matrix.
"""

import math

import numba
import numpy as np
import sympy as sp

from benchmarks.classes.formulas import Floor, Formulas
from benchmarks.classes.orbits import MAXIMA, STRIDE, FlowOrbits

SUBSTEPS = 2 * STRIDE  # in a step of the judge
MOST_EVENTS = 16  # in a substep; an orbit with more slides, and is stepped on blindly
NUDGE = 1e-6


def function_of(formulas: Formulas, values, *more):
    arguments = {"x": formulas.x, "p": formulas.p, **dict(more)}
    lines = [f"{s} = {array}[{i}]" for array, symbols in arguments.items() for i, s in enumerate(symbols)]
    texts = [sp.pycode(sp.sympify(value), user_functions={"Floor": "floor"}) for value in values]
    lines += [f"out = np.empty({len(texts)})", *(f"out[{i}] = {text}" for i, text in enumerate(texts)), "return out"]
    scope = {"math": math, "np": np, "floor": np.floor}
    exec(f"def f({', '.join(arguments)}, t):\n    " + "\n    ".join(lines), scope)
    return numba.njit(error_model="numpy")(scope["f"])


class SwitchedOrbits(FlowOrbits):
    def __init__(self, formulas: Formulas, step: float):
        super().__init__(formulas, step)
        resets, read = formulas.spec["flow"].get("resets", []), formulas.read
        triggers = [
            read(one["when"]) if "when" in one else Floor(formulas.clock / read(one["every"])) for one in resets
        ]
        found = sorted(formulas.right.atoms(sp.core.relational.Relational, Floor), key=str)
        modes = sp.symbols(f"m:{len(found)}")
        held = {one: mode if isinstance(one, Floor) else mode > 0.5 for one, mode in zip(found, modes, strict=True)}
        rates = function_of(formulas, formulas.right.xreplace(held), ("m", modes))
        branches = function_of(
            formulas, [one if isinstance(one, Floor) else sp.Piecewise((1, one), (0, True)) for one in found + triggers]
        )
        images = function_of(formulas, [read(one["set"].get(x, x)) for one in resets for x in formulas.variables])
        size, first = len(formulas.x), len(found)

        @numba.njit(error_model="numpy")
        def moved(x, p, m, t, h):
            a = rates(x, p, m, t)
            b = rates(x + h / 2 * a, p, m, t + h / 2)
            c = rates(x + h / 2 * b, p, m, t + h / 2)
            return x + h / 6 * (a + 2 * b + 2 * c + rates(x + h * c, p, m, t + h))

        @numba.njit(error_model="numpy")
        def flow(x, p, start, end, peaks):
            """The state at `end`, and how many maxima of the first variable it has put into `peaks`."""
            t, count = start, 0
            for substep in range(1, SUBSTEPS + 1):
                goal = end if substep == SUBSTEPS else start + (end - start) * substep / SUBSTEPS
                for event in range(MOST_EVENTS):
                    m, low, high = branches(x, p, t), t, goal
                    rose = len(peaks) > 0 and rates(x, p, m, t)[0] > 0
                    for halving in range(52 if event < MOST_EVENTS - 1 else 0):
                        at = high if halving == 0 else (low + high) / 2
                        y = moved(x, p, m, t, at - t)
                        if (branches(y, p, at) != m).any() or (rose and rates(y, p, m, at)[0] <= 0):
                            high = at
                        elif halving == 0:
                            break
                        else:
                            low = at
                    x, t = moved(x, p, m, t, high - t), high
                    before, now = x, branches(x, p, t)
                    for k in range(len(m) - first):
                        if now[first + k] > m[first + k]:
                            x = images(x, p, t)[k * size : (k + 1) * size].copy()
                    falls = len(peaks) > 0 and rates(x, p, branches(x, p, t), t)[0] <= 0
                    if count < len(peaks) and (rose or x[0] > before[0]) and (falls or x[0] < before[0]):
                        peaks[count], count = x, count + 1
                    if t == goal:
                        break
            return x, count

        @numba.njit(error_model="numpy")
        def run(x, p, first_step, count, time, positive):
            states, jacobians = np.full((count + 1, size), np.inf), np.full((count, size, size), np.inf)
            states[0], none = x, np.empty((0, size))
            for n in range(count):
                start, end = (first_step + n) * time, (first_step + n + 1) * time
                after = flow(states[n], p, start, end, none)[0]
                if not np.abs(after).max() < 1e8:
                    break
                states[n + 1] = after
                for k in range(size):
                    nudge = np.zeros(size)
                    nudge[k] = NUDGE * (abs(states[n, k]) + (1e-300 if positive else 0.01))
                    ahead, behind = (
                        flow(states[n] + nudge, p, start, end, none),
                        flow(states[n] - nudge, p, start, end, none),
                    )
                    jacobians[n, :, k] = (ahead[0] - behind[0]) / (2 * nudge[k])
            return states, jacobians

        self._flow, self._run = flow, run

    def run(self, params, x, first, count):
        is_positive = self.formulas.spec.get("populations", False)
        return self._run(np.array(x, float), params, float(first), count, self.step_time(params), is_positive)

    def section(self, params, states):
        if self.formulas.driven:
            return super().section(params, states)
        peaks, x, count, time = np.empty((MAXIMA, states.shape[1])), states[-1].copy(), 0, self.step_time(params)
        for n in range(self.windows[1]):
            x, more = self._flow(x, params, n * time, (n + 1) * time, peaks[count:])
            if (count := count + more) == MAXIMA:
                break
        return peaks[:count]
