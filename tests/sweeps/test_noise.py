"""rand() and randn() in maps."""

import math

import numpy as np
import pytest
from scipy import stats

import lyapmap as lm
from benchmarks import noisy
from lyapmap.formulas.noise import threefry
from lyapmap.kernels.results import DoubtReason, SpectrumClass
from tests.cases import NOISY_RICKER

LINEAR = lm.Map({"x": "a*x + s*randn()"}, {"a": 0.5, "s": 1}, {"x": 0})
DRAWS = lm.Map({"u": "rand()", "z": "randn()"}, initial={"u": 0, "z": 0})
# Key, counter and result, from the known answers of Random123 (D. E. Shaw Research) for Threefry-2x32 with 20 rounds.
KNOWN = [
    ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
    ((2**32 - 1,) * 2, (2**32 - 1,) * 2, (0x1CB996FC, 0xBB002BE7)),
    ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
]


def words(key, counter, width=32):
    key, counter = (np.array(pair, f"uint{width}")[:, None] << width - 32 for pair in (key, counter))
    return tuple(int(word[0]) >> width - 32 for word in threefry(key, counter, width))


@pytest.mark.parametrize("width", [32, 64])
@pytest.mark.parametrize(("key", "counter", "expected"), KNOWN)
def test_known_answers(key, counter, expected, width):
    assert words(key, counter, width) == expected


@pytest.mark.parametrize(("precision", "error"), [("float64", 1e-14), ("float32", 2e-5)])
@pytest.mark.parametrize("seed", [0, 2**32 - 1])
def test_draws_come_from_the_seed_the_step_and_the_occurrence(seed, precision, error):
    orbit = lm.orbit(DRAWS, params={"seed": seed}, transient=70_000, steps=20, precision=precision)
    for step, u, z in zip(orbit.step.values - 1, orbit.u.values, orbit.z.values, strict=True):
        (high, low), (radial, angular) = (words((seed, occurrence), (step, 0)) for occurrence in (0, 1))
        assert u == pytest.approx((high + low / 2**32) / 2**32, abs=error)
        radius = math.sqrt(-2 * math.log((radial + 0.5) / 2**32))
        assert z == pytest.approx(-radius * math.cos(math.pi * (angular + 0.5) / 2**32), abs=error)


def test_distributions():
    orbit = lm.orbit(DRAWS, transient=1, steps=100_000)
    assert stats.kstest(orbit.u, "uniform").pvalue > 0.01 and stats.kstest(orbit.z, "norm").pvalue > 0.01
    assert abs(np.corrcoef([orbit.u[1:], orbit.z[1:], orbit.z[:-1]]) - np.eye(3)).max() < 0.01


def test_a_definition_is_drawn_once_and_each_call_of_a_function_anew():
    equations = {"a": "e - e", "b": "randn() - randn()", "c": "f(0) - f(0)", "d": "g(0) - g(0)", "n": "twice(1)"}
    definitions = {"e": "randn()", "f(u)": "u + randn()", "g(u)": "u + e", "twice(u)": "f(u) - f(u)"}
    orbit = lm.orbit(lm.Map(equations, {}, dict.fromkeys(equations, 0), definitions=definitions), steps=20_000)
    assert orbit.var().to_dataarray().values == pytest.approx([0, 2, 2, 0, 2], rel=0.04)


def test_closed_forms():
    result = lm.sweep(LINEAR, {"a": [-0.8, 0.5]}, observe={"x": "x"}, steps=400_000).isel(observable=0)
    assert result.mle.values == pytest.approx(np.log([0.8, 0.5]))
    assert result.observed_std.values == pytest.approx([1 / 0.6, 0.75**-0.5], rel=0.01)
    product = lm.lyapunov(lm.Map({"x": "2*rand()*x + 1"}, initial={"x": 1}), steps=400_000)
    assert product.mle == pytest.approx(math.log(2) - 1, abs=0.005)
    assert lm.lyapunov(NOISY_RICKER, steps=400_000)["mean"] == pytest.approx(1, abs=1e-3)


def test_a_geometric_waiting_time():
    model = lm.Map({"x": "rand()"}, initial={"x": 1})
    times = lm.sweep(model, {"seed": range(40_000)}, first_passage="x < 0.1", variables=["first_passage"]).first_passage
    assert times.mean() == pytest.approx(10, rel=0.02) and times.var() == pytest.approx(90, rel=0.05)


def test_classes_with_and_without_an_effect():
    result = lm.sweep(NOISY_RICKER, {"r": [1.5, 3], "s": [0, 0.05]})
    converging, parting = SpectrumClass.NOISY_CONVERGING, SpectrumClass.NOISY_PARTING
    assert result.spectrum_class.values.tolist() == [[converging] * 2, [parting] * 2]
    assert not result.period.any() and not result.doubtful.any()
    assert result.mle[0, 0] == pytest.approx(math.log(0.5))
    walk = lm.sweep(LINEAR, {"a": [1]})
    assert walk.doubt_reason == DoubtReason.OPEN_SIGN


@pytest.mark.parametrize("arrives", ["rand() < 0.002", "mod(n, 2500) == 2000"])
def test_a_population_that_immigrants_restore_is_not_extinct(arrives):
    model = lm.Map({"x": f"where({arrives}, 1, where(rand() < 0.1, 0, x))"}, initial={"x": 1}, populations=True)
    result = lm.sweep(model, {"seed": range(8)}, steps=40_000)
    assert not result.extinct.any() and (result["max"] == 1).all()


def test_demographic_noise_ends_in_extinction():
    model = lm.Map({"x": "max(0, 0.9*x + sqrt(x)*randn())"}, initial={"x": 5}, populations=True, plane={"seed": (0, 7)})
    assert (lm.sweep(model, {"seed": range(8)}, steps=10**11).spectrum_class == SpectrumClass.EXTINCT).all()


def test_tiles_and_precisions_change_no_bit(tmp_path):
    axes = {"r": np.linspace(1.5, 3.5, 7), "seed": [0, 1, 5]}
    whole = lm.sweep(NOISY_RICKER, axes, steps=2000)
    assert lm.sweep(NOISY_RICKER, axes, steps=2000, store=tmp_path / "a.zarr", tile=2, precision="mixed").equals(whole)
    assert lm.lyapunov(NOISY_RICKER, params={"r": 3.5, "seed": 5}, steps=2000).final.equals(
        whole.final[-1, -1].drop_vars(axes)
    )
    assert len(np.unique(whole.final)) == whole.final.size
    assert lm.orbit(NOISY_RICKER, axes, steps=3024).x.isel(step=-1).values[0] == pytest.approx(
        whole.final.values[0, :, 0]
    )


def test_a_diagram_shows_the_noise():
    diagram = lm.orbit_diagram(LINEAR, {"s": [0, 1]}, bins=50)
    assert ((diagram.density > 0).sum(["bin", "variable"]).values > 20).tolist() == [False, True]


@pytest.mark.parametrize("name", ["patches in one weather", "theta-logistic, with its own n"])
def test_against_a_plain_loop(name):
    counts = noisy.checked(name)
    assert counts["Wrong and sure"] == counts["Means that differ"] == 0 and counts["Doubtful"] < counts["Cells"] / 2


def test_a_model_keeps_its_own_rand():
    model = lm.Map({"x": "rand(x)"}, initial={"x": 1}, definitions={"rand(u)": "u/2"})
    assert "seed" not in model.params and lm.lyapunov(model).period == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lm.fixed_points(NOISY_RICKER), "has noise.*Take rand"),
        (lambda: lm.stability(NOISY_RICKER, {"r": [1, 2]}), "has noise"),
        (lambda: lm.bifurcations(NOISY_RICKER, "r", (1, 3)), "has noise"),
        (lambda: lm.basins(NOISY_RICKER, {"x": [1, 2]}), "has noise"),
        (lambda: lm.multistability(NOISY_RICKER, {"r": [1, 2]}, {"x": (0, 1)}), "has noise"),
        (lambda: lm.control.hybrid(NOISY_RICKER), "has noise"),
        (lambda: lm.control.ogy(NOISY_RICKER, "r"), "has noise"),
        (lambda: lm.discretize(NOISY_RICKER, step=0.1), "Euler-Maruyama"),
        (lambda: lm.Flow({"x": "-x + randn()"}), "Euler-Maruyama"),
        (lambda: lm.Map({"x": "x + randn"}), r"m \+ s\*randn\(\)"),
        (lambda: lm.Map({"x": "x + rnorm(1)"}), r"m \+ s\*randn\(\)"),
        (lambda: lm.Map({"x": "x + np.random.normal(0, 1)"}), r"m \+ s\*randn\(\)"),
        (lambda: lm.Map({"x": "x + randn(0, 1)"}), "takes no arguments"),
        (lambda: lm.Map({"x": "x/2"}, initial={"x": "rand()"}), "cannot hold noise"),
        (lambda: lm.Map({"seed": "seed/2 + rand()"}), "another name"),
        (lambda: lm.lyapunov(NOISY_RICKER, params={"seed": 0.5}), "whole number"),
        (lambda: lm.sweep(NOISY_RICKER, {"seed": [0, -1]}), "whole number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lm.LyapmapError, match=message):
        call()
