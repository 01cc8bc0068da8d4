import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import Image

import lyapmap as lm
from lyapmap.plots import saving, selection, styles
from lyapmap.plots.options import FigureOptions
from lyapmap.plots.planes.pixels import save_pixels
from lyapmap.sweeps.outputs import SpectrumClass
from tests.plots.measuring import colour_at, legend_of


def test_mle_is_red_above_zero_blue_below_and_grey_where_diverged(plane):
    ax = lm.plot(plane, "mle")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.images[0].norm(0)) == ("$a$", "$b$", 0.5)
    cells = plane.mle.to_series()
    red, blue = (colour_at(ax, *place) for place in (cells.idxmax(), cells.idxmin()))
    assert red[1:3] > red[5:] and blue[1:3] < blue[5:]
    assert colour_at(ax, *cells.isna().idxmax()) == styles.SPECIAL_COLOURS[SpectrumClass.DIVERGED]
    assert legend_of(ax) == ["diverged"]


def test_limits_survive_outliers_and_minus_infinity():
    values = np.linspace(-1, 0.5, 1000)
    spoilt = np.concatenate([values, [-np.inf, -700, 90, np.nan]])
    assert styles.exponent_limits(spoilt) == pytest.approx(styles.exponent_limits(values), abs=0.01)
    assert styles.exponent_limits(np.array([-np.inf])) == (-1, 1)
    superstable = lm.sweep("logistic", {"r": [2, 2.5], "x": [0.4, 0.5]})
    assert colour_at(lm.plot(superstable, "mle"), 2, 0.5) == to_hex(plt.get_cmap("RdBu_r")(0))


@pytest.mark.parametrize(
    ("palette", "node", "chaos"), [("colourblind", "#0072b2", "#e69f00"), ("din", "#ff0000", "#ffffff")]
)
def test_class_colours_and_legend(plane, palette, node, chaos):
    ax, cells = lm.plot(plane, "spectrum_class", palette=palette, doubtful=False), plane.spectrum_class.to_series()
    assert colour_at(ax, *(cells == SpectrumClass.NODE).idxmax()) == node
    assert colour_at(ax, *(cells == SpectrumClass.CHAOTIC).idxmax()) == chaos
    assert legend_of(ax) == [SpectrumClass(code).name.lower() for code in sorted(set(cells))]


def test_log_uneven_and_descending_axes_are_drawn_truly():
    model = lm.Map({"x": "r*x*(1 - x) + 0*u"}, {"r": 3, "u": 1}, {"x": 0.3}, populations=True)
    result = lm.sweep(model, {"u": np.geomspace(1e-3, 10, 5), "r": [3.9, 3.2, 3.1, 0.5]})
    ax = lm.plot(result, "period", numbers=False)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    assert ax.get_xlim() == pytest.approx((10**-3.5, 10**1.5))
    extinct, two = styles.SPECIAL_COLOURS[SpectrumClass.EXTINCT], "#f5c431"
    chaos = styles.APERIODIC_COLOURS["chaos"]
    assert [colour_at(ax, 0.1, r) for r in (1.7, 1.9, 3.5, 3.6)] == [extinct, two, two, chaos]


def test_thinning_keeps_real_cells(plane):
    part, _ = selection.drawn_part(plane, "period", most=7)
    assert part.period.shape == (6, 6) and part.period.equals(plane.period.sel(a=part.a, b=part.b))


@pytest.mark.parametrize("variable", ["spectrum_class", "mle", "period", "kaplan_yorke"])
def test_one_pixel_for_each_cell_equals_the_figure(plane, tmp_path, monkeypatch, variable):
    monkeypatch.setattr("lyapmap.plots.planes.pixels._BLOCK", 10)
    save_pixels(plane, variable, tmp_path / "cells.png", FigureOptions())
    with Image.open(tmp_path / "cells.png") as image:
        pixels = np.asarray(image.convert("RGB")).astype(int)
    assert pixels.shape == (18, 24, 3)
    ax = lm.plot(plane, variable, doubtful=False)
    for i, j in [(0, 0), (3, 16), (15, 14), (16, 12), (23, 17), (19, 8)]:
        assert pixels[17 - j, i] == pytest.approx(list(bytes.fromhex(colour_at(ax, plane.a[i], plane.b[j])[1:])), abs=5)


def test_overviews(plane):
    titles = ["largest Lyapunov exponent", "spectrum class", "Kaplan-Yorke dimension", "period"]
    assert [ax.get_title() for ax in lm.plot(plane).axes[:4]] == titles
    line = lm.plot(plane.isel(b=12))
    np.testing.assert_array_equal(line.axes[0].lines[0].get_ydata(), plane.mle[:, 12])
    cube = lm.sweep("fear", {"b": [14, 20], "c": [0.6, 0.8], "k": [1, 2, 3]}, steps=64)
    assert lm.plot(cube).get_suptitle() == "fear: $a = 0.01$, $k = 2$"
    with pytest.raises(lm.InputError, match=r"ds.sel\(k="):
        lm.plot(cube, "mle")


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_formats_and_text_that_looks_like_a_formula(plane, tmp_path, suffix, start):
    path = tmp_path / f"figure.{suffix}"
    saving.save(lm.plot(plane.assign_attrs(model_name=r"$\broken{$ <b>"), "mle"), path)
    assert path.read_bytes().startswith(start) and list(tmp_path.iterdir()) == [path]


def test_bad_requests(plane, tmp_path):
    notes = tmp_path / "notes.png"
    notes.write_text("not a picture")
    for call, message in [
        (lambda: lm.plot(plane, "mel"), "did you mean 'mle'"),
        (lambda: lm.plot(plane, "mean"), r"ds.sel\(variable='x'\)"),
        (lambda: lm.plot(plane, palette="neon"), "colourblind"),
        (lambda: lm.plot(plane.mle), "whole Dataset"),
        (lambda: lm.plot(plane.isel(a=0, b=0)), "nothing to draw"),
        (lambda: saving.check_picture_path(notes), "something other than a picture"),
        (lambda: saving.check_picture_path(tmp_path / "a.jpg"), ".png, .pdf or .svg"),
        (lambda: saving.check_picture_path(tmp_path / "no" / "a.png"), "no folder"),
    ]:
        with pytest.raises(lm.LyapmapError, match=message):
            call()
    assert not plt.get_fignums()


def test_orbit_figures():
    orbits = lm.orbit("henon", {"a": [1.0, 1.4, 2.5]}, steps=500)
    figure = lm.plot(orbits)
    assert [ax.get_title() for ax in figure.axes] == ["$a = 1$", "$a = 1.4$", "$a = 2.5$"]
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), orbits.y[1])
    figure.canvas.draw()
    assert lm.plot(orbits.isel(a=1), "x").get_xlabel() == "step"


def test_diagram_has_ink_on_the_attractor_and_exponents_underneath():
    figure = lm.plot(lm.orbit_diagram("logistic", {"r": np.linspace(2.5, 4, 400)}, steps=500, bins=200))
    top, bottom = figure.axes
    assert colour_at(top, 2.8, 1 - 1 / 2.8) < "#606060" and colour_at(top, 2.8, 0.4) == "#ffffff"
    assert bottom.get_shared_x_axes().joined(top, bottom) and bottom.get_ylabel() == "Lyapunov spectrum"


def test_basins_choose_their_colouring():
    axes = {"x": np.linspace(0.1, 3.5, 12), "y": np.linspace(0.01, 1, 12)}
    labels = legend_of(lm.plot(lm.basins("cannibalism", axes, params={"r": 1})))
    assert any(label.startswith("node, period 2, no $y$") for label in labels)
    single = lm.plot(lm.basins("fear", axes, params={"b": 13}))
    assert single.figure.axes[1].get_ylabel() == "phase on the cycle"


def test_an_axis_of_one_repeated_value_is_drawn_as_points():
    ax = lm.plot(lm.sweep("henon", {"a": [1, 1]}, steps=50), "mle")
    assert ax.get_xlim()[0] < 1 < ax.get_xlim()[1] and ax.lines[0].get_marker() == "o"


def test_the_series_of_an_escape_shows_the_steps_before_it():
    series = lm.plot(lm.orbit("henon", params={"a": 5}, initial={"x": 0, "y": 0}, steps=1000)).axes[1]
    assert list(series.lines[0].get_ydata()[:3]) == [0, 1, -4]


def test_mistaken_arguments_are_named(plane):
    for arguments, message in [
        (("mle", plane), "a result and then one variable"),
        ((plane, ["mle", "period"]), "one variable's name, not a list"),
        ((plane.sel(a=slice(90, 99)),), "no cells"),
        ((plane[["mle"]], "period"), "holds only mle. For period"),
    ]:
        with pytest.raises(lm.InputError, match=message):
            lm.plot(*arguments)
    with pytest.raises(lm.InputError, match="one matplotlib Axes, not a Figure"):
        lm.plot(plane, "mle", ax=plt.figure())
