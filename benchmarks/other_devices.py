"""Build the OpenCL source with Intel's and AMD's compilers, and run it under Oclgrind.

python -m benchmarks.other_devices [MODEL ...] [--only intel,amd,oclgrind]

It exits with 1 on a failed build, a race, a read of what was not written, or bits that differ from the CPU's.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

import lyapmap as lm
from lyapmap.kernels.gpu.dialects import OPENCL
from lyapmap.kernels.gpu.source import device_source
from lyapmap.kernels.life import draft_program, lyapunov_program
from lyapmap.models.loading import builtin_names
from lyapmap.models.model import method_of

# With the built-in ones, every kind of model: forced, with a jump, and with an angle.
OTHERS = {
    "seasonal": lambda: lm.Map({"x": "x*exp(r*(1 + cos(2*pi*n/3)/4) - x)"}, {"r": 2}, {"x": 0.5}, populations=True),
    "pendulum": lambda: lm.Flow(
        {"x": "y", "y": "r - y/2 - sin(x)"}, {"r": 1.2}, {"x": 0, "y": 0}, angles={"x": "2*pi"}, step=0.1
    ),
}
_AMD = (
    "clang-15 -x cl -cl-std=CL1.2 -target amdgcn-amd-amdhsa -mcpu=gfx90a -O3 -cl-fp32-correctly-rounded-divide-sqrt -S"
)
COMMANDS = {
    "intel": ["ocloc", "compile", "-q", "-device", "skl", "-file"],
    "amd": [*_AMD.split(), "--rocm-device-lib-path=/usr/lib/x86_64-linux-gnu/amdgcn/bitcode"],
}
_OCLGRIND = "/usr/lib/oclgrind/liboclgrind-rt-icd.so"
_WATCHES = {
    "races": {"OCLGRIND_DATA_RACES": "1"},
    "unwritten reads": {"OCLGRIND_UNINITIALIZED": "1", "OCLGRIND_BUILD_OPTIONS": "-cl-opt-disable"},
}


def model_named(name: str) -> lm.Map | lm.Flow:
    return OTHERS[name]() if name in OTHERS else lm.load_model(name)


def faults_of_building(maker: str, name: str, folder: Path) -> str:
    method = method_of(model_named(name))
    whole = lyapunov_program(method)
    sources = [device_source(whole, OPENCL), device_source(draft_program(method), OPENCL)]
    for source in [*sources, device_source(whole, OPENCL, ["iterate", "measure", "refine_cycle"], pausing=True)]:
        (folder / "model.cl").write_text(source)
        done = subprocess.run([*COMMANDS[maker], "model.cl"], cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode:
            return f"status {done.returncode}: {done.stdout}{done.stderr}"
    return ""


def faults_of_running(name: str, folder: Path) -> str:
    (folder / "oclgrind.icd").write_text(_OCLGRIND)
    for watch, settings in _WATCHES.items():
        settings = settings | {"OCL_ICD_VENDORS": str(folder), "PYOPENCL_NO_CACHE": "1", "OCLGRIND_NUM_THREADS": "1"}
        command = [sys.executable, "-m", "benchmarks.other_devices", "--sweep", name]
        done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=False)
        if done.returncode or done.stderr:
            return f"{watch}, status {done.returncode}: {done.stderr}"
    return ""


class _OnThisThread(Executor):
    """Oclgrind's watch for unwritten reads crashes on any thread but the one that made the context."""

    def __init__(self, *settings: object) -> None:
        pass

    def submit(self, work):
        (future := Future()).set_result(work())
        return future


def tiny_sweep(name: str) -> None:
    """Its kernels pause often, and its plane has both cycles and chaos where the model's own has."""
    from lyapmap.kernels.gpu import driver, table
    from lyapmap.sweeps import engine

    driver.ThreadPoolExecutor = engine.ThreadPoolExecutor = _OnThisThread
    table.LONGEST_LAUNCH = 20_000
    driver.DeviceBackend.check = lambda self: None  # the watch loses track of a buffer in the place of a freed one
    model = model_named(name)
    axes = {axis: np.linspace(*ends, 5)[1:4] for axis, ends in (model.plane or {"r": (0.5, 3.5)}).items()}
    on_device, on_cpu = (lm.sweep(model, axes, transient=200, steps=128, backend=one) for one in ("opencl", "cpu"))
    if differing := [
        str(variable) for variable in on_cpu.data_vars if not on_cpu[variable].equals(on_device[variable])
    ]:
        raise SystemExit(f"it differs from the CPU in {', '.join(differing)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=[*builtin_names(), *OTHERS], metavar="MODEL")
    parser.add_argument("--only", default="intel,amd,oclgrind")
    parser.add_argument("--sweep", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.sweep:
        return tiny_sweep(given.sweep)

    def check(case: tuple[str, str]) -> bool:
        tool, name = case
        with tempfile.TemporaryDirectory() as folder:
            faults = (
                faults_of_building(tool, name, Path(folder))
                if tool in COMMANDS
                else faults_of_running(name, Path(folder))
            )
        print(f"{name}, {tool}: {faults[:1500] or 'ok'}", flush=True)
        return not faults

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sys.exit(not all([*pool.map(check, [(tool, name) for name in given.models for tool in given.only.split(",")])]))


if __name__ == "__main__":
    main()
