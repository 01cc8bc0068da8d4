"""Noisy models from the literature, against plain NumPy loops that have their own generator.

python -m benchmarks.noisy [MODEL ...]

At each value of one parameter, the means over many seeds of the largest exponent, of an observable and of the chance
of a first passage must agree within their errors, and no sure class may have the wrong sign. The loops find the
exponent from two nearby orbits that share their draws, so they use no Jacobian.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy import exp, pi, sin, where

import lyapmap as lm
from benchmarks.planes import print_table
from lyapmap.kernels.results import SpectrumClass

TRANSIENT, STEPS, SEEDS, ERRORS, APART = 500, 4000, 64, 4.5, 1e-7


@dataclass(frozen=True)
class Case:
    """`step` takes the state, the swept parameter, and rows of normal and of uniform draws."""

    equations: dict[str, str]
    start: list[float]
    swept: list[float]  # the values of p
    step: Callable
    threshold: float  # the passage is that of the first variable below it
    definitions: dict[str, str] | None = None


CASES = {
    "logistic, additive": Case(
        {"x": "p*x*(1 - x) + 0.002*(2*rand() - 1)"}, [0.3], [3.2, 3.5, 3.56, 3.7, 3.83],
        lambda x, p, e, u: [p * x[0] * (1 - x[0]) + 0.002 * (2 * u[0] - 1)], 0.2533,
    ),
    "Beverton-Holt": Case(
        {"N": "p*exp(0.4*randn())*N/(1 + N)"}, [1], [1.2, 2, 5],
        lambda x, p, e, u: [p * exp(0.4 * e[0]) * x[0] / (1 + x[0])], 0.15,
    ),
    "Gompertz": Case(
        {"N": "N*exp(0.5 - p*log(N) + 0.2*randn())"}, [1], [0.3, 0.9, 1.7],
        lambda x, p, e, u: [x[0] * exp(0.5 - p * np.log(x[0]) + 0.2 * e[0])], 0.85,
    ),
    "theta-logistic, with its own n": Case(
        {"n": "n*exp(p*(1 - n^1.5) + 0.1*randn())"}, [0.5], [0.5, 1.5, 1.9],
        lambda x, p, e, u: [x[0] * exp(p * (1 - x[0] ** 1.5) + 0.1 * e[0])], 0.25,
    ),
    "flour beetles": Case(
        {
            "L": "6.598*A*exp(-0.01209*L - 0.01155*A + 0.1*randn())",
            "P": "L*(1 - 0.2055)*exp(0.1*randn())",
            "A": "(P*exp(-p*A) + A*(1 - 0.96))*exp(0.1*randn())",
        },
        [250, 5, 100], [0.0, 0.1, 0.35, 1],
        lambda x, p, e, u: [
            6.598 * x[2] * exp(-0.01209 * x[0] - 0.01155 * x[2] + 0.1 * e[0]),
            x[0] * 0.7945 * exp(0.1 * e[1]),
            (x[1] * exp(-p * x[2]) + x[2] * 0.04) * exp(0.1 * e[2]),
        ],
        0.4,
    ),
    "patches in one weather": Case(
        {"x": "0.9*f(x) + 0.1*f(y)", "y": "0.9*f(y) + 0.1*f(x)"}, [0.5, 0.9], [1.5, 2.3, 3.2],
        lambda x, p, e, u: np.array([[0.9, 0.1], [0.1, 0.9]]) @ (x * exp(p * (1 - x) + 0.2 * e[0])), 0.3,
        {"weather": "0.2*randn()", "f(u)": "u*exp(p*(1 - u) + weather)"},
    ),
    "lottery": Case(
        {"x": "(1 - p)*x + p*b1*x/(b1*x + b2*(1 - x))"}, [0.5], [0.1, 0.3, 0.5],
        lambda x, p, e, u: [(1 - p) * x[0] + p * x[0] / (x[0] + exp(e[1] - e[0]) * (1 - x[0]))], 0.02,
        {"b1": "exp(randn())", "b2": "exp(randn())"},
    ),
    "catastrophes": Case(
        {"N": "where(rand() < 0.05, 0.2, 1)*N*exp(p*(1 - N))"}, [0.5], [0.4, 1.5, 3],
        lambda x, p, e, u: [where(u[0] < 0.05, 0.2, 1) * x[0] * exp(p * (1 - x[0]))], 0.002,
    ),
    "Henon": Case(
        {"x": "1 - p*x^2 + y + 0.002*randn()", "y": "0.3*x"}, [0, 0], [0.3, 1.0, 1.15, 1.3],
        lambda x, p, e, u: [1 - p * x[0] ** 2 + x[1] + 0.002 * e[0], 0.3 * x[0]], -0.675,
    ),
    "circle": Case(
        {"theta": "mod(theta + 0.38 - p/(2*pi)*sin(2*pi*theta) + 0.05*randn(), 1)"}, [0.5], [0.6, 1.5, 3.5],
        lambda x, p, e, u: [(x[0] + 0.38 - p / (2 * pi) * sin(2 * pi * x[0]) + 0.05 * e[0]) % 1], 0.0003,
    ),
    "Chialvo neuron": Case(
        {"x": "x^2*exp(y - x) + p + 0.002*randn()", "y": "0.89*y - 0.6*x + 0.28"}, [1, 1], [0.02, 0.03, 0.1],
        lambda x, p, e, u: [x[0] ** 2 * exp(x[1] - x[0]) + p + 0.002 * e[0], 0.89 * x[1] - 0.6 * x[0] + 0.28], 0.017,
    ),
}  # fmt: skip


def by_plain_loop(case: Case) -> np.ndarray:
    """The exponent, the mean square of the first variable, and whether it passed: each by value and by seed."""
    random, p = np.random.default_rng(0), np.repeat(case.swept, SEEDS)
    x, totals = np.outer(case.start, np.ones(len(p))), np.zeros((3, len(p)))
    direction = np.outer(np.cos(np.arange(len(x))), np.ones(len(p)))
    for step in range(TRANSIENT + STEPS):
        draws, size = (random.standard_normal((3, len(p))), random.random((3, len(p)))), np.abs(x).max(0) + 1e-9
        x, other = (np.array(case.step(one, p, *draws)) for one in (x, x + APART * size * direction))
        apart = (other - x + 0.5) % 1 - 0.5 if "theta" in case.equations else other - x
        growth = np.linalg.norm(apart, axis=0) / (APART * size)
        direction = where(growth > 0, apart / (growth * APART * size + 1e-300), direction)
        totals[:2] += np.array([np.log(np.maximum(growth, 1e-8)), x[0] ** 2]) * ((step >= TRANSIENT) / STEPS)
        totals[2] = np.maximum(totals[2], x[0] < case.threshold)
    return totals.reshape(3, -1, SEEDS)


def checked(name: str) -> dict[str, int]:
    case = CASES[name]
    first, start = next(iter(case.equations)), dict(zip(case.equations, case.start, strict=True))
    asked = {"observe": {"square": f"{first}^2"}, "first_passage": f"{first} < {case.threshold}"}
    model = lm.Map(case.equations, {"p": 1}, start, definitions=case.definitions, **asked)
    result = lm.sweep(model, {"p": case.swept, "seed": range(SEEDS)}, transient=TRANSIENT, steps=STEPS, progress=False)
    ours, theirs = (
        np.array([result.mle, result.observed_mean[..., 0], result.first_passage.notnull()]),
        by_plain_loop(case),
    )
    theirs[2] = np.maximum(theirs[2], case.start[0] < case.threshold)
    room = ERRORS * np.hypot(ours.std(-1), theirs.std(-1)) / SEEDS**0.5 + 1e-6
    parts = result.spectrum_class.values == SpectrumClass.NOISY_PARTING
    is_wrong = (parts != (theirs[0].mean(-1, keepdims=True) > 0)) & ~result.doubtful.values
    return {
        "Cells": parts.size,
        "Doubtful": int(result.doubtful.sum()),
        "Wrong and sure": int(is_wrong.sum()),
        "Means that differ": int((~(np.abs(ours.mean(-1) - theirs.mean(-1)) <= room)).sum()),
    }


if __name__ == "__main__":
    counts = {name: checked(name) for name in sys.argv[1:] or CASES}
    print_table(["Model", *next(iter(counts.values()))], [[name, *own.values()] for name, own in counts.items()])
