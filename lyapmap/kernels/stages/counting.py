"""Step counts of up to 1e12 as arguments. They travel as digits, which times a period are still exact in float32."""

from lyapmap.kernels.language.arithmetic import floor, fma, select
from lyapmap.kernels.language.statements import Stage, Value

_BASE, _DIGITS = 2**8, 6


class Counted:
    """Arguments with a `count`, which may be negative."""

    count: int

    def __getattr__(self, name: str) -> int:
        if not name.startswith("digit_"):
            raise AttributeError(name)
        place = int(name.removeprefix("digit_"))
        digit = self.count // _BASE**place
        return digit if place == _DIGITS - 1 else digit % _BASE


def count_modulo(stage: Stage, modulus: Value, more: Value | float = 0) -> Value:
    """The count and `more`, modulo a whole number; or with a modulus of 0, the count itself."""
    rest, inverse = stage.value(0), select(modulus > 0, 1 / modulus, 0)
    for place in reversed(range(_DIGITS)):
        rest = fma(rest, _BASE, stage.argument(f"digit_{place}") + (0 if place else more))
        rest = fma(-floor(fma(rest, inverse, 0.5)), modulus, rest)
    return select(rest < 0, rest + modulus, rest)
