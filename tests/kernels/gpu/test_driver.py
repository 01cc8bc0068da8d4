"""The driver that CUDA and OpenCL share, watched through the double."""

import itertools
import threading

import numpy as np
import pytest
from distributed import Client, LocalCluster

import lyapmap as lm
from lyapmap.io.stores.store import Store
from lyapmap.kernels.backend import Cancelled
from lyapmap.kernels.gpu.table import WAIT_SECONDS
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job
from lyapmap.sweeps.settings import Settings
from tests.cases import assert_same_bits, default_plane

PLANE = default_plane("henon", 47, 41)
PATIENCE = 30  # seconds after which what should happen side by side is taken not to


def run(backend="cuda", axes=PLANE, **options):
    return lm.sweep("henon", axes, **{"transient": 300, "steps": 400, "backend": backend, **options})


def named(cupy, name):
    return [launch for launch in cupy.launches if launch.name == name]


def test_finished_cells_hold_no_threads_and_neighbours_stay_together(double):
    cupy = double(multiprocessors=64)
    result = run()
    assert result.attrs["backend"] == "cuda"
    measured = [launch.cells for launch in named(cupy, "measure")]
    assert len(named(cupy, "iterate")[0].cells) == result.mle.size
    assert (result.mle > 0.02).sum() <= len(measured[-1]) < 0.25 * result.mle.size
    assert all(np.median(np.diff(cells)) == 1 for cells in measured)


@pytest.mark.parametrize("variables", [None, ["spectrum_class", "period"]])
def test_a_table_moves_little_more_than_its_results_and_seldom_waits(double, variables):
    cupy, axes = double(multiprocessors=64), default_plane("fear", 96, 96)
    lm.sweep("fear", {"b": [20]}, backend="cuda", variables=variables)  # the first table also learns the device's pace
    for log in (cupy.copies, cupy.waits, cupy.launches):
        log.clear()
    result = lm.sweep("fear", axes, backend="cuda", variables=variables)
    results, inputs = sum(values.nbytes for values in result.data_vars.values()), 8 * 2 * 96
    assert len(named(cupy, "start")) == 1
    assert results < sum(cupy.copies) <= 1.5 * results + inputs
    assert len(cupy.waits) <= 20


def test_later_tables_allocate_nothing(double):
    cupy = double(multiprocessors=64)
    run()
    allocated = len(cupy.allocated)
    run(axes=default_plane("henon", 41, 43))
    assert len(cupy.allocated) == allocated


@pytest.mark.parametrize("seconds_per_cell", [1e-6, 1e-4])
def test_the_queue_stays_short_on_a_slow_device(double, seconds_per_cell):
    cupy, stretches = double(multiprocessors=1), {}
    options = {"axes": {"a": np.linspace(1.3, 1.4, 256)}, "transient": 0, "steps": 400_000, "early_exit": False}

    def take_time(launch):
        if launch.name == "measure":
            cupy.clock += seconds_per_cell * len(launch.cells)
            stretches[len(cupy.waits)] = stretches.get(len(cupy.waits), 0) + seconds_per_cell * len(launch.cells)

    cupy.before_launch = take_time
    assert_same_bits(run(**options), run("cpu", **options))
    assert WAIT_SECONDS / 2 < max(stretches.values()) < 2 * WAIT_SECONDS


def test_a_launch_that_would_take_too_long_is_split(double):
    cupy = double(multiprocessors=8)

    def take_time(launch):
        cupy.clock += 1e-3 * len(launch.cells)

    cupy.before_launch = take_time
    assert_same_bits(run(early_exit=False), run("cpu", early_exit=False))
    assert {len(launch.cells) for launch in named(cupy, "measure")[-10:]} == {8 * 128, 47 * 41 - 8 * 128}


def test_other_tables_go_on_during_a_long_search_of_a_few_cells(double):
    cupy, first, others_ran, outcome = double(), threading.Lock(), threading.Event(), []

    def hold_one_search(launch):
        if launch.name == "find_return" and 0 < len(launch.cells) < 10 and first.acquire(blocking=False):
            others_ran.clear()
            outcome.append(others_ran.wait(PATIENCE))
        elif launch.name == "measure":
            others_ran.set()

    cupy.before_launch = hold_one_search
    run(axes=default_plane("henon", 128, 128))
    assert outcome == [True]


def writes_overlap(cupy, monkeypatch, writers, until):
    """Holds the first writes until that many are under way and the device has begun a table after `until` were done."""
    write, together, computed, outcomes = Store.write_tile, threading.Barrier(writers), threading.Event(), []
    turns = iter(range(10**6))

    def held(*arguments):
        if next(turns) < writers:
            together.wait(PATIENCE)
            outcomes.append(computed.wait(PATIENCE))
        write(*arguments)

    cupy.before_launch = lambda launch: launch.name == "start" and len(named(cupy, "start")) >= until and computed.set()
    monkeypatch.setattr(Store, "write_tile", held)
    return outcomes


def test_several_threads_write_while_several_devices_compute(double, monkeypatch, tmp_path):
    cupy, axes = double(devices=2), default_plane("henon", 128, 128)
    outcomes = writes_overlap(cupy, monkeypatch, writers=3, until=14)
    stored = run(axes=axes, device="all", threads=3, store=tmp_path / "s", tile=(16, 32))
    assert outcomes == [True] * 3 and {launch.device for launch in named(cupy, "measure")} == {0, 1}
    assert_same_bits(stored.load(), run("cpu", axes))


def test_a_dask_worker_with_one_thread_computes_while_it_writes(double, monkeypatch, tmp_path):
    cupy, axes = double(), default_plane("henon", 96, 64)
    outcomes = writes_overlap(cupy, monkeypatch, writers=1, until=4)  # a task here has four tables
    options = {
        "processes": False,
        "protocol": "tcp",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        stored = run(axes=axes, client=client, store=tmp_path / "s", tile=(16, 32))
    assert outcomes == [True]
    assert_same_bits(stored.load(), run("cpu", axes))


@pytest.mark.parametrize("follow", [None, "up"])
def test_tables_shrink_when_memory_runs_out(double, follow):
    axes = default_plane("henon", 3, 2400) if follow else PLANE
    cupy = double(multiprocessors=64, memory=1_300_000 if follow else 500_000)
    assert_same_bits(run(axes=axes, follow=follow), run("cpu", axes, follow=follow))
    assert 256 < max(len(launch.cells) for launch in cupy.launches) < 1000
    double(memory=10_000)
    with pytest.raises(lm.BackendError, match="out of memory"):
        run()


def test_cancelling_stops_a_long_run_within_a_few_launches(double):
    cupy, job = double(), Job.create("henon", {"a": [1.4]}, Settings(steps=10**11))
    with Engine("cuda") as engine:

        def cancel_once_running(launch):
            cupy.clock += WAIT_SECONDS / 10
            if len(cupy.launches) == 200:
                engine.cancel()

        cupy.before_launch = cancel_once_running
        with pytest.raises(Cancelled):
            list(engine.compute(job, [job.whole]))
    assert len(cupy.launches) < 230


def test_a_long_cycle_is_split_by_steps(double, monkeypatch):
    """Its 30,000 steps would otherwise be one loop, in each of the stages that search and describe it."""
    monkeypatch.setattr("lyapmap.kernels.gpu.table.LONGEST_LAUNCH", 2**17)
    cupy = double()
    model = lm.Map({"x": "x/2 + a*cos(2*pi*n/30000)"}, {"a": 1}, {"x": 0})
    result = lm.sweep(model, {"a": [1, 2]}, transient=30_000, steps=60_000, backend="cuda")
    in_a_row = [
        len(list(run)) for name, run in itertools.groupby(one.name for one in cupy.launches) if name == "floquet"
    ]
    assert (result.period == 30_000).all() and max(in_a_row) > 1
