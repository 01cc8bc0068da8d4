"""The gallery, at low resolution."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

EXAMPLES = Path(__file__).parents[1] / "examples"
# Each script's number of pictures, and a recomputed value that it must print.
EXPECTED = {
    "din_2024": (25, "12.52046634"),
    "tassaddiq_2022": (7, "0.2249 | 0.071"),
    "shi_wang_2024": (7, "0.8810581589"),
    "imran_2024": (7, "1.001782043"),
    "shabbir_2020": (12, "subcritical"),
    "harvest_planes": (4, None),
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("[a-z]*.py")), ids=lambda path: path.stem)
def test_script(script, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.delitem(sys.modules, "_gallery", raising=False)
    monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path), "0.04"])
    runpy.run_path(str(script))
    count, printed = EXPECTED[script.stem]
    pictures, output = list(tmp_path.glob("*.png")), capsys.readouterr().out
    assert len(pictures) == count and (printed is None or printed in output)
    if script.stem == "tassaddiq_2022":  # its last table, in standard deviations
        distances = abs(np.loadtxt(output.splitlines()[-8:]))
        assert distances[:, 1:3].max() < 3 and (distances[:, 3:] > 5).sum() >= 3
    for path in pictures:
        with Image.open(path) as image:
            assert len(image.convert("L").getcolors()) > 8, path.name
    assert "from lyapmap" not in script.read_text(encoding="utf-8")  # only the public interface
