import math
import pickle

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lyapmap as lm
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.formulas.text.parser import parse_number
from lyapmap.kernels.cpu.printer import module_source, widest_functions
from lyapmap.kernels.gpu.dialects import CUDA
from lyapmap.kernels.gpu.source import device_source
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import PRECISIONS, Stage
from lyapmap.kernels.life import lyapunov_program
from lyapmap.kernels.steppers.equations import Equations
from lyapmap.models.model import formulas_of, method_of
from tests.kernels.support import field, run_once

X, Y, A = 0.7, -1.3, 2.5


def plane_map(formula):
    return lm.Map({"x": formula, "y": "y"}, {"a": A})


def in_numpy(model):
    formulas = formulas_of(model)
    return [float(v) for v in Evaluator([formulas.step[0], *formulas.jacobian[0]])({"x": X, "y": Y, "a": A, "n": 3})]


def in_kernel(model):
    dynamics, stage = method_of(model).setup.dynamics, Stage("once", "One step and its slopes.", PRECISIONS["float64"])
    equations = Equations(stage, dynamics, stage.load(field("constant", len(dynamics.constants))))
    at = stage.load(field("x", 2)), stage.value(3)
    stage.store(field("result", 3), [equations.right_sides(*at)[0], *equations.jacobian(*at)[0]])
    return list(
        run_once(
            Program([stage]),
            ["result_0", "result_1", "result_2"],
            x=[X, Y],
            constant=dynamics.constant_values(model.params),
        )[:, 0]
    )


@pytest.mark.parametrize("evaluate", [in_numpy, in_kernel])
@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("-x^2 + 2^-x - x^a^0.5", lambda x, y: -(x**2) + 2**-x - x ** (A**0.5)),
        ("y**3 - y^-2 + x^1.5 + x^-0.5 + x^y", lambda x, y: y**3 - y**-2 + x**1.5 + x**-0.5 + x**y),
        ("1/2*x - x/y/a - (x - y - 1)", lambda x, y: 0.5 * x - x / y / A - (x - y - 1)),
        ("−a × x² ÷ y⁻¹ + π·[x + 1e−1]", lambda x, y: -A * x**2 * y + math.pi * (x + 0.1)),
        ("exp(x*y) + ln(x) + log(a - y) + sqrt(x)", lambda x, y: math.exp(x * y) + math.log(x * (A - y)) + x**0.5),
        ("(1 - exp(x/9))*(exp(a*y) - 1)", lambda x, y: -math.expm1(x / 9) * math.expm1(A * y)),
        ("sin(x*y)*cos(x) + tan(y)", lambda x, y: math.sin(x * y) * math.cos(x) + math.tan(y)),
        ("atan(x/y) + tanh(a*y)", lambda x, y: math.atan(x / y) + math.tanh(A * y)),
        ("abs(y)*sign(y) + floor(y)*x", lambda x, y: y + math.floor(y) * x),
        ("mod(y, x) + mod(a*y, 1) + mod(x, -0.3)", lambda x, y: y % x + (A * y) % 1 + x % -0.3),
        ("min(x, y, a) + 2*max(x*y, x)", lambda x, y: min(x, y) + 2 * max(x * y, x)),
        ("where(y > 0, log(y), x*y) + where(0 < x <= a, x, y)", lambda x, y: x * y + x),
        ("where(a != 2.5, x, y) + where(x == y, 1, 2)", lambda x, y: y + 2),
        ("x*gamma(a + 1) + n*y", lambda x, y: x * math.gamma(A + 1) + 3 * y),
        ("floor((x - x + 49)/49)*x", lambda x, y: x),
    ],
)
def test_value_and_derivatives(formula, plain, evaluate):
    h = 1e-6
    slopes = [(plain(X + h, Y) - plain(X - h, Y)) / (2 * h), (plain(X, Y + h) - plain(X, Y - h)) / (2 * h)]
    value, *derivatives = evaluate(plane_map(formula))
    assert value == pytest.approx(plain(X, Y), rel=1e-14)
    assert derivatives == pytest.approx(slopes, rel=1e-7, abs=1e-8)


SMOOTH_FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "a", "2", "0.3"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{}/(1 + ({})**2)".format, inner, inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "atan", "-"]), inner)
    ),
    max_leaves=12,
)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(SMOOTH_FORMULAS)
def test_random_formulas_agree_with_sympy(formula):
    expression = sympy.sympify(formula)
    parts = [expression, expression.diff("x"), expression.diff("y")]
    expected = [float(part.subs({"x": X, "y": Y, "a": A})) for part in parts]
    for evaluate in (in_numpy, in_kernel):
        assert evaluate(plane_map(formula)) == pytest.approx(expected, rel=1e-10, abs=1e-12)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text("xya0129.e+-*/^(),<=² sinmodwhr_'\\\x00٣", max_size=14))
def test_any_text_is_a_map_or_a_clear_error(text):
    try:
        model = plane_map(text)
    except lm.ModelError as error:
        assert str(error).startswith("equation for x: ")
    else:
        assert len(in_numpy(model)) == 3


def test_a_syntax_error_is_pointed_at():
    with pytest.raises(lm.ModelError) as error:
        plane_map("1 - 2x + y")
    assert str(error.value) == "equation for x: put * between 2 and x\n    1 - 2x + y\n         ^"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("exq(x)", r"unknown function 'exq' \(did you mean 'exp'\?\)"),
        ("A*x", r"unknown name 'A' \(did you mean 'a'\?\)"),
        ("xy", r"did you mean 'x\*y'"),
        ("e^x", r"write exp\(x\)"),
        ("a(1 - x)", r"put \* between a and \("),
        ("(x + 1", r"'\)' is missing"),
        ("x +", "a value is missing"),
        ("", "a value is missing"),
        ("0,5*x", "decimal sign is a point"),
        ("x % growth", r"write mod\(a, b\)"),
        ("x < 1", "first argument of where"),
        ("where(x, 1, 2)", "needs a comparison"),
        ("mod(x)", "takes 2"),
        ("gamma(x)", "parameters only"),
        ("x + 1/0", "not finite"),
        ("9^9^9^9", "too large"),
        ("1e999", "too large"),
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "unexpected '.'"),
        pytest.param("(" * 1000 + "x" + ")" * 1000, "nested more than 40", id="brackets"),
        pytest.param("-" * 1000 + "x", "nested more than 40", id="signs"),
        pytest.param("x+" * 10**6 + "x", "the limit is 4,000", id="length"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(lm.ModelError, match=message):
        plane_map(formula)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"equations": {}}, "1 to 12 equations"),
        ({"equations": {f"x{i}": "1" for i in range(13)}}, "1 to 12 equations"),
        ({"equations": "x"}, "must be a table"),
        ({"equations": {"x'": "1"}}, "is not a name"),
        ({"params": {"x": 1}}, "both a variable and a parameter"),
        ({"params": {"a": None}}, "one real number"),
        ({"initial": {"X": 1}}, "did you mean 'x'"),
        ({"initial": {"x": "x"}}, "parameters only"),
        ({"definitions": {"u": "v", "v": "u"}}, "in a circle"),
        ({"plane": {"x": [1]}}, r"\[low, high\]"),
        ({"populations": "yes"}, "true or false"),
        ({"definitions": {f"d{i}": f"d{i - 1}" * (i > 0) + "+x*x+x" * 9 for i in range(200)}}, "2,000 operations"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(lm.ModelError, match=message):
        lm.Map(**{"equations": {"x": "x"}, **arguments})


def test_a_users_names_win():
    names = ["lambda", "gamma", "beta", "E", "I", "N", "S", "α", "k", "K", "n", "pi", "exp", "double"]
    model = lm.Map({"x": " + ".join(names)}, {name: 2**power for power, name in enumerate(names)}, {"x": 0})
    assert lm.lyapunov(model).final.item() == 2 ** len(names) - 1


def test_no_user_text_reaches_generated_source():
    model = lm.Map({"zebra": "okapi*zebra*(1 - zebra)"}, {"okapi": 3}, name='quagga */ "\n#error')
    program = lyapunov_program(method_of(model))
    for source in (device_source(program, CUDA), module_source(program, widest_functions(program, 16), 256)):
        assert "step" in source and not any(word in source for word in ("zebra", "okapi", "quagga"))


def test_long_sums_and_definitions_in_any_order():
    model = lm.Map({"x": "x/2 + total"}, initial={"x": 0}, definitions={"total": "+".join(["u"] * 1000), "u": "x/4000"})
    assert lm.lyapunov(model).mle.item() == pytest.approx(math.log(0.75))


def test_a_map_survives_pickling_and_shows_its_jacobian():
    henon = pickle.loads(pickle.dumps(lm.load_model("henon")))
    a, b, x = sympy.symbols("a b x")
    assert henon.jacobian() == sympy.Matrix([[-2 * a * x, 1], [b, 0]])
    assert parse_number("1/2", "value") == 0.5


@pytest.mark.parametrize("formula", ["2*x[n]", "2*x(t)"])
def test_a_time_index_is_not_taken_for_a_product(formula):
    with pytest.raises(lm.ModelError, match="write x alone"):
        plane_map(formula)


def test_a_spelled_name_suggests_its_greek_letter():
    with pytest.raises(lm.ModelError, match="did you mean '\u03b2_1'"):
        lm.Map({"x": "beta_1*x"}, params={"\u03b2_1": 1})
