"""What the names in a formula stand for."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from lyapmap.formulas.expression import Expr, number, symbol

CONSTANTS = {"pi": math.pi, "π": math.pi}
LIBRARY_CONSTANTS = {"pi": math.pi, "e": math.e, "tau": math.tau, "PI": math.pi, "E": math.e}

# Model files may have a value of one of these names and still call the function. With any other name, beta(1 - x) and
# sec(1 - x) alike may be a product with its * left out, and no guess is safe. The list is closed.
_CALLED_BESIDE_A_VALUE = frozenset(
    "exp log ln sqrt sin cos tan atan tanh abs sign floor factorial mod min max where".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class OwnFunction:
    """A function that a model defines. A call copies the body, so it costs nothing at run time."""

    arguments: tuple[str, ...]
    body: Expr
    draws: tuple[Expr, ...] = ()  # stand-ins for the occurrences of noise that each call makes anew

    @property
    def stand_ins(self) -> dict[str, Expr]:
        """The symbol for each argument in the body. No model can have such a name."""
        return {name: symbol(f"({name})") for name in self.arguments}


@dataclass
class Calls:
    """The calls of own functions in one model, so that each is expanded once and their total size has a limit."""

    results: dict[tuple[OwnFunction, tuple[Expr, ...]], Expr] = field(default_factory=dict)
    operations: int = 0


@dataclass
class Occurrences:
    """Of `rand()` and `randn()`, numbered as they are read."""

    clock: str  # the symbol that counts the steps
    are_stand_ins: bool = False  # in the body of a function
    made: list[Expr] = field(default_factory=list)

    def another(self) -> Expr:
        self.made.append(symbol(f"(draw {len(self.made)})") if self.are_stand_ins else number(len(self.made)))
        return self.made[-1]


@dataclass(frozen=True)
class Scope:
    values: dict[str, Expr] = field(default_factory=dict)
    functions: dict[str, OwnFunction] = field(default_factory=dict)
    variables: Collection[str] = ()
    clock: str | None = None  # the one name among the values that the user did not choose
    is_continuous: bool = False  # the equations are rates of change
    calls: Calls = field(default_factory=Calls)
    occurrences: Occurrences | None = None  # where there may be noise

    @property
    def own_values(self) -> list[str]:
        return [name for name in self.values if name != self.clock]


def hides_function(name: str, values: Collection[str], functions: Collection[str]) -> bool:
    """Whether, in a model with these names, the built-in function `name` must be written math.name."""
    return name in functions or (name in values and name not in _CALLED_BESIDE_A_VALUE)
