"""What a competent numba user would write by hand.

One cell at a time under `prange`, a hand-written Jacobian, the system's libm, and Gram-Schmidt with a logarithm for
each exponent in every measured step. The transient iterates the map alone, and an orbit that escapes stops at once.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

inlined = numba.njit(inline="always", error_model="numpy")


@inlined
def fear(x: float, y: float, b: float, c: float) -> tuple[float, ...]:
    a, k = 0.01, 0.5
    calm, per_head = 1 / (1 + k * y), 1 / (x + y)
    p, q = x * per_head, y * per_head
    prey, predator = math.exp((1 - x) * calm - a * q), math.exp(b * (p - c))
    j11 = prey * (1 - x * calm + a * p * q)
    j12 = -prey * (x * k * (1 - x) * calm * calm + a * p * p)
    return x * prey, y * predator, j11, j12, predator * b * q * q, predator * (1 - b * p * q)


@inlined
def ricker_harvest(x: float, y: float, r: float, h: float) -> tuple[float, ...]:
    b = 4.5
    growth, saturation = r * math.exp(1 - x), 1 / (1 + x * x)
    response, slope = b * x * x * saturation, 2 * b * x * y * saturation * saturation
    return x * growth - response * y - h * x, response * y, growth * (1 - x) - slope - h, -response, slope, response


@inlined
def henon(x: float, y: float, a: float, b: float) -> tuple[float, ...]:
    return 1 - a * x * x + y, b * x, -2 * a * x, 1.0, b, 0.0


@inlined
def ikeda(x: float, y: float, u: float, w: float) -> tuple[float, ...]:
    inverse = 1 / (1 + x * x + y * y)
    angle, slope = 0.4 - w * inverse, 2 * w * inverse * inverse
    cos, sin = u * math.cos(angle), u * math.sin(angle)
    re, im = x * cos - y * sin, x * sin + y * cos
    return 1 + re, im, cos - im * slope * x, -sin - im * slope * y, sin + re * slope * x, cos + re * slope * y


def planar(step: Callable[..., tuple[float, ...]]) -> Callable[..., Any]:
    @numba.njit(parallel=True, error_model="numpy")
    def sweep(first: Any, second: Any, start: Any, transient: int, steps: int) -> Any:
        exponents = np.full((len(first), len(second), 2), np.nan)
        for cell in numba.prange(len(first) * len(second)):
            i, j = cell // len(second), cell % len(second)
            p, q, x, y = first[i], second[j], start[0], start[1]
            for _ in range(transient):
                x, y = step(x, y, p, q)[:2]
                if not abs(x) < 1e100:
                    break
            u1, u2, v1, v2, sum1, sum2 = 0.8, 0.6, -0.6, 0.8, 0.0, 0.0
            for _ in range(steps):
                x, y, j11, j12, j21, j22 = step(x, y, p, q)
                if not abs(x) < 1e100:
                    break
                u1, u2, v1, v2 = j11 * u1 + j12 * u2, j21 * u1 + j22 * u2, j11 * v1 + j12 * v2, j21 * v1 + j22 * v2
                norm1 = math.sqrt(u1 * u1 + u2 * u2)
                u1, u2 = u1 / norm1, u2 / norm1
                overlap = u1 * v1 + u2 * v2
                v1, v2 = v1 - overlap * u1, v2 - overlap * u2
                norm2 = math.sqrt(v1 * v1 + v2 * v2)
                v1, v2 = v1 / norm2, v2 / norm2
                sum1 += math.log(norm1)
                sum2 += math.log(norm2)
            if abs(x) < 1e100:
                exponents[i, j, 0], exponents[i, j, 1] = sum1 / steps, sum2 / steps
        return exponents

    return sweep


@inlined
def _dot(u: Any, v: Any) -> Any:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def _without(v: Any, unit: Any) -> Any:
    overlap = _dot(v, unit)
    return v[0] - overlap * unit[0], v[1] - overlap * unit[1], v[2] - overlap * unit[2]


@inlined
def _unit(v: Any) -> Any:
    norm = math.sqrt(_dot(v, v))
    return (v[0] / norm, v[1] / norm, v[2] / norm), math.log(norm)


@numba.njit(error_model="numpy")
def _henon_3d_cell(a: float, b: float, x: float, y: float, z: float, transient: int, steps: int) -> Any:
    """x' = a - y^2 - b z, y' = x, z' = y."""
    u, v, w = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    sum1 = sum2 = sum3 = 0.0
    for n in range(transient + steps):
        if n >= transient:
            u, log1 = _unit((-2 * y * u[1] - b * u[2], u[0], u[1]))
            v, log2 = _unit(_without((-2 * y * v[1] - b * v[2], v[0], v[1]), u))
            w, log3 = _unit(_without(_without((-2 * y * w[1] - b * w[2], w[0], w[1]), u), v))
            sum1, sum2, sum3 = sum1 + log1, sum2 + log2, sum3 + log3
        x, y, z = a - y * y - b * z, x, y
        if not abs(x) < 1e100:
            return np.nan, np.nan, np.nan
    return sum1 / steps, sum2 / steps, sum3 / steps


@numba.njit(parallel=True)
def henon_3d(first: Any, second: Any, start: Any, transient: int, steps: int) -> Any:
    exponents = np.empty((len(first), len(second), 3))
    for cell in numba.prange(len(first) * len(second)):
        i, j = cell // len(second), cell % len(second)
        exponents[i, j] = _henon_3d_cell(first[i], second[j], start[0], start[1], start[2], transient, steps)
    return exponents


@inlined
def rossler(state: Any, c: float, a: float) -> Any:
    x, y, z = state
    return (-y - z, x + a * y, 0.2 + z * (x - c)), ((0.0, -1.0, -1.0), (1.0, a, 0.0), (z, 0.0, x - c))


@inlined
def food_chain(state: Any, b1: float, d2: float) -> Any:
    x, y, z = state
    a1, a2, b2, d1 = 5.0, 0.1, 2.0, 0.4
    p, q = 1 / (1 + b1 * x), 1 / (1 + b2 * y)
    f, g, df, dg = a1 * x * p, a2 * y * q, a1 * p * p * y, a2 * q * q * z
    rates = x * (1 - x) - f * y, f * y - g * z - d1 * y, (g - d2) * z
    return rates, ((1 - 2 * x - df, -f, 0.0), (df, f - dg - d1, -g), (0.0, dg, g - d2))


@inlined
def _plus(u: Any, by: float, v: Any) -> Any:
    return u[0] + by * v[0], u[1] + by * v[1], u[2] + by * v[2]


@inlined
def _times(matrix: Any, v: Any) -> Any:
    return _dot(matrix[0], v), _dot(matrix[1], v), _dot(matrix[2], v)


@inlined
def _stepped(v: Any, h: float, k1: Any, k2: Any, k3: Any, k4: Any) -> Any:
    return _plus(v, h / 6, _plus(_plus(k1, 1.0, k4), 2.0, _plus(k2, 1.0, k3)))


@inlined
def _carried(v: Any, h: float, jacobians: Any) -> Any:
    k1 = _times(jacobians[0], v)
    k2 = _times(jacobians[1], _plus(v, h / 2, k1))
    k3 = _times(jacobians[2], _plus(v, h / 2, k2))
    return _stepped(v, h, k1, k2, k3, _times(jacobians[3], _plus(v, h, k3)))


def flow_in_space(flow: Callable[..., Any]) -> Callable[..., Any]:
    """Runge-Kutta on a flow of three variables. With fast math, the zeros of its Jacobian cost nothing."""
    compiled = numba.njit(error_model="numpy", fastmath=True)

    @inlined
    def step(x: Any, h: float, p: float, q: float) -> Any:
        k1, j1 = flow(x, p, q)
        k2, j2 = flow(_plus(x, h / 2, k1), p, q)
        k3, j3 = flow(_plus(x, h / 2, k2), p, q)
        k4, j4 = flow(_plus(x, h, k3), p, q)
        return _stepped(x, h, k1, k2, k3, k4), (j1, j2, j3, j4)

    @compiled
    def cell(p: float, q: float, x: Any, h: float, transient: int, steps: int, every: int) -> Any:
        for _ in range(transient):
            x = step(x, h, p, q)[0]
        u, v, w = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
        sums = (0.0, 0.0, 0.0)
        for _ in range(steps // every):
            for _ in range(every):
                x, jacobians = step(x, h, p, q)
                u, v, w = _carried(u, h, jacobians), _carried(v, h, jacobians), _carried(w, h, jacobians)
            u, log1 = _unit(u)
            v, log2 = _unit(_without(v, u))
            w, log3 = _unit(_without(_without(w, u), v))
            sums = _plus(sums, 1 / (steps * h), (log1, log2, log3))
        return sums

    @numba.njit(parallel=True)
    def sweep(first: Any, second: Any, start: Any, h: float, transient: int, steps: int, every: int) -> Any:
        exponents = np.empty((len(first), len(second), 3))
        for index in numba.prange(len(first) * len(second)):
            i, j = index // len(second), index % len(second)
            exponents[i, j] = cell(first[i], second[j], (start[0], start[1], start[2]), h, transient, steps, every)
        return exponents

    return sweep
