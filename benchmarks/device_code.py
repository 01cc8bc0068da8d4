"""Compile a cell program with NVRTC the way CuPy does, with no device, and read the machine code."""

import io
import re
import subprocess
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from lyapmap.kernels.gpu.cuda import COMPILE_OPTIONS

ARCHITECTURES = (75, 80, 90, 120)


@dataclass
class Resources:
    registers: int
    stack_bytes: int
    spilled_bytes: int


def compile_for(source: str, architecture: int) -> tuple[bytes, dict[str, Resources]]:
    """Goes through CuPy's own option handling and compiler. Only the steps that need a device are replaced."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import compiler

    options, log = assemble_cupy_compiler_options((*COMPILE_OPTIONS, "--ptxas-options=-v")), io.StringIO()
    # NVRTC has a cache of its own, and a hit there would skip the report.
    options += ("--no-cache",)
    with (
        mock.patch.object(compiler, "function") as loader,
        mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", lambda arch: (f"-arch=sm_{arch}", "cubin")),
    ):
        compiler._compile_with_cache_cuda(source, options, str(architecture), log_stream=log, cache_in_memory=True)
    pattern = (
        r"properties for (?:run_)?(\w+)\D+(\d+) bytes stack frame, (\d+) bytes spill stores.*?Used (\d+) registers"
    )
    found = re.findall(pattern, log.getvalue(), re.DOTALL)
    resources = {name: Resources(int(registers), int(stack), int(spills)) for name, stack, spills, registers in found}
    return loader.Module().load.call_args.args[0] + b"\0", resources  # CuPy drops the last zero, as if it were text


def instructions(cubin: bytes) -> dict[str, list[str]]:
    """Each kernel's instructions and labels, in order."""
    from cuda.pathfinder import find_nvidia_binary_utility

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernels.cubin")
        path.write_bytes(cubin)
        command = [find_nvidia_binary_utility("nvdisasm"), "--print-code", str(path)]
        listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    sections = re.split(r"^\.text\.(?:run_)?(\w+):$", listing, flags=re.MULTILINE)[1:]
    line = re.compile(r"^(\.L_x_\d+:)|/\*[0-9a-f]{4,}\*/\s+(?:@!?U?P\w+ )?(.*?) ?;", re.MULTILINE)
    return {
        name: [a or b for a, b in line.findall(text)] for name, text in zip(sections[::2], sections[1::2], strict=True)
    }


def opcodes(code: list[str]) -> Counter[str]:
    return Counter(line.split()[0] for line in code if not line.endswith(":"))


def loops(code: list[str]) -> list[list[str]]:
    """The instructions from each label to the last branch back to it."""
    labels = {line[:-1]: position for position, line in enumerate(code) if line.endswith(":")}
    ends = {}
    for position, line in enumerate(code):
        target = re.match(r"BRA.*\((\.L_x_\d+)\)", line)
        if target and labels[target[1]] < position - 1:
            ends[labels[target[1]]] = position
    return [code[start : end + 1] for start, end in ends.items()]


def is_float64(opcode: str) -> bool:
    return opcode.split(".")[0] in ("DADD", "DMUL", "DFMA", "DSETP", "DMNMX") or "F64" in opcode or "64H" in opcode


def is_float32(opcode: str) -> bool:
    return opcode.split(".")[0] in ("FADD", "FMUL", "FFMA", "FSETP", "FMNMX", "MUFU") and not is_float64(opcode)
