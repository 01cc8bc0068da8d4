import pytest

from lyapmap.kernels.cpu import compiler
from lyapmap.sweeps import doctor


@pytest.mark.parametrize(
    ("features", "warned"),
    [("+sse4.2,-avx2,-fma,-fma4", True), ("+avx2,+fma,-fma4", False), ("+neon,+fp-armv8", False), ("", False)],
    ids=["nehalem", "haswell", "arm", "unreported"],
)
def test_doctor_warns_of_a_processor_without_fma(monkeypatch, features, warned):
    compiler.vector_bits()  # it is cached, and must not learn the made-up features
    monkeypatch.setattr(compiler, "_host", lambda: ("made-up", features))
    monkeypatch.setattr(doctor, "RUNTIMES", {})
    assert ("no fused multiply-add" in dict(doctor.machine()).get("warning", "")) == warned
