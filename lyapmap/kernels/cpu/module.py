"""Lay a program out for a vector unit, and print it as one LLVM module."""

import numpy as np

from lyapmap.kernels.cpu.printer import print_declarations, print_function
from lyapmap.kernels.language.liveness import accesses, walk
from lyapmap.kernels.language.program import Program
from lyapmap.kernels.language.statements import Loop, Stage


def _copies(stage: Stage, registers: int) -> int:
    """How many vectors run in step: enough to hide latency, and not so many that their state spills."""
    length = sum(1 for _ in walk(stage.body))
    if not stage.hot or length > 2500:
        return 1
    carried = max(len(statement.carried) for statement in walk(stage.body) if isinstance(statement, Loop))
    return 4 if 2 * carried <= registers else 2


class Layout:
    """Where a stage's fields stand in its block and in the table, and the functions that run it."""

    def __init__(self, program: Program, stage: Stage, width: int, registers: int) -> None:
        used = accesses(stage)
        self.rows: dict[str, int] = {}
        self.height = 0
        for name in dict.fromkeys(access.name for access in used):
            self.rows[name] = self.height
            self.height += len(program.rows[name])
        pairs: dict[bool, list[tuple[int, int]]] = {False: [], True: []}
        for access in used:
            pairs[access.stored] += enumerate(program.rows[access.name], self.rows[access.name])
        self.loads, self.stores = (np.array(pairs[stored], np.uint64).reshape(-1, 2) for stored in (False, True))
        self._width, self._copies = width, _copies(stage, registers)
        # A few cells, such as one long orbit, run faster in a function for a single vector.
        self.functions = {copies: f"{stage.name}_{copies * width}_lanes" for copies in (self._copies, 1)}

    def function_for(self, cells: int) -> tuple[str, int]:
        """The function's name and its number of lanes."""
        copies = self._copies if cells > self._width else 1
        return self.functions[copies], copies * self._width


class Module:
    def __init__(self, program: Program, vector_bits: int, registers: int) -> None:
        width = vector_bits // program.precision.width
        self.layouts = {name: Layout(program, stage, width, registers) for name, stage in program.stages.items()}
        functions = [
            print_function(program.stages[name], function, layout.rows, width, copies)
            for name, layout in self.layouts.items()
            for copies, function in layout.functions.items()
        ]
        self.source = "\n".join([*functions, print_declarations(program.precision, width)])
