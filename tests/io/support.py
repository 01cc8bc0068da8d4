"""Small sweeps, and ways to look at a store's files, for the tests of stores."""

import numpy as np
import xarray as xr

import lyapmap as lm

AXES = {"b": np.linspace(13, 25, 11), "c": np.linspace(0.5, 1, 7)}
QUICK = {"steps": 200, "transient": 100, "backend": "cpu"}
# Every name here is a trap for some file system or format. x' = k x and α' = K α have the exponents ln k and ln K.
AWKWARD = lm.Map(
    {"x": "k*x + 0*(con + Period + end)", "α": "K*α + 0*λ"},
    params={"k": 0.5, "K": 0.25, "con": 0, "Period": 0, "end": 0, "λ": 0},
    initial={"x": 1, "α": 1},
    populations=True,
    name="=linear α",
)
AWKWARD_AXES = {"k": [0.5, 0.6, 0.7], "K": [0.1, 0.2], "con": [1.0], "Period": [2.0], "end": [3.0], "λ": [4.0, 5.0]}


def fear(store=None, axes=AXES, **options):
    return lm.sweep("fear", axes, store=store, **{**QUICK, "tile": 4, **options})


def files(path):
    """Every file's content, but for the lock, which some systems delete and others keep."""
    return {
        file.relative_to(path).as_posix(): file.read_bytes()
        for file in path.rglob("*")
        if file.is_file() and file.name != "lock"
    }


def records(path):
    return sorted((path / "lyapmap-meta" / "tiles").glob("*"))


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


def assert_same(actual, expected):
    """Values, attributes and types."""
    xr.testing.assert_identical(actual, expected)
    for name in expected.data_vars:
        assert actual[name].dtype == expected[name].dtype, name
