import functools
import math

import mpmath
import numpy as np
import pytest

from lyapmap.kernels.cpu import backend
from lyapmap.kernels.language.math import elementary
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage
from tests.kernels.support import field, run_once

NAMES = ["exp", "log", "sin", "cos", "tan", "atan", "tanh", "power"]
COUNT = 1500
both_precisions = pytest.mark.parametrize("precision", PRECISIONS)


@functools.cache
def program(precision):
    stage = Stage("functions", "Every elementary function.", PRECISIONS[precision])
    for name in NAMES:
        arguments = stage.load(field("argument", 2 if name == "power" else 1))
        stage.store(field(name), getattr(elementary, name)(*arguments))
    return Program([stage])


def evaluate(name, precision, *arguments):
    return run_once(program(precision), [name], argument=arguments)[0]


def samples(name, precision):
    rng, info = np.random.default_rng(7), np.finfo(precision)
    lowest, highest = math.log(info.smallest_subnormal), math.log(info.max) - 1e-4

    def uniform(low, high):
        return rng.uniform(low, high, COUNT)

    def any_size(low=lowest, high=highest):
        return np.exp(uniform(low, high)) * rng.choice([-1, 1], COUNT)

    if name == "exp":
        return [np.concatenate([uniform(lowest, highest), uniform(-2, 2), any_size(high=0)])]
    if name == "log":
        return [np.concatenate([abs(any_size()), uniform(0.5, 2), 1 + any_size(-30, -1)])]
    if name == "power":
        small = np.exp(uniform(-2, 2)), uniform(-32, 32)
        return np.hstack([small, (abs(any_size()), uniform(-0.8, 0.8)), (-small[0], np.round(small[1]))])
    if name in ("atan", "tanh"):
        return [np.concatenate([any_size(), uniform(-1, 1), uniform(0.4, 0.7), uniform(-20, 20)])]
    largest = elementary.LARGEST_ANGLE[precision]
    near_zeros = np.floor(np.exp(uniform(0, math.log(largest / 2)))) * (math.pi / 2)
    return [np.concatenate([uniform(-7, 7), uniform(-largest, largest), any_size(high=math.log(largest)), near_zeros])]


@both_precisions
@pytest.mark.parametrize("name", NAMES)
def test_within_two_ulp_of_mpmath(name, precision):
    arguments = [np.asarray(values, precision) for values in samples(name, precision)]
    worst = 0
    with mpmath.workprec(120):
        for result, *values in zip(evaluate(name, precision, *arguments), *arguments, strict=True):
            exact = getattr(mpmath, name)(*(mpmath.mpf(float(value)) for value in values))
            ulp = float(np.spacing(np.dtype(precision).type(abs(exact))))
            error = abs(mpmath.mpf(float(result)) - exact) / ulp
            assert error <= 2, values
            worst = max(worst, error)
    assert worst > 0.3  # the comparison is fine enough to see rounding


@both_precisions
@pytest.mark.parametrize("name", NAMES)
def test_limits_infinities_and_nan(name, precision):
    info = np.finfo(precision)
    values = [0, np.inf, -np.inf, np.nan]
    if name in ("exp", "tanh", "atan"):
        values += [info.max, -info.max, info.smallest_subnormal]
    values += {"exp": [math.log(info.max) + 0.01, -800, 800], "log": [-1, 1, -info.tiny]}.get(name, [])
    arguments = [np.array(values, precision)]
    if name == "power":
        arguments = [
            grid.ravel().astype(precision)
            for grid in np.meshgrid([*values, 1, -1, -4, 4], [*values, 1, -1, 2, 0.5, 2000])
        ]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(*(values.astype(float) for values in arguments)).astype(precision)
    np.testing.assert_array_equal(evaluate(name, precision, *arguments), expected)


@functools.cache
def exp2_program(precision):
    stage = Stage("exp2", "The exponential of a rounded argument.", PRECISIONS[precision])
    stage.store(field("exp2"), elementary.exp2(*stage.load(field("argument", 1))))
    return Program([stage])


@both_precisions
def test_exp2_is_within_three_ulp_over_the_whole_range_and_has_one_result_on_every_processor(precision, monkeypatch):
    info, random = np.finfo(precision), np.random.default_rng(3)
    lowest = info.minexp - info.nmant
    edges = [random.uniform(lowest - 3, info.minexp + 3, COUNT), random.uniform(info.maxexp - 3, info.maxexp + 1, 200)]
    special = [0, 1, -7, np.inf, -np.inf, np.nan, info.max, -info.max, 2.0**info.nmant, -3.0 * 2**info.nmant, 1e5, -1e5]
    arguments = np.concatenate([random.uniform(lowest, info.maxexp, COUNT), *edges, special]).astype(precision)
    found = run_once(exp2_program(precision), ["exp2"], argument=[arguments])[0]
    with np.errstate(all="ignore"):
        expected = np.exp2(arguments.astype(np.longdouble)).astype(precision)
    ordinary = np.isfinite(expected) & (np.arange(len(arguments)) < len(arguments) - len(special))
    assert (abs(found[ordinary] - expected[ordinary]) <= 3 * np.spacing(expected[ordinary])).all()
    np.testing.assert_array_equal(found[~ordinary], expected[~ordinary])
    monkeypatch.setattr(backend, "vector_bits", lambda: 256)  # which has no instruction for scaling
    without = run_once(exp2_program.__wrapped__(precision), ["exp2"], argument=[arguments])[0]
    np.testing.assert_array_equal(without, found)


@both_precisions
def test_angles_past_the_stated_range_are_nan(precision):
    beyond = np.array([1.01, -1.01, 1e9]) * elementary.LARGEST_ANGLE[precision]
    assert all(np.isnan(evaluate(name, precision, beyond)).all() for name in ("sin", "cos", "tan"))
