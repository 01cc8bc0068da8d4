import hashlib
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import lyapmap as lm
from lyapmap.io.grid import slabs
from tests.io.support import AWKWARD, AWKWARD_AXES, QUICK, assert_same, fear, files, flip_a_bit, records


@pytest.fixture
def store(tmp_path):
    fear(tmp_path / "s.zarr")
    return tmp_path / "s.zarr"


@pytest.fixture(scope="module")
def lazy_and_whole(tmp_path_factory):
    return fear(tmp_path_factory.mktemp("stores") / "s.zarr"), fear()


def edit_json(file, **changes):
    file.write_text(json.dumps(json.loads(file.read_bytes()) | changes))


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_both_readers_give_the_in_memory_dataset(tmp_path, precision):
    expected = fear(precision=precision)
    assert_same(fear(tmp_path / "s", precision=precision), expected)
    assert_same(lm.open(tmp_path / "s"), expected)
    for options in ({}, {"chunks": None}, {"consolidated": False}):
        assert_same(xr.open_zarr(tmp_path / "s", **options), expected)


@pytest.mark.parametrize("count", [0, 1, 3, 6])
def test_any_number_of_axes(tmp_path, count):
    axes = dict(
        list({"a": [0, 0.1, 0.2], "b": [14, 20], "c": [0.6], "k": [0, 1], "x": [1], "y": [1, 2]}.items())[:count]
    )
    expected = fear(axes=axes)
    assert_same(fear(tmp_path / "s", axes, tile=2), expected)
    assert_same(xr.open_zarr(tmp_path / "s"), expected)


def test_awkward_names_survive_every_file_system(tmp_path):
    dataset = lm.sweep(AWKWARD, AWKWARD_AXES, store=tmp_path / "s", **QUICK)
    names = [path.name.casefold() for path in (tmp_path / "s").iterdir()]
    assert len(set(names)) == len(names) and "con" not in names
    assert_same(dataset, lm.sweep(AWKWARD, AWKWARD_AXES, **QUICK))
    plain = xr.open_zarr(tmp_path / "s")
    assert plain.mle.dims == tuple(AWKWARD_AXES)
    assert plain["variable"].values.tolist() == ["x", "α"]
    folders = {"K": "axis-1", "con": "axis-2", "Period": "axis-3"}
    named = plain.assign_coords({axis: plain[folder].values for axis, folder in folders.items()})
    assert_same(named.drop_vars(folders.values()), dataset)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_lazy_indexing_is_numpy_indexing(lazy_and_whole, data):
    lazy, whole = lazy_and_whole

    def indexer(length):
        position = st.integers(-length, length - 1)
        strided = st.builds(slice, st.integers(0, length), st.integers(0, length), st.integers(1, 5))
        return position | strided | st.lists(position, min_size=1, max_size=5) | st.just(slice(None, None, -2))

    key = {name: data.draw(indexer(length)) for name, length in whole["mean"].sizes.items()}
    xr.testing.assert_identical(lazy["mean"].isel(key), whole["mean"].isel(key))


def test_a_lazy_dataset_can_be_chunked_pickled_and_copied(lazy_and_whole, tmp_path):
    lazy, whole = lazy_and_whole
    assert_same(pickle.loads(pickle.dumps(lazy)).chunk(b=4).compute(), whole)
    lazy.copy().to_zarr(tmp_path / "copy", zarr_format=2)
    assert_same(xr.open_zarr(tmp_path / "copy"), whole)


@pytest.mark.parametrize("most", [1, 2, 7, 20, 59, 60, 1000])
def test_slabs_follow_each_other(most):
    array = np.arange(60).reshape(3, 4, 5)
    parts = [array[region].ravel() for region in slabs(array.shape, most)]
    assert max(map(len, parts)) <= most
    assert np.concatenate(parts).tolist() == list(range(60))


OPEN_WITHOUT_DASK = """
import sys
from importlib.machinery import PathFinder

find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name == "dask" else find(name, *rest)
import lyapmap as lm

print(float(lm.open(sys.argv[1]).mle[0, 0]))
assert not {"dask", "numba", "lyapmap.kernels"} & set(sys.modules)
"""


def test_opening_is_lazy_and_needs_neither_dask_nor_the_engine(store):
    flip_a_bit(store / "mle" / "2.1")
    result = subprocess.run([sys.executable, "-c", OPEN_WITHOUT_DASK, store], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert float(result.stdout) == fear().mle[0, 0]


def test_a_tile_without_its_record_is_pending_whatever_chunks_it_has(store):
    records(store)[0].unlink()
    for name in ("spectrum_class", "period", "extinct", "final"):
        (store / name / ("0.0" if name in ("spectrum_class", "period") else "0.0.0")).unlink()
    dataset, corner = lm.open(store), {"b": slice(4), "c": slice(4)}
    for name, values in dataset.isel(corner).data_vars.items():
        assert (values.isnull() if values.dtype.kind == "f" else values == 0).all(), name
    assert_same(dataset.isel(b=slice(4, None)), fear().isel(b=slice(4, None)))
    plain = xr.open_zarr(store).isel(corner).compute()
    assert plain.spectrum_class.dtype == np.int8 and not plain.spectrum_class.any()
    assert plain.extinct.dtype == bool and not plain.extinct.any() and plain.final.isnull().all()


DAMAGE = {
    "flipped": flip_a_bit,
    "empty": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "deleted": lambda file: file.unlink(),
    "swapped": lambda file: file.write_bytes(file.with_name("0.0").read_bytes()),
    "larger": lambda file: file.write_bytes((file.parent.parent / "mean" / "0.0.0").read_bytes()),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_chunk_is_named_and_computed_again(store, kind, caplog):
    before = files(store)
    DAMAGE[kind](store / "mle" / "1.0")
    with pytest.raises(lm.StoreError, match=r"chunk mle/1\.0 in .* damaged.*lyapmap resume"):
        lm.open(store).load()
    lm.resume(store)
    assert "mle/1.0" in caplog.text
    assert files(store) == before


def test_zarr_notices_a_flipped_bit_too(store):
    flip_a_bit(store / "mle" / "1.0")
    with pytest.raises(RuntimeError, match="Zstd"):
        xr.open_zarr(store).load()


def test_records_coordinates_and_metadata_are_mended(store):
    before = files(store)
    records(store)[1].write_text("{")
    flip_a_bit(store / "b" / "0")
    (store / ".zmetadata").unlink()
    (store / "mle" / ".zarray").write_bytes(b"")
    with pytest.raises(lm.StoreError, match=r"record lyapmap-meta/tiles/0\.1"):
        lm.open(store).load()
    lm.resume(store)
    assert files(store) == before


def test_attributes_added_with_zarr_outlive_a_resume(store):
    zarr.open_group(store).attrs["note"] = "mine"
    lm.resume(store)
    assert zarr.open_group(store, use_consolidated=False).attrs["note"] == "mine"


def test_a_newer_format_is_refused_and_left_alone(store):
    edit_json(store / "lyapmap-meta" / "store.json", format_version=2)
    before = files(store)
    for attempt in (lm.open, lm.resume, fear):
        with pytest.raises(lm.StoreError, match=r"store format 2.*Upgrade"):
            attempt(store)
    assert files(store) == before


@pytest.mark.parametrize("name", ["store.json", "layout.json"])
@pytest.mark.parametrize("kind", ["empty", "cut", "deleted"])
def test_a_store_that_lost_its_description_is_not_taken_for_empty(store, name, kind):
    DAMAGE[kind](store / "lyapmap-meta" / name)
    for attempt in (lm.open, fear):
        with pytest.raises(lm.StoreError, match=f"{name} in .*--overwrite"):
            attempt(store)
    assert_same(fear(store, overwrite=True), fear())


class _Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return type(self.path).touch, (self.path,)


def test_codecs_named_by_a_store_are_never_run(store, tmp_path):
    consolidated = json.loads((store / ".zmetadata").read_bytes())
    for name in ("b", "mle"):
        changes = {"filters": [{"id": "pickle"}], "compressor": None, "dtype": "|O"}
        edit_json(store / name / ".zarray", **changes)
        consolidated["metadata"][f"{name}/.zarray"] |= changes
    (store / ".zmetadata").write_text(json.dumps(consolidated))
    for chunk in ("b/0", "mle/0.0"):
        (store / chunk).write_bytes(pickle.dumps(_Touch(tmp_path / "ran")))
    with pytest.raises(lm.StoreError, match=r"mle/0\.0"):
        lm.open(store).load()
    assert_same(lm.resume(store), fear())
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"mle": {', '"../mle": {', "name"),
        ('"mle": {', '"memory://mle": {', "name"),
        ('"<f8"', '"|O"', "type"),
        ('"tile_shape": [4, 4]', '"tile_shape": [4, 4000000000]', "tiles"),
    ],
)
def test_a_crafted_layout_is_refused(store, old, new, cause):
    layout = store / "lyapmap-meta" / "layout.json"
    layout.write_bytes(layout.read_bytes().replace(old.encode(), new.encode()))
    edit_json(layout.with_name("store.json"), layout_sha256=hashlib.sha256(layout.read_bytes()).hexdigest())
    with pytest.raises(lm.StoreError, match=f"layout.json .* damaged .*{cause}"):
        lm.open(store)


def test_what_is_not_a_store(tmp_path, store):
    (tmp_path / "file").write_text("x")
    xr.open_zarr(store).drop_encoding().to_zarr(tmp_path / "copy", zarr_format=2)
    for path, message in [("none", "there is no store"), ("file", "is a file"), ("copy", "not a lyapmap store")]:
        with pytest.raises(lm.StoreError, match=message):
            lm.open(tmp_path / path)
    for location, message in [(3, "path or a URL"), ("", "not a path"), ("nosuchscheme://s", "not known")]:
        with pytest.raises(lm.StoreError, match=message):
            lm.open(location)
