"""Valid input that is probably a slip keeps its meaning, and gets one warning with both meanings."""

import pickle
import warnings

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.models.model import formulas_of
from lyapmap.models.values import checked_axes, checked_limits, with_values
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.settings import Settings

PARAMS = {"r": 2, "e": 3, "E": 4, "u": 5}


def slips(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action()
    assert all(warning.category is lm.InputWarning and warning.filename == __file__ for warning in caught)
    return result, [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("formula", "value", "meanings"),
    [
        ("r*x/(1 + x^n)", 4 / 9, ("step number", "under params", 'step = "n"')),
        ("(1 + x)^(-1/n - 1)", 3 ** (-4 / 3), ("step number", "under params")),
        ("hill(x, n)", 8, ("step number", "exponent")),
        ("x*(1 - x/n)", 2 / 3, ("step number", "divide by 0")),
        ("n*x*(1 - x)", -6, ("step number", "0 at first")),
        ("N*(1 - n/r)*(N - n)", 1, ("step number", "variable N")),
        ("x*e^(r*(1 - x))", 2 / 9, ("exp(...)", "pow(e, ...)")),
        ("e**-r", 1 / 9, ("exp(...)", "pow(e, ...)")),
        ("E^x", 16, ("exp(...)", "pow(E, ...)")),
        ("2×10−3", 17, ("which is 17", "2e-3")),
        ("1.5 · 10 − 4*x", 7, ("which is 11", "1.5e-4")),
        ("2*10-3", 17, ("2e-3",)),
        ("x + 10−3", 9, ("which is 7", "1e-3")),
        ("5×103", 515, ("which is 515", "5e3")),
        ("\nu*x", 10, ("escape \\n", "write nu")),
        ("x^1/2", 1, ("divided by 2", "^(1/2)")),
    ],
)
def test_a_doubtful_formula(formula, value, meanings):
    equations = {"x": formula, "N" if "N" in formula else "y": "x"}
    model, (message,) = slips(lambda: lm.Map(equations, PARAMS, definitions={"hill(v, k)": "v^k"}))
    assert message.startswith("equation for x: ") and all(meaning in message for meaning in meanings)
    assert Evaluator(formulas_of(model).step[:1])({**PARAMS, "x": 2, "N": 1, "n": 3}) == pytest.approx([value])


@pytest.mark.parametrize(
    "formula",
    [
        *("x + cos(r*n)", "(r + 0.01*n)*x", "x*0.9^n + (-1)^n", "x^(2 + sin(n))", "x + 1/(n + 1)", "x^step"),
        *("where(n > 0, x/n, x)", "e^2*x + e*x", "pow(e, x)", "E^r*x", "2*10 - 3", "x*10-3", "2×100", "2×10⁻³"),
        *("2×10^−3", "x^(1/2) + x^10/2", "x +\n u"),
    ],
)
def test_a_plain_formula_has_no_warning(formula):
    assert slips(lambda: lm.Map({"x": formula}, PARAMS, definitions={"step": "n"}))[1] == []


def test_a_models_own_n_and_eulers_own_number_have_no_warning():
    assert slips(lambda: lm.Map({"x": "x^n*e^x"}, {"n": 2, "e": 2.71828}))[1] == []


def test_a_file_warns_once_and_its_copies_never(tmp_path):
    path = tmp_path / "pasted.toml"
    text = '[equations]\nx = "r*x^n"\ny = "y^n"\n[params]\nr = "2×10−3"\n[labels]\nr = "$\\beta$"\n'
    path.write_text(text + "[discretize]\nstep = 0.1", encoding="utf-8")
    model, messages = slips(lambda: lm.load_model(path))
    assert sorted(message.split(": ")[:2] for message in messages) == [
        ["pasted.toml", what] for what in ("equation for x", "parameter r", "the label of r")
    ]
    assert model.params["r"] == 17
    copies = (lambda: lm.Map.from_dict(model.to_dict()), lambda: pickle.loads(pickle.dumps(model)))
    assert [slips(copy)[1] for copy in (*copies, lambda: with_values(model, {"r": 1}))] == [[], [], []]
    assert len(slips(lambda: with_values(model, {"r": "1×10−2"}, {"x": "1×10−2"}))[1]) == 2


@pytest.mark.parametrize(
    ("values", "meant"),
    [
        ((0.5, 4), "0.5, 4, 256"),
        ((0.5, 4, 100), "0.5, 4, 100"),
        ((0, 1, 5), "0, 1, 5"),
        ((2.5, 4, 0.01), "2.5, 4, 151"),
        ((2.5, 0.01, 4), "2.5, 4, 151"),
        *[(values, None) for values in ([0.5, 4], [0.5, 4, 100], (3.2, 3.5, 3.9), (1, 2, 3), (1, 2, 3, 100), (3,))],
    ],
)
def test_a_tuple_as_an_axis(values, meant):
    axes, messages = slips(lambda: checked_axes(lm.load_model("logistic"), {"r": values}))
    assert axes["r"].tolist() == list(values)
    assert [f"np.linspace({meant})" in text and str(list(values)) in text for text in messages] == [True] * bool(meant)


IDLE = lm.Map(
    {"x": "r*x*(1 - x) + 0*u", "y": "x"}, {"r": 2, "k": 1, "s": 1, "u": 1}, {"x": "s/3", "y": 0}, definitions={"d": "k"}
)


@pytest.mark.parametrize(("axes", "idle"), [("rk", "k"), ("rsu", ""), ("sx", "s"), ("xy", "y")])
def test_an_axis_that_nothing_uses(axes, idle):
    job, messages = slips(lambda: Job.create(IDLE, dict.fromkeys(axes, np.ones(1)), Settings(), variables=["mle"]))
    assert [message[:7] for message in messages] == [f"axis {name}:" for name in idle]
    assert slips(lambda: Job.from_dataset(job.to_dataset({"mle": np.ones(job.shape)}, "cpu")))[1] == []


def test_the_analysis_warns_of_an_idle_axis_too():
    for analyse in (lambda: lm.stability(IDLE, {"k": [1, 2]}), lambda: lm.bifurcations(IDLE, "k", (1, 2))):
        (message,) = slips(analyse)[1]
        assert "no equation or start value of map uses k" in message


@pytest.mark.parametrize(
    "values", [np.linspace(4, 1, 7), np.array([2, 4, 1]), [1, 2.5, 4], range(1, 5), np.array(["2/2", "4"])]
)
def test_a_range_may_be_an_array(values):
    assert checked_limits(values) == lm.Map({"x": "r*x"}, {"r": 1}, plane={"r": values}).plane["r"] == (1, 4)


def test_curves_over_the_axes_of_a_sweep():
    curves = lm.bifurcation_curves("henon", {"a": np.linspace(0.1, 1, 64), "b": np.linspace(0, 0.5, 64)})
    (flip,) = (curve.params for curve in curves if curve.kind == "flip")
    assert flip["a"] == pytest.approx(0.75 * (1 - flip["b"]) ** 2) and np.ptp(flip["b"]) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "values", [(0.5, 4, 100), [0.5, 4, 100], [2.5, 0.01, 4], [1, np.nan, 2], np.ones((2, 2)), "12", range(10**12)]
)
def test_what_is_no_range_is_refused(values):
    with pytest.raises(lm.InputError, match=r"\[low, high\]"):
        lm.bifurcations("logistic", "r", values)
