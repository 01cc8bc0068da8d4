import math
import pickle
import time

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.models.model import formulas_of

COUPLED = """
[equations]
x = "mix(f(x), f(y))"
y = "mix(f(y), f(x))"

[definitions]
mix (own,other) = "(1 - c)*own + c*other"
f(u) = "growth*u*(1 - u)"
growth = "r"

[params]
r = 3.2
c = 0.1

[initial]
x = 0.3
y = 0.6
"""


def step(equation, definitions=None):
    return formulas_of(lm.Map({"x": equation, "y": "y"}, {"r": 2}, definitions=definitions)).step[0]


@pytest.fixture
def coupled(tmp_path):
    (tmp_path / "coupled.toml").write_text(COUPLED)
    return lm.load_model(tmp_path / "coupled.toml")


def test_coupled_maps_are_the_maps_written_out(coupled, tmp_path):
    fx, fy = "(r*x*(1 - x))", "(r*y*(1 - y))"
    plain = lm.Map({"x": f"(1 - c)*{fx} + c*{fy}", "y": f"(1 - c)*{fy} + c*{fx}"}, coupled.params)
    (tmp_path / "again.toml").write_text(coupled.to_toml())
    for model in (coupled, pickle.loads(pickle.dumps(coupled)), lm.load_model(tmp_path / "again.toml")):
        assert formulas_of(model).step == formulas_of(plain).step


@pytest.mark.parametrize(
    ("equation", "definitions", "plain"),
    [
        ("f(y, x)", {"f(x, y)": "x - 2*y"}, "y - 2*x"),
        ("f(y)", {"f(x)": "x + d", "d": "3*x"}, "y + 3*x"),  # a definition keeps its own x
        ("f(y) + d", {"f(d)": "2*d", "d": "f(x)"}, "2*y + 2*x"),  # so this is no circle
        ("f(f(x))", {"f(u)": "g(1, u)", "g(u, v)": "u + r*v"}, "1 + r*(1 + r*x)"),
        ("f(x, 2)", {"f(u, n)": "u^n*sqrt(2*n)"}, "x^2*2"),
        ("x + f(0)", {"f(u)": "where(u > 0, log(u), 5)"}, "x + 5"),
        ("sinh(x) + exp(y)", {"sinh(u)": "2*np.sinh(u)", "exp(u)": "u"}, "2*sinh(x) + y"),
    ],
)
def test_arguments_and_scope(equation, definitions, plain):
    assert step(equation, definitions) is step(plain)


@pytest.mark.parametrize(
    ("equation", "definitions", "message"),
    [
        ("f(x)", {"f(u)": "f(u/2)"}, "in a circle: f -> f"),
        ("x", {"f(u)": "g(u)", "g(u)": "d", "d": "f(1)"}, "in a circle"),
        ("f(x, y)", {"f(u)": "u"}, "f takes 1 argument, not 2"),
        ("f", {"f(u)": "u"}, r"f is a function: write f\(x\)"),
        ("u", {"f(u)": "u"}, "unknown name 'u'"),
        ("x", {"f(u)": "v"}, "function f: unknown name 'v'"),
        ("hil(x)", {"hill(u)": "u"}, "The functions are hill, abs"),
        ("x", {"f()": "1"}, "needs 1 to 12 arguments"),
        ("x", {"f(u, u)": "u"}, "two arguments of the same name"),
        ("x", {"f(1)": "1"}, "'1' is not a name"),
        ("x", {"f(u)": "u", "f": "1"}, "given twice"),
        ("x", {"r(u)": "u"}, "both a parameter and a function"),
        ("x", {"f(g)": "g", "g(u)": "u"}, "both a function and an argument"),
        ("f(x)", {"f(u)": "gamma(u)"}, "parameters only"),
        ("f(0)", {"f(u)": "1/u"}, "not finite"),
    ],
)
def test_bad_functions(equation, definitions, message):
    with pytest.raises(lm.ModelError, match=message):
        step(equation, definitions)


def test_blow_up_is_refused_quickly():
    def doubling(levels):
        return {"f0(u)": "u*(1 - u)", **{f"f{k + 1}(u)": f"f{k}(f{k}(u))" for k in range(levels)}}

    began = time.process_time()
    with pytest.raises(lm.ModelError, match="the limit is 2,000 operations"):
        step("f200(x)", doubling(200))
    with pytest.raises(lm.ModelError, match="pass 20,000 operations"):
        step("+".join(f"f9(x+{k})" for k in range(300)), doubling(9))
    assert time.process_time() - began < 5


def values(model, **state):
    return np.array(Evaluator(formulas_of(model).step)({**model.params, **state}))


def test_ogy_reaches_a_parameter_inside_functions():
    definitions = {"f(u)": "g(u, 1)", "g(perturbed_r, k)": "r*perturbed_r*h(perturbed_r)/k", "h(r)": "1 - r"}
    base = lm.Map({"x": "f(x)"}, {"r": 3.9}, {"x": 0.3}, definitions=definitions)
    controlled = lm.control.ogy(base, "r", params={"gain_x": 2})
    assert values(controlled, x=0.5) == pytest.approx([(3.9 - 2 * (0.5 - (1 - 1 / 3.9))) * 0.25])


def test_transforms_still_reach_a_built_in_function_that_the_model_hides():
    hiding = {"exp(u)": "u", "where(u)": "u", "asin(u)": "2*arcsin(u)"}
    flow = lm.Map({"x": "x*exp(asin(x))"}, definitions=hiding)
    assert values(lm.discretize(flow, "exponential"), x=0.5) == pytest.approx([0.5 * math.exp(math.pi / 3)])
    base = lm.Map({"x": "exp(1 - x)"}, initial={"x": 0.2}, definitions=hiding)
    controlled = lm.control.exponential(base, params={"gain_x": 1}, switch_on=1)
    assert values(controlled, x=0.25, n=2) == pytest.approx([0.75 * math.exp(0.25)])
