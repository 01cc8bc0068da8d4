import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import lyapmap as lm
from tests.io.support import fear, files, records

FEW = {"variables": ["lyapunov", "spectrum_class", "mean"], "tile": (6, 7), "threads": 1}


def moments_of(run, store, monkeypatch):
    """Copies of the store from just before each change to it: all that kill -9 could leave."""
    copies, copying = [], []

    def watched(function):
        def call(*arguments, **options):
            if not copying and store.exists():
                copying.append(True)
                copies.append(
                    shutil.copytree(store, store.with_name(f"moment{len(copies)}"), ignore=lambda *_: ["lock"])
                )
                copying.clear()
            return function(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        run()
    return copies


def check_done_or_pending(dataset, whole):
    done = dataset.spectrum_class != 0
    xr.testing.assert_equal(dataset.where(done), whole.where(done))
    assert dataset["mean"].where(~done).isnull().all()


def test_death_at_any_moment_of_a_new_store(tmp_path, monkeypatch):
    store, whole = tmp_path / "s", fear(**FEW)
    moments = moments_of(lambda: fear(store, **FEW), store, monkeypatch)
    assert len(moments) > 25
    for moment in moments:
        if (moment / "lyapmap-meta" / "store.json").exists():
            check_done_or_pending(lm.open(moment), whole)
            lm.resume(moment)
        else:
            with pytest.raises(lm.StoreError, match="Run the sweep again"):
                lm.resume(moment)
            fear(moment, **FEW)
        assert files(moment) == files(store)


def test_death_at_any_moment_of_an_overwrite(tmp_path, monkeypatch):
    store, new = tmp_path / "s", {"variables": ["lyapunov", "mean"], "axes": {}}
    old = fear(store, **FEW).load()
    moments = moments_of(lambda: fear(store, overwrite=True, **new), store, monkeypatch)
    assert len(moments) > 25
    for moment in moments:
        if (moment / "lyapmap-meta" / "store.json").exists() and "b" in (dataset := lm.open(moment)).dims:
            check_done_or_pending(dataset, old)
        fear(moment, overwrite=True, **new)
        assert files(moment) == files(store)


@pytest.mark.parametrize("room", [0, 1, 5, 21, 24])
def test_a_full_disk(tmp_path, monkeypatch, room):
    replace, calls = os.replace, iter(range(1000))

    def filling(source, target):
        if next(calls) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    fear(tmp_path / "whole", **FEW)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", filling)
        with pytest.raises(lm.StoreError, match="disk is full" + (".*lyapmap resume" if room > 1 else "")):
            fear(tmp_path / "s", **FEW)
    fear(tmp_path / "s", **FEW)
    assert files(tmp_path / "s") == files(tmp_path / "whole")


SLOW = {"axes": {"b": np.linspace(13, 25, 96), "c": np.linspace(0.5, 1, 96)}, "steps": 8000, "tile": 12}


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    store = tmp_path_factory.mktemp("stores") / "whole"
    fear(store, early_exit=False, **SLOW)
    return files(store)


def start(store):
    command = "sweep fear b=13:25:96 c=0.5:1:96 --steps 8000 --transient 100 --tile 12 --no-early-exit --backend cpu"
    return subprocess.Popen(
        [sys.executable, "-m", "lyapmap", *command.split(), "--threads", "1", "-o", store],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        # A test runner in the background would pass on its ignored Ctrl-C.
        preexec_fn=None if os.name == "nt" else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


# Windows has no way to send another process a signal that it can catch.
@pytest.mark.parametrize("name", ["SIGKILL"] if os.name == "nt" else ["SIGKILL", "SIGINT", "SIGTERM"])
def test_a_real_signal(tmp_path, uninterrupted, name):
    store = tmp_path / "s"
    with start(store) as process:
        while not records(store):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        process.kill() if name == "SIGKILL" else process.send_signal(getattr(signal, name))
        message = process.communicate(timeout=60)[1]
    if name != "SIGKILL":
        assert process.returncode == 128 + getattr(signal, name)
        assert f"lyapmap resume {store}" in message and "Traceback" not in message
    kept = {file: file.stat().st_mtime_ns for file in records(store)}
    assert 0 < len(kept) < 64
    lm.resume(store)
    assert files(store) == uninterrupted
    assert all(file.stat().st_mtime_ns == written for file, written in kept.items())


def test_two_runs_started_together(tmp_path, uninterrupted):
    with start(tmp_path / "s") as first, start(tmp_path / "s") as second:
        outcomes = [(process.communicate(timeout=120)[1], process.returncode) for process in (first, second)]
    assert all(status == 0 or "another run is writing" in message for message, status in outcomes), outcomes
    assert files(tmp_path / "s") == uninterrupted
