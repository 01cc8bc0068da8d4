import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import Image

import lyapmap as lm
from tests.plots.measuring import colour_at, panels_of


def letters(figure):
    return [ax.get_title("left") for ax in panels_of(figure)]


def test_size_resolution_text_and_limits(plane, tmp_path):
    texts = {"title": r"at $\beta = 2$", "xlabel": "across", "ylabel": ""}
    ax = lm.plot(plane, "mle", size=(3, 2), dpi=50, xlim=(0.5, 1), ylim=(0, 0.2), limits=(-2, 1), cmap="gray", **texts)
    ax.figure.savefig(tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as image:
        assert image.size == (150, 100)
    assert [ax.get_title(), ax.get_xlabel(), ax.get_ylabel()] == [*texts.values()] and not ax.figure.get_suptitle()
    assert (ax.get_xlim(), ax.get_ylim(), ax.images[0].get_clim()) == ((0.5, 1), (0, 0.2), (-2, 1))
    assert ax.images[0].get_cmap().name == "gray" and ax.xaxis.label.get_fontsize() == 8
    bare = lm.plot(plane, "mle", size="one-column", colorbar=False, font_size=7, title="")
    assert bare.figure.axes == [bare] and not bare.figure.texts
    assert bare.figure.get_figwidth() == 3.35 and bare.get_xticklabels()[0].get_fontsize() == 7


def test_panels_are_lettered(plane, pictures):
    orbit = pictures["series"][0]
    assert letters(lm.plot(orbit)) == ["(a)", "(b)"] and letters(lm.plot(orbit, letters=False)) == ["", ""]
    assert letters(lm.plot(orbit, letters="z", ax=plt.subplots(2)[1])) == ["(z)", "(aa)"]
    assert letters(lm.plot(plane, "mle").figure) == [""] and letters(lm.plot(plane, "mle", letters="C").figure) == [
        "(C)"
    ]


def test_an_option_reaches_the_panels_that_it_suits(plane, pictures):
    figure = lm.plot(plane, cmap="gray", xlabel="A", limits=(-3, 3))
    mle, classes, dimension, _ = (ax.images[0] for ax in panels_of(figure))
    assert (mle.cmap.name, dimension.cmap.name, to_hex(classes.cmap(0))) == ("gray", "gray", "#0072b2")
    assert dimension.get_clim()[0] == 1 and {ax.get_xlabel() for ax in panels_of(figure)} == {"A"}
    portrait, series = lm.plot(pictures["series"][0], xlim=(-2, 2), limits=(-1, 1), cmap="gray").axes
    assert (portrait.get_xlim(), portrait.get_ylim()) == ((-2, 2), (-1, 1)) and series.get_xlim()[1] > 99
    assert to_hex(series.lines[0].get_color()) == "#000000"


def test_the_users_settings_are_followed_and_left_alone(plane, tmp_path):
    style = {"font.size": 12, "image.cmap": "magma", "figure.figsize": (5, 3), "axes.prop_cycle": "cycler(color='rg')"}
    with plt.rc_context(style):
        before = dict(plt.rcParams)
        ax, line = lm.plot(plane, "kaplan_yorke"), lm.plot(plane.isel(b=14), "lyapunov", size="one-column")
        ax.figure.savefig(tmp_path / "a.pdf")
        assert dict(plt.rcParams) == before
    assert (ax.images[0].cmap.name, list(ax.figure.get_size_inches())) == ("magma", [5, 3])
    assert [one.get_color() for one in line.lines[:2]] == ["r", "g"] and line.xaxis.label.get_fontsize() == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"titel": "a"}, "did you mean 'title'"),
        ({"size": "one column"}, "did you mean 'one-column'"),
        ({"size": (85, 60)}, "in inches, must be a number from 1 to 50"),
        ({"size": 50, "dpi": 2000}, "pixels"),
        ({"dpi": np.nan}, "dpi must be a number"),
        ({"cmap": "virids"}, "did you mean 'viridis'"),
        ({"xlim": (2, 1)}, r"xlim must be \(low, high\)"),
        ({"legend": "bellow"}, "did you mean 'below'"),
        ({"letters": "(a)"}, "first panel's letter"),
        ({"labels": {"a": 1}}, "names and text"),
        ({"title": 3}, "must be text"),
    ],
)
def test_bad_options_are_named(plane, options, message):
    with pytest.raises(lm.InputError, match=message):
        lm.plot(plane, "mle", **options)
    assert not plt.get_fignums()


def test_options_that_do_not_suit_the_picture(plane):
    with pytest.raises(lm.InputError, match="logarithmic"):
        lm.plot(plane.isel(b=14), "period", ylim=(0, 8))
    assert not plt.get_fignums()
    with pytest.raises(lm.InputError, match="cannot go with ax="):
        lm.plot(plane, "mle", ax=plt.gca(), size=3)


def test_a_colour_map_recolours_classes_but_not_the_diverged_cells(plane):
    ax, cells = lm.plot(plane, "spectrum_class", cmap="autumn"), plane.spectrum_class.to_series()
    assert [colour_at(ax, *(cells == code).idxmax()) for code in (1, 9)] == ["#ff0000", "#a9a9a9"]


@pytest.mark.parametrize("size", ["8.5cmx6cm", "85x60mm", ("85 mm", "6cm")])
def test_a_size_may_be_in_centimetres_or_millimetres(plane, size):
    assert lm.plot(plane, "mle", size=size).figure.get_size_inches() == pytest.approx([8.5 / 2.54, 6 / 2.54])


def test_a_label_for_a_name_that_the_model_lacks_is_pointed_out(plane):
    with pytest.warns(lm.InputWarning, match="no 'alpha' to label"):
        lm.plot(plane, "mle", labels={"alpha": "growth"})
