import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lyapmap as lm
from tests.cases import HOPF, class_names
from tests.plain_maps import PLAIN_FLOWS

# Circles of the radii 1 and 3 attract, and that of the radius 2 parts their basins.
RINGS = lm.Flow(
    {"x": "g*x - y", "y": "x + g*y"},
    definitions={"r": "sqrt(x^2 + y^2)", "g": "-(r - 1)*(r - 2)*(r - 3)/(1 + r^3)"},
    step=0.03,
)


def levels(diagram, variable, **where):
    column = diagram.sel(variable=variable, **where)
    return column.level.values[column.density.values > 0]


@pytest.mark.parametrize(("name", "params"), [("lorenz", {}), ("duffing", {"gamma": 0.29})])
def test_an_orbit_runs_over_time(name, params):
    model = lm.load_model(name)
    orbit = lm.orbit(model.with_step(0.001), params=params, transient_time=1, time=4)
    start, times = list(map(float, model.initial.values())), orbit.time.values
    expected = solve_ivp(lambda t, x: PLAIN_FLOWS[name](t, *x), (0, 6), start, t_eval=times, rtol=1e-11, atol=1e-11)
    assert times[[0, -1]] == pytest.approx([1, 5], abs=1e-3)
    assert orbit.to_dataarray().values == pytest.approx(expected.y, abs=1e-6)


def test_the_method_has_the_fourth_order():
    decay = lm.Flow({"x": "-x^2"}, initial={"x": 1})
    errors = [float(lm.orbit(decay.with_step(step), time=1).x[-1]) - 0.5 for step in (0.05, 0.025)]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)


def test_each_forcing_period_has_its_own_times():
    orbit = lm.orbit(lm.Flow({"x": "cos(w*t)"}, {"w": 1}, {"x": 0}), {"w": [1, 2.5]}, steps=900)
    assert orbit.time.dims == ("w", "step") and abs(orbit.x - np.sin(orbit.w * orbit.time) / orbit.w).max() < 1e-8


def test_a_diagram_shows_maxima():
    diagram = lm.orbit_diagram("rossler", {"c": [2.5, 3.5]}, bins=4000, limits={"x": (4, 8)}, points=40)
    assert levels(diagram, "x", c=3.5) == pytest.approx([4.9732, 7.0684], abs=1e-3)
    assert (diagram.density.sum("bin") == 40).all()
    at_rest = lm.orbit_diagram(HOPF, {"m": [-1, 0.25, 4]}, bins=3000, limits={"x": (-0.5005, 2.4995)}, points=20)
    assert [levels(at_rest, "x", m=m).item() for m in (-1, 0.25, 4)] == pytest.approx([0, 0.5, 2], abs=1e-3)


def test_a_forced_diagram_shows_the_section():
    forced = lm.Flow({"x": "-x + cos(w*t)"}, {"w": 1}, {"x": 0})
    diagram = lm.orbit_diagram(forced, {"w": [0.7, 2.2]}, bins=5000, limits={"x": (0, 1)}, points=9)
    assert [levels(diagram, "x", w=w).item() for w in (0.7, 2.2)] == pytest.approx([1 / 1.49, 1 / 5.84], abs=2e-4)


def test_basins_of_equilibria_with_their_times():
    x = np.array([-2, -0.1, 0.01, 0.5])
    result = lm.basins(lm.Flow({"x": "x - x^3"}), {"x": x})
    assert list(result.kind) == ["node"] * 2 and result["mean"].values[result.attractor, 0] == pytest.approx(np.sign(x))
    assert result.time.values == pytest.approx(np.log(abs(1 / x**2 - 1) / 2e-3) / 2, abs=0.02)


def test_basins_of_limit_cycles():
    axis = np.linspace(-3.5, 3.5, 14)
    result = lm.basins(RINGS, {"x": axis, "y": axis})
    assert list(result.kind) == ["limit_cycle"] * 2 and result.period_time.values == pytest.approx(math.tau)
    radii = result["max"].values[result.attractor, 0]
    assert radii == pytest.approx(np.where(np.hypot(axis[:, None], axis) < 2, 1, 3), rel=0.03**2 / 8)
    assert (result.phase == -1).all() and (result.time >= 0).all()


def test_basins_under_forcing_have_phases():
    axes = {"x": np.linspace(-1.5, 1.5, 10), "y": np.linspace(-0.6, 0.6, 8)}
    result = lm.basins("duffing", axes, params={"gamma": 0.28})
    assert list(result.period) == [2, 2] and set(np.unique(result.phase)) == {0, 1}
    assert result["mean"].sum("label").values == pytest.approx(0, abs=1e-6)  # the two wells are mirror images


def test_coexisting_attractors():
    assert lm.multistability(RINGS, {}, {"x": (-3.5, 3.5), "y": (-3.5, 3.5)}).attractors == 2
    # Just below the subcritical Hopf point at r = 470/19, the strange attractor stands beside both equilibria.
    starts = {"x": (-12, 12), "y": (-12, 12), "z": (18, 28)}
    result = lm.multistability("lorenz", {"r": [0.5, 10, 24.4, 28]}, starts, samples=96)
    assert list(result.attractors) == [1, 2, 3, 1]
    assert sorted(class_names(result)[2, :3]) == ["chaotic", "focus", "focus"]


def test_many_starts_get_advice_on_the_step(caplog):
    coarse = lm.Flow({"x": "x - x^3"}, step=1.2)
    assert lm.multistability(coarse, {}, {"x": (-1, 1)}).doubtful_share == 1
    assert list(lm.basins(coarse, {"x": [-0.5, 0.5]}).kind) == ["undecided"]
    assert caplog.text.count("Try a step of") == 2
