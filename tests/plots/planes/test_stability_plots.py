import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb

import lyapmap as lm
from lyapmap.plots.layout.panel import Panel
from lyapmap.plots.layout.text import FigureText
from lyapmap.plots.planes.curves import draw_curves
from tests.plots.measuring import colour_at, legend_of


def legend_colours(ax):
    return {patch.get_label(): to_hex(patch.get_facecolor()) for patch in ax.get_legend().get_patches()}


def test_a_plane_has_each_class_in_its_place():
    ax = lm.plot(lm.stability("henon", {"a": np.linspace(-1, 2, 30), "b": np.linspace(-0.9, 0.5, 20)}))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$a$", "$b$")
    places = {"does not exist": (-0.8, 0.3), "saddle": (1.4, 0.3), "stable spiral": (0.2, -0.7)}
    for label, place in places.items():
        assert colour_at(ax, *place) == legend_colours(ax)[label]


def test_one_axis_shows_the_spectral_radius():
    r = np.linspace(1.5, 4, 20)
    ax = lm.plot(lm.stability("logistic", {"r": r}))
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), abs(2 - r))
    assert colour_at(ax, 3.8, 0.5) == legend_colours(ax)["unstable node"]


def test_three_axes_give_a_row_of_slices():
    dataset = lm.stability("fear", {"a": np.linspace(0, 6, 8), "b": np.linspace(1, 25, 8), "k": np.arange(7)})
    assert [ax.get_title() for ax in lm.plot(dataset).axes] == ["$k = 0$", "$k = 2$", "$k = 4$", "$k = 6$"]
    assert lm.plot(dataset.sel(k=2)).get_title() == "fear, interior point: $c = 0.8$, $k = 2$"
    ax = plt.subplots()[1]
    assert lm.plot(dataset, ax=ax).axes[0] is ax and len(ax.figure.axes) == 4
    with pytest.raises(lm.InputError, match="needs 4 Axes, but ax= has 2"):
        lm.plot(dataset, ax=plt.subplots(2)[1])


@pytest.mark.parametrize(
    ("point", "named"),
    [("prey_only", "prey only point"), ({"x": 1, "y": 0}, "point ($x = 1$, $y = 0$)"), ({"x": "c/c", "y": 0}, "c/c")],
)
def test_a_plane_names_its_point(point, named):
    assert named in lm.plot(lm.stability("fear", {"a": [1, 2], "b": [1, 2]}, point=point)).get_title()


def test_curves_are_drawn_within_the_limits_that_the_axes_had():
    ax = plt.subplots()[1]
    panel = Panel(ax, FigureText())
    ax.plot([-0.5, 3.5], [-1.2, 0])
    limits = ax.get_xlim(), ax.get_ylim()
    handles = draw_curves(lm.bifurcation_curves("henon", {"a": (-2, 5), "b": (-1.5, 0.9)}), panel, ["a", "b"])
    ax.autoscale()
    assert (ax.get_xlim(), ax.get_ylim()) == limits
    labels = [
        "fold, interior",
        "flip, interior",
        "Neimark-Sacker, interior",
        "dashed: subcritical",
        "dotted: the orbit is unstable",
        "strong resonance",
    ]
    assert [handle.get_label() for handle in handles] == labels
    assert sorted(text.get_text() for text in ax.texts) == ["1:2", "1:3", "1:4"]  # 1:1 is out of view, at a = -1
    flips = {line.get_linewidth(): line.get_data() for line in ax.lines if line.get_color() == handles[1].get_color()}
    for a, b in flips.values():
        np.testing.assert_allclose(a, 3 * (1 - b) ** 2 / 4)
    assert flips[max(flips)][1].min() == pytest.approx(-1) == flips[min(flips)][1].max()
    with pytest.raises(lm.InputError, match="bifurcation_curves returns"):
        draw_curves("flip", panel, ["a", "b"])


def test_curves_follow_the_names_of_the_axes_and_not_their_order():
    curves = lm.bifurcation_curves("henon", {"a": (0.2, 0.9), "b": (0.1, 0.3)})
    (flip,) = lm.plot(lm.stability("henon", {"b": [0.1, 0.3], "a": [0.2, 0.9]}), curves=curves).lines
    b, a = flip.get_data()
    np.testing.assert_allclose(a, 3 * (1 - b) ** 2 / 4)
    with pytest.raises(lm.InputError, match="curves are over a, b, but the plane is over a, x"):
        lm.plot(lm.sweep("henon", {"a": [0.2, 0.9], "x": [0, 0.1]}, steps=50), "mle", curves=curves)
    with pytest.raises(lm.InputError, match="sweep or a stability plane"):
        lm.plot(lm.orbit("henon", steps=5), curves=curves)


def test_curves_name_their_orbit_and_show_on_white():
    ranges = {"a": (0.2, 1.1), "b": (0.1, 0.3)}
    ax = lm.plot([curve for period in (1, 2) for curve in lm.bifurcation_curves("henon", ranges, period=period)])
    assert legend_of(ax) == ["flip", "period of the cycle"] and [text.get_text() for text in ax.texts] == ["2"]
    for line in ax.lines:
        a, b = line.get_xydata()[len(line.get_xdata()) // 5]
        assert min(sum(to_rgb(colour_at(ax, a + shift, b))) for shift in (-1e-3, 0, 1e-3)) < 2
    (curve,) = lm.bifurcation_curves("ricker_harvest", {"r": (2.1, 2.2), "h": (0.35, 0.45)})
    assert not curve.state["y"].any() and legend_of(lm.plot([curve]))[0] == "flip, prey only"


def test_the_pictures_of_a_flow_speak_of_eigenvalues():
    model = lm.Flow({"x": "y", "y": "a + b*x + x^2 - x*y"}, {"a": 0, "b": -1})
    ax = lm.plot(lm.stability(model, {"a": np.linspace(-1, 0.2, 9)}))
    assert (ax.get_ylabel(), ax.lines[0].get_ydata()[0]) == ("largest real part of an eigenvalue", 0)
    figure = lm.plot(lm.bifurcation_curves(model, {"a": (-1, 1), "b": (-1, 1)})).figure
    texts = {text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))}
    assert {"Hopf, interior", "Bogdanov-Takens", "dotted: the equilibrium is unstable"} <= texts
