"""What the commands write, and how they refuse."""

import errno
import logging
import os
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from click.testing import CliRunner
from PIL import Image

import lyapmap as lm
from lyapmap.cli.main import main

DRAWING = ["sweep", "resume", "plot", "orbit", "diagram", "basins", "stability", "curves", "control"]
BASINS = "basins henon a=0.2 x=-3:3:7 y=-1:1:5"


def run(command, status=0):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def flags(command):
    return {flag for option in main.commands[command].params for flag in option.opts}


def test_commands_share_their_options():
    figure = {"--plot", "--size", "--dpi", "--title", "--xlabel", "--ylabel", "--cmap", "--limits", "--legend", "-q"}
    assert [name for name in DRAWING if not figure <= flags(name)] == []
    for name in ("sweep", "resume", "plot", "stability", "fixed-points", "bifurcations", "curves"):
        assert {"--period", "--periods"} <= flags(name)
    assert "opencl" in run("sweep --help").output


def test_figure_options_reach_the_picture():
    options = "--size 3x2 --dpi 40 --title 'My title' --label b=shrinking --legend upper-left --letters c"
    run(f"stability henon a=0:1:5 b=0:0.3:4 --curves -o a.tiff --plot a.svg {options}")
    with Image.open("a.tiff") as image:
        assert image.size == (120, 80)
    assert all(text in Path("a.svg").read_text("utf-8") for text in ("My title", "shrinking", "(c)", "flip, interior"))
    run("orbit logistic --steps 5 --show cobweb -o a.pdf")
    assert b"/FontFile2" in Path("a.pdf").read_bytes()


def test_period_lists_and_latex():
    rows = [line.split()[:3] for line in run("bifurcations logistic r=2.5:3.5 --period 1,2").stdout.splitlines()]
    assert rows[1:3] == [["1", "3", "flip"], ["2", f"{1 + 6**0.5:.12g}", "flip"]]
    result = run("fixed-points logistic r=2.5 --latex -o a.tex -o a.csv")
    assert result.stdout == Path("a.tex").read_text() and "interior & $0.6$ & $-0.5$" in result.stdout
    assert pd.read_csv("a.csv").x.tolist() == pytest.approx([0, 0.6])
    run("fixed-points logistic r=2 --period 2 -o b.csv")
    assert pd.read_csv("b.csv").empty


def test_orbits_and_stability_planes_as_data():
    run("orbit logistic r=2 x=1/4 --steps 2 -o a.csv -o a.mat -o a.npz -o a.nc")
    with np.load("a.npz") as arrays, xr.open_dataset("a.nc") as dataset:
        found = [pd.read_csv("a.csv").x, scipy.io.loadmat("a.mat")["x"].ravel(), arrays["x"], dataset.x.values]
    assert [list(values) for values in found] == [[0.25, 0.375, 0.46875]] * 4
    run("stability logistic r=1.5:3.5:3 -o a.csv --overwrite")
    assert pd.read_csv("a.csv").spectral_radius.tolist() == pytest.approx([0.5, 0.5, 1.5])


def test_a_diagram_has_a_row_for_each_occupied_bin():
    run("diagram logistic r=2.5,3.2,9 --steps 99 --points 10 -o a.csv -o a.mat")
    rows = pd.read_csv("a.csv")
    assert (rows.r.tolist(), rows.density_x.tolist()) == ([2.5, 3.2, 3.2, 9], [10, 5, 5, 0])
    assert rows.level_x[:3].tolist() == pytest.approx([0.6, 0.513, 0.7995], abs=1e-3)
    assert scipy.io.loadmat("a.mat")["density"].shape == (3, 1, 800)


def test_basins_have_a_row_for_each_cell():
    run(f"{BASINS.replace('-3:3', '-30:30')} -o a.csv -o a.nc -o a.mat -o a.npz")
    rows = pd.read_csv("a.csv")
    assert len(rows) == 35 and set(rows.kind[rows.x == 0]) == {"node"} and set(rows.kind[rows.x != 0]) == {"diverged"}
    with xr.open_dataset("a.nc") as dataset:
        assert dataset.kind.values.tolist() == ["diverged", "node"]


@pytest.mark.parametrize(
    ("command", "line"),
    [
        ("sweep logistic r=4:2.5:4 --steps 9 --backend cpu", " s on cpu\naxis r  4 values from 4 to 2.5\n"),
        ("stability logistic r=2:3:5", "axis r  5 values from 2 to 3"),
        ("bifurcations logistic r=2:2.5", "axis r  from 2 to 2.5"),
        ("curves henon a=0.2:0.9 b=0.1:0.3", "axis b  from 0.1 to 0.3"),
        ("orbit logistic r=2,2.5,3 --steps 1 -o a.npz", "axis r     3 values from 2 to 3\naxis step  2 values"),
        ("diagram logistic r=2:3:4 --steps 9 -o a.npz", "axis r  4 values from 2 to 3"),
        (BASINS, "axis y  5 values from -1 to 1"),
        ("control logistic feedback gain_x=-3:0:4 -o a.npz", "axis gain_x  4 values from -3 to 0"),
    ],
)
def test_a_summary_names_its_axes(command, line):
    assert line in run(command).stdout


def test_data_on_stdout_stays_clean_and_notices_can_be_silenced(monkeypatch):
    def noting(*arguments, **settings):
        logging.getLogger("lyapmap").info("About a minute.")
        return orbit(*arguments, **settings)

    orbit, command = lm.orbit, "orbit logistic r=2,2.5,3 --steps 1"
    monkeypatch.setattr("lyapmap.analysis.attractors.orbits.orbit", noting)
    loud, quiet = run(command), run(f"{command} --quiet")
    assert loud.stdout == quiet.stdout and loud.stdout.startswith("r,step,x\n")
    assert (loud.stderr, quiet.stderr) == ("About a minute.\naxis r  3 values from 2 to 3\n", "")


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr("lyapmap.sweeps.job.Job.create", lambda *arguments, **settings: pytest.fail("work began"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("orbit henon -o mine.csv", "--overwrite"),
        ("orbit henon -o mine.eps", "something other than a picture"),
        ("orbit henon -o nowhere/a.mat", "no folder"),
        (f"orbit henon -o {'a' * 300}.mat", "cannot write" if os.name == "nt" else "too long"),
        ("orbit henon -o a.tex", "data ends in .nc"),
        ("orbit henon --show cobweb -o a.png", "one variable"),
        ("orbit henon --size 3", "--size is for a picture"),
        ("diagram henon a=0:1 -o a.png --cmap nope", "unknown colour map"),
        ("sweep henon --curves", "for a picture"),
        ("sweep henon a=0:1 --curves --plot a.png", "plane of two parameters"),
        ("sweep henon --period 0 --plot a.png", "period must be"),
        ("curves henon --json --latex", "choose one"),
    ],
)
def test_outputs_are_refused_before_the_work(no_work, command, message):
    for name in ("mine.csv", "mine.eps"):
        Path(name).write_text("mine")
    assert message in run(command, 1).stderr
    assert [path.read_text() for path in Path().iterdir()] == ["mine", "mine"]


def failing(number):
    def fail(*arguments, **settings):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize(
    "command", ["sweep henon --plot a.png", "orbit henon -o a.nc", "control henon hybrid -o a.toml"]
)
def test_a_read_only_file_system_is_found_before_the_work(no_work, monkeypatch, command):
    monkeypatch.setattr(Path, "touch", failing(errno.EROFS))
    assert run(command, 1).output == f"Error: cannot write {command.split()[-1]}: {os.strerror(errno.EROFS)}.\n"


def test_a_full_disk_keeps_the_old_picture(monkeypatch):
    def half(path, content):
        path.write_text("half")
        failing(errno.ENOSPC)()

    Path("a.pdf").write_text("%PDF old")
    monkeypatch.setattr(Path, "write_bytes", half)
    assert (
        "cannot write a.pdf: the disk is full"
        in run("orbit henon --steps 3 --show series -o a.pdf --overwrite", 1).stderr
    )
    assert [path.read_text() for path in Path().iterdir()] == ["%PDF old"]
    monkeypatch.setattr("csv.writer", failing(errno.ENOSPC))
    assert "cannot write the output: the disk is full" in run("orbit henon --steps 3", 1).stderr
