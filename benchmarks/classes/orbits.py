"""Three ways to get an orbit and its Jacobians: a map in float64, a map with many digits, and a flow by DOP853.

Each `run` returns count + 1 states, and the Jacobians of the steps between them.
"""

import math
import warnings

import mpmath
import numba
import numpy as np
import sympy as sp
from scipy.integrate import ode, solve_ivp

from benchmarks.classes.formulas import Formulas

KICK = 1e-14  # relative, every 16 steps, so that rounding cannot hold an orbit on a diagonal that repels
DIGITS = 100
STRIDE = 32  # a step of the judge is so many of a flow's own steps
MAXIMA = 128  # the section of a flow has up to so many points

VECTOR = numba.float64[::1]
SIGNATURE = numba.void(VECTOR, VECTOR, numba.float64, VECTOR)


def compiled(formulas: Formulas):
    """f(state, params, time, out), which fills `out` with the right-hand sides and their Jacobian."""
    shared, outputs = sp.cse(formulas.outputs, sp.numbered_symbols("c"))
    lines = [f"{s} = {array}[{i}]" for array in "xp" for i, s in enumerate(getattr(formulas, array))]
    for target, value in [*shared, *((f"out[{i}]", value) for i, value in enumerate(outputs))]:
        lines.append(f"{target} = {sp.pycode(value, user_functions={'Floor': 'floor'})}")
    scope = {"math": math, "floor": np.floor}
    exec("def f(x, p, t, out):\n    " + "\n    ".join(lines), scope)
    return numba.njit(SIGNATURE, error_model="numpy")(scope["f"])


@numba.njit((numba.types.FunctionType(SIGNATURE), VECTOR, VECTOR, VECTOR, numba.int64, numba.int64), cache=True)
def iterate(f, start, params, turns, first, count):
    size = len(start)
    states, outputs = np.empty((count + 1, size)), np.empty((count, size + size * size))
    x, out = start.copy(), np.empty(size + size * size)
    states[0] = x
    np.random.seed(first)
    for n in range(count):
        f(x, params, float(first + n), out)
        for i in range(len(out)):
            outputs[n, i] = out[i]
        for i in range(size):
            x[i] = out[i] - turns[i] * np.floor(out[i] / turns[i] + 0.5) if turns[i] else out[i]
            if n % 16 == 0:
                x[i] *= 1 + KICK * np.random.uniform(-1, 1)
            states[n + 1, i] = x[i]
    return states, outputs[:, size:]


class MapOrbits:
    windows = (1024, 10240, 40960)  # lyapmap's transient, its measured steps, and the judge's own
    tolerance = 1e-9  # of a return

    def __init__(self, formulas: Formulas):
        self.formulas, self.f = formulas, compiled(formulas)

    def step_time(self, params):
        return 1.0

    def run(self, params, x, first, count):
        states, jacobians = iterate(self.f, x, params, self.formulas.turns, first, count)
        return states, jacobians.reshape(count, len(x), len(x))

    def section(self, params, states):
        return states[-8192:]


class DigitOrbits(MapOrbits):
    windows = (512, 1024, 4096)  # as it is a thousand times slower

    def __init__(self, formulas: Formulas):
        self.formulas = formulas
        arguments = [formulas.x, formulas.p, formulas.clock]
        self.f = sp.lambdify(arguments, formulas.outputs, [{"Floor": mpmath.floor}, "mpmath"], cse=True)

    @mpmath.workdps(DIGITS)
    def run(self, params, x, first, count):
        size, params = len(x), [mpmath.mpf(value) for value in params]
        states, jacobians = np.full((count + 1, size), np.inf, object), np.zeros((count, size * size), object)
        states[0] = [mpmath.mpf(value) for value in x]
        for n in range(count):
            try:
                out = self.f(states[n], params, mpmath.mpf(first + n))
            except (ZeroDivisionError, OverflowError):
                break
            if not all(mpmath.im(value) == 0 and abs(value) < 1e100 for value in out[:size]):
                break
            states[n + 1], jacobians[n] = out[:size], out[size:]
        return states, jacobians.reshape(count, size, size)


class FlowOrbits:
    windows = (20_000 // STRIDE, 100_000 // STRIDE, 300_000 // STRIDE)
    tolerance = 1e-6

    def __init__(self, formulas: Formulas, step: float):
        self.formulas, size, f = formulas, len(formulas.x), compiled(formulas)
        flow, self.step = formulas.spec["flow"], step
        if formulas.driven:
            self.forcing_period = sp.lambdify([formulas.p], formulas.read(flow["forcing_period"]), "math")

        @numba.njit
        def rates(t, y, params):
            out, change = np.empty(len(y)), np.zeros(len(y))
            f(y, params, t, out)
            for i in range(size):
                change[i] = out[i]
                for j in range(size):
                    for k in range(size):
                        change[size + i * size + j] += out[size + i * size + k] * y[size + k * size + j]
            return change

        self.rates = rates

    def per_period(self, params):
        return math.ceil(self.forcing_period(params) / (STRIDE * self.step))

    def step_time(self, params):
        return self.forcing_period(params) / self.per_period(params) if self.formulas.driven else STRIDE * self.step

    def run(self, params, x, first, count):
        size, time = len(x), self.step_time(params)
        rows, identity = np.full((count + 1, size + size * size), np.inf), np.eye(size).ravel()
        rows[0, :size] = x
        solver = ode(lambda t, y: self.rates(t, y, params))
        solver.set_integrator("dop853", rtol=1e-9, atol=1e-11, nsteps=5000, first_step=time / 8)
        with warnings.catch_warnings(action="ignore"):  # it warns where the orbit blows up
            for n in range(count):
                solver.set_initial_value(np.concatenate([rows[n, :size], identity]), (first + n) * time)
                end = solver.integrate((first + n + 1) * time)
                if not solver.successful() or not np.abs(end[:size]).max() < 1e8:
                    break
                rows[n + 1] = end
        return rows[:, :size], rows[1:, size:].reshape(count, size, size)

    def section(self, params, states):
        """The state once in each forcing period, or else at the next maxima of the first variable."""
        if self.formulas.driven:
            return states[:: -self.per_period(params)][::-1]
        size = states.shape[1]

        def rates(t, x):
            return self.rates(t, np.concatenate([x, np.zeros(size * size)]), params)[:size]

        def maximum(t, x):
            return rates(t, x)[0]

        maximum.direction, maximum.terminal = -1, MAXIMA if len(states) > self.windows[1] + 1 else MAXIMA // 4
        span = (0, self.windows[1] * self.step_time(params))
        accuracy = {"rtol": 1e-10, "atol": 1e-12, "max_step": self.step}  # a long step may miss a shallow maximum
        found = solve_ivp(rates, span, states[-1], "DOP853", events=maximum, **accuracy)
        return found.y_events[0].reshape(-1, size)
