"""Print stages as LLVM IR on explicit vectors, so that no map can fall back to scalar code.

A function works on neighbouring columns of a table, one for each lane. An orbit is a chain of dependent
operations, so every statement is printed for several vectors, which keeps the processor's pipelines full.
"""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any, NamedTuple, cast

from lyapmap.kernels.cpu.ordering import Ordered, copies_of, for_speed, in_step
from lyapmap.kernels.cpu.scaling import Scaling, write_scalings
from lyapmap.kernels.cpu.writer import Writer
from lyapmap.kernels.language.fields import Field
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Loop, Stage, Statement, Store, Value

_REAL = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_REAL |= {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq"}
_INTEGER = {"shr": "lshr", "eq": "icmp eq"}
_INTRINSICS = {"fma": "fma", "sqrt": "sqrt", "abs": "fabs", "floor": "floor", "rint": "roundeven"}


class Function(NamedTuple):
    """A stage for a number of vectors."""

    stage: str
    copies: int

    @property
    def name(self) -> str:
        return f"{self.stage}_x{self.copies}"


def widest_functions(program: Program, registers: int) -> list[Function]:
    return [Function(name, copies_of(stage, registers)) for name, stage in program.stages.items()]


def module_source(program: Program, functions: Iterable[Function], vector_bits: int) -> str:
    width = vector_bits // program.precision.width
    printers = [_Printer(program.stages[name], program.rows, width, copies) for name, copies in functions]
    bodies = [printer.function() for printer in printers]
    declarations = dict.fromkeys(line for printer in printers for line in printer.declarations)
    # Unless told to realign the stack, LLVM spills vectors across cache lines, which can double the time of a loop.
    # Tuning for one processor only reorders what ordering.py has ordered, and takes a quarter longer.
    attributes = f'"stackrealign" "tune-cpu"="generic" "min-legal-vector-width"="{vector_bits}"'
    attributes += f' "prefer-vector-width"="{vector_bits}"'
    return "\n".join([*bodies, *declarations, f"attributes #0 = {{ nounwind {attributes} }}", ""])


def _is_scaling(statement: Statement) -> bool:
    return isinstance(statement, Value) and statement.op == "scale"


class _Printer(Writer):
    """Of a function that takes `copies` vectors of `width` lanes."""

    def __init__(self, stage: Stage, rows: Mapping[str, range], width: int, copies: int) -> None:
        super().__init__(stage.precision, width)
        self.stage, self.rows, self.copies = stage, rows, range(copies)
        self.numbers: dict[object, int] = {}
        self.counter = ""

    def function(self) -> str:
        self.block(in_step(self.stage.body, self.copies))
        arguments = "ptr noalias %table, i64 %stride, ptr noalias %counts, ptr noalias %arguments"
        head = f"define void @{Function(self.stage.name, len(self.copies)).name}({arguments}) #0 {{"
        return "\n".join([f"; {self.stage.purpose}", head, "entry:", *self.lines, "  ret void", "}", ""])

    def number(self, item: object) -> int:
        return self.numbers.setdefault(item, len(self.numbers))

    def name(self, value: Value, copy: int) -> str:
        return self.literal(value.detail, value.kind) if value.op == "literal" else f"%v{self.number(value)}.{copy}"

    def typed(self, value: Value, copy: int) -> str:
        return f"{self.types[value.kind]} {self.name(value, copy)}"

    def block(self, statements: Ordered) -> None:
        for are_scalings, group in groupby(statements, lambda pair: _is_scaling(pair[0])):
            if are_scalings:
                pairs = cast(Iterable[tuple[Value, int]], group)
                names = [[self.name(value, copy) for value in (one, *one.args)] for one, copy in pairs]
                write_scalings(self, [Scaling(*three) for three in names])
            else:
                for statement, copy in group:
                    self.statement(statement, copy)

    def statement(self, statement: Statement, copy: int) -> None:
        if isinstance(statement, str):
            self.line(f"; {statement}")
        elif isinstance(statement, Loop):
            self.loop(statement)
        elif isinstance(statement, Store):
            address = self.address(statement.field, copy)
            self.line(f"store {self.typed(statement.value, copy)}, ptr {address}, align 4 ; {statement.field}")
        else:
            self.line(f"{self.name(statement, copy)} = {self.instruction(statement, copy)}")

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
            return self.intrinsic(_INTRINSICS[op], *(self.name(arg, copy) for arg in value.args))
        if op == "select":
            return f"select {typed}"
        if op == "cast":
            return f"bitcast {typed} to {vector}"
        kind = value.args[0].kind
        mnemonic = _REAL[op] if kind == "real" else _INTEGER.get(op, op)
        return f"{mnemonic} {self.types[kind]} {', '.join(self.name(arg, copy) for arg in value.args)}"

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
            goes_on = self.any_lane([self.name(loop.condition, copy) for copy in self.copies])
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
