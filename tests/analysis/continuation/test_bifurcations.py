import math

import numpy as np
import pytest

import lyapmap as lm


def along(bounds, *, period=1, populations=False, **equations):
    return lm.bifurcations(lm.Map(equations, {"r": 0.5}, populations=populations), "r", bounds, period=period)


def assert_points(found, expected):
    assert [point.kind for point in found] == [kind for kind, _ in expected]
    assert [point.value for point in found] == pytest.approx([value for _, value in expected], abs=1e-11)


def test_henon_against_its_closed_forms():
    b = 0.3
    fold, flip = found = lm.bifurcations("henon", "a", (-1, 2))
    assert_points(found, [("fold", -((1 - b) ** 2) / 4), ("flip", 3 * (1 - b) ** 2 / 4)])
    assert (fold.supercritical, fold.side, flip.supercritical, flip.side) == (None, "above", True, "above")
    assert_points(lm.bifurcations("henon", "a", (-1, 2), period=2), [("flip", (5 * b**2 - 6 * b + 5) / 4)])


def test_the_logistic_map_including_the_ends_of_the_range():
    assert_points(lm.bifurcations("logistic", "r", (1, 3)), [("transcritical", 1), ("flip", 3)])
    assert_points(lm.bifurcations("logistic", "r", (0, 1e6)), [("transcritical", 1), ("flip", 3)])
    assert_points(lm.bifurcations("logistic", "r", (2.9, 4), period=2), [("flip", 1 + math.sqrt(6))])
    window = 1 + math.sqrt(8)
    assert_points(lm.bifurcations("logistic", "r", (window - 1e-5, window + 2e-5), period=3), [("fold", window)])


def test_every_branch_of_the_cannibalism_map():
    found = lm.bifurcations("cannibalism", "r", (-2, 1.8))
    assert [(point.kind, np.count_nonzero(point.points), point.supercritical, point.side) for point in found] == [
        ("transcritical", 0, False, "below"),
        ("neimark_sacker", 2, True, "below"),
        ("flip", 1, True, "above"),
        ("flip", 2, False, "below"),
        ("transcritical", 1, True, "below"),
    ]


@pytest.mark.parametrize(
    ("equation", "kind", "transversality", "coefficient", "supercritical", "side"),
    [
        ("x + 2*r + 3*x^2", "fold", 2, 3, None, "below"),
        ("x + 2*r*x - 3*x^2", "transcritical", 2, -3, None, None),
        ("x + 2*r*x - 3*x^3", "pitchfork", 2, -3, True, "above"),
        ("x + 2*r*x + 3*x^3", "pitchfork", 2, 3, False, "below"),
        ("x - 2*r*(x - r) - 3*(x - r)^3", "pitchfork", -2, -3, True, "below"),
        ("-x - 2*r*x + 2*x^2 - 3*x^3", "flip", 2, 1, True, "above"),
        ("-x + 2*r*x + x^2 - 3*x^3", "flip", -2, -2, False, "above"),
    ],
)
def test_normal_forms(equation, kind, transversality, coefficient, supercritical, side):
    (point,) = (point for point in along((-0.01, 0.013), x=equation) if abs(point.state["x"]) < 1e-10)
    assert_points([point], [(kind, 0)])
    assert (point.transversality, point.coefficient) == pytest.approx((transversality, coefficient), abs=1e-9)
    assert (point.supercritical, point.side, point.warnings) == (supercritical, side, ())


def test_a_pitchfork_whose_centre_manifold_bends():
    # On the centre manifold y = 2 x^2, so x' = x + r x + x^3 - 2 x^3.
    (point,) = along((-0.1, 0.1), x="x + r*x + x^3 - x*y", y="y/2 + x^2")
    assert (point.kind, point.supercritical, point.coefficient) == ("pitchfork", True, pytest.approx(-1))


def test_crossing_branches_that_are_both_curved():
    (point,) = along((-0.5, 0.5), x="x + (x - 1 - r^2)*(1 + 2*r + 0.3*r^2 - x)")
    assert_points([point], [("transcritical", 0)])
    assert abs(point.transversality) == pytest.approx(2)


def test_what_falls_between_two_steps_is_found():
    gap = 2 * math.sqrt(1e-7)
    assert_points(along((-1, 1), x="x + x*(r - x) - 1e-7"), [("fold", -gap), ("fold", gap)])
    assert along((-1, 1), x="x + x*(r - x) + 1e-6") == []
    assert_points(along((0, 0.9), x="((r - 0.3)^2 - 1 - 1e-6)*x + x^3"), [("flip", 0.299), ("flip", 0.301)])


def test_a_closed_branch():
    assert_points(along((-1, 1), x="x + x^2 + r^2 - 0.01"), [("fold", -0.1), ("fold", 0.1)])


def test_a_neutral_saddle_is_not_a_neimark_sacker_point():
    assert along((0.3, 0.7), x="2*x + y^2", y="r*y") == []


def rotation(angle, cubic):
    growth = f"(1 + r + ({cubic})*(x^2 + y^2))"
    return {"x": f"{growth}*(cos({angle})*x - sin({angle})*y)", "y": f"{growth}*(sin({angle})*x + cos({angle})*y)"}


def test_neimark_sacker_in_four_dimensions():
    # z follows 2 (x^2 + y^2), so the radius is multiplied by 1 + r + (1 - 2) radius^2; |q| = 1 doubles the coefficient.
    equations = {name: text.replace("1 + r", "1 + r - z") for name, text in rotation(1, 1).items()}
    (point,) = along((-0.1, 0.1), **equations, z="z/2 + x^2 + y^2", w="3*w + z")
    assert_points([point], [("neimark_sacker", 0)])
    assert (point.transversality, point.coefficient) == pytest.approx((1, -2))
    assert (point.supercritical, point.side) == (True, "above")


@pytest.mark.parametrize(
    ("angle", "warning", "supercritical"),
    [("pi/2", "strong resonance 1:4", None), ("2*pi/3", "strong resonance 1:3", None), (1.575, "near the", True)],
)
def test_strong_resonances_warn(angle, warning, supercritical):
    point = min(along((-0.1, 0.1), **rotation(angle, -1)), key=lambda point: abs(point.value))
    assert point.warnings[0].startswith(warning)
    assert point.supercritical is supercritical


def test_degenerate_points_claim_no_criticality():
    (linear,) = lm.bifurcations("lozi", "a", (0, 2))
    (double,) = lm.bifurcations("standard", "K", (0.1, 5))
    assert_points([linear, double], [("flip", 0.5), ("flip", 4)])
    assert (linear.supercritical, double.supercritical) == (None, None)
    assert "coefficient is zero" in linear.warnings[0]
    assert "1:2" in double.warnings[0]
    (flat,) = along((-1, 1), x="(r^3 - 1)*x + x^3")
    assert "so flat" in flat.warnings[0]


def test_the_edges_of_an_arnold_tongue():
    width = 0.9 / (2 * math.pi)
    assert_points(lm.bifurcations("sine_circle", "omega", (0, 1)), [("fold", width), ("fold", 1 - width)])


@pytest.mark.parametrize(("prey", "predator"), [(1e-6, 1e-6), (1e6, 1e-6)])
def test_units_do_not_matter(prey, predator):
    found = along((0.5, 4), x=f"r*x*(1 - x/{prey}) - x*y/{predator}", y=f"3.5*x*y/{prey}", populations=True)
    assert_points(found, [("transcritical", 1), ("transcritical", 1.4), ("neimark_sacker", 7 / 3), ("flip", 3)])
    assert all(point.supercritical for point in found)


def test_what_cannot_be_analysed_is_said():
    with pytest.warns(lm.IncompleteWarning, match="jumps across the unit circle at a kink"):
        assert along((-1, 1), x="max(r + x/2, r - 2*x)") == []
    with pytest.warns(lm.IncompleteWarning, match="multiplier of 1 for a whole range"):
        assert along((0, 1), S="S - r*S*I", I="I + r*S*I - I/5", populations=True) == []


def test_a_solver_that_gives_up_says_where(monkeypatch):
    monkeypatch.setattr("lyapmap.analysis.continuation.arclength.MAX_STEPS", 30)
    with pytest.warns(lm.IncompleteWarning, match="did not converge beyond r="):
        assert_points(lm.bifurcations("logistic", "r", (2, 4)), [("flip", 3)])


def ricker_harvest(x, y, h):
    eaten = 4.5 * x * x * y / (1 + x * x)
    return 2.7 * x * math.exp(1 - x) - eaten - h * x, eaten


def cannibalism(x, y, r):
    return r * x * (1 - x) + 2.2 * x - 1.5 * x * y - 0.1 * x * x / (x + 2.2), 0.5 * x * y - 0.01 * y


def henon(x, y, a):
    return 1 - a * x * x + y, 0.3 * x


def orbit(step, state, value, steps):
    states = [tuple(state)]
    for _ in range(steps):
        states.append(step(*states[-1], value))
    return np.array(states)


@pytest.mark.parametrize(
    ("step", "parameter", "bounds", "period"),
    [
        (ricker_harvest, "h", (0.9, 1.1), 1),
        (ricker_harvest, "h", (1.9, 2), 1),
        (cannibalism, "r", (0.3, 0.4), 1),
        (henon, "a", (1, 1.04), 4),
    ],
)
def test_iterating_past_a_supercritical_point_gives_the_predicted_amplitude(step, parameter, bounds, period):
    (point,) = lm.bifurcations(step.__name__, parameter, bounds, period=period)
    assert point.supercritical
    excess = 2e-4  # of the multiplier's modulus over 1
    value = point.value + {"above": 1, "below": -1}[point.side] * excess / abs(point.transversality)
    states = orbit(step, point.points[0] + 1e-4, value, 60_000 * period)[::period][-4000:]
    # The orbit is z q for a flip and z q + conj(z q) on a circle, with |z|^2 = excess / |coefficient|.
    predicted = excess / abs(point.coefficient) * (1 if point.kind == "flip" else 2)
    assert states.var(axis=0).sum() == pytest.approx(predicted, rel=0.01)


def test_past_the_subcritical_flip_the_orbit_jumps_away():
    (point,) = lm.bifurcations("cannibalism", "r", (0.9, 1.1))
    assert (point.supercritical, point.side) == (False, "below")
    before, after = (orbit(cannibalism, point.points[0] + 1e-4, point.value + by, 60_000)[-1] for by in (-1e-4, 1e-4))
    np.testing.assert_allclose(before, point.points[0], atol=1e-3)
    assert after[1] < 1e-10
    cycles = lm.fixed_points("cannibalism", 2, params={"r": point.value - 1e-5})
    (repeller,) = (cycle for cycle in cycles if np.abs(cycle.points - point.points).max() < 0.1)
    assert not repeller.stable
    predicted = 1e-5 * point.transversality / abs(point.coefficient)
    assert repeller.points.var(axis=0).sum() == pytest.approx(predicted, rel=0.01)


@pytest.mark.parametrize(
    ("parameter", "bounds", "message"),
    [
        ("x", (0, 1), "it is a state variable"),
        ("a", (1, 1), "too narrow"),
        ("a", (0, math.inf), "must be finite"),
        ("a", (0, 1, 100), r"as \(low, high\)"),
        ("a", 3, r"as \(low, high\)"),
    ],
)
def test_bad_input(parameter, bounds, message):
    with pytest.raises(lm.InputError, match=message):
        lm.bifurcations("henon", parameter, bounds)
