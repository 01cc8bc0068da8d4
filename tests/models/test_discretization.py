import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lyapmap as lm
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.text.writing import written
from lyapmap.models.model import formulas_of

TASSADDIQ = {"x": "x*(r*(1 - x/k) - a*x*y/(b^2 + x^2))", "y": "s*y*(1 - h*y/x)"}
SHI = {"x": "r*x*(1 - x/K)/(1 + k*y) - b*x*y/(a + x)", "y": "s*y*(1 - y/x)"}
LOGISTIC = lm.Map({"x": "r*x*(1 - x)"}, {"r": 2}, {"x": 0.1}, fixed_points={"interior": {"x": 1}})
FILE = '[equations]\nx = "r*x*(1 - x)"\n[params]\nr = 2\n[discretize]\n'


def step(model, **state):
    return np.array(Evaluator(formulas_of(model).step)({**model.params, **state}))


def flow_of(equations, name, without=()):
    model = lm.load_model(name)
    params = {key: value for key, value in model.params.items() if key not in without}
    return lm.Map(equations, params, model.initial, populations=True)


def test_the_flow_of_tassaddiq_et_al_gives_their_map_and_keeps_its_own_h():
    model = lm.discretize(flow_of(TASSADDIQ, "leslie_gower"), method="exponential")
    assert (model.params["h"], model.params["dt"]) == (1.8, 1)
    x, y = np.random.default_rng(0).uniform(0.1, 3, (2, 50))
    np.testing.assert_array_equal(step(model, x=x, y=y), step(lm.load_model("leslie_gower"), x=x, y=y))
    assert [point.state for point in lm.fixed_points(model)][-1] == pytest.approx({"x": 1.4, "y": 0})


@pytest.mark.parametrize("listed", [True, False])
def test_the_flow_of_shi_and_wang_gives_their_map(listed):
    """The step and the order may stand among the flow's parameters."""
    flow = flow_of(SHI, "fractional_leslie_gower", without=() if listed else ("h", "alpha"))
    model = lm.discretize(flow, method="fractional", **({} if listed else {"step": 0.75, "order": 0.8}))
    builtin = lm.load_model("fractional_leslie_gower")
    assert dict(model.params) == dict(builtin.params)
    x, y = np.random.default_rng(0).uniform(0.1, 3, (2, 50))
    np.testing.assert_allclose(step(model, x=x, y=y), step(builtin, x=x, y=y), rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("method", "options", "critical"),
    [("euler", {}, 1), ("exponential", {}, 1), ("fractional", {"order": 0.5}, math.pi / 4)],
)
def test_the_step_is_a_parameter_at_which_the_logistic_flow_flips(method, options, critical):
    (flip,) = lm.bifurcations(lm.discretize(LOGISTIC, method, **options), "h", (0.3, 1.4))
    assert (flip.kind, flip.value) == ("flip", pytest.approx(critical, abs=1e-11))


@pytest.mark.parametrize(
    ("rate", "per_head"),
    [
        ("x", lambda x: 1 + 0 * x),
        ("0", lambda x: 0 * x),
        ("-3*x^3 + x/(1 + x)", lambda x: -3 * x**2 + 1 / (1 + x)),
        ("2*x - eaten", lambda x: 2 - x / (1 + x**2)),
        ("where(0.2 < x < 1, x, -x*x)", lambda x: np.where((x > 0.2) & (x < 1), 1, -x)),
        ("(x - x^2)*(2 - x)", lambda x: (1 - x) * (2 - x)),
    ],
)
def test_the_exponential_scheme_cancels_the_variable(rate, per_head):
    model = lm.discretize(lm.Map({"x": rate}, definitions={"eaten": "x^2/(1 + x^2)"}), "exponential", step=0.3)
    x = np.array([0, 1e-300, 0.5, 1.5])
    np.testing.assert_allclose(step(model, x=x)[0], x * np.exp(0.3 * per_head(x)), rtol=1e-14)
    slope = Evaluator(formulas_of(model).jacobian[0])({"x": 0, "h": 0.3})[0]
    assert slope == pytest.approx(np.exp(0.3 * per_head(np.zeros(1))).item())


def test_the_exponential_scheme_divides_where_it_must():
    model = lm.discretize(lm.Map({"x": "1 - x"}), "exponential", params={"h": 0.5})
    assert step(model, x=0.25) == pytest.approx(0.25 * math.exp(1.5))


def test_a_flow_keeps_its_own_h_alpha_and_gamma():
    flow = lm.Map({"x": "h + alpha - gamma*x"}, {"h": 2, "alpha": 3, "gamma": 4})
    model = lm.discretize(flow, "fractional", step=0.25, order=0.5)
    assert dict(model.params) == {"h": 2, "alpha": 3, "gamma": 4, "dt": 0.25, "order": 0.5}
    assert step(model, x=1) == pytest.approx(1 + 1 / math.sqrt(math.pi))
    assert list(lm.discretize(flow, "fractional", step_name="τ", order_name="q").params)[3:] == ["τ", "q"]


def test_a_model_file_can_ask_for_it(tmp_path):
    path = tmp_path / "flow.toml"
    path.write_text(FILE + 'method = "exponential"\nstep = "1/4"\nstep_name = "tau"\n')
    model = lm.load_model(path)
    assert step(model, x=0.5) == pytest.approx(0.5 * math.exp(0.25))
    assert step(lm.Map.from_dict(model.to_dict()), x=0.5) == step(model, x=0.5)
    with pytest.raises(lm.ModelError, match="is a map already"):
        lm.discretize(path)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('method = "eular"', "did you mean 'euler'"),
        ("stepp = 1", "did you mean 'step'"),
        ("step = 0", "step must be positive"),
        ("step = [1]", "one real number"),
        ("order = 0.5", "only the fractional method"),
        ('step_name = "r"', "already uses the name r"),
        ('step_name = "2*h"', "letters, digits"),
        ('method = "fractional"\norder_name = "h"', "cannot both be named h"),
    ],
)
def test_mistakes(tmp_path, table, message):
    (tmp_path / "flow.toml").write_text(FILE + table)
    with pytest.raises(lm.ModelError, match=message):
        lm.load_model(tmp_path / "flow.toml")


def test_a_formula_that_would_explode_is_refused():
    doubling = {"d0": "x*x", **{f"d{k + 1}": f"d{k} + d{k}/2" for k in range(60)}}
    flow = lm.Map({"x": "d60"}, definitions=doubling)
    assert lm.discretize(flow).equations["x"] == "x + h*d60"
    with pytest.raises(lm.ModelError, match="more than 4,000 characters"):
        lm.discretize(flow, "exponential")


def _combined(parts):
    forms = ["({} + {})", "({} - {})", "({}*{})", "({}/(x + {}))", "((x - {})^{})", "(-{} + max(x, {}))", "(y^-{}*{})"]
    forms += ["where(x < y <= 2, {}, {})", "(x/-(y*{}) - {})"]
    return st.builds(str.format, st.sampled_from(forms), parts, parts)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.recursive(st.sampled_from(["x", "y", "2", "(-1.5)", "1e-20", "sin(y)"]), _combined, max_leaves=8))
def test_a_written_formula_has_the_same_bits(text):
    model = lm.Map({"x": text, "y": "y"})
    again = lm.Map({"x": written(formulas_of(model).typed_step[0], {}, model.name), "y": "y"})
    state = dict(zip("xy", np.random.default_rng(0).uniform(0, 3, (2, 20)), strict=True))
    np.testing.assert_array_equal(*(Evaluator(formulas_of(one).step)(state)[0] for one in (model, again)))
