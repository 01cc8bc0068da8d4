import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.kernels.language.program import fields_of
from lyapmap.sweeps.cells import program_for
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.settings import Settings
from tests.cases import HENON_3D, assert_same_bits, class_names, default_plane

SHORT = {"transient": 300, "steps": 700, "backend": "cpu"}


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize(
    ("model", "axes"),
    [
        ("fear", default_plane("fear", 45, 37)),
        ("fractional_leslie_gower", {"alpha": np.linspace(0.6, 1, 45), "h": np.linspace(0.6, 0.9, 37)}),
        (HENON_3D, {"a": np.linspace(0.2, 1.9, 45), "b": np.linspace(-0.2, 0.2, 37)}),
    ],
)
def test_bits_do_not_depend_on_threads_tiles_or_neighbours(model, axes, precision):
    options = {**SHORT, "precision": precision}
    whole = lm.sweep(model, axes, threads=1, **options)
    assert (whole.mle > 0.05).any() and (whole.period > 0).any()
    assert_same_bits(lm.sweep(model, axes, threads=3, **options), whole)
    first, second = axes
    picks = {first: np.random.default_rng(0).permutation(45)[:11], second: [30, 2, 17]}
    turned = lm.sweep(model, {name: axes[name][picks[name]] for name in (second, first)}, **options)
    assert_same_bits(turned.transpose(first, second, ...), whole.isel(picks))
    cell = np.unravel_index(whole.mle.fillna(0).values.argmax(), (45, 37))
    alone = lm.lyapunov(model, params={first: axes[first][cell[0]], second: axes[second][cell[1]]}, **options)
    assert_same_bits(alone, whole.isel(dict(zip(axes, cell, strict=True))))

    job = Job.create(model, axes, Settings(300, 700, precision))
    tiles = [np.s_[i : i + 16, j : j + 7] for i in range(0, 45, 16) for j in range(0, 37, 7)]
    with Engine("cpu") as engine:
        for tile, arrays in engine.compute(job, tiles):
            np.testing.assert_array_equal(arrays["lyapunov"], whole.lyapunov.values[tile])


def test_early_exit_changes_no_answer():
    early, late = (lm.sweep("fear", default_plane("fear", 24, 24), early_exit=flag) for flag in (True, False))
    np.testing.assert_array_equal(early.spectrum_class, late.spectrum_class)
    np.testing.assert_array_equal(early.period, late.period)
    np.testing.assert_allclose(early.lyapunov, late.lyapunov, atol=1e-8)
    np.testing.assert_allclose(early.final, late.final, rtol=1e-8)  # on a cycle, the same phase


def test_dataset_layout_and_attributes_are_enough_to_run_again():
    axes = {"c": [0.7, 0.8], "x": [0.5, 0.6, 0.7], "b": [20, 22, 23, 24]}
    result = lm.sweep("fear", axes, params={"k": 1e-6}, initial={"y": "c/3"}, **SHORT)
    assert result.lyapunov.dims == ("c", "x", "b", "exponent") and result.extinct.dims[-1] == "variable"
    assert json.loads(result.attrs["params"]) == {"a": 0.01, "k": 1e-6}
    assert (result.attrs["backend"], result.attrs["lyapmap_version"]) == ("cpu", lm.__version__)
    model, settings = lm.Map.from_dict(json.loads(result.attrs["model"])), json.loads(result.attrs["settings"])
    again = lm.sweep(model, {name: result[name] for name in json.loads(result.attrs["axes"])}, **settings)
    assert_same_bits(again, result)


def test_what_is_not_asked_for_is_not_computed():
    axes = {"a": np.linspace(1, 1.4, 9)}
    only = lm.sweep("henon", axes, variables=["mle"], **SHORT)
    assert list(only.data_vars) == ["mle"] and "exponent" not in only.dims
    np.testing.assert_array_equal(only.mle, lm.sweep("henon", axes, **SHORT).mle)
    fields = {str(field) for field in fields_of(program_for(Job.from_dataset(only)).stages["measure"])[1]}
    assert "growth_total_0" in fields and not fields & {"growth_total_1", "state_sum_0"}


def test_zero_tolerance_overrides_the_cells_own():
    assert class_names(lm.lyapunov("henon", zero_tolerance=0.5)) == "circle"
    assert class_names(lm.lyapunov("henon", zero_tolerance=0.3)) == "chaotic"


@pytest.mark.parametrize(("transient", "steps"), [(0, 1), (0, 2), (1, 7), (33, 65), (129, 1027), (1500, 35_001)])
def test_any_step_count_is_taken_exactly(transient, steps):
    counter = lm.Map({"x": "x + 1"}, initial={"x": 0})
    result = lm.lyapunov(counter, transient=transient, steps=steps)
    assert (result.final.item(), result.mle.item()) == (transient + steps, 0)
    assert result["mean"].item() == pytest.approx(transient + (steps + 1) / 2)


def test_a_terminal_gets_a_bar_and_a_log_gets_lines(monkeypatch, caplog):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    monkeypatch.setattr("lyapmap.progress.FIRST_REPORT", 0)
    monkeypatch.setattr("lyapmap.progress._BAR_DELAY", 0)
    monkeypatch.setattr("lyapmap.sweeps.engine._POLL_SECONDS", 0.001)
    with caplog.at_level("INFO", "lyapmap"):
        lm.lyapunov("henon", transient=0, steps=10**7)  # one cell, so only its steps can tell how far it is
        assert re.match(r"iterating 1 orbit of up to 10,000,000 steps: \d+% done, about .* left", caplog.messages[0])
        lm.orbit("henon", steps=2000)
        assert "iterating 1 orbit of 2,001 steps" in caplog.messages[-1] and not sys.stderr.getvalue()
        caplog.clear()
        lm.sweep("henon", {"a": [1.4]}, steps=10**6, progress=False)
        sys.stderr.isatty = lambda: True
        lm.sweep("henon", {"a": [1, 1.4]}, **SHORT)
    assert "100%" in sys.stderr.getvalue() and not caplog.messages


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({"K": [1]}, {}, r"no parameter 'K' \(did you mean 'k'\?\)"),
        ({"b": [1]}, {"params": {"K": 1}}, r"did you mean 'k'\?\). Its parameters are a, b, c, k\."),
        ({"b": [1]}, {"params": {"x": 1}}, "it is a state variable"),
        ({"b": [1]}, {"params": {"k": float("nan")}}, "must be finite"),
        ({"b": [1]}, {"params": {"k": [1, 2]}}, "one real number"),
        ({"b": [1]}, {"initial": {"z": 1}}, "no variable 'z'"),
        ({"b": []}, {}, "axis b is empty"),
        ({"b": [1, np.nan]}, {}, "NaN at position 1"),
        ({"b": [1, np.inf]}, {}, "an infinity"),
        ({"b": 3}, {}, "array of values"),
        ({"b": ["a"]}, {}, "real numbers"),
        ({"b": [1j]}, {}, "real numbers"),
        ({"b": np.ones((2, 2))}, {}, "one-dimensional"),
        ({"b": range(10**10)}, {}, "the limit is"),
        ([1, 2], {}, "must be a dict"),
        ({"b": [1]}, {"steps": 0}, "steps must be a whole number from 1"),
        ({"b": [1]}, {"steps": 10.5}, "whole number"),
        ({"b": [1]}, {"transient": -1}, "transient"),
        ({"b": [1]}, {"precision": "float16"}, "Choose from float64, mixed, float32"),
        ({"b": [1]}, {"backend": "gpu"}, "unknown backend"),
        ({"b": [1]}, {"variables": ["mel"]}, "did you mean 'mle'"),
        ({"b": [1]}, {"variables": []}, "empty"),
        ({"b": [1]}, {"threads": 0}, "threads"),
        ({"b": [1]}, {"follow": "left"}, "up, down"),
        ({"x": [1]}, {"follow": "up"}, "swept parameter"),
        ({"b": [1]}, {"backend": "cpu", "device": 0}, "device picks a GPU"),
        ({"b": np.zeros(10**6), "c": np.zeros(10**6)}, {}, "GB of memory is free. Write it to disk with store="),
    ],
)
def test_bad_input_names_its_cause_in_one_line(axes, options, message):
    with pytest.raises(lm.LyapmapError, match=message) as error:
        lm.sweep("fear", axes, **options)
    assert "\n" not in str(error.value)


def test_missing_start_and_colliding_names():
    model = lm.Map({"x": "period*x"}, {"period": 0.5})
    with pytest.raises(lm.InputError, match="no start value for x"):
        lm.lyapunov(model)
    with pytest.raises(lm.InputError, match="'period' collides with an output"):
        lm.sweep(model, {"period": [1]}, initial={"x": 1})
    with pytest.raises(lm.InputError, match="needs a population model"):
        lm.lyapunov("henon", variables=["extinct"])


def test_a_second_process_compiles_nothing_and_a_damaged_cache_heals(tmp_path, monkeypatch):
    monkeypatch.setenv("LYAPMAP_CACHE", str(tmp_path))
    script = """
import sys, lyapmap as lm
print(lm.sweep("logistic", {"r": [float(sys.argv[1])]}, backend="cpu").period.item())
assert not {"numba", "scipy", "sympy"} & set(sys.modules), "they take longer to import than a picture to compute"
"""

    def run(r):
        return int(subprocess.run([sys.executable, "-c", script, r], capture_output=True, check=True).stdout)

    assert run("3.9") == 0
    written = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert written and run("3.2") == 2
    assert {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()} == written
    for path in written:
        path.write_bytes(path.read_bytes()[:-100])
    assert run("3.5") == 4
