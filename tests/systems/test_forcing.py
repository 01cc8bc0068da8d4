import pickle

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.models.model import formulas_of

PARAMS = {"T": 6, "w": "pi/6", "s": 3e6, "zero": 0}


def forced(term, **options):
    return lm.Map({"x": f"x/2 + {term}"}, PARAMS, {"x": 0.1}, **options)


def period(model, **values):
    """0 where the formulas do not repeat."""
    formula = formulas_of(model).forcing_period
    return 0 if formula is None else Evaluator([formula])({**model.params, **values})[0].tolist()


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("where(mod(n, 2) == 0, 1, x)", 2),
        ("mod(n + s, 3) + mod(1 - n, 4)", 12),
        ("mod(2*n, 6)", 3),
        ("mod(n, 2.5)", 5),
        ("mod(n, T)", 6),
        ("mod(n, T) + mod(n, 4)", 12),
        ("(-1)^(n + 1)", 2),
        ("cos(pi*n)", 2),
        ("x*sin(2*pi*(n - s)/12) + cos(2*pi*n/8)", 24),
        ("sin(x + 3*pi*n/5)", 10),
        ("sin(pi*n/12)^2 + abs(cos(pi*n/T))", 12),
        ("cos(2*pi/T*n)", 6),
        ("tan(pi*n/5)", 5),
        ("mod(floor(n/3), 2)", 6),
        ("n - T*floor(n/T)", 6),
        ("where(floor(n/2) == n/2, 1, 2)", 2),
        ("cos(2*pi*n)", 1),
    ],
)
def test_a_period_is_found(term, expected):
    model = forced(term)
    assert period(model) == expected
    assert "forcing_period" not in model.to_dict()
    (values,) = Evaluator(formulas_of(model).step)({**model.params, "x": 0.25, "n": np.arange(100)})
    np.testing.assert_allclose(values[expected:], values[:-expected], atol=1e-8)


@pytest.mark.parametrize(
    "term",
    [
        "sin(n)",
        "sin(3.14159*n)",
        "sin(w*n)",
        "cos(pi*n) + n/1000",
        "cos(pi*n)*exp(-n)",
        "where(n >= s, cos(pi*n), 0)",
        "mod(min(n, 100), 2)",
        "sin(pi*n*x)",
        "mod(n, x)",
        "floor(n/4)",
        "mod(n, 257) + mod(n, 263)",
    ],
)
def test_no_period_is_invented(term):
    assert formulas_of(forced(term)).forcing_period is None


def test_a_period_follows_its_parameters_and_lapses_where_the_formulas_lose_it():
    assert period(forced("mod(n, T) + mod(n, 4)"), T=[2, 3, 2.5, -1]) == [4, 12, 0, 0]
    assert period(forced("sin(2*pi*n/T)", forcing_period=12), T=[12, 6, 5]) == [12, 12, 0]
    assert period(forced("sin(pi*n/6)", forcing_period="2*T"), T=[6, 12, 5]) == [12, 24, 0]
    assert period(forced("sin(w*n)", forcing_period="2*pi/w"), w=2 * np.pi / np.array([12, 7, 2.5])) == [12, 7, 0]


def test_a_declared_period_that_only_trial_shows():
    assert period(forced("mod(n^2, 4)", forcing_period=2)) == 2
    assert period(forced("sin(pi*n/T)*cos(pi*n/T)", forcing_period="T")) == 6


@pytest.mark.parametrize(
    ("term", "declared", "message"),
    [
        ("cos(pi*n)", 3, "do not repeat after 3 steps. They repeat after 2"),
        ("sin(n)", "T", "do not repeat after 6 steps"),
        ("zero*sin(n)", 2, "do not repeat"),
        ("where(n >= s, 1, 0)*cos(pi*n)", 2, "do not repeat"),
        ("min(n, s)/s*mod(n, 2)", 2, "do not repeat"),
        ("1", 2, "no equation uses the step number"),
        *[("cos(pi*n)", value, "must be a whole number from 1") for value in (0, -2, 2.5, 1e9)],
        ("cos(pi*n)", True, "must be one real number"),
        ("cos(pi*n)", "x", "may use parameters only"),
        ("cos(pi*n)", "t", "did you mean 'T'"),
    ],
)
def test_a_wrong_declaration_is_refused(term, declared, message):
    with pytest.raises(lm.ModelError, match=f"forcing_period.*{message}"):
        forced(term, forcing_period=declared)


def test_the_key_under_params_is_noticed():
    with pytest.warns(lm.InputWarning, match="above the first table"):
        lm.Map({"x": "x/2 + mod(n^2, 4)"}, {"forcing_period": 2})


@pytest.mark.parametrize("declared", [12, "2*T"])
def test_the_key_survives(declared, tmp_path):
    model = forced("sin(w*n)", forcing_period=declared)
    (tmp_path / "forced.toml").write_text(model.to_toml())
    copies = [pickle.loads(pickle.dumps(model)), lm.load_model(tmp_path / "forced.toml")]
    for other in [*copies, lm.discretize(model, step=0.5), lm.control.hybrid(model)]:
        assert (other.forcing_period, other.to_dict()["forcing_period"], period(other)) == (declared, declared, 12)
    late = lm.control.hybrid(model, switch_on=24)
    assert (late.forcing_period, period(late)) == (None, 0)


def test_controls_that_need_a_fixed_point_say_so():
    for tool in (lm.control.feedback, lambda model: lm.control.hybrid_bound(model, {"T": [2]})):
        with pytest.raises(lm.InputError, match="repeats after 6 steps, so it has cycles and no fixed point"):
            tool(forced("mod(n, T)"))
