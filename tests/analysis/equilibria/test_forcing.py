"""Periodic forcing."""

import math

import numpy as np
import pytest

import lyapmap as lm

RICKER = lm.Map({"x": "x*exp(r*(1 + e*cos(pi*n)) - x)"}, {"r": 1.5, "e": 0.2}, {"x": 0.5}, populations=True)
# x' = g(n) x/(1 + x) is linear in 1/x, so its cycle has a closed form.
HOLT = lm.Map({"x": "r*(1 + e*sin(2*pi*n/T))*x/(1 + x)"}, {"r": 2, "e": 0.5, "T": 12}, {"x": 1}, populations=True)


def holt(r, e=0.5, period=12):
    """The state at n = 0, and the multiplier."""
    slope, offset = 1, 0
    for n in range(period):
        growth = r * (1 + e * math.sin(2 * math.pi * n / period))
        slope, offset = slope / growth, (offset + 1) / growth
    return (1 - slope) / offset, slope


def ricker_orbit(x, r, steps):
    states = [x]
    for n in range(steps):
        states.append(states[-1] * math.exp(r * (1 + 0.2 * (-1) ** n) - states[-1]))
    return np.array(states)


def test_the_default_period_is_the_forcing_period_and_the_state_is_at_step_zero():
    origin, cycle = lm.fixed_points(RICKER)
    assert (origin.period, origin.multipliers[0]) == (2, pytest.approx(math.exp(3)))
    assert (cycle.period, cycle.label, cycle.kind) == (2, "interior", "stable_node")
    np.testing.assert_allclose(cycle.points[:, 0], ricker_orbit(0.5, 1.5, 401)[-2:])
    assert math.log(abs(cycle.multipliers[0])) / 2 == pytest.approx(-0.7642586712, abs=1e-10)


def test_cycles_that_differ_only_in_their_phase_are_two():
    # The forcing is idle, so the 2-cycle of the logistic map can be at either of its points when n = 0.
    model = lm.Map({"x": "(3.2 + e*(-1)^n)*x*(1 - x)"}, {"e": 0})
    low, high = sorted(np.roots([3.2**2, -3.2 * 4.2, 4.2]))
    assert [point.state["x"] for point in lm.fixed_points(model, 2)] == pytest.approx([0, low, 1 - 1 / 3.2, high])


def test_a_doubled_cycle_is_listed_once_from_a_point_at_step_zero():
    (cycle,) = lm.fixed_points(RICKER, 4, params={"r": 2.05})
    orbit = ricker_orbit(0.5, 2.05, 2003)[-4:]
    np.testing.assert_allclose(cycle.points[:, 0], np.roll(orbit, -2 * orbit[::2].argmin()))


def test_a_forcing_period_of_twelve():
    _, cycle = lm.fixed_points(HOLT)
    assert (cycle.state["x"], cycle.multipliers[0], cycle.period) == pytest.approx((*holt(2), 12))
    (invasion,) = lm.bifurcations(HOLT, "r", (0.5, 3))
    assert (invasion.kind, invasion.period, invasion.side) == ("transcritical", 12, "above")
    assert invasion.value == pytest.approx(holt(1)[1] ** (1 / 12), abs=1e-11)


def test_a_plane_whose_axis_is_the_forcing_period():
    r = np.linspace(0.5, 3, 70)
    plane = lm.stability(HOLT, {"r": r, "T": [3, 12]})
    for period in (3, 12):
        state, multiplier = np.where(holt(r, period=period)[0] > 0, holt(r, period=period), np.nan)
        np.testing.assert_allclose(plane["state"].sel(T=period, variable="x"), state)
        np.testing.assert_allclose(plane["spectral_radius"].sel(T=period), multiplier)
    np.testing.assert_allclose(lm.stability(HOLT, {"r": r}, point={"x": 0})["spectral_radius"], 1 / holt(r)[1])


def test_a_flip_curve_and_hybrid_control():
    model = lm.Map({"x": "where(mod(n, 2) == 0, a, b)*x - x^3"}, {"a": 0.5, "b": -1}, {"x": 0.1})
    curves = lm.bifurcation_curves(model, {"a": (0.5, 1.2), "b": (-1.2, -0.5)})
    (flip,) = (curve for curve in curves if not curve.state["x"].round(9).any())
    assert (flip.kind, flip.period) == ("flip", 2)
    np.testing.assert_allclose(flip.params["a"] * flip.params["b"], -1)
    plane = lm.stability(lm.control.hybrid(model), {"weight": [0.25]}, point={"x": 0})
    assert plane["spectral_radius"].item() == pytest.approx((0.25 * 0.5 + 0.75) * (0.75 - 0.25))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lm.fixed_points(RICKER, 3), "a multiple of 2, not 3"),
        (lambda: lm.fixed_points(HOLT, params={"T": 365}), "repeats after 365 steps.*up to period 64"),
        (lambda: lm.stability(HOLT, {"T": [2, 2.5]}), "would repeat at other values of T"),
        (lambda: lm.bifurcations(HOLT, "T", (2, 12)), "forcing period of map depends on T"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lm.InputError, match=message):
        call()
