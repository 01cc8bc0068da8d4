import json
import uuid

import fsspec
import numpy as np
import pytest
import xarray as xr

import lyapmap as lm
from lyapmap.io.stores.folders import folder_at
from lyapmap.io.stores.store import Store
from lyapmap.sweeps import revision
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.settings import Settings
from lyapmap.sweeps.tiles.sizes import grid_for
from tests.io.support import AXES, QUICK, assert_same, fear, files, flip_a_bit, records


@pytest.fixture
def store(tmp_path):
    fear(tmp_path / "s.zarr")
    return tmp_path / "s.zarr"


@pytest.fixture
def written(monkeypatch):
    tiles, write = [], Store.write_tile
    monkeypatch.setattr(Store, "write_tile", lambda self, tile, *rest: (tiles.append(tile), write(self, tile, *rest)))
    return tiles


@pytest.mark.parametrize("tile", [None, 1, (3, 7), 100])
def test_tiles_change_no_result(tmp_path, tile):
    assert_same(
        fear(tmp_path / "new" / "s", tile=tile, variables=["lyapunov", "mean"]), fear(variables=["lyapunov", "mean"])
    )


def test_a_followed_axis_is_never_cut(tmp_path):
    options = {"follow": "down", "along": "c"}
    assert_same(fear(tmp_path / "s", tile=2, **options), fear(**options))
    assert len(records(tmp_path / "s")) == 6


@pytest.mark.parametrize(
    ("shape", "along", "expected"),
    [
        ((16384, 16384), None, (256, 256)),
        ((1024, 1024), None, (256, 256)),
        ((1000, 1000), None, (128, 128)),
        ((100, 30), None, (100, 30)),
        ((4, 2**20), None, (4, 16384)),
        ((2**22,), None, (65536,)),
        ((2048, 2048), "b", (32, 2048)),
        ((16384, 16384), "a", (16384, 16)),
    ],
)
def test_usual_tiles(shape, along, expected):
    axes = {name: np.linspace(0, 1, length) for name, length in zip("ab", shape, strict=False)}
    assert grid_for(Job.create("henon", axes, Settings(follow=along and "up", along=along))).tile_shape == expected


def test_long_runs_keep_small_tiles():
    axes = dict.fromkeys("ab", np.linspace(0, 1, 1024))
    assert grid_for(Job.create("henon", axes, Settings(steps=100_000))).tile_shape == (128, 128)


def test_bad_options_leave_nothing_behind(tmp_path):
    large = {name: np.linspace(0, 1, 10**5) for name in "bc"}
    for options, message in [
        ({"tile": 0}, "tile must be a whole number"),
        ({"tile": "big"}, "tile must be a whole number"),
        ({"tile": (2, 2, 2)}, "3 sizes.*2 axes"),
        ({"tile": 10**5, "axes": large}, "limit is 1 GiB"),
        ({"tile": 1, "axes": large}, "tiles; the limit"),
        ({"overwrite": "no"}, "True or False"),
        ({"storage_options": {"anon": True}}, "for a URL"),
        ({"threads": 0}, "threads"),
        ({"client": "somewhere"}, "distributed.Client"),
    ]:
        with pytest.raises(lm.LyapmapError, match=message):
            fear(tmp_path / "s", **options)
    assert not list(tmp_path.iterdir())
    with pytest.raises(lm.InputError, match="overwrite needs a store"):
        fear(overwrite=True)


@pytest.mark.parametrize("again", [lm.resume, fear, lambda store: fear(store, tile=2, threads=1)])
def test_only_missing_tiles_are_computed(store, written, again):
    before = files(store)
    records(store)[3].unlink()
    again(store)
    again(store)
    assert written == [(1, 1)] and files(store) == before


def test_verify_false_trusts_the_records(store, written):
    flip_a_bit(store / "mle" / "0.0")
    lm.resume(store, verify=False)
    assert written == []


UNEVEN = np.where(np.arange(11) == 3, 17, AXES["b"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steps": 201}, "steps: 200 there, 201 here"),
        ({"params": {"k": 1}}, "parameter k: 0.5 there, 1.0 here"),
        ({"initial": {"x": 0.5}}, "start of x: 0.9 there, 0.5 here"),
        ({"precision": "float32"}, "precision: float64 there, float32 here"),
        ({"early_exit": False}, "early_exit: True there, False here"),
        ({"zero_tolerance": 0}, "zero_tolerance: None there, 0.0 here"),
        ({"follow": "up"}, "follow: None there, up here"),
        ({"variables": ["mle"]}, "variables: mle mle_error .* there, mle here"),
        ({"axes": {"c": AXES["c"], "b": AXES["b"]}}, r"in the axes: b, c there, c, b here\."),
        ({"axes": AXES | {"b": [13, 25]}}, "axis b: 11 values from 13.0 to 25.0 there, 2 values"),
        ({"axes": AXES | {"b": UNEVEN}}, "value 3 of axis b: 16.6 there, 17.0 here"),
    ],
)
def test_another_sweep_is_never_mixed_in(store, change, message):
    before = files(store)
    with pytest.raises(lm.StoreError, match=f"{message}.*--overwrite"):
        fear(store, **change)
    assert files(store) == before


def test_models_are_compared_by_what_they_compute(store, written):
    model = lm.load_model("fear").to_dict()
    same = model | {"name": "mine", "description": "", "initial": {"x": "0.90", "y": 0.25}}
    lm.sweep(lm.Map(**same), AXES, params={"b": 1}, store=store, **QUICK)
    assert written == []
    with pytest.raises(lm.StoreError, match=r"formula for y: .* there, y/b/c here"):
        lm.sweep(lm.Map(**model | {"equations": model["equations"] | {"y": "y/b/c"}}), AXES, store=store, **QUICK)
    with pytest.raises(lm.StoreError, match="model: fear there, henon here"):
        lm.sweep("henon", {"a": [1]}, store=store)


def test_another_engine_revision_opens_but_does_not_continue(store, monkeypatch):
    records(store)[0].unlink()
    monkeypatch.setattr(revision, "ENGINE_REVISION", revision.ENGINE_REVISION + 1)
    assert_same(lm.open(store).isel(b=slice(4, None)), fear().isel(b=slice(4, None)))
    for attempt in (lm.resume, fear):
        with pytest.raises(lm.StoreError, match=r"engine revision.*--overwrite"):
            attempt(store)


def test_another_back_end_may_finish_a_store(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("lyapmap.kernels.cpu.backend.CpuBackend.name", "cuda")
        fear(tmp_path / "s")
    records(tmp_path / "s")[0].unlink()
    assert fear(tmp_path / "s").attrs["backend"] == "cuda"
    assert [json.loads(file.read_text())["backend"] for file in records(tmp_path / "s")[:2]] == ["cpu", "cuda"]


def test_overwrite_deletes_the_store_and_nothing_else(store, tmp_path):
    old = lm.open(store)
    (store / "notes.txt").write_text("mine")
    with pytest.raises(lm.InputError):
        fear(store, overwrite=True, threads=0)
    assert len(records(store)) == 6
    other = {"axes": {"k": [0, 1]}, "variables": ["lyapunov", "mean"]}
    fear(store, overwrite=True, **other)
    fear(tmp_path / "fresh", **other)
    assert files(store) == files(tmp_path / "fresh") | {"notes.txt": b"mine"}
    fear(store, overwrite=True, steps=100)
    with pytest.raises(lm.StoreError, match="replaced by another sweep"):
        old.load()


@pytest.mark.parametrize("overwrite", [False, True])
def test_other_things_are_never_replaced(tmp_path, overwrite):
    (tmp_path / "file").write_text("thesis")
    fear().to_zarr(tmp_path / "other.zarr", zarr_format=2)
    before = files(tmp_path)
    for path in (tmp_path, tmp_path / "file", tmp_path / "other.zarr"):
        with pytest.raises(lm.StoreError, match="not a lyapmap store"):
            fear(path, overwrite=overwrite)
    with pytest.raises(lm.StoreError, match="cannot write"):
        fear(tmp_path / "file" / "s", overwrite=overwrite)
    assert files(tmp_path) == before


def test_a_second_run_is_turned_away(store):
    with folder_at(store).writing():
        for attempt in (lm.resume, fear, lambda store: fear(store, overwrite=True)):
            with pytest.raises(lm.StoreError, match="another run is writing"):
                attempt(store)
        assert_same(lm.open(store), fear())


def test_a_file_url_is_a_local_store(store, tmp_path):
    fear(f"file://{(tmp_path / 'url').as_posix()}")
    assert files(tmp_path / "url") == files(store)


def test_a_store_at_a_url(store, written):
    memory, root = fsspec.filesystem("memory"), f"/{uuid.uuid4().hex}"
    url = f"memory://{root[1:]}"
    fear(url, steps=50)
    with pytest.raises(lm.StoreError, match="steps: 50 there"):
        fear(url)
    assert_same(fear(url, overwrite=True), fear())
    assert_same(xr.open_zarr(url), fear())
    written.clear()
    memory.rm(f"{root}/lyapmap-meta/tiles/0.1")
    memory.pipe(f"{root}/mle/2.0", b"damaged")
    lm.resume(url)
    assert written == [(0, 1), (2, 0)]
    assert {path.removeprefix(f"{root}/"): memory.cat(path) for path in memory.find(root)} == files(store)
    for taken in (f"{url}/mle", f"{url}/mle/0.0"):
        with pytest.raises(lm.StoreError, match="not a lyapmap store"):
            fear(taken, overwrite=True)
    memory.rm(root, recursive=True)


def test_without_locks_a_run_stops_when_its_store_is_replaced(monkeypatch):
    url, write = f"memory://{uuid.uuid4().hex}", Store.write_tile

    def replace_first(*arguments):
        monkeypatch.undo()
        fear(url, steps=50, overwrite=True)
        write(*arguments)

    monkeypatch.setattr(Store, "write_tile", replace_first)
    with pytest.raises(lm.StoreError, match="replaced by another sweep"):
        fear(url, threads=1)
    assert_same(lm.open(url), fear(steps=50))
