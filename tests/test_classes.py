"""The quick part of `python -m benchmarks.classes`, and that its judges can be trusted."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.classes import check, equivalent
from benchmarks.classes.cases import HERE, all_cases
from benchmarks.classes.claims import claims
from benchmarks.classes.formulas import Formulas
from benchmarks.classes.outcome import Outcome
from benchmarks.classes.rulings import ASIDE, RIGHT, UNJUDGED, WRONG, Judge

CASES = all_cases()
MAPS = ["henon", "host_parasitoid", "linear_with_gap", "memristive_logistic", "patches_equal", "ricker_crash"]
QUICK = [
    *((name, judge, 64) for name in MAPS for judge in check.JUDGES),
    ("circle_unwrapped", "equivalent", 64),
    ("rosenzweig_macarthur", "plain", 4),
    ("Lorenz", "plain", 4),
]
HENON = {"a": np.array([0.2, 0.5, 1.4, 2.1]), "b": np.array([0.3])}  # rest, period 2, chaos, escape


@pytest.mark.parametrize(("name", "judge", "cells"), QUICK)
def test_no_cell_is_wrong_and_sure(name, judge, cells):
    tally = check.check(CASES[name], [judge], cells, seed=1, precision="float64")[judge]
    assert not tally.faults, "\n".join(tally.faults)
    assert tally.counts[RIGHT] > 0 and tally.counts[UNJUDGED] <= cells / 10


@pytest.mark.parametrize(
    ("name", "cell", "kind", "period", "exponents"),
    [
        ("logistic", {"r": 2.5}, "rest", 1, [-math.log(2)]),
        ("logistic", {"r": 3.2}, "cycle", 2, [math.log(0.16) / 2]),
        ("logistic", {"r": 4.5}, "escape", None, []),
        ("henon", {}, "chaos", None, [0.419, -1.623]),
        ("sine_circle", {"K": 0, "omega": 0.5**0.5}, "quasi-periodic", None, [0]),
        ("circle_unwrapped", {"w": 0.345}, "cycle", 3, []),
        ("ricker_crash", {"r": 5}, "chaos", None, [0.435]),
        ("patches_equal", {"r": 3, "d": 0.05}, "cycle", 2, [-0.0232]),
        ("two_stages", {"r": -1}, "extinction", None, []),
        ("memristive_circuit", {}, "rest", 0, [0]),
        ("pendulum", {"g": 1.45}, "cycle", 2, []),
    ],
)
def test_the_plain_judge_finds_known_answers(name, cell, kind, period, exponents):
    judge = Judge(CASES[name])
    truth = judge.truth(*judge.formulas.point(cell))
    judge.save()
    assert (truth.kind, truth.period) == (kind, period)
    assert truth.exponents[: len(exponents)] == pytest.approx(exponents, rel=0.02, abs=0.002)


def test_many_digits_find_a_cycle_that_float64_loses():
    judge = Judge(CASES["replicator"])
    truth = judge.truth(*judge.formulas.point({"a": 105, "b": 0.8}), orbits="digits", longer=8)
    judge.save()
    assert truth.period == 5 and truth.exponents[0] == pytest.approx(-0.00115982, abs=2e-4)


def planted(index, **changes):
    def faulty(*args):
        found = claims(*args)
        found[index] = replace(found[index], **changes)
        return found

    return faulty


@pytest.mark.parametrize(("judge", "module"), [("plain", check), ("equivalent", equivalent)])
@pytest.mark.parametrize(
    ("index", "changes"),
    [
        (0, {"kind": "quasi-periodic", "period": None}),
        (0, {"detail": "focus"}),
        (1, {"period": 4}),
        (1, {"kind": "chaos", "period": None, "exponents": np.array([0.1, -1.3])}),
        (2, {"exponents": np.array([0.46, -1.66])}),
        (2, {"kind": "escape"}),
    ],
)
def test_each_judge_catches_a_planted_fault(monkeypatch, judge, module, index, changes):
    monkeypatch.setattr(module, "claims", planted(index, **changes))
    henon = Judge(CASES["henon"])
    tally = check.JUDGES[judge](henon, HENON)
    henon.save()
    assert tally.counts == {RIGHT: 3, WRONG: 1}
    assert tally.faults[0].startswith(f"a={HENON['a'][index]} ")


def test_chaos_on_a_repelling_diagonal_is_wrong():
    judge = Judge(CASES["patches_equal"])
    claim = Outcome("hyperchaos", np.array([0.385, 0.28]), np.full(2, 0.002), final=np.full(2, 0.7))
    ruling, grounds = judge.rule(*judge.formulas.point({"r": 3, "d": 0.05}), claim)
    assert ruling == WRONG and grounds.startswith("repelling set")


@pytest.mark.parametrize(("r", "ruling"), [(4 + 1e-7, ASIDE), (4.01, WRONG)])
def test_only_chaos_that_lasts_is_set_aside(r, ruling):
    """Just above r = 4 the orbit escapes after about pi/sqrt(r - 4) steps."""
    judge = Judge(CASES["logistic"])
    claim = Outcome("chaos", np.array([math.log(2)]), np.array([0.001]), final=np.array([0.123]))
    assert judge.rule(*judge.formulas.point({"r": r}), claim)[0] == ruling


def test_every_model_has_a_plane_of_its_own_names():
    for name, case in CASES.items():
        assert set(case.spec["plane"]) <= {*case.spec["equations"], *case.spec.get("params", {})}, name


@pytest.mark.parametrize(
    ("name", "turns"), [("henon", [0, 0]), ("standard_unwrapped", [2 * math.pi] * 2), ("driven_logistic", [0, 1])]
)
def test_angles_are_found(name, turns):
    assert Formulas(CASES[name].spec).turns.tolist() == turns


def test_only_the_claims_import_lyapmap():
    pattern = re.compile(r"^ *(import|from) lyapmap", re.MULTILINE)
    assert [path.name for path in HERE.glob("*.py") if pattern.search(path.read_text("utf-8"))] == ["claims.py"]
