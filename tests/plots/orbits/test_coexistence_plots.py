"""x -> a x - x^3 has one attractor at a = 0.5, two mirror images from 1 to 2.5, and none at 9."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import lyapmap as lm
from tests.cases import CUBIC

STARTS = {"x": (-1.5, 1.5)}


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    column, row = ax.transData.transform((x, y))
    return np.asarray(ax.figure.canvas.buffer_rgba())[-int(row) - 1, int(column), :3] / 255


def keys(ax):
    legend = ax.get_legend()
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): to_rgb(one.get_facecolor()) for text, one in pairs if hasattr(one, "get_facecolor")}


def shown(ax, x, y):
    """The legend's word for the colour at a point."""
    colour = colour_at(ax, x, y)
    (word,) = (word for word, key in keys(ax).items() if np.abs(colour - key).max() < 0.01)
    return word


def test_a_plane_tells_counts_empty_ranks_and_unfinished_cells_apart():
    result = lm.multistability(CUBIC, {"a": [0.5, 1.5, 2.1, 9], "c": [0, 1e-3]}, STARTS, samples=8)
    for name, value in {"attractors": 0, "spectrum_class": 0, "doubtful_share": np.nan}.items():
        result[name][2] = value
    count, second = lm.plot(result), lm.plot(result.sel(rank=2), "period")
    assert [shown(count, a, 0) for a in result.a.values] == ["1", "2", "pending", "diverged"]
    assert [shown(second, a, 0) for a in result.a.values] == ["fewer attractors", "1", "pending", "diverged"]
    assert second.get_title() == "rank 2: period"


def test_an_attractor_keeps_its_colour_when_the_ranks_swap():
    # The boundary between the basins is near -4 c, so the upper attractor's share grows with c.
    result = lm.multistability(CUBIC, {"c": np.linspace(-0.04, 0.04, 5)}, {"x": (-0.4, 0.4)}, params={"a": 1.25})
    assert result["mean"].values[0, 0, 0] < 0 < result["mean"].values[-1, 0, 0]
    ax = lm.plot(result)
    assert [shown(ax, -0.035, y) for y in (0.2, 0.5, 0.9)] == ["attractor 0", "attractor 0", "attractor 1"]
    assert [shown(ax, 0.035, y) for y in (0.1, 0.5, 0.9)] == ["attractor 0", "attractor 1", "attractor 1"]
    lower, upper = sorted(lm.plot(result, "mean").lines, key=lambda line: line.get_ydata()[0])
    assert (lower.get_ydata() < 0).all() and (upper.get_ydata() > 0).all()
    assert to_rgb(lower.get_color()) == keys(ax)["attractor 0"]
    assert len(lm.plot(result.sel(variable="x", rank=1), "mean").lines) == 2
    with pytest.raises(lm.InputError, match="by spectrum_class, which this selection lacks"):
        lm.plot(result[["share"]])


def test_a_diagram_draws_each_branch_in_its_colour():
    diagram = lm.orbit_diagram(CUBIC, {"a": np.linspace(1.25, 1.75, 5)}, starts=STARTS, samples=4, bins=40)
    ax = lm.plot(diagram, "x")
    for sign in (1, -1):
        assert len({shown(ax, a, sign * np.sqrt(a - 1)) for a in (1.25, 1.5)}) == 1
    assert shown(ax, 1.25, 0.5) != shown(ax, 1.25, -0.5) and (colour_at(ax, 1.5, 0) == 1).all()
    assert [one.get_ylabel() for one in lm.plot(diagram).axes][-1] == "share of the starts"
