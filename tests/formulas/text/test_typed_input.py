"""Formulas as they are typed from MATLAB, NumPy, LaTeX or a PDF."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lyapmap as lm
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.models.model import formulas_of

PARAMS = {"r": 2.5, "a1": 1, "theta": 2, "gain_x": 3, "weight": 4}


def step(formula, **params):
    return formulas_of(lm.Map({"x": formula, "y": "y"}, PARAMS | params, definitions={"d": "r*x"})).step[0]


def message(formula):
    with pytest.raises(lm.ModelError) as error:
        step(formula)
    return str(error.value).partition("\n")[0]


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("x.*y + x.^2 - x./y + 2.^x + a1.*x", "x*y + x^2 - x/y + 2^x + a1*x"),
        ("np.exp(x) + math.pi*numpy.arctan2(y, x) + scipy.special.erf(x)", "exp(x) + pi*atan2(y, x) + erf(x)"),
        ("math.e**x", "2.718281828459045^x"),
        ("𝑟*𝑥 + 𝑒𝑥𝑝(𝜋*𝐲) + 𝑑/𝟐", "r*x + exp(pi*y) + d/2"),
        ("（ｘ＋１）", "x + 1"),
    ],
)
def test_the_same_as_the_plain_form(typed, plain):
    assert step(typed) is step(plain)


def test_italics_in_keys_and_beside_upright_names():
    model = lm.Map({"𝑥": "r*x"}, {"𝑟": 2}, {"x": "1/r"}, plane={"r": (0, 1)})
    assert (model.variables, list(model.initial), list(model.plane)) == (("𝑥",), ["𝑥"], ["𝑟"])
    assert lm.fixed_points(model, params={"r": 0.25})[0].multipliers == pytest.approx([0.25])
    assert step("𝑟 + r", **{"𝑟": 1}).symbols == {"𝑟", "r"}


def test_a_users_names_win_over_functions_and_words():
    names = {"and": 1, "or": 2, "not": 4, "round": 8, "sec": 16, "np": 32, "math": 64, "pi": 128, "exp": 256}
    formula = step(
        f"{' + '.join(names)} + where(not - or > and and or > 3 or and > 1, 0, math.sec(0)*exp(0)/2)", **names
    )
    assert Evaluator([formula])(names) == [511.5]
    with pytest.raises(lm.ModelError, match=r"sec is one of this model's names: put \* before \("):
        step("sec(1 - x)", sec=1)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("x(n+1) + y", 'x_new = "..."'),
        ("y[t + 1]", 'y_new = "..."'),
        ("r*y'", 'y_new = "..."'),
        ("x(n-1)", 'x_old = "x"'),
        *[(formula, "no indices") for formula in ("x(1)", "x[0]", "r(2)", "x(1, i)")],
        *[(formula, "write x alone") for formula in ("x(k)", "x_n", "xn", "xₙ", "x_t")],
        ("x_{n+1} = r x_n (1 - x_n)", "LaTeX. Write it plainly, as r*x*(1 - x)."),
        ("\frac{r}{x}", "LaTeX. Write it plainly, as r/x."),
        ("\beta*x", "LaTeX. Write it plainly, as beta*x."),
        ("\nu*x", "LaTeX. Write it plainly, as nu*x."),
        (r"\frac{\theta x_n}{1 + \frac{x_n^{2}}{r}}", "as (theta*x)/(1 + (x^2)/r)."),
        (r"$x_n e^{r\left(1-x_n\right)}$", "as x*exp(r*(1 - x))."),
        (r"r\sin x_{n-1}", "LaTeX. Write it plainly: a/b for"),
        ("r*x*(1-x) % logistic", "MATLAB comment"),
        ("r*x % r = 3", "MATLAB comment"),
        ("r*x # growth", "comment"),
        ("|x|", "write abs(x)"),
        ("1 - r*|x - y|", "write abs(x - y)"),
        ("x(n+1) = r*x(n)", "only the right-hand side"),
        ("r*x;", "semicolon"),
        ("sin x", "write sin(x)"),
        ("sin^2(x)", "write sin(x)^2"),
        ("x if x > 0 else y", "where(condition, a, b)"),
        ("where(x > 0 and y, 1, 2)", "needs a comparison"),
        ("where(~x > 0, 1, 2)", "in brackets"),
        ("1.5d-3", "write 1.5e-3"),
        ("1 000", "no spaces"),
        ("√x", "sqrt"),
        ("heaviside(x, 1, 2)", "takes 1 to 2 arguments, not 3"),
        pytest.param("where(" + "not " * 900 + "x > 0, 1, 2)", "nested more than 40", id="nots"),
        pytest.param("where(" + "(" * 900 + "x > 0" + ")" * 900 + ", 1, 2)", "nested more than 40", id="brackets"),
    ],
)
def test_the_message_names_the_cause(formula, cause):
    assert cause in message(formula) and "put * between" not in message(formula)


def test_a_definition_that_is_called_is_told_how_to_become_a_function():
    assert 'd(u) = "..."' in message("d(x)")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[(f"{typed}(x)", meant) for typed, meant in {"Exp": "exp", "sqt": "sqrt", "tnah": "tanh"}.items()],
        *[(f"{name}(x)", None) for name in ("sinc", "acot", "sqr", "lg", "log3", "sind", "lgamma", "erfi", "fmod")],
        *{"R": "r", "a_1": "a1", "wieght": "weight", "θ": "theta", "thetta": "theta"}.items(),
        *[(name, None) for name in ("a2", "r2", "beta", "gain_y", "N", "rn", "rr", "p")],
    ],
)
def test_a_suggestion_only_corrects_a_spelling(typed, meant):
    assert re.findall(r"did you mean '(.*?)'", message(typed)) == ([meant] if meant else [])


def test_an_unknown_function_gets_the_list():
    listed = re.search(r"The functions are (.*?)\.", message("besselj(x)"))[1].split(", ")
    assert {"acos", "cosh", "exp", "log10", "where"} <= set(listed) and "polygamma" not in listed


_PIECES = ["x", "r", "d", "n", "e", "1", "10", "²", "np.", "sin", "where(", "not ", " and ", " or ", r"\frac", "\nu"]


@pytest.mark.filterwarnings("ignore::lyapmap.InputWarning")
@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.lists(st.sampled_from([*_PIECES, *"()(),{}_^.*×−<>|&!=%' $"]), max_size=9).map("".join))
def test_any_mixture_is_a_formula_or_a_clear_error(text):
    try:
        assert step(text).symbols <= {"x", "r", "n"}
    except lm.ModelError as error:
        assert str(error).startswith("equation for x: ")
