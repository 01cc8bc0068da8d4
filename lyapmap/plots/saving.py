"""Picture files: real fonts in PDF and EPS, and files that appear whole or not at all."""

import contextlib
import functools
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapmap.errors import StoreError
from lyapmap.io.files import PICTURE_ENDINGS, checked_output, whole_file
from lyapmap.io.stores.folders import Location, explained
from lyapmap.plots.layout.fitting import Fitter
from lyapmap.plots.options import check_pixels
from lyapmap.plots.ownership import is_our_picture

_VECTOR_FORMATS = ("pdf", "eps", "ps", "svg")
_SCREEN_DPI, _PRINT_DPI = 200, 300
_TRUE_TYPE = 42


def prepare_for_print(figure: Figure, dpi: float | None) -> None:
    """Matplotlib reads the type of font from its global settings as it saves, so only `savefig` can choose it."""
    if dpi or "savefig" not in vars(figure):
        figure.savefig = functools.partial(_savefig, figure, dpi)  # type: ignore[method-assign]


def _savefig(figure: Figure, own_dpi: float | None, /, fname: Any, **settings: Any) -> None:
    """`Figure.savefig`, with TrueType fonts, and with the images of a vector file fine enough for print."""
    named = Path(fname).suffix[1:] if isinstance(fname, str | Path) else ""
    kind = (settings.get("format") or named or matplotlib.rcParams["savefig.format"]).lower()
    if settings.get("dpi") is None and (dpi := own_dpi or (kind in _VECTOR_FORMATS and _users_dpi(_PRINT_DPI))):
        settings["dpi"] = dpi
    if kind in ("tif", "tiff"):
        settings["pil_kwargs"] = {"compression": "tiff_lzw", **(settings.get("pil_kwargs") or {})}
    # A file of several pages embeds its fonts when it is closed, under the settings of that moment.
    pdf = sys.modules.get("matplotlib.backends.backend_pdf")
    is_page = pdf is not None and isinstance(fname, pdf.PdfPages)
    is_cropped = settings.get("bbox_inches") or matplotlib.rcParams["savefig.bbox"]
    with (
        matplotlib.rc_context({} if is_page else {"pdf.fonttype": _TRUE_TYPE, "ps.fonttype": _TRUE_TYPE}),
        contextlib.nullcontext() if kind != "png" or is_cropped else _laid_out(figure, settings.get("dpi")),
    ):
        type(figure).savefig(figure, fname, **settings)


@contextlib.contextmanager
def _laid_out(figure: Figure, dpi: Any) -> Iterator[None]:
    """Lay the figure out and hold it so. Matplotlib would draw all of it once more, only to run the layout engine."""
    engine, fitter, own_dpi = figure.get_layout_engine(), Fitter.of(figure), figure.dpi
    try:
        figure.dpi = own_dpi if dpi == "figure" else dpi or _users_dpi(own_dpi)
        if engine:
            with contextlib.suppress(ValueError):  # as in `Figure.draw`
                engine.execute(figure)
        fitter.fit_all(None)
        figure.dpi = own_dpi
        fitter.set_visible(False)
        with matplotlib.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
            yield
    finally:
        figure.dpi = own_dpi
        fitter.set_visible(True)
        if engine:
            figure.set_layout_engine(engine)


def _users_dpi(otherwise: float) -> float:
    setting = matplotlib.rcParams["savefig.dpi"]
    return otherwise if setting == "figure" else float(setting)


def check_picture_path(path: Location, overwrite: bool = False) -> Path:
    """Refuse, before any work, a path that cannot take a picture or that holds a file which is not ours to replace."""
    if Path(path).suffix.lower() not in PICTURE_ENDINGS:
        raise StoreError(
            f"cannot tell the format of {str(path)!r}: end its name in .png, .pdf or .svg, or in .eps, .tif or .tiff."
        )
    target = checked_output(path, overwrite=True)
    with explained(f"read {path}"):
        if target.exists() and not overwrite and not is_our_picture(target):
            raise StoreError(
                f"{path} holds something other than a picture that lyapmap drew. Choose another name, or replace it "
                "with --overwrite."
            )
    return target


def save(picture: Figure | Axes, path: Location, dpi: float | None = None, overwrite: bool = False) -> None:
    """Write a figure, or the figure of some axes. A failure keeps the old picture."""
    figure: Any = picture.figure
    kind = check_picture_path(path, overwrite).suffix[1:].lower()
    dpi = dpi or _users_dpi(_SCREEN_DPI if kind == "png" else _PRINT_DPI)
    check_pixels(figure.get_figwidth(), figure.get_figheight(), dpi)
    # In memory first: on a full disk, the libraries behind the formats fail in many ways, and some of them twice.
    content = io.BytesIO()
    try:
        figure.savefig(content, format=kind, dpi=dpi)
    except RuntimeError as error:
        raise StoreError(f"cannot draw {path}: {str(error).splitlines()[0]}") from error
    with whole_file(path, overwrite=True) as partial:
        partial.write_bytes(content.getbuffer())
