import zipfile

import pytest
from click.testing import CliRunner

import lyapmap as lm
from lyapmap.cli.assignments import read_assignments
from lyapmap.cli.main import main


def axis(text):
    return read_assignments("logistic", [f"r={text}"]).axes()["r"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2.5:0.01:4", "2.5:4:151"),
        ("2.5:0.5:4", "2.5:4:4"),
        ("2.5:0.4:4", "2.5:3.7:4"),
        ("13:0.1:25", "13:25:121"),
        ("0:0.01:4", "0:4:401"),
        ("-2:0.1:2", "-2:2:41"),
        ("4:-0.01:2", "4:2:201"),
    ],
)
def test_a_matlab_range_keeps_its_reading_and_gets_both_meanings(typed, meant):
    with pytest.warns(lm.InputWarning, match=f"write r={meant}. .* write r={typed}:lin"):
        values = axis(typed)
    assert [values[0], values[-1], len(values)] == [float(part) for part in typed.split(":")]
    assert axis(f"{typed}:lin").tolist() == values.tolist()


@pytest.mark.parametrize("typed", ["13:25:1024", "1:0.5:64", "0:0.1:50", "0:1:3", "4:2.5:100", "0.5:1:4", "1:0.01:256"])
def test_an_ordinary_range_has_no_warning(typed):
    assert len(axis(typed)) == int(typed.split(":")[2])


@pytest.mark.parametrize(
    ("typed", "meant"), [("0:0.1:1", "0:1:11"), ("2.5:0.01:3.9", "2.5:3.9:141"), ("1:1:4", "1:4:4")]
)
def test_a_refused_matlab_range_is_translated(typed, meant):
    with pytest.raises(lm.InputError, match=f"start:step:stop write r={meant}"):
        axis(typed)


def test_a_command_prints_a_warning_as_one_plain_line():
    result = CliRunner().invoke(main, ["stability", "logistic", "r=2.5:0.01:4"])
    (line,) = result.stderr.splitlines()
    assert result.exit_code == 0 and line.startswith("Warning: r=2.5:0.01:4 is read as")


def test_a_zipped_store_is_told_to_be_unzipped(tmp_path):
    zipfile.ZipFile(tmp_path / "z.zip", "w").close()
    result = CliRunner().invoke(main, ["info", str(tmp_path / "z.zip")])
    assert result.exit_code == 1 and "Unzip it" in result.stderr
