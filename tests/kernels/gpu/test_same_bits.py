"""The device back ends against the CPU: CUDA on the host through the double, OpenCL, and a real GPU if there is one."""

import functools

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.sweeps.outputs import OUTPUTS
from tests.cases import (
    CUBIC,
    EVERY_FUNCTION,
    HARD_CASES,
    HENON_3D,
    IZHIKEVICH,
    NOISY_RICKER,
    ROTOR,
    assert_same_bits,
    default_plane,
    run_hard_case,
)
from tests.plain_maps import PAPER_MAPS
from tests.requirements import require_opencl


@pytest.fixture(params=["double", "opencl", pytest.param("gpu", marks=pytest.mark.gpu)])
def backend(request):
    if request.param == "double":
        request.getfixturevalue("double")()
    elif request.param == "opencl":
        require_opencl()
    return "opencl" if request.param == "opencl" else "cuda"


def compare(backend, model, axes, **options):
    on_device, on_cpu = (lm.sweep(model, axes, backend=name, **options) for name in (backend, "cpu"))
    assert (on_device.attrs["backend"], on_cpu.attrs["backend"]) == (backend, "cpu")
    assert_same_bits(on_device, on_cpu)
    return on_cpu


@pytest.mark.parametrize("name", PAPER_MAPS)
def test_paper_planes(backend, name):
    result = compare(backend, name, default_plane(name, 31, 23), transient=500, steps=1501)
    assert (result.mle > 0.05).sum() > 10 and (result.period > 0).sum() > 10


@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_cases(backend, name):
    assert_same_bits(run_hard_case(name, backend=backend), run_hard_case(name))


def test_every_function_dimension_and_variable(backend):
    short = {"transient": 200, "steps": 600}
    assert compare(backend, EVERY_FUNCTION, {"a": np.linspace(1, 4, 50)}, **short).mle.notnull().all()
    assert compare(backend, HENON_3D, {"a": np.linspace(0.2, 1.9, 50)}, **short).period.max() > 2
    every = [name for name, output in OUTPUTS.items() if "flows" not in (output.only_for or "")]
    asked = {"variables": every, "observe": {"harvest": "h*x"}, "first_passage": "x < 0.2", "follow": "down"}
    compare(backend, "ricker_harvest", default_plane("ricker_harvest", 9, 7), **asked, **short)


@pytest.mark.parametrize("name", ["hastings_powell", "duffing"])
def test_flows(backend, name):
    result = compare(backend, name, default_plane(name, 6, 5), transient=8000, steps=12000)
    assert (result.mle > 0.003).sum() > 2 and (result.period > 0).sum() > 2


def test_flows_with_their_own_steps_and_resets(backend):
    result = compare(backend, IZHIKEVICH, {"I": [-99, 3, 10], "d": [-16, 8], "c": [-56]}, time=300)
    assert len(np.unique(result.spectrum_class)) > 2
    assert (compare(backend, ROTOR, {"m": [-1, 0.5, 2], "w": [1, 30]}).period.values == [[0], [1], [1]]).all()


def test_noise_observables_and_passages(backend):
    asked = {"observe": {"square": "x^2", "late": "x*0.999^n"}, "first_passage": "x < 0.1", "steps": 2000}
    result = compare(backend, NOISY_RICKER, {"r": [-1, 1.5, 3], "seed": [0, 2**32 - 1]}, **asked)
    assert 0 < result.first_passage.count() < 6
    compare(backend, ROTOR, {"m": [-1, 1]}, observe={"square": "x^2"}, first_passage="x < -0.5", time=50)


def test_coexisting_attractors(backend):
    call = functools.partial(lm.multistability, CUBIC, {"a": np.linspace(1, 2.9, 12)}, {"x": (-1.5, 1.5)}, steps=1500)
    assert_same_bits(call(backend=backend), call(backend="cpu"))


def test_float32(backend):
    axes, options = default_plane("fear", 24, 20), {"precision": "float32"}
    if backend == "cuda":  # it sets subnormal float32 numbers to zero, so a few cells may differ
        on_gpu, on_cpu = (lm.sweep("fear", axes, backend=name, **options) for name in (backend, "cpu"))
        assert (on_gpu.spectrum_class != on_cpu.spectrum_class).mean() < 0.02
        assert (on_gpu.mle == on_cpu.mle).mean() > 0.9
    else:
        compare(backend, "fear", axes, **options)


def test_mixed_precision_has_the_same_bits_even_where_float32_underflows(backend):
    model = lm.Map({"x": "x*exp(r*(1 - x) - y)", "y": "y*exp(c*x - 0.5*y - 0.2)"}, {"r": 3, "c": 1}, {"x": 0.5, "y": 1})
    axes = {"r": np.linspace(2.5, 6.5, 40), "c": np.linspace(0.05, 0.6, 20)}
    mixed = compare(backend, model, axes, precision="mixed", steps=2000)
    least = mixed["min"].min("variable").where(mixed.mle > 0)
    assert (least < 1e-38).sum() > 10 and (mixed.mle == mixed.mle.astype("float32")).sum() > 10


def test_exponentials_overflow_and_underflow_alike(backend):
    model = lm.Map({"x": "exp(a + y)*1e300", "y": "0.5*y"}, {"a": 0}, {"x": 1, "y": 0})
    powers = [*np.linspace(-750, -700, 200), -1e300, -1e5, -3000, -200, 709.7, 710, 1e5, 1e300]
    assert (compare(backend, model, {"a": powers}, transient=40, steps=16).final > 0).sum() > 150


def test_ragged_tiles_in_a_store(backend, tmp_path):
    axes = default_plane("fear", 37, 29)
    stored = lm.sweep("fear", axes, steps=500, backend=backend, store=tmp_path / "plane.zarr", tile=(16, 12))
    assert_same_bits(stored.load(), lm.sweep("fear", axes, steps=500, backend="cpu"))


def test_the_second_run_of_cells_with_a_lost_species(backend):
    model = lm.Map(
        {"x": "x*exp(r*(1 - x) - sqrt(y))", "y": "0.6*x*y"}, {"r": 1}, {"x": 0.5, "y": 0.2}, populations=True
    )
    assert compare(backend, model, {"r": np.linspace(1, 3, 20)}, steps=2000).mle.notnull().all()


@pytest.mark.parametrize(("model", "steps"), [("fear", 600), ("duffing", 3000)])
def test_kernels_that_pause_every_few_steps_give_the_same_bits(backend, monkeypatch, model, steps):
    monkeypatch.setattr("lyapmap.kernels.gpu.table.LONGEST_LAUNCH", 3001)
    result = compare(backend, model, default_plane(model, 7, 5), transient=4 * steps, steps=steps)
    assert (result.period > 0).any() and (result.mle > 0.02).any()
