import numpy as np
import pytest

import lyapmap as lm

MEMORY = lm.Map({"x": "m*x*(1 - x) + k*x*cos(q)", "q": "q + x"}, {"m": 0.1, "k": 1.4}, {"x": 0.5, "q": 0.5})


def names(dataset):
    classes = dataset.stability_class
    meanings = dict(zip(classes.flag_values, classes.flag_meanings.split(), strict=True))
    return np.vectorize(meanings.get)(classes.values)


def by_jury(trace, determinant):
    """The textbook classification of a planar fixed point, which needs no eigenvalues."""
    shape = np.where(trace**2 < 4 * determinant, "spiral", "node")
    inside = np.char.add(np.where(abs(determinant) < 1, "stable_", "unstable_"), shape)
    kind = np.where(abs(trace) > abs(1 + determinant), "saddle", inside)
    return np.where(np.isnan(trace), "does_not_exist", kind)


@pytest.mark.parametrize(("point", "sign"), [("interior", 1), ({"x": -1.1, "y": -0.3}, -1)])
def test_both_henon_points(point, sign):
    a, b = np.linspace(-1.013, 4, 150), np.random.default_rng(0).permutation(np.linspace(-1.4, 1.41, 90))
    dataset = lm.stability("henon", {"a": a, "b": b}, point=point)
    with np.errstate(invalid="ignore"):
        x = (b - 1 + sign * np.sqrt((1 - b) ** 2 + 4 * a[:, None])) / (2 * a[:, None])
    np.testing.assert_allclose(dataset.state.sel(variable="x"), x, rtol=1e-11)
    np.testing.assert_array_equal(names(dataset), by_jury(-2 * a[:, None] * x, -b))
    root = np.sqrt((a[:, None] * x) ** 2 + b + 0j)
    radius = np.maximum(abs(-a[:, None] * x + root), abs(-a[:, None] * x - root))
    np.testing.assert_allclose(dataset.spectral_radius, radius, rtol=1e-9)


@pytest.mark.parametrize("closed_forms", [True, False])
def test_the_fear_map_over_three_axes(closed_forms):
    model = lm.load_model("fear")
    model = model if closed_forms else lm.Map.from_dict(model.to_dict() | {"fixed_points": {}})
    axes = {"a": np.linspace(0.01, 6, 140), "b": np.linspace(0.1, 25, 70), "k": np.array([0.1, 1000])}
    a, b, k = np.meshgrid(*axes.values(), indexing="ij")
    c = 0.8
    total = np.where(a < 5, (1 - a * (1 - c)) / (c + a * k * (1 - c) ** 2), np.nan)
    x, y = c * total, (1 - c) * total
    j11, j12 = 1 - x / (1 + k * y) + a * c * (1 - c), -k * x * (1 - x) / (1 + k * y) ** 2 - a * c**2
    j21, j22 = b * (1 - c) ** 2, 1 - b * c * (1 - c)
    dataset = lm.stability(model, axes)
    assert dataset.stability_class.dims == ("a", "b", "k")
    np.testing.assert_array_equal(names(dataset), by_jury(j11 + j22, j11 * j22 - j12 * j21))
    assert len(np.unique(dataset.stability_class)) == 6


def test_every_way_to_choose_the_boundary_point():
    c = np.array([0.5, 1, 1.2])
    for point in ["prey_only", {"x": 0.8, "y": 0}, {"x": "c/c", "y": 0}, lm.fixed_points("fear")[-1]]:
        dataset = lm.stability("fear", {"c": c}, params={"b": 3}, point=point)
        assert list(names(dataset)) == ["saddle", "non_hyperbolic", "stable_node"]
        np.testing.assert_allclose(dataset.spectral_radius, np.exp(3 * (1 - c)))


def test_one_and_three_dimensions():
    r = [0.5, 2, 3, 3.5]
    assert list(names(lm.stability("logistic", {"r": r}))) == [*["stable_node"] * 2, "non_hyperbolic", "unstable_node"]
    np.testing.assert_allclose(lm.stability("logistic", {"r": r}, point={"x": 0}).spectral_radius, r)
    dataset = lm.stability(lm.Map({"x": "a - y^2 - 0.1*z", "y": "x", "z": "y"}, {"a": 1}), {"a": [-1, 0.5, 1.76]})
    assert list(names(dataset)) == ["does_not_exist", "stable_spiral", "saddle"]
    x = np.roots([1, 1.1, -1.76]).max()
    assert dataset.spectral_radius[2] == pytest.approx(abs(np.roots([1, 0, 2 * x, 0.1])).max())


def test_the_first_arnold_tongue():
    omega, coupling = np.linspace(0.001, 0.998, 200), np.linspace(0.01, 3, 130)
    dataset = lm.stability("sine_circle", {"omega": omega, "K": coupling})
    locked = np.minimum(omega, 1 - omega)[:, None] < coupling / (2 * np.pi)
    np.testing.assert_array_equal(names(dataset) != "does_not_exist", locked)


def test_a_wrong_formula_is_reported():
    with pytest.warns(lm.IncompleteWarning, match="not a fixed point at r=3"):
        dataset = lm.stability("logistic", {"r": [2, 3]}, point={"x": "1/r"})
    assert list(names(dataset)) == ["stable_node", "does_not_exist"]


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({}, {}, "at least one axis"),
        ({"x": [1, 2]}, {}, "it is a state variable"),
        ({name: np.arange(1000) for name in "abc"}, {}, "the limit for stability"),
        ({"b": [1]}, {"point": "prey"}, "Choose from interior, prey_only"),
        ({"b": [1]}, {"point": {"x": 1}}, "no value for y"),
        ({"b": [1]}, {"point": 3}, "must be a label or a dict"),
        ({"b": [1]}, {"point": {"x": 1, "y": 1}, "params": {"c": 2}}, "no fixed point of fear was found near"),
    ],
)
def test_bad_input(axes, options, message):
    with pytest.raises(lm.LyapmapError, match=message):
        lm.stability("fear", axes, **options)


def test_a_continuum_is_judged_across():
    k, q = np.linspace(0.1, 2, 7), np.linspace(-3, 3, 9)
    plane = lm.stability(MEMORY, {"k": k, "q": q})
    across = np.abs(0.1 + k[:, None] * np.cos(q))
    np.testing.assert_allclose(plane.spectral_radius, across)
    np.testing.assert_array_equal(names(plane), np.where(across < 1, "stable_node", "unstable_node"))
    assert plane.continuum.all() and (plane.state.sel(variable="q") == plane.q).all()
    for given in ({"initial": {"q": q[1]}}, {"point": {"x": 0, "q": q[1]}}, {"point": {"x": "0", "q": "-9/4"}}):
        np.testing.assert_allclose(lm.stability(MEMORY, {"k": k}, **given).spectral_radius, across[:, 1])
    with pytest.raises(lm.InputError, match="state variable"):
        lm.stability(MEMORY, {"x": k})


def test_a_bent_line_of_equilibria():
    # On x = y^2 the Jacobian has the eigenvalue 0, and so its trace as the other.
    flow, y = lm.Flow({"x": "y^2 - x", "y": "a*(y^2 - x)"}, {"a": 1}), np.array([-1, 0.2, 0.5, 2])
    line = lm.stability(flow, {"y": y})
    np.testing.assert_allclose(line.spectral_abscissa, 2 * y - 1, atol=1e-7)
    np.testing.assert_allclose(line.state[:, 0], y**2)
    assert list(names(line)[[0, 1, 3]]) == ["stable_node", "stable_node", "unstable_node"]
