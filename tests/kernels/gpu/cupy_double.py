"""A stand-in for the few CuPy calls that the back end makes. It runs the real CUDA source, compiled by g++.

It is stricter than CuPy. Arguments must match the kernel's signature exactly. Work is queued, and runs only when its
stream is synchronised. Memory belongs to one device and one stream, starts as garbage, and can run out.
"""

import ctypes
import functools
import hashlib
import re
import subprocess
import threading
import time
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_ELEMENTS = {"double": np.float64, "float": np.float32, "long long": np.int64}
_compiling = threading.Lock()


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


def _signatures(source):
    """For each kernel, the C type of each parameter and whether it is a pointer."""
    real = re.search(r"typedef (\w+) real;", source)[1]
    return {
        name: [
            (re.sub(r"const |\*.*| \w+$", "", part.strip()).replace("real", real), "*" in part)
            for part in text.split(",")
        ]
        for name, text in re.findall(r"__global__ void __launch_bounds__\(\d+, 1\) (\w+)\(([^)]*)\)", source)
    }


def _library(source, folder, flags):
    launchers = "".join(
        f'extern "C" void launch_{name}(unsigned blocks, unsigned threads, '
        + ", ".join(f"{kind}{'*' * pointer} a{i}" for i, (kind, pointer) in enumerate(parameters))
        + f") {{ FOR_EACH_THREAD(blocks, threads) {name}({', '.join(f'a{i}' for i in range(len(parameters)))}); }}\n"
        for name, parameters in _signatures(source).items()
    )
    path = Path(folder, hashlib.sha256(repr((source, flags)).encode()).hexdigest() + ".so")
    shim = Path(__file__).with_name("host_shim.h")
    warnings = ["-Werror=double-promotion", "-Werror=float-conversion"]
    command = ["g++", "-std=c++17", "-O1", "-march=native", "-ffp-contract=off", "-shared", "-fPIC", *warnings, *flags]
    command.append("-Wl,-Bsymbolic")  # the C library has a function named advance, too
    with _compiling:
        if not path.exists():
            subprocess.run(
                [*command, "-include", shim, "-xc++", "-", "-o", path], input=source + launchers, text=True, check=True
            )
    return ctypes.CDLL(str(path))


def make_cupy(folder, devices=1, memory=2**40, multiprocessors=2, seconds_per_thread=0.0, flags=()):
    """A module-like object. It logs the public calls in `.calls` and the launches in `.launches`."""
    current, calls, launches, allocations = threading.local(), {}, [], weakref.WeakSet()

    def logged(name):
        def decorate(function):
            @functools.wraps(function)
            def call(*args, **kwargs):
                calls[name] = (len(args), tuple(kwargs))
                return function(*args, **kwargs)

            return call

        return decorate

    class Device:
        @logged("cuda.Device")
        def __init__(self, device):
            assert type(device) is int and 0 <= device < devices
            self.id = device

        def __enter__(self):
            current.device = self.id

        def __exit__(self, *error):
            del current.device

    class Stream:
        @logged("cuda.Stream")
        def __init__(self, *, non_blocking):
            self.device, self.queue = current.device, []

        def __enter__(self):
            current.stream = self
            return self

        def __exit__(self, *error):
            assert not self.queue, "work is still queued"
            del current.stream

        @logged("cuda.Stream.synchronize")
        def synchronize(self):
            while self.queue:
                self.queue.pop(0)()

    class Allocation:
        def __init__(self, size):
            if size + sum(other.size for other in list(allocations)) > memory:
                raise MemoryError("out of memory")
            self.size, self.device, self.stream = size, current.device, current.stream
            allocations.add(self)

        def check(self, stream):
            assert self.device == current.device == stream.device, "memory of another device"
            assert self.stream is stream, "memory of another stream"

    class Array:
        def __init__(self, host, allocation):
            self.host, self.allocation = host, allocation

        def __getitem__(self, index):
            parts = index if isinstance(index, tuple) else (index,)
            assert all(type(part) in (int, slice) for part in parts), "only views need no CuPy kernel"
            return Array(self.host[index], self.allocation)

        @logged("ndarray.set")
        def set(self, arr, *, stream):
            self.allocation.check(stream)
            assert type(arr) is np.ndarray and (arr.dtype, arr.shape) == (self.host.dtype, self.host.shape)
            assert self.host.flags.c_contiguous and arr.flags.c_contiguous
            source = weakref.ref(arr)  # like CuPy, the copy does not keep its source alive
            stream.queue.append(lambda: np.copyto(self.host, source()))

        @logged("ndarray.get")
        def get(self, *, stream):
            self.allocation.check(stream)
            assert self.host.flags.c_contiguous, "CuPy would compile a kernel to copy this"
            stream.synchronize()
            return self.host.copy()

    def allocate(shape, dtype):
        allocation = Allocation(int(np.prod(shape)) * np.dtype(dtype).itemsize)
        return Array(np.full(shape, 10**15, dtype), allocation)

    def zeros(shape, dtype):
        array = allocate(shape, dtype)
        current.stream.queue.append(lambda: array.host.fill(0))
        return array

    class RawKernel:
        @logged("RawKernel")
        def __init__(self, code, name, *, options):
            assert type(options) is tuple and "--fmad=false" in options
            self.code, self.name, self.parameters = code, name, _signatures(code)[name]
            self.most_threads = int(re.search(r"__launch_bounds__\((\d+),", code)[1])

        @logged("RawKernel.compile")
        def compile(self):
            self.device, self.function = current.device, _library(self.code, folder, flags)[f"launch_{self.name}"]

        @logged("RawKernel.__call__")
        def __call__(self, grid, block, args):
            (blocks,), (threads,), stream = grid, block, current.stream
            assert type(grid) is type(block) is type(args) is tuple and type(blocks) is type(threads) is int
            assert 0 < blocks < 2**31 and 0 < threads <= self.most_threads and self.device == current.device
            if len(args) != len(self.parameters):
                raise TypeError(f"{self.name} takes {len(self.parameters)} arguments, not {len(args)}")
            values = [self._convert(arg, *parameter) for arg, parameter in zip(args, self.parameters, strict=True)]

            def run():
                cells = args[2].host[: args[3]].copy()
                launches.append(SimpleNamespace(name=self.name, device=self.device, cells=cells))
                self.function(blocks, threads, *values)
                time.sleep(seconds_per_thread * len(cells))

            stream.queue.append(run)

        def _convert(self, arg, kind, pointer):
            element = _ELEMENTS[kind]
            if not pointer and type(arg) is element:
                return np.ctypeslib.as_ctypes_type(element)(arg)
            if pointer and isinstance(arg, Array) and arg.host.dtype == element and arg.host.flags.c_contiguous:
                arg.allocation.check(current.stream)
                return ctypes.c_void_p(arg.host.ctypes.data)
            raise TypeError(f"{self.name} wants {kind}{'*' * pointer}, not this {type(arg).__name__}")

    class Pool:
        @logged("cuda.MemoryPool.free_all_blocks")
        def free_all_blocks(self, stream):
            assert stream.device == current.device

    def get_device_count():
        if not devices:
            raise CUDARuntimeError(100)
        return devices

    def get_device_properties(device):
        size = {"multiProcessorCount": multiprocessors, "maxThreadsPerMultiProcessor": 256}
        return {"name": b"Host double", "major": 8, "minor": 0, **size}

    class Module:
        pass

    cupy = Module()
    cupy.calls, cupy.launches, cupy.allocations, cupy.RawKernel = calls, launches, allocations, RawKernel
    cupy.zeros, cupy.empty = logged("zeros")(zeros), logged("empty")(allocate)
    cupy.get_default_memory_pool = logged("get_default_memory_pool")(lambda: Pool())
    runtime = SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=logged("cuda.runtime.getDeviceCount")(get_device_count),
        getDeviceProperties=logged("cuda.runtime.getDeviceProperties")(get_device_properties),
    )
    driver = SimpleNamespace(CUDADriverError=type("CUDADriverError", (CUDARuntimeError,), {}))
    cupy.cuda = SimpleNamespace(Device=Device, Stream=Stream, runtime=runtime, driver=driver)
    return cupy
