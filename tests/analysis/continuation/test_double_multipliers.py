import math

import numpy as np
import pytest

import lyapmap as lm


@pytest.mark.parametrize(
    ("x", "y", "kind", "transversality"),
    [
        ("x^2 - y^2 + r + 1/4", "2*x*y", "fold", math.nan),
        ("x + r - x^2", "y + r - y^2", "fold", math.nan),
        ("(1 + 2*r)*x*(1 - x)", "(1 + 2*r)*y*(1 - y)", "transcritical", 2),
        ("x + r*x + x^2 - y^2", "y + r*y - 2*x*y", "transcritical", 1),
        ("x + r*x - x^3 - x*y^2/2", "y + r*y - y^3 - y*x^2/2", "pitchfork", 1),
        ("x + r*x - x^3", "y - 2*r*y - y^3", "pitchfork", math.nan),
        # z' = (1 + r + i |z|^2) z has no fixed point but the origin.
        ("x + r*x - y*(x^2 + y^2)", "y + r*y + x*(x^2 + y^2)", "degenerate", 1),
        ("-x - r*x - x^3", "-y - r*y - y^3", "flip", 1),
    ],
)
def test_the_name_is_that_of_the_branches(x, y, kind, transversality):
    (point,) = lm.bifurcations(lm.Map({"x": x, "y": y}, {"r": 0}), "r", (-0.2, 0.15))
    assert (point.kind, point.value, point.supercritical) == (kind, pytest.approx(0, abs=1e-11), None)
    assert (point.transversality, point.coefficient) == pytest.approx((transversality, math.nan), nan_ok=True)
    assert point.warnings == ("degenerate: the critical multiplier is double, so the normal form does not apply",)


def test_a_ring_of_three_identical_maps():
    # Across the ring the multiplier is 0.85 f', and f' = 2 - r at the point 1 - 1/r.
    equations = {a: f"0.9*f({a}) + 0.05*(f({b}) + f({c}))" for a, b, c in ("xyz", "yzx", "zxy")}
    found = lm.bifurcations(lm.Map(equations, {"r": 1}, definitions={"f(u)": "r*u*(1 - u)"}), "r", (0.7, 0.83))
    assert [(point.kind, point.value) for point in found] == [("transcritical", pytest.approx(2 - 1 / 0.85, abs=1e-11))]


def test_one_eigenvector_makes_a_resonance():
    (point,) = lm.bifurcations(lm.Map({"x": "y", "y": "-x + (2 + r)*y - y^3"}, {"r": 0}), "r", (-0.5, 0.4))
    assert point.kind == "pitchfork"
    assert point.warnings[0].startswith("strong resonance 1:1")


def test_curves_of_two_coupled_folds_meet_at_no_resonance():
    model = lm.Map({"x": "x + a - x^2 + c*(y - x)", "y": "y + a - y^2 + c*(x - y)"}, {"a": 0, "c": 0.1})
    fold, pitchfork = lm.bifurcation_curves(model, {"a": (-0.3, 0.4), "c": (-0.2, 0.25)})
    assert [(c.kind, [mark.kind for mark in c.marks]) for c in (fold, pitchfork)] == [
        ("fold", ["double"]),
        ("pitchfork", ["double"]),
    ]
    np.testing.assert_allclose(pitchfork.params["a"], pitchfork.params["c"] ** 2, atol=1e-10)
