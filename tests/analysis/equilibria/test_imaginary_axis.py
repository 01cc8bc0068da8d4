"""The equilibria of flows, against closed forms."""

import math

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.analysis.equilibria.multipliers import StabilityClass

pytestmark = pytest.mark.filterwarnings("error")
S, B = 10, 8 / 3
PREDATION = lm.Flow(
    {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "e*y*(x/(1 + x) - 0.5)"},
    {"K": 2, "e": 1},
    {"x": 1, "y": 1},
    populations=True,
)


def lorenz(speed):
    model = lm.load_model("lorenz")
    return lm.Flow({name: f"{speed}*({rate})" for name, rate in model.equations.items()}, model.params, model.initial)


def rotation(growth, w="w", **others):
    """In polar coordinates, r' = growth*r with R = r^2, at the angular velocity w."""
    return {"x": f"({growth})*x - {w}*y", "y": f"{w}*x + ({growth})*y", **others}


def sir(speed):
    rates = {"S": "0.1*(I + R) - b*S*I", "I": "b*S*I - 0.5*I", "R": "0.4*I - 0.1*R"}
    rates = {name: f"{speed}*({rate})" for name, rate in rates.items()}
    return lm.Flow(rates, {"b": 2}, {"S": 0.9, "I": 0.1, "R": 0}, populations=True)


def classes(plane):
    return [StabilityClass(code).name.lower() for code in plane.stability_class.values]


def marks(curve):
    return [(mark.kind, tuple(round(value, 9) for value in mark.params.values())) for mark in curve.marks]


def by_real_part(values):
    return sorted(values, key=lambda value: (-value.real, -value.imag))


@pytest.mark.parametrize("speed", [1, 1e-12, 1e9])
def test_the_equilibria_of_lorenz(speed):
    left, origin, right = lm.fixed_points(lorenz(speed), params={"r": 20})
    assert list(right.state.values()) == pytest.approx([math.sqrt(19 * B), math.sqrt(19 * B), 19], rel=1e-13)
    assert [left.kind, origin.kind, right.kind] == ["stable_spiral", "saddle", "stable_spiral"]
    roots = np.roots([1, S + B + 1, B * (S + 20), 2 * S * B * 19])
    assert right.eigenvalues / speed == pytest.approx(by_real_part(roots), rel=1e-12)
    assert right.multipliers is None


@pytest.mark.parametrize("speed", [1, 1e-6, 1e6])
def test_the_bifurcations_of_lorenz(speed):
    """The origin's neutral saddle, at r = 4.64, is none."""
    pitchfork, *hopfs = lm.bifurcations(lorenz(speed), "r", (0.5, 30))
    assert (pitchfork.kind, pitchfork.supercritical, pitchfork.side) == ("pitchfork", True, "above")
    assert (pitchfork.value, pitchfork.transversality / speed) == pytest.approx((1, S / (S + 1)), rel=1e-10)
    assert pitchfork.coefficient / speed == pytest.approx(-S / (S + 1) / B / 2)
    assert pitchfork.frequency is None
    assert [(hopf.kind, hopf.supercritical, hopf.side) for hopf in hopfs] == [("hopf", False, "below")] * 2
    for hopf in hopfs:
        assert (hopf.value, hopf.frequency / speed) == pytest.approx((470 / 19, (B * (S + 470 / 19)) ** 0.5), rel=1e-10)
        assert hopf.eigenvalues[-1] / speed == pytest.approx(-(S + B + 1))


def test_the_time_step_changes_nothing():
    fine, coarse = (lm.fixed_points(lm.load_model("rossler").with_step(step)) for step in (1e-4, 50))
    assert [point.eigenvalues.tolist() for point in fine] == [point.eigenvalues.tolist() for point in coarse]


def test_the_hopf_curve_and_the_stability_plane_of_lorenz():
    curves = lm.bifurcation_curves("lorenz", {"r": (0.5, 60), "s": (5, 20)})
    assert sorted(curve.kind for curve in curves) == ["hopf", "hopf", "pitchfork"]
    for curve in curves:
        r, s = curve.params.values()
        assert r == pytest.approx(s * (s + B + 3) / (s - B - 1) if curve.kind == "hopf" else 1, rel=1e-9)
        assert curve.attracting.all()
        assert curve.marks == ()
        if curve.kind == "hopf":
            assert curve.frequency == pytest.approx(np.sqrt(B * (s + r)))
            assert (curve.coefficient > 0).all()
    plane = lm.stability("lorenz", {"r": [0.5, 1.2, 20, 470 / 19, 28]})
    assert classes(plane) == ["stable_node", "stable_node", "stable_spiral", "non_hyperbolic", "saddle"]
    assert plane.spectral_abscissa[-1] == pytest.approx(np.roots([1, S + B + 1, B * 38, 54 * S * B]).real.max())
    assert "spectral_radius" not in plane


@pytest.mark.parametrize(("c", "w", "other"), [(-0.7, 3, 1), (0.7, 0.5, 1e8), (-0.7, 3, 1e-6)])
def test_the_hopf_normal_form_beside_a_fast_or_a_slow_variable(c, w, other):
    """With |q| = 1 the complex coordinate has the modulus r/sqrt(2), so l1 = 2c/w."""
    equations = rotation("2*(m - 0.1) + c*(x^2 + y^2)", z="other*(1 - z)")
    (hopf,) = lm.bifurcations(lm.Flow(equations, {"m": 0, "c": c, "w": w, "other": other}), "m", (-1, 1))
    found = hopf.value, hopf.frequency, hopf.transversality, hopf.coefficient
    assert found == pytest.approx((0.1, w, 2, 2 * c / w), rel=1e-10)
    assert (hopf.supercritical, hopf.side, hopf.warnings) == (c < 0, "above" if c < 0 else "below", ())


def test_the_quadratic_terms_count_in_the_lyapunov_coefficient():
    """For x' = -wy + f, y' = wx + g, r' = a r^3 has 16wa = fxy(fxx + fyy) - gxy(gxx + gyy) - fxx gxx + fyy gyy."""
    model = lm.Flow({"x": "m*x - 2*y + x^2 + 3*x*y", "y": "2*x + m*y + 2*x^2 - y^2 + x*y"}, {"m": 0})
    (hopf,) = (point for point in lm.bifurcations(model, "m", (-0.01, 0.01)) if point.kind == "hopf")
    a = (3 * 2 - 1 * (4 - 2) - 2 * 4) / (16 * 2)
    assert hopf.coefficient == pytest.approx(2 * a / 2, rel=1e-10)


def test_the_brusselator():
    equations = {"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}
    (hopf,) = lm.bifurcations(lm.Flow(equations, {"a": 2, "b": 1}, populations=True), "b", (1, 8))
    assert (hopf.value, hopf.frequency, hopf.transversality) == pytest.approx((5, 2, 0.5), rel=1e-10)
    assert hopf.supercritical


@pytest.mark.parametrize("e", [1, 1e-7])
def test_rosenzweig_macarthur_with_a_predator_of_any_speed(e):
    invasion, hopf = lm.bifurcations(PREDATION, "K", (0.5, 5), params={"e": e})
    assert (invasion.kind, invasion.side, invasion.warnings) == ("transcritical", "above", ())
    assert (invasion.value, invasion.transversality / e) == pytest.approx((1, 1 / 4), rel=1e-10)
    assert (hopf.kind, hopf.supercritical, hopf.warnings) == ("hopf", True, ())
    assert (hopf.value, hopf.frequency**2 / e) == pytest.approx((3, 1 / 6), rel=1e-10)
    prey = lm.stability(PREDATION, {"K": [0.5, 1, 2]}, params={"e": e}, point={"x": 2, "y": 0})
    assert classes(prey) == ["stable_node", "non_hyperbolic", "saddle"]


def test_the_fold_of_rossler():
    (fold,) = (point for point in lm.bifurcations("rossler", "c", (0.1, 1), params={"b": 0.45}) if point.kind == "fold")
    assert (fold.value, fold.side) == (pytest.approx(math.sqrt(4 * 0.2 * 0.45), rel=1e-10), "above")


def test_the_food_chain():
    def rates(state, b1):
        x, y, z = state
        eaten, eaten_too = 5 * x * y / (1 + b1 * x), 0.1 * y * z / (1 + 2 * y)
        return np.array([x * (1 - x) - eaten, eaten - eaten_too - 0.4 * y, eaten_too - 0.01 * z])

    points = lm.fixed_points("hastings_powell")
    assert [np.count_nonzero(point.points) for point in points] == [0, 2, 3, 1]
    without_top, interior = lm.bifurcations("hastings_powell", "b1", (1, 3))
    assert without_top.value == pytest.approx((4.6 - math.sqrt(4.6**2 - 8)) / 0.8, rel=1e-10)
    state = np.array(list(interior.state.values()))
    jacobian = np.transpose([rates(state + 1e-20j * unit, interior.value).imag / 1e-20 for unit in np.eye(3)])
    assert rates(state, interior.value) == pytest.approx(0, abs=1e-14)
    assert by_real_part(np.linalg.eigvals(jacobian))[0] == pytest.approx(1j * interior.frequency, abs=1e-12)
    assert (without_top.kind, interior.kind, interior.state["y"]) == ("hopf", "hopf", pytest.approx(0.125))


@pytest.mark.parametrize("speed", [1, 1e4])
def test_the_bogdanov_takens_normal_form(speed):
    model = lm.Flow({"x": f"{speed}*y", "y": f"{speed}*(a + b*x + x^2 - x*y)"}, {"a": 0, "b": 0})
    fold, hopf = lm.bifurcation_curves(model, {"a": (-1, 1), "b": (-1, 1.5)})
    assert (fold.kind, hopf.kind, sorted(hopf.ends)) == ("fold", "hopf", ["bogdanov_takens", "edge"])
    assert 4 * fold.params["a"] == pytest.approx(fold.params["b"] ** 2, abs=1e-9)
    assert hopf.params["a"] == pytest.approx(0, abs=1e-9)
    assert (hopf.frequency / speed) ** 2 == pytest.approx(-hopf.params["b"], abs=1e-9)
    assert marks(fold) == marks(hopf) == [("bogdanov_takens", (0, 0))]


def test_the_bautin_normal_form():
    model = lm.Flow(rotation("a + b*(x^2 + y^2) - (x^2 + y^2)^2", w=1), {"a": 0, "b": 0})
    (hopf,) = lm.bifurcation_curves(model, {"a": (-1, 1), "b": (-1, 2)})
    assert hopf.coefficient == pytest.approx(2 * hopf.params["b"], abs=1e-9)
    assert marks(hopf) == [("bautin", (0, 0))]


def test_a_fold_hopf_point_is_marked_and_a_fold_with_a_neutral_saddle_is_not():
    ranges = {"a": (-1, 1), "b": (-0.5, 0.7)}
    fold, hopf = lm.bifurcation_curves(lm.Flow(rotation("b + z", w=1, z="a + z^2"), {"a": 0, "b": 0}), ranges)
    assert marks(fold) == marks(hopf) == [("fold_hopf", (0, 0))]
    saddle = lm.Flow({"x": "(b + 2)*x", "y": "-2*y", "z": "a + z^2"}, {"a": 0, "b": 0})
    assert [(curve.kind, curve.marks) for curve in lm.bifurcation_curves(saddle, ranges)] == [("fold", ())]


def test_flows_of_one_variable():
    model = lm.Flow({"x": "a + b*x - x^3"}, {"a": 0, "b": 3})
    points = lm.fixed_points(model)
    assert [point.kind for point in points] == ["stable_node", "unstable_node", "stable_node"]
    assert [point.eigenvalues.item() for point in points] == pytest.approx([-6, 3, -6])
    folds = [(fold.value, fold.coefficient, fold.transversality) for fold in lm.bifurcations(model, "a", (-3, 3))]
    assert folds == [pytest.approx((-2, -3, 1)), pytest.approx((2, 3, 1))]
    (curve,) = lm.bifurcation_curves(model, {"a": (-1, 1), "b": (-1, 1)})
    assert marks(curve) == [("cusp", (0, 0))]


@pytest.mark.parametrize(
    ("equations", "kind"),
    [
        ({"x": "x^2 - 0.6*x + 0.09"}, "non_hyperbolic"),
        ({"x": "-x^3"}, "non_hyperbolic"),
        ({"x": "1e6*(y - x)", "y": "1e-9*(1 - y)"}, "stable_node"),
        ({"x": "1e-9*(abs(x) - 0.5*x)"}, "unstable_node"),
        ({"x": "-x*exp(x/1000)/(1 + exp(x/1000))"}, "stable_node"),
    ],
)
def test_zero_is_told_from_slow(equations, kind):
    (point,) = lm.fixed_points(lm.Flow(equations))
    assert (point.kind, point.isolated) == (kind, True)


@pytest.mark.parametrize("speed", [1, 1e-8, 1e5])
def test_a_constant_population(speed):
    endemic, healthy = lm.fixed_points(sir(speed))
    assert list(endemic.state.values()) == pytest.approx([0.25, 0.15, 0.6])
    assert (endemic.kind, endemic.isolated, healthy.kind) == ("stable_spiral", True, "saddle")
    assert endemic.eigenvalues / speed == pytest.approx([0, *by_real_part(np.roots([1, 0.4, 0.15]))])
    assert "eigenvalue 0" in endemic.warnings[0]
    (threshold,) = lm.bifurcations(sir(speed), "b", (0.1, 2))
    assert (threshold.kind, threshold.value, threshold.warnings) == ("transcritical", pytest.approx(0.5, 1e-10), ())
    assert lm.stability(sir(speed), {"b": [2]}).spectral_abscissa.item() / speed == pytest.approx(-0.2)


def test_a_centre_is_not_hyperbolic_and_is_no_hopf_point():
    model = lm.Flow({"x": "a*x - 0.3*x*y", "y": "0.7*x*y - d*y"}, {"a": 1.1, "d": 0.4}, populations=True)
    origin, centre = lm.fixed_points(model)
    assert (origin.kind, centre.kind, centre.isolated) == ("saddle", "non_hyperbolic", True)
    assert centre.eigenvalues == pytest.approx([0.44**0.5 * 1j, -(0.44**0.5) * 1j])
    assert set(classes(lm.stability(model, {"a": np.geomspace(1e-3, 1e3, 50)}))) == {"non_hyperbolic"}
    assert lm.bifurcations(model, "a", (0.5, 2)) == []
    assert lm.bifurcation_curves(model, {"a": (0.5, 2), "d": (0.1, 1)}) == []


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: lm.fixed_points("lorenz", 2), "no cycles of 2 steps"),
        (lambda: lm.bifurcations("lorenz", "r", (1, 2), period=2), "no cycles of 2 steps"),
        (lambda: lm.bifurcation_curves("lorenz", {"r": (1, 2), "s": (1, 2)}, period=2), "no cycles of 2 steps"),
        (lambda: lm.fixed_points("duffing"), "forced flow"),
        (lambda: lm.stability(lm.Flow({"x": "a*t - x"}, {"a": 1}), {"a": [1, 2]}), "forced flow"),
        (lambda: lm.control.ogy("lorenz", "r"), "lm.discretize"),
        (lambda: lm.control.controllability("lorenz", "r"), "lm.discretize"),
    ],
)
def test_what_does_not_apply_is_refused(call, reason):
    with pytest.raises(lm.InputError, match=reason):
        call()


@pytest.mark.parametrize("name", sorted({*lm.control.__all__} - {"ogy", "controllability"}))
def test_control_needs_a_map(name):
    with pytest.raises(lm.InputError, match=r"is a flow.*lm\.discretize"):
        getattr(lm.control, name)("lorenz")
