"""Bounds, gains, regions and capture, against the papers and against plain NumPy."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.control.capturing import Outcome

control = lm.control
CASES = tomllib.loads((Path(__file__).parents[1] / "reference" / "published.toml").read_text("utf-8"))["case"]
SHI = control.feedback("fractional_leslie_gower")
CUBE = lm.Map(
    {"x": "a - y^2 - b*z", "y": "x", "z": "y"}, {"a": 1.76, "b": 0.1}, {"x": 0.5, "y": 0.2, "z": 0.1}, name="cube"
)


def jacobian(model, **params):
    return control.controllability(model, "x", params=params).jacobian


def under(scheme, model, entry):
    if scheme == "hybrid":
        return control.hybrid(model, params={"weight": entry["weight"]})
    gains = dict(zip(("gain_x", "gain_y"), entry.get("gains", (0, 0)), strict=True))
    return control.ogy(model, "r", params=gains) if scheme == "ogy" else getattr(control, scheme)(model, params=gains)


def of_matrix(matrix, part):
    if part.isdigit():
        return matrix[int(part[0]) - 1, int(part[1]) - 1]
    return {"trace": np.trace, "determinant": np.linalg.det}[part](matrix)


def computed(model, entry):
    match entry["quantity"].split("_"):
        case ["hybrid", "bound"]:
            return control.hybrid_bound(model)
        case ["hybrid", "slope", part]:
            return of_matrix((jacobian(control.hybrid(model), weight=0.25) - np.eye(2)) / 0.25, part)
        case ["hybrid", "critical", kind]:
            value = model.params[entry["parameter"]]
            found = lm.bifurcations(under("hybrid", model, entry), entry["parameter"], (0.9 * value, 1.13 * value))
            (point,) = (p for p in found if p.state["y"] > 0)
            assert point.kind == {"ns": "neimark_sacker"}.get(kind, kind)
            return point.value
        case ["controllability", part]:
            return getattr(control.controllability(model, entry["parameter"]), part)
        case ["controlled", "spectral", "radius"] | ["locally", "stable"]:
            controlled = under("hybrid" if "weight" in entry else "feedback", model, entry)
            region = control.region(controlled, {"b": [model.params["b"]]})
            return float(region["stable" if entry["quantity"] == "locally_stable" else "spectral_radius"].item())
        case [line, part] if line.startswith("line"):
            kind = {"line1": "unit_pair", "line2": "plus_one", "line3": "minus_one"}[line]
            return next(
                getattr(one, part) for one in control.marginal_lines(control.feedback(model)) if one.kind == kind
            )
        case [scheme, *_, part]:
            return of_matrix(jacobian(under(scheme, model, entry)), part)


PUBLISHED = [
    pytest.param(case, entry, id=f"{case['model']}-{entry['quantity']}")
    for case in CASES
    for entry in case["values"]
    if entry["quantity"].startswith(("hybrid", "control", "exponential", "ogy", "line", "locally"))
]


@pytest.mark.parametrize(("case", "entry"), PUBLISHED)
def test_published_values(case, entry):
    model = lm.Map.from_dict(lm.load_model(case["model"]).to_dict() | {"params": case["params"]})
    assert computed(model, entry) == pytest.approx(entry["value"], abs=1e-12)


def test_the_tables_of_shabbir_et_al_are_all_there():
    assert sum(test.id == "cannibalism-hybrid_bound" for test in PUBLISHED) >= 14


def test_the_hybrid_bound_is_the_edge_of_the_region():
    axes, params = {"b": np.linspace(10, 200, 20), "c": [0.95, 1.1]}, {"a": 4.5, "k": 4.57}
    bound = control.hybrid_bound("fear", axes, params=params)
    assert bound[-1, 0] == pytest.approx(0.217, abs=5e-4)  # Din et al., figure 4
    assert bound[0, 0] > 1
    assert bound[:, 1].isnull().all()
    region = control.region(control.hybrid("fear"), {**axes, "weight": np.linspace(0.01, 1, 50)}, params=params)
    np.testing.assert_array_equal(region["stable"], (bound > region["weight"]).transpose("b", "c", "weight"))
    assert region["margin"].sel(c=1.1).isnull().all()


def test_the_hybrid_bound_in_one_dimension():
    assert control.hybrid_bound("logistic", params={"r": 4}) == pytest.approx(2 / 3)
    assert control.hybrid_bound(lm.Map({"x": "2*x - 1"})) == 0


@pytest.mark.parametrize(
    ("model", "poles"),
    [
        (SHI, None),
        (control.feedback("ricker_harvest", "y", switch_on=5), [0.3, -0.6]),
        (control.ogy("cannibalism", "r", params={"r": 1.12952}), [0.2 + 0.5j, 0.2 - 0.5j]),
        (control.ogy("henon", "a", limit=0.01), [0, 0.156]),
        (control.exponential("leslie_gower"), None),
        (control.exponential("logistic"), [0.5]),
        (control.ogy(CUBE, "a"), [0.1, 0.4j, -0.4j]),
        (control.exponential(CUBE), [0.1, 0.4j, -0.4j]),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_placed_poles_are_the_multipliers(model, poles):
    gains = control.place_poles(model, poles)
    steady = lm.Map.from_dict(model.to_dict() | {"definitions": {**model.definitions, "n": 10}})
    np.testing.assert_allclose(np.poly(jacobian(steady, **gains)), np.poly(poles or [0, 0]), atol=1e-9)
    region = control.region(model, {name: [value] for name, value in gains.items()})
    assert region["spectral_radius"].item() == pytest.approx(np.abs(poles or 0).max(), abs=1e-5)


def test_deadbeat_gains_have_no_large_multiplier_from_rounding():
    model = control.ogy("cannibalism", "r", params={"r": 0.24})
    axes = {name: value + np.spacing(value) * np.arange(-8, 9) for name, value in control.place_poles(model).items()}
    assert control.region(model, axes)["spectral_radius"].max() < 1e-6


@pytest.mark.parametrize(
    "model",
    [
        SHI,
        control.ogy("cannibalism", "r", params={"r": 1.12952}),
        control.exponential("fear", params={"a": 0.73, "b": 5.5, "c": 0.27, "k": 1.1}),
    ],
    ids=lambda model: model.name,
)
def test_the_default_region_lies_whole_inside_its_marginal_lines(model):
    region = control.region(model)
    g1, g2, stable = region["gain_x"], region["gain_y"], region["stable"].values
    assert 0.05 < stable.mean() < 0.6
    assert not (stable[[0, -1]].any() or stable[:, [0, -1]].any())
    for line in control.marginal_lines(model):
        value = line.constant + line.linear[0] * g1 + line.linear[1] * g2 + line.product * g1 * g2
        np.testing.assert_allclose(region["margin"].sel(boundary=line.kind), value, atol=1e-9)
        assert math.isnan(line.slope) == ("exponential" in model.name)
    np.testing.assert_array_equal(stable, (region["margin"] > 1e-9).all("boundary"))


def test_a_region_in_three_dimensions():
    axes = {"gain_x": np.linspace(-2, 2, 15), "gain_y": np.linspace(-3, 0, 14)}
    region = control.region(control.feedback(CUBE), axes)
    y = (-1.1 + math.sqrt(1.1**2 + 4 * 1.76)) / 2
    radius = [[np.abs(np.roots([1, g1, 2 * y + g2, 0.1])).max() for g2 in axes["gain_y"]] for g1 in axes["gain_x"]]
    np.testing.assert_allclose(region["spectral_radius"], radius, rtol=1e-10)
    assert 0 < region["stable"].sum() == (np.array(radius) < 1).sum()


def test_the_rank_does_not_depend_on_units():
    for unit in (1e-12, 1, 1e12):
        coupled = lm.Map({"x": "2*x + y/u - 1", "y": "3*y + u*x"}, {"u": unit}, {"x": 1, "y": unit})
        assert control.controllability(coupled, "x").rank == 2
    twins = lm.Map({"x": "r*x*(1 - x)", "y": "r*y*(1 - y)"}, {"r": 3.9}, {"x": 0.7, "y": 0.8})
    assert control.controllability(twins, "r").rank == 1
    with pytest.raises(lm.InputError, match="rank 1, not 2"):
        control.place_poles(control.ogy(twins, "r"))


@np.errstate(all="ignore")
def captured_by_hand(x, y, gains):
    factor, fixed = 0.75**0.8 / math.gamma(1.8), 2.17464477318185
    for _ in range(6000):
        free = x + factor * (4.2 * x * (1 - x / 3.5) / (1 + 0.5 * y) - 3.6 * x * y / (8.1 + x))
        x, y = free - gains[0] * (x - fixed) - gains[1] * (y - fixed), y + factor * 1.58 * y * (1 - y / x)
    return np.hypot(x - fixed, y - fixed) < 1e-4


def test_the_gains_of_shi_and_wang_lose_nearly_all_of_the_attractor():
    result = control.capture(SHI, params={"gain_x": 0.57, "gain_y": -0.38}, transient=3000)
    captured = result["outcome"].values == Outcome.CAPTURED
    np.testing.assert_array_equal(captured, captured_by_hand(*result["state"].values.T, (0.57, -0.38)))
    assert (result["outcome"].values[~captured] == Outcome.DIVERGED).all()
    # An independent run had 29 of 1000. Which points a chaotic orbit visits depends on rounding.
    assert result["share"] == pytest.approx(0.029, abs=3 * math.sqrt(0.029 / 1000))
    assert control.capture(SHI, params={"gain_x": -0.3, "gain_y": -0.7})["share"] == 1


def test_capture_over_axes_is_capture_cell_by_cell():
    axes, params = {"gain_x": [-0.3, 0.0, 0.9], "s": [1.58, 1.3, 50]}, {"gain_y": -0.7}
    plane = control.capture(SHI, axes, params=params, points=60)
    for g, s in ((0.9, 1.58), (0.9, 1.3), (-0.3, 1.3)):
        one = control.capture(SHI, params={**params, "gain_x": g, "s": s}, points=60)
        for name in ("state", "outcome"):
            np.testing.assert_array_equal(plane[name].sel(gain_x=g, s=s), one[name])
    assert 0 < plane["share"].sel(gain_x=0.9, s=1.58) < 1
    assert plane["share"].sel(s=50).isnull().all()


def test_no_control_captures_nothing_even_from_the_target_itself():
    assert (control.capture(SHI, points=20)["outcome"] == Outcome.ELSEWHERE).all()
    stuck = control.feedback("logistic", params={"r": 4})
    assert control.capture(stuck, initial={"x": 0.75}, points=2)["share"] == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: control.region("fear"), "has no control"),
        (lambda: control.place_poles(control.hybrid("fear")), "a weight and no gains"),
        (lambda: control.place_poles(SHI, [0]), "needs 2 poles"),
        (lambda: control.place_poles(SHI, [0, np.nan]), "needs 2 poles"),
        (lambda: control.place_poles(SHI, [0.1j, 0.2]), "conjugate pairs"),
        (lambda: control.place_poles(SHI, "fast"), "must be numbers"),
        (lambda: control.place_poles(control.exponential("henon")), "no real gains"),
        (lambda: control.marginal_lines(control.feedback(CUBE)), "cube_feedback has 3"),
        (lambda: control.hybrid_bound("fear", params={"c": 1.1}), "no interior fixed point"),
        (lambda: control.capture(SHI, params={"s": 50}), "orbit of .* diverges"),
        (lambda: control.capture(SHI, {"x": [1, 2]}), "it is a state variable"),
        (lambda: control.capture(SHI, {"gain_x": np.arange(1e6)}, points=10**7), "memory"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(lm.LyapmapError, match=message):
        call()
