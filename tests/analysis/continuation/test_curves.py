import numpy as np
import pytest

import lyapmap as lm

SQUARE = {"a": (-1, 1), "b": (-1, 1)}


def curves_of(ranges=SQUARE, **formulas):
    return lm.bifurcation_curves(lm.Map(formulas, {"a": 0.5, "b": 0.5}), ranges)


def of_kind(curves, kind):
    return [curve for curve in curves if curve.kind == kind]


def assert_marks(curve, expected):
    assert sorted(mark.kind for mark in curve.marks) == sorted(expected)
    for mark in curve.marks:
        assert tuple(mark.params.values()) == pytest.approx(expected[mark.kind], abs=1e-9)


def test_the_closed_form_curves_of_the_henon_map():
    curves = lm.bifurcation_curves("henon", {"a": (-2, 5), "b": (-1.5, 0.9)})
    fold, flip, circle = curves
    assert [curve.kind for curve in curves] == ["fold", "flip", "neimark_sacker"]
    for curve, factor in ((fold, -1 / 4), (flip, 3 / 4)):
        a, b = curve.params.values()
        np.testing.assert_allclose(a, factor * (1 - b) ** 2, atol=1e-11)
        assert (b.min(), b.max(), curve.ends) == (pytest.approx(-1.5), pytest.approx(0.9), ("edge", "edge"))
        np.testing.assert_array_equal(curve.attracting, b > -1 - 1e-9)
    np.testing.assert_allclose(circle.params["b"], -1, atol=1e-12)
    assert (circle.params["a"].min(), circle.params["a"].max()) == pytest.approx((-1, 3), abs=1e-9)
    assert_marks(fold, {"1:1": (-1, -1)})
    assert_marks(flip, {"1:2": (3, -1)})
    assert_marks(circle, {"1:1": (-1, -1), "1:4": (0, -1), "1:3": (1.25, -1), "1:2": (3, -1)})


@pytest.mark.parametrize(
    ("period", "kind", "formula"),
    [
        (2, "flip", lambda b: (5 * b**2 - 6 * b + 5) / 4),
        (3, "fold", lambda b: (7 * b**2 + 10 * b + 7) / 4),
    ],
)
def test_the_closed_form_curves_of_henon_cycles(period, kind, formula):
    (curve,) = of_kind(lm.bifurcation_curves("henon", {"a": (0, 4), "b": (-0.5, 0.5)}, period=period), kind)
    np.testing.assert_allclose(curve.params["a"], formula(curve.params["b"]), atol=1e-11)
    assert np.ptp(curve.params["b"]) == pytest.approx(1)


def test_a_fold_curve_is_followed_round_its_cusp():
    (fold,) = of_kind(curves_of(x="x + a + b*x - x^3"), "fold")
    np.testing.assert_allclose(27 * fold.params["a"] ** 2, 4 * fold.params["b"] ** 3, atol=1e-11)
    assert fold.params["b"][[0, -1]] == pytest.approx([1, 1])
    assert_marks(fold, {"cusp": (0, 0)})


def test_a_closed_curve_is_traced_once():
    (ring,) = of_kind(curves_of(x="(0.5 + a^2 + b^2)*x - x^3"), "pitchfork")
    points = ring.params["a"] + 1j * ring.params["b"]
    np.testing.assert_allclose(abs(points) ** 2, 0.5, atol=1e-11)
    assert abs(np.angle(points[1:] / points[:-1]).sum()) == pytest.approx(2 * np.pi)
    assert ring.ends == ("closed", "closed")


def test_a_transcritical_curve_away_from_any_boundary():
    (curve,) = curves_of({"a": (-1, 1), "b": (-0.5, 0.9)}, x="x + (x - a)*(b - x)")
    assert curve.kind == "transcritical"
    np.testing.assert_allclose(curve.params["a"], curve.params["b"], atol=1e-11)


def test_changes_of_criticality_are_marked():
    ranges = {"a": (-0.2, 0.2), "b": (-1, 1)}
    (flip,) = of_kind(curves_of(ranges, x="-(1 + a)*x + 0.5*x^2 + b*x^3"), "flip")[:1]
    assert_marks(flip, {"criticality": (0, -0.25)})
    growth = "(1 + a + (b - 0.3)*(x^2 + y^2))"
    (circle,) = curves_of(ranges, x=f"{growth}*(0.6*x - 0.8*y)", y=f"{growth}*(0.8*x + 0.6*y)", z="z/2 + x")
    assert_marks(circle, {"criticality": (0, 0.3)})
    np.testing.assert_array_equal(np.sign(circle.coefficient), np.sign((circle.params["b"] - 0.3).round(9)))


def test_boundary_and_interior_curves_of_a_badly_scaled_map():
    model = lm.Map({"x": "r*x*(1 - x/1e6) - x*y/1e-6", "y": "d*x*y/1e6"}, {"r": 2, "d": 2}, populations=True)
    expected = {
        ("transcritical", ("x", "y")): lambda r, d: r - 1,
        ("transcritical", ("y",)): lambda r, d: d - r / (r - 1),
        ("flip", ("y",)): lambda r, d: r - 3,
        ("flip", ()): lambda r, d: d - 3 * r / (r + 3),
        ("neimark_sacker", ()): lambda r, d: d - 2 * r / (r - 1),
    }
    curves = lm.bifurcation_curves(model, {"r": (0.5, 6), "d": (1, 4)})
    assert [(curve.kind, curve.absent) for curve in curves] == list(expected)
    for curve, residual in zip(curves, expected.values(), strict=True):
        np.testing.assert_allclose(residual(**curve.params), 0, atol=1e-10)
    assert_marks(curves[2], {"fold_flip": (3, 1.5)})
    assert_marks(curves[4], {"1:4": (5, 2.5)})
    assert sorted(curves[3].ends) == ["edge", "limit"]


def test_angles_and_kinks():
    folds = of_kind(lm.bifurcation_curves("sine_circle", {"omega": (0, 1), "K": (0, 3)}), "fold")
    assert len(folds) == 2
    for omega, coupling in (fold.params.values() for fold in folds):
        np.testing.assert_allclose(np.minimum(omega, 1 - omega), coupling / (2 * np.pi), atol=1e-11)
    (flip,) = lm.bifurcation_curves("lozi", {"a": (0.5, 2), "b": (-0.6, 0.6)})
    np.testing.assert_allclose(flip.params["a"] + flip.params["b"], 1, atol=1e-12)


def test_a_map_that_preserves_area_has_no_neimark_sacker_curve():
    assert of_kind(curves_of(x="a + b*x - x^2 - y", y="x"), "neimark_sacker") == []


@pytest.mark.parametrize(
    ("name", "period", "ranges"),
    [
        ("fear", 1, None),
        ("ricker_harvest", 1, None),
        ("fractional_leslie_gower", 1, None),
        ("henon", 1, {"a": (0, 1), "b": (-0.3, 0.4)}),
        ("fear", 3, {"b": (17, 22), "c": (0.68, 0.83)}),
    ],
)
def test_curves_trace_the_borders_of_a_sweep(name, period, ranges):
    model, count = lm.load_model(name), 40
    ranges = ranges or model.plane
    axes = {axis: low + (high - low) * (np.arange(count) + 0.5) / count for axis, (low, high) in ranges.items()}
    sweep = lm.sweep(model, axes, transient=4096, steps=4096, variables=["period"], backend="cpu")
    inside = sweep.period.values == period
    drawn = []
    for curve in lm.bifurcation_curves(model, ranges, period=period):
        at = np.linspace(0, len(curve.attracting) - 1, 1000)
        cells = [(curve.params[axis] - low) / (high - low) * count - 0.5 for axis, (low, high) in ranges.items()]
        dense = np.transpose([np.interp(at, np.arange(len(values)), values) for values in cells])
        drawn.append(dense[curve.attracting[at.astype(int)]])
    across = np.vstack([np.argwhere(np.diff(inside, axis=axis)) + 0.5 * np.eye(2)[axis] for axis in (0, 1)])
    assert len(across) > count / 2
    distance = np.linalg.norm(across[:, None] - np.vstack(drawn), axis=2).min(axis=1)
    assert distance.max() < 1


@pytest.mark.parametrize("ranges", [{"a": (0, 1)}, [(0, 1), (0, 1)], {"a": (0, 1), "x": (0, 1)}])
def test_bad_ranges(ranges):
    with pytest.raises(lm.InputError, match=r"exactly two parameters|state variable"):
        lm.bifurcation_curves("henon", ranges)
