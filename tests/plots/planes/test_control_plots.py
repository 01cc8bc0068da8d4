import numpy as np
import pytest

import lyapmap as lm
from tests.plots.measuring import legend_of

SHI = lm.control.feedback("fractional_leslie_gower")


def test_the_marginal_lines_are_drawn_where_shi_and_wang_have_them():
    ax = lm.plot(lm.control.region(SHI, {"gain_x": np.linspace(2, -3, 21), "gain_y": np.linspace(-2, 1, 23)}))
    lines = [(-1.91723903331135, -1), (-1.50696839665536, 0.484063774523541), (-0.228039940459814, -0.257968112738229)]
    for contour, (intercept, slope) in zip(ax.collections, lines, strict=True):
        x, y = contour.get_paths()[0].vertices.T
        np.testing.assert_allclose(y, intercept + slope * x, atol=1e-9)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\mathrm{gain}_{x}$", r"$\mathrm{gain}_{y}$")


def test_cells_without_a_target_have_their_own_colour():
    region = lm.control.region(lm.control.hybrid("fear"), {"c": np.linspace(0.5, 1.2, 9), "weight": [0.2, 1]})
    assert (
        legend_of(lm.plot(region))[:3]
        == legend_of(lm.plot(region.sel(weight=1)))
        == ["stable", "unstable", "no target"]
    )
    with pytest.raises(lm.InputError, match="nothing to draw"):
        lm.plot(region.isel(c=0, weight=0))


def test_three_axes_are_slices():
    axes = {"gain_x": np.linspace(-2, 2, 9), "gain_y": np.linspace(-20, 5, 9), "b": [13, 16, 19, 22, 25]}
    figure = lm.plot(lm.control.region(lm.control.exponential("fear"), axes))
    assert [ax.get_title() for ax in figure.axes] == [f"$b = {b}$" for b in axes["b"]]


def test_capture_is_an_attractor_a_line_or_a_plane():
    result = lm.control.capture(SHI, {"gain_x": [-0.3, 1, 2.3], "gain_y": [-0.7, 3]}, points=30)
    np.testing.assert_array_equal(lm.plot(result).images[0].get_array(), result["share"].T)
    np.testing.assert_array_equal(lm.plot(result.sel(gain_y=-0.7)).lines[0].get_ydata(), result["share"][:, 0])
    ax = lm.plot(result.sel(gain_x=-0.3, gain_y=-0.7))
    assert legend_of(ax) == ["captured: 30", "target"]
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), result["state"][0, 0])


def test_the_chosen_gains_are_marked():
    axes = {"gain_x": [-3, -1, 2], "gain_y": [-2, 0, 1]}
    region = lm.control.region(SHI, axes, params={"gain_x": -0.3, "gain_y": -0.7})
    ax = lm.plot(region)
    assert ax.lines[-1].get_xydata().tolist() == [[-0.3, -0.7]] and legend_of(ax)[-1].startswith("chosen")
    narrow = lm.plot(region.sel(gain_y=[0, 1]))
    assert not narrow.lines and legend_of(narrow)[-1].endswith("out of view")
    for elsewhere in (region.sel(gain_y=1), lm.control.region(SHI, axes)):
        assert not [label for label in legend_of(lm.plot(elsewhere)) if "chosen" in label]
    weights = lm.plot(lm.control.region(lm.control.hybrid("fear"), {"weight": [0.1, 1]}, params={"weight": 0.4}))
    assert weights.lines[-1].get_xdata() == [0.4, 0.4]
