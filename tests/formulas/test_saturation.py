"""Steep terms against mpmath, which does not overflow."""

import functools
import math

import mpmath
import numpy as np
import pytest
import sympy

import lyapmap as lm
from lyapmap.formulas.calculus import differentiate
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage
from lyapmap.models.loading import builtin_names
from lyapmap.models.model import formulas_of
from tests.kernels.support import field, run_once, value_and_slopes

PARAMS = {"a": 1.5, "b": 0.75, "c": 2.0, "K": 2.0**-7, "h": 60.0, "m": 44.0, "g": -50.0}
LOGITS = [
    "1/(1 + exp(x))",
    "1 - 1/(exp(-x) + 1)",
    "exp(x)/(1 + exp(x))",
    "1/(1 + exp(x))*exp(x)",
    "a/(b + c*exp(-x))",
    "a/(exp(c) + exp(x))",
    "exp(x)/(exp(x) + exp(-x/2))",
    "exp(x)/(a + exp(x/2) + c*exp(x))",
    "(exp(x) - 1)/(exp(x) + 1)",
    "(exp(x) - exp(-x))/(exp(x) + exp(-x))",
    "sinh(x)/(a + cosh(x))",
    "(a + b*exp(x))/(1 + exp(x))",
    "log(1 + exp(x))",
    "log1p(exp(-x))",
    "log2(exp(x) + exp(-x/2))",
    "(1 + exp(x))^-a",
    "exp(x)*(1 + exp(x))^-1",
    "exp(x)/(1 + exp(x))^2",
    "1/sqrt(1 + exp(x))",
    "1/(1 + 2^x)",
    "c^x/(1 + c^x)",
    "1/(1 + a/(1 + exp(x)))",
    "1/(1 + exp(x))*exp(-x/2)/(1 + exp(-x/2))",
]
HILLS = [
    "x^h/(K^h + x^h)",
    "1/(1 + (x/K)^h)",
    "1/(1 + x^h/K^h)",
    "K^h/(K^h + x^h)",
    "1/(1 + (x/K)^g)",
    "x^40/(0.0078125^40 + x^40)",
    "x^4/(K^4 + x^4)",
    "(a*K^h + b*x^h)/(x^h + K^h)",
    "(x/K)^h/(1 + (x/K)^h + (x/c)^m)",
    "x^(h + 1)/(K^h + x^h)",
    "(1 + (x/K)^h)^-b",
    "log(1 + (x/K)^h)",
    "x/(1 + x)^h",
]
POINTS = {
    **dict.fromkeys(LOGITS, (-5000.0, -100.0, -30.0, -0.5, 0.0, 0.5, 30.0, 100.0, 5000.0)),
    **dict.fromkeys(HILLS, (0.0, 2.0**-40, 2.0**-8, 2.0**-7, 2.0**-6, 1.0, 2.0**40)),
}


@functools.cache
def exact(text):
    """The value and three derivatives at the formula's points; a row for each point."""
    x = sympy.Symbol("x")
    names = {name: sympy.Rational(value) for name, value in PARAMS.items()}
    names |= {"x": x, "log1p": lambda u: sympy.log(1 + u), "log2": lambda u: sympy.log(u, 2)}
    function = sympy.lambdify(x, sympy.sympify(text, names, rational=True), "mpmath")
    with mpmath.workdps(400):
        step = mpmath.mpf(10) ** -50  # one-sided and off the point, as a power may have no value at 0 or below
        rows = [[function(point + k * step) for k in range(1, 5)] for point in POINTS[text]]
        return np.array([[float(mpmath.difference(row, k) / step**k) for k in range(4)] for row in rows])


@pytest.mark.parametrize("text", POINTS)
def test_the_value_and_three_derivatives_on_both_sides(text):
    formulas = list(formulas_of(lm.Map({"x": text}, PARAMS)).step)
    for _ in range(3):
        formulas += differentiate(formulas[-1:], "x")
    points, expected = np.array(POINTS[text]), exact(text)
    found = np.transpose(Evaluator(formulas)({**PARAMS, "x": points}))
    assert found[:, 0] == pytest.approx(expected[:, 0], rel=1e-12, abs=1e-15)
    # At 0 and at the middle a derivative vanishes by symmetry. Everywhere else it must keep its digits, however small.
    middle = np.isin(points, [0, PARAMS["K"]])
    assert found[middle, 1:] == pytest.approx(expected[middle, 1:], rel=1e-9, abs=1e-14)
    assert found[~middle, 1] == pytest.approx(expected[~middle, 1], rel=1e-11, abs=1e-200)
    assert found[~middle, 2:] == pytest.approx(expected[~middle, 2:], rel=1e-9, abs=1e-13)


@pytest.mark.parametrize(("precision", "relative", "least"), [("float64", 1e-11, 1e-40), ("float32", 5e-4, 1e-30)])
def test_the_value_and_the_slope_in_a_kernel(precision, relative, least):
    stage = Stage("once", "Steep terms and their slopes.", PRECISIONS[precision])
    for index, text in enumerate(POINTS):
        results = value_and_slopes(stage, lm.Map({"x": text}, PARAMS), stage.load(field("x", 1)))
        stage.store(field(f"f{index}", 2), results)
    program = Program([stage])
    for index, (text, points) in enumerate(POINTS.items()):
        value, slope = run_once(program, [f"f{index}_0", f"f{index}_1"], x=[np.array(points)])
        expected = exact(text)
        assert value == pytest.approx(expected[:, 0], rel=relative, abs=float(np.finfo(precision).eps)), text
        assert slope == pytest.approx(expected[:, 1], rel=relative, abs=least), text


@pytest.mark.parametrize(
    ("text", "x", "y", "value"),
    [
        ("x^h/(1 + x^h)", -3, 0, 1 / (1 + 3.0**-60)),
        ("x^3/(1 + x^3)", -2, 0, 8 / 7),
        ("(1 + x^h)^(1/h)", -1e9, 0, 1e9),
        ("(x^h + y^h)^(1/h)", 0, 0, 0),
        ("(x^g + y^g)^(1/g)", 0, 1, 0),
        ("x^h/(x^h + y^h)", 0, 0, math.nan),
        ("1/(1 + x^a)", -2, 0, math.nan),
        ("1/(1 - c*exp(x))", 1, 0, 1 / (1 - 2 * math.e)),
        ("x/(1 - exp(-x))", 1e-20, 0, 1),
        ("x*exp(y)/(x*exp(y) + (1 - x)*exp(y + 1))", 0.25, 1000, 1 / (1 + 3 * math.e)),
        ("x + exp(h*h)/(1 + exp(h*h))", 1, 0, 2),
        ("1/(3 + (-b)^x)", 3, 0, 1 / (3 - 0.75**3)),
    ],
)
def test_signs_zeros_and_undefined_states_keep_their_meaning(text, x, y, value):
    (found,) = Evaluator(formulas_of(lm.Map({"x": text, "y": "y"}, PARAMS)).step[:1])({**PARAMS, "x": x, "y": y})
    assert found == pytest.approx(value, rel=1e-13, nan_ok=True)


def test_ordinary_terms_are_left_as_they_were_typed():
    texts = ["x^2/(1 + x^2)", "x*exp(c)/(1 + x*(exp(c) - 1))", "(1 + x^4)/(1 + x^3 + x^5)", "(1 - exp(-x))/x", "x/K^h"]
    for model in [*map(lm.load_model, builtin_names()), *(lm.Map({"x": text}, PARAMS) for text in texts)]:
        assert formulas_of(model).step == formulas_of(model).typed_step, model


def test_nested_powers_are_read_at_once():
    squares = {f"d{k + 1}": f"d{k}^4*d{k}" for k in range(60)}
    model = lm.Map({"x": "1/(1 + d60)"}, definitions={"d0": "exp(x)", **squares})
    assert Evaluator(formulas_of(model).step)({"x": 0}) == [0.5]


def test_people_still_read_what_they_typed():
    model, x = lm.Map({"x": "1/(1 + exp(x))"}), sympy.Symbol("x")
    assert model.jacobian()[0] == -sympy.exp(x) / (1 + sympy.exp(x)) ** 2
    assert lm.discretize(model).equations["x"] == "x + h*(1/(1 + exp(x)))"


def test_the_cycle_of_a_steep_neuron():
    neuron = lm.Map({"x": "0.7*x + 0.3 - 1/(1 + exp(-x/0.0005))"}, initial={"x": 0.1})
    (cycle,) = (cycle for cycle in lm.fixed_points(neuron, 3) if cycle.stable)
    lowest = (0.3 * (0.7 + 0.7**2) - 0.7) / (1 - 0.7**3)
    assert (cycle.state["x"], cycle.multipliers[0], cycle.warnings) == (pytest.approx(lowest), pytest.approx(0.343), ())
    (middle,) = lm.fixed_points(lm.Map({"x": "1/(1 + exp(-x)) - 0.5"}))
    assert (middle.multipliers[0], middle.warnings) == (0.25, ())
