"""What is CuPy's own: finding devices, its errors, and how it is called."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import lyapmap as lm
from lyapmap.cli.main import main
from lyapmap.kernels.gpu import cuda, driver
from lyapmap.kernels.gpu.dialects import CUDA
from lyapmap.sweeps import doctor, rates
from tests.cases import assert_same_bits, default_plane
from tests.kernels.gpu.cupy_double import CompileException, CUDARuntimeError
from tests.requirements import require, require_cupy


def run(backend="cuda", **options):
    return lm.sweep("henon", default_plane("henon", 47, 41), transient=300, steps=400, backend=backend, **options)


@pytest.fixture(autouse=True)
def speeds(monkeypatch):
    """Every job counts as large, and has the rates in this dict: cells a second, and seconds for a few cells."""
    given = {"cpu": (1e-2, 1e-3), "cuda": (1e3, 1e-3)}

    def rate(card, *more, **options):
        per_second, least = given[card.name if card else "cpu"]
        return rates.Rate(1, 1 / per_second, least, 1e6)

    rates._say_once.cache_clear()
    monkeypatch.setattr(rates, "_SMALL_JOB", 0)
    monkeypatch.setattr(rates, "remembered_rate", rate)
    monkeypatch.setattr(rates, "_MOST", 16)
    return given


@pytest.mark.parametrize(("device", "used"), [(1, {1}), ([0, 2], {0, 2}), ("all", {0, 1, 2})])
def test_device_picks_one_gpu_or_several(double, device, used):
    cupy = double(devices=3)
    assert_same_bits(run(device=device), run("cpu"))
    assert {launch.device for launch in cupy.launches if launch.name == "measure"} == used == cupy.contexts


@pytest.mark.parametrize("device", [3, -1, "gpu0", [], 0.5])
def test_a_wrong_device_is_refused(double, device):
    double(devices=3)
    with pytest.raises(lm.InputError, match="device"):
        run(device=device)


def test_a_taken_or_old_card_hides_no_other(double, caplog):
    double(devices=3, taken=[0], architectures=[80, 70, 90])
    assert run("auto").attrs["backend"] == "cuda"
    assert_same_bits(run(device="all"), run("cpu"))
    assert "GPU 0 cannot run a kernel" in caplog.text
    listed = [text for label, text in doctor.machine() if label.startswith("GPU")]
    assert (
        "cannot run" in listed[0]
        and "cuda12" in listed[1]
        and listed[2] == "Host double (sm_90); driver for CUDA 13.0, with NVRTC 13.0"
    )


def failing(error):
    def call(*args):
        raise error

    return call


@pytest.mark.parametrize("has_driver_tools", [False, True])
def test_what_is_missing_is_named_and_auto_says_so_if_there_is_a_gpu(double, monkeypatch, caplog, has_driver_tools):
    def check(message, present):
        caplog.clear()
        with pytest.raises(lm.BackendError, match=message):
            run()
        assert [run("auto").attrs["backend"] for _ in range(2)] == ["cpu", "cpu"]
        assert [bool(re.search(f"not on the GPU: .*{message}", text)) for text in caplog.messages] == [True] * present

    monkeypatch.setattr(cuda.sys, "platform", "linux")
    monkeypatch.setattr(cuda, "shutil", type("Tools", (), {"which": lambda name: has_driver_tools}))
    monkeypatch.setitem(sys.modules, "cupy", None)
    check("needs CuPy, which is not installed: install lyapmap with the extra cuda13", has_driver_tools)
    double(devices=0)
    check("no CUDA device", False)
    double().cuda.runtime.getDeviceCount = failing(CUDARuntimeError(35))
    check("no NVIDIA driver", has_driver_tools)
    double().RawKernel.compile = failing(OSError("libnvrtc.so.13: cannot open shared object file"))
    check("GPU 0 cannot run a kernel .*libnvrtc.*extra cuda13", True)
    double(architectures=[70])
    check("sm_70., is too old for this NVRTC, which compiles for sm_75 .* the extra cuda12", True)
    double(architectures=[130]).RawKernel.compile = failing(CUDARuntimeError(209))
    check("sm_130. is newer than this NVRTC, which compiles up to sm_120", True)


@pytest.mark.parametrize(
    ("card", "options", "chosen"),
    [
        ((1e3, 1e-3), {}, "cuda"),
        ((1e-2, 1e-3), {}, "cpu"),
        ((1e3, 1e4), {}, "cuda"),
        ((1e3, 1e4), {"follow": "up"}, "cpu"),
    ],
)
def test_auto_goes_by_the_measured_rates_and_says_so(double, speeds, caplog, card, options, chosen):
    double()
    speeds["cuda"] = card
    with caplog.at_level("INFO", "lyapmap"):
        assert run("auto", **options).attrs["backend"] == chosen
    assert f"Running on {'GPU 0' if chosen == 'cuda' else 'the CPU'}: by its measured rate" in caplog.text


def test_auto_opens_no_card_for_a_small_job(double, monkeypatch):
    monkeypatch.undo()
    cupy = double()
    assert run("auto").attrs["backend"] == "cpu" and not cupy.calls


def test_after_a_device_is_lost_the_store_is_whole_and_the_next_run_opens_it_afresh(double, tmp_path):
    cupy, options = double(multiprocessors=1), {"store": tmp_path / "s", "tile": 8}
    before = cuda.open_device(0)

    def reset(launch):
        if sum(one.name == "pack" for one in cupy.launches) > 40:
            raise CUDARuntimeError(702)

    cupy.before_launch = reset
    with pytest.raises(lm.BackendError, match=r"may have been reset.*Finished tiles are kept"):
        run(**options)
    cupy.before_launch = lambda launch: None
    assert_same_bits(run(**options).load(), run("cpu"))
    assert cuda.open_device(0) is not before


def test_cupy_gets_another_cache_where_it_cannot_write_its_own(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "file" / "cache"))
    cuda._spare_an_unwritable_cache()
    assert os.path.isdir(os.environ["CUPY_CACHE_DIR"])


def test_a_device_or_compiler_that_fails_during_a_run_gives_a_clear_error(double):
    cupy = double()
    cuda.open_device(0)
    cupy.RawKernel.compile = failing(CompileException("ptxas fatal:\n out of registers"))
    with pytest.raises(lm.BackendError, match="NVRTC cannot compile this map for GPU 0: ptxas fatal: out of"):
        run()
    cupy = double()
    cuda.open_device(0)
    cupy.RawKernel.__call__ = failing(cupy.cuda.driver.CUDADriverError(702))
    with pytest.raises(lm.BackendError, match="GPU 0 failed: CUDA error 702"):
        run()


def test_the_double_rejects_what_differs_from_the_signature(double):
    cupy = double()
    source = f"{CUDA.common}{CUDA.single}KERNEL k(real* x, wide n, real v) {{}}"
    with cupy.cuda.Device(0):
        cupy.cuda.Stream(non_blocking=True).use()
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
    assert len(stand_in.calls) == 19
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
    assert issubclass(real.cuda.compiler.CompileException, Exception) and hasattr(real.cuda.nvrtc, "NVRTCError")
    assert "If set to ``False``, the copy runs asynchronously" in real.ndarray.get.__doc__
    binary = Path(sys.modules[real.cuda.runtime.getDeviceProperties.__module__].__file__).read_bytes()
    assert all(key.encode() in binary for key in stand_in.cuda.runtime.getDeviceProperties(0))


SANITIZED_RUN = """
import sys
import numpy as np
import lyapmap as lm
from lyapmap.cli.main import main
from lyapmap.kernels.gpu import cuda
from lyapmap.kernels.gpu.table import DeviceTable
from tests.cases import HENON_3D, default_plane
from tests.kernels.gpu.cupy_double import make_cupy

cupy = make_cupy(sys.argv[1], flags=("-fsanitize=address,undefined", "-fno-sanitize-recover=all"))
cuda._import_cupy = lambda: cupy
lm.sweep(HENON_3D, {"a": np.linspace(0.2, 1.9, 33)}, steps=200, transient=200, backend="cuda", precision="float32")
lm.sweep("fear", default_plane("fear", 23, 29), steps=200, transient=200, backend="cuda")
print("clean", flush=True)

def on_too_small_a_table(self, *arguments, launch=DeviceTable._launch):
    # With all rows in one place, the cells cover the bytes just past its end, some of which are sure to be guarded.
    self._table = self._workspace.on_device("small", 1, self._real), np.int64(0)
    launch(self, *arguments)

DeviceTable._launch = on_too_small_a_table
lm.sweep("fear", default_plane("fear", 23, 29), steps=200, transient=200, backend="cuda")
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
    assert "ERROR: AddressSanitizer: heap-" in outcome.stderr and " in run_initialise" in outcome.stderr


def test_doctor_compares_a_gpu_with_the_cpu(double, monkeypatch):
    def verdicts():
        double()
        return [trial.sound for trial in doctor.trials() if trial.processor == "GPU 0"]

    monkeypatch.setattr(doctor, "_SIDE", 12)
    monkeypatch.setattr(doctor, "RUNTIMES", {"cuda": cuda})
    assert verdicts() == [True, True]
    correct = driver.device_source
    monkeypatch.setattr(
        driver, "device_source", lambda *a, **k: correct(*a, **k).replace("0.6931471805599492", "0.69314718055995")
    )
    assert not verdicts()[0]


@pytest.mark.parametrize(
    ("architecture", "precision", "recommends"), [(89, "float64", True), (80, "float64", False), (89, "mixed", False)]
)
def test_the_summary_recommends_mixed_precision_where_float64_is_slow(double, architecture, precision, recommends):
    double(architectures=[architecture])
    result = CliRunner().invoke(
        main, ["sweep", "henon", "a=1:1.4:3", "--steps", "64", "--precision", precision, "--backend", "cuda"]
    )
    assert "on cuda" in result.stdout and ("--precision mixed" in result.stdout) == recommends
