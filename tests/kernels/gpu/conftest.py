import pytest

from lyapmap.kernels.gpu import cuda, table
from tests.kernels.gpu.cupy_double import make_cupy
from tests.requirements import require_compiler


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    require_compiler()
    return tmp_path_factory.mktemp("host_kernels")


@pytest.fixture
def double(libraries, monkeypatch):
    """Call it to put a new double in CuPy's place."""

    def install(**options):
        cupy = make_cupy(libraries, **options)
        monkeypatch.setattr(table, "perf_counter", lambda: cupy.clock)
        monkeypatch.setattr(cuda, "_import_cupy", lambda: cupy)
        monkeypatch.setattr(cuda.sys, "platform", "linux")
        return cupy

    return install
