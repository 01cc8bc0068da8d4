"""The five papers' fixed points and bifurcations, with and without the models' closed forms."""

import functools
import tomllib
from pathlib import Path

import numpy as np
import pytest

import lyapmap as lm

CASES = tomllib.loads((Path(__file__).parents[2] / "reference" / "published.toml").read_text("utf-8"))["case"]
KINDS = {"critical_flip": "flip", "critical_ns": "neimark_sacker", "critical_transcritical": "transcritical"}
LOCAL = {
    "fixed_x": lambda point: point.state["x"],
    "fixed_y": lambda point: point.state["y"],
    "boundary_fixed_x": lambda point: point.state["x"],
    **{f"jacobian_{i + 1}{j + 1}": lambda point, at=(i, j): point.jacobian[at] for i in (0, 1) for j in (0, 1)},
    "trace": lambda point: np.trace(point.jacobian),
    "determinant": lambda point: np.linalg.det(point.jacobian),
    "spectral_radius": lambda point: abs(point.multipliers[0]),
    "multiplier_re": lambda point: point.multipliers[0].real,
    "multiplier_im": lambda point: point.multipliers[0].imag,
    "multiplier_critical": lambda point: min(point.multipliers, key=lambda m: abs(m + 1)),
    "multiplier_other": lambda point: max(point.multipliers, key=lambda m: abs(m + 1)),
}


def jacobian_at(point, model, params):
    return min(lm.fixed_points(model, params=params), key=lambda p: np.abs(p.points - point.points).sum()).jacobian


def invader_share(point, *case):
    """The invading species' part of the unit eigenvector: the papers' coordinate on the centre manifold."""
    values, vectors = np.linalg.eig(jacobian_at(point, *case))
    q = np.abs(vectors[:, np.abs(values - 1).argmin()])
    return q[q > 0][-1]


def in_paper_basis(point, model, params):
    """The papers take the eigenvector (J12, m - J11), and half of it for a complex coordinate."""
    (j11, j12), (j21, j22) = jacobian_at(point, model, params)
    if (model.name, point.kind) == ("fractional_leslie_gower", "neimark_sacker"):
        j11, j12 = j22, j21  # this value is in the basis (m - J22, J21)
    multiplier, share = (-1, 1) if point.kind == "flip" else (point.multipliers[0], 1 / 4)
    return point.coefficient * share * (j12**2 + abs(multiplier - j11) ** 2)


CRITICAL = {
    **dict.fromkeys(KINDS, lambda point, *_: point.value),
    **dict.fromkeys(["flip_c", "ns_d"], lambda point, *_: point.coefficient),
    **dict.fromkeys(["transversality", "centre_manifold_mixed_derivative"], lambda point, *_: point.transversality),
    **dict.fromkeys(["l2_in_paper_basis", "L_in_paper_basis"], in_paper_basis),
    "signed_multiplier_slope": lambda point, *_: -point.transversality,
    "centre_manifold_second_derivative": lambda point, *case: 2 * point.coefficient / invader_share(point, *case),
}


@functools.cache
def model_of(name, closed_forms):
    model = lm.load_model(name)
    return model if closed_forms else lm.Map.from_dict(model.to_dict() | {"fixed_points": {}})


def cases_with(quantities):
    """Every case without the closed forms, as a user's map would be, and the first of each model also with them."""
    chosen = [(case, [entry for entry in case["values"] if entry["quantity"] in quantities]) for case in CASES]
    chosen = [pair for pair in chosen if pair[1]]
    firsts = {pair[0]["model"]: pair for pair in reversed(chosen)}.values()
    return [
        pytest.param(case, entries, closed_forms, id=case["model"])
        for closed_forms, pairs in ((False, chosen), (True, firsts))
        for case, entries in pairs
    ]


@pytest.mark.parametrize(("case", "entries", "closed_forms"), cases_with(LOCAL))
def test_fixed_points_jacobians_and_multipliers(case, entries, closed_forms):
    points = lm.fixed_points(model_of(case["model"], closed_forms), params=case["params"])
    for entry in entries:
        if "point" in entry:
            (point,) = (p for p in points if np.allclose(p.points[0], entry["point"], atol=1e-12))
        elif entry["quantity"] == "boundary_fixed_x":
            (point,) = (p for p in points if p.state["x"] > 0 == p.state["y"])
        else:
            (point,) = (p for p in points if p.label == "interior")
        assert LOCAL[entry["quantity"]](point) == pytest.approx(entry["value"], abs=1e-12), entry


@pytest.mark.parametrize(("case", "entries", "closed_forms"), cases_with(CRITICAL))
def test_critical_values_transversality_and_coefficients(case, entries, closed_forms):
    model, params = model_of(case["model"], closed_forms), case["params"]
    (parameter,) = {entry["parameter"] for entry in entries if "parameter" in entry}
    value = params[parameter]
    found = lm.bifurcations(model, parameter, (0.9 * value, 1.13 * value), params=params | {parameter: 1.07 * value})
    point = min(found, key=lambda point: abs(point.value - value))
    for entry in entries:
        assert CRITICAL[entry["quantity"]](point, model, params) == pytest.approx(entry["value"], abs=1e-11), entry
        assert point.kind == KINDS.get(entry["quantity"], point.kind)
        if "point" in entry:
            np.testing.assert_allclose(point.points[0], entry["point"], atol=1e-12)
        if entry["quantity"] in ("flip_c", "ns_d"):
            assert point.supercritical is ((entry["value"] > 0) == (entry["quantity"] == "flip_c"))
