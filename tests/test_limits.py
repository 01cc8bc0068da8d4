"""The cores that a container or a batch system grants, and compiling on a machine that is shared."""

import os
import signal
import subprocess
import sys
import threading

import pytest

from lyapmap import limits
from lyapmap.kernels import compiling
from lyapmap.kernels.backend import Cancelled, Signals
from lyapmap.kernels.cache import cached


@pytest.fixture
def host(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(128), raising=False)
    monkeypatch.setattr(limits, "_OWN_PROCESS", tmp_path)
    for name in limits._GRANTED_CORES:
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "job" / "task").mkdir(parents=True)
    return tmp_path


@pytest.mark.parametrize(
    ("membership", "kind", "files", "threads"),
    [
        ("0::", "cgroup2", {"cpu.max": "250000 100000\n"}, 3),
        ("0::", "cgroup2", {"cpu.max": "max 100000\n"}, 128),
        ("3:cpu,cpuacct:", "cgroup", {"cpu.cfs_quota_us": "50000\n", "cpu.cfs_period_us": "100000\n"}, 1),
        ("3:cpu,cpuacct:", "cgroup", {"cpu.cfs_quota_us": "-1\n", "cpu.cfs_period_us": "100000\n"}, 128),
    ],
)
def test_a_quota_above_the_process_limits_the_threads(host, membership, kind, files, threads):
    (host / "cgroup").write_text(f"{membership}/job/task\n")
    (host / "mountinfo").write_text(f"1 2 0:3 / {host} rw - {kind} cgroup rw\n")
    for name, text in files.items():
        (host / "job" / name).write_text(text)
    assert limits.available_threads() == threads


@pytest.mark.parametrize(("value", "threads"), [("4", 4), ("400", 128), ("0", 128), ("4(x2)", 128)])
def test_so_does_what_a_scheduler_grants(host, monkeypatch, value, threads):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", value)
    assert limits.available_threads() == threads


def test_a_cached_file_under_the_name_of_another_is_not_believed(monkeypatch, tmp_path):
    monkeypatch.setenv("LYAPMAP_CACHE", str(tmp_path))
    for name in (b"a", b"b"):
        cached(name, ".o", lambda name=name: name)
    first, second = tmp_path.iterdir()
    contents = first.read_bytes(), second.read_bytes()
    first.write_bytes(contents[1]), second.write_bytes(contents[0])
    assert [cached(name, ".o", lambda name=name: name) for name in (b"a", b"b")] == [b"a", b"b"]


def test_long_compiling_says_so_and_a_cancelled_run_does_not_wait_for_it(monkeypatch, caplog):
    monkeypatch.setattr(compiling, "_NOTICE_AFTER", 0)
    monkeypatch.setattr(compiling, "announced", compiling._Spell().step)
    signals, may_end = Signals(), threading.Event()
    monkeypatch.setattr(caplog.handler, "emit", lambda record: "Compiling" in record.msg and signals.cancel())
    with caplog.at_level("INFO", "lyapmap"), pytest.raises(Cancelled):
        compiling.in_background(lambda: may_end.wait(30), signals.check)
    may_end.set()


@pytest.mark.skipif(os.name == "nt", reason="no such signal")
def test_a_signal_during_a_write_leaves_the_old_file_and_no_other(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    script = """
import signal, sys
from lyapmap.io.files import whole_file
with whole_file(sys.argv[1], True) as partial:
    partial.write_text("new")
    signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], check=False).returncode == -signal.SIGTERM
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "old"}
