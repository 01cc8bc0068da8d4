"""Print a stage as a kernel that pauses after so many statements, so that no loop can outlast a display's watchdog.

A thread that runs out of fuel at the top of a loop saves what it still needs, and notes the loop's number. In the next
launch it skips to that loop, through branches and not by a jump, which some compilers refuse. The operations and their
order stay the same, and so do the bits.
"""

import functools
from dataclasses import dataclass, field

from lyapmap.kernels.gpu.printer import TYPES, Printer, limit_of
from lyapmap.kernels.language.program import walk
from lyapmap.kernels.language.statements import Loop, Stage, Statement, Store, Value

_SAVED = {"real": "to_bits({})", "bits": "{}", "mask": "(bits){}"}
_RESTORED = {"real": "to_real({})", "bits": "{}", "mask": "{} != 0"}


@dataclass
class _Lives:
    """The values that are needed at the top of each loop: given before it, and used in it, after it or around it."""

    at: dict[Loop, list[Value]] = field(default_factory=dict)

    def before(self, block: list[Statement], needed: dict[Value, None]) -> dict[Value, None]:
        """Works backwards through a block, from what is needed after it."""
        needed = dict(needed)
        for statement in reversed(block):
            if isinstance(statement, Store):
                needed[statement.value] = None
            elif isinstance(statement, Value):
                needed.pop(statement, None)
                needed |= dict.fromkeys(statement.args)
            elif isinstance(statement, Loop):
                needed = self._before_loop(statement, needed)
        return needed

    def _before_loop(self, loop: Loop, after: dict[Value, None]) -> dict[Value, None]:
        variables = dict.fromkeys(carried.variable for carried in loop.carried)
        handed = dict.fromkeys(carried.following for carried in loop.carried)
        condition = dict.fromkeys([] if loop.condition is None else [loop.condition])
        top = after | variables
        for _ in range(2):  # the second pass knows what the next turn of this loop needs
            top |= self.before(loop.head, self.before(loop.body, top | handed) | condition)
        self.at[loop] = [value for value in top if value.op not in ("literal", "argument")]
        outside = {value: None for value in top if value not in variables}
        return outside | dict.fromkeys(carried.first for carried in loop.carried)


@functools.lru_cache(maxsize=256)
def _lives(stage: Stage) -> dict[Loop, list[Value]]:
    lives = _Lives()
    lives.before(stage.body, {})
    return lives.at


def _loops_in(block: list[Statement]) -> list[Loop]:
    return [statement for statement in walk(block) if isinstance(statement, Loop)]


def saved_numbers(stage: Stage) -> int:
    """The most that a paused thread saves: its place, the counters of its loops, and the values."""
    lives = _lives(stage)
    return 1 + len(lives) + max(map(len, lives.values()), default=0)


class PausingPrinter(Printer):
    """`at` is the number of the loop that a thread is skipping to, or 0 while it runs."""

    def parameters(self) -> list[str]:
        return [*super().parameters(), "GLOBAL real* scratch", "int pauses", "int fuel", "int begins"]

    def body(self) -> None:
        loops = _loops_in(self.stage.body)
        self._numbers = {loop: number for number, loop in enumerate(loops, 1)}
        # Side by side, though that does not coalesce: pauses are rare, and an address for each would take registers.
        self.line(f"GLOBAL bits* const saved = (GLOBAL bits*)scratch + THREAD * {saved_numbers(self.stage)};")
        self.line("int at = begins ? 0 : (int)saved[0];")
        self.line("if (!begins && !at) return;")
        values = [one for one in walk(self.stage.body) if isinstance(one, Value) and one.op != "argument"]
        for value in [*values, *(carried.variable for loop in loops for carried in loop.carried)]:
            self.line(f"{TYPES[value.kind]} {self.name(value)} = 0;")
        for depth in range(1, len(loops) + 1):
            self.line(f"int i{depth} = 0;")
        self.skipping(self.stage.body)
        self.line("saved[0] = 0;")

    def declared(self, value: Value) -> str:
        return self.name(value)

    def skipping(self, statements: list[Statement]) -> None:
        """A block. What follows its last loop is reached only by a thread that runs."""
        plain: list[Statement] = []
        for statement in statements:
            if not isinstance(statement, Loop):
                plain.append(statement)
                continue
            with self.braces("if (!at)"):
                self.block(plain)
                self.enter(statement)
                self.line(f"i{self.loops + 1} = 0;")
            plain, inner = [], _loops_in([statement])
            with self.braces(f"if (!at || (at >= {self._numbers[inner[0]]} && at <= {self._numbers[inner[-1]]}))"):
                self.loop(statement)
        self.block(plain)

    def loop(self, loop: Loop) -> None:
        assert not _loops_in(loop.head), "a condition has no loop"
        self.loops += 1
        number, counter = self._numbers[loop], f"i{self.loops}"
        kept = [(self.name(value), value.kind) for value in _lives(self.stage)[loop]]
        kept += [(f"i{depth}", "bits") for depth in range(1, self.loops + 1)]
        with self.braces(f"if (at == {number})"):
            for slot, (name, kind) in enumerate(kept, 1):
                self.line(f"{name} = {_RESTORED[kind].format(f'saved[{slot}]')};")
            self.line("at = 0;")
        self.line("#pragma unroll 1")
        with self.braces("while (true)"):
            with self.braces("if (!at)"):
                with self.braces("if (fuel <= 0)"):
                    for slot, (name, kind) in enumerate(kept, 1):
                        self.line(f"saved[{slot}] = {_SAVED[kind].format(name)};")
                    self.line(f"saved[0] = {number};")
                    self.line("TAKE_NEXT(sizes + pauses);")
                    self.line("return;")
                self.block(loop.head)
                goes_on = f"{counter} < {limit_of(loop)}" if loop.condition is None else self.name(loop.condition)
                self.line(f"if (!({goes_on})) break;")
                self.line(f"fuel -= {1 + len(loop.head) + len(loop.body)};")
            self.skipping(loop.body)
            self.hand_on(loop)
            self.line(f"++{counter};")
        self.loops -= 1
