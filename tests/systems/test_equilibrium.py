import numpy as np
import pytest

import lyapmap as lm
from lyapmap.models.model import formulas_of
from lyapmap.systems.equilibrium import interior_fixed_point

PLANES = {
    "fear": {"a": (0.01, 6), "c": (0.05, 1.2)},
    "fractional_leslie_gower": {"r": (0.2, 6), "b": (0.1, 9)},
    "ricker_harvest": {"b": (0.5, 9), "h": (0, 4)},
    "cannibalism": {"r": (0.1, 2), "d": (0.1, 1.5)},
}


def stripped(name, **changes):
    return lm.Map.from_dict(lm.load_model(name).to_dict() | {"fixed_points": {}} | changes)


def plane(ranges, count=23):
    first, second = (np.linspace(*ends, count) + 1e-3 for ends in ranges.values())
    return dict(zip(ranges, (first[:, None], second), strict=True))


@pytest.mark.parametrize("name", PLANES)
@pytest.mark.parametrize("start", [None, {}, {"x": 1e3, "y": 1e-3}])
def test_newton_finds_the_published_closed_form_and_nothing_else(name, start):
    values = plane(PLANES[name])
    expected = interior_fixed_point(formulas_of(lm.load_model(name)), values)
    assert np.isfinite(expected).mean() > 0.2
    model = stripped(name) if start is None else stripped(name, initial=start)
    np.testing.assert_allclose(interior_fixed_point(formulas_of(model), values), expected, rtol=1e-11)


def test_henon_gives_the_point_on_the_attractor_and_nan_past_the_fold():
    a, b = np.linspace(-0.51, 2, 40)[:, None], np.linspace(-0.9, 0.9, 19)
    with np.errstate(invalid="ignore"):
        x = 2 / (1 - b + np.sqrt((1 - b) ** 2 + 4 * a))
    found = interior_fixed_point(formulas_of(lm.load_model("henon")), {"a": a, "b": b})
    np.testing.assert_allclose(found, [x, b * x], rtol=1e-12, atol=1e-15)


def test_logistic_gives_the_point_that_can_be_stable():
    found = interior_fixed_point(formulas_of(lm.load_model("logistic")), {"r": [0.5, 1, 1.01, 2, 4]})
    np.testing.assert_allclose(found[0], [0, 0, 1 - 1 / 1.01, 0.5, 0.75], rtol=1e-12)


def test_an_angle_is_reduced():
    omega = np.array([0.05, 0.5, 0.95])
    found = interior_fixed_point(formulas_of(lm.load_model("sine_circle")), {"omega": omega, "K": 0.9})
    turn = np.arcsin(0.05 * 2 * np.pi / 0.9) / (2 * np.pi)
    np.testing.assert_allclose(found[0], [turn, np.nan, 1 - turn], rtol=1e-12)


@pytest.mark.parametrize(("prey", "predator"), [(1e-6, 1e-6), (1e6, 1e6), (1e6, 1e-6)])
def test_units_do_not_matter(prey, predator):
    equations = {"x": "2.5*x*(1 - x/K) - x*y/L", "y": "3*x/K*y"}
    model = lm.Map(equations, {"K": prey, "L": predator}, populations=True)
    np.testing.assert_allclose(interior_fixed_point(formulas_of(model), {}), [prey / 3, 2 * predator / 3], rtol=1e-13)


@pytest.mark.parametrize("equation", ["x + exp(-x)", "x + 1", "x + 1/(1 + x^2)"])
def test_a_map_that_only_slows_down_has_no_fixed_point(equation):
    assert np.isnan(interior_fixed_point(formulas_of(lm.Map({"x": equation})), {})).all()


def test_a_wrong_closed_form_is_not_believed():
    model = lm.Map({"x": "r*x*(1 - x)"}, {"r": 3}, fixed_points={"interior": {"x": "1/r"}})
    np.testing.assert_array_equal(interior_fixed_point(formulas_of(model), {"r": [2, 3]}), [[0.5, np.nan]])


@pytest.mark.parametrize("name", ["leslie_gower", "fractional_leslie_gower", "sine_circle"])
def test_bits_do_not_depend_on_the_other_cells(name):
    model = stripped(name)
    values = plane(model.plane, 9)
    whole = interior_fixed_point(formulas_of(model), values)
    first, second = values
    for i, j in [(0, 0), (1, 8), (7, 5), (8, 3)]:
        alone = interior_fixed_point(formulas_of(model), {first: values[first][i, 0], second: values[second][j]})
        np.testing.assert_array_equal(alone, whole[:, i, j])
    strided = interior_fixed_point(formulas_of(model), {first: values[first][::-2], second: values[second][::3]})
    np.testing.assert_array_equal(strided, whole[:, ::-2, ::3])


def test_the_step_number_is_refused():
    with pytest.raises(lm.InputError, match="step number"):
        interior_fixed_point(formulas_of(lm.Map({"x": "x/2 + sin(n)"})), {})
