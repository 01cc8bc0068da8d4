"""Lines of LLVM IR on vectors of one width."""

import struct

from lyapmap.kernels.language.statements import Kind, Precision


class Writer:
    """Of one function's body."""

    def __init__(self, precision: Precision, width: int) -> None:
        self.precision, self.width = precision, width
        self.scalars: dict[Kind, str] = {"real": "double" if precision.double else "float"}
        self.scalars |= {"bits": f"i{precision.width}", "mask": "i1"}
        self.types = {kind: f"<{width} x {scalar}>" for kind, scalar in self.scalars.items()}
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}  # that the module needs for them
        self.label, self.depth = "entry", 1

    def line(self, text: str) -> None:
        self.lines.append("  " * self.depth + text)

    def temporary(self, instruction: str) -> str:
        name = f"%t{len(self.lines)}"
        self.line(f"{name} = {instruction}")
        return name

    def start_block(self, label: str) -> None:
        self.lines.append("  " * (self.depth - 1) + f"{label}:")
        self.label = label

    def literal(self, number: float, kind: Kind = "real") -> str:
        text = f"0x{struct.pack('>d', number).hex().upper()}" if kind == "real" else str(number)
        return f"splat ({self.scalars[kind]} {text})"

    def intrinsic(self, name: str, *args: str) -> str:
        real = self.types["real"]
        function = f"{real} @llvm.{name}.v{self.width}f{self.precision.width}"
        self.declarations[f"declare {function}({', '.join([real] * len(args))})"] = None
        return f"call {function}({', '.join(f'{real} {arg}' for arg in args)})"

    def any_lane(self, masks: list[str]) -> str:
        mask, merged = self.types["mask"], masks[0]
        for other in masks[1:]:
            merged = self.temporary(f"or {mask} {merged}, {other}")
        return self.temporary(f"icmp ne i{self.width} {self.temporary(f'bitcast {mask} {merged} to i{self.width}')}, 0")
