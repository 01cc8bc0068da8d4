"""Stores are kept for ever. format1.zarr must never be written again; a new format gets a new store beside it.

It is `lm.sweep(AWKWARD, {"k": [0.5, 0.6, 0.7], "K": [0.1, 0.2]}, tile=2, steps=200, transient=100)`.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lyapmap as lm
from lyapmap.sweeps import revision
from tests.io.support import AWKWARD, files, flip_a_bit, records

FORMAT_1 = Path(__file__).parent / "format1.zarr"
K_LOWER, K_UPPER = [0.5, 0.6, 0.7], [0.1, 0.2]


def check_whole(dataset):
    dataset = dataset.load()
    assert dataset.k.values.tolist() == K_LOWER and dataset["variable"].values.tolist() == ["x", "α"]
    assert len(dataset.data_vars) == 12 and dataset.attrs["model_name"] == "=linear α"
    assert (dataset.spectrum_class.dtype, dataset.period.dtype, dataset.extinct.dtype) == (np.int8, np.int16, bool)
    exponents = np.log(np.stack(np.meshgrid(K_LOWER, K_UPPER, indexing="ij"), axis=-1))
    np.testing.assert_allclose(dataset.lyapunov, exponents, rtol=1e-9)
    assert (dataset.spectrum_class == 8).all() and dataset.extinct.all() and not dataset.negative.any()


@pytest.mark.parametrize("reader", [lm.open, xr.open_zarr])
def test_format_1_opens_whole(reader):
    check_whole(reader(FORMAT_1))


@pytest.fixture
def store(tmp_path):
    return Path(shutil.copytree(FORMAT_1, tmp_path / "s"))


def same_script(store, **changes):
    return lm.sweep(
        AWKWARD, {"k": K_LOWER, "K": K_UPPER}, store=store, **{"tile": 2, "steps": 200, "transient": 100, **changes}
    )


@pytest.mark.parametrize("again", [same_script, lm.resume])
def test_a_finished_store_of_revision_1_comes_back_untouched(store, again):
    before = files(store)
    check_whole(again(store))
    assert files(store) == before


@pytest.mark.parametrize("changes", [{"steps": 300}, {"variables": ["mle"]}])
def test_another_sweep_does_not_get_that_store(store, changes):
    with pytest.raises(lm.StoreError, match="holds another sweep"):
        same_script(store, **changes)


@pytest.mark.parametrize("again", [same_script, lm.resume])
@pytest.mark.parametrize(
    "harm", [lambda store: records(store)[1].unlink(), lambda store: flip_a_bit(store / "mle" / "0.0")]
)
def test_an_unfinished_one_names_the_release_that_can_finish_it(store, again, harm):
    harm(store)
    with pytest.raises(lm.StoreError, match=r"lacks 1 of its 2 tiles.*lyapmap 0\.1\.0 can finish it"):
        again(store)
    assert lm.open(store).spectrum_class[0, 0] == 8


def test_format_1_resumes(store, monkeypatch):
    records(store)[1].unlink()
    assert lm.open(store).mle[2].isnull().all()
    monkeypatch.setattr(revision, "ENGINE_REVISION", 1)  # the format must stay writable when the numerics move on
    check_whole(lm.resume(store))
    assert json.loads((store / "lyapmap-meta" / "store.json").read_bytes())["format_version"] == 1


def test_a_finished_store_of_revision_2_comes_back_untouched(tmp_path):
    store = Path(shutil.copytree(FORMAT_1.with_name("revision2.zarr"), tmp_path / "s"))
    before = files(store)
    again = lm.sweep("rossler", {"c": [1, 2.5, 5.7]}, time=200, transient_time=200, store=store)
    for result in (again, lm.resume(store), xr.open_zarr(store)):
        assert result.attrs["lyapmap_version"] == "0.2.0" and "doubt_reason" not in result
        assert result.period.values.tolist() == [1, 1, 0] and result.doubtful.values.tolist() == [False, False, True]
    assert files(store) == before


def test_a_finished_store_of_a_flow_with_no_step_comes_back_to_its_script(tmp_path):
    store = Path(shutil.copytree(FORMAT_1.with_name("revision2-no-step.zarr"), tmp_path / "s"))
    decay, before = lm.Flow({"x": "-k*x"}, {"k": 1}, {"x": 1}), files(store)
    again = lm.sweep(decay, {"k": [1, 2]}, time=7.5, variables=["mle"], store=store)
    assert again.attrs["lyapmap_version"] == "0.2.0" and again.mle.values == pytest.approx([-1, -2])
    with pytest.raises(lm.StoreError, match="holds another sweep"):
        lm.sweep(decay, {"k": [1, 2]}, time=8, variables=["mle"], store=store)
    assert files(store) == before
