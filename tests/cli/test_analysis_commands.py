import json
from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner

from lyapmap.cli.main import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)


def run(command, code=0):
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def table(command):
    return [line.split() for line in run(command).stdout.splitlines()]


def data(command):
    return json.loads(run(f"{command} --json").stdout, parse_constant=pytest.fail)


def test_fixed_points():
    assert table("fixed-points logistic r=2.5")[1:] == [
        ["0", "unstable_node", "2.5"],
        ["0.6", "stable_node", "-0.5", "interior"],
    ]
    (cycle,) = data("fixed-points logistic r=3.2 --period 2")
    assert cycle["multipliers"] == [[pytest.approx(4 + 2 * 3.2 - 3.2**2), 0]]
    assert "No cycles of period 2" in run("fixed-points logistic r=2 --period 2").stdout


def test_stability(tmp_path):
    rows = table("stability logistic r=1.5:3.5:5 --plot line.png")
    assert rows[1] == ["stable_node", "3", "60.0%", "1.5", "to", "2.5"]
    assert (tmp_path / "line.png").read_bytes().startswith(b"\x89PNG")
    result = data("stability fear c=0.5:1.5:2 b=1:2:2")
    assert [result["classes"][code] for code in result["stability_class"][1]] == ["does_not_exist"] * 2
    assert result["spectral_radius"][1] == [None, None]
    for point in ("prey_only", "x=1,y=0", "x=max(1,0);y=0"):
        assert data(f"stability fear c=1.5:2:2 --point {point}")["summary"][0]["class"] == "stable_node"


def test_bifurcations():
    assert table("bifurcations logistic r=2:4")[1] == ["3", "flip", "x=0.666667", "1", "9", "supercritical", "above"]
    (point,) = data("bifurcations cannibalism r=0.9:1.1")
    assert (point["value"], point["supercritical"]) == (pytest.approx(1.00858841796046, abs=1e-12), False)


def test_curves(tmp_path):
    output = run("curves henon a=2:4:16 b=-1.2:-0.8:16 --plot curves.svg").stdout
    assert "1:2 at a=3 b=-1" in output
    assert b"<svg" in (tmp_path / "curves.svg").read_bytes()
    assert [(curve["kind"], curve["period"]) for curve in data("curves henon --period 1,2")] == [
        ("flip", 1),
        ("flip", 2),
    ]


def test_a_warning_stays_out_of_the_json(tmp_path):
    (tmp_path / "kink.toml").write_text('[equations]\nx = "max(r + x/2, r - 2*x)"\n[params]\nr = 0\n')
    result = run("bifurcations kink.toml r=-1:1 --json")
    assert json.loads(result.stdout) == []
    assert result.stderr.startswith("Warning: A multiplier jumps")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fixed-points henon a=0:1", "for a range use stability"),
        ("bifurcations henon", "takes one range"),
        ("curves logistic", "takes two ranges"),
        ("curves henon --period 1,0", "period must be"),
        ("stability henon --plot picture.txt", "end its name in .png"),
        ("stability fear --point prey", "Choose from interior, prey_only"),
    ],
)
def test_mistakes(command, message):
    assert message in run(command, code=1).stderr


def test_a_flow_has_eigenvalues_and_a_map_has_multipliers():
    assert table("fixed-points lorenz r=0")[1] == ["0", "0", "0", "stable_node", "-1,", "-2.66667,", "-10", "interior"]
    assert "& eigenvalues &" in run("fixed-points lorenz r=0 --latex").stdout
    assert {"multipliers", "eigenvalues"} & {*data("fixed-points lorenz r=0")[0]} == {"eigenvalues"}
    assert {"multipliers", "eigenvalues"} & {*data("fixed-points logistic")[0]} == {"multipliers"}
    assert data("stability lorenz r=0:0.1:2")["spectral_abscissa"][0] == pytest.approx(-1)


def test_a_hopf_point_has_its_frequency():
    header, row, *_ = table("bifurcations lorenz r=20:30 -o hopf.csv")
    assert (row[1], header[-1], row[-1]) == ("hopf", "frequency", f"{(8 / 3 * (10 + 470 / 19)) ** 0.5:.6g}")
    columns = Path("hopf.csv").read_text().splitlines()[0].split(",")
    assert {"eigenvalue_1_imag", "frequency"} <= {*columns}
    assert "period" not in columns


def test_control_refuses_a_flow():
    assert "lyapmap discretize" in run("control lorenz hybrid", code=1).stderr
