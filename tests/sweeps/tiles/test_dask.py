"""On a real cluster of processes, on loopback."""

import os
import uuid

import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

import lyapmap as lm
from lyapmap.cli.main import main
from lyapmap.sweeps import revision
from lyapmap.sweeps.tiles import runners
from tests.io.support import assert_same, fear, files, records

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, processes=True, **LOOPBACK) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def test_each_worker_loads_a_kernel_once(client):
    def count_loads():
        from lyapmap.kernels.cpu import backend

        load, backend.loads = backend.MachineCode, []
        backend.MachineCode = lambda source: (backend.loads.append(source), load(source))[1]

    def loads():
        from lyapmap.kernels.cpu import backend

        return len(backend.loads), len(set(backend.loads))

    client.run(count_loads)
    options = {"precision": "float32", "tile": 2}  # a kernel that no other test here uses
    assert_same(fear(client=client, **options), fear(**options))
    counts = client.run(loads).values()
    assert all(loaded == different for loaded, different in counts) and max(counts) > (0, 0)


@pytest.mark.parametrize("prefix", ["", "file://"])
def test_workers_write_the_same_store(client, tmp_path, monkeypatch, prefix):
    fear(tmp_path / "local")
    monkeypatch.setattr("lyapmap.io.stores.store.Store.write_tile", None)  # in this process only
    assert_same(fear(prefix + (tmp_path / "s").as_posix(), client=client), fear())
    assert files(tmp_path / "s") == files(tmp_path / "local")


def test_tasks_in_flight_are_bounded(client, monkeypatch):
    sizes, finished = [], runners.ClusterRunner._finished
    monkeypatch.setattr(
        runners.ClusterRunner,
        "_finished",
        lambda self, futures: (sizes.append(len(futures)), finished(self, futures))[1],
    )
    fear(client=client, tile=1)
    assert max(sizes) == 4 * runners.TASKS_PER_THREAD < 77


def test_the_command_line_resumes_on_a_scheduler(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers have another working folder
    fear("s")
    before = files(tmp_path / "s")
    records(tmp_path / "s")[2].unlink()
    monkeypatch.setattr("lyapmap.io.stores.store.Store.write_tile", None)
    result = CliRunner().invoke(main, ["resume", "s", "--backend", "cpu", "--scheduler", client.scheduler.address])
    assert result.exit_code == 0, result.output
    assert files(tmp_path / "s") == before


def test_a_store_that_workers_cannot_see(client):
    with pytest.raises(lm.StoreError, match="cannot see the store"):
        fear(f"memory://{uuid.uuid4().hex}", client=client)


def test_workers_of_another_revision_are_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr(revision, "ENGINE_REVISION", -1)
    with pytest.raises(lm.BackendError, match="same version of lyapmap"):
        fear(tmp_path / "s", client=client)
    assert not (tmp_path / "s").exists()


def test_a_cancelled_run_says_how_to_resume(client, tmp_path, monkeypatch):
    finished = runners.ClusterRunner._finished

    def cancel(self, futures):
        if len(futures) > 1:
            client.cancel(list(futures))
        return finished(self, futures)

    monkeypatch.setattr(runners.ClusterRunner, "_finished", cancel)
    with pytest.raises(lm.BackendError, match=r"cancelled.*lyapmap resume"):
        fear(tmp_path / "s", client=client, tile=1)


def test_a_worker_killed_mid_run(client, tmp_path, monkeypatch):
    options = {"axes": {"b": np.linspace(13, 25, 64), "c": np.linspace(0.5, 1, 64)}, "steps": 4000, "tile": 8}
    victim, done_at_death = min(client.run(os.getpid).values()), []
    finished = runners.ClusterRunner._finished

    def kill_once(self, futures):
        if not done_at_death and (done := len(records(tmp_path / "s"))) >= 4:
            psutil.Process(victim).kill()
            done_at_death.append(done)
        return finished(self, futures)

    monkeypatch.setattr(runners.ClusterRunner, "_finished", kill_once)
    fear(tmp_path / "s", client=client, **options)
    fear(tmp_path / "local", **options)
    assert done_at_death[0] < 40
    assert files(tmp_path / "s") == files(tmp_path / "local")
    client.wait_for_workers(2, timeout=60)  # closing the cluster during a restart is noisy
