"""Print a stage as CUDA C or OpenCL C. Only the first few lines differ."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lyapmap.kernels.gpu.dialects import Dialect
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Loop, Precision, Stage, Statement, Store, Value

TYPES = {"real": "real", "bits": "bits", "mask": "bool"}
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "eq": "=="}
_OPERATORS |= {"and": "&", "or": "|", "xor": "^", "shl": "<<", "shr": ">>"}
_ON_MASKS = {"and": "&&", "or": "||", "xor": "!="}  # Intel's compiler crashes on the bitwise forms
_FUNCTIONS = {"fma": "fma", "sqrt": "sqrt", "abs": "fabs", "floor": "floor", "rint": "rint"}


def kernel_name(stage: str) -> str:
    return f"run_{stage}"  # a bare name may be that of a built-in function


def scale_source(precision: Precision, dialect: Dialect) -> str:
    places, bias, suffix = precision.mantissa_bits, precision.bias, "" if precision.double else dialect.single_suffix
    offset = f"{1.5 * 2**places}{'' if precision.double else 'f'}"
    return f"""// mantissa 2^exponent. In two halves, so that multiplications give the overflow and underflow.
FUNCTION real scale(real mantissa, real exponent)
{{
    const int whole = (short)to_bits(exponent + {offset}), first = whole >> 1;
    const real infinity = to_real((bits){2 * bias + 1} << {places});
    if (fabs{suffix}(exponent) > {2 * bias - 4}) return exponent < 0 ? 0 : infinity;
    const real part = mantissa * to_real((bits)(first + {bias}) << {places});
    return part * to_real((bits)(whole - first + {bias}) << {places});
}}
"""


def _literal(value: Value, precision: Precision, dialect: Dialect) -> str:
    number = value.detail
    if value.kind == "mask":
        return "true" if number else "false"
    unsigned = dialect.long_suffix if precision.double else "u"
    if value.kind == "bits":
        return f"{number}{unsigned}" if number < 64 else f"{number:#x}{unsigned}"
    typed = np.dtype(precision.name).type(number)
    if not math.isfinite(number):
        return f"to_real({int(typed.view(f'uint{precision.width}')):#x}{unsigned})"
    # Without its suffix a literal is a double, and would drag float32 arithmetic into float64.
    text = repr(number) if precision.double else f"{np.format_float_scientific(typed, trim='0')}f"
    return f"({text})" if text.startswith("-") else text


class Printer:
    def __init__(self, program: Program, stage: Stage, dialect: Dialect) -> None:
        self.program, self.stage, self.dialect = program, stage, dialect
        self.lines: list[str] = []
        self.numbers: dict[Value, int] = {}
        self.depth, self.loops = 1, 0

    def kernel(self) -> str:
        self.line("const int place = first + THREAD;")
        self.line("if (place >= last || place >= sizes[list_size]) return;")
        self.line("GLOBAL real* const cell = table + lists[list * stride + place];")
        self.body()
        shared = "GLOBAL real* RESTRICT table, wide stride, GLOBAL const int* lists, GLOBAL int* sizes"
        head = [f"// {self.stage.purpose}", f"KERNEL {kernel_name(self.stage.name)}({shared},"]
        return "\n".join([*head, f"    {', '.join(self.parameters())})", "{", *self.lines, "}", ""])

    def parameters(self) -> list[str]:
        counts = ["list", "list_size", "first", "last", *(f"arg_{name}" for name in self.stage.counts)]
        return [*(f"int {name}" for name in counts), *(f"real arg_{name}" for name in self.stage.arguments)]

    def body(self) -> None:
        self.block(self.stage.body)

    def declared(self, value: Value) -> str:
        """The left side of the statement that first gives a value."""
        return f"{'const ' * (value.op != 'carried')}{TYPES[value.kind]} {self.name(value)}"

    @contextlib.contextmanager
    def braces(self, opening: str) -> Iterator[None]:
        self.line(f"{opening} {{")
        self.depth += 1
        yield
        self.depth -= 1
        self.line("}")

    def line(self, text: str) -> None:
        self.lines.append("    " * self.depth + text)

    def name(self, value: Value) -> str:
        if value.op == "literal":
            return _literal(value, self.stage.precision, self.dialect)
        return (
            f"arg_{value.detail}" if value.op == "argument" else f"v{self.numbers.setdefault(value, len(self.numbers))}"
        )

    def field(self, field: Field[Any]) -> str:
        row = self.program.rows[str(field)].start
        return f"cell[({row} + i{self.loops}) * stride]" if field.is_series else f"cell[{row} * stride]"

    def block(self, statements: list[Statement]) -> None:
        for statement in statements:
            if isinstance(statement, str):
                self.line(f"// {statement}")
            elif isinstance(statement, Loop):
                self.loop(statement)
            elif isinstance(statement, Store):
                field = self.field(statement.field)
                self.line(f"{field} = {self.name(statement.value)};  // {statement.field}")
            elif statement.op != "argument":
                note = f"  // {statement.detail}" if statement.detail else ""
                self.line(f"{self.declared(statement)} = {self.expression(statement)};{note}")

    def expression(self, value: Value) -> str:
        op, args = value.op, [self.name(arg) for arg in value.args]
        if op == "load":
            return self.field(value.detail)
        if op in _FUNCTIONS:
            suffix = "" if self.stage.precision.double else self.dialect.single_suffix
            return f"{_FUNCTIONS[op]}{suffix}({', '.join(args)})"
        if op == "scale":
            return f"scale({', '.join(args)})"
        if op == "select":
            return f"{args[0]} ? {args[1]} : {args[2]}"
        if op == "cast":
            return f"to_{value.kind}({args[0]})"
        if op == "neg":
            return f"-{args[0]}"
        return f"{args[0]} {_ON_MASKS[op] if value.kind == 'mask' and op in _ON_MASKS else _OPERATORS[op]} {args[1]}"

    def loop(self, loop: Loop) -> None:
        self.enter(loop)
        self.loops += 1
        counter = f"i{self.loops}"
        # Unrolling gains nothing on a chain of dependent steps, and costs registers.
        self.line("#pragma unroll 1")
        counted = f"for (int {counter} = 0; {counter} < {limit_of(loop)}; ++{counter})"
        with self.braces(counted if loop.condition is None else "while (true)"):
            self.block(loop.head)
            if loop.condition is not None:
                self.line(f"if (!{self.name(loop.condition)}) break;")
            self.block(loop.body)
            self.hand_on(loop)
        self.loops -= 1

    def enter(self, loop: Loop) -> None:
        for carried in loop.carried:
            self.line(f"{self.declared(carried.variable)} = {self.name(carried.first)};")

    def hand_on(self, loop: Loop) -> None:
        """One variable may take another's old value, as in y' = x, so such values are saved first."""
        variables = {carried.variable for carried in loop.carried}
        saved = dict.fromkeys(carried.following for carried in loop.carried if carried.following in variables)
        for value in saved:
            self.line(f"const {TYPES[value.kind]} old_{self.name(value)} = {self.name(value)};")
        for carried in loop.carried:
            prefix = "old_" if carried.following in saved else ""
            self.line(f"{self.name(carried.variable)} = {prefix}{self.name(carried.following)};")


def limit_of(loop: Loop) -> object:
    return f"arg_{loop.count}" if isinstance(loop.count, str) else loop.count
