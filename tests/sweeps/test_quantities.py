"""Observables and first passages."""

import math
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.legend import Legend
from scipy.integrate import solve_ivp

import lyapmap as lm
from lyapmap.cli.main import main
from lyapmap.kernels.results import SpectrumClass
from tests.cases import CUBIC, ROTOR

STATISTICS = ["observed_mean", "observed_std", "observed_min", "observed_max"]
RICKER = lm.Map(
    {"x": "x*exp(r*(1 - x)) - taken"}, {"r": 2.2, "h": 0}, {"x": 0.5}, definitions={"taken": "h*x"}, populations=True
)
NEURON = lm.Flow({"v": "I - v"}, {"I": 2}, {"v": 0}, resets=[{"when": "v >= 1", "set": {"v": 0}}])
ROTORS = pytest.mark.parametrize("rotor", [ROTOR, ROTOR.with_step(0.01)], ids=["own steps", "fixed step"])


def statistics(result):
    return np.array([result[name].values for name in STATISTICS]).T


def plain(values):
    return [np.mean(values), np.std(values), np.min(values), np.max(values)]


@pytest.mark.parametrize("transient", [0, 100])
def test_they_are_those_of_the_measured_states(transient):
    observe = {"f": "a*x + y^2", "discounted": "x*0.999^n"}
    result = lm.lyapunov("henon", observe=observe, transient=transient, steps=3000)
    orbit = lm.orbit("henon", transient=transient + 1, steps=2999)
    expected = [plain(1.4 * orbit.x + orbit.y**2), plain(orbit.x * 0.999**orbit.step)]
    assert statistics(result) == pytest.approx(np.array(expected), rel=1e-12)
    assert [*result.observable.values] == [*observe]


def test_a_tiny_spread_keeps_its_digits():
    leaping = lm.Map({"x": "4*x*(1 - x)", "y": "1e9 + x/1024"}, initial={"x": 0.3, "y": 0})
    result = lm.lyapunov(leaping, observe={"y": "y"}, transient=0, steps=5000)
    assert result.observed_std.item() == pytest.approx(
        np.std(lm.orbit(leaping, steps=5000).y.values[1:] - 1e9), rel=1e-9
    )


@pytest.mark.parametrize("precision", ["float64", "mixed"])
def test_a_cycle_is_exact_and_no_other_output_changes(precision):
    axes = {"r": [2.5, 3.2, 3.9, 5]}
    result = lm.sweep("logistic", axes, observe={"x": "x", "log": "log(x - 0.4)"}, steps=1001, precision=precision)
    two = (4.2 + np.array([-1, 1]) * math.sqrt(0.2 * 4.2)) / 6.4
    assert statistics(result)[:, 1] == pytest.approx(np.array([plain(two), plain(np.log(two - 0.4))]), rel=1e-13)
    assert statistics(result)[0, 0] == pytest.approx([0.6, 0, 0.6, 0.6], abs=1e-15)
    assert np.isnan(statistics(result)).all(-1).tolist() == [[False, False, False, True], [False, False, True, True]]
    for name, values in lm.sweep("logistic", axes, steps=1001).items():
        assert values.equals(result[name])


def test_the_time_in_an_observable():
    seasons = lm.Map({"x": "x/2 + mod(n, 2)"}, initial={"x": 0})  # 4/3 at even steps, and 2/3 at odd ones
    assert lm.lyapunov(seasons, observe={"odd": "x*mod(n, 2)"}, steps=1001).observed_mean == pytest.approx(1 / 3)
    assert lm.lyapunov(seasons, first_passage="x > 9 or n > 9000").first_passage == 9001
    half = lm.lyapunov(seasons, observe={"half": "where(n > 6144, 1, 0)"})
    assert half.observed_mean == pytest.approx(0.5)
    late = lm.lyapunov(seasons, observe={"n": "n"}, transient=5000, steps=1001)
    assert statistics(late)[0] == pytest.approx(plain(np.arange(5001, 6002)))


def test_an_extinct_population_is_observed_at_zero():
    result = lm.sweep(RICKER, {"r": [-0.5, 1.5]}, observe={"left": "1 - x"}, initial={"x": 0.5})
    assert result.spectrum_class[0] == SpectrumClass.EXTINCT
    assert result.observed_mean.values[:, 0] == pytest.approx([1, 0])


def test_each_statistic_can_be_had_alone():
    whole = lm.lyapunov("henon", observe={"f": "x*y"})
    for name in ("observed_mean", "observed_max"):
        assert lm.lyapunov("henon", observe={"f": "x*y"}, variables=[name])[name].equals(whole[name])


@ROTORS
def test_a_flow_is_weighted_by_time(rotor):
    result = lm.lyapunov(rotor, observe={"square": "x^2", "sum": "x + y"})
    expected = [[0.5, math.sqrt(1 / 8), 0, 1], [0, 1, -math.sqrt(2), math.sqrt(2)]]
    assert statistics(result) == pytest.approx(np.array(expected), abs=1e-7)


def test_chaos_of_a_flow_keeps_the_balance_of_its_rates():
    means = lm.lyapunov("lorenz", observe={"xy": "x*y", "z": "z"}).observed_mean.values
    own = lm.Flow.from_dict(lm.load_model("lorenz").to_dict() | {"flow": {}})
    for xy, z in (means, lm.lyapunov(own, observe={"xy": "x*y", "z": "z"}).observed_mean.values):
        assert xy == pytest.approx(8 / 3 * z, rel=2e-3) and z == pytest.approx(23.55, abs=0.1)


def test_across_resets():
    result = lm.lyapunov(NEURON, observe={"v": "v"}, first_passage="v >= 1")
    assert statistics(result)[0, [0, 2, 3]] == pytest.approx([2 - 1 / math.log(2), 0, 1], abs=1e-7)
    assert result.first_passage == pytest.approx(math.log(2), abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"variables": ["first_passage"]}, {"precision": "mixed"}])
def test_passages_are_those_of_the_orbits(options):
    axes = {"r": [0.9, 2.99, 3.2, 3.83, 3.9999, 4.0001, 5]}
    states = lm.orbit("logistic", axes, steps=11264).x.transpose("r", "step")
    holds = (states < 1e-4) | (abs(states - (1 - 1 / states.r)) < 1e-12)
    result = lm.sweep("logistic", axes, first_passage="x < 1e-4 or abs(x - (1 - 1/r)) < 1e-12", **options)
    expected = holds.argmax("step").where(holds.any("step"))
    np.testing.assert_array_equal(result.first_passage, expected)
    assert expected[1] > 1024 and expected.isnull().sum() == 3  # the first is long after the early exit


def test_the_ends_of_the_run():
    def passage(condition):
        return lm.lyapunov("logistic", params={"r": 2}, first_passage=condition, transient=2000, steps=3000)

    assert passage("x > 0").first_passage == 0
    assert passage("x > 0.4 and n >= 5000").first_passage == 5000
    assert passage("n > 5000").first_passage.isnull()


def test_a_state_without_a_value_meets_no_condition():
    model = lm.Map({"x": "sqrt(x) - 1"}, initial={"x": 4})
    assert lm.lyapunov(model, first_passage="not x < 5").first_passage.isnull()


@ROTORS
def test_a_flow_locates_its_passage(rotor):
    assert lm.lyapunov(rotor, first_passage="x < 0 and t > 7").first_passage == pytest.approx(2.5 * math.pi, abs=1e-6)
    brief = lm.lyapunov(rotor, first_passage="x < -0.999995", variables=["first_passage"])  # within one step
    assert brief.first_passage == pytest.approx(math.acos(-0.999995), abs=1e-4)


def test_a_passage_of_the_food_chain():
    def rates(t, u):
        first, second = 5 * u[0] / (1 + 3 * u[0]) * u[1], 0.1 * u[1] / (1 + 2 * u[1]) * u[2]
        return u[0] * (1 - u[0]) - first, first - second - 0.4 * u[1], second - 0.01 * u[2]

    exact = solve_ivp(rates, (0, 400), [0.8, 0.2, 8], "DOP853", events=lambda t, u: u[2] - 10, rtol=1e-11, atol=1e-12)
    chain = {"x": "x*(1 - x) - f", "y": "f - g - 0.4*y", "z": "g - 0.01*z"}
    model = lm.Flow(
        chain, {}, {"x": 0.8, "y": 0.2, "z": 8}, definitions={"f": "5*x*y/(1 + 3*x)", "g": "0.1*y*z/(1 + 2*y)"}
    )
    found = lm.lyapunov(model, first_passage="z > 10", variables=["first_passage"])
    assert found.first_passage == pytest.approx(exact.t_events[0][0], abs=1e-3)


def test_files_stores_and_exports(tmp_path):
    model = lm.Map.from_dict(RICKER.to_dict() | {"observe": {"yield": "taken"}, "first_passage": "x < 0.2"})
    (tmp_path / "model.toml").write_text(model.to_toml())
    axes, options = {"r": [1.5, 2.2, 3], "h": [0, 0.01]}, {"observe": {"square": "x^2"}}
    stored = lm.sweep(tmp_path / "model.toml", axes, store=tmp_path / "a.zarr", tile=2, **options)
    assert stored.compute().equals(result := lm.sweep(model, axes, **options)) and lm.resume(
        tmp_path / "a.zarr"
    ).equals(result)
    assert result.observed_mean.sel(r=1.5, h=0.01).values[0] == pytest.approx(0.01 * (1 - math.log(1.01) / 1.5))
    for ending in ("csv", "nc", "npz", "mat"):
        lm.export(stored, tmp_path / f"a.{ending}")
    assert {"observed_mean_yield", "observed_max_square", "first_passage"} <= {*pd.read_csv(tmp_path / "a.csv")}
    with pytest.raises(lm.LyapmapError, match="observe"):
        lm.sweep(model, axes, store=tmp_path / "a.zarr", observe={"square": "x^3"})


@pytest.mark.parametrize("rate", ["-x", "cos(t) - x"])
def test_a_discretized_flow_keeps_its_time(rate):
    stepped = lm.discretize(lm.Flow({"x": rate}, initial={"x": 1}, first_passage="t > 1.05"), step=0.1)
    assert lm.lyapunov(stepped).first_passage == 11


def test_a_parameter_of_the_condition_can_be_an_axis():
    halving = lm.Map({"x": "x/2"}, {"level": 1}, {"x": 1})
    assert [*lm.sweep(halving, {"level": [0.3, 0.01]}, first_passage="x < level").first_passage] == [2, 7]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("henon", {"observe": "x^2"}, "names each formula"),
        ("henon", {"observe": {"f": "q*x"}}, "observable f: unknown name 'q'"),
        ("henon", {"observe": {"f": "x + randn()"}}, "only if the equations do"),
        ("henon", {"observe": {f"f{k}": "x" for k in range(33)}}, "the limit is 32"),
        ("henon", {"observe": {"first_passage": "x"}}, "above the first table"),
        ("henon", {"first_passage": "x - 1"}, "needs a comparison"),
        ("henon", {"first_passage": 1e-3}, "one condition in quotes"),
        ("henon", {"variables": ["observed_mean"]}, "needs observe="),
        ("lorenz", {"first_passage": "x == 1"}, "only in passing"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(lm.LyapmapError, match=message):
        lm.lyapunov(model, **options)


def test_commands():
    asked = ["sweep", "logistic", "r=2.5", "--observe", "twice = 2*x", "--first-passage", "abs(x - 0.6) < 1e-3"]
    output = CliRunner().invoke(main, asked).output
    assert re.search(r"observed_mean +twice = 1.2\n", output) and re.search(r"first_passage +\d+\n", output)
    assert "give '2*x' a name" in CliRunner().invoke(main, ["sweep", "logistic", "--observe", "2*x"]).output


def test_pictures_name_what_has_no_value():
    axes = {"r": [2.5, 3.9, 5], "x": [0.2, 0.4]}
    result = lm.sweep("logistic", axes, observe={"root": "sqrt(x - 0.5)"}, first_passage="x < 0.1")
    for variable, expected in (("first_passage", {"no passage"}), ("observed_mean", {"undefined", "diverged"})):
        figure = lm.plot(result, variable).figure
        assert {text.get_text() for legend in figure.findobj(Legend) for text in legend.get_texts()} == expected


def test_the_other_analyses_take_such_a_model():
    model = lm.Map.from_dict(CUBIC.to_dict() | {"observe": {"late": "x*0.9^n"}, "first_passage": "x < 0"})
    starts, axis = {"x": np.linspace(-1, 1, 8)}, {"a": [1.5, 2.2]}
    assert lm.basins(model, starts).equals(lm.basins(CUBIC, starts))
    assert xr.DataArray.equals(*(lm.orbit_diagram(one, axis, initial={"x": 0.3}).density for one in (model, CUBIC)))
    assert lm.multistability(model, axis, {"x": (-1, 1)}).equals(lm.multistability(CUBIC, axis, {"x": (-1, 1)}))
