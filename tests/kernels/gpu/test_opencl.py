"""The OpenCL back end on a real driver, which in CI is PoCL. test_same_bits.py has the planes and the hard cases."""

import json
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import lyapmap as lm
from lyapmap.cli.main import main
from lyapmap.kernels.gpu import cuda, opencl
from lyapmap.kernels.gpu.table import Pace
from lyapmap.kernels.selection import open_backends
from lyapmap.sweeps import doctor
from tests.cases import assert_same_bits, default_plane
from tests.io.support import files, records
from tests.kernels.gpu.opencl_disguise import Disguised, disguised, driver_error, refusing
from tests.requirements import require, require_opencl

PLANE = default_plane("henon", 47, 41)
NO_FLOAT64 = {"name": "Laptop", "extensions": "cl_khr_fp16 cl_khr_byte_addressable_store"}


def run(backend="opencl", axes=PLANE, **options):
    return lm.sweep("henon", axes, **{"transient": 300, "steps": 400, "backend": backend, **options})


def command(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture
def cl():
    require_opencl()
    return opencl._import_pyopencl()


@pytest.fixture
def drivers(cl, monkeypatch):
    """Call it with platforms of made-up devices."""
    real = opencl._devices(cl)[0]

    def install(*platforms):
        module = disguised(cl, real, *platforms)
        monkeypatch.setattr(opencl, "_import_pyopencl", lambda: module)
        return module

    return install


WITH_THREADS = """
import sys
from lyapmap.kernels.selection import open_backends
from tests.kernels.gpu.test_opencl import assert_same_bits, run

assert_same_bits(run(device=int(sys.argv[1])), run("cpu"))
print(open_backends("opencl", int(sys.argv[1]))[0].device.multiprocessors)
"""


def test_several_pocl_threads(cl):
    numbers = [n for n, device in enumerate(opencl._devices(cl)) if "Portable" in device.platform.name]
    require(numbers, "PoCL is not installed")
    threads = {"POCL_MAX_PTHREAD_COUNT": "7", "POCL_CPU_MAX_CU_COUNT": "7"}  # read once, when PoCL starts
    result = subprocess.run(
        [sys.executable, "-c", WITH_THREADS, str(numbers[-1])],
        env=os.environ | threads,
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert result.stdout == "7\n", result.stderr


def test_split_launches(cl, monkeypatch):
    firsts, launch = [], opencl._OpenClStream.launch

    def watched(stream, kernel, threads, arguments):
        if kernel.function.function_name == "run_measure":
            firsts.append(int(arguments[6]))
        launch(stream, kernel, threads, arguments)

    monkeypatch.setattr(opencl._OpenClStream, "launch", watched)
    monkeypatch.setattr(Pace, "cells", lambda self, statements: 100)  # not a whole number of groups
    assert_same_bits(run(early_exit=False), run("cpu", early_exit=False))
    assert {0, 100, 200} <= set(firsts)


@pytest.mark.parametrize(("begins", "ends"), [("cpu", "opencl"), ("opencl", "cpu")])
def test_one_back_end_finishes_the_ragged_tiles_of_another(cl, tmp_path, begins, ends):
    run("cpu", store=tmp_path / "whole", tile=(16, 12))
    run(begins, store=tmp_path / "s", tile=(16, 12))
    for record in records(tmp_path / "s")[1::2]:
        record.unlink()
    assert_same_bits(lm.resume(tmp_path / "s", backend=ends).load(), run("cpu"))
    assert [json.loads(record.read_bytes())["backend"] for record in records(tmp_path / "s")] == [begins, ends] * 6
    assert files(tmp_path / "s" / "lyapunov") == files(tmp_path / "whole" / "lyapunov")


def test_auto_never_picks_opencl(drivers, cl, monkeypatch):
    drivers([{"type": cl.device_type.GPU}])
    monkeypatch.setattr(cuda, "device_count", refusing(cuda.NoGpu("there is no GPU.")))
    assert run("auto").attrs["backend"] == "cpu"
    with pytest.raises(lm.BackendError, match="no GPU"):
        run("auto", device=0)


def test_gpus_come_first_and_a_useless_driver_hides_nothing(drivers, cl):
    gpu, cpu = {"type": cl.device_type.GPU}, {"type": cl.device_type.CPU}
    drivers(
        [cpu | {"name": "Processor"}, gpu | {"name": "Built-in", "host_unified_memory": 1}],
        driver_error(cl, "DEVICE_NOT_FOUND"),
        [gpu | {"name": "Card", "host_unified_memory": 0}],
        [gpu | {"name": "Modern", "host_unified_memory": driver_error(cl, "INVALID_VALUE")}],
    )

    def picked(device):
        return [one.device.description.split(",")[0] for one in open_backends("opencl", device)]

    assert picked("all") == ["Card (GPU", "Modern (GPU", "Built-in (GPU", "Processor (CPU"]
    assert picked(None) == ["Card (GPU"] and picked([3, 1]) == ["Processor (CPU", "Modern (GPU"]
    with pytest.raises(lm.InputError, match="no device 4; the devices are numbered 0 to 3"):
        run(device=4)


@pytest.mark.parametrize(
    ("claims", "group"), [({}, 128), ({"max_work_group_size": 48}, 48), ({"max_work_item_sizes": [1, 1, 1]}, 1)]
)
def test_groups_are_as_small_as_a_device_wants(drivers, claims, group):
    module = drivers([claims])
    open_backends("opencl")  # it runs a kernel, and checks the result
    assert module.seen.groups == {group}


@pytest.mark.parametrize("offered", [False, True])
def test_correct_rounding_is_asked_only_where_it_is_offered(drivers, cl, offered):
    module = drivers([{"single_fp_config": cl.device_fp_config.CORRECTLY_ROUNDED_DIVIDE_SQRT * offered}])
    open_backends("opencl")
    assert {"-cl-fp32-correctly-rounded-divide-sqrt" in options for options in module.seen.options} == {offered}


def test_small_devices_share_a_plane_and_get_nothing_empty_or_too_large(drivers):
    drivers([{"max_compute_units": 1, "max_mem_alloc_size": 2**19}] * 2)
    assert_same_bits(run(device="all"), run("cpu"))
    for axes in ({"a": [0.1]}, {"a": [9.0]}):  # every list of cells is empty in one of them
        assert_same_bits(run(axes=axes), run("cpu", axes))


def test_a_device_without_float64(drivers, tmp_path):
    module = drivers([NO_FLOAT64])
    run("cpu", store=tmp_path / "old", tile=32)
    records(tmp_path / "old")[0].unlink()
    before = files(tmp_path)
    for attempt in (
        run,
        lambda: run(store=tmp_path / "new"),
        lambda: run(store=tmp_path / "old", overwrite=True),
        lambda: lm.resume(tmp_path / "old", backend="opencl"),
    ):
        with pytest.raises(lm.BackendError, match=r"OpenCL device 0, Laptop .* has no float64.*--precision float32"):
            attempt()
    assert files(tmp_path) == before and not (tmp_path / "new").exists()
    axes = default_plane("fear", 24, 20)
    single, on_cpu = (lm.sweep("fear", axes, backend=name, precision="float32") for name in ("opencl", "cpu"))
    assert single.mle.dtype == np.float32 and (single.spectrum_class != on_cpu.spectrum_class).mean() < 0.02
    assert module.seen.sources and not any(map(doubles_in, module.seen.sources))


def doubles_in(source):
    """The type, its extension, and literals without the suffix f."""
    code = re.sub(r"//.*", "", source)
    return re.findall(r"double|fp64|\b(?:\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])", code)


@pytest.mark.parametrize("model", ["fear", "standard"])
def test_the_printed_source_has_doubles_only_in_float64(model):
    double, single = (command(f"kernel {model} --target opencl --precision float{bits}") for bits in (64, 32))
    assert "__kernel" in double and "FP_CONTRACT OFF" in single and "run_measure" in single
    assert {"double", "fp64", "0.5"} <= set(doubles_in(double)) and doubles_in(single) == []


def test_the_printed_source_builds(cl):
    program = cl.Program(cl.Context(opencl._devices(cl)[:1]), command("kernel henon --target opencl")).build(["-w"])
    assert {"spread", "run_start", "run_measure"} <= set(program.kernel_names.split(";"))


def test_a_talkative_compiler_is_no_warning(drivers, cl):
    module = drivers([{}])
    program = module.Program
    module.claims["Program"] = lambda *arguments: (cl.compiler_output("note"), program(*arguments))[1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        open_backends("opencl")
        warnings.warn("mine", stacklevel=1)
    assert [str(one.message) for one in caught] == ["mine"]


@pytest.mark.parametrize("status", ["MEM_OBJECT_ALLOCATION_FAILURE", "OUT_OF_RESOURCES", "OUT_OF_HOST_MEMORY"])
def test_tables_shrink_whatever_the_driver_calls_a_lack_of_memory(drivers, cl, status):
    refused = []

    def buffer(context, flags, size):
        if size > 400_000:
            refused.append(size)
            raise driver_error(cl, status)
        return cl.Buffer(context.real, flags, size)

    drivers([{}]).claims["Buffer"] = buffer
    assert_same_bits(run(), run("cpu"))
    assert refused


def test_an_aborted_kernel_is_an_error_and_writes_no_tile(drivers, cl, tmp_path):
    module = drivers([{}])
    launch = module.enqueue_nd_range_kernel

    def aborting(queue, kernel, *sizes):
        event = launch(queue, kernel, *sizes)
        return Disguised(event, command_execution_status=-9999) if kernel.function_name == "run_measure" else event

    module.claims["enqueue_nd_range_kernel"] = aborting
    with pytest.raises(lm.BackendError, match=r"OpenCL device 0 failed: a command was aborted \(error -9999\)"):
        run(store=tmp_path / "s")
    assert records(tmp_path / "s") == []


def test_a_device_that_cannot_compile_is_named(drivers, cl):
    module = drivers([{}])
    for error, cause in [(driver_error(cl, "COMPILER_NOT_AVAILABLE"), "COMPILER_NOT"), (cl.LogicError("odd"), "odd")]:
        module.claims["Program"] = refusing(error)
        with pytest.raises(lm.BackendError, match=f"OpenCL device 0 cannot run a kernel .*{cause}"):
            run()


def test_a_missing_driver(drivers, cl):
    no_platform = drivers()
    no_platform.claims["get_platforms"] = refusing(driver_error(cl, "PLATFORM_NOT_FOUND_KHR"))
    for platforms in (None, [], [[]], [driver_error(cl, "DEVICE_NOT_FOUND")]):
        if platforms is not None:
            drivers(*platforms)
        with pytest.raises(lm.BackendError, match=r"no OpenCL driver.*Install.*pocl-opencl-icd"):
            run()


def test_a_missing_or_broken_package(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pyopencl", None)
    with pytest.raises(lm.BackendError, match=r"PyOpenCL, which is not installed: pip install pyopencl"):
        run(store=tmp_path / "s")
    assert not (tmp_path / "s").exists() and "not installed" in dict(doctor.machine())["OpenCL device"]
    monkeypatch.delitem(sys.modules, "pyopencl")
    (tmp_path / "pyopencl.py").write_bytes(b"raise PermissionError('no cache folder')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(lm.BackendError, match=r"does not load \(no cache folder\)"):
        run()


def test_doctor_lists_checks_and_times_each_device(drivers, monkeypatch):
    module = drivers([{"name": "Desktop", "max_compute_units": 1}, NO_FLOAT64 | {"max_compute_units": 1}])
    monkeypatch.setattr(doctor, "RUNTIMES", {"opencl": opencl})
    monkeypatch.setattr("lyapmap.sweeps.rates._MOST", 16)
    monkeypatch.setattr(doctor, "_SIDE", 40)
    report = command("doctor")
    assert re.search(
        r"OpenCL device 0 +Desktop \(.*\); driver \d.*\n *OpenCL device 1 +Laptop .*; float32 only", report
    )
    checked = re.findall(r"device (\d), (float\d+): [1-9][\d,]* cells/s, \S+ times the CPU; ok", report)
    assert checked == [("0", "float64"), ("0", "float32"), ("1", "float32")]
    assert re.search(r"device 0, float64: .*equal to the CPU in every cell", report)
    module.claims["enqueue_nd_range_kernel"] = lambda queue, *rest: module.enqueue_marker(queue)  # computes nothing
    assert re.search(r"device 0, float64: .*WRONG: .* first at b = 13", command("doctor", status=1))


@pytest.mark.parametrize("job", ["diagram henon a=1:1.4:3", "basins henon x=-1:1:3 y=-1:1:3"])
def test_diagrams_and_basins_pick_their_device(drivers, tmp_path, job):
    drivers([{"name": "Desktop"}])
    words = [*job.split(), "-o", str(tmp_path / "a.npz"), "--backend", "opencl", "--device", "4"]
    assert "device 4" in CliRunner().invoke(main, words).stderr
