import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import lyapmap as lm
from lyapmap.plots.curves import draw_curves
from lyapmap.plots.stability import plot_stability


@pytest.fixture(autouse=True)
def figures():
    matplotlib.use("Agg")
    yield
    plt.close("all")


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y))
    return tuple(pixels[len(pixels) - 1 - int(row), int(column)] / 255)


def legend_colours(ax):
    return {patch.get_label(): patch.get_facecolor() for patch in ax.get_legend().get_patches()}


def test_a_plane_has_each_class_in_its_place():
    ax = lm.plot(lm.stability("henon", {"a": np.linspace(-1, 2, 30), "b": np.linspace(-0.9, 0.5, 20)}))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")
    places = {"does not exist": (-0.8, 0.3), "saddle": (1.4, 0.3), "stable spiral": (0.2, -0.7)}
    for label, place in places.items():
        assert colour_at(ax, *place) == pytest.approx(legend_colours(ax)[label], abs=0.005)


def test_one_axis_shows_the_spectral_radius():
    r = np.linspace(1.5, 4, 20)
    ax = plot_stability(lm.stability("logistic", {"r": r}))
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), abs(2 - r))
    assert colour_at(ax, 3.8, 0.5) == pytest.approx(legend_colours(ax)["unstable node"], abs=0.005)


def test_three_axes_give_a_row_of_slices():
    dataset = lm.stability("fear", {"a": np.linspace(0, 6, 8), "b": np.linspace(1, 25, 8), "k": np.arange(7)})
    assert [ax.get_title() for ax in plot_stability(dataset).axes] == ["k = 0", "k = 2", "k = 4", "k = 6"]
    assert plot_stability(dataset.sel(k=2)).get_title() == "fear: c = 0.8, k = 2"
    with pytest.raises(lm.InputError, match="two with ax="):
        plot_stability(dataset, plt.subplots()[1])


def test_curves_are_drawn_within_the_limits_that_the_axes_had():
    ax = plt.subplots()[1]
    ax.plot([-0.5, 3.5], [-1.2, 0])
    limits = ax.get_xlim(), ax.get_ylim()
    handles = draw_curves(lm.bifurcation_curves("henon", {"a": (-2, 5), "b": (-1.5, 0.9)}), ax, ["a", "b"])
    ax.autoscale()
    assert (ax.get_xlim(), ax.get_ylim()) == limits
    labels = ["fold", "flip", "Neimark-Sacker", "of an unstable orbit", "strong resonance"]
    assert [handle.get_label() for handle in handles] == labels
    assert sorted(text.get_text() for text in ax.texts) == ["1:1", "1:2", "1:3", "1:4"]
    flips = {line.get_linestyle(): line.get_data() for line in ax.lines if line.get_color() == handles[1].get_color()}
    for a, b in flips.values():
        np.testing.assert_allclose(a, 3 * (1 - b) ** 2 / 4)
    assert flips["-"][1].min() == pytest.approx(-1) == flips["--"][1].max()
    with pytest.raises(lm.InputError, match="bifurcation_curves returns"):
        draw_curves("flip", ax, ["a", "b"])


def test_curves_follow_the_names_of_the_axes_and_not_their_order():
    curves = lm.bifurcation_curves("henon", {"a": (0.2, 0.9), "b": (0.1, 0.3)})
    (flip,) = lm.plot(lm.stability("henon", {"b": [0.1, 0.3], "a": [0.2, 0.9]}), curves=curves).lines
    b, a = flip.get_data()
    np.testing.assert_allclose(a, 3 * (1 - b) ** 2 / 4)
    with pytest.raises(lm.InputError, match="curves are over a, b, but the plane is over a, x"):
        lm.plot(lm.sweep("henon", {"a": [0.2, 0.9], "x": [0, 0.1]}, steps=50), "mle", curves=curves)
    with pytest.raises(lm.InputError, match="sweep or a stability plane"):
        lm.plot(lm.orbit("henon", steps=5), curves=curves)
