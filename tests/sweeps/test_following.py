import math

import numpy as np
import pytest

import lyapmap as lm
from tests.cases import LINEAR, assert_same_bits, class_names

# x' = x + (a + x - x^3)/4 has two stable branches, with folds at a = +-2/sqrt(27).
BISTABLE = lm.Map({"x": "x + (a + c*x - x^3)/4"}, {"a": 0, "c": 1}, {"x": 0.1})


@pytest.mark.parametrize("order", [1, -1])
def test_hysteresis_between_two_folds(order):
    a = np.linspace(-0.6, 0.6, 301)[::order]
    up, down = (lm.sweep(BISTABLE, {"a": a}, follow=way, steps=500).final.values[:, 0] for way in ("up", "down"))
    np.testing.assert_array_equal(up > 0, a > 2 / math.sqrt(27))
    np.testing.assert_array_equal(down > 0, a > -2 / math.sqrt(27))


def test_lines_are_independent_and_any_axis_can_be_followed(tmp_path):
    axes = {"b": np.linspace(0.1, 0.3, 40), "a": np.linspace(0.9, 1.5, 30)}
    options = {"follow": "down", "along": "a", "transient": 100, "steps": 300}
    whole = lm.sweep("henon", axes, **options)
    assert_same_bits(lm.sweep("henon", {"a": axes["a"]}, params={"b": axes["b"][7]}, **options), whole.isel(b=7))
    assert_same_bits(lm.sweep("henon", axes, store=tmp_path / "s.zarr", tile=16, **options).load(), whole)


def test_a_lost_predator_comes_back():
    r = np.linspace(0.6, 1.2, 61)
    down, up = (lm.sweep("cannibalism", {"r": r}, follow=way) for way in ("down", "up"))
    assert not down.extinct.sel(variable="y")[r < 0.85].any()
    # At r = 1 the fixed point and the predator-free 2-cycle coexist.
    assert (up.period[40], down.period[40]) == (1, 2)


def test_an_orbit_leaves_zero_and_an_unstable_point():
    result = lm.sweep("logistic", {"r": [0.5, 0.9, 2.0, 2.5, 3.2]}, follow="up")
    assert result.final.values[:4, 0] == pytest.approx([0, 0, 0.5, 0.6]) and result.period[-1] == 2


def test_it_restarts_after_a_divergence():
    result = lm.sweep("henon", {"a": [0.2, 1.4, 1.75, 2.5]}, follow="down")
    assert list(class_names(result)) == ["node", "chaotic", "diverged", "diverged"]


def rotation(model, axes, **options):
    return lm.sweep(model, axes, variables=["rotation_number"], **options).rotation_number.values


def test_rotation_numbers_of_the_circle_map():
    omega = np.array([0.05, (math.sqrt(5) - 1) / 2, 0.95, 1.3])
    assert rotation("sine_circle", {"omega": omega}, params={"K": 0}) == pytest.approx(omega, abs=1e-12)
    # The tongue 0/1 reaches to K/(2 pi); 0.6066610635 gives the golden mean at K = 1 (Shenker 1982).
    locked = rotation("sine_circle", {"omega": [0.15, 0.5, 0.65, 0.6066610635]}, params={"K": 1})
    assert locked[:3] == pytest.approx([0, 1 / 2, 2 / 3], abs=1e-12) and locked[3] == pytest.approx(omega[1], abs=2e-4)


@pytest.mark.parametrize("turns", [0.003, 0.2137, 0.4871, 0.8119])
def test_rotation_number_on_a_long_tilted_ellipse(turns):
    cos, sin, shear = math.cos(2 * math.pi * turns), math.sin(2 * math.pi * turns), np.array([[5, 4], [1, 1]])
    params = dict(zip("pqrs", (shear @ [[cos, -sin], [sin, cos]] @ np.linalg.inv(shear)).ravel(), strict=True))
    assert rotation(LINEAR, {}, params=params, initial={"x": 1}) == pytest.approx(min(turns, 1 - turns), abs=1e-4)


def test_rotation_number_past_a_neimark_sacker_point():
    # The critical multipliers are those of Imran, Almatrafi and Ahmed (2024).
    values = rotation("ricker_harvest", {"h": [1.001, 1.3, 1.97, 0.3]}, initial={"x": 0.54, "y": "1.76 - 0.535*h"})
    assert values[:3] == pytest.approx([math.atan2(0.615822, -0.787885) / (2 * math.pi), 0, 0.5], abs=5e-4)
    assert np.isnan(values[3])
