"""Results that the user has masked, sliced or sorted with xarray."""

import numpy as np
import pandas as pd
import pytest

import lyapmap as lm
from tests.cases import default_plane
from tests.plots.measuring import colour_at

STARTS = {"x": np.linspace(-1, 1, 8), "y": np.linspace(-0.3, 0.3, 6)}
GAINS = {"gain_x": np.linspace(-4, 1, 8), "gain_y": np.linspace(-3, 5, 6)}
RESULTS = {
    "sweep": lambda: lm.sweep("henon", default_plane("henon", 8, 6), steps=300),
    "basins": lambda: lm.basins("henon", STARTS, params={"a": 0.5}),
    "stability": lambda: lm.stability("henon", default_plane("henon", 8, 6)),
    "region": lambda: lm.control.region(lm.control.feedback("henon"), GAINS),
}


@pytest.fixture(scope="module")
def results():
    return {name: make() for name, make in RESULTS.items()}


def axes_of(result):
    return next(one for one in result.data_vars.values() if one.ndim >= 2).dims[:2]


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        *(("sweep", variable) for variable in ("mle", "period", "spectrum_class")),
        *[("basins", "attractor"), ("stability", None), ("region", None)],
    ],
)
def test_masked_cells_are_blank_and_the_others_keep_their_place(results, name, variable):
    result = results[name]
    x, y = (result[axis] for axis in axes_of(result))
    options = {"numbers": False, "doubtful": False}
    ax = lm.plot(result.where(x < x[4]).sortby(y, ascending=False), variable, **options)
    assert {colour_at(ax, x[6].item(), value) for value in y.values} == {"#ffffff"}
    assert {colour_at(ax, x[2].item(), value) for value in y.values} != {"#ffffff"}


@pytest.mark.parametrize("name", ["stability", "region"])
def test_a_masked_line_has_no_band_where_it_is_masked(results, name):
    x, y = axes_of(results[name])
    line = results[name].isel({y: 2})
    ax = lm.plot(line.where(line[x] < line[x][4]))
    right_ends = [ax.transData.inverted().transform(band.get_window_extent())[1, 0] for band in ax.patches]
    assert max(right_ends) == pytest.approx(line[x][3:5].mean())


@pytest.mark.parametrize(("name", "column"), [("sweep", "period"), ("basins", "attractor")])
def test_masked_cells_are_empty_in_an_export(results, tmp_path, name, column):
    result = results[name]
    x = result[axes_of(result)[0]]
    lm.export(result, tmp_path / "whole.csv")
    lm.export(result.where(x < x[4]), tmp_path / "masked.csv")
    whole, masked = (pd.read_csv(tmp_path / f"{one}.csv", comment="#") for one in ("whole", "masked"))
    is_kept = whole[x.name] < x[3:5].mean().item()
    assert masked[column][~is_kept].isna().all() and (masked[column][is_kept] == whole[column][is_kept]).all()
