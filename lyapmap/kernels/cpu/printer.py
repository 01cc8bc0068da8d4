"""Print stages as LLVM IR on explicit vectors, so that no map can fall back to scalar code.

A function works on neighbouring columns of a table, one for each lane. An orbit is a chain of dependent
operations, so every statement is printed for several vectors, which keeps the processor's pipelines full.
"""

import struct
from collections.abc import Iterable, Mapping
from typing import Any

from lyapmap.kernels.cpu.ordering import Ordered, copies_of, for_speed, in_step
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Kind, Loop, Precision, Stage, Store, Value

_REAL = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_REAL |= {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq"}
_INTEGER = {"shr": "lshr", "eq": "icmp eq"}
_INTRINSICS = {"fma": ("fma", 3), "sqrt": ("sqrt", 1), "abs": ("fabs", 1), "floor": ("floor", 1)}


def _scalars(precision: Precision) -> dict[Kind, str]:
    return {"real": "double" if precision.double else "float", "bits": f"i{precision.width}", "mask": "i1"}


def function_name(stage: str, copies: int) -> str:
    return f"{stage}_x{copies}"


def module_source(program: Program, stages: Iterable[str], vector_bits: int, registers: int) -> str:
    """Each stage also gets a function for a single vector, in which a few cells, such as one long orbit, run faster."""
    width = vector_bits // program.precision.width
    functions = [
        _Printer(program.stages[name], program.rows, width, copies).function(function_name(name, copies))
        for name in stages
        for copies in dict.fromkeys([copies_of(program.stages[name], registers), 1])
    ]
    return "\n".join([*functions, _declarations(program.precision, width)])


def _declarations(precision: Precision, width: int) -> str:
    real, bits = f"<{width} x {_scalars(precision)['real']}>", width * precision.width
    lines = [
        f"declare {real} @llvm.{name}.v{width}f{precision.width}({', '.join([real] * arity)})"
        for name, arity in _INTRINSICS.values()
    ]
    # Unless told to realign the stack, LLVM spills vectors across cache lines, which can double the time of a loop.
    widths = f'"min-legal-vector-width"="{bits}" "prefer-vector-width"="{bits}"'
    lines.append(f'attributes #0 = {{ nounwind "stackrealign" {widths} }}')
    return "\n".join(lines) + "\n"


class _Printer:
    """Of a function that takes `copies` vectors of `width` lanes."""

    def __init__(self, stage: Stage, rows: Mapping[str, range], width: int, copies: int) -> None:
        self.stage, self.rows, self.width, self.copies = stage, rows, width, range(copies)
        self.scalars = _scalars(stage.precision)
        self.types = {kind: f"<{width} x {scalar}>" for kind, scalar in self.scalars.items()}
        self.suffix = f"v{width}f{stage.precision.width}"
        self.lines: list[str] = []
        self.numbers: dict[object, int] = {}
        self.label, self.depth, self.counter = "entry", 1, ""

    def function(self, name: str) -> str:
        self.block(in_step(self.stage.body, self.copies))
        head = (
            f"define void @{name}(ptr noalias %table, i64 %stride, ptr noalias %counts, ptr noalias %arguments) #0 {{"
        )
        return "\n".join([f"; {self.stage.purpose}", head, "entry:", *self.lines, "  ret void", "}", ""])

    def line(self, text: str) -> None:
        self.lines.append("  " * self.depth + text)

    def number(self, item: object) -> int:
        return self.numbers.setdefault(item, len(self.numbers))

    def name(self, value: Value, copy: int) -> str:
        if value.op != "literal":
            return f"%v{self.number(value)}.{copy}"
        text = f"0x{struct.pack('>d', value.detail).hex().upper()}" if value.kind == "real" else str(value.detail)
        return f"splat ({self.scalars[value.kind]} {text})"

    def typed(self, value: Value, copy: int) -> str:
        return f"{self.types[value.kind]} {self.name(value, copy)}"

    def block(self, statements: Ordered) -> None:
        for statement, copy in statements:
            if isinstance(statement, str):
                self.line(f"; {statement}")
            elif isinstance(statement, Loop):
                self.loop(statement)
            elif isinstance(statement, Store):
                address = self.address(statement.field, copy)
                self.line(f"store {self.typed(statement.value, copy)}, ptr {address}, align 4 ; {statement.field}")
            else:
                self.line(f"{self.name(statement, copy)} = {self.instruction(statement, copy)}")

    def temporary(self, instruction: str) -> str:
        name = f"%t{len(self.lines)}"
        self.line(f"{name} = {instruction}")
        return name

    def address(self, field: Field[Any], copy: int) -> str:
        row: object = self.rows[str(field)].start
        if field.is_series:
            row = self.temporary(f"add i64 {self.counter}, {row}")
        offset = self.temporary(f"mul i64 {row}, %stride")
        start = self.temporary(f"getelementptr {self.scalars['real']}, ptr %table, i64 {offset}")
        return self.temporary(f"getelementptr {self.types['real']}, ptr {start}, i64 {copy}")

    def scalar_argument(self, scalar: str, array: str, index: int) -> str:
        return self.temporary(
            f"load {scalar}, ptr {self.temporary(f'getelementptr {scalar}, ptr {array}, i64 {index}')}"
        )

    def instruction(self, value: Value, copy: int) -> str:
        op, vector = value.op, self.types[value.kind]
        typed = ", ".join(self.typed(arg, copy) for arg in value.args)
        if op == "load":
            return f"load {vector}, ptr {self.address(value.detail, copy)}, align 4 ; {value.detail}"
        if op == "argument":
            scalar = self.scalars["real"]
            loaded = self.scalar_argument(scalar, "%arguments", self.stage.arguments.index(value.detail))
            first = self.temporary(f"insertelement {vector} poison, {scalar} {loaded}, i64 0")
            return f"shufflevector {vector} {first}, {vector} poison, <{self.width} x i32> zeroinitializer"
        if op in _INTRINSICS:
            return f"call {vector} @llvm.{_INTRINSICS[op][0]}.{self.suffix}({typed})"
        if op == "select":
            return f"select {typed}"
        if op == "cast":
            return f"bitcast {typed} to {vector}"
        kind = value.args[0].kind
        mnemonic = _REAL[op] if kind == "real" else _INTEGER.get(op, op)
        return f"{mnemonic} {self.types[kind]} {', '.join(self.name(arg, copy) for arg in value.args)}"

    def start_block(self, label: str) -> None:
        self.lines.append("  " * (self.depth - 1) + f"{label}:")
        self.label = label

    def any_lane(self, condition: Value) -> str:
        mask, merged = self.types["mask"], self.name(condition, 0)
        for copy in self.copies[1:]:
            merged = self.temporary(f"or {mask} {merged}, {self.name(condition, copy)}")
        return self.temporary(f"icmp ne i{self.width} {self.temporary(f'bitcast {mask} {merged} to i{self.width}')}, 0")

    def loop(self, loop: Loop) -> None:
        tag, before, outer_counter = f"loop{self.number(loop)}", self.label, self.counter
        limit: object = loop.count
        if isinstance(loop.count, str):
            limit = self.scalar_argument("i64", "%counts", self.stage.counts.index(loop.count))
        self.line(f"br label %{tag}")
        self.depth += 1
        self.start_block(tag)
        self.counter = f"%{tag}.count"
        self.line(f"{self.counter} = phi i64 [0, %{before}], [{self.counter}.next, %{tag}.again]")
        pairs = [(carried, copy) for carried in loop.carried for copy in self.copies]
        for carried, copy in pairs:
            name, vector = self.name(carried.variable, copy), self.types[carried.variable.kind]
            following = self.name(carried.following, copy) if loop.condition is None else f"{name}.next"
            self.line(
                f"{name} = phi {vector} [{self.name(carried.first, copy)}, %{before}], [{following}, %{tag}.again]"
            )
        self.block(in_step(loop.head, self.copies))
        if loop.condition is None:
            goes_on = self.temporary(f"icmp slt i64 {self.counter}, {limit}")
        else:
            goes_on = self.any_lane(loop.condition)
        self.line(f"br i1 {goes_on}, label %{tag}.body, label %{tag}.done")
        self.start_block(f"{tag}.body")
        self.block(for_speed(loop, self.copies))
        self.line(f"br label %{tag}.again")
        self.start_block(f"{tag}.again")
        if loop.condition is not None:
            self.line("; lanes that have finished keep their values")
            for carried, copy in pairs:
                choices = (self.typed(part, copy) for part in (loop.condition, carried.following, carried.variable))
                self.line(f"{self.name(carried.variable, copy)}.next = select {', '.join(choices)}")
        self.line(f"{self.counter}.next = add i64 {self.counter}, 1")
        self.line(f"br label %{tag}")
        self.depth -= 1
        self.start_block(f"{tag}.done")
        self.counter = outer_counter
