import gc
import inspect
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import lyapmap as lm
from lyapmap.kernels.backend import Cancelled, Pace
from lyapmap.kernels.gpu import cuda as devices
from lyapmap.sweeps.engine import Engine
from lyapmap.sweeps.job import Job, Settings
from tests.cases import assert_same_bits, default_plane
from tests.kernels.gpu.cupy_double import CUDARuntimeError
from tests.requirements import require, require_cupy

PLANE = default_plane("henon", 47, 41)


def run(backend="cuda", **options):
    return lm.sweep("henon", PLANE, **{"transient": 300, "steps": 400, "backend": backend, **options})


def test_finished_cells_hold_no_threads_and_neighbours_stay_together(double):
    cupy = double(multiprocessors=64)
    result = run("auto")
    assert result.attrs["backend"] == "cuda"
    measured = [launch.cells for launch in cupy.launches if launch.name == "measure"]
    assert len(next(launch for launch in cupy.launches if launch.name == "advance").cells) == result.mle.size
    assert (result.mle > 0.02).sum() <= len(measured[-1]) < 0.25 * result.mle.size
    assert all((np.diff(cells) > 0).all() for cells in measured)
    gc.collect()
    assert not cupy.allocations


def test_a_slow_device_gets_shorter_launches_and_the_same_bits(double):
    cupy = double(seconds_per_thread=2e-4)
    assert_same_bits(run(steps=64, transient=16), run("cpu", steps=64, transient=16))
    assert max(len(launch.cells) for launch in cupy.launches if launch.name == "measure") == 256 < 47 * 41 / 4


def test_pace_follows_the_device():
    pace = Pace(fewest=100, most=10**6)
    for seconds_per_cell_step in (1e-9, 1e-7):
        for _ in range(10):
            cells = pace.cells(500)
            pace.record(cells, 500, cells * 500 * seconds_per_cell_step)
        assert pace.cells(500) * 500 * seconds_per_cell_step == pytest.approx(0.05, rel=0.15)


def test_tables_shrink_when_memory_runs_out(double):
    cupy = double(multiprocessors=64, memory=300_000)
    assert_same_bits(run(), run("cpu"))
    assert 256 < max(launch.cells.max() for launch in cupy.launches) < 1000
    double(memory=10_000)
    with pytest.raises(lm.BackendError, match="out of memory"):
        run()


@pytest.mark.parametrize(("device", "used"), [(1, {1}), ([0, 2], {0, 2}), ("all", {0, 1, 2})])
def test_device_picks_one_gpu_or_several(double, device, used):
    cupy = double(devices=3)
    assert_same_bits(run(device=device), run("cpu"))
    assert {launch.device for launch in cupy.launches if launch.name != "probe"} == used


@pytest.mark.parametrize("device", [3, -1, "gpu0", [], 0.5])
def test_a_wrong_device_is_refused(double, device):
    double(devices=3)
    with pytest.raises(lm.InputError, match="device"):
        run(device=device)


def test_cancelling_stops_at_the_next_launch(double):
    cupy = double()
    job = Job.create("henon", PLANE, Settings(steps=10**9))
    with Engine("cuda") as engine:

        def cancel_once_running():
            while len(cupy.launches) < 30:
                time.sleep(0.01)
            engine.cancel()

        threading.Thread(target=cancel_once_running, daemon=True).start()
        with pytest.raises(Cancelled):
            list(engine.compute(job, [job.whole]))


def failing(error):
    def call(*args):
        raise error

    return call


def test_what_is_missing_is_named_and_auto_falls_back(double, monkeypatch):
    def check(message):
        with pytest.raises(lm.BackendError, match=message):
            run()
        assert run("auto").attrs["backend"] == "cpu"

    monkeypatch.setitem(sys.modules, "cupy", None)
    check(r"needs CuPy, which is not installed: pip install 'cupy-cuda13x\[ctk\]'")
    double(devices=0)
    check("no CUDA device")
    double().cuda.runtime.getDeviceCount = failing(CUDARuntimeError(35))
    check("no NVIDIA driver")
    double().RawKernel.compile = failing(OSError("libnvrtc.so.13: cannot open shared object file"))
    check("GPU 0 cannot run a kernel .*libnvrtc.*pip install")


def test_a_device_that_fails_during_a_run_gives_a_clear_error(double):
    cupy = double()
    devices.open_devices(None)
    cupy.RawKernel.__call__ = failing(cupy.cuda.driver.CUDADriverError(702))
    with pytest.raises(lm.BackendError, match="GPU 0 failed: CUDA error 702"):
        run()


def test_the_double_rejects_what_differs_from_the_signature(double):
    cupy = double()
    source = (
        'typedef float real; extern "C" __global__ void __launch_bounds__(32, 1) k(real* x, long long n, real v) {}'
    )
    with cupy.cuda.Device(0), cupy.cuda.Stream(non_blocking=True):
        kernel = cupy.RawKernel(source, "k", options=("--fmad=false",))
        kernel.compile()
        array, count, value = cupy.empty((8,), np.float32), np.int64(8), np.float32(1)
        for args in [
            (cupy.empty((8,), np.float64), count, value),
            (array[::2], count, value),
            (np.zeros(8, np.float32), count, value),
            (array, np.int32(8), value),
            (array, 8, value),
            (array, count, 1.0),
            (array, count),
        ]:
            with pytest.raises(TypeError):
                kernel((1,), (32,), args)


def test_every_call_fits_the_real_cupy(double):
    require_cupy()
    import cupy as real

    stand_in = double()
    run()
    assert len(stand_in.calls) == 14
    for name, (count, keywords) in stand_in.calls.items():
        target = real
        for part in name.split("."):
            target = getattr(target, part)
        try:
            signature = inspect.signature(target)
        except ValueError:  # Cython keeps it in the docstring's first line, with C types
            listed = re.search(r"\((.*?)\)( ->.*)?$", target.__doc__.splitlines()[0])[1].split(", ")
            names = [(re.search(r"\*?\*?\w*$", part.split("=")[0])[0], "=" in part) for part in listed if part]
            signature = inspect.signature(eval(f"lambda {', '.join(n + '=0' * optional for n, optional in names)}: 0"))
        signature.bind(*range(count - inspect.isclass(target)), **dict.fromkeys(keywords))
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    assert real.cuda.runtime.CUDARuntimeError(2).status == 2 and hasattr(real.cuda.driver, "CUDADriverError")
    assert "cudaErrorMemoryAllocation" in str(real.cuda.runtime.CUDARuntimeError(2))
    for status, meaning in [(34, "StubLibrary"), (35, "InsufficientDriver"), (100, "NoDevice")]:
        assert meaning in str(real.cuda.runtime.CUDARuntimeError(status))
    assert all(hasattr(kind, "__enter__") for kind in (real.cuda.Device, real.cuda.Stream))
    assert re.search(r"Default is ``True``,\s+so the copy is synchronous", real.ndarray.get.__doc__)
    binary = Path(sys.modules[real.cuda.runtime.getDeviceProperties.__module__].__file__).read_bytes()
    assert all(key.encode() in binary for key in stand_in.cuda.runtime.getDeviceProperties(0))


SANITIZED_RUN = """
import sys
import numpy as np
import lyapmap as lm
from lyapmap.kernels.gpu import cuda as devices
from lyapmap.sweeps.cells import program_for
from lyapmap.sweeps.job import Job
from tests.cases import HENON_3D, default_plane
from tests.kernels.gpu.cupy_double import make_cupy

cupy = make_cupy(sys.argv[1], flags=("-fsanitize=address,undefined", "-fno-sanitize-recover=all"))
devices._import_cupy = lambda: cupy
lm.sweep(HENON_3D, {"a": np.linspace(0.2, 1.9, 33)}, steps=200, transient=200, backend="cuda", precision="float32")
result = lm.sweep("fear", default_plane("fear", 23, 29), steps=200, transient=200, backend="cuda")
print("clean", flush=True)
with devices.open_devices(None)[0].table(program_for(Job.from_dataset(result)), 32) as table:
    table.run("advance", np.array([32 * table.program.height]), steps=1, time=0)
"""


def test_under_address_sanitizer(libraries):
    """The run must be clean, and the overrun that follows it on purpose must be caught."""
    runtimes = [
        subprocess.run(["g++", f"-print-file-name={name}"], capture_output=True, text=True).stdout.strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    require(os.path.isabs(runtimes[0]), "g++ has no AddressSanitizer runtime")
    environment = {**os.environ, "LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, "-c", SANITIZED_RUN, str(libraries)]
    outcome = subprocess.run(command, env=environment, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert outcome.stdout == "clean\n", outcome.stderr
    assert "ERROR: AddressSanitizer" in outcome.stderr and " in advance" in outcome.stderr


def test_doctor_compares_a_gpu_with_the_cpu(double, monkeypatch):
    from lyapmap.kernels.gpu import driver as backend
    from lyapmap.sweeps import checkup

    monkeypatch.setattr(checkup, "_SIDE", 12)
    monkeypatch.setattr(checkup, "_GPU_SIDE", 2)
    double()
    assert ("GPU 0", "Host double (sm_80)") in checkup.machine()
    assert [trial.sound for trial in checkup.trials() if trial.processor == "GPU 0"] == [True, True]
    correct = backend.cuda_source
    monkeypatch.setattr(backend, "cuda_source", lambda program: correct(program).replace("0.5000000000000001", "0.5"))
    double()
    assert not next(trial for trial in checkup.trials() if trial.processor == "GPU 0").sound
