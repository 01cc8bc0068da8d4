import csv
import errno
import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import lyapmap as lm
from lyapmap.io.formats import arrays, table
from lyapmap.io.formats.names import respelled
from tests.io.support import AWKWARD, AWKWARD_AXES, QUICK, fear, flip_a_bit, records

ENDINGS = [".nc", ".npz", ".mat", ".csv"]


@pytest.fixture
def store(tmp_path, monkeypatch):
    for module in (arrays, table):
        monkeypatch.setattr(module, "SLAB_BYTES", 400)  # so that streaming takes many slabs
    fear(tmp_path / "s.zarr")
    return tmp_path / "s.zarr"


@pytest.fixture
def without_h5netcdf(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5netcdf", None)


@pytest.fixture(scope="module")
def awkward():
    return lm.sweep(AWKWARD, AWKWARD_AXES, **QUICK)


def huge(cells):
    return xr.Dataset({"mle": (("a", "b"), np.broadcast_to(0.5, (cells, cells)))})


def check_netcdf(path, engine, expected):
    with xr.open_dataset(path, engine=engine) as actual:
        xr.testing.assert_equal(actual, expected)
        assert actual.attrs == expected.attrs
        assert all(actual[name].dtype == expected[name].dtype for name in expected.data_vars)
        assert actual.spectrum_class.flag_values.dtype == np.int8


def test_netcdf_4(store, tmp_path, awkward):
    check_netcdf(lm.export(store, tmp_path / "a.nc"), "h5netcdf", fear())
    check_netcdf(lm.export(awkward, tmp_path / "b.nc"), "h5netcdf", awkward)
    point = fear().isel(b=0, c=0)
    check_netcdf(lm.export(point, tmp_path / "c.nc"), "h5netcdf", point)


def test_netcdf_3_with_the_default_dependencies(store, tmp_path, awkward, without_h5netcdf):
    check_netcdf(lm.export(store, tmp_path / "a.nc"), "scipy", fear())
    long = awkward.assign_attrs(steps=10**12)
    check_netcdf(lm.export(long, tmp_path / "b.nc"), "scipy", long.rename({"λ": "lambda"}))
    assert long["λ"].attrs == {} and isinstance(long.spectrum_class.flag_values, list)


def test_numpy(store, tmp_path):
    expected = fear()
    with np.load(lm.export(store, tmp_path / "a.npz"), allow_pickle=False) as file:
        for name, variable in expected.variables.items():
            np.testing.assert_array_equal(file[name], variable.values, strict=name != "variable")
        attributes = json.loads(file["attributes"].item())
    assert attributes["steps"] == 200 and attributes["variables"]["mean"]["dimensions"] == ["b", "c", "variable"]


def test_matlab(store, tmp_path, awkward):
    file = scipy.io.loadmat(lm.export(store, tmp_path / "a.mat"), squeeze_me=True, mat_dtype=True)
    for name, variable in fear().variables.items():
        np.testing.assert_array_equal(file[name], variable.values, strict=name != "variable")
    file = scipy.io.loadmat(lm.export(awkward, tmp_path / "b.mat"), squeeze_me=True)
    assert (file["lambda"].tolist(), file["end_"], file["variable"].tolist()) == ([4, 5], 3, ["x", "alpha"])
    assert json.loads(file["attributes"])["model_name"] == "=linear α"


def test_respelled_names_stay_distinct():
    assert respelled(["α", "alpha", "Ω", "_a", "é", "e"]) == {
        **{"α": "alpha_", "alpha": "alpha", "Ω": "Omega", "_a": "x_a", "é": "e_", "e": "e"}
    }


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_csv_reads_back_exactly(store, tmp_path, precision):
    expected = fear(store, precision=precision, overwrite=True).load()
    rows = np.genfromtxt(lm.export(store, tmp_path / "a.csv"), None, delimiter=",", names=True).view(np.recarray)
    np.testing.assert_array_equal(rows.b, np.repeat(expected.b.values, 7))
    np.testing.assert_array_equal(rows.c, np.tile(expected.c.values, 11))
    np.testing.assert_array_equal(rows.lyapunov_2.astype(precision), expected.lyapunov.values[..., 1].ravel())
    np.testing.assert_array_equal(rows.extinct_y, expected.extinct.values[..., 1].ravel())
    np.testing.assert_array_equal(rows.doubtful, expected.doubtful.values.ravel())
    for column, values in [
        (rows.invasion_rate_y, expected.invasion_rate),
        (rows.lyapunov_error_2, expected.lyapunov_error),
    ]:
        np.testing.assert_array_equal(column.astype(precision), values.values[..., 1].ravel())
    names = np.array(expected.spectrum_class.flag_meanings.split())
    assert rows.spectrum_class.tolist() == names[expected.spectrum_class.values.ravel()].tolist()


def test_csv_of_greek_names_and_of_one_orbit(tmp_path, awkward):
    path = lm.export(awkward, tmp_path / "a.csv", variables="final")
    assert path.read_bytes().startswith("\ufeffk,K,con,Period,end,λ,final_x,final_α\n".encode())
    path = lm.export(fear(axes={}), tmp_path / "b.csv", variables=["mle"])
    assert path.read_text().split() == ["mle", repr(float(fear(axes={}).mle))]


def test_csv_text_is_never_a_formula(tmp_path):
    dataset = xr.Dataset({"=A1": ("n", ["=1+1", "@x", " -2+3", "plain"]), "value": ("n", [-1.5, 0, 1, 2])})
    with lm.export(dataset, tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert [row[1] for row in rows] == ["'=A1", "'=1+1", "'@x", "' -2+3", "plain"]
    assert rows[1][2] == "-1.5"


def test_an_unfinished_store_exports_as_pending(store, tmp_path):
    records(store)[0].unlink()
    rows = pd.read_csv(lm.export(store, tmp_path / "a.csv"))
    assert (rows.spectrum_class == "pending").sum() == 16 and rows.mle[rows.spectrum_class == "pending"].isna().all()


@pytest.mark.parametrize("ending", [".npz", ".nc"])
def test_streaming_holds_only_a_slab(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(arrays, "SLAB_BYTES", 2**18)
    lm.export(huge(2), tmp_path / f"first{ending}")  # imports
    tracemalloc.start()
    path = lm.export(huge(1024), tmp_path / f"a{ending}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**21 and path.stat().st_size > 2**23


def test_formats_that_cannot_stream_refuse_what_is_too_large(tmp_path, without_h5netcdf):
    for name, advice in [("a.mat", r"2 GiB.*\.npz"), ("a.nc", "pip install 'h5netcdf")]:
        with pytest.raises(lm.InputError, match=advice):
            lm.export(huge(100_000), tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_failed_export_leaves_the_old_file_and_nothing_else(store, tmp_path, ending):
    target = tmp_path / f"a{ending}"
    target.write_text("thesis")
    with pytest.raises(lm.StoreError, match=r"exists.*--overwrite"):
        lm.export(store, target)
    flip_a_bit(store / "final" / "2.1.0")
    with pytest.raises(lm.StoreError, match=r"final/2\.1\.0"):
        lm.export(store, target, overwrite=True)
    assert target.read_text() == "thesis" and len(list(tmp_path.iterdir())) == 2
    lm.export(store, target, overwrite=True, variables=["mle"])
    assert target.stat().st_size > 600


def test_a_full_disk_is_explained(store, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array_header_1_0", full)
    with pytest.raises(lm.StoreError, match="disk is full"):
        lm.export(store, tmp_path / "a.npz")
    assert list(tmp_path.iterdir()) == [store]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_failed_write_of_netcdf_does_not_crash_the_process(tmp_path):
    program = """
import resource, signal, sys, numpy, xarray, h5netcdf, lyapmap
export, dataset = lyapmap.export, xarray.Dataset({"x": ("step", numpy.zeros(5000))}, {"step": range(5000)})
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192))
try:
    export(dataset, sys.argv[1])
except lyapmap.StoreError as error:
    print(error)
"""
    result = subprocess.run([sys.executable, "-Bc", program, tmp_path / "a.nc"], capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"") and b"cannot write" in result.stdout
    assert not list(tmp_path.iterdir())


def test_bad_requests(store, tmp_path):
    (tmp_path / "folder.nc").mkdir()
    for name, options, message in [
        ("a.xlsx", {}, "end its name in"),
        ("missing/a.nc", {}, "no folder"),
        ("folder.nc", {"overwrite": True}, "not a file"),
        ("a.nc", {"variables": ["mel"]}, "did you mean 'mle'"),
        ("a.nc", {"variables": []}, "nothing to export"),
    ]:
        with pytest.raises(lm.LyapmapError, match=message):
            lm.export(store, tmp_path / name, **options)
