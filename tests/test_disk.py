"""Local stores on systems and file systems that misbehave, each played by a mock."""

import errno
import logging
import os
import shutil
import stat
from pathlib import Path

import pytest

import lyapmap as lm
from lyapmap import disk
from lyapmap.io.stores.folders import folder_at
from tests.io.support import assert_same, fear, files, flip_a_bit

posix_only = pytest.mark.skipif(os.name != "posix", reason="Windows has no flock, and cannot sync a folder")


@pytest.fixture
def store(tmp_path):
    fear(tmp_path / "s")
    return tmp_path / "s"


def failing(code):
    def fail(*arguments, **options):
        raise OSError(code, os.strerror(code))

    return fail


@posix_only
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_without_locks_writing_goes_on_and_a_killed_run_blocks_nobody(store, tmp_path, monkeypatch, caplog, code):
    monkeypatch.setattr("fcntl.flock", failing(code))
    with folder_at(tmp_path / "new").writing():
        killed = shutil.copytree(tmp_path / "new", tmp_path / "killed")
    with caplog.at_level(logging.INFO, "lyapmap"):
        fear(killed)
    assert files(killed) == files(store) and "no locks" in caplog.text


@posix_only
def test_a_lock_that_fails_for_another_reason_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing(errno.EIO))
    with pytest.raises(lm.StoreError, match=r"cannot write.*Input/output"):
        fear(tmp_path / "s")


@pytest.mark.parametrize("key", ["lyapmap-meta/tiles/1.0", "mle/1.0", "lyapmap-meta/store.json", ""])
def test_what_cannot_be_read_is_neither_pending_nor_missing(store, monkeypatch, key):
    before, real_stat = files(store), os.stat

    def stale(path, **options):
        return (failing(errno.EIO) if path == store / key else real_stat)(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", stale)
        for method, function in {"is_file": os.path.isfile, "is_dir": os.path.isdir}.items():
            patch.setattr(Path, method, lambda path, function=function: function(path))  # as from Python 3.14
        for attempt in (lambda: lm.open(store).load(), lambda: lm.resume(store)):
            with pytest.raises(lm.StoreError, match=f"cannot read {key}.*{os.strerror(errno.EIO)}"):
                attempt()
    assert files(store) == before


@posix_only
def test_a_link_is_deleted_and_not_what_it_leads_to(store, tmp_path):
    (store / "mle").rename(tmp_path / "elsewhere")
    (store / "mle").symlink_to(tmp_path / "elsewhere")
    before = files(tmp_path / "elsewhere")
    fear(store, overwrite=True, steps=100)
    assert files(tmp_path / "elsewhere") == before and not (store / "mle").is_symlink()


@posix_only
def test_the_description_is_on_disk_with_its_folders_before_anything_follows(tmp_path, monkeypatch):
    events, replace, store = [], os.replace, tmp_path / "s"
    monkeypatch.setattr(os, "fsync", lambda descriptor: events.append(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "replace", lambda old, new: (replace(old, new), events.append(Path(new).name)))
    fear(store)
    meta = store / "lyapmap-meta"
    folders = [folder.stat().st_ino for folder in (meta, store, tmp_path)]
    expected = [one for name in ("layout.json", "store.json") for one in ((meta / name).stat().st_ino, name, *folders)]
    begin = events.index(expected[0])  # a kernel may have been cached first
    assert events[begin : begin + len(expected)] == expected
    assert all(isinstance(event, str) for event in events[begin + len(expected) :])


@posix_only
def test_a_folder_that_cannot_be_synced(store, tmp_path, monkeypatch):
    def fail_on_folders(code):
        monkeypatch.setattr(os, "fsync", lambda file: stat.S_ISDIR(os.fstat(file).st_mode) and failing(code)())

    fail_on_folders(errno.EINVAL)
    assert_same(fear(tmp_path / "unsupported"), lm.open(store))
    fail_on_folders(errno.EIO)
    with pytest.raises(lm.StoreError, match=r"cannot write.*Input/output"):
        fear(tmp_path / "broken")


@pytest.fixture
def held_open(monkeypatch):
    """As on Windows: call it, and the named function of os refuses each path a number of times."""
    monkeypatch.setattr(disk, "_RETRIES", 20)
    monkeypatch.setattr(disk, "_RETRY_SECONDS", 0)
    refused = []

    def hold(name, times, code=errno.EACCES):
        real = getattr(os, name)

        def refusing(path, *arguments, **options):
            if refused.count((name, str(path))) < times:
                refused.append((name, str(path)))
                failing(code)()
            return real(path, *arguments, **options)

        monkeypatch.setattr(os, name, refusing)
        return refused

    return hold


def test_a_store_waits_for_files_that_are_held_open(store, held_open):
    before = files(store)
    flip_a_bit(store / "mle" / "0.0")
    held_open("replace", 2)
    held_open("unlink", 2)
    refused = held_open("rmdir", 2, errno.ENOTEMPTY)
    lm.resume(store)
    assert files(store) == before
    fear(store, overwrite=True)
    assert files(store) == before and {name for name, _ in refused} == {"replace", "unlink", "rmdir"}


def test_an_export_waits_for_a_file_that_is_held_open(store, tmp_path, held_open):
    refused = held_open("replace", 3)
    assert lm.export(store, tmp_path / "a.csv").read_bytes().startswith(b"b,c,mle") and len(refused) == 3


@pytest.mark.parametrize(("code", "tries"), [(errno.EACCES, 21), (errno.EIO, 1)])
def test_waiting_ends_and_loses_nothing(store, tmp_path, held_open, code, tries):
    (tmp_path / "a.csv").write_bytes(b"thesis")
    refused = held_open("replace", 100, code)
    with pytest.raises(lm.StoreError, match=f"cannot write.*{os.strerror(code)}"):
        lm.export(store, tmp_path / "a.csv", overwrite=True)
    assert len(refused) == tries and (tmp_path / "a.csv").read_bytes() == b"thesis"
