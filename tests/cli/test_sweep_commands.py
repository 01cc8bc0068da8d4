import math
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import lyapmap as lm
from lyapmap.cli.main import main
from tests.io.support import assert_same, fear, files, flip_a_bit, records

SWEEP = "sweep fear b=13:25:11 c=0.5:1:7 --steps 2e2 --transient 100 --tile 4 --backend cpu"


def run(command, status=0):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_sweep_writes_what_python_gives_and_sums_it_up():
    output, expected = run(f"{SWEEP} -o s.zarr --plot s.png"), fear()
    assert_same(lm.open("s.zarr"), expected)
    assert re.search(r"fear: 11 x 7 cells in [\d.]+ s", output)
    assert re.search(rf"chaotic +{100 * float((expected.spectrum_class == 5).mean()):.1f}%", output)
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    assert "6 of 6 tiles are done already" in run(f"{SWEEP} -o s.zarr")
    assert run(f"{SWEEP} -o s.zarr --quiet") == ""


def test_every_option_reaches_the_sweep():
    options = "--precision float32 --no-early-exit --zero-tolerance 0.01 --variables mean,lyapunov --threads 1"
    run(f"{SWEEP} k=1/4 x=0.8 {options} --follow down --along c --tile 3,7 -o s")
    expected = fear(
        params={"k": 0.25},
        initial={"x": "0.8"},
        precision="float32",
        early_exit=False,
        zero_tolerance=0.01,
        variables=["lyapunov", "mean"],
        follow="down",
        along="c",
    )
    assert_same(lm.open("s"), expected)
    assert len(records(Path("s"))) == 4


def test_the_default_plane_less_what_is_fixed():
    output = run("sweep fear c=0.8 --steps 50 --transient 0")
    assert "512 cells" in output and "not saved" in output and not list(Path().iterdir())


def test_one_orbit():
    output = run("sweep logistic r=3.2 x=0.3")
    assert float(re.search(r"mle +(\S+)", output)[1]) == pytest.approx(math.log(0.16) / 2, abs=1e-7)
    assert re.search(r"period +2\n", output) and re.search(r"spectrum_class +node\n", output)


def test_info_and_resume():
    run(f"{SWEEP} -o 'my store'")
    store = Path("my store")
    before = files(store)
    assert "100.0% of 11 x 7 cells (6 of 6 tiles)" in run("info 'my store'")
    records(store)[0].unlink()
    output = run("info 'my store'")
    assert "(5 of 6 tiles)" in output and re.search(r"pending +20\.8%", output)  # 16 of 77 cells
    assert "11 values from 13 to 25" in output and "k = 0.5" in output
    assert "unfinished" in run("export 'my store' -o part.csv")
    run("plot 'my store' -o part.png")
    for chunk in ("mle/1.1", "spectrum_class/2.0"):
        flip_a_bit(store / chunk)
    assert "mle/1.1, spectrum_class/2.0. To mend" in run("info 'my store'", status=1)
    assert "mle/1.1" not in (output := run("info 'my store' --no-verify", status=1))
    assert "mle/1.1" in run(output.rpartition("lyapmap ")[2] + " --plot s.svg")  # the advice works as printed
    assert files(store) == before and Path("s.svg").exists()


def test_another_sweep_needs_overwrite():
    run(f"{SWEEP} -o s")
    assert "parameter k: 0.5 there, 1.0 here" in run(f"{SWEEP} k=1 -o s", status=1)
    run(f"{SWEEP} k=1 -o s --overwrite")
    assert_same(lm.open("s"), fear(params={"k": 1}))


def test_export():
    fear("s")
    run("export s -o a.npz --variables mle")
    with np.load("a.npz") as file:
        assert sorted(file) == ["attributes", "b", "c", "mle"]
    assert "--overwrite" in run("export s -o a.npz", status=1)
    run("export s -o a.npz --overwrite")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("sweep fear -o notes.txt", "is a file, not a lyapmap store"),
        ("sweep fear -o . --overwrite", "holds other things"),
        ("sweep fear -o ''", "not a path"),
        ("sweep fear -o fear.png", "Use --plot"),
        ("sweep fear -o s --plot s.txt", "end its name in"),
        ("sweep fear -o s --plot missing/s.png", "no folder"),
        ("sweep fear -o s K=1", "did you mean 'k'"),
        ("sweep faer -o s", "did you mean 'fear'"),
        ("sweep fear -o s --variables mel", "did you mean 'mle'"),
        ("sweep fear -o s --backend cpu --device 0,1", "device picks a GPU"),
        ("sweep fear -o s --scheduler nonsense://", "cannot reach a Dask scheduler"),
        ("sweep fear --overwrite", "needs a store"),
        ("sweep fear b=13:25:1e6 c=0.5:1:1e6", "-o on the command line"),
        ("sweep henon a=1 b=0.3 --plot s.png", "needs a range"),
        ("resume s", "there is no store"),
        ("info .", "not a lyapmap store"),
        ("export notes.txt -o a.nc", "is a file"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(command, cause):
    Path("notes.txt").write_text("mine")
    output = run(command, status=1)
    assert cause in output and output.count("\n") == 1
    assert [path.name for path in Path().iterdir()] == ["notes.txt"] and Path("notes.txt").read_text() == "mine"


@pytest.mark.parametrize("command", ["sweep", "resume", "info", "export"])
def test_help_has_an_example(command):
    assert re.search(rf"Examples?:\n +lyapmap {command} ", run(f"{command} --help"))


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [("sweep --help", ["numpy", "xarray"]), (f"{SWEEP} -o s", ["distributed", "dask.array", "matplotlib", "zarr"])],
)
def test_only_what_is_needed_is_imported(command, unwanted):
    program = (
        "import sys; from lyapmap.cli.main import main; main(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", program, *command.split()], capture_output=True, check=True).stdout
    assert not set(unwanted) & set(output.decode().split())
