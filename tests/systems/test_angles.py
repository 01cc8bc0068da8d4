import math

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.models.model import formulas_of

PI = math.pi
# Each wraps u = t + w + K sin(t); with the end that its range holds, and its turn.
WRAPPINGS = {
    "2*pi*mod(t/(2*pi) + (w + K*sin(t))/(2*pi), 1)": (0, 2 * PI),
    "mod(u + pi, 2*pi) - pi": (-PI, 2 * PI),
    "pi - mod(pi - u, 2*pi)": (PI, -2 * PI),
    "-2*pi*mod(-u/(2*pi), 1)": (0, -2 * PI),
    "wrap(u)": (0, 2 * PI),
    "t + w + K*sin(t) - floor((K*sin(t) + w + t)/2/pi)*2*pi": (0, 2 * PI),
    "u - 2*pi*round(u/(2*pi))": (-PI, 2 * PI),
    "u - 2*pi*ceil(u/(2*pi))": (0, -2 * PI),
    "u - 2*pi*floor((u - K)/(2*pi))": (0.5, 2 * PI),
    "atan2(sin(u), cos(u))": (-PI, 2 * PI),
}


def circle(equation, w=0):
    definitions = {"u": "t + w + K*sin(t)", "wrap(v)": "v - 2*pi*floor(v/(2*pi))"}
    return lm.Map({"t": equation}, {"K": 0.5, "w": w}, {"t": 0.1}, definitions=definitions)


@pytest.mark.parametrize("equation", WRAPPINGS)
def test_each_fixed_point_is_listed_once_in_the_range_of_its_angle(equation):
    model, (low, turn) = circle(equation), WRAPPINGS[equation]
    (angle,) = formulas_of(model).angles
    parts = Evaluator([angle.low, angle.turn, angle.unwrapped])({**model.params, "t": 9})
    assert parts == pytest.approx([low, turn, 9 + 0.5 * math.sin(9)])
    expected = sorted((low + (t - low) % turn, slope) for t, slope in ((0, 1.5), (PI, 0.5)))
    np.testing.assert_allclose([(p.state["t"], p.multipliers[0].real) for p in lm.fixed_points(model)], expected)


@pytest.mark.parametrize(
    ("equations", "angles"),
    [
        ({"x": "0.5*mod(x, 1) + 0.3"}, [False]),
        ({"x": "a*mod(x, 1)"}, [False]),
        ({"x": "a*x - floor(a*x)"}, [False]),
        ({"x": "x - floor(2*x)"}, [False]),
        ({"x": "y*mod(x, 1)", "y": "y"}, [False, False]),
        ({"x": "mod(x + a, 1) - 0.5", "y": "y/2 + x"}, [False, False]),
        ({"x": "mod(x + a, 1) - 0.5", "y": "y/2 + cos(2*pi*x)"}, [True, False]),
        ({"x": "2*x - floor(2*x)"}, [True]),
        ({"x": "a*mod(x/a + 0.3, 1)"}, [True]),
        ({"x": "mod(a*x, 1)"}, [True]),
        ({"x": "mod(x + y + pi, 2*pi) - pi", "y": "mod(y + a*sin(x) + pi, 2*pi) - pi"}, [True, True]),
    ],
)
def test_the_map_must_repeat_over_the_turn(equations, angles):
    assert [angle is not None for angle in formulas_of(lm.Map(equations, {"a": 2})).angles] == angles


def test_a_scaled_remainder_that_is_no_angle_keeps_its_fixed_point():
    (point,) = lm.fixed_points(lm.Map({"x": "0.5*mod(x, 1) + 0.3"}))
    assert point.state["x"] == pytest.approx(0.6)


def test_a_branch_runs_across_the_seam():
    model = circle("mod(u + pi, 2*pi) - pi")
    found = lm.bifurcations(model, "w", (-1, 1))
    assert [point.kind for point in found] == ["fold", "fold"]
    np.testing.assert_allclose([(point.value, point.state["t"]) for point in found], [(-0.5, PI / 2), (0.5, -PI / 2)])
    w = np.array([-0.3, 0, 0.3])
    expected = (np.arcsin(w / 0.5) + 2 * PI) % (2 * PI) - PI
    np.testing.assert_allclose(lm.stability(model, {"w": w})["state"].values[:, 0], expected)


def test_control_goes_the_short_way_round_and_keeps_the_range():
    controlled = formulas_of(lm.control.feedback(circle("mod(u + pi, 2*pi) - pi"), params={"gain_t": 0.25}))
    t = np.array([3.1, -3.1, 2.0])
    plain = t + 0.5 * np.sin(t) - 0.25 * (t - np.sign(t) * PI)
    np.testing.assert_allclose(Evaluator(controlled.step)({**controlled.params, "t": t})[0], plain)
    assert Evaluator([controlled.angles[0].low])({}) == [-PI]
