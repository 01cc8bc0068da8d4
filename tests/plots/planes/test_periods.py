"""The period diagram, on planes whose periods are put in by hand."""

import itertools

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

import lyapmap as lm
from lyapmap.kernels.results import SpectrumClass
from tests.plots.measuring import colour_at, faults, legend_of

SIDE = np.arange(120.0)


@pytest.fixture(scope="module")
def stripes():
    """Makes a plane of equal stripes along a. A class in place of a period is a stripe with no cycle."""
    blank = lm.sweep(lm.Map({"x": "x/2 + 0*a*b"}, {"a": 1, "b": 1}, {"x": 1}), {"a": SIDE, "b": SIDE}, steps=64)

    def make(*kinds):
        is_class = np.array([isinstance(kind, SpectrumClass) for kind in kinds])
        result, index = blank.copy(deep=True), (SIDE * len(kinds) // len(SIDE)).astype(int)
        result.period.values[:] = np.where(is_class, 0, kinds)[index, None]
        result.spectrum_class.values[:] = np.where(is_class, kinds, SpectrumClass.NODE)[index, None]
        return result

    return make


def colours_of(result, count, **options):
    ax = lm.plot(result, "period", numbers=False, **options)
    return [colour_at(ax, (k + 0.5) * len(SIDE) / count - 0.5, 60) for k in range(count)]


def distance(a, b):
    return np.linalg.norm(np.subtract(to_rgb(a), to_rgb(b)))


def test_each_kind_of_attractor_without_a_period_has_its_own_colour_and_none_is_white(stripes):
    kinds = SpectrumClass.CIRCLE, SpectrumClass.CHAOTIC, SpectrumClass.DIVERGED, SpectrumClass.EXTINCT
    colours = [*colours_of(stripes(*kinds), 4), "#ffffff"]
    assert min(itertools.starmap(distance, itertools.combinations(colours, 2))) > 0.25
    assert sorted(legend_of(lm.plot(stripes(*kinds), "period"))) == ["chaos", "circle", "diverged", "extinct"]


@pytest.mark.parametrize("periods", [range(1, 25), range(13, 37), range(7, 700, 29)])
def test_neighbouring_periods_differ_plainly(stripes, periods):
    colours = colours_of(stripes(*periods), 24)
    assert len(set(colours)) == 24 and min(itertools.starmap(distance, itertools.pairwise(colours))) > 0.2


@pytest.mark.parametrize("size", ["one-column", "two-column"])
def test_a_region_carries_its_own_number(stripes, size):
    result = stripes(5, 17, SpectrumClass.CHAOTIC, 140)
    ax = lm.plot(result, "period", size=size)
    assert {text.get_text() for text in ax.texts} == {"5", "17", "140"} and faults(ax.figure) == []
    for text in ax.texts:
        assert result.period.sel(a=text.get_position()[0], b=0, method="nearest") == int(text.get_text())


def test_limits_and_a_colour_map_are_obeyed(stripes):
    colours = colours_of(stripes(*range(8, 20)), 12, limits=(10, 17), cmap="viridis")
    assert colours[2:10] == [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 1, 8), bytes=True) / 255]
    assert colours[0] == colours[1] != colours[10] == colours[11]


def test_a_legend_lists_only_what_can_be_seen(stripes):
    result = stripes(1, 2, SpectrumClass.CHAOTIC)
    result.period[5, 5] = 3
    assert legend_of(lm.plot(result, "period")) == ["1", "2", "chaos"]
    assert legend_of(lm.plot(result, "period", xlim=(50, 70))) == ["2"]


def test_curves_of_unstable_and_of_boundary_orbits_are_drawn_on_request():
    ranges = {"r": (2.0, 4.0), "h": (0.0, 1.0)}
    plane = lm.sweep("ricker_harvest", {name: np.linspace(*ends, 12) for name, ends in ranges.items()}, steps=200)
    curves = lm.bifurcation_curves("ricker_harvest", ranges)
    some, every = (" ".join(legend_of(lm.plot(plane, "period", curves=curves, all_curves=on))) for on in (False, True))
    assert "interior" in some and "prey only" not in some and "unstable" not in some and "prey only" in every
