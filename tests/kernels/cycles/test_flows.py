"""Flows against closed forms, published values and SciPy's integrator."""

import logging
import math

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy.integrate import solve_ivp

import lyapmap as lm
from tests.cases import HOPF, VAN_DER_POL, assert_same_bits, class_names, default_plane
from tests.plain_maps import PLAIN_FLOWS

FORCED = lm.Flow({"x": "-x + cos(w*t)"}, {"w": 1}, {"x": 0}, step=0.03)


def by_scipy(name, start, time, lap):
    """The exponents from a plain QR after each `lap` of time, with a Jacobian by complex steps."""
    rates, size = PLAIN_FLOWS[name], len(start)

    def both(t, joined):
        state, frame = joined[:size], joined[size:].reshape(size, size)
        return np.append(rates(t, *state), np.imag(rates(t, *(state[:, None] + 1e-30j * frame))) * 1e30)

    state, frame, logs = np.array(start), np.eye(size), []
    for begin in np.arange(0, time, lap):
        end = solve_ivp(both, (begin, begin + lap), np.append(state, frame), "DOP853", rtol=1e-8, atol=1e-11).y[:, -1]
        state, (frame, upper) = end[:size], np.linalg.qr(end[size:].reshape(size, size))
        logs.append(np.log(abs(np.diag(upper))) / lap)
    return np.array(logs)


@pytest.mark.parametrize(
    ("name", "exponents", "dimension"),  # Sprott (2003)
    [("lorenz", [0.9056, 0, -14.5723], 2.062), ("rossler", [0.0714, 0, -5.3943], 2.013)],
)
def test_published_spectra(name, exponents, dimension):
    result = lm.lyapunov(name, time=40_000)
    assert class_names(result) == "chaotic" and not result.doubtful and result.period == 0
    assert result.lyapunov.values == pytest.approx(exponents, abs=0.004)
    assert result.kaplan_yorke == pytest.approx(dimension, abs=0.001) and np.isnan(result.period_time)


@pytest.mark.parametrize(
    ("name", "params"), [("rossler", {"c": 3.5}), ("hastings_powell", {"b1": 2.2}), ("duffing", {"gamma": 0.29})]
)
def test_limit_cycles_against_scipy(name, params):
    result = lm.lyapunov(name, params=params, transient=0, steps=120 * 105 * 4)  # whole periods of the forcing
    lap = float(result.period_time)
    logs = by_scipy(name, result.final.values, 24 * lap - 1e-6, lap / 4)
    assert class_names(result) == "limit_cycle" and not result.doubtful
    assert result.lyapunov.values == pytest.approx(np.sort(logs[-16:].mean(0))[::-1], abs=1e-4)


def test_the_exponents_of_a_chaotic_stretch_against_scipy():
    start = lm.orbit("lorenz", transient_time=20, steps=1).to_dataarray().values[:, 0]
    initial = dict(zip("xyz", start, strict=True))
    finer = lm.load_model("lorenz").with_step(0.001)
    result = lm.lyapunov(finer, initial=initial, transient_time=2, time=4, finite_time=True).lyapunov.values
    expected = by_scipy("lorenz", start, 6, 0.25)[8:].mean(0)
    # In so short a time, only the leading plane forgets how the vectors began.
    assert [result[:2].sum(), result[2]] == pytest.approx([expected[:2].sum(), expected[2]], abs=1e-5)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_period_doubling_counts_maxima(precision):
    result = lm.sweep("rossler", {"c": [2.5, 3.5, 4]}, precision=precision)
    assert list(result.period) == [1, 2, 4] and set(class_names(result)) == {"limit_cycle"}
    assert (result.mle == 0).all() and (result.kaplan_yorke == 1).all()
    # `max` is taken at the steps, which may miss the peak by 6e-4 at the default step and 4e-5 at this one.
    fine = lm.lyapunov(lm.load_model("rossler").with_step(0.005), params={"c": 3.5}, precision=precision)
    assert fine["max"].values[0] == pytest.approx(7.0684, abs=1e-4)


def test_the_counted_variable_can_be_chosen():
    doubled = lm.Flow({**HOPF.equations, "z": "x^2 - z"}, HOPF.params, {**HOPF.initial, "z": 0})
    assert [lm.lyapunov(doubled, maxima_of=name).period for name in (None, "y", "z")] == [1, 1, 2]


def test_van_der_pol():
    result = lm.lyapunov(VAN_DER_POL)
    assert result.period_time == pytest.approx(6.66328686, abs=1e-7)
    assert result.lyapunov.values == pytest.approx([0, -1.06], abs=1e-3)


def test_either_side_of_a_hopf_point():
    m = np.array([-0.5, -1e-3, 1e-3, 0.5])
    result = lm.sweep(HOPF, {"m": m})
    assert list(class_names(result)) == ["focus", "focus", "limit_cycle", "limit_cycle"] and not result.doubtful.any()
    assert pytest.approx(np.where(m < 0, [m, m], [0 * m, -2 * m]), abs=1e-7) == result.lyapunov.values.T
    assert result["max"].values[:, 0] == pytest.approx(np.sqrt(m.clip(0)), abs=1e-6)
    assert result.period_time.values == pytest.approx([np.nan, np.nan, math.tau, math.tau], nan_ok=True)


@pytest.mark.parametrize(
    ("equations", "start", "expected", "exponents"),
    [
        ({"x": "x*(1 - x)"}, [0.1], "node", [-1]),
        ({"x": "x^2"}, [1], "diverged", [np.nan]),
        ({"x": "x", "y": "-y"}, [0, 1], "unstable_cycle", [1, -1]),
        ({"x": "x*(1 - y)", "y": "y*(x - 1)"}, [2, 1], "neutral_cycle", [0, 0]),
        ({"x": "-x + cos(t) + cos(sqrt(2)*t)"}, [1], "node", [-1]),
        (
            {**HOPF.equations, "u": "u - sqrt(2)*v - u*(u^2 + v^2)", "v": "sqrt(2)*u + v - v*(u^2 + v^2)"},
            [1, 0, 1, 0],
            "torus",
            [0, 0, -2, -2],
        ),
    ],
)
def test_other_classes(equations, start, expected, exponents):
    result = lm.lyapunov(lm.Flow(equations, {"m": 1}, dict(zip(equations, start, strict=True))))
    assert class_names(result) == expected and result.doubtful == (expected == "unstable_cycle")
    assert result.lyapunov.values == pytest.approx(exponents, abs=2e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("c", "a"), [(4.015748031496063, 0.19173228346456694), (8.299212598425196, 0.08070866141732283)]
)
def test_a_slow_approach_to_a_flip_is_no_sure_torus(c, a):
    """Both exponents are within their errors of zero, and only the area gives the limit cycle away."""
    short, long = (lm.lyapunov("rossler", params={"c": c, "a": a}, max_steps=steps) for steps in (None, 3_000_000))
    assert short.period == long.period if class_names(short) == "limit_cycle" else short.doubtful
    assert class_names(long) == "limit_cycle" and not long.doubtful


def test_a_lost_predator_has_its_invasion_rate():
    result = lm.lyapunov("hastings_powell", params={"b1": 1, "d2": 0.05})
    x = 0.4 / (5 - 0.4)
    y = (1 - x) * (1 + x) / 5
    assert list(result.extinct) == [False, False, True] and class_names(result) == "focus"
    assert result.invasion_rate.values[2] == pytest.approx(0.1 * y / (1 + 2 * y) - 0.05, abs=1e-6)


def test_forcing_periods_are_counted():
    gamma = np.array([0.2, 0.28, 0.29, 0.37, 0.65])
    result = lm.sweep("duffing", {"gamma": gamma}, transient=0, steps=1200 * 105)  # it ends on a whole period

    def rates(t, state):
        x, y = state.reshape(2, -1)
        return np.append(y, x - x**3 - 0.3 * y + gamma * np.cos(1.2 * t))

    times = np.arange(7) * math.tau / 1.2
    section = solve_ivp(rates, times[[0, -1]], result.final.values.T.ravel(), t_eval=times, rtol=1e-9, atol=1e-9).y[:5]
    assert list(result.period) == list((abs(section[:, 1:] - section[:, :1]) < 1e-4).argmax(1) + 1) == [1, 2, 4, 5, 2]
    assert result.lyapunov.sum("exponent").values == pytest.approx(-0.3, abs=1e-5)
    w = np.array([0.3, 1, 7])
    linear = lm.sweep(FORCED, {"w": w})
    assert linear.period_time.values == pytest.approx(math.tau / w, rel=1e-12)
    assert (abs(linear["max"].values[:, 0] * np.hypot(1, w) - 1) < (0.03 * w) ** 2 / 8).all()  # it falls between steps


@pytest.mark.parametrize(
    ("model", "step"),
    [
        (lm.load_model("lorenz"), 0.13),  # it would read `focus`
        (lm.load_model("lorenz"), 0.2),  # and this `diverged`
        (lm.Flow({"x": "x*(1 - x)"}, initial={"x": 0.1}), 3.2),  # the method comes to rest where the flow does not
        (FORCED, 3),
    ],
)
def test_a_step_that_is_too_large_is_doubtful_and_gets_advice(model, step, caplog):
    with caplog.at_level(logging.WARNING, "lyapmap"):
        assert not lm.lyapunov(model).doubtful and not caplog.text
        assert lm.lyapunov(model.with_step(step)).doubtful
    advised = float(caplog.text.split("Try a step of ")[1].split()[0])
    assert lm.lyapunov(model.with_step(advised)).step_error <= 1e-3


def test_time_and_steps_say_the_same():
    by_time = lm.lyapunov("rossler", transient_time=7, time="3*10")
    assert_same_bits(by_time, lm.lyapunov("rossler", transient=350, steps=1500))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("henon", {"time": 5}, "time is for flows"),
        ("henon", {"maxima_of": "x"}, "counts steps"),
        ("henon", {"variables": ["period_time"]}, "is for flows"),
        ("duffing", {"maxima_of": "x"}, "counts forcing periods"),
        ("rossler", {"maxima_of": "w"}, "no variable 'w'"),
        ("rossler", {"time": 5, "steps": 5}, "give one of them"),
        ("rossler", {"time": 0}, "must be positive"),
        ("rossler", {"transient_time": 1e300}, "more than"),
        ("rossler", {"variables": ["rotation_number"]}, "is for maps"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(lm.InputError, match=message):
        lm.lyapunov(model, **options)


def test_stores_and_clusters_give_the_same_bits(tmp_path):
    axes, options = default_plane("rossler", 7, 5), {"transient_time": 200, "time": 200, "maxima_of": "y"}
    expected, store = lm.sweep("rossler", axes, **options), tmp_path / "plane.zarr"
    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster, Client(cluster) as client:
        assert_same_bits(lm.sweep("rossler", axes, store=store, tile=3, client=client, **options).load(), expected)
    assert_same_bits(lm.resume(store).load(), expected)
    with pytest.raises(lm.StoreError, match=r"the time step: 0.02 there, 0.01 here"):
        lm.sweep(lm.load_model("rossler").with_step(0.01), axes, store=store, **options)


def test_following_shows_the_hysteresis_of_a_fold():
    cusp = lm.Flow({"x": "a + x - x^3"}, {"a": 0}, {"x": 0.1})
    up, down = (lm.sweep(cusp, {"a": np.linspace(-1, 1, 21)}, follow=way).final[:, 0] for way in ("up", "down"))
    assert ((up * down < 0) == (abs(up.a) < 2 / 27**0.5)).all()
