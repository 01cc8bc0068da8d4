import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from PIL import Image

import lyapmap as lm


def test_a_pdf_has_real_fonts_and_one_sample_for_each_cell(plane, tmp_path):
    for ax in (None, plt.subplots()[1]):
        lm.plot(plane, "mle", ax=ax).figure.savefig(tmp_path / "a.pdf")
        content = (tmp_path / "a.pdf").read_bytes()
        assert b"/FontFile2" in content and b"/Type3" not in content
        assert re.search(rb"/Width 24\s+/Height 18", content)
    assert plt.rcParams["pdf.fonttype"] == 3


def test_the_fonts_of_a_file_with_pages_are_left_to_it(plane, tmp_path):
    """It embeds them on closing, and text in TrueType's two-byte codes would be garbled."""
    for name, savefig in (
        ("ours", lambda figure, *place, **more: figure.savefig(*place, **more)),
        ("plain", Figure.savefig),
    ):
        with PdfPages(tmp_path / name, metadata={"CreationDate": None}) as pages:
            savefig(lm.plot(plane, "period", legend=False, title="").figure, pages, format="pdf", dpi=99)
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "plain").read_bytes()


def test_in_eps_the_diverged_cells_do_not_hide_the_others(plane, tmp_path):
    lm.plot(plane, "mle").figure.savefig(tmp_path / "a.eps")
    content = (tmp_path / "a.eps").read_text("latin-1")
    assert "/FontType 42" in content and "/FontType 3" not in content
    planes = [bytes.fromhex(data) for data in re.findall(r"24 18 8 .*?colorimage\n(.*?)grestore", content, re.DOTALL)]
    below, above = (np.frombuffer(data, np.uint8).reshape(18, 24, 3) for data in planes)
    is_grey = (above == 0xA9).all(axis=2)
    assert is_grey.sum() == plane.mle.isnull().sum() > 0 and (above[~is_grey] == below[~is_grey]).all()


def test_tiff_is_compressed_and_knows_its_resolution(plane, tmp_path):
    lm.plot(plane, "period", size=(3, 2), dpi=150).figure.savefig(tmp_path / "a.tif")
    with Image.open(tmp_path / "a.tif") as image:
        assert (image.size, image.info["compression"]) == ((450, 300), "tiff_lzw")
        assert image.info["dpi"] == pytest.approx((150, 150))
