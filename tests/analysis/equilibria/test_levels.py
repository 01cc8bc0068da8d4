"""Maps that conserve a weighted sum of their variables."""

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.models.model import formulas_of
from lyapmap.systems.levels import Levels

SIR = {"S": "S - b*S*I + 0.3*(I + R)", "I": "I + b*S*I - 0.5*I", "R": "R + 0.2*I - 0.3*R"}
YIELD = {"x": "x - a*x*y + 0.2*y/e", "y": "y + e*a*x*y - 0.2*y"}
ENZYME = {
    "S": "S - 0.2*S*E + 0.1*C + 0.05*P",
    "E": "E - 0.2*S*E + 0.3*C",
    "C": "C + 0.2*S*E - 0.3*C",
    "P": "P + 0.2*C - 0.05*P",
}
either_kind = pytest.mark.parametrize("populations", [True, False])


def sir(populations=True):
    return lm.Map(SIR, {"b": 1.5}, {"S": 0.9, "I": 0.1, "R": 0}, populations=populations)


def endemic(b, total=1):
    return np.transpose([0.5 / b, 0.6 * (total - 0.5 / b), 0.4 * (total - 0.5 / b)])


@pytest.mark.parametrize(
    ("equations", "varied", "sums"),
    [
        (YIELD, {}, ["x + 2.5*y = 3.5"]),
        (ENZYME, {}, ["E + C = 2", "S + C + P = 3"]),
        ({"x": "x*exp(-y)", "y": "y + x*(1 - exp(-y))", "z": "x*z"}, {}, ["x + y = 2"]),
        ({"x": "x + sin(x*y)", "y": "y + sin(x*y)"}, {}, ["x - y = 0"]),
        ({"x": "x - 1e-9*min(x, y)", "y": "y + 1e3*min(x, y)"}, {}, ["x + 1e-12*y = 1"]),
        ({"x": "x*y", "y": "y"}, {}, ["y = 1"]),
        ({"x": "x - a*x*cos(pi*n)", "y": "y + a*x*cos(pi*n)"}, {}, ["x + y = 2"]),
        ({"x": "x - x*y + (a - 0.5)*x", "y": "y + x*y"}, {}, ["x + y = 2"]),
        ({"x": "x - x*y + (a - 0.5)*x", "y": "y + x*y"}, {"a": (0, 1)}, []),
        ({"x": "x - x*y", "y": "y + x*y - 1e-9*y"}, {}, []),
        ({"x": "x - x*y", "y": "min(y + x*y, 1e4)"}, {}, []),
        ({"x": "x - x*mod(n, 2)", "y": "y + x"}, {}, []),
        ({"x": "x", "y": "y"}, {}, []),
    ],
)
def test_which_sums_are_conserved(equations, varied, sums):
    model = lm.Map(equations, {"a": 0.5, "e": 0.4}, dict.fromkeys(equations, 1))
    assert Levels.of(formulas_of(model), varied).equations() == sums


@either_kind
def test_fixed_points_are_those_on_the_level_of_the_start(populations):
    inner, free = lm.fixed_points(sir(populations))
    np.testing.assert_allclose([inner.points[0], free.points[0]], [(1 / 3, 2 / 5, 4 / 15), (1, 0, 0)])
    assert (inner.kind, inner.label, inner.isolated, free.kind) == ("stable_spiral", "interior", True, "saddle")
    np.testing.assert_allclose(free.multipliers, [2, 1, 0.7])
    np.testing.assert_allclose(free.jacobian, [[1, -1.2, 0.3], [0, 2, 0], [0, 0.2, 0.7]], atol=1e-15)
    assert "S + I + R = 1" in inner.warnings[0]
    np.testing.assert_allclose(lm.fixed_points(sir(populations), initial={"R": 1})[0].points[0], endemic(1.5, 2))


@either_kind
def test_the_threshold_and_the_flip_of_an_epidemic(populations):
    # Within the level the trace is 2 - 0.6 b and the determinant 0.85 - 0.3 b.
    found = lm.bifurcations(sir(populations), "b", (0.1, 6))
    assert [point.kind for point in found] == ["transcritical", "flip"]
    assert [point.value for point in found] == pytest.approx([0.5, 3.85 / 0.9], abs=1e-11)
    assert [point.warnings for point in found] == [(), ()]
    np.testing.assert_allclose(found[0].multipliers, [1, 1, 0.7])


def test_a_plane_leaves_out_the_trivial_multiplier():
    b = np.linspace(0.6, 6, 80)
    plane = lm.stability(sir(), {"b": b})
    np.testing.assert_allclose(plane["state"], endemic(b))
    radius = [np.abs(np.roots([1, 0.6 * value - 2, 0.85 - 0.3 * value])).max() for value in b]
    np.testing.assert_allclose(plane["spectral_radius"], radius)
    assert set(plane["stability_class"].values) == {1, 2, 5}
    np.testing.assert_allclose(lm.stability(lm.control.hybrid(sir()), {"b": b})["state"], endemic(b))


def test_a_forced_epidemic():
    equations = {name: text.replace("b*S", "b*(1 + 0.5*(-1)^n)*S") for name, text in SIR.items()}
    model = lm.Map.from_dict(sir().to_dict() | {"equations": equations})
    s, i = 0.9, 0.1
    for n in range(400):
        infected = 1.5 * (1 + 0.5 * (-1) ** n) * s * i
        s, i = s - infected + 0.3 * (1 - s), 0.5 * i + infected
    np.testing.assert_allclose(lm.stability(model, {"b": [1.5]})["state"][0], [s, i, 1 - s - i])


def test_weights_and_levels_that_depend_on_the_parameters():
    model = lm.Map(YIELD, {"a": 0.5, "e": 0.4}, {"x": "2*a", "y": 0.5}, populations=True)
    (curve,) = lm.bifurcation_curves(model, {"e": (0.1, 1), "a": (0.05, 0.5)})
    e, a = curve.params.values()
    assert (curve.kind, curve.absent, curve.multipliers.shape[1]) == ("transcritical", ("y",), 2)
    np.testing.assert_allclose(e * a * (2 * a + 0.5 / e), 0.2)


def test_two_sums_and_one_that_is_empty():
    model = lm.Map(ENZYME, initial={"S": 2, "E": 0.5, "C": 0, "P": 0}, populations=True)
    (point,), (idle,) = lm.fixed_points(model), lm.fixed_points(model, initial={"E": 0})
    np.testing.assert_allclose([point.points[0], idle.points[0]], [(1, 0.3, 0.2, 0.8), (2, 0, 0, 0)])
    np.testing.assert_allclose(idle.multipliers, [1, 1, 0.95, 0.3])


def test_a_variable_that_never_moves_acts_as_a_parameter():
    model = lm.Map({"x": "(r + z)*x*(1 - x)", "z": "z"}, {"r": 2}, {"x": 0.3, "z": 0}, populations=True)
    assert [point.kind for point in lm.fixed_points(model)] == ["unstable_node", "stable_node"]
    assert [point.value for point in lm.bifurcations(model, "r", (0, 3), initial={"z": 0.5})] == pytest.approx(
        [0.5, 2.5]
    )
