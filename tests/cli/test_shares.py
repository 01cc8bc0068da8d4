"""What `sweep`, `resume` and `info` say of lost species and doubt."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.io.summary import tally
from tests.cases import PATCHES, names_of
from tests.cli.test_sweep_commands import run
from tests.io.support import assert_same, flip_a_bit, records
from tests.io.test_released_stores import FORMAT_1
from tests.plots.planes.test_marks import PAIR

PLANE = "sweep pair.toml a=-0.5,0.5,0.7,1 b=-0.6,-0.4,0.5,0.6,1 --steps 500 --tile 2"
SHORT = "sweep logistic r=3.57:3.6:20 --steps 200 --transient 100"


@pytest.fixture(autouse=True)
def model_file(empty_folder):
    Path("pair.toml").write_text(PAIR.to_toml())


def test_each_species_share_leaves_out_the_cells_where_all_die():
    for command in (PLANE, f"{PLANE} -o s", "resume s", "info s"):
        output = run(command)
        assert re.search(r"extinct +10\.0%\nSpecies lost.*\n +x +15\.0%\n +y +30\.0%\n.*doubtful: 0\.0%\.\n", output)
        assert "--max-steps" not in output
    records(Path("s"))[0].unlink()  # the first two values of each axis
    assert re.search(r"x +15\.0%\n +y +20\.0%", run("info s"))
    flip_a_bit(Path("s/extinct/1.1.0"))
    assert "extinct/1.1.0. To mend" in run("info s --no-verify", status=1)


def test_results_that_lack_the_variables_say_nothing_of_them():
    for output in (run(f"info '{FORMAT_1}'"), run(f"{PLANE} --variables mle")):
        assert "doubtful" not in output and "lost" not in output
    assert "among --variables" in run(f"{PLANE} --variables mle --plot a.png --doubtful", status=1)


def test_the_advice_works_as_printed():
    output = run(f"{SHORT} -o short --plot short.png --doubtful --no-lost-species")
    before = lm.open("short").doubtful.mean().item()
    assert f"doubtful: {before:.1%}" in output and "underflowed" not in output
    run(f"{SHORT} -o long {re.search(r'--max-steps [0-9]+', output)[0]}")
    axes = {"r": np.linspace(3.57, 3.6, 20)}
    assert_same(lm.open("long"), lm.sweep("logistic", axes, steps=200, transient=100, max_steps=400_000))
    assert lm.open("long").doubtful.mean() < before / 2
    assert "--max-steps 400000 in place of --finite-time" in run(f"{SHORT} --finite-time")
    assert "at least twice" in run(f"{SHORT} --max-steps 500", status=1)


def test_the_advice_grows_with_the_run():
    # At the end of the cascade there is neither a cycle nor chaos, so no run settles the class.
    for options, least in [("--steps 3e5", 2 * 301_024), ("--max-steps 4e5", 400_001)]:
        output = run(f"sweep logistic r=3.5699456718695445 {options}")
        assert int(re.search(r"The class is doubtful.\n.*--max-steps (\d+)", output)[1]) >= least


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_underflow_is_told_from_doubt_that_more_steps_settle(precision):
    # At a = 12, x passes 10,000 and then underflows.
    output = run(f"sweep pair.toml a=12,1,0.5,-1 --steps 500 --precision {precision}")
    assert "doubtful: 25.0%" in output and "In 25.0% of the cells a species underflowed" in output
    assert "--max-steps" not in output and ("--precision float64" in output) == (precision == "float32")


def test_a_species_that_never_was_there_has_not_underflowed():
    assert "In 50.0% of the cells a species underflowed" in run("sweep pair.toml a=12 x=0,0.5 --steps 500")


def test_the_summary_and_info_give_the_commonest_reasons():
    Path("patches.toml").write_text(PATCHES.to_toml())
    for command in ("sweep patches.toml r=2.6:4:30 d=0:0.3:20 -o s --plot s.png", "info s"):
        output, reasons = run(command), names_of(lm.open("s").doubt_reason)
        assert f"In {(reasons == 'repelling_set').mean():.1%} of the cells the orbit lies in an invariant set" in output
        assert "Move the start" in output and output.count("--max-steps") == 1
    run("plot s doubt_reason -o reasons.png")


def test_counting_holds_only_a_tile():
    axes, wanted = (
        {"a": np.linspace(-1, 1, 600), "b": np.linspace(0.5, 1, 600)},
        ["extinct", "doubtful", "spectrum_class"],
    )
    stored = lm.sweep(PAIR, axes, transient=0, steps=1, variables=wanted, store="s", tile=100)
    tracemalloc.start()
    found = tally(stored)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(found.classes.values()) == 360_000 > peak
