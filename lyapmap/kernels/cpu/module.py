"""Fit stages to a vector unit, and print them as one LLVM module."""

from collections.abc import Iterable

from lyapmap.kernels.cpu.printer import print_declarations, print_function
from lyapmap.kernels.language.program import Program, walk
from lyapmap.kernels.language.statements import Loop, Stage, Value

MOST_COPIES = 4
_WORK_PER_SPILL = 4  # statements
_WORK_PER_REGISTER = 25  # statements of all vectors together; a longer loop suffers on a core that runs two threads
_WIDE = 9  # statements beside each link of the longest chain; so many keep the units busy by themselves
_LONGEST_COPIED = 2500  # statements; a longer stage has enough independent work in one vector


def copies_of(stage: Stage, registers: int) -> int:
    """How many vectors run in step: four hide latency, but in a short loop spilling their state costs more."""
    statements = list(walk(stage.body))
    loops = [statement for statement in statements if isinstance(statement, Loop)]
    if not stage.hot or not loops or len(statements) > _LONGEST_COPIED:
        return 1
    carried, length = sum(one.following is not one.variable for one in loops[-1].carried), len(loops[-1].body)
    if length >= _WIDE * _depth(loops[-1]):
        return 1
    if 2 * carried > registers and length <= _WORK_PER_SPILL * carried:
        return 2
    return max(2, min(MOST_COPIES, _WORK_PER_REGISTER * registers // length))


def _depth(loop: Loop) -> int:
    """The longest chain of statements that wait for each other."""
    depths: dict[int, int] = {}
    for value in loop.body:
        if isinstance(value, Value):
            depths[id(value)] = 1 + max((depths.get(id(arg), 0) for arg in value.args), default=0)
    return max(depths.values(), default=1)


def function_name(stage: str, copies: int) -> str:
    return f"{stage}_x{copies}"


def module_source(program: Program, stages: Iterable[str], vector_bits: int, registers: int) -> str:
    """Each stage also gets a function for a single vector, in which a few cells, such as one long orbit, run faster."""
    width = vector_bits // program.precision.width
    functions = [
        print_function(program.stages[name], function_name(name, copies), program.rows, width, copies)
        for name in stages
        for copies in dict.fromkeys([copies_of(program.stages[name], registers), 1])
    ]
    return "\n".join([*functions, print_declarations(program.precision, width)])
