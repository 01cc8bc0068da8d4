"""Data flows one way, and imports follow it."""

import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "lyapmap"
LAYERS = ("maps", "kernels", "io", "sweeps", "analysis", "plots", "cli")


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_earlier_ones(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1]) - ({"kernels"} if layer == "io" else set())
    for path in (PACKAGE / layer).rglob("*.py"):
        imported = set(re.findall(r"(?:from|import) lyapmap\.(\w+)", path.read_text(encoding="utf-8")))
        assert imported & set(LAYERS) <= allowed, path
