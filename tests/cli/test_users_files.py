"""What is the user's is never lost, and every output that is named is written."""

import dataclasses
import json
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.backends.backend_pdf import PdfPages
from PIL import Image
from scipy.io import loadmat

import lyapmap as lm
from lyapmap.cli.main import main
from lyapmap.io.stores.folders import LocalFolder
from lyapmap.sweeps.settings import Settings

SWEEP = "sweep henon a=1:1.4:4 b=0.1:0.3:3 --steps 64 -o h.zarr"


def run(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def two_pages(path):
    with PdfPages(path) as pages:
        for _ in range(2):
            pages.savefig(plt.figure())


FOREIGN = {
    "pages.pdf": two_pages,
    "scan.pdf": lambda path: Image.new("RGB", (9, 9)).save(path),
    "photo.png": lambda path: Image.new("RGB", (9, 9)).save(path),
    "scan.tiff": lambda path: Image.new("RGB", (9, 9)).save(path),
    "drawing.svg": lambda path: Path(path).write_text('<svg xmlns="http://www.w3.org/2000/svg"/>'),
    "drawing.eps": lambda path: Path(path).write_text("%!PS-Adobe-3.0 EPSF-3.0\n%%Creator: cairo\n"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_picture_replaces_only_its_like_unless_it_is_told_to(name):
    run(SWEEP)
    FOREIGN[name](name)
    before = Path(name).read_bytes()
    assert "--overwrite" in run(f"plot h.zarr mle -o {name}", 1) and Path(name).read_bytes() == before
    run(f"plot h.zarr mle -o {name} --overwrite --dpi 30")
    run(f"plot h.zarr mle -o {name} --dpi 30")
    assert Path(name).read_bytes() != before


def test_every_output_that_is_named_is_written():
    run(f"{SWEEP} --plot a.png --plot b.png --dpi 30")
    run("plot h.zarr mle --pixels -o c.png -o d.png")
    run("export h.zarr -o e.csv -o f.npz")
    run("discretize lorenz -o g.toml -o i.toml")
    assert sorted(path.stem for path in Path().iterdir()) == list("abcdefghi")
    assert "one store" in run(f"{SWEEP} -o other.zarr", 2)


@pytest.mark.skipif(os.name == "nt", reason="links and modes are those of POSIX")
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_file_is_written_through_a_link_and_keeps_its_mode(link):
    Path("real.csv").write_text("old" * 1000)
    Path("real.csv").chmod(0o600)
    link("real.csv", "t.csv")
    run("fixed-points henon -o t.csv --overwrite")
    assert Path("real.csv").read_text().startswith("number,") and "old" not in Path("t.csv").read_text()
    assert Path("t.csv").samefile("real.csv") and Path("real.csv").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("some", "none"),
    [
        ("bifurcations henon a=0:1", "bifurcations henon a=0:0.1"),
        ("fixed-points henon", "fixed-points henon a=-5"),
        ("curves henon a=0:1 b=0.2:0.3", "curves henon a=0:0.1 b=0.2:0.3"),
    ],
)
def test_a_search_that_finds_nothing_leaves_only_the_header(some, none):
    outputs = "--overwrite " + " ".join(f"-o t.{ending}" for ending in ("csv", "tex", "npz", "mat", "nc"))
    run(f"{some} {outputs}")
    header = Path("t.csv").read_text().splitlines()[0]
    run(f"{none} {outputs}")
    assert Path("t.csv").read_text().splitlines() == [header] and Path("t.tex").read_text().count(r"\\") == 1
    assert np.load("t.npz")["kind"].size == loadmat("t.mat")["kind"].size == xr.load_dataset("t.nc")["kind"].size == 0


@pytest.mark.filterwarnings("ignore:Object at")
def test_overwriting_a_store_keeps_the_users_files_and_refuses_to_orphan_an_array():
    run(SWEEP)
    notes = [Path("h.zarr", name) for name in ("mle/notes.txt", "share/mine.txt", "share/1", "a/0.txt")]
    for path in notes:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    run(f"{SWEEP} --overwrite --transient 9")
    assert [path.read_text() for path in notes] == ["mine"] * 4
    xr.Dataset({"yield": (("a", "b"), np.ones((4, 3)))}).to_zarr("h.zarr", mode="a")
    assert "holds yield" in run(f"{SWEEP} --overwrite", 1) and lm.open("h.zarr").mle.notnull().any()


def test_a_store_is_read_where_folders_cannot_be_listed(monkeypatch):
    run(SWEEP)
    monkeypatch.setattr(LocalFolder, "children", lambda self, key="": [])
    assert "100" in run("info h.zarr --verify")


PENDULUM = {
    "equations": {"th": "v", "v": "I - g*v - sin(th)"},
    "definitions": {"g": "0.5"},
    "params": {"I": 1.2, "u": 1},
}
PENDULUM |= {"initial": {"th": 0.1, "v": 0}, "flow": {"step": 0.05}}
OTHER_MODELS = {
    "equations": {"equations": {"th": "v", "v": "I - g*v - sin(2*th)"}},
    "definitions": {"definitions": {"g": "0.6"}},
    "params": {"params": {"I": 1.2, "u": 2}},
    "initial": {"initial": {"th": 0.2, "v": 0}},
    "populations": {"populations": True},
    "step": {"flow": {"step": 0.04}},
    "angles": {"flow": {"step": 0.05, "angles": {"th": "2*pi"}}},
}
OTHER_SETTINGS = {"transient": 11, "steps": 65, "precision": "mixed", "early_exit": False, "zero_tolerance": 0.1}
OTHER_SETTINGS |= {"follow": "up", "max_steps": 999, "finite_time": True, "maxima_of": "v", "maxima_above": 0.5}


@pytest.mark.filterwarnings("ignore::lyapmap.InputWarning")
def test_a_store_notices_a_change_of_any_field():
    def sweep(changes, **settings):
        model = lm.Flow.from_dict(PENDULUM | changes)
        return lm.sweep(model, {"I": [1.2, 1.3]}, store="p.zarr", **{"transient": 10, "steps": 64} | settings)

    sweep({})
    sweep({"name": "other", "description": "words", "labels": {"I": "current"}})
    assert {*OTHER_SETTINGS, "along", "time_step", "given"} == {field.name for field in dataclasses.fields(Settings)}
    for changes, settings in [
        *((one, {}) for one in OTHER_MODELS.values()),
        *(({}, dict([one])) for one in OTHER_SETTINGS.items()),
    ]:
        with pytest.raises(lm.StoreError, match="holds another sweep"):
            sweep(changes, **settings)


def test_a_field_that_is_added_to_a_model_counts_by_itself(monkeypatch):
    run(SWEEP)
    plain = lm.Map.to_dict
    values = iter(range(99))
    monkeypatch.setattr(lm.Map, "to_dict", lambda self: plain(self) | {"novelty": next(values)})
    assert "novelty" in run(SWEEP, 1)


def test_a_matlab_file_spells_greek_names_alike_everywhere():
    lm.export(lm.sweep(lm.Map({"ξ": "α*ξ"}, {"α": 0.5}, {"ξ": 1}), {"α": [0.1, 0.2]}, steps=64), "g.mat")
    content = loadmat("g.mat", squeeze_me=True)
    assert content["variable"] == "xi" and json.loads(content["attributes"])["variables"]["mle"]["dimensions"] == [
        "alpha"
    ]


def test_a_jacobian_names_the_terms_that_would_grow_without_bound():
    chain = {f"d{k}": f"sin(d{k - 1}) + d{k - 1}*cos(d{k - 1})" for k in range(1, 25)}
    Path("m.toml").write_text(lm.Map({"x": "d24"}, initial={"x": 1}, definitions={"d0": "x", **chain}).to_toml())
    output = run("models m.toml --jacobian")
    assert "where T1 =" in output and len(output) < 30_000


def test_the_unsigned_pixels_of_an_earlier_release_are_still_replaced():
    run(SWEEP)
    old = Image.new("P", (4, 3))
    old.putpalette(bytes.fromhex("0072b2 4a3521 a9a9a9 e4dcf1"))
    old.save("p.png")
    run("plot h.zarr mle --pixels -o p.png")
    with Image.open("p.png") as new:
        assert new.info["Software"] == "lyapmap"
