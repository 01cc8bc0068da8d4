import numpy as np
import pytest

import lyapmap as lm
from tests.plots.measuring import legend_of


def line(ax, label):
    (found,) = (one for one in ax.lines if one.get_label() == label)
    return found


def test_a_cobweb_goes_between_the_graph_and_the_diagonal():
    orbits = lm.orbit("logistic", {"r": [2, 3]}, initial={"x": 0.25}, steps=2)
    ax = lm.plot(orbits.sel(r=2), "cobweb")
    corners = [[0.25, 0.25], [0.25, 0.375], [0.375, 0.375], [0.375, 0.46875], [0.46875, 0.46875]]
    assert line(ax, "orbit").get_xydata().tolist() == corners
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x_{n}$", "$x_{n+1}$")
    for r, panel in zip((2, 3), lm.plot(orbits).axes, strict=True):
        x, y = line(panel, "map").get_data()
        np.testing.assert_allclose(y, r * x * (1 - x))


@pytest.mark.parametrize(("formula", "gaps"), [("mod(2*x + 0.1, 1)", [0.45]), ("tanh(300*(0.5 - x))/2 + 0.5", [])])
def test_the_graph_is_broken_at_a_jump_but_not_where_it_is_steep(formula, gaps):
    orbit = lm.orbit(lm.Map({"x": formula}, initial={"x": 0.3}), steps=1)
    x, _ = line(lm.plot(orbit, "cobweb"), "map").get_data()
    assert x[np.flatnonzero(np.isnan(x)) + 1] == pytest.approx(gaps, abs=1e-3)


def test_what_has_no_cobweb():
    late = lm.orbit(lm.control.hybrid("logistic", switch_on=2), steps=4)
    for orbit, message in [
        (lm.orbit("henon", steps=4)[["x"]], "one variable"),
        (late, "step number"),
        (lm.orbit("logistic", steps=4).isel(step=[0, 2]), "every step"),
    ]:
        with pytest.raises(lm.InputError, match=message):
            lm.plot(orbit, "cobweb")
    assert lm.plot(late).axes[0].lines[0].get_linestyle() == "None"


def test_a_short_series_is_joined_and_marks_the_start_of_control():
    orbit = lm.orbit(lm.control.hybrid("logistic", switch_on=700, prefix="my_", params={"my_weight": 0.5}), steps=3000)
    short, long, before = (lm.plot(orbit.sel(step=slice(end)), "series") for end in (1000, 3000, 600))
    assert [ax.lines[0].get_linestyle() for ax in (short, long)] == ["-", "None"]
    assert line(short, "control on").get_xdata() == [700, 700] and legend_of(short) == ["control on"]
    assert len(before.lines) == 1
    low, high = lm.plot(orbit).axes[1].get_xlim()
    assert low < 700 < high < 1000
