"""Registers, occupancy and floating-point instructions per step of the compiled CUDA loop. Needs no GPU.

python -m benchmarks.cuda_kernels [MODEL ...]
"""

import argparse
import math

import lyapmap as lm
from benchmarks import device_code
from lyapmap.kernels.gpu.dialects import BLOCK_THREADS, CUDA
from lyapmap.kernels.gpu.source import device_source
from lyapmap.kernels.life import lyapunov_program
from lyapmap.models.model import method_of

# From NVIDIA's table of compute capabilities. Each has 65,536 registers, given out to a warp in units of 256.
RESIDENT_THREADS = {75: 1024, 80: 2048, 90: 2048, 120: 1536}


def occupancy(registers: int, architecture: int) -> float:
    warps = 65536 // (math.ceil(registers * 32 / 256) * 256)
    threads = warps * 32 // BLOCK_THREADS * BLOCK_THREADS
    return min(1, threads / RESIDENT_THREADS[architecture])


def per_step(code: list[str], burst: int) -> tuple[float, float, float]:
    """Float64, float32 and all instructions. Those outside the innermost loop run once in each burst."""
    nested = sorted(device_code.loops(code), key=len, reverse=True)
    outer, inner = (device_code.opcodes(loop) for loop in (nested[0], nested[1 if burst > 1 else 0]))
    weights = {opcode: inner[opcode] + (count - inner[opcode]) / burst for opcode, count in outer.items()}
    kinds = (device_code.is_float64, device_code.is_float32, bool)
    double, single, everything = (sum(weight for opcode, weight in weights.items() if kind(opcode)) for kind in kinds)
    return double, single, everything


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=["fear"])
    print("| Model | Precision | Target | Registers | Most in any stage | Spilled bytes | Occupancy ", end="")
    print("| Float64 a step | Float32 a step | All a step |\n" + "|---" * 10 + "|")
    for name in parser.parse_args().models:
        for precision in ("float64", "float32"):
            method = method_of(lm.load_model(name), precision)
            program, setup = lyapunov_program(method), method.setup
            burst = setup.stepper.burst_steps(setup.dynamics, setup.precision)
            for architecture in device_code.ARCHITECTURES:
                cubin, used = device_code.compile_for(device_source(program, CUDA), architecture)
                counts = per_step(device_code.instructions(cubin)["measure"], burst)
                registers = used["measure"].registers
                row = [
                    name,
                    precision,
                    f"sm_{architecture}",
                    registers,
                    max(stage.registers for stage in used.values()),
                ]
                row += [
                    sum(stage.spilled_bytes for stage in used.values()),
                    f"{occupancy(registers, architecture):.0%}",
                ]
                print("|", " | ".join(map(str, [*row, *map(round, counts)])), "|")


if __name__ == "__main__":
    main()
