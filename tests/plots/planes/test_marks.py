"""Lost species and doubt, in pictures of maps whose answers are known in closed form."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from PIL import Image

import lyapmap as lm
from lyapmap.plots import styles
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.planes.marks import Hatching, Stipple
from lyapmap.plots.planes.pixels import save_pixels
from tests.io.test_released_stores import FORMAT_1
from tests.plots.measuring import colour_at, faults, legend_of, panels_of

# x is lost where a < 0, and y where b < 0. Each then has that parameter as its invasion rate.
PAIR = lm.Map({"x": "x*exp(a - x)", "y": "y*exp(b - y)"}, {"a": 1, "b": 1}, {"x": 0.5, "y": 0.5}, populations=True)
VALUES = np.linspace(-0.875, 0.875, 8)
BROWN, PINK = styles.SPECIAL_COLOURS[8], styles.DOUBTFUL_COLOUR


@pytest.fixture(scope="module")
def pair():
    """Doubt is put in by hand: in the first column, where some cells are extinct."""
    result = lm.sweep(PAIR, {"a": VALUES, "b": VALUES}, steps=500)
    return result.assign(doubtful=result.doubtful.copy(data=(result.a < -0.8).broadcast_like(result.doubtful).values))


def marked_pixels(ax):
    """The data coordinates of the pixels that the hatches change."""
    images = []
    for visible in (True, False):
        plt.setp([one for one in ax.artists if isinstance(one, Hatching | Stipple)], visible=visible)
        ax.figure.canvas.draw()
        images.append(np.array(ax.figure.canvas.buffer_rgba())[::-1])
    return ax.transData.inverted().transform(np.argwhere((images[0] != images[1]).any(-1))[:, ::-1] + 0.5).T


def invented(pair, extinct, **axes):
    """A plane of nodes, with these species lost."""
    names = [f"s{index}" for index in range(extinct.shape[-1])]
    variables = {
        "extinct": (("a", "b", "variable"), extinct),
        "spectrum_class": (("a", "b"), np.ones(extinct.shape[:2])),
    }
    return xr.Dataset(variables, {**axes, "variable": names}, pair.attrs)


def test_hatches_lie_where_a_species_is_lost_and_not_where_all_are(pair):
    ax = lm.plot(pair, "spectrum_class", doubtful=False)
    assert legend_of(ax) == ["node", "extinct", "$x$ lost", "$y$ lost"]
    a, b = marked_pixels(ax)
    inside = np.minimum(abs(a), abs(b)) > 0.02
    assert {*zip(a[inside] > 0, b[inside] > 0, strict=True)} == {(False, True), (True, False)}
    assert legend_of(lm.plot(pair, "spectrum_class", lost_species=False, doubtful=False)) == ["node", "extinct"]


def test_the_overview_hatches_every_panel_and_names_the_species_once(pair):
    figure = lm.plot(pair.drop_vars(["doubtful", "invasion_rate", "lyapunov_error"]), labels={"x": "50% of $prey"})
    assert [sum(type(one).__name__ == "Hatching" for one in ax.artists) for ax in panels_of(figure)] == [2] * 4
    texts = [text.get_text() for text in figure.findobj(plt.Text) if text.get_text().endswith(" lost")]
    assert sorted(texts) == ["$y$ lost", r"50% of \$prey lost"] and faults(figure) == []


def test_hatches_follow_log_and_descending_axes_of_a_thinned_plane(pair):
    a, b = np.geomspace(1e-3, 10, 4200), np.linspace(1, 0, 11)
    lost = ((a < 0.1)[:, None] & (b > 0.68))[..., None]
    a, b = marked_pixels(lm.plot(invented(pair, lost, a=a, b=b), "spectrum_class"))
    assert (a.min(), a.max()) == pytest.approx((1e-3, 0.1), rel=0.1)
    assert (b.min(), b.max()) == pytest.approx((0.65, 1.05), abs=0.01)


def test_twelve_species_in_speckle_fit_one_column_and_make_small_files(pair):
    lost = np.random.default_rng(0).random((300, 300, 12)) < 0.05
    lost[..., 11] = lost[..., 0]
    ax = lm.plot(invented(pair, lost, a=range(300), b=range(300)), "spectrum_class", size="one-column")
    assert legend_of(ax) == ["node", "$s_{0}$, $s_{11}$ lost", *(f"$s_{{{index}}}$ lost" for index in range(1, 11))]
    keys = ax.get_legend().legend_handles[1:]
    assert len({(key.get_marker().vertices.tobytes(), key.get_mec()) for key in keys}) == 11 and faults(ax.figure) == []
    for kind in ("pdf", "eps"):
        plt.Figure.savefig(ax.figure, file := io.BytesIO(), format=kind)  # without the slow embedding of TrueType
        assert file.tell() < 1e6


@pytest.mark.parametrize("kind", ["overview", "diagram", "strip"])
def test_bars_span_the_losses_along_one_axis(pair, kind):
    line = lm.orbit_diagram(PAIR, {"b": VALUES[::-1]}, steps=500, bins=20) if kind == "diagram" else pair.isel(a=-1)
    variable = "spectrum_class" if kind == "strip" else None
    ax, plain = (lm.plot(line, variable, lost_species=shown).figure.axes[0] for shown in (True, False))
    (bar,) = (one for one in ax.collections if one.get_label() == "$y$ lost")
    (span,) = (path.get_extents() for path in bar.get_paths())
    assert span.intervalx == pytest.approx([-1, 0]) and ax.get_xlim() == plain.get_xlim() and not plain.collections
    assert np.interp(span.y0, [0, 1], ax.get_ylim()) >= plain.get_ylim()[1] - 1e-9  # it hides nothing


@pytest.mark.parametrize(("variable", "also_on_nodes"), [("spectrum_class", True), ("period", True), ("mle", False)])
def test_doubt_is_dotted_on_every_class_and_not_on_numbers(pair, variable, also_on_nodes):
    ax = lm.plot(pair, variable, lost_species=False)
    a, b = marked_pixels(ax)
    assert "doubtful" in legend_of(ax) and a.max() < -0.74 and b.min() < -0.9 and (b.max() > 0.9) == also_on_nodes


def test_doubt_is_pink_on_request(pair, tmp_path):
    for variable in ("mle", "spectrum_class"):
        ax = lm.plot(pair, variable, doubtful=True, lost_species=False)
        assert [colour_at(ax, a, -0.6) for a in (-0.9, -0.6)] == [PINK, BROWN] and "doubtful" in legend_of(ax)
    assert "doubtful" not in legend_of(lm.plot(pair, "mle", doubtful=False))
    ax = lm.plot(pair.isel(b=-1), "mle", doubtful=True)
    assert ax.collections[-1].get_paths()[0].get_extents().intervalx == pytest.approx([-1, -0.75])
    save_pixels(pair, "mle", tmp_path / "cells.png", FigureOptions(doubtful=True))
    with Image.open(tmp_path / "cells.png") as image:
        assert [to_hex(np.divide(image.convert("RGB").getpixel((i, 7)), 255)) for i in (0, 1)] == [PINK, BROWN]


def test_doubt_that_is_not_recorded_is_refused_by_name(pair):
    old = lm.open(FORMAT_1)
    assert legend_of(lm.plot(old, "mle")) == ["extinct"]
    for result, value, message in [
        (old, True, "does not say which cells are doubtful"),
        (lm.orbit(PAIR, steps=3), True, "only in the pictures of a sweep"),
        (pair, "yes", "doubtful must be True or False"),
    ]:
        with pytest.raises(lm.InputError, match=message):
            lm.plot(result, doubtful=value)


def test_pictures_of_invasion_rates_errors_and_doubt(pair):
    ax = lm.plot(pair.sel(variable="x"), "invasion_rate", limits=(-0.9, 2), lost_species=False)
    assert colour_at(ax, 0.4, 0.4) == styles.PRESENT_COLOUR and legend_of(ax) == ["present"]
    blue = to_hex(plt.get_cmap("RdBu_r")(0.5 - 0.625 / 1.8, bytes=True) / np.float64(255))
    assert [colour_at(ax, -0.625, b) for b in (0.4, -0.4)] == [blue, blue]
    ax = lm.plot(pair, "doubtful")
    assert [colour_at(ax, a, -0.6) for a in (-0.9, -0.6)] == [styles.OKABE_ITO[5], BROWN]
    assert lm.plot(pair.sel(exponent=2), "lyapunov_error").figure.axes[1].get_ylabel().endswith(r"of $\lambda_{2}$")
    rare = styles.style_of("lyapunov_error", np.array([0.0] * 999 + [0.004]), "din").norm
    assert (rare.vmin, rare.vmax) == (0, 0.004)


@pytest.mark.parametrize("palette", styles.PALETTES)
def test_every_class_has_a_colour_of_its_own(palette):
    colours = styles.PALETTES[palette]
    others = [*styles.SPECIAL_COLOURS.values(), PINK]
    assert {"neutral_cycle", "limit_cycle"} <= {*colours} and len({*colours.values(), *others}) == len(colours) + 5
    assert styles.class_categories(palette)[10] == ("neutral cycle", colours["neutral_cycle"])
