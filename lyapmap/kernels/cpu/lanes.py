"""The records that the loop in lanes.ll reads, and that loop as a function which gives up the GIL."""

import ctypes
import functools
import re
from collections.abc import Callable
from importlib import resources
from typing import NamedTuple

import numpy as np

from lyapmap.kernels.cpu.compiler import COMPILING, MachineCode
from lyapmap.kernels.language.statements import Precision

_FOLLOW_PLAN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p)
COUNTED_STEPS = 256  # counting shorter stretches would make the cores contend for the counter
# One step of a plan. Lists and fields are given by their rows.
STEP = np.dtype(
    [
        ("cells", np.int64),
        ("into", np.int64),  # negative for a run; otherwise the next two say which cells are kept
        ("field", np.int64),
        ("value", np.float64),
        ("wide", np.uint64),  # the address of the stage's function for `lanes` cells; 0 until it is compiled
        ("narrow", np.uint64),  # the same for one vector
        ("lanes", np.int64),
        ("together", np.int64),  # this many steps from here on run one stage on one list, so cells are gathered once
        ("repeats", np.int64),
        ("steps", np.int64),  # that each repeat, or each cell that is not kept, adds to the count for the progress bar
        ("loads", np.uint64),  # the address of the numbers of the rows that the stage loads
        ("load_count", np.int64),
        ("stores", np.uint64),
        ("store_count", np.int64),
        ("counts", np.int64, 4),
        ("reals", np.float64, 16),  # in the program's precision, so float32 fills only half
    ]
)


class TableRecord(NamedTuple):
    """Addresses and lengths."""

    fields: int
    stride: int
    lists: int
    list_stride: int
    sizes: int
    block: int
    block_stride: int
    width: int  # lanes in one vector
    cancelled: int
    steps_taken: int


@functools.cache
def _machine_code(precision: Precision) -> MachineCode:
    source = resources.files(__package__).joinpath("lanes.ll").read_text(encoding="utf-8")
    source = re.sub("^.*EACH.*\n", lambda line: "".join(line[0].replace("EACH", k) for k in "0123"), source, flags=re.M)
    real, widen = ("double", "bitcast") if precision.double else ("float", "fpext")
    return MachineCode(source.replace("REAL", real).replace("WIDEN", widen))


def plan_follower(precision: Precision) -> Callable[[int, int, int, int], int]:
    with COMPILING:
        return _FOLLOW_PLAN(_machine_code(precision).address("follow_plan"))
