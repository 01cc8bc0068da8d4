"""Switches and resets. The values are closed forms, or from exact pieces joined by saltation matrices."""

import math

import numpy as np
import pytest

import lyapmap as lm
from tests.cases import INTEGRATE_AND_FIRE, IZHIKEVICH, PULSED_HARVEST, verdict

FRICTION = lm.Flow({"x": "v", "v": "-0.3*x - 0.5*sign(v) + F*cos(t)"}, {"F": 2}, {"x": 1, "v": 2})
RELAY = lm.Flow({"x": "-2*x + 3*y/(1 + y)", "y": "x - y - heaviside(y - 0.3)*y"}, initial={"x": 1, "y": 1})


@pytest.mark.parametrize("flow", [FRICTION, FRICTION.with_step(0.3)], ids=["own", "given step"])
def test_dry_friction(flow):
    result = lm.sweep(flow, {"F": [2, 4]})
    assert (result.period == 1).all() and not result.doubtful.any()
    assert result.lyapunov.values == pytest.approx(np.array([[-0.06072] * 2, [-0.02842] * 2]), abs=1e-5)


@pytest.mark.parametrize("jump", ["sign(x)", "where(x > 0, 1, -1)", "2*floor(x/100) + 1"])
def test_a_jump_enters_the_tangent_however_it_is_typed(jump):
    jerk = lm.Flow({"x": "y", "y": "z", "z": f"-0.8*(x + y + z - ({jump}))"}, initial={"x": 0.1, "y": 0, "z": 0})
    result = lm.lyapunov(jerk)
    assert verdict(result) == ("chaotic", "none")
    assert result.lyapunov.values == pytest.approx([0.0766, 0, -0.8765], abs=0.005)


def test_kinks_leave_two_mirror_cycles_of_chuas_circuit():
    rates = {"x": "16.6*(y - x + 0.714*x + 0.2145*(abs(x + 1) - abs(x - 1)))", "y": "x - y + z", "z": "-39*y + 0*k"}
    chua = lm.Flow(rates, {"k": 0})
    found = lm.multistability(chua, {"k": [0]}, {"x": (-1, 1), "y": (-0.1, 0.1), "z": (-1, 1)}).isel(k=0, rank=[0, 1])
    assert found.attractors == 2 and (found.period == 2).all()
    assert sorted(found["max"].sel(variable="x").values) == pytest.approx([-0.173, 2.123], abs=1e-3)


def test_school_terms_in_days():
    holiday = "d < 6 or 100 <= d < 115 or 200 <= d < 251 or 300 <= d < 307 or d >= 356"
    measles = lm.Flow(
        {"S": "mu - B*S*I - mu*S", "I": "B*S*I - (1/13 + mu)*I"},
        {"mu": "1/18250"},
        {"S": "1/17", "I": 1e-4},
        definitions={"d": "mod(t, 365)", "B": f"17/13*(1 + 0.05*where({holiday}, -1, 1))"},
    )
    result = lm.lyapunov(measles)
    assert verdict(result) == ("limit_cycle", "none") and (result.period, result.period_time) == (1, pytest.approx(365))
    assert result.mle == pytest.approx(-0.00048, abs=5e-6)


def test_no_step_passes_over_a_short_pulse():
    kicked = lm.Flow({"x": "where(mod(t, 10) < 1e-4, 1e4, 0) - x/10"}, initial={"x": 0})
    assert lm.lyapunov(kicked)["mean"].item() == pytest.approx(1, rel=1e-6)


def test_a_branch_is_never_evaluated_where_it_has_no_value():
    contact = lm.Flow({"x": "v", "v": "where(x < 0, 50*(-x)^1.5, 0) - 1"}, initial={"x": 1, "v": 0})
    path = lm.orbit(contact, time=50)
    energy = path.v**2 / 2 + path.x + 20 * np.maximum(-path.x, 0) ** 2.5
    assert path.x.min() < -0.3 and energy.values == pytest.approx(1, abs=1e-4)


def test_sliding_is_doubt_and_the_orbit_follows_it():
    assert verdict(lm.lyapunov(RELAY)) == ("unresolved", "sliding")
    end = lm.orbit(RELAY, time=20).isel(time=-1)
    assert (end.x, end.y) == pytest.approx((0.346154, 0.3), abs=2e-3)
    with pytest.warns(lm.IncompleteWarning, match="slides to rest"):
        lm.fixed_points(RELAY)


def test_sliding_in_the_transient_alone_is_no_doubt():
    result = lm.lyapunov(FRICTION, initial={"x": 20 / 3, "v": 0})  # at first the spring just balances the force
    assert verdict(result) == ("limit_cycle", "none") and result.mle == pytest.approx(-0.06072, abs=1e-5)


def test_integrate_and_fire():
    result = lm.sweep(INTEGRATE_AND_FIRE, {"I": [0.5, 1.01, 1.5, 30], "v": [0, 1, 7]})
    firing, resting = result.isel(I=slice(1, None)), result.isel(I=0)
    assert not result.doubtful.any() and (resting.spectrum_class == 1).all()
    assert (firing.period == 1).all() and (firing.mle == 0).all()
    assert (abs(firing.period_time / np.log(firing.I / (firing.I - 1)) - 1) < 1e-6).all()
    assert (abs(firing["mean"] - (firing.I - 1 / firing.period_time)) < 1e-5).all()
    assert (abs(firing["max"] - 1) < 1e-6).all() and (abs(firing["min"]) < 1e-12).all()


def test_izhikevich():
    result = lm.lyapunov(IZHIKEVICH)
    assert verdict(result) == ("limit_cycle", "none") and result.period == 1
    assert (result.period_time, *result.lyapunov.values) == pytest.approx((44.812414, 0, -0.454080), abs=2e-6)
    result = lm.lyapunov(IZHIKEVICH, params={"a": 0.2, "b": 2, "c": -56, "d": -16, "I": -99}, time=40_000)
    assert verdict(result) == ("chaotic", "none") and result.lyapunov.values == pytest.approx([0.098, 0], abs=0.004)


def test_a_reset_that_turns_the_plane_over():
    # Each lap takes the time 1, and multiplies y by -1/2.
    flipping = lm.Flow(
        {"x": "1", "y": "0"}, initial={"x": 0, "y": 1}, resets={"when": "x >= 1", "set": {"x": 0, "y": "1 - y/2"}}
    )
    assert lm.lyapunov(flipping).lyapunov.values == pytest.approx([0, -math.log(2)], rel=1e-6)


def test_a_pulsed_harvest():
    result = lm.sweep(PULSED_HARVEST, {"E": [0.1, 0.3, 0.8], "T": [0.003, 0.7, 1.3, 40]})
    rate = -1 - np.log(1 - result.E) / result.T
    assert not result.doubtful.any() and ((result.spectrum_class == 8) == (rate > 0)).all()
    assert ((result.period == 1) == (rate < 0)).all() and (abs(result.mle + abs(rate)) < 1e-6 * abs(rate)).all()


def test_orbits_diagrams_and_basins_see_the_resets():
    path = lm.orbit(PULSED_HARVEST, params={"E": 0.3, "T": 1}, time=2).x.values
    grown = 1 / (1 + math.exp(-1))
    assert path[[0, 100]] == pytest.approx([0.5, 0.7 * grown], rel=1e-7) and path[99] > 0.99 * grown
    diagram = lm.orbit_diagram(IZHIKEVICH, {"I": [10, 20]}, points=20, limits={"v": (29, 31.1)}, bins=21)
    assert (diagram.density.sel(variable="v").isel(bin=[9, 10]).sum("bin") == 20).all()
    bistable = {"a": 0.1, "b": 0.26, "c": -60, "d": -1, "I": 0.2}
    found = lm.basins(IZHIKEVICH, {"v": np.linspace(-70, -50, 12), "u": np.linspace(-18, -14, 5)}, params=bistable)
    assert sorted(found.kind.values) == ["focus", "limit_cycle"]


@pytest.mark.parametrize("when", ["x <= 0", "x < 0 and v < 0", "x == 0"])
def test_a_ball_bounces_for_ever_or_chatters_but_never_falls_through(when):
    ball = lm.Flow({"x": "v", "v": "-2"}, {"e": 1}, {"x": 1, "v": 0}, resets={"when": when, "set": {"v": "-e*v"}})
    result = lm.sweep(ball, {"e": [1, 0.8, 0.1, 0]})
    assert result.period_time[0] == pytest.approx(2, rel=1e-3)
    assert result.doubt_reason.values.tolist() == [0, 14, 14, 14] and (abs(result.final[1:, 0]) < 1e-3).all()


def test_a_ball_never_falls_through_a_table_that_moves():
    bounce = {"when": "y <= G*sin(2*pi*t)", "set": {"v": "1.5*2*pi*G*cos(2*pi*t) - v/2"}}
    ball = lm.Flow({"y": "v", "v": "-1"}, {"G": 0.03}, {"y": 0.6, "v": 0}, resets=[bounce])
    result = lm.sweep(ball, {"G": np.linspace(0.005, 0.04, 24)})
    assert {*result.doubt_reason.values.tolist()} == {0, 14} and (result.final[:, 0] > -1.001 * result.G).all()


def test_one_reset_sets_off_another():
    resets = [{"when": f"{a} >= 1", "set": {a: 0, b: f"{b} + 0.2"}} for a, b in ("uv", "vu")]
    pair = lm.Flow({"u": "2 - u", "v": "2 - v"}, initial={"u": 0.9, "v": 0.85}, resets=resets)
    path = lm.orbit(pair, time=0.1).isel(time=-1)
    rest = math.exp(math.log(1.1) - 0.1)
    assert (path.u, path.v) == pytest.approx((2 - 1.8 * rest, 2 - 2 * rest), rel=1e-5)


def test_a_reset_that_does_not_leave_its_threshold_ends_in_doubt():
    stuck = lm.Flow({"v": "1"}, initial={"v": 0}, resets=[{"when": "v >= 1", "set": {"v": "1"}}])
    assert verdict(lm.lyapunov(stuck)) == ("unresolved", "chattering")


def test_resets_in_a_model_file(tmp_path):
    (path := tmp_path / "neuron.toml").write_text(IZHIKEVICH.to_toml())
    assert lm.load_model(path).to_dict() == IZHIKEVICH.to_dict()
    path.write_text('[flow]\n[[flow.resets]]\nwhen = "v >= 1"\nset.v = 0\n[equations]\nv = "2 - v"\n[initial]\nv = 0')
    assert lm.lyapunov(path).period_time == pytest.approx(math.log(2))


@pytest.mark.parametrize(
    ("resets", "cause"),
    [
        ("v >= 1", "list of tables"),
        ([{"when": "v >= 1"}], 'needs "set"'),
        ([{"when": "v >= 1", "every": 1, "set": {"v": 0}}], "either"),
        ([{"when": "v >= 1", "v": 0}], "go under set"),
        ([{"when": "v - 1", "set": {"v": 0}}], "needs a comparison"),
        ([{"when": "v = 1", "set": {"v": 0}}], "write =="),
        ([{"when": "I > 1", "set": {"v": 0}}], "never becomes true"),
        ([{"when": "v >= 1", "set": {"I": 0}}], "no variable"),
        ([{"every": "v", "set": {"v": 0}}], "parameters only"),
        ([{"every": "-I", "set": {"v": 0}}], "positive time"),
        ([{"every": 1, "set": {"v": 0}}] * 33, "limit is 32"),
    ],
)
def test_bad_resets(resets, cause):
    with pytest.raises(lm.ModelError, match=cause):
        lm.Flow({"v": "I - v"}, {"I": 2}, resets=resets)


def test_what_does_not_apply_is_refused():
    with pytest.raises(lm.InputError, match="reset by the clock"):
        lm.fixed_points(PULSED_HARVEST)
    with pytest.raises(lm.InputError, match="has resets"):
        lm.discretize(IZHIKEVICH)
