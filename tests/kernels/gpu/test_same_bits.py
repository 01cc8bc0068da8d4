"""The CUDA back end against the CPU: on the host through the double, and on a real device where there is one."""

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.sweeps.outputs import OUTPUTS
from tests.cases import EVERY_FUNCTION, HARD_CASES, HENON_3D, assert_same_bits, default_plane, run_hard_case
from tests.plain_maps import PAPER_MAPS


@pytest.fixture(params=["double", pytest.param("device", marks=pytest.mark.gpu)])
def is_real(request):
    if request.param == "double":
        request.getfixturevalue("double")()
    return request.param == "device"


def compare(model, axes, **options):
    on_gpu, on_cpu = (lm.sweep(model, axes, backend=name, **options) for name in ("cuda", "cpu"))
    assert (on_gpu.attrs["backend"], on_cpu.attrs["backend"]) == ("cuda", "cpu")
    assert_same_bits(on_gpu, on_cpu)
    return on_cpu


@pytest.mark.parametrize("name", PAPER_MAPS)
def test_paper_planes(is_real, name):
    result = compare(name, default_plane(name, 31, 23), transient=500, steps=1501)
    assert (result.mle > 0.05).sum() > 10 and (result.period > 0).sum() > 10


@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_cases(is_real, name):
    assert_same_bits(run_hard_case(name, backend="cuda"), run_hard_case(name))


def test_every_function_dimension_and_variable(is_real):
    short = {"transient": 200, "steps": 600}
    assert compare(EVERY_FUNCTION, {"a": np.linspace(1, 4, 50)}, **short).mle.notnull().all()
    assert compare(HENON_3D, {"a": np.linspace(0.2, 1.9, 50)}, **short).period.max() > 2
    compare("ricker_harvest", default_plane("ricker_harvest", 9, 7), variables=OUTPUTS, follow="down", **short)


def test_float32(is_real):
    axes, options = default_plane("fear", 24, 20), {"precision": "float32"}
    if is_real:  # a device flushes subnormal float32 numbers to zero, so a few cells may differ
        on_gpu, on_cpu = (lm.sweep("fear", axes, backend=name, **options) for name in ("cuda", "cpu"))
        assert (on_gpu.spectrum_class != on_cpu.spectrum_class).mean() < 0.02
    else:
        compare("fear", axes, **options)


def test_ragged_tiles_in_a_store(is_real, tmp_path):
    axes = default_plane("fear", 37, 29)
    stored = lm.sweep("fear", axes, steps=500, backend="cuda", store=tmp_path / "plane.zarr", tile=(16, 12))
    assert_same_bits(stored.load(), lm.sweep("fear", axes, steps=500, backend="cpu"))


def test_the_second_run_of_cells_with_a_lost_species(is_real):
    model = lm.Map(
        {"x": "x*exp(r*(1 - x) - sqrt(y))", "y": "0.6*x*y"}, {"r": 1}, {"x": 0.5, "y": 0.2}, populations=True
    )
    assert compare(model, {"r": np.linspace(1, 3, 20)}, steps=2000).mle.notnull().all()
