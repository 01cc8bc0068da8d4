import sys

import pytest

from lyapmap.errors import BackendError

SLOW_FILES = ("test_docs.py", "test_examples.py", "test_nvrtc.py", "test_poison.py", "test_same_bits.py")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests marked `gpu` run wherever a device exists, as part of the quick ones, and are left out elsewhere."""
    from lyapmap.kernels.selection import open_backends

    for item in items:
        if item.path.name in SLOW_FILES and not item.get_closest_marker("gpu"):
            item.add_marker(pytest.mark.slow)
    needing = [item for item in items if item.get_closest_marker("gpu")]
    if needing:
        try:
            open_backends("cuda")
        except BackendError:
            config.hook.pytest_deselected(items=needing)
            items[:] = [item for item in items if item not in needing]


@pytest.fixture(autouse=True)
def headless_figures(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
