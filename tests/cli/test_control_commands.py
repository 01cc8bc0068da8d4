import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import lyapmap as lm
from lyapmap.cli.main import main

FLOW = '[equations]\nx = "r*x*(1 - x)"\n[params]\nr = 2\n[initial]\nx = 0.1\n'


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("flow.toml").write_text(FLOW)


def run(command, code=0):
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_the_hybrid_bound_and_a_file_that_other_commands_take():
    text = run("control leslie_gower hybrid weight=0.9 -o calm.toml").stdout
    assert "0 to 0.954435902233" in text
    assert ": stable)" in text
    points = json.loads(run("fixed-points calm.toml --json").stdout)
    assert [point["kind"] for point in points if point["label"] == "interior"] == ["stable_spiral"]


def test_feedback_with_its_lines_and_capture():
    command = "control fractional_leslie_gower feedback gain_x=-0.3 gain_y=-0.7 --capture --points 50"
    report = json.loads(run(f"{command} --json").stdout)
    line = report["marginal_lines"][0]
    assert -line["constant"] / line["linear"][1] == pytest.approx(-1.91723903331135)
    assert (report["controllability"]["rank"], report["capture"]["share"], report["stable"]) == (2, 1, True)
    assert "50 of 50 orbits" in run(f"{command} --plot capture.svg").stdout
    assert "captured: 50" in Path("capture.svg").read_text("utf-8")


def test_poles_set_the_gains_of_the_file_and_are_marked():
    options = "--through r --poles 0.3+0.4i,0.3-0.4i --limit 0.1 --switch-on 50 -o ogy.toml --plot gains.svg --json"
    report = json.loads(run(f"control cannibalism ogy r=0.24 {options}").stdout)
    assert report["multipliers"][0] == pytest.approx([0.3, 0.4])
    assert report["controllability"]["determinant"] == pytest.approx(1.28395082707291)
    assert ({"r": 0.24, "limit": 0.1, "switch_on": 50} | report["control"]).items() <= lm.load_model(
        "ogy.toml"
    ).params.items()
    assert "chosen" in Path("gains.svg").read_text("utf-8")


def test_ranges_give_the_region():
    """The multiplier is 2 - r - gain."""
    region = json.loads(run("control logistic feedback r=3.5 gain_x=-3:0:31 --json").stdout)["region"]
    assert region["extent"]["gain_x"] == pytest.approx([-2.4, -0.6])
    assert region["stable_cells"] == sum(region["stable"]) == 19
    assert "no target" in run("control fear exponential a=6 c=0.5:1.3:9").stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("control fear ogy --through b", "rank 0"),
        ("control fear ogy", "--through and one of a, b, c, k"),
        ("control fear hybrid --through b", "--through goes with"),
        ("control fear feedback --limit 1", "--limit goes with ogy"),
        ("control fear feedback --poles a,b", "cannot read --poles"),
        ("control fear feedback gain_x=1 --poles 0,0", "leave out gain_x"),
        ("control fear hybrid wieght=1", "did you mean 'weight'"),
        ("control fear hybrid -o flow.toml", "--overwrite"),
        ("control fear hybrid -o fear.zarr", "ends in .toml"),
        ("discretize flow.toml -o flow.toml", "--overwrite"),
        ("discretize flow.toml -o missing/map.toml", "no folder"),
        ("discretize flow.toml h=0:1", "one value of h"),
        ("discretize flow.toml --step-name r", "already uses the name r"),
    ],
)
def test_mistakes_write_nothing(command, message):
    assert message in run(command, 1).stderr
    assert [path.read_text() for path in Path().iterdir()] == [FLOW]


def test_discretize_prints_or_writes_the_map():
    printed = run("discretize flow.toml r=3 --method exponential --step 1/2").stdout
    run("discretize flow.toml r=3 h=0.5 --method exponential -o flow.toml --overwrite")
    assert Path("flow.toml").read_text() == printed
    points = json.loads(run("fixed-points flow.toml --json").stdout)
    assert [point["multipliers"][0][0] for point in points] == pytest.approx([4.4816890703, -0.5])
