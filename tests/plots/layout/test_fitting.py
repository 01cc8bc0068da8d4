"""Pictures fit the room that they are given."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import lyapmap as lm
from tests.plots.measuring import faults, legend_of, panels_of, share_of

COLUMN = (3.35, 2.8)
ENGINES = [None, "tight", "constrained"]
KINDS = ["mle", "period", "long names", "line", "stability", "radius", "slices", "curves", "portrait", "series"]
KINDS += ["cobweb", "diagram", "basins", "region", "capture"]


def draw(pictures, kind, **more):
    result, variable, options = pictures[kind]
    return lm.plot(result, variable, **options, **more)


def test_the_measure_finds_faults():
    figure, (left, right) = plt.subplots(1, 2, figsize=COLUMN)
    right.set_ylabel("covers\nthe neighbour")
    left.legend(left.plot([0, 1]), ["off the page"], bbox_to_anchor=(0.5, -0.3))
    assert {"0: legend 0", ("0: axes", "1: y label")} <= set(faults(figure))


# Every kind meets one engine in turn, and a plane with a bar and curves meets them all.
@pytest.mark.parametrize(
    ("kind", "engine"), [*zip(KINDS, ENGINES * 5, strict=True), ("mle", "tight"), ("mle", "constrained")]
)
def test_each_kind_fits_one_column(pictures, kind, engine):
    figure, ax = plt.subplots(figsize=COLUMN, layout=engine)
    before = figure.get_layout_engine()
    draw(pictures, kind, ax=ax)
    assert faults(figure) == [] and share_of(panels_of(figure), figure) > 0.22
    assert figure.get_layout_engine() is before
    assert not [label for one in figure.axes if one.get_legend() for label in legend_of(one) if label.endswith("more")]


@pytest.mark.parametrize(("rows", "engine"), [(1, None), (2, None), (2, "constrained")])
def test_neighbours_in_a_grid_stay_clear_and_alike(pictures, rows, engine):
    figure, axes = plt.subplots(rows, 2, layout=engine)
    for ax, kind in zip(axes.flat, ["mle", "period", "stability", "basins"], strict=False):
        draw(pictures, kind, ax=ax)
    assert faults(figure) == [] and share_of(axes.flat, figure) > 0.2
    assert np.ptp([ax.bbox.size for ax in axes.flat], axis=0).max() < 2


def test_the_users_own_axes_and_later_changes_are_respected(pictures):
    figure, axes = plt.subplots(2, 2)
    draw(pictures, "mle", ax=axes[0, 0], legend="below")
    axes[0, 1].set_ylabel("added afterwards")
    axes[1, 0].set_title("so is this")
    figure.suptitle("and this")
    before = [ax.get_position().bounds for ax in axes.flat[1:]]
    assert faults(figure) == [] and plt.gca() is axes[1, 1]
    assert [ax.get_position().bounds for ax in axes.flat[1:]] == before
    figure.tight_layout()
    assert faults(figure) == []


def test_a_figure_that_is_made_smaller_or_copied_is_fitted_anew(pictures):
    with plt.rc_context({"text.color": "navy"}):
        figure = pickle.loads(pickle.dumps(draw(pictures, "period").figure))
    figure.set_size_inches(*COLUMN)
    assert faults(figure) == [] and share_of(figure.axes, figure) > 0.22
    assert {text.get_color() for text in figure.axes[0].get_legend().get_texts()} == {"navy"}
    figure.savefig(cropped := io.BytesIO(), bbox_inches="tight", pad_inches=0.03)
    with Image.open(cropped) as image:
        assert (np.asarray(image.convert("L"))[:, [0, -1]] == 255).all()


def test_an_overview_at_two_columns_lists_its_curves_once(plane, curves):
    figure = lm.plot(plane, curves=curves, size="two-column")
    assert faults(figure) == [] and figure.get_figwidth() == 7
    assert len([text for text in figure.findobj(plt.Text) if text.get_text() == "flip, interior"]) == 1


def test_a_legend_can_be_moved_restyled_or_left_out(pictures):
    assert draw(pictures, "stability", legend=False).get_legend() is None
    beside = draw(pictures, "radius", legend="right", size=COLUMN)
    assert faults(beside.figure) == [] and beside.get_legend().get_window_extent().x0 > beside.bbox.x1
    inside, moved = draw(pictures, "series", legend="upper left"), draw(pictures, "series")
    moved.get_legend().set_loc("upper left")
    moved.get_legend().set_title("mine")
    for ax in (inside, moved):
        ax.figure.draw_without_rendering()
        box = ax.get_legend().get_window_extent().transformed(ax.transAxes.inverted())
        assert 0 <= box.x0 < box.x1 < 0.5 < box.y0 < box.y1 <= 1
    assert moved.get_legend().get_title().get_text() == "mine"


def test_entries_that_cannot_fit_are_counted(pictures):
    everything = legend_of(draw(pictures, "period"))
    ax = draw(pictures, "period", size=(1.3, 1.3), title="")
    assert faults(ax.figure) == []
    *listed, rest = legend_of(ax)
    assert rest == f"and {len(everything) - len(listed)} more"


def test_drawing_again_replaces_the_bar_and_the_legend(plane):
    figure, ax = plt.subplots()
    for variable in ("mle", "kaplan_yorke"):
        ax.clear()
        lm.plot(plane, variable, ax=ax)
    assert [one.get_ylabel() for one in figure.axes] == ["$b$", "Kaplan-Yorke dimension"]


def test_curves_can_be_added_to_a_plane_afterwards(plane, curves):
    ax = lm.plot(plane, "mle")
    limits = ax.get_xlim(), ax.get_ylim()
    lm.plot(curves, ax=ax)
    assert legend_of(ax)[:2] == ["diverged", "flip, interior"] and len(ax.figure.axes) == 2
    assert (ax.get_xlim(), ax.get_ylim()) == limits


def test_twin_axes_share_one_legend_under_the_label(pictures):
    diagram, ax = pictures["diagram"][0], plt.subplots()[1]
    twin = lm.plot(diagram, "lyapunov", ax=lm.plot(diagram, "x", ax=ax).twinx())
    ax.figure.draw_without_rendering()
    assert ax.get_legend() is None and legend_of(twin) == ["diverged", r"$\lambda_{1}$", r"$\lambda_{2}$"]
    assert 0 < twin.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0
