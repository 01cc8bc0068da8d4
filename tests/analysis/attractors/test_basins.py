import math

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.analysis.attractors.boundaries import basin_entropies, uncertainty_exponent
from tests import plain_maps
from tests.cases import ALLEE


def test_cannibalism_has_a_fixed_point_and_a_predator_free_cycle():
    axes = {"x": np.linspace(0.05, 3.6, 30), "y": np.linspace(0.01, 1, 25)}
    result = lm.basins("cannibalism", axes, params={"r": 1.0})
    assert sorted(zip(result.kind.values, result.period.values, strict=True)) == [
        ("diverged", 0),
        ("node", 1),
        ("node", 2),
    ]
    state, params = np.meshgrid(*axes.values(), indexing="ij"), {**lm.load_model("cannibalism").params, "r": 1.0}
    with np.errstate(all="ignore"):
        for _ in range(40_000):
            state = plain_maps.cannibalism(*state, **params)
    expected = np.where(~np.isfinite(state[0]), 0, np.where(abs(state[1]) > 1e-6, 1, 2))
    np.testing.assert_array_equal(result.period.values[result.attractor.values], expected)
    assert result.share.values == pytest.approx([(expected == period).mean() for period in result.period.values])
    assert list(result.extinct[result.period == 2].values[0]) == [False, True]
    assert result["mean"][result.period == 1].values[0, 0] == pytest.approx(2.02)
    assert 0 < result.basin_entropy < result.boundary_entropy < math.log(3)


def test_one_cycle_whatever_the_phase():
    x = np.linspace(0.02, 0.98, 97)
    result = lm.basins("logistic", {"x": x}, params={"r": 3.5})
    assert list(result.period) == [4] and result.basin_entropy == 0
    orbit = [x]
    for _ in range(4000):
        orbit.append(3.5 * orbit[-1] * (1 - orbit[-1]))
    cycle = np.array(orbit[-4:])[:, 0]
    cycle = np.roll(cycle, -cycle.argmin())
    np.testing.assert_array_equal(result.phase, np.abs(orbit[-1][:, None] - cycle).argmin(1))
    arrived = (np.abs(np.array(orbit)[..., None] - cycle).min(2) < 1e-3 * cycle.max()).argmax(0)
    assert np.abs(result.time - arrived).median() == 0 and (result.time >= arrived).all()


def test_two_chaotic_attractors_with_the_same_exponent():
    x = np.linspace(-1.2, 1.2, 60)
    result = lm.basins(lm.Map({"x": "2.5*x - x^3"}), {"x": x})
    assert list(result.kind.values) == ["chaotic"] * 2
    np.testing.assert_array_equal(np.sign(result["mean"].values[result.attractor.values, 0]), np.sign(x))


def test_two_circles_round_one_stable_point():
    # The radius is pulled to 0, 2 or 4, and pushed from 1 and 3.
    definitions = {"r": "sqrt(x^2 + y^2 + 1e-30)", "g": "1 - 0.1*sin(pi*r)/r"}
    rings = lm.Map({"x": "g*(x*cos(1) - y*sin(1))", "y": "g*(x*sin(1) + y*cos(1))"}, definitions=definitions)
    axis = np.linspace(-3.3, 3.3, 24)
    result = lm.basins(rings, {"x": axis, "y": axis})
    assert sorted(result.kind.values) == ["circle", "circle", "focus"]
    radius = result["max"].values[result.attractor.values, 0]
    np.testing.assert_allclose(radius, 2 * np.round(np.hypot(*np.meshgrid(axis, axis)) / 2), atol=1e-3)


def test_transient_chaos_is_not_an_attractor():
    # Just inside the period-3 window, orbits wander for long before they find the cycle.
    result = lm.basins("logistic", {"x": np.linspace(0.1, 0.9, 50)}, params={"r": 3.8285}, transient=0, steps=8)
    assert list(result.period) == [3]


def test_a_continuum_of_tori_ends_undecided():
    result = lm.basins("standard", {"p": np.linspace(0.1, 6, 60)}, params={"K": 0.1}, steps=256)
    assert set(result.kind.values) == {"torus", "undecided"}


def test_entropies_of_known_patterns():
    labels = np.zeros((10, 10), int)
    labels[0, :5] = 1
    mixed = -(0.2 * math.log(0.2) + 0.8 * math.log(0.8))
    assert basin_entropies(labels) == pytest.approx((mixed / 4, mixed))


def test_axes_must_be_start_values():
    with pytest.raises(lm.InputError, match="but a is a parameter"):
        lm.basins("henon", {"a": [1, 2], "x": [0, 1]})


def test_an_angle_arrives_from_both_sides():
    # The map is odd about its fixed point at 0, which is also 1.
    result = lm.basins("sine_circle", {"theta": np.linspace(0.1, 0.9, 8)}, params={"omega": 0, "K": 0.5})
    assert list(result.time.values) == list(result.time.values[::-1]) and result.time.max() < 16


def test_float32_does_not_split_one_chaotic_attractor():
    result = lm.basins("logistic", {"x": np.linspace(0.01, 0.99, 101)}, params={"r": 3.9}, precision="float32")
    assert list(result.kind.values) == ["chaotic"] and result.lyapunov.dtype == np.float32


def test_no_row_is_left_out_of_the_entropy():
    model, x, y = lm.Map({"x": "x + 0.1*(x - x^3)", "y": "y/2"}), np.linspace(-2, 0.08, 64), np.linspace(-1, 1, 64)
    forward, backward = (lm.basins(model, {"x": values, "y": y}) for values in (x, x[::-1]))
    assert forward.basin_entropy.item() == pytest.approx(backward.basin_entropy.item()) and forward.basin_entropy > 0
    assert lm.basins(model, {"x": y, "y": y}).uncertainty_exponent.item() == pytest.approx(1, abs=0.05)
    # With boxes of 8, the last of eight holds the three columns of the second basin.
    mixed = -(3 / 8 * math.log(3 / 8) + 5 / 8 * math.log(5 / 8))
    assert lm.basins(model, {"x": x, "y": y}, box=8).basin_entropy.item() == pytest.approx(mixed / 8)
    with pytest.raises(lm.InputError, match="box must be"):
        lm.basins(model, {"x": x, "y": y}, box=1)


def test_the_uncertainty_exponent_of_a_cantor_boundary():
    # Both outer thirds are stretched over the whole; the middle third leaves, to a side that its own side decides.
    model = lm.Map({"x": "where(abs(x) > 1, 2*sign(x), where(abs(x) < 1/3, 2*sign(x - 0.01), 3*x - 2*sign(x)))"})
    result = lm.basins(model, {"x": np.linspace(-1, 1, 2**16 + 2)[1:-1] + 1e-9})
    assert result.uncertainty_exponent.item() == pytest.approx(1 - math.log(2) / math.log(3), abs=0.04)
    assert math.isnan(uncertainty_exponent(np.zeros((64, 64), int)))


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_underflow_and_creeping_are_no_attractors(precision):
    axis = np.linspace(0.01, 4, 32)
    result = lm.basins(ALLEE, {"N": axis, "P": axis}, params={"r": 3.3, "m": 0.3}, precision=precision)
    assert list(result.kind.values) == ["focus", "undecided"]
