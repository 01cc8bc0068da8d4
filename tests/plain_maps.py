"""An independent, plain implementation: the maps typed out in NumPy, complex-step Jacobians, and LAPACK's QR."""

import numpy as np
from scipy.special import gamma


def fear(x, y, a, b, c, k):
    return x * np.exp((1 - x) / (1 + k * y) - a * y / (x + y)), y * np.exp(b * (x / (x + y) - c))


def leslie_gower(x, y, r, k, a, b, s, h):
    return x * np.exp(r * (1 - x / k) - a * x * y / (b * b + x * x)), y * np.exp(s * (1 - h * y / x))


def fractional_leslie_gower(x, y, h, alpha, r, k, K, b, a, s):
    step = h**alpha / gamma(alpha + 1)
    return x + step * (r * x * (1 - x / K) / (1 + k * y) - b * x * y / (a + x)), y + step * s * y * (1 - y / x)


def ricker_harvest(x, y, r, b, h):
    eaten = b * x * x * y / (1 + x * x)
    return r * x * np.exp(1 - x) - eaten - h * x, eaten


def cannibalism(x, y, r, a, b, c, d, alpha, beta):
    return r * x * (1 - x) + a * x - b * x * y - alpha * x * x / (x + beta), d * x * y - c * y


PAPER_MAPS = {f.__name__: f for f in (fear, leslie_gower, fractional_leslie_gower, ricker_harvest, cannibalism)}


def jacobian(function, state, params):
    """With the axes (cell, row, column)."""
    columns = []
    for index, value in enumerate(state):
        step = 1e-30 * np.maximum(np.abs(value), 1e-200)
        moved = state.astype(complex)
        moved[index] += 1j * step
        columns.append(np.array(np.broadcast_arrays(*function(*moved, **params))).imag / step)
    return np.array(columns).transpose(2, 1, 0)


def qr_exponents(function, start, params, transient, steps):
    """Descending exponents with the axes (cell, exponent), NaN where the orbit escaped, and the last state."""
    state = np.array(start, float)
    size, cells = state.shape
    frame = np.broadcast_to(np.linalg.qr(np.random.default_rng(1).normal(size=(size, size)))[0], (cells, size, size))
    total = np.zeros((cells, size))
    with np.errstate(all="ignore"):
        for step in range(transient + steps):
            if step >= transient - 100:
                frame, upper = np.linalg.qr(
                    np.nan_to_num(jacobian(function, state, params), posinf=0, neginf=0) @ frame
                )
            if step >= transient:
                total += np.log(np.abs(np.diagonal(upper, axis1=1, axis2=2)))
            state = np.array(function(*state, **params))
    total[~(np.abs(state) < 1e50).all(0)] = np.nan
    return -np.sort(-total / steps), state


def food_chain(t, x, y, z):
    first, second = 5 * x * y / (1 + 2.2 * x), 0.1 * y * z / (1 + 2 * y)
    return x * (1 - x) - first, first - second - 0.4 * y, second - 0.01 * z


# Lorenz is chaotic at these values, and the others have limit cycles.
PLAIN_FLOWS = {
    "lorenz": lambda t, x, y, z: (10 * (y - x), 28 * x - y - x * z, x * y - 8 * z / 3),
    "rossler": lambda t, x, y, z: (-y - z, x + 0.2 * y, 0.2 + z * (x - 3.5)),
    "hastings_powell": food_chain,
    "duffing": lambda t, x, y: (y, x - x**3 - 0.3 * y + 0.29 * np.cos(1.2 * t)),
}
