"""Print a program as CUDA C. It needs no header, because bare NVRTC has none."""

import math

import numpy as np

from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Loop, Precision, Stage, Statement, Store, Value

BLOCK_THREADS = 128
# Contraction would round differently from the CPU. The other two are NVRTC's defaults, on which equal bits depend.
COMPILE_OPTIONS = ("--std=c++17", "--fmad=false", "--prec-div=true", "--prec-sqrt=true")

_TYPES = {"real": "real", "bits": "bits", "mask": "bool"}
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "eq": "=="}
_OPERATORS |= {"and": "&", "or": "|", "xor": "^", "shl": "<<", "shr": ">>"}
_FUNCTIONS = {"fma": "fma", "sqrt": "sqrt", "abs": "fabs", "floor": "floor"}

_PRELUDE = {
    "float64": """typedef double real;
typedef unsigned long long bits;
static __device__ __forceinline__ bits to_bits(real x) { return (bits)__double_as_longlong(x); }
static __device__ __forceinline__ real to_real(bits x) { return __longlong_as_double((long long)x); }
""",
    "float32": """typedef float real;
typedef unsigned int bits;
static __device__ __forceinline__ bits to_bits(real x) { return __float_as_uint(x); }
static __device__ __forceinline__ real to_real(bits x) { return __uint_as_float(x); }
""",
}


def cuda_source(program: Program) -> str:
    """One kernel for each stage. Field f of a cell is table[f*stride + cell], so a warp's accesses coalesce."""
    kernels = [_Printer(program, stage).kernel() for stage in program.stages.values()]
    return "\n".join([_PRELUDE[program.precision.name], *kernels])


def _literal(value: Value, precision: Precision) -> str:
    number = value.detail
    if value.kind == "mask":
        return "true" if number else "false"
    unsigned = "ull" if precision.double else "u"
    if value.kind == "bits":
        return f"{number}{unsigned}" if number < 64 else f"{number:#x}{unsigned}"
    typed = np.dtype(precision.name).type(number)
    if not math.isfinite(number):
        return f"to_real({int(typed.view(f'uint{precision.width}')):#x}{unsigned})"
    # Without its suffix a literal is a double, and would drag float32 arithmetic into float64.
    text = repr(number) if precision.double else f"{np.format_float_scientific(typed, trim='0')}f"
    return f"({text})" if text.startswith("-") else text


class _Printer:
    def __init__(self, program: Program, stage: Stage) -> None:
        self.program, self.stage = program, stage
        self.lines: list[str] = []
        self.numbers: dict[Value, int] = {}
        self.depth = 1

    def kernel(self) -> str:
        stage = self.stage
        parameters = ["real* __restrict__ table", "long long stride", "const long long* __restrict__ cells"]
        parameters += ["long long count", *(f"long long {name}" for name in stage.counts)]
        parameters += [f"real {name}" for name in stage.arguments]
        self.line("const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;")
        self.line("if (thread >= count) return;")
        self.line("real* const cell = table + cells[thread];")
        self.block(stage.body)
        # Without the 1, the compiler may spill a register to fit one more block.
        head = f'extern "C" __global__ void __launch_bounds__({BLOCK_THREADS}, 1) {stage.name}('
        return "\n".join([f"// {stage.purpose}", head, f"    {', '.join(parameters)})", "{", *self.lines, "}", ""])

    def line(self, text: str) -> None:
        self.lines.append("    " * self.depth + text)

    def name(self, value: Value) -> str:
        if value.op == "literal":
            return _literal(value, self.stage.precision)
        return str(value.detail) if value.op == "argument" else f"v{self.numbers.setdefault(value, len(self.numbers))}"

    def field(self, name: str, series: bool) -> str:
        row = self.program.rows[name].start
        return f"cell[({row} + i{self.depth - 1}) * stride]" if series else f"cell[{row} * stride]"

    def block(self, statements: list[Statement]) -> None:
        for statement in statements:
            if isinstance(statement, str):
                self.line(f"// {statement}")
            elif isinstance(statement, Loop):
                self.loop(statement)
            elif isinstance(statement, Store):
                field = self.field(statement.name, statement.series)
                self.line(f"{field} = {self.name(statement.value)};  // {statement.name}")
            elif statement.op != "argument":
                note = f"  // {statement.detail}" if statement.detail else ""
                self.line(
                    f"const {_TYPES[statement.kind]} {self.name(statement)} = {self.expression(statement)};{note}"
                )

    def expression(self, value: Value) -> str:
        op, args = value.op, [self.name(arg) for arg in value.args]
        if op in ("load", "load_series"):
            return self.field(value.detail, op != "load")
        if op in _FUNCTIONS:
            return f"{_FUNCTIONS[op]}{'' if self.stage.precision.double else 'f'}({', '.join(args)})"
        if op == "select":
            return f"{args[0]} ? {args[1]} : {args[2]}"
        if op == "cast":
            return f"to_{value.kind}({args[0]})"
        return f"-{args[0]}" if op == "neg" else f"{args[0]} {_OPERATORS[op]} {args[1]}"

    def loop(self, loop: Loop) -> None:
        for carried in loop.carried:
            self.line(f"{_TYPES[carried.variable.kind]} {self.name(carried.variable)} = {self.name(carried.first)};")
        counter = f"i{self.depth}"
        # Unrolling gains nothing on a chain of dependent steps, and costs registers.
        self.line("#pragma unroll 1")
        counted = f"for (int {counter} = 0; {counter} < (int){loop.count}; ++{counter}) {{"
        self.line(counted if loop.condition is None else "while (true) {")
        self.depth += 1
        self.block(loop.head)
        if loop.condition is not None:
            self.line(f"if (!{self.name(loop.condition)}) break;")
        self.block(loop.body)
        # One variable may take another's old value, as in y' = x, so such values are saved first.
        variables = {carried.variable for carried in loop.carried}
        saved = dict.fromkeys(carried.following for carried in loop.carried if carried.following in variables)
        for value in saved:
            self.line(f"const {_TYPES[value.kind]} old_{self.name(value)} = {self.name(value)};")
        for carried in loop.carried:
            prefix = "old_" if carried.following in saved else ""
            self.line(f"{self.name(carried.variable)} = {prefix}{self.name(carried.following)};")
        self.depth -= 1
        self.line("}")
