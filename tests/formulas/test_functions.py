"""Every entry of the table of functions, in every place that reads the table."""

import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy

import lyapmap as lm
from lyapmap.formulas.calculus import differentiate
from lyapmap.formulas.evaluation import NUMPY, REPRODUCIBLE, Evaluator
from lyapmap.formulas.functions import BY_SPELLING, PARAMS_ONLY
from lyapmap.formulas.rounding import rounding_bounds
from lyapmap.formulas.symbolic import to_matrix
from lyapmap.formulas.text.parser import parse_number
from lyapmap.formulas.text.writing import written
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage
from lyapmap.models.model import formulas_of
from tests.kernels.support import field, run_once, value_and_slopes

X = 0.7
_BY_NAME = """exp expm1 log log10 log1p sqrt cbrt sin cos tan cot sec csc asin acos atan sinh cosh tanh coth sech csch
asinh atanh erf erfc sign floor ceil gamma factorial"""
# For each function: a call, and what it means. A new entry of the table fails until it has a row here.
CALLS = {
    **{name: (f"{name}(x)", getattr(mpmath, name)) for name in _BY_NAME.split()},
    "exp2": ("exp2(x)", lambda x: 2**x),
    "log2": ("log2(x)", lambda x: mpmath.log(x, 2)),
    "pow": ("pow(x, 3*x)", lambda x: x ** (3 * x)),
    "hypot": ("hypot(x, x^2)", lambda x: mpmath.hypot(x, x**2)),
    "atan2": ("atan2(x^3, -x - 1)", lambda x: mpmath.atan2(x**3, -x - 1)),
    "acosh": ("acosh(2*x)", lambda x: mpmath.acosh(2 * x)),
    "abs": ("abs(x^3 - 1)", lambda x: 1 - x**3),
    "heaviside": ("x*heaviside(x) + heaviside(-x) + heaviside(x - x) + heaviside(x - x, 3)", lambda x: x + 3.5),
    "round": ("x*round(-4*x)", lambda x: -3 * x),
    "trunc": ("x*trunc(-4*x)", lambda x: -2 * x),
    "mod": ("mod(5*x^2, x)", lambda x: 5 * x**2 - 3 * x),
    "min": ("min(1, x, x^3)", lambda x: x**3),
    "max": ("max(x^3, x)", lambda x: x),
    "clip": ("clip(x, 0, x^2) + clip(x, 1, 2) + clip(x, 0, 1)", lambda x: x**2 + 1 + x),
    "where": ("where(x > 1 or not (x < 0 and x < 1), x^3, x)", lambda x: x**3),
}
NAMES = sorted({entry.name for entry in BY_SPELLING.values()})


def with_derivatives(text):
    """With x as a parameter, so that gamma may take it."""
    formulas = [formulas_of(lm.Map({"y": text}, {"x": X})).step[0]]
    for _ in range(3):
        formulas += differentiate(formulas[-1:], "x")
    return formulas


def exact(name, order):
    with mpmath.workdps(40):
        return [float(value) for value in mpmath.diffs(CALLS[name][1], X, order)]


@pytest.mark.parametrize("name", NAMES)
def test_value_and_three_derivatives_on_the_host_and_in_sympy(name):
    formulas, expected = with_derivatives(CALLS[name][0]), pytest.approx(exact(name, 3), rel=1e-13, abs=1e-20)
    for functions in (NUMPY, REPRODUCIBLE):
        assert [float(value) for value in Evaluator(formulas, functions)({"x": X})] == expected
    assert [float(entry.subs("x", X)) for entry in to_matrix([formulas])] == expected


@pytest.mark.parametrize("name", NAMES)
def test_it_can_be_written_and_has_a_rounding_bound_and_is_in_the_manual(name):
    formula = with_derivatives(CALLS[name][0])[0]
    again = with_derivatives(written(formula, {}, "test"))[0]
    value, value_again, bound = Evaluator([formula, again, *rounding_bounds([formula])])({"x": X})
    assert value == value_again
    assert 0.99 * abs(exact(name, 1)[1] * X) <= bound < 100
    manual = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
    assert name in manual.partition("### Functions")[2].replace("`", " ").replace("(", " ").split()


def test_value_and_slope_in_a_kernel():
    names = [name for name in NAMES if name not in (*PARAMS_ONLY, "factorial")]
    stage = Stage("once", "Every function and its slope.", PRECISIONS["float64"])
    for name in names:
        stage.store(field(name, 2), value_and_slopes(stage, lm.Map({"x": CALLS[name][0]}), stage.load(field("x", 1))))
    results = run_once(Program([stage]), [f"{name}_{order}" for name in names for order in (0, 1)], x=[X])
    for name, computed in zip(names, results.reshape(-1, 2), strict=True):
        assert list(computed) == pytest.approx(exact(name, 1), rel=1e-14, abs=1e-20), name


@pytest.mark.parametrize(
    ("text", "x"),
    [
        *[(f"{name}(x)", x) for name in ("sech", "csch", "coth") for x in (40, -300, 800)],
        *[(f"{name}(x)", x) for name in ("erf", "erfc") for x in (7, -26, 1e5)],
        *[(f"{name}(x)", x) for name in ("asin", "acos", "atanh") for x in (1e-20, 1 - 1e-12)],
        *[(f"{name}(x)", 1e200) for name in ("asinh", "acosh", "log1p", "cbrt", "atan")],
        ("expm1(x)", -100),
        ("atan2(x, 1e200)", 3e200),
        ("atan2(1e-90, x)", 3e-90),
        ("sqrt(2)*atan2(x, 1)", 1e100),
    ],
)
def test_derivatives_keep_their_digits_where_a_function_saturates(text, x):
    symbol = sympy.Symbol("x", positive=x > 0, real=True)
    function = sympy.sympify(text.replace("expm1", "exp").replace("log1p(", "log(1+"), {"x": symbol}, rational=True)
    slopes = [sympy.lambdify(symbol, function.diff(symbol, order), "mpmath") for order in (1, 2, 3)]
    with mpmath.workdps(800):
        expected = [float(slope(mpmath.mpf(x))) for slope in slopes]
    assert Evaluator(with_derivatives(text)[1:])({"x": x}) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("arcsin(1) + arccos(-1) + arctan(1) + arctan2(1, -1)", 2.5 * math.pi),
        ("arsinh(3/4) + arccosh(5/4) + artanh(3/5)", math.log(8)),
        ("power(2, 10) + minimum(1, 2) + maximum(1, 2) + sgn(-3) + fabs(-4) + fix(-1.5) + ceiling(0.5)", 1030),
        ("round(2.5) + 10*round(-0.5)", -7),
    ],
)
def test_other_spellings(text, value):
    assert parse_number(text, "value") == pytest.approx(value, rel=1e-15)


def test_the_analysis_of_a_map_with_such_functions():
    # x' = -a x (1 + c x^2 + ...) flips at a = 1, and c decides whether the 2-cycle is stable.
    for function, supercritical in (("sinh", False), ("erf", True)):
        slope = "sqrt(pi)/2" if function == "erf" else "1"
        model = lm.Map({"x": f"-a*{slope}*{function}(x)"}, {"a": 0.5}, {"x": 0.1})
        (flip,) = lm.bifurcations(model, "a", np.linspace(1.5, 0.5, 11))
        assert (flip.kind, flip.value, flip.supercritical) == ("flip", pytest.approx(1), supercritical)
    plane = lm.stability(lm.Map({"x": "a*sech(x)"}, {"a": 1}, {"x": 1}), {"a": [math.cosh(1), 2 * math.cosh(2)]})
    assert plane.spectral_radius.values == pytest.approx([math.tanh(1), 2 * math.tanh(2)])


@pytest.mark.parametrize(
    ("condition", "plain"),
    [
        ("x > 0 or y > 0 and z > 0", lambda x, y, z: x | (y & z)),
        ("(x > 0 or y > 0) and z > 0", lambda x, y, z: (x | y) & z),
        ("not x > 0 and not (y > 0 or (z + 1) < 1)", lambda x, y, z: ~x & ~y & z),
        ("not not x > 0 or 0 < y < 2 and 1 < 2", lambda x, y, z: x | y),
        ("(x > 0) & ~(y > 0) | (z ~= 1)", lambda x, y, z: (x & ~y) | ~z),
        ("x > 0 && y > 0 || !(z > 0)", lambda x, y, z: (x & y) | ~z),
        ("(where(x > 0, y, z)) > 0", lambda x, y, z: np.where(x, y, z)),
    ],
)
def test_conditions(condition, plain):
    def step(text):
        return formulas_of(lm.Map({"x": text, "y": "y", "z": "z"})).step[0]

    state = dict(zip("xyz", np.meshgrid(*[[-1.0, 1.0]] * 3), strict=True))
    formula = step(f"where({condition}, 1, 0)")
    for result in Evaluator([formula, step(written(formula, {}, "test"))])(state):
        np.testing.assert_array_equal(result, plain(*(value > 0 for value in state.values())))
