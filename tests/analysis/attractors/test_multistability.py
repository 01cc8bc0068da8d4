import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import lyapmap as lm
from lyapmap.sweeps.sampling import Sampling
from tests.cases import ALLEE, CUBIC, assert_same_bits, class_names
from tests.io import support
from tests.io.support import files, records

LINE = {"x": (-1.5, 1.5)}
BOX = {"x": (0.05, 3.6), "y": (0.01, 1)}


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_cubic_map(precision):
    result = lm.multistability(CUBIC, {"a": [0.5, 1.5, 2.1, 2.5, 2.7, 9]}, LINE, precision=precision)
    assert list(result.attractors) == [1, 2, 2, 2, 1, 0]
    pairs = result.sel(a=[1.5, 2.1, 2.5], rank=[1, 2])
    assert (pairs.share == 0.5).all() and (pairs.period.T == [1, 2, 0]).all()
    assert list(class_names(pairs)[:, 0]) == ["node", "node", "chaotic"]
    assert pairs["mean"].sum("rank").values[:, 0] == pytest.approx(0, abs=0.03)
    assert np.abs(pairs["mean"].values[0, :, 0]) == pytest.approx(math.sqrt(0.5), rel=1e-6)
    assert pairs.mle.values[1] == pytest.approx(math.log(abs(9 - 2 * 2.1**2)) / 2, abs=1e-4)
    assert result.diverged_share[-1] == 1 and result.share.sel(a=2.7, rank=1) == 1
    assert (result.share.sum("rank") + result.diverged_share + result.doubtful_share == 1).all()


def test_phases_and_bands_are_one_attractor():
    # The logistic map has one attractor at every r (Singer 1978).
    result = lm.multistability("logistic", {"r": np.linspace(2.9, 3.999, 300)}, {"x": (0.01, 0.99)}, samples=16)
    assert (result.attractors[result.doubtful_share < 1] == 1).all() and (result.doubtful_share == 0).mean() > 0.97


def test_attractors_that_no_average_tells_apart():
    definitions = {"r": "sqrt(x^2 + y^2 + 1e-30)", "g": "1 - 0.1*sin(pi*r)/r"}
    rings = lm.Map({"x": "g*(x*cos(1) - y*sin(1))", "y": "g*(x*sin(1) + y*cos(1))"}, definitions=definitions)
    result = lm.multistability(rings, {}, {"x": (-3.3, 3.3), "y": (-3.3, 3.3)}, samples=64)
    assert result.attractors == 3 and sorted(result["max"].values[:3, 0]) == pytest.approx([0, 2, 4], abs=1e-3)
    # Two 4-cycles, a step ahead or behind, have the same values in each variable.
    twins = lm.Map({"x": "3.5*x*(1 - x)", "y": "3.5*y*(1 - y)"})
    assert lm.multistability(twins, {}, {"x": (0.1, 0.9), "y": (0.1, 0.9)}, samples=64).attractors == 4


def test_a_filled_attractor_is_not_split():
    equations = {name: f"r*{name}*(1 - {name})" for name in "xyzw"}
    result = lm.multistability(
        lm.Map(equations, {"r": 4}), {"r": np.linspace(3.9, 3.903, 6)}, dict.fromkeys("xyzw", (0.1, 0.9))
    )
    assert (result.attractors == 1).all()


def test_chaos_that_other_starts_have_left_is_no_attractor():
    # Just beyond r = 4 every orbit escapes, after some 10,000 steps on average.
    result = lm.multistability("logistic", {"r": [4 + 1e-7]}, {"x": (0.1, 0.9)})
    assert result.attractors == 0 and 0 < result.doubtful_share < 1


def test_doubtful_starts_are_counted_apart():
    result = lm.multistability(ALLEE, {"r": [3.3]}, {"N": (0.01, 4), "P": (0.01, 4)}, params={"m": 0.3}, samples=64)
    assert result.attractors == 1 and class_names(result)[0, 0] == "focus" and 0.1 < result.doubtful_share < 0.4


def test_it_agrees_with_basins_and_with_following():
    r = np.linspace(0.96, 1.02, 25)
    result = lm.multistability("cannibalism", {"r": r}, BOX, samples=512)
    up, down = (lm.sweep("cannibalism", {"r": r}, follow=way).period.values for way in ("up", "down"))
    assert (up != down).sum() >= 2 and (result.attractors.values[up != down] == 2).all()
    assert all({a, b} <= set(found) for a, b, found in zip(up, down, result.period.values, strict=True))
    basins = lm.basins(
        "cannibalism", {name: np.linspace(*ends, 129)[1::2] for name, ends in BOX.items()}, params={"r": 1.0}
    )
    cell = result.sel(r=1.0, method="nearest")
    shares = {0: cell.diverged_share.item(), **dict(zip(cell.period.values[:2], cell.share.values[:2], strict=True))}
    assert shares == pytest.approx(dict(zip(basins.period.values, basins.share.values, strict=True)), abs=0.02)


def test_it_agrees_with_basins_on_the_fear_map():
    box, axes = {"x": (0.01, 2), "y": (0.01, 2)}, {"b": [17.483, 19.4421, 22.08], "c": [0.6211, 0.8]}
    result = lm.multistability("fear", axes, box, samples=64).stack(cell=list(axes))
    for count in (1, 2):
        cell = result.isel(cell=int(((result.attractors == count) & (result.doubtful_share == 0)).argmax("cell")))
        params = {name: cell[name].item() for name in axes}
        basins = lm.basins("fear", dict.fromkeys(box, np.linspace(0.01, 2, 40)), params=params)
        assert cell.attractors == count == basins.sizes["label"]
        assert sorted(cell.period.values[:count]) == sorted(basins.period.values)


def test_starts_are_even_seeded_and_off_the_diagonal():
    x, y = Sampling({"x": (0, 1), "y": (0, 1)}, 64, seed=3).values().values()
    assert sorted(np.floor(64 * x)) == sorted(np.floor(64 * y)) == list(range(64)) and (x != y).all()
    assert np.histogram2d(x, y, 4, [(0, 1)] * 2)[0].min() >= 3
    assert (Sampling({"x": (0, 1)}, 64, seed=4).values()["x"] != x).any()


AXES = {"a": np.linspace(1.9, 2.75, 21), "c": np.linspace(-0.02, 0.02, 5)}


def run(**options):
    return lm.multistability(CUBIC, AXES, LINE, **{"samples": 12, "steps": 4000, **options})


def test_it_is_a_sweep_like_any_other(tmp_path):
    whole, store = run(threads=1), tmp_path / "s.zarr"
    assert_same_bits(run(store=store, tile=(4, 3), threads=3).load(), whole)
    before = files(store)
    records(store)[3].unlink()
    assert lm.open(store).diverged_share.isnull().any()
    assert_same_bits(lm.resume(store).load(), whole)
    assert files(store) == before
    with pytest.raises(lm.StoreError, match="seed: 0 there, 1 here"):
        run(store=store, seed=1)
    with np.load(lm.export(store, tmp_path / "a.npz")) as saved:
        np.testing.assert_array_equal(saved["mean"], whole["mean"])
    header = lm.export(store, tmp_path / "a.csv").read_text().partition("\n")[0]
    assert header.startswith("a,c,rank,attractors,share,")
    options = {"processes": False, "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", protocol="tcp", **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        assert_same_bits(run(client=client, tile=4), whole)


def test_a_diagram_of_all_attractors_keeps_their_numbers():
    result = lm.orbit_diagram(CUBIC, {"a": np.linspace(1.2, 2.55, 60)}, starts=LINE, samples=8, points=100, bins=50)
    found = (result.share > 0).values
    signs = np.sign(result["mean"].values[..., 0])
    assert len({(track, sign) for track, sign in zip(result.track.values[found], signs[found], strict=True)}) == 2
    assert (result.density.sum("bin").values[..., 0] == 100 * found).all()
    wrong_side = result.density.values[:, :, 0] * (np.sign(result.level.values[0]) != signs[..., None])
    assert not wrong_side[found].any()


@pytest.mark.parametrize(
    ("starts", "options", "message"),
    [
        ({}, {}, "starts needs the range of at least one state variable"),
        ({"a": (0, 1)}, {}, "it is a parameter"),
        ({"x": (1, 1)}, {}, "need a range"),
        ({"x": 1}, {}, "give the starts of x as"),
        (LINE, {"samples": 10**6}, "samples must be a whole number from 1 to 4,096"),
        (LINE, {"samples": 4, "ranks": 5}, "ranks must be"),
        (LINE, {"axes": {"x": [1, 2]}}, "both an axis and among the starts"),
        (LINE, {"model": lm.Map({"x": "a*x + 1/(n + 1)"}, {"a": 1})}, "no fixed attractors"),
    ],
)
def test_bad_input(starts, options, message):
    with pytest.raises(lm.InputError, match=message):
        lm.multistability(**{"model": CUBIC, "axes": {"a": [2]}, "starts": starts, **options})


def test_a_finished_store_without_the_flag_of_continua_comes_back(tmp_path):
    store = shutil.copytree(Path(support.__file__).with_name("revision2-multistability.zarr"), tmp_path / "s")
    before = files(store)
    again = lm.multistability("logistic", {"r": [2.5, 3.2]}, {"x": (0.1, 0.9)}, samples=4, store=store)
    for result in (again, lm.resume(store), lm.open(store)):
        assert "continuum" not in result and result.period.sel(rank=1).values.tolist() == [1, 2]
    lm.plot(again)
    assert files(store) == before
