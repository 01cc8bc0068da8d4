"""Flows on a circle, a cylinder or a torus."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lyapmap as lm
from tests.cases import class_names

TURNING = {"theta": "2*pi"}
ADLER = lm.Flow({"theta": "w - sin(theta)"}, {"w": 2}, {"theta": 0.3}, angles=TURNING)
JUNCTION = lm.Flow(
    {"theta": "v", "v": "I - v/5 - sin(theta)"}, {"I": 0.5}, {"theta": 0, "v": 4}, step=0.05, angles=TURNING
)


def test_a_running_phase_has_the_period_of_the_closed_form():
    w = np.array([-3, -1.1, 1.01, 10])
    result = lm.sweep(ADLER, {"w": w})
    assert set(class_names(result)) == {"limit_cycle"} and (result.period == 1).all() and not result.doubtful.any()
    assert result.period_time.values == pytest.approx(math.tau / np.sqrt(w**2 - 1), rel=1e-6)
    assert lm.lyapunov(ADLER, params={"w": 0.5}, initial={"theta": 20}).final.values == pytest.approx(math.asin(0.5))


def test_the_driven_pendulum_doubles_its_period_while_it_turns_over():
    rates = {"theta": "v", "v": "-v/2 - sin(theta) + g*cos(2*t/3)"}
    pendulum = lm.Flow(rates, {"g": 1}, {"theta": 0.2, "v": 0}, step=0.05, angles=TURNING)
    result = lm.sweep(pendulum, {"g": [1.35, 1.45, 1.47, 1.5]})
    assert list(class_names(result)) == ["limit_cycle"] * 3 + ["chaotic"] and not result.doubtful.any()
    for cell in (result.isel(g=index) for index in range(3)):
        times = 3 * math.pi * np.arange(40, 49)
        speeds = solve_ivp(
            lambda t, x, g=float(cell.g): [x[1], -x[1] / 2 - math.sin(x[0]) + g * math.cos(2 * t / 3)],
            (0, times[-1]),
            [0.2, 0],
            "DOP853",
            times,
            rtol=1e-8,
        ).y[1]
        assert cell.period == 1 + np.flatnonzero(abs(speeds[1:] - speeds[0]) < 1e-3)[0]


def test_states_a_turn_apart_are_one():
    counts = lm.multistability(JUNCTION, {"I": [0.1, 0.5, 1.5]}, {"theta": (-10, 10), "v": (-5, 5)}).attractors
    assert list(counts) == [1, 2, 1]  # rest; rest beside rotation; rotation
    angles = [point.state["theta"] for point in lm.fixed_points(JUNCTION)]
    assert angles == pytest.approx([math.pi / 6, 5 * math.pi / 6])


def test_the_angle_outlives_a_file_and_a_discretisation(tmp_path):
    (tmp_path / "adler.toml").write_text(ADLER.to_toml(), encoding="utf-8")
    euler = lm.discretize(tmp_path / "adler.toml", step=0.5)
    theta, expected = lm.orbit(euler, transient=0, steps=20).theta.values, [0.3]
    while len(expected) < len(theta):
        expected.append(math.remainder(expected[-1] + 0.5 * (2 - math.sin(expected[-1])), math.tau))
    assert theta == pytest.approx(expected)


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        ({"theta": 6.28}, "do not repeat when theta grows by 6.28"),
        ({"v": "2*pi"}, "do not repeat when v"),
        ({"thet": "2*pi"}, "no variable 'thet'"),
        ({"theta": 0}, "other than 0"),
        ({"theta": "v"}, "parameters only"),
        (["theta"], "its full turn"),
    ],
)
def test_a_wrong_turn_is_refused(angles, message):
    with pytest.raises(lm.ModelError, match=message):
        lm.Flow(JUNCTION.equations, JUNCTION.params, angles=angles)
