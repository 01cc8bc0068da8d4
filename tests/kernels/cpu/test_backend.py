import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.kernels.cpu import backend, compiler
from lyapmap.kernels.cpu.printer import module_source, widest_functions
from lyapmap.kernels.life import lyapunov_program
from lyapmap.models.model import method_of
from tests.cases import EVERY_FUNCTION, HENON_3D, assert_same_bits, default_plane


@pytest.mark.parametrize("model", ["fear", "standard", HENON_3D, EVERY_FUNCTION], ids=str)
def test_machine_code_has_no_scalar_fma_or_division_and_no_library_call(model):
    program = lyapunov_program(method_of(lm.load_model(model), "float64"))
    source = module_source(program, widest_functions(program, compiler.vector_registers()), compiler.vector_bits())
    machine = compiler._target_machine()
    code = machine.emit_assembly(compiler._parse(source, machine))
    assert re.search(r"fmadd\d+pd|fmla", code)
    assert not re.search(r"\bv?(div|fn?m(add|sub)\d+)sd\b|\b(callq?|bl)\s", code)


@pytest.mark.parametrize(("bits", "registers"), [(128, 32), (256, 16), (512, 32)])
def test_the_vector_width_changes_no_bit(monkeypatch, bits, registers):
    """LLVM splits a vector that is wider than the processor's, so every layout can run on any machine."""
    axes, options = default_plane("fear", 19, 17), {"steps": 600, "backend": "cpu"}
    expected = lm.sweep("fear", axes, **options)
    sources, load = [], backend.MachineCode
    monkeypatch.setattr(backend, "MachineCode", lambda source: (sources.append(source), load(source))[1])
    monkeypatch.setattr(backend, "_modules", {})
    monkeypatch.setattr(backend, "_plans", {})
    monkeypatch.setattr(backend, "vector_bits", lambda: bits)
    monkeypatch.setattr(backend, "vector_registers", lambda: registers)
    assert_same_bits(lm.sweep("fear", axes, **options), expected)
    assert sources and all(f"<{bits // 64} x double>" in source for source in sources)


def test_concurrent_writers_and_an_unwritable_cache(tmp_path, monkeypatch):
    source = "define i64 @answer() { ret i64 42 }"
    monkeypatch.setenv("LYAPMAP_CACHE", str(tmp_path))
    with ThreadPoolExecutor(4) as pool:
        assert all(code.address("answer") for code in pool.map(compiler.MachineCode, [source] * 8))
    (cached,) = tmp_path.iterdir()
    monkeypatch.setenv("LYAPMAP_CACHE", str(cached / "below_a_file"))
    assert compiler.MachineCode(source).address("answer")


def test_other_values_and_axes_share_one_kernel():
    lm.lyapunov("lozi")
    loaded = set(backend._modules)
    lm.sweep("lozi", {"b": np.linspace(0, 0.5, 99)}, params={"a": 1.2}, steps=77, early_exit=False, backend="cpu")
    assert set(backend._modules) <= loaded
