"""`arithmetic.scale` as LLVM IR. AVX-512 has an instruction for it; others reach the same bits by a branch."""

import math
from typing import NamedTuple

from lyapmap.kernels.cpu.compiler import vector_bits
from lyapmap.kernels.cpu.writer import Writer

_RARELY = '!prof !{!"branch_weights", i32 1, i32 100000}'


class Scaling(NamedTuple):
    """Names in the IR."""

    result: str
    mantissa: str
    exponent: str


def write_scalings(out: Writer, scalings: list[Scaling]) -> None:
    """They must not depend on each other, as they may share one branch."""
    if out.width * out.precision.width == 512 == vector_bits():
        for scaling in scalings:
            _by_instruction(out, scaling)
    else:
        _by_adding_bits(out, scalings)


def _by_instruction(out: Writer, scaling: Scaling) -> None:
    real, lanes = out.types["real"], f"i{out.width}"
    function = f"{real} @llvm.x86.avx512.mask.scalef.{'pd' if out.precision.double else 'ps'}.512"
    out.declarations[f"declare {function}({real}, {real}, {real}, {lanes}, i32)"] = None
    unmasked_and_rounded = f"{real} poison, {lanes} -1, i32 4"
    operands = f"{real} {scaling.mantissa}, {real} {scaling.exponent}"
    out.line(f"{scaling.result} = call {function}({operands}, {unmasked_and_rounded})")


def _by_adding_bits(out: Writer, scalings: list[Scaling]) -> None:
    """While the result is a normal number, adding to the bits of its exponent is all that it takes."""
    real, bits, emit = out.types["real"], out.types["bits"], out.temporary
    label, before, offset = f"scale{len(out.lines)}", out.label, out.literal(1.5 * 2.0**out.precision.mantissa_bits)
    wholes, ordinary, outside = [], [], []
    for _, mantissa, exponent in scalings:
        wholes.append(emit(f"bitcast {real} {emit(f'fadd {real} {exponent}, {offset}')} to {bits}"))
        total = emit(f"add {bits} {emit(f'bitcast {real} {mantissa} to {bits}')}, {_in_place(out, wholes[-1])}")
        ordinary.append(emit(f"bitcast {bits} {total} to {real}"))
        size = emit(out.intrinsic("fabs", exponent))
        outside.append(emit(f"fcmp ugt {real} {size}, {out.literal(out.precision.bias - 2)}"))
    out.line(f"br i1 {out.any_lane(outside)}, label %{label}.far, label %{label}.done, {_RARELY}")
    out.start_block(f"{label}.far")
    careful = [_in_two_halves(out, scaling, whole) for scaling, whole in zip(scalings, wholes, strict=True)]
    out.line(f"br label %{label}.done")
    out.start_block(f"{label}.done")
    for scaling, near, far in zip(scalings, ordinary, careful, strict=True):
        out.line(f"{scaling.result} = phi {real} [{near}, %{before}], [{far}, %{label}.far]")


def _in_two_halves(out: Writer, scaling: Scaling, whole: str) -> str:
    """So that overflow and gradual underflow come out of ordinary multiplications."""
    (real, bits, mask), emit, bias = out.types.values(), out.temporary, out.precision.bias
    biased = emit(f"add {bits} {whole}, {out.literal(2 * bias, 'bits')}")
    half, product = emit(f"lshr {bits} {biased}, {out.literal(1, 'bits')}"), scaling.mantissa
    for part in (half, emit(f"sub {bits} {biased}, {half}")):
        product = emit(f"fmul {real} {product}, {emit(f'bitcast {bits} {_in_place(out, part)} to {real}')}")
    for relation, limit, value in (("olt", 4 - 2 * bias, 0), ("ogt", 2 * bias - 4, math.inf)):
        is_beyond = emit(f"fcmp {relation} {real} {scaling.exponent}, {out.literal(limit)}")
        product = emit(f"select {mask} {is_beyond}, {real} {out.literal(value)}, {real} {product}")
    return product


def _in_place(out: Writer, whole: str) -> str:
    return out.temporary(f"shl {out.types['bits']} {whole}, {out.literal(out.precision.mantissa_bits, 'bits')}")
