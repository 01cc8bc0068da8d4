"""Mixed precision. tests/kernels/gpu/test_same_bits.py compares it between back ends."""

import math

import numpy as np
import pytest

import lyapmap as lm
from benchmarks.classes.cases import all_cases
from benchmarks.precision import compare
from lyapmap.kernels.results import SpectrumClass
from tests.cases import CUBIC, assert_same_bits, default_plane

PLANE, SHORT = default_plane("fear", 23, 19), {"steps": 2048, "backend": "cpu"}


def both(model, axes, **options):
    return [lm.sweep(model, axes, precision=name, **{"backend": "cpu"} | options) for name in ("float64", "mixed")]


def is_from_float32(result):
    return (result.mle == result.mle.astype("float32")) & (result.period == 0)


@pytest.mark.parametrize("name", ["fear", "ricker_harvest", "sine_circle", "replicator", "ricker_crash", "rossler"])
def test_it_changes_no_more_classes_than_a_moved_start(name):
    found = compare(all_cases()[name], 144 if name == "rossler" else 2500, others=("mixed", "moved"))
    assert found.holds and found.drafted > 0.01, found


@pytest.mark.parametrize("options", [{}, {"max_steps": 20_000}, {"transient": 200}, {"finite_time": True}])
def test_only_sure_chaos_and_circles_come_from_float32_and_all_else_has_the_bits_of_float64(options):
    double, mixed = both("fear", PLANE, **SHORT | options)
    drafted = is_from_float32(mixed)
    assert drafted.sum() > 30 and mixed.mle.dtype == np.float64 and mixed.attrs["precision"] == "mixed"
    assert (mixed.spectrum_class == SpectrumClass.CHAOTIC).values[drafted].all()
    assert not mixed.doubtful.values[drafted].any()
    for name in double.data_vars:
        np.testing.assert_array_equal(mixed[name].values[~drafted], double[name].values[~drafted], name)


def test_a_skew_tent_map_has_its_closed_form():
    tent = lm.Map({"x": "where(x < a, x/a, (1 - x)/(1 - a))"}, {"a": 0.3}, {"x": 0.123})
    a = np.linspace(0.2, 0.45, 40)
    mixed = lm.sweep(tent, {"a": a}, precision="mixed")
    assert is_from_float32(mixed).mean() > 0.8
    assert (abs(mixed.mle + a * np.log(a) + (1 - a) * np.log(1 - a)) < 4.5 * mixed.mle_error).all()


@pytest.mark.parametrize("r", [3.6414386710053406, 3.652613478512481, 3.7477858530394457])
def test_a_false_cycle_of_float32_does_not_bend_the_exponent(r):
    x, total = 0.3, 0.0
    for _ in range(200_000):
        x, total = r * x * (1 - x), total + math.log(abs(r * (1 - 2 * x)))
    mixed = lm.lyapunov("logistic", params={"r": r}, precision="mixed")
    assert is_from_float32(mixed) and abs(mixed.mle - total / 200_000) < 4 * mixed.mle_error < 0.03


@pytest.mark.parametrize(
    ("equations", "start"),
    [
        ({"x": "x*exp(1.45*r*(1 - x))"}, {"x": 0.5}),  # it dips below 1e-38
        ({"x": "1e6 + r*(x - 1e6)*(1e6 + 1 - x)"}, {"x": 1e6 + 0.3}),  # sixteen values fit into its range
        ({"x": "r*x*(1 - x)", "y": "1e-5*x + 0.5*(1 - (1 + y)^-1)"}, {"x": 0.3, "y": 1e-5}),  # 1 + y drops digits
        ({"x": "r*x*(1 - x)*(0.99 - 0.01*cos(n))"}, {"x": 0.3}),  # its phase grows without end
    ],
)
def test_chaos_that_float32_could_misjudge_is_left_to_float64(equations, start):
    model = lm.Map(equations, {"r": 3.9}, start, populations=True)
    double, mixed = both(model, {"r": np.linspace(3.88, 3.99, 12)})
    assert (double.mle > 0.02).sum() >= 4
    np.testing.assert_array_equal(mixed.lyapunov, double.lyapunov)


SHARE = {"x": "x*exp(r*(1 - x))", "p": "p*exp(12*(x - 1))/(1 - p + p*exp(12*(x - 1)))"}
PHASE = {"x": "(r - 0.1 + 0.1*cos(2*pi*p))*x*(1 - x)", "p": "mod(p + 1/3, 1)"}


@pytest.mark.parametrize(
    ("equations", "start", "r", "options"),
    [
        (SHARE, {"x": 0.3, "p": 0.5}, 3.2473684210526317, {}),  # rounding takes p past 1
        ({"x": "x*exp(r)*(1 + r*x/1000)^(-1000)"}, {"x": 0.3}, 2.997997997997998, {}),  # three digits are lost
        ({"x": "500 + r*(x - 500)*(501 - x)"}, {"x": 500.3}, 3.633671835917959, {}),  # period 42
        ({"x": "r*x*(1 - x)"}, {"x": 0.3}, 3.5701582582582585, {}),  # period 160
        (PHASE, {"x": 0.3, "p": 0.1}, 3.9682539682539684, {"steps": 10**6}),  # the phase would drift
        ({"x": "3e-21 - r*x^2/3e-21 + y", "y": "0.3*x"}, {"x": 0, "y": 0}, 1.2816053511705685, {}),  # x^2 underflows
        ({"x": "r*x*(1 - x)"}, {"x": 0.3}, 3.9, {"transient": 0}),  # nothing bears witness
    ],
)
def test_a_draft_that_rounding_has_shaped_does_not_stand(equations, start, r, options):
    double, mixed = both(lm.Map(equations, {"r": r}, start), {"r": [r]}, **options)
    np.testing.assert_array_equal(mixed.lyapunov, double.lyapunov)


def test_a_counter_stays_whole():
    seasons = lm.Map({"x": "where(k == 2, 3.7, r)*x*(1 - x)", "k": "mod(k + 1, 3)"}, {"r": 4}, {"x": 0.3, "k": 0})
    double, mixed = both(seasons, {"r": np.linspace(3.9, 3.99, 12)})
    assert (mixed.final.sel(variable="k") == double.final.sel(variable="k")).all()
    assert (abs(mixed.mle - double.mle) <= 5 * np.hypot(mixed.mle_error, double.mle_error)).all()


@pytest.mark.parametrize("options", [{}, {"follow": "down", "variables": ["mle"]}])
def test_tiles_threads_and_a_resume_change_no_bit(tmp_path, options):
    options = SHORT | {"precision": "mixed", "max_steps": 20_000} | options
    expected = lm.sweep("fear", PLANE, threads=1, **options)
    lm.sweep("fear", PLANE, store=tmp_path / "s.zarr", tile=(23, 7), **options)
    (tmp_path / "s.zarr" / "mle" / "0.1").unlink()
    assert_same_bits(lm.resume(tmp_path / "s.zarr", backend="cpu").load(), expected)
    with pytest.raises(lm.StoreError, match="precision"):
        lm.sweep("fear", PLANE, store=tmp_path / "s.zarr", **options | {"precision": "float64"})


def test_attractors_are_counted_and_orbits_recorded():
    arguments = CUBIC, {"a": np.linspace(1.2, 2.9, 12)}, {"x": (-1.5, 1.5)}
    double, mixed = (lm.multistability(*arguments, precision=name) for name in ("float64", "mixed"))
    assert (mixed.attractors == double.attractors).all()
    assert (lm.orbit("henon", precision="mixed").x == lm.orbit("henon").x).all()
    basins = lm.basins(CUBIC, {"x": np.linspace(-1.5, 1.5, 50)}, precision="mixed")
    assert set(basins.attractor.values) == {0, 1}
