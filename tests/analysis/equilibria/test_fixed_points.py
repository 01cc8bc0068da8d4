import numpy as np
import pytest

import lyapmap as lm


def states(points):
    return np.array([list(point.state.values()) for point in points])


def test_henon_against_its_closed_forms():
    a, b = 1.4, 0.3
    x = np.sort(np.roots([a, 1 - b, -1]))
    points = lm.fixed_points("henon")
    np.testing.assert_allclose(states(points), np.transpose([x, b * x]), rtol=1e-14)
    for point, root in zip(points, x, strict=True):
        np.testing.assert_allclose(point.jacobian, [[-2 * a * root, 1], [b, 0]], rtol=1e-14)
        np.testing.assert_allclose(point.multipliers, sorted(np.roots([1, 2 * a * root, -b]), key=abs)[::-1])
    assert [(point.kind, point.label) for point in points] == [("saddle", ""), ("saddle", "interior")]
    (cycle,) = lm.fixed_points("henon", 2)
    np.testing.assert_allclose(cycle.points[:, 0], np.sort(np.roots([a**2, -a * (1 - b), (1 - b) ** 2 - a])))


@pytest.mark.parametrize(("period", "count"), [(3, 2), (4, 3), (6, 9), (8, 30)])
def test_the_full_logistic_map_has_a_cycle_for_every_binary_necklace(period, count):
    cycles = lm.fixed_points("logistic", period, params={"r": 4})
    assert len(cycles) == count
    for cycle in cycles:
        x = cycle.points[:, 0]
        np.testing.assert_allclose(4 * x * (1 - x), np.roll(x, -1), atol=1e-14)
        assert abs(cycle.multipliers[0]) == pytest.approx(2**period, rel=1e-9)
        assert cycle.state["x"] == x.min()


@pytest.mark.parametrize(
    ("matrix", "kind"),
    [
        ([[0.5, 0], [0, -0.2]], "stable_node"),
        ([[0.5, -0.5], [0.5, 0.5]], "stable_spiral"),
        ([[2, 1], [0, -3]], "unstable_node"),
        ([[1, -1], [1, 1]], "unstable_spiral"),
        ([[2, 1], [1, 1]], "saddle"),
        ([[0, -1], [1, 0]], "non_hyperbolic"),
        ([[0.5, -0.5, 0], [0.5, 0.5, 0], [1, 1, 0.9]], "stable_spiral"),
        ([[0.5, -0.5, 0], [0.5, 0.5, 0], [1, 1, 3]], "saddle"),
    ],
)
def test_kinds(matrix, kind):
    names = "xyz"[: len(matrix)]
    rows = [" + ".join(f"({entry})*{name}" for entry, name in zip(row, names, strict=True)) for row in matrix]
    (point,) = lm.fixed_points(lm.Map(dict(zip(names, rows, strict=True))))
    assert (point.kind, point.stable) == (kind, kind.startswith("stable"))
    assert not point.points.any()


def test_a_singular_origin_and_negative_populations_are_left_out():
    assert [point.label for point in lm.fixed_points("fear")] == ["interior", "prey_only"]
    assert [point.label for point in lm.fixed_points("cannibalism", params={"r": 1.5})] == ["origin", "prey_only"]


@pytest.mark.parametrize("populations", [True, False])
@pytest.mark.parametrize(("prey", "predator"), [(1e-6, 1e-6), (1e6, 1e6), (1e6, 1e-6)])
def test_units_do_not_matter(prey, predator, populations):
    equations = {"x": "2.5*x*(1 - x/K) - x*y/L", "y": "3*x/K*y"}
    points = lm.fixed_points(lm.Map(equations, {"K": prey, "L": predator}, populations=populations))
    np.testing.assert_allclose(states(points) / [prey, predator], [[0, 0], [1 / 3, 2 / 3], [0.6, 0]], rtol=1e-13)
    assert [point.kind for point in points] == ["saddle", "stable_spiral", "saddle"]


def test_every_face_of_four_competitors():
    equations = {f"x{i}": f"x{i}*exp(1 - x{i} - 0.3*x{(i + 1) % 4})" for i in range(4)}
    points = lm.fixed_points(lm.Map(equations, populations=True))
    assert len(points) == len({tuple(state > 0) for state in states(points)}) == 16
    assert [point.state["x0"] for point in points if point.stable] == pytest.approx([1 / 1.3])


def test_a_cycle_that_visits_two_faces():
    model = lm.Map({"young": "5*adult*exp(-adult)", "adult": "0.8*young"}, populations=True)
    (cycle,) = lm.fixed_points(model, 2)
    np.testing.assert_allclose(cycle.points, [[0, np.log(4)], [np.log(4) / 0.8, 0]])


def test_angles_count_once():
    np.testing.assert_allclose(states(lm.fixed_points("standard")), [[0, 0], [np.pi, 0]])
    stable, unstable = lm.fixed_points("sine_circle", 2, params={"omega": 0.5})
    np.testing.assert_allclose(stable.points[:, 0], [0, 0.5])
    assert (stable.kind, unstable.kind) == ("stable_node", "unstable_node")


def test_kinks():
    np.testing.assert_allclose(states(lm.fixed_points("lozi"))[:, 0], [-1 / 1.2, 1 / 2.2])
    (point,) = lm.fixed_points(lm.Map({"x": "abs(x)/2"}))
    assert "kink" in point.warnings[0]
    assert [point.kind for point in lm.fixed_points(lm.Map({"x": "sqrt(x)"}))] == ["not_differentiable", "stable_node"]


@pytest.mark.parametrize(
    ("equation", "kind", "multiplier", "warning"),
    [
        ("where(x > 1, 1, 0.8*x + 0.2)", "stable_node", 0.8, "radius is 0.8; on another it is 0"),
        ("where(x >= 1, 1, 0.8*x + 0.2)", "stable_node", 0.8, "radius is 0.8; on another it is 0"),
        ("min(0.3, 0.7*x + 0.09)", "stable_node", 0.7, "kink"),
        ("max(x/2, 2*x)", "unstable_node", 2, "radius is 2; on another it is 0.5"),
        ("where(x > 1, 5, 0.8*x + 0.2)", "stable_node", 0.8, "the map jumps"),
        ("where(x > 0, sqrt(x), 0)", "not_differentiable", np.nan, "kink"),
    ],
)
def test_on_a_kink_the_steepest_side_decides(equation, kind, multiplier, warning):
    point = lm.fixed_points(lm.Map({"x": equation}))[0]
    assert (point.kind, point.multipliers[0].real) == (kind, pytest.approx(multiplier, nan_ok=True))
    assert warning in point.warnings[0]


def test_a_point_with_no_derivative_says_so():
    model = lm.Map({"x": "where(y <= 1, sqrt(y) - y, 0)", "y": "where(7*x <= 1, sqrt(x/7) - x, 0)"})
    origin, inner = lm.fixed_points(model)
    np.testing.assert_allclose(states([origin, inner]), [[0, 0], [7 / 64, 1 / 64]])
    assert (origin.kind, origin.stable, inner.warnings) == ("not_differentiable", False, ())
    assert "no finite derivative" in origin.warnings[0]


def test_long_calls_say_what_they_are_doing(monkeypatch, caplog):
    monkeypatch.setattr("lyapmap.progress.FIRST_REPORT", 0)
    with caplog.at_level("INFO", "lyapmap"):
        lm.fixed_points("logistic", 3)
        lm.bifurcations("logistic", "r", (0.5, 2))
        lm.stability("fear", {"b": np.linspace(10, 25, 20_000)})
    assert [message.partition(":")[0] for message in caplog.messages] == [
        "searching for cycles of period 3",
        "searching the range for fixed points",
        "following the branches of fixed points",
        "classifying the point in 20,000 cells",
    ]


@pytest.mark.parametrize("equation", ["x + exp(-x)", "x + 1", "x + x^2 + 1e-12", "where(x < 1, x/2 + 1, x/2)"])
def test_near_misses_are_not_fixed_points(equation):
    assert lm.fixed_points(lm.Map({"x": equation})) == []


def test_close_points_stay_apart_and_multiple_roots_count_once():
    np.testing.assert_allclose(states(lm.fixed_points(lm.Map({"x": "x + (x - 1)*(x - 1.00001)"}))), [[1], [1.00001]])
    for model, params, x in [("logistic", {"r": 1}, 0), ("henon", {"a": -0.1225}, 2 / 0.7), ("fear", {"c": 1}, 1)]:
        (point,) = lm.fixed_points(model, params=params)
        assert (point.kind, point.isolated) == ("non_hyperbolic", True)
        assert point.state["x"] == pytest.approx(x, abs=1e-6)
    assert lm.fixed_points("logistic", 2, params={"r": 3}) == []


def test_a_line_of_fixed_points_is_one_entry():
    (point,) = lm.fixed_points(lm.Map({"x": "x + 0.1*(y - x)", "y": "y + 0.1*(x - y)"}))
    assert not point.isolated
    assert point.state["x"] == pytest.approx(point.state["y"])
    epidemic = lm.fixed_points(lm.Map({"S": "S - S*I/2", "I": "I + S*I/2 - I/5"}, populations=True))
    assert {(point.state["I"], point.isolated) for point in epidemic} == {(0, False)}


def test_an_endless_list_says_so():
    with pytest.warns(lm.IncompleteWarning, match="may have more fixed points"):
        points = lm.fixed_points(lm.Map({"x": "x + sin(x)"}))
    turns = states(points) / np.pi
    np.testing.assert_allclose(turns, turns.round(), rtol=1e-14)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("henon", {"period": 0}, "period must be a whole number from 1 to 64"),
        ("henon", {"params": {"A": 1}}, "did you mean 'a'"),
        (lm.Map({"x": "y", "y": "z", "z": "x"}), {"period": 50}, "up to period 42"),
        (lm.Map({"x": "x/2 + sin(n)"}), {}, "step number"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(lm.InputError, match=message):
        lm.fixed_points(model, **options)
