"""The numba loop that follows a plan without the GIL. It packs listed cells into lanes, and calls compiled stages."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

MOST_COUNTS, MOST_REALS = 4, 16
_COUNTED_STEPS = 256  # counting shorter stretches would make the cores contend for the counter
# One step of a plan. Lists and fields are given by their rows.
STEP = np.dtype(
    [
        ("cells", np.int64),
        ("into", np.int64),  # negative for a run; otherwise the next two say which cells are kept
        ("field", np.int64),
        ("value", np.float64),
        ("wide", np.int64),  # the address of the stage's function for `lanes` cells; 0 until it is compiled
        ("narrow", np.int64),  # the same for one vector
        ("lanes", np.int64),
        ("together", np.int64),  # this many steps from here on run one stage on one list, so cells are gathered once
        ("repeats", np.int64),
        ("steps", np.int64),
        ("first_load", np.int64),  # the stage's places in the array of the rows that stages load and store
        ("first_store", np.int64),
        ("end", np.int64),
    ]
)


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # numba found no folder that it may write to
        return numba.njit(nogil=True, error_model="numpy")(function)


@intrinsic
def _call(typing_context: Any, function: Any, table: Any, stride: Any, counts: Any, reals: Any) -> Any:
    """Call the function at an address. It lets one cached loop serve every map."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, ir.IntType(64), pointer, pointer])
        table, counts, reals = (builder.inttoptr(values[position], pointer) for position in (1, 3, 4))
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [table, values[2], counts, reals])
        return context.get_dummy_value()

    return numba.void(function, table, stride, counts, reals), generate


@_compiled
def follow_plan(
    steps: Any,
    first: int,
    counts: Any,
    reals: Any,
    rows: Any,
    table: Any,
    lists: Any,
    sizes: Any,
    block: Any,
    width: int,
    cancelled: Any,
    steps_taken: Any,
) -> int:
    """Take the steps from `first` on. Returns the step at which it met a stage that is not compiled, or was cancelled.

    Neighbours run in place. Other cells are gathered into `block`, which has a column for each lane.
    """
    # There are no slices in here: each would count a reference, atomically, for every few cells.
    table_address, block_address = np.int64(table.ctypes.data), np.int64(block.ctypes.data)
    counts_address, reals_address = np.int64(counts.ctypes.data), np.int64(reals.ctypes.data)
    following = first
    while following < len(steps):
        position, step = following, steps[following]
        following += step.together
        cells, size = step.cells, sizes[step.cells]
        if step.into >= 0:
            into, field, value, count = step.into, np.uint64(step.field), step.value, 0
            for index in range(size):
                lists[into, count] = cell = lists[cells, index]
                count += table[field, cell] == value
            sizes[into] = count
            continue
        if size and not step.wide:
            return position
        for start in range(0, size, step.lanes):
            used = min(step.lanes, size - start)
            function, lanes = (step.wide, step.lanes) if used > width else (step.narrow, width)
            in_place = used == lanes and lists[cells, start + used - 1] - lists[cells, start] == used - 1
            if in_place:
                address, stride = table_address + lists[cells, start] * table.itemsize, table.shape[1]
            else:
                address, stride = block_address, block.shape[1]
                for index in range(step.first_load, step.first_store):
                    row = rows[index]
                    for lane in range(lanes):  # spare lanes repeat the last cell
                        block[row, lane] = table[row, lists[cells, np.uint64(start + min(lane, used - 1))]]
            for run in range(position, following):
                own_counts, own_reals = counts_address + run * counts.strides[0], reals_address + run * reals.strides[0]
                for _ in range(steps[run].repeats):
                    if cancelled[0]:
                        return position
                    _call(function, address, stride, own_counts, own_reals)  # type: ignore[call-arg]
                    if steps[run].steps >= _COUNTED_STEPS:
                        steps_taken[0] += used * steps[run].steps
            if not in_place:
                for index in range(step.first_store, step.end):
                    row = rows[index]
                    for lane in range(used):
                        table[row, lists[cells, np.uint64(start + lane)]] = block[row, lane]
    return len(steps)
