"""Counts that are known from closed forms or from plain loops, in both `basins` and `multistability`."""

import math

import numpy as np
import pytest

import lyapmap as lm
from tests.cases import class_names

MEMORY = lm.Map({"x": "m*x*(1 - x) + k*x*cos(q)", "q": "q + x"}, {"m": 0.1, "k": 1.4}, {"x": 0.5, "q": 0.5})
MEMORY_BOX, SQUARE = {"x": (-1, 1), "q": (-3, 3)}, {"x": (-2, 2), "y": (-2, 2)}
# The radius is pulled to 1 or 1 + s, and pushed from between them, while the angle turns by w.
RINGS = lm.Map(
    {"x": "g*(x*cos(w) - y*sin(w))", "y": "g*(x*sin(w) + y*cos(w))"},
    {"w": 1, "s": 1},
    definitions={"r": "sqrt(x^2 + y^2)", "u": "(r - 1)/s", "g": "1 - 0.9*s*tanh(u)*tanh(u - 0.5)*tanh(u - 1)/r"},
)


def grid(box, side):
    return {name: np.linspace(*ends, side) for name, ends in box.items()}


def both(model, box, side=10, samples=32, **options):
    """The attractors of each function, along the dimension `one`."""
    many, basins = (
        lm.multistability(model, {}, box, samples=samples, **options),
        lm.basins(model, grid(box, side), **options),
    )
    many = many.assign(kind=("rank", class_names(many))).isel(rank=slice(many.attractors.item()))
    basins = basins.isel(label=~np.isin(basins.kind, ["undecided", "diverged"]))
    return many.rename(rank="one"), basins.rename(label="one")


def ends(step, box, side, steps):
    state = np.meshgrid(*grid(box, side).values(), indexing="ij")
    with np.errstate(all="ignore"):
        for _ in range(steps):
            state = step(*state)
    return state


def test_a_host_and_its_parasitoid_have_one_circle():
    definitions = {"q": "exp(-15.2*H*P/(1 + 2.5*H^2))"}
    model = lm.Map({"H": "7*H*q/(1 + 6*H)", "P": "H*(1 - q)"}, definitions=definitions, populations=True)
    result = lm.basins(model, grid({"H": (0.001, 1), "P": (0.001, 1)}, 40))
    assert list(result.kind) == ["circle"] and result.basin_entropy == 0


@pytest.mark.parametrize("max_steps", [None, 400_000])
def test_a_circle_near_a_resonance(max_steps):
    equations = {"x": "x*exp(r*(1 - x)*x/(x + 0.1) - 2*q*y/(1 + q*x))", "y": "y*exp(2*q*x/(1 + q*x) - 0.6)"}
    model = lm.Map(equations, {"r": 2.889830508474576, "q": 1 - 0.07118644067796609}, populations=True)
    for found in both(model, {"x": (0.01, 2), "y": (0.01, 2)}, samples=16, max_steps=max_steps):
        assert list(found.kind) == ["circle"] and found.share > 0.6


@pytest.mark.parametrize(("turn", "gap"), [(0.159, 0.01), (1 / 5 + 1e-6, 0.01), (1 / 2 + 1e-6, 1), (2 / 7 + 1e-8, 1)])
def test_nested_circles_however_slowly_they_are_filled(turn, gap):
    many, basins = both(RINGS, SQUARE, params={"w": math.tau * turn, "s": gap})
    for found in (many, basins):
        assert list(found.kind) == ["circle"] * 2
    assert sorted(np.hypot(*many.final.values.T)) == pytest.approx([1, 1 + gap]) and many.doubtful_share == 0
    inner = np.hypot(*np.meshgrid(*grid(SQUARE, 10).values())) < 1 + gap / 2
    assert len({*zip(inner.flat, basins.attractor.values.flat, strict=True)}) == 2


@pytest.mark.parametrize(("forced", "rate"), [(False, 3.000001), (False, 3.0002), (True, 3.000001)])
def test_slowly_filled_tori_of_flows(forced, rate):
    # Mirror images at z = -1 and 1. The circle turns almost three times for each turn of the other phase.
    equations = {"x": f"g*x - {rate}*y", "y": f"g*y + {rate}*x", "z": "z - z^3"}
    other = {"u": "cos(t) - u"} if forced else {"u": "h*u - v", "v": "h*v + u"}
    definitions = {"g": "1 - x^2 - y^2"} | ({} if forced else {"h": "1 - u^2 - v^2"})
    flow = lm.Flow(equations | other, initial=dict.fromkeys(equations | other, 0.5), definitions=definitions, step=0.02)
    for found in both(flow, {"x": (-1, 1), "y": (-1, 1), "z": (-1, 1)}, side=2, samples=8):
        assert {*found.kind.values} <= {"torus", "neutral_cycle"}  # so slow a drift may pass for a family of cycles
        assert sorted(found["mean"].values[:, 2]) == pytest.approx([-1, 1])


@pytest.mark.parametrize("equation", ["x - 1e-6*x^3", "-x + 1e-3*x^3", "x - 1e-7*x"])
def test_creeping_to_a_point_is_no_circle(equation):
    for found in both(lm.Map({"x": equation, "y": "x - y/2"}), SQUARE, side=4):
        assert "circle" not in found.kind


def test_a_line_of_fixed_points_is_one_attractor():
    many, basins = both(MEMORY, MEMORY_BOX, side=20, samples=128)
    x, q = ends(lambda x, q: (0.1 * x * (1 - x) + 1.4 * x * np.cos(q), q + x), MEMORY_BOX, 20, 20_000)
    rests = np.abs(x) < 1e-9
    for found in (many, basins):
        assert sorted(zip(found.period.values, found.continuum.values, strict=True)) == [(1, True), (2, False)]
    np.testing.assert_array_equal(basins.continuum.values[basins.attractor], rests)
    line = basins.isel(one=basins.continuum.values.argmax())
    assert [*line["min"], *line["max"]] == pytest.approx([0, q[rests].min(), 0, q[rests].max()], abs=1e-6)
    chaos = lm.basins(MEMORY, grid(MEMORY_BOX, 20), params={"k": 1.88})
    assert sorted(chaos.kind) == ["diverged", "hyperchaotic", "neutral_cycle"] and chaos.continuum.sum() == 1


@pytest.mark.parametrize(
    ("model", "periods", "is_continuum"),
    [
        (lm.Map({"x": "x + 0.1*(x - x^3)", "y": "y + 0.1*(x - x^3)*y^2/(1 + y^2)"}), [1, 1], True),
        (lm.Map({"x": "x + (sin(2*y) - x)/2", "y": "y + 0.05*(sin(2*y) - x)"}), [1], True),
        (lm.Map({"x": "-x", "y": "y/2"}), [2], True),
        (lm.Flow({"x": "x*(1 - x^2 - y^2)", "y": "y*(1 - x^2 - y^2)"}), [0], True),
        (lm.Map({"x": "x/2", "y": "y/2"}), [1], False),
    ],
)
def test_continua(model, periods, is_continuum):
    for found in both(model, SQUARE, side=18):
        assert list(found.period) == periods and (found.continuum == is_continuum).all()


def test_a_continuum_is_named_in_legends():
    line = lm.orbit_diagram(MEMORY, {"k": [0.5, 0.6]}, starts=MEMORY_BOX, samples=8, points=10, bins=10)
    assert line.continuum.all() and line.sizes["rank"] == 1
    for result in (line, lm.basins(MEMORY, grid(MEMORY_BOX, 6))):
        drawn = lm.plot(result)
        figure = getattr(drawn, "figure", drawn)
        assert any("continuum" in text.get_text() for text in figure.findobj(lambda one: hasattr(one, "get_text")))


def test_an_axis_may_be_named_continuum(tmp_path):
    model = lm.Map({"continuum": "continuum/2", "y": "y"})
    assert list(lm.basins(model, {"continuum": [1, 2], "y": [0, 1]}).kind) == ["neutral_cycle"]
    assert lm.multistability(model, {}, {"continuum": (0, 1), "y": (0, 1)}).continuum[0]
    for _ in range(2):
        result = lm.multistability(model, {"continuum": [1, 2]}, {"y": (0, 1)}, store=tmp_path / "s")
        assert list(result.attractors) == [1, 1] and list(result.continuum) == [1, 2]
    lm.plot(result)


def test_a_diagonal_that_repels_is_no_attractor():
    definitions = {"f": "x*exp(3*(1 - x))", "g": "y*exp(3*(1 - y))"}
    patches = lm.Map({"x": "0.95*f + 0.05*g", "y": "0.95*g + 0.05*f"}, definitions=definitions, populations=True)
    result = lm.basins(patches, grid({"x": (0.1, 2), "y": (0.1, 2)}, 12))
    assert list(result.period) == [2, 0] and result.lyapunov[0, 0] == pytest.approx(-0.0232, abs=1e-4)
    np.testing.assert_array_equal(result.kind.values[result.attractor] == "undecided", np.eye(12))


def test_doubt_between_kinds_of_chaos_erases_nothing():
    equations = {"x": "2.1*x*(1 - x - y - z)", "y": "3.36*y*(x - z)", "z": "8*y*z"}
    chain = lm.Map(equations, initial={"x": 0.1, "y": 0.02, "z": 0.03}, populations=True)
    box = {"x": (0.08, 0.3), "y": (0.01, 0.05)}
    for found in both(chain, box):
        assert len(found.kind) == 1 and "chaotic" in found.kind.item() and found.share == 1


@pytest.mark.parametrize("max_steps", [None, 100_000])
def test_four_curves_of_driven_patches(max_steps):
    equations = {
        "x": "r*x*(1 - x) + 0.01*(y - x)",
        "y": "r*y*(1 - y) + 0.01*(x - y)",
        "u": "mod(u + (sqrt(5) - 1)/2, 1)",
    }
    model = lm.Map(equations, initial={"u": 0}, definitions={"r": "3.5 + 0.05*cos(2*pi*u)"})
    for found in both(model, {"x": (0.01, 0.99), "y": (0.02, 0.97)}, side=16, max_steps=max_steps):
        assert list(found.kind) == ["circle"] * 4 and found.share.sum() == pytest.approx(1)


def test_an_angle_keeps_its_track_whatever_its_turn():
    model = lm.Map({"x": "x + a - 0.5*sin(x)"}, {"a": 0})
    result = lm.orbit_diagram(model, {"a": np.linspace(-0.3, 0.3, 30)}, starts={"x": (-40, 40)}, points=5, bins=5)
    assert (result.attractors == 1).all() and (result.track == 0).all()
