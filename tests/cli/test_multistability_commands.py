"""Coexisting attractors on the command line. x -> a x - x^3 has mirror-image fixed points at +-sqrt(a - 1)."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

import lyapmap as lm
from tests.cases import CUBIC
from tests.cli.test_sweep_commands import run
from tests.io.support import records

LINE = "multistability cubic.toml a=0.5,1.5,2.1,9 x=-1:1 --samples 8"


@pytest.fixture(autouse=True)
def model_file(empty_folder):
    Path("cubic.toml").write_text(CUBIC.to_toml())


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_a_store_is_summed_up_exported_and_finished():
    counts = r"0 attractors +25\.0%\n +1 attractor +25\.0%\n +2 attractors +50\.0%\nStarts that diverged: 25\.0%"
    output = run(f"{LINE} --seed 7 -o s --tile 2")
    assert re.search(counts, output) and "8 in each cell, with x from -1 to 1; seed 7" in output
    run("export s -o all.csv")
    found = [(row["a"], row["rank"], row["share"], row["spectrum_class"]) for row in rows("all.csv")]
    pairs = [(a, rank, "0.5", "node") for a in ("1.5", "2.1") for rank in "12"]
    assert found == [("0.5", "1", "1.0", "node"), *pairs, ("9.0", "1", "0.0", "none")]

    records(Path("s"))[1].unlink()
    assert re.search(r"pending +50\.0%\n +1 attractor +25\.0%\n +2 attractors +25\.0%\n.*: 0\.0%", run("info s"))
    run("plot s")
    run("export s -o half.csv")
    assert [row["spectrum_class"] for row in rows("half.csv")] == ["node"] * 3 + ["pending"] * 2
    assert re.search(counts, run("resume s"))


def test_one_cell_lists_its_attractors():
    output = run("multistability cubic.toml a=1.25 x=-1:1")
    assert sorted(re.findall(r"node +1 +50\.0%  -0\.69315; x = (\S+)", output)) == ["-0.5", "0.5"]
    assert "--ranks 2" in run("multistability cubic.toml a=1.25 x=-1:1 --ranks 1")


def test_a_diagram_from_many_starts_has_both_branches():
    run("diagram cubic.toml a=1.25:1.8:5 x=-1:1 --samples 4 -o d.csv")
    table = rows("d.csv")
    a, level = (np.array([float(row[name]) for row in table]) for name in ("a", "level_x"))
    assert len(table) == 10 and np.abs(level) == pytest.approx(np.sqrt(a - 1), abs=0.003)
    assert len({(row["track"], x > 0) for row, x in zip(table, level, strict=True)}) == 2


def test_an_only_range_of_start_values_is_still_the_axis_of_a_diagram():
    assert "axis x  4,000 values" in run("diagram cubic.toml x=0.1:1 --steps 10 --points 5 --bins 4 -o d.npz")


def test_basins_take_a_box():
    # The boundary at 0 halves the middle one of 5 boxes. It parts 1 of 39 pairs, and 2 of 38 twice as far apart.
    output = run("basins cubic.toml a=1.25 x=-1:1:40 --box 8")
    assert f"entropy {np.log(2) / 5:.4g}, on boundaries {np.log(2):.4g}; uncertainty exponent 1.04" in output


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("multistability cubic.toml a=1:2:4 x=-1:1:8", "range and no count, such as x=0:1"),
        ("multistability cubic.toml a=1:2:4 x=0.1:1:log", "cannot have :log"),
        ("diagram cubic.toml a=1:2:4 --seed 1 -o d.csv", "--seed needs a range for the starts"),
    ],
)
def test_mistakes(command, message):
    assert message in run(command, status=1)


def test_summaries_name_a_continuum():
    Path("line.toml").write_text(lm.Map({"x": "k*x", "q": "q + x"}, {"k": 0.5}, {"x": 1, "q": 0}).to_toml())
    assert "a continuum with x in" in run("basins line.toml x=-1:1:4 q=0:1:4 --max-steps 1e5")
    assert "counts as one attractor: 50.0%" in run("multistability line.toml k=0.5:2:2 x=-1:1 --plot line.png")
    assert "attracts across" in run("stability line.toml k=0.5:2:2 q=0:1:3 --plot across.png")
