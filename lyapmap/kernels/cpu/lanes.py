"""The numba loop that packs the cells which are still running into SIMD lanes and calls a compiled stage on them."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic


@intrinsic
def _call(typing_context: Any, function: Any, block: Any, counts: Any, arguments: Any) -> Any:
    """Call the function at an address with three addresses. It lets one cached loop serve every map."""

    def generate(context: Any, builder: Any, signature: Any, addresses: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        target = builder.inttoptr(addresses[0], ir.FunctionType(ir.VoidType(), [pointer] * 3).as_pointer())
        builder.call(target, [builder.inttoptr(address, pointer) for address in addresses[1:]])
        return context.get_dummy_value()

    return numba.void(function, block, counts, arguments), generate


def _run_in_lanes(
    function: int, table: Any, cells: Any, loads: Any, stores: Any, block: Any, counts: Any, arguments: Any
) -> None:
    """`loads` and `stores` pair a row of the block with a row of the table."""
    lanes = block.shape[1]
    members = np.empty(lanes, np.uint64)
    for first in range(0, len(cells), lanes):
        used = min(lanes, len(cells) - first)
        for lane in range(lanes):
            members[lane] = cells[first + min(lane, used - 1)]  # spare lanes repeat the last cell
        for pair in range(len(loads)):
            block_row, table_row = loads[pair, 0], loads[pair, 1]
            for lane in range(lanes):
                block[block_row, lane] = table[table_row, members[lane]]
        _call(function, block.ctypes.data, counts.ctypes.data, arguments.ctypes.data)  # type: ignore[call-arg]
        for pair in range(len(stores)):
            block_row, table_row = stores[pair, 0], stores[pair, 1]
            for lane in range(used):
                table[table_row, members[lane]] = block[block_row, lane]


try:
    run_in_lanes = numba.njit(nogil=True, cache=True)(_run_in_lanes)
except RuntimeError:  # numba found no folder that it may write to
    run_in_lanes = numba.njit(nogil=True)(_run_in_lanes)
