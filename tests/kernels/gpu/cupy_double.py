"""A stand-in for the few CuPy calls that the back end makes. It runs the real CUDA source, compiled by g++.

It is stricter than CuPy. Arguments must match the kernel's signature exactly. Work is queued, and runs only when its
stream is synchronised. Memory belongs to one device and one stream, starts as garbage, and can run out. Copies need
pinned memory. As in CUDA, a new thread is on device 0, and any work on a device opens a context there.
"""

import ctypes
import functools
import hashlib
import re
import subprocess
import threading
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_ELEMENTS = {"double": np.float64, "float": np.float32, "long long": np.int64, "int": np.int32, "char": np.int8}
_compiling = threading.Lock()


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class CompileException(Exception):
    pass


@functools.cache
def _signatures(source):
    """For each kernel, the C type of each parameter and whether it is a pointer."""
    aliases = {alias: kind for kind, alias in re.findall(r"typedef ([\w ]+) (\w+);", source)}

    def parameter(text):
        kind = re.sub(r"GLOBAL |const |\*.*| \w+$", "", text.strip())
        return aliases.get(kind, kind), "*" in text

    kernels = re.findall(r"^KERNEL (\w+)\(([^)]*)\)", source, re.MULTILINE)
    return {name: [parameter(part) for part in text.split(",")] for name, text in kernels}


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
    command = [
        "g++",
        "-std=c++17",
        "-O1",
        "-march=native",
        "-ffp-contract=off",
        "-fno-strict-aliasing",
        "-shared",
        "-fPIC",
        *warnings,
        *flags,
    ]
    with _compiling:
        if not path.exists():
            subprocess.run(
                [*command, "-include", shim, "-xc++", "-", "-o", path], input=source + launchers, text=True, check=True
            )
    return ctypes.CDLL(str(path))


class Living:
    """Objects that are still alive. Unlike a WeakSet, it can be read while another thread adds to it."""

    def __init__(self):
        self.references = []

    def add(self, item):
        self.references.append(weakref.ref(item))

    def __iter__(self):
        return (item for reference in self.references if (item := reference()) is not None)


def make_cupy(folder, devices=1, memory=2**40, multiprocessors=2, architectures=None, taken=(), flags=()):
    """A module-like object that logs what is asked of it. `taken` are devices that another process has to itself.

    `.before_launch` is called with each launch as it is about to run. `.clock` is a time that only tests advance.
    """
    current, allocations, pinned = threading.local(), Living(), Living()

    class Module:
        def before_launch(self, launch):
            pass

    cupy = Module()
    cupy.calls, cupy.launches, cupy.copies, cupy.waits, cupy.allocated = {}, [], [], [], []
    cupy.contexts, cupy.allocations, cupy.clock = set(), allocations, 0.0

    def logged(name):
        def decorate(function):
            @functools.wraps(function)
            def call(*args, **kwargs):
                cupy.calls[name] = (len(args), tuple(kwargs))
                return function(*args, **kwargs)

            return call

        return decorate

    def current_device():
        device = getattr(current, "device", 0)
        if device in taken:
            raise CUDARuntimeError(46)
        cupy.contexts.add(device)
        return device

    class Device:
        @logged("cuda.Device")
        def __init__(self, device):
            assert type(device) is int and 0 <= device < devices
            self.id = device

        @logged("cuda.Device.use")
        def use(self):
            assert threading.current_thread().name.startswith("lyapmap"), "the user's current device would change"
            current.device = self.id
            current_device()

        def __enter__(self):
            self.previous, current.device = getattr(current, "device", 0), self.id

        def __exit__(self, *error):
            current.device = self.previous
            current_device()

    class Stream:
        @logged("cuda.Stream")
        def __init__(self, *, non_blocking):
            self.device, self.queue = current_device(), []

        @logged("cuda.Stream.use")
        def use(self):
            assert self.device == current_device()
            current.stream = self

    class Event:
        @logged("cuda.Event")
        def __init__(self, *, block, disable_timing):
            assert block, "waiting for it would spin a core"

        @logged("cuda.Event.record")
        def record(self, stream):
            self.stream, self.ahead = stream, len(stream.queue)

        @logged("cuda.Event.synchronize")
        def synchronize(self):
            cupy.waits.append(self.stream)
            for _ in range(self.ahead):
                self.stream.queue.pop(0)()

    class Allocation:
        def __init__(self, size):
            if size + sum(other.size for other in list(allocations)) > memory:
                raise MemoryError("out of memory")
            self.size, self.device, self.stream = size, current_device(), current.stream
            allocations.add(self)
            cupy.allocated.append(size)

        def check(self, stream):
            assert self.device == current_device() == stream.device, "memory of another device"
            assert self.stream is stream, "memory of another stream"

    class Pinned(bytearray):
        __hash__, __eq__ = object.__hash__, object.__eq__

    def alloc_pinned_memory(size):
        current_device()
        pinned.add(block := Pinned(b"\x7f" * size))
        cupy.allocated.append(size)
        return block

    class Array:
        def __init__(self, host, allocation):
            self.host, self.allocation = host, allocation

        def __getitem__(self, index):
            assert type(index) is slice, "only views need no CuPy kernel"
            return Array(self.host[index], self.allocation)

        def _copy(self, target, source, on_host, stream):
            self.allocation.check(stream)
            assert type(on_host) is np.ndarray and (on_host.dtype, on_host.shape) == (self.host.dtype, self.host.shape)
            assert self.host.flags.c_contiguous and on_host.flags.c_contiguous
            assert any(np.may_share_memory(on_host, np.frombuffer(block, np.uint8)) for block in list(pinned)), (
                "not pinned"
            )
            cupy.copies.append(on_host.nbytes)
            stream.queue.append(lambda: np.copyto(target, source))

        @logged("ndarray.set")
        def set(self, arr, *, stream):
            self._copy(self.host, arr, arr, stream)

        @logged("ndarray.get")
        def get(self, *, stream, out, blocking):
            assert not blocking
            self._copy(out, self.host, out, stream)

    def allocate(shape, dtype):
        allocation = Allocation(int(np.prod(shape)) * np.dtype(dtype).itemsize)
        return Array(np.full(shape, 1e15 if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max, dtype), allocation)

    class RawKernel:
        @logged("RawKernel")
        def __init__(self, code, name, *, options):
            assert type(options) is tuple and "--fmad=false" in options
            self.code, self.name, self.parameters = code, name, _signatures(code)[name]
            self.most_threads = int(re.search(r"__launch_bounds__\((\d+),", code)[1])

        @logged("RawKernel.compile")
        def compile(self):
            self.device, self.function = current_device(), _library(self.code, folder, flags)[f"launch_{self.name}"]

        @logged("RawKernel.__call__")
        def __call__(self, grid, block, args):
            (blocks,), (threads,), stream = grid, block, current.stream
            assert type(grid) is type(block) is type(args) is tuple and type(blocks) is type(threads) is int
            assert 0 < blocks < 2**31 and 0 < threads <= self.most_threads and self.device == current_device()
            if len(args) != len(self.parameters):
                raise TypeError(f"{self.name} takes {len(self.parameters)} arguments, not {len(args)}")
            values = [self._convert(arg, *parameter) for arg, parameter in zip(args, self.parameters, strict=True)]

            def run():
                launch = SimpleNamespace(
                    name=self.name.removeprefix("run_"), device=self.device, stream=stream, cells=()
                )
                if self.name.startswith("run_"):
                    _, stride, lists, sizes, place, counter, first, last = args[:8]
                    launch.cells = lists.host[place * stride :][first : min(last, sizes.host[counter])].copy()
                cupy.before_launch(launch)
                cupy.launches.append(launch)
                self.function(blocks, threads, *values)

            stream.queue.append(run)

        def _convert(self, arg, kind, pointer):
            element = _ELEMENTS[kind]
            if not pointer and type(arg) is element:
                return np.ctypeslib.as_ctypes_type(element)(arg)
            if pointer and isinstance(arg, Array) and arg.host.dtype == element and arg.host.flags.c_contiguous:
                arg.allocation.check(current.stream)
                return ctypes.c_void_p(arg.host.ctypes.data)
            raise TypeError(f"{self.name} wants {kind}{'*' * pointer}, not this {type(arg).__name__}")

    def get_device_count():
        if not devices:
            raise CUDARuntimeError(100)
        return devices

    def get_device_properties(device):
        major, minor = divmod(architectures[device] if architectures else 80, 10)
        size = {"multiProcessorCount": multiprocessors, "maxThreadsPerMultiProcessor": 256, "totalGlobalMem": 2**34}
        return {"name": b"Host double", "major": major, "minor": minor, **size}

    cupy.RawKernel, cupy.empty = RawKernel, logged("empty")(allocate)
    cupy.cuda = SimpleNamespace(
        Device=Device,
        Stream=Stream,
        Event=Event,
        alloc_pinned_memory=logged("cuda.alloc_pinned_memory")(alloc_pinned_memory),
        runtime=SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            driverGetVersion=logged("cuda.runtime.driverGetVersion")(lambda: 13000),
            getDeviceCount=logged("cuda.runtime.getDeviceCount")(get_device_count),
            getDeviceProperties=logged("cuda.runtime.getDeviceProperties")(get_device_properties),
        ),
        driver=SimpleNamespace(CUDADriverError=type("CUDADriverError", (CUDARuntimeError,), {})),
        compiler=SimpleNamespace(CompileException=CompileException),
        nvrtc=SimpleNamespace(
            NVRTCError=type("NVRTCError", (RuntimeError,), {}),
            getVersion=logged("cuda.nvrtc.getVersion")(lambda: (13, 0)),
            getSupportedArchs=logged("cuda.nvrtc.getSupportedArchs")(lambda: (75, 80, 90, 120)),
        ),
    )
    return cupy
