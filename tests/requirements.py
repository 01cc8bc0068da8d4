"""Tools that some tests need. Without one a test is skipped, except in CI, where that would hide a gap."""

import importlib.util
import os
import shutil

import pytest

from lyapmap.errors import BackendError
from lyapmap.kernels.selection import open_backends


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require_compiler():
    require(shutil.which("g++") and os.name == "posix", "g++ is not installed")


def require_cupy():
    require(importlib.util.find_spec("cupy"), "CuPy and NVRTC are not installed: add the cuda-checks extra")


def require_opencl():
    require(importlib.util.find_spec("pyopencl"), "PyOpenCL is not installed: add the opencl extra")
    try:
        (backend,) = open_backends("opencl")
    except BackendError as error:
        require(False, str(error))
    require(backend.device.has_float64, "the first OpenCL device has no float64")
