"""Controlled maps against the schemes written out by hand, and in the rest of the package."""

import json
import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

import lyapmap as lm
from lyapmap.formulas.calculus import differentiate
from lyapmap.formulas.evaluation import Evaluator
from lyapmap.models.model import formulas_of, method_of
from lyapmap.sweeps.outputs import SpectrumClass

GAINS = {"gain_x": -0.5, "gain_y": 0.1}
FEEDBACK = lm.control.feedback("leslie_gower", params=GAINS)


def leslie_gower(x, y, r=2.4):
    return np.array(
        [x * np.exp(r * (1 - x / 1.4) - 2.26 * x * y / (1.7**2 + x**2)), y * np.exp(1.5 * (1 - 1.8 * y / x))]
    )


def target(r=2.4):
    x = brentq(lambda x: r * (1 - x / 1.4) - 2.26 * x * x / (1.8 * (1.7**2 + x**2)), 0, 1.4, xtol=1e-15)
    return np.array([x, x / 1.8])


def push(z, r):
    return np.array([-0.5, 0.1]) * (z - target(r))


def step(model, state, **values):
    state = dict(zip(model.variables, state, strict=True))
    return np.array(Evaluator(formulas_of(model).step)({**model.params, **state, **values}))


SCHEMES = {
    "hybrid": ((), {"weight": 0.7}, lambda z, r: 0.7 * leslie_gower(*z, r) + 0.3 * z),
    "feedback": ((), GAINS, lambda z, r: leslie_gower(*z, r) - [push(z, r).sum(), 0]),
    "feedback y": (("y",), GAINS, lambda z, r: leslie_gower(*z, r) - [0, push(z, r).sum()]),
    "exponential": ((), GAINS, lambda z, r: leslie_gower(*z, r) * np.exp(-push(z, r))),
    "ogy": (("r",), GAINS, lambda z, r: leslie_gower(*z, r - push(z, r).sum())),
}


def controlled(scheme, model="leslie_gower", **options):
    arguments, params, _ = SCHEMES[scheme]
    return getattr(lm.control, scheme.split()[0])(model, *arguments, params=params, **options)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_step_is_the_scheme_and_its_target_moves(scheme):
    z, by_hand = np.array([0.9, 0.7]), SCHEMES[scheme][2]
    for r in (2.4, 1.3):
        np.testing.assert_allclose(step(controlled(scheme), z, r=r), by_hand(z, r), rtol=1e-13)
    late = controlled(scheme, switch_on=7)
    np.testing.assert_array_equal(step(late, z, n=6), step(lm.load_model("leslie_gower"), z))
    np.testing.assert_array_equal(step(late, z, n=7), step(controlled(scheme), z))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_it_survives_every_way_of_saving(scheme, tmp_path):
    model = controlled(scheme)
    (tmp_path / "model.toml").write_text(model.to_toml(), encoding="utf-8")
    copies = [
        lm.load_model(tmp_path / "model.toml"),
        pickle.loads(pickle.dumps(model)),
        lm.Map.from_dict(json.loads(json.dumps(model.to_dict()))),
    ]
    for copy in copies:
        assert copy.to_dict() == model.to_dict()
        assert method_of(copy).setup.dynamics is method_of(model).setup.dynamics


@pytest.mark.parametrize("name", ["leslie_gower", "fractional_leslie_gower"])
def test_derivatives_by_parameters_follow_the_target(name):
    model, z, h = lm.control.exponential(name, params=GAINS), [0.9, 0.7], 1e-4
    values = {**model.params, "x": z[0], "y": z[1]}
    first = differentiate(formulas_of(model).step, "r")

    def shifted(i, j):
        return step(model, z, r=values["r"] + i * h, k=values["k"] + j * h)

    np.testing.assert_allclose(Evaluator(first)(values), (shifted(1, 0) - shifted(-1, 0)) / (2 * h), atol=1e-8)
    mixed = (shifted(1, 1) - shifted(1, -1) - shifted(-1, 1) + shifted(-1, -1)) / (4 * h * h)
    np.testing.assert_allclose(Evaluator(differentiate(first, "k"))(values), mixed, atol=1e-6)


def radius(r):
    def by_hand(z):
        return leslie_gower(*z, r) - [push(z, r).sum(), 0]

    return np.abs(np.linalg.eigvals([by_hand(target(r) + 1e-30j * e).imag / 1e-30 for e in np.eye(2)])).max()


def test_analysis_with_no_closed_form_for_the_target():
    (interior,) = (point for point in lm.fixed_points(FEEDBACK) if point.label == "interior")
    np.testing.assert_allclose(interior.points[0], target(), rtol=1e-13)
    plane = lm.stability(FEEDBACK, {"r": [0, 2, 3]})
    np.testing.assert_allclose(plane["spectral_radius"], [np.nan, radius(2), radius(3)], rtol=1e-12)
    critical = brentq(lambda r: radius(r) - 1, 2, 3, xtol=1e-14)
    (point,) = (p for p in lm.bifurcations(FEEDBACK, "r", (2.3, 2.9)) if p.kind == "neimark_sacker")
    assert point.value == pytest.approx(critical, abs=1e-10)
    assert point.transversality == pytest.approx((radius(critical + 1e-5) - radius(critical - 1e-5)) / 2e-5, abs=1e-8)
    prey_only = lm.stability(FEEDBACK, {"r": [2.3]}, point={"x": 1.45, "y": 0})["state"].values[0]
    assert prey_only[1] == 0
    np.testing.assert_allclose(SCHEMES["feedback"][2](prey_only, 2.3), prey_only, rtol=1e-12)


def test_curves_of_the_controlled_logistic_map():
    """At the target 1 - 1/r the multiplier is 2 - r - gain."""
    model = lm.control.feedback(lm.Map({"x": "r*x*(1 - x)"}, {"r": 3.5}, {"x": 0.3}))
    curves = lm.bifurcation_curves(model, {"r": (3.2, 4), "gain_x": (-1.5, 0)})
    (flip,) = (curve for curve in curves if curve.kind == "flip")
    np.testing.assert_allclose(flip.params["gain_x"], 3 - flip.params["r"], atol=1e-9)


def test_sweeps_stores_diagrams_and_basins(tmp_path):
    axes = {"r": [0, 1.8, 2.0, 2.2]}
    result = lm.sweep(FEEDBACK, axes, backend="cpu")
    assert result["spectrum_class"][0] == SpectrumClass.DIVERGED
    np.testing.assert_allclose(result["final"][1:], [target(r) for r in axes["r"][1:]], rtol=1e-8)
    np.testing.assert_allclose(result["mle"], [np.nan, *(np.log(radius(r)) for r in axes["r"][1:])], atol=1e-7)
    lm.sweep(FEEDBACK, axes, store=tmp_path / "a.zarr", backend="cpu")
    (tile,) = (tmp_path / "a.zarr" / "lyapmap-meta" / "tiles").iterdir()
    tile.unlink()
    np.testing.assert_array_equal(lm.resume(tmp_path / "a.zarr", backend="cpu")["mle"], result["mle"])
    with pytest.raises(lm.StoreError, match="exponential"):
        lm.sweep(controlled("exponential"), axes, store=tmp_path / "a.zarr")
    density = lm.orbit_diagram(FEEDBACK, axes, points=10, bins=50)["density"].sel(variable="x")
    assert density.max("bin").values.tolist() == [0, 10, 10, 10]
    basins = lm.basins(FEEDBACK, {"x": [1.1, 1.2], "y": [0.6, 0.7]}, params={"r": 2})
    assert len(np.unique(basins["attractor"])) == 1


def test_an_orbit_is_free_until_the_switch():
    orbit = lm.orbit(controlled("feedback", switch_on=20), steps=25)
    z = np.array([1.0219, 0.567721])
    for n in range(25):
        z = leslie_gower(*z) if n < 20 else SCHEMES["feedback"][2](z, 2.4)
    np.testing.assert_allclose(orbit.sel(step=25).to_dataarray(), z, rtol=1e-11)
    calmed = lm.orbit(controlled("hybrid", switch_on=20), steps=200)
    np.testing.assert_allclose(calmed.sel(step=200).to_dataarray(), target(), rtol=1e-12)


def test_a_missing_target_is_never_hidden():
    for model in (lm.control.exponential("fear", switch_on=9), lm.control.ogy("fear", "c", limit=0.01, switch_on=9)):
        assert np.isnan(step(model, [0.9, 0.2], c=1.1, n=0)).any()
    with pytest.raises(lm.InputError, match=r"no interior fixed point to aim at for .*c=1\.1"):
        lm.control.feedback("fear", params={"c": 1.1})
    assert np.isfinite(step(lm.control.hybrid("fear", params={"c": 1.1}), [0.9, 0.2])).all()


def test_another_start_does_not_choose_another_target():
    wells = lm.Map({"x": "x + a*x*(1 - x^2)"}, {"a": 1.2}, {"x": 0.9})
    restarted = lm.Map.from_dict(lm.control.feedback(wells).to_dict() | {"initial": {"x": -0.9}})
    assert lm.stability(restarted, {"a": [1.2]})["state"].item() == pytest.approx(1)


def test_ogy_acts_only_within_its_limit():
    model = controlled("ogy", limit=0.05)
    for z, acts in ((target() + np.array([0.09, 0]), True), (target() - np.array([0.11, 0]), False)):
        np.testing.assert_allclose(step(model, z), SCHEMES["ogy"][2](z, 2.4) if acts else leslie_gower(*z), rtol=1e-13)
    (interior,) = (point for point in lm.fixed_points(model) if point.label == "interior")
    assert interior.warnings == ()


def test_ogy_reaches_into_definitions_and_leaves_functions_and_numbers():
    definitions = {"twice": "2*exp", "both": "twice*e2 + 1e2*0"}
    base = lm.Map({"x": "both*x*exp(-x)"}, {"exp": 5, "e2": 1}, {"x": 2}, definitions=definitions, populations=True)
    for name, expected in (("exp", 2 * (5 - 0.1 * (1 - np.log(10)))), ("e2", 10 * (1 - 0.1 * (1 - np.log(10))))):
        assert step(lm.control.ogy(base, name, params={"gain_x": 0.1}), [1.0]) == pytest.approx(expected / np.e)


def test_angles_go_the_short_way_round():
    circle = lm.Map({"t": "mod(t + 1 - K*sin(2*pi*t), 1)"}, {"K": 0.5}, {"t": 0.02})
    move = 0.5 * np.sin(2 * np.pi * 0.01)
    assert step(lm.control.hybrid(circle, params={"weight": 0.5}), [0.99]) == pytest.approx(0.99 + move / 2 - 1)
    assert step(lm.control.feedback(circle, params={"gain_t": 2}), [0.99]) == pytest.approx(move + 0.01)


def test_names_that_clash_need_a_prefix_and_controls_stack():
    with pytest.raises(lm.InputError, match=r"adds the parameter gain_x.*prefix"):
        lm.control.exponential(FEEDBACK)
    both = lm.control.exponential(FEEDBACK, prefix="e_", params={"e_gain_y": 2})
    z = np.array([0.9, 0.7])
    np.testing.assert_allclose(step(both, z), step(FEEDBACK, z) * [1, np.exp(-2 * (0.7 - target()[1]))], rtol=1e-13)
    assert list(lm.control.place_poles(both, [0.5 + 0.8j, 0.5 - 0.8j])) == ["e_gain_x", "e_gain_y"]
    own = lm.Map({"x": "target_x - feedback*x"}, {"target_x": 3, "feedback": 2})
    assert step(lm.control.feedback(own, params={"gain_x": 1}), [2.0]) == pytest.approx(-2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lm.control.ogy("fear", "b"), r"rank 0.*full through a, c, k"),
        (lambda: lm.control.ogy("leslie_gower", "s"), "rank 0"),
        (lambda: lm.control.ogy("fractional_leslie_gower", "alpha"), "inside gamma"),
        (lambda: lm.control.ogy("fear", "x"), "it is a state variable"),
        (lambda: lm.control.ogy("fear", "c", limit=0), "limit must be positive"),
        (lambda: lm.control.feedback("fear", "b"), "it is a parameter"),
        (lambda: lm.control.feedback("fear", params={"gain_z": 1}), "no parameter 'gain_z'"),
        (lambda: lm.control.hybrid("fear", switch_on=-1), "whole number"),
        (lambda: lm.control.hybrid("fear", prefix="1 +"), "beginning of a name"),
        (lambda: lm.control.hybrid(lm.Map({"n": "n/2"}), switch_on=1), "uses that name"),
        (lambda: lm.control.feedback(lm.Map({"x": "x/2 + sin(n)"})), "step number"),
        (lambda: lm.discretize(FEEDBACK), "Discretize the flow first"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(lm.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"y": {"name": "t", "equation": "x/2"}}, "one entry for each variable"),
        ({"x": {"name": "t"}}, "needs a name and an equation"),
        ({"x": {"name": "t", "equation": "x/2", "target": 1}}, "needs a name and an equation"),
        ({"x": {"name": "t", "equation": {"x": 1}}}, "one real number"),
        ({"x": "t"}, "must be a table"),
        ({"x": {"name": "t + 1", "equation": "x/2"}}, "is not a name"),
        ({"x": {"name": "a", "equation": "x/2"}}, "already that of a parameter"),
        ({"x": {"name": "t", "equation": "x/2 + t"}}, "in a circle"),
        ({"x": {"name": "t", "equation": "x/2 + n"}}, "step number"),
        ({"x": {"name": "t", "equation": "x/2", "guess": "x"}}, "parameters only"),
    ],
)
def test_mistakes_in_a_target_table(table, message):
    with pytest.raises(lm.ModelError, match=message):
        lm.Map.from_dict({"equations": {"x": "a*x"}, "params": {"a": 1}, "target": table})
