"""The routines beside elementary.py. All of them are in one kernel, which is compiled once for each precision."""

import functools
import math

import mpmath
import numpy as np
import pytest

from lyapmap.formulas.evaluation import REPRODUCIBLE
from lyapmap.formulas.functions import FUNCTIONS
from lyapmap.formulas.noise import DRAWS
from lyapmap.kernels.cpu.backend import CpuBackend
from lyapmap.kernels.gpu import cuda
from lyapmap.kernels.language.math.elementary import LARGEST_ANGLE
from lyapmap.kernels.language.math.routines import routine
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage
from lyapmap.kernels.selection import open_backends
from tests.kernels.gpu.cupy_double import make_cupy
from tests.kernels.language.math.test_elementary import NAMES as ELEMENTARY
from tests.kernels.support import field, run_once
from tests.requirements import require_compiler, require_opencl

# Lowering plans mod itself, and where takes a condition. tests/formulas runs both in kernels.
NAMES = [name for name, entry in FUNCTIONS.items() if not entry.params_only and name not in ("mod", "where", *DRAWS)]
EXACT = {
    "abs": abs,
    "min": min,
    "max": max,
    "round": lambda x: mpmath.sign(x) * mpmath.floor(abs(x) + 0.5),
    "trunc": int,
    "sign": mpmath.sign,
    "floor": mpmath.floor,
}
ROUNDED = [name for name in NAMES if name not in (*EXACT, *ELEMENTARY)]
NOT_IN_MPMATH = {
    "log2": lambda x: mpmath.log(x, 2),
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
    "one_minus_square": lambda x: 1 - x * x,
}
COUNT = 150
both_precisions = pytest.mark.parametrize("precision", PRECISIONS)


@functools.cache
def program(precision):
    stage = Stage("functions", "Every routine.", PRECISIONS[precision])
    for name in NAMES:
        stage.store(field(name), routine(name)(*stage.load(field("argument", 2))[: FUNCTIONS[name].arity]))
    return Program([stage])


def evaluate(names, precision, arguments, backend=None):
    return run_once(program(precision), names, backend, argument=[arguments[0], arguments[-1]])


def samples(name, precision, count=COUNT):
    rng, info = np.random.default_rng(7), np.finfo(precision)
    lowest, highest = math.log(info.smallest_subnormal), math.log(info.max) - 1e-4

    def uniform(low, high):
        return rng.uniform(low, high, count)

    def any_size(low=lowest, high=highest):
        return np.exp(uniform(low, high)) * rng.choice([-1, 1], count)

    last_bits = math.log(info.eps)
    small = [any_size(high=0), any_size(last_bits - 2, last_bits + 4), uniform(-1, 1)]
    below_one = 1 - abs(any_size(last_bits, 0))
    if FUNCTIONS[name].arity == 2:
        extreme = any_size(high=highest - 2)
        pairs = [(any_size(), any_size()), (uniform(-3, 3), uniform(-3, 3)), (extreme, extreme * uniform(-3, 3))]
        return np.hstack(pairs).astype(precision)
    if name in ("cot", "sec", "csc"):
        largest = LARGEST_ANGLE[precision]
        near_poles = np.floor(np.exp(uniform(0, math.log(largest / 2)))) * (math.pi / 2)
        parts = [*small, uniform(-7, 7), uniform(-largest, largest), near_poles]
    elif name in ("asin", "acos", "atanh", "one_minus_square"):
        parts = [*small, below_one, -below_one]
    elif name in ("log2", "log10", "sqrt"):
        parts = [abs(any_size()), uniform(0.5, 2), below_one, 2 - below_one]
    elif name == "log1p":
        parts = [*small, abs(any_size()), -below_one]
    elif name == "acosh":
        parts = [1 + abs(any_size(last_bits)), uniform(1, 3), 2 - below_one, 1 + abs(any_size(0, 25))]
    elif name in ("asinh", "cbrt"):
        parts = [*small, any_size(), any_size(0, 25)]
    elif name in ("erf", "erfc"):
        parts = [*small, uniform(0.6, 1.2), uniform(-6, 6), uniform(0, math.sqrt(-lowest))]
    else:
        parts = [*small, uniform(-3, 3), uniform(-40, 40), uniform(lowest, -lowest), highest + uniform(-1, 1)]
    return [np.concatenate(parts).astype(precision)]


def errors_in_ulp(name, precision, arguments):
    function, info = NOT_IN_MPMATH.get(name) or getattr(mpmath, name), np.finfo(precision)
    with mpmath.workprec(160):
        for result, *values in zip(*evaluate([name], precision, arguments), *arguments, strict=True):
            exact = function(*(mpmath.mpf(float(value)) for value in values))
            if abs(exact) > float(info.max):
                assert result == math.copysign(math.inf, mpmath.sign(exact)), values
            else:
                ulp = float(np.spacing(info.dtype.type(abs(exact))))
                yield float(abs(mpmath.mpf(float(result)) - exact) / ulp), values


@both_precisions
@pytest.mark.parametrize("name", ROUNDED)
def test_within_two_ulp_of_mpmath(name, precision):
    errors = list(errors_in_ulp(name, precision, samples(name, precision)))
    assert [values for error, values in errors if not error <= 2] == []
    assert max(errors)[0] > 0.3  # the comparison is fine enough to see rounding


@both_precisions
@pytest.mark.parametrize("name", EXACT)
def test_exact_functions_at_halves_and_past_the_last_fraction(name, precision):
    info = np.finfo(precision)
    sizes = [0, 0.5 - info.epsneg / 2, 0.5, 1.5, 2.5, 2.7, 1 / info.eps - 0.5, 1 / info.eps + 1, info.max]
    values = np.array([*sizes, *(-size for size in sizes)], precision)
    arguments = [values, np.roll(values, 4)][: FUNCTIONS[name].arity]
    with mpmath.workprec(160):
        expected = [float(EXACT[name](*map(mpmath.mpf, row))) for row in np.transpose(arguments).tolist()]
    assert evaluate([name], precision, arguments)[0].tolist() == expected
    assert REPRODUCIBLE[name](*(array.astype(float) for array in arguments)).tolist() == expected


@both_precisions
def test_whole_results_are_exact(precision):
    """So floor(log10(x)) counts digits."""
    k = np.arange(11.0)
    for name, argument in {"log10": 10**k, "log2": 2**k, "cbrt": k**3}.items():
        assert evaluate([name], precision, [argument])[0].tolist() == k.tolist()


def edge_cases(precision):
    info = np.finfo(precision)
    values = [0, 1, -1, 2, -2, np.inf, -np.inf, np.nan, info.max, -info.max, info.smallest_subnormal, 800, -800]
    return [grid.ravel().astype(precision) for grid in np.meshgrid(values, values)]


@both_precisions
@pytest.mark.parametrize("name", [*ROUNDED, *EXACT])
def test_limits_poles_and_nan_are_those_of_the_host(name, precision):
    arguments = edge_cases(precision)[: FUNCTIONS[name].arity]
    with np.errstate(all="ignore"):
        expected = REPRODUCIBLE[name](*(values.astype(float) for values in arguments)).astype(precision)
    if name in ("cot", "sec", "csc"):
        expected[abs(arguments[0]) > LARGEST_ANGLE[precision]] = np.nan
    expected[np.isnan(arguments).any(axis=0)] = np.nan  # C's hypot hides a NaN behind an infinity
    (result,) = evaluate([name], precision, arguments)
    np.testing.assert_allclose(result, expected, rtol=4 * np.finfo(precision).eps)


@both_precisions
@pytest.mark.parametrize("runtime", ["cuda", "opencl"])
def test_the_device_source_gives_the_same_bits(precision, runtime, tmp_path):
    require_compiler() if runtime == "cuda" else require_opencl()
    cupy = make_cupy(tmp_path, flags=("-DKEEP_SUBNORMALS",))  # the routines are tried on those too
    device = cuda._opened(cupy, 0) if runtime == "cuda" else open_backends(runtime)[0]
    arguments = np.hstack([samples("atan2", precision), edge_cases(precision)])
    on_cpu, on_gpu = (np.array(evaluate(NAMES, precision, arguments, backend)) for backend in (CpuBackend(), device))
    assert np.isfinite(on_cpu).any(axis=1).all()
    # A NaN may carry any payload.
    assert len({np.where(np.isnan(results), np.nan, results).tobytes() for results in (on_cpu, on_gpu)}) == 1


def test_a_function_without_a_routine_is_noticed():
    with pytest.raises(LookupError, match="gamma has no kernel routine"):
        routine("gamma")
