"""Each test is a kind of fault. Expected values are closed forms or long independent runs."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import lyapmap as lm
from tests import plain_maps
from tests.cases import LINEAR, class_names, run_hard_case


@pytest.fixture(params=[True, False], ids=["early_exit", "all_steps"])
def run(request):
    return lambda name, **changes: run_hard_case(name, early_exit=request.param, **changes)


def test_henon_and_its_escaping_neighbour(run):
    result = run("henon")
    assert list(class_names(result)) == ["chaotic", "diverged"]
    chaotic, escaped = result.isel(a=0), result.isel(a=1)
    assert chaotic.lyapunov.values == pytest.approx([0.4192, -1.6232], abs=2.5e-3)
    assert chaotic.lyapunov.sum().item() == pytest.approx(math.log(0.3), abs=1e-12)
    assert chaotic.kaplan_yorke.item() == pytest.approx(1.258, abs=2e-3)
    for name in ("mle", "mle_error", "lyapunov", "kaplan_yorke", "mean", "min", "max", "final"):
        assert escaped[name].isnull().all()


def test_three_dimensions(run):
    result = run("three_dimensions")
    assert result.lyapunov.values == pytest.approx([0.224, 0.187, -2.714], abs=4e-3)
    assert class_names(result) == "hyperchaotic"


@pytest.mark.parametrize(
    ("r", "start", "kind", "period", "exponent", "tolerance"),
    [
        (4, 0.1, "chaotic", 0, math.log(2), 1e-3),
        (3.2, 0.3, "node", 2, -0.91629073187416, 1e-12),
        (2.995, 0.3, "node", 1, math.log(0.995), 1e-12),
        (2, 0.5, "node", 1, -math.inf, 0),
        (4, 0.5, "unstable_cycle", 1, math.log(4), 1e-12),
    ],
)
def test_logistic(run, r, start, kind, period, exponent, tolerance):
    cell = run("logistic").sel(r=r, x=start)
    assert (class_names(cell), cell.period) == (kind, period)
    assert cell.mle.item() == pytest.approx(exponent, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "kind", "exponents", "dimension"),
    [
        ("tent", "unstable_cycle", [math.log(2)], 0),
        ("halving", "node", [-math.log(2)], 0),
        ("saddle_origin", "unstable_cycle", [math.log(1.1), math.log(0.8)], 0),
        ("singular", "node", [math.log(0.5), -math.inf], 0),
        ("cat", "chaotic", [0.9624236501, -0.9624236501], 2),
        ("spiral", "focus", [math.log(5 / 6) / 2] * 2, 0),
    ],
)
def test_closed_forms(run, name, kind, exponents, dimension):
    result = run(name)
    assert class_names(result) == kind
    assert result.lyapunov.values == pytest.approx(exponents, abs=1e-9)
    assert result.kaplan_yorke.item() == pytest.approx(dimension, abs=1e-9)


def test_spiral_ends_on_its_fixed_point(run):
    assert run("spiral").final.values == pytest.approx([1 / 3, 2 / 3], abs=1e-14)


def test_invariant_circle_is_not_chaos(run):
    result = run("circle")
    assert (class_names(result), result.kaplan_yorke, result.period) == ("circle", 1, 0)
    assert abs(result.mle) < result.mle_error
    assert run("circle", steps=10**6).lyapunov.values == pytest.approx([0, -0.02288], abs=1e-5)


def test_dimension_never_exceeds_the_space(run):
    result = run("hyperchaos")
    assert (class_names(result), result.kaplan_yorke) == ("hyperchaotic", 2)
    assert result.lyapunov.values == pytest.approx([0.199, 0.087], abs=4e-3)


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize(("transient", "steps"), [(0, 2000), (1000, 1000), (1024, 2000), (1024, 100_000)])
def test_underflow_is_extinction_not_chaos(run, transient, steps, precision):
    result = run("underflow", transient=transient, steps=steps, precision=precision)
    assert (class_names(result) == "extinct").all()
    assert result.extinct.all() and not (result.mle > 0).any()


def test_cycle_with_a_dying_predator(run):
    result = run("lost_predator")
    assert result.period == 2 and list(result.extinct.values) == [False, True]
    assert result.lyapunov.values == pytest.approx([-0.0846, -0.8455], abs=1e-4)


def test_hoisted_constants_differ_from_cell_to_cell(run):
    result = run("hoisting")
    p = dict(lm.load_model("fractional_leslie_gower").params)
    x = brentq(lambda x: p["r"] * (1 - x / p["K"]) / (1 + p["k"] * x) - p["b"] * x / (p["a"] + x), 0.1, 3, xtol=1e-15)
    for h in result.h.values:
        for alpha in result.alpha.values:
            values = p | {"h": h, "alpha": alpha}
            matrix = plain_maps.jacobian(plain_maps.fractional_leslie_gower, np.array([[x], [x]]), values)[0]
            expected = np.log(np.abs(np.linalg.eigvals(matrix)).max())
            assert result.mle.sel(h=h, alpha=alpha).item() == pytest.approx(expected, abs=1e-10)


def test_slow_escape_is_divergence_not_chaos():
    result = lm.sweep(LINEAR, {"s": [1.003, -1.01, 1.05, 2]}, initial={"x": 1, "y": 1})
    assert (class_names(result) == "diverged").all()


def test_a_deep_dip_that_recovers_is_not_extinction():
    ricker = lm.Map({"x": "x*exp(r*(1 - x))"}, {"r": 6}, {"x": 0.5}, populations=True)
    result = lm.sweep(ricker, {"r": [6.0, 6.9, 9.0, -0.5]})
    assert list(class_names(result) == "extinct") == [False, False, True, True]
    assert result["min"].values[1] < 1e-150
    assert result["mean"].values[:2, 0] == pytest.approx(1, abs=0.02)  # the mean of 1 - x is zero on any attractor
    assert np.isnan(result.mle[2]) and result.mle[3].item() == pytest.approx(-0.5)


@pytest.mark.parametrize("unit", [1e-20, 1e15])
def test_units_do_not_matter(unit):
    scaled = lm.Map({"x": "r*x*(1 - x/K)"}, {"r": 3, "K": unit}, {"x": "0.3*K"}, populations=True)
    result = lm.sweep(scaled, {"r": [0.5, 2.5, 3.2, 3.9]})
    assert list(class_names(result)) == ["extinct", "node", "node", "chaotic"]
    assert list(result.period) == [0, 1, 2, 0]


def test_slow_convergence_beside_a_bifurcation_is_still_a_cycle():
    flip = lm.sweep("logistic", {"r": [2.9999, 3.0001]})
    assert list(flip.period) == [1, 2]
    assert flip.mle.values == pytest.approx([math.log(0.9999), math.log(4 + 2 * 3.0001 - 3.0001**2) / 2], abs=1e-9)
    critical = 1.0017820431  # Imran, Almatrafi and Ahmed (2024); the slope of the modulus is -1/2
    spiral = lm.sweep("ricker_harvest", {"h": [critical + 2e-4, critical - 5e-4]}, initial={"x": 0.55, "y": 1.25})
    assert list(class_names(spiral)) == ["focus", "circle"]
    assert spiral.mle[0].item() == pytest.approx(-1e-4, rel=1e-3)


def test_a_slow_cycle_is_found_although_its_phases_hide_the_contraction():
    slow = {"params": {"b": 24.784, "c": 0.697}, "initial": {"x": 0.5, "y": 0.5}}
    result, settled = lm.lyapunov("fear", **slow), lm.orbit("fear", transient=400_000, steps=3, **slow)
    assert settled.y[0].item() == pytest.approx(settled.y[3].item(), rel=1e-9) and result.period == 3
    assert result["max"].values[1] == pytest.approx(settled.y.max().item(), rel=1e-8)


def test_negative_populations_are_flagged():
    dipping = lm.Map({"x": "1 - (x - 1)/2"}, initial={"x": 1}, populations=True)
    assert list(lm.sweep(dipping, {"x": [1.5, 4]}).negative.values[:, 0]) == [False, True]


def test_an_angle_locks_across_the_wrap():
    result = lm.sweep("sine_circle", {"omega": [0, 1], "K": [0.5, 1.7]})
    assert (result.period == 1).all() and (result.final == 0).all()
    assert result.mle.values[0] == pytest.approx(np.log([0.5, 0.7]), abs=1e-12)


def test_regular_orbits_of_an_area_preserving_map_are_tori():
    result = lm.sweep("standard", {"K": [0, 0.2, 0.5]}, initial={"theta": 3, "p": 1})
    assert (class_names(result) == "torus").all() and (result.kaplan_yorke == 2).all()


def test_rounding_gives_an_area_preserving_map_no_attractor():
    result = lm.sweep("standard", {"K": np.linspace(0.01, 0.5, 40), "p": np.linspace(0.1, 6, 40)}, precision="float32")
    assert set(class_names(result).flat) <= {"torus", "chaotic"}


def test_forcing_uses_the_step_number():
    forced = lm.Map({"x": "where(mod(n, 3) < 1, 0.25, 1.5)*x + 1"}, initial={"x": 0})
    result = lm.lyapunov(forced, transient=300, steps=3000)
    assert result.mle.item() == pytest.approx(math.log(0.25 * 1.5**2) / 3, abs=1e-12)
    assert class_names(result) == "node"


@pytest.mark.parametrize("declared", [None, 2, 4])
def test_a_seasonal_map_has_cycles(declared):
    seasonal = lm.Map({"x": "x*exp(1.5*(1 + 0.2*cos(pi*n)) - x)"}, initial={"x": 0.5}, forcing_period=declared)
    result = lm.lyapunov(seasonal)
    assert result.period == (declared or 2) and result.mle == pytest.approx(-0.7642586712, abs=1e-9)
    assert list(lm.basins(seasonal, {"x": np.linspace(0.1, 3, 9)}).kind) == ["node"]


def test_a_seasonal_map_can_land_on_a_repeller():
    result = lm.lyapunov(lm.Map({"x": "where(mod(n, 2) == 0, 4, 2.8)*x*(1 - x)"}, initial={"x": 0.5}))
    assert class_names(result) == "unstable_cycle" and result.mle == pytest.approx(math.log(4 * 2.8) / 2)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_steep_logit_does_not_overflow(precision):
    steep = lm.Map({"x": "0.7*x + 0.3 - 1/(1 + exp(-x/0.0005))"}, initial={"x": 0.1})
    result = lm.lyapunov(steep, precision=precision)
    assert result.period == 3 and result.mle == pytest.approx(math.log(0.7), abs=1e-6)


@pytest.mark.parametrize("wrapped", ["2*pi*mod(u/(2*pi), 1)", "mod(u + pi, 2*pi) - pi", "pi - mod(pi - u, 2*pi)"])
def test_a_scaled_or_shifted_angle_has_its_rotation_number(wrapped):
    model = lm.Map({"t": wrapped}, initial={"t": 0.1}, definitions={"u": "t + 2*pi*0.7 + 0.5*sin(t)"})
    assert lm.lyapunov(model, variables=["rotation_number"]).rotation_number == pytest.approx(0.7073, abs=1e-4)


def test_a_parasitoid_recovers_from_a_deep_dip():
    model = lm.Map(
        {"x": "x*exp(1 - x - 2*y)", "y": "x*(1 - exp(-2*y))"}, initial={"x": 1, "y": 1e-30}, populations=True
    )
    assert lm.orbit(model, steps=20).y.values == pytest.approx(1e-30 * 2.0 ** np.arange(21), rel=1e-13, abs=0)
    assert not lm.lyapunov(model).extinct.any()


@pytest.mark.parametrize("attacked", ["1 - exp(-a*y)", "1 - exp(-a*y/2)^2"])
def test_a_parasitoid_that_rounding_holds_up_is_extinct(attacked):
    # Beddington's model. Below a = 1 the parasitoid cannot invade, but the second form sticks at about 1e-16.
    equations = {"x": "x*exp(r*(1 - x) - a*y)", "y": f"x*({attacked})"}
    model, a = lm.Map(equations, {"r": 1, "a": 1}, {"x": 0.5, "y": 0.2}, populations=True), np.linspace(0.55, 0.95, 9)
    result = lm.sweep(model, {"r": [1.2, 2.2], "a": [*a, 1.001]})
    # On the host's 2-cycle its geometric mean is 0.86, so there the parasitoid needs a above 1.16.
    assert result.extinct.sel(variable="y").values.tolist() == [[True] * 9 + [False], [True] * 10]
    assert (result.period.values.T == [1, 2]).all()
    assert result.mle.values[0, :9] == pytest.approx(np.log(a), abs=1e-9)
    assert result.final.values[0, :9] == pytest.approx(np.tile([1, 0], (9, 1)), abs=1e-12)


def test_a_lost_species_under_a_fractional_power_is_no_divergence():
    equations = {"x": "x*exp(r*(1 - x) - y^0.7)", "y": "y*exp(0.7 - sqrt(y) - x)"}
    model = lm.Map(equations, {"r": 1}, {"x": 0.9, "y": 0.01}, populations=True)
    result = lm.sweep(model, {"r": [1.5, 3.0]})
    assert list(class_names(result)) == ["node", "chaotic"]
    assert result.extinct.values.tolist() == [[False, True]] * 2
    assert result.lyapunov.values[0] == pytest.approx([-0.3, math.log(0.5)], abs=1e-9)
    # Ricker's map at r = 3, and the invasion rate beside a mean x of 1.
    assert result.lyapunov.values[1] == pytest.approx([0.386, -0.3], abs=0.02)


def test_a_lost_species_with_an_infinite_effect_leaves_the_other_multipliers_alone():
    equations = {"x": "x*exp(1.7*(1 - x) - sqrt(y))", "y": "b*x*y", "z": "0.5*z + 0.1*x"}
    model, b = lm.Map(equations, {"b": 1}, {"x": 0.5, "y": 0.2, "z": 0.1}, populations=True), np.linspace(0.1, 0.45, 15)
    result = lm.sweep(model, {"b": b})
    assert (result.period == 1).all() and (result.extinct.values == [False, True, False]).all()
    assert result.lyapunov.values == pytest.approx(np.log([[0.7, 0.5, rate] for rate in b]), abs=1e-9)
