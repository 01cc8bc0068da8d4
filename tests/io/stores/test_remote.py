"""Stores at URLs, on mocks of what object stores and file servers really do."""

import pickle
import threading
import time

import pytest
from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem

import lyapmap as lm
from lyapmap.io.stores.folders import folder_at
from tests.io.support import assert_same, fear, files, flip_a_bit, records

FEW = {"variables": ["mle", "spectrum_class"]}


@pytest.fixture
def serve(monkeypatch):
    """Call it, and every URL leads to that path on that file system. Nothing is ever connected to."""

    def install(filesystem, path):
        monkeypatch.setattr("fsspec.core.url_to_fs", lambda url: (filesystem, path))
        return "mock://store"

    return install


class Bucket(MemoryFileSystem):
    """Like s3fs, it says nothing of the keys that it may not delete."""

    cachable = False

    def __init__(self, protected):
        super().__init__()
        self.store, self.pseudo_dirs, self.protected = {}, [""], protected

    def rm(self, path, recursive=False):
        for key in self.find(path):
            if not key.endswith(self.protected):
                self.rm_file(key)


@pytest.mark.parametrize("protected", ["tiles/1.0", "mle/1.0", "store.json"])
def test_a_delete_that_is_ignored_is_an_error(serve, protected):
    url = serve(bucket := Bucket(protected), "/s")
    fear(url, **FEW)
    with pytest.raises(lm.StoreError, match=r"cannot delete .* still there"):
        fear(url, overwrite=True, steps=50, **FEW)
    bucket.protected = "nothing"
    assert_same(fear(url, overwrite=True, steps=50, **FEW), fear(steps=50, **FEW))


class Server(AbstractFileSystem):
    """Local files behind one connection: written in place, by one thread at a time."""

    cachable = False

    def __init__(self, protocol="sftp", renames="always"):
        super().__init__()
        self.protocol, self.renames, self.disk = protocol, renames, LocalFileSystem()
        self.connection, self.uploads_left, self.uploaded, self.deleted = threading.Lock(), 10**6, [], []

    def _call(self, name, *arguments, **options):
        assert self.connection.acquire(blocking=False), "two threads share the connection"
        try:
            time.sleep(1e-4)
            return getattr(self.disk, name)(*arguments, **options)
        finally:
            self.connection.release()

    def ls(self, path, detail=True, **options):
        return self._call("ls", path, detail)

    def cat_file(self, path):
        return self._call("cat_file", path)

    def makedirs(self, path, exist_ok=False):
        self._call("makedirs", path, exist_ok)

    def pipe_file(self, path, value, **options):
        self.uploaded.append(path)
        self.uploads_left -= 1
        self._call("pipe_file", path, value if self.uploads_left >= 0 else value[: len(value) // 2])
        if self.uploads_left < 0:
            raise EOFError("the connection broke")

    def rm(self, path, recursive=False):
        self.deleted.append(path)
        self._call("rm", path, recursive)

    def mv(self, old, new):
        if self.renames == "never" or (self.renames == "onto nothing" and self.disk.exists(new)):
            raise OSError("refused")
        self._call("mv", old, new)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = tmp_path_factory.mktemp("stores") / "whole"
    fear(store, **FEW)
    return files(store)


@pytest.mark.parametrize("uploads", [0, 1, 3, 20, 21, 22])
@pytest.mark.parametrize("protocol", [("sftp", "ssh"), "smb", "ftp"], ids=str)
def test_a_broken_connection_leaves_no_half_file(serve, tmp_path, whole, protocol, uploads):
    url = serve(server := Server(protocol), tmp_path.as_posix())
    server.uploads_left = uploads
    with pytest.raises(lm.StoreError, match="connection broke"):
        fear(url, **FEW)
    assert files(tmp_path).items() <= whole.items() and len(files(tmp_path)) == uploads
    server.uploads_left = 10**6
    fear(url, **FEW)
    assert files(tmp_path) == whole


@pytest.mark.parametrize("renames", ["always", "onto nothing", "never"])
def test_several_threads_write_and_mend_whatever_the_server_can_rename(serve, tmp_path, whole, renames):
    url = serve(server := Server(renames=renames), tmp_path.as_posix())
    fear(url, threads=4, **FEW)
    assert files(tmp_path) == whole
    records(tmp_path)[0].unlink()
    flip_a_bit(tmp_path / "mle" / "0.0")
    flip_a_bit(tmp_path / "b" / "0")
    (tmp_path / "lyapmap-meta" / "partial" / "of-a-killed-run").touch()
    server.deleted.clear()
    assert_same(lm.resume(url, threads=4), fear(**FEW))
    assert files(tmp_path) == whole
    assert not [path for path in server.deleted if "spectrum_class" in path]  # that chunk was right
    assert all("/partial/" in path for path in server.uploaded) == (renames != "never")


def test_a_folder_on_a_server_travels_to_workers(serve, tmp_path):
    folder = pickle.loads(pickle.dumps(folder_at(serve(Server(), tmp_path.as_posix()))))
    folder.write({"a/b": b"c"})
    assert files(tmp_path) == {"a/b": b"c"}
