"""Runs the python and sh blocks of each page, in order, in an empty folder.

A toml block that begins with a comment such as `# ricker.toml` is saved under that name first.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import lyapmap as lm
from lyapmap.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def check_no_warning(command, output):
    """The commands print an InputWarning, where in a python block pytest makes it an error."""
    assert not re.search("^Warning: ", output, re.MULTILINE), f"{command}\n{output}"


def run_shell(code):
    lines = code.replace("\\\n", " ").splitlines()
    if all(line.startswith("lyapmap ") and not re.search(r"[|>&]", line) for line in lines):
        for line in lines:  # in this process, which saves a few seconds of imports for each
            result = CliRunner().invoke(main, shlex.split(line, comments=True)[1:], catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
            check_no_warning(line, result.output)
    elif os.name == "nt":
        pytest.skip("this page has an example for a POSIX shell")
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        result = subprocess.run(["bash", "-ec", code], env={**os.environ, "PATH": path}, capture_output=True, text=True)
        assert result.returncode == 0, f"{code}\n{result.stderr}"
        check_no_warning(code, result.stderr)


def test_an_example_with_a_slip_fails():
    with pytest.raises(AssertionError, match="Warning: "):
        run_shell("lyapmap sweep logistic r=2.5:0.4:4 --steps 10")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "docs"}
    for language, code in blocks(page):
        if language == "python":
            exec(code, namespace)
        elif language == "sh":
            run_shell(code)
        elif named := re.match(r"# (\w+\.toml)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
            lm.load_model(named[1])


def test_links_lead_somewhere_and_every_page_is_listed():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all(f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8") for page in PAGES[1:])


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in lm.__all__ if f"lm.{name}" not in reference] == []
    assert [name for name in main.commands if f"`{name} " not in reference and f"`{name}`" not in reference] == []
