"""Compile LLVM IR for this processor with numba's LLVM, and keep the machine code on disk."""

import functools
import threading
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from lyapmap.kernels.cache import cached

COMPILING = threading.RLock()  # held while code is looked up and made, so that no two threads make the same


@functools.cache
def _host() -> tuple[str, str]:
    """The processor's name and features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some platforms do not report them; the name then implies them
        features = ""
    return llvm.get_host_cpu_name(), features


def processor_name() -> str:
    return _host()[0]


@functools.cache
def vector_bits() -> int:
    features = _host()[1].split(",")
    return 512 if "+avx512f" in features else 256 if "+avx2" in features else 128


def vector_registers() -> int:
    return 16 if llvm.get_process_triple().startswith("x86") and vector_bits() < 512 else 32


def lacks_fma() -> bool:
    """On such a processor each fused multiply-add is a library call: right, but many times slower."""
    return "-fma" in _host()[1].split(",")


def _target_machine() -> Any:
    name, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True)


def _parse(source: str, machine: Any) -> Any:
    module = llvm.parse_assembly(source, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return module


def _object_code(source: str) -> bytes:
    def emitted() -> bytes:
        machine = _target_machine()
        return bytes(machine.emit_object(_parse(source, machine)))

    return cached((source, *_host(), llvm.get_process_triple(), llvmlite.__version__), ".o", emitted)


class MachineCode:
    """A loaded module. Addresses in it are valid while this object lives."""

    def __init__(self, source: str) -> None:
        machine = _target_machine()
        self._engine = llvm.create_mcjit_compiler(_parse("", machine), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(source)))
        self._engine.finalize_object()

    def address(self, function: str) -> int:
        return int(self._engine.get_function_address(function))
