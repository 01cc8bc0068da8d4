"""Several starts in one portrait, projections, and lost species."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lyapmap as lm
from tests.plots.measuring import colour_at, faults, legend_of

# Its attractors are the fixed points (1, 2) and (-1, -2), and the sign of x decides between them.
TWO_WELLS = lm.Map({"x": "tanh(2*x)/tanh(2)", "y": "x + y/2"}, initial={"x": 1, "y": 0})


@pytest.fixture(scope="module")
def lorenz():
    return lm.orbit("lorenz", time=20)


def test_starts_share_a_panel_in_the_colours_of_their_basins():
    ax = lm.plot(lm.orbit(TWO_WELLS, {"x": [-2, -0.5, 0.7]}, steps=200), "portrait")
    basins = lm.plot(lm.basins(TWO_WELLS, {"x": np.linspace(-2, 2, 20), "y": np.linspace(-1, 1, 20)}), "attractor")
    assert len(ax.figure.axes) == 1 and len(set(legend_of(ax))) == 2
    assert [colour_at(ax, x, 2 * x) for x in (-1, 1)] == [colour_at(basins, x, 0.5) for x in (-1.5, 1.5)]


def test_a_projection_picks_the_variables(lorenz):
    ax = lm.plot(lorenz, "portrait", projection="z,x")
    np.testing.assert_array_equal(ax.lines[0].get_data(), [lorenz.z, lorenz.x])
    with pytest.raises(lm.InputError, match="state variable 'w'"):
        lm.plot(lorenz, "portrait", projection="x,w")


def test_three_variables_are_drawn_in_3d(lorenz):
    for options in ({"projection": "3d"}, {"ax": plt.figure().add_subplot(projection="3d")}):
        ax = lm.plot(lorenz, "portrait", **options)
        np.testing.assert_array_equal(ax.lines[0].get_data_3d(), [lorenz.x, lorenz.y, lorenz.z])
    with pytest.raises(lm.InputError, match="three variables"):
        lm.plot(lm.orbit("henon"), "portrait", projection="3d")


def test_a_lost_species_is_said_and_not_drawn_on_a_tiny_scale():
    model = lm.Map({"x": "x*exp(2.8*(1 - x))", "y": "y*x*0.8"}, initial={"x": 0.5, "y": 0.5}, populations=True)
    ax = lm.plot(lm.orbit(model, transient=900, steps=200), "portrait")
    assert [text.get_text() for text in ax.texts] == ["$y$ lost"] and ax.get_ylim()[1] > 1 and faults(ax.figure) == []


def test_a_series_that_is_asked_for_shows_all_its_times():
    orbit = lm.orbit("rossler", transient_time=500, time=1000)
    np.testing.assert_allclose(lm.plot(orbit, "x").lines[0].get_xdata()[[0, -1]], [500, 1500], atol=1)
