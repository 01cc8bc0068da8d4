"""Tools that some tests need. Without one a test is skipped.

Whoever has installed them all sets LYAPMAP_REQUIRE_TOOLS, as .ci/run does, and a skip cannot then hide a gap.
"""

import importlib.util
import os
import shutil
import sys

import pytest

from lyapmap.errors import BackendError
from lyapmap.kernels.selection import open_backends


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("LYAPMAP_REQUIRE_TOOLS") else pytest.skip)(reason)


def require_compiler():
    require(sys.platform == "linux", "the CUDA source is compiled for the host on Linux only")
    require(shutil.which("g++"), "g++ is not installed")


def require_cupy():
    require(importlib.util.find_spec("cupy"), "CuPy and NVRTC are not installed: add the cuda-checks extra")


def require_opencl():
    require(importlib.util.find_spec("pyopencl"), "PyOpenCL is not installed: add the opencl extra")
    try:
        (backend,) = open_backends("opencl")
    except BackendError as error:
        require(False, str(error))
    require(backend.device.has_float64, "the first OpenCL device has no float64")
