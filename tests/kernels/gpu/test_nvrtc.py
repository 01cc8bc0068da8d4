import itertools

import pytest

import lyapmap as lm
from benchmarks import device_code
from lyapmap.kernels.cell import Request
from lyapmap.kernels.gpu.dialects import CUDA
from lyapmap.kernels.gpu.source import device_source
from lyapmap.kernels.life import lyapunov_program
from lyapmap.models.loading import builtin_names
from lyapmap.models.model import method_of
from tests.cases import EVERY_FUNCTION, HENON_3D
from tests.requirements import require_cupy

both_precisions = pytest.mark.parametrize("precision", ["float64", "float32"])


@pytest.fixture(autouse=True)
def _nvrtc():
    require_cupy()


@pytest.mark.parametrize(
    ("name", "architecture", "precision"),
    [
        (name, *target)
        for name in builtin_names()
        for target in itertools.product(device_code.ARCHITECTURES, ("float64", "float32"))
        if name == "fear" or target in ((80, "float32"), (120, "float64"))
    ],
)
def test_built_in_models_compile_into_registers(name, precision, architecture):
    program = lyapunov_program(method_of(lm.load_model(name), precision))
    cubin, resources = device_code.compile_for(device_source(program, CUDA), architecture)
    assert resources.keys() >= program.stages.keys()
    assert all(used.spilled_bytes == used.stack_bytes == 0 for used in resources.values())
    if name == "fear":
        assert resources["measure"].registers <= 80 and max(used.registers for used in resources.values()) <= 128
    if name == "fear" or architecture == 80:
        listings = device_code.instructions(cubin)
        in_float64 = {
            stage for stage, code in listings.items() if any(map(device_code.is_float64, device_code.opcodes(code)))
        }
        assert "measure" in in_float64 if precision == "float64" else not in_float64


@both_precisions
def test_other_programs_compile(precision):
    programs = [lyapunov_program(method_of(model, precision)) for model in (HENON_3D, EVERY_FUNCTION)]
    for program in [
        *programs,
        lyapunov_program(method_of(lm.load_model("fear"), precision, Request(False, False, rotation=True))),
    ]:
        assert device_code.compile_for(device_source(program, CUDA), 80)[1].keys() >= program.stages.keys()


def test_the_checks_see_a_local_array_and_a_stray_double():
    source = """extern "C" __global__ void k(float* x, int n) {
        float local[64];
        for (int i = 0; i < 64; ++i) local[i] = x[i] * 0.3;
        x[0] = local[n];
    }"""
    cubin, resources = device_code.compile_for(source, 80)
    assert resources["k"].stack_bytes > 0
    assert any(map(device_code.is_float64, device_code.opcodes(device_code.instructions(cubin)["k"])))
