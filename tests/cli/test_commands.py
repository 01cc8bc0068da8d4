import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from PIL import Image

import lyapmap as lm
from lyapmap.cli.main import main


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def size_of(path):
    with Image.open(path) as image:
        return image.size


def test_help_imports_nothing_heavy():
    script = """
import sys
from lyapmap.cli.main import main
main(["--help"], standalone_mode=False)
print({"numpy", "numba", "xarray", "zarr", "sympy", "matplotlib"} & set(sys.modules))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith("set()\n")


@pytest.mark.parametrize("name", main.commands)
def test_each_help_has_an_example(name):
    assert f"  lyapmap {name}" in run(f"{name} --help").partition("Example")[2]


def test_every_exported_name_exists():
    assert all(getattr(lm, name) for name in lm.__all__) and run("--version") == f"lyapmap {lm.__version__}\n"


def test_models_and_kernel():
    assert "Din, Naseem and Shabbir (2024)" in run("models")
    Path("mine.toml").write_text(run("models henon"))
    assert "dx'/dx  -2*a*x" in run("models mine.toml --jacobian")
    assert "__global__" in run("kernel mine.toml --target cuda") and " x float>" in run(
        "kernel henon --precision float32"
    )


def test_plot():
    run("sweep henon a=0:1.5:30 b=0:0.3:20 x=0,0.1,0.2 --steps 200 -o h.zarr")
    run("plot h.zarr --dpi 50")
    run("plot h.zarr lyapunov max --at x=0.2 --curves --periods 1,2 --dpi 40 -o more.svg")
    run("plot h.zarr mean --at variable=y --at x=0 --pixels -o cells.png")
    assert size_of("h.png") == (580, 490) and size_of("cells.png") == (30, 20)
    assert "flip" in Path("more.svg").read_text("utf-8")
    assert "did you mean 'period'" in run("plot h.zarr periods", 1)
    assert "--at x=VALUE" in run("plot h.zarr --pixels", 1)


def test_orbit_diagram_and_basins():
    assert run("orbit logistic r=2 x=1/4 --steps 2") == "step,x\n0,0.25\n1,0.375\n2,0.46875\n"
    run("orbit henon a=1,1.2,1.4 --plot orbits.png")
    run("diagram logistic r=2.8:4:200 --steps 200 --follow up --plot diagram.png")
    table = run("basins cannibalism r=1 x=0.1:3.5:20 y=0.01:1:20 --plot basins.png")
    assert "x = 2.02" in table and "y = 0\n" in table and "basin entropy" in table
    assert all(min(size_of(f"{name}.png")) > 400 for name in ("orbits", "diagram", "basins"))


def test_doctor_notices_a_wrong_result(monkeypatch):
    monkeypatch.setattr("lyapmap.sweeps.rates._MOST", 16)
    report = run("doctor")
    assert "vector width" in report and "CPU, float32" in report and "WRONG" not in report
    monkeypatch.setattr("lyapmap.sweeps.doctor._SIDE", 3)  # nine cells cannot have the expected share
    assert "WRONG" in run("doctor", 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep fear b=1,5", "ambiguous: write 1.5"),
        ("sweep fear b", "write name=value"),
        ("sweep fear b=1:2:0.5", "whole number"),
        ("sweep fear b=0:2:5:log", "cross zero"),
        ("sweep fear b=1 b=2", "given twice"),
        ("sweep fear b=1:2:1e12", "whole number from 1 to"),
        ("kernel feer", "did you mean 'fear'"),
        ("diagram fear b=1:2 --plot x.jpg", ".png, .pdf or .svg"),
        ("basins henon x=0:1 --plot x.png", "two ranges"),
        ("explore fear", "lyapmap plot"),
    ],
)
def test_mistakes_get_one_line(line, message):
    output = run(line, 1)
    assert message in output and output.count("\n") == 1 and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep a=0:1:4 henon", "the model comes first"),
        ("sweep henon a=1-2", "write a=1:2 for a range"),
        ("sweep henon a=1:1:4", "has no width"),
        ("sweep henon a=0:0.1:1", "two ends but one value"),
        ("sweep fractional_leslie_gower \u03b1=0.5", "did you mean 'alpha'"),
        ("sweep greek.toml lambda=1", "did you mean '\u03bb'"),
        ("sweep old.zarr", "is a store, not a model"),
        ("plot old.zarr old.png", "-o old.png"),
    ],
)
def test_common_slips_are_named(line, message):
    Path("greek.toml").write_text(lm.Map({"x": "\u03bb*x"}, params={"\u03bb": 1}).to_toml(), encoding="utf-8")
    Path("old.zarr").mkdir()
    Path("old.zarr/zarr.json").touch()
    assert message in run(line, status=1)
