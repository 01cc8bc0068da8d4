"""The options and summaries of flows. x' = -k x has the exponent -k and the orbit exp(-k t)."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

import lyapmap as lm
from tests.cli.test_sweep_commands import run

DECAY = lm.Flow({"x": "-k*x"}, {"k": 1}, {"x": 1}, step=0.01, name="decay")


@pytest.fixture(autouse=True)
def model_file(empty_folder):
    Path("decay.toml").write_text(DECAY.to_toml())


def test_times_and_the_step_reach_the_orbit():
    run("orbit decay.toml --time-step 1/20 --transient-time 1 --time 2 -o o.csv")
    table = list(csv.DictReader(Path("o.csv").read_text().splitlines()))
    time, x = (np.array([float(row[name]) for row in table]) for name in ("time", "x"))
    assert time == pytest.approx(np.linspace(1, 3, 41)) and x == pytest.approx(np.exp(-time), rel=1e-6)


def test_a_flow_gets_its_own_defaults():
    output = run("sweep decay.toml k=2")
    assert re.search(r"time step +0\.01\ntime +1,000 after a transient of 200\n", output)
    assert float(re.search(r"mle +(\S+)", output)[1]) == pytest.approx(-2, rel=1e-6)
    assert "100 after a transient of 0" in run("orbit decay.toml -o o.npz")
    assert "400 after a transient of 200" in run("basins decay.toml x=1:2:3")


def test_the_counted_variable_is_named():
    output = run("sweep rossler a=0.2 c=3.5 --maxima-of y")
    assert "maxima of y per cycle" in output and re.search(r"limit_cycle\n +period +2\n", output)


def test_a_coarse_step_gets_its_advice_once_and_no_more_steps():
    # The method's error of one step is about (k h)^5/120, which is 0.008 for k = 100.
    sweep = "sweep decay.toml k=1,2,100"
    for command in (sweep, f"{sweep} -q", f"{sweep} -o s --tile 2", "resume s", "info s"):
        output = run(command)
        assert output.count("The time step 0.01 is too large for 1 of 3 cells") == 1 and "--max-steps" not in output
    assert "too large" not in run(f"{sweep} --time-step 0.002")


def test_one_chaotic_attractor_of_a_flow_is_counted_once():
    assert re.search(r"1 +chaotic +100\.0%", run("multistability rossler a=0.2 c=5.7 x=-5:5 --samples 4"))


@pytest.mark.parametrize("command", ["sweep", "multistability", "orbit", "diagram -o d.csv", "basins", "explore"])
@pytest.mark.parametrize("flag", ["--time", "--transient-time", "--time-step"])
def test_a_map_refuses_times(command, flag):
    assert f"{flag} is for flows, and henon is a map" in run(f"{command} henon {flag} 1", status=1)


def test_mistakes_and_listing():
    assert "decay is a flow" in run("orbit decay.toml --show cobweb --plot c.png", status=1)
    assert "must be a positive time" in run("orbit decay.toml --time-step -1", status=1)
    assert re.search(r"^henon +map .*^lorenz +flow ", run("models"), re.MULTILINE | re.DOTALL)
    assert "h = 0.01" in run("discretize decay.toml")


def test_a_flow_with_no_step_says_how_long_it_ran():
    Path("own.toml").write_text('[flow]\n[equations]\nx = "-k*x"\n[params]\nk = 1\n[initial]\nx = 1')
    assert re.search(r"steps +its own, with the tolerance 1e-06\ntime +[\d,]+ after", run("sweep own.toml k=2"))
    assert "each has its own time scale" in run("sweep own.toml k=1:1e6:3")
    assert "tolerance 1e-09" in run("sweep decay.toml k=2 --tolerance 1e-9")
    assert "write 10000 for 10.000" in run("sweep own.toml k=2 --steps 10.000", 2)


def test_sections_are_printed_saved_and_drawn():
    table = list(csv.DictReader(run("orbit lorenz --time 5 --section z-27 -q").splitlines()))
    assert len(table) > 4 and [float(row["z"]) for row in table] == pytest.approx([27] * len(table))
    run("orbit lorenz r=28,100.0 --time 50 --section z-r+1 --plot section.png -o section.nc -o section.mat")
    run("diagram rossler c=3:6:8 --time 100 --points 20 --section y --plot diagram.png")
    assert all(Path(name).stat().st_size for name in ("section.png", "section.nc", "section.mat", "diagram.png"))
