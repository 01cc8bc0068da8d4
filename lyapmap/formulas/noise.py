"""The draws of `rand()` and `randn()`, which depend only on the seed, the step and the occurrence in the formulas.

The generator is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011). Its key is the seed and the
occurrence, and its counter is the step. kernels/language/math/draws.py turns the words into numbers as this file does.
"""

from typing import Any

import numpy as np

from lyapmap.formulas.expression import Expr, apply, symbol

DRAWS = ("rand", "randn")
SEED, SEEDS = "seed", 2**32
WORD, HALF = 32, 16  # bits

_ROTATIONS, _PARITY, _ROUNDS = (13, 15, 26, 6, 17, 29, 16, 24), 0x1BD11BDA, 20


def draw(name: str, clock: str, occurrence: Expr) -> Expr:
    """The seed goes in halves, which float32 holds exactly."""
    high = apply("floor", symbol(SEED) / 2**HALF)
    return apply(name, symbol(SEED) - high * 2**HALF, high, symbol(clock), occurrence)


def threefry(key: tuple[Any, Any], counter: tuple[Any, Any], width: int) -> tuple[Any, Any]:
    """On unsigned integers of this width. Each word fills their upper bits, so that its sums wrap round."""
    spare = width - WORD
    keys = [*key, key[0] ^ (key[1] ^ (_PARITY << spare))]
    a, b = counter[0] + keys[0], counter[1] + keys[1]
    for done in range(1, _ROUNDS + 1):
        places = _ROTATIONS[(done - 1) % len(_ROTATIONS)]
        a, carried = a + b, b >> (WORD - places)
        b = ((b << places) | (carried & (2**width - 2**spare) if spare else carried)) ^ a
        if done % 4 == 0:
            count = done // 4
            a, b = a + keys[count % 3], b + (keys[(count + 1) % 3] + (count << spare))
    return a, b


def _words(*numbers: Any) -> list[Any]:
    low, high, step, occurrence = (np.asarray(one).astype(np.uint64) for one in numbers)
    words = threefry(((low + (high << HALF)) << WORD, occurrence << WORD), (step << WORD, step >> WORD << WORD), 64)
    return [word >> WORD for word in words]


def uniform(*numbers: Any) -> Any:
    first, second = _words(*numbers)
    return ((first << 20 | second >> 12) + 0.5) / 2**52


def normal(*numbers: Any) -> Any:
    """By the transform of Box and Muller."""
    radial, angular = ((word + 0.5) / 2**WORD for word in _words(*numbers))
    return np.sqrt(-2 * np.log(radial)) * np.sin(np.pi * (angular - 0.5))
