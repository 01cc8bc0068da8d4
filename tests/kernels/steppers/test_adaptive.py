"""A flow's own steps and its own time scale, against closed forms, published values and SciPy's integrator."""

import json
import logging
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lyapmap as lm
from lyapmap.kernels.steppers.tsitouras import BULGE, ERROR, NODES, STAGES
from tests.cases import ROTOR, assert_same_bits, verdict

LORENZ = lm.Flow(
    {"x": "k*s*(y - x)", "y": "k*(x*(r - z) - y)", "z": "k*(x*y - b*z)"},
    {"s": 10, "r": 28, "b": "8/3", "k": 1},
    {"x": 0, "y": 10, "z": 0},
)
BURSTER = lm.Flow(
    {"x": "y - x^3 + 3*x^2 - z + I", "y": "1 - 5*x^2 - y", "z": "eps*(4*(x + 1.6) - z)"},
    {"I": 2, "eps": 0.001},
    {"x": -1, "y": -5, "z": 2},
)
OREGONATOR = lm.Flow(
    {"x": "s*(y - x*y + x - q*x^2)", "y": "(z - y - x*y)/s", "z": "0.161*(x - z)"},
    {"s": 77.27, "q": 8.375e-6},
    dict.fromkeys("xyz", 1),
)


def changed(flow, **table):
    return lm.Flow.from_dict(flow.to_dict() | {"flow": table})


def test_the_pair_has_its_orders():
    c, a = np.array([0, *NODES]), np.array([[*row, *[0] * (7 - len(row))] for row in [(), *STAGES]])
    trees = [(c**0, 1, 1), (c, 2, 2), (c**2, 3, 3), (a @ c, 3, 6), (c**3, 4, 4), (c * (a @ c), 4, 8)]
    trees += [(a @ c**2, 4, 12), (a @ a @ c, 4, 24), (c**4, 5, 5), (c**2 * (a @ c), 5, 10), ((a @ c) ** 2, 5, 20)]
    trees += [(c * (a @ c**2), 5, 15), (a @ c**3, 5, 20), (c * (a @ a @ c), 5, 30), (a @ (c * (a @ c)), 5, 40)]
    trees += [(a @ a @ c**2, 5, 60), (a @ a @ a @ c, 5, 120)]
    middle = a[-1] / 2 + (np.eye(7)[0] - np.eye(7)[6]) / 8 + np.array(BULGE) / 16
    assert a.sum(1) == pytest.approx(c, abs=1e-14)
    for terms, order, density in trees:
        assert a[-1] @ terms == pytest.approx(1 / density, abs=1e-14)
        if order < 5:
            assert (np.dot(ERROR, terms), middle @ terms) == pytest.approx((0, 0.5**order / density), abs=1e-14)


def test_the_tolerance_sets_the_error_of_state_and_tangents():
    def both(t, joined):
        (x, y, z), frame = joined[:3], joined[3:].reshape(3, 3)
        slopes = np.array([[-10, 10, 0], [28 - z, -1, -x], [y, x, -8 / 3]])
        return np.append([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], slopes @ frame)

    exact = solve_ivp(both, (0, 2), [0, 10, 0, *np.eye(3).ravel()], "DOP853", rtol=1e-13, atol=1e-13).y[:3, -1]
    runs = [
        lm.lyapunov(changed(LORENZ, step=0.25, tolerance=tolerance), transient=0, steps=8, finite_time=True)
        for tolerance in (1e-4, 1e-7, 1e-10, 1e-13)
    ]
    for run, tolerance in zip(runs, (1e-4, 1e-7, 1e-10), strict=False):
        assert tolerance / 1e3 < np.abs(run.final / exact - 1).max() < 3 * tolerance
        assert np.abs(run.lyapunov - runs[-1].lyapunov).max() < 3 * tolerance
        assert tolerance / 100 < run.step_error <= tolerance
    assert runs[-1].lyapunov.sum() == pytest.approx(-41 / 3, rel=1e-12)


def test_the_tangents_are_controlled_where_the_state_rests():
    result = lm.lyapunov(LORENZ, initial={"y": 0}, transient=2000, steps=500, finite_time=True)
    root = math.sqrt(81 + 40 * 28) / 2
    assert result.lyapunov.values == pytest.approx([root - 5.5, -8 / 3, -root - 5.5], rel=1e-6)


def test_any_unit_of_time_gives_the_same_exponents_and_the_result_says_what_was_used():
    result = lm.sweep(LORENZ, {"k": [1e-9, 1 / 86400, 1, 1e6, 1e12]})
    assert (result.spectrum_class == 5).all() and not result.doubtful.any()
    assert (abs(result.mle / result.k - 0.9056) < 3.5 * result.mle_error / result.k).all()
    assert (result.mle_error / result.k < 0.02).all()
    assert (abs(np.log(result.time_step * result.k / 0.01)) < 1).all()
    assert (result.attrs["time_step"], result.attrs["steps"]) == (result.time_step[2], 100_000)


@pytest.mark.parametrize("k", [1e-5, 1, 1e6])
def test_given_times_suit_any_unit(k):
    result = lm.lyapunov(LORENZ, params={"k": k, "r": 160}, time=300 / k)
    assert verdict(result) == ("limit_cycle", "none") and result.period_time * k == pytest.approx(1.152949, rel=1e-6)
    lengths = [result.attrs[name] * result.attrs["time_step"] * k for name in ("transient", "steps")]
    assert lengths == pytest.approx([300, 300])


def test_steps_without_a_step_still_count_hundredths():
    circle = lm.lyapunov(ROTOR, params={"m": 1, "w": 2}, initial={"x": 1, "y": 0}, transient=70, steps=130)
    assert circle.final.values[:2] == pytest.approx([math.cos(4), math.sin(4)], abs=1e-6)
    assert lm.orbit(ROTOR, steps=7).time.values == pytest.approx(np.arange(8) / 100) and ROTOR.step == 0.01
    assert lm.lyapunov(ROTOR, time=20, transient_time=5, max_steps=6000).attrs["steps"] == 2000


def test_a_transient_time_alone_is_the_least_transient():
    result = lm.lyapunov(LORENZ, transient_time=1234)
    assert 1234 <= result.attrs["transient"] * result.attrs["time_step"] < 2000


@pytest.mark.parametrize("lengths", [{}, {"time": 40}, {"steps": 9000}])
def test_a_cell_has_the_same_bits_alone_in_a_store_and_from_its_attributes(lengths, tmp_path):
    axes = {"r": np.linspace(10, 200, 21), "k": [1, 3]}
    whole = lm.sweep(LORENZ, axes, **lengths)
    assert_same_bits(lm.sweep(LORENZ, axes, store=tmp_path / "s", tile=5, threads=1, **lengths).load(), whole)
    assert_same_bits(lm.resume(tmp_path / "s").load(), whole)
    assert_same_bits(lm.sweep(LORENZ, axes, **json.loads(whole.attrs["settings"])), whole)
    assert_same_bits(lm.lyapunov(LORENZ, params={"r": 29, "k": 3}, **lengths), whole.sel(r=29, k=3, drop=True))
    with pytest.raises(lm.StoreError, match="holds another sweep"):
        lm.sweep(LORENZ, axes, store=tmp_path / "s", **lengths, transient_time=3000)


@pytest.mark.parametrize("precision", ["mixed", "float32"])
def test_other_precisions(precision):
    result = lm.sweep(LORENZ, {"r": [10, 28, 160]}, precision=precision)
    assert result.spectrum_class.values.tolist() == [2, 5, 11] and not result.doubtful.any()
    assert result.mle[1] == pytest.approx(0.9056, abs=0.04)


@pytest.mark.parametrize("table", [{}, {"step": 0.01}])
def test_long_bursts_get_their_period(table):
    lengths = {"transient_time": 5000, "time": 10_000} if table else {}
    result = lm.lyapunov(changed(BURSTER, **table), maxima_above=0, **lengths)
    assert verdict(result) == ("limit_cycle", "none") and result.period == 9

    def spike(t, state):
        return state[0]

    def rates(t, state):
        x, y, z = state
        return y - x**3 + 3 * x**2 - z + 2, 1 - 5 * x**2 - y, 0.001 * (4 * (x + 1.6) - z)

    lap = solve_ivp(rates, (0, result.period_time.item()), result.final, "LSODA", rtol=1e-11, atol=1e-11, events=spike)
    assert lap.y[:, -1] == pytest.approx(result.final.values, abs=1e-5) and len(lap.t_events[0]) == 18


def test_slower_bursts_need_no_step():
    result = lm.sweep(BURSTER, {"I": [1.5, 2, 2.8]}, params={"eps": 0.005})
    assert (result.spectrum_class == 11).all() and not result.doubtful.any() and (result.period > 1).all()


def test_stiffness_is_doubt_and_never_an_escape(caplog):
    with caplog.at_level(logging.WARNING, "lyapmap"):
        assert verdict(lm.lyapunov(OREGONATOR)) == ("unresolved", "stiffness")
    assert "stiff" in caplog.text
    plane = lm.sweep(OREGONATOR, {"s": np.geomspace(10, 1000, 6), "q": np.geomspace(1e-9, 1e-5, 5)})
    assert ((plane.doubt_reason == 12) | (plane.period == 1)).all() and (plane.spectrum_class != 9).all()
    assert verdict(lm.lyapunov(OREGONATOR.with_step(0.01))) == ("diverged", "step_error")


def test_a_stiff_flow_that_barely_moves_in_its_run_is_told_so():
    relaxing = lm.Flow({"x": "y", "y": "mu*(1 - x^2)*y - x"}, {"mu": 1}, {"x": 2, "y": 0})
    result = lm.sweep(relaxing, {"mu": [100, 1e3, 1e5]})
    assert result.doubt_reason.values.tolist() == [0, 12, 12]
    assert result.period_time[0] == pytest.approx(162.837, abs=1e-3)


def test_a_unit_that_is_far_too_long_ends_in_doubt_and_not_in_a_hang():
    assert verdict(lm.lyapunov(LORENZ, params={"k": 1e9}, steps=10**6)) == ("unresolved", "stiffness")


def test_an_escape_that_grows_ever_faster_is_still_an_escape():
    rossler = changed(lm.load_model("rossler"))
    result = lm.sweep(rossler, {"a": [0.45, 0.6, 0.8], "c": [3, 9]})
    assert (result.spectrum_class == 9).all() and not result.doubtful.any()


@pytest.mark.parametrize(
    ("rate", "kind"), [("x^2", "diverged"), ("0*x", "neutral_cycle"), ("1/(1 + exp(-x)) - 0.5 - x", "node")]
)
def test_a_blow_up_no_time_scale_at_all_and_rates_that_end_in_rounding(rate, kind):
    assert verdict(lm.lyapunov(lm.Flow({"x": rate}, initial={"x": 1}))) == (kind, "none")


def test_a_fixed_step_that_decides_the_class_is_in_doubt():
    axes = {"r": [28, 160, 180.98]}
    assert lm.sweep(LORENZ, axes).period.values.tolist() == [0, 3, 10]
    fixed = lm.sweep(LORENZ.with_step(0.01), axes)
    assert fixed.spectrum_class[2] == 5 and fixed.doubt_reason.values.tolist() == [0, 0, 11]


def test_a_step_that_throws_an_orbit_onto_an_equilibrium_is_blamed():
    flat_outside = lm.Flow({"x": "-400*y*exp(-x^2 - y^2)", "y": "400*x*exp(-x^2 - y^2)"}, initial={"x": 1, "y": 0})
    assert lm.lyapunov(flat_outside).period_time == pytest.approx(2 * math.pi * math.e / 400, rel=1e-4)
    assert verdict(lm.lyapunov(flat_outside.with_step(0.5)))[1] == "step_error"
