"""The Hopf normal form rests for m < 0, and else has a circle of radius sqrt(m) that takes the time 2 pi/w."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm

import lyapmap as lm
from tests.plots.orbits.test_coexistence_plots import shown

RATES = {"x": "m*x - w*y - x*(x^2 + y^2)", "y": "w*x + m*y - y*(x^2 + y^2)"}
HOPF = lm.Flow(RATES, {"m": 1, "w": 1}, {"x": 1, "y": 0}, step=0.02, name="hopf")
DRIVEN = lm.Flow({"x": "-x + cos(w*t)"}, {"w": 1}, {"x": 0}, step=0.05)


def test_planes_say_what_is_counted_and_in_which_units():
    plane = lm.sweep(HOPF, {"m": [-1, 1], "w": [1, 2]}, time=100, transient_time=50, maxima_of="y")
    ax = lm.plot(plane, "period")
    assert ax.get_title() == "maxima of $y$ per cycle" and ax.figure.get_suptitle() == "hopf: time step 0.02"
    assert [shown(ax, m, 1) for m in (-1, 1)] == ["equilibrium", "1"]
    assert shown(lm.plot(plane, "spectrum_class"), 1, 1) == "limit cycle"
    assert lm.plot(plane, "mle").figure.axes[1].get_ylabel().endswith("per unit of time")
    assert lm.plot(plane, "period_time").images[0].get_array().compressed() == pytest.approx([2 * np.pi, np.pi])
    assert isinstance(lm.plot(plane, "step_error").images[0].norm, LogNorm)
    assert lm.plot(plane.sel(w=1), "step_error").get_yscale() == "log"
    with pytest.raises(lm.InputError, match="limits must be positive"):
        lm.plot(plane, "step_error", limits=(0, 1))


def test_an_orbit_is_a_line_over_time():
    orbit = lm.orbit(HOPF, time=60)
    (path,), (x, _) = (ax.lines for ax in lm.plot(orbit).axes)
    assert path.get_linestyle() == x.get_linestyle() == "-" and np.hypot(*path.get_data()) == pytest.approx(1)
    assert x.get_xdata()[-1] == pytest.approx(60) and x.get_ydata() == pytest.approx(np.cos(x.get_xdata()), abs=1e-5)
    with pytest.raises(lm.InputError, match="hopf is a flow"):
        lm.plot(orbit, "cobweb")


def test_forced_orbits_have_their_own_times():
    orbits = lm.orbit(DRIVEN, {"w": [1, 3]}, transient_time=30, time=10)
    for ax, w in zip(lm.plot(orbits, "series").axes, (1, 3), strict=True):
        t, x = ax.lines[0].get_data()
        assert x == pytest.approx((np.cos(w * t) + w * np.sin(w * t)) / (1 + w**2), abs=1e-5)
    x, rate = lm.plot(orbits.sel(w=1), "portrait").lines[0].get_data()
    assert np.hypot(x, rate)[1:-1] == pytest.approx(np.sqrt(0.5), abs=1e-3)


def test_diagrams_say_which_points_they_show():
    labels = [
        lm.plot(lm.orbit_diagram(flow, {"w": [1, 2]}, time=50, transient_time=50, points=5), "x").get_ylabel()
        for flow in (HOPF, DRIVEN)
    ]
    assert labels == ["maxima of $x$", "$x$, stroboscopic section"]


def test_basins_show_the_time_of_the_flow():
    # At m = -1, r^2/(1 + r^2) decays as exp(-2 t), and the size of the starts is 1.
    basins = lm.basins(HOPF, {"x": [0.5, 1], "y": [0, 1]}, params={"m": -1}, time=50, transient_time=50)
    ax = lm.plot(basins)
    assert ax.figure.axes[1].get_ylabel() == "time to reach the attractor"
    assert ax.images[0].get_array()[0].tolist() == pytest.approx(np.log(np.array([0.2, 0.5]) / 1e-6) / 2, abs=0.03)
    with pytest.raises(lm.InputError, match="only under periodic forcing"):
        lm.plot(basins, "phase")


def test_the_mle_plane_shows_the_first_exponent_that_is_not_zero():
    """The cycle of radius 1 attracts at the rate 2 a."""
    equations = {"x": "a*x*(1 - x^2 - y^2) - w*y", "y": "a*y*(1 - x^2 - y^2) + w*x"}
    model = lm.Flow(equations, {"a": 1, "w": 1}, {"x": 0.5, "y": 0})
    ax = lm.plot(lm.sweep(model, {"a": [0.2, 0.4, 0.6], "w": [1, 2]}, time=200), "mle")
    np.testing.assert_allclose(ax.images[0].get_array(), [[-0.4, -0.8, -1.2]] * 2, atol=1e-5)


def test_only_the_maxima_above_a_level_count():
    """On the unit circle z follows cos(3 t) + cos(t)/2, whose three maxima are near 1.5, 0.76 and 0.76."""
    equations = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x", "z": "40*(4*x^3 - 2.5*x - z)"}
    model = lm.Flow(equations, initial={"x": 0.5, "y": 0, "z": 0})
    periods = [lm.lyapunov(model, maxima_of="z", maxima_above=level).period for level in (None, 0.5, 1, 2)]
    assert periods == [3, 3, 1, 0]
