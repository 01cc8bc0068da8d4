"""Cells that are easily sure and wrong. The right values are from many digits, DOP853 or closed forms."""

import logging
import math
import re

import numpy as np
import pytest

import lyapmap as lm
from benchmarks.classes.cases import all_cases
from benchmarks.classes.equivalent import variants
from benchmarks.classes.formulas import Formulas
from tests.cases import (
    CHAIN,
    JUMP,
    LINE_OF_EQUILIBRIA,
    LOST_DIGITS,
    PATCHES,
    UNWRAPPED,
    class_names,
    names_of,
    verdict,
)

both_precisions = pytest.mark.parametrize("precision", ["float64", "float32"])
RICKER = lm.Map({"x": "x*exp(r*(1 - x))"}, {"r": 5}, {"x": 0.2})
MEMORY = lm.Map({"x": "m*x*(1 - x) + k*x*cos(q)", "q": "q + x"}, {"m": 0.1, "k": 1.4}, {"x": 0.5, "q": 0.5})
BURSTER = lm.Flow(
    {"x": "y - x^3 + 3.1886*x^2 - z + 2.8291", "y": "1 - 5*x^2 - y", "z": "0.01*(4*(x + 1.6) - z)"},
    initial={"x": -1, "y": -5, "z": 2},
    step=0.02,
)


def test_a_deep_crash_is_no_return_whatever_the_model_declares():
    axes = {"r": np.linspace(3, 7, 401)}
    plain, declared = lm.sweep(RICKER, axes), lm.sweep(lm.Map.from_dict(RICKER.to_dict() | {"populations": True}), axes)
    assert "unstable_cycle" not in class_names(plain) and (plain.period == declared.period).all()
    for r, exponent in ((5, 0.435), (6.31, 0.27)):
        cell = plain.sel(r=r, method="nearest")
        assert verdict(cell) == ("chaotic", "none") and abs(cell.mle - exponent) < 3 * cell.mle_error


def test_stages_that_crash_together_do_not_return():
    stages = lm.Map({"j": "a*exp(r*(1 - a))", "a": "j"}, {"r": 5}, {"j": 0.2, "a": 0.3})
    assert (lm.sweep(stages, {"r": np.linspace(5, 6, 40)}).period == 0).all()


@both_precisions
def test_the_diagonal_of_identical_patches_is_no_attractor_where_it_repels(precision):
    assert verdict(lm.lyapunov(PATCHES, precision=precision))[1] == "repelling_set"
    moved = lm.lyapunov(PATCHES, initial={"y": 0.5001}, precision=precision)
    assert moved.period == 2 and not moved.doubtful and moved.mle == pytest.approx(-0.0232, abs=1e-4)
    # On the diagonal the transverse exponent is the Ricker map's own and ln(1 - 2 d).
    plane = lm.sweep(PATCHES, {"r": np.linspace(2.9, 3.1, 9), "d": [0.02, 0.4]}, precision=precision)
    repels = plane.mle + np.log(1 - 2 * plane.d) > 0.01
    assert repels.sum() > 5 and (names_of(plane.doubt_reason)[repels] == "repelling_set").all()
    assert not plane.doubtful.sel(d=0.4).any()


@pytest.mark.parametrize(
    "model",
    [
        lm.Map({"x": "3.9*x*(1 - x)", "y": "y*exp(x - 0.3 - y)"}, initial={"x": 0.3, "y": 0}),
        lm.Map({"x": "3.9*x*(1 - x)", "y": "2 + (y - 2)*exp(x - 0.3 - (y - 2)^2)"}, initial={"x": 0.3, "y": 2}),
        lm.Map({"x": "mod(x + 0.618034, 1)", "y": "y*(2 + cos(2*pi*x))/(1 + y)"}, initial={"x": 0.3, "y": 0}),
        lm.Map({"x": "1 - 1.9*x^2", "y": "1.9*y^2 - 1", "z": "z/2 + x"}, initial={"x": 0.3, "y": -0.3, "z": 0}),
        lm.Flow({"x": "y", "y": "(1 - x^2)*y - x", "z": "z*(x^2 - 1 - z)"}, initial={"x": 1, "y": 0, "z": 0}),
        lm.Map({"x": "3*x*(1 - x)"}, initial={"x": 0}),
    ],
    ids=["boundary", "shifted boundary", "circle in a boundary", "mirror", "limit cycle in a boundary", "repeller"],
)
def test_other_repelling_sets(model):
    assert verdict(lm.lyapunov(model))[1] == "repelling_set"


@pytest.mark.parametrize(
    ("r", "unit", "start", "second"), [(3.65, 1, 0.6, -0.201), (math.log(54), math.log(54), 0.9, -0.285)]
)
def test_rounding_does_not_make_patches_equal_for_good(r, unit, start, second):
    result = lm.lyapunov(
        PATCHES, params={"r": r, "d": 0.175}, initial={"x": 0.3 / unit, "y": start / unit}, steps=10**6
    )
    assert verdict(result) == ("chaotic", "none") and abs(result.lyapunov[1] - second) < 3 * result.lyapunov_error[1]


@both_precisions
def test_a_line_of_fixed_points_is_rest(precision):
    result = lm.lyapunov(lm.Map({"x": "-0.6*x", "q": "q + x"}, initial={"x": 0.5, "q": 0.5}), precision=precision)
    assert verdict(result) == ("neutral_cycle", "none") and result.period == 1 and result.kaplan_yorke == 0
    assert result.final.values == pytest.approx([0, 0.8125], abs=1e-6 if precision == "float32" else 1e-12)
    plane = lm.sweep(MEMORY, {"m": np.linspace(-0.5, 0.5, 40), "k": np.linspace(1.3, 2.1, 40)}, precision=precision)
    at_rest = plane["max"].sel(variable="x") - plane["min"].sel(variable="x") < 1e-9
    assert at_rest.sum() > 800 and plane.period.where(at_rest).max() == 1


def test_a_line_of_equilibria_is_rest():
    plane = lm.sweep(LINE_OF_EQUILIBRIA, {"ga": np.linspace(0.25, 0.55, 16), "be": np.linspace(0.55, 0.75, 8)})
    assert ((class_names(plane) == "neutral_cycle") & (plane.kaplan_yorke == 0)).sum() >= 112
    assert (plane.period > 0).values[(plane.kaplan_yorke > 0) & ~plane.doubtful].all()
    cell = lm.lyapunov(LINE_OF_EQUILIBRIA)
    assert cell.final[3] == pytest.approx(-0.644503, abs=1e-6) and cell.kaplan_yorke == 0 and not cell.doubtful
    assert cell.lyapunov.values == pytest.approx([0, -0.1926, -0.1926, -0.6610], abs=1e-4)


@both_precisions
def test_a_cycle_that_hangs_on_rounding_is_doubtful(precision):
    assert lm.lyapunov(LOST_DIGITS, precision=precision).doubtful
    result = lm.lyapunov(JUMP, precision=precision)
    assert result.period == 2 or verdict(result)[1] == "rounding"


def test_rounding_does_not_double_a_period_before_its_flip():
    result = lm.sweep("logistic", {"r": np.linspace(2.97, 2.9999, 200)}, precision="float32")
    assert ((result.period == 1) | result.doubtful).all() and result.doubtful.mean() < 0.1


def test_chaos_that_loses_its_digits_is_doubtful():
    """With many digits its exponent is 0.384, as the mirrored model gives. In float64 it comes out at 0.53."""
    model = lm.Map.from_dict(all_cases()["replicator"].spec)
    assert verdict(lm.lyapunov(model, params={"a": 45.38258164525494, "b": 0.786897649160869}))[1] == "rounding"
    cycle = lm.lyapunov(model, params={"a": 43.67359272571385, "b": 0.5188287787208727})
    assert cycle.period == 2 or verdict(cycle)[1] == "rounding"


def test_a_cycle_just_past_its_flip_is_no_torus():
    assert lm.lyapunov(BURSTER, transient_time=1000, time=2000).doubtful
    result = lm.lyapunov(BURSTER, transient_time=1000, time=2000, max_steps=10**7)
    assert verdict(result) == ("limit_cycle", "none") and result.period == 2
    assert result.lyapunov[1] == pytest.approx(-9e-5, abs=1e-5)


def test_a_limit_cycle_just_before_its_flip_is_not_doubled():
    model = lm.Map.from_dict(all_cases()["hindmarsh_rose"].spec)
    assert lm.lyapunov(model, params={"b": 2.711468, "I": 4.297122}).period == 1


def test_a_limit_cycle_with_sharp_turns_is_not_tripled():
    """Shifted, the orbit is a sliver beside its size. DOP853 gives the lap a time of 17.535."""
    formulas = Formulas(all_cases()["hastings_powell"].spec)
    shifted = lm.Map.from_dict(variants(formulas)[1].spec(formulas))
    result = lm.lyapunov(shifted, params={"b1": 2.253957342752774, "d2": 0.015307224665437191})
    assert result.period_time == pytest.approx(17.535, abs=0.01)


def test_chaos_that_ends_shortly_before_the_last_step_is_doubtful():
    fading = lm.Map({"x": "where(n < 10800, 4, 2.99)*x*(1 - x)"}, initial={"x": 0.3})
    assert verdict(lm.lyapunov(fading)) == ("chaotic", "weak_chaos")


def test_rest_on_a_line_is_where_the_orbit_goes():
    """Shifted, the state never gets within rounding of zero. DOP853 ends at w = -0.8098."""
    rates = {"x": "Y - (0.2 + 3*w^2)*X", "y": "Z - X", "z": "-0.570055*Y + 0.481885*Z", "w": "X"}
    shifts = {"X": "x - 0.7", "Y": "y + 1.3", "Z": "z - 2.1"}
    result = lm.lyapunov(lm.Flow(rates, initial={"x": 0.7, "y": -1.3 + 1e-9, "z": 2.1, "w": 0}, definitions=shifts))
    assert result.doubtful or result.final[3] == pytest.approx(-0.8098, abs=1e-3)


def test_an_orbit_that_creeps_is_no_circle():
    """It turns by exactly a third, and drifts along a line with no end."""
    creeping = lm.Map(
        {"u": "mod(u + 1/3, 1)", "y": "y + 1e-7/(1 + y^2)", "z": "z/2"}, initial={"u": 0.1, "y": 1, "z": 1}
    )
    assert lm.lyapunov(creeping).doubtful


def test_a_zero_exponent_beside_a_positive_one_raises_no_doubt():
    chain = lm.lyapunov(CHAIN)
    assert verdict(chain) == ("chaotic", "none")
    assert (abs(chain.lyapunov - [0.0407, 0, -0.696]) < 3 * chain.lyapunov_error).all()
    driven = lm.Map({"x": "(3.8 + cos(2*pi*u)/10)*x*(1 - x)", "u": "u + (sqrt(5) - 1)/2"}, initial={"x": 0.3, "u": 0})
    double_pendulum = lm.Flow(
        {
            "a": "u",
            "b": "v",
            "u": "(-3*sin(a) - sin(a - 2*b) - 2*sin(a - b)*(v^2 + u^2*cos(a - b)))/(3 - cos(2*(a - b)))",
            "v": "2*sin(a - b)*(2*u^2 + 2*cos(a) + v^2*cos(a - b))/(3 - cos(2*(a - b)))",
        },
        initial={"a": 2.5, "b": 2, "u": 0, "v": 0},
    )
    published = [lm.Map.from_dict(all_cases()[name].spec) for name in ("NuclearQuadrupole", "BurkeShaw")]
    for model in (driven, double_pendulum, *published):
        assert verdict(lm.lyapunov(model)) == ("chaotic", "none"), model


def test_finite_time_exponents_of_an_orbit_that_would_escape_later():
    linear = lm.Map({"x": "1.1*x", "y": "0.8*y"}, initial={"x": 1, "y": 1})
    result = lm.lyapunov(linear, steps=100, transient=0, finite_time=True)
    assert result.lyapunov.values == pytest.approx(np.log([1.1, 0.8]), abs=1e-3)
    assert result.final[0] == pytest.approx(1.1**100)


@both_precisions
def test_an_angle_need_not_be_wrapped(precision):
    axes = {"w": [0.5, 0.345, 0.618]}
    result = lm.sweep(UNWRAPPED, axes, precision=precision)
    assert list(result.period) == [2, 3, 0] and class_names(result)[2] == "circle" and not result.doubtful.any()
    x, total = np.full(3, 0.1), 0
    for n in range(11_264):
        x = x + np.array(axes["w"]) - 0.8 * np.sin(2 * np.pi * x) / (2 * np.pi)
        total = total + x * (n >= 1024)
    assert result.final[:, 0].values == pytest.approx(x, rel=1e-5 if precision == "float32" else 1e-12)
    assert result["mean"][2, 0] == pytest.approx(total[2] / 10_240, rel=1e-5)
    assert lm.orbit(UNWRAPPED, axes, steps=11_264).x[:, -1].values == pytest.approx(x, rel=1e-12)


@both_precisions
def test_one_angle_may_drive_another(precision):
    standard = lm.Map({"p": "p + k*sin(x)", "x": "x + p + k*sin(x)"}, {"k": 10}, {"p": 0.3, "x": 0.2})
    result = lm.lyapunov(standard, precision=precision)
    assert verdict(result) == ("chaotic", "none") and abs(result.mle - 1.62) < 3 * result.mle_error
    p, x = 7.3, 0.2
    for _ in range(200):
        p += 0.1 * math.sin(x)
        x += p
    regular = lm.orbit(standard, params={"k": 0.1}, initial={"p": 7.3}, steps=200).isel(step=-1)
    assert [regular.p, regular.x] == pytest.approx([p, x], rel=1e-10)


def test_an_angle_of_a_flow_need_not_be_declared():
    rates = {"x": "y", "y": "1.82*cos(p) - (0.01019*y*abs(y) + x)*heaviside(-x) - 1", "p": "1.21"}
    result = lm.lyapunov(lm.Flow(rates, initial={"x": -0.66, "y": -2.88, "p": 0.1}), steps=100_000)  # then it may lock
    assert verdict(result) == ("chaotic", "none") and abs(result.mle - 0.05) < 3 * result.mle_error
    assert result.final[2] == pytest.approx(0.1 + 1.21 * 1200)
    # An overdamped junction turns once in 2 pi/sqrt(I^2 - 1).
    junction = lm.lyapunov(lm.Flow({"u": "2 - sin(u)", "v": "sin(u) - v"}, initial={"u": 0, "v": 0}, step=0.01))
    assert junction.period == 1 and junction.period_time == pytest.approx(2 * math.pi / math.sqrt(3), rel=1e-8)
    assert abs(junction.final[0] - 1200 * math.sqrt(3)) < math.pi


@pytest.mark.parametrize("equation", ["2*x + sin(x)", "x + 1 + sin(x)/x", "x + 2 + sin(x)*heaviside(1e4 - x)"])
def test_equations_that_do_not_repeat_have_no_angle(equation):
    result = lm.lyapunov(lm.Map({"x": equation}, initial={"x": 1}))
    assert result.doubtful or class_names(result) == "diverged"


def test_the_reason_is_zero_exactly_where_a_cell_is_sure():
    result = lm.sweep("leslie_gower", {"r": np.linspace(2, 3.5, 30), "s": np.linspace(0.5, 2.5, 30)})
    assert ((result.doubt_reason > 0) == result.doubtful).all() and len(np.unique(result.doubt_reason)) > 3


def in_logarithms(r):
    return lm.Map({"u": f"u + {r}*(1 - exp(u))"}, initial={"u": -1})


@pytest.mark.parametrize(
    ("reason", "advice", "model", "options", "mended"),
    [
        ("weak_chaos", "max_steps=400000", "logistic", {"params": {"r": 3.5701}}, None),
        ("second_exponent", "max_steps=400000", MEMORY, {"params": {"m": 0.1, "k": 1.845}}, None),
        ("no_recurrence", "max_steps=", BURSTER, {"transient_time": 1000, "time": 2000}, None),
        (
            "slow_convergence",
            "max_steps=400000",
            lm.Map({"x": "x - (x - 1)/200"}, initial={"x": 9}),
            {"transient": 0, "steps": 200, "zero_tolerance": 1e-4},
            None,
        ),
        ("growing", "max_steps=400000", lm.Map({"x": "x*exp((1 - x)/2000)"}, initial={"x": 1e-4}), {}, None),
        (
            "dwindling",
            "max_steps=400000",
            lm.Map({"x": "3.9*x*(1 - x)", "y": "0.9993*y"}, initial={"x": 0.3, "y": 1}, populations=True),
            {},
            None,
        ),
        (
            "underflow",
            "logarithms",
            lm.Map({"x": "x*exp(8.5*(1 - x))"}, initial={"x": 0.2}, populations=True),
            {},
            (in_logarithms(8.5), {"steps": 10**6}),
        ),
        (
            "underflow",
            "precision='float64'",
            lm.Map({"x": "x*exp(6*(1 - x))"}, initial={"x": 0.2}, populations=True),
            {"precision": "float32"},
            (None, {"precision": "float64"}),
        ),
        ("repelling_set", "Move the start", PATCHES, {}, (None, {"initial": {"y": 0.5000001}})),
        (
            "repelling_set",
            "move a parameter",
            lm.Map({"x": "a*min(x, 1 - x)"}, {"a": 2}, {"x": 0.3}),
            {},
            (None, {"params": {"a": 1.9999}}),
        ),
        ("rounding", "off the jump", JUMP, {}, (None, {"params": {"c": 0.34}})),
        (
            "rounding",
            "small difference",
            LOST_DIGITS,
            {},
            (
                lm.Map(
                    {"y": "y*B/((1 - y)*A + y*B)"},
                    initial={"y": 0.8},
                    definitions={"A": "exp(84*y)", "B": "exp(21*(1 - y))"},
                ),
                {},
            ),
        ),
        (
            "no_derivative",
            "Move the start",
            lm.Map({"x": "mod(3.7*x + sqrt(abs(x - 0.25)), 1)"}, initial={"x": 0.25}),
            {"transient": 0},
            (None, {"initial": {"x": 0.2501}}),
        ),
    ],
)
def test_following_the_advice_helps(caplog, reason, advice, model, options, mended):
    with caplog.at_level(logging.WARNING, "lyapmap"):
        assert verdict(lm.lyapunov(model, **options))[1] == reason
    (message,) = caplog.messages
    other, changes = mended or (None, {"max_steps": int(re.search(r"max_steps=(\d+)", message)[1])})
    assert advice in message and not lm.lyapunov(other or model, **options | changes).doubtful


def test_following_the_advice_on_the_step_helps(caplog):
    fast = lm.Flow({"x": "10*y", "y": "10*((1 - x^2)*y - x)"}, initial={"x": 1, "y": 0}, step=0.04)
    assert verdict(lm.lyapunov(fast))[1] == "step_error"
    assert not lm.lyapunov(fast.with_step(re.search(r"Try a step of (\S+)", caplog.text)[1])).doubtful
