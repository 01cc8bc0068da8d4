"""A cycle is never a circle, a bounded orbit never diverged, and an escape never chaos."""

import math

import mpmath
import numpy as np
import pytest

import lyapmap as lm
from tests.cases import LINEAR, SIR, class_names

both_precisions = pytest.mark.parametrize("precision", ["float64", "float32"])


def close(values, precision, digits=9):
    return pytest.approx(values, abs=10.0**-digits if precision == "float64" else 2e-4)


@both_precisions
def test_an_epidemic_with_a_conserved_total_comes_to_rest(precision):
    result = lm.sweep(SIR, {"b": [1.5, 0.3], "w": [0.3, 0]}, precision=precision)
    assert (class_names(result) == "neutral_cycle").all() and (result.period == 1).all()
    assert not result.doubtful.any() and (result.kaplan_yorke == 0).all()
    assert result.final.values[0, 0] == close([1 / 3, 2 / 5, 4 / 15], precision)
    assert result.final.sum("variable").values == close(np.ones((2, 2)), precision)
    assert result.extinct.sel(variable="I").values.tolist() == [[False, True], [True, True]]


@both_precisions
def test_the_fear_plane_at_its_transcritical_point(precision):
    result = lm.sweep("fear", {"b": np.linspace(13, 25, 40)}, params={"c": 1}, precision=precision)
    assert (class_names(result) == "neutral_cycle").all() and (result.final == [1, 0]).all()


@pytest.mark.parametrize(
    ("model", "params", "period"),
    [
        ("logistic", {"r": 3}, 1),
        ("logistic", {"r": 1}, 1),
        ("logistic", {"r": 1 + math.sqrt(6)}, 2),
        ("henon", {"a": 0.75 * 0.7**2}, 1),
        ("sine_circle", {"K": 0, "omega": 0.3}, 10),
        (lm.Map({"x": "x^2 + 1/4"}, initial={"x": 0}), {}, 1),
        (lm.Map({"x": "x - x^3"}, initial={"x": 0.5}), {}, 1),
        (lm.Map({"x": "y", "y": "2*y*(1 - x)"}, initial={"x": 0.45, "y": 0.45}), {}, 1),  # a Neimark-Sacker point
        (lm.Map({"x": "y", "y": "(1 + y)/x"}, initial={"x": 1.1, "y": 2.3}), {}, 5),  # Lyness's map
    ],
)
def test_a_multiplier_on_the_unit_circle_makes_a_neutral_cycle(model, params, period):
    result = lm.lyapunov(model, params=params)
    assert (class_names(result), result.period) == ("neutral_cycle", period) and abs(result.mle) < 1e-7


def test_an_orbit_round_a_centre_is_not_on_its_way_there():
    result = lm.sweep("standard", {"K": np.linspace(0.3, 3.5, 30)}, initial={"theta": 3.15, "p": 0.003})
    assert (class_names(result) == "torus").all()


@both_precisions
def test_slow_escape(precision):
    result = lm.sweep(LINEAR, {"s": [1.0001, -1.0003, 1.001, 1.0014]}, initial={"x": 1, "y": 1}, precision=precision)
    assert (class_names(result) == "diverged").all()


def test_an_escape_beside_chaos_and_a_long_climb_that_levels_off():
    model = lm.Map({"x": "4*x*(1 - x)", "y": "y*(1 + g*(1 - y/K))"}, {"g": 0.001, "K": 1}, {"x": 0.1, "y": 1})
    result = lm.sweep(model, {"g": [0.001, 0.003], "K": [1e300, 1e20]})
    assert (class_names(result) == ["diverged", ""]).tolist() == [[True, False]] * 2
    assert result.doubtful.values[:, 1].all()
    assert result.final.values[0, 1, 1] == pytest.approx(1.001**11264)  # looking ahead leaves the run as it was


def test_a_drift_is_no_sure_circle():
    assert lm.lyapunov(lm.Map({"x": "x + 1"}, initial={"x": 0})).doubtful


@both_precisions
def test_a_bounded_orbit_with_no_derivative(precision):
    equations = {"x": "where(y <= 1, sqrt(y) - y, 0)", "y": "where(7*x <= 1, sqrt(x/7) - x, 0)"}
    result = lm.lyapunov(lm.Map(equations, initial={"x": 0.01, "y": 0.02}), precision=precision)
    assert (class_names(result), result.period) == ("unstable_cycle", 1) and (result.final == 0).all()


def test_a_slope_that_is_zero_times_infinity_as_written():
    model = lm.Map({"x": "x/2 + x*sqrt(abs(x))/10", "y": "r*y*(1 - y)"}, {"r": 2.5}, {"x": 0.3, "y": 0.1})
    result = lm.sweep(model, {"r": [2.8, 4]})
    assert list(class_names(result)) == ["node", "chaotic"]
    assert result.lyapunov.values == pytest.approx(np.log([[0.8, 0.5], [2, 0.5]]), abs=2e-3)


@both_precisions
def test_a_cycle_on_a_kink_has_the_slope_of_the_side_that_the_orbit_is_on(precision):
    model = lm.Map({"x": "where(x > c, c + q*(x - c), c + p*(x - c))"}, {"c": 1, "p": 0.8, "q": 0}, {"x": 0.2})
    result = lm.sweep(model, {"c": [0, 0.7, 1], "q": [0, 0.9, 2]}, initial={"x": -0.5}, precision=precision)
    assert result.mle.values == close(np.full((3, 3), math.log(0.8)), precision)
    as_typed = lm.Map({"x": "where(x > 1, 1, 0.8*x + 0.2)"}, initial={"x": 0.2})
    assert lm.lyapunov(as_typed, precision=precision).mle.item() == close(math.log(0.8), precision)


def test_a_tiny_multiplier_is_kept():
    equations = {"L": "6.598*A*exp(-0.01209*L - 0.01155*A)", "P": "0.7945*L", "A": "P*exp(-A) + 0.04*A"}
    result = lm.lyapunov(lm.Map(equations, initial={"L": 250, "P": 5, "A": 100}, populations=True))
    assert result.period > 0
    with mpmath.workdps(3000):
        (larvae, pupae, adults), product = map(mpmath.mpf, result.final.values), mpmath.eye(3)
        for _ in range(result.period.item()):
            eggs, spared = 6.598 * mpmath.exp(-0.01209 * larvae - 0.01155 * adults), mpmath.exp(-adults)
            rows = [[-0.01209 * adults * eggs, 0, eggs * (1 - 0.01155 * adults)], [0.7945, 0, 0]]
            product = mpmath.matrix([*rows, [0, spared, 0.04 - pupae * spared]]) * product
            larvae, pupae, adults = adults * eggs, 0.7945 * larvae, pupae * spared + 0.04 * adults
        expected = sorted(float(mpmath.log(abs(value))) for value in mpmath.eig(product, right=False))[::-1]
    assert result.lyapunov.values == pytest.approx(np.array(expected) / result.period.item(), abs=1e-8)
    assert result.lyapunov[2].item() == pytest.approx(-41.19, abs=0.01)


def test_jacobians_whose_product_leaves_the_range_of_numbers():
    model = lm.Map({"x": "4*x*(1 - x)", "y": "1 + y*exp(-200*(1 + x))"}, initial={"x": 0.1, "y": 1})
    result = lm.lyapunov(model)
    assert result.lyapunov.values == pytest.approx([math.log(2), -200 * (1 + result["mean"].values[0])], abs=0.05)


@pytest.mark.parametrize("size", [3, 5])
def test_multipliers_of_any_linear_map(size):
    names, random = [f"x{i}" for i in range(size)], np.random.default_rng(size)
    equations = {row: "1 + " + " + ".join(f"{row}{name}*{name}" for name in names) for row in names}
    ring, double = 0.7 * np.roll(np.eye(size), 1, 0), np.diag([0.6, -0.6, 0.6, 0.3, 1e-30][:size])
    matrices = [
        ring,
        double,
        *(a * 0.9 / np.abs(np.linalg.eigvals(a)).max() for a in random.normal(size=(12, size, size))),
    ]
    for matrix in matrices:
        params = {f"{row}{name}": matrix[i, j] for i, row in enumerate(names) for j, name in enumerate(names)}
        result, values = lm.lyapunov(lm.Map(equations, params, dict.fromkeys(names, 0))), np.linalg.eigvals(matrix)
        assert result.lyapunov.values == pytest.approx(np.sort(np.log(np.abs(values)))[::-1], abs=1e-9)
        turns = np.iscomplex(values[np.abs(values) > np.abs(values).max() - 1e-9]).any()
        assert class_names(result) == ("focus" if turns else "node")
