"""Against the logistic map's closed forms, and the Henon map's flip at a = 3 (1 - b)^2 / 4."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.io

import lyapmap as lm


@pytest.fixture(scope="module")
def points():
    return [point for period in (1, 2) for point in lm.fixed_points("logistic", period, params={"r": 3.2})]


@pytest.fixture(scope="module")
def curves():
    return lm.bifurcation_curves("henon", {"a": (2, 4), "b": (-1.2, -0.8)})


def test_fixed_points_have_a_row_for_each_point_of_a_cycle(points, tmp_path):
    rows = pd.read_csv(lm.export(points, tmp_path / "a.csv"))
    root = math.sqrt(4.2 * 0.2)
    np.testing.assert_allclose(rows.x, [0, 1 - 1 / 3.2, (4.2 - root) / 6.4, (4.2 + root) / 6.4])
    np.testing.assert_allclose(rows.multiplier_1_real, [3.2, -1.2, 0.16, 0.16])
    assert (rows.number.tolist(), rows.phase.tolist()) == ([1, 2, 3, 3], [0, 0, 0, 1])
    file = scipy.io.loadmat(lm.export(points, tmp_path / "a.mat"), squeeze_me=True)
    assert file["kind"].tolist() == ["unstable_node"] * 2 + ["stable_node"] * 2
    np.testing.assert_allclose(file["x"], rows.x, rtol=1e-14)


def test_a_models_names_win_over_the_tables_own(tmp_path):
    model = lm.Map({"kind": "β*kind*(1 - kind)"}, {"β": 3}, {"kind": 0.3})
    found = lm.bifurcations(model, "β", (2, 3.3))
    (row,) = pd.read_csv(lm.export(found, tmp_path / "a.csv")).to_dict("records")
    assert (row["β"], row["kind"], row["kind_"]) == (pytest.approx(3), pytest.approx(2 / 3), "flip")
    assert scipy.io.loadmat(lm.export(found, tmp_path / "a.mat"))["beta"] == pytest.approx(3)
    assert lm.latex_table(found, digits=3, labels={"kind": "[5% of $N$]"}).splitlines()[2:5:2] == [
        r"kind & $\beta$ & [5\% of $N$] & transversality & coefficient & type \\",
        r"flip & $3$ & $0.667$ & $1$ & $9$ & supercritical \\",
    ]


def test_curves_have_a_row_for_each_point_and_keep_their_marks(curves, tmp_path):
    rows = pd.read_csv(lm.export(curves, tmp_path / "a.csv"))
    flip = rows[rows.kind == "flip"]
    assert len(rows) == sum(len(curve.coefficient) for curve in curves) and len(flip) > 5
    np.testing.assert_allclose(flip.a, 3 * (1 - flip.b) ** 2 / 4)
    np.testing.assert_allclose(flip[flip.mark == "1:2"][["a", "b"]], [[3, -1]])
    assert r" &  & 1:2 & $3$ & $-1$ \\" in lm.export(curves, tmp_path / "a.tex").read_text().splitlines()


def test_latex_of_fixed_points(points):
    assert lm.latex_table(points, digits=3).splitlines() == [
        r"\begin{tabular}{lllll}",
        r"\hline",
        r"point & period & $x$ & multipliers & kind \\",
        r"\hline",
        r"$E_{0}$ & 1 & $0$ & $3.2$ & unstable node \\",
        r"interior & 1 & $0.688$ & $-1.2$ & unstable node \\",
        r" & 2 & $0.513$ & $0.16$ & stable node \\",
        r" &  & $0.799$ &  &  \\",
        r"\hline",
        r"\end{tabular}",
    ]
    turn = lm.Map({"x": "x/2 - y/4", "y": "x/4 + y/2"}, initial={"x": 1, "y": 1})
    assert r"$0.5 \pm 0.25\,i$" in lm.latex_table(lm.fixed_points(turn))


def test_what_makes_no_table(points, curves, tmp_path):
    for source, name, message in [
        ([], "a.csv", "empty"),
        (points + curves, "a.csv", "not BifurcationCurve and FixedPoint"),
        (points, "a.xlsx", r"\.csv or \.tex"),
        (lm.orbit("henon", steps=1), "a.tex", r"\.mat or \.csv"),
    ]:
        with pytest.raises(lm.InputError, match=message):
            lm.export(source, tmp_path / name)
    assert not list(tmp_path.iterdir())
